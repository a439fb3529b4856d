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
    left_alone = (3**2.5 + 0.5) / 30
    assert plan.yearly_saving == pytest.approx(left_alone - rate, rel=1e-5) and "a year" in repr(plan)
    table = plan.by_cost_ratio
    assert table["age"].to_numpy() == pytest.approx(age * (table.index.to_numpy() / 0.5) ** 0.4, rel=1e-4)
    assert (table["yearly_saving"] + table["cost_rate"]).tolist() == pytest.approx(
        (3**2.5 + table.index) / 30
    )


def test_overhauls_that_leave_most_of_the_age_lose_against_running_to_failure():
    plan = br.optimal_overhaul(FIT, 1, 0.5, leaves=0.9)
    assert plan.yearly_saving < 0 and f"that loses {-plan.yearly_saving:.3g} a year" in repr(plan)


@pytest.mark.parametrize(("r", "age", "rate"), [(0.04, 17.8197, 0.394692), (0.08, 19.7458, 0.293670)])
def test_discounting_against_relife(r, age, rate):
    plan = br.optimal_overhaul(FIT, 1, 5, discount_rate=np.expm1(r))
    assert (plan.age, plan.cost_rate) == pytest.approx((age, rate), rel=1e-5)


def test_both_together_against_quadrature():
    plan, r = br.optimal_overhaul(FIT, 1, 2, leaves=0.3, discount_rate=0.04), np.log(1.04)
    start, end = plan.age * 0.3 / 0.7, plan.age
    repairs = integrate.quad(lambda t: np.exp(-r * t) * 0.25 * ((start + t) / 10) ** 1.5, 0, end)[0]
    assert plan.cost_rate == pytest.approx(r * (repairs + 2 * np.exp(-r * end)) / -np.expm1(-r * end))


def serviced(q):
    rows = pd.DataFrame({"system": "A", "time": [4, 6, 9, 10], "event": ["failure", "pm", "failure", "end"]})
    return br.mle.fit(
        br.read(rows, unit="years"), br.Kijima(pm="estimate"), fixed=HELD | {"q": q, "q_pm": 0.2}
    )


def test_the_share_from_a_kijima_fit_with_minimal_repair_has_the_closed_form():
    plan = br.optimal_overhaul(serviced(1), 1, 0.5, leaves="fit")
    assert plan.age == pytest.approx(5.19251, rel=0.012)  # the grid's step
    assert plan.cost_rate == pytest.approx(0.160488, rel=1e-3)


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
