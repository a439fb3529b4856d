"""Interpolation of a smooth function that is costly to evaluate."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev


def interpolate(
    function: Callable[[np.ndarray], np.ndarray], low: float, high: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Replace a smooth, costly function from (points,) to (outputs, points) by Chebyshev series.

    The function itself is returned if no series of modest degree matches it to rounding error.
    """
    middle, half = (low + high) / 2, (high - low) / 2
    for degree in (12, 32, 96):
        nodes = chebyshev.chebpts1(degree + 1)
        values = function(middle + half * nodes)
        if not np.isfinite(values).all():
            break
        series = chebyshev.chebfit(nodes, values.T, degree)
        if (abs(series[-3:]) <= 1e-13 * (1 + abs(series).max(axis=0))).all():
            return lambda x, series=series: chebyshev.chebval((x - middle) / half, series)  # type: ignore[misc]
    return function
