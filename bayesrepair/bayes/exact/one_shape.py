"""The posterior of a level and at most one free shape parameter, such as the power law's."""

from collections.abc import Callable

import numpy as np

from bayesrepair.bayes.exact.engine import NoQuadrature, draw
from bayesrepair.bayes.level import Level
from bayesrepair.bayes.prior_axis import PriorAxis
from bayesrepair.bayes.resolve import Priors, draw_priors, each, is_fixed
from bayesrepair.numerics.chebyshev import interpolate
from bayesrepair.numerics.grid import Grid, locate
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, longest, take
from bayesrepair.processes.level import ScaledModel

_CHEAP = 8  # up to this many rows of data, evaluating the likelihood is quicker than interpolating it


def _draw_shape(
    model: ScaledModel, priors: Priors, name: str, fixed: Params, size: int, rng: np.random.Generator
) -> tuple[Params, np.ndarray]:
    """Draw the free parameter `name`, beside one draw of the `fixed` ones. Return log g at each draw too."""
    axis, d = PriorAxis(each(priors[name])[0]), model.arrays(partition.whole(model.fleet))

    def point(x: np.ndarray) -> Params:
        return take(fixed, np.zeros(len(x), dtype=int)) | {name: axis.value(x)}

    def exact_totals(x: np.ndarray) -> np.ndarray:
        return np.array(model.totals(point(x), d))

    def density(grid: np.ndarray) -> np.ndarray:
        x = grid[0]
        shape, log_total = totals(x)
        return (shape + Level.of(model, priors, point(x), log_total).log_marginal() + axis.log_prior(x))[None]

    totals: Callable[[np.ndarray], np.ndarray] = exact_totals
    low, high = locate(density, np.array([-axis.reach]), np.array([axis.reach]))
    if longest(d) > _CHEAP:
        totals = interpolate(exact_totals, low[0], high[0])
    x = Grid.over(density, low, high).quantile(rng.random((1, size)))[0]
    return point(x), totals(x)[1]


@draw.register
def draw_one_shape(model: ScaledModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    """Draw the shape from its marginal posterior, and then the level given the shape."""
    free = [item for item in model.parameters if not is_fixed(priors[item.name])]
    if too_many := [item for item in free if item.dims] or free[1:]:
        extra = too_many[-1]
        raise NoQuadrature(
            f"it estimates the level and one number for the rate's shape, but cannot also estimate "
            f"`{extra.name}` ({extra.meaning})"
        )
    held = {item.name: priors[item.name] for item in model.parameters if item not in free}
    fixed = draw_priors(model, held, 1, rng)
    if free:
        p, log_total = _draw_shape(model, priors, free[0].name, fixed, size, rng)
    else:
        # A constant rate has no parameter at all, so a level of 1 is there to make one draw.
        log_total = model.totals(fixed | {"m_ref": np.ones(1)})[1].repeat(size)
        p = take(fixed, np.zeros(size, dtype=int))
    level = Level.of(model, priors, p, log_total)
    return p | level.spelled(level.draw(rng))
