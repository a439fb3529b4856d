"""Decisions see a process only through its interface, so each kind must give its own right answer."""

import math

import numpy as np
import pytest
from scipy import stats

import bayesrepair as br

FLEET = br.datasets.load("crow_three")
PROCESSES = [
    br.ConstantRate(),
    br.LogLinear(),
    br.Piecewise(breaks=[1000]),
    br.Hierarchical(br.PowerLaw()),
    pytest.param(br.Kijima(), marks=pytest.mark.slow),
    pytest.param(br.Renewal(), marks=pytest.mark.slow),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bayesian", [True, False])
@pytest.mark.parametrize("process", PROCESSES, ids=lambda process: process._key)
def test_the_answers_agree_with_each_other(process, bayesian):
    fit = (
        br.fit(FLEET, process, engine="exact", draws=500, seed=1) if bayesian else br.mle.fit(FLEET, process)
    )
    error = 4 * 0.5 / math.sqrt(2000)
    wait = br.next_failure(fit)
    assert float((br.forecast(fit, wait.median, seed=1).total == 0).mean()) == pytest.approx(0.5, abs=error)
    stock = br.spares(fit, 500, service_level=0.8, seed=1)
    covered = float((br.forecast(fit, 500, seed=2).total <= stock.stock).mean())
    assert covered == pytest.approx(stock.achieved, abs=error)
    mission = br.longest_mission(fit, 0.7, system="new")
    claims = br.warranty(fit, mission.duration, repair_cost=1, seed=1)
    assert float((claims.failures == 0).mean()) == pytest.approx(0.7, abs=error)
    plan = br.optimal_overhaul(fit, 1, 1)
    age = min(plan.age, plan.max_age)
    assert plan.cost_rate == pytest.approx((float(np.mean(fit.expected_failures(age))) + 1) / age, rel=0.005)
    assert all(repr(result) for result in (wait, stock, mission, claims, plan, br.greatest_age(fit, 0.8, 50)))


def test_kijima_with_minimal_repair_is_the_power_law():
    held = {"beta": 2.0, "lam": 2e-6}
    kijima, power = br.mle.fit(FLEET, br.Kijima(), fixed=held | {"q": 1}), br.mle.fit(FLEET, fixed=held)
    found, exact = (br.optimal_overhaul(fit, 1, 4) for fit in (kijima, power))
    assert found.age == pytest.approx(exact.age, rel=0.03)  # the grid's step is 1.2%
    assert exact.age_error == 0 < found.age_error < 0.03 * found.age
    assert abs(found.age - exact.age) < 4 * found.age_error
    future, mean = br.forecast(kijima, 500, seed=1), 3 * 2e-6 * (2500**2 - 2000**2)
    assert future.mean_error == pytest.approx(math.sqrt(mean / 4000), rel=0.05)
    assert all("Monte Carlo error" in repr(result) for result in (found, future))
    assert found.cost_rate == pytest.approx(exact.cost_rate, rel=0.005)
    assert br.next_failure(kijima).median == pytest.approx(br.next_failure(power).median, rel=1e-6)
    assert br.spares(kijima, 500, seed=1).stock == pytest.approx(br.spares(power, 500).stock, abs=1)
    with pytest.raises(br.DataError, match="cannot resolve a service level"):
        br.spares(kijima, 500, service_level=0.9999)


def test_each_new_pooled_system_has_a_level_of_its_own():
    held = {"beta": 1, "m_ref": 5, "level_cv": 1}
    ref = br.mle.fit(FLEET, br.Hierarchical(br.PowerLaw()), fixed=held)
    claims = br.warranty(ref, 2000, units=40, repair_cost=1, seed=1).failures
    # Poisson counts would have variance 200, and one level for all 40,200.
    assert float(claims.var()) == pytest.approx(40 * (5 + 5**2), rel=4 * math.sqrt(2.2 / 4000))


def test_new_systems_of_a_pooled_posterior_are_independent():
    priors = {name: br.priors.Fixed(value) for name, value in {"beta": 1, "m_ref": 5, "level_cv": 1}.items()}
    post = br.fit(FLEET, br.Hierarchical(br.PowerLaw()), priors=priors, engine="exact", seed=1)
    new = {"systems": [], "new_systems": 40}
    total = stats.nbinom(40, 1 / 6)  # each count is geometric with mean 5
    claims = br.warranty(post, 2000, units=40, repair_cost=1, seed=1).failures
    assert float(claims.var()) == pytest.approx(total.var(), rel=4 * math.sqrt(2.2 / 4000))
    stock = br.spares(post, 2000, **new, seed=1).stock
    assert total.cdf(stock) == pytest.approx(0.95, abs=4 * math.sqrt(0.05 * 0.95 / 4000) + total.pmf(stock))
    assert br.next_failure(post, **new).upper == pytest.approx(400 * (0.05 ** (-1 / 40) - 1), rel=1e-6)


def test_a_new_system_of_a_classical_fit_has_a_beta_of_its_own():
    held = {"beta": 1.5, "m_ref": 5, "beta_spread": 0.5}
    ref = br.mle.fit(FLEET, br.Hierarchical(br.PowerLaw(), vary=["beta"]), fixed=held)
    exact = stats.lognorm(0.5, scale=1.5).expect(lambda beta: math.exp(-5 * 0.2**beta))
    assert ref.reliability(400, system="new") == pytest.approx(exact, abs=1e-4)
    claims = br.warranty(ref, 400, repair_cost=1, seed=1).failures
    assert float((claims == 0).mean()) == pytest.approx(exact, abs=4 * 0.5 / math.sqrt(4000))


def test_a_warranty_leads_with_medians_when_the_mean_is_wild():
    fleet = br.Fleet.from_times({"A": [], "B": [50, 300, 500, 700, 900], "C": []}, end=1000)
    post = br.fit(fleet, br.Hierarchical(br.PowerLaw()), engine="exact", seed=1)
    claims = br.warranty(post, 1000, repair_cost=1, seed=1)
    assert "The median cost is" in repr(claims) and "expected to have" not in repr(claims)
