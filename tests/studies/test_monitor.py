"""The monitor names what was planted, and little else. benchmarks/monitor.py measures its error rates."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesrepair as br
from bayesrepair.studies.monitor.latest import count_tail
from bayesrepair.studies.monitor.rises import cusum, log_ratios

from monitored import START, extra, fleet_of, orders

STEADY = orders(1, rate=8)
BAD_SEAL = extra(2, 1050, 1080, systems=1, rate=150).assign(system=7, mode="seal")


@cache
def bad_seal():
    return br.monitor(fleet_of(STEADY, BAD_SEAL), last=30, seed=1)


def named(result, kind):
    rows = result.alerts[result.alerts["kind"] == kind]
    return {tuple(row) for row in rows[["system", "mode"]].fillna("").to_numpy()}


def test_the_tail_is_the_negative_binomial_s():
    count = np.arange(30)
    np.testing.assert_allclose(count_tail(count, 2.0, 0.25), stats.nbinom.sf(count - 1, 4, 4 / 6))
    np.testing.assert_allclose(count_tail(count, 2.0, 0.0), stats.poisson.sf(count - 1, 2), rtol=1e-4)


def test_after_a_long_past_the_cusum_is_page_s():
    """Lucas (1985): at a mean of 0.25, k = 0.25 and h = 10 give a mean run of 438.125 periods."""
    count = np.random.default_rng(1).poisson(0.25, (300, 5000))
    walk = np.cumsum(count - 0.25, axis=1)
    page = walk - np.minimum.accumulate(walk.clip(max=0), axis=1)
    runs = (page >= 10).argmax(axis=1) + 1
    assert abs(runs.mean() - 438.125) < 4 * runs.std() / np.sqrt(len(runs))
    usual = 0.25 * np.log(2)  # from which a doubling has k = 0.25
    counts = np.column_stack([np.full(300, usual * 1e9), count[:, :400]])
    ours = log_ratios(counts, np.r_[1e9, np.ones(400)][None], 2)[:, 1:].max(axis=1).clip(0)
    np.testing.assert_allclose(ours / np.log(2), page[:, 399], atol=1e-3)


@pytest.mark.parametrize("mean", [0.1, 3, 300])
@pytest.mark.parametrize("steps", [6, 60])
def test_the_cusum_keeps_its_false_alarms(mean, steps):
    base = np.tile(np.linspace(0.5, 1.5, steps), (4000, 1))
    evidence = cusum(np.random.default_rng(1).poisson(mean * base), base).max(axis=1)
    assert (evidence > -np.log(0.02)).mean() < 0.02


@pytest.mark.slow
def test_steady_fleets_seldom_have_an_alert():
    fleets = (fleet_of(orders(seed, spread=0.7, skew=1.5, beta=1 + seed % 2 / 2)) for seed in range(30))
    alarms = sum(not br.monitor(fleet, last=30, seed=1).alerts.empty for fleet in fleets)
    assert alarms <= stats.binom.ppf(0.95, 30, 0.1)


def test_steady_records_that_stop_at_a_failure_raise_no_alert():
    fleet = br.simulate(br.PowerLaw(), {"beta": 1, "eta": 100}, end=[6000] * 2000, stop_after=6, seed=1)
    result = br.monitor(fleet, last=100, seed=1)
    assert result.alerts.empty and "2,000 in all" in repr(result)
    assert result.table["expected"][0] == pytest.approx(2000, rel=0.1)


def test_a_bad_system_is_named_with_its_mode():
    result, count = bad_seal(), len(BAD_SEAL) + len(STEADY.query("system == 7 and time > 1050"))
    assert {system for system, _ in named(result, "failures")} <= {"7", ""}
    assert {("7", ""), ("7", "seal")} <= named(result, "failures")
    assert f"System 7 had {count} failures, against 0." in repr(result)
    assert "for the 30 days to 2022-12-16" in repr(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["alerts"][0]["system"] == "7"


def test_what_is_expected_is_the_forecast_from_the_record_before():
    result = bad_seal()
    future = br.forecast(br.outlook(result.fleet.truncate(1050), seed=1), 30, seed=1)
    table = result.table.fillna({"system": "", "mode": ""}).set_index(["system", "mode"])
    systems = future.system_table()["mean"]
    np.testing.assert_allclose(table.xs("", level="mode")["expected"][systems.index], systems, rtol=1e-6)
    assert table.loc[("", ""), "expected_cost"] == pytest.approx(br.budget(future).expected, rel=0.03)
    cost = pd.concat([STEADY.query("time > 1050"), BAD_SEAL])["cost"].sum()
    assert table.loc[("", ""), "cost"] == pytest.approx(cost)
    for part in table.xs("", level="system"), table.xs("", level="mode"):
        np.testing.assert_allclose(part.drop("").sum(), part.loc[""])


def test_the_cost_is_the_history_s_and_blanks_and_overlaps_are_noted():
    log = STEADY.copy()
    latest = log.index[log["time"] > 1050]
    log.loc[latest[:3], "cost"] = np.nan
    twice = log.loc[latest[-1:]].assign(downtime=0.5)
    fleet = fleet_of(log.drop(latest[-1]), twice, twice)
    result, history = br.monitor(fleet, last=30, seed=1), fleet.by_period(30).iloc[-1]
    total, systems = result.table.iloc[0], result.table.dropna(subset="system").query("mode.isna()")
    assert [total["cost"], systems["cost"].sum()] == pytest.approx([history["cost"]] * 2)
    assert f"No cost is recorded for 3 of the period's {history['failures']:.0f} failures" in repr(result)
    assert history["downtime"] - total["downtime"] == pytest.approx(0.5)
    assert "takes 0.5 days off" in repr(result)


def test_a_bad_month_for_all_names_the_fleet_alone():
    result = br.monitor(fleet_of(STEADY, extra(3, 1050, 1080, rate=24)), last=30, seed=1)
    assert named(result, "failures") == {("", "")}
    assert result.history["observed"].iloc[-1] > result.history["limit"].iloc[-1]


def test_a_new_mode_is_named():
    result = br.monitor(fleet_of(STEADY, extra(4, 1050, 1080, rate=5).assign(mode="fire")), last=30, seed=1)
    assert ("", "fire") in named(result, "failures")


@pytest.mark.parametrize("measure", ["cost", "downtime"])
def test_dear_repairs_are_named_though_failures_are_as_usual(measure):
    log = STEADY.copy()
    log.loc[(log["time"] > 900) & (log["system"] == 3), measure] *= 30
    result = br.monitor(fleet_of(log), last=180, seed=1)
    assert ("3", "") in named(result, measure) and set(result.alerts["kind"]) == {measure}


def test_one_dear_repair_is_not_the_fleet_s_alert_as_well():
    log = STEADY.query("time < 1050").drop(columns="mode")
    result = br.monitor(fleet_of(log, log.head(1).assign(time=1060.0, cost=1e7)), last=30, seed=1)
    assert result.alerts[["kind", "system"]].to_numpy().tolist() == [["cost", "0"]]


@pytest.mark.parametrize("dated", [True, False])
def test_a_slow_rise_is_found_and_dated(dated):
    log = orders(5, rate=15, days=1800), extra(6, 1440, 1800, rate=7.5)
    result = br.monitor(fleet_of(*log, days=1800, dated=dated), last=30, seed=1)
    rise = result.alerts.query("kind == 'rise' and system.isna() and mode.isna()").iloc[0]
    assert abs((rise["since"] - START).days - 1440 if dated else rise["since"] + 360) <= 90
    assert not named(result, "failures") and result.history["cusum"].iloc[-1] > 1


def test_a_rise_that_is_over_is_no_alert():
    log = orders(5, rate=15, days=1800), extra(6, 1260, 1440, rate=30)
    assert not named(br.monitor(fleet_of(*log, days=1800), last=30, seed=1), "rise")


def test_repeats_are_listed():
    again = STEADY.sample(frac=0.5, random_state=1).eval("time = time + 0.5")
    result = br.monitor(fleet_of(STEADY, again), last=30, seed=1)
    assert ("", "") in named(result, "repeats") and bad_seal().repeats["system"].isin(["7"]).all()
    assert np.isclose(result.repeats["gap"], 0.5).mean() > 0.7 and (result.repeats["gap"] <= 3).all()


@pytest.mark.parametrize("last", ["30 days", pd.Timedelta(days=30), "2022-11-16"])
def test_the_period_has_several_spellings(last):
    pd.testing.assert_frame_equal(br.monitor(bad_seal().fleet, last=last, seed=1).alerts, bad_seal().alerts)


def test_a_log_that_is_dated_by_the_month_has_its_last_month_judged():
    log = pd.concat([orders(2, rate=30, days=1096), extra(3, 1066, 1096, rate=60)])
    month = (START + pd.to_timedelta(log["time"], "D")).dt.to_period("M").dt.start_time
    log = pd.DataFrame({"system": log["system"].to_numpy(), "date": month.to_numpy()})
    fleet = br.read(log, log_start="2019-12-31", export_date="2022-12-31")
    alerts = br.monitor(fleet, seed=1).alerts
    assert alerts["kind"].tolist() == ["failures"]
    assert alerts["observed"][0] == pytest.approx((log["date"] == "2022-12-01").sum(), rel=0.03)
    with pytest.raises(br.DataError, match="recorded to the nearest 30"):
        br.monitor(fleet, last=7)


def test_a_log_with_no_end_date_counts_the_failures_of_its_last_day():
    log = pd.concat([STEADY, BAD_SEAL])
    log = pd.DataFrame(
        {
            "system": log["system"].to_numpy(),
            "date": START + pd.to_timedelta(log["time"].to_numpy() // 1, "D"),
        }
    )
    result = br.monitor(br.read(log, log_start="2019-12-31"), last=30, seed=1)
    wanted = (log["date"] > log["date"].max() - pd.Timedelta(days=30)).sum()
    assert result.table["observed"][0] == result.history["observed"].iloc[-1] == wanted and not result.notes


def test_the_first_failures_of_a_record_can_be_an_alert():
    assert br.monitor(br.Fleet.from_times({"A": []}, end=100), last=10, seed=1).alerts.empty
    assert br.monitor(br.Fleet.from_times([73], end=100), last=10, seed=1).alerts.empty
    burst = br.monitor(br.Fleet.from_times(np.linspace(91, 99, 12), end=100), last=10, seed=1)
    assert burst.alerts.query("kind == 'failures'")["observed"].tolist() == [12]


def test_a_retired_system_is_not_judged_and_a_new_one_is_noted():
    times = {name: np.arange(5.0, 400, 20) + i for i, name in enumerate("ABC")}
    frame = br.Fleet.from_times(
        times | {"new": [3, 9]}, end=dict.fromkeys(times, 400) | {"new": 20}
    ).to_frame()
    frame.loc[(frame["system"] == "C") & (frame["event"] == "end"), "event"] = "retired"
    result = br.monitor(br.read(frame), last=40, seed=1)
    assert result.table["system"].dropna().tolist() == ["A", "B"]
    assert "Only the CUSUM counts 2 failures" in result.notes[0]


def test_groups_share_one_period_on_any_executor(tmp_path):
    frame = bad_seal().fleet.to_frame()
    closed = frame[frame["system"] == "0"].head(3)  # its record stops years before the period
    frame = pd.concat([closed, frame[frame["system"] != "0"]])
    fleet = br.read(frame.assign(site=frame["site"].where(frame["system"] != "0", "idle")), unit="days")
    result = br.monitor(fleet, last=30, by="site", seed=1)
    with ThreadPoolExecutor(2) as pool:
        assert br.monitor(fleet, last=30, by="site", seed=1, executor=pool).to_dict() == result.to_dict()
    assert set(result.alerts["group"]) == {"odd"} and "site idle: It was not monitored" in result.notes[0]
    ax = br.plots.monitor(result, ax=Figure().subplots())
    assert ax.get_title("right") == "site odd" and ax.get_xlabel() == "Date"
    with pytest.raises(br.DataError, match="Unknown group"):
        br.plots.cusum(result, group="idle")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"last": 0}, "greater than 0"),
        ({"last": 5000}, "watched both before that period and in it"),
        ({"last": "2030-01-01"}, "before the end of the record, 2022-12-16"),
        ({"last": [1, 2]}, "single number"),
        ({"false_alarms": 2}, "between 0 and 1"),
        ({"by": "sight"}, "Unknown column"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(br.DataError, match=message):
        br.monitor(bad_seal().fleet, **options)


def test_the_subway_s_bad_car_and_its_rise_are_found():
    if not (folder := os.environ.get("BAYESREPAIR_FLEET_DATA")):
        pytest.skip("BAYESREPAIR_FLEET_DATA is not set")
    result = br.monitor(br.read(Path(folder) / "ttc_t1_cars.csv"), last=365, seed=1)
    top = result.alerts[["system", "observed"]].head(2).to_numpy().tolist()
    assert top == [["161", 28], ["161", 29]] and ("", "") in named(result, "rise")
