"""Maximum likelihood for any process with a multiplicative level, by a search from several starts."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrepair.mle.estimate import Estimate, Likelihood, NoMaximum, maximum, require_failures
from bayesrepair.mle.space import Space
from bayesrepair.numerics import differences, newton
from bayesrepair.numerics.transforms import ARCSINE
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, longest, rows
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.model import Model
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.parameter import Parameter

_CANDIDATES = 24  # for each free parameter
_STARTS = 4
_ENDLESS = {math.inf: "infinity", -math.inf: "minus infinity"}


@dataclass(frozen=True, eq=False)
class LevelLikelihood:
    """A process's log-likelihood with the data prepared once. Without a level, the best one is taken."""

    model: ScaledModel

    @cached_property
    def _arrays(self) -> Any:
        return self.model.arrays(partition.whole(self.model.fleet))

    @cached_property
    def _width(self) -> int:
        # The likelihood makes many temporary arrays, and is quickest if they all fit in the cache.
        return 32 * longest(self._arrays)

    def __call__(self, p: Params) -> np.ndarray:
        with np.errstate(all="ignore"):
            return in_chunks(self._some, p, self._width)

    def _some(self, p: Params) -> np.ndarray:
        model, count, local = self.model, self.model.fleet.n_failures, rows(p)
        shape, exposure = model.shape_and_exposure(self._arrays, local, NUMPY)
        # An exposure that underflows would let a huge level go unpunished.
        log_total = np.log(np.where(exposure > 1e-300, exposure, np.nan))
        name = next((item.name for item in model.spellings if item.name in p), None)
        if name is None:
            log_m = math.log(count) - log_total
        else:
            a, b = model.spelling_line(name, local, log_total, math.log(model.ref_age), NUMPY)
            log_m = a + b * np.log(local[name])
        return (count * log_m + shape - np.exp(log_m + log_total))[:, 0]


def _candidates(space: Space) -> np.ndarray:
    """Return points spread over the plausible shapes, the same on every call."""
    size = (_CANDIDATES * len(space), len(space))
    rng = np.random.default_rng(0)
    points = rng.normal(size=size) * rng.choice([0.5, 1.5], (size[0], 1))
    folded = [axis.folded for axis in space.axes]
    return np.where(folded, rng.uniform(0, np.pi / 2, size), points)


def _best_starts(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the highest few points that are not each other's neighbours."""
    chosen: list[np.ndarray] = []
    for i in np.argsort(-values, kind="stable"):
        if len(chosen) < _STARTS and all(abs(points[i] - other).max() > 0.3 for other in chosen):
            chosen.append(points[i])
    return np.array(chosen)


def checked_peak(likelihood: Likelihood, space: Space, peak: newton.Maximum, title: str) -> Params:
    """Return the end of a search as one draw, unless the likelihood fails to fall away on every side."""
    loglik, p = space.function(likelihood), space.params(peak.x[None])
    if not len(space):
        return p
    if not math.isfinite(peak.value):
        raise NoMaximum(title, "they are impossible at every value tried")
    hessian = differences.hessian(loglik, peak.x)
    clear = np.isfinite(hessian).all() and np.linalg.eigvalsh(-hessian)[0] > 0.2 + 1e-6 * abs(peak.value)
    if peak.converged and clear:
        return p
    tolerance = 1e-7 + 1e-13 * abs(peak.value)

    def stays_high(position: int, value: float) -> bool:
        rest = differences.holding(loglik, position, value)
        return newton.maximise(rest, np.delete(peak.x, position)).value > peak.value - tolerance

    runaways = []
    for i, axis in enumerate(space.axes):
        here = float(peak.x[i])
        if axis.folded:
            down = up = stays_high(i, here + 0.5) and stays_high(i, here + 1)
        else:
            # A search up an endless slope stops far out, where a short step back loses nothing either.
            stride = max(2.0, abs(here))
            down, up = stays_high(i, here - stride), stays_high(i, here + stride)
        if down and up:
            raise NoMaximum(title, f"they do not determine {axis.label}")
        if down or up:
            end = axis.range[up]
            runaways.append(f"{axis.label} runs to {_ENDLESS.get(end, f'{end:g}')}")
    if runaways:
        raise NoMaximum(title, f"the likelihood rises as {' and '.join(runaways)}")
    if not peak.converged:
        far = space.axes[int(abs(peak.x).argmax())].label
        raise NoMaximum(title, f"the likelihood keeps rising as {far} runs away")
    return p


def level_of(model: Model, fixed: Params) -> Parameter:
    """Return the spelling of the level that is fixed, or else the first."""
    return next((item for item in model.spellings if item.name in fixed), model.spellings[0])


def onto_bounds(likelihood: Likelihood, p: Params, space: Space) -> tuple[Params, tuple[str, ...]]:
    """Return a peak's parameters, exactly on a bound where they are within rounding of it."""
    p, notes = {name: value.copy() for name, value in p.items()}, []
    for axis in space.axes:
        value = p[axis.name].flat[axis.index]
        share = axis.range.standard(value)
        if axis.transform is ARCSINE and abs(share - round(share)) < 1e-8:
            peak = likelihood(p)[0]
            p[axis.name].flat[axis.index] = axis.range[round(share)]
            if not likelihood(p)[0] >= peak - 1e-6:
                p[axis.name].flat[axis.index] = value
            else:
                notes.append(f"{axis.label} is on the edge of its range, so it has no standard error.")
    return p, tuple(notes)


def search(
    model: ScaledModel, fixed: Params, starts: Params | None = None, likelihood: Likelihood | None = None
) -> Estimate:
    """Return the highest peak of the likelihood, with the level profiled out unless it is fixed.

    `starts` has draws of the free shape parameters, and Newton's method starts at each. By default it
    starts at the best of many scattered points. A quicker `likelihood` may stand in for the process's own.
    """
    levels = [item for item in model.spellings if item.name in fixed]
    items = [*model.parameters, *levels]
    space = Space.of(items, model, model.reported.placeholder(items) | fixed, list(fixed))
    likelihood = likelihood or LevelLikelihood(model)
    if len(space) or not levels:
        require_failures(model.fleet)
    level = {} if levels else {"n_expected": np.array([float(model.fleet.n_failures)])}
    if not len(space):
        return Estimate(space.base | level, likelihood)
    loglik = space.function(likelihood)
    if starts is None:
        points = _candidates(space)
        origins = _best_starts(points, differences.evaluate(loglik, points))
    else:
        origins = space.coordinates(starts)
    p = checked_peak(likelihood, space, newton.maximise(loglik, origins), model.title)
    p, notes = onto_bounds(likelihood, p, space)
    return Estimate(p | level, likelihood, notes)


@maximum.register
def _(model: ScaledModel, fixed: Params) -> Estimate:
    return search(model, fixed)
