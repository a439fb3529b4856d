"""The power law under the outlook, allowing for systems that differ."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesrepair.data.fleet import Fleet
from bayesrepair.numerics.newton import maximise_batch
from bayesrepair.outlook.curve import YOUNGEST, AgeCurve, exposure
from bayesrepair.outlook.regression import SHAPES, SHAPES_LOG_PRIOR, shape_loglik

PRIOR_SPREAD = 0.75  # of log β, as in the power law's default prior
_STEEPEST = 3.25  # the largest size of log β: a steeper curve would overflow just past the record
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Ageing:
    """What the ages of the failures say of β.

    Attributes
    ----------
    curve : AgeCurve
        With β at the posterior's centre.
    spread : float
        The standard deviation of log β.
    settled : (float, float)
        The mean and the standard deviation of β, from what no drift could imitate: a pattern that recurs
        after each overhaul. Without overhauls it is a prior.
    """

    curve: AgeCurve
    spread: float
    settled: tuple[float, float]


def _moments(loglik: Callable[[float], float]) -> tuple[float, float]:
    """Return the posterior mean of log β and its standard deviation, by quadrature about the mode."""

    def log_posterior(points: np.ndarray, _: object = None) -> np.ndarray:
        return np.array([loglik(np.exp(x)) - 0.5 * (x / PRIOR_SPREAD) ** 2 for x in points.ravel()])

    found = maximise_batch(log_posterior, np.zeros((1, 1)), 0.01, min_curvature=PRIOR_SPREAD**-2)
    grid = found.x.item() + found.step.item() + _NODES / np.sqrt(found.precision.item())
    weight = special.softmax(log_posterior(grid) + _NODES**2 / 2 + np.log(_WEIGHTS))
    centre = float(weight @ grid)
    return float(np.clip(centre, -_STEEPEST, _STEEPEST)), float(np.sqrt(weight @ (grid - centre) ** 2))


def ageing(fleet: Fleet, factor: np.ndarray | float = 1.0, curve: AgeCurve | None = None) -> Ageing:
    """Estimate β from when each system failed, and from how systems of different ages compare.

    `factor` is what each system's size and attributes do to its rate, and `curve` may have a bend.
    """
    records, n, curve = fleet._records, fleet.n_systems, curve or AgeCurve()
    windows, owner = records.windows, records.window_system
    ages = windows.start, windows.end, records.failures.age
    start, end, age = (curve.wear(x / fleet.max_age) for x in ages)
    count = np.bincount(owner, windows.failures, n)
    log_ages = np.bincount(records.failure_system, np.log(np.maximum(age, YOUNGEST)), n)
    counted = np.flatnonzero(windows.counted)
    overhauled = np.bincount(records.cycles.system, records.cycle_end > 0, n) > 1

    def within(beta: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each system's log-likelihood given its count, and its exposure."""
        each = exposure(start, end, beta)
        total = np.bincount(owner, each, n)
        boxed = np.bincount(owner[counted], special.xlogy(windows.failures[counted], each[counted]), n)
        return (beta - 1) * log_ages + boxed - special.xlogy(count, total), total

    def loglik(beta: float) -> float:
        own, total = within(beta)
        if n == 1:
            return float(own[0])
        # The last term integrates out the fleet's level, which is less sure where systems differ.
        mean = total * factor * (count.sum() / np.sum(total * factor))
        compared = shape_loglik(count, mean) + SHAPES_LOG_PRIOR + 0.5 * np.log1p(count.mean() / SHAPES)
        return float(own.sum() + np.logaddexp.reduce(compared))

    centre, spread = _moments(loglik)
    settled = 1.0, PRIOR_SPREAD
    if count[overhauled].any():
        middle, width = _moments(lambda beta: within(beta)[0][overhauled].sum())
        settled = float(np.exp(middle)), float(np.exp(middle) * width)
    return Ageing(replace(curve, beta=float(np.exp(centre))), spread, settled)
