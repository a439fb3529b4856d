"""A shape under parameters that are tables, (D, 1 or lives, ...), and perhaps along a course."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.data.records import pairs
from bayesrepair.processes.course import Course, Pieces, Steps, Track, summed_over
from bayesrepair.processes.draws import Params, Systems
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.poisson import PoissonModel

TINY = 1e-100  # stands for a dispersion of 0, where the gamma formulas are 0 / 0
CHANGING = ("effect", "season")  # the parameters that a course needs


class Tabulated(PoissonModel):
    """Here `system` is a column of the tables. With a `track`, it is also one of that track's lives."""

    def __init__(self, shape: PoissonModel, track: Track | None = None) -> None:
        super().__init__(shape.process, shape.fleet)
        self._shape, self.track = shape, track

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._shape.parameters

    def mean(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self._shape.mean(u, p, xp)

    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self._shape.log_rate(u, p, xp)

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self._shape.increment(lower, upper, p, xp)

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        return self._shape.invert(lower, upper, share, p)

    def local(self, p: Params, system: Systems) -> Params:
        if system is None:
            return p
        return {name: value[:, system] if value.shape[1] > 1 else value for name, value in p.items()}

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        steady, track = super().expected, self.track
        if track is None or system is None:
            return steady(p, start, end, system)
        # Spans may overlap, as those of a curve do, so each stretch between their ends is worked out once.
        start, end, system = np.broadcast_arrays(start, end, system)
        ends, place = np.unique(np.r_[pairs(system, start), pairs(system, end)], return_inverse=True)
        life, age = ends.real.astype(int), ends.imag
        pieces = track.cut(life, age, np.where(np.diff(life, append=-1) == 0, np.roll(age, -1), age))
        some = pieces.end > pieces.start
        pieces = Pieces(*(column[some] for column in pieces))

        def parts(table: Params) -> np.ndarray:
            rise = steady(table, pieces.start, pieces.end, life[pieces.span])
            return rise * track.course.factor(_plain(table), pieces)

        first, last = np.searchsorted(pieces.span, place).reshape(2, -1)
        return summed_over(parts, p, len(pieces.span), first, last)

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        rate = super().intensity(p, age, system)
        if self.track is None or system is None:
            return rate
        return rate * self.track.course.factor(_plain(p), self.track.cut(system, age, age))

    def _dispersion(self, p: Params, system: Systems) -> np.ndarray:
        return np.maximum(self.local({"dispersion": p["dispersion"]}, system)["dispersion"], TINY)

    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        if "dispersion" not in p:
            return super().reliability(p, start, end, system)
        dispersion = self._dispersion(p, system)
        return np.exp(-np.log1p(dispersion * self.expected(p, start, end, system)) / dispersion)

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        if "dispersion" not in p:
            return super().count_probability(p, counts, start, end, system)
        # Below this floor the negative binomial is the Poisson law, and its beta function loses digits.
        size = 1 / np.maximum(self._dispersion(p, system), 1e-12)
        mean = np.minimum(self.expected(p, np.array([start]), np.array([end]), system), 1e300)
        ways = -special.betaln(size, counts + 1) - np.log(size + counts)
        return np.exp(ways + special.xlogy(counts, mean / (size + mean)) - size * np.log1p(mean / size))

    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        """Here the tables have a column for each of the fleet's systems."""
        if self.track is None:
            return super().simulate(p, rng)
        course = self.track.course
        pieces = course.watched(self.fleet)
        system = records_of(self.fleet).window_system[pieces.span]
        mean = super().expected(p, pieces.start, pieces.end, system) * course.factor(_plain(p), pieces)
        return self.scatter(p, pieces.span, pieces.start, pieces.end, mean[0], rng)


def _plain(table: Params) -> Params:
    return {name: table[name][:, 0] for name in (*CHANGING, "levels") if name in table}


@dataclass(frozen=True, eq=False)
class _Levels(Course):
    """The course of one life whose factor at each step is given outright."""

    def factor(self, p: Params, pieces: Pieces) -> np.ndarray:
        return p["levels"][:, pieces.step]


def mean_life(shape: Tabulated, table: Params) -> tuple[Tabulated, Params]:
    """Return one life, and its table, whose rate at each age is the mean of those of a track's lives.

    They must differ in their levels alone, and be all the systems of the course, in order.
    """
    assert shape.track is not None
    course, size = shape.track.course, len(shape.track.system)
    system, since = course.steps.system, course.steps.since
    level = table["m_ref"][:, system] * np.exp(table["effect"][:, 0] @ course.shift.T)
    jump = level - np.where(np.isfinite(since), np.roll(level, 1, axis=1), 0)
    ages, which = np.unique(since - shape.track.offset[system], return_inverse=True)
    levels = np.maximum(np.cumsum(NUMPY.group_sum(jump, which, ages), axis=1), 0) / size
    one = _Levels(Steps(np.zeros(len(ages), dtype=int), ages, np.empty((len(ages), 0))), np.empty((1, 0)))
    life = Tabulated(shape._shape, Track(one, np.zeros(1, dtype=int), np.zeros(1)))
    shared = {name: values for name, values in table.items() if name != "dispersion"}
    return life, shared | {"m_ref": np.ones((len(levels), 1)), "levels": levels[:, None]}
