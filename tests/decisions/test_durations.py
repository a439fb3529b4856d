"""Wherever an age is taken, a duration or a date gives what the number does."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app

TIMES = {"A": [30, 200, 410, 520, 600, 690], "B": [150, 380, 560, 650], "C": [340, 610]}


def days(n):
    """Nanoseconds are what pandas gives, and what NumPy would take for the number."""
    return np.timedelta64(n * 86_400 * 10**9, "ns")


def dated(starts):
    zero = dict(zip(TIMES, map(np.datetime64, starts), strict=True))
    times = {name: zero[name] + np.array(ages, "m8[D]") for name, ages in TIMES.items()}
    return br.Fleet.from_times(times, end=days(700), start=zero)


@pytest.fixture(scope="module")
def fit():
    return br.mle.fit(dated(["2020-01-01"] * 3))


def total(future):
    return future.total.values


def simulated(process, values, end):
    return br.simulate(process, values, end=[end], unit="days", seed=1).to_frame()["time"]


CALLS = {
    "forecast": lambda f, d: total(br.forecast(f, d(364), new_systems=1, joining=d(100), seed=1)),
    "horizons": lambda f, d: total(br.forecast(f, {"A": d(5), "B": 70, "C": d(300)}, seed=1)),
    "series": lambda f, d: total(br.forecast(f, pd.Series({"C": d(5), "B": d(7), "A": d(300)}), seed=1)),
    "spares": lambda f, d: br.spares(f, d(90), seed=1).table,
    "warranty": lambda f, d: br.warranty(f, d(365), units=5, repair_cost=1, seed=1).failures,
    "overhaul": lambda f, d: br.optimal_overhaul(
        f, repair_cost=1, overhaul_cost=4, current_interval=d(500), max_age=d(900)
    ).to_dict()["saving"],
    "mission": lambda f, d: br.longest_mission(f, 0.9, age=d(500)).assured,
    "greatest_age": lambda f, d: br.greatest_age(f, 0.9, d(10), max_age=d(900)).assured,
    "mtbf_target": lambda f, d: br.mtbf_target(f, d(100), age=d(600)).probability,
    "expected": lambda f, d: f.expected_failures([d(300), d(400)], start=d(100)),
    "rates": lambda f, d: [f.intensity(d(300)), f.mtbf(d(300)), f.reliability(d(30), d(200))],
    "counts": lambda f, d: f.count_probability([0, 1], d(30), d(200)),
    "curve": lambda f, d: f.curve("reliability", [d(30)], age=d(200)),
    "mcf_difference": lambda f, d: (
        br.mle.mcf_difference(f.fleet, {"A": 1, "B": 2, "C": 2}, age=d(400), variance="poisson").table
    ),
    "mcf": lambda f, d: br.mle.mcf(f.fleet, [d(100), d(400)]),
    "age_table": lambda f, d: br.mle.age_table(f, d(400)),
    "next_failure_curve": lambda f, d: br.mle.next_failure_curve(f, d(400), duration=[d(10), d(20)]),
    "breaks": lambda f, d: br.mle.fit(f.fleet, br.Piecewise([d(400)]))["beta"],
    "one break": lambda f, d: br.mle.fit(f.fleet, br.Piecewise(d(400)))["beta"],
    "fixed": lambda f, d: br.mle.fit(f.fleet, br.Piecewise(), fixed={"tau": d(400)})["beta"],
    "ref_age": lambda f, d: br.mle.fit(f.fleet, br.PowerLaw(ref_age=d(100)))["m_ref"],
    "wrapped": lambda f, d: br.mle.fit(f.fleet, br.Unpooled(br.PowerLaw(), ref_age=d(100))).process.ref_age,
    "simulate": lambda f, d: simulated(br.PowerLaw(), {"beta": 2, "eta": d(100)}, d(400)),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_duration_gives_what_its_number_does(fit, call):
    np.testing.assert_allclose(np.asarray(call(fit, days), float), np.asarray(call(fit, float), float))


def test_weeks_are_not_taken_for_days(fit):
    for horizon in (np.timedelta64(52, "W"), timedelta(weeks=52), "52 weeks"):
        assert br.forecast(fit, horizon, seed=1).system_table()["horizon"].tolist() == [364] * 3


def test_a_date_that_all_systems_reach_at_one_age(fit):
    assert br.mle.fit(fit.fleet, br.Piecewise([date(2021, 2, 4)])).process.breaks == (400,)
    assert br.mle.mcf(fit.fleet, "2021-02-04")["time"].tolist() == [400]
    assert br.forecast(fit, "2021-12-11", seed=1).system_table()["horizon"].tolist() == [10] * 3
    with pytest.raises(br.DataError, match="before the end of the record"):
        br.forecast(fit, "2021-01-01")


def test_a_date_that_systems_reach_at_different_ages():
    fit = br.mle.fit(dated(["2020-01-01", "2020-01-03", "2020-01-06"]))
    assert br.forecast(fit, "2021-12-11", seed=1).system_table()["horizon"].tolist() == [10, 8, 5]
    with pytest.raises(br.DataError, match="systems differ in age"):
        br.mle.fit(fit.fleet, br.Piecewise(["2021-02-04"]))


def test_a_duration_is_refused_where_nothing_gives_it_a_meaning():
    fit = br.mle.fit(br.Fleet.from_times(TIMES, end=700, unit="km"))
    for call in (
        lambda: br.forecast(fit, days(5)),
        lambda: br.priors.Uniform(days(1), days(5)),
        lambda: br.Service("brakes", every=days(5)),
        lambda: br.small_fleet_study({"beta": 2, "lam": 1}, systems=3, end=np.array([days(5)])),
    ):
        with pytest.raises(br.DataError, match="duration|number"):
            call()


def test_a_diagram_takes_the_unit_of_its_log():
    diagram = br.Diagram(br.Series("pump"), lives={"pump": br.Life("weibull", shape=2, scale=50)})
    log = diagram.simulate([days(900)], unit="days", seed=1)
    assert log.max_age == 900
    unknown = br.Diagram(br.Series("pump"))
    fits = br.fit_components(log, unknown, engine="mle")
    found = br.simulate_diagram(
        unknown, days(60), fits=fits, mission=days(7), draws=10, histories=100, seed=1
    )
    assert (found.expected_failures.index.tolist(), found.mission) == ([60], 7)


def test_the_command_line_and_analysis_files(fit, tmp_path):
    def run(*words):
        return CliRunner().invoke(make_app(), list(map(str, words)))

    fit.save(tmp_path / "fit.nc")
    expected = json.loads(run("forecast", tmp_path / "fit.nc", "--horizon", 14, "--seed", 1, "--json").stdout)
    for horizon in ("2weeks", "2021-12-15"):
        result = run("forecast", tmp_path / "fit.nc", "--horizon", horizon, "--seed", 1, "--json")
        # A forecast to a date has dates in its table of periods.
        assert json.loads(result.stdout) | {"periods": None} == expected | {"periods": None}
    (tmp_path / "a.toml").write_text(
        'seed = 1\n[data]\nsource = "fit.nc"\n[forecast]\nhorizon = 2021-12-15\n'
    )
    assert (
        json.loads(run("run", tmp_path / "a.toml", "--json").stdout)["forecast"]["total"] == expected["total"]
    )
    assert run("forecast", tmp_path / "fit.nc", "--horizon", "soon").exit_code == 2
