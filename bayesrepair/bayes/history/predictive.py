"""The meta-analytic predictive distribution: what earlier fleets' values say of a new fleet's.

On the log scale, each fleet's value is Normal(μ, τ), and τ is HalfNormal(spread). Fleet j's likelihood is
taken as exp(h_j x - p_j x² / 2): a normal with precision p_j about h_j / p_j.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair.processes.priors.borrowed import NARROWEST

_POINTS = 2000
_ODD = 0.001  # the two-sided p-value below which a fleet is not of the others' family


class Predictive(NamedTuple):
    """Equal shares of Normal(`mu`, `sigma`) and Normal(`mu`, `tail`), and τ's posterior median."""

    mu: float
    sigma: float
    tail: float
    between: float


def predictive(p: np.ndarray, h: np.ndarray, spread: float, prior_precision: float = 0.0) -> Predictive:
    """Integrate μ out in closed form, under a normal prior about 0, and τ on a grid."""
    # Working about the pooled estimate keeps the sums of squares small.
    centre = h.sum() / (p.sum() + prior_precision)
    h, h0 = h - p * centre, -prior_precision * centre
    reach = 6 * spread + 2 * np.abs(h / np.maximum(p, 1)).max()
    steps = (np.arange(_POINTS) + 0.5) / _POINTS
    tau = reach * steps**2  # closer near 0, where precise fleets that agree put it
    damping = 1 / (1 + p * tau[:, None] ** 2)
    precision = damping @ p + prior_precision
    mean = (damping @ h + h0) / precision
    evidence = (
        np.log(damping).sum(axis=1) - np.log(precision) + tau**2 * (damping @ h**2) + precision * mean**2
    )
    weight = special.softmax((evidence - (tau / spread) ** 2) / 2 + np.log(steps))
    mu = weight @ mean
    # Given τ, a new fleet's value is Normal(mean, τ² + 1 / precision). Each half of τ's posterior gives one
    # normal, with the same second moment about the whole's mean.
    square = tau**2 + 1 / precision + (mean - mu) ** 2
    lower = np.diff(np.minimum(weight.cumsum(), 0.5), prepend=0)
    sigma, tail = np.maximum(np.sqrt(2 * np.array([lower, weight - lower]) @ square), NARROWEST).tolist()
    return Predictive(float(centre + mu), sigma, tail, float(tau[np.searchsorted(weight.cumsum(), 0.5)]))


def outliers(p: np.ndarray, h: np.ndarray, spread: float, prior_precision: float) -> list[int]:
    """Return the fleets that the others could not have predicted: at most one in five, the oddest first.

    One such fleet would inflate τ until the rest said nothing.
    """
    kept, odd = np.flatnonzero(p > 0), []
    for _ in range(len(kept) // 5):
        values = h[kept] / p[kept]
        j = np.argmax((values - np.median(values)) ** 2 / (spread**2 + 1 / p[kept]))
        others = np.delete(kept, j)
        mu, *deviations, _ = predictive(p[others], h[others], spread, prior_precision)
        if special.ndtr(-abs(values[j] - mu) / np.hypot(deviations, p[kept[j]] ** -0.5)).sum() > _ODD:
            break
        odd.append(int(kept[j]))
        kept = others
    return odd
