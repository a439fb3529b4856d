"""What a layout makes of a log: events that remember their rows, and the bounds of each record."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesrepair._common.notes import Cure, spell
from bayesrepair.data.assemble import COUNT, END, FAILURE, START, among
from bayesrepair.data.records import Columns
from bayesrepair.reading.findings import shown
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

    def _extreme(self, pick: np.ufunc, n_systems: int, events: tuple[int, ...]) -> np.ndarray:
        result, rows = np.full(n_systems, np.nan), among(self.event, events)
        pick.at(result, self.system[rows], self.time[rows])
        return result

    def earliest(self, n_systems: int, *events: int) -> np.ndarray:
        """Return the time of each system's first such event, or NaN."""
        return self._extreme(np.fmin, n_systems, events)

    def latest(self, n_systems: int, *events: int) -> np.ndarray:
        """Return the time of each system's last such event, or NaN."""
        return self._extreme(np.fmax, n_systems, events)

    def closed(self, n_systems: int) -> np.ndarray:
        """Return which systems have an end with no start after it."""
        return self.latest(n_systems, END) > np.nan_to_num(self.latest(n_systems, START), nan=-np.inf)


@dataclass(frozen=True)
class Clocks:
    """For each system, in seconds since 1970: age 0, and the start and end of its record."""

    zero: np.ndarray
    start: np.ndarray
    end: np.ndarray
    from_first_order: np.ndarray  # true where nothing but its own first order gives a system's age 0
    since_new: np.ndarray  # true where nothing but its in-service date says when its record begins


@dataclass(frozen=True, eq=False)
class Entries:
    """What a layout made of the rows of a log. Unless it says otherwise, an array is by row."""

    draft: Draft
    time: np.ndarray  # the age or, in a dated log, the seconds since 1970
    event: np.ndarray  # below 0 for a row that is left out, such as an order of another type
    count: np.ndarray | None = None  # the failures that the row stands for; at an end, the systems
    downtime: np.ndarray | None = None
    downtime_unit: str | None = None
    outage: np.ndarray | None = None  # the seconds between its timestamps
    only_watched: np.ndarray | None = None  # true where it only says that, or when, a system was watched
    left_out: tuple[tuple[str, np.ndarray], ...] = ()  # each reason, and its rows as a mask or as positions
    local: np.ndarray | None = None  # its date, in local seconds since 1970, also beside ages
    retired: np.ndarray | bool = False  # by system: true where its end or its status says that it is gone
    clocks: Clocks | None = None  # of a dated log
    orders: Draft | None = None  # of a log of dated orders: the events that count, in seconds since 1970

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
        log.table.ask(
            f"the rows of {log.listing(differ, 8)} {what} at another age than the one given "
            f"for the system ({found[i]:.10g} against {given[i]:.10g} for {shown(log.names[i])}). Make them "
            "agree, or give one.",
        )


def with_bounds(log: Log, draft: Draft, start: np.ndarray, end: np.ndarray) -> Draft:
    """Open and close each system's record at the ages given for it, or else at those in the options."""
    n = len(log.names)
    opens, reopens = draft.earliest(n, START), draft.latest(n, START)
    opens[opens >= draft.earliest(n, END, COUNT)] = np.nan  # that start ends a gap
    closes = draft.latest(n, END)
    closes[closes <= reopens] = np.nan
    _contradict(log, "start", start, opens)
    _contradict(log, "end", end, closes)
    for name, given, found in (("start", start, opens), ("end", end, closes)):
        fallback = log.option(name)
        if (overruled := np.abs(fallback - np.fmax(given, found)) > 0).any():
            log.findings.note(
                f"{spell(name)} does not apply where the data give their own: {log.listing(overruled, 8)}."
            )
        np.copyto(given, fallback, where=np.isnan(given))
        given[~np.isnan(found)] = np.nan

    has_rows = np.bincount(draft.system, minlength=n) > 0
    lost = log.unreadable
    # A system whose rows are all unreadable must not pass for one that never failed.
    unseen = ~has_rows & (lost | (end <= np.nan_to_num(start)))
    if (idle := np.flatnonzero(unseen & ~lost)).size:
        log.findings.note(f"Left out, as not observed for any time: {log.listing(idle, 8)}.")
    if (endless := np.flatnonzero(~has_rows & ~unseen & np.isnan(end))).size:
        log.table.ask(
            f"there is no failure and no end age for {log.listing(endless, 8)}.",
            Cure("If the data cannot give the age at which observation ended", {"end": ...}),
        )
        unseen[endless] = True
    if (backwards := np.flatnonzero(~unseen & (end <= start))).size:
        log.table.ask(f"the end is not after the start for {log.listing(backwards, 8)}. Correct one of them.")
        start[backwards] = end[backwards] = np.nan
    # A record with a start and no end closes at its last failure, which `assemble` sees to.
    for event, ages in ((START, np.where(start > 0, start, np.nan)), (END, end)):
        systems = np.flatnonzero(~np.isnan(ages) & ~unseen)
        draft += Draft.of(systems, ages[systems], event, -1)
    return draft
