"""Failures, cost and downtime by system, mode and period are views of one set of futures."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.decisions.forecasts import repairs_of
from bayesrepair.decisions.mode_split import Modes
from bayesrepair.decisions.repair_model import RepairModel

from repair_logs import known_rate, marked, near, steady

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::bayesrepair.AnalysisWarning")
PUMPS = br.datasets.load("pump_orders")


@pytest.mark.parametrize(
    "make",
    [
        lambda: br.outlook(PUMPS, draws=500, seed=1),
        lambda: br.fit(PUMPS, br.ByMode(), engine="exact", draws=125, seed=1),
    ],
    ids=["outlook", "by mode"],
)
def test_every_breakdown_adds_up_and_every_answer_agrees(make):
    fit = make()
    future = br.forecast(fit, 365, new_systems=1, periods=3, seed=1)
    for measure, total in {
        "failures": future.total,
        "cost": future.cost,
        "downtime": future.downtime,
    }.items():
        for by in ("system", "mode", "period"):
            np.testing.assert_allclose(future.breakdown(measure, by).sum(by), total, atol=1e-9)
    np.testing.assert_array_equal(br.budget(future).draws, future.cost)
    up = br.availability(fit, 365, seed=1)
    np.testing.assert_allclose(up.draws, 1 - br.forecast(fit, 365, seed=1).downtime / (8 * 365))
    new = br.forecast(fit, 1000, systems=[], new_systems=10, seed=1)
    assert br.warranty(fit, 1000, units=10, seed=1).reserve == br.budget(new, 0.95).amount
    ranking = br.rank_modes(future, "cost")
    assert all(near(ranking.draws.sel(mode=name), cost) for name, cost in ranking.table["cost"].items())


def test_tables_and_rankings_do_not_change_with_the_seed():
    fit = br.fit(PUMPS, engine="exact", draws=100, seed=1)
    one, other = (br.forecast(fit, 100, seed=seed) for seed in (1, 2))
    pd.testing.assert_frame_equal(*(x.system_table()[["mean", "p_failure"]] for x in (one, other)))
    pd.testing.assert_frame_equal(
        *(br.rank_modes(x, "cost").table[["cost", "p_growing"]] for x in (one, other))
    )


def test_a_fit_s_means_for_stated_covariates_are_formulas():
    times = {"light": np.linspace(0.5, 9.5, 10), "heavy": np.linspace(0.05, 9.95, 100)}
    duties = pd.DataFrame({"system": list(times), "time": 0, "duty": list(times)})
    fleet = br.Fleet.from_times(times, end=10, unit="years").with_changes(duties)
    fit = br.mle.fit(fleet, br.WithCovariates(br.ConstantRate(), ["duty"]))
    plan = pd.DataFrame({"after": [0, 0.1], "duty": ["light", "heavy"]})
    table = br.forecast(fit, 0.2, new_systems=1, covariates=plan, seed=1).system_table()
    np.testing.assert_allclose(table[["mean", "p_failure"]], [[1.1, 1 - np.exp(-1.1)]] * 3, rtol=1e-4)


def test_a_system_with_long_repairs_has_its_own_availability():
    fleet = steady(20, 1000, systems=10, unit="days")
    mean = np.where(fleet._records.failure_system == 0, 8, 0.3)
    fleet = marked(fleet, downtime=np.random.default_rng(1).gamma(4, mean / 4))
    result = br.availability(known_rate(fleet, 0.02, 250), 365, target=0.95, seed=1)
    assert result.table.loc["0", "lower"] < 0.84 < result.table.loc["0", "upper"]
    assert result.table.loc["0", "probability"] < 0.1 and result.table["median"][1:].min() > 0.99


@pytest.mark.slow
def test_one_system_s_cost_is_calibrated_where_a_few_are_dear():
    rng, held, fleets = np.random.default_rng(1), [], 60
    scale = np.r_[10, 10, np.ones(18)]
    for seed in range(fleets):
        fleet = steady(10, 1000, systems=20)
        fleet = marked(fleet, cost=scale[fleet._records.failure_system] * rng.lognormal(0, 0.7, 200))
        draws = br.forecast(known_rate(fleet, 0.01, 100), 1000, seed=seed).breakdown("cost", "system")
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
        truth = scale * (
            rng.lognormal(0, 0.7, (40, 20, 30)) * (np.arange(30) < rng.poisson(10, (40, 20, 1)))
        ).sum(2)
        held.append(np.mean((lower <= truth) & (truth <= upper), axis=0))
    assert 0.85 < np.mean(held, axis=0)[:2].mean() < 0.95 and 0.85 < np.mean(held) < 0.95


def test_a_mode_may_belong_to_a_few_systems():
    fleet = steady(30, 1000, systems=10)
    own = (fleet._records.failure_system < 2) & (np.arange(300) % 3 > 0)
    fit = known_rate(marked(fleet, mode=np.where(own, "cavitation", "seal")), 0.03, 250)
    for systems, truth in [(["0", "1"], 40), (["5", "6"], 0)]:
        future = br.forecast(fit, 1000, systems=systems, seed=1)
        counts = future.by_mode.sel(mode="cavitation")
        assert counts.mean() == pytest.approx(truth, abs=4)
        assert (
            br.spares(fit, 1000, mode="cavitation", systems=systems, seed=1).expected_demand == counts.mean()
        )


def test_recent_failures_count_most_but_a_new_system_starts_young():
    fit = known_rate(steady(200, 1000, mode=["early"] * 100 + ["late"] * 100), 0.2, 250)
    old, new = br.forecast(fit, 100, seed=1), br.forecast(fit, 100, systems=[], new_systems=1, seed=1)
    assert old.by_mode.sel(mode="late").mean() > 17 and new.by_mode.sel(mode="early").mean() > 17


def test_a_fleet_too_large_to_split_by_system_has_the_same_cost(monkeypatch):
    fit = br.fit(PUMPS, engine="exact", draws=500, seed=1)
    expected = repairs_of(br.forecast(fit, 365, seed=1)).expected_by("cost", "system").sum()
    monkeypatch.setattr("bayesrepair._common.limits.MAX_STORED_VALUES", 15_000)
    future = br.forecast(fit, 365, seed=1)
    assert repairs_of(future).pooled and near(future.cost, expected)


def test_other_never_leads_and_costs_of_zero_rank_nothing(monkeypatch):
    future = br.forecast(br.mle.fit(steady(12, 100, mode=["", "", "", "a", "a", "b"], cost=0)), 50, seed=1)
    ranking = br.rank_modes(future, "cost")
    assert ranking.by == "failures" and ranking.table.index.tolist() == ["a", "b", "other"]
    assert "'a' comes first" in repr(ranking) and "Every cost on record is 0" in repr(ranking)
    monkeypatch.setattr("bayesrepair.processes.modes.mode_shares.MOST_MODES", 1)
    with pytest.raises(br.DataError, match="the limit is 1"):
        br.rank_modes(future)


def test_a_dear_repair_of_no_named_mode_does_not_raise_a_named_mode_s_bill():
    modes, costs = ["a", "b"] * 20 + [""] * 8, [90, 90, 110, 110] * 11 + [90, 110, 100, 10_000]
    order = np.random.default_rng(1).permutation(48)
    fit = known_rate(steady(48, 480, mode=np.array(modes)[order], cost=np.array(costs)[order]), 0.1, 250)
    table = br.rank_modes(br.forecast(fit, 100, seed=1), "cost").table
    each = table["cost"] / table["failures"]
    assert each[["a", "b"]].tolist() == pytest.approx([100, 100], rel=0.1) and each["other"] > 1000


def test_a_service_level_that_leaves_just_ten_futures_beyond_it_is_resolved():
    view = br.outlook(PUMPS, draws=100, seed=1)
    assert br.spares(view, 30, new_systems=1, service_level=0.9, seed=1).achieved >= 0.9


def test_a_warranty_follows_its_sales():
    """One failure a month, at 10 each. Units are sold in mid-month, and covered for two months."""
    fit = known_rate(steady(24, 2, unit="years", cost=10), 12, 500)
    claims = br.warranty(fit, 2 / 12, sales={"2030-01": 10, "2030-03": 20}, seed=1)
    months = claims.by_month
    assert [str(month) for month in months.index[[0, -1]]] == ["2030-01", "2030-05"]
    assert months["mean"].tolist() == pytest.approx(
        [50, 100, 150, 200, 100], abs=4.5 * 10 * (20 / 2000) ** 0.5
    )
    assert months["mean"].sum() == pytest.approx(float(claims.cost.mean()))
    assert claims.table.loc["cost in all", "mean"] == pytest.approx(600)
    with pytest.raises(br.DataError, match="whole numbers"):
        br.warranty(fit, 1, sales=[1.5])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lanl_23", "llm_incidents", "pv_other_tickets"])
def test_the_answers_agree_on_real_records(name):
    if not (folder := os.environ.get("BAYESREPAIR_FLEET_DATA")):
        pytest.skip("BAYESREPAIR_FLEET_DATA is not set")
    fleet = br.read(Path(folder) / f"{name}.csv", unit="days")
    found = br.analyse(fleet, horizon=90, engine="exact", seed=1)
    view = br.outlook(fleet, seed=1)
    future = br.forecast(view, 90, seed=1)
    np.testing.assert_array_equal(found.forecast.total, future.total)
    assert near(future.total <= (stock := br.spares(view, 90, seed=1)).stock, stock.achieved)
    table = br.rank_modes(future).table
    pd.testing.assert_frame_equal(table, found.modes.table)
    assert table["failures"].sum() == pytest.approx(future.system_table()["mean"].sum())
    assert br.spares(view, 90, mode=table.index[0], seed=1).stock == table["stock"].iloc[0]
    if found.availability:
        assert table["downtime"].sum() == pytest.approx(float(future.downtime.mean()))
        np.testing.assert_allclose(
            found.availability.draws, 1 - future.downtime / 90 / len(future.system_table())
        )


@pytest.mark.parametrize("spread", [0, 1], ids=["alike", "systems differ"])
def test_a_repair_can_cost_more_than_any_so_far(spread):
    fleet = br.simulate(br.ConstantRate(), {"m_ref": 5}, [1000] * 5, seed=1)
    fit, rng = br.fit(fleet, engine="exact", draws=50, seed=1), np.random.default_rng(1)
    system = fleet._records.failure_system
    for _ in range(30):
        cost = rng.lognormal(spread * system, 1)
        (law,) = RepairModel.learn(fit, cost, Modes.of(fit), 10, rng).laws
        assert (law.values[:, -1] > law.values[:, -2]).all()  # the value not yet seen, and the greatest seen
