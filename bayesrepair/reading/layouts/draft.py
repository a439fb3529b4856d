"""Rows of events that remember where they came from, and their way to a fleet."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, Note, spell
from bayesrepair.data.assemble import COUNT, END, FAILURE, START, RowError, Rows, among, assemble
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import Columns
from bayesrepair.reading.cells.numbers import currency_of
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.layouts.log import Log


@dataclass(frozen=True, eq=False)
class Draft(Columns):
    """Events before they are checked against each other."""

    system: np.ndarray
    time: np.ndarray
    event: np.ndarray
    origin: np.ndarray  # the position in the table; -1 for a start or end that was given elsewhere
    count: np.ndarray
    cost: np.ndarray
    component: np.ndarray
    mode: np.ndarray
    downtime: np.ndarray

    @classmethod
    def of(
        cls,
        system: np.ndarray,
        time: np.ndarray,
        event: np.ndarray | int,
        origin: np.ndarray | int,
        **given: np.ndarray,
    ) -> Self:
        """Make rows, blank in every column that is not given."""
        n = len(time)
        rest = dict.fromkeys(("count", "cost", "downtime"), np.broadcast_to(np.nan, n))
        rest |= dict.fromkeys(("component", "mode"), np.broadcast_to(np.array("", dtype=object), n))
        return cls(system, time, np.broadcast_to(event, n), np.broadcast_to(origin, n), **(rest | given))

    def __add__(self, other: Self) -> Self:
        if not len(other):
            return self
        return type(self)(
            **{name: np.concatenate([array, getattr(other, name)]) for name, array in self.arrays().items()}
        )

    def extreme(self, pick: np.ufunc, events: tuple[int, ...], n_systems: int) -> np.ndarray:
        """Return each system's earliest (`np.fmin`) or latest (`np.fmax`) time of these events, or NaN."""
        result, rows = np.full(n_systems, np.nan), among(self.event, events)
        pick.at(result, self.system[rows], self.time[rows])
        return result


@dataclass(frozen=True, eq=False)
class Entries:
    """What a layout made of the rows of a log. Each array has a value for each row."""

    draft: Draft
    time: np.ndarray  # the age or, in a dated log, the seconds since 1970
    event: np.ndarray
    count: np.ndarray | None = None  # the failures that the row stands for; at an end, the systems
    downtime: np.ndarray | None = None
    downtime_unit: str | None = None
    outage: np.ndarray | None = None  # the seconds between its timestamps
    only_watched: np.ndarray | None = None  # true where it only says that, or when, a system was watched
    left_out: tuple[tuple[str, np.ndarray], ...] = ()  # each reason, and its rows as a mask or as positions

    def without(self, events: np.ndarray, reason: str) -> Self:
        """Return the entries without the events of a mask, and with the reason in the account."""
        if not events.any():
            return self
        left_out = (*self.left_out, (reason, self.draft.origin[events & (self.draft.origin >= 0)]))
        return replace(self, draft=self.draft.take(~events), left_out=left_out)

    def merged(self, keys: np.ndarray, reason: str) -> Self:
        """Keep the first of the failures that share a key, with all their cost and the longest downtime.

        There is a key for each event of the draft.
        """
        draft = self.draft
        failed = np.flatnonzero(draft.event == FAILURE)
        failed = failed[np.argsort(draft.time[failed], kind="stable")]
        _, first, group = np.unique(keys[failed], return_index=True, return_inverse=True)
        cost, downtime, later = draft.cost.copy(), draft.downtime.copy(), draft.event == FAILURE
        cost[failed[first]] = pd.Series(cost[failed]).groupby(group).sum(min_count=1)
        downtime[failed[first]] = pd.Series(downtime[failed]).groupby(group).max()
        later[failed[first]] = False
        return replace(self, draft=replace(draft, cost=cost, downtime=downtime)).without(later, reason)


def _contradict(log: Log, what: str, given: np.ndarray, found: np.ndarray) -> None:
    differ = np.flatnonzero(np.abs(given - found) > 1e-12 * found)
    if len(differ):
        i = differ[0]
        log.findings.ask(
            log.table.name,
            f"the rows of {quoted(log.names[j] for j in differ)} {what} at another age than the one given "
            f"for the system ({found[i]:.10g} against {given[i]:.10g} for {shown(log.names[i])}). Make them "
            "agree, or give one.",
        )


def with_bounds(log: Log, draft: Draft, start: np.ndarray, end: np.ndarray) -> Draft:
    """Open and close each system's record at the ages given for it, or else at those in the options."""
    n = len(log.names)
    opens, reopens = draft.extreme(np.fmin, (START,), n), draft.extreme(np.fmax, (START,), n)
    opens[opens >= draft.extreme(np.fmin, (END, COUNT), n)] = np.nan  # that start ends a gap
    closes = draft.extreme(np.fmax, (END,), n)
    closes[closes <= reopens] = np.nan
    _contradict(log, "start", start, opens)
    _contradict(log, "end", end, closes)
    for name, given, found in (("start", start, opens), ("end", end, closes)):
        fallback = log.option(name)
        if (overruled := np.abs(fallback - np.fmax(given, found)) > 0).any():
            log.findings.note(
                f"{spell(name)} does not apply where the data give their own: "
                f"{quoted(log.names[i] for i in np.flatnonzero(overruled))}."
            )
        np.copyto(given, fallback, where=np.isnan(given))
        given[~np.isnan(found)] = np.nan

    has_rows = np.bincount(draft.system, minlength=n) > 0
    lost = log.unreadable
    # A system whose rows are all unreadable must not pass for one that never failed.
    unseen = ~has_rows & (lost | (end <= np.nan_to_num(start)))
    if (idle := np.flatnonzero(unseen & ~lost)).size:
        log.findings.note(f"Left out, as not observed for any time: {quoted(log.names[i] for i in idle)}.")
    if (endless := np.flatnonzero(~has_rows & ~unseen & np.isnan(end))).size:
        log.findings.ask(
            log.table.name,
            f"there is no failure and no end age for {quoted(log.names[i] for i in endless)}.",
            Cure("If the data cannot give the age at which observation ended", {"end": ...}),
        )
        unseen[endless] = True
    if (backwards := np.flatnonzero(~unseen & (end <= start))).size:
        names = quoted(log.names[i] for i in backwards)
        log.findings.ask(log.table.name, f"the end is not after the start for {names}. Correct one of them.")
        start[backwards] = end[backwards] = np.nan
    # A record with a start and no end closes at its last failure, which `assemble` sees to.
    for event, ages in ((START, np.where(start > 0, start, np.nan)), (END, end)):
        systems = np.flatnonzero(~np.isnan(ages) & ~unseen)
        draft += Draft.of(systems, ages[systems], event, -1)
    return draft


def _report(log: Log, draft: Draft, error: RowError, cures: list[Cure]) -> None:
    table, origin, owner = log.table, draft.origin[error.rows], draft.system[error.rows]
    troubled = np.bincount(log.system[table.bad], minlength=len(log.names)) > 0
    if error.consequence and not log.options.skip_bad_rows:  # it may only follow from a row set aside
        origin, owner = origin[~troubled[owner]], owner[~troubled[owner]]
    time = dict(zip(draft.origin[error.rows].tolist(), draft.time[error.rows].tolist(), strict=True))
    table.flag(
        np.unique(origin[origin >= 0]),
        lambda i: Note(f"at age {time[i]:.10g}, {error.fault}", cures=[] if error.consequence else cures),
        skippable=error.skippable and not log.plan.gaps,
    )
    if (added := np.setdiff1d(owner[origin < 0], owner[origin >= 0])).size:
        log.findings.ask(table.name, f"for {quoted(log.names[i] for i in added)}, {error.fault}")


def to_fleet(log: Log, draft: Draft, cures: Callable[[], list[Cure]]) -> tuple[Fleet | None, np.ndarray]:
    """Assemble the rows, setting aside those at fault until all faults are known.

    `cures` gives those for rows that contradict each other. Returns the fleet, if any rows are left, and the
    positions of its systems in the log.
    """
    for _ in range(50):
        if not len(draft):
            break
        present = np.bincount(draft.system, minlength=len(log.names)) > 0
        names = list(compress(log.names, present.tolist()))
        system = (np.cumsum(present) - 1)[draft.system]
        rows = Rows(
            names,
            system,
            draft.time,
            draft.event,
            str,
            draft.count,
            draft.cost,
            draft.component,
            draft.mode,
            draft.downtime,
        )
        try:
            records, notes = assemble(rows)
            currency = currency_of(log.roles["cost"], log.table) if "cost" in log.roles else None
            fleet = Fleet(tuple(names), records, unit=log.plan.unit, notes=notes, currency=currency)
            return fleet, np.flatnonzero(present)
        except RowError as error:
            _report(log, draft, error, cures())
            faulty = draft.origin[error.rows]
            keep = ~np.isin(draft.origin, faulty[faulty >= 0])
            keep[error.rows] = False
            draft = draft.take(keep)
    if not log.findings.count:
        raise DataError(
            "it has no rows that can be used. Give at least one system with a failure or an end age."
        )
    return None, np.empty(0, dtype=int)
