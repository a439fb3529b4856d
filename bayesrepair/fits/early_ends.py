"""Whether the systems whose records end early had been failing more than those that stayed.

This is a score test in a regression of leaving on each system's failures so far. Systems are compared at the
same running time, and only by their past, so the test needs no shape for the rate. A record that stops at a
failure was stopped by what had been seen, which does a likelihood no harm. It does not count as leaving.
"""

import itertools
import math

import numpy as np
from scipy import special

from bayesrepair.data.fleet import Fleet, in_service
from bayesrepair.processes.pooling.retirement import ends_early, watched_times
from bayesrepair.processes.spans import Spans

_FEWEST = 5  # systems that left; with fewer the score is far from normal
_BINS = 24


def leaving(fleet: Fleet) -> np.ndarray:
    """Say which systems left between failures: of the retired or, with none marked, of all that end early."""
    records = fleet._records
    gone = ~in_service(fleet) if fleet.retired else ends_early(fleet)
    return gone & ~records.cycle_truncated[records.last_cycle]


def excess_before_leaving(fleet: Fleet, typical: np.ndarray) -> tuple[float, float]:
    """Return the leavers' failures over those of their peers, and the one-sided p-value of no excess.

    `typical` is each system's level by its covariates and its group, which are not held against it.
    """
    left, size = leaving(fleet), fleet.n_systems
    if left.sum() < _FEWEST:
        return 1.0, 1.0
    (entry, end), windows = watched_times(fleet), fleet._records.windows
    watched, failures = Spans.watched(fleet), Spans.at_failures(fleet)
    edges = np.r_[0, np.unique(np.quantile(end[left], np.arange(1, _BINS + 1) / _BINS, method="lower"))]
    opens, closes = watched.offset + watched.start, watched.offset + watched.end
    failed = failures.offset + failures.end
    seen, expected = np.zeros((2, size))  # each system's failures before the present bin
    score = variance = squares = 0.0
    of_leavers = of_peers = 0.0  # the leavers' failures, and those of as many peers watched as long
    for low, high in itertools.pairwise(edges):
        at_risk = np.clip(end, low, high) - np.clip(entry, low, high)
        leaves = left & (end > low) & (end <= high)
        residual = (seen - expected) / (expected + 2)  # each system's level less 1, shrunk towards 0
        residual -= np.average(residual, weights=at_risk)
        score, squares = score + residual[leaves].sum(), squares + np.sum(residual[leaves] ** 2)
        variance += leaves.sum() * np.average(residual**2, weights=at_risk)
        of_leavers += seen[leaves].sum()
        of_peers += expected[leaves].sum() * (seen @ at_risk) / max(expected @ at_risk, 1e-300)

        # A count is known only once its window closes.
        closed = windows.counted & (closes > low) & (closes <= high)
        overlap = np.clip(closes, low, high) - np.clip(opens, low, high)
        length = np.where(windows.counted, closed * (closes - opens), overlap)
        exposure = typical * np.bincount(watched.system, length, size)
        count = np.bincount(watched.system, closed * windows.failures, size)
        count += np.bincount(failures.system[(failed > low) & (failed <= high)], minlength=size)
        seen, expected = seen + count, expected + exposure * count.sum() / max(exposure.sum(), 1e-300)
    if not (variance > 0 and of_peers > 0):
        return 1.0, 1.0
    # Sparse counts are skewed. The leavers' own squares keep one of them from deciding the test.
    variance = max(variance, (variance + squares) / 2)
    return of_leavers / of_peers, float(special.ndtr(-score / math.sqrt(variance)))
