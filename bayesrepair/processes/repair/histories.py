"""Many simulated systems run side by side, for processes whose future depends on their repairs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesrepair.processes.draws import Params, take

# From histories, and the number of failures that each has had, to unit exponential variates.
Noise = Callable[[np.ndarray, np.ndarray], np.ndarray]

_SOBOL_FAILURES = 64
_STREAM = 2**19


class ServicePlan(NamedTuple):
    """Preventive maintenance to come: one service after each `every` of running time.

    `leaves` is as in `Histories.service`.
    """

    every: float
    leaves: float | None = None


def random_noise(rng: np.random.Generator) -> Noise:
    """Return independent variates."""
    return lambda rows, _: rng.standard_exponential(len(rows))


@lru_cache(maxsize=2)
def _tables(points: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from scipy.stats import qmc

    rng = np.random.default_rng(seed)
    sobol = qmc.Sobol(_SOBOL_FAILURES, rng=rng).random(points) + 2.0**-31  # centred in its cell, so never 0
    return -np.log(sobol.T).copy(), rng.standard_exponential(_STREAM), rng.integers(_STREAM, size=points)


def common_noise(point: np.ndarray, points: int, seed: int) -> Noise:
    """Return variates that depend only on each history's `point` and the failure's rank.

    Nearby parameter values then give nearby histories, which derivatives and optimisers need. The first
    failures take a scrambled Sobol sequence, whose error falls faster than that of random numbers.
    """
    sobol, stream, offset = _tables(points, seed)

    def noise(rows: np.ndarray, rank: np.ndarray) -> np.ndarray:
        mine = point[rows]
        values = sobol[np.minimum(rank, _SOBOL_FAILURES - 1), mine]
        if (late := rank >= _SOBOL_FAILURES).any():
            values[late] = stream[(offset[mine[late]] + rank[late]) % _STREAM]
        return values

    return noise


class RepairLaw(ABC):
    """A hazard in virtual age, and what a repair does to that age. `p` has a value for each history."""

    @abstractmethod
    def hazard(self, age: np.ndarray, p: Params) -> np.ndarray:
        """Return the cumulative hazard at a virtual age."""

    @abstractmethod
    def age_at(self, hazard: np.ndarray, p: Params) -> np.ndarray:
        """Return the virtual age with this cumulative hazard."""

    @abstractmethod
    def repair(self, base: np.ndarray, run: np.ndarray, p: Params) -> np.ndarray:
        """Return the virtual age after a repair, from that after the last one and the running time since."""

    @abstractmethod
    def long_run(self, base: np.ndarray, duration: np.ndarray, p: Params) -> np.ndarray:
        """Return the failures expected in a time after a repair, in a history that has had many."""

    @abstractmethod
    def long_run_reliability(
        self, base: np.ndarray, wait: np.ndarray, length: float, p: Params
    ) -> np.ndarray:
        """Return the reliability of a mission that starts long after such a repair."""

    def service(self, base: np.ndarray, run: np.ndarray, p: Params) -> np.ndarray:
        """Return the same after preventive maintenance."""
        return base + run


class Histories:
    """Systems that share a clock, which starts at 0. Every array has an entry for each history.

    A history stops at `cap` failures, so that an exploding one costs a bounded time. From there its
    count goes on as the process expects in the long run.

    Parameters
    ----------
    base, elapsed : ndarray
        The virtual age just after the last repair, and the running time since.
    """

    def __init__(
        self,
        model: RepairLaw,
        p: Params,
        base: np.ndarray,
        elapsed: np.ndarray,
        noise: Noise,
        cap: int,
    ) -> None:
        self.model, self.p, self.noise, self.cap = model, p, noise, cap
        n = len(base)
        self.base, self.last = base.astype(float), -elapsed.astype(float)
        self.count = np.zeros(n, dtype=int)
        self.next, self._due, self._offset = np.empty(n), np.zeros(n), np.empty(n)
        self.log: list[tuple[np.ndarray, np.ndarray]] | None = None  # a list gathers (histories, clocks)
        self._schedule(np.arange(n), p, self.base, self.last, np.zeros(n), elapsed)

    def _schedule(
        self,
        rows: np.ndarray,
        p: Params,
        base: np.ndarray,
        last: np.ndarray,
        spent: np.ndarray,
        elapsed: np.ndarray | float = 0.0,
    ) -> None:
        """Draw the next failure, given the compensator `spent` so far."""
        hazard, step = self.model.hazard(base + elapsed, p), self.noise(rows, self.count[rows])
        self.next[rows] = last + np.fmax(self.model.age_at(hazard + step, p) - base, elapsed)
        self.base[rows], self.last[rows] = base, last
        self._offset[rows], self._due[rows] = spent - hazard, spent + step

    def advance(self, clock: np.ndarray | float) -> None:
        """Run each history up to a time."""
        clock = np.broadcast_to(clock, self.next.shape)
        rows = np.flatnonzero(self.next <= clock)
        while len(rows):
            p, now, spent = take(self.p, rows), self.next[rows], self._due[rows]
            count = self.count[rows] + 1
            self.count[rows] = count
            if self.log is not None:
                self.log.append((rows, now))
            base = self.model.repair(self.base[rows], now - self.last[rows], p)
            self._schedule(rows, p, base, now, spent)
            if (full := count == self.cap).any():
                self.next[rows[full]], self._due[rows[full]] = np.inf, spent[full]
            rows = rows[self.next[rows] <= clock[rows]]

    def service(self, rows: np.ndarray, clock: np.ndarray, leaves: float | None = None) -> None:
        """Give preventive maintenance to histories that have been run up to this time.

        It leaves the share `leaves` of the virtual age, or by default what the process's own services leave.
        """
        running = self.count[rows] < self.cap
        rows, clock = rows[running], clock[running]
        p, base, run = take(self.p, rows), self.base[rows], clock - self.last[rows]
        spent = self._offset[rows] + self.model.hazard(base + run, p)
        after = self.model.service(base, run, p) if leaves is None else leaves * (base + run)
        self._schedule(rows, p, after, clock, spent)

    def virtual_age(self, clock: np.ndarray | float) -> np.ndarray:
        """Return the virtual ages at the time reached."""
        return self.base + clock - self.last

    @property
    def stopped(self) -> np.ndarray:
        """The histories that have reached the cap."""
        return np.flatnonzero(self.count == self.cap)

    def overflow(self, clock: np.ndarray | float) -> np.ndarray:
        """Return the failures expected between reaching the cap and a time."""
        extra, rows = np.zeros(len(self.count)), self.stopped
        if len(rows):
            duration = np.broadcast_to(clock, extra.shape)[rows] - self.last[rows]
            values = self.model.long_run(self.base[rows], duration, take(self.p, rows))
            extra[rows] = np.where(np.isnan(values), np.inf, values)
        return extra

    def compensator(self, clock: np.ndarray | float) -> np.ndarray:
        """Return the integral of each history's intensity up to the time reached.

        It has the mean of the count, but is continuous in the parameters, and exact under minimal repair.
        """
        values = self._offset + self.model.hazard(self.virtual_age(clock), self.p)
        if len(rows := self.stopped):
            values[rows] = self._due[rows] + self.overflow(clock)[rows]
        return values
