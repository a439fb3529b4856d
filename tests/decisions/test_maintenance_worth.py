"""Overhauls that leave some age, discounting, and the saving against running to failure."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayesrepair as br

FLEET = br.Fleet.from_times([4, 7, 9], end=10, unit="years")
HELD = {"beta": 2.5, "eta": 10}
FIT = br.mle.fit(FLEET, fixed=HELD)


@pytest.mark.parametrize(
    ("leaves", "age", "rate"), [(0, 6.44394, 0.129320), (0.2, 5.19251, 0.160488), (0.5, 3.48269, 0.239279)]
)
def test_the_closed_form_for_an_overhaul_that_leaves_some_age(leaves, age, rate):
    plan = br.optimal_overhaul(FIT, 1, 0.5, leaves=leaves)
    assert (plan.age, plan.cost_rate) == pytest.approx((age, rate), rel=1e-5)
    # The search ends at 30 years, and a system left alone for so long owes nothing to `leaves`.
    assert plan.run_to_failure == pytest.approx((3**2.5 + 0.5) / 30) and "a year" in repr(plan)
    table = plan.by_cost_ratio
    assert table["age"].to_numpy() == pytest.approx(age * (table.index.to_numpy() / 0.5) ** 0.4, rel=1e-4)
    if not leaves:
        left_alone = (3**2.5 + table.index) / 30
        assert (table["yearly_saving"] + table["cost_rate"]).tolist() == pytest.approx(left_alone)


def test_overhauls_that_leave_most_of_the_age_do_not_pay_in_a_short_life():
    plan = br.optimal_overhaul(FIT, 1, 0.5, leaves=0.9, max_age=15)
    assert plan.yearly_saving < 0
    assert f"only 15 years from new costs {-plan.yearly_saving:.3g} a year less" in repr(plan)


@pytest.mark.parametrize(("r", "age", "rate"), [(0.04, 17.8197, 0.394692), (0.08, 19.7458, 0.293670)])
def test_discounting_against_relife(r, age, rate):
    plan = br.optimal_overhaul(FIT, 1, 5, discount_rate=np.expm1(r))
    assert (plan.age, plan.cost_rate) == pytest.approx((age, rate), rel=1e-5)


def test_both_together_against_quadrature():
    plan, r = br.optimal_overhaul(FIT, 1, 2, leaves=0.3, discount_rate=0.04), np.log(1.04)
    start, end = plan.age * 0.3 / 0.7, plan.age
    repairs = integrate.quad(lambda t: np.exp(-r * t) * 0.25 * ((start + t) / 10) ** 1.5, 0, end)[0]
    assert plan.cost_rate == pytest.approx(r * (repairs + 2 * np.exp(-r * end)) / -np.expm1(-r * end))


def saving_from_new(interval, overhaul_cost, leaves, r, life):
    """Follow a system from new through each cycle of its life, and set it against one that is left alone."""

    def present_value(cycles):
        total, age, every = 0, 0, life / cycles
        for cycle in range(cycles):
            repairs = integrate.quad(
                lambda t, a: np.exp(-r * t) * ((a + t) / 10) ** 1.5 / 4, 0, every, (age,)
            )
            total += np.exp(-r * cycle * every) * (repairs[0] + overhaul_cost * np.exp(-r * every))
            age = leaves * (age + every)
        return total

    duration = integrate.quad(lambda t: np.exp(-r * t), 0, life)[0]
    return (present_value(1) - present_value(round(life / interval))) / duration


@pytest.mark.parametrize("r", [0, 0.1])
@pytest.mark.parametrize("leaves", [0, 0.2, 0.6, 0.9])
def test_the_saving_is_over_the_same_life_from_new(leaves, r):
    options = {"leaves": leaves, "discount_rate": np.expm1(r)}
    life = 6 * br.optimal_overhaul(FIT, 1, 0.5, **options).age
    plan = br.optimal_overhaul(FIT, 1, 0.5, max_age=life, **options)
    wanted = saving_from_new(plan.age, 0.5, leaves, r, life)
    assert plan.yearly_saving == pytest.approx(wanted, abs=1e-3 * plan.cost_rate)
    assert ("that saves" if wanted > 0 else "is kept for only") in repr(plan)


def test_the_table_has_the_saving_at_each_cost():
    table = br.optimal_overhaul(FIT, 1, 0.5, leaves=0.5, discount_rate=0.1).by_cost_ratio
    for cost, saving in table["yearly_saving"].items():
        plan = br.optimal_overhaul(FIT, 1, cost, leaves=0.5, discount_rate=0.1)
        assert saving == pytest.approx(plan.yearly_saving, abs=1e-4)


def serviced(q):
    rows = pd.DataFrame({"system": "A", "time": [4, 6, 9, 10], "event": ["failure", "pm", "failure", "end"]})
    return br.mle.fit(
        br.read(rows, unit="years"), br.Kijima(pm="estimate"), fixed=HELD | {"q": q, "q_pm": 0.2}
    )


def test_the_share_from_a_kijima_fit_with_minimal_repair_has_the_closed_form():
    plan = br.optimal_overhaul(serviced(1), 1, 0.5, leaves="fit")
    assert plan.age == pytest.approx(5.19251, rel=0.012)  # the grid's step
    assert plan.cost_rate == pytest.approx(0.160488, rel=1e-3)


@pytest.mark.parametrize("q", [1, 0.5])
def test_the_saving_under_imperfect_repair_is_that_between_two_forecasts(q):
    fit = serviced(q)
    life = 5 * br.optimal_overhaul(fit, 1, 0.5, leaves="fit").age
    plan = br.optimal_overhaul(fit, 1, 0.5, leaves="fit", max_age=life)
    with pytest.warns(br.AnalysisWarning):
        alone, kept = (
            br.forecast(fit, life, systems=[], new_systems=20, service_every=every, seed=1).total.mean() / 20
            for every in (None, life / 5)
        )
    assert plan.yearly_saving == pytest.approx(float(alone - kept - 4 * 0.5) / life, rel=0.02)


def test_under_imperfect_repair_a_long_forecast_has_the_plan_s_cost():
    fit = serviced(0.5)
    plan = br.optimal_overhaul(fit, 1, 0.5, leaves="fit")
    with pytest.warns(br.AnalysisWarning):
        future = br.forecast(fit, 100 * plan.age, service_every=plan.age, seed=1)
    # The first cycle of the hundred is not a settled one.
    assert (float(future.total.mean()) / 100 + 0.5) / plan.age == pytest.approx(plan.cost_rate, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"leaves": 1}, "under 1"), ({"leaves": "fit"}, "Kijima"), ({"discount_rate": 4}, "such as 0.05")],
)
def test_refusals(options, message):
    with pytest.raises(br.DataError, match=message):
        br.optimal_overhaul(FIT, 1, 2, **options)
