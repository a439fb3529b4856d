"""Maximum likelihood for Kijima's processes, whose likelihood can have several modes in q."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from bayesrepair.mle.estimate import Estimate, Likelihood, NoMaximum, maximum, require_failures
from bayesrepair.mle.estimators.hierarchical import SpreadSearch, no_spread
from bayesrepair.mle.estimators.intensity import pooled_maximum
from bayesrepair.mle.estimators.level import LevelLikelihood, onto_bounds, search
from bayesrepair.mle.space import Space
from bayesrepair.numerics.newton import maximise, maximise_batch
from bayesrepair.processes.draws import Params, n_draws, take
from bayesrepair.processes.repair.kijima import KijimaModel
from bayesrepair.processes.repair.with_levels import KijimaIntensityModel

_STARTS = 4
_SOME_SPREAD = 0.3  # the least at which a search starts, since the likelihood is flat at 0
_CLOSE = 0.025  # in log-likelihood; near enough to the best β to rank the modes
_RUNAWAY = 100  # a β this large is where a search along an unbounded ridge stalls
_MARGIN = 3.0  # a mode this far below the best on the grid can still prove higher between its points
_KEPT = 10  # the search at a point of the grid ends once it cannot be among so many of the highest
_FROM_NOISE = 7.0  # at β = 1 the search over q gains this much deviance in about 1 fleet of 25


def _grid(points: int) -> np.ndarray:
    """Return shares that crowd towards 0 and 1, where the virtual age changes fastest."""
    return np.r_[0, special.expit(np.sinh(np.linspace(-3, 3, points - 2) if points > 3 else [0])), 1]


def _modes(likelihood: Likelihood, space: Space, names: list[str], points: int) -> Params:
    """Return the highest few peaks along a grid of the shares, with the free parameters at their best."""
    mesh = np.meshgrid(*[_grid(points)] * len(names), indexing="ij")
    shares = {name: values.ravel() for name, values in zip(names, mesh, strict=True)}
    x = np.repeat(space.coordinates(space.base), mesh[0].size, axis=0)

    def objective(x: np.ndarray, which: np.ndarray) -> np.ndarray:
        return likelihood(space.params(x) | take(shares, which))

    found = maximise_batch(objective, x, _CLOSE, max_step=1.0, max_iterations=30, keep=_KEPT)
    gain = np.einsum("ni,nij,nj->n", found.step, found.precision, found.step) / 2  # of the step not taken
    loglik = found.value + gain.clip(0, _CLOSE)
    highest_near = ndimage.maximum_filter(loglik.reshape(mesh[0].shape), 3, mode="nearest").ravel()
    modes = np.flatnonzero((loglik >= highest_near) & (loglik >= loglik.max() - _MARGIN))
    return take(space.params(found.x) | shares, modes[np.argsort(-loglik[modes], kind="stable")[:_STARTS]])


def _free_shares(model: KijimaModel, fixed: Params) -> list[str]:
    return [name for name in ("q", "q_pm") if name in model.reported and name not in fixed]


def _judged(model: KijimaModel, found: Estimate, fixed: Params) -> Estimate:
    """Refuse a β that ran away, and add a caution to one that the search over q may have found in noise.

    At β = 1 the rate ignores the virtual age, so every q fits alike. The deviance against β = 1 is then the
    largest of many χ² variables, one for each q, and not a single one (Davies's problem).
    """
    if "beta" in fixed:
        return found
    if found.params["beta"][0] > _RUNAWAY:
        raise NoMaximum(model.title, "some q puts every failure at almost one virtual age, so beta runs away")
    steady = found.params | {"beta": np.ones(1)}
    held = [*fixed, *found.held, "beta", "q", "q_pm"]
    space = Space.of([model.reported[name] for name in steady], model, steady, held)
    peak = maximise(space.function(found.likelihood), space.coordinates(steady)[0], _CLOSE)
    if 2 * (found.loglik - peak.value) > _FROM_NOISE:
        return found
    note = (
        "These data do not clearly rule out β = 1, where all repairs fit alike and the search for their "
        "effect finds trends in noise. So the trend and the limits of β are too sure: at β = 1, 90% limits "
        "hold only about 70% of the time. bayesrepair.fit() averages over that effect instead."
    )
    return replace(found, notes=(*found.notes, note))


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
    return _judged(model, search(model, fixed, start, likelihood), fixed)


@maximum.register
def _differing(model: KijimaIntensityModel, fixed: Params) -> Estimate:
    """The fleet taken as one has its peak at another q, so the search under pooling starts afresh."""
    if not model.pooling.vary:
        return _alike(model, fixed)
    names = _free_shares(model, fixed)
    first = pooled_maximum(model.pooling, fixed | {name: np.array([0.5]) for name in names})
    if not names:
        return first
    likelihood, items = first.likelihood, [model.reported[name] for name in first.params]
    spreads = [item.name for item in items if item.role == "spread" and item.name not in fixed]
    start = first.params | {name: np.maximum(first.params[name], _SOME_SPREAD) for name in spreads}
    space = Space.of(items, model, start, [*fixed, *names])
    modes = _modes(likelihood, space, names, 15 if len(names) == 1 else 7)
    spread_search, peaks, refusals = SpreadSearch(model, likelihood, items, fixed), [], []
    for i in range(n_draws(modes)):
        start = take(modes, slice(i, i + 1))
        start |= {name: start[name].clip(1e-3, 1 - 1e-3) for name in names}  # a bound is a stationary point
        tried = {name: (max(start[name][0], _SOME_SPREAD),) for name in spreads}
        try:
            peaks.append(spread_search.peak(start, tried))
        except NoMaximum as error:
            refusals.append((likelihood(start)[0], error))
    found = max(peaks, key=lambda peak: peak.loglik, default=None)
    for loglik, refusal in refusals:
        if found is None or loglik > found.loglik:  # the highest mode has no peak
            raise refusal
    assert found is not None
    p, notes = onto_bounds(likelihood, found.params, Space.of(items, model, found.params, [*fixed]))
    notes += tuple(map(no_spread, found.held))
    found = replace(found, params=p, notes=notes, latent=first.latent, corrected=first.corrected)
    return _judged(model, found, fixed)
