"""The posterior of the failure rates of a test's modes, those not yet seen included.

Modes of rate x lie with density c x^(-1-σ) exp(-b x): a generalised gamma process. Its curve of modes
found is Crow's power law with shape σ as b falls to 0, and PM2's logarithm at σ = 0; below 0 the modes are
finitely many. Rates are in failures a whole test, so that the test's length is 1.
"""

import numpy as np
from scipy import special

# Normal priors, as mean and deviation. The first is on log(1 - σ), centred on PM2. The second is on the
# log of (1 - σ) / b, the failures that the mode behind a random failure brings in a test like this one.
_SHAPE, _REPEATS = (0.0, 0.75), (0.7, 2.0)
_POINTS, _REACH = 161, 4.5  # of each axis of the grid, and in prior deviations


def _log_seen(shape: np.ndarray, log_tilt: np.ndarray) -> np.ndarray:
    """Return the log of the expected modes seen over the expected modes seen just once."""
    return np.log(log_tilt * special.exprel((shape - 1) * log_tilt) / -np.expm1(-log_tilt))


def draw_mode_rates(
    counts: np.ndarray, size: int, rng: np.random.Generator, group: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the rate of each mode seen (size, modes), and the total rate of all the others (size,).

    The expected number of modes seen has Jeffreys' prior, which leaves the counts' spread to give σ and b.
    With each mode's `group`, the first result has a column for each group: the total of its modes' rates.
    """

    def natural(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return 1 - σ and log(1 + 1 / b), from standard scores under the prior."""
        shape = np.exp(_SHAPE[0] + _SHAPE[1] * z[0])
        return shape, np.log1p(np.exp(_REPEATS[0] + _REPEATS[1] * z[1]) / shape)

    axis = np.linspace(-_REACH, _REACH, _POINTS)
    z = np.array(np.meshgrid(axis, axis)).reshape(2, -1)
    shape, log_tilt = natural(z)
    repeats, times = np.unique(counts - 1, return_counts=True)
    with np.errstate(over="ignore"):
        # A seen mode has n failures with probability ∝ Γ(n - σ) / n! / (1 + b)^n.
        density = (
            times @ (special.gammaln(shape + repeats[:, None]) - special.gammaln(shape))
            + (times @ repeats) * np.log(-np.expm1(-log_tilt))
            - len(counts) * _log_seen(shape, log_tilt)
            - (z**2).sum(axis=0) / 2
        )
    cells = rng.choice(len(density), size, p=special.softmax(density))
    shape, log_tilt = natural(z[:, cells] + (axis[1] - axis[0]) * rng.uniform(-0.5, 0.5, (2, size)))
    scale = -np.expm1(-log_tilt)  # 1 / (1 + b)
    group = np.arange(len(counts)) if group is None else group
    seen = rng.gamma(np.bincount(group, counts - 1) + np.bincount(group) * shape[:, None], scale[:, None])
    # The unseen modes' total has as its mean the expected number of modes seen once. A gamma with its mean
    # and variance stands for its law, and is exact at σ = 0.
    mean = rng.gamma(len(counts) + 0.5, size=size) * np.exp(-_log_seen(shape, log_tilt))
    return seen, rng.gamma(mean / (shape * scale), shape * scale)
