"""Logs of dated orders. Dates become ages through in-service dates and a unit or a usage rate."""

import re
from dataclasses import replace
from typing import ClassVar

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, spell
from bayesrepair._common.text import plural
from bayesrepair.data import dating
from bayesrepair.data.assemble import FAILURE, OVERHAUL, PM, START
from bayesrepair.data.records import CARRIED_OVER, Dates, pairs
from bayesrepair.data.units import DAY, SECONDS
from bayesrepair.reading.cells import dates
from bayesrepair.reading.findings import is_much, row_list, shown
from bayesrepair.reading.layouts import downtime
from bayesrepair.reading.layouts.base import OF_EVENTS, Layout
from bayesrepair.reading.layouts.clocks import either, likely_start, settle
from bayesrepair.reading.layouts.entries import Clocks, Draft, Entries, with_bounds
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.marks import marked
from bayesrepair.reading.roles import Candidates
from bayesrepair.reading.table import Column, Table

_PERIOD = re.compile(r"(?:\bper|\ba|/|_per)[ _]*(week|month|year)|Per(Week|Month|Year)", re.IGNORECASE)


def _dates_too(column: Column, found: Candidates) -> bool:
    """Say whether a column holds dates. Bare numbers pass where the orders are dated by numbers too."""
    if dates.has_dates(column):
        return True
    numbered = "date" in found and not dates.holds_dates(found.columns("date")[0])
    return numbered and all(dates.parse(text, True) or len(text) > 8 for text in column.words[:20])


def _merge_days(log: Log, entries: Entries, local: np.ndarray) -> Entries:
    """Count a system's failures of one day as one, or say that they could be."""
    draft = entries.draft
    days = pairs(draft.system, local[draft.origin] // DAY)
    failed = np.sort(days[draft.event == FAILURE])
    if not (extra := int(np.count_nonzero(failed[1:] == failed[:-1]))):
        return entries
    if log.options.merge_same_day:
        log.findings.note(f"Merged {plural(extra, 'order')} into an earlier one of the same system and day.")
        return entries.merged(days, "merged into an order of the same day")
    log.findings.note(
        f"Each order counts as a failure, even the {extra:,} that fall on the day of an earlier one of the "
        "same system.",
        Cure("To count a day's orders as one", {"merge_same_day": True}),
        weighty=is_much(extra, len(failed)),
    )
    return entries


def _say_what_is_dropped(
    log: Log, draft: Draft, dropped: np.ndarray, clocks: Clocks, local: np.ndarray
) -> None:
    """Report the failures at the very start of observation, and ask if our own rule drops many."""
    table, failed = log.table, (draft.event == FAILURE) & ~log.table.bad[draft.origin]
    text = (
        "Not counted, as they fall at the very start of observation: "
        f"{plural(int(dropped.sum()), 'failure')} ({row_list(table.rows[draft.origin[dropped]])})."
    )
    ours = np.count_nonzero(dropped & clocks.from_first_order[draft.system])
    if not ours or log.options.first_day:
        log.findings.note(text, Cure("To count them", {"first_day": "half"}))
        return
    begins, first = likely_start(local[~table.bad & ~np.isnan(local)])
    cures = (
        Cure("To count them from that day", {"log_start": dates.written(begins)}),
        Cure("If the log begins on another day", {"log_start": ...}),
        Cure("If the systems were new on one day", {"in_service": ...}),
        Cure("To list each system's in-service date", {"system_table": ...}),
    )
    if is_much(int(ours), total := int(failed.sum())):
        log.table.ask(
            "nothing says when the log begins, so each system's first order would only start its record, "
            f"and {ours:,} of {total:,} failures ({ours / total:.0%}) would be lost. Its {first}.",
            *cures,
            Cure("To go on without them", {"first_day": "drop"}),
        )
    else:
        log.findings.note(f"{text} The log's {first}.", *cures, weighty=bool(ours > 0.02 * total))


def _within(log: Log, entries: Entries, clocks: Clocks, local: np.ndarray) -> Entries:
    """Flag the orders outside their system's record, and deal with failures at its very start."""
    table, date, draft = log.table, log.roles["date"].text, entries.draft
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
        log.findings.assume(
            "in_service",
            f"{earlier:,} orders come before their system's date in {shown(log.roles['in_service'].header)}. "
            "If a replaced system keeps its name, they are those of the one before, and may be skipped.",
            Cure("To count them all, in calendar time and not by age", {"columns": {"in_service": ""}}),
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
            f"{plural(int(moved.sum()), 'failure')} ({row_list(table.rows[draft.origin[moved]])}).",
            Cure("To leave them out", {"first_day": "drop"}),
        )
    time = np.where(moved, np.fmin(start + DAY / 2, end), np.maximum(draft.time, start))
    draft = replace(draft, time=np.where(draft.event == OVERHAUL, draft.time, time)).take(keep)
    return replace(entries, draft=draft).without(dropped[keep], "at the very start of observation")


def _outages_at_the_start(log: Log, entries: Entries, clocks: Clocks) -> Draft:
    """Return what was left, when observation began, of outages from before. It counts as no failure."""
    draft, until = entries.draft, np.full(len(log.names), np.nan)
    length = SECONDS.get(entries.downtime_unit or log.plan.unit or "", np.nan)
    if entries.downtime is not None:
        early = (draft.time < clocks.start[draft.system]) & ~log.table.bad[draft.origin]
        early &= draft.event == FAILURE
        np.fmax.at(until, draft.system[early], draft.time[early] + draft.downtime[early] * length)
    left = (np.minimum(until, np.nan_to_num(clocks.end, nan=np.inf)) - clocks.start) / length
    if (down := left > 0).any():
        log.findings.note(
            f"An outage of {log.listing(down)} was under way when observation began. The rest of it "
            "counts as downtime, in a row of maintenance, and not as a failure."
        )
    mode = np.full(down.sum(), CARRIED_OVER, dtype=object)
    return Draft.of(np.flatnonzero(down), clocks.start[down], PM, -1, downtime=left[down], mode=mode)


def _pace(log: Log) -> tuple[np.ndarray, float]:
    """Return the age that each system gains in a number of seconds, and that number."""

    def a_day(table: Table, column: Column) -> np.ndarray:
        period = _PERIOD.search(column.header)
        days = SECONDS[f"{(period[1] or period[2]).lower()}s"] / DAY if period else 1
        return log.ages(table, column) / days

    usage = either(log.facts("usage", a_day), log.option("usage"))
    if np.isnan(usage).all() and log.plan.unit in SECONDS:
        return np.ones(len(usage)), SECONDS[log.plan.unit]
    if (missing := ~(usage > 0) & ~log.unreadable).any():
        log.table.ask(
            f"there is no usage rate above 0 for {log.listing(missing)}. Give one for each.",
            Cure("If they share one", {"usage": ...}),
        )
    log.findings.note("Ages are days in service times each system's usage a day, taken as steady.")
    return np.where(usage > 0, usage, 1), DAY


class DatedLayout(Layout):
    """A row an order, on a date."""

    name = "dated"
    roles = ("system", "date", "clock", "in_service", "start", "end", "usage", "failures", *OF_EVENTS)
    needs: ClassVar[tuple[str, ...]] = ("date",)
    dated = True
    _calendar: tuple[np.ndarray, np.ndarray]  # once read: each system's date of age 0, and age gained a day

    @classmethod
    def fit_roles(cls, found: Candidates) -> bool:
        for role in ("start", "end"):
            for column in [] if role in found.named else found.columns(role):
                real = dates.blanked(column) if role == "end" else column
                if found.varies(real):
                    reason = f"it changes within a system, so it is not the {role} of its record"
                    found.drop(column, role, reason)
                elif not (real.blank.all() or _dates_too(real, found)):
                    found.drop(column, role, f"the {role} of a dated log must be a date")
        return False

    def read(self) -> Entries:
        log, table, column = self.log, self.log.table, self.log.roles["date"]
        if log.options.start is not None or log.options.end is not None:
            raise DataError(
                f"a dated log takes dates for its start and end, not ages. Give {spell('log_start')} and "
                f"{spell('export_date')}."
            )
        instant, local = log.calendar.read(table, downtime.timestamps(log, "date"))
        # A lone row with an in-service date and no order names a system that never failed.
        lone = column.blank & (np.bincount(log.system)[log.system] == 1)
        excused = lone & ("in_service" in log.roles or log.plan.across)
        table.flag(
            column.blank & ~excused, f"the date in column {shown(column.header)} is missing. Give one."
        )
        clocks, entries = self._on_the_calendar(instant, local, excused)
        gain, seconds = _pace(log)

        def age(moment: np.ndarray, system: np.ndarray | slice) -> np.ndarray:
            with np.errstate(over="ignore"):
                return np.maximum(moment - clocks.zero[system], 0) / seconds * gain[system]

        end = np.where(np.isnan(clocks.zero), 0, age(clocks.end, slice(None)))
        draft = replace(entries.draft, time=age(entries.draft.time, entries.draft.system))
        draft = with_bounds(log, draft, age(clocks.start, slice(None)), end)
        offsets = (local - instant)[~np.isnan(instant)]
        self._calendar = clocks.zero + (offsets.max() if len(offsets) else 0), gain * DAY / seconds
        return replace(entries, draft=draft, local=local, clocks=clocks)

    def _on_the_calendar(
        self, instant: np.ndarray, local: np.ndarray, excused: np.ndarray
    ) -> tuple[Clocks, Entries]:
        """Return each system's dates, and the events at their instants."""
        log = self.log
        if not (log.plan.marked or "type" in log.roles or log.plan.filtered or log.plan.across):
            log.findings.note("No column gives a type of order, so every order was read as a failure.")
        every = marked(log, instant, excused)
        clocks, entries = settle(log, every, local)
        entries = _within(log, _merge_days(log, entries, local), clocks, local)
        carried_over = _outages_at_the_start(log, every, clocks)
        return clocks, replace(entries, draft=entries.draft + carried_over, orders=entries.draft)

    def calendar(self, entries: Entries, kept: np.ndarray, parent: np.ndarray) -> Dates | None:
        return dating.steady(*(np.append(values, np.nan)[parent[kept]] for values in self._calendar))
