"""The failures that a Kijima process goes on to have, once it has had too many to simulate one by one.

Each repair then changes the virtual age so little, or so regularly, that the age follows its mean path.
Times are in units of η, and `base` is the virtual age just after a repair.
"""

import numpy as np
from scipy import special

from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.repair.gap_laws import GAP_LAWS

_ALMOST_ONE = 1 - 1e-14  # stands for q = 1, where the second kind's formulas are 0 / 0


def first_kind(beta: np.ndarray, q: np.ndarray, base: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """Return the expected failures while the virtual age grows at the rate q.

    The rate is 1 / the mean residual life, whose integral is a gamma law's cumulative hazard. The share q
    that comes from the hazard itself makes the answer exact under minimal repair.
    """
    start, end = base**beta, (base + q * duration) ** beta
    before, after = (GAP_LAWS["gamma"].hazard(z, 1 / beta, NUMPY) for z in (start, end))
    renewals = duration / special.gamma(1 + 1 / beta)
    return np.where(end > 1e-200, end - start + (1 / q - 1) * (after - before), renewals)


def second_kind(beta: np.ndarray, q: np.ndarray, base: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """Return the expected failures while the virtual age settles at its steady value.

    A run adds 1 to the cumulative hazard y on average, and a repair takes off the share c = 1 - q^β. So
    dy/dn = 1 - c y, and a gap is proportional to y^(1/β - 1).
    """
    a, q = 1 / beta, np.minimum(q, _ALMOST_ONE)
    c = -np.expm1(beta * np.log(q))
    # The steady mean gap is (1 - q) E[y^a], where y is close to a gamma variable of this shape.
    shape = (2 - c) / c
    time = duration * c / (1 - q) * shape**a / special.poch(shape, a)
    first = np.minimum(base**beta + c, 1 / c)
    unrepaired, steady = first * np.expm1(beta * np.log1p(a * time / first**a)), time * c ** (a - 1)
    n = np.where(beta > 1, np.minimum(unrepaired, steady), np.maximum(unrepaired, steady))
    # Newton's method, on log-log axes, where the time that n failures take is nearly straight.
    for _ in range(3):
        rise = -(1 / c - first) * np.expm1(-c * n)
        mean = np.clip((n - rise) / (c * n), first, first + rise)
        taken = first**a * np.expm1(a * np.log1p(rise / first)) / a + c * n * mean**a
        n = n * (time / taken) ** (taken / (n * (first + rise) ** (a - 1)))
    return np.where(duration > 0, n, 0.0)


def settled(beta: np.ndarray, q: np.ndarray, base: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """Return the typical virtual age of the second kind after further repairs."""
    c = -np.expm1(beta * np.log(np.minimum(q, _ALMOST_ONE)))
    return (base**beta - ((1 - c) / c - base**beta) * np.expm1(-c * failures)) ** (1 / beta)


def reliability(beta: np.ndarray, base: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """Return the chance of no failure in a time that starts at a random moment, if repairs leave `base`."""
    before, after = (GAP_LAWS["gamma"].hazard(v**beta, 1 / beta, NUMPY) for v in (base, base + duration))
    return np.exp(before - after)
