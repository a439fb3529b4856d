"""How good one forecast turned out to be."""

import numpy as np

from bayesrepair._common.intervals import quantiles
from bayesrepair.studies.backtest.cuts import Case


def score(draws: np.ndarray, actual: float) -> float:
    """Return the continuous ranked probability score of log(1 + count). Being sure and 10% out scores 0.1."""
    x = np.log1p(np.sort(np.minimum(draws, 1e300)))
    spread = x @ (2 * np.arange(len(x)) - len(x) + 1) / len(x) ** 2
    return float(np.abs(x - np.log1p(actual)).mean() - spread)


def gain(case: Case, expected: np.ndarray) -> float:
    """Return how well the failures were shared among systems: nats a failure, over shares by running time."""
    running = case.horizon > 0
    if running.sum() < 2 or not case.actual.any() or not 0 < expected.sum() < np.inf:
        return np.nan
    plain = case.horizon[running] / case.horizon.sum()
    # The hundredth keeps a simulated mean of 0 from scoring minus infinity.
    shares = 0.99 * expected[running] / expected.sum() + 0.01 * plain
    return float(case.actual[running] @ np.log(shares / plain) / case.actual.sum())


def judge(case: Case, draws: np.ndarray, expected: np.ndarray, level: float) -> dict[str, float | bool]:
    """Compare draws of the fleet's total, and each system's expected count, with what happened."""
    actual = case.actual.sum()
    median, lower, upper = quantiles(draws, level, whole=True)
    _, low, high = quantiles(draws, 0.5, whole=True)
    return {
        "median": median,
        "lower": lower,
        "upper": upper,
        "held": bool(lower <= actual <= upper),
        "held_50": bool(low <= actual <= high),
        "score": score(draws, actual),
        "width": np.log1p(upper) - np.log1p(lower) if upper < np.inf else np.inf,
        "gain": gain(case, expected),
    }
