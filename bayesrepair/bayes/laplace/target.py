"""A drifting level's posterior in coordinates without bounds, with the level integrated out.

A point x holds the trend's free parameters and then the sizes of the walk's waves. The two spreads, h, are
kept apart: given them the posterior is nearly normal, and with them it is a funnel.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrepair.bayes.exact.level import Level
from bayesrepair.bayes.resolve import Priors, each, spelling_of
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, rows
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.parameter import Parameter, Range
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, Prior, Reference
from bayesrepair.processes.terms.drifting import SPREADS, DriftingModel

_STEP = 1e-4
_ONE_SD = np.array([0.16, 0.5, 0.84])


@dataclass(frozen=True)
class Axis:
    """One element of a parameter that is not fixed."""

    name: str
    index: int
    prior: Prior

    @property
    def range(self) -> Range:
        return Range(*prior_math.support(self.prior))

    def quantile(self, share: Any) -> np.ndarray:
        """Return the prior's quantiles, as coordinates."""
        with np.errstate(divide="ignore"):
            return np.clip(self.range.free(prior_math.quantile(self.prior, share)), -1e3, 1e3)

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        """Return the prior's log density of the coordinate, up to a constant."""
        value = self.range.bounded(x)
        slope = sum(np.log(abs(value - end)) for end in self.range if math.isfinite(end))
        return prior_math.log_density(self.prior, value) + slope


class Block:
    """Some parameters, with a coordinate for each element that is not fixed."""

    def __init__(self, model: DriftingModel, items: Iterable[Parameter], priors: Priors) -> None:
        self.base: Params = {}
        self.axes: list[Axis] = []
        for item in items:
            self.base[item.name] = values = np.zeros((1, *model.shape_of(item)))
            for j in range(values.size):
                prior = each(priors[item.name])[j % len(each(priors[item.name]))]
                if isinstance(prior, Fixed):
                    values.flat[j] = prior.value
                else:
                    self.axes.append(Axis(item.name, j, prior))

    def __len__(self) -> int:
        return len(self.axes)

    def params(self, x: np.ndarray) -> Params:
        """Turn coordinates (D, axes or more) into D draws."""
        p = {name: np.repeat(value, len(x), axis=0) for name, value in self.base.items()}
        for axis, column in zip(self.axes, x.T, strict=False):
            p[axis.name].reshape(len(x), -1)[:, axis.index] = axis.range.bounded(column)
        return p

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        """Return the log density of coordinates (D, axes or more)."""
        parts = (axis.log_prior(column) for axis, column in zip(self.axes, x.T, strict=False))
        return sum(parts, np.zeros(len(x)))


class Target:
    """The posterior of x and h."""

    def __init__(self, model: DriftingModel, priors: Priors) -> None:
        self.model, self.d = model, model.arrays(partition.whole(model.fleet))
        self.trend, self.spreads = Block(model, model.inner.parameters, priors), Block(model, SPREADS, priors)
        self.level_name = str(spelling_of(model, priors))
        self.level_prior = each(priors[self.level_name])[0]
        self.walk = model.walk(from_new=self.level_name == "m_ref")
        self.count, self.size = model.fleet.n_failures, len(self.trend) + len(self.walk)
        self.width = max(*map(len, self.d.values()), len(model.bins))
        self._waves = self.walk.waves[:, : self.d["bin"].max() + 1]
        self._seen = self.walk.waves[:, self.d["seen_bin"]] @ self.d["seen"]
        # The log-likelihood holds the log of each row of pieces, times these.
        self._weights = np.r_[-self.count, self.d["count"], 0.0]
        self._belief = self._level_belief()

    def _level_belief(self) -> tuple[float, float]:
        """Return the mean and the precision of log(n_expected / m_ref) that the level's prior implies."""
        if self.level_name != "m_ref" or isinstance(self.level_prior, Reference):
            return 0.0, 0.0
        low, middle, high = np.log(np.maximum(prior_math.quantile(self.level_prior, _ONE_SD), 1e-300))
        return math.log(self.count + 0.5) - middle, 1 / (1 / (self.count + 0.5) + (high - low) ** 2 / 4)

    def variance(self, h: np.ndarray) -> np.ndarray:
        """Return the prior variance of each wave: (D, waves)."""
        return self.walk.variance(**self.spreads.params(h))

    def _log_prior(self, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        sizes = x[:, len(self.trend) :]
        return self.trend.log_prior(x) - (sizes**2 / variance + np.log(variance)).sum(axis=1) / 2

    def level(self, log_total: np.ndarray) -> Level:
        """Return the level's posterior, given the log of the fleet's exposure."""
        a = 0.0 if self.level_name == "m_ref" else -log_total
        return Level(self.level_name, self.level_prior, self.count, log_total, a, 1.0)

    def exact(self, x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density, up to a constant, and the log of the fleet's exposure: each (D,)."""
        p = self.trend.params(x) | {"log_factor": x[:, len(self.trend) :] @ self.walk.waves}
        shape, log_total = self.model.totals(p, self.d)
        finite = np.isfinite(shape + log_total)
        log_total = np.where(finite, log_total, 0)
        level = in_chunks(lambda part: self.level(part["g"]).log_marginal(), {"g": log_total}, 500)
        density = shape + level + self._log_prior(x, self.variance(h)) + self.spreads.log_prior(h)
        return np.where(finite & ~np.isnan(density), density, -np.inf), log_total

    def rough(self, x: np.ndarray, variance: np.ndarray, order: int = 0) -> list[np.ndarray]:
        """Return the log density given the spreads, with a normal stand-in for a prior on `m_ref`.

        Up to `order`, its first and second derivatives along the waves follow.
        """
        d, waves, sizes = self.d, self._waves, x[:, len(self.trend) :]
        shape, rise = self.model.trend_terms(d, rows(self.trend.params(x)), NUMPY)
        cells = np.empty(len(d["rows"]) * waves.shape[1])
        table = NUMPY.group_sum(np.atleast_2d(rise), d["row"] * waves.shape[1] + d["bin"], cells)
        table = table.reshape(len(table), len(d["rows"]), -1) * np.exp(sizes @ waves)[:, None]
        totals, (centre, precision) = table.sum(axis=2), self._belief
        gap = np.log(totals[:, 0] / totals[:, -1]) - centre
        value = shape[..., 0] + sizes @ self._seen + np.log(totals) @ self._weights - precision * gap**2 / 2
        value += self._log_prior(x, variance)
        found = [np.where(np.isfinite(value), value, -np.inf)]
        if order:
            shares, weights = table / totals[..., None], np.tile(self._weights, (len(x), 1))
            weights[:, [0, -1]] += precision * gap[:, None] * [-1, 1]
            pull = np.einsum("dr,drb->db", weights, shares)
            found.append(self._seen + pull @ waves.T - sizes / variance)
        if order > 1:
            mean = shares @ waves.T
            apart = mean[:, 0] - mean[:, -1]
            bend = (waves * pull[:, None]) @ waves.T - mean.mT @ (weights[..., None] * mean)
            bend -= precision * apart[:, :, None] * apart[:, None]
            found.append(bend - np.eye(len(waves)) / variance[:, None])
        return found

    def derivatives(self, x: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `rough` with its gradient and Hessian. Those along the trend's axes are differences."""
        n, unit = len(self.trend), _STEP * np.eye(self.size)
        gradient, hessian = np.empty(x.shape), np.empty((*x.shape, self.size))
        value, gradient[:, n:], hessian[:, n:, n:] = self.rough(x, variance, 2)
        for i in range(n):
            (up, up_slope), (down, down_slope) = (self.rough(x + s * unit[i], variance, 1) for s in (1, -1))
            gradient[:, i], hessian[:, i, i] = (up - down) / (2 * _STEP), (up + down - 2 * value) / _STEP**2
            hessian[:, i, n:] = hessian[:, n:, i] = (up_slope - down_slope) / (2 * _STEP)
            for j in range(i):
                up, down = (self.rough(x + s * (unit[i] + unit[j]), variance)[0] for s in (1, -1))
                both = (up + down - 2 * value) / _STEP**2
                hessian[:, i, j] = hessian[:, j, i] = (both - hessian[:, i, i] - hessian[:, j, j]) / 2
        return value, gradient, hessian
