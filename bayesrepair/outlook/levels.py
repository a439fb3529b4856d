"""Each system's own level: its failures against the fleet's, with recent ones counting most."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrepair.outlook.regression import SHAPES, SHAPES_LOG_PRIOR, shape_loglik
from bayesrepair.outlook.stages import STAGES, Stages, discounts
from bayesrepair.processes.draws import slices

# The share of the record after which a failure counts half.
HALF_LIVES = np.array([0.06, 0.15, 0.4, 1.0, np.inf])
_NEGLIGIBLE = 1e-5  # a method with less weight is dropped
_BLOCK = 30_000  # values in one temporary array
_SCALINGS = 5


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of S systems under M methods. A method has a gamma shape k, a half-life h and a prior c.

    Under one method, level = prior[c] × Gamma(k + failures[h], k + prior[c] × average[h] × ratio), scaled so
    that the methods agree on the fleet's total.

    Attributes
    ----------
    weight : (M,)
        How well each method has told this fleet's systems apart. They add up to 1.
    shape, memory, candidate, ratio : (M,)
        k, h, c, and what makes the expected failures add up to those that came.
    failures, average : (half-lives, S)
        Each system's discounted failures, and those of an average system in its place.
    prior : (candidates, S)
        What size and attributes do to each system's rate.
    exposure, total : (S,) and float
        The mean levels are scaled so that ``exposure @ level`` is `total`.
    """

    weight: np.ndarray
    shape: np.ndarray
    memory: np.ndarray
    candidate: np.ndarray
    ratio: np.ndarray
    failures: np.ndarray
    average: np.ndarray
    prior: np.ndarray
    exposure: np.ndarray
    total: float

    def _gamma(self, method: slice, system: slice | np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the gamma's shape and rate, and the prior: each (systems, methods)."""
        failures, average = (x[:, system][self.memory[method]].T for x in (self.failures, self.average))
        k, prior = self.shape[method], self.prior[:, system][self.candidate[method]].T
        return k + failures, k + prior * average * self.ratio[method], prior

    @cached_property
    def _summary(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`mean`, the factor that brings each method's levels to `total`, and `variety`."""
        mean, (scale, variety) = np.zeros(len(self.exposure)), np.empty((2, len(self.weight)))
        for some in slices(len(self.weight), _BLOCK // len(mean)):
            shape, rate, prior = self._gamma(some, slice(None))
            own = shape / rate
            level = own * prior
            scale[some] = self.total / (self.exposure @ level)
            variety[some] = np.mean(own * (shape + 1) / rate, axis=0) / own.mean(axis=0) ** 2 - 1
            mean += level @ (self.weight[some] * scale[some])
        return mean, scale, variety

    @property
    def mean(self) -> np.ndarray:
        """Each system's expected level: (S,)."""
        return self._summary[0]

    @property
    def variety(self) -> np.ndarray:
        """The squared coefficient of variation of the levels about their priors: (M,)."""
        return self._summary[2]

    def posterior(self, system: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gamma shape and the mean of these systems' levels: (systems, M)."""
        shape, rate, prior = self._gamma(slice(None), system)
        return shape, shape / rate * prior * self._summary[1]

    def shape_of_share(self, system: np.ndarray) -> np.ndarray:
        """Return the gamma shape that suits levels which are scaled to `total` draw by draw: (systems, M).

        It has their variance to first order, and exactly where the shares are Dirichlet.
        """
        shape, mean = self.posterior(slice(None))
        share = self.exposure[:, None] * mean / self.total
        of_total = (share**2 / shape).sum(axis=0)
        variance = ((1 - 2 * share) / shape + of_total) / (1 + of_total)
        return 1 / np.maximum(variance[system], 1e-9)


def with_fixed_total(draws: np.ndarray, mean: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Scale draws, (D, K), so that they average `mean` and each has the same sum under `weight`: both (K,).

    Dividing each draw by its sum would alone favour the columns that count little towards that sum. So
    columns and rows are scaled in turn (Sinkhorn's iteration).
    """
    by_row = np.ones(len(draws))
    for _ in range(_SCALINGS):
        by_column = mean / (by_row @ draws / len(draws))
        by_row = mean @ weight / (draws @ (by_column * weight))
    return draws * by_column * by_row[:, None]


def whole_record(count: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return each system's level over its whole record, allowing for the stages in which it was watched.

    Both arguments are (stages, systems).
    """
    level, failures = np.ones(count.shape[1]), count.sum(axis=0)
    for _ in range(8):
        mean = count.sum(axis=1) / np.maximum(expected @ level, 1e-300) @ expected
        k = np.exp(special.softmax(shape_loglik(failures, mean) + SHAPES_LOG_PRIOR) @ np.log(SHAPES))
        level = (k + failures) / (k + mean)
    return level


def levels(
    stages: Stages,
    count: np.ndarray,
    exposure: np.ndarray,
    average: np.ndarray,
    priors: Mapping[int, np.ndarray],
    odds: np.ndarray,
    recent: float,
) -> Levels:
    """Weigh each method by how well it has lately foretold which systems would fail, stage by stage.

    Parameters
    ----------
    count, exposure, average : (stages, S)
        Each system's failures, the age curve's integral, and the failures of an average system in its place.
    priors : mapping
        From the stage at which they became known to the candidates for `Levels.prior`.
    odds : (candidates,)
        Their probabilities before the record is seen.
    """
    score = (
        np.zeros((len(odds), len(HALF_LIVES), len(SHAPES))) + SHAPES_LOG_PRIOR + np.log(odds)[:, None, None]
    )
    keep, k = 0.5 ** (1 / (STAGES * HALF_LIVES[:, None])), SHAPES[:, None].astype(np.float32)
    failures, expected = np.zeros((2, len(HALF_LIVES), count.shape[1]))
    came, prior = stages.by_system(stages.failures), priors[0]
    # So scaled, the weights add up to the effective number of stages.
    lately = discounts(STAGES, recent)
    for stage, importance in enumerate(lately * lately.sum() / (lately @ lately)):
        prior, hit = priors.get(stage, prior), np.flatnonzero(came[stage])
        if len(hit) and count.shape[1] > 1:
            ratio, share = _ratio(failures, expected, prior), exposure[stage] / exposure[stage].sum()
            for c, h in np.ndindex(ratio.shape):
                # Most of an outlook's time goes here, and single precision halves it.
                level = k + failures[h].astype(np.float32)
                level /= k + (prior[c] * expected[h] * ratio[c, h]).astype(np.float32)
                chances = (
                    level[:, hit] * prior[c, hit] / (level @ (prior[c] * share).astype(np.float32))[:, None]
                )
                score[c, h] += importance * np.log(chances) @ came[stage, hit]
        failures, expected = keep * failures + count[stage], keep * expected + average[stage]

    # A long count that opens a record has no past to be foretold from. Its spread speaks in its place.
    prior, opens = priors.get(STAGES, prior), (stages.stage == 0) & (stages.last > 1)
    cell = stages.last[opens], stages.system[opens]
    if opens.sum() > 1 and count.any():
        for c, factor in enumerate(prior):
            mean = average * factor
            score[c] += shape_loglik(came[cell], mean[cell] * count.sum() / mean.sum())

    weight = special.softmax(score)
    c, h, shape = kept = np.nonzero(weight > _NEGLIGIBLE)
    latest = exposure[np.flatnonzero(exposure.any(axis=1))[-1]]
    ratio, weight = _ratio(failures, expected, prior)[c, h], weight[kept] / weight[kept].sum()
    return Levels(weight, SHAPES[shape], h, c, ratio, failures, expected, prior, latest / latest.sum(), 1.0)


def _ratio(failures: np.ndarray, average: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return the failures that came over those expected: (candidates, half-lives)."""
    return failures.sum(axis=1) / np.maximum(prior @ average.T, 1e-300)
