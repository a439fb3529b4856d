"""What a count of failures in an exposure says of a failure rate, with or without a prior."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, optimize, special

from bayesrepair._common.errors import DataError
from bayesrepair.numerics.grid import locate
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, Gamma, Prior
from bayesrepair.processes.priors.notation import as_prior

_LOG_LIMIT = 600.0
_NO_CHANCE = 1e-9
_Weight = Callable[[np.ndarray], np.ndarray]  # from rates to a log factor


def rising_root(excess: Callable[[float], float], start: float) -> float:
    """Return the positive x at which a rising function is 0: 0 or infinity if it never is."""
    low = high = math.log(start)
    step = 1.0
    while excess(math.exp(low)) > 0:
        high, low, step = low, low - step, 2 * step
        if step > 100:
            return 0.0
    while excess(math.exp(high)) <= 0:
        low, high, step = high, high + step, 2 * step
        if step > 100:
            return math.inf
    return math.exp(optimize.brentq(lambda x: excess(math.exp(x)), low, high, xtol=1e-13))


@dataclass(frozen=True)
class RateEvidence:
    """With no prior, the classical confidence of a test that ran for a set time."""

    prior: Prior | None

    def _log_mass(self, weight: _Weight, lower: float = 0.0, upper: float = math.inf) -> float:
        """Return the log of the prior's integral of a factor, over a range of rates."""
        prior = self.prior
        assert prior is not None
        least, most = prior._support
        lower, upper = max(lower, least), min(upper, most)
        if lower >= upper:
            return -math.inf

        def density(x: np.ndarray) -> np.ndarray:
            rate = np.clip(np.exp(x), lower, upper)
            return prior_math.log_density(prior, rate) + x + weight(rate)

        with np.errstate(all="ignore"):
            ends = np.clip(np.log([[lower], [upper]]), -_LOG_LIMIT, _LOG_LIMIT)
            low, high = locate(density, ends[0], ends[1], points=129)
            x = np.linspace(low[0], high[0], 2001)
            values = density(x)
            peak = values[np.isfinite(values)].max(initial=-math.inf)
            scaled = np.exp(values - peak, where=np.isfinite(values), out=np.zeros(len(x)))
            return float(peak + np.log(integrate.simpson(scaled, x=x)))

    def _share_below(self, rate: float, weight: _Weight) -> float:
        return float(special.expit(self._log_mass(weight, upper=rate) - self._log_mass(weight, lower=rate)))

    def confidence(self, rate: float, failures: int, exposure: float) -> float:
        """Return how sure these failures make it that the true rate is at most `rate`."""
        if self.prior is None:
            return float(special.gammainc(failures + 1, rate * exposure))
        if isinstance(self.prior, Gamma):
            return float(special.gammainc(self.prior.shape + failures, rate * (self.prior.rate + exposure)))
        return self._share_below(rate, lambda x: failures * np.log(x) - x * exposure)

    def bound(self, confidence: float, failures: int, exposure: float) -> float:
        """Return the upper bound on the rate."""
        return rising_root(
            lambda rate: self.confidence(rate, failures, exposure) - confidence, (failures + 1) / exposure
        )

    def exposure(self, rate: float, confidence: float, failures: int) -> float:
        """Return the least exposure that shows the rate; 0 if the prior needs none."""
        return rising_root(lambda x: self.confidence(rate, failures, x) - confidence, (failures + 1) / rate)

    def prospects(self, rate: float, failures: int, exposure: float) -> tuple[float, float, float]:
        """Return the prior's P(pass), P(too many failures a unit of time | pass) and P(few enough | fail)."""

        def passing(x: np.ndarray) -> np.ndarray:
            return np.log(special.gammaincc(failures + 1, x * exposure))

        def failing(x: np.ndarray) -> np.ndarray:
            return np.log(special.gammainc(failures + 1, x * exposure))

        assurance = float(special.expit(self._log_mass(passing) - self._log_mass(failing)))
        return assurance, 1 - self._share_below(rate, passing), self._share_below(rate, failing)

    def check(self, rate: float) -> None:
        """Refuse a prior that all but rules the target out, as one on the MTBF does."""
        if self.prior is not None and self.confidence(rate, 0, 0) < _NO_CHANCE:
            raise DataError(
                f"{self.prior!r} gives the target, a failure rate of {rate:.3g}, next to no chance. The "
                "prior is on the failure rate, which is 1 / MTBF: for an MTBF between 250 and 1000, give "
                "Between(0.001, 0.004)."
            )


def evidence_of(given: Any) -> RateEvidence:
    """Check a user's prior on the failure rate."""
    if given is None:
        return RateEvidence(None)
    prior = as_prior(given)
    if not isinstance(prior, Prior) or isinstance(prior, Fixed):
        raise DataError(
            f"prior must be one distribution of the failure rate, like Gamma(3, 1500); got {given!r}."
        )
    prior = prior._within(0, math.inf)
    if prior._support[0] < 0:
        raise DataError(f"{prior!r} allows a negative failure rate. Keep it above 0.")
    prior.interval()  # refuses an improper prior
    return RateEvidence(prior)
