"""Whether, and for how long, a reliability or MTBF target is met."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from bayesrepair._common import require
from bayesrepair._common.results import Result, blocks_of
from bayesrepair._common.text import estimate, figure, percent
from bayesrepair.data.ages import age_from, as_span
from bayesrepair.data.units import Time
from bayesrepair.decisions.shared import Decision, beyond_data, provisos, search_limit, share, span
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.fits.fitted import Quantity

_GRID = np.r_[0, np.geomspace(1e-8, 1e-2, 100, endpoint=False), np.geomspace(1e-2, 1, 300)]
_COARSE = np.r_[0, np.geomspace(1e-5, 1, 24)]  # for a reliability that has to be simulated
_SIGMA = 2 * special.ndtr(1) - 1  # the level at which a normal interval is one standard error either way


class _Target(Decision):
    _fit: Fit

    @property
    def _source(self) -> Fit:
        return self._fit


@dataclass(frozen=True, repr=False)
class LongestMission(_Target):
    """The longest mission that meets a reliability target, in the fleet's unit.

    Attributes
    ----------
    duration : float
        The mission that passes without a failure with probability `reliability`, averaged over the
        posterior (or at the classical estimates). `math.inf` beyond three times the longest observed age.
    assured : float
        The mission whose true reliability meets the target with probability (or confidence) `level`.
    """

    duration: float
    assured: float
    reliability: float
    age: float
    level: float
    _fit: Fit
    _limit: float

    def _blocks(self) -> list[str]:
        fit = self._fit

        def length(value: float) -> str:
            return f"over {span(self._limit, fit.fleet)}" if math.isinf(value) else span(value, fit.fleet)

        return [
            f"From age {span(self.age, fit.fleet)}, the longest mission with a reliability of "
            f"{share(self.reliability)} is {length(self.duration)}. To be {_sure(fit, self.level)} of that "
            f"reliability, allow {length(self.assured)}.",
            *provisos(fit),
            *beyond_data(fit.fleet, "The mission", self.age + min(self.duration, self._limit), self.age),
        ]


@dataclass(frozen=True, repr=False)
class GreatestAge(_Target):
    """The ages at which a mission meets a reliability target, in the fleet's unit.

    Attributes
    ----------
    age : float
        The age at which the target is first lost, averaging over the posterior (or at the classical
        estimates). `math.inf` if it holds up to `max_age`, and NaN if it is met at no age.
    earliest : float
        The age at which the target is first met: above 0 if young systems fail too often.
    assured : float
        As `age`, for a true reliability that meets the target with probability (or confidence) `level`.
    """

    age: float
    earliest: float
    assured: float
    reliability: float
    duration: float
    max_age: float
    level: float
    _fit: Fit
    _assured_from: float

    def _ages(self, first: float, last: float) -> str:
        fleet = self._fit.fleet
        if math.isnan(last):
            return f"at no age up to {span(self.max_age, fleet)}"
        end = span(min(last, self.max_age), fleet) + (", the limit of the search" if math.isinf(last) else "")
        return f"from age {figure(first, 4)} to {end}" if first > 0 else f"up to age {end}"

    def _blocks(self) -> list[str]:
        fit = self._fit
        return [
            f"A mission of {span(self.duration, fit.fleet)} has a reliability of at least "
            f"{share(self.reliability)} {self._ages(self.earliest, self.age)}. One can be "
            f"{_sure(fit, self.level)} of that reliability {self._ages(self._assured_from, self.assured)}.",
            *provisos(fit),
            *beyond_data(fit.fleet, "The answer", float(np.minimum(self.age, self.max_age))),
        ]


@dataclass(frozen=True, repr=False)
class MtbfTarget(_Target):
    """Whether the mean time between failures reaches a target.

    Attributes
    ----------
    probability : float
        The posterior probability that it does. For a classical fit, the one-sided confidence.
    estimate, lower, upper : float
        The MTBF at `age`, with its bounds, in the fleet's unit.
    """

    probability: float
    estimate: float
    lower: float
    upper: float
    target: float
    age: float
    cumulative: bool
    level: float
    _fit: Fit

    def _blocks(self) -> list[str]:
        fit = self._fit
        what = "cumulative MTBF up to" if self.cumulative else "MTBF at"
        return [
            f"The {'probability' if fit._fitted.bayesian else 'one-sided confidence'} that the {what} age "
            f"{span(self.age, fit.fleet)} is at least {span(self.target, fit.fleet)} is "
            f"{percent(self.probability)}. "
            f"That MTBF is {estimate(self.estimate, self.lower, self.upper, self.level)}.",
            *fit._fitted.notes,
            *beyond_data(fit.fleet, "The question", self.age, self.age),
        ]


@dataclass(frozen=True, repr=False)
class Targets(_Target):
    """Several of these answers about one fit, with what they repeat said once."""

    answers: Mapping[str, Result]
    _fit: Fit

    def _content(self) -> dict[str, Any]:
        return {"plug_in": not self._fit._fitted.bayesian, **self.answers}

    @property
    def level(self) -> float:
        return next(iter(self.answers.values())).to_dict()["level"]

    def _blocks(self) -> list[str]:
        return list(
            dict.fromkeys(str(line) for answer in self.answers.values() for line in blocks_of(answer))
        )


def _sure(fit: Fit, level: float) -> str:
    return f"{share(level)} {'sure' if fit._fitted.bayesian else 'confident'}"


def _stretch(
    margin: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, smooth: bool
) -> tuple[float, float]:
    """Return the ends of the first stretch of the grid where the margin is not negative."""
    values = margin(grid)
    met = values >= 0
    if not met.any():
        return math.nan, math.nan

    def crossing(i: int) -> float:
        low, high = grid[i - 1], grid[i]
        if smooth:
            return float(optimize.brentq(lambda x: margin(np.array([x]))[0], low, high, xtol=1e-10 * high))
        # A simulated reliability is too dear, and too rough, for more than one closer look.
        x = np.linspace(low, high, 8)
        y = np.r_[values[i - 1], margin(x[1:-1]), values[i]]
        j = int(np.argmax((y >= 0) == met[i]))
        return float(x[j - 1] + (x[j] - x[j - 1]) * y[j - 1] / (y[j - 1] - y[j]))

    first = int(met.argmax())
    lost = first + np.flatnonzero(~met[first:])
    return crossing(first) if first else 0.0, crossing(lost[0]) if len(lost) else math.inf


def _stretches(
    fit: Fit, reliability: Callable[[np.ndarray], Quantity], target: float, level: float, limit: float
) -> list[tuple[float, float]]:
    """Return where the mean reliability meets the target, and where its lower bound does."""

    def mean(x: np.ndarray) -> np.ndarray:
        return reliability(x)(fit._fitted.params).mean(axis=0) - target

    def bound(x: np.ndarray) -> np.ndarray:
        centre, lower, _ = fit._fitted.band(reliability(x), level, "lower", "probability")
        # The delta method has no answer where the reliability is exactly 0 or 1.
        certain = np.isnan(lower) & np.isin(centre, (0, 1))
        return np.subtract(np.where(certain, centre, lower), target)

    smooth = fit._fitted.model.minimal_repair
    return [_stretch(margin, limit * (_GRID if smooth else _COARSE), smooth) for margin in (mean, bound)]


def longest_mission(
    fit: Fit,
    reliability: float,
    *,
    age: Time = 0,
    system: str | None = None,
    level: float = 0.9,
) -> LongestMission:
    """Find the longest mission that passes without a failure with a given probability.

    Parameters
    ----------
    fit : Fit
        A posterior or a classical fit.
    reliability : float
        The target probability of no failure.
    age : float
        The age at which the mission starts, in the fleet's unit.
    system : str, optional
        One system, or "new", where systems differ.
    level : float
        How sure the `assured` answer is.
    """
    require_fit(fit)
    target, level = require.probability("reliability", reliability), require.probability("level", level)
    age, limit = age_from(fit.fleet, "age", age), search_limit(fit.fleet, None)
    (_, mean), (_, assured) = _stretches(
        fit, lambda x: fit._fitted.quantity("reliability", x, age, system), target, level, limit
    )
    return LongestMission(mean, assured, target, age, level, fit, limit)


def greatest_age(
    fit: Fit,
    reliability: float,
    duration: Time,
    *,
    max_age: Time | None = None,
    system: str | None = None,
    level: float = 0.9,
) -> GreatestAge:
    """Find the greatest age at which a mission still meets a reliability target.

    Parameters
    ----------
    fit : Fit
        A posterior or a classical fit.
    reliability : float
        The target probability of no failure.
    duration : float
        The mission's length, in the fleet's unit.
    max_age : float, optional
        Where the search stops. By default, three times the longest observed age.
    system : str, optional
        One system, or "new", where systems differ.
    level : float
        How sure the `assured` answer is.
    """
    require_fit(fit)
    target, level = require.probability("reliability", reliability), require.probability("level", level)
    duration = as_span(fit.fleet, duration, "duration")
    duration, limit = require.number("duration", duration, positive=True), search_limit(fit.fleet, max_age)

    def at_age(age: np.ndarray) -> Quantity:
        return fit._fitted.quantity("reliability", np.array(duration), age, system)

    (earliest, age), (assured_from, assured) = _stretches(fit, at_age, target, level, limit)
    return GreatestAge(age, earliest, assured, target, duration, limit, level, fit, assured_from)


def mtbf_target(
    fit: Fit,
    target: Time,
    *,
    age: Time | None = None,
    cumulative: bool = False,
    system: str | None = None,
    level: float = 0.9,
) -> MtbfTarget:
    """Say how probable it is that the mean time between failures is at least `target`.

    Parameters
    ----------
    fit : Fit
        A posterior or a classical fit.
    target : float
        The MTBF required, in the fleet's unit.
    age : float, optional
        The age at which it is required. By default, the longest observed age.
    cumulative : bool
        Judge age / M(age) instead of 1 / intensity.
    system : str, optional
        One system, or "new", where systems differ.
    level : float
        The probability of the bounds shown.
    """
    require_fit(fit)
    target = require.number("target", as_span(fit.fleet, target, "target"), positive=True)
    age = fit.fleet.max_age if age is None else age_from(fit.fleet, "age", age, positive=True)
    mtbf = fit._fitted.quantity("cumulative_mtbf" if cumulative else "mtbf", np.array([age]), 0, system)
    centre, lower, upper = fit._fitted.band(mtbf, level)[:, 0].tolist()
    if fit._fitted.bayesian:
        probability = np.mean(mtbf(fit._fitted.params) >= target)
    else:
        error = np.log(fit._fitted.band(mtbf, _SIGMA)[2, 0] / centre)
        probability = centre >= target if error == 0 else special.ndtr(np.log(centre / target) / error)
    return MtbfTarget(float(probability), centre, lower, upper, target, age, cumulative, level, fit)
