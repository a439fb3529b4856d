"""What an estimator returns, and the functions with which it registers.

An estimator takes a model and the fixed values as one draw. Its keyword-only arguments
become options of `bayesrepair.mle.fit`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model

# From D draws of the parameters, with the level in any one spelling, to D log-likelihoods.
Likelihood = Callable[[Params], np.ndarray]
# From a parameter's name, a flat position in it and a signed normal quantile, to one end of its interval.
Limit = Callable[[str, int, float], float | None]
# From a parameter's name, a flat position in it and a value, to the least deviance at or beyond it.
Deviance = Callable[[str, int, float], float]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point estimate, with what the generic intervals need to know about it.

    A positive parameter at exactly 0, or a fraction at 0 or 1, is recognised as lying on its bound.

    Attributes
    ----------
    params : Params
        One draw of the parameters, fixed ones included, with the level in at least one spelling.
    likelihood : callable
        The one that was maximised, which may be faster than the process's own, or independent of it.
    held : tuple of str
        Estimated parameters in which the likelihood is not smooth. Intervals keep them at their estimates.
    limit : callable, optional
        Stands in for the generic profile interval, wherever it returns a number.
    deviance : callable, optional
        Stands in for the generic profile deviance of `beta`, where that would keep the `held` ones in place.
    latent : tuple of str
        Independent standard normal errors that the process reads from a draw that has them, such as that of a
        pooled system's own level. The delta method adds them in; they are not parameters.
    corrected : callable, optional
        From a parameter's name, a flat position in it and the root of its profile deviance, to the normal
        quantile that this is worth, where a small sample makes it less.
    """

    params: Params
    likelihood: Likelihood
    notes: tuple[str, ...] = ()
    held: tuple[str, ...] = ()
    limit: Limit | None = None
    deviance: Deviance | None = None
    latent: tuple[str, ...] = ()
    corrected: Callable[[str, int, float], float] | None = None

    @property
    def loglik(self) -> float:
        """The log-likelihood at `params`."""
        return float(self.likelihood(self.params)[0])


class NoMaximum(EstimationError):
    """A likelihood has no maximum. The `reason` is kept apart from the cure, for callers with their own."""

    def __init__(self, title: str, why: str) -> None:
        self._arguments = title, why
        self.reason = f"The {title} process has no maximum-likelihood estimate for these data: {why}."
        cure = "Hold it with fixed=, choose a simpler process, or use bayesrepair.fit() with a prior."
        super().__init__(f"{self.reason} {cure}")

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), self._arguments


def require_failures(fleet: Fleet) -> None:
    """Refuse a fleet without a failure, whose likelihood peaks at a rate of 0."""
    if not fleet.n_failures:
        raise EstimationError(
            "There is no maximum-likelihood estimate, because the fleet has no failures. "
            "bayesrepair.fit() still gives a posterior."
        )


def _not_offered(method: str, model: Model) -> DataError:
    return DataError(f"The {model.title} process has no {method} estimate.")


@singledispatch
def maximum(model: Model, fixed: Params) -> Estimate:
    """Return the maximum-likelihood estimate."""
    raise _not_offered("maximum-likelihood", model)


@singledispatch
def conditional(model: Model, fixed: Params) -> Estimate:
    """Return the estimate of the shape given each system's count."""
    raise _not_offered("conditional", model)


@singledispatch
def unbiased(model: Model, fixed: Params) -> Estimate:
    """Return the unbiased estimate of the shape."""
    raise _not_offered("unbiased", model)


@singledispatch
def least_squares(model: Model, fixed: Params) -> Estimate:
    """Return the least-squares fit of log cumulative failures on log age."""
    raise _not_offered("least-squares", model)


@singledispatch
def exact_shape(model: Model, tails: tuple[float, float]) -> tuple[float, float]:
    """Return the exact confidence limits of `beta` at these probabilities."""
    raise EstimationError(
        f"The shape of the {model.title} process has no exact interval. Use method='profile'."
    )


# Each method's estimator, and its name in a sentence.
METHODS: dict[str, tuple[Any, str]] = {
    "mle": (maximum, "maximum likelihood"),
    "conditional": (conditional, "conditional maximum likelihood"),
    "unbiased": (unbiased, "the unbiased estimator"),
    "least_squares": (least_squares, "log-log least squares"),
}
