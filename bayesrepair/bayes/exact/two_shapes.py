"""Posteriors with two free dimensions, drawn from a grid: Kijima's, renewal and simple shapes."""

from collections.abc import Callable

import numpy as np

from bayesrepair.bayes.exact.engine import NoQuadrature, draw
from bayesrepair.bayes.exact.one_shape import draw_one_shape
from bayesrepair.bayes.level import Level
from bayesrepair.bayes.prior_axis import PriorAxis
from bayesrepair.bayes.resolve import Priors, each, is_fixed
from bayesrepair.numerics.grid import Grid, locate
from bayesrepair.processes import folds as partition
from bayesrepair.processes.baselines.rate_shape import ShapeModel
from bayesrepair.processes.draws import Params, in_chunks
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.priors.distributions import Fixed, Prior, StudentT
from bayesrepair.processes.repair.kijima import KijimaModel
from bayesrepair.processes.repair.renewal import RenewalModel

_OUTER_POINTS, _INNER_POINTS = 257, 49


def draw_plane(
    likelihood: Callable[[Params], np.ndarray],
    priors: dict[str, Prior],
    size: int,
    rng: np.random.Generator,
    inner_points: int = _INNER_POINTS,
) -> Params:
    """Draw parameters of which at most two are free.

    The first free one may have several modes. The second is drawn given the first, and must have one.
    """
    free = [name for name, prior in priors.items() if not isinstance(prior, Fixed)]
    if len(free) > 2:
        raise NoQuadrature(f"it allows two free shape parameters, and this model has {len(free)}")
    axes = [PriorAxis(priors[name]) for name in free]
    reach = [np.array([axis.reach]) for axis in axes]
    held = {name: prior.value for name, prior in priors.items() if isinstance(prior, Fixed)}

    def point(count: int, *x: np.ndarray) -> Params:
        values = {name: axis.value(column) for name, axis, column in zip(free, axes, x, strict=True)}
        return {name: np.full(count, value) for name, value in held.items()} | values

    def density(*grids: np.ndarray) -> np.ndarray:
        x = [np.broadcast_to(grid, grids[-1].shape).ravel() for grid in grids]
        log_prior = sum(axis.log_prior(grid) for axis, grid in zip(axes, grids, strict=True))
        return likelihood(point(len(x[0]), *x)).reshape(grids[-1].shape) + log_prior

    def slices(first: np.ndarray, points: int) -> Grid:
        """Return the density along the second coordinate, with a row for each value of the first."""

        def along(second: np.ndarray) -> np.ndarray:
            return density(first[:, None], second)

        ends = np.repeat(reach[1], len(first))
        return Grid.over(along, *locate(along, -ends, ends, 13), points=points)

    if not free:
        return point(size)
    if len(free) == 1:
        grid = Grid.over(density, *locate(density, -reach[0], reach[0], 129))
        return point(size, grid.quantile(rng.random((1, size)))[0])
    low, high = locate(lambda x: slices(x[0], 13).log_integral[None], -reach[0], reach[0])
    # A flat likelihood leaves long tails on this axis. Trim them, to spend the grid on the modes.
    coarse = Grid.over(lambda x: slices(x[0], 13).log_integral[None], low, high, 65)
    low, high = coarse.quantile(np.array([[1e-7, 1 - 1e-7]]))[0]
    if isinstance(axes[1].prior, StudentT):  # its tails allow a second mode
        inner_points *= 4
    nodes = np.linspace(low, high, _OUTER_POINTS)
    inner = slices(nodes, inner_points)
    first = Grid(nodes[None], inner.log_integral[None].clip(-1e300)).quantile(rng.random((1, size)))[0]
    row, weight = np.divmod((first - low) / (nodes[1] - low), 1)
    # The same quantile of the rows on either side is interpolated, which follows a sloping ridge.
    row, share = np.minimum(row.astype(int), len(nodes) - 2), rng.random((size, 1))

    def second(part: Params) -> np.ndarray:
        rows = (part["row"], part["row"] + 1)
        return np.hstack([Grid(inner.x[i], inner.log_density[i]).quantile(part["share"]) for i in rows])

    below, above = in_chunks(second, {"row": row, "share": share}, 8 * inner_points).T
    return point(size, first, below + weight * (above - below))


def _with_level(model: ScaledModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    """Draw up to two shape parameters, of which the last may have several modes, and then the level."""
    d = model.arrays(partition.whole(model.fleet))

    def marginal(p: Params) -> np.ndarray:
        shape, log_total = model.totals(p, d)
        return shape + Level.of(model, priors, p, log_total).log_marginal()

    shapes = {item.name: each(priors[item.name])[0] for item in reversed(model.parameters)}
    p = draw_plane(lambda p: in_chunks(marginal, p, 500), shapes, size, rng)
    level = Level.of(model, priors, p, model.totals(p, d)[1])
    return p | level.spelled(level.draw(rng))


def _n_free(model: ScaledModel, priors: Priors) -> int:
    return sum(not is_fixed(priors[item.name]) for item in model.parameters)


@draw.register
def _kijima(model: KijimaModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    if is_fixed(priors["beta"]) and _n_free(model, priors) >= 2:
        raise NoQuadrature("q and q_pm may both have several modes")
    return _with_level(model, priors, size, rng)


@draw.register
def _rate_shape(model: ShapeModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    return (draw_one_shape if _n_free(model, priors) < 2 else _with_level)(model, priors, size, rng)


@draw.register
def _renewal(model: RenewalModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    d = model.arrays(partition.whole(model.fleet))
    single = {name: each(prior)[0] for name, prior in priors.items()}

    def likelihood(p: Params) -> np.ndarray:
        # At an absurd shape the gamma density is all rounding error, which can pass for a peak.
        sane = p[model.gaps.shape.name] < 1e9
        return np.where(sane, model.evaluate(d, model.complete(p))[:, 0], -np.inf)

    # With no failure, the scale's posterior is its wide prior cut off by a cliff, which needs a finer grid.
    return draw_plane(
        likelihood, single, size, rng, _INNER_POINTS if model.fleet.n_failures else 5 * _INNER_POINTS
    )
