"""Which posterior means do not exist. An average of draws is finite even then, and means nothing."""

import math

import numpy as np

from bayesrepair.bayes.resolve import Priors, each, spelling_of
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.intensity import term_of
from bayesrepair.processes.model import Model
from bayesrepair.processes.priors.distributions import Fixed, Prior, Reference
from bayesrepair.processes.spans import ranges
from bayesrepair.processes.terms.drifting import SPREADS, Drift


def _order(level: str, prior: Prior) -> float:
    """Return the a for which the prior's density of the rate near 0 goes as rate^(a - 1)."""
    return prior._tail_power if level == "mtbf" else prior._order


def _eta_diverges(fleet: Fleet, beta: Prior, level: str, prior: Prior, ref_age: float) -> bool:
    """Say whether `eta`, which goes as m^(-1/β), is too often huge."""
    if level == "eta":
        return fleet.n_failures * beta._support[0] + prior._tail_power <= 1
    if smallest := beta._support[0]:
        # Near m = 0 the posterior density goes as m^(failures + order - 1).
        return (fleet.n_failures + _order(level, prior)) * smallest <= 1
    if level == "mtbf":  # eta goes as (β mtbf / ref_age)^(1/β), whose mean takes ever higher moments
        return prior._tail_rate * math.e * ref_age < 1
    # As β falls to 0, M(t) is m at every age. Only a prior that keeps m at 1 or more then bounds eta.
    watched_from_new = int(np.count_nonzero(fleet._records.windows.start == 0))
    return prior._support[0] < (watched_from_new if level == "n_expected" else 1) or not prior._support[0]


def _decay(fleet: Fleet, beta: Prior, level: str, prior: Prior, ages: dict[str, float]) -> float:
    """Return the r for which M(t) has a finite mean up to the age max_age exp(r), and none beyond.

    M(t) grows as (t / max_age)^β, against a posterior tail of exp(-r β). The data and both priors add to r.
    """
    counted = fleet._records.windows.take(fleet._records.windows.counted)
    rate = beta._tail_rate + np.log(fleet.max_age / fleet._records.failures.age).sum()
    rate += counted.failures @ np.log(fleet.max_age / counted.end)
    if level == "n_expected" or isinstance(prior, Reference):
        return rate
    if level == "eta" and prior._support[1] < fleet.max_age:
        return math.inf
    # The level's prior holds M down at one age. Past the data that starves the failures of likelihood
    # as β grows; before their end it needs ever smaller values of the level.
    held = math.log(
        (max(prior._support[0], fleet.max_age) if level == "eta" else ages[level]) / fleet.max_age
    )
    return rate + (held * (fleet.n_failures + 1) if held >= 0 else -held * _order(level, prior))


def _wanders_unseen(drift: Drift, priors: Priors) -> bool:
    """Say whether `m_ref` takes in a bin that nobody watched, whose factor exp(spread z) has no mean."""
    windows = drift.fleet._records.windows
    by_ref_age = ranges(*drift.across(np.zeros(1), np.array([drift.ref_age])))[1]
    unseen = np.setdiff1d(by_ref_age, ranges(*drift.across(windows.start, windows.end))[1])
    tails = (each(priors[item.name])[0]._tail_rate for item in SPREADS)
    return bool(len(unseen)) and any(map(math.isfinite, tails))


def infinite_means(model: Model, priors: Priors) -> set[str]:
    """Return the spellings of the level whose posterior mean is infinite."""
    fleet = model.fleet
    level = spelling_of(model, priors)
    if drift := term_of(model, Drift):
        of_count = level == "n_expected" or priors.get("m_ref") == Reference()
        return {"m_ref"} if of_count and _wanders_unseen(drift, priors) else set()
    if level is None or all(item.name != "eta" for item in model.spellings):
        return set()
    exponent, prior = model.reported.exponent, each(priors[level])[0]
    beta = each(priors[exponent.name])[0] if exponent else Fixed(1)
    infinite = {"eta"} if _eta_diverges(fleet, beta, level, prior, model.ref_age) else set()
    if level == "mtbf" and fleet.n_failures + prior._tail_power <= 1:
        infinite.add(level)
    if model.weibull_first_failure:
        ages = {"lam": 1.0, "m_ref": model.ref_age}  # each is M at this age
        rate = _decay(fleet, beta, level, prior, ages | {"mtbf": model.ref_age})
        infinite |= {name for name, age in ages.items() if math.log(age / fleet.max_age) > rate}
        # If every system entered late, a count takes a level that grows as 1 / β when β falls to 0.
        of_count = level == "n_expected" or isinstance(prior, Reference)
        if of_count and beta._order <= 1 and (fleet._records.windows.start > 0).all():
            infinite |= set(ages)
    return infinite
