"""The posterior of a level and at most one free shape parameter, such as the power law's."""

import math
from collections.abc import Callable

import numpy as np

from bayesrepair._common.errors import listing
from bayesrepair.bayes.exact.engine import NoQuadrature, draw
from bayesrepair.bayes.exact.level import Level
from bayesrepair.bayes.prior_axis import PriorAxis
from bayesrepair.bayes.resolve import Priors, draw_priors, is_fixed, spelling_of
from bayesrepair.numerics.chebyshev import interpolate
from bayesrepair.numerics.grid import Grid, locate
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, longest
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.priors.distributions import Prior

_CHEAP = 8  # up to this many rows of data, evaluating the likelihood is quicker than interpolating it


@draw.register
def draw_one_shape(model: ScaledModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    """Draw the shape from its marginal posterior, and then the level given the shape."""
    free = [item for item in model.parameters if not is_fixed(priors[item.name])]
    if len(free) > 1 or (free and free[0].dims):
        raise NoQuadrature(
            f"it allows one free shape parameter, and this model has {listing(item.name for item in free)}"
        )
    name = spelling_of(model, priors)
    assert name is not None
    level_prior, shape_prior = priors[name], priors[free[0].name if free else name]
    assert isinstance(level_prior, Prior) and isinstance(shape_prior, Prior)
    held = {item.name: priors[item.name] for item in model.parameters if item not in free}
    fixed = draw_priors(model, held, 1, rng)
    axis = PriorAxis(shape_prior)
    d = model.arrays(partition.whole(model.fleet))

    def point(x: np.ndarray) -> Params:
        repeated = {key: np.repeat(value, len(x), axis=0) for key, value in fixed.items()}
        return repeated | {item.name: axis.value(x) for item in free}

    def totals(x: np.ndarray) -> np.ndarray:
        return np.array(model.totals(point(x) | {"_": x}, d))

    def level(x: np.ndarray, log_total: np.ndarray) -> Level:
        line = model.spelling_line(name, point(x), log_total, math.log(model.ref_age), NUMPY)
        return Level(name, level_prior, model.fleet.n_failures, log_total, *line)

    def density(grid: np.ndarray) -> np.ndarray:
        x = grid[0]
        shape, log_total = evaluate(x)
        return (shape + level(x, log_total).log_marginal() + axis.log_prior(x))[None]

    evaluate: Callable[[np.ndarray], np.ndarray] = totals
    if free:
        low, high = locate(density, np.array([-axis.reach]), np.array([axis.reach]))
        if longest(d) > _CHEAP:
            evaluate = interpolate(totals, low[0], high[0])
        x = Grid.over(density, low, high).quantile(rng.random((1, size)))[0]
        log_total = evaluate(x)[1]
    else:
        x, log_total = np.zeros(size), np.repeat(totals(np.zeros(1))[1], size)
    given = level(x, log_total)
    value = given.draw(rng)
    log_m = given.a + given.b * np.log(value)
    with np.errstate(over="ignore"):
        return point(x) | {"m_ref": np.exp(log_m), "n_expected": np.exp(log_m + log_total)} | {name: value}
