"""The true parameters of a study's fleets: fixed, drawn from priors, or drawn from a fit."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.bayes.resolve import Priors, draw_priors, each, is_fixed, resolve
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params, n_draws, take
from bayesrepair.processes.level import with_mtbf
from bayesrepair.processes.model import Model
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, Prior
from bayesrepair.processes.priors.notation import as_prior, stored
from bayesrepair.processes.process import Process


@dataclass(frozen=True, eq=False)
class Truth:
    """A process, with priors (a number is a fixed one) or a pool of draws for its parameters."""

    name: str
    process: Process
    priors: Priors
    pool: Params

    def draw(self, size: int, fleet: Fleet, rng: np.random.Generator) -> tuple[Model, Params]:
        """Return the process bound to the fleet, and the true values for `size` replicates of it."""
        model = with_mtbf(bind(self.process, fleet), self.priors)
        for name, value in self.pool.items():
            if value.shape[1:] != (shape := model.reported.shape_of(model.reported[name])):
                raise DataError(
                    f"The fit has {value[0].size} values of {name}; these fleets need {math.prod(shape)}. "
                    "Give the fit's own systems and covariates, or use a Hierarchical fit."
                )
        if self.pool:
            values = model.with_latent(take(self.pool, rng.integers(n_draws(self.pool), size=size)), rng)
        elif _takes_priors(model, self.priors):
            values = draw_priors(model, self.priors, size, rng)
        else:
            values = model.with_latent(self._respelled(model, size, rng), rng)
        return model, model.complete(values)

    def _respelled(self, model: Model, size: int, rng: np.random.Generator) -> Params:
        """Draw values in another spelling, such as `rate_ratio`, and convert them as a simulation does."""

        def one() -> Params:
            given = {}
            for name, prior in self.priors.items():
                inside = (item._within(*model.reported[name].range) for item in each(prior))
                drawn = [prior_math.draw(item, 1, rng).item() for item in inside]
                given[name] = drawn if isinstance(prior, tuple) else drawn[0]
            return model.point(given)

        points = [one()] * size if all(map(is_fixed, self.priors.values())) else [one() for _ in range(size)]
        return {name: np.concatenate([point[name] for point in points]) for name in points[0]}

    def describe(self) -> str:
        """Say what the true values are."""
        if self.pool:
            return f"drawn from a fit of the {self.process._title} process"
        return _label(self.priors)

    def fingerprint(self) -> list[Any]:
        """Return plain values that differ whenever two truths do."""
        digest = hashlib.sha256(b"".join(value.tobytes() for value in self.pool.values())).hexdigest()
        priors = {name: stored(prior) for name, prior in self.priors.items()}
        return [self.name, self.process._described(), priors or digest[:16]]


def _takes_priors(model: Model, names: Iterable[str]) -> bool:
    """Say whether these are all names on which a fit takes priors."""
    return {item.name for item in (*model.parameters, *model.spellings)}.issuperset(names)


def _label(priors: Priors) -> str:
    def text(prior: Prior | tuple[Prior, ...]) -> str:
        items = [f"{item.value:.6g}" if isinstance(item, Fixed) else repr(item) for item in each(prior)]
        return f"[{', '.join(items)}]" if isinstance(prior, tuple) else items[0]

    return ", ".join(f"{name}{'=' if is_fixed(x) else '~'}{text(x)}" for name, x in priors.items())


def _from_fit(name: str | None, fit: Fit) -> Truth:
    """Keep what describes the population, with the level in a spelling free of the windows."""
    # The first spelling is a total over the fleet's own windows, such as n_expected.
    names = [item.name for item in (*fit._fitted.model.parameters, *fit._fitted.model.spellings[1:2])]
    label = name or ("posterior" if fit._fitted.bayesian else "estimates")
    return Truth(label, fit.process, {}, {key: fit._fitted.params[key] for key in names})


def _from_values(name: str | None, values: Mapping[str, Any], process: Process, fleet: Fleet) -> list[Truth]:
    """Return one truth, or one for each combination where single parameters were given lists."""
    model = with_mtbf(bind(process, fleet), values)
    known, usual = model.reported, _takes_priors(model, values)
    levels = [item.name for item in model.spellings]
    for key in values:
        if key not in known:
            raise unknown("parameter in truth", key, known)
    if {"effect", "rate_ratio"} <= values.keys():
        raise DataError("truth can give effect or rate_ratio, but not both: they are the same thing.")
    if usual and (missing := [item.name for item in model.parameters if item.name not in values]):
        raise DataError(f"truth needs a value or a prior for {listing(missing)}.")
    if usual and levels and sum(key in values for key in levels) != 1:
        raise DataError(f"truth needs the level in exactly one spelling: {listing(levels)}.")

    def options(key: str, prior: Prior | tuple[Prior, ...]) -> tuple[Any, ...]:
        """Take a list as alternatives, unless it can give a value to each element of the parameter."""
        elements = math.prod(model.reported.shape_of(known[key]))
        return (prior,) if known[key].dims and (elements > 1 or len(each(prior)) == 1) else each(prior)

    truths = []
    try:
        given = {key: as_prior(x.tolist() if isinstance(x, np.ndarray) else x) for key, x in values.items()}
        choices = [options(key, prior) for key, prior in given.items()]
        for combination in itertools.product(*choices):
            chosen = dict(zip(given, combination, strict=True))
            if all(map(is_fixed, chosen.values())):
                numbers = {key: [item._support[0] for item in each(x)] for key, x in chosen.items()}
                model.point({key: x[0] if len(x) == 1 else x for key, x in numbers.items()})
            several = max(map(len, choices)) > 1
            label = ": ".join(filter(None, [name, _label(chosen) if several or not name else None]))
            truths.append(Truth(label, process, resolve(model, chosen) if usual else chosen, {}))
            if not usual:
                truths[-1].draw(20, fleet, np.random.default_rng(0))
    except ValueError as error:
        raise DataError(f"In truth: {error}") from None
    return truths


def _named(truth: Any) -> list[tuple[str | None, Any]]:
    if isinstance(truth, Mapping) and truth:
        # A stored prior is a mapping too, but it names its family.
        whole = [isinstance(x, Fit) or (isinstance(x, Mapping) and "family" not in x) for x in truth.values()]
        if all(whole):
            return [(str(name), item) for name, item in truth.items()]
    return [(None, item) for item in (truth if isinstance(truth, list | tuple) and truth else [truth])]


def first_fit(truth: Any) -> Fit | None:
    """Return the first fit among the truths, if there is one."""
    return next((item for _, item in _named(truth) if isinstance(item, Fit)), None)


def read_truths(truth: Any, process: Process, fleet: Fleet) -> tuple[Truth, ...]:
    """Check a user's truth, list of truths, or mapping from names to truths."""
    truths: list[Truth] = []
    for name, item in _named(truth):
        if isinstance(item, Fit):
            truths.append(_from_fit(name, item))
        elif isinstance(item, Mapping):
            truths += _from_values(name, item, process, fleet)
        else:
            raise DataError(
                'truth must give values or priors, such as {"beta": 1.5, "lam": 1e-4}, or be a posterior; '
                f"got {item!r}."
            )
    if len({item.name for item in truths}) < len(truths):
        raise DataError('Two truths have the same description. Name them, as in {"worn": ..., "new": ...}.')
    return tuple(truths)
