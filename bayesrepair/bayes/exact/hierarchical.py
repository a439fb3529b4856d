"""The posterior of a fleet whose levels vary: a grid over the shape and `level_cv`, then the level."""

import math

import numpy as np
from scipy import special
from scipy.interpolate import RectBivariateSpline

from bayesrepair.bayes.exact.engine import NoQuadrature, draw
from bayesrepair.bayes.exact.one_shape import draw_one_shape
from bayesrepair.bayes.level import LevelGrid
from bayesrepair.bayes.resolve import Priors, draw_priors, each, is_fixed, level_prior
from bayesrepair.numerics.grid import locate_box
from bayesrepair.processes.draws import Params, in_chunks, longest, rows
from bayesrepair.processes.intensity import IntensityModel, term_of
from bayesrepair.processes.ops import NUMPY, TINY
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.partial import PartialPooling
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, Reference
from bayesrepair.processes.terms.drifting import Drift

MOST_SYSTEMS = 100  # beyond this NUTS is quicker
_REACH = 7.5  # the grid's axes are normal scores of the priors, which have digits left up to here
_NEGLIGIBLE = 18.0  # this far below its peak, the log density holds no mass
_LEVEL_POINTS = 129


def _axes(model: IntensityModel, priors: Priors) -> list[str]:
    """Return the two parameters on the grid, or refuse. The first is "" if no shape is free."""
    free = [item for item in model.parameters if item.role != "spread" and not is_fixed(priors[item.name])]
    if "beta" in model.pooling.vary or len(free) > 1 or (free and free[0].dims):
        raise NoQuadrature("under pooling it allows one shape parameter, shared by all, and no covariates")
    if model.fleet.n_systems > MOST_SYSTEMS:
        raise NoQuadrature(f"it pools at most {MOST_SYSTEMS} systems")
    if Reference() in priors.values():
        raise NoQuadrature("under pooling it needs proper priors")
    return [free[0].name if free else "", "level_cv"]


def _draw_pooled(pooling: PartialPooling, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    """Draw the shape and `level_cv` from their marginal posterior, then the level, then each system's."""
    model, fleet = pooling.model, pooling.fleet
    pooling.require_systems()
    axes, d = _axes(model, priors), pooling.table()
    name, prior = level_prior(model, priors)
    width = max(_LEVEL_POINTS * fleet.n_systems, longest(d))
    held = {key: value for key, value in priors.items() if key not in (*axes, name)}

    def point(*scores: np.ndarray) -> Params:
        p = draw_priors(model, held, scores[0].size, rng)
        for key, score in zip(axes, scores, strict=True):
            if key:
                p[key] = prior_math.quantile(each(priors[key])[0], special.ndtr(score.ravel()))
        return p

    def given(p: Params) -> np.ndarray:
        """Return, for each shape and spread, the log of the level's integral and a draw of the level."""
        shape, exposure = model.shape_and_exposure(d.arrays, rows(p), NUMPY)
        exposure = np.broadcast_to(exposure, (len(p["level_cv"]), fleet.n_systems))
        log_total, cv = np.log(exposure.sum(axis=1, keepdims=True)), p["level_cv"][:, None]
        a, b = model.spelling_line(name, rows(p), log_total, math.log(model.ref_age), NUMPY)
        rest = (shape + frailty.gamma_term(d.counts, 0.0, cv, NUMPY)).sum(axis=1)
        dispersion = cv**2 + TINY
        slope, power = (dispersion * exposure)[:, None], (d.counts.failures + 1 / dispersion)[..., None]

        def loglik(x: np.ndarray) -> np.ndarray:
            """Return the part of the log-likelihood that depends on the log of the level, x: (D, points)."""
            log_m = a + b * x
            terms = np.exp(log_m)[..., None] * slope  # (D, points, systems): nearly all the work
            return fleet.n_failures * log_m - (np.log1p(terms, out=terms) @ power)[..., 0]

        ones = np.ones((len(cv), 1))
        if isinstance(prior, Fixed):
            return np.hstack([rest[:, None] + loglik(math.log(prior.value) * ones), prior.value * ones])
        # Look within a factor of e^60 of the level that gives the observed count.
        centre = (math.log(fleet.n_failures + 0.5) - log_total - a) / b
        grid = LevelGrid(prior, loglik, centre + [-60, 60] / np.abs(b), (17, _LEVEL_POINTS))
        return np.column_stack([rest + grid.log_integral, grid.quantile(rng.random(ones.shape))])

    def evaluate(p: Params) -> np.ndarray:
        with np.errstate(all="ignore"):
            return in_chunks(given, p, width)

    def log_density(ticks: np.ndarray) -> np.ndarray:
        x, y = np.meshgrid(*ticks, indexing="ij")
        values = evaluate(point(x, y))[:, 0].reshape(x.shape) - (x**2 + y**2) / 2
        return np.where(np.isfinite(values), values, -1e300)

    box = np.column_stack(locate_box(log_density, np.full(2, -_REACH), np.full(2, _REACH), depth=_NEGLIGIBLE))
    ticks = np.linspace(box[:, 0], box[:, 1], 33, axis=1)
    values = log_density(ticks)
    values -= values.max()
    if any(values.max(axis=1 - i)[abs(ticks[i]) >= _REACH].max(initial=-np.inf) > -8 for i in range(2)):
        raise NoQuadrature("the data lie too far out in a prior's tail")
    # A spline fills in a finer grid, whose cells are then drawn by their mass.
    spline = RectBivariateSpline(*ticks, np.maximum(values, -4 * _NEGLIGIBLE))
    fine = np.linspace(box[:, 0], box[:, 1], 401, axis=1)
    middles, cell = (fine[:, 1:] + fine[:, :-1]) / 2, np.diff(box)[:, 0] / 400
    mass = np.exp(spline(*middles))
    picks = np.unravel_index(rng.choice(mass.size, size, p=mass.ravel() / mass.sum()), mass.shape)
    p = point(*(fine[i, picks[i]] + cell[i] * rng.random(size) for i in range(2)))
    return model.with_systems(p | {name: evaluate(p)[:, 1]}, rng)


@draw.register
def _(model: IntensityModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    if term_of(model, Drift):
        quick = "" if model.systems_differ or len(model.terms) > 1 else ' (its quick engine is "laplace")'
        raise NoQuadrature(f"a drifting level has a value in every bin of age{quick}")
    if type(model.pooling) is PartialPooling:
        return _draw_pooled(model.pooling, priors, size, rng)
    if isinstance(model.pooling, PartialPooling):
        raise NoQuadrature("under pooling it allows neither groups nor retirement")
    if model.pooling.vary:
        raise NoQuadrature("every system has parameters of its own")
    return draw_one_shape(model, priors, size, rng)
