"""The sets of priors to compare, and the fits under them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesrepair._common.errors import DataError, EstimationError, unknown
from bayesrepair._common.notes import collecting
from bayesrepair.bayes.fitting import quickest_fit
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.resolve import GivenPriors, Priors, each, resolve
from bayesrepair.processes.model import Model
from bayesrepair.processes.priors.borrowed import Borrowed
from bayesrepair.processes.priors.distributions import HalfNormal, LogNormal, Normal, Prior, Uniform

STANDARD = ("default", "reference", "wider", "narrower", "sceptical", "wear-out")
# A spread and a move, in the default prior's standard deviations. For β they give LogNormal(0, 0.15),
# and LogNormal(log 2, 0.3).
_SCEPTICAL = (0.2, 0.0)
_WEAR_OUT = (0.4, math.log(2) / 0.75)
_WEIGHTS = (0.0, 0.2, 0.5, 0.8, 0.95, 1.0)  # given to the earlier fleets that a prior was borrowed from


def trend_parameter(model: Model) -> str | None:
    """Return the name of the parameter that makes the failure rate rise, if there is one."""
    return next((item.name for item in model.parameters if item.trend), None)


def _changed(prior: Any, spread: float, move: float = 0) -> Any:
    """Scale a prior's spread and move its centre. A prior with a fixed range is left as it is."""
    if isinstance(prior, LogNormal | Normal):
        return replace(prior, mu=prior.mu + move * prior.sigma, sigma=spread * prior.sigma)
    return HalfNormal(spread * prior.sigma) if isinstance(prior, HalfNormal) else prior


def _halved(prior: Any) -> Any:
    """Return a prior with half the spread, in the same family so that no model is compiled again."""
    return Uniform(0.25, 0.75) if prior == Uniform(0, 1) else _changed(prior, 0.5)


def standard(name: str, model: Model) -> Priors:
    """Return a standard set for a model, or raise `EstimationError` if it has none of that name."""
    if name not in STANDARD:
        raise unknown("set of priors", name, STANDARD)
    if name in ("default", "reference"):
        return resolve(model, name)
    default, trend = resolve(model, None), trend_parameter(model)
    if name == "wider":
        levels = {item.name for item in model.spellings}
        return {key: prior if key in levels else _changed(prior, 2) for key, prior in default.items()}
    if name == "narrower":  # the sceptical set does this for the trend
        terms = [item for item in model.parameters if not item.trend and item.role != "level"]
        return default | {item.name: _halved(default[item.name]) for item in terms}
    if trend is None:
        raise EstimationError(f"The {model.title} process has no parameter for a rising trend.")
    if name == "wear-out":
        return default | {trend: _changed(default[trend], *_WEAR_OUT)}
    return default | {item.name: _changed(item.prior, *_SCEPTICAL) for item in model.parameters if item.trend}


def alternatives(
    model: Model, given: Mapping[str, GivenPriors] | None, *, add_standard: bool = False
) -> tuple[dict[str, Priors], list[str]]:
    """Return every named set in full, with a note on each standard one that cannot be used."""
    example = '{"default": None, "expert": {"beta": bayesrepair.priors.Between(1.5, 3)}}'
    if given is not None and (
        not isinstance(given, Mapping)
        or not given
        or any(
            isinstance(value, Prior) or not isinstance(value, Mapping | str | None)
            for value in given.values()
        )
    ):
        raise DataError(f"priors must map names to sets of priors, like {example}; got {given!r}.")
    sets: dict[str, Priors] = {}
    for key, value in (given or {}).items():
        try:
            sets[str(key)] = standard(value, model) if isinstance(value, str) else resolve(model, value)
        except (DataError, EstimationError) as error:
            raise type(error)(f"In the priors named {key!r}: {error}") from None
    left_out: dict[str, list[str]] = {}
    for name in STANDARD if given is None or add_standard else ():
        try:
            priors = standard(name, model)
        except EstimationError as error:
            left_out.setdefault(str(error).removesuffix(" Use the default priors."), []).append(name)
            continue
        repeats = priors in sets.values() or (name == "narrower" and priors == resolve(model, None))
        if name not in sets and not repeats:
            sets[name] = priors
    return sets, [f"The {' and '.join(names)} priors are left out. {why}" for why, names in left_out.items()]


def _weighted(prior: Any, weight: float) -> Any:
    if isinstance(prior, tuple):
        return tuple(_weighted(item, weight) for item in prior)
    return replace(prior, weight=weight) if isinstance(prior, Borrowed) else prior


def reweighted(sets: Iterable[Priors]) -> dict[float, Priors]:
    """Return the first set that borrows, at each of a few weights and its own; nothing if none borrows."""
    for priors in sets:
        if own := {x.weight for prior in priors.values() for x in each(prior) if isinstance(x, Borrowed)}:
            return {
                weight: {name: _weighted(prior, weight) for name, prior in priors.items()}
                for weight in sorted({*_WEIGHTS, *own})
            }
    return {}


@dataclass(frozen=True, eq=False)
class Refits:
    """Posteriors by their priors, each made once. All share a seed, so that less of what differs is noise."""

    model: Model
    engine: str | None
    seed: int
    sampling: dict[str, Any]
    made: list[Posterior] = field(default_factory=list)

    def __call__(self, priors: Priors) -> Posterior:
        for post in self.made:
            if post.priors == priors:
                return post
        with collecting():  # the analysis gives the warnings itself, with the name of the priors
            fleet, process = self.model.fleet, self.model.process
            post = quickest_fit(fleet, process, self.engine, priors=priors, seed=self.seed, **self.sampling)
        self.made.append(post)
        return post
