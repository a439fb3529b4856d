"""Maximum likelihood when systems differ: the gamma-frailty model, its kin, and no pooling."""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import optimize, special

from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair.mle.estimate import Estimate, Likelihood, NoMaximum, maximum, require_failures
from bayesrepair.mle.estimators.intensity import HELD, pooled_maximum
from bayesrepair.mle.estimators.level import checked_peak, level_of
from bayesrepair.mle.space import Space
from bayesrepair.numerics import newton
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, rows
from bayesrepair.processes.model import Model, model_for
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.pooling.groups import GroupPooling
from bayesrepair.processes.pooling.partial import PartialPooling, SystemTable
from bayesrepair.processes.pooling.retirement import RetirementPooling
from bayesrepair.processes.pooling.unpooled import NoPooling

Spreads = Mapping[str, tuple[float, ...]]  # for each spread, the values above 0 at which searches start
_STARTS = {"level_cv": (0.3, 1.5), "beta_spread": (0.2,), "group_cv": (0.4,)}
_STRONGEST = 6.0  # association; beyond it a search would climb the errors of the quadrature
_TIE = 1e-6  # peaks of the log-likelihood that are this close are equally high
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

    @cached_property
    def _width(self) -> int:
        return self.pooling.width(self._systems)

    def __call__(self, p: Params) -> np.ndarray:
        with np.errstate(all="ignore"):
            return in_chunks(self._some, p, self._width)

    def _some(self, p: Params) -> np.ndarray:
        if "association" in p:
            p = p | {"association": p["association"].clip(-_STRONGEST, _STRONGEST)}
        model, local = self.pooling.model, rows(p)
        name = next(item.name for item in model.spellings if item.name in p)
        log_total = np.log(model.shape_and_exposure(self._whole, local, NUMPY)[1])
        a, b = model.spelling_line(name, local, log_total, math.log(model.ref_age), NUMPY)
        level = np.exp(a + b * np.log(local[name]))[:, 0]
        return self.pooling.marginal(self._systems, p | {"m_ref": level}).sum(axis=1)


@dataclass(frozen=True, eq=False)
class SpreadSearch:
    """The search of a likelihood with spreads, each of which is either 0 or at a smooth peak.

    `items` are the parameters that the likelihood takes, with the level in one spelling.
    """

    model: Model
    likelihood: Likelihood
    items: list[Parameter]
    fixed: Params

    def _climb(self, start: Params, held: Sequence[str]) -> tuple[newton.Maximum, Space]:
        space = Space.of(self.items, self.model, start, [*self.fixed, *held])
        loglik = space.function(self.likelihood)
        return newton.maximise(loglik, space.coordinates(start)[0], _TIE / 10), space

    def peak(self, start: Params, spreads: Spreads, held: tuple[str, ...] = ()) -> Estimate:
        """Search from each spread at 0, and at each of its values in `spreads`. Those left at 0 are held."""
        free = [name for name in spreads if name not in self.fixed]
        found: list[tuple[newton.Maximum, Space, list[str]]] = []
        for values in itertools.product(*((0.0, *spreads[name]) for name in free)):
            tried = {name: np.array([value]) for name, value in zip(free, values, strict=True)}
            zero = [name for name in free if not tried[name]]
            found.append((*self._climb(start | tried | self.fixed, [*zero, *held]), zero))
        top = max(peak.value for peak, _, _ in found)
        tied = (item for item in found if item[0].value >= top - _TIE)
        peak, space, zero = max(tied, key=lambda item: len(item[2]))  # the simplest
        best = checked_peak(self.likelihood, space, peak, self.model.title)
        limit = partial(self._limit, best, peak.value, zero, held)
        return Estimate(best, self.likelihood, held=(*zero, *held), limit=limit)

    def _limit(
        self, best: Params, top: float, zero: list[str], held: tuple[str, ...], name: str, _: int, z: float
    ) -> float | None:
        """The likelihood is flat to first order at a spread of 0, so its profile is followed directly."""
        if name not in zero:
            return math.nan if name in held else None
        if z < 0:
            return 0.0

        def excess(value: float) -> float:
            profile = self._climb(best | {name: np.array([value])}, [*zero, *held])[0].value
            return min(2 * (top - profile), 1e6) - z**2

        end = next((value for value in 2.0 ** np.arange(-2, 6) if excess(value) > 0), None)
        return math.inf if end is None else float(optimize.brentq(excess, 0, end, xtol=1e-7))


def no_spread(name: str, who: str = "the systems") -> str:
    """Say what it means that a spread's estimate is 0."""
    who = "the groups" if name == "group_cv" else who
    return f"{name} is 0: {who} differ no more than chance would make them."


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


def _free_association(
    search: SpreadSearch, start: Params, spreads: Spreads, held: tuple[str, ...]
) -> Estimate:
    """Search with the association free. Failing that, restart from the best of a few values, or hold it."""

    def inside(start: Params) -> Estimate | None:
        with suppress(NoMaximum):
            found = search.peak(start, spreads, held)
            return found if abs(found.params["association"][0]) < _STRONGEST else None
        return None

    if found := inside(start):
        return found
    also_held = (*held, "association")
    tried = [search.peak(start, spreads, also_held)]
    for sign in (1, -1):
        p = start
        with suppress(NoMaximum):  # under the wrong sign, the systems' spread may vanish
            for value in sign * _STRONGEST * np.array([0.25, 0.5, 0.75, 1]):
                tried.append(search.peak(p | {"association": np.array([value])}, spreads, also_held))
                p = tried[-1].params
                if tried[-1].loglik < max(found.loglik for found in tried) - 2:
                    break
    best = max(tried, key=lambda found: found.loglik)
    return inside(best.params) or best


def _with_retirement(
    pooling: RetirementPooling, search: SpreadSearch, start: Params, spreads: Spreads, held: tuple[str, ...]
) -> Estimate:
    """Return the joint maximum of the failures and the retirements."""
    lives, model, fixed = pooling.lives(), pooling.model, search.fixed
    exposure = (lives.end - (lives.start if lives.entry is None else lives.entry)).sum()
    steady = {item.name: np.zeros((1, *model.reported.shape_of(item))) for item in pooling.parameters}
    steady |= {"retirement_beta": np.ones(1), "retirement_hazard": np.array([lives.retired.sum() / exposure])}
    if "association" in fixed:
        if abs(fixed["association"][0]) > _STRONGEST:
            raise DataError(
                f"A classical fit can hold association between -{_STRONGEST:g} and {_STRONGEST:g}."
            )
        return search.peak(steady | start, spreads, held)
    # With no association the two records are independent, and the failures alone are far quicker to fit.
    alone = model_for(model.process.process, model.fleet)
    of_failures = SpreadSearch(
        alone,
        MarginalLikelihood(alone.pooling),
        [item for item in search.items if item.name in alone.reported],
        fixed={name: x for name, x in fixed.items() if name in alone.reported},
    )
    first = of_failures.peak(start, spreads, held)
    start = search.peak(steady | first.params, {}, (*first.params, "association")).params
    if not start["level_cv"].any():  # the association then has no effect
        found = {name: tuple(value for value in start[name] if value) for name in spreads}
        return search.peak(start, found, (*held, "association"))
    others = {name: (max(start[name][0], spreads[name][0]),) for name in spreads if name != "level_cv"}
    return _free_association(search, start, others, held)


@pooled_maximum.register
def _(pooling: PartialPooling, fixed: Params) -> Estimate:
    model, alike = pooling.model, pooling.without
    pooling.require_systems()
    require_failures(model.fleet)
    spreads = {item.name: _STARTS[item.name] for item in pooling.parameters if item.role == "spread"}
    pooled = maximum(alike, {name: x for name, x in fixed.items() if name in alike.reported})
    start, items = alike.complete(pooled.params), [*model.parameters, level_of(model, fixed)]
    search = SpreadSearch(model, MarginalLikelihood(pooling), items, fixed)
    if isinstance(pooling, RetirementPooling):
        found = _with_retirement(pooling, search, start, spreads, pooled.held)
    else:
        found = search.peak(start, spreads, pooled.held)
    notes = [no_spread(name) for name in found.held if name in spreads]
    if "association" in found.held:
        value = found.params["association"][0]
        why = "has no clear peak" if value else "cannot be estimated"
        notes.append(f"The association {why}, and is held at {value:g}.")
    if pooled.held:
        notes.append(HELD)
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
    peak = newton.maximise(space.function(model.loglik), space.coordinates(start)[0])
    best = checked_peak(model.loglik, space, peak, model.title)
    return Estimate(best, model.loglik, (HELD,) if pooled.held else (), pooled.held)
