"""The law of the age-adjusted test of equal rates, where systems stop at a failure.

Such a system's count is fixed, and what varies is the age at which it stops. The mean cumulative function
(MCF) is made from those same ages and absorbs much of their spread, so each replicate estimates it anew.
"""

from collections.abc import Iterator

import numpy as np

from bayesrepair.classical.mean_function import increments
from bayesrepair.classical.risk import RiskSet


def replays(
    risk: RiskSet, truncated: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each system's failures, and the MCF's rise over its windows, in fleets whose systems are alike.

    On the MCF's own clock failures come at rate 1. The last window of each `truncated` cycle runs until it
    has had its count, and every other window keeps its span.
    """
    clock = np.r_[0, np.cumsum(increments(risk)[1])]
    start, end = (clock[steps] for steps in risk.window_steps)
    cycle = risk.windows.cycle
    quota = risk.windows.failures * (truncated[cycle] & (np.diff(cycle, append=-1) != 0))
    span = np.where(quota > 0, 0, end - start)
    order = np.lexsort((quota, span, start))  # so that the order of the systems does not matter
    start, span, quota, system = (values[order] for values in (start, span, quota, risk.window_system))
    stops, opens, n_systems = quota > 0, np.sort(start), system.max() + 1
    while True:
        length = span + rng.gamma(quota)
        end, free = start + length, rng.poisson(span) + quota - stops
        window = np.repeat(np.arange(len(start)), free)
        ages = np.sort(np.r_[end[window] - length[window] * rng.random(len(window)), end[stops]])
        at_risk = opens.searchsorted(ages) - np.sort(end).searchsorted(ages)
        mean = np.r_[0, np.cumsum(1 / np.maximum(at_risk, 1))]
        rise = mean[ages.searchsorted(end, "right")] - mean[ages.searchsorted(start, "right")]
        yield np.bincount(system, free + stops, n_systems), np.bincount(system, rise, n_systems)
