"""How well a law fits censored gaps."""

import numpy as np
from scipy import stats

from bayesrepair._common.errors import EstimationError
from bayesrepair.classical.laws import GapDistribution, Sample, maximise


def kaplan_meier(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sorted complete gaps, and the estimated distribution function just before and at each."""
    gaps = np.sort(sample.complete)
    # A gap censored at the length of a complete one outlasts it, whatever the rounding.
    longer = len(sample.censored) - np.sort(sample.censored).searchsorted(gaps - 1e-10 * np.abs(gaps))
    after = 1 - np.cumprod(1 - 1 / (np.arange(len(gaps), 0, -1) + longer))
    return gaps, np.r_[0, after][:-1], after


def distance(law: GapDistribution, values: np.ndarray, sample: Sample) -> float:
    """Return Kolmogorov and Smirnov's D between a law and the Kaplan-Meier curve."""
    gaps, before, after = kaplan_meier(sample)
    with np.errstate(all="ignore"):
        fitted = law.family.cdf(gaps, *law.arguments(*values))
    return float(max((fitted - before).max(), (after - fitted).max()))


def bootstrap_p(
    law: GapDistribution, values: np.ndarray, sample: Sample, replicates: int, rng: np.random.Generator
) -> tuple[float, int]:
    """Return D's p-value from refits to simulated gaps, and the number of refits that existed.

    Each complete gap gets a censoring length beyond it, from the Kaplan-Meier curve of the censoring lengths.
    Each censored gap keeps its own.
    """
    limits, _, reached = kaplan_meier(Sample(sample.censored, sample.complete))
    passed = np.r_[0, reached][limits.searchsorted(sample.complete)]
    limits, observed = np.r_[limits, np.inf], distance(law, values, sample)
    beyond = done = 0
    for _ in range(replicates):
        limit = np.r_[limits[reached.searchsorted(rng.uniform(passed, 1))], sample.censored]
        gaps = law.family.rvs(*law.arguments(*values), size=len(limit), random_state=rng)
        again = Sample(gaps[gaps <= limit], limit[gaps > limit])
        try:
            beyond += distance(law, maximise(law, again, values), again) >= observed - 1e-9
        except EstimationError:
            continue  # the observed gaps did have a fit, so they are compared with samples that have one
        done += 1
    return (1 + beyond) / (1 + done), done


def chi_square(
    law: GapDistribution, values: np.ndarray, sample: Sample, classes: int
) -> tuple[float, int, float]:
    """Return the statistic, degrees of freedom and p-value, on classes that expect equally many failures.

    A class expects the cumulative hazard that all gaps, censored or not, run through inside it.
    """
    with np.errstate(all="ignore"):
        hazard = -law.family.logsf(sample.lengths, *law.arguments(*values))
    knots = np.r_[0, np.sort(hazard)]
    expected = np.cumsum(np.diff(knots) * np.arange(len(hazard), 0, -1))
    each = expected[-1] / classes
    edges = np.interp(each * np.arange(1, classes), np.r_[0, expected], knots)
    seen = np.bincount(edges.searchsorted(hazard[: len(sample.complete)]), minlength=classes)
    statistic, dof = float(np.sum((seen - each) ** 2) / each), classes - len(values)
    return statistic, dof, float(stats.chi2.sf(statistic, dof))
