"""The layouts whose rows give ages: events, gaps and start-stop rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._common.notes import Cure
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END, FAILURE, START, among
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.findings import question, row_list, shown
from bayesrepair.reading.layouts import retirement
from bayesrepair.reading.layouts.base import OF_EVENTS, Layout
from bayesrepair.reading.layouts.entries import Draft, Entries, with_bounds
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.marks import has_marks, marked
from bayesrepair.reading.roles import Candidates, lacking

_AS_GAPS = Cure("If they are gaps between failures", {"gaps": True})


def interval(start: float, end: float) -> str:
    """Write a span of age for a message."""
    return f"({start:.10g}, {end:.10g}]"


def from_gaps(log: Log, gaps: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Add up each system's gaps in the order of the rows, from its start."""
    log.findings.note(
        "Times were read as gaps: each counts from the row before, of the same system.",
        Cure("If they are ages", {"gaps": False}),
    )
    origin = np.nan_to_num(np.where(np.isnan(start), log.option("start"), start))[log.system]
    ages = origin + pd.Series(np.nan_to_num(gaps)).groupby(log.system).cumsum().to_numpy()
    # Rounding to 15 digits makes 0.1 + 0.2 the 0.3 at which the user says that observation ended.
    with np.errstate(all="ignore"):
        scale = 10.0 ** (14 - np.floor(np.log10(ages)))
        return np.where((scale >= 1) & (scale <= 1e22), np.round(ages * scale) / scale, ages)


def _going_down(system: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the systems in which a time is below that of the row before."""
    if (system[1:] < system[:-1]).any():
        order = np.argsort(system, kind="stable")
        system, time = system[order], time[order]
    return np.unique(system[1:][(system[1:] == system[:-1]) & (time[1:] < time[:-1])])


def say_if_unsorted(log: Log, system: np.ndarray, time: np.ndarray) -> None:
    """Say how times that go down were read."""
    if log.options.gaps is None and not log.plan.gaps and (down := _going_down(system, time)).size:
        log.findings.assume(
            "gaps",
            f"Times go down within {plural(len(down), 'system')} "
            f"({log.listing(down, 3)}). They were read as ages in unsorted rows, and "
            "sorted.",
            _AS_GAPS,
            Cure("If they are ages", {"gaps": False}),
        )


class EventsLayout(Layout):
    """A row an event, at an age or after a gap."""

    name = "events"
    roles = ("system", "time", "start", "end", "failures", "unit", *OF_EVENTS)
    needs = ("time",)

    def read(self) -> Entries:
        log = self.log
        start, end = log.facts("start", log.ages), log.facts("end", log.ages)
        excused = self._only_naming(end)
        time = log.required("time", skippable=not log.plan.gaps, excused=excused)
        if not has_marks(log) and not log.plan.across and len(log.table.columns) > 1:
            log.findings.note("No column tells failures from ends, so every row was read as a failure.")
        system = log.roles.get("system")
        numbered = system and headers.key(system.header) == "id" and "system" not in log.plan.log.named
        if numbered and len(log.names) == len(time) > 2:
            log.findings.assume(
                "system",
                "Each row has its own id, and was read as a system of its own.",
                Cure("If the ids only number the failures of one system", {"columns": {"system": ""}}),
            )
        ages = from_gaps(log, time, start) if log.plan.gaps else time
        return self._bounded(marked(log, ages, excused), start, end)

    def _only_naming(self, end: np.ndarray) -> np.ndarray:
        """Return the lone rows with no time. Each names a system that never failed."""
        log = self.log
        ended = ~np.isnan(np.fmax(end, log.option("end")))
        lone = ((np.bincount(log.system)[log.system] == 1) & ended[log.system]) | log.plan.across
        for role in {"time", "event", "censored"} & set(log.roles) if lone.any() else ():
            lone &= log.roles[role].blank
        return lone

    def _bounded(self, entries: Entries, start: np.ndarray, end: np.ndarray) -> Entries:
        log, draft = self.log, entries.draft
        failed = draft.event == FAILURE
        say_if_unsorted(log, draft.system[failed], draft.time[failed])
        if log.options.start_at_first:
            entries, start, end = self._from_first_rows(entries, start, end)
        return self._at_ages(replace(entries, draft=with_bounds(log, entries.draft, start, end)))

    def _from_first_rows(
        self, entries: Entries, start: np.ndarray, end: np.ndarray
    ) -> tuple[Entries, np.ndarray, np.ndarray]:
        """Begin each record that has no start at its first row, which then is no failure."""
        log, draft, n = self.log, entries.draft, len(start)
        first, last = log.each(np.fmin, entries.time, ~log.table.bad), np.full(n, np.nan)
        np.fmax.at(last, draft.system, draft.time)
        first[~np.isnan(np.fmin(start, draft.earliest(n, START)))] = np.nan
        opening = (draft.time <= first[draft.system]) & among(draft.event, (FAILURE, END))
        log.findings.note(
            "Each record begins at its system's first row, which leaves "
            f"{plural(int(opening.sum()), 'row')} uncounted."
        )
        # A system with no later row and no end was not observed for any time.
        end = np.where(~(last > first) & np.isnan(np.fmax(end, log.option("end"))), first, end)
        return entries.without(opening, "at the very start of observation"), np.fmax(start, first), end

    def cures(self, draft: Draft) -> list[Cure]:
        own = draft.origin >= 0
        if not self.log.plan.gaps and _going_down(draft.system[own], draft.time[own]).size:
            return [*super().cures(draft), _AS_GAPS._replace(when="If the times are gaps between failures")]
        return super().cures(draft)


class SpansLayout(Layout):
    """A row a span of age, through which its covariates hold."""

    spans = True

    def span_starts(self) -> np.ndarray | None:
        log = self.log
        if log.plan.gaps or (end := numbers.quietly(log.roles["end"], log.options.decimal)) is None:
            return None
        start = numbers.quietly(log.roles["start"], log.options.decimal) if self.rows_have_starts else None
        if start is None:
            ordered = pd.Series(end).sort_values(kind="stable")
            start = ordered.groupby(log.system[ordered.index]).shift(fill_value=0).sort_index().to_numpy()
        return np.where(end > start, start, np.nan)

    @property
    def rows_have_starts(self) -> bool:
        """Whether a column gives each span's start. Otherwise it begins where the last one ended."""
        return "start" in self.log.roles


class StartStopLayout(SpansLayout):
    """A row a span, with the event at its stop, as in R's `survival`."""

    name = "start-stop"
    roles = ("system", "start", "end", "unit", *OF_EVENTS)
    needs = ("start", "end")
    roles_if_named = ("date", "failures")

    @classmethod
    def fit_roles(cls, found: Candidates) -> bool:
        super().fit_roles(found)
        return False

    def read(self) -> Entries:
        log, table = self.log, self.log.table
        if not has_marks(log) and "event" not in (log.options.columns or {}):
            text = (
                "it has starts and ends, but no column of events. A column of counts has the role failures."
            )
            asked = lacking(log.plan.log, "event", text)
            all_fail = Cure("If every span ends in a failure", {"columns": {"event": ""}})
            raise question(asked.text, *asked.cures, all_fail)
        start, stop = log.required("start"), log.required("end")
        table.flag(
            stop < start,
            lambda i: f"the stop {stop[i]:.10g} is before the start {start[i]:.10g}. Correct one.",
        )
        entries = marked(log, stop)
        draft = entries.draft
        if (odd := np.isin(draft.event, (START, COUNT))).any():
            word = (log.roles.get("event") or log.roles["censored"]).text
            table.flag(
                draft.origin[odd], lambda i: f"a span cannot end in {shown(word(i))}. Write failure or end."
            )
        start = self._reach_lone_ends(start, stop, entries.event)
        opens, closes = self._unbroken(start, stop, draft)
        # The word that ends a system's last span may stand in a row of no length after it.
        retired = retirement.by_event(log, draft)
        draft = draft.take((draft.event != END) & ~table.bad[draft.origin])
        draft += Draft.of(log.system[opens], start[opens], START, opens)
        draft += Draft.of(log.system[closes], stop[closes], END, closes)
        draft = with_bounds(log, draft, *(log.facts(role, log.ages, own=False) for role in ("start", "end")))
        return self._at_ages(replace(entries, draft=draft, retired=retired))

    def _reach_lone_ends(self, start: np.ndarray, stop: np.ndarray, event: np.ndarray) -> np.ndarray:
        """Return the starts, with an end row of no length reaching back to its system's last stop."""
        log = self.log
        sound = ~log.table.bad
        reach = log.each(np.fmax, stop, sound & (stop > start))
        lone = sound & (stop == start) & (event == END) & (stop > reach[log.system])
        if lone.any():
            log.findings.assume(
                "lone_end",
                f"An end of no length, in {row_list(log.table.rows[lone])}, was taken to mean that the "
                "system was watched from its last stop until then. If it was not, remove the row.",
            )
        return np.where(lone, reach[log.system], start)

    def _unbroken(self, start: np.ndarray, stop: np.ndarray, draft: Draft) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that open, and those that close, each run of spans with no break between them."""
        log, table = self.log, self.log.table
        # A span whose event is left out was watched all the same.
        spans = np.flatnonzero(~table.bad & (stop > start))
        spans = spans[np.lexsort((stop[spans], start[spans], log.system[spans]))]
        same = np.diff(log.system[spans], prepend=-1) == 0
        reach = np.roll(pd.Series(stop[spans]).groupby(log.system[spans]).cummax().to_numpy(), 1)
        overlaps = same & (start[spans] < reach)
        table.flag(
            spans[overlaps],
            lambda i: f"the span {interval(start[i], stop[i])} overlaps an earlier one. Correct its start.",
            skippable=False,
        )
        spans = spans[~overlaps]
        joined = (np.diff(log.system[spans], prepend=-1) == 0) & (start[spans] == np.roll(stop[spans], 1))
        if same.any() and not joined.any() and (draft.event == FAILURE).all() and not log.options.layout:
            as_outages = {"layout": "events", "columns": {"time": log.roles["start"].header, "end": ""}}
            raise question(
                "every span ends in a failure and none begins where another ends, so they may be outages "
                "rather than time under observation.",
                Cure("If each failure happened at the start", as_outages),
                Cure("If the systems were watched only in these spans", {"layout": "start-stop"}),
            )
        return spans[~joined], spans[~np.roll(joined, -1)]
