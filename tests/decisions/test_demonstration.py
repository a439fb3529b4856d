import json
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import bayesrepair as br
from bayesrepair.decisions.demonstration.evidence import RateEvidence

NIST = br.priors.Gamma(2.863055, 1522.506)
pytestmark = pytest.mark.filterwarnings("ignore:Each system stops")


@pytest.mark.parametrize(
    ("length", "failures", "confidence", "mtbf"),
    [(19520, 7, 0.9, 1658.3248535), (10000, 6, 0.8, 1101.8815940), (10000, 6, 0.9, 949.4807763)],
)
def test_published_bounds_and_their_inverses(length, failures, confidence, mtbf):
    whole = {"length": length, "failures": failures, "confidence": confidence, "mtbf": mtbf}
    for name, value in whole.items():
        plan = br.demonstration_test(**whole | {name: None})
        assert getattr(plan, name) == pytest.approx(value, rel=1e-8)
        assert plan.solved == (name,)


@pytest.mark.parametrize(("beta", "length"), [(1, 0.3565858), (0.5, 0.0254307), (1.5, 0.8598698)])
def test_failures_by_an_age(beta, length):
    target = {"age": 5, "beta": beta, "failures": 2, "confidence": 0.8}
    plan = br.demonstration_test(expected_failures=10, systems=6, **target)
    assert plan.length == pytest.approx(length, abs=1e-7)
    assert br.demonstration_test(expected_failures=10, length=plan.length, **target).systems == 6
    assert br.demonstration_test(expected_failures=10, length=0.99 * plan.length, **target).systems == 7
    assert br.demonstration_test(systems=6, length=plan.length, **target).expected_failures == pytest.approx(
        10
    )


@pytest.mark.parametrize(
    ("ratio", "length", "failures", "producer", "consumer"),
    [(1.5, 21.5, 17, 0.19739, 0.19647), (2, 18.8, 13, 0.09581, 0.10621), (3, 9.3, 5, 0.09433, 0.09865)],
)
def test_the_risks_of_mil_hdbk_781(ratio, length, failures, producer, consumer):
    plan = br.demonstration_test(mtbf=1, length=length, failures=failures, ratio=ratio)
    assert (plan.producer_risk, plan.consumer_risk) == pytest.approx((producer, consumer), abs=1e-5)
    curve = plan.operating_curve
    np.testing.assert_allclose(stats.poisson.cdf(failures, length / curve["mtbf"]), curve["p_pass"])


@pytest.mark.parametrize(("ratio", "risk", "failures"), [(1.5, 0.2, 17), (3, 0.1, 5), (3, 0.2, 2)])
def test_the_shortest_test_that_holds_both_risks_is_the_handbook_s(ratio, risk, failures):
    plan = br.demonstration_test(mtbf=1, confidence=1 - risk, ratio=ratio, producer_risk=risk)
    assert plan.failures == failures
    assert plan.consumer_risk == pytest.approx(risk) and plan.producer_risk <= risk


def test_both_risks_hold_in_whole_systems():
    plan = br.demonstration_test(mtbf=1, confidence=0.9, length=2, ratio=3, producer_risk=0.1)
    assert plan.consumer_risk <= 0.1 and plan.producer_risk <= 0.1 and plan.solved == ("failures", "systems")


def test_nist_s_bayesian_plan():
    plan = br.demonstration_test(mtbf=500, confidence=0.8, failures=2, prior=NIST)
    assert (plan.length, plan.classical_length) == pytest.approx((1756.105, 2139.515), abs=2e-3)
    share = NIST.rate / (NIST.rate + plan.length)
    assert plan.assurance == pytest.approx(stats.nbinom.cdf(2, NIST.shape, share), rel=1e-7)
    assert plan.outcome(2).mtbf == pytest.approx(500)


def test_a_prior_without_a_closed_form_against_simulation():
    plan = br.demonstration_test(mtbf=500, confidence=0.9, failures=1, prior="LogNormal(-6.5, 0.8)")
    rng = np.random.default_rng(1)
    rate = rng.lognormal(-6.5, 0.8, 400_000)
    count = rng.poisson(rate * plan.length)
    good, passed = rate <= 1 / 500, count <= 1
    assert good[count == 1].mean() == pytest.approx(0.9, abs=0.004)  # four standard errors
    simulated = passed.mean(), 1 - good[passed].mean(), good[~passed].mean()
    assert plan._prospects == pytest.approx(simulated, abs=0.005)


def test_a_bounded_prior_against_quadrature():
    def mass(upper):
        return integrate.quad(lambda x: x**3 * math.exp(-2000 * x), 0.001, upper, epsabs=0)[0]

    found = RateEvidence(br.priors.Uniform(0.001, 0.004)).confidence(0.002, 3, 2000)
    assert found == pytest.approx(mass(0.002) / mass(0.004), rel=1e-8)


@pytest.mark.parametrize(("failures", "needs_a_test"), [(0, False), (20, True)])
def test_a_prior_that_passes_alone_is_warned_of(failures, needs_a_test):
    with pytest.warns(br.AnalysisWarning, match="passes with no test"):
        plan = br.demonstration_test(mtbf=500, confidence=0.8, failures=failures, prior="Gamma(5, 10000)")
    assert (plan.length > 0) == needs_a_test and "no test" in repr(plan)
    json.dumps(plan.to_dict(), allow_nan=False)


def test_what_was_shown():
    plan = br.demonstration_test(mtbf=500, confidence=0.8, failures=2, systems=2, unit="hours")
    assert [plan.outcome(*seen).verdict for seen in [(2,), (3,), (0, 500), (2, [1000, 1140])]] == [
        *("passed", "failed", "unfinished", "passed")
    ]
    assert plan.outcome(6, 5000).mtbf == pytest.approx(1101.8815940)
    assert plan.outcome(7, 5000, stopped_at_failure=True).mtbf == pytest.approx(1101.8815940)
    shown = pickle.loads(pickle.dumps(plan.outcome(1)))
    assert shown.confidence == pytest.approx(stats.poisson.sf(1, plan.total_time / 500))
    assert "was passed" in repr(shown) and shown.to_dict()["plan"]["length"] == plan.length


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"failures": None}, "failures, length are missing"),
        ({"length": 10, "systems": 2}, "all are given"),
        ({"length": 10, "failures": None}, "Even with no failure"),
        ({"beta": 2}, "need the age"),
        ({"expected_failures": 2, "age": 5}, "target once"),
        ({"confidence": 80}, "between 0 and 1"),
        ({"failures": 1.5}, "whole number"),
        ({"ratio": 0.5}, "above 1"),
        ({"ratio": 2, "producer_risk": 0.1}, "leave those two out"),
        ({"prior": "Between(250, 1000)"}, "1 / MTBF"),
        ({"prior": 0.001}, "one distribution"),
        ({"prior": "Reference"}, "improper"),
    ],
)
def test_bad_plans(change, message):
    with pytest.raises(br.DataError, match=message):
        br.demonstration_test(**{"mtbf": 500, "confidence": 0.8, "failures": 2} | change)
