"""How the whole fleet's rate has departed from the power law, under each of a few models.

In each stage the log rate is off by a tilt of β, a random walk and a burst. The walk runs in the log of time,
because records change fastest at their start, and the first stage is free, because so many open with
teething troubles or a half-kept log. All is Gaussian, and so Laplace's method fits every model at once.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from bayesrepair.outlook.ageing import Ageing
from bayesrepair.outlook.stages import STAGES, Stages

# The standard deviations of the walk, as the record grows by a factor of e, and of a stage's burst.
# The first model is the plain power law. The second differs from it in the first stage alone.
WALK, BURST = np.array([(0, 0), *((w, b) for w in (0, 0.1, 0.3, 0.7, 1.6) for b in (0, 0.06, 0.2, 0.6))]).T
_FIRST_STAGE = 2.0
_MOST_STEPS = 100


@dataclass(frozen=True)
class Tuning:
    """The constants that were chosen on real records. benchmarks/league_tuning.py chooses them.

    Attributes
    ----------
    plain : float
        The prior probability of the plain power law. The other models share the rest equally.
    temper : float
        The power of the evidence by which those are weighed against each other. None of them is true, so
        full evidence would stake too much on one.
    """

    plain: float = 0.2
    temper: float = 0.25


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
    """Every model's posterior, in terms of standard normals: one for the tilt, and one for each stage.

    Attributes
    ----------
    evidence : array
        Each model's log marginal likelihood, up to a constant.
    exposure, log_age : arrays
        In each stage, the fleet's expected failures at a level of 1, and the mean log age at which they fall.
    """

    evidence: np.ndarray
    exposure: np.ndarray
    log_age: np.ndarray
    _centre: np.ndarray
    _root: np.ndarray
    _mode: np.ndarray
    _precision: np.ndarray

    def draw(self, model: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw from these models the tilt of β, (D,), and each stage's walk plus burst, (D, stages)."""
        values = rng.standard_normal((len(model), STAGES + 1))
        spread = np.linalg.inv(np.linalg.cholesky(self._precision))
        for m in np.unique(model):
            rows = model == m
            values[rows] = self._centre + (self._mode[m] + values[rows] @ spread[m]) @ self._root[m].T
        return values[:, 0], values[:, 1:]


def wander(stages: Stages, age: Ageing, level: np.ndarray) -> Wander:
    """Fit every model to the way that the fleet's failures fall among the stages."""
    each, tilted = (level[stages.system] * stages.exposure(age.beta * x) for x in (1, 1 + 1e-4))
    total = np.bincount(stages.stage, each, STAGES)
    log_age = np.log(np.bincount(stages.stage, tilted, STAGES) / total) / (1e-4 * age.beta)
    # An observation is the count in a run of stages: a single one, where the failures' ages are known.
    run = stages.first * STAGES + stages.last
    count = np.bincount(run, stages.failures, STAGES**2)
    cover = np.bincount(run * STAGES + stages.stage, each, STAGES**3).reshape(-1, STAGES)
    seen = cover.any(axis=1)

    root = np.zeros((len(WALK), STAGES + 1, STAGES + 1))
    root[:, 0, 0], root[:, 1:, 1:] = age.settled[1], _roots()
    centre = np.r_[age.settled[0] - age.beta, np.zeros(STAGES)]
    design = np.column_stack([log_age - log_age[-1], np.eye(STAGES)])
    mode, precision, evidence = _laplace(count[seen], cover[seen], design @ centre, design @ root)
    return Wander(evidence, total, log_age, centre, root, mode, precision)


def _laplace(
    count: np.ndarray, cover: np.ndarray, offset: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each model's mode, precision and log evidence, by Fisher scoring.

    Given their sum, the counts are multinomial in proportion to ``cover @ exp(offset + design @ v)``, and v
    is standard normal.
    """
    n, identity = count.sum(), np.eye(design.shape[2])

    def at(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_rate = offset + (design @ v[..., None])[..., 0]
        cells = cover * np.exp(np.maximum(log_rate - log_rate.max(axis=1, keepdims=True), -200))[:, None]
        cells /= cells.sum(axis=(1, 2), keepdims=True)
        return cells, np.log(np.maximum(cells.sum(axis=2), 1e-300)) @ count - 0.5 * (v**2).sum(axis=1)

    mode = np.zeros((len(design), design.shape[2]))
    cells, height = at(mode)
    for _ in range(_MOST_STEPS):
        chance = np.maximum(cells.sum(axis=2, keepdims=True), 1e-300)
        slope = (cells / chance - cells.sum(axis=1, keepdims=True)) @ design
        precision = identity + n * (chance * slope).transpose(0, 2, 1) @ slope
        gradient = count @ slope - mode
        step = np.linalg.solve(precision, gradient[..., None])[..., 0]
        moving = (gradient * step).sum(axis=1) > 1e-4
        if not moving.any():
            break
        for _ in range(40):
            cells, reached = at(mode + step)
            worse = moving & (reached < height)
            if not worse.any():
                break
            step[worse] /= 2
        mode, height = mode + step, reached
    return mode, precision, height - 0.5 * np.linalg.slogdet(precision)[1]
