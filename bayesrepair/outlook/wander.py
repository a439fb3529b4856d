"""How the whole fleet's rate has departed from the power law, under each of a few models.

In each stage the log rate is off by a tilt of β, a random walk and a burst. The walk runs in the log of time,
because records change fastest at their start, and the first stage is free, because so many open with
teething troubles or a half-kept log. All is Gaussian, and so Laplace's method fits every model at once.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from bayesrepair.numerics.newton import Maxima, maximise_batch
from bayesrepair.outlook.ageing import Ageing
from bayesrepair.outlook.stages import STAGES, Stages

# The standard deviations of the walk, as the record grows by a factor of e, and of a stage's burst.
# The first model is the plain power law. The second differs from it in the first stage alone.
WALK, BURST = np.array([(0, 0), *((w, b) for w in (0, 0.1, 0.3, 0.7, 1.6) for b in (0, 0.06, 0.2, 0.6))]).T
_FIRST_STAGE = 2.0


@dataclass(frozen=True)
class Tuning:
    """The constants chosen on real records, by league_tuning.py and league_assets.py in benchmarks/.

    Attributes
    ----------
    plain : float
        The prior probability of the plain power law. The other models share the rest equally.
    temper : float
        The power of the evidence by which those are weighed against each other. None of them is true, so
        full evidence would stake too much on one.
    recent : float
        The share of the record after which a failure counts half, in fitting the attributes and in judging
        how well each way of setting levels has foretold failures.
    """

    plain: float = 0.2
    temper: float = 0.25
    recent: float = 0.2


def weights(evidence: np.ndarray, tuning: Tuning) -> np.ndarray:
    """Return each model's share of the futures, from its log evidence."""
    odds = np.logaddexp.reduce(evidence[1:]) - np.log(len(evidence) - 1) - evidence[0]
    plain = special.expit(special.logit(tuning.plain) - odds)
    return np.r_[plain, (1 - plain) * special.softmax(tuning.temper * evidence[1:])]


@cache
def _roots() -> np.ndarray:
    """Return the matrices that turn standard normals into each model's departures, with the walk now at 0."""
    middle = (np.arange(STAGES) + 0.5) / STAGES
    # A stage sees the walk's average, which varies less than its value at the middle.
    walk = -np.log(np.maximum.outer(middle, middle)) - np.diag(1 / (6 * STAGES * middle))
    covariance = WALK[:, None, None] ** 2 * walk + (BURST[:, None, None] ** 2 + 1e-12) * np.eye(STAGES)
    covariance[1:, 0, 0] += _FIRST_STAGE**2
    return np.linalg.cholesky(covariance)


@dataclass(frozen=True, eq=False)
class Wander:
    """Every model's posterior of the tilt and the stages' departures, which are `centre + root @ v`.

    Attributes
    ----------
    exposure, log_age : (stages,)
        The fleet's expected failures at a rate of 1, and the mean log age at which they fall.
    centre, root : (1 + stages,) and (models, 1 + stages, 1 + stages)
        The prior's mean, and a square root of its covariance.
    fits : Maxima
        The normal approximation to the posterior of v, which is standard normal in the prior.
    """

    exposure: np.ndarray
    log_age: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    fits: Maxima

    @property
    def evidence(self) -> np.ndarray:
        """Each model's log marginal likelihood, up to a constant."""
        return self.fits.log_integral

    def draw(self, model: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn normals (D, 1 + stages) into the tilt of β, (D,), and each stage's walk plus burst."""
        values, spread = np.empty_like(normals), np.linalg.inv(np.linalg.cholesky(self.fits.precision))
        for m in np.unique(model):
            rows = model == m
            values[rows] = self.centre + (self.fits.x[m] + normals[rows] @ spread[m]) @ self.root[m].T
        return values[:, 0], values[:, 1:]


def wander(stages: Stages, age: Ageing, weight: np.ndarray) -> Wander:
    """Fit every model to the way that the failures fall among the stages.

    `weight` is each piece's factor on the age curve: its system's level, and any season.
    """
    each = weight * age.curve.exposure(stages.start, stages.end)
    total = np.maximum(np.bincount(stages.stage, each, STAGES), 1e-300)
    log_ages = weight * age.curve.weighted_log_wear(stages.start, stages.end)
    log_age = np.bincount(stages.stage, log_ages, STAGES) / total
    # An observation is the count in a run of stages: a single one, where the failures' ages are known.
    run = stages.first * STAGES + stages.last
    count = np.bincount(run, stages.failures, STAGES**2)
    cover = np.bincount(run * STAGES + stages.stage, each, STAGES**3).reshape(-1, STAGES)
    seen = cover.any(axis=1)

    root = np.zeros((len(WALK), STAGES + 1, STAGES + 1))
    root[:, 0, 0], root[:, 1:, 1:] = age.settled[1], _roots()
    centre = np.r_[age.settled[0] - age.curve.beta, np.zeros(STAGES)]
    design = np.column_stack([log_age - log_age[-1], np.eye(STAGES)])
    return Wander(
        total, log_age, centre, root, _fit(count[seen], cover[seen], design @ centre, design @ root)
    )


def _fit(count: np.ndarray, cover: np.ndarray, offset: np.ndarray, design: np.ndarray) -> Maxima:
    """Find each model's mode, by Fisher scoring.

    Given their sum, the counts are multinomial in proportion to ``cover @ exp(offset + design @ v)``, and v
    is standard normal. `cover` is (counts, stages), and `design` is (models, stages, unknowns).
    """

    def shares(v: np.ndarray, model: np.ndarray) -> np.ndarray:
        log_rate = offset + (design[model] @ v[..., None])[..., 0]
        cells = cover * np.exp(np.maximum(log_rate - log_rate.max(axis=1, keepdims=True), -200))[:, None]
        return cells / cells.sum(axis=(1, 2), keepdims=True)

    def log_posterior(v: np.ndarray, model: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(shares(v, model).sum(axis=2), 1e-300)) @ count - 0.5 * (v**2).sum(axis=1)

    def derivatives(v: np.ndarray, model: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells = shares(v, model)
        chance = np.maximum(cells.sum(axis=2, keepdims=True), 1e-300)
        slope = (cells / chance - cells.sum(axis=1, keepdims=True)) @ design[model]  # of each log chance
        information = np.eye(v.shape[1]) + count.sum() * (chance * slope).mT @ slope
        return log_posterior(v, model), count @ slope - v, -information

    start = np.zeros((len(design), design.shape[2]))
    return maximise_batch(
        log_posterior, start, 5e-5, derivatives=derivatives, concave=True, max_iterations=100
    )
