"""Maps from a parameter's range to coordinates without bounds, and back."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Transform(NamedTuple):
    """A map from values to coordinates, and its inverse."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]


# These have names because a result that holds a lambda cannot be pickled.
def _log_log(value: Any) -> Any:
    return -np.log(-np.log(value))


def _exp_exp(x: Any) -> Any:
    return np.exp(-np.exp(-x))


def _arcsine(value: Any) -> Any:
    return np.arcsin(np.sqrt(value))


def _sine_squared(x: Any) -> Any:
    return np.sin(x) ** 2


IDENTITY = Transform(np.positive, np.positive)
LOG = Transform(np.log, np.exp)
LOGIT = Transform(special.logit, special.expit)
# A reliability goes to the log of its expected failures, negated so that order is kept.
LOG_LOG = Transform(_log_log, _exp_exp)
# These two reach their bounds, 0 and 1 or 0 alone, and turn back there. So a maximum on a bound becomes an
# ordinary smooth one.
ARCSINE = Transform(_arcsine, _sine_squared)
SQUARE_ROOT = Transform(np.sqrt, np.square)

_BY_KIND = {"real": IDENTITY, "positive": LOG, "fraction": LOGIT}


class Range(NamedTuple):
    """The values that a parameter may take.

    `standard` maps any range, keeping its order, onto the standard one of its `kind`. So code that maximises
    over a parameter, or plots it, needs three cases, whatever the bounds.
    """

    lower: float
    upper: float

    @property
    def kind(self) -> str:
        """Whether it maps onto the "real" line, the "positive" half of it, or the "fraction" from 0 to 1."""
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return "fraction"
        return "positive" if math.isfinite(self.lower) or math.isfinite(self.upper) else "real"

    def standard(self, value: Any) -> Any:
        """Map values onto the standard range."""
        if self.kind == "fraction":
            return (value - self.lower) / (self.upper - self.lower)
        if math.isfinite(self.upper):
            with np.errstate(divide="ignore"):
                return np.divide(1, self.upper - value)
        return value if self.kind == "real" else value - self.lower

    def restore(self, value: Any) -> Any:
        """Map values back from the standard range."""
        if self.kind == "fraction":
            return self.lower + value * (self.upper - self.lower)
        if math.isfinite(self.upper):
            with np.errstate(divide="ignore"):
                return self.upper - np.divide(1, value)
        return value if self.lower in (0, -math.inf) else value + self.lower

    def free(self, value: Any) -> Any:
        """Map values onto the real line: by the logarithm, or the logit, of the standard value."""
        return _BY_KIND[self.kind].forward(self.standard(value))

    def bounded(self, x: Any) -> Any:
        """Map the real line back."""
        return self.restore(_BY_KIND[self.kind].inverse(x))

    def log_jacobian(self, x: Any) -> Any:
        """Return the log of the derivative of `bounded`. Add it to a value's log density to get that of x."""
        if self.kind == "fraction":
            return math.log(self.upper - self.lower) + special.log_expit(x) + special.log_expit(-x)
        if self.kind == "real":
            return np.zeros_like(x)
        return x if math.isfinite(self.lower) else -x


POSITIVE, FRACTION, REAL = Range(0.0, math.inf), Range(0.0, 1.0), Range(-math.inf, math.inf)
