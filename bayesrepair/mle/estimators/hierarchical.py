"""Maximum likelihood when systems differ: the gamma-frailty model, its kin, and no pooling."""

import itertools
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import optimize, special

from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair.mle.estimate import Estimate, Likelihood, NoMaximum, maximum, require_failures
from bayesrepair.mle.estimators.intensity import HELD, pooled_maximum
from bayesrepair.mle.estimators.level import check_peak
from bayesrepair.mle.space import Space
from bayesrepair.numerics import newton
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, rows
from bayesrepair.processes.model import Model
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.pooling.groups import GroupPooling
from bayesrepair.processes.pooling.partial import PartialPooling, SystemTable
from bayesrepair.processes.pooling.retirement import RetirementPooling
from bayesrepair.processes.pooling.unpooled import NoPooling

_STARTS = {"level_cv": (0.3, 1.5), "beta_spread": (0.2,), "group_cv": (0.4,)}
_STRONGEST = 6.0  # association; beyond it a search would climb the errors of the quadrature
_MOST_UNPOOLED = 100  # parameters, for each pair of which the Hessian costs two likelihoods


@dataclass(frozen=True, eq=False)
class MarginalLikelihood:
    """The log-likelihood of the top-level parameters, with the data prepared once."""

    pooling: PartialPooling

    @cached_property
    def _systems(self) -> SystemTable:
        return self.pooling.table()

    @cached_property
    def _whole(self) -> Any:
        return self.pooling.model.arrays(partition.whole(self.pooling.fleet))

    def __call__(self, p: Params) -> np.ndarray:
        with np.errstate(all="ignore"):
            return in_chunks(self._some, p, self.pooling.width(self._systems))

    def _some(self, p: Params) -> np.ndarray:
        if "association" in p:
            p = p | {"association": p["association"].clip(-_STRONGEST, _STRONGEST)}
        model, local = self.pooling.model, rows(p)
        name = next(item.name for item in model.spellings if item.name in p)
        log_total = np.log(model.shape_and_exposure(self._whole, local, NUMPY)[1])
        a, b = model.spelling_line(name, local, log_total, math.log(model.ref_age), NUMPY)
        level = np.exp(a + b * np.log(local[name]))[:, 0]
        return self.pooling.marginal(self._systems, p | {"m_ref": level}).sum(axis=1)


def _maximise(
    model: Model,
    likelihood: Likelihood,
    items: list[Parameter],
    fixed: list[str],
    start: Params,
    held: list[str],
) -> tuple[newton.Maximum, Space]:
    space = Space.of(items, model, start, [*fixed, *held])
    return newton.maximise(lambda x: likelihood(space.params(x)), space.coordinates(start)[0]), space


def _limit(
    maximise: Callable[[Params, list[str]], tuple[newton.Maximum, Space]],
    best: Params,
    loglik: float,
    zero: list[str],
    held: tuple[str, ...],
    name: str,
    index: int,
    z: float,
) -> float | None:
    """The likelihood is flat to first order at a spread of 0, so its profile is followed directly."""
    if name not in zero:
        return math.nan if name in held else None

    def excess(value: float) -> float:
        profile = maximise(best | {name: np.array([value])}, zero)[0].value
        return min(2 * (loglik - profile), 1e6) - z**2

    if z < 0:
        return 0.0
    end = next((value for value in 2.0 ** np.arange(-2, 6) if excess(value) > 0), None)
    return math.inf if end is None else float(optimize.brentq(excess, 0, end, xtol=1e-7))


def with_spreads(
    model: Model,
    likelihood: Likelihood,
    items: list[Parameter],
    start: Params,
    spreads: Mapping[str, tuple[float, ...]],
    fixed: Params,
    held: tuple[str, ...] = (),
) -> Estimate:
    """Find the peak where each spread may be 0. `spreads` has their other starts. Those at 0 are held."""
    free = [name for name in spreads if name not in fixed]
    maximise = partial(_maximise, model, likelihood, items, [*fixed, *held])

    # Each spread is either 0 or at a smooth peak. The simplest case comes first, and wins ties.
    found: list[tuple[newton.Maximum, Space, list[str]]] = []
    for values in itertools.product(*((0.0, *spreads[name]) for name in free)):
        tried = {name: np.array([value]) for name, value in zip(free, values, strict=True)}
        zero = [name for name in free if not tried[name]]
        found.append((*maximise(start | tried | fixed, zero), zero))
    top = max(peak.value for peak, _, _ in found)
    peak, space, zero = max(
        (item for item in found if item[0].value >= top - 1e-6), key=lambda item: len(item[2])
    )
    if len(space):
        check_peak(lambda x: likelihood(space.params(x)), peak, space, model.title)
    best = space.params(peak.x[None])
    return Estimate(
        best, likelihood, held=(*zero, *held), limit=partial(_limit, maximise, best, peak.value, zero, held)
    )


def no_spread(name: str) -> str:
    """Say what it means that a spread's estimate is 0."""
    who = "groups" if name == "group_cv" else "systems"
    return f"{name} is 0: the {who} differ no more than chance would make them."


def _loglik(found: Estimate) -> float:
    assert found.likelihood is not None
    return float(found.likelihood(found.params)[0])


def _few_groups(pooling: GroupPooling, name: str, index: int, root: float) -> float:
    """Correct the root of the deviance of what only the differences between groups can show.

    Maximum likelihood takes their spread as known. With G groups and ν degrees of freedom the deviance is
    G log(1 + t² / ν), where t follows Student's law: exactly so for normal levels in groups of one size.
    """
    if not (name in ("n_expected", "m_ref") or (name in ("effect", "rate_ratio") and pooling.between[index])):
        return root
    freedom = pooling.degrees_of_freedom
    t = math.sqrt(freedom * math.expm1(min(root**2 / len(pooling.labels), 200)))
    return -float(special.ndtri(max(special.stdtr(freedom, -t), 1e-300)))


def _without_association(pooling: RetirementPooling) -> Params:
    """Return the start of a search: retirement at a steady hazard, whatever a system's health."""
    lives, model = pooling.lives(), pooling.model
    start = {item.name: np.zeros((1, *model.reported.shape_of(item))) for item in pooling.parameters}
    exposure = (lives.end - (lives.start if lives.entry is None else lives.entry)).sum()
    return start | {
        "retirement_beta": np.ones(1),
        "retirement_hazard": np.array([lives.retired.sum() / exposure]),
    }


def _freed(search: Callable[..., Estimate], start: Params, held: tuple[str, ...]) -> Estimate:
    """Search with the association free. Failing that, restart from the best of a few values, or hold it."""

    def inside(start: Params) -> Estimate | None:
        with suppress(NoMaximum):
            found = search(start, held=held)
            return found if abs(found.params["association"][0]) < _STRONGEST else None
        return None

    if found := inside(start):
        return found
    tried = [search(start, held=(*held, "association"))]
    for sign in (1, -1):
        p = start
        with suppress(NoMaximum):  # under the wrong sign, the systems' spread may vanish
            for value in sign * _STRONGEST * np.array([0.25, 0.5, 0.75, 1]):
                tried.append(search(p | {"association": np.array([value])}, held=(*held, "association")))
                p = tried[-1].params
                if _loglik(tried[-1]) < max(map(_loglik, tried)) - 2:
                    break
    best = max(tried, key=_loglik)
    return inside(best.params) or best


@pooled_maximum.register
def _(pooling: PartialPooling, fixed: Params) -> Estimate:
    model, alike = pooling.model, pooling.without
    pooling.require_systems()
    require_failures(model.fleet)
    spreads = {item.name: _STARTS[item.name] for item in pooling.parameters if item.role == "spread"}
    pooled = maximum(alike, {k: v for k, v in fixed.items() if k in alike.reported})
    common = alike.complete(pooled.params)
    level = next((item for item in model.spellings if item.name in fixed), model.spellings[0])
    search = partial(with_spreads, model, MarginalLikelihood(pooling), [*model.parameters, level])
    if isinstance(pooling, RetirementPooling):
        # Where the systems do not differ the association has no effect, so it is freed only if they do.
        held = () if "association" in fixed else ("association",)
        found = search(_without_association(pooling) | common, spreads, fixed, (*pooled.held, *held))
        if held and found.params["level_cv"].any():
            others = {name: starts for name, starts in spreads.items() if name != "level_cv"}
            found = _freed(partial(search, spreads=others, fixed=fixed), found.params, pooled.held)
    else:
        found = search(common, spreads, fixed, pooled.held)
    notes = [no_spread(name) for name in found.held if name in spreads]
    if "association" in found.held:
        value = found.params["association"][0]
        why = "has no clear peak" if value else "cannot be estimated"
        notes.append(f"The association {why}, and is held at {value:g}.")
    notes += [HELD] if pooled.held else []
    if isinstance(pooling, GroupPooling) and "group_cv" not in fixed:
        found = replace(found, corrected=partial(_few_groups, pooling))
    return replace(found, notes=tuple(notes), latent=pooling.errors)


@pooled_maximum.register
def _(pooling: NoPooling, fixed: Params) -> Estimate:
    model, alike = pooling.model, pooling.without
    counts = partition.by_system(model.fleet).counts
    if "system_n_expected" in fixed:
        raise DataError("Without pooling, each system's level is its own count and cannot be held.")
    if not counts.all():
        raise EstimationError(
            "Without pooling, a system with no failure has an estimated rate of 0: "
            f"{listing(model.fleet.systems[i] for i in np.flatnonzero(counts == 0))}. "
            "Use Hierarchical, or bayesrepair.fit()."
        )
    shared = {name: value for name, value in fixed.items() if not name.startswith("system_")}
    pooled = maximum(alike, shared)
    start = pooled.params | {"system_n_expected": counts[None]}
    if "beta" in pooling.vary:
        start["system_beta"] = np.repeat(start["beta"][:, None], model.fleet.n_systems, axis=1)
    start = {item.name: (start | fixed)[item.name] for item in model.parameters}
    space = Space.of(model.parameters, model, start, [*fixed, *pooled.held])
    if len(space) > _MOST_UNPOOLED:
        raise EstimationError(
            f"Without pooling this fleet has {len(space):,} parameters; a classical fit takes at most "
            f"{_MOST_UNPOOLED}. Use Hierarchical, or fit each system with fleet.select()."
        )
    # Whatever the shape, each system's best expected count is its count.
    space = replace(space, axes=tuple(axis for axis in space.axes if axis.name != "system_n_expected"))

    def surface(x: np.ndarray) -> np.ndarray:
        return model.loglik(space.params(x))

    peak = newton.maximise(surface, space.coordinates(start)[0])
    if len(space):
        check_peak(surface, peak, space, model.title)
    notes = (HELD,) if pooled.held else ()
    return Estimate(space.params(peak.x[None]), model.loglik, notes, pooled.held)
