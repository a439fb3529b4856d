"""Parameters as coordinates without bounds, with their priors' density on those coordinates."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayesrepair.bayes.resolve import Priors, element
from bayesrepair.numerics.transforms import Range
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.model import Model
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, Prior

_REACH = {"fraction": 36.0, "positive": 40.0, "real": 12.0}


class PriorAxis:
    """A grid's axis: the log or the logit of a parameter that its prior bounds, or else its inverse sinh.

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

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        """Return the prior's log density of coordinates."""
        log_jacobian = np.log(np.cosh(x)) if self.range.kind == "real" else self.range.log_jacobian(x)
        return prior_math.log_density(self.prior, self.value(x)) + log_jacobian


def unbounded(prior: Prior, value: np.ndarray | float) -> np.ndarray:
    """Return `Range.free` of values within a prior's support, kept finite even on a bound."""
    limits = Range(*prior._support)
    reach = {"fraction": 34.5, "positive": 690.0, "real": np.inf}[limits.kind]  # further out, digits run out
    with np.errstate(divide="ignore"):
        return np.clip(limits.free(np.clip(value, *limits)), -reach, reach)


class FreeValue(NamedTuple):
    """The element at `position` of a parameter, which is not fixed. `range` is its prior's support."""

    name: str
    position: int
    prior: Prior
    range: Range


class Coordinates:
    """Some parameters, with a coordinate `Range.free` for each element that is not fixed.

    Points x are (D, coordinates). Any further columns of x are ignored.
    """

    def __init__(self, model: Model, items: Iterable[Parameter], priors: Priors) -> None:
        self._fixed: Params = {}  # one draw, with 0 for each free element
        self.free: list[FreeValue] = []
        for item in items:
            self._fixed[item.name] = values = np.zeros((1, *model.reported.shape_of(item)))
            for j in range(values.size):
                prior = element(priors[item.name], j)
                if isinstance(prior, Fixed):
                    values.flat[j] = prior.value
                else:
                    self.free.append(FreeValue(item.name, j, prior, Range(*prior._support)))

    def __len__(self) -> int:
        return len(self.free)

    def quantile(self, *shares: float) -> np.ndarray:
        """Return a point for each share, with every coordinate at that quantile of its prior."""
        columns = [unbounded(item.prior, prior_math.quantile(item.prior, shares)) for item in self.free]
        return np.reshape(columns, (len(self), len(shares))).T

    def of(self, p: Params) -> np.ndarray:
        """Turn D draws into points."""
        size = n_draws(p)
        columns = [unbounded(x.prior, p[x.name].reshape(size, -1)[:, x.position]) for x in self.free]
        return np.reshape(columns, (len(self), size)).T

    def params(self, x: np.ndarray) -> Params:
        """Turn points into D draws."""
        p = {name: np.repeat(value, len(x), axis=0) for name, value in self._fixed.items()}
        for item, column in zip(self.free, x.T, strict=False):
            p[item.name].reshape(len(x), -1)[:, item.position] = item.range.bounded(column)
        return p

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        """Return the priors' log density of points: (D,)."""
        total = np.zeros(len(x))
        for (_, _, prior, limits), column in zip(self.free, x.T, strict=False):
            total += prior_math.log_density(prior, limits.bounded(column)) + limits.log_jacobian(column)
        return total
