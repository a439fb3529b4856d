"""The renewal equation M(t) = F(t) + ∫ M(t - x) dF(x), solved on a lattice."""

import numpy as np
from scipy import fft

from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.repair.gap_laws import GapLaw

_MARGIN = 3  # lattice points past the last age, for interpolation


def _lattice(law: GapLaw, k: np.ndarray, step: np.ndarray, n: int) -> np.ndarray:
    """Return M - F at 0, step, ..., (n - 1) step: (D, n).

    M is taken as linear between points and integrated exactly against F, which keeps the mean gap, and
    so the long-run slope, whatever the step. The convolution is then inverted by a damped transform.
    """
    z = step * np.arange(1, n + 1)
    hazard = law.hazard(z, k, NUMPY)
    survival = np.diff(z * np.exp(-hazard) + law.partial_mean(z, k), prepend=0) / step  # mean of each cell
    failed = np.hstack([np.zeros_like(step), -np.expm1(-hazard[:, :-1])])
    # The equation now says that the rises of M, convolved with `survival`, give F.
    damping = 1e-3 ** (np.arange(n) / n)
    top, bottom = (fft.rfft(x * damping, 4 * n) for x in (failed, survival))
    return np.cumsum(fft.irfft(top / bottom, 4 * n)[:, :n] / damping, axis=1) - failed


def later_renewals(
    law: GapLaw, k: np.ndarray, scale: np.ndarray, age: np.ndarray, unit: float, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the expected failures after the first, M - F, and their rate: each (D, ages).

    `k` and `scale` are (D, 1). Ages between `unit` times successive powers of 4 share a lattice of
    `points` steps, so that the answer at one age does not depend on the others asked for.
    """
    mean, rate = np.zeros((2, len(k), len(age)))
    band = np.ceil(np.log2(age / unit) / 2)
    for power in np.unique(band[age > 0]):
        columns, step = np.flatnonzero(band == power), unit * 4.0**power / points
        values = _lattice(law, k, step / scale, points + _MARGIN)
        cell, s = np.divmod(age[columns] / step, 1)
        mean[:, columns], slope = cubic([values[:, cell.astype(int) + j] for j in range(-1, 3)], s)
        rate[:, columns] = slope / step
    return np.maximum(mean, 0), np.maximum(rate, 0)


def cubic(values: list[np.ndarray], s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate values at -1, 0, 1 and 2 by Catmull and Rom's cubic. Return its value and slope at `s`."""
    a, b, c, d = values
    linear, square, cube = (c - a) / 2, a - 2.5 * b + 2 * c - d / 2, (d - a) / 2 + 1.5 * (b - c)
    return b + s * (linear + s * (square + s * cube)), linear + s * (2 * square + 3 * s * cube)
