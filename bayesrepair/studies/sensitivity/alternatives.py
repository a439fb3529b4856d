"""The sets of priors to compare."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayesrepair._common.errors import DataError, EstimationError, unknown
from bayesrepair.bayes.resolve import GivenPriors, Priors, resolve
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.base import Process
from bayesrepair.processes.priors import HalfNormal, LogNormal, Normal, Prior

STANDARD = ("default", "reference", "wider", "sceptical", "wear-out")
# Parameters that make a trend, and whose default priors are centred on none. The first that a process
# has is the one that raises its late failure rate.
_TREND = ("beta", "system_beta", "slope", "bend", "twist")
# A spread and a move, in the default prior's standard deviations. For β they give LogNormal(0, 0.15),
# and LogNormal(log 2, 0.3).
_SCEPTICAL = (0.2, 0.0)
_WEAR_OUT = (0.4, math.log(2) / 0.75)


def trend_parameter(process: Process) -> str | None:
    """Return the name of the parameter that makes the failure rate rise, if there is one."""
    names = {item.name for item in process._parameters()}
    return next((name for name in _TREND if name in names), None)


def _changed(prior: Any, spread: float, move: float = 0) -> Any:
    """Scale a prior's spread and move its centre. A prior with a fixed range is left as it is."""
    if isinstance(prior, LogNormal | Normal):
        return replace(prior, mu=prior.mu + move * prior.sigma, sigma=spread * prior.sigma)
    return HalfNormal(spread * prior.sigma) if isinstance(prior, HalfNormal) else prior


def standard(name: str, process: Process, fleet: Fleet) -> Priors:
    """Return a standard set for a bound process, or raise `EstimationError` if it has none of that name."""
    if name not in STANDARD:
        raise unknown("set of priors", name, STANDARD)
    if name in ("default", "reference"):
        return resolve(process, fleet, name)
    default, trend = resolve(process, fleet, None), trend_parameter(process)
    if name == "wider":
        levels = {item.name for item in process._levels()}
        return {key: prior if key in levels else _changed(prior, 2) for key, prior in default.items()}
    if trend is None:
        raise EstimationError(f"The {process._title} process has no parameter for a rising trend.")
    if name == "wear-out":
        return default | {trend: _changed(default[trend], *_WEAR_OUT)}
    return default | {key: _changed(default[key], *_SCEPTICAL) for key in _TREND if key in default}


def alternatives(
    process: Process, fleet: Fleet, given: Mapping[str, GivenPriors] | None, *, add_standard: bool = False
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
            sets[str(key)] = (
                standard(value, process, fleet) if isinstance(value, str) else resolve(process, fleet, value)
            )
        except (DataError, EstimationError) as error:
            raise type(error)(f"In the priors named {key!r}: {error}") from None
    left_out: dict[str, list[str]] = {}
    for name in STANDARD if given is None or add_standard else ():
        try:
            priors = standard(name, process, fleet)
        except EstimationError as error:
            left_out.setdefault(str(error).removesuffix(" Use the default priors."), []).append(name)
            continue
        if name not in sets and priors not in sets.values():
            sets[name] = priors
    return sets, [f"The {' and '.join(names)} priors are left out. {why}" for why, names in left_out.items()]
