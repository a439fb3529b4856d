"""The median and the interval of draws, by one rule."""

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.text import estimate, figure


def quantiles(
    values: np.ndarray,
    level: float,
    side: str = "two",
    *,
    whole: bool = False,
    limits: tuple[float, float] = (0.0, np.inf),
) -> np.ndarray:
    """Return the median, the lower bound and the upper bound along the first axis. Draws may be infinite.

    Quantiles are interpolated between draws, unless `whole`: then each is one of the draws, so that a count
    stays a count. The open end of a one-sided interval is that of `limits`.
    """
    shares = [0.5, *require.tails(level, side)]
    if whole:
        band = np.quantile(values, shares, axis=0, method="inverted_cdf")
    else:
        largest = np.finfo(float).max / 4
        band = np.quantile(np.clip(values, -largest, largest), shares, axis=0)
        band = np.where(abs(band) >= largest / len(values), np.copysign(np.inf, band), band)
    if side != "two":
        band[1 + (side == "lower")] = limits[side == "lower"]
    return band


def stated(values: np.ndarray, level: float) -> str:
    """Write draws as ``1.37 (90%: 1.08 to 1.72)``, and a single estimate as ``1.37``."""
    if len(values) == 1:
        return figure(values[0])
    centre, lower, upper = quantiles(values, level)
    return estimate(centre, lower, upper, level)
