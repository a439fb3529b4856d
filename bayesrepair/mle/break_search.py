"""The global search of a piecewise likelihood over its unknown breaks.

The likelihood jumps at every failure and has a local peak at many of them, so no gradient leads to a break.
The other parameters are maximised at each candidate instead: both sides of every failure, every window's
edge, and an even grid.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import EstimationError
from bayesrepair._common.text import plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.mle.space import Space
from bayesrepair.numerics.newton import maximise_batch
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood, knots
from bayesrepair.processes.baselines.piecewise import PiecewiseModel
from bayesrepair.processes.baselines.segments import observed_ages
from bayesrepair.processes.draws import Params

JUST_BEFORE = 1 - 1e-12  # times a failure's age: a break that leaves it to the later segment
_GRID = 100
_PILOT = 10  # breaks that share a first guess
_KEPT = 12  # best points around which a thinned search is refined


class Profile(NamedTuple):
    """The likelihood's maximum over the n smooth parameters, at each of P choices of the breaks."""

    tau: np.ndarray  # (P, breaks)
    x: np.ndarray  # the best coordinates: (P, n)
    loglik: np.ndarray  # (P,)
    precision: np.ndarray  # minus the Hessian there: (P, n, n)

    def merged(self, other: "Profile") -> "Profile":
        """Return both sets of points."""
        return Profile(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def best(self, count: int) -> np.ndarray:
        """Return the positions of the highest points."""
        return np.argsort(-self.loglik, kind="stable")[:count]


def smallest_segment(fleet: Fleet, min_failures: int | None) -> int:
    """Check the fewest failures that a segment may hold. The default is 3, or 5% of them if that is more."""
    if min_failures is None:
        return max(3, math.ceil(fleet.n_failures / 20))
    return require.whole("min_failures", min_failures, 2)


@dataclass(frozen=True, eq=False)
class BreakSearch:
    """A search of one fleet. The level is profiled out unless it is among the `fixed` values.

    Only the highest points of a profile are fully maximised, until it is `finished`.
    """

    model: PiecewiseModel
    fixed: Params
    min_failures: int

    @cached_property
    def likelihood(self) -> BreakLikelihood:
        """The fleet's log-likelihood."""
        return BreakLikelihood.of(self.model)

    @cached_property
    def space(self) -> Space:
        """The smooth parameters."""
        model, coords = self.model, self.model.coords
        items = [item for item in model.parameters if item.name != "tau"]
        ones = {item.name: np.ones((1, len(coords[item.dims[0]]))) for item in items}
        levels = [item for item in model.spellings if item.name in self.fixed]
        return Space.of([*items, *levels], model, ones | self.fixed, list(self.fixed))

    @cached_property
    def candidates(self) -> np.ndarray:
        """The ages at which a break is tried."""
        fleet, grid = self.model.fleet, np.linspace(*observed_ages(self.model.fleet), _GRID + 1)
        ages = np.unique(np.r_[knots(fleet), fleet._records.failures.age * JUST_BEFORE, grid])[1:-1]
        return ages[self._allowed(ages[:, None])]

    def _allowed(self, tau: np.ndarray) -> np.ndarray:
        """Say which breaks leave enough failures in each segment. A count across a break is in neither."""
        data, cuts = self.likelihood, tau / self.model.ref_age
        ends = np.vstack([np.zeros(len(cuts)), cuts.T, np.full(len(cuts), np.inf)])
        exact, distinct = (
            np.diff(np.searchsorted(ages, ends, side="right"), axis=0) for ages in (data.ages, self._distinct)
        )
        counted = np.zeros(exact.shape)
        for count, start, end in zip(data.count, data.count_start, data.count_end, strict=True):
            counted += count * ((ends[:-1] <= start) & (end <= ends[1:]))
        # A segment whose failures all share one age could put its whole rate there, without limit.
        bounded = (distinct > 1) | (counted > 0) | (not self.min_failures)
        return np.asarray((bounded & (exact + counted >= self.min_failures)).all(axis=0))

    @cached_property
    def _distinct(self) -> np.ndarray:
        return np.unique(self.likelihood.ages)

    def at(self, tau: np.ndarray, start: np.ndarray, tolerance: float = 1e-5) -> Profile:
        """Maximise from `start` at each of these breaks that leaves enough failures in every segment."""
        tau = tau[self._allowed(tau)]
        if not len(tau):
            return Profile(tau, np.empty((0, len(start))), np.empty(0), np.empty((0, len(start), len(start))))
        starts = np.tile(start, (len(tau), 1))
        if tau.shape[1] == 1 and len(tau) > 20 * _PILOT:
            # Neighbouring breaks have nearly the same peak, so a few of them can lead the way.
            pilots = self._maximise(tau[::_PILOT], starts[::_PILOT], max_iterations=2).x
            starts = pilots.repeat(_PILOT, axis=0)[: len(tau)]
        return self._maximise(tau, starts, tolerance, keep=_KEPT)

    def finished(self, found: Profile) -> Profile:
        """Resume the search at every point that was left because it could not be among the highest."""
        return self._maximise(found.tau, found.x)

    def _maximise(
        self, tau: np.ndarray, starts: np.ndarray, tolerance: float = 1e-5, **limits: Any
    ) -> Profile:
        def objective(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return self.likelihood(self.space.params(x) | {"tau": tau[rows]})

        found = maximise_batch(objective, starts, tolerance, **limits)
        return Profile(tau, found.x, found.value, found.precision)

    def _around(self, found: Profile, ages: np.ndarray, reach: int) -> Profile:
        """Add every combination of the `ages` next to each of the best points."""
        places = np.searchsorted(ages, found.tau[found.best(_KEPT)])
        shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=places.shape[1])))
        near = np.clip(places[:, None] + shifts, 0, len(ages) - 1).reshape(-1, places.shape[1])
        tried = set(map(tuple, found.tau))
        new = [row for row in ages[np.unique(near, axis=0)] if tuple(row) not in tried]
        return found.merged(self.at(np.reshape(new, (-1, places.shape[1])), found.x[found.best(1)[0]]))

    def scan(self, budget: int, start: np.ndarray) -> Profile:
        """Try every candidate, or as many as the budget allows and then the neighbours of the best."""
        ages, changes = self.candidates, self.model.changes
        # With two breaks every pair of ages is tried, so the budget allows fewer ages.
        most = budget if changes == 1 else math.isqrt(2 * budget)
        stride = 2 ** max(0, math.ceil(math.log2(max(len(ages), 1) / most)))
        while True:
            some = np.union1d(ages[::stride], ages[-1:])
            tau = some[:, None] if changes == 1 else some[np.column_stack(np.triu_indices(len(some), 1))]
            found = self.at(tau, start)
            if len(found.tau) or stride == 1 or len(some) > 2000:
                break
            stride //= 2
        if not np.isfinite(found.loglik).any():
            raise EstimationError(
                f"{plural(self.model.fleet.n_failures, 'failure')} cannot be cut into {changes + 1} "
                f"segments of at least {self.min_failures} each, not all at one age. Lower min_failures, "
                "give the breaks, or use bayesrepair.fit()."
            )
        while stride > 1:
            stride //= 2
            found = self._around(found, ages[::stride], 3)
        return found

    def _beside_a_peak(self, found: Profile, tops: np.ndarray) -> np.ndarray:
        """Say of points with one break whether the profile peaks between each and a neighbour.

        It does if it rises inwards from both. Its slope is the likelihood's with the other parameters held.
        """
        order = np.argsort(found.tau[:, 0])
        rank = np.argsort(order)[tops]
        # Each point has a span on either side, and each span two ends: the axes are (end, side, point).
        shifts = np.array([[-1, 0], [0, 1]])[..., None]
        ends = order[np.clip(rank + shifts, 0, len(order) - 1)]
        tau = found.tau[ends, 0]
        inside = (tau + 1e-4 * (tau[::-1] - tau)).reshape(-1, 1)
        loglik = self.likelihood(self.space.params(found.x[ends.ravel()]) | {"tau": inside})
        rises = (loglik.reshape(ends.shape) > found.loglik[ends]).all(axis=0)
        return np.asarray((rises & (tau[1] - tau[0] > 1e-9 * tau[1])).any(axis=0))

    def thorough(self) -> Profile:
        """Scan with a large budget, move each break alone over its whole range, and zoom in on the best."""
        budget = max(2000, 50_000 * 16 // max(16, self.likelihood.width))
        found, changes = self.scan(budget, np.zeros(len(self.space))), self.model.changes
        ages = self.candidates[:: math.ceil(len(self.candidates) / budget)]
        for j in [0, 1, 0, 1] if changes == 2 else []:
            top = found.best(1)[0]
            tau = np.sort(np.column_stack([ages, np.full(len(ages), found.tau[top, j])]), axis=1)
            found = found.merged(self.at(tau, found.x[top]))
        # Between candidates the likelihood is smooth, and with counts it may peak there.
        first, last = observed_ages(self.model.fleet)
        shifts = np.array(list(itertools.product(np.linspace(-1, 1, 9), repeat=changes)))
        tops = found.best(3)
        for top in tops[self._beside_a_peak(found, tops)] if changes == 1 else tops:
            tau, x, loglik = found.tau[top], found.x[top], -math.inf
            for step in (last - first) / _GRID / 4.0 ** np.arange(9):
                near = self.at(np.clip(tau + step * shifts, first, last), x, 1e-10)
                best = near.best(1)
                if near.loglik[best[0]] > loglik:
                    tau, x, loglik = near.tau[best[0]], near.x[best[0]], near.loglik[best[0]]
                    found = found.merged(Profile(*(array[best] for array in near)))
        return found
