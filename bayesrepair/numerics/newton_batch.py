"""Newton's method on thousands of small surfaces at once, such as a likelihood at each candidate break."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesrepair.numerics.newton import differences, heights, stencil

# From points (D, n) and the surface (D,) on which each lies, to D values.
Surfaces = Callable[[np.ndarray, np.ndarray], np.ndarray]

_STEP = 3e-4
_LONGEST = 1.5  # move along any coordinate
_HOPE = 4  # times the gain that a quadratic foresees; beside an exponential wall, the true gain is twice that
_POINTS = 200_000  # evaluated in one call


class Peaks(NamedTuple):
    """Where each climb ended, and a square root R of the inverse curvature R R' there."""

    x: np.ndarray
    height: np.ndarray
    root: np.ndarray


def _derivatives(surfaces: Surfaces, x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n = x.shape[1]
    shifts = _STEP * stencil(n)
    some = max(1, _POINTS // len(shifts))
    parts = [slice(first, first + some) for first in range(0, len(x), some)]
    values = np.concatenate(
        [surfaces((x[k, None] + shifts).reshape(-1, n), rows[k].repeat(len(shifts))) for k in parts]
    ).reshape(len(x), -1)
    rise = values[:, 1:] - values[:, :1]
    return differences(np.where(np.isfinite(rise).all(axis=1, keepdims=True), rise, 0), n, _STEP)


def climb_all(
    surfaces: Surfaces, start: np.ndarray, tolerance: float, flattest: float, most: int = 50, keep: int = 0
) -> Peaks:
    """Climb surface i from `start[i]` until less than `tolerance` of height is left to gain.

    A curvature below `flattest` is taken to be that. If only the `keep` highest peaks matter, a climb that
    cannot hope to join them is left where it stands.
    """
    x, active = start.copy(), np.arange(len(start))
    root = np.zeros((*x.shape, x.shape[1]))

    def at(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return heights(lambda some: surfaces(some, rows), points)

    height = at(x, active)
    for _ in range(most if x.shape[1] else 0):
        with np.errstate(all="ignore"):
            gradient, hessian = _derivatives(surfaces, x[active], active)
        bends, directions = np.linalg.eigh(-hessian)
        root[active] = scaled = directions / np.sqrt(np.maximum(abs(bends), flattest))[:, None]
        slopes = np.einsum("ij,ijk->ik", gradient, scaled)
        # The longest move is capped along each direction, so that a flat one does not hold back the rest.
        reach = _LONGEST / abs(scaled).max(axis=1)
        move = np.einsum("ijk,ik->ij", scaled, np.clip(slopes, -reach, reach))
        gain = (slopes**2).sum(axis=1) / 2
        bar = np.partition(height, -keep)[-keep] if 0 < keep < len(height) else -np.inf
        # Where the surface is not curved like a peak, the quadratic foresees nothing.
        hopeful = (height[active] + _HOPE * gain >= bar) | (bends[:, 0] < flattest)
        waiting = np.flatnonzero((gain > tolerance) & hopeful)
        moved = np.zeros(len(active), dtype=bool)
        for stride in (1, 0.3, 0.05, 0.003):
            if not len(waiting):
                break
            rows = active[waiting]
            trial = x[rows] + stride * move[waiting]
            value = at(trial, rows)
            better = value > height[rows]
            x[rows[better]], height[rows[better]] = trial[better], value[better]
            moved[waiting[better]], waiting = True, waiting[~better]
        if not len(active := active[moved]):
            break
    return Peaks(x, height, root)
