"""An estimate, as the rest of the package sees it."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.discovery import import_all
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fitted import Fitted, Quantity, Scale
from bayesrepair.mle.estimate import METHODS, Estimate
from bayesrepair.mle.uncertainty import Optimum
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model

PLUG_IN_DRAWS = 4000


def estimator(method: str, model: Model) -> Callable[..., Estimate]:
    """Return the function that applies a method to this kind of model."""
    import_all("bayesrepair.mle.estimators")
    return METHODS[method][0].dispatch(type(model))


def estimate_by(method: str, model: Model, fixed: Params, options: Mapping[str, Any]) -> Optimum:
    """Apply a method."""
    return Optimum(model, fixed, estimator(method, model)(model, fixed, **options))


def scalar(values: np.ndarray) -> Any:
    """Return a float for an array without axes, and otherwise a copy."""
    return np.array(values) if values.ndim else float(values)


class Point(Fitted):
    """What a method `found`. Its futures are one chain, which takes the estimate for the truth."""

    bayesian: ClassVar[bool] = False
    shape = (1, PLUG_IN_DRAWS)

    def __init__(self, model: Model, found: Optimum, method: str, options: Mapping[str, Any]) -> None:
        super().__init__(model, found.params)
        self.found, self.method, self.options = found, method, options

    @cached_property
    def optimum(self) -> Optimum:
        """The likelihood's maximum, from which all intervals come, whatever the method."""
        return self.found if self.method == "mle" else estimate_by("mle", self.model, self.found.fixed, {})

    def refit(self, fleet: Fleet) -> Optimum:
        """Fit other failures of the same systems in the same way."""
        return estimate_by(self.method, self.model.on(fleet), self.found.fixed, self.options)

    def wrap(self, values: np.ndarray, dim: str, labels: np.ndarray) -> Any:
        return scalar(values[0].reshape(labels.shape))

    def band(self, quantity: Quantity, level: float, side: str = "two", scale: Scale = "log") -> np.ndarray:
        z = special.ndtri(require.tails(level, side))
        return np.vstack([quantity(self.params), self.optimum.band(quantity, z, scale)])
