"""How good one forecast turned out to be."""

import numpy as np

from bayesrepair._common.intervals import quantiles
from bayesrepair.studies.backtest.cuts import Case

WORST = 0.05  # of the fleet, by running time and size


def score(draws: np.ndarray, actual: float) -> float:
    """Return the continuous ranked probability score of log(1 + count). Being sure and 10% out scores 0.1."""
    x = np.log1p(np.sort(np.minimum(draws, 1e300)))
    spread = x @ (2 * np.arange(len(x)) - len(x) + 1) / len(x) ** 2
    return float(np.abs(x - np.log1p(actual)).mean() - spread)


def inside(draws: np.ndarray, actual: float, level: float) -> float:
    """Return the share of an outcome's step of probability that lies within the interval.

    Its mean is `level` for an honest forecast, even of counts so small that their intervals must hold more.
    """
    below, upto, tail = float(np.mean(draws < actual)), float(np.mean(draws <= actual)), (1 - level) / 2
    if upto == below:
        return float(tail < below < 1 - tail)
    return float(max(0, min(upto, 1 - tail) - max(below, tail)) / (upto - below))


def ranking(case: Case, expected: np.ndarray) -> dict[str, float]:
    """Say how well the failures were shared among systems, against shares by running time and size alone.

    `gain` is in nats a failure. `caught` is the share of the failures that fell on the part of the fleet that
    was ranked worst, and `ratio` is that over the share forecast for it.
    """
    running = case.horizon > 0
    if running.sum() < 2 or not case.actual.any() or not 0 < expected.sum() < np.inf:
        return dict.fromkeys(("gain", "caught", "ratio"), np.nan)
    plain, actual = ((x / x.sum())[running] for x in (case.horizon * case.size, case.actual))
    # The hundredth keeps a simulated mean of 0 from scoring minus infinity.
    shares = 0.99 * expected[running] / expected.sum() + 0.01 * plain
    # Systems that are ranked alike count together, and those on the border count in part.
    rank = np.unique(-np.log(shares / plain).round(9), return_inverse=True)[1]
    each = np.bincount(rank, plain)
    worst = np.clip((WORST - np.cumsum(each) + each) / each, 0, 1)[rank]
    caught = float(worst @ actual)
    gain = float(actual @ np.log(shares / plain))
    return {"gain": gain, "caught": caught, "ratio": caught / (worst @ shares)}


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
        **ranking(case, expected),
    }
