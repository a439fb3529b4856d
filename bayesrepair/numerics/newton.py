"""Newton's method on a batch of functions at once, and Laplace's approximation at their maxima.

SciPy's optimisers take one function and one point at a time, and stumble where it is not finite. Here a
batch may be a likelihood at thousands of candidate breaks. Below, B functions each have n arguments.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bayesrepair.numerics.differences import Function, evaluate, from_stencil, stencil

# Both take points (D, n) and, for each, which function of the batch to use (D,).
Objective = Callable[[np.ndarray, np.ndarray], np.ndarray]  # gives values (D,)
# Gives values (D,), gradients (D, n) and Hessians (D, n, n). Minus the Fisher information may stand in.
Derivatives = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

# Line searches: for steps that are limited, for those that are not, and for a single function.
_BACKTRACKING = np.array([[1], [0.3], [0.05], [0.003]])
_HALVING = 0.5 ** np.arange(40)[:, None]
_ALL_AT_ONCE = 2.0 ** np.array([[2, 1, 0, -1, -2, -4, -6, -9, -12, -16]])
_GAIN_MARGIN = 4  # times the gain that a quadratic predicts; on an exponential slope the truth is twice it
_POINTS_PER_CALL = 200_000


@dataclass(frozen=True, eq=False)
class Maxima:
    """Where the search of each function ended.

    Attributes
    ----------
    x, value : ndarray
        The point (B, n), and the function's value there (B,).
    precision : ndarray
        Minus the Hessian, made positive definite: (B, n, n). For a log density, its inverse is the covariance
        of the normal approximation.
    step : ndarray
        The Newton step that was not worth taking: (B, n).
    converged : ndarray
        Whether the point is a maximum: (B,).
    """

    x: np.ndarray
    value: np.ndarray
    precision: np.ndarray
    step: np.ndarray
    converged: np.ndarray

    @classmethod
    def starting_at(cls, x: np.ndarray) -> "Maxima":
        """Return searches that have not begun."""
        size, n = x.shape
        value, converged = np.full(size, -np.inf), np.zeros(size, dtype=bool)
        return cls(np.array(x, dtype=float), value, np.zeros((size, n, n)), np.zeros((size, n)), converged)

    def take(self, which: np.ndarray) -> "Maxima":
        """Return some of the searches."""
        return Maxima(*(getattr(self, field.name)[which] for field in fields(self)))

    def put(self, which: np.ndarray, others: "Maxima") -> None:
        """Overwrite some of the searches."""
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(others, field.name)

    @cached_property
    def root(self) -> np.ndarray:
        """A matrix R with orthogonal columns, for which R R' is the covariance: (B, n, n)."""
        curvature, vectors = np.linalg.eigh(self.precision)
        return vectors / np.sqrt(abs(curvature))[:, None]

    @cached_property
    def log_determinant(self) -> np.ndarray:
        """The log of the absolute determinant of each `root`: (B,)."""
        return -np.linalg.slogdet(self.precision)[1] / 2

    @property
    def log_integral(self) -> np.ndarray:
        """Laplace's approximation to the log of the integral of exp(function), less n/2 log 2π: (B,)."""
        return self.value + self.log_determinant


class Maximum(NamedTuple):
    """Where the search of a single function ended: the point (n,), its value, and whether it is a maximum."""

    x: np.ndarray
    value: float
    converged: bool


def by_differences(
    objective: Objective, x: np.ndarray, which: np.ndarray, step: float = 3e-4
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the `Derivatives` of an objective, by central differences."""
    n = x.shape[1]
    shifts = step * stencil(n)
    size = max(1, _POINTS_PER_CALL // len(shifts))
    values = np.empty((len(x), len(shifts)))
    for first in range(0, len(x), size):
        part = slice(first, first + size)
        points = (x[part, None] + shifts).reshape(-1, n)
        values[part] = objective(points, which[part].repeat(len(shifts))).reshape(-1, len(shifts))
    return values[:, 0], *from_stencil(values, n, step)


def _search_line(objective: Objective, found: Maxima, which: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Move these functions' points along their steps, in place. Return the functions that improved."""
    x, value, n = found.x, found.value, found.x.shape[1]
    waiting, improved = which, []
    for multiples in lengths:
        trials = (x[waiting, None] + multiples[:, None] * found.step[waiting, None]).reshape(-1, n)
        values = objective(trials, waiting.repeat(len(multiples))).reshape(len(waiting), -1)
        values = np.where(np.isfinite(values), values, -np.inf)
        before = value[waiting]
        better = values.max(axis=1) > before + 1e-15 * abs(before)
        best = (values.argmax(axis=1) + np.arange(0, values.size, len(multiples)))[better]
        moved, waiting = waiting[better], waiting[~better]
        x[moved], value[moved] = trials[best], values.flat[best]
        improved.append(moved)
        if not len(waiting):
            break
    else:
        # No step helps. That is a maximum to rounding error, unless even the shortest steps are impossible.
        found.converged[waiting] = np.isfinite(values[~better, -3:]).all(axis=1)
    return np.concatenate(improved)


class _Step(NamedTuple):
    """Newton's steps (D, n), what a quadratic predicts that they gain (D,), and that quadratic."""

    step: np.ndarray
    gain: np.ndarray
    precision: np.ndarray  # (D, n, n)
    least_curvature: np.ndarray  # the least eigenvalue of minus the Hessian: (D,)


def _plain_step(gradient: np.ndarray, hessian: np.ndarray) -> _Step:
    step = np.linalg.solve(-hessian, gradient[..., None])[..., 0]
    return _Step(step, (gradient * step).sum(axis=1) / 2, -hessian, np.full(len(step), np.inf))


def _guarded_step(
    gradient: np.ndarray, hessian: np.ndarray, min_curvature: float, max_step: np.ndarray
) -> _Step:
    """Return steps that go uphill whatever the Hessian, by taking each of its eigenvectors alone."""
    curvature, vectors = np.linalg.eigh(-hessian)
    usable = np.maximum(abs(curvature), min_curvature)
    slope = (gradient[:, None] @ vectors)[:, 0]
    along = slope / usable
    gain = (slope * along).sum(axis=1) / 2
    if (convex := curvature < -min_curvature).any():
        # A saddle point has no slope to follow, so step off it.
        along = np.where(convex, np.copysign(np.maximum(abs(along), 0.1), slope), along)
    # Each direction has its own limit, so that a flat one does not hold back the rest.
    limit = max_step / abs(vectors).max(axis=1)
    step = (vectors @ np.minimum(np.maximum(along, -limit), limit)[..., None])[..., 0]
    return _Step(step, gain, (vectors * usable[:, None]) @ vectors.mT, curvature[:, 0])


def maximise_batch(
    objective: Objective,
    start: np.ndarray,
    tolerance: float,
    *,
    derivatives: Derivatives | None = None,
    concave: bool = False,
    min_curvature: float = 1e-6,
    max_step: float = 1.5,
    max_iterations: int = 50,
    lengths: np.ndarray | None = None,
    keep: int = 0,
) -> Maxima:
    """Maximise function i from `start[i]`, until Newton's step would gain less than `tolerance`.

    Parameters
    ----------
    derivatives
        By default, central differences of the objective.
    concave
        Every Hessian is sure to be negative definite. A step is then one linear solve, with no safeguard but
        the line search.
    min_curvature
        Otherwise each eigenvalue of minus the Hessian is replaced by its absolute value, or by this if more.
    max_step
        And a step along an eigenvector moves no coordinate by more than this, or a quarter of the largest.
    lengths
        The multiples of the step that a line search tries, a row to a call, until one is an improvement.
    keep
        If only so many of the highest maxima matter, a search that cannot join them is abandoned.
    """
    found, active = Maxima.starting_at(start), np.arange(len(start))
    if not start.shape[1]:
        found.value[:], found.converged[:] = evaluate(objective, start, active), True
        return found
    derivatives = derivatives or partial(by_differences, objective)
    if lengths is None:
        lengths = _HALVING if concave else _BACKTRACKING
    with np.errstate(all="ignore"):
        for _ in range(max_iterations):
            x = found.x[active]
            value, gradient, hessian = derivatives(x, active)
            smooth = np.isfinite(hessian).all(axis=(1, 2))
            if not smooth.all():  # these searches end here
                value = np.where(np.isfinite(value), value, -np.inf)
                gradient[~smooth], hessian[~smooth] = 0, -min_curvature * np.eye(x.shape[1])
            if concave:
                newton = _plain_step(gradient, hessian)
            else:
                longest = np.maximum(max_step, abs(x).max(axis=1, keepdims=True) / 4)
                newton = _guarded_step(gradient, hessian, min_curvature, longest)
            done = (newton.gain <= tolerance + 1e-15 * abs(value)) & (
                newton.least_curvature >= -min_curvature
            )
            found.value[active], found.converged[active] = value, done & smooth
            found.step[active], found.precision[active] = newton.step, newton.precision
            if 0 < keep < len(start):
                hopeless = value + _GAIN_MARGIN * newton.gain < np.partition(found.value, -keep)[-keep]
                # Where a function is not concave, the quadratic predicts nothing.
                done |= hopeless & (newton.least_curvature >= min_curvature)
            if done.all() or not len(active := _search_line(objective, found, active[~done], lengths)):
                break
    return found


def maximise(
    function: Function, start: np.ndarray, tolerance: float = 1e-10, max_iterations: int = 100
) -> Maximum:
    """Maximise one function, which takes points (D, n), from a point (n,) or from each of several (K, n).

    The highest of the maxima found is returned.
    """

    def objective(x: np.ndarray, _: np.ndarray) -> np.ndarray:
        return function(x)

    found = maximise_batch(
        objective,
        np.atleast_2d(start),
        tolerance / 2,
        derivatives=partial(by_differences, objective, step=1e-4),
        min_curvature=1e-9,
        max_step=1.0,
        max_iterations=max_iterations,
        lengths=_ALL_AT_ONCE,
    )
    best = found.value.argmax()
    x, step, converged = found.x[best], found.step[best], bool(found.converged[best])
    # A last short step adds digits to the point, though none to its value.
    if converged and abs(step).max(initial=0) < 1e-3:
        x = x + step
    return Maximum(x, float(found.value[best]), converged)
