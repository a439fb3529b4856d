"""Each system's watched time, cut into equal stages.

Every stage then holds the same mix of systems, so a difference between systems cannot pass for a change
over time. Past this file the cost of an outlook does not depend on the number of failures.
"""

from dataclasses import dataclass

import numpy as np

from bayesrepair.data.fleet import Fleet, records_of

STAGES = 16
_SLACK = 1e-9  # of a stage: rounding must not move a failure at its edge into the next


def exposure(start: np.ndarray, end: np.ndarray, beta: float | np.ndarray) -> np.ndarray:
    """Return the integral of u^(β - 1) over spans of u, which is age over the longest observed age."""
    with np.errstate(over="ignore", invalid="ignore"):
        rise = (end**beta - start**beta) / beta
    return np.where(end > start, np.where(np.isnan(rise), np.inf, np.maximum(rise, 1e-200)), 0.0)


@dataclass(frozen=True, eq=False)
class Stages:
    """The windows of a fleet, cut into pieces at the edges of the stages.

    Attributes
    ----------
    window, system, stage, start, end : arrays
        Where each piece belongs, and its ages over the longest observed age.
    first, last : arrays
        The stages between which a piece's failures are known to lie. They differ only in a counted window.
    failures : array
        The failures in each piece. A counted window has all of its own in its last piece.
    watched : array
        Each system's time under observation, in the same unit.
    closing : array
        1 for each system whose record ends at a failure. That one is sure to fall in the last stage, whatever
        the rate has done, so it belongs to no piece.
    season : array or 1
        The season's mean factor in each piece, once one has been found.
    """

    window: np.ndarray
    system: np.ndarray
    stage: np.ndarray
    start: np.ndarray
    end: np.ndarray
    first: np.ndarray
    last: np.ndarray
    failures: np.ndarray
    watched: np.ndarray
    closing: np.ndarray
    season: np.ndarray | float = 1.0

    @classmethod
    def of(cls, fleet: Fleet) -> "Stages":
        records = records_of(fleet)
        windows, owner = records.windows, records.window_system
        start, end = windows.start / fleet.max_age, windows.end / fleet.max_age
        watched = np.bincount(owner, end - start, fleet.n_systems)
        width = watched[owner] / STAGES
        # Every system's windows fill STAGES stages, so a running sum gives each one's place in its record.
        length = (end - start) / width
        before = np.cumsum(length) - length
        before -= before[np.searchsorted(owner, owner)]
        first = np.minimum(np.floor(before + _SLACK), STAGES - 1).astype(int)
        last = np.clip(np.ceil(before + length - _SLACK) - 1, first, STAGES - 1).astype(int)

        pieces = last - first + 1
        window, head = np.repeat(np.arange(len(windows)), pieces), np.cumsum(pieces) - pieces
        stage = first[window] + np.arange(len(window)) - head[window]
        lower = start[window] + (stage - before[window]) * width[window]
        lower, upper = (np.clip(x, start[window], end[window]) for x in (lower, lower + width[window]))
        lower[head], upper[head + pieces - 1] = start, end

        at = records.failure_window
        place = before[at] + (records.failures.age / fleet.max_age - start[at]) / width[at]
        piece = head[at] + np.clip(np.ceil(place - _SLACK) - 1, first[at], last[at]).astype(int) - first[at]
        failures = np.bincount(piece, minlength=len(window)).astype(float)
        failures[(head + pieces - 1)[windows.counted]] = windows.failures[windows.counted]
        closing = records.cycle_truncated[records.last_cycle]
        failures[np.searchsorted(owner[window], np.flatnonzero(closing), side="right") - 1] -= 1
        first, last = (np.where(windows.counted[window], edge[window], stage) for edge in (first, last))
        return cls(
            window, owner[window], stage, lower, upper, first, last, failures, watched, closing.astype(float)
        )

    @property
    def span(self) -> float:
        """The length of the record behind a typical hour of watching."""
        return float(self.watched @ self.watched / self.watched.sum())

    def exposure(self, beta: float) -> np.ndarray:
        """Return each piece's expected failures at a level of 1."""
        return exposure(self.start, self.end, beta) * self.season

    def by_system(self, values: np.ndarray) -> np.ndarray:
        """Add up the pieces' values: (stages, systems). A counted window belongs where it ends."""
        n = len(self.watched)
        return np.bincount(self.last * n + self.system, values, STAGES * n).reshape(STAGES, n)
