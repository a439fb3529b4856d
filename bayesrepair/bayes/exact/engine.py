"""The exact engine's entry point."""

from functools import singledispatch

import numpy as np

from bayesrepair._common.discovery import import_all
from bayesrepair._common.errors import DataError
from bayesrepair.bayes.resolve import Priors
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model


class NoQuadrature(DataError):
    """The model has too many free dimensions for a quadrature."""

    def __init__(self, reason: str) -> None:
        super().__init__(f'The exact engine does not apply: {reason}. Use engine="nuts".')
        self.reason = reason

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (self.reason,)


@singledispatch
def draw(model: Model, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    """Return independent posterior draws of the parameters and of a level, or raise `NoQuadrature`."""
    raise NoQuadrature(f"the {model.title} process has no quadrature")


def sample(model: Model, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    """Draw from the posterior of a bound process."""
    import_all("bayesrepair.bayes.exact")
    return draw(model, priors, size, rng)
