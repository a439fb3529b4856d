"""Eleven laws for the gaps of a renewal process, and their maximum-likelihood fits to censored gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, stats

from bayesrepair._common.errors import EstimationError
from bayesrepair.numerics import differences, newton

_UNSETTLED = "the search for the likelihood's maximum did not settle"


@dataclass(frozen=True, eq=False)
class Sample:
    """Gaps in a unit that makes them about 1."""

    complete: np.ndarray
    censored: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        """The complete gaps, and then the censored ones."""
        return np.r_[self.complete, self.censored]


@dataclass(frozen=True)
class GapDistribution:
    """A SciPy distribution in the parameters that reliability engineers use.

    Searches run in free coordinates: the log of a positive parameter, and a location as it is.
    """

    family: Any
    parameters: dict[str, str]  # each name's kind, a key of `_UNITS`
    arguments: Callable[..., tuple[Any, ...]]  # from the parameters to SciPy's shapes, loc and scale
    start: Callable[[Sample], tuple[float, ...]]
    solved: bool = False  # whether `start` is already the maximum
    held: str | None = None  # a parameter at the edge of the likelihood, which has no interval

    def _positive(self) -> np.ndarray:
        return np.array([kind not in ("location", "log time") for kind in self.parameters.values()])

    def free(self, values: np.ndarray) -> np.ndarray:
        """Turn parameters into free coordinates."""
        return np.log(values, out=np.array(values, dtype=float), where=self._positive())

    def natural(self, free: np.ndarray) -> np.ndarray:
        """Turn free coordinates into parameters."""
        return np.exp(free, out=np.array(free, dtype=float), where=self._positive())

    def rescaled(self, values: np.ndarray, unit: float) -> np.ndarray:
        """Return the parameters of gaps that are `unit` times as long."""
        kinds = self.parameters.values()
        return np.array([_UNITS[kind](value, unit) for kind, value in zip(kinds, values, strict=True)])

    def loglik(self, values: np.ndarray, sample: Sample) -> Any:
        """Return the log-likelihood of each row of values; minus infinity where it cannot be computed."""

        def total(x: np.ndarray) -> np.ndarray:
            arguments = self.arguments(*x.T[..., None])
            found = self.family.logpdf(sample.complete, *arguments).sum(axis=-1)
            if len(sample.censored):
                found = found + self.family.logsf(sample.censored, *arguments).sum(axis=-1)
            return found

        return differences.evaluate(total, values)[()]

    def maximise_over(
        self, sample: Sample, values: np.ndarray, moving: list[int]
    ) -> tuple[np.ndarray, newton.Maximum]:
        """Return the best values that differ from these only at the positions `moving`, and their peak."""
        positive = self._positive()[moving]

        def point(x: np.ndarray) -> np.ndarray:
            rows = values[None].repeat(len(x), axis=0)
            rows[:, moving] = np.exp(x, out=x.copy(), where=positive)
            return rows

        peak = newton.maximise(lambda x: self.loglik(point(x), sample), self.free(values)[moving])
        return point(peak.x[None])[0], peak


_UNITS: dict[str, Callable[[float, float], float]] = {
    "shape": lambda value, unit: value,
    "time": lambda value, unit: value * unit,
    "location": lambda value, unit: value * unit,
    "log time": lambda value, unit: value + np.log(unit),
    "rate": lambda value, unit: value / unit,
}


def _mtbf(sample: Sample) -> float:
    return sample.lengths.sum() / len(sample.complete)


def _moments(sample: Sample) -> tuple[float, float]:
    # The spread is wide enough that no gap starts out with a likelihood too small to represent.
    return sample.complete.mean(), max(sample.lengths.std(), np.ptp(sample.lengths) / 20)


def _laplace(sample: Sample) -> tuple[float, float]:
    """Solve the two likelihood equations in turn: a general search stalls on the kink at each gap."""
    every, n = sample.lengths, len(sample.complete)
    location = float(np.median(every))
    scale = np.abs(every - location).sum() / n
    if (sample.censored > location).all():  # they then count like complete gaps, and the top may be flat
        return location, scale

    def slopes(location: float, scale: float) -> np.ndarray:
        below = np.exp(np.minimum(sample.censored - location, 0) / scale)
        return np.r_[np.sign(sample.complete - location), below / (2 - below)]

    for _ in range(200):
        # Where most gaps are censored, the location lies beyond them all.
        before, ends = scale, (every.min() - 1, every.max() + 1 + scale * np.log(2 * len(every)))
        location = optimize.brentq(lambda x, b: slopes(x, b).sum(), *ends, (scale,), 1e-13)
        far = 2 * len(every) * (abs(every - location).max() + 1)
        scale = optimize.brentq(
            lambda b, x: slopes(x, b) @ (every - x) - n * b, 1e-15, far, (location,), 1e-13
        )
        if abs(scale - before) < 1e-10 * scale:
            return location, scale
    raise EstimationError(_UNSETTLED)


def _pareto(sample: Sample) -> tuple[float, float]:
    threshold = sample.complete.min()
    return len(sample.complete) / np.log(np.maximum(sample.lengths / threshold, 1)).sum(), threshold


def _located(family: Any) -> GapDistribution:
    return GapDistribution(
        family, {"location": "location", "scale": "time"}, lambda *values: values, _moments
    )


def _shaped(family: Any) -> GapDistribution:
    names = {"shape": "shape", "scale": "time"}
    return GapDistribution(
        family, names, lambda shape, scale: (shape, 0, scale), lambda sample: (1, _mtbf(sample))
    )


LAWS = {
    "exponential": GapDistribution(
        stats.expon, {"mean": "time"}, lambda mean: (0, mean), lambda s: (_mtbf(s),), solved=True
    ),
    "weibull": _shaped(stats.weibull_min),
    "gamma": GapDistribution(
        stats.gamma,
        {"shape": "shape", "rate": "rate"},
        lambda shape, rate: (shape, 0, 1 / rate),
        lambda s: (1, 1 / max(_mtbf(s), s.lengths.max() / 100)),
    ),
    "lognormal": GapDistribution(
        stats.lognorm,
        {"mu": "log time", "sigma": "shape"},
        lambda mu, sigma: (sigma, 0, np.exp(mu)),
        lambda s: (np.log(s.complete).mean(), np.log(s.lengths).std()),
    ),
    "loglogistic": _shaped(stats.fisk),
    "normal": _located(stats.norm),
    "logistic": _located(stats.logistic),
    "largest extreme value": _located(stats.gumbel_r),
    "smallest extreme value": _located(stats.gumbel_l),
    "laplace": replace(_located(stats.laplace), start=_laplace, solved=True),
    "pareto": GapDistribution(
        stats.pareto,
        {"shape": "shape", "threshold": "time"},
        lambda shape, threshold: (shape, 0, threshold),
        _pareto,
        solved=True,
        held="threshold",
    ),
}


def maximise(law: GapDistribution, sample: Sample, start: np.ndarray | None = None) -> np.ndarray:
    """Return the maximum-likelihood parameters."""
    n, needed = len(sample.complete), len(law.parameters)
    if n < needed:
        raise EstimationError(f"it needs at least {needed} complete gaps, and there are {n}")
    if needed > 1 and sample.lengths.max() - sample.complete.min() < 1e-9:
        raise EstimationError("the complete gaps are all equal, so their spread cannot be estimated")
    if start is None or law.solved:
        start = np.array(law.start(sample), dtype=float)
        if law.solved:
            return start
    best, peak = law.maximise_over(sample, start, list(range(needed)))
    if not peak.converged:
        raise EstimationError(_UNSETTLED)
    return best


def profile_bound(law: GapDistribution, sample: Sample, values: np.ndarray, which: int, z: float) -> float:
    """Return the value of one parameter at which the signed root of the likelihood ratio is `z`."""
    top, centre = law.loglik(values, sample), law.free(values)
    step = np.sign(z) / np.sqrt(len(sample.complete))
    others = [i for i, name in enumerate(law.parameters) if i != which and name != law.held]

    def shortfall(distance: float) -> float:
        trial = values.copy()
        trial[which] = law.natural(centre + distance * step)[which]
        best = law.maximise_over(sample, trial, others)[1].value
        return float(np.sqrt(np.clip(2 * (top - best), 0, 1e6))) - abs(z)

    with np.errstate(all="ignore"):
        near, far = 0.0, 2.0
        while z and shortfall(far) < 0:
            near, far = far, 2 * far
            if far > 1e6:
                return float(law.natural(centre + np.sign(z) * np.inf)[which])
        distance = optimize.brentq(shortfall, near, far, xtol=1e-6) if z else 0
        return float(law.natural(centre + distance * step)[which])
