import json
import os
import shlex
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from registers import pipes, with_columns
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.studies.backtest.cuts import Case, case, recent
from bayesrepair.studies.backtest.parts import outcomes, recorded
from bayesrepair.studies.backtest.running import CUTS
from bayesrepair.studies.backtest.scoring import inside, ranking, score

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
FLEET = br.simulate(br.PowerLaw(), {"beta": 1.3, "m_ref": 25}, [1000, 800, 600], start=[0, 200, 0], seed=1)
HALF = [(0.5, 1)]


def events(text):
    rows = [line.split() for line in text.split(";")]
    return br.read(pd.DataFrame(rows, columns=["system", "time", "event"]).astype({"time": float}))


@pytest.fixture(scope="module")
def result():
    return br.backtest(FLEET, seed=1)


def test_the_score_is_the_ranked_probability_score():
    draws = np.random.default_rng(1).poisson(8, 300)
    x = np.log1p(draws)
    assert score(draws, 11) == pytest.approx(
        np.abs(x - np.log(12)).mean() - np.abs(x - x[:, None]).mean() / 2
    )
    assert score(np.full(9, 1099), 999) == pytest.approx(np.log(1.1))


def test_a_row_is_the_forecast_that_a_user_would_have_made(result):
    past, later = (FLEET.truncate({"1": 1000 * s, "2": 200 + 600 * s, "3": 600 * s}) for s in (0.5, 0.75))
    rows = result.forecasts.query("seen == 0.5").droplevel("cut")
    assert set(rows["fitted"]) == {past.n_failures} and set(rows["actual"]) == {
        later.n_failures - past.n_failures
    }
    for name, source in (
        ("outlook", br.outlook(past, seed=1)),
        ("power_law", br.fit(past, engine="exact", seed=1)),
    ):
        assert (
            tuple(rows.loc[name, ["lower", "upper"]])
            == br.forecast(source, [250, 150, 150], seed=1).interval()
        )
    assert result.table["score"].is_monotonic_increasing and set(result.table["cuts"]) == {6}
    assert result.table.loc["outlook", "held"] == result.forecasts["held"].xs("outlook", level=1).mean()
    assert "about 3 separate trials" in repr(result)


def test_nothing_after_a_cut_reaches_its_forecast():
    frame = FLEET.to_frame()
    extra = pd.DataFrame({"system": "1", "time": np.linspace(501, 999, 200), "event": "failure"})
    first, second = (
        br.backtest(fleet, cuts=HALF, seed=1).forecasts
        for fleet in (FLEET, br.read(pd.concat([frame, extra])))
    )
    columns = ["fitted", "median", "lower", "upper"]
    pd.testing.assert_frame_equal(first[columns], second[columns])
    assert (second["actual"] == first["actual"] + 200).all() and not second["held"].any()


def test_a_dated_fleet_is_cut_at_one_date():
    def days(*numbers):
        return pd.Timestamp("2020-01-01") + pd.to_timedelta(numbers, "D")

    times = {"old": days(10, 20, 150, 250), "young": days(190, 210, 390), "late": days(350)}
    start = dict(zip(times, days(0, 180, 300), strict=True))
    fleet = br.Fleet.from_times(times, end=days(400)[0], start=start)
    known = case(fleet, 0.5, 1)
    assert known.past.summary()["age"].to_dict() == {"old": 200, "young": 20}
    assert (known.horizon.tolist(), known.actual.tolist()) == ([200, 200], [1, 2])
    assert "2020-07-19 to 2021-02-04" in repr(br.backtest(fleet, cuts=HALF, seed=1))


def test_a_system_is_followed_to_its_next_overhaul_or_gap():
    fleet = events(
        "A 10 failure; A 30 overhaul; A 40 failure; A 60 failure; A 70 overhaul; A 80 failure; A 100 end;"
        "B 55 failure; B 60 end; B 80 start; B 90 failure; B 100 end;"
        "C 20 failure; C 40 end; C 60 start; C 70 failure; C 100 end;"
        "D 70 failure; D 100 failure"
    )
    known = case(fleet, 0.5, 1)
    assert known.past.summary()["age"].tolist() == [20, 50, 40, 50] and known.past.n_failures == 3
    assert (known.horizon.tolist(), known.actual.tolist()) == ([20, 10, 0, 50], [1, 1, 0, 1])
    notes = " ".join(br.backtest(fleet, cuts=HALF, seed=1).notes)
    assert "ends a record" in notes and "next overhaul" in notes


def test_a_count_is_never_split():
    fleet = br.Fleet.from_times({"A": []}, counts={"A": [(0, 30, 3), (30, 60, 6), (60, 80, 1), (80, 100, 9)]})
    known = case(fleet, 0.5, 0.85)
    assert (known.past.n_failures, known.horizon[0], known.actual[0]) == (9, 20, 1)
    assert recent(known.past) == pytest.approx((4, 20))
    result = br.backtest(fleet, cuts=[(0.5, 0.85), (0.55, 0.8), (0.61, 0.62)], seed=1)
    assert set(result.table["cuts"]) == {1} and "Left out 2 cuts" in result.notes[0]


@pytest.mark.parametrize(("start", "last"), [(0, 26), (0.45, 26), (0, 25)], ids=["up", "late start", "down"])
@pytest.mark.parametrize("unit", [1, 1 / 12])
def test_a_step_of_rounded_ages_is_never_split(start, last, unit):
    ages = np.arange(1, last + 1).repeat(4) * unit
    fleet = br.Fleet.from_times([ages] * 10, end=26 * unit, start=start * unit)
    for span in CUTS:
        known = case(fleet, *span)
        np.testing.assert_allclose(known.actual / known.horizon, 4 / unit)
        assert np.divide(*recent(known.past)) == pytest.approx(4 / unit)
        assert known.past.n_failures == pytest.approx(40 * known.past.max_age / unit)


def test_nothing_after_a_cut_reaches_its_forecast_from_rounded_ages():
    ages = list(np.ceil(np.sort(np.random.default_rng(1).uniform(0, 26, (10, 100)))))
    first, second = (
        br.backtest(br.Fleet.from_times(times, end=26), cuts=[(0.4, 0.6)], seed=1).forecasts
        for times in (ages, [np.sort(np.r_[x, [11] * 30]) for x in ages])
    )
    columns = ["fitted", "median", "lower", "upper"]
    pd.testing.assert_frame_equal(first[columns], second[columns])
    assert (second["actual"] == first["actual"] + 300).all()


def test_a_weekly_log_is_cut_in_one_week_for_all_systems():
    weeks = pd.date_range("2020-01-13", periods=26, freq="7D")
    start = {day: pd.Timestamp(2020, 1, 6 + day) for day in range(7)}
    fleet = br.Fleet.from_times(dict.fromkeys(start, weeks.repeat(4)), end=weeks[-1], start=start)
    for span in CUTS:
        known = case(fleet, *span)
        assert known.past.summary()["failures"].nunique() == 1
        np.testing.assert_allclose(known.actual / known.horizon, 4 / 7)


@pytest.mark.parametrize("first", ["2020-01-31", "2020-02-01", "2020-02-15"])
def test_a_log_that_is_dated_by_the_month_is_cut_at_whole_months(first):
    months = pd.date_range(first, periods=26, freq="ME" if first.endswith("31") else pd.DateOffset(months=1))
    start = months[0] - pd.Timedelta(days=31)
    fleet = br.Fleet.from_times([months.repeat(4)] * 10, end=months[-1], start=start)
    for span in CUTS:
        known = case(fleet, *span)
        # Any run of months is within three days of so many mean ones.
        np.testing.assert_allclose(known.actual / 4 * 365.25 / 12, known.horizon, atol=3)
        assert np.divide(*recent(known.past)) == pytest.approx(4 * 12 / 365.25)


def test_it_takes_any_processes_and_says_which_could_not_answer():
    processes = [br.mle.fit, br.ConstantRate(), br.ConstantRate(), br.Piecewise([600]), br.Piecewise([5000])]
    result = br.backtest(FLEET, processes=processes, cuts=2, seed=1)
    assert result.table["cuts"].to_dict() == dict.fromkeys(
        ["outlook", "recent_rate", "fit", "constant_rate", "constant_rate_2"], 2
    ) | {"piecewise": 1, "piecewise_2": 0}
    assert "piecewise is not comparable, as it gave no forecast at cut 1: The break" in repr(result)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("kind", ["threads", pytest.param("processes", marks=pytest.mark.slow)])
def test_an_executor_gives_the_same_result(result, kind, capsys):
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, get_context("spawn")) as pool:
        again = br.backtest(FLEET, seed=1, executor=pool, progress=True)
    assert again.to_dict() == result.to_dict() and "Forecasts: 24 of 24" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cuts": 0}, "cuts must be a whole number"),
        ({"cuts": [(0.8, 0.5)]}, "pairs of rising shares"),
        ({"cuts": [0.5, 0.8]}, "pairs of rising shares"),
        ({"cuts": [(50, 80)]}, "pairs of rising shares"),
        ({"processes": [br.PowerLaw]}, "got PowerLaw"),
        ({"processes": {"outlook": br.PowerLaw()}}, "another name"),
        ({"processes": [repr]}, "must return a fit"),
        ({"engine": "quick"}, "Unknown engine"),
        ({"fleet": br.Fleet.from_times([1, 9], end=10)}, "too short"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(br.DataError, match=message):
        br.backtest(**{"fleet": FLEET} | arguments)


def test_the_pictures_show_the_tables():
    result = br.backtest(FLEET, processes={"$x$": br.PowerLaw()}, cuts=2, seed=1)
    ax = br.plots.backtest(result)
    assert [text.get_text() for text in ax.get_legend().texts] == [
        "outlook",
        r"\$x\$",
        "recent_rate",
        "Happened",
    ]
    drawn = [segment[:, 1].tolist() for segment in ax.collections[0].get_segments()]
    assert drawn == result.forecasts.xs("outlook", level=1)[["lower", "upper"]].to_numpy().tolist()
    observed = br.plots.outlook(br.outlook(FLEET, seed=1)).lines[-1].get_ydata()
    assert np.nanmean(observed) == pytest.approx(FLEET.n_failures / FLEET.exposure)
    plt.close("all")


def run(line):
    return CliRunner().invoke(make_app(), shlex.split(line), catch_exceptions=False)


@pytest.mark.slow
def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fleet = br.datasets.load("crow_three")
    data = json.loads(run("backtest crow_three --cut 0.5:1 --seed 1 --json --csv rows.csv").stdout)
    assert data["table"] == br.backtest(fleet, cuts=HALF, seed=1).to_dict()["table"]
    assert len(pd.read_csv("rows.csv")) == 4
    assert "It leans most" in run("fit crow_three --process outlook --seed 1 --save view.nc").stdout
    expected = br.forecast(br.outlook(fleet, seed=1), 500, seed=1).interval()
    for source in ("crow_three --process outlook", "view.nc"):
        total = json.loads(run(f"forecast {source} --horizon 500 --seed 1 --json").stdout)["total"]
        assert (total["lower"], total["upper"]) == expected
    for line, message in {
        "overhaul view.nc --repair-cost 1 --overhaul-cost 4": "--process power_law",
        "spares crow_three --process outlook --engine exact --lead-time 9": "Leave out engine",
        "fit crow_three --process 'hierarchical(outlook)'": "no part of another process",
        "backtest crow_three --cut half": "such as 0.5:0.75",
    }.items():
        refused = run(line)
        assert refused.exit_code == 2 and message in refused.output


@pytest.mark.slow
def test_on_real_fleets_the_outlook_holds_and_beats_the_power_law():
    if not (folder := os.environ.get("BAYESREPAIR_FLEET_DATA")):
        pytest.skip("BAYESREPAIR_FLEET_DATA is not set")
    catalog = pd.read_csv(Path(folder) / "catalog.csv").query("n_systems < 100").drop_duplicates("source")
    tables = []
    for name in catalog["name"]:
        rows = pd.read_csv(Path(folder) / f"{name}.csv", usecols=["system", "time", "event"])
        tables.append(br.backtest(br.read(rows), processes=[br.PowerLaw()], cuts=3, seed=1).table)
    mean = pd.concat(tables).groupby("method").mean()
    assert mean.loc["outlook", "held"] > 0.8 and mean["score"].idxmin() == "outlook"


def test_caught_is_the_share_of_failures_on_the_worst_twentieth():
    known = Case(FLEET, np.ones(4), np.array([6, 2, 1, 1]), size=np.array([2.0, 6, 46, 46]))
    found = ranking(known, np.array([20.0, 30, 25, 25]))
    # The first system and half of the second make up 5% of the size.
    assert found["caught"] == pytest.approx(0.7) and found["ratio"] == pytest.approx(0.7 / 0.347)
    assert ranking(known, known.size) == pytest.approx({"gain": 0, "caught": 0.05, "ratio": 1})


def test_attributes_are_tested_against_the_plain_outlook():
    fleet = pipes(300)[0]
    fleet = with_columns(fleet, {"breaks": fleet.summary()["failures"].to_numpy()})
    result = br.backtest(fleet, processes=[], cuts=HALF, covariates="all", size="length", seed=1)
    gain = result.table["gain"]
    assert gain["outlook"] > gain["plain_outlook"] + 0.1 and gain["recent_rate"] == pytest.approx(0)
    assert "'breaks' seems to have been filled in after" in repr(result)


def test_parts_are_scored_against_what_followed_the_cut():
    fleet = br.datasets.load("pump_orders")
    known = case(fleet, 0.5, 1)
    rows = fleet.to_frame().query("event == 'failure'")
    rows = rows[rows["time"] > rows["system"].map(known.past.summary()["age"])]
    happened = outcomes(known, recorded(fleet, "all"))
    assert happened["cost"].actual[0] == pytest.approx(rows["cost"].fillna(rows["cost"].mean()).sum())
    modes = happened["modes"].actual
    assert len(modes) > 1 and modes.tolist() == [(rows["mode"] == mode).sum() for mode in modes.index]
    result = br.backtest(fleet, processes=[], cuts=HALF, parts="all", seed=1)
    assert set(result.parts.index.unique("part")) == {"systems", "modes", "cost", "downtime"}
    assert result.parts["score"].between(0, 1).all() and len(result.to_dict()["parts"]) == 4
    for parts, message in ((["cost"], "has no cost"), ("mode", "Did you mean 'modes'")):
        with pytest.raises(br.DataError, match=message):
            br.backtest(FLEET, parts=parts)


def test_an_honest_forecast_of_small_counts_holds_at_its_level():
    draws = np.repeat([0, 1, 2], [70, 27, 3])
    assert np.mean([inside(draws, actual, 0.9) for actual in draws]) == pytest.approx(0.9)
