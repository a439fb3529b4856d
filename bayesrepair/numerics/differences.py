"""Derivatives by central differences, of functions that take many points at once.

A likelihood costs about as much for 50 points as for one, so all the shifted points go into one call.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]  # from points (D, n) to values (D, ...)


def evaluate(log_density: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
    """Call a log density or log-likelihood, and turn any value that is not finite into minus infinity."""
    with np.errstate(all="ignore"):
        values = log_density(*arguments)
    return np.where(np.isfinite(values), values, -np.inf)


def holding(function: Callable[..., np.ndarray], position: int, value: float) -> Callable[..., np.ndarray]:
    """Return a function of the other coordinates, with the one at `position` held at a value."""

    def of_others(x: np.ndarray, *more: Any) -> np.ndarray:
        held = np.full((len(x), 1), value)
        return function(np.concatenate([x[:, :position], held, x[:, position:]], axis=1), *more)

    return of_others


def jacobian(function: Function, x: np.ndarray, step: float = 1e-5) -> np.ndarray:
    """Return the derivatives at the point x (n,) along each axis: (n, ...)."""
    shifts = step * np.eye(len(x))
    with np.errstate(all="ignore"):
        values = function(np.vstack([x + shifts, x - shifts]))
        return (values[: len(x)] - values[len(x) :]) / (2 * step)


@cache
def _positions(n: int) -> np.ndarray:
    """Return the place, among a stencil's forward shifts, of that along each pair of axes: (n, n)."""
    place, (i, j) = np.diag(np.arange(n)), np.triu_indices(n, 1)
    place[i, j] = place[j, i] = n + np.arange(len(i))
    return place


@cache
def stencil(n: int) -> np.ndarray:
    """Return the unit shifts (S, n) for a Hessian: 0, along each axis and pair of axes, and back."""
    (i, j), unit = np.triu_indices(n, 1), np.eye(n)
    forward = np.vstack([unit, unit[i] + unit[j]])
    return np.vstack([np.zeros(n), forward, -forward])


def from_stencil(values: np.ndarray, n: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return gradients (..., n) and Hessians (..., n, n), from values (..., S) on a stencil of this step."""
    half = values.shape[-1] // 2
    change = values[..., 1:] - values[..., :1]
    forward, backward = change[..., :half], change[..., half:]
    second = (forward + backward) / step**2
    # The second derivative along axes i and j together is H_ii + 2 H_ij + H_jj.
    hessian = (second[..., _positions(n)] - second[..., :n, None] - second[..., None, :n]) / 2
    np.einsum("...ii->...i", hessian)[...] = second[..., :n]
    return (forward - backward)[..., :n] / (2 * step), hessian


def hessian(function: Function, x: np.ndarray, step: float = 1e-4) -> np.ndarray:
    """Return the Hessian (n, n) at the point x (n,). It is not finite next to an impossible point."""
    with np.errstate(all="ignore"):
        return from_stencil(function(x + step * stencil(len(x))), len(x), step)[1]
