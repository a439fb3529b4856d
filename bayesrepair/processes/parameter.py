"""All that the package knows of a parameter. Nothing outside a process goes by its name."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from bayesrepair.processes.priors.distributions import LogNormal, Prior

Role = Literal["level", "shape", "break", "spread", "effect"]
_LINKS: dict[str, tuple[Any, Any]] = {
    "real": (np.positive, np.positive),
    "positive": (np.log, np.exp),
    "fraction": (special.logit, special.expit),
}


class Range(NamedTuple):
    """The values that a parameter may take.

    `standard` maps any range, keeping its order, onto the standard one of its `kind`. So code that climbs,
    links or plots a parameter needs three cases, whatever the bounds.
    """

    lower: float
    upper: float

    @property
    def kind(self) -> str:
        """Whether it maps onto the "real" line, the "positive" half of it, or the "fraction" from 0 to 1."""
        return ("real", "positive", "fraction")[math.isfinite(self.lower) + math.isfinite(self.upper)]

    def standard(self, value: Any) -> Any:
        """Map values onto the standard range."""
        if self.kind == "fraction":
            return (value - self.lower) / (self.upper - self.lower)
        with np.errstate(divide="ignore"):
            if math.isfinite(self.upper):
                return np.divide(1, self.upper - value)
        return value if self.kind == "real" else value - self.lower

    def restore(self, value: Any) -> Any:
        """Map values back from the standard range."""
        if self.kind == "fraction":
            return self.lower + value * (self.upper - self.lower)
        with np.errstate(divide="ignore"):
            if math.isfinite(self.upper):
                return self.upper - np.divide(1, value)
        return value if self.kind == "real" else value + self.lower

    def free(self, value: Any) -> Any:
        """Map values onto the real line: by the logarithm, or the logit, of the standard value."""
        return _LINKS[self.kind][0](self.standard(value))

    def bounded(self, x: Any) -> Any:
        """Map the real line back."""
        return self.restore(_LINKS[self.kind][1](x))


POSITIVE, FRACTION, REAL = Range(0.0, math.inf), Range(0.0, 1.0), Range(-math.inf, math.inf)


@dataclass(frozen=True)
class Parameter:
    """A named quantity of a process.

    Attributes
    ----------
    prior : Prior or None
        The default prior, which must not depend on the time unit. What is only derived has none.
    exponent : bool
        It is a power law's β: the failure rate rises if it is above 1.
    trend : bool
        It makes a trend, and its default prior is centred on none.
    age : bool
        It is measured in the fleet's time unit.
    latent : bool
        It is drawn given the parameters, as a random walk is, and is too long for a summary.
    """

    name: str
    meaning: str
    prior: Prior | None = None
    _: KW_ONLY
    role: Role = "shape"
    range: Range = POSITIVE
    dims: tuple[str, ...] = ()
    exponent: bool = False
    trend: bool = False
    age: bool = False
    latent: bool = False

    @property
    def symbol(self) -> str:
        """The name in a sentence or on an axis."""
        return "β" if self.exponent else self.name

    @property
    def by_system(self) -> bool:
        """Whether each system has its own value."""
        return "system" in self.dims

    @property
    def listed(self) -> bool:
        """Whether a summary has rows for it."""
        return not (self.by_system or self.latent)


def beta(meaning: str, dims: tuple[str, ...] = ()) -> Parameter:
    """Return the shape of a power law."""
    return Parameter("beta", meaning, LogNormal(0, 0.75), dims=dims, exponent=True, trend=True)
