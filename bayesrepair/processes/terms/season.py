"""The yearly season: a smooth curve of a few harmonics, held at one value through each half month.

The steps make the season a covariate like any other, so its likelihood and its forecasts are exact.
"""

from functools import cache
from typing import Any

import numpy as np

from bayesrepair.data.units import DAY
from bayesrepair.processes.ops import NUMPY, Ops

STEPS = 24  # in a year: the first 15 days of each month, and the rest of it
MEAN = STEPS  # stands for a time whose season is not followed, and has the year's mean factor of 1
MOST_HARMONICS = 6
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)

_LENGTHS = np.ravel([(15, days - 15) for days in (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)])
SHARES = _LENGTHS / _LENGTHS.sum()
MIDDLES = np.cumsum(SHARES) - SHARES / 2  # as shares of the year


@cache
def edges() -> np.ndarray:
    """Return the start of every step from the year 1600 to 2400, in seconds since 1970."""
    months = np.arange("1600-01", "2400-01", dtype="datetime64[M]").astype("datetime64[s]").astype(float)
    return np.column_stack([months, months + 15 * DAY]).ravel()


def labels(harmonics: int) -> list[str]:
    """Name the waves."""
    return [f"{wave} {k}" for k in range(1, harmonics + 1) for wave in ("cos", "sin")]


def waves(harmonics: int, share: np.ndarray = MIDDLES) -> np.ndarray:
    """Return each wave at these shares of the year: (shares, 2 × harmonics)."""
    angle = 2 * np.pi * np.outer(share, np.arange(1, harmonics + 1))
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).reshape(len(share), -1)


def log_factors(weights: Any, harmonics: int, xp: Ops) -> Any:
    """Return the log of each step's factor, on a last axis. The factor averages 1 over the year."""
    height = sum(weights[..., j] * wave for j, wave in enumerate(waves(harmonics).T))
    return height - xp.log((xp.exp(height) * SHARES).sum(axis=-1, keepdims=True))


def factors(weights: np.ndarray) -> np.ndarray:
    """Return each step's factor, (D, STEPS), from draws of the waves' weights."""
    return np.exp(log_factors(weights[:, None], weights.shape[1] // 2, NUMPY))


def by_month(factor: np.ndarray) -> np.ndarray:
    """Average the steps' factors over each month: (D, 12)."""
    return (factor * SHARES).reshape(-1, 12, 2).sum(axis=2) / SHARES.reshape(12, 2).sum(axis=1)
