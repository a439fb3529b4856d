"""The modes' shares of the failures to come, where a fit has no modes of its own.

Recent failures count most, and a mode that has been rising or fading is taken to have gone further. A mode
whose past was better foretold by a memory half as long gets that one. Each share may drift, the more so if
it has moved in the past. A system may keep to modes of its own.
D is the number of futures, S that of the systems, and K that of the modes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from bayesrepair.data.fleet import Fleet
from bayesrepair.decisions.shared import place_in_record
from bayesrepair.outlook.levels import with_fixed_total

_STAGES = 12  # equal parts of the record
_STEADYING = 5  # failures added to both sides of a trend's ratio, so that a rare mode shows none
_USUAL_VARIANCE, _ITS_WEIGHT = 0.1, 20  # the prior on the variance of a log share from stage to stage
_CONCENTRATIONS = 4.0 ** np.arange(-1, 6)  # how many of a system's failures the fleet's shares count for
_EVIDENCE = 2.0  # the gain in log-likelihood that a shorter memory, or systems' own shares, must show


class ShareTuning(NamedTuple):
    """The tuned constants.

    benchmarks/league_modes.py scores them. A longer half-life with a stronger trend scores about the same
    there, but is slower to follow a mode that has dropped for good.
    """

    half_life: float = 0.3  # the share of the record after which a failure counts half
    trend: float = 0.8  # the power of a mode's recent share over its whole record's that is carried on
    drift: float = 0.35  # the standard deviation of a usual mode's log share, just ahead


TUNING = ShareTuning()


@dataclass(frozen=True, eq=False)
class ModeHistory:
    """A record's failures by mode. `code` is the position of each exact failure's mode, among `size`."""

    fleet: Fleet
    code: np.ndarray
    size: int
    tuning: ShareTuning

    @cached_property
    def _place(self) -> np.ndarray:
        return place_in_record(self.fleet)

    @cached_property
    def _stage(self) -> np.ndarray:
        return np.clip((self._place * _STAGES).astype(int), 0, _STAGES - 1)

    @cached_property
    def _by_stage(self) -> np.ndarray:
        """Each mode's failures in each stage: (stages, K)."""
        counts = np.bincount(self._stage * self.size + self.code, minlength=_STAGES * self.size)
        return counts.reshape(_STAGES, self.size)

    def _weights(self, half_life: float, stage: int = _STAGES) -> np.ndarray:
        """Return what each failure counts for at the start of a stage; 0 if it is still to come."""
        return (self._stage < stage) * 0.5 ** ((stage / _STAGES - self._place) / half_life)

    def _project(self, half_life: float, stage: int = _STAGES) -> tuple[np.ndarray, np.ndarray]:
        """Return each mode's discounted failures before a stage, and the shares that they foretell: (K,)."""
        recent = np.bincount(self.code, self._weights(half_life, stage), self.size)
        seen = self._by_stage[:stage].sum(axis=0)
        if_steady = seen * recent.sum() / max(seen.sum(), 1)
        # A discounted count lags behind a mode that is rising or fading.
        ahead = recent * ((recent + _STEADYING) / (if_steady + _STEADYING)) ** self.tuning.trend
        return recent, ahead / (ahead.sum() + 1e-300)

    def _foretold(self, half_life: float) -> np.ndarray:
        """Return each mode's negative binomial log-likelihood, of each stage given those before: (K,)."""
        loglik = np.zeros(self.size)
        for stage in range(_STAGES // 4, _STAGES):
            (recent, shares), count = self._project(half_life, stage), self._by_stage[stage]
            mean = count.sum() * (shares * recent.sum() + 0.5) / (recent + 0.5).sum()
            shape = 1 / (1 / (recent + 0.5) + _USUAL_VARIANCE)
            loglik += special.gammaln(count + shape) - special.gammaln(shape) - shape * np.log1p(mean / shape)
            loglik += special.xlogy(count, mean / (mean + shape))
        return loglik

    @cached_property
    def present(self) -> tuple[np.ndarray, np.ndarray]:
        """Each mode's discounted failures, and its expected share of those to come: both (K,)."""
        long, short = self.tuning.half_life, self.tuning.half_life / 2
        quick = special.expit(self._foretold(short) - self._foretold(long) - _EVIDENCE)
        recent, shares = (1 - quick) * np.array(self._project(long)) + quick * np.array(self._project(short))
        return recent, shares / shares.sum()

    @cached_property
    def drift(self) -> np.ndarray:
        """The standard deviation of each mode's log share just ahead, from how far it has moved: (K,)."""
        counts = self._by_stage
        if_steady = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum() + 0.5
        steps = np.diff(np.log((counts + 0.5) / if_steady), axis=0)
        noise = 1 / if_steady[1:] + 1 / if_steady[:-1]  # the Poisson variance of a step
        precision = (noise + 2 * _USUAL_VARIANCE) ** -2.0
        excess = (precision * (steps**2 - noise)).sum(axis=0) / 2 + _ITS_WEIGHT * _USUAL_VARIANCE
        variance = np.maximum(excess / (precision.sum(axis=0) + _ITS_WEIGHT), _USUAL_VARIANCE / 10)
        # The cube root shrinks it further, since much of a mode's past movement was bursts that passed.
        return self.tuning.drift * np.cbrt(variance / _USUAL_VARIANCE)

    def when_young(self, age: float) -> tuple[np.ndarray, np.ndarray]:
        """As `present`, for a system from new to this age. A few failures of any age steady the shares."""
        young = self.fleet._records.failures.age <= age
        failures = np.bincount(self.code, young + _STEADYING / len(young), self.size)
        return failures, failures / failures.sum()

    def draw(
        self, mean: np.ndarray, failures: np.ndarray, ahead: float, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw shares, (size, K), that average `mean` and are as uncertain as so many `failures` leave them.

        `ahead` is the horizon, in lengths of the record.
        """
        spread = self.drift * np.sqrt(1 + min(ahead, 3))
        shares = rng.gamma(failures + 0.5, size=(size, self.size))
        shares *= rng.lognormal(0, spread, shares.shape)
        return with_fixed_total(shares, mean, np.ones(self.size))

    def _concentration(self) -> float:
        """Return the concentration that best foretold each stage's modes from the systems' earlier ones."""
        system = self.fleet._records.failure_system
        _, pair = np.unique(system * self.size + self.code, return_inverse=True)
        gain = np.zeros(len(_CONCENTRATIONS))
        for stage in range(1, _STAGES):
            now, weight = self._stage == stage, self._weights(self.tuning.half_life, stage)
            of_fleet = np.bincount(self.code, weight, self.size) + 1 / self.size
            share = (of_fleet / of_fleet.sum())[self.code[now]]
            same, any_mode = np.bincount(pair, weight)[pair[now]], np.bincount(system, weight)[system[now]]
            prior = _CONCENTRATIONS[:, None]
            gain += np.log((prior + same / share) / (prior + any_mode)).sum(axis=1)
        return float(_CONCENTRATIONS[gain.argmax()]) if gain.max() > _EVIDENCE else np.inf

    def by_system(self) -> tuple[sparse.csr_array, float] | None:
        """Return each system's recent failures by mode, (S, K), and what the fleet's shares count for.

        A system's shares are Dirichlet, with those failures added to that many in the fleet's proportions.
        Return None where the systems are alike.
        """
        if np.isinf(concentration := self._concentration()):
            return None
        cell = self.fleet._records.failure_system, self.code
        weights = self._weights(self.tuning.half_life)
        # Each mode's trend in the fleet holds at every system.
        weights *= (self.present[1] * weights.sum() / np.bincount(self.code, weights, self.size))[self.code]
        return sparse.csr_array((weights, cell), shape=(self.fleet.n_systems, self.size)), concentration
