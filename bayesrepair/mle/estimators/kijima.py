"""Maximum likelihood for Kijima's processes, whose likelihood can have several modes in q."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from bayesrepair.mle.estimate import Estimate, Likelihood, NoMaximum, maximum, require_failures
from bayesrepair.mle.estimators.hierarchical import no_spread, with_spreads
from bayesrepair.mle.estimators.intensity import pooled_maximum
from bayesrepair.mle.estimators.level import LevelLikelihood, onto_bounds, search
from bayesrepair.mle.space import Space
from bayesrepair.numerics.differences import evaluate
from bayesrepair.numerics.newton import maximise_batch
from bayesrepair.processes.draws import Params, n_draws, take
from bayesrepair.processes.repair.kijima import KijimaModel
from bayesrepair.processes.repair.with_levels import KijimaIntensityModel

_STARTS = 4
_SOME_SPREAD = 0.3  # the least at which a search starts, since the likelihood is flat at 0
_CLOSE = 0.025  # in log-likelihood; near enough to the best β to rank the modes
_RUNAWAY = 100  # a β this large is where a search along an unbounded ridge stalls
_MARGIN = 3.0  # a mode this far below the best on the grid can still prove higher between its points


def _grid(points: int) -> np.ndarray:
    """Return shares that crowd towards 0 and 1, where the virtual age changes fastest."""
    return np.r_[0, special.expit(np.sinh(np.linspace(-3, 3, points - 2) if points > 3 else [0])), 1]


def _modes(likelihood: Likelihood, space: Space, names: list[str], points: int) -> Params:
    """Return the highest few peaks along a grid of the shares, with the free parameters at their best."""
    mesh = np.meshgrid(*[_grid(points)] * len(names), indexing="ij")
    shares = {name: values.ravel() for name, values in zip(names, mesh, strict=True)}
    x = (
        np.repeat(space.coordinates(space.base), mesh[0].size, axis=0)
        if len(space)
        else np.empty((mesh[0].size, 0))
    )

    def objective(x: np.ndarray, which: np.ndarray) -> np.ndarray:
        return likelihood(space.params(x) | take(shares, which))

    if len(space):
        found = maximise_batch(objective, x, _CLOSE, max_step=1.0, max_iterations=30)
        gain = np.einsum("ni,nij,nj->n", found.step, found.precision, found.step) / 2  # of the step not taken
        x, loglik = found.x, found.value + gain.clip(0, _CLOSE)
    else:
        loglik = evaluate(likelihood, space.params(x) | shares)
    around = ndimage.maximum_filter(loglik.reshape(mesh[0].shape), 3, mode="nearest").ravel()
    modes = np.flatnonzero((loglik >= around) & (loglik >= loglik.max() - _MARGIN))
    return take(space.params(x) | shares, modes[np.argsort(-loglik[modes], kind="stable")[:_STARTS]])


def _free_shares(model: KijimaModel, fixed: Params) -> list[str]:
    return [name for name in ("q", "q_pm") if name in model.reported and name not in fixed]


def _finite(model: KijimaModel, found: Estimate, fixed: Params) -> Estimate:
    if "beta" not in fixed and found.params["beta"][0] > _RUNAWAY:
        raise NoMaximum(model.title, "some q puts every failure at almost one virtual age, so beta runs away")
    return found


@maximum.register
def _alike(model: KijimaModel, fixed: Params) -> Estimate:
    if not (names := _free_shares(model, fixed)):
        return search(model, fixed)
    require_failures(model.fleet)
    start = {item.name: np.zeros((1, *model.reported.shape_of(item))) for item in model.parameters}
    start |= {"beta": np.ones(1)} | fixed
    items = [model.reported[name] for name in start]
    likelihood = LevelLikelihood(model)
    # The ends and the middle first, from whose best β the fine grid needs only a step or two.
    for points in (3, 41 if len(names) == 1 else 15):
        space = Space.of(items, model, take(start, slice(1)), [*fixed, *names])
        start = _modes(likelihood, space, names, points)
    return _finite(model, search(model, fixed, start, likelihood), fixed)


@maximum.register
def _differing(model: KijimaIntensityModel, fixed: Params) -> Estimate:
    """The fleet taken as one has its peak at another q, so the search under pooling starts afresh."""
    if not model.pooling.vary:
        return _alike(model, fixed)
    names = _free_shares(model, fixed)
    first = pooled_maximum(model.pooling, fixed | {name: np.array([0.5]) for name in names})
    if not names:
        return first
    likelihood, items = first.likelihood or model.loglik, [model.reported[name] for name in first.params]
    spreads = [item.name for item in items if item.role == "spread" and item.name not in fixed]
    start = first.params | {name: np.maximum(first.params[name], _SOME_SPREAD) for name in spreads}
    space = Space.of(items, model, start, [*fixed, *names])
    modes = _modes(likelihood, space, names, 15 if len(names) == 1 else 7)
    peaks, refusals = [], []
    for i in range(n_draws(modes)):
        start = take(modes, slice(i, i + 1))
        start |= {name: start[name].clip(1e-3, 1 - 1e-3) for name in names}  # a bound is a stationary point
        tried = {name: (max(start[name][0], _SOME_SPREAD),) for name in spreads}
        try:
            peaks.append(with_spreads(model, likelihood, items, start, tried, fixed))
        except NoMaximum as error:
            refusals.append((likelihood(start)[0], error))
    found = max(peaks, key=lambda peak: likelihood(peak.params)[0], default=None)
    for loglik, refusal in refusals:
        if found is None or loglik > likelihood(found.params)[0]:
            raise refusal
    assert found is not None
    p, notes = onto_bounds(likelihood, found.params, Space.of(items, model, found.params, [*fixed]))
    notes += tuple(map(no_spread, found.held))
    return _finite(
        model, replace(found, params=p, notes=notes, latent=first.latent, corrected=first.corrected), fixed
    )
