"""Solving for whatever a demonstration test's plan leaves open."""

import math
from collections.abc import Callable
from typing import Any

from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair.bayes.history.borrowing import History
from bayesrepair.data.units import Time, in_unit
from bayesrepair.decisions.demonstration.evidence import RateEvidence, evidence_of
from bayesrepair.decisions.demonstration.result import DemonstrationTest, exposure_of
from bayesrepair.decisions.shared import first_count, warn

_MOST_FAILURES = 10**9
_LOOK_BACK = 200
_SLACK = 1e-9  # so that solving back from a plan's own length gives its own whole numbers


def _first(holds: Callable[[int], bool]) -> int:
    """Return the least count from which on a condition holds."""
    if (count := first_count(holds, _MOST_FAILURES)) == _MOST_FAILURES:
        raise DataError(f"This plan runs to over {_MOST_FAILURES:,} failures. Check its units and its ratio.")
    return count


def _target(mtbf: float | None, count: float | None, age: float | None, beta: float) -> float | None:
    """Return the target as an MTBF, averaged up to `age` if there is one."""
    if age is None and (count is not None or beta != 1):
        raise DataError("expected_failures, and a beta other than 1, need the age by which the target holds.")
    if count is None or age is None:
        return mtbf
    if mtbf is not None:
        raise DataError("Give the target once: as mtbf, or as expected_failures by an age.")
    return age / count


def _unknowns(given: dict[str, Any], both_risks: bool) -> tuple[str, ...]:
    missing = [name for name, value in given.items() if value is None]
    if missing != ["systems"]:
        missing = [name for name in missing if name != "systems"]
    if both_risks:
        if missing == ["failures"] and given["systems"] is None:
            missing.append("systems")
        if missing not in (["failures", "length"], ["failures", "systems"]):
            raise DataError(
                "ratio with producer_risk solves for the failures and the length (or the systems). Give the "
                "target and the confidence and leave those two out, or give only one of ratio and "
                "producer_risk."
            )
    elif len(missing) != 1:
        found = f"{listing(missing)} are missing" if missing else "all are given"
        raise DataError(f"Leave out exactly one of {listing(given)}, to solve for it; {found}.")
    return tuple(missing)


def _most_failures(evidence: RateEvidence, rate: float, confidence: float, exposure: float) -> int:
    allowed = _first(lambda count: evidence.confidence(rate, count, exposure) < confidence - _SLACK) - 1
    if allowed < 0:
        raise DataError(
            "Even with no failure, this test gives a confidence of only "
            f"{evidence.confidence(rate, 0, exposure):.1%}. Test for longer, or on more systems."
        )
    return allowed


def demonstration_test(
    *,
    mtbf: Time | None = None,
    confidence: float | None = None,
    failures: int | None = None,
    length: Time | None = None,
    systems: int | None = None,
    prior: Any = None,
    expected_failures: float | None = None,
    age: Time | None = None,
    beta: float = 1.0,
    ratio: float | None = None,
    producer_risk: float | None = None,
    unit: str | None = None,
) -> DemonstrationTest:
    """Plan a test that shows an MTBF, or a number of failures by an age.

    Leave out one of the target, `confidence`, `failures`, `length` and `systems`, and it is solved for.

    Parameters
    ----------
    mtbf : float, optional
        The target: the least MTBF to be shown. Every time is in its unit.
    confidence : float, optional
        How sure a pass must make the target. Without a prior, the consumer's risk is 1 less this.
    failures : int, optional
        The most failures that still pass, on all the systems together.
    length : float, optional
        Each system's running time.
    systems : int, optional
        How many systems run. It is 1, unless everything else is given.
    prior : Prior, optional
        A belief about the failure rate, 1 / MTBF. ``Gamma(a, b)`` is like `a` failures in a time `b`.
        The result of ``priors_from(..., level=True)`` serves too.
    expected_failures, age, beta : float, optional
        The target as the most failures to be expected of one system by `age`, under a power law whose
        shape `beta` is assumed. The MTBF and the prior's rate are then averages up to that age.
    ratio, producer_risk : float, optional
        A design that is `ratio` times as good as the target fails with probability `producer_risk`. Either
        gives the other; by default the risk is 1 - `confidence`. With both, leave out `failures` and
        `length`, for the shortest test that holds both risks.
    unit : str, optional
        The unit of time, for labels.

    Warns
    -----
    AnalysisWarning
        If the prior passes with no test, or the test stops far short of `age`.

    Examples
    --------
    >>> import bayesrepair as br
    >>> plan = br.demonstration_test(mtbf=500, confidence=0.8, failures=2, unit="hours")
    >>> print(f"Test for {plan.length:,.0f} hours")
    Test for 2,140 hours
    """
    unit = unit or (prior.unit if isinstance(prior, History) else None)
    mtbf, length, age = (
        None if value is None else require.number(name, in_unit(name, value, unit), positive=True)
        for name, value in {"mtbf": mtbf, "length": length, "age": age}.items()
    )
    expected_failures, ratio = (
        None if value is None else require.number(name, value, positive=True)
        for name, value in {"expected_failures": expected_failures, "ratio": ratio}.items()
    )
    if ratio is not None and ratio <= 1:
        raise DataError(f"ratio, the design's MTBF over the target, must be above 1; got {ratio:g}.")
    if isinstance(prior, History):
        prior = prior.failure_rate(age, unit)
    beta, evidence = require.number("beta", beta, positive=True), evidence_of(prior)
    risk = None if producer_risk is None else require.probability("producer_risk", producer_risk)
    plan: dict[str, Any] = {
        "mtbf": _target(mtbf, expected_failures, age, beta),
        "confidence": None if confidence is None else require.probability("confidence", confidence),
        "failures": None if failures is None else require.whole("failures", failures, 0),
        "length": length,
        "systems": None if systems is None else require.whole("systems", systems),
    }
    solved = _unknowns(plan, ratio is not None and risk is not None)
    plan["systems"] = plan["systems"] or 1
    each = math.nan if length is None else float(exposure_of(length, age, beta))
    exposure = plan["systems"] * each
    if "mtbf" in solved:
        plan["mtbf"] = 1 / evidence.bound(plan["confidence"], plan["failures"], exposure)
    rate = 1 / plan["mtbf"]
    evidence.check(rate)

    def needed(count: int) -> float:
        """Return the least exposure that shows the target, in whole systems if their length is set."""
        least = evidence.exposure(rate, plan["confidence"], count)
        if math.isinf(least):
            raise DataError(f"No test can show this target under {evidence.prior!r}. Widen the prior.")
        return least if length is None else each * max(math.ceil(least / each - _SLACK), 1)

    if ratio is not None and risk is not None:
        scale, most = rate / ratio, risk

        def fair(count: int) -> bool:
            return bool(special.gammainc(count + 1, scale * needed(count)) <= most)

        # Whole systems, or a prior, can make the risk rise and fall, so bisection alone may overshoot.
        enough = _first(fair)
        plan["failures"] = next(filter(fair, range(max(enough - _LOOK_BACK, 0), enough + 1)))
    elif "failures" in solved:
        plan["failures"] = _most_failures(evidence, rate, plan["confidence"], exposure)
    elif "confidence" in solved:
        plan["confidence"] = evidence.confidence(rate, plan["failures"], exposure)
    if "length" in solved:
        exposure = needed(plan["failures"])
        plan["length"] = float(exposure_of(exposure / plan["systems"], age, 1 / beta))
    elif "systems" in solved:
        exposure = needed(plan["failures"])
        plan["systems"] = round(exposure / each)
    if ratio is None:
        risk = risk or min(max(1 - plan["confidence"], 0.001), 0.5)
        ratio = rate * exposure / float(special.gammaincinv(plan["failures"] + 1, risk)) or 1.0
    result = DemonstrationTest(
        **plan, ratio=ratio, age=age, beta=beta, prior=evidence.prior, unit=unit, solved=solved
    )
    warn(result.notes)
    return result
