"""The power law's maximum-likelihood estimates and intervals, for many fleets at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from bayesrepair.studies.fleet_study.batch import FleetBatch, log_rate

# Of log β, over the range that `mle.fit` searches.
_GRID = np.r_[-14, -10, -7, np.arange(-5, 5, 0.5), np.arange(5, 12), 14, 17, 21, 27]
_STEP = 1e-3  # of finite differences in log β
_Curve = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from log β and fleets' positions to a value each


def _profile(batch: Any) -> _Curve:
    return lambda x, row: batch.take(row).profile(np.exp(x)[:, None])[:, 0]


def _refined_maximum(curve: _Curve, grid: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the place and value of each row's maximum, near the best of its `values` (R, points)."""
    row = np.arange(len(grid))
    best = np.clip(values.argmax(axis=1), 1, grid.shape[1] - 2)
    bracket = [grid[row, best + shift] for shift in (-1, 0, 1)]
    found = elementwise.find_minimum(
        lambda x, i: -curve(x, i), bracket, args=(row,), tolerances={"xatol": 1e-6, "frtol": 1e-14}
    )
    return found.x, np.fmax(-found.f_x, values.max(axis=1))


def _level_root(gap: np.ndarray, sign: float) -> np.ndarray:
    """Return the y of this sign with exp(y) - 1 - y = gap: how far the log level can move from its best."""
    # Newton's method closes in from outside, because the curve is convex.
    y = np.log1p(gap + np.sqrt(2 * gap)) if sign > 0 else -gap - np.sqrt(2 * gap)
    for _ in range(5):
        y = y - np.where(gap > 0, (np.expm1(y) - y - gap) / np.expm1(y), 0)
    return y


@dataclass(frozen=True)
class BatchEstimate:
    """Estimates for the fleets that have one. Limits at normal quantiles z are (len(z), fleets)."""

    batch: Any  # a FleetBatch, or for β's limits alone anything with its `n`, `take` and `profile`
    exists: np.ndarray  # which fleets of the whole batch these are
    x: np.ndarray  # log β
    loglik: np.ndarray  # at the maximum, up to a constant

    @classmethod
    def of(cls, batch: Any) -> Self:
        """Maximise each likelihood. One that is as high at β = 0 or infinity as anywhere has no maximum."""
        grid = np.tile(_GRID, (len(batch.n), 1))
        values = batch.profile(np.exp(grid))
        x, loglik = _refined_maximum(_profile(batch), grid, values)
        ends = values[:, [0, -1]].max(axis=1)
        exists = (loglik > ends + 1e-9 + 1e-13 * abs(ends)) & np.isfinite(x)
        return cls(batch.take(exists), exists, x[exists], loglik[exists])

    @property
    def beta(self) -> np.ndarray:
        """The estimates of β."""
        return np.exp(self.x)

    def log_level(self, beta: np.ndarray) -> np.ndarray:
        """Return the best log `m_ref` at these β (fleets, points)."""
        return np.log(self.batch.n)[:, None] - self.batch.windows.log_total(beta)

    @cached_property
    def _near(self) -> np.ndarray:
        return np.exp(self.x[:, None] + [-_STEP, 0, _STEP])

    @cached_property
    def _error(self) -> np.ndarray:
        """The standard error of log β, from the observed information."""
        return _STEP / np.sqrt(self.batch.profile(self._near) @ np.array([-1, 2, -1]))

    def wald_beta(self, z: np.ndarray) -> np.ndarray:
        """Return limits of β from the normal approximation to its logarithm."""
        return np.exp(self.x + z[:, None] * self._error)

    def propagated(self, function: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return a function of β at the estimate, and the standard error that it owes to β."""
        below, centre, above = function(self._near).T
        return centre, (above - below) / (2 * _STEP) * self._error

    def wald_intensity(self, age: float, z: np.ndarray) -> np.ndarray:
        """Return limits of the failure rate, by the delta method on its logarithm."""
        centre, from_beta = self.propagated(lambda beta: self.log_level(beta) + log_rate(beta, age))
        # The log of the expected count has variance 1 / n, and is uncorrelated with β.
        return np.exp(centre + z[:, None] * np.hypot(from_beta, self.batch.n**-0.5))

    def profile_beta(self, z: np.ndarray) -> np.ndarray:
        """Return the β at which the root of the deviance is each z; 0 or infinity if it never is."""
        profile, row = _profile(self.batch), np.arange(len(self.x))

        def limit(quantile: float) -> np.ndarray:
            def excess(x: np.ndarray, i: np.ndarray) -> np.ndarray:
                return np.sqrt(2 * np.maximum(self.loglik[i] - profile(x, i), 0)) - abs(quantile)

            end = np.full(len(row), _GRID[-1 if quantile > 0 else 0])
            near = np.clip(self.x + 2 * quantile * self._error, _GRID[0], _GRID[-1])
            bracket = np.sort([self.x, np.where(excess(near, row) > 0, near, end)], axis=0)
            found = elementwise.find_root(excess, tuple(bracket), args=(row,), tolerances={"xatol": 1e-7})
            return np.exp(np.where(excess(end, row) > 0, found.x, quantile * np.inf))

        return np.array([limit(quantile) if quantile else self.beta for quantile in z])

    def extremes(self, furthest: Callable[..., np.ndarray], z: float, betas: np.ndarray) -> np.ndarray:
        """Return a quantity's least and greatest value in the likelihood region, which spans `betas`.

        `furthest(batch, beta, gap, sign)` is how far it can go at each β, for a loss `gap` of log-likelihood.
        """
        low, high = np.clip(np.log(betas), _GRID[0], _GRID[-1])
        # The region's edge is steepest at its ends, so the points crowd there.
        grid = low[:, None] + (high - low)[:, None] * (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
        row = np.arange(len(low))

        def edge(x: np.ndarray, i: np.ndarray, sign: float) -> np.ndarray:
            part, beta = self.batch.take(i), np.exp(x)
            gap = np.maximum(z**2 / 2 - self.loglik[i, None] + part.profile(beta), 0)
            return sign * furthest(part, beta, gap, sign)

        def extreme(sign: float) -> np.ndarray:
            values = edge(grid, row, sign)
            return sign * _refined_maximum(lambda x, i: edge(x[:, None], i, sign)[:, 0], grid, values)[1]

        return np.array([extreme(-1), extreme(1)])

    def profile_intensity(self, age: float, z: float, betas: np.ndarray) -> np.ndarray:
        """Return the profile limits of the failure rate, given those of β."""

        def furthest(part: FleetBatch, beta: np.ndarray, gap: np.ndarray, sign: float) -> np.ndarray:
            n = part.n[:, None]
            return np.log(n) - part.windows.log_total(beta) + log_rate(beta, age) + _level_root(gap / n, sign)

        return np.exp(self.extremes(furthest, z, betas))

    def exact_beta(self, q: np.ndarray) -> np.ndarray:
        """Return quantiles from the pivot β Σ ln(T/t) ~ Gamma(n), for exact ages watched from new."""
        batch = self.batch
        total = batch.counts @ np.log(batch.windows.end) - batch.log_ages
        return special.gammaincinv(batch.n, q[:, None]) / total
