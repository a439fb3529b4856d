"""How far repairs' costs or durations have moved over the record, and may move again.

The record is cut into a few runs of repairs. The log of a run's mean is a random walk, plus a swing of its
own, plus the noise that shuffling the repairs would give. The walk and the swings may each be absent.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_MOST_RUNS, _SHORTEST_RUN = 12, 10
_CAP = 0.98  # amounts are capped at this quantile, so that one dear repair does not pass for a change
_SHUFFLED = 400  # runs
_SIZES = np.r_[0, np.geomspace(0.03, 3, 16)]


class DriftPrior(NamedTuple):
    """The prior probability of no walk, and of no swings, and the scales of their half-normal priors."""

    absent: float
    walk: float  # over the whole record
    swing: float  # of one run

    @property
    def chances(self) -> np.ndarray:
        """The probability of each pair of `_SIZES`."""
        masses = [_SIZES[1:] * np.exp(-0.5 * (_SIZES[1:] / scale) ** 2) for scale in (self.walk, self.swing)]
        return np.outer(*(np.r_[self.absent, (1 - self.absent) * x / x.sum()] for x in masses)).ravel()


# A fit takes its process to last, so its repairs change only on good evidence. The outlook expects change;
# its scales were chosen on the records of benchmarks/repairs.py.
LASTING, CHANGING = DriftPrior(0.7, 0.5, 0.25), DriftPrior(0, 2, 0.5)


def draw_factor(
    known: np.ndarray, ahead: float, size: int, rng: np.random.Generator, prior: DriftPrior = LASTING
) -> tuple[np.ndarray, float]:
    """Draw the scale of the next `ahead` repairs, over that of the `known` ones, given in time order.

    Also return its mean, which does not depend on `rng`.
    """
    runs = min(len(known) // _SHORTEST_RUN, _MOST_RUNS)
    capped = np.clip(known, 0, max(np.quantile(known, _CAP, method="lower"), 0))
    if runs < 3 or np.ptp(capped) <= 1e-9 * capped.max():
        return np.ones(size), 1.0
    capped, length = capped / capped.mean(), len(known) // runs

    def log_mean(run: np.ndarray) -> np.ndarray:
        return np.log((run.sum(axis=-1) + 1) / (run.shape[-1] + 1))  # finite for a run of zeros

    seen = [log_mean(run) for run in np.array_split(capped, runs)]
    shuffled = log_mean(np.random.default_rng(0).choice(capped, (_SHUFFLED, min(length, 1000))))
    noise, bias = (x * min(1000 / length, 1) for x in (shuffled.var(), shuffled.mean()))
    # The variances of a run's step and of its swing, for every pair of sizes.
    walk, swing = (x.ravel() for x in np.meshgrid(_SIZES**2 / runs, _SIZES**2, indexing="ij"))
    # Kalman's filter, for every size of the two at once.
    mean, variance, evidence = np.full(len(walk), seen[0]), swing + noise, np.zeros(len(walk))
    for value in seen[1:]:
        variance = variance + walk
        spread = variance + swing + noise
        evidence -= (np.log(spread) + (value - mean) ** 2 / spread) / 2
        mean, variance = mean + variance / spread * (value - mean), variance * (1 - variance / spread)
    with np.errstate(divide="ignore"):
        chances = special.softmax(evidence + np.log(prior.chances))
    pick, coming = rng.choice(len(walk), size, p=chances), min(ahead / length, 2 * runs)
    # The bootstrap already doubts the record's overall mean, so that much is taken off.
    variance = np.maximum(variance - noise / runs, 0) + walk * (1 + coming) / 3 + swing / max(coming, 1)
    mean = mean - bias
    mean[0] = variance[0] = 0  # with no walk and no swings, the record's own scale holds
    # Half the variance is taken off, so that doubt alone does not raise the expected amount.
    return rng.lognormal((mean - variance / 2)[pick], np.sqrt(variance[pick])), float(chances @ np.exp(mean))
