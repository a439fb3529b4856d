"""Laplace's approximation at each node of a grid over the two spreads."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrepair._common.errors import EstimationError
from bayesrepair.bayes.laplace.density import DriftDensity
from bayesrepair.bayes.laplace.guide import Guide
from bayesrepair.numerics import newton
from bayesrepair.numerics.grid import locate_box

_NODES = 11  # along each spread
_STARTS = (0.5, 0.01, 0.99)  # quantiles of the trend's priors
_DEPTH = 7.0  # the grid's outer nodes lie at least this far below the highest log density
_LEAST_CURVATURE = 0.3  # of the prior's; counts over several bins can leave the log density short of concave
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
    """

    h: np.ndarray
    step: np.ndarray
    mode: np.ndarray
    root: np.ndarray
    log_mass: np.ndarray

    def guide(self, density: DriftDensity, node: int) -> Guide:
        """Return the approximation at one node, in the form that follows the spreads."""
        return Guide.of(self.mode[node], self.root[node], density.variance(self.h[[node]])[0])

    @property
    def whole(self) -> bool:
        """Whether the grid encloses the spreads' posterior."""
        inside = self.h[self.log_mass >= self.log_mass.max() - _DEPTH]
        return bool(((inside > self.h.min(axis=0)) & (inside < self.h.max(axis=0))).all())

    @property
    def central(self) -> int:
        """The node nearest to the spreads' posterior mean."""
        distance = (((self.h - special.softmax(self.log_mass) @ self.h) / self.step) ** 2).sum(axis=1)
        return int(np.where(np.isfinite(self.log_mass), distance, np.inf).argmin())


def _peaks(density: DriftDensity, x: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the peaks, the roots of their covariances, and the logs of the integrals around them."""
    spread = np.ptp(density.trend.quantile(0.16, 0.84), axis=0) / 2
    scale = np.hstack([np.tile(spread, (len(x), 1)), np.sqrt(variance)])  # the priors' standard deviations

    def derivatives(z: np.ndarray, node: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        unit = scale[node]
        value, gradient, hessian = density.derivatives(z * unit, variance[node])
        return value, gradient * unit, hessian * unit[:, :, None] * unit[:, None]

    found = newton.maximise_batch(
        lambda z, node: density.conditional(z * scale[node], variance[node])[0],
        x / scale,
        0.01,
        derivatives=derivatives,
        min_curvature=_LEAST_CURVATURE,
        max_step=np.inf,
        max_iterations=100,
        lengths=3.0 ** -np.arange(15)[:, None],
    )
    mode = (found.x + found.step * found.converged[:, None]) * scale
    return mode, scale[:, :, None] * found.root, found.log_integral + np.log(scale).sum(axis=1)


def _at(density: DriftDensity, h: np.ndarray, step: np.ndarray, start: np.ndarray) -> Nodes:
    size, variance = max(1, _CHUNK // density.width), density.variance(h)
    parts = [_peaks(density, start[i : i + size], variance[i : i + size]) for i in range(0, len(h), size)]
    mode, root, log_mass = map(np.concatenate, zip(*parts, strict=True))
    log_mass += density.spreads.log_prior(h)
    if not np.isfinite(log_mass).any():
        raise EstimationError(
            "The priors and the data may rule each other out. Check the priors and their time unit."
        )
    return Nodes(h, step, mode, root, np.where(np.isnan(log_mass), -np.inf, log_mass))


def _first(density: DriftDensity) -> Nodes:
    """Return the best peak at the spreads' prior medians. A prior that is a mixture can make several."""
    starts = np.hstack([density.trend.quantile(*_STARTS), np.zeros((len(_STARTS), len(density.walk)))])
    h = density.spreads.quantile(0.5).repeat(len(starts), axis=0)
    found = _at(density, h, np.ones(h.shape[1]), starts)
    best = [found.log_mass.argmax()]
    return Nodes(h[best], found.step, found.mode[best], found.root[best], found.log_mass[best])


@np.errstate(all="ignore")
def approximate(density: DriftDensity) -> Nodes:
    """Return the approximations on a grid that just encloses the spreads' posterior."""
    nodes = _first(density)

    def log_mass(ticks: np.ndarray) -> np.ndarray:
        """Move to a new grid. Each node's search starts from the nearest peak of the last one."""
        nonlocal nodes
        h, step = np.array(list(itertools.product(*ticks))), ticks[:, 1] - ticks[:, 0]
        nearest = (((h[:, None] - nodes.h) / step) ** 2).sum(axis=2).argmin(axis=1)
        nodes = _at(density, h, step, nodes.mode[nearest])
        return nodes.log_mass.reshape([_NODES] * len(ticks))

    if len(density.spreads):
        low, high = density.spreads.quantile(5e-5, 1 - 5e-5)
        locate_box(log_mass, low, high, _NODES, depth=_DEPTH, filled=0.55, limits=(-np.inf, np.inf))
    return nodes
