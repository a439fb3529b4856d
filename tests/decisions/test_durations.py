"""Wherever an age is taken, a duration or a date gives what the number does."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br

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
