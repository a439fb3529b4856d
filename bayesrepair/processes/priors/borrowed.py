"""The prior that earlier fleets give: what they predict for a new one, mixed with a vague part."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError
from bayesrepair.processes.priors.distributions import LogNormal, Prior

# No two fleets are taken to be closer than this, on the log scale. The exact engine's grids rely on it.
NARROWEST = 0.1
_HALVINGS = 50


@dataclass(frozen=True, repr=False)
class Borrowed(Prior):
    """A mixture of three lognormals, which `bayesrepair.priors_from` makes.

    History has the share `weight`: half of it LogNormal(`mu`, `sigma`), and half LogNormal(`mu`, `tail`). The
    rest is LogNormal(`vague_mu`, `vague_sigma`).
    """

    mu: float
    sigma: float
    tail: float
    weight: float
    vague_mu: float
    vague_sigma: float
    _restate: ClassVar[Any] = None  # see `pending`

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.weight <= 1:
            raise DataError(f"The weight of history must lie between 0 and 1; got {self.weight:g}.")
        if min(self.sigma, self.tail, self.vague_sigma) < NARROWEST:
            raise DataError(
                f"Borrowed's sigma, tail and vague_sigma must be {NARROWEST} or more. For a firmer belief, "
                "use LogNormal."
            )

    @property
    def _parts(self) -> np.ndarray:
        """The shares, means and deviations of the parts that have a share: (3, parts)."""
        shares = np.array([self.weight / 2, self.weight / 2, 1 - self.weight])
        centres, spreads = [self.mu, self.mu, self.vague_mu], [self.sigma, self.tail, self.vague_sigma]
        return np.array([shares, centres, spreads])[:, shares > 0]

    @property
    def _tail_rate(self) -> float:
        return 0.0

    @property
    def _order(self) -> float:
        return math.inf

    def _density(self, x: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce([math.log(share) + part._density(x) for share, part in parts_of(self)])

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        share, mu, sigma = self._parts
        own = mu + sigma * special.ndtri(q)[..., None]
        low, high = own.min(axis=-1), own.max(axis=-1)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below = special.ndtr((middle[..., None] - mu) / sigma) @ share < q
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.exp(low)

    def _pymc(self) -> tuple[str, dict[str, Any]]:
        return "LogNormalMixture", dict(zip(("w", "mu", "sigma"), self._parts, strict=True))


def parts_of(prior: Borrowed) -> list[tuple[float, LogNormal]]:
    """Return each lognormal, with its share."""
    return [(share, LogNormal(mu, sigma)) for share, mu, sigma in prior._parts.T.tolist()]


def worth(prior: Borrowed) -> float:
    """Return how many failures say as much: the mean of the squared slope of the log density, in log x.

    One failure brings an information of 1, on log β as on the log of the level.
    """
    share, mu, sigma = prior._parts
    nodes, weights = special.roots_hermitenorm(200)
    z = ((mu + sigma * nodes[:, None])[..., None] - mu) / sigma  # (node, part drawn from, part)
    slope = (special.softmax(np.log(share / sigma) - z**2 / 2, axis=-1) * z / sigma).sum(axis=-1)
    return float(weights @ slope**2 @ share / weights.sum())


def pending(prior: Borrowed, restate: Callable[[Any], Borrowed]) -> Borrowed:
    """Return a copy that `settle` will restate for the model that it meets.

    The function travels with the prior, so that copying a set of priors into a plain dict cannot lose it.
    """
    prior = copy.copy(prior)
    object.__setattr__(prior, "_restate", restate)
    return prior


def settle(prior: Any, model: Any) -> Any:
    """Return a prior in a model's own unit and reference age. Any but a pending one is so already."""
    return prior._restate(model) if isinstance(prior, Borrowed) and prior._restate else prior
