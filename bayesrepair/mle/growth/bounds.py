"""Crow's exact bounds on the MTBF at the end of a growth test."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from bayesrepair._common import require
from bayesrepair._common.results import Result
from bayesrepair._common.text import figure, plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.mle.growth.timeline import timeline


def _product_below(n: int, w: float) -> float:
    """Return P(X Y ≤ w) for X ~ Gamma(n) and Y ~ Gamma(n - 1), by the trapezoid rule in log Y."""
    low, high = np.log([special.gammaincinv(n - 1, 1e-15), special.gammainccinv(n - 1, 1e-15)])
    x = np.linspace(low, high, 400)
    return float(special.softmax((n - 1) * x - np.exp(x)) @ special.gammainc(n, w * np.exp(-x)))


def _count_above(k: int, z: float) -> float:
    """Return P(N > k), where P(N = j) goes as z^j / ((j - 1)! j!)."""
    middle = math.sqrt(z)
    reach = 10 * math.sqrt(middle) + 20
    j = np.arange(max(1, math.floor(middle - reach)), middle + reach)
    return float(special.softmax(j * math.log(z) - special.gammaln(j) - special.gammaln(j + 1)) @ (j > k))


def factors(n: int, tails: tuple[float, float], failure_terminated: bool) -> tuple[float, float]:
    """Return what the estimated MTBF is multiplied by, for each bound."""

    def factor(tail: float, count: int) -> float:
        if tail == 0:
            return 0.0
        if tail == 1 or count == 0:
            return math.inf
        law = partial(_product_below, n) if failure_terminated else partial(_count_above, count)
        log_factor = optimize.brentq(lambda x: law(n * n * math.exp(-x)) - (1 - tail), -9, 60, xtol=1e-12)
        return math.exp(log_factor)

    return factor(tails[0], n), factor(tails[1], n - 1)


@dataclass(frozen=True, eq=False, repr=False)
class MtbfBounds(Result, tuple[float, float]):
    """The pair ``(lower, upper)``, which also prints what it means. MTBFs are one system's.

    Attributes
    ----------
    estimate : float
        The maximum-likelihood MTBF at the end of the test.
    beta : float
        The shape, by maximum likelihood. The growth rate is 1 less this.
    total_time : float
        The running time of all the systems together.
    """

    lower: float
    upper: float
    estimate: float
    beta: float
    total_time: float
    failure_terminated: bool
    level: float
    side: str
    fleet: Fleet

    def __new__(cls, lower: float, upper: float, *_: Any) -> Self:
        return super().__new__(cls, (lower, upper))

    def __getnewargs__(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _blocks(self) -> list[str]:
        unit = f" {self.fleet.unit}" if self.fleet.unit else ""
        lower, upper = figure(self.lower, 4), figure(self.upper, 4)
        said = {"lower": f"at least {lower}", "upper": f"at most {upper}"}
        bounds = said.get(self.side, said["lower"] if math.isinf(self.upper) else f"{lower} to {upper}")
        ended = "a failure" if self.failure_terminated else "the clock"
        return [
            f"The MTBF at the end of the test is {figure(self.estimate, 4)}{unit} "
            f"({100 * self.level:g}% confidence: {bounds}).",
            f"These are Crow's exact bounds for a test ended by {ended}, after "
            f"{plural(self.fleet.n_failures, 'failure')} in {figure(self.total_time, 4)}{unit}. "
            f"The growth rate, 1 - β, is {figure(1 - self.beta)}.",
        ]


def mtbf_bounds(
    fleet: Fleet, level: float = 0.9, *, side: str = "two", concurrent: bool = False
) -> MtbfBounds:
    """Return Crow's exact bounds on the MTBF at the end of a growth test, in the fleet's unit.

    A test whose record ends at a failure is taken as failure-terminated, and any other as time-terminated.

    Parameters
    ----------
    fleet : Fleet
        The test: exact failure ages, watched from age 0.
    level : float
        The confidence.
    side : {"two", "lower", "upper"}
        Which bounds.
    concurrent : bool
        Add up the running times of systems that started together but end at different ages.
    """
    tails, test = require.tails(level, side), timeline(fleet, concurrent)
    n, beta = len(test.times), test.shape(False, "failures")
    mtbf = test.end / (n * beta)
    lower, upper = (mtbf * factor for factor in factors(n, tails, test.failure_terminated))
    return MtbfBounds(lower, upper, mtbf, beta, test.end, test.failure_terminated, level, side, fleet)
