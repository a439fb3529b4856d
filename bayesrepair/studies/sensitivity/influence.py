"""One set of priors: how much it sways the posterior, whether the data contradict it, and what it expects."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._common.intervals import quantiles
from bayesrepair.bayes import compat
from bayesrepair.bayes.draws import says_no_size
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.predictive import sample_prior, sized_priors
from bayesrepair.bayes.resolve import element, improper, log_prior
from bayesrepair.processes.draws import NEW
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.borrowed import Borrowed
from bayesrepair.processes.priors.distributions import Fixed, HalfNormal, Prior, Reference, StudentT, Uniform

CONFLICT = 0.05  # below this p-value the data reject a set of priors
SENSITIVE = 0.05  # ArviZ's threshold for power-scaling
_PRIOR_DRAWS = 1000
_QUANTILES = (np.arange(2000) + 0.5) / 2000


def _shared(post: Posterior, name: str) -> bool:
    """Say whether a parameter belongs to the whole fleet."""
    return "system" not in post._fitted.model.reported[name].dims


def power_scaling(post: Posterior) -> pd.DataFrame:
    """Return how far each free parameter's posterior moves as the prior, or the likelihood, gains weight.

    Only the priors that a user can set are scaled; the spread between pooled systems is part of the model.
    """
    draws = {
        post._fitted.model.reported.labels(name)[j]: column
        for (name, j), column in post._fitted.free.items()
        if _shared(post, name)
    }
    p = post._fitted.params
    prior = sum(
        log_prior(value, p[name]).reshape(len(p[name]), -1).sum(1) for name, value in post.priors.items()
    )
    densities = {"to_prior": np.asarray(prior), "to_likelihood": post._fitted.model.loglik(p)}
    table = pd.DataFrame(
        {
            part: compat.power_scaling(draws, value.reshape(post._fitted.shape))
            for part, value in densities.items()
        },
        index=pd.Index(list(draws), name="parameter"),
    )
    table["diagnosis"] = np.select(
        [table["to_prior"] < SENSITIVE, table["to_likelihood"] < SENSITIVE],
        ["the data decide", "the prior decides"],
        "both matter",
    )
    return table


def _p_value(prior: Prior, evidence: np.ndarray) -> float:
    """Return twice the smaller chance that the prior lies above, or below, what the data alone suggest."""
    # A flat prior finds no value in its range surprising, and a half-normal or half-t none that is small.
    if isinstance(prior, Uniform | Fixed):
        low, high = (np.array([end]) for end in prior._support)
    else:
        high = prior_math.quantile(prior, _QUANTILES)
        half = isinstance(prior, HalfNormal) or (isinstance(prior, StudentT) and prior.mu == prior.lower == 0)
        low = np.zeros(1) if half else high
    ordered = np.sort(evidence)
    not_above = 1 - np.searchsorted(ordered, low, side="left").mean() / len(ordered)
    not_below = np.searchsorted(ordered, high, side="right").mean() / len(ordered)
    return float(min(1, 2 * not_above, 2 * not_below))


def conflict(post: Posterior, vague: Posterior) -> pd.DataFrame:
    """Compare each prior that says something with the same parameter's posterior under vague priors."""
    rows, found = {}, vague._fitted.params
    if post.priors.keys() - found.keys():  # a spelling of the level that the vague fit does not report
        found = post._fitted.model.complete(found)
    for name, priors in post.priors.items():
        if not _shared(post, name) or says_no_size(post._fitted, name):
            continue
        evidence = found[name].reshape(len(found[name]), -1)
        for j, label in enumerate(post._fitted.model.reported.labels(name)):
            prior = element(priors, j)
            if isinstance(prior, Borrowed) and prior.weight:
                prior = replace(prior, weight=1)  # the vague part would hide a conflict with history
            if prior != Reference():
                centre = float(prior_math.quantile(prior, np.array(0.5)))
                rows[label] = (centre, np.median(evidence[:, j]), _p_value(prior, evidence[:, j]))
    return pd.DataFrame(
        list(rows.values()),
        index=pd.Index(list(rows), name="parameter"),
        columns=["prior_median", "data_median", "p_value"],
        dtype=float,
    )


def prior_curve(post: Posterior, level: float, rng: np.random.Generator) -> pd.DataFrame | None:
    """Return the failures that the priors expect of a new system, by age. None if a shape prior is improper.

    A prior that says nothing about size is scaled to the observed count, so that its shapes can be seen.
    """
    model, priors = post._fitted.model, sized_priors(post._fitted, Fixed)
    if improper(priors):
        return None
    ages = post.fleet.max_age * np.linspace(0, 1, 41) ** 2  # closer where a falling rate bends most
    # Without pooling each system has a level of its own, and there is no new system to speak of.
    system = np.array([NEW]) if model.spellings else None
    with np.errstate(all="ignore"):
        curves = model.expected(sample_prior(model, priors, _PRIOR_DRAWS, rng), 0 * ages, ages, system)
    # Under late entry a tiny β can need more early failures than a float holds.
    band = quantiles(np.where(np.isnan(curves), np.inf, curves), level)
    table = pd.DataFrame(band.T, index=pd.Index(ages, name="age"), columns=["median", "lower", "upper"])
    return table.assign(scaled=priors != post.priors)
