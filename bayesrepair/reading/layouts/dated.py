"""Logs of dated orders. Dates become ages through in-service dates and a unit or a usage rate."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import END, FAILURE, START
from bayesrepair.data.records import pairs
from bayesrepair.reading.cells import dates, headers, units
from bayesrepair.reading.cells.units import DAY
from bayesrepair.reading.findings import Findings, quoted, row_list, shown
from bayesrepair.reading.layouts.draft import Draft, with_bounds
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.marks import marked
from bayesrepair.reading.options import spell
from bayesrepair.reading.sources.table import Column, Table

_PERIOD = re.compile(r"(?:\bper|\ba|/|_per)[ _]*(week|month|year)|Per(Week|Month|Year)", re.IGNORECASE)


@dataclass(frozen=True)
class _Clocks:
    """For each system, in seconds since 1970: age 0, and the start and end of its record."""

    zero: np.ndarray
    start: np.ndarray
    end: np.ndarray
    from_first_order: np.ndarray  # true where nothing but its own first order gives a system's age 0


def _names(log: Log, mask: np.ndarray) -> str:
    return quoted((log.names[i] for i in np.flatnonzero(mask)), 5)


def _option(log: Log, calendar: dates.Calendar, name: str) -> np.ndarray:
    def convert(items: list[Any]) -> np.ndarray:
        column = Column(name, np.array([str(item) for item in items], dtype=object))
        scratch = Table("option", [column], np.arange(len(items)), Findings())
        instants = calendar.read(scratch, column)[0]
        if scratch.findings.count or np.isnan(instants).any():
            text = column.text(int(np.argmax(np.isnan(instants))))
            raise DataError(f"{spell(name)} must be a date, written like 2024-03-31; got {shown(text)}.")
        return instants

    return log.option(name, convert)


def _order_times(log: Log, calendar: dates.Calendar) -> tuple[np.ndarray, np.ndarray]:
    column = log.roles["date"]
    if clock := log.roles.get("clock"):
        texts = [(column.text(i).removesuffix(" 00:00:00"), clock.text(i)) for i in range(len(log.table))]
        cells = [f"{day} {time}" if day and time else day for day, time in texts]
        column = Column(column.header, np.array(cells, dtype=object))
    return calendar.read(log.table, column)


def _clocks(
    log: Log, calendar: dates.Calendar, instant: np.ndarray, local: np.ndarray, draft: Draft
) -> _Clocks:
    def given(role: str) -> np.ndarray:
        return log.facts(role, lambda table, column: calendar.read(table, column)[0])

    def either(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(first), second, first)

    note, n = log.findings.note, len(log.names)
    sound = np.flatnonzero(~log.table.bad & ~np.isnan(instant))
    first_order = np.full(n, np.nan)
    np.fmin.at(first_order, log.system[sound], instant[sound])
    own_start = draft.extreme(np.fmin, (START,), n)
    own_start[own_start >= draft.extreme(np.fmin, (END,), n)] = np.nan
    start, log_start = either(given("start"), own_start), _option(log, calendar, "log_start")
    zero = either(given("in_service"), _option(log, calendar, "in_service"))
    if (borrowed := np.isnan(zero) & ~np.isnan(start)).any():
        note(f"The start date was taken as the date of age 0 for {_names(log, borrowed)}.")
    zero = either(zero, start)
    start, known = np.fmax(start, log_start), ~np.isnan(zero)
    if len(sound) and (known & np.isnan(log_start)).any() and np.nanmin(zero) < instant[sound].min():
        note(
            "The log was taken to hold every failure since each system entered service. Its first order is "
            f"of {dates.written(local[sound].min())}: if it begins later than that service, give "
            f"{spell('log_start')}."
        )
    zero = either(zero, log_start)
    from_first_order = np.isnan(zero)
    zero = either(zero, first_order)
    if (lost := np.isnan(zero) & ~log.unreadable).any():
        log.findings.ask(
            log.table.name,
            f"there is no order and no in-service date for {_names(log, lost)}. "
            f"Give that date in the table of systems, or as {spell('in_service')}.",
        )
    if (assumed := ~known & ~np.isnan(zero)).any():
        how = "its own first order" if np.isnan(log_start).all() else "the start of the log"
        note(
            f"True ages are unknown for {'every system' if assumed.all() else _names(log, assumed)}: with "
            f"no in-service date, each was taken as new at {how}. A trend is then one in time since that "
            f"day, not in age. Give in-service dates in {spell('system_table')} or as {spell('in_service')}.",
            first=True,
        )
    if isinstance(log.options.export_date, str) and log.options.export_date == "last":
        export = np.full(n, np.nan)
        np.fmax.at(export, log.system[sound], instant[sound])
        end = either(given("end"), export)
        note("Each system with no end date was taken as observed until its own last order.")
    else:
        end = np.fmin(given("end"), _option(log, calendar, "export_date"))
    closed = draft.extreme(np.fmax, (END,), n) > np.nan_to_num(
        draft.extreme(np.fmax, (START,), n), nan=-np.inf
    )
    # A date with no time of day takes in the orders of that day.
    late = (instant[sound] > end[log.system[sound]]) & (
        instant[sound] - local[sound] % DAY == end[log.system[sound]]
    )
    if late.any():
        end[np.isin(end, end[log.system[sound[late]]])] += DAY
        note("Orders fall during the last day of observation, so it runs to the end of that day.")
    if (unended := np.isnan(end) & ~closed).any():
        if not len(sound):
            raise DataError(
                f"it has no dated rows that can be used. Add some, or give {spell('export_date')}."
            )
        end[unended] = instant[sound].max()
        note(
            f"With no end date, {'every system' if unended.all() else _names(log, unended)} was taken as "
            f"observed until the log's last order, of {dates.written(local[sound].max())}. Give "
            f"{spell('export_date')}."
        )
    end[closed] = np.nan
    return _Clocks(zero, np.fmax(start, zero), end, from_first_order)


def _merge_days(log: Log, draft: Draft, local: np.ndarray) -> Draft:
    """Keep each system's first failure of a day, with the cost of all."""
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
    keep[failed[first]] = True
    return replace(draft, cost=cost).take(keep)


def _within(log: Log, draft: Draft, clocks: _Clocks) -> Draft:
    """Flag the orders outside their system's record, and deal with failures at its very start."""
    table, date = log.table, log.roles["date"].text
    zero, start, end = (bound[draft.system] for bound in (clocks.zero, clocks.start, clocks.end))
    for outside, fault in (
        (draft.time < zero, "is before the system entered service"),
        ((draft.time >= zero) & (draft.time < start) & (draft.event != START), "is before the log begins"),
        (draft.time > end, "is after observation ends"),
    ):
        table.flag(
            np.unique(draft.origin[outside]),
            lambda i, fault=fault: f"{shown(date(i))} {fault}. Correct one of the two dates.",  # type: ignore[misc]
        )
    keep = ~table.bad[draft.origin]
    at_start = keep & (draft.event == FAILURE) & (draft.time == start)
    rule = log.options.first_day
    dropped = at_start & (
        (rule == "drop") | ((rule is None) & clocks.from_first_order[draft.system]) | (end <= start)
    )
    if dropped.any():
        log.findings.note(
            "Not counted, as they fall at the very start of observation: "
            f"{plural(int(dropped.sum()), 'failure')} ({row_list(table.rows[draft.origin[dropped]])}). To "
            f"count them, set {spell('first_day', 'half')}."
        )
    if (moved := at_start & ~dropped).any():
        log.findings.note(
            f"Placed half a day later, as they fall on the day that observation begins: "
            f"{plural(int(moved.sum()), 'failure')} ({row_list(table.rows[draft.origin[moved]])}). "
            f"To leave them out, set {spell('first_day', 'drop')}."
        )
    time = np.where(moved, np.fmin(start + DAY / 2, end), np.maximum(draft.time, start))
    return replace(draft, time=time).take(keep & ~dropped)


def _warn_of_silence(log: Log, draft: Draft, clocks: _Clocks) -> None:
    """Point out the systems that probably left the fleet, or joined the log late."""
    n = len(log.names)
    count = np.bincount(draft.system[draft.event == FAILURE], minlength=n)
    with np.errstate(all="ignore"):
        active = (draft.extreme(np.fmax, (FAILURE,), n) - clocks.start) / (clocks.end - clocks.start)
        # At a steady rate, all of k failures fall in the first share s of a record with chance s^k.
        silent = (count > 0) & (active < 0.9) & (n * active**count < 1e-4)
    if silent.any():
        log.findings.note(
            f"The orders of {_names(log, silent)} stop long before observation ends, which looks like a "
            "falling failure rate. If they left the fleet, give their end dates in "
            f"{spell('system_table')}, or end each system at its last order with "
            f"{spell('export_date', 'last')}.",
            first=True,
        )


def _usage(log: Log, table: Table, column: Column) -> np.ndarray:
    period = _PERIOD.search(column.header)
    days = units.SECONDS[f"{(period[1] or period[2]).lower()}s"] / DAY if period else 1
    return log.ages(table, column) / days


def _pace(log: Log) -> tuple[np.ndarray, float]:
    """Return the age that each system gains in a number of seconds, and that number. Set the unit."""
    usage = log.facts("usage", lambda table, column: _usage(log, table, column))
    usage = np.where(np.isnan(usage), log.option("usage"), usage)
    if np.isnan(usage).all():
        log.unit = units.canonical(log.options.unit or "days")
        if log.unit not in units.SECONDS:
            raise DataError(
                f"dates cannot become {shown(log.unit)} without a usage rate. Give {spell('usage')}, "
                f"or a unit among {', '.join(units.SECONDS)}."
            )
        return np.ones(len(usage)), units.SECONDS[log.unit]
    if (missing := ~(usage > 0) & ~log.unreadable).any():
        log.findings.ask(
            log.table.name,
            f"there is no usage rate above 0 for {_names(log, missing)}. Give one for each, or "
            f"{spell('usage')}.",
        )
    named = [
        headers.usage_unit(sheet.roles["usage"].header) for sheet in log.sheets if "usage" in sheet.roles
    ]
    log.unit = log.options.unit or next(filter(None, named), None)
    log.findings.note("Ages are days in service times each system's usage a day, taken as steady.")
    return np.where(usage > 0, usage, 1), DAY


def dated(log: Log) -> Draft:
    """Read a row an order."""
    table, column = log.table, log.roles["date"]
    if log.options.start is not None or log.options.end is not None:
        raise DataError(
            f"a dated log takes dates for its start and end, not ages. Give {spell('log_start')} and "
            f"{spell('export_date')}."
        )
    calendar = dates.Calendar(log.options)
    instant, local = _order_times(log, calendar)
    # A lone row with an in-service date and no order names a system that never failed.
    excused = column.blank & (np.bincount(log.system)[log.system] == 1) & ("in_service" in log.roles)
    table.flag(column.blank & ~excused, f"the date in column {shown(column.header)} is missing. Give one.")
    if not {"event", "censored", "type"} & set(log.roles):
        log.findings.note("No column gives a type of order, so every order was read as a failure.")
    draft = marked(log, instant, excused)
    clocks = _clocks(log, calendar, instant, local, draft)
    draft = _within(log, _merge_days(log, draft, local), clocks)
    _warn_of_silence(log, draft, clocks)
    gain, seconds = _pace(log)

    def age(moment: np.ndarray, system: np.ndarray | slice) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.maximum(moment - clocks.zero[system], 0) / seconds * gain[system]

    end = np.where(np.isnan(clocks.zero), 0, age(clocks.end, slice(None)))
    draft = replace(draft, time=age(draft.time, draft.system))
    return with_bounds(log, draft, age(clocks.start, slice(None)), end)
