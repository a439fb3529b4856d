"""Newton's method on a function that takes many points at once.

A likelihood costs about as much for 50 draws as for one, so a whole stencil, or a whole line search, is one
call. SciPy's optimisers ask for one point at a time, and stumble where the function is not finite.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

Surface = Callable[[np.ndarray], np.ndarray]  # from (D, n) points to D values

STEP = 1e-4
_STRIDES = 2.0 ** np.array([2, 1, 0, -1, -2, -4, -6, -9, -12, -16])


class Peak(NamedTuple):
    """Where a climb ended."""

    x: np.ndarray
    height: float
    converged: bool


def heights(surface: Callable[[Any], np.ndarray], points: Any) -> np.ndarray:
    """Evaluate a surface, taking whatever is not finite as impossible."""
    with np.errstate(all="ignore"):
        values = surface(points)
    return np.where(np.isfinite(values), values, -np.inf)


def jacobian(function: Surface, x: np.ndarray, step: float = 1e-5) -> np.ndarray:
    """Return the derivatives along each axis, by central differences: (n, ...)."""
    shifts = step * np.eye(len(x))
    with np.errstate(all="ignore"):
        values = function(np.vstack([x + shifts, x - shifts]))
        return (values[: len(x)] - values[len(x) :]) / (2 * step)


@cache
def _pairs(n: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(n, 1)


@cache
def stencil(n: int) -> np.ndarray:
    """Return the unit shifts at which `differences` needs a surface of n axes. The first is 0."""
    (i, j), unit = _pairs(n), np.eye(n)
    half = np.vstack([unit, unit[i] + unit[j]])
    return np.vstack([np.zeros(n), half, -half])


def differences(rise: np.ndarray, n: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient and the Hessian, from the rises (..., S - 1) to the stencil's other points."""
    (i, j), half = _pairs(n), rise.shape[-1] // 2
    up, down = rise[..., :half], rise[..., half:]
    bend, hessian, axis = (up + down) / step**2, np.empty((*rise.shape[:-1], n, n)), np.arange(n)
    hessian[..., axis, axis] = bend[..., :n]
    hessian[..., i, j] = hessian[..., j, i] = (bend[..., n:] - bend[..., i] - bend[..., j]) / 2
    return (up - down)[..., :n] / (2 * step), hessian


def derivatives(surface: Surface, x: np.ndarray, step: float = STEP) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the value, the gradient and the Hessian, by central differences."""
    values = heights(surface, x + step * stencil(len(x)))
    with np.errstate(all="ignore"):
        return float(values[0]), *differences(values[1:] - values[0], len(x), step)


def climb(surface: Surface, x: np.ndarray, tolerance: float = 1e-10, most: int = 100) -> Peak:
    """Go uphill from `x` until less than `tolerance` of height is left to gain."""
    if not len(x):
        return Peak(x, float(heights(surface, x[None])[0]), True)
    for _ in range(most):
        height, gradient, hessian = derivatives(surface, x)
        if not np.isfinite(hessian).all():
            return Peak(x, height, False)
        bends, directions = np.linalg.eigh(-hessian)
        slopes = directions.T @ gradient
        along = slopes / np.maximum(abs(bends), 1e-9)
        noise = 1e-15 * abs(height)
        if bends[0] > 0 and slopes @ along < tolerance + noise:
            return Peak(x + directions @ along if abs(along).max() < 1e-3 else x, height, True)
        # A saddle has no slope to follow, so step off it.
        along = np.where(bends < 0, np.copysign(np.maximum(abs(along), 0.1), slopes), along)
        move = directions @ along
        move /= max(1.0, abs(move).max() / max(1.0, abs(x).max() / 4))
        trials = x + _STRIDES[:, None] * move
        values = heights(surface, trials)
        if values.max() <= height + noise:
            # Next to values that cannot be computed, this is a wall and no peak.
            return Peak(x, height, bool(np.isfinite(values[-3:]).all()))
        x, height = trials[values.argmax()], float(values.max())
    return Peak(x, height, False)
