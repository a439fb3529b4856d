"""Maximum likelihood for Kijima's processes, whose likelihood can have several modes in q."""

import numpy as np
from scipy import ndimage, special

from bayesrepair.mle.estimate import Estimate, NoMaximum, maximum, require_failures
from bayesrepair.mle.estimators.level import LevelLikelihood, search
from bayesrepair.numerics.differences import evaluate
from bayesrepair.numerics.newton import maximise_batch
from bayesrepair.processes.draws import Params, take
from bayesrepair.processes.repair.kijima import KijimaModel

_STARTS = 4
_CLOSE = 0.025  # in log-likelihood; near enough to the best β to rank the modes
_RUNAWAY = 100  # a β this large is where a search along an unbounded ridge stalls
_MARGIN = 3.0  # a mode this far below the best on the grid can still prove higher between its points


def _grid(points: int) -> np.ndarray:
    """Return shares that crowd towards 0 and 1, where the virtual age changes fastest."""
    return np.r_[0, special.expit(np.sinh(np.linspace(-3, 3, points - 2))), 1]


def _profile(likelihood: LevelLikelihood, shares: Params, fixed: Params) -> tuple[np.ndarray, np.ndarray]:
    """Return the best log β at each value of the shares, and the log-likelihood there."""
    size = len(next(iter(shares.values())))
    p = {name: np.repeat(value, size) for name, value in fixed.items()} | shares
    if "beta" in fixed:
        return np.log(p["beta"]), evaluate(likelihood, p)

    def objective(log_beta: np.ndarray, which: np.ndarray) -> np.ndarray:
        return likelihood(take(p, which) | {"beta": np.exp(log_beta[:, 0])})

    found = maximise_batch(objective, np.zeros((size, 1)), _CLOSE, max_step=1.0, max_iterations=30)
    gain = found.precision[:, 0, 0] * found.step[:, 0] ** 2 / 2  # of the step not taken
    return found.x[:, 0], found.value + gain.clip(0, _CLOSE)


@maximum.register
def _(model: KijimaModel, fixed: Params) -> Estimate:
    names = [item.name for item in model.parameters[1:] if item.name not in fixed]
    if not names:
        return search(model, fixed)
    require_failures(model.fleet)
    mesh = np.meshgrid(*[_grid(41 if len(names) == 1 else 15)] * len(names), indexing="ij")
    shares = {name: values.ravel() for name, values in zip(names, mesh, strict=True)}
    log_beta, loglik = _profile(LevelLikelihood(model), shares, fixed)
    around = ndimage.maximum_filter(loglik.reshape(mesh[0].shape), 3, mode="nearest").ravel()
    modes = np.flatnonzero((loglik >= around) & (loglik >= loglik.max() - _MARGIN))
    modes = modes[np.argsort(-loglik[modes], kind="stable")[:_STARTS]]
    starts = {name: values[modes] for name, values in shares.items()} | {"beta": np.exp(log_beta[modes])}
    found = search(model, fixed, starts)
    if "beta" not in fixed and found.params["beta"][0] > _RUNAWAY:
        raise NoMaximum(model.title, "some q puts every failure at almost one virtual age, so beta runs away")
    return found
