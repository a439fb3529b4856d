"""A demonstration test's plan, and what the test then showed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure, percent, plural
from bayesrepair.data.units import Times, in_unit
from bayesrepair.decisions.demonstration.evidence import RateEvidence
from bayesrepair.decisions.shared import share
from bayesrepair.processes.priors.distributions import Prior

_ROUNDING = 0.999  # a test that ran for the printed length is complete


def _chance(probability: float) -> str:
    return f"{probability:.1%}" if 0.001 <= probability <= 0.999 else percent(probability)


def exposure_of(length: ArrayLike, age: float | None, beta: float) -> Any:
    """Return the running time at the target's average rate that brings as many failures as `length` does."""
    return length if age is None else age * (np.asarray(length) / age) ** beta


@dataclass(frozen=True, eq=False, repr=False)
class DemonstrationTest(Result):
    """A test of fixed length, passed if there are at most `failures` failures on all the systems together.

    Attributes
    ----------
    length : float
        Each system's running time, in the unit of the target.
    mtbf : float
        The target. With an `age`, it is the average up to that age: `age / expected_failures`.
    confidence : float
        How sure a pass makes the target: a one-sided confidence, or with a prior a probability.
    ratio : float
        How many times better than the target the design is taken to be, for the producer's risk.
    prior : Prior or None
        On the failure rate, 1 / `mtbf`.
    solved : tuple of str
        The arguments that were solved for.
    """

    length: float
    systems: int
    failures: int
    mtbf: float
    confidence: float
    ratio: float
    age: float | None
    beta: float
    prior: Prior | None
    unit: str | None
    solved: tuple[str, ...]

    @property
    def total_time(self) -> float:
        """The running time of all the systems together."""
        return self.length * self.systems

    @property
    def expected_failures(self) -> float | None:
        """The target as one system's failures by `age`."""
        return None if self.age is None else self.age / self.mtbf

    @property
    def _exposure(self) -> float:
        return self.systems * float(exposure_of(self.length, self.age, self.beta))

    def pass_probability(self, mtbf: ArrayLike) -> Any:
        """Return the operating curve: the probability of passing, for each true MTBF."""
        true = require.numbers("mtbf", mtbf, positive=True)
        return special.gammaincc(self.failures + 1, self._exposure / true)

    @property
    def consumer_risk(self) -> float:
        """The probability of passing if the true MTBF is the target and no more."""
        return float(self.pass_probability(self.mtbf))

    @property
    def producer_risk(self) -> float:
        """The probability of failing if the true MTBF is `ratio` times the target."""
        return 1 - float(self.pass_probability(self.ratio * self.mtbf))

    @property
    def operating_curve(self) -> pd.DataFrame:
        """The true MTBFs that pass with each of a few probabilities."""
        chances = np.array([0.05, 0.1, 0.2, 0.5, 0.8, 0.9, 0.95])
        mtbf = self._exposure / special.gammainccinv(self.failures + 1, chances)
        table = pd.DataFrame({"mtbf": mtbf, "times_target": mtbf / self.mtbf, "p_pass": chances})
        if self.age is not None and self.length:
            table.insert(0, "expected_failures", self.age / mtbf)
        return table

    @cached_property
    def _prospects(self) -> tuple[float, float, float]:
        if self.prior is None:
            return math.nan, math.nan, math.nan
        return RateEvidence(self.prior).prospects(1 / self.mtbf, self.failures, self._exposure)

    @property
    def assurance(self) -> float:
        """The probability of passing, averaged over the prior. NaN without one."""
        return self._prospects[0]

    @property
    def classical_length(self) -> float:
        """Each system's running time in the same test with no prior."""
        if self.prior is None:
            return self.length
        each = self.mtbf * float(special.gammaincinv(self.failures + 1, self.confidence)) / self.systems
        return float(exposure_of(each, self.age, 1 / self.beta))

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions."""
        notes = []
        if self.prior is not None:
            alone = RateEvidence(self.prior).confidence(1 / self.mtbf, 0, 0)
            if alone >= self.confidence:
                notes.append(
                    f"The prior passes with no test at all: it is already {_chance(alone)} sure of the "
                    "target. A pass then shows little but the prior. Agree it with whoever relies on the "
                    "result, or widen it."
                )
        if self.age is not None and 0 < self.length < self.age / 2:
            notes.append(
                f"Each system stops at {self.length / self.age:.2g} of the target's age. What is shown of "
                f"later ages rests on β = {self.beta:g}: if the true β is higher, the test is too easy."
            )
        return tuple(notes)

    def outcome(
        self, failures: int, length: Times | None = None, *, stopped_at_failure: bool = False
    ) -> "Demonstrated":
        """Say what the test showed.

        Parameters
        ----------
        failures : int
            How many there were, on all the systems together.
        length : float or list of float, optional
            How long each system ran, if not as planned: one time for all, or one for each.
        stopped_at_failure : bool
            The test was stopped by its last failure, not by the clock.
        """
        count = require.whole("failures", failures, int(stopped_at_failure))
        ran = require.numbers(
            "length", self.length if length is None else in_unit("length", length, self.unit)
        )
        ran = np.full(self.systems, ran) if ran.ndim == 0 else ran
        exposure = float(np.sum(exposure_of(ran, self.age, self.beta)))
        if not exposure:
            raise DataError("No system ran, so nothing was shown. Give the length that each system ran.")
        # The classical bound allows for one more failure, just after the clock stopped the test.
        evidence, counted = RateEvidence(self.prior), count - (stopped_at_failure and self.prior is None)
        complete = exposure >= _ROUNDING ** max(self.beta, 1) * self._exposure
        return Demonstrated(
            verdict="failed" if count > self.failures else "passed" if complete else "unfinished",
            failures=count,
            total_time=float(ran.sum()),
            mtbf=1 / evidence.bound(self.confidence, counted, exposure),
            confidence=evidence.confidence(1 / self.mtbf, counted, exposure),
            plan=self,
        )

    def _time(self, value: float) -> str:
        return f"{figure(value, 4)} {self.unit or ''}".rstrip()

    def _claim(self, mtbf: float) -> str:
        if self.age is None:
            return f"an MTBF of at least {self._time(mtbf)}"
        return f"at most {figure(self.age / mtbf, 4)} failures a system by age {self._time(self.age)}"

    def _sure(self, value: float) -> str:
        text = share(value) if value == round(value, 4) and 0 < value < 1 else _chance(value)
        return f"{text} {'confidence' if self.prior is None else 'probability'}"

    def _blocks(self) -> list[str | pd.DataFrame]:
        claim = f"{self._claim(self.mtbf)}, with {self._sure(self.confidence)}"
        compared = f"With no prior, the same claim takes a length of {self._time(self.classical_length)}."
        if not self.length:
            return [f"The prior needs no test to claim {claim}.", *self.notes, compared]
        who = "one system for" if self.systems == 1 else f"{self.systems:,} systems, each for"
        allowed = f"at most {plural(self.failures, 'failure')}" if self.failures else "no failure"
        if self.systems > 1:
            allowed += " in all"
        lines = [
            f"Test {who} {self._time(self.length)}, and allow {allowed}. A pass shows {claim}.",
            f"A design that only just meets the target passes with probability {_chance(self.consumer_risk)} "
            f"(the consumer's risk). One that is {figure(self.ratio)} times as good fails with probability "
            f"{_chance(self.producer_risk)} (the producer's risk).",
        ]
        if self.prior is not None:
            assurance, bad_pass, good_fail = self._prospects
            lines += [
                f"Under the prior, the test will be passed with probability {_chance(assurance)} (its "
                f"assurance). A design that passes misses the target with probability {_chance(bad_pass)}, "
                f"and one that fails meets it with probability {_chance(good_fail)}.",
                f"The prior on the failure rate is {self.prior!r}. {compared}",
            ]
        shape = "a constant failure rate" if self.beta == 1 else f"new systems, with β = {self.beta:g}"
        return [*lines, *self.notes, self.operating_curve, f"The plan assumes {shape}."]

    def _content(self) -> dict[str, Any]:
        risks = "consumer_risk", "producer_risk", "assurance"
        more = "total_time", "expected_failures", *risks, "classical_length", "operating_curve", "notes"
        return figures(self, *more)


@dataclass(frozen=True, eq=False, repr=False)
class Demonstrated(Result):
    """What a demonstration test showed.

    Attributes
    ----------
    verdict : {"passed", "failed", "unfinished"}
    mtbf : float
        The lower bound on the MTBF, at the plan's confidence.
    confidence : float
        How sure the test makes the plan's target.
    """

    verdict: str
    failures: int
    total_time: float
    mtbf: float
    confidence: float
    plan: DemonstrationTest

    @property
    def passed(self) -> bool:
        """Whether the test ran its length, with no more failures than the plan allows."""
        return self.verdict == "passed"

    def _blocks(self) -> list[str]:
        plan = self.plan
        state = {"passed": "was passed", "failed": "was failed", "unfinished": "is unfinished"}[self.verdict]
        return [
            f"The test {state}: {plural(self.failures, 'failure')} in {plan._time(self.total_time)}, where "
            f"the plan allows {plan.failures:,} in {plan._time(plan.total_time)}.",
            f"It shows {plan._claim(self.mtbf)}, with {plan._sure(plan.confidence)}. The target, "
            f"{plan._claim(plan.mtbf)}, is shown with {plan._sure(self.confidence)}.",
            *plan.notes,
        ]

    def _content(self) -> dict[str, Any]:
        return {"passed": self.passed} | figures(self)
