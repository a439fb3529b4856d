"""All that the package knows of a parameter. Nothing outside a process goes by its name."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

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


class ParameterSet(dict[str, Parameter]):
    """All that a model reports, by name.

    Attributes
    ----------
    exponent : Parameter or None
        The power law's β that all systems share, and that says whether the whole rate is rising.
    breaks : Parameter or None
        The ages at which the rate changes its form, if they are unknown.
    """

    def __init__(
        self, with_priors: Sequence[Parameter], others: Sequence[Parameter], coords: Mapping[str, list[Any]]
    ) -> None:
        super().__init__((item.name, item) for item in (*with_priors, *others))
        self.coords = coords
        self.exponent = next((item for item in with_priors if item.exponent and not item.by_system), None)
        if "mode" in coords:  # a typical mode's β does not say where the sum of the modes is heading
            self.exponent = None
        self.breaks = next((item for item in with_priors if item.role == "break"), None)

    def shape_of(self, parameter: Parameter) -> tuple[int, ...]:
        """Return the shape of one draw of a parameter."""
        return tuple(len(self.coords[dim]) for dim in parameter.dims)

    def labels(self, name: str) -> list[str]:
        """Name each element of a parameter, as in ``beta[1]``."""
        along = [self.coords[dim] for dim in self[name].dims]
        if not along:
            return [name]
        return [f"{name}[{', '.join(map(str, key))}]" for key in itertools.product(*along)]

    def has(self, role: Role) -> bool:
        """Say whether anything plays this role."""
        return any(item.role == role for item in self.values())

    def placeholder(self, items: Iterable[Parameter]) -> dict[str, np.ndarray]:
        """Return one draw that lies within each parameter's range, for values that do not matter."""
        return {item.name: np.full((1, *self.shape_of(item)), item.range.restore(1.0)) for item in items}
