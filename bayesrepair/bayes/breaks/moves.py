"""Draws from the cells, corrected against the exact posterior density.

The cells only propose. Importance weights and Metropolis steps remove the error of their midpoints and of
their normal approximations, and carry a draw from one mode to another in a single step.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError
from bayesrepair.bayes.breaks.cells import Cells

_FREEDOM = 8  # of the proposal's t distribution, whose tails must be heavier than the posterior's
_FLATTENED = 0.1  # the share of proposals spread more evenly over the cells, in case one is underrated
_UNMOVED = 0.002  # the share of draws that may be left where they began
_MOST_SWEEPS = 60


class WeightedDraws(NamedTuple):
    """Draws, with the log of the posterior density over the proposal's."""

    x: np.ndarray  # (D, coordinates)
    tau: np.ndarray  # (D, breaks)
    log_weight: np.ndarray  # (D,)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A cell by its probability, breaks evenly within it, and the coordinates from a t distribution."""

    cells: Cells

    @cached_property
    def _chance(self) -> np.ndarray:
        share = self.cells.log_share
        return (1 - _FLATTENED) * np.exp(share) + _FLATTENED * special.softmax(share / 3)

    @cached_property
    def _root(self) -> np.ndarray:
        """Each cell's symmetric covariance root. Unlike `peaks.root`, rounding cannot flip its columns."""
        root = self.cells.peaks.root
        return np.einsum("ijk,ilk->ijl", root, root / np.linalg.norm(root, axis=1, keepdims=True))

    def _weigh(self, x: np.ndarray, tau: np.ndarray, cell: np.ndarray, z: np.ndarray) -> WeightedDraws:
        cells, n = self.cells, x.shape[1]
        constant = math.lgamma((_FREEDOM + n) / 2) - math.lgamma(_FREEDOM / 2)
        student = constant - n / 2 * math.log(_FREEDOM * math.pi)
        student -= (_FREEDOM + n) / 2 * np.log1p((z**2).sum(axis=1) / _FREEDOM)
        log_chance = np.log(np.maximum(self._chance[cell], 1e-300))
        proposal = log_chance - cells.log_volume[cell] + student - cells.peaks.log_determinant[cell]
        return WeightedDraws(x, tau, cells.target(x, tau) - proposal)

    def weigh(self, x: np.ndarray, tau: np.ndarray) -> WeightedDraws:
        """Weigh draws that came from elsewhere."""
        cell = self.cells.find(tau)
        root = self.cells.peaks.root[cell]
        z = np.einsum("ij,ijk->ik", x - self.cells.peaks.x[cell], root) / (root**2).sum(axis=1)
        return self._weigh(x, tau, cell, z)

    def draw(self, size: int, rng: np.random.Generator) -> WeightedDraws:
        """Draw and weigh proposals."""
        peaks, cell = self.cells.peaks, rng.choice(len(self._chance), size, p=self._chance)
        z = rng.normal(size=(size, peaks.x.shape[1])) * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (size, 1)))
        x = peaks.x[cell] + np.einsum("ijk,ik->ij", self._root[cell], z)
        return self._weigh(x, self.cells.scatter(cell, rng), cell, z)

    def settle(self, state: WeightedDraws, rng: np.random.Generator) -> tuple[WeightedDraws, float]:
        """Give each draw Metropolis steps until nearly all have moved. Return the share that has not."""
        x, tau, log_weight = (array.copy() for array in state)
        unmoved = np.ones(len(x), dtype=bool)
        for _ in range(_MOST_SWEEPS):
            new = self.draw(len(x), rng)
            taken = new.log_weight + rng.exponential(size=len(x)) > log_weight
            x[taken], tau[taken], log_weight[taken] = (array[taken] for array in new)
            unmoved &= ~taken
            if unmoved.mean() <= _UNMOVED:
                break
        return WeightedDraws(x, tau, log_weight), float(unmoved.mean())

    def evidence(self, size: int, rng: np.random.Generator) -> tuple[float, float]:
        """Return the log marginal likelihood and its standard error.

        If the target leaves the level out, its factor is missing; it is the same for any breaks.
        """
        target = self.cells.target
        if name := target.plain.sharp_t(target.likelihood.model.fleet.n_failures):
            raise DataError(
                f"Prior on {name}: a t this narrow allows a second mode, which the probabilities of breaks "
                "could miss. Widen it, or use LogNormal."
            )
        log_weight = self.draw(size, rng).log_weight
        error = special.softmax(log_weight).std() * math.sqrt(size)
        return float(special.logsumexp(log_weight)) - math.log(size), float(error)
