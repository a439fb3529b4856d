"""From the priors that a user gave to one checked prior for every parameter."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError, EstimationError, listing, unknown
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.baselines.power_law import PowerLawModel
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params
from bayesrepair.processes.level import MTBF, takes_mtbf, with_mtbf
from bayesrepair.processes.model import Model
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.borrowed import settle
from bayesrepair.processes.priors.distributions import Fixed, Prior, Reference
from bayesrepair.processes.priors.notation import as_prior
from bayesrepair.processes.process import Process

# A vector parameter has one prior for all its elements, or a tuple with one for each.
Priors = dict[str, Prior | tuple[Prior, ...]]
GivenPriors = Mapping[str, Any] | str | None


def each(prior: Prior | tuple[Prior, ...]) -> tuple[Prior, ...]:
    """Return the priors of a parameter's elements, or its one prior."""
    return prior if isinstance(prior, tuple) else (prior,)


def element(prior: Prior | tuple[Prior, ...], j: int) -> Prior:
    """Return the prior of a parameter's element j."""
    return prior[j] if isinstance(prior, tuple) else prior


def is_fixed(prior: Prior | tuple[Prior, ...]) -> bool:
    """Say whether nothing of the parameter is left to estimate."""
    return all(isinstance(item, Fixed) for item in each(prior))


def spelling_of(model: Model, priors: Priors) -> str | None:
    """Return the spelling of the level that has the prior."""
    return next((item.name for item in with_mtbf(model, priors).spellings if item.name in priors), None)


def level_prior(model: Model, priors: Priors) -> tuple[str, Prior]:
    """Return that spelling and its prior, for a model that has a level."""
    name = spelling_of(model, priors)
    assert name is not None
    return name, each(priors[name])[0]


def count_is_easier(prior: Prior, failures: int) -> bool:
    """Say whether to sample `n_expected` in place of the spelling of the level that has this prior.

    Under a prior that says less than the count does, that spelling and β form a thin curved ridge.
    """
    if isinstance(prior, Reference):
        return True
    if prior._support != (0, math.inf):
        return False
    low, high = prior.interval(0.68)
    return low <= 0 or math.log(high / low) / 2 > (failures + 1) ** -0.5


def improper(priors: Priors) -> list[str]:
    """Name the parameters that have the reference prior, which has no draws."""
    return [name for name, prior in priors.items() if Reference() in each(prior)]


def log_prior(prior: Prior | tuple[Prior, ...], values: np.ndarray) -> np.ndarray:
    """Return the log density of each element of the draws."""
    if isinstance(prior, tuple):
        return np.stack(
            [prior_math.log_density(item, values[..., j]) for j, item in enumerate(prior)], axis=-1
        )
    return prior_math.log_density(prior, values)


def draw_priors(model: Model, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    """Draw every parameter that has a prior, and whatever is latent. `model.complete` gives the rest."""
    known = with_mtbf(model, priors).reported
    p = {
        name: np.stack([prior_math.draw(item, size, rng) for item in prior], axis=-1)
        if isinstance(prior, tuple)
        else prior_math.draw(prior, (size, *model.reported.shape_of(known[name])), rng)
        for name, prior in priors.items()
    }
    return model.with_latent(p, rng)


def _fitted_to(prior: Prior, parameter: Parameter) -> Prior:
    lower, upper = parameter.range
    prior = prior._within(lower, upper)
    low, high = prior._support
    if (
        low < lower
        or high > upper
        or (parameter.range.kind == "positive" and (high <= lower or low >= upper))
    ):
        raise DataError(
            f"{prior!r} reaches outside the parameter's range, {lower:g} to {upper:g}. Keep it inside."
        )
    return prior


def _one(given: Any, parameter: Parameter, shape: tuple[int, ...]) -> Prior | tuple[Prior, ...]:
    try:
        prior = as_prior(given)
        if not isinstance(prior, tuple):
            return _fitted_to(prior, parameter)
        if shape != (len(prior),):
            wanted = f"one, or {shape[0]}: one for each {parameter.dims[0]}" if len(shape) == 1 else "one"
            raise DataError(f"got a list of {len(prior)}. Give {wanted}.")
        return tuple(_fitted_to(item, parameter) for item in prior)
    except DataError as error:
        raise DataError(f"Prior on {parameter.name}: {error}") from None


def _why_improper(fleet: Fleet, names: list[str]) -> str | None:
    """Return why the power law's posterior is improper with the reference prior on these names, if it is."""
    if not fleet.n_failures:
        return "there are no failures"
    if "beta" in names:
        windows = fleet._records.windows
        failed = windows.take(windows.failures > 0)
        # A level that grows as 1 / β then explains the data. A proper prior on m_ref, lam or eta forbids it.
        if (windows.start > 0).all() and len(names) > 1:
            return "no system was observed from age 0, so the data cannot rule out β near 0"
        if (failed.counted & (failed.start == 0)).all():
            return "every failure is in a count that starts at age 0, so the data cannot rule out β near 0"
        if (np.r_[fleet._records.failures.age, failed.end[failed.counted]] == fleet.max_age).all():
            return "every failure may be at the very end of observation, so the data cannot rule out a huge β"
    return None


def _check_reference(model: Model, priors: Priors) -> None:
    """Refuse the reference prior unless the posterior is known to be proper."""
    if not (flat := improper(priors)):
        return
    allowed = [item.name for item in model.spellings if item.name in ("n_expected", "m_ref", "lam")]
    allowed += [item.name for item in model.parameters if isinstance(model, PowerLawModel)]
    if others := [name for name in flat if name not in allowed]:
        raise EstimationError(
            f"The reference prior on {others[0]} can give the {model.title} process an improper "
            "posterior. It is for the power law's beta, and for n_expected, m_ref or lam. Use a proper prior."
        )
    # Any prior on the count leaves the shape's posterior as the reference prior on the level does.
    if reason := _why_improper(model.fleet, list({*flat, *priors.keys() & {"n_expected"}})):
        raise EstimationError(
            f"The reference prior gives an improper posterior here: {reason}. Use the default priors."
        )


def resolve(model: Model, given: GivenPriors) -> Priors:
    """Return a prior for each parameter of a model, and for one spelling of its level."""
    model = with_mtbf(model, given) if isinstance(given, Mapping) else model
    parameters = {item.name: item for item in model.parameters}
    levels = {item.name: item for item in model.spellings}
    if isinstance(given, str):
        if given not in ("default", "reference"):
            raise unknown("set of priors", given, ["default", "reference"])
        given = dict.fromkeys([*parameters, *list(levels)[:1]], Reference()) if given == "reference" else {}
    if not isinstance(given, Mapping | None):
        raise DataError(f'priors must map parameter names to priors, like {{"beta": ...}}; got {given!r}.')
    given = dict(given or {})
    for name in given:
        if name not in parameters | levels:
            known = parameters | levels | ({MTBF.name: MTBF} if takes_mtbf(model) else {})
            raise unknown("prior name", name, known)
    spellings = [name for name in levels if name in given]
    if len(spellings) > 1:
        raise DataError(f"{listing(spellings)} are spellings of the same level. Put a prior on only one.")
    priors: Priors = {}
    for name in [*parameters, *(spellings or list(levels)[:1])]:
        parameter = (parameters | levels)[name]
        given.setdefault(name, parameter.prior)
        if isinstance(given[name], Reference):
            priors[name] = given[name]
        else:
            priors[name] = _one(settle(given[name], model), parameter, model.reported.shape_of(parameter))
    _check_reference(model, priors)
    return priors


def bind_with_priors(process: Process | None, fleet: Fleet, given: GivenPriors) -> tuple[Model, Priors]:
    """Return the model that a fit works with, and all its priors."""
    model = bind(process, fleet)
    priors = resolve(model, given)
    return with_mtbf(model, priors), priors
