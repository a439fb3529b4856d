"""Durations and unusual dates in cells."""

import pandas as pd
import pytest

import bayesrepair as br


def ages(fleet):
    return fleet.to_frame()["time"].tolist()


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected", "unit"),
    [
        ("time", ("410:30", "1320:15", "2000:00"), {}, [410.5, 1320.25, 2000], "hours"),
        ("time", ("0:00:36", "12:30:00", "2000"), {}, [0.01, 12.5, 2000], "hours"),
        ("time", ("6:00", "36:00", "48:00"), {"unit": "days"}, [0.25, 1.5, 2], "days"),
        ("time (min)", ("1:30", "1:00:30", "90"), {}, [1.5, 60.5, 90], "minutes"),
        ("time", ("12h 30m", "1d 2h", "30 h"), {}, [12.5, 26, 30], "hours"),
        ("time", ("0 days 06:00:00", "1 day, 12:00:00", "3 days 00:00:00"), {}, [0.25, 1.5, 3], "days"),
        ("time", ("1,5 h", "120 min", "2 days"), {}, [1.5, 2, 48], "hours"),
        ("time (days)", ("12 h", "1", "48 h"), {}, [0.5, 1, 2], "days"),
    ],
)
def test_durations_in_text(read, header, cells, options, expected, unit):
    rows = "".join(f"A;{cell};{event}\n" for cell, event in zip(cells, (1, 1, 0), strict=True))
    fleet = read(f"system;{header};event\n{rows}", **options)
    assert (ages(fleet), fleet.unit) == (pytest.approx(expected), unit)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time\n1\n2\n3\n12:30\n", {}, "row 5.*not a number"),
        ("time (km)\n1:30\n12:30\n", {}, "not a number"),
        ("time\n1:30\n12:30\n", {"unit": "km"}, "cannot become km"),
        ("time\n1:30\n2:30\n5 km\n", {}, "row 4.*no unit of time"),
        ("time\n1:30\n2:30\n2:75\n", {}, "^the data, row 4.*not a number"),
    ],
)
def test_durations_that_are_in_doubt(read, text, options, message):
    with pytest.raises(br.DataError, match=message):
        read(text, **options)


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "timedelta64[s]", object])
def test_a_duration_column_keeps_the_unit_of_its_header(dtype):
    hours = pd.Series(pd.to_timedelta([12, 48], unit="h")).astype(dtype)
    fleet = br.read(pd.DataFrame({"time (h)": hours, "event": [1, 0]}))
    assert (ages(fleet), fleet.unit) == ([12, 48], "hours")
    fleet = br.read(pd.DataFrame({"time": hours, "event": [1, 0]}))
    assert (ages(fleet), fleet.unit) == ([0.5, 2], "days")


def test_durations_take_the_unit_of_the_other_ages():
    log = pd.DataFrame({"system": ["A"], "time": pd.to_timedelta([2], unit="D")})
    fleet = br.read(log, system_table=pd.DataFrame({"system": ["A"], "end (h)": [100]}))
    assert (ages(fleet), fleet.unit) == ([48, 100], "hours")
    with pytest.raises(br.DataError, match="cannot become km"):
        br.read(log, system_table=pd.DataFrame({"system": ["A"], "end (km)": [100]}))


def test_a_year_is_taken_at_its_middle(read):
    fleet = read("asset,date,installed\nP1,2019-07-02,1937\nP2,2019-01-01,1965\n", unit="years")
    assert ages(fleet)[0] == pytest.approx(82, abs=0.01)
    assert any("middle" in note for note in fleet.notes)


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("kind", [str, int, float])
def test_epoch_numbers(ticks, kind):
    frame = pd.DataFrame({"asset": "M1", "break_date": [kind(n * ticks) for n in (1579046400, 1656633600)]})
    fleet = br.read(frame, in_service="2020-01-01", export_date="2022-07-02")
    assert ages(fleet) == [14, 912, 913]


def test_digits_that_spell_a_date_are_no_epoch_number(read):
    for cell in ("20200115", "202001150000", "20200115000000"):
        assert (
            ages(read(f"asset,date\nA,{cell}\n", in_service="2020-01-01", export_date="2020-02-01"))[0] == 14
        )
