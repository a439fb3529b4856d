"""The power law's likelihood and score, written without any of the process's formulas.

That makes them a check on those and on the PyMC graph. The conditional estimate and the tests of a common β
and level are built from the same parts. Ages are relative to the longest one, so that no power exceeds 1.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from bayesrepair.processes.baselines.power_law import PowerLawModel
from bayesrepair.processes.draws import Params

# Searches cover β from about 1e-6 to 1e12: a record of the last instant of life can ask for any of them.
LOG_BETAS = np.r_[-14, -10, -7, np.arange(-5, 5, 0.25), np.arange(5, 12), 14, 17, 21, 27]


class PowerIncrements:
    """The increment T^β - S^β over each window (S, T], and its derivative in β: all (windows,).

    For `log_increment` alone, the ends and β may have further axes in front.
    """

    def __init__(self, start: np.ndarray, end: np.ndarray, scale: float | np.ndarray) -> None:
        self.log_end = np.log(end / scale)
        self.late = np.flatnonzero(start > 0)
        self.width = np.log1p((end - start)[..., self.late] / start[self.late])  # log(T / S)

    def increment(self, beta: float) -> np.ndarray:
        increment = np.exp(beta * self.log_end)
        increment[self.late] *= -np.expm1(-beta * self.width)
        return increment

    def log_increment(self, beta: float | np.ndarray) -> np.ndarray:
        logs = beta * self.log_end
        logs[..., self.late] += np.log(-np.expm1(-beta * self.width))
        return logs

    def log_slope(self, beta: float) -> np.ndarray:
        """Return the derivative of the log of each increment."""
        slope = self.log_end.copy()
        slope[self.late] += self.width / np.expm1(beta * self.width)
        return slope


def shape_term(beta: Any, exact: Any, log_ages: Any, counted: Any) -> Any:
    """Return the part of the log-likelihood that has no level, up to a constant.

    `exact` failures have known ages, whose logs add up to `log_ages`. `counted` is the sum, over all the
    other failures, of their window's `log_increment`.
    """
    return exact * np.log(beta) + beta * log_ages + counted


class PowerLawLikelihood:
    """The power law's log-likelihood, from a fleet's sufficient statistics."""

    def __init__(self, model: PowerLawModel) -> None:
        fleet = model.fleet
        windows, self.scale = fleet._records.windows, fleet.max_age
        counted = windows.counted & (windows.failures > 0)
        self.ref_age = model.ref_age
        self.total, self.exact = fleet.n_failures, len(fleet._records.failures)  # all, and of known age
        self.log_ages = float(np.log(fleet._records.failures.age / self.scale).sum())
        self.watched = PowerIncrements(windows.start, windows.end, self.scale)
        self.counted = PowerIncrements(windows.start[counted], windows.end[counted], self.scale)
        self.counts = windows.failures[counted].astype(float)
        log_factorials = special.gammaln(self.counts + 1).sum()
        self.constant = -self.exact * math.log(self.scale) - self.log_ages - log_factorials

    def level(self, p: Params) -> tuple[float, float] | None:
        """Return a and b with log M(longest age) = a + b β, unless the level is a total or is absent."""
        if "m_ref" in p:
            return np.log(p["m_ref"].item()), math.log(self.scale / self.ref_age)
        if "lam" in p:
            return np.log(p["lam"].item()), math.log(self.scale)
        return (0.0, np.log(self.scale / p["eta"].item())) if "eta" in p else None

    def loglik(self, beta: float, level: Params) -> float:
        """Return the log-likelihood; without a level, at the best one."""
        log_total, line = np.log(self.watched.increment(beta).sum()), self.level(level)
        if line is None:
            log_m = np.log(level["n_expected"].item() if "n_expected" in level else self.total) - log_total
        else:
            log_m = line[0] + line[1] * beta
        shape = shape_term(beta, self.exact, self.log_ages, self.counts @ self.counted.log_increment(beta))
        return float(self.constant + shape + self.total * log_m - np.exp(log_m + log_total))

    def score(self, beta: float, line: tuple[float, float] | None) -> float:
        """Return the derivative of `loglik` in β."""
        increment = self.watched.increment(beta)
        total = increment.sum()
        mean_slope = increment @ self.watched.log_slope(beta) / total
        shape = self.exact / beta + self.log_ages + self.counts @ self.counted.log_slope(beta)
        if line is None:
            return float(shape - self.total * mean_slope)
        expected = np.exp(min(line[0] + line[1] * beta, 600)) * total
        return float(shape + self.total * line[1] - expected * (mean_slope + line[1]))

    def __call__(self, p: Params) -> np.ndarray:
        levels = [{name: value[i] for name, value in p.items()} for i in range(len(p["beta"]))]
        with np.errstate(all="ignore"):
            return np.array([self.loglik(beta, level) for beta, level in zip(p["beta"], levels, strict=True)])


@dataclass(frozen=True)
class LevelLimit:
    """Profile limits of the level, as its extremes over the whole likelihood region.

    Under late entry that region is curved, and a local search with the level held stops short.
    """

    likelihood: PowerLawLikelihood
    beta: float

    def __call__(self, name: str, index: int, z: float) -> float | None:
        if name not in ("m_ref", "lam", "eta"):
            return None
        likelihood, sign = self.likelihood, math.copysign(1, z)
        floor = likelihood.loglik(self.beta, {}) - z * z / 2

        def slack(log_beta: float) -> float:
            """Return how far the log-likelihood at this shape and its best level is above the floor."""
            return max(likelihood.loglik(math.exp(log_beta), {}) - floor, -1e6)

        def reach(log_beta: float) -> float:
            """Return the farthest that the log of the level goes at this shape, signed to be maximised."""
            beta, more = math.exp(log_beta), (z > 0) != (name == "eta")
            # The expected count n may stray from the observed k until k log(n / k) - n + k uses up the slack.
            point = -math.exp(-1 - max(slack(log_beta) / likelihood.total, 1e-15))
            count = -likelihood.total * special.lambertw(point, -1 if more else 0).real
            log_m = np.log(count / likelihood.watched.increment(beta).sum())
            if name == "eta":
                return sign * (math.log(likelihood.scale) - log_m / beta)
            age = likelihood.ref_age if name == "m_ref" else 1
            return sign * (log_m + beta * math.log(age / likelihood.scale))

        with np.errstate(all="ignore"):
            centre, ends = math.log(self.beta), LOG_BETAS[[0, -1]]
            low, high = (end if slack(end) > 0 else optimize.brentq(slack, centre, end) for end in ends)
            grid = (low + high) / 2 - (high - low) / 2 * np.cos(np.linspace(0, np.pi, 25))
            values = np.array([reach(x) for x in grid])
            best = int(values.argmax())
            if low == ends[0] and best == 0 and values[0] > values[1] + 1e-3:
                return math.inf if z > 0 else 0.0  # still growing as β runs to 0
            around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
            options = {"xatol": 1e-6 * (high - low)}
            found = optimize.minimize_scalar(lambda x: -reach(x), bounds=around, options=options)
            return float(np.exp(sign * max(values[best], -found.fun)))
