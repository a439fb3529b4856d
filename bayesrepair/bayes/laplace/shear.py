"""A change of variables that straightens the ridges of a drifting level's posterior.

Many failures in a block of bins pin the log of their expected number. That is a curved function of the trend
and of the bins' factors, above all where one count spans several bins. Moving the whole block by the
function's departure from its tangent makes it straight. The departure does not change when a block moves, so
volumes are kept, and the choice of blocks can affect only the efficiency.
"""

from typing import Any

import numpy as np

from bayesrepair.bayes.laplace.guide import Guide
from bayesrepair.bayes.laplace.target import Target
from bayesrepair.data.fleet import records_of
from bayesrepair.processes.draws import rows
from bayesrepair.processes.ops import NUMPY, Ops

_STEP = 1e-5


def _large_counts(
    d: dict[str, np.ndarray], width: float, exact: np.ndarray
) -> list[tuple[np.ndarray, float]]:
    """Return the counts that matter in their bins, each with its pieces that fill most of a bin.

    The shortest come first, so that where one lies within another, the rest of the other is a block too.
    """
    found, largest, wide = [], np.zeros(len(exact)), d["upper"] - d["lower"] > 0.5001 * width
    for i in np.argsort(-d["count"], kind="stable")[: len(exact)]:
        piece, count = np.flatnonzero(wide & (d["row"] == d["count_row"][i])), d["count"][i]
        which = d["bin"][piece]
        if count > max(exact[which].sum(), largest[which].max(initial=0) / 10):
            found.append((piece, count))
            largest[which] = np.maximum(largest[which], count)
    return sorted(found, key=lambda item: len(item[0]))


class Shear:
    """The blocks: the bins of each large count, and each other bin with a failure.

    Attributes
    ----------
    d : dict
        The arrays of `log_expected`.
    """

    def __init__(self, target: Target) -> None:
        self.target, model, d = target, target.model, target.d
        edges, size = model.bins.edges, target.walk.stop
        lower, upper = (
            edges[:size].copy(),
            np.minimum(edges[1 : size + 1], model.fleet.max_age / model.ref_age),
        )
        lower = np.maximum(lower, records_of(model.fleet).windows.start.min() / model.ref_age)
        failures = np.bincount(d["seen_bin"], d["seen"], size).astype(float)
        block, free = np.arange(size), np.ones(size, dtype=bool)
        for piece, count in _large_counts(d, model.bins.width, failures):
            piece = piece[free[d["bin"][piece]]]
            if len(which := d["bin"][piece]):
                block[which], free[which] = which[0], False
                lower[which], upper[which] = d["lower"][piece], d["upper"][piece]
                failures[which[0]] += count
        failures = np.bincount(block, failures, size)
        # With no failure there is nothing to straighten, but the arrays keep one block that never moves.
        used = np.flatnonzero(failures[block] > 0) if failures.any() else d["bin"][:1]
        blocks, block = np.unique(block[used], return_inverse=True)
        self.d = {"bin": used, "lower": lower[used], "upper": upper[used], "block": block, "blocks": blocks}
        # The level takes up what all blocks have in common.
        failures = failures[blocks]
        self._information = np.diag(failures) - np.outer(failures, failures) / max(failures.sum(), 1)
        self._shifts = NUMPY.group_sum(target.walk.waves[:, used], block, blocks).T

    def log_expected(self, d: dict[str, Any], p: dict[str, Any], log_factor: Any, xp: Ops) -> Any:
        """Return the log of one system's expected failures in each block, up to a common constant."""
        rise = self.target.model.inner.increment(d["lower"], d["upper"], p, xp)
        return xp.log(xp.group_sum(rise * xp.exp(log_factor[..., d["bin"]]), d["block"], d["blocks"]))

    def at(self, x: np.ndarray) -> np.ndarray:
        """Return `log_expected` at points: (D, blocks)."""
        trend = self.target.trend
        return self.log_expected(
            self.d, rows(trend.params(x)), x[:, len(trend) :] @ self.target.walk.waves, NUMPY
        )

    def about(self, guide: Guide) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a and B such that `at` is a + x B near a guide's peak, and C.

        The waves' sizes move by the departure @ C, which is as far as the data outweigh the prior.
        """
        x = guide.mode
        shifts = _STEP * np.eye(len(x))
        values = self.at(np.vstack([x, x + shifts, x - shifts]))
        slopes = np.subtract(*np.split(values[1:], 2)) / (2 * _STEP)
        spread = guide.basis @ slopes[len(self.target.trend) :]
        weight = self._information @ spread.T @ spread
        return (
            values[0] - x @ slopes,
            slopes,
            -np.linalg.solve(np.eye(len(weight)) + weight, weight) @ self._shifts,
        )
