"""One normal approximation, in a form that follows the spreads as they move from where it was made.

Given the trend, the waves' sizes are y @ basis, where the data bear on each y nearly alone. As the prior
variance of a y changes, its posterior mean and variance change by one factor, which is known.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Guide:
    """With trend coordinates t and standard normal z, y = f (mean + t @ slopes) + √f z @ root.

    Attributes
    ----------
    mode : ndarray
        The peak: the trend's T coordinates, and then the W waves' sizes.
    trend_root : ndarray
        The trend's coordinates are `mode`'s, plus other standard normals @ trend_root: (T, T).
    mean, slopes, root, basis : ndarray
        As above: (W,), (T, W), (W, W) and (W, W).
    from_data, from_prior : ndarray
        The two parts of each y's precision, (W,) and (W, W). Their sum is 1 where the guide was made, and
        the factor f is 1 / (from_data + (1 / the waves' prior variances) @ from_prior).
    """

    mode: np.ndarray
    trend_root: np.ndarray
    mean: np.ndarray
    slopes: np.ndarray
    root: np.ndarray
    basis: np.ndarray
    from_data: np.ndarray
    from_prior: np.ndarray

    @classmethod
    def of(cls, mode: np.ndarray, root: np.ndarray, variance: np.ndarray) -> Self:
        """Recast a normal law of x, with the covariance root @ root.T, made under these prior variances."""
        n = len(mode) - len(variance)
        # A triangular root splits into the trend's own, the waves' slopes on the trend, and the rest.
        root = np.asarray(np.linalg.qr(root.T, mode="r"))
        slopes, rest = np.linalg.solve(root[:n, :n], root[:n, n:]), root[n:, n:] / np.sqrt(variance)
        # `remaining` is the share of its prior variance that the data leave along each axis.
        remaining, axes = np.linalg.eigh(rest.T @ rest)
        # Where the data say little any axes would suit them, so take those that suit the prior.
        vague = axes[:, remaining > 0.5]
        axes[:, remaining > 0.5] = vague @ np.linalg.eigh((vague.T / variance) @ vague)[1]
        to_y, rest = axes / np.sqrt(variance)[:, None], rest @ axes
        remaining = np.minimum((rest**2).sum(axis=0), 1)
        return cls(
            mode,
            root[:n, :n],
            (mode[n:] - mode[:n] @ slopes) @ to_y,
            slopes @ to_y,
            rest,
            axes.T * np.sqrt(variance),
            1 - remaining,
            variance[:, None] * axes**2 * remaining,
        )
