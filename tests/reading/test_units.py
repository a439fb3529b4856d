"""Durations and dates in place of ages, round-off, and the resolution of a record."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.data.ages import resolution

TWO_DAYS = [
    timedelta(days=2),
    pd.Timedelta(hours=48),
    np.timedelta64(2, "D"),
    np.timedelta64(2 * 86_400 * 10**9, "ns"),
    "2 days",
    "48h",
]


def ages(fleet):
    return fleet.to_frame()["time"].tolist()


@pytest.mark.parametrize("span", TWO_DAYS, ids=repr)
def test_a_duration_is_converted_to_the_fleets_unit(span):
    assert ages(br.Fleet.from_times([span], end=100, unit="hours")) == [48, 100]
    assert ages(br.Fleet.from_times([1, 3], end=4, unit="days").truncate(span)) == [1, 2]
    assert ages(br.Fleet.from_times([1, 60], end=99, unit="Operating hours").truncate({"1": span})) == [1, 48]


def test_lists_of_durations_give_days_unless_a_unit_is_stated():
    times = pd.to_timedelta([12, 36], unit="h")
    for given in (times, times.to_numpy(), list(times), pd.Series(times)):
        fleet = br.Fleet.from_times({"A": given}, end=np.timedelta64(1, "W"))
        assert (ages(fleet), fleet.unit) == ([0.5, 1.5, 7], "days")
    with pytest.raises(br.DataError, match="numbers' unit"):
        br.Fleet.from_times(times, end=7)


def test_months_and_years_have_their_mean_length():
    fleet = br.Fleet.from_times([np.timedelta64(6, "M")], end=np.timedelta64(4, "Y"), unit="days")
    assert ages(fleet) == [182.625, 1461]


@pytest.mark.parametrize(("unit", "message"), [("km", "no unit of time"), (None, "have no unit")])
def test_a_duration_is_refused_where_ages_are_no_time(unit, message):
    with pytest.raises(br.DataError, match=message):
        br.Fleet.from_times([1, 3], end=4, unit=unit).truncate(timedelta(days=2))


def test_dates_count_from_the_start():
    times = {"A": pd.to_datetime(["2024-01-11", "2024-03-01"]), "B": [date(2024, 2, 3)]}
    fleet = br.Fleet.from_times(times, end="2024-03-31", start={"A": "2024-01-01", "B": date(2024, 2, 1)})
    assert (ages(fleet), fleet.unit) == ([10, 60, 90, 2, 59], "days")
    assert ages(fleet.truncate("2024-02-11")) == [10, 41, 2, 10]
    assert fleet.truncate(np.datetime64("2024-01-20")).systems == ("A",)
    with pytest.raises(br.DataError, match="as start="):
        br.Fleet.from_times(times)
    with pytest.raises(br.DataError, match="no dates"):
        br.Fleet.from_times([1, 3]).truncate("2024-02-11")


def test_round_off_makes_no_second_age():
    fleet = br.Fleet.from_times({"A": [0.1 + 0.2], "B": [0.3]}, end={"A": 0.3, "B": 0.1 + 0.2})
    assert br.mle.mcf(fleet)[["time", "at_risk", "mcf"]].values.tolist() == [[0.3, 2, 1]]
    assert br.Fleet.from_times([0.1 + 0.2], end=1).truncate(0.3).n_failures == 1


def test_round_off_makes_no_gap():
    counts = {"A": [(0, 0.3, 1), (0.1 + 0.2, 0.7, 2), (0.1 * 7, 1, 0)]}
    fleet = br.Fleet.from_times({}, counts=counts)
    assert "Gaps" not in str(fleet)
    assert len(fleet.to_frame().query("event == 'count'")) == 3


def test_an_overhaul_leaves_no_round_off(read):
    fleet = read("system,time,event\nA,0.3,1\nA,1000.1,overhaul\nA,1000.4,1\nA,1000.4,end\nB,0.3,end\n")
    assert br.mle.mcf(fleet)[["time", "at_risk"]].values.tolist() == [[0.3, 3]]


def test_ages_that_truly_differ_stay_apart():
    times = [1e9, 1e9 + 0.01, 1.7e15, 1.7e15 + 1]
    assert ages(br.Fleet.from_times(times))[:4] == times


@pytest.mark.parametrize("step", [0, 0.001, 0.1, 0.25, 1, 7, 10, 24, 100, 1 / 24, 30])
@pytest.mark.parametrize("failures", [25, 3000])
def test_the_resolution_is_found(step, failures):
    times = np.random.default_rng(failures).uniform(1, 5000, failures)
    fleet = br.Fleet.from_times(np.ceil(times / step) * step if step else times, end=5100.123)
    assert resolution(fleet) == pytest.approx([step])


def test_whole_days_are_found_among_years_with_few_decimals():
    days = np.random.default_rng(1).integers(1, 4000, 200)
    assert resolution(br.Fleet.from_times((days / 365.25).round(6))) == pytest.approx([1 / 365.25])
