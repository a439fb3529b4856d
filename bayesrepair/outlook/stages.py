"""The record, cut into stages that each hold the same amount of watched time.

A dated fleet's stages are periods of the calendar. Without dates, a stage is the same share of every system's
own record. Past this file the cost of an outlook does not depend on the number of failures.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet

STAGES = 16
_SLACK = 1e-9  # of a stage: rounding must not move a failure at its edge into the next


def moments(fleet: Fleet, cycle: np.ndarray, *spans: np.ndarray) -> list[np.ndarray]:
    """Return the seconds since 1970 at which cycles reach each array of ages."""
    dates, cycles = ages.dates_of(fleet), fleet._records.cycles
    return [dates.moment_at(cycles.system[cycle], cycles.offset[cycle] + age) for age in spans]


def discounts(stages: int, half_life: float) -> np.ndarray:
    """Return the weights of so many stages, the last in full. `half_life` is a share of the record."""
    return 0.5 ** (np.arange(stages)[::-1] / (STAGES * half_life))


def _edges_by_share(fleet: Fleet) -> np.ndarray:
    """Return the ages at which each window would pass from stage to stage: (windows, stages - 1)."""
    windows, owner = fleet._records.windows, fleet._records.window_system
    length = windows.end - windows.start
    width = np.bincount(owner, length)[owner] / STAGES
    # Every system's windows fill STAGES stages, so a running sum gives each one's place in its record.
    before = np.cumsum(length / width) - length / width
    before -= before[np.searchsorted(owner, owner)]
    return windows.start[:, None] + (np.arange(1, STAGES) - before[:, None]) * width[:, None]


def stage_moments(fleet: Fleet) -> np.ndarray:
    """Return the seconds since 1970 at which a dated fleet's stages begin and end: (stages + 1,)."""
    records = fleet._records
    windows = records.windows
    first, last = moments(fleet, windows.cycle, windows.start, windows.end)
    last = np.maximum(last, first + 1)
    # The fleet's watched time accrues at a pace that changes wherever a window opens or closes.
    pace, moment = (windows.end - windows.start) / (last - first), np.r_[first, last]
    order = np.argsort(moment)
    accrued = np.r_[
        0, np.cumsum(np.maximum(np.cumsum(np.r_[pace, -pace][order])[:-1], 0) * np.diff(moment[order]))
    ]
    return np.interp(np.arange(STAGES + 1) / STAGES * accrued[-1], accrued, moment[order])


def _edges_by_date(fleet: Fleet) -> np.ndarray:
    """As `_edges_by_share`, for stages that are periods of the calendar."""
    records, dates = fleet._records, stage_moments(fleet)[1:-1]
    time = ages.dates_of(fleet).time_at(np.arange(fleet.n_systems)[:, None], dates)
    return time[records.window_system] - records.cycles.offset[records.windows.cycle, None]


@dataclass(frozen=True, eq=False)
class Stages:
    """The windows of a fleet, cut into pieces at the edges of the stages.

    Attributes
    ----------
    window, system, stage, start, end : (pieces,)
        Where each piece belongs, and its ages over the longest observed age.
    first, last : (pieces,)
        The stages between which a piece's failures are known to lie. They differ only in a counted window.
    failures : (pieces,)
        The failures in each piece. A counted window has all of its own in its last piece.
    closing : (systems,)
        1 for each system whose record ends at a failure. That one is sure to fall in its last stage, whatever
        the rate has done, so it belongs to no piece.
    by_date : bool
        Whether the stages are periods of the calendar.
    """

    window: np.ndarray
    system: np.ndarray
    stage: np.ndarray
    start: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray
    failures: np.ndarray
    closing: np.ndarray
    by_date: bool

    @classmethod
    def of(cls, fleet: Fleet, by_date: bool = False) -> "Stages":
        records = fleet._records
        windows, owner = records.windows, records.window_system
        edges = _edges_by_date(fleet) if by_date else _edges_by_share(fleet)
        slack = _SLACK * np.bincount(owner, windows.end - windows.start)[owner] / STAGES
        first = (edges <= (windows.start + slack)[:, None]).sum(axis=1)
        last = np.maximum((edges < (windows.end - slack)[:, None]).sum(axis=1), first)

        pieces = last - first + 1
        window, head = np.repeat(np.arange(len(windows)), pieces), np.cumsum(pieces) - pieces
        stage, tail = first[window] + np.arange(len(window)) - head[window], head + pieces - 1
        start, end = edges[window, stage - 1], edges[window, np.minimum(stage, STAGES - 2)]
        start[head], end[tail] = windows.start, windows.end

        at = records.failure_window
        age = records.failures.age - slack[at]
        piece = head[at] + np.clip(sum(edge[at] < age for edge in edges.T), first[at], last[at]) - first[at]
        failures = np.bincount(piece, minlength=len(window)).astype(float)
        failures[tail[windows.counted]] = windows.failures[windows.counted]
        closing = records.cycle_truncated[records.last_cycle]
        failures[np.searchsorted(owner[window], np.flatnonzero(closing), side="right") - 1] -= 1
        first, last = (np.where(windows.counted[window], edge[window], stage) for edge in (first, last))
        start, end = start / fleet.max_age, end / fleet.max_age
        return cls(window, owner[window], stage, start, end, first, last, failures, 1.0 * closing, by_date)

    def by_system(self, values: np.ndarray) -> np.ndarray:
        """Add up the pieces' values: (stages, systems). A counted window belongs where it ends."""
        n = len(self.closing)
        return np.bincount(self.last * n + self.system, values, STAGES * n).reshape(STAGES, n)

    def shared_out(self, weight: np.ndarray) -> np.ndarray:
        """Return each piece's failures, with a counted window's and a closing one spread by these weights."""
        counted = (self.first < self.last) * weight
        in_window = np.bincount(self.window, self.failures) / np.maximum(
            np.bincount(self.window, counted), 1e-300
        )
        closing = self.closing / np.maximum(np.bincount(self.system, weight), 1e-300)
        spread = np.where(counted > 0, in_window[self.window] * counted, self.failures)
        return spread + closing[self.system] * weight

    @cached_property
    def lengths(self) -> np.ndarray:
        """The running time of a typical system in each stage, over the longest observed age: (stages,)."""
        n = len(self.closing)
        time = np.bincount(self.stage * n + self.system, self.end - self.start, STAGES * n).reshape(STAGES, n)
        return (time**2).sum(axis=1) / np.maximum(time.sum(axis=1), 1e-300)

    @property
    def span(self) -> float:
        """The length of the record, in the same terms."""
        return float(self.lengths.sum())

    @cached_property
    def pace(self) -> np.ndarray:
        """How far each system would run in one more `span`, if it ran as in the last stage: (systems,)."""
        latest = self.stage == self.stage.max()
        time = np.bincount(self.system, (self.end - self.start) * latest)
        return time * self.span / self.lengths[self.stage.max()]
