"""The power law under the outlook, allowing for systems that differ."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.outlook.levels import LIKENESS, LIKENESS_PRIOR, spread_loglik
from bayesrepair.outlook.stages import exposure

PRIOR_SPREAD = 0.75  # of log β, as in the power law's default prior
_POINTS = 25
_YOUNGEST = 1e-6  # a failure at age 0 in all but name would otherwise set β by itself


@dataclass(frozen=True)
class Ageing:
    """What the ages of the failures say of β.

    Attributes
    ----------
    beta, spread : float
        The posterior's centre, and the standard deviation of log β.
    settled : (float, float)
        The mean and the standard deviation of β, from what no drift could imitate: a pattern that recurs
        after each overhaul. Without overhauls it is a prior.
    """

    beta: float
    spread: float
    settled: tuple[float, float]


def _moments(loglik: Callable[[float], float]) -> tuple[float, float]:
    """Return the posterior mean of log β and its standard deviation, from ever finer grids."""
    centre, reach = 0.0, 4 * PRIOR_SPREAD
    while True:
        grid, step = np.linspace(centre - reach, centre + reach, _POINTS, retstep=True)
        weight = special.softmax([loglik(np.exp(x)) - 0.5 * (x / PRIOR_SPREAD) ** 2 for x in grid])
        centre = float(weight @ grid)
        spread = float(np.sqrt(weight @ (grid - centre) ** 2))
        if spread > 0.6 * step or step < 1e-5:
            return centre, spread
        reach = float(max(5 * spread, step))


def ageing(fleet: Fleet) -> Ageing:
    """Estimate β from when each system failed, and from how systems of different ages compare."""
    records, n = records_of(fleet), fleet.n_systems
    windows, owner = records.windows, records.window_system
    start, end = windows.start / fleet.max_age, windows.end / fleet.max_age
    count = np.bincount(owner, windows.failures, n)
    age = records.failures.age / fleet.max_age
    log_ages = np.bincount(records.failure_system, np.log(np.maximum(age, _YOUNGEST)), n)
    counted = np.flatnonzero(windows.counted)
    overhauled = np.bincount(records.cycles.system, records.cycle_end > 0, n) > 1
    between = spread_loglik(count)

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
        mean = total * (count.sum() / total.sum())
        compared = between(mean) + LIKENESS_PRIOR + 0.5 * np.log1p(count.mean() / LIKENESS)
        return float(own.sum() + np.logaddexp.reduce(compared))

    centre, spread = _moments(loglik)
    settled = 1.0, PRIOR_SPREAD
    if count[overhauled].any():
        middle, width = _moments(lambda beta: within(beta)[0][overhauled].sum())
        settled = float(np.exp(middle)), float(np.exp(middle) * width)
    return Ageing(float(np.exp(centre)), spread, settled)
