"""Dated changes, the season, and forecasts by the calendar."""

import json
import warnings

import by_day
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.processes.priors import Gamma, HalfNormal, LogNormal, Normal

from sbc import Case, calibrate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SEALS = {"seals": "2021-06-01"}


def blank(systems=12, stagger=150, end="2023-01-01"):
    starts = np.datetime64("2016-01-01") + stagger * np.arange(systems)
    return br.Fleet.from_times([[]] * systems, end=end, start=starts)


def simulated(process, fleet=None, seed=1, **truth):
    return br.simulate(process, {"beta": 1.5, "m_ref": 40} | truth, fleet or blank(), seed=seed)


def dates_of_failures(fleet):
    return fleet.to_frame().query("event == 'failure'")["date"]


def test_at_a_constant_rate_the_ratio_is_that_of_the_two_crude_rates():
    fleet = simulated(br.WithCalendar(changes=SEALS), beta=1, rate_ratio=0.5)
    before = fleet.truncate(SEALS["seals"])
    after = (fleet.n_failures - before.n_failures) / (fleet.exposure - before.exposure)
    fit = br.mle.fit(fleet, br.WithCalendar(br.ConstantRate(), changes=SEALS))
    row = br.rate_ratios(fit).table.loc["seals"]
    assert row["estimate"] == pytest.approx(after / (before.n_failures / before.exposure), rel=1e-5)
    assert row["p_value"] == pytest.approx(
        stats.chi2(1).sf(2 * (fit.loglik - br.mle.fit(fleet, br.ConstantRate()).loglik)), rel=1e-3
    )


def test_among_systems_of_one_age_a_change_is_a_jump_at_that_age():
    fleet = simulated(br.PowerLaw(), blank(4, stagger=0))
    dated = br.mle.fit(fleet, br.WithCalendar(changes=SEALS), fixed={"beta": 1.5})
    jump = br.mle.fit(fleet, br.Piecewise([SEALS["seals"]], join="jump"), fixed={"beta": 1.5})
    assert dated["rate_ratio"] == pytest.approx(jump["step"], rel=1e-4)
    assert dated.loglik == pytest.approx(jump.loglik)
    with pytest.warns(br.AnalysisWarning, match="cannot separate the change 'seals' from ageing"):
        assert "cannot separate" in repr(br.rate_ratios(dated)) and "cannot separate" in repr(dated)


def test_a_fix_is_told_from_wear_out_where_ages_differ():
    process = br.WithCalendar(changes=SEALS)
    fleet = simulated(process, beta=2, m_ref=300, rate_ratio=0.6)
    before = fleet.truncate(SEALS["seals"])
    assert fleet.n_failures / fleet.exposure > before.n_failures / before.exposure  # it looks worse since
    fit = br.mle.fit(fleet, process)
    found = br.rate_ratios(fit, level=0.999)
    assert found.table.loc["seals", "lower"] < 0.6 < found.table.loc["seals", "upper"] < 1
    assert not found.notes


def test_retrofit_dates_come_from_a_mapping_or_a_column():
    own = {"1": "2019-03-25", "4": pd.Timestamp("2020-07-01"), "5": None}
    fleet = simulated(br.WithCalendar(changes={"seals": own}), rate_ratio=0.5)
    written = fleet.to_frame().assign(refit=lambda x: x["system"].map({"1": "25/03/2019", "4": "01/07/2020"}))
    fits = [
        br.mle.fit(br.read(written, unit="days"), br.WithCalendar(changes={"seals": when}))
        for when in (own, pd.Series(own), "refit")
    ]
    assert [fit.loglik for fit in fits] == pytest.approx([fits[0].loglik] * 3)
    assert "after a bad spell, they would have seemed to improve anyway" in repr(br.rate_ratios(fits[0]))
    assert br.mle.fit(fleet.select(["1", "2"]), fits[0].process).fleet.n_systems == 2
    with pytest.raises(br.DataError, match="day or the month first"):
        br.mle.fit(br.read(written.replace("25/03/2019", "02/03/2019")), fits[2].process)


def test_a_useless_fix_after_a_bad_spell_is_flagged():
    plain, rng = simulated(br.PowerLaw(), blank(stagger=0), beta=1, m_ref=20), np.random.default_rng(2)
    times = dict(list(plain.to_frame().query("event == 'failure'").groupby("system")["time"]))
    refits = {name: 900 + 200 * i for i, name in enumerate("123456")}
    times |= {name: np.r_[times[name], age - 150 * rng.random(6)] for name, age in refits.items()}
    fleet = br.Fleet.from_times(times, end="2023-01-01", start="2016-01-01", unit="days")
    dates = {name: np.datetime64("2016-01-01") + np.timedelta64(age, "D") for name, age in refits.items()}
    other = {"oil": dict.fromkeys("1789", "2022-03-01")}
    with pytest.warns(br.AnalysisWarning, match="'seals' followed a bad spell") as caught:
        br.rate_ratios(br.mle.fit(fleet, br.WithCalendar(changes=other | {"seals": dates})))
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        br.rate_ratios(br.mle.fit(plain, br.WithCalendar(changes={"seals": dates})))


def test_the_season_is_recovered_and_averages_one():
    weights, process = [0.6, 0.2, 0.15, 0], br.WithCalendar(season=True)
    fleet = simulated(process, m_ref=400, season=weights)
    found = br.seasonality(br.mle.fit(fleet, process), level=0.9995)
    days = pd.date_range("2000-01-01", "2003-12-31")
    truth = pd.Series(by_day.season_on(days, weights)).groupby(days.month).mean().to_numpy()
    assert ((found.table["lower"] < truth) & (truth < found.table["upper"])).all()
    assert np.average(
        found.table["estimate"], weights=days.month.value_counts().sort_index()
    ) == pytest.approx(1)
    assert (
        found.table["failures"].tolist()
        == dates_of_failures(fleet).dt.month.value_counts().sort_index().tolist()
    )
    assert (abs(found.table["observed"] / truth - 1) < 4.5 / np.sqrt(found.table["failures"])).all()
    assert found.highest == "January" and found.p_value < 1e-10


def test_no_season_and_a_short_record_are_said():
    process = br.WithCalendar(season=1)
    assert "No season is established" in repr(br.seasonality(br.mle.fit(simulated(br.PowerLaw()), process)))
    short = simulated(br.PowerLaw(), blank(3, 30, "2017-04-01"))
    with pytest.warns(br.AnalysisWarning, match="covers 15 months"):
        br.seasonality(br.mle.fit(short, process))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs changes"),
        ({"season": 9}, "harmonics from 1 to 6"),
        ({"changes": ["2021-06-01"]}, "must map names to dates"),
        ({"changes": {"seals": "01/06/2021"}}, "must be a date"),
        ({"changes": {"seals": 500}}, "must be a date"),
        ({"changes": {"seals": "June"}}, "Unknown column of dates"),
        ({"changes": {"seals": "2030-01-01"}}, "No system was watched after.*2016-01-01 to 2023-01-01"),
        ({"changes": {"seals": "2010-01-01"}}, "No system was watched before"),
        ({"changes": {"seals": {"99": "2020-01-01"}}}, "Unknown system"),
        ({"changes": {"a": "2020-01-01", "b": "2020-01-01"}}, "collinear"),
        ({"process": br.Kijima(), "season": True}, "needs a Poisson process"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(br.DataError, match=message):
        br.mle.fit(simulated(br.PowerLaw()), br.WithCalendar(**options))


def test_a_calendar_needs_dates():
    undated = br.datasets.load("valve_seats")
    with pytest.raises(br.DataError, match="has no dates"):
        br.mle.fit(undated, br.WithCalendar(season=True))
    with pytest.raises(br.DataError, match="has no dates"):
        br.forecast(br.mle.fit(undated), 100, periods="month")
    with pytest.raises(br.DataError, match="in_service"):
        br.small_fleet_study(
            br.WithCalendar(season=1), {"beta": 1, "m_ref": 5, "season": 0}, systems=3, end=900
        )


@pytest.fixture(scope="module")
def steady():
    """One failure a day for each of three systems, whose record ends on 15 November 2023."""
    fleet = simulated(br.PowerLaw(), blank(3, end="2023-11-15"))
    return br.mle.fit(fleet, br.ConstantRate(), fixed={"lam": 1})


@pytest.mark.parametrize(
    ("horizon", "periods", "days"),
    [
        ("2024-03-10", "month", {"2023-11": 16, "2023-12": 31, "2024-01": 31, "2024-02": 29, "2024-03": 9}),
        ("2024-07-02", "quarters", {"2023-Q4": 47, "2024-Q1": 91, "2024-Q2": 92}),
        (500, "yearly", {"2023": 47, "2024": 366, "2025": 87}),
        ("2023-12-15", 2, {1: 15, 2: 15}),
    ],
)
def test_periods_follow_the_calendar(steady, horizon, periods, days):
    future = br.forecast(steady, horizon, periods=periods, seed=1)
    table, wanted = future.period_table(), pd.Series(days)
    assert list(table.index) == list(future.by_period["period"].values) == list(days)
    assert (table["end"] - table["start"]).dt.days.tolist() == wanted.tolist()
    assert (abs(table["mean"] - 3 * wanted) < 4.5 * np.sqrt(3 * wanted / 4000)).all()
    assert "from 2023-11-15 to" in repr(future) and json.dumps(future.to_dict())
    assert br.plots.forecast(future).get_xlabel() == "Date"


def test_systems_join_on_a_date_and_stale_records_are_flagged(steady):
    future = br.forecast(
        steady, "2024-02-01", systems=[], new_systems=1, joining="2023-12-22", periods="month"
    )
    assert future.system_table()["horizon"].item() == pytest.approx(41)
    assert future.by_period.sel(period="2023-11").max() == 0
    retired = br.mle.fit(steady.fleet.truncate({"1": "2023-08-15"}), br.ConstantRate(), fixed={"lam": 1})
    with pytest.warns(br.AnalysisWarning, match=r"1 system \(1\) stops well before 2023-11-15"):
        means = br.forecast(retired, "2024-01-01", periods="month", seed=1).period_table()["mean"]
    assert means[["2023-09", "2023-12"]].tolist() == pytest.approx([30, 93], rel=0.02)
    with pytest.raises(br.DataError, match="before the end of the record, 2023-11-15"):
        br.forecast(steady, "2023-01-01")
    with pytest.raises(br.DataError, match="month, quarter, year"):
        br.forecast(steady, 100, periods="fortnight")


def test_meters_that_run_at_their_own_pace_share_the_calendar():
    rows = [("A", 100, "failure", "2020-01-11"), ("A", 3660, "end", "2021-01-01")]
    rows += [("B", 20, "failure", "2020-01-11"), ("B", 732, "end", "2021-01-01")]
    fleet = br.read(pd.DataFrame(rows, columns=["system", "time", "event", "date"]), unit="hours")
    fit = br.mle.fit(fleet, br.ConstantRate(), fixed={"lam": 1})
    future = br.forecast(fit, "2021-03-01", periods="month", new_systems=1, seed=1)
    assert future.system_table()["horizon"].tolist() == pytest.approx([590, 118, 354])
    assert future.period_table()["mean"].tolist() == pytest.approx([31 * 18, 28 * 18], rel=0.005)


def run(*words):
    result = CliRunner().invoke(make_app(), list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.slow
def test_the_commands_and_the_report(tmp_path):
    process = br.WithCalendar(changes={"<b>$seals$": "2021-06-01"}, season=True)
    fleet = simulated(process, blank(4, 400), rate_ratio=0.5, season=[0.5, 0, 0, 0])
    log, page = tmp_path / "log.csv", tmp_path / "out.html"
    fleet.to_frame().to_csv(log, index=False)
    options = ["--change", "<b>$seals$=2021-06-01", "--season", "--engine", "mle", "--report", page]
    found = run("calendar", log, *options, "--json")
    fit = br.mle.fit(fleet, process)
    assert found["changes"]["ratios"]["<b>$seals$"]["estimate"] == pytest.approx(
        fit["rate_ratio"][0], rel=1e-4
    )
    assert found["season"]["highest"] == br.seasonality(fit).highest
    html = page.read_text(encoding="utf-8")
    assert (
        all(title in html for title in ("Dated changes", "Month by month", "The season"))
        and "<b>$" not in html
    )
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "a.toml").write_text(
        '[data]\nsource = "fit.nc"\n[calendar]\n[forecast]\nhorizon = 2024-01-01\nperiods = "quarter"\n'
    )
    assert [row["period"] for row in run("run", tmp_path / "a.toml", "--json")["forecast"]["periods"]] == [
        f"2023-Q{i}" for i in "1234"
    ]


def test_the_forecast_command_takes_future_values(tmp_path):
    fit = br.mle.fit(
        by_day.fleet(), br.WithCalendar(br.WithCovariates(br.PowerLaw(), ["load"]), changes=SEALS)
    )
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "plan.csv").write_text("System,after,load\n,0,3\nnew,0,6\nA,50,7\n")
    table = pd.DataFrame({"system": [None, "new", "A"], "after": [0, 0, 50], "load": [3, 6, 7]})
    words = ["--covariate", "load=3", "--covariate", "seals=false", "--new-covariate", "load=6"]
    mapping = {"load": {None: 3, "new": 6}, "seals": False}
    for options, values in ((["--plan", tmp_path / "plan.csv"], table), (words, mapping)):
        found = run(
            "forecast",
            tmp_path / "fit.nc",
            "--horizon",
            200,
            "--new-systems",
            1,
            *options,
            "--seed",
            1,
            "--json",
        )
        assert (
            found["total"]["mean"]
            == br.forecast(fit, 200, new_systems=1, covariates=values, seed=1).total.mean()
        )
    assert list(run("ratios", tmp_path / "fit.nc", "--json")["ratios"]) == ["load", "seals"]


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [False, True])
def test_the_posterior_is_calibrated(pooled):
    priors = {
        "beta": LogNormal(0, 0.4),
        "m_ref": Gamma(6, 1),
        "effect": Normal(0, 0.5),
        "season": Normal(0, 0.4),
    }
    priors |= {"level_cv": HalfNormal(0.5)} if pooled else {}
    process = br.Hierarchical(by_day.process()) if pooled else by_day.process()
    result = calibrate(Case(process, priors, by_day.fleet()), 60, engine="nuts", draws=200, seed=1)
    assert result.ok, result
