"""The axis of a grid along one parameter."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Prior

_Map = Callable[[np.ndarray], np.ndarray]


def axis(prior: Prior) -> tuple[_Map, _Map, float]:
    """Return a map from a grid's axis to the parameter, the log of its slope, and the reach of the axis."""
    lower, upper = prior_math.support(prior)
    if math.isfinite(lower) and math.isfinite(upper):
        return (
            lambda x: lower + (upper - lower) * special.expit(x),
            lambda x: special.log_expit(x) + special.log_expit(-x),
            36.0,
        )
    if math.isfinite(lower):
        return lambda x: lower + np.exp(x), lambda x: x, 40.0
    if math.isfinite(upper):
        return lambda x: upper - np.exp(x), lambda x: x, 40.0
    return np.sinh, lambda x: np.log(np.cosh(x)), 12.0
