"""The long-run cost a unit of time of overhauling at a fixed age, and where it is least."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, optimize, special

from bayesrepair.decisions.mode_split import own_modes
from bayesrepair.fits.fit import Fit
from bayesrepair.processes.draws import Params, Systems, n_draws
from bayesrepair.processes.repair.virtual_age import VirtualAgeModel

# Shares of the greatest age searched. A nearly free overhaul puts the optimum among the first.
_GRID = np.r_[np.geomspace(1e-8, 1e-2, 100, endpoint=False), np.geomspace(1e-2, 1, 400)]
_BEYOND = np.geomspace(1.25, 1e9, 60)
_ROUNDING = 1e-10
_NOISE = 5e-3  # a simulated cost curve may dip by this share through chance alone
_SIMULATED = np.r_[1e-8, 1e-5, np.geomspace(1e-3, 1, 19)]  # the like shares at which cycles are simulated
_NODES, _WEIGHTS = special.roots_sh_legendre(16)
_DISCOUNTED_AWAY = 25  # rate × time, after which a cost counts for nothing
_SHORTFALLS = np.linspace(0, 1, 4)  # shares by which a cycle's first age falls short of a settled cycle's


@dataclass(frozen=True, eq=False)
class CostRate:
    """The cost rate of a long run of cycles, each a running time T and then an overhaul.

    With N(t) the failures expected by a time t into a cycle, it is (repair_cost N(T) + overhaul_cost) / T.
    Discounted at the continuous `rate` r, it is the steady spending of the same present value:

        r (repair_cost ∫ exp(-r t) dN(t) + overhaul_cost exp(-r T)) / (1 - exp(-r T))

    Attributes
    ----------
    relative : ndarray or None
        Each draw's cost of a repair over `repair_cost`: (D, 1), or (D, modes) for a fit of `ByMode`.
    leaves : float or None
        The share of age that an overhaul leaves; None for each draw's `q_pm`.
    """

    fit: Fit
    repair_cost: float
    overhaul_cost: float
    max_age: float
    system: Systems
    relative: np.ndarray | None = None
    leaves: float | None = 0.0
    rate: float = 0.0

    @property
    def grid(self) -> np.ndarray:
        return self.max_age * _GRID

    @property
    def _smooth(self) -> bool:
        """Whether M(T) is a formula. Otherwise it is simulated, and too dear to call in a search."""
        return self.fit._fitted.model.minimal_repair

    def _times(self, intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return times into each cycle, and weights that turn N at them into discounted failures: (nodes, T).

        By parts, ∫ exp(-r t) dN = exp(-r T) N(T) + r ∫ exp(-r t) N(t) dt. The last time is T.
        """
        if not self.rate:
            return intervals[None], np.ones((1, len(intervals)))
        # Squaring crowds the nodes near 0, where N may have an infinite slope.
        reach, nodes = np.minimum(intervals, _DISCOUNTED_AWAY / self.rate), _NODES[:, None]
        times = np.vstack([reach * nodes**2, intervals])
        weights = np.vstack([2 * self.rate * reach * nodes * _WEIGHTS[:, None], np.ones(len(intervals))])
        return times, weights * np.exp(-self.rate * times)

    def _failures(self, p: Params, intervals: np.ndarray) -> np.ndarray:
        """Return the discounted failures expected in a cycle of each length: (D, T)."""
        model = self.fit._fitted.model.as_today
        if isinstance(model, VirtualAgeModel) and self.leaves != 0:
            return self._simulated(model, p, intervals)
        assert self.leaves is not None
        times, weights = self._times(intervals)
        # An overhaul at age a + T leaves the age a again, once the cycles have settled.
        start = np.broadcast_to(intervals * self.leaves / (1 - self.leaves), times.shape)
        total = np.zeros(1)
        for some in np.array_split(np.arange(len(times)), len(times) if self._smooth else 1):
            failures = model.expected(p, start[some].ravel(), (start + times)[some].ravel(), self.system)
            failures = np.minimum(failures, 1e290).reshape(-1, len(some), len(intervals))
            total = total + np.einsum("dnt,nt->dt", failures, weights[some])
        return total

    def _simulated(self, model: VirtualAgeModel, p: Params, intervals: np.ndarray) -> np.ndarray:
        """As `_failures`, under imperfect repair: simulated for a few lengths, and interpolated in logs."""
        knots = _SIMULATED * max(self.max_age, intervals.max())
        leaves = p["q_pm"] if self.leaves is None else np.full(n_draws(p), self.leaves)
        cycles = zip(*(x.T for x in self._times(knots)), strict=True)
        found = np.array(
            [model.between_overhauls(p, times, leaves, self.system) @ weights for times, weights in cycles]
        )
        logs = np.log(np.nan_to_num(found, nan=np.inf).clip(1e-300, 1e290))
        return np.exp(interpolate.PchipInterpolator(np.log(knots), logs)(np.log(intervals))).T

    def _duration(self, intervals: np.ndarray) -> np.ndarray:
        """Return the discounted length of each cycle."""
        return intervals * special.exprel(-self.rate * intervals)

    def of_overhauls(self, intervals: np.ndarray) -> np.ndarray:
        """Return the overhauls' part of the cost rate: (T,)."""
        return self.overhaul_cost * np.exp(-self.rate * intervals) / self._duration(intervals)

    def __call__(self, p: Params, intervals: np.ndarray) -> np.ndarray:
        """Return the cost rate of each draw at each interval: (D, T)."""
        relative, modes = self.relative, own_modes(self.fit)
        if modes and relative is not None:
            p, relative = modes.weighted(p, relative), None
        price = self.repair_cost * (1 if relative is None else relative)
        with np.errstate(over="ignore"):
            repairs = price * self._failures(p, intervals) / self._duration(intervals)
            return np.minimum(repairs + self.of_overhauls(intervals), 1e300)  # so that sums stay finite

    def head_start(self, p: Params, intervals: np.ndarray) -> np.ndarray:
        """Return how much less the expected cost rate is over the first `max_age` of a new system: (T,).

        After k partial overhauls a system's age still falls short of a settled cycle's by the share
        u = leaves^k. A cycle's cost is taken to be a cubic in u. Over the n = max_age / T cycles, each
        discounted by d = exp(-r T) against the one before, the mean of each power of u is a geometric sum.
        """
        if self.leaves == 0:
            return np.zeros(len(intervals))
        leaves = p["q_pm"] if self.leaves is None else np.array([self.leaves])
        costs = []
        for shortfall in _SHORTFALLS:
            # Overhauls that left this share would settle at that age.
            left = leaves * (1 - shortfall) / (1 - leaves * shortfall + 1e-300)
            if self.leaves is None:
                costs.append(self(p | {"q_pm": left}, intervals))
            else:
                costs.append(replace(self, leaves=float(left[0]))(p, intervals))
        to_cubic = np.linalg.inv(np.vander(_SHORTFALLS, increasing=True))
        cubic = np.tensordot(to_cubic, costs, 1)  # (powers, D, T)
        # The log of d leaves^j, and the sum of its first n powers over n.
        powers = np.arange(len(cubic))[:, None, None]
        step = powers * np.log(np.maximum(leaves[:, None], 1e-300)) - self.rate * intervals
        sums = special.exprel(step * self.max_age / intervals) / special.exprel(step)
        return -(cubic[1:] * sums[1:] / sums[0]).sum(axis=0).mean(axis=0)

    def _pays(self, costs: np.ndarray) -> np.ndarray:
        """Return whether some age in each row is cheaper than the last."""
        return costs.min(axis=-1) < costs[..., -1] * (1 - (_ROUNDING if self._smooth else _NOISE))

    def best(self, costs: np.ndarray) -> float:
        """Return the age of least expected cost, from the draws' costs on the grid; inf if it is the last."""
        mean, grid = costs.mean(axis=0), self.grid
        i = int(mean.argmin())
        if not self._smooth:
            return float(grid[i]) if self._pays(mean) else math.inf
        found = optimize.minimize_scalar(
            lambda u: math.log(self(self.fit._fitted.params, np.exp([u])).mean()),
            bounds=np.log([grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]]),
            method="bounded",
            options={"xatol": 1e-9},
        )
        return math.exp(found.x) if self._pays(np.array([math.exp(found.fun), mean[-1]])) else math.inf

    def each_best(self, costs: np.ndarray) -> np.ndarray:
        """Return each draw's own optimum: the vertex of a parabola through its three cheapest grid points."""
        x = np.log(self.grid)
        i = np.clip(costs.argmin(axis=1), 1, len(x) - 2)
        y0, y1, y2 = (np.log(costs[np.arange(len(costs)), i + k]) for k in (-1, 0, 1))
        left, right = (y1 - y0) / (x[i] - x[i - 1]), (y2 - y1) / (x[i + 1] - x[i])
        with np.errstate(divide="ignore", invalid="ignore"):
            way = np.clip(np.nan_to_num(left / (left - right), nan=0.5), -1, 2)
        vertex = (x[i - 1] + x[i]) / 2 + way * (x[i + 1] - x[i - 1]) / 2
        return np.where(self._pays(costs), np.exp(np.clip(vertex, x[0], x[-1])), np.inf)

    def never(self, costs: np.ndarray) -> np.ndarray:
        """Return whether, under each draw, no overhaul pays at any age; up to `max_age` if M is simulated."""
        if self._smooth:
            costs = np.hstack([costs, self(self.fit._fitted.params, self.max_age * _BEYOND)])
        return ~self._pays(costs)
