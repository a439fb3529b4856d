"""Parameters as coordinates without bounds, with their priors' density on those coordinates."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayesrepair.bayes.resolve import Priors, element
from bayesrepair.numerics.transforms import Range
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.model import Model
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, Prior, StudentT

_REACH = {"fraction": 36.0, "positive": 40.0, "real": math.sinh(12)}  # in `Range.free`


def unbounded(prior: Prior, value: np.ndarray | float) -> np.ndarray:
    """Return `Range.free` of values within a prior's support, kept finite even on a bound."""
    limits = Range(*prior._support)
    reach = {"fraction": 34.5, "positive": 690.0, "real": np.inf}[limits.kind]  # further out, digits run out
    with np.errstate(divide="ignore"):
        return np.clip(limits.free(np.clip(value, *limits)), -reach, reach)


class PriorAxis:
    """The axis of a grid over one parameter: `Range.free` of its prior's support.

    Where the prior has no bound, or is Student's t, that is centre + width × sinh(x). The grid is then fine
    at the prior's peak, which under a t may be far narrower than the range that its tails leave open.

    Attributes
    ----------
    reach : float
        A grid from minus this to plus this covers every value that matters.
    """

    def __init__(self, prior: Prior) -> None:
        self.prior, self.range = prior, Range(*prior._support)
        self._centre, self._width = 0.0, 1.0
        self._stretched = self.range.kind == "real" or isinstance(prior, StudentT)
        if isinstance(prior, StudentT):
            low, self._centre, high = unbounded(prior, prior_math.quantile(prior, [0.25, 0.5, 0.75]))
            self._width = (high - low) / 2
        reach = _REACH[self.range.kind]
        self.reach = math.asinh(reach / self._width) if self._stretched else reach

    def _free(self, x: np.ndarray) -> np.ndarray:
        return self._centre + self._width * np.sinh(x) if self._stretched else x

    def value(self, x: np.ndarray) -> np.ndarray:
        """Turn coordinates into values."""
        return self.range.bounded(self._free(x))

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        """Return the prior's log density of coordinates."""
        free = self._free(x)
        density = prior_math.log_density(self.prior, self.range.bounded(free)) + self.range.log_jacobian(free)
        return density + np.log(self._width * np.cosh(x)) if self._stretched else density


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

    def sharp_t(self, failures: int) -> str | None:
        """Name a parameter whose prior is a t that is narrower than the likelihood of this many failures.

        The posterior may then have one mode at the prior and one at the data, and a normal approximation
        would miss one of them without a sign.
        """
        widths = np.ptp(self.quantile(0.25, 0.75), axis=0) / 2
        for item, width in zip(self.free, widths, strict=True):
            if isinstance(item.prior, StudentT) and width < (failures + 1) ** -0.5:
                return item.name
        return None
