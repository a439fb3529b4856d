"""What each earlier fleet says on its own, in a few numbers."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import collecting
from bayesrepair.bayes.fitting import fit, quickest_fit
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.resolve import is_fixed, resolve
from bayesrepair.data import units
from bayesrepair.data.ages import time_unit
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.misfit import Misfit
from bayesrepair.processes.model import Model
from bayesrepair.processes.pooling.hierarchical import Hierarchical

_DRAWS = 10_000  # in each of four chains, so that the prior hardly depends on the seed
_POOLED_DRAWS = 2_500  # each of which costs a pass over the systems
_KM = {"km": 1.0, "miles": 1.609344}


def conversion(source: str | None, target: str | None) -> float:
    """Return how many of the target unit make one of the source. An unstated unit is taken for the other."""
    if not source or not target:
        return 1.0
    a, b = (units.of_time(unit) or units.canonical(unit) for unit in (source, target))
    for sizes in (units.SECONDS, _KM):
        if a in sizes and b in sizes:
            return sizes[a] / sizes[b]
    if a.casefold() == b.casefold():
        return 1.0
    raise DataError(
        f"Ages in {source} cannot be turned into {target}, so the level cannot be borrowed. Borrow the shape "
        "alone, or read both in one unit."
    )


@dataclass(frozen=True, eq=False)
class Earlier:
    """One fleet's posterior under the default priors.

    `mean` and `covariance` are those of log M at `age`, the slope of log M in log age, and log β.
    """

    failures: int
    age: float  # the longest observed
    unit: str | None
    checksum: str
    beta: np.ndarray | None  # its draws; None if β was not estimated
    mean: np.ndarray
    covariance: np.ndarray
    misfits: tuple[Misfit, ...] = ()  # how the fleet departs from the process that was fitted to it

    def shape(self, prior_precision: float) -> tuple[float, float]:
        """Return the precision of log β, less the default prior's, and that precision times its estimate."""
        if self.beta is None or not self.failures:
            return 0.0, 0.0
        precision = 1 / self.covariance[2, 2]
        return max(precision - prior_precision, 0.0), precision * self.mean[2]

    def level(self, age: float, unit: str | None) -> tuple[float, float]:
        """Return the mean and the variance of log M(age), which is linear in the slope."""
        line = np.array([1, math.log(age * conversion(unit, self.unit) / self.age), 0])
        return float(line @ self.mean), float(line @ self.covariance @ line)


def require_level(model: Model) -> None:
    """Refuse a process whose `m_ref` is not a system's expected failures."""
    if not model.minimal_repair:
        raise DataError(
            f"The level of the {model.title} process is not the failures to be expected by an age, so it "
            "cannot be borrowed. Borrow the shape alone."
        )


def _plain(post: Posterior, seed: int) -> Posterior:
    """Return the posterior under the default priors on β and the level. A fixed β stays."""
    model = post._fitted.model
    names = {item.name for item in model.spellings}
    if model.reported.exponent and not is_fixed(post.priors[model.reported.exponent.name]):
        names.add(model.reported.exponent.name)
    priors = resolve(model, {name: prior for name, prior in post.priors.items() if name not in names})
    if priors == post.priors:
        return post
    with collecting():  # the caller reports the diagnostics, with the fleet's name
        return quickest_fit(post.fleet, post.process, None, priors=priors, seed=seed)


def systems_differ(post: Posterior) -> bool:
    """Say whether the check of a fit finds that its systems differ more than it allows."""
    return any(item.kind == "systems" for item in post._fitted.misfits)


def pooled(post: Posterior, seed: int) -> tuple[Posterior, list[str]]:
    """Fit again with a level for each system, where the process takes that, and say so.

    Otherwise the worst systems, whose records often end soonest, would pass for a rate that falls with age.
    """
    if post._fitted.model.whole_systems or post.fleet.n_systems < 2:
        return post, []
    options: dict[str, Any] = {"priors": post.priors, "draws": _POOLED_DRAWS, "seed": seed}
    process: Any = post.process
    with collecting(), suppress(DataError):  # raised for a process that cannot be pooled
        again = quickest_fit(post.fleet, Hierarchical(process), None, **options)
        why = "Its systems differ" if systems_differ(post) else "Another earlier fleet's systems differ"
        return again, [f"{why}, so it was fitted with Hierarchical, which gives each system its own level."]
    return post, []


def default_fit(source: object, seed: int) -> tuple[Posterior, list[str]]:
    """Return the posterior of a fleet, or of another posterior's data, under the default priors."""
    if isinstance(source, Fleet):
        source = fit(source, engine="exact", draws=_DRAWS, seed=seed)
    if not isinstance(source, Posterior):
        raise DataError(
            f"Expected a fleet or a posterior; got {type(source).__name__}. Make one with bayesrepair.read() "
            "or bayesrepair.fit()."
        )
    model = source._fitted.model
    shapes = [item for item in model.parameters if item.trend]
    if shapes and (shapes != [model.reported.exponent] or shapes[0].dims):
        raise DataError(
            f"Only a power law's one β can be borrowed, which the {model.title} process lacks. Give the "
            "fleet itself, which is then fitted with the power law."
        )
    post = _plain(source, seed)
    if post is source:
        return post, []
    return post, ["Its own priors were set aside, so that nothing but its data counts, and only once."]


def summarise(post: Posterior, with_level: bool) -> tuple[Earlier, list[str]]:
    """Reduce a `default_fit` to what is borrowed, with notes on what is not."""
    model, fleet, notes = post._fitted.model, post.fleet, list(post.diagnostics.problems)
    shapes = [item for item in model.parameters if item.trend]
    if rest := [item.name for item in model.parameters if item not in shapes]:
        notes.append(f"Not borrowed: {', '.join(rest)}.")
    p, beta = post._fitted.params, None
    values = np.zeros((3, math.prod(post._fitted.shape)))
    if shapes and not is_fixed(post.priors[shapes[0].name]):
        beta = p[shapes[0].name]
        values[2] = np.log(beta)
    if with_level:
        require_level(model)
        ages = fleet.max_age * np.array([1, 0.5])
        late, early = np.log(np.maximum(model.expected(p, np.zeros(2), ages), 1e-300)).T
        values[:2] = late, (late - early) / math.log(2)
    moments = values.mean(axis=1), np.cov(values)
    facts = fleet.n_failures, fleet.max_age, time_unit(fleet), fleet.checksum
    # Gaps that are too regular only mean that the fleet says more than it is given credit for.
    misfits = tuple(item for item in post._fitted.misfits if item.kind != "regular")
    return Earlier(*facts, beta, *moments, misfits), notes
