"""The sets of priors to compare."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayesrepair._common.errors import DataError, EstimationError, unknown
from bayesrepair.bayes.resolve import GivenPriors, Priors, resolve
from bayesrepair.processes.model import Model
from bayesrepair.processes.priors.distributions import HalfNormal, LogNormal, Normal, Prior, Uniform

STANDARD = ("default", "reference", "wider", "narrower", "sceptical", "wear-out")
# A spread and a move, in the default prior's standard deviations. For β they give LogNormal(0, 0.15),
# and LogNormal(log 2, 0.3).
_SCEPTICAL = (0.2, 0.0)
_WEAR_OUT = (0.4, math.log(2) / 0.75)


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
