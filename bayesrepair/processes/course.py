"""What changes over a system's life, as steps, and the cutting of spans of age at those steps.

Times are on each system's cumulative clock, which overhauls do not reset. Like a window, a step is
(since, next]: a failure at the very time of a change belongs to the values before it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayesrepair._common.limits import check_size
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.data.records import Dates, pairs
from bayesrepair.processes.draws import Params, in_chunks
from bayesrepair.processes.terms import season

_NEAR = 1e-10  # times that differ by less than this share are one time, reached by two calculations
_INSTANT = 0.01  # the same for dates, in seconds


def ranges(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every whole number from each `first` to its `last`, after the row that it came from."""
    size = last - first + 1
    check_size(float(size.sum()), "Cutting the ages at every change", "Use fewer systems, or shorter spans.")
    row = np.repeat(np.arange(len(size)), size)
    return row, np.arange(len(row)) + (first + size - np.cumsum(size))[row]


@dataclass(frozen=True, eq=False)
class Steps:
    """Columns of values that hold from `since` on. Sorted, and every system's first row is since -∞."""

    system: np.ndarray
    since: np.ndarray
    values: np.ndarray

    @classmethod
    def constant(cls, values: np.ndarray) -> Self:
        """Make steps of a row for each system, which never changes."""
        return cls(np.arange(len(values)), np.full(len(values), -np.inf), values)

    @classmethod
    def sorted(cls, system: np.ndarray, since: np.ndarray, values: np.ndarray) -> Self:
        """Make steps of rows in any order. Of rows at one time the last counts."""
        _, last = np.unique(pairs(system, since)[::-1], return_index=True)
        system, since, values = system[::-1][last], since[::-1][last], values[::-1][last]
        differs = np.r_[True, (np.diff(system) != 0) | (values[1:] != values[:-1]).any(axis=1)]
        return cls(system[differs], since[differs], values[differs])

    @classmethod
    def joined(cls, parts: Sequence["Steps"]) -> Self:
        """Put columns side by side, with a step wherever any of them has one."""
        keys = np.unique(np.concatenate([part.keys for part in parts]))
        system, since = keys.real.astype(int), keys.imag.copy()
        return cls(system, since, np.hstack([part.values[part.after(system, since)] for part in parts]))

    @cached_property
    def keys(self) -> np.ndarray:
        return pairs(self.system, self.since)

    def after(self, system: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the rows that hold just after these times."""
        return np.searchsorted(self.keys, pairs(system, time), side="right") - 1

    def before(self, system: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the rows that hold up to these times."""
        return np.searchsorted(self.keys, pairs(system, time * (1 - _NEAR))) - 1


class Pieces(NamedTuple):
    """Parts (start, end] of spans of age, in each of which nothing changes."""

    span: np.ndarray
    start: np.ndarray
    end: np.ndarray
    step: np.ndarray  # a row of the course's steps
    season: np.ndarray  # a step of the year, or `season.MEAN`


def _parts(
    start: np.ndarray, end: np.ndarray, first: np.ndarray, last: np.ndarray, age: Callable[..., np.ndarray]
) -> tuple[np.ndarray, ...]:
    """Cut spans that run from step `first` to step `last`. `age(span, step)` is where a step begins."""
    span, step = ranges(np.minimum(first, last), last)
    lower, upper = start[span], end[span]
    inner = np.flatnonzero(step > first[span])
    lower[inner] = upper[inner - 1] = np.clip(age(span[inner], step[inner]), lower[inner], upper[inner])
    return span, lower, upper, step


@dataclass(frozen=True, eq=False)
class Course:
    """The design matrix of each system over time.

    Attributes
    ----------
    present : ndarray
        The row at which each system's own level is stated: (systems, terms).
    dates : Dates or None
        The calendar, if there is a season to follow.
    until : float
        The season is followed up to this moment, and after it stands at the year's mean.
    """

    steps: Steps
    present: np.ndarray
    dates: Dates | None = None
    until: float = np.inf

    @cached_property
    def shift(self) -> np.ndarray:
        """Each step's values, less its system's present ones."""
        return self.steps.values - self.present[self.steps.system]

    def cut(self, system: np.ndarray, offset: np.ndarray, start: np.ndarray, end: np.ndarray) -> Pieces:
        """Cut spans of age, in cycles that began at `offset`. One with no length gives one piece."""
        steps = self.steps
        first, last = steps.after(system, (offset + start) * (1 + _NEAR)), steps.before(system, offset + end)
        span, start, end, step = _parts(start, end, first, last, lambda i, k: steps.since[k] - offset[i])
        if (dates := self.dates) is None:
            return Pieces(span, start, end, step, np.full(len(span), season.MEAN))
        system, offset, edges = system[span], offset[span], season.edges()
        edges = edges[: np.searchsorted(edges, self.until) + 1]
        first = np.searchsorted(edges, dates.moment_at(system, offset + start) + _INSTANT) - 1
        last = np.searchsorted(edges, dates.moment_at(system, offset + end) - _INSTANT) - 1
        part, start, end, k = _parts(
            start, end, first, last, lambda i, k: dates.time_at(system[i], edges[k]) - offset[i]
        )
        followed = (k >= 0) & (k < len(edges) - 1)
        return Pieces(span[part], start, end, step[part], np.where(followed, k % season.STEPS, season.MEAN))

    def watched(self, fleet: Fleet) -> Pieces:
        """Cut a fleet's windows."""
        records = records_of(fleet)
        windows = records.windows
        offset = records.cycles.offset[windows.cycle]
        return self.cut(records.window_system, offset, windows.start, windows.end)

    def struck(self, fleet: Fleet) -> Pieces:
        """Return a piece for each of a fleet's exact failures."""
        records = records_of(fleet)
        failures = records.failures
        offset = records.cycles.offset[failures.cycle]
        return self.cut(records.failure_system, offset, failures.age, failures.age)

    def factor(self, p: Params, pieces: Pieces) -> np.ndarray:
        """Return the factor on each piece's rate, over its system's present level: (D, pieces)."""
        factor = np.ones((1, len(pieces.span)))
        if "effect" in p:
            used, which = np.unique(pieces.step, return_inverse=True)
            factor = np.exp(p["effect"] @ self.shift[used].T)[:, which]
        if self.dates is not None:
            yearly = np.pad(season.factors(p["season"]), [(0, 0), (0, 1)], constant_values=1)
            factor = factor * yearly[:, pieces.season]
        return factor

    def without_season(self) -> Self:
        """Return the course with the season at the year's mean."""
        return replace(self, dates=None)


@dataclass(frozen=True, eq=False)
class Track:
    """Lives that follow a course: for each, its system and the cumulative time at its age 0."""

    course: Course
    system: np.ndarray
    offset: np.ndarray

    def cut(self, life: np.ndarray, start: np.ndarray, end: np.ndarray) -> Pieces:
        """Cut spans of these lives' ages."""
        return self.course.cut(self.system[life], self.offset[life], start, end)


def summed_over(
    parts: Callable[[Params], np.ndarray], p: Params, size: int, first: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Return sums of the `size` columns of `parts`, from each `first` up to but not including its `last`.

    Differences of one running sum would be quicker, but one huge column would spoil all that follow it.
    """
    bounds = np.column_stack([first, last]).ravel()

    def sums(some: Params) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.pad(parts(some), [(0, 0), (0, 1)])
            return np.where(last > first, np.add.reduceat(values, bounds, axis=1)[:, ::2], 0.0)

    return in_chunks(sums, p, max(size, len(bounds)))
