"""The long-run cost a unit of time of overhauling at a fixed age, and where it is least."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayesrepair.decisions.mode_split import own_modes
from bayesrepair.fits.fit import Fit, fitted
from bayesrepair.processes.draws import Params, Systems

# Shares of the greatest age searched. A nearly free overhaul puts the optimum among the first.
_GRID = np.r_[np.geomspace(1e-8, 1e-2, 100, endpoint=False), np.geomspace(1e-2, 1, 400)]
_BEYOND = np.geomspace(1.25, 1e9, 60)
_ROUNDING = 1e-10
_NOISE = 5e-3  # a simulated cost curve may dip by this share through chance alone


@dataclass(frozen=True, eq=False)
class CostRate:
    """(repair_cost M(T) + overhaul_cost) / T, for an overhaul at age T that leaves the system as new."""

    fit: Fit
    repair_cost: float
    overhaul_cost: float
    max_age: float
    system: Systems
    relative: np.ndarray | None = None  # each draw's cost of a repair over `repair_cost`; see `RepairPrice`

    @property
    def grid(self) -> np.ndarray:
        return self.max_age * _GRID

    @property
    def _smooth(self) -> bool:
        """Whether M(T) is a formula. Otherwise it is simulated, and too dear to call in a search."""
        return fitted(self.fit).model.closed_form

    def __call__(self, p: Params, ages: np.ndarray) -> np.ndarray:
        """Return the cost rate of each draw at each age: (D, T)."""
        relative, modes = self.relative, own_modes(self.fit)
        if modes and relative is not None:
            p, relative = modes.weighted(p, relative), None
        failures = fitted(self.fit).model.as_today.expected(p, np.zeros(len(ages)), ages, self.system)
        with np.errstate(over="ignore"):
            # The cap keeps sums over draws finite.
            price = self.repair_cost * (1 if relative is None else relative)
            return np.minimum((price * np.minimum(failures, 1e300) + self.overhaul_cost) / ages, 1e300)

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
            lambda u: math.log(self(fitted(self.fit).params, np.exp([u])).mean()),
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
            costs = np.hstack([costs, self(fitted(self.fit).params, self.max_age * _BEYOND)])
        return ~self._pays(costs)
