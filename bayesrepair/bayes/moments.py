"""Which posterior means do not exist. An average of draws is finite even then, and means nothing."""

import math

import numpy as np

from bayesrepair.bayes.resolve import Priors, each, level_name
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.processes.base import Process
from bayesrepair.processes.priors import Fixed, Prior, Reference


def _eta_diverges(fleet: Fleet, beta: Prior, level: str, prior: Prior) -> bool:
    """Say whether `eta`, which goes as m^(-1/β), is too often huge."""
    if level == "eta":
        return False
    if smallest := beta._support[0]:
        # Near m = 0 the posterior density goes as m^(failures + order - 1).
        return (fleet.n_failures + prior._order) * smallest <= 1
    # As β falls to 0, M(t) is m at every age. Only a prior that keeps m at 1 or more then bounds eta.
    watched_from_new = int(np.count_nonzero(records_of(fleet).windows.start == 0))
    return prior._support[0] < (watched_from_new if level == "n_expected" else 1) or not prior._support[0]


def _decay(fleet: Fleet, beta: Prior, level: str, prior: Prior, ages: dict[str, float]) -> float:
    """Return the r for which M(t) has a finite mean up to the age max_age exp(r), and none beyond.

    M(t) grows as (t / max_age)^β, against a posterior tail of exp(-r β). The data and both priors add to r.
    """
    counted = records_of(fleet).windows.take(records_of(fleet).windows.counted)
    rate = beta._tail_rate + np.log(fleet.max_age / records_of(fleet).failures.age).sum()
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
    return rate + (held * (fleet.n_failures + 1) if held >= 0 else -held * prior._order)


def infinite_means(fleet: Fleet, process: Process, priors: Priors) -> set[str]:
    """Return the spellings of the level whose posterior mean is infinite."""
    level = level_name(process, priors)
    if level is None or "eta" not in process._reported():
        return set()
    beta, prior = each(priors.get("beta", Fixed(1)))[0], each(priors[level])[0]
    infinite = {"eta"} if _eta_diverges(fleet, beta, level, prior) else set()
    if process._weibull_first_failure:
        ages = {"lam": 1.0, "m_ref": process._scale}  # each is M at this age
        rate = _decay(fleet, beta, level, prior, ages)
        infinite |= {name for name, age in ages.items() if math.log(age / fleet.max_age) > rate}
        # If every system entered late, a count takes a level that grows as 1 / β when β falls to 0.
        of_count = level == "n_expected" or isinstance(prior, Reference)
        if of_count and beta._order <= 1 and (records_of(fleet).windows.start > 0).all():
            infinite |= set(ages)
    return infinite
