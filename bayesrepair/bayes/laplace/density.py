"""A drifting level's posterior in coordinates without bounds, with the level integrated out.

A point x holds the trend's free parameters and then the sizes of the walk's waves. The two spreads, h, are
kept apart: given them the posterior is nearly normal, and with them it is a funnel.
"""

import math

import numpy as np

from bayesrepair.bayes.level import Level
from bayesrepair.bayes.prior_axis import Coordinates
from bayesrepair.bayes.resolve import Priors, level_prior
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, longest, rows
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Reference
from bayesrepair.processes.terms.drifting import SPREADS, Drift

_STEP = 1e-4
_ONE_SD = np.array([0.16, 0.5, 0.84])


class DriftDensity:
    """The posterior density of x and h, for a baseline with a drift and nothing else.

    Given the trend, the log-likelihood is a weighted sum of the logs of a few sums over the bins: the fleet's
    exposure, the mean of each count that spans several bins, and last the failures by the reference age.
    """

    def __init__(self, model: IntensityModel, priors: Priors) -> None:
        (drift,) = model.terms
        assert isinstance(drift, Drift)
        self.model, self.priors, self.drift = model, priors, drift
        self.d = model.arrays(partition.whole(model.fleet))
        self.trend = Coordinates(model, model.baseline.parameters, priors)
        self.spreads = Coordinates(model, SPREADS, priors)
        self.walk = drift.walk(from_new="n_expected" not in priors)
        self.count, self.size = model.fleet.n_failures, len(self.trend) + len(self.walk)
        long, (failures,) = self.d.long_counts, self.d.in_rows
        self._sums = [self.d.exposure, *([long.where] if long else []), self.d.scale]
        self._weights = np.r_[-self.count, long.count if long else [], 0.0]
        bins = np.concatenate([sums.rows[0] for sums in self._sums])
        self._waves = self.walk.waves[:, : bins.max() + 1]
        # Each part's place in a table with a row for each sum, and a column for each bin.
        before = np.cumsum([0, *(len(sums.sums) for sums in self._sums)])
        row = [first + sums.totals for first, sums in zip(before, self._sums, strict=False)]
        self._cell = np.concatenate(row) * self._waves.shape[1] + bins
        self._seen = self.walk.waves[:, failures.where] @ failures.count  # each wave, summed over failures
        # The values in memory for one point.
        self.width = max(longest(self.d), (len(self._weights) + self.size) * len(drift.bins))
        self._implied = self._implied_exposure()

    def _implied_exposure(self) -> tuple[float, float]:
        """Return the mean and the precision of log(n_expected / m_ref) that the level's prior implies."""
        name, prior = level_prior(self.model, self.priors)
        if name != "m_ref" or isinstance(prior, Reference):
            return 0.0, 0.0
        low, middle, high = np.log(np.maximum(prior_math.quantile(prior, _ONE_SD), 1e-300))
        return math.log(self.count + 0.5) - middle, 1 / (1 / (self.count + 0.5) + (high - low) ** 2 / 4)

    def variance(self, h: np.ndarray) -> np.ndarray:
        """Return the prior variance of each wave: (D, waves)."""
        return self.walk.variance(**self.spreads.params(h))

    def _log_prior(self, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        sizes = x[:, len(self.trend) :]
        return self.trend.log_prior(x) - (sizes**2 / variance + np.log(variance)).sum(axis=1) / 2

    def exact(self, x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density, up to a constant, and the log of the fleet's exposure: each (D,)."""

        def log_marginal(part: Params) -> np.ndarray:
            return Level.of(self.model, self.priors, part, part["log_total"]).log_marginal()

        p = self.trend.params(x) | {"log_factor": x[:, len(self.trend) :] @ self.walk.waves}
        shape, log_total = self.model.totals(p, self.d)
        finite = np.isfinite(shape + log_total)
        log_total = np.where(finite, log_total, 0)
        level = in_chunks(log_marginal, p | {"log_total": log_total}, 500)
        density = shape + level + self._log_prior(x, self.variance(h)) + self.spreads.log_prior(h)
        return np.where(finite & ~np.isnan(density), density, -np.inf), log_total

    def conditional(self, x: np.ndarray, variance: np.ndarray, order: int = 0) -> list[np.ndarray]:
        """Return the log density given the spreads, with a normal stand-in for a prior on `m_ref`.

        Up to `order`, its gradient (D, waves) and its Hessian (D, waves, waves) along the waves follow.
        """
        baseline, p = self.model.baseline, rows(self.trend.params(x))
        waves, sizes = self._waves, x[:, len(self.trend) :]
        shape = self.d.baseline_term(baseline, p, NUMPY)
        rise = np.concatenate([sums.parts(baseline, p, NUMPY) for sums in self._sums], axis=-1)
        table = np.zeros((len(x), len(self._weights), waves.shape[1]))  # (D, sums, bins)
        table.reshape(len(x), -1)[:, self._cell] = rise
        table *= np.exp(sizes @ waves)[:, None]
        totals, (centre, precision) = table.sum(axis=2), self._implied
        gap = np.log(totals[:, 0] / totals[:, -1]) - centre
        value = shape[..., 0] + sizes @ self._seen + np.log(totals) @ self._weights - precision * gap**2 / 2
        value += self._log_prior(x, variance)
        found = [np.where(np.isfinite(value), value, -np.inf)]
        if order:
            shares, weights = table / totals[..., None], np.tile(self._weights, (len(x), 1))
            weights[:, [0, -1]] += precision * gap[:, None] * [-1, 1]
            by_bin = np.einsum("dr,drb->db", weights, shares)
            found.append(self._seen + by_bin @ waves.T - sizes / variance)
        if order > 1:
            mean = shares @ waves.T
            apart = mean[:, 0] - mean[:, -1]
            hessian = (waves * by_bin[:, None]) @ waves.T - mean.mT @ (weights[..., None] * mean)
            hessian -= precision * apart[:, :, None] * apart[:, None]
            found.append(hessian - np.eye(len(waves)) / variance[:, None])
        return found

    def derivatives(self, x: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `conditional` with its gradient and Hessian. Those along the trend are differences."""
        n, unit = len(self.trend), _STEP * np.eye(self.size)
        gradient, hessian = np.empty(x.shape), np.empty((*x.shape, self.size))
        value, gradient[:, n:], hessian[:, n:, n:] = self.conditional(x, variance, 2)
        for i in range(n):
            (up, up_slope), (down, down_slope) = (
                self.conditional(x + s * unit[i], variance, 1) for s in (1, -1)
            )
            gradient[:, i], hessian[:, i, i] = (up - down) / (2 * _STEP), (up + down - 2 * value) / _STEP**2
            hessian[:, i, n:] = hessian[:, n:, i] = (up_slope - down_slope) / (2 * _STEP)
            for j in range(i):
                up, down = (self.conditional(x + s * (unit[i] + unit[j]), variance)[0] for s in (1, -1))
                both = (up + down - 2 * value) / _STEP**2
                hessian[:, i, j] = hessian[:, j, i] = (both - hessian[:, i, i] - hessian[:, j, j]) / 2
        return value, gradient, hessian
