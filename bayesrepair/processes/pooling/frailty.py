"""One system's likelihood when it has a level and a shape of its own, and the integrals over them.

A system's level is the fleet's times a gamma variable with mean 1, which integrates out in closed form. Its
β is the fleet's times a factor, whose logarithm is normal and is integrated out by quadrature.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesrepair.processes import folds as partition
from bayesrepair.processes.baselines.power_law import PowerLawModel
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.poisson import PoissonModel
from bayesrepair.processes.tabulated import TINY

NODES = 15
SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(NODES)
SHARES = _WEIGHTS / _WEIGHTS.sum()
_X = SCORES[:, None, None]
_LOG_WEIGHTS = np.log(SHARES)[:, None, None] + _X**2 / 2


def own_shape_arrays(shape: PoissonModel) -> dict[str, np.ndarray]:
    """Return the data for `own_shape_terms`."""
    folds = partition.by_system(shape.fleet)
    counted = folds.windows.counted & (folds.windows.failures > 0)
    d = PoissonModel.arrays(shape, folds)
    d |= {"age_fold": folds.failure, "window_fold": folds.window, "count_fold": folds.window[counted]}
    if not counted.any():  # which spares the compiler a third of its work
        d = {name: array for name, array in d.items() if name == "counts" or not name.startswith("count")}
    if not isinstance(shape, PowerLawModel):
        return d | {"weight": np.ones(len(d["age"]))}
    # The log rate is linear in log age, so a system's failures count as that many at their geometric mean.
    system, row, count = np.unique(folds.failure, return_inverse=True, return_counts=True)
    age = np.exp(np.bincount(row, np.log(d["age"]), len(system)) / count)
    return d | {"age": age, "age_fold": system, "weight": count.astype(float)}


def has_segments(shape: PoissonModel) -> bool:
    """Say whether the shape's `beta` is a vector."""
    return bool(shape.reported["beta"].dims)


def scaled_beta(shape: PoissonModel, beta: Any, factor: Any) -> Any:
    """Multiply β, in every segment, by each system's factor."""
    return beta * (factor[..., None] if has_segments(shape) else factor)


def own_shape_terms(
    shape: PoissonModel, d: dict[str, Any], p: dict[str, Any], beta: Any, xp: Ops
) -> tuple[Any, Any]:
    """Return each system's shape term and exposure under its own `beta`: (..., systems[, segments])."""

    def local(fold: str) -> dict[str, Any]:
        return p | {"beta": beta[..., d[fold], :] if has_segments(shape) else beta[..., d[fold]]}

    def total(values: Any, fold: str) -> Any:
        return xp.group_sum(values, d[fold], d["counts"])

    terms = d["constant"] + total(d["weight"] * shape.log_rate(d["age"], local("age_fold"), xp), "age_fold")
    if "count" in d:
        rise = shape.increment(d["count_start"], d["count_end"], local("count_fold"), xp)
        terms = terms + total(d["count"] * xp.log(rise), "count_fold")
    return terms, total(shape.increment(d["start"], d["end"], local("window_fold"), xp), "window_fold")


def count_arrays(counts: np.ndarray) -> dict[str, np.ndarray]:
    """Return the data for `gamma_term`."""
    return {"ranks": np.r_[0.0, np.arange(counts.max())], "last_rank": counts.astype(int)}


def gamma_term(d: dict[str, Any], mean: Any, cv: Any, xp: Ops) -> Any:
    """Return log E[z^k exp(-z mean)] for each system's k failures, where z is gamma with mean 1.

    The ratio of gamma functions is summed term by term, which stays exact as `cv` goes to 0.
    """
    dispersion = cv**2 + TINY
    rising = xp.cumsum(xp.log1p(dispersion * d["ranks"]), axis=-1)[..., d["last_rank"]]
    return rising - (d["counts"] + 1 / dispersion) * xp.log1p(dispersion * mean)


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
