"""Logs of dated orders. Dates become ages through in-service dates and a unit or a usage rate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import FAILURE, OVERHAUL, START
from bayesrepair.data.records import pairs
from bayesrepair.data.units import DAY
from bayesrepair.reading.cells import dates
from bayesrepair.reading.findings import is_much, row_list, shown
from bayesrepair.reading.layouts.draft import Draft, with_bounds
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.marks import marked
from bayesrepair.reading.layouts.orders import periods
from bayesrepair.reading.layouts.orders.clocks import Clocks, Timeline, likely_start, settle
from bayesrepair.reading.layouts.orders.pace import pace
from bayesrepair.reading.options import spell
from bayesrepair.reading.table import Column


def _order_times(log: Log, calendar: dates.Calendar) -> tuple[np.ndarray, np.ndarray]:
    column = log.roles["date"]
    if clock := log.roles.get("clock"):
        texts = [(column.text(i).removesuffix(" 00:00:00"), clock.text(i)) for i in range(len(log.table))]
        cells = [f"{day} {time}" if day and time else day for day, time in texts]
        column = Column(column.header, np.array(cells, dtype=object))
    return calendar.read(log.table, column)


def _merge_days(log: Log, draft: Draft, local: np.ndarray) -> Draft:
    """Keep each system's first failure of a day, with the cost of all and the longest downtime."""
    failed = np.flatnonzero(draft.event == FAILURE)
    failed = failed[np.argsort(draft.time[failed], kind="stable")]
    days = pairs(draft.system[failed], local[draft.origin[failed]] // DAY)
    _, first, group = np.unique(days, return_index=True, return_inverse=True)
    if (extra := len(failed) - len(first)) and not log.options.merge_same_day:
        log.findings.note(
            f"Each order counts as a failure, even the {extra:,} that fall on the day of an earlier one of "
            f"the same system. To count a day's orders as one, set {spell('merge_same_day', True)}."
        )
    if not extra or not log.options.merge_same_day:
        return draft
    log.findings.note(f"Merged {plural(extra, 'order')} into an earlier one of the same system and day.")
    cost, keep = draft.cost.copy(), draft.event != FAILURE
    cost[failed[first]] = pd.Series(cost[failed]).groupby(group).sum(min_count=1)
    downtime = draft.downtime.copy()
    downtime[failed[first]] = pd.Series(downtime[failed]).groupby(group).max()
    keep[failed[first]] = True
    log.left_out.append(("merged into an order of the same day", draft.origin[~keep]))
    return replace(draft, cost=cost, downtime=downtime).take(keep)


def _say_what_is_dropped(
    log: Log, draft: Draft, dropped: np.ndarray, clocks: Clocks, local: np.ndarray
) -> None:
    """Report the failures at the very start of observation, and ask if our own rule drops many."""
    table, failed = log.table, (draft.event == FAILURE) & ~log.table.bad[draft.origin]
    log.left_out.append(("at the very start of observation", draft.origin[dropped]))
    ours = np.count_nonzero(dropped & clocks.from_first_order[draft.system]) * (log.options.first_day is None)
    cure = f"To count them, set {spell('first_day', 'half')}."
    if ours:
        begins, first = likely_start(local[~table.bad & ~np.isnan(local)])
        cure = (
            f"{first}. To count them, give the day on which the log begins, such as "
            f"{spell('log_start', dates.written(begins))}, or the day on which the systems were new, as "
            f"{spell('in_service')} or in {spell('system_table')}."
        )
    if is_much(int(ours), total := int(failed.sum())):
        log.findings.ask(
            table.name,
            "nothing says when the log begins, so each system's first order would only start its record, "
            f"and {ours:,} of {total:,} failures ({ours / total:.0%}) would be lost. {cure} To go on without "
            f"them, set {spell('first_day', 'drop')}.",
        )
    else:
        log.findings.note(
            "Not counted, as they fall at the very start of observation: "
            f"{plural(int(dropped.sum()), 'failure')} ({row_list(table.rows[draft.origin[dropped]])}). "
            + cure.replace("Its first", "The log's first")
        )


def _within(log: Log, draft: Draft, clocks: Clocks, local: np.ndarray) -> Draft:
    """Flag the orders outside their system's record, and deal with failures at its very start."""
    table, date = log.table, log.roles["date"].text
    zero, start, end = (bound[draft.system] for bound in (clocks.zero, clocks.start, clocks.end))
    sets_age = np.isin(draft.event, (START, OVERHAUL))
    for outside, fault in (
        (draft.time < zero, "is before the system entered service"),
        ((draft.time >= zero) & (draft.time < start) & ~sets_age, "is before this system's record begins"),
        (draft.time > end, "is after observation ends"),
    ):
        table.flag(
            np.unique(draft.origin[outside]),
            lambda i, fault=fault: f"{shown(date(i))} {fault}. Correct one of the two dates.",  # type: ignore[misc]
        )
    earlier = np.count_nonzero(draft.time < zero)
    if is_much(int(earlier), len(draft)) and "in_service" in log.roles:
        log.findings.note(
            f"{earlier:,} orders come before their system's date in {shown(log.roles['in_service'].header)}. "
            "If a replaced system keeps its name, they are those of the one before, and may be skipped. To "
            f"count them all, in calendar time and not by age, set {spell('columns', {'in_service': ''})}.",
            first=True,
        )
    keep = ~table.bad[draft.origin]
    at_start = keep & (draft.event == FAILURE) & (draft.time == start)
    rule = log.options.first_day
    dropped = at_start & (
        (rule == "drop") | ((rule is None) & clocks.from_first_order[draft.system]) | (end <= start)
    )
    if dropped.any():
        _say_what_is_dropped(log, draft, dropped, clocks, local)
    if (moved := at_start & ~dropped).any():
        log.findings.note(
            f"Placed half a day later, as they fall on the day that observation begins: "
            f"{plural(int(moved.sum()), 'failure')} ({row_list(table.rows[draft.origin[moved]])}). "
            f"To leave them out, set {spell('first_day', 'drop')}."
        )
    time = np.where(moved, np.fmin(start + DAY / 2, end), np.maximum(draft.time, start))
    return replace(draft, time=np.where(draft.event == OVERHAUL, draft.time, time)).take(keep & ~dropped)


def dated(log: Log) -> Draft:
    """Read a row an order."""
    table, column = log.table, log.roles["date"]
    if log.options.start is not None or log.options.end is not None:
        raise DataError(
            f"a dated log takes dates for its start and end, not ages. Give {spell('log_start')} and "
            f"{spell('export_date')}."
        )
    calendar = log.calendar = dates.Calendar(log.options)
    instant, local = _order_times(log, calendar)
    log.local = local
    # A lone row with an in-service date and no order names a system that never failed.
    excused = (
        column.blank & (np.bincount(log.system)[log.system] == 1) & ("in_service" in log.roles or log.turned)
    )
    table.flag(column.blank & ~excused, f"the date in column {shown(column.header)} is missing. Give one.")
    if (spans := periods.spans(log, instant, local)) is not None:
        clocks, draft = periods.counted(log, calendar, *spans)
    else:
        if not ({"event", "censored", "type"} & set(log.roles) or log.options.where or log.turned):
            log.findings.note("No column gives a type of order, so every order was read as a failure.")
        clocks, draft = settle(log, calendar, instant, local, marked(log, instant, excused))
        draft = _within(log, _merge_days(log, draft, local), clocks, local)
        log.timeline = Timeline(clocks, draft, local)
    gain, seconds = pace(log)
    offsets = (local - instant)[~np.isnan(instant)]
    log.steady = clocks.zero + (offsets.max() if len(offsets) else 0), gain * DAY / seconds

    def age(moment: np.ndarray, system: np.ndarray | slice) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.maximum(moment - clocks.zero[system], 0) / seconds * gain[system]

    end = np.where(np.isnan(clocks.zero), 0, age(clocks.end, slice(None)))
    draft = replace(draft, time=age(draft.time, draft.system))
    return with_bounds(log, draft, age(clocks.start, slice(None)), end)
