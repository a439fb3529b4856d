"""Laplace's approximation at each node of a grid over the two spreads."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesrepair._common.errors import EstimationError
from bayesrepair.bayes.laplace.target import Target

_NODES = 11  # along each spread
_STARTS = np.array([0.5, 0.01, 0.99])  # quantiles of the trend's priors
_DEPTH = 10.0  # the grid reaches this far below the highest log density
_LEAST_BEND = 0.3  # of the prior's; counts over several bins can leave the log density short of concave
_CHUNK = 4_000_000  # values in one temporary array


@dataclass(frozen=True, eq=False)
class Nodes:
    """Normal approximations to the posterior of x, at G values of the spreads.

    Attributes
    ----------
    h : ndarray
        The centres of the cells: (G, free spreads). `step` has their widths.
    mode, root : ndarray
        The peak, (G, n), and a square root R of the covariance R R', (G, n, n).
    log_mass : ndarray
        The log posterior density of the spreads, up to a constant.
    whole : bool
        Whether the grid encloses that density.
    """

    h: np.ndarray
    step: np.ndarray
    mode: np.ndarray
    root: np.ndarray
    log_mass: np.ndarray
    whole: bool = True

    @property
    def central(self) -> int:
        """The node nearest to the spreads' posterior mean."""
        distance = (((self.h - special.softmax(self.log_mass) @ self.h) / self.step) ** 2).sum(axis=1)
        return int(np.where(np.isfinite(self.log_mass), distance, np.inf).argmin())


def _climb(target: Target, x: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the peaks, the roots of their covariances, and the logs of the integrals around them."""
    spread = [np.ptp(axis.quantile([0.16, 0.84])) / 2 for axis in target.trend.axes]
    scale = np.hstack([np.tile(spread, (len(x), 1)), np.sqrt(variance)])
    x, root, log_mass = x.copy(), np.zeros((*x.shape, target.size)), np.full(len(x), -np.inf)
    going = np.arange(len(x))
    for _ in range(100):
        value, gradient, hessian = target.derivatives(x[going], variance[going])
        sound = np.isfinite(hessian).all(axis=(1, 2))
        going, value, gradient, unit = going[sound], value[sound], gradient[sound], scale[going[sound]]
        bends, directions = np.linalg.eigh(-hessian[sound] * unit[:, :, None] * unit[:, None])
        bends = np.maximum(abs(bends), _LEAST_BEND)
        root[going] = unit[:, :, None] * directions / np.sqrt(bends[:, None])
        slopes = np.einsum("gij,gi->gj", root[going], gradient)
        move, gain = np.einsum("gij,gj->gi", root[going], slopes), (slopes**2).sum(axis=1) / 2
        log_mass[going] = value + np.minimum(gain, 1) + np.log(unit / np.sqrt(bends)).sum(axis=1)
        x[going[gain < 0.01]] += move[gain < 0.01]
        stuck = np.flatnonzero(gain >= 0.01)
        moved = np.zeros(len(going), dtype=bool)
        for stride in 3.0 ** -np.arange(15):
            if not len(stuck):
                break
            trial = x[going[stuck]] + stride * move[stuck]
            better = target.rough(trial, variance[going[stuck]])[0] > value[stuck]
            x[going[stuck[better]]], moved[stuck[better]] = trial[better], True
            stuck = stuck[~better]
        if not len(going := going[moved]):
            break
    return x, root, log_mass


def _at(target: Target, h: np.ndarray, step: np.ndarray, start: np.ndarray) -> Nodes:
    width = max(target.width, (len(target.d["rows"]) + target.size) * len(target.model.bins))
    size, variance = max(1, _CHUNK // width), target.variance(h)
    parts = [_climb(target, start[i : i + size], variance[i : i + size]) for i in range(0, len(h), size)]
    mode, root, log_mass = map(np.concatenate, zip(*parts, strict=True))
    log_mass += target.spreads.log_prior(h)
    if not np.isfinite(log_mass).any():
        raise EstimationError(
            "The priors and the data may rule each other out. Check the priors and their time unit."
        )
    return Nodes(h, step, mode, root, np.where(np.isnan(log_mass), -np.inf, log_mass))


def _first(target: Target) -> Nodes:
    """Return the best peak at the spreads' prior medians. A prior that is a mixture can make several."""
    starts = np.zeros((len(_STARTS), target.size))
    for column, axis in zip(starts.T, target.trend.axes, strict=False):
        column[:] = axis.quantile(_STARTS)
    h = np.tile([axis.quantile(0.5) for axis in target.spreads.axes], (len(starts), 1))
    found = _at(target, h, np.ones(h.shape[1]), starts)
    best = [found.log_mass.argmax()]
    return Nodes(h[best], found.step, found.mode[best], found.root[best], found.log_mass[best])


def approximate(target: Target) -> Nodes:
    """Fit a grid to the spreads' posterior, by moving its edges until they just enclose it."""
    axes = target.spreads.axes
    with np.errstate(all="ignore"):
        nodes = _first(target)
        low, high = (np.array([axis.quantile(share) for axis in axes]) for share in (1e-5, 1 - 1e-5))
        cells = np.array(list(itertools.product(range(_NODES), repeat=len(axes))))
        for _ in range(12 if axes else 0):
            step = (high - low) / _NODES
            h = low + (cells + 0.5) * step
            nearest = (((h[:, None] - nodes.h) / step) ** 2).sum(axis=2).argmin(axis=1)
            nodes = _at(target, h, step, nodes.mode[nearest])
            depth = nodes.log_mass.max() - nodes.log_mass
            inside, heavy = cells[depth < _DEPTH], cells[depth < _DEPTH - 3]
            below, above = heavy.min(axis=0) == 0, heavy.max(axis=0) == _NODES - 1
            first = np.where(below, -_NODES / 3, np.maximum(inside.min(axis=0) - 0.5, 0))
            last = np.where(above, 4 * _NODES / 3, np.minimum(inside.max(axis=0) + 1.5, _NODES))
            nodes = replace(nodes, whole=not (below | above).any())
            if nodes.whole and (last - first > 0.6 * _NODES).all():
                break
            low, high = low + first * step, low + last * step
    return nodes
