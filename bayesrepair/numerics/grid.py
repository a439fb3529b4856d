"""Grids that zoom in on a density's mass, integrate it and draw from it. Each row is a separate density."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrepair._common.errors import EstimationError

LogDensity = Callable[[np.ndarray], np.ndarray]  # (rows, points) to the same shape

_NEGLIGIBLE = 25.0  # this far below its peak, a log density holds no mass that a sample could show
_FLOOR = -1e300


def _evaluate(log_density: LogDensity, x: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = log_density(x)
    # Overflow happens only at absurd parameter values.
    return np.where(np.isfinite(values), values, _FLOOR)


def locate(
    log_density: LogDensity,
    low: np.ndarray,
    high: np.ndarray,
    points: int = 33,
    *,
    depth: float = _NEGLIGIBLE,
    filled: float = 1 / 3,
    limits: tuple[Any, Any] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Zoom in on the range that holds each row's mass. A second mode must be wider than a cell.

    Parameters
    ----------
    low, high : ndarray
        The range to begin with: (rows,).
    depth : float
        The mass is wherever the log density is within this of its maximum.
    filled : float
        Zooming stops once the mass fills this share of the grid.
    limits : pair, optional
        An end that the mass touches moves out again, as far as these. By default it does not move.
    """
    steps, row, end = np.linspace(0, 1, points), np.arange(len(low)), points - 1
    for _ in range(40):
        x = low[:, None] + (high - low)[:, None] * steps
        values = _evaluate(log_density, x)
        has_mass = values >= values.max(axis=1, keepdims=True) - depth
        first = np.maximum(has_mass.argmax(axis=1) - 1, 0)
        last = np.minimum(points - has_mass[:, ::-1].argmax(axis=1), end)
        if limits is not None:
            down, up = has_mass[:, 0] & (low > limits[0]), has_mass[:, end] & (high < limits[1])
            if down.any() or up.any():
                extra = (high - low) / 3
                low, high = (
                    np.maximum(low - extra * down, limits[0]),
                    np.minimum(high + extra * up, limits[1]),
                )
                continue
        low, high = x[row, first], np.where(last < end, x[row, last], high)
        if (last - first >= int(filled * points)).all():
            break
    return low, high


def locate_box(
    log_density: LogDensity,
    low: np.ndarray,
    high: np.ndarray,
    points: int = 13,
    *,
    depth: float = 18.0,
    filled: float = 0.65,
    limits: tuple[Any, Any] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Zoom in on the box that holds one density of several variables. `low` and `high` are (variables,).

    `log_density` takes each variable's values (variables, points), and returns an array with an axis for
    each. A coarse grid can miss a narrow ridge, so the box may grow again: by default, to its first size.
    """

    def profiles(x: np.ndarray) -> np.ndarray:
        values = _evaluate(log_density, x)
        return np.array([np.moveaxis(values, i, 0).reshape(points, -1).max(axis=1) for i in range(len(x))])

    return locate(profiles, low, high, points, depth=depth, filled=filled, limits=limits or (low, high))


@dataclass(frozen=True)
class Grid:
    """Densities whose logarithms are linear between evenly spaced points: both arrays are (rows, points)."""

    x: np.ndarray
    log_density: np.ndarray

    @classmethod
    def over(cls, log_density: LogDensity, low: np.ndarray, high: np.ndarray, points: int = 513) -> "Grid":
        """Evaluate densities, which need not be normalised, over each row's range."""
        x = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, points)
        return cls(x, _evaluate(log_density, x))

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's rise in log density (rows, points - 1), and the unscaled mass up to each point."""
        values = np.maximum(self.log_density - self.log_density.max(axis=1, keepdims=True), -300)
        rise = np.diff(values, axis=1)
        rise = np.where(abs(rise) < 1e-9, 1e-9, rise)
        mass = np.exp(values[:, :-1]) * np.expm1(rise) / rise
        return rise, np.hstack([np.zeros((len(mass), 1)), mass.cumsum(axis=1)])

    @property
    def log_integral(self) -> np.ndarray:
        """The log of each row's total mass."""
        width = self.x[:, 1] - self.x[:, 0]
        with np.errstate(divide="ignore"):
            return self.log_density.max(axis=1) + np.log(self._cells[1][:, -1] * width)

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and standard deviation."""
        weight = special.softmax(self.log_density, axis=1)
        mean = (weight * self.x).sum(axis=1)
        return mean, np.sqrt((weight * (self.x - mean[:, None]) ** 2).sum(axis=1))

    def quantile(self, q: np.ndarray) -> np.ndarray:
        """Return quantiles at probabilities (rows, any number)."""
        if (self.log_density.max(axis=1) <= _FLOOR).any():
            raise EstimationError(
                "The priors and the data rule each other out. Check the priors and their time unit."
            )
        rise, mass = self._cells
        share, row = mass / mass[:, -1:], np.arange(len(mass))[:, None]
        # Shifting each row up by 2 lets one search serve them all.
        cell = np.searchsorted((share + 2 * row).ravel(), q + 2 * row, side="right") - 1 - row * mass.shape[1]
        cell = np.clip(cell, 0, mass.shape[1] - 2)
        below, above, slope = share[row, cell], share[row, cell + 1], rise[row, cell]
        part = np.clip((q - below) / np.maximum(above - below, 1e-300), 0, 1 - 1e-15)
        return self.x[row, cell] + (self.x[:, 1:2] - self.x[:, :1]) * np.log1p(part * np.expm1(slope)) / slope
