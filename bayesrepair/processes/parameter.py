"""All that the package knows of a parameter. Nothing outside a process goes by its name."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bayesrepair.numerics.transforms import POSITIVE, Range
from bayesrepair.processes.priors.distributions import LogNormal, Prior

Role = Literal["level", "shape", "break", "spread", "effect"]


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
