"""The posterior of `ByMode`, whose count, shares and shapes are independent."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from bayesrepair.bayes.exact.engine import NoQuadrature, draw
from bayesrepair.bayes.exact.two_shapes import draw_plane
from bayesrepair.bayes.level import Level
from bayesrepair.bayes.resolve import Priors, each, is_fixed
from bayesrepair.numerics.grid import locate_box
from bayesrepair.processes.draws import Params
from bayesrepair.processes.modes.by_mode import ByModeModel
from bayesrepair.processes.modes.mode_shares import LOG_BETAS
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Prior

Likelihood = Callable[[Params], np.ndarray]

MANY = 12  # modes; with more, the shapes' likelihood is dear to work out, and too smooth to need it often
_TABLE = 25  # points along each side
_WIDEST_SPREAD = 8.0


def _tabulated(likelihood: Likelihood, beta: Prior, spread: Prior) -> Likelihood:
    """Replace the likelihood of log β and its spread by a spline, over the box that holds the posterior."""
    with np.errstate(divide="ignore"):
        log_support = np.log(beta._support)
    limits = np.array(
        [np.clip(log_support, *LOG_BETAS[[0, -1]]), np.clip(spread._support, 0, _WIDEST_SPREAD)]
    )

    def table(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        across, down = np.meshgrid(np.exp(x), y, indexing="ij")
        return likelihood({"beta": across.ravel(), "beta_spread": down.ravel()}).reshape(across.shape)

    def log_posterior(ticks: np.ndarray) -> np.ndarray:
        # A prior's density may be infinite on the very edge of its support.
        x, y = np.clip(ticks, limits[:, :1] + 1e-9, limits[:, 1:] - 1e-9)
        log_prior = (prior_math.log_density(beta, np.exp(x)) + x)[:, None] + prior_math.log_density(spread, y)
        return table(x, y) + log_prior

    box = np.column_stack(locate_box(log_posterior, *limits.T))  # (log β or spread, low or high)
    x, y = np.linspace(box[:, 0], box[:, 1], _TABLE).T
    spline = interpolate.RectBivariateSpline(x, y, table(x, y), kx=5, ky=5)

    def tabulated(p: Params) -> np.ndarray:
        at = np.array([np.log(p["beta"]), p["beta_spread"]])
        inside = np.clip(at, box[:, :1], box[:, 1:])
        # The steep slope outside leads a search to the box.
        return spline.ev(*inside) - 1e3 * (abs(at - inside) / np.diff(box)).sum(axis=0)

    return tabulated


@draw.register
def _(model: ByModeModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    if model.whole_systems:
        raise NoQuadrature("the systems' own levels tie each mode's share to its β")
    single = {name: each(prior)[0] for name, prior in priors.items()}
    p = {"n_expected": Level.of_count(single["n_expected"], model.fleet.n_failures, size).draw(rng)}
    p |= draw_plane(model.share_loglik, {"mode_cv": single["mode_cv"]}, size, rng)
    if model.shaped:
        shape = {name: single[name] for name in ("beta_spread", "beta")}
        likelihood: Likelihood = model.shape_loglik
        if len(model.modes) > MANY and not any(map(is_fixed, shape.values())):
            likelihood = _tabulated(likelihood, shape["beta"], shape["beta_spread"])
        p |= draw_plane(likelihood, shape, size, rng)
    return model.with_systems(p, rng)
