"""The outlook follows a yearly season where there is one, and only there."""

import by_day
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrepair as br
from bayesrepair.data.fleet import with_records

WEIGHTS = [0.7, 0.2, 0.15, 0]
STARTS = np.datetime64("2014-01-01") + 45 * np.arange(20)


def simulated(weights, end="2022-10-01", seed=1, start=STARTS):
    blank = br.Fleet.from_times([[]] * 20, end=end, start=start)
    truth = {"lam": 0.1, "season": weights}
    return br.simulate(br.WithCalendar(br.ConstantRate(), season=True), truth, blank, seed=seed)


def truth_by_month(days):
    return pd.Series(by_day.season_on(days, WEIGHTS)).groupby(days.strftime("%Y-%m")).sum().to_numpy()


@pytest.fixture(scope="module")
def view():
    return br.outlook(simulated(WEIGHTS), seed=1)


def test_monthly_forecasts_follow_the_season(view):
    table = br.forecast(view, "2023-10-01", periods="month", seed=1).period_table()
    wanted = 20 * 0.1 * truth_by_month(pd.date_range("2022-10-01", "2023-09-30"))
    # 5,500 failures fix each month's factor to about 4%.
    np.testing.assert_allclose(table["mean"], wanted, rtol=0.15)
    assert "yearly season" in repr(view) and view.season_table()["median"].idxmax() == "January"
    assert view.to_dict()["season"][0]["month"] == "January"


def test_a_record_that_ends_in_winter_is_not_taken_for_a_rise():
    fleet = simulated(WEIGHTS, end="2017-02-15")
    means = [
        br.forecast(br.outlook(x, seed=1), 365, seed=1).total.median()
        for x in (fleet, with_records(fleet, dates=None))
    ]
    assert abs(means[0] / 730 - 1) < 0.15 < means[1] / 730 - 1


def test_a_new_system_takes_the_season_in_which_it_joins(view):
    def mean(joining, end):
        return br.forecast(view, end, systems=[], new_systems=20, joining=joining, seed=1).total.mean()

    winter, summer = truth_by_month(pd.date_range("2023-01-01", "2023-07-31"))[[0, -1]]
    found = mean("2023-01-01", "2023-02-01") / mean("2023-07-01", "2023-08-01")
    assert found == pytest.approx(winter / summer, rel=0.2)
    with pytest.raises(br.DataError, match="the outlook uses none"):
        br.forecast(view, 30, covariates={"load": 3})


def test_without_a_season_the_dates_change_nothing_for_systems_that_began_together():
    fleet = simulated([0, 0, 0, 0], start=STARTS[0])
    dated, plain = (br.outlook(x, seed=1) for x in (fleet, with_records(fleet, dates=None)))
    totals = (br.forecast(x, 200, seed=1).total.values.ravel() for x in (dated, plain))
    assert stats.ks_2samp(*totals).pvalue > 0.001
    assert (dated.season_table() == 1).all().all() and "season" not in repr(dated)


def test_a_system_that_fell_silent_is_not_taken_for_a_season():
    # Its present level is tiny, so the months in which it ran alone lie far above what that level expects.
    rng = np.random.default_rng(1)
    times = [np.sort(rng.uniform(0, days, days)) for days in (1500, 2900, 2900, 2900)]
    starts = np.array(["2001-07-01"] + 3 * ["2003-06-28"], "datetime64[D]")
    view = br.outlook(br.Fleet.from_times(times, end="2012-07-20", start=starts, unit="days"), seed=1)
    assert (view.season_table() == 1).all().all()


def test_one_storm_is_not_taken_for_a_season():
    rng = np.random.default_rng(1)
    days = np.sort(np.r_[rng.uniform(0, 2900, 500), rng.uniform(1500, 1503, 3000)])
    view = br.outlook(br.Fleet.from_times([days], 2900, np.datetime64("2010-01-01"), unit="days"), seed=1)
    assert (view.season_table() == 1).all().all()


def test_monthly_counts_show_the_season_and_yearly_ones_cannot():
    dates = simulated(WEIGHTS).to_frame().query("event == 'failure'")["date"]
    for step, seasonal in (("MS", True), ("YS", False)):
        edges = pd.date_range("2017-01-01", "2022-01-01", freq=step)
        windows = zip(edges[:-1], edges[1:], np.diff(np.searchsorted(np.sort(dates), edges)), strict=True)
        fleet = br.Fleet.from_times([], edges[-1], edges[0], counts={"all": list(windows)})
        assert (br.outlook(fleet, seed=1).season_table()["median"].max() > 1.5) == seasonal


def test_the_season_is_saved_and_reaches_any_distance(view, tmp_path):
    view.save(tmp_path / "view.nc")
    again = br.load(tmp_path / "view.nc")
    np.testing.assert_array_equal(*(br.forecast(x, 90, seed=1).total for x in (view, again)))
    wait = br.next_failure(view, systems="1").median
    assert wait == pytest.approx(
        np.log(2) / (0.1 * by_day.season_on(pd.to_datetime(["2022-10-05"]), WEIGHTS)), rel=0.2
    )


def test_a_season_is_found_through_meter_readings_and_new_systems_meet_it_by_formula():
    rng, days, tables = np.random.default_rng(1), np.arange(1, 1501), []
    for system in range(10):
        rows = pd.DataFrame({"system": system, "time": rng.uniform(5, 15, len(days)).cumsum()})
        rows["date"] = pd.Timestamp("2018-01-01") + pd.to_timedelta(days, "D")
        rows["event"] = np.where(days < days[-1], "failure", "end")
        fails = rng.random(len(days)) < 0.04 * (1 + 0.8 * np.cos(2 * np.pi * days / 365.25))
        tables.append(rows[fails | (days == days[-1])])
    view = br.outlook(br.read(pd.concat(tables), unit="hours"), seed=1)
    factor = view.season_table()["median"]
    assert factor.iloc[0] > 1.5 and factor.iloc[6] < 0.4  # the truth is 1.77 and 0.23
    future = br.forecast(view, 900, systems=[], new_systems=2, joining=[0, 450], seed=1)
    drawn, mean = future.by_system.values[0], future.system_table()["mean"]
    # The formula is a quadrature, good to about 1%.
    assert (abs(drawn.mean(axis=0) - mean) < 4 * drawn.std(axis=0) / len(drawn) ** 0.5 + 0.01 * mean).all()
