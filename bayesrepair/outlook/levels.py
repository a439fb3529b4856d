"""Each system's own level: its failures against the fleet's, with recent ones counting most."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrepair.outlook.stages import STAGES, Stages

# Levels are gamma with mean 1. Its shape is the number of failures that the fleet's average counts for.
LIKENESS = np.geomspace(0.03, 3000, 11)
LIKENESS_PRIOR = -0.5 * ((np.log(LIKENESS) - 2) / 2) ** 2
# The share of a system's record after which a failure counts half.
HALF_LIVES = np.array([0.06, 0.15, 0.4, 1.0, np.inf])
_BLOCK = 100_000  # values in one temporary array


def spread_loglik(count: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the log-likelihood of each `LIKENESS`, as a function of what the fleet's rate would give."""
    k = LIKENESS[:, None]
    fixed = (special.gammaln(count[count > 0] + k) - special.gammaln(k)).sum(axis=1)
    fixed -= count.sum() * np.log(LIKENESS)
    return lambda mean: fixed + special.xlogy(count, mean).sum() - ((count + k) * np.log1p(mean / k)).sum(1)


@dataclass(frozen=True, eq=False)
class Levels:
    """Given a likeness k and a half-life h, a level is Gamma(k + `failures[h]`, k + `expected[h]`).

    Attributes
    ----------
    weight : array
        How well each pair has told this fleet's systems apart: (likenesses, half-lives), adding up to 1.
    failures, expected : arrays
        Each system's discounted failures, and those of an average system in its place: (half-lives, systems).
    """

    weight: np.ndarray
    failures: np.ndarray
    expected: np.ndarray

    def mean(self) -> np.ndarray:
        """Return each system's expected level."""
        return sum(
            (
                w @ ((k + self.failures) / (k + self.expected))
                for k, w in zip(LIKENESS, self.weight, strict=True)
            ),
            np.zeros(1),
        )


def levels(stages: Stages, beta: float) -> Levels:
    """Weigh each way of setting levels by how well it foretold which systems would fail, stage by stage."""
    count, share = stages.by_system(stages.failures), stages.by_system(stages.exposure(beta))
    share = share / np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
    # Measured against the fleet's own count in each stage, whatever all systems share drops out.
    spread = count + stages.closing / STAGES
    mean = share * spread.sum(axis=1, keepdims=True)
    score = np.zeros((len(LIKENESS), len(HALF_LIVES))) + LIKENESS_PRIOR[:, None]
    keep = 0.5 ** (1 / (STAGES * HALF_LIVES[:, None]))
    failures, expected = np.zeros((2, len(HALF_LIVES), count.shape[1]))
    step = max(1, _BLOCK // failures.size)
    batches = [slice(i, i + step) for i in range(0, len(LIKENESS), step)]
    for stage in range(STAGES):
        hit = np.flatnonzero(count[stage])
        if len(hit) and count.shape[1] > 1:
            for rows in batches:
                level = (LIKENESS[rows, None, None] + failures) / (LIKENESS[rows, None, None] + expected)
                score[rows] += np.log(level[..., hit]) @ count[stage, hit]
                score[rows] -= count[stage].sum() * np.log(level @ share[stage])
        failures, expected = keep * failures + spread[stage], keep * expected + mean[stage]

    # A long count that opens a record has no past to be foretold from. Its spread speaks in its place.
    opens = (stages.stage == 0) & (stages.last > 1)
    cell = stages.last[opens], stages.system[opens]
    if opens.sum() > 1:
        score += spread_loglik(count[cell])(mean[cell])[:, None]
    return Levels(special.softmax(score), failures, expected)
