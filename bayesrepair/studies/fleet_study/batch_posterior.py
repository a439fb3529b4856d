"""The power law's posterior for many fleets at once: β on a grid, and given β a gamma level."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from bayesrepair.bayes.level import Level
from bayesrepair.bayes.prior_axis import PriorAxis
from bayesrepair.bayes.resolve import Priors, each, is_fixed, spelling_of
from bayesrepair.numerics.grid import Grid, locate
from bayesrepair.processes.baselines.power_law import PowerLawModel
from bayesrepair.processes.model import Model
from bayesrepair.processes.priors.distributions import Gamma, Reference
from bayesrepair.studies.fleet_study.batch import FleetBatch, SharedWindows, log_rate

_POINTS = 257
_NODES = (33, 513)  # the fewest and most components of a mixture
_TAIL = 1e-6  # the mass that a mixture leaves out on each side
_SUMMED = 256  # counts up to this are quicker to sum term by term than to search for

# From β (R, points) to the log of a quantity at m_ref = 1.
Factor = Callable[[np.ndarray], np.ndarray]


def applies(model: Model, priors: Priors, from_new: bool) -> bool:
    """Say whether the level integrates out, nothing is fixed, and β's posterior is sure to be proper."""
    name = spelling_of(model, priors)
    if name not in ("n_expected", "m_ref", "lam") or not isinstance(priors[name], Gamma | Reference):
        return False
    return not any(map(is_fixed, priors.values())) and (from_new or priors.get("beta") != Reference())


def has_posterior(failures: np.ndarray, priors: Priors) -> np.ndarray:
    """Say for each fleet whether its posterior is proper. A reference prior needs a failure."""
    return (failures > 0) | (Reference() not in priors.values())


def level_given(model: Any, priors: Priors, n: Any, beta: np.ndarray, log_exposure: np.ndarray) -> Level:
    """Return the level's posterior given `n` failures, where exp(`log_exposure`) are expected at `m_ref` = 1.

    The three arrays broadcast together: the closed forms hold for many counts as for one.
    """
    return replace(Level.of(model, priors, {"beta": beta}, log_exposure), n=n)


def _solve(
    cdf: Callable[[np.ndarray, np.ndarray], np.ndarray], q: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return the x at which `cdf(x, row)` is q, for each row. On the probit scale it is nearly straight."""

    def excess(x: np.ndarray, row: np.ndarray) -> np.ndarray:
        return special.ndtri(np.clip(cdf(x, row), 1e-300, 1 - 1e-16)) - special.ndtri(q[row])

    found = elementwise.find_root(excess, (low, high), args=(np.arange(len(q)),), tolerances={"fatol": 1e-5})
    return found.x


@dataclass(frozen=True)
class Mixture:
    """For each fleet, a weighted sum of gamma distributions that differ only in scale."""

    weight: np.ndarray  # (R, nodes)
    shape: np.ndarray  # (R, 1)
    log_scale: np.ndarray  # (R, nodes)

    def _bracket(self, q: float) -> tuple[np.ndarray, np.ndarray]:
        own = self.log_scale + np.log(special.gammaincinv(self.shape, q))
        return own.min(axis=1) - 0.01, own.max(axis=1) + 0.01

    def quantile(self, q: float) -> np.ndarray:
        """Return a quantile for each fleet."""

        def cdf(x: np.ndarray, row: np.ndarray) -> np.ndarray:
            each = special.gammainc(self.shape[row], np.exp(x[:, None] - self.log_scale[row]))
            return (self.weight[row] * each).sum(axis=1)

        return np.exp(_solve(cdf, np.full(len(self.weight), q), *self._bracket(q)))

    def count_quantiles(self, q: np.ndarray) -> np.ndarray:
        """Return quantiles of a Poisson count with this mean (mixed negative binomials): (len(q), R)."""
        answer, rows = np.zeros((len(q), len(self.weight))), np.arange(len(self.weight))
        # Each component's probability of the count k follows from that of k - 1. A quantile is the number of
        # counts at which the running `total` is still short of q, and `rows` are the fleets that need more.
        ratio, shape = special.expit(self.log_scale), self.shape
        term = self.weight * np.exp(shape * special.log_expit(-self.log_scale))
        total = np.zeros(len(rows))
        for k in range(_SUMMED):
            total += term.sum(axis=1)
            answer[:, rows] += total < q[:, None]
            term *= ratio * ((shape + k) / (k + 1))
            if k % 8 == 7:
                going = total < q.max()
                rows, total, term, ratio, shape = (x[going] for x in (rows, total, term, ratio, shape))
                if not len(rows):
                    return answer
        which, fleet = np.nonzero(answer == _SUMMED)  # these quantiles are larger, and are searched for

        def cdf(x: np.ndarray, row: np.ndarray) -> np.ndarray:
            """Return P(count ≤ exp(x) - 1), which the incomplete beta function makes smooth."""
            i = fleet[row]
            each = special.betainc(self.shape[i], np.exp(x)[:, None], special.expit(-self.log_scale[i]))
            return (self.weight[i] * each).sum(axis=1)

        low = np.full(len(fleet), math.log(_SUMMED - 1))
        high = np.clip(self._bracket(q.max())[1][fleet], low, 200) + 1
        answer[which, fleet] = np.nan_to_num(np.ceil(np.expm1(_solve(cdf, q[which], low, high))), nan=np.inf)
        return answer


@dataclass(frozen=True)
class BatchPosterior:
    """Posteriors of fleets under one pair of priors. Each answer has the fleets on its last axis."""

    batch: FleetBatch
    model: PowerLawModel
    priors: Priors

    def _level(self, beta: np.ndarray) -> Level:
        return level_given(
            self.model, self.priors, self.batch.n[:, None], beta, self.batch.windows.log_total(beta)
        )

    @cached_property
    def _axis(self) -> PriorAxis:
        return PriorAxis(each(self.priors["beta"])[0])

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        beta = self._axis.value(x)
        return self._axis.log_prior(x) + self.batch.shape_term(beta) + self._level(beta).log_marginal()

    @cached_property
    def _grid(self) -> Grid:
        reach = np.full(len(self.batch.n), self._axis.reach)
        # Near an upper bound, a density on this axis falls slowly, so the range is wider.
        points = 4 * _POINTS if self._axis.range.upper < math.inf else _POINTS
        return Grid.over(self._log_density, *locate(self._log_density, -reach, reach), points)

    def beta(self, q: np.ndarray) -> np.ndarray:
        """Return quantiles of β."""
        return self._axis.value(self._grid.quantile(np.tile(q, (len(self.batch.n), 1)))).T

    @cached_property
    def _range(self) -> np.ndarray:
        return self._grid.quantile(np.tile([_TAIL, 1 - _TAIL], (len(self.batch.n), 1))).T

    def nodes(self, count: int) -> tuple[np.ndarray, Mixture]:
        """Return evenly spread values of β, and the posterior of `m_ref` as a mixture over them."""
        grid = Grid.over(self._log_density, self._range[0], self._range[1], count)
        weight, beta = special.softmax(grid.log_density, axis=1), self._axis.value(grid.x)
        level = self._level(beta)
        conjugate = level.conjugate()
        assert conjugate is not None
        return beta, Mixture(weight, np.asarray(conjugate[0], dtype=float), level.a - conjugate[1])

    def _mixture(self, factor: Factor) -> Mixture:
        """Return the posterior of `m_ref` times a factor, with neighbouring components that overlap."""
        count = _NODES[0]
        while True:
            beta, level = self.nodes(count)
            mixture = Mixture(level.weight, level.shape, level.log_scale + factor(beta))
            # The step between neighbours, in standard deviations of one. Gaps would make the sum a staircase.
            steps = abs(np.diff(mixture.log_scale)) * np.sqrt(level.shape)
            if count >= _NODES[1] or (steps * level.weight[:, 1:]).sum(axis=1).max() < 1.25:
                return mixture
            count = 2 * count - 1

    def intensity(self, age: float, q: np.ndarray) -> np.ndarray:
        """Return quantiles of the failure rate at an age, both in units of the reference age."""
        mixture = self._mixture(lambda beta: log_rate(beta, age))
        return np.array([mixture.quantile(share) for share in q])

    def forecast(self, future: SharedWindows, q: np.ndarray) -> np.ndarray:
        """Return quantiles of the number of failures in these spans."""
        return self._mixture(future.log_total).count_quantiles(q)
