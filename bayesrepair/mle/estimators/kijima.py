"""Maximum likelihood for Kijima's processes, whose likelihood can have several modes in q."""

import numpy as np
from scipy import ndimage, special

from bayesrepair._common.errors import EstimationError
from bayesrepair.mle.estimate import Estimate, maximum, require_failures
from bayesrepair.mle.estimators.level import LevelLikelihood, search
from bayesrepair.numerics import newton
from bayesrepair.processes.draws import Params
from bayesrepair.processes.repair.kijima import KijimaModel

_CLIMBS = 4
_CLOSE = 0.025  # in log-likelihood; near enough to the best β to rank the modes
_RUNAWAY = 100  # a β this large is where a climb up an unbounded ridge stalls
_WORTH_A_CLIMB = 3.0  # a mode this far below the best on the grid can still prove higher between its points


def _grid(points: int) -> np.ndarray:
    """Return shares that crowd towards 0 and 1, where the virtual age changes fastest."""
    return np.r_[0, special.expit(np.sinh(np.linspace(-3, 3, points - 2))), 1]


def _ridge(likelihood: LevelLikelihood, shares: Params, fixed: Params) -> tuple[np.ndarray, np.ndarray]:
    """Return the best log β at each value of the shares, and the log-likelihood there."""
    size = len(next(iter(shares.values())))
    p = {name: np.repeat(value, size) for name, value in fixed.items()} | shares
    if "beta" in fixed:
        return np.log(p["beta"]), newton.heights(likelihood, p)
    x, step = np.zeros(size), 1e-3
    for _ in range(30):
        below, here, above = (
            newton.heights(likelihood, p | {"beta": np.exp(x + h)}) for h in (-step, 0, step)
        )
        with np.errstate(all="ignore"):
            slope = (above - below) / (2 * step)
            move = np.nan_to_num(slope / abs((above + below - 2 * here) / step**2))
            gain = np.nan_to_num(slope * move / 2)
        if gain.max() < _CLOSE:
            break
        x += move.clip(-1, 1)
    return x, here + gain.clip(0, _CLOSE)


@maximum.register
def _(model: KijimaModel, fixed: Params) -> Estimate:
    names = [item.name for item in model.parameters[1:] if item.name not in fixed]
    if not names:
        return search(model, fixed)
    require_failures(model.fleet)
    mesh = np.meshgrid(*[_grid(41 if len(names) == 1 else 15)] * len(names), indexing="ij")
    shares = {name: values.ravel() for name, values in zip(names, mesh, strict=True)}
    log_beta, height = _ridge(LevelLikelihood(model), shares, fixed)
    around = ndimage.maximum_filter(height.reshape(mesh[0].shape), 3, mode="nearest").ravel()
    modes = np.flatnonzero((height >= around) & (height >= height.max() - _WORTH_A_CLIMB))
    modes = modes[np.argsort(-height[modes], kind="stable")[:_CLIMBS]]
    starts = {name: values[modes] for name, values in shares.items()} | {"beta": np.exp(log_beta[modes])}
    found = search(model, fixed, starts)
    if "beta" not in fixed and found.params["beta"][0] > _RUNAWAY:
        raise EstimationError(
            f"The {model.title} process has no maximum-likelihood estimate for these data: some q puts "
            "every failure at almost one virtual age, so beta runs away. Hold it with fixed=, choose a "
            "simpler process, or use bayesrepair.fit() with a prior."
        )
    return found
