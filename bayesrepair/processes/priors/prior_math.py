"""What the engines need of a prior. These are functions, so that they are no part of its public surface."""

import numpy as np
from numpy.typing import ArrayLike

from bayesrepair.processes.priors.distributions import Prior


def log_density(prior: Prior, x: ArrayLike) -> np.ndarray:
    """Return the log density, which is minus infinity outside the support."""
    values, (lower, upper) = np.asarray(x, dtype=float), prior._support
    with np.errstate(all="ignore"):
        density = prior._density(values)
    return np.where((values >= lower) & (values <= upper) & ~np.isnan(density), density, -np.inf)


def quantile(prior: Prior, q: ArrayLike) -> np.ndarray:
    """Return the values below which these shares of the prior lie."""
    return prior._quantile(np.asarray(q))


def band(prior: Prior, level: float) -> np.ndarray:
    """Return the median, and the lower and upper ends of the central interval that holds this share."""
    return np.array([quantile(prior, 0.5), *prior.interval(level)])


def draw(prior: Prior, size: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw values."""
    return prior._quantile(rng.random(size))
