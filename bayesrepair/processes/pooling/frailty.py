"""One system's likelihood when it has a level and a shape of its own, and the integrals over them.

A system's level is the fleet's times a gamma variable with mean 1, which integrates out in closed form. Its
β is the fleet's times a factor, whose logarithm is normal and is integrated out by quadrature.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bayesrepair.processes.likelihood import ArrayTable
from bayesrepair.processes.model import Model
from bayesrepair.processes.ops import TINY, Ops

NODES = 15
SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(NODES)
SHARES = _WEIGHTS / _WEIGHTS.sum()
_X = SCORES[:, None, None]
_LOG_WEIGHTS = np.log(SHARES)[:, None, None] + _X**2 / 2


def has_segments(baseline: Model) -> bool:
    """Say whether the baseline's `beta` is a vector."""
    return bool(baseline.reported["beta"].dims)


def scaled_beta(baseline: Model, beta: Any, factor: Any) -> Any:
    """Multiply β, in every segment, by each system's factor."""
    return beta * (factor[..., None] if has_segments(baseline) else factor)


@dataclass(frozen=True, eq=False)
class Counts(ArrayTable):
    """Each system's number of failures, in the forms that `gamma_term` needs."""

    failures: Any
    ranks: Any  # 0, and then 0, 1, 2, ... up to the most failures of any system, less 1
    last_rank: Any  # `failures`, as positions in `ranks`

    @classmethod
    def of(cls, failures: np.ndarray) -> Self:
        """Make the table."""
        return cls(failures, np.r_[0.0, np.arange(failures.max())], failures.astype(int))


def gamma_term(counts: Counts, mean: Any, cv: Any, xp: Ops) -> Any:
    """Return log E[z^k exp(-z mean)] for each system's k failures, where z is gamma with mean 1.

    The ratio of gamma functions is summed term by term, which stays exact as `cv` goes to 0.
    """
    dispersion = cv**2 + TINY
    rising = xp.cumsum(xp.log1p(dispersion * counts.ranks), axis=-1)[..., counts.last_rank]
    return rising - (counts.failures + 1 / dispersion) * xp.log1p(dispersion * mean)


class Quadrature(NamedTuple):
    """A standard normal variable for each draw and system, given a likelihood."""

    log_integral: np.ndarray  # (D, S)
    nodes: np.ndarray  # (NODES, D, S)
    weights: np.ndarray

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation."""
        mean = (self.weights * self.nodes).sum(axis=0)
        return mean, np.sqrt((self.weights * (self.nodes - mean) ** 2).sum(axis=0))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Pick a node by its weight. That law shares its first 29 moments with the continuous one."""
        node = (self.weights.cumsum(axis=0)[:-1] < rng.random(self.log_integral.shape)).sum(axis=0)
        return np.take_along_axis(self.nodes, node[None], axis=0)[0]


def integrate(
    loglik: Callable[[np.ndarray, np.ndarray], np.ndarray], centre: np.ndarray, width: np.ndarray
) -> Quadrature:
    """Average a likelihood over a standard normal variable, by adaptive Gauss-Hermite quadrature.

    `loglik(draws, nodes)` is the log-likelihood under some of the draws. The nodes start from `centre` and
    `width` (D, S), and move until they match the integrand's mean and spread.
    """
    centre, width = centre.copy(), width.copy()
    result = Quadrature(np.empty(centre.shape), *np.empty((2, NODES, *centre.shape)))
    todo = np.arange(len(centre))
    for _ in range(30):
        nodes = centre[todo] + width[todo] * _X
        with np.errstate(all="ignore"):
            terms = loglik(todo, nodes) - nodes**2 / 2 + _LOG_WEIGHTS + np.log(width[todo])
            terms[np.isnan(terms)] = -np.inf
            top = np.maximum(terms.max(axis=0), -np.finfo(float).max)
            weights = np.exp(terms - top)
            total = weights.sum(axis=0)
            step = Quadrature(top + np.log(total), nodes, np.where(total > 0, weights / total, 1 / NODES))
        result.log_integral[todo], result.nodes[:, todo], result.weights[:, todo] = step
        mean, sd = step.moments
        shift, ratio = abs(mean - centre[todo]) / width[todo], sd / width[todo]
        # All the weight on an outer node means that the peak lies beyond it, not that it is narrow.
        centre[todo], width[todo] = mean, width[todo] * np.maximum(ratio, np.where(shift > 3, 1, 0.3))
        todo = todo[(((shift > 0.5) | (abs(np.log(ratio + TINY)) > 0.2)) & (total > 0)).any(axis=1)]
        if not len(todo):
            break
    return result


def gaussian_site(mean: np.ndarray, sd: np.ndarray, spread: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the precision, and precision × centre, of a normal likelihood for the log factor.

    It is the one that would give a standard normal variable, times `spread`, this mean and deviation.
    """
    return np.maximum(sd**-2 - 1, 0) / spread**2, mean / np.minimum(sd, 1) ** 2 / spread


def draw_gamma(mean: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw gamma variables by their mean and their squared coefficient of variation."""
    size = 1 / np.maximum(np.broadcast_to(dispersion, mean.shape), TINY)
    return np.maximum(mean * (rng.gamma(size) / size), 1e-300)
