"""A parameter as a coordinate without bounds, with its prior's density on that coordinate."""

import numpy as np

from bayesrepair.numerics.transforms import Range
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Prior

_REACH = {"fraction": 36.0, "positive": 40.0, "real": 12.0}


class PriorAxis:
    """The log or the logit of a parameter that its prior bounds, and otherwise its inverse sinh.

    Attributes
    ----------
    reach : float
        A grid from minus this to plus this covers every value that matters.
    """

    def __init__(self, prior: Prior) -> None:
        self.prior, self.range = prior, Range(*prior._support)
        self.reach = _REACH[self.range.kind]

    def value(self, x: np.ndarray) -> np.ndarray:
        """Turn coordinates into values."""
        return np.sinh(x) if self.range.kind == "real" else self.range.bounded(x)

    def coordinate(self, value: np.ndarray) -> np.ndarray:
        """Turn values into coordinates, which are finite even on a bound."""
        if self.range.kind == "real":
            return np.arcsinh(value)
        limit = 34.5 if self.range.kind == "fraction" else 690.0  # beyond these, digits run out
        with np.errstate(divide="ignore"):
            return np.clip(self.range.free(np.clip(value, *self.range)), -limit, limit)

    def log_prior(self, x: np.ndarray, value: np.ndarray | None = None) -> np.ndarray:
        """Return the prior's log density of coordinates. Their `value` may be given, if it is at hand."""
        log_jacobian = np.log(np.cosh(x)) if self.range.kind == "real" else self.range.log_jacobian(x)
        return prior_math.log_density(self.prior, self.value(x) if value is None else value) + log_jacobian
