"""Joined straight lines through the log-log plot of cumulative failures, at the global optimum.

A local search stalls, because the sum of squares has a minimum between most pairs of points. But at the
optimum each break is either on a point, or where two separately fitted lines cross between two points
(Hudson's rule), so every such arrangement is solved from running sums.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.text import plural
from bayesrepair.mle.estimate import Estimate, least_squares
from bayesrepair.mle.estimators.power_law import cumulative_points
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood
from bayesrepair.processes.baselines.piecewise import PiecewiseModel
from bayesrepair.processes.draws import Params

_FEWEST = 2  # points in a segment
_MOST_FOR_TWO = 3000  # points; the pairs of breaks grow as their square
_CHUNK = 50_000


def _arrangements(n: int, changes: int) -> Iterator[np.ndarray]:
    """Yield the first point of each later segment, for every way to split n points: (ways, changes)."""
    firsts = np.arange(_FEWEST, n - _FEWEST + 1)
    pairs = np.column_stack(np.triu_indices(len(firsts), _FEWEST)) if changes == 2 else None
    ways = firsts[:, None] if pairs is None else firsts[pairs]
    yield from np.split(ways, np.arange(_CHUNK, len(ways), _CHUNK))


def _solve(
    x: np.ndarray, sums: np.ndarray, first: np.ndarray, kinds: tuple[str, ...]
) -> tuple[float, np.ndarray]:
    """Return the largest explained sum of squares among these splits, with its breaks.

    `first` (splits, breaks) is the first point of each later segment. `sums` (5, points) holds the sums of
    1, x, x², y and xy from each point to the last. Each break's kind says whether it lies on the point
    "before" that first one, "between" the two, or on the one "after" the split.
    """
    # Each regressor is a + b x from some point on, and 0 before it.
    zero = np.zeros(len(first), dtype=int)
    terms = [(zero, 1.0, 0.0), (zero, 0.0, 1.0)]
    for k, kind in zip(first.T, kinds, strict=True):
        terms += [(k, -x[k - (kind != "after")], 1.0), *([(k, 1.0, 0.0)] if kind == "between" else [])]
    begin, a, b = (
        np.stack(np.broadcast_arrays(zero, *part)[1:], axis=1) for part in zip(*terms, strict=True)
    )
    count, sum_x, sum_xx = sums[:3, np.maximum(begin[:, :, None], begin[:, None])]
    cross = a[:, :, None] * b[:, None]
    gram = a[:, :, None] * a[:, None] * count + (cross + cross.swapaxes(1, 2)) * sum_x
    gram += b[:, :, None] * b[:, None] * sum_xx + 1e-12 * np.eye(len(terms))
    moment = a * sums[3, begin] + b * sums[4, begin]
    fitted = np.linalg.solve(gram, moment[..., None])[..., 0]
    explained, cuts, column = (fitted * moment).sum(axis=1), [], 2
    for k, kind in zip(first.T, kinds, strict=True):
        cut = -a[:, column]
        if kind == "between":
            with np.errstate(divide="ignore", invalid="ignore"):
                cut = cut - fitted[:, column + 1] / fitted[:, column]
            explained[~((cut >= x[k - 1]) & (cut <= x[k]))] = -np.inf
        cuts.append(cut)
        column += 1 + (kind == "between")
    best = explained.argmax()
    return explained[best], np.array(cuts)[:, best]


def _best_breaks(x: np.ndarray, y: np.ndarray, changes: int) -> np.ndarray:
    if changes == 2 and len(x) > _MOST_FOR_TWO:
        raise DataError(
            f"Least squares with two unknown breaks takes up to {_MOST_FOR_TWO:,} distinct ages; got "
            f"{len(x):,}. Use maximum likelihood, or give the breaks."
        )
    # Measured from the last point, the sums over a short last segment keep their precision.
    u, v = x - x[-1], y - y[-1]
    sums = np.cumsum(np.array([np.ones(len(u)), u, u * u, v, u * v])[:, ::-1], axis=1)[:, ::-1]
    solutions = (
        _solve(u, sums, first, kinds)
        for first in _arrangements(len(x), changes)
        for kinds in itertools.product(("before", "between", "after"), repeat=changes)
    )
    return max(solutions, key=lambda solution: solution[0])[1] + x[-1]


@least_squares.register
def _(model: PiecewiseModel, fixed: Params) -> Estimate:
    if model.process.join != "continuous" or fixed:
        raise DataError(
            'Least squares fits joined straight lines, so it needs join="continuous" and no fixed values. '
            "Use maximum likelihood."
        )
    ages, mean = cumulative_points(model.fleet)
    x, y, changes = np.log(ages / model.ref_age), np.log(mean), model.changes
    if len(x) < (changes + 2 if model.process.breaks else _FEWEST * (changes + 1)):
        raise EstimationError(
            f"{plural(len(x), 'point')} of the log-log plot cannot determine {changes + 1} segments."
        )
    cuts = (
        np.log(np.array(model.process.breaks) / model.ref_age)
        if model.process.breaks
        else _best_breaks(x, y, changes)
    )
    ends = np.r_[-np.inf, cuts, np.inf]
    design = np.column_stack(
        [np.ones(len(x)), np.clip(x[:, None], ends[:-1], ends[1:]) - np.clip(0, ends[:-1], ends[1:])]
    )
    fitted, _, rank, _ = np.linalg.lstsq(design, y)
    if rank < len(fitted):
        raise EstimationError(
            "Least squares needs points of the log-log plot in every segment. Move the breaks."
        )
    if (flat := np.flatnonzero(fitted[1:] < 1e-9)).size:
        raise EstimationError(
            f"The least-squares line does not rise in segment {flat[0] + 1}, so it has no β."
        )
    note = (
        f"R² is {1 - np.var(y - design @ fitted) / np.var(y):.4f}. Cumulative counts are not independent, so "
        "it flatters the fit; the limits are those of maximum likelihood."
    )
    p = {"beta": fitted[None, 1:], "m_ref": np.exp(fitted[:1]), "tau": model.ref_age * np.exp(cuts)[None]}
    return Estimate(p, BreakLikelihood.of(model), (note,), held=() if model.process.breaks else ("tau",))
