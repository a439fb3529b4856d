"""A change of variables that straightens the ridges of a drifting level's posterior.

Many failures in a block of bins pin the log of their expected number. That is a curved function of the trend
and of the bins' factors, above all where one count spans several bins. Moving the whole block by the
function's departure from its tangent makes it straight. The departure does not change when a block moves, so
volumes are kept, and the choice of blocks can affect only the efficiency.
"""

from typing import Any

import numpy as np

from bayesrepair.bayes.laplace.density import DriftDensity
from bayesrepair.bayes.laplace.guide import Guide
from bayesrepair.processes.draws import rows
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.spans import Pieces, Spans, distinct
from bayesrepair.processes.terms.drifting import Drift

_STEP = 1e-5


def _large_counts(drift: Drift, exact: np.ndarray) -> list[tuple[Pieces, float]]:
    """Return the counts over several bins that matter in them, each with its pieces that fill most of a bin.

    `exact` has the other failures in each bin. The shortest counts come first, so that where one lies within
    another, the rest of the other is a block too.
    """
    windows = drift.fleet._records.windows
    first, last = drift.across(windows.start, windows.end)
    windows = windows.take(windows.counted & (windows.failures > 0) & (first < last))
    kept, group = distinct(windows.start, windows.end)
    counts, found, largest = np.bincount(group, windows.failures), [], np.zeros(len(exact))
    for i in np.argsort(-counts, kind="stable")[: len(exact)]:
        pieces = drift.cut(Spans.watched(drift.fleet, windows.take(kept[[i]])))
        pieces = Pieces(*(column[pieces.end - pieces.start > 0.5001 * drift.bins.width] for column in pieces))
        if counts[i] > max(exact[pieces.row].sum(), largest[pieces.row].max(initial=0) / 10):
            found.append((pieces, counts[i]))
            largest[pieces.row] = np.maximum(largest[pieces.row], counts[i])
    return sorted(found, key=lambda item: len(item[0].row))


class Shear:
    """The blocks: the bins of each large count, and each other bin with a failure.

    Attributes
    ----------
    d : dict
        The arrays of `log_expected`.
    """

    def __init__(self, density: DriftDensity) -> None:
        self.density, drift, fleet = density, density.drift, density.model.fleet
        size, (seen,) = density.walk.stop, density.d.in_rows
        lower = np.maximum(drift.edges[:size], fleet._records.first_age)
        upper = np.minimum(drift.edges[1 : size + 1], fleet.max_age)
        failures = np.bincount(seen.where, seen.count, size).astype(float)
        block, free = np.arange(size), np.ones(size, dtype=bool)
        for pieces, count in _large_counts(drift, failures):
            unclaimed = free[pieces.row]
            if len(which := pieces.row[unclaimed]):
                block[which], free[which] = which[0], False
                lower[which], upper[which] = pieces.start[unclaimed], pieces.end[unclaimed]
                failures[which[0]] += count
        lower, upper = lower / drift.ref_age, upper / drift.ref_age
        failures = np.bincount(block, failures, size)
        # With no failure there is nothing to straighten, but the arrays keep one block that never moves.
        used = np.flatnonzero(failures[block] > 0) if failures.any() else density.d.exposure.rows[0][:1]
        blocks, block = np.unique(block[used], return_inverse=True)
        self.d = {"bin": used, "lower": lower[used], "upper": upper[used], "block": block, "blocks": blocks}
        # The level takes up what all blocks have in common.
        failures = failures[blocks]
        self._information = np.diag(failures) - np.outer(failures, failures) / max(failures.sum(), 1)
        self._shifts = NUMPY.group_sum(density.walk.waves[:, used], block, blocks).T

    def log_expected(self, d: dict[str, Any], p: dict[str, Any], log_factor: Any, xp: Ops) -> Any:
        """Return the log of one system's expected failures in each block, up to a common constant."""
        rise = self.density.model.baseline.increment(d["lower"], d["upper"], p, xp)
        return xp.log(xp.group_sum(rise * xp.exp(log_factor[..., d["bin"]]), d["block"], d["blocks"]))

    def at(self, x: np.ndarray) -> np.ndarray:
        """Return `log_expected` at points: (D, blocks)."""
        trend = self.density.trend
        return self.log_expected(
            self.d, rows(trend.params(x)), x[:, len(trend) :] @ self.density.walk.waves, NUMPY
        )

    def about(self, guide: Guide) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the intercept (blocks,) and the slopes (x, blocks) of `at` near a guide's peak, and moves.

        The waves' sizes move by the departure @ moves, which is as far as the data outweigh the prior.
        """
        x = guide.mode
        shifts = _STEP * np.eye(len(x))
        values = self.at(np.vstack([x, x + shifts, x - shifts]))
        slopes = np.subtract(*np.split(values[1:], 2)) / (2 * _STEP)
        spread = guide.basis @ slopes[len(self.density.trend) :]
        weight = self._information @ spread.T @ spread
        moves = -np.linalg.solve(np.eye(len(weight)) + weight, weight) @ self._shifts
        return values[0] - x @ slopes, slopes, moves
