"""The power law's classical estimators, by its own score equations."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.text import plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.mle import estimate
from bayesrepair.mle.estimate import Estimate, require_failures
from bayesrepair.mle.power_law_likelihood import (
    LOG_BETAS,
    LevelLimit,
    PowerIncrements,
    PowerLawLikelihood,
    shape_term,
)
from bayesrepair.processes.baselines.power_law import PowerLawModel
from bayesrepair.processes.draws import Params


def _solve(score: Callable[[float], float], loglik: Callable[[float], float], *, concave: bool) -> float:
    """Return the root of the score at which the likelihood is highest, or say why there is none."""
    grid = np.exp(LOG_BETAS)
    with np.errstate(all="ignore"):
        if concave:  # one root at most, and bisecting the grid brackets it
            low, high = 0, len(grid) - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if score(grid[middle]) > 0 else (low, middle)
            grid = grid[[low, high]]
        slopes = np.array([score(beta) for beta in grid])
        falls = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
        roots = [optimize.brentq(score, grid[i], grid[i + 1], xtol=1e-300, rtol=1e-13) for i in falls]
        peak, beta = max(((loglik(root), root) for root in roots), default=(-math.inf, math.nan))
        at_zero, at_infinity = (loglik(end) for end in np.exp(LOG_BETAS[[0, -1]]))
    best_end = max(at_zero, at_infinity)
    noise = 1e-9 + 1e-13 * abs(best_end)
    if peak > best_end + noise:
        return float(beta)
    if abs(at_zero - at_infinity) <= noise:
        reason = "they say nothing about the shape, as with a single counted window"
    elif at_infinity > at_zero:
        reason = "every failure is at the very end of the record, so the likelihood rises with β for ever"
    else:
        reason = "the failures come so early in the record that the likelihood rises as β runs to 0"
    raise EstimationError(
        f"The power law has no maximum-likelihood estimate for these data: {reason}. "
        'Hold the shape with fixed={"beta": ...}, or use bayesrepair.fit() for a posterior.'
    )


def _with_best_level(beta: float, likelihood: PowerLawLikelihood) -> Estimate:
    log_m = math.log(likelihood.total / likelihood.watched.increment(beta).sum())
    with np.errstate(over="ignore"):
        m_ref = np.exp(log_m + beta * math.log(likelihood.ref_age / likelihood.scale))
    p = {"beta": beta, "n_expected": likelihood.total, "m_ref": m_ref}
    return Estimate({name: np.array([value], dtype=float) for name, value in p.items()}, likelihood)


@estimate.maximum.register
def _maximum(model: PowerLawModel, fixed: Params) -> Estimate:
    likelihood = PowerLawLikelihood(model)
    level = {name: value for name, value in fixed.items() if name != "beta"}
    if "beta" in fixed and level:
        return Estimate(fixed, likelihood)
    require_failures(model.fleet)
    if "beta" in fixed:
        return _with_best_level(fixed["beta"].item(), likelihood)
    line = likelihood.level(level)
    beta = _solve(
        lambda beta: likelihood.score(beta, line),
        lambda beta: likelihood.loglik(beta, level),
        concave=line is None and not len(likelihood.counts),
    )
    if level:
        return Estimate({"beta": np.array([beta])} | level, likelihood)
    return replace(_with_best_level(beta, likelihood), limit=LevelLimit(likelihood, beta))


def _nothing_fixed(fixed: Params, method: str) -> None:
    if fixed:
        raise DataError(f"method={method!r} takes no fixed values. Use method='mle' with fixed=.")


def _free_failures(fleet: Fleet) -> np.ndarray:
    """Count each cycle's failures, but for one that ends its observation and so could be nowhere else."""
    records = fleet._records
    counts = np.bincount(records.windows.cycle, records.windows.failures, len(records.cycles))
    return counts - records.cycle_truncated


def _pivot(fleet: Fleet, what: str, least: int) -> tuple[int, float]:
    """Return N and Σ ln(T/t), where 2 β Σ ln(T/t) is χ² on 2N degrees of freedom."""
    windows, failures = fleet._records.windows, fleet._records.failures
    follows = np.r_[False, windows.cycle[1:] == windows.cycle[:-1]]
    if windows.counted.any() or (windows.start != np.where(follows, np.r_[0, windows.end[:-1]], 0)).any():
        raise EstimationError(
            f"{what} needs every failure's exact age and every system watched from age 0 without a gap. "
            "The default method has no such need."
        )
    count = int(_free_failures(fleet).sum())
    total = float(np.log(fleet._records.cycle_end[failures.cycle] / failures.age).sum())
    if count < least or total == 0:
        raise EstimationError(
            f"{what} needs at least {plural(least, 'failure')} before the end of a system's record."
        )
    return count, total


@estimate.conditional.register
def _conditional(model: PowerLawModel, fixed: Params) -> Estimate:
    fleet = model.fleet
    _nothing_fixed(fixed, "conditional")
    require_failures(fleet)
    records = fleet._records
    windows, failures, ends = records.windows, records.failures, records.cycle_end
    free = _free_failures(fleet)
    used = np.flatnonzero(free > 0)
    if not len(used):
        raise EstimationError("The conditional estimate needs a failure before the end of a system's record.")
    # Each cycle is measured against its own end, so that its total cannot underflow.
    watched = PowerIncrements(windows.start, windows.end, ends[windows.cycle])
    counts = np.where(windows.counted, windows.failures, 0)
    exact, log_ages = free.sum() - counts.sum(), np.log(failures.age / ends[failures.cycle]).sum()

    def by_cycle(values: np.ndarray) -> np.ndarray:
        return np.bincount(windows.cycle, values, len(ends))[used]

    def loglik(beta: float) -> float:
        shape = shape_term(beta, exact, log_ages, counts @ watched.log_increment(beta))
        return shape - free[used] @ np.log(by_cycle(watched.increment(beta)))

    def score(beta: float) -> float:
        increment, slope = watched.increment(beta), watched.log_slope(beta)
        mean_slope = by_cycle(increment * slope) / by_cycle(increment)
        return exact / beta + log_ages + counts @ slope - free[used] @ mean_slope

    return _with_best_level(_solve(score, loglik, concave=not counts.any()), PowerLawLikelihood(model))


@estimate.unbiased.register
def _unbiased(model: PowerLawModel, fixed: Params) -> Estimate:
    _nothing_fixed(fixed, "unbiased")
    count, total = _pivot(model.fleet, "The unbiased estimate", 2)
    return _with_best_level((count - 1) / total, PowerLawLikelihood(model))


@estimate.exact_shape.register
def _exact_shape(model: PowerLawModel, tails: tuple[float, float]) -> tuple[float, float]:
    count, total = _pivot(model.fleet, "The exact interval", 1)
    return tuple(special.gammaincinv(count, tails) / total)


def cumulative_points(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of a log-log plot: ages, and the mean cumulative failures of a system by each.

    There is one at each distinct age of a failure or an inspection, from the first failure on.
    """
    windows = fleet._records.windows
    counted = windows.counted
    # A count is credited at its window's end, to be shared among all the systems watched at that age.
    ages, which = np.unique(np.r_[fleet._records.failures.age, windows.end[counted]], return_inverse=True)
    failures = np.bincount(which, np.r_[np.ones(len(fleet._records.failures)), windows.failures[counted]])
    starts, ends = np.sort(windows.start), np.sort(windows.end)
    unseen = (starts > np.r_[0, ends[:-1]]) & (starts < ages.max(initial=0))
    if unseen.any():
        raise EstimationError(
            f"Least squares needs the cumulative failures from age 0, but no system was watched just before "
            f"age {starts[unseen][0]:g}. Maximum likelihood has no such need."
        )
    mean = np.cumsum(failures / (np.searchsorted(starts, ages) - np.searchsorted(ends, ages)))
    return ages[mean > 0], mean[mean > 0]


@estimate.least_squares.register
def _least_squares(model: PowerLawModel, fixed: Params) -> Estimate:
    _nothing_fixed(fixed, "least_squares")
    ages, mean = cumulative_points(model.fleet)
    if len(ages) < 2 or mean[0] == mean[-1]:
        raise EstimationError("Least squares needs failures at two or more different ages or inspections.")
    x, y = np.log(ages / model.ref_age), np.log(mean)
    beta, log_m = np.polyfit(x, y, 1)
    note = (
        f"R² is {np.corrcoef(x, y)[0, 1] ** 2:.4f}. Cumulative counts are not independent, so it flatters "
        "the fit; the limits are those of maximum likelihood."
    )
    return Estimate({"beta": np.array([beta]), "m_ref": np.exp([log_m])}, PowerLawLikelihood(model), (note,))
