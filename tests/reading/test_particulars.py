"""What a fleet remembers besides ages: dates, modes, costs and downtime."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesrepair as br
from bayesrepair.data import ages

ORDERS = """asset,date,part,failure mode,cost,Downtime (h)
A,2024-01-11,seal,leak,100,6
A,2024-03-01,motor,,,
A,2024-03-01,seal,leak,-20,1:30
B,2024-02-03,motor,short,0,48
"""
WINDOW = {"in_service": {"A": "2024-01-01", "B": "2024-02-01"}, "export_date": "2024-03-31"}
METER = """system,hours,event,date
A,100,failure,2024-01-11
A,500,failure,2024-01-31
A,600,end,2024-02-20
B,50,failure,2024-01-11
B,100,end,2024-01-21
"""


def days(fleet):
    failures = fleet._records.failures
    return ages.date_at(fleet, failures.cycle, failures.age).astype("M8[D]").astype(str).tolist()


def hours_down(fleet):
    return ages.downtime_in(fleet, "hours")


def saved(fleet, folder):
    br.mle.fit(fleet).save(folder / "fit.nc")
    return br.load(folder / "fit.nc").fleet


def written(fleet, folder):
    br.write_csv(fleet.to_frame(), folder / "clean.csv")
    return br.read(folder / "clean.csv")


@pytest.mark.parametrize(
    "through",
    [
        lambda fleet, _: fleet,
        lambda fleet, _: fleet.truncate(70),
        lambda fleet, _: fleet.truncate("2024-03-02"),
        lambda fleet, _: fleet.select(["B", "A"]).select(["A", "B"]),
        lambda fleet, _: br.Fleet.from_frame(fleet.to_frame()),
        lambda fleet, _: pickle.loads(pickle.dumps(fleet)),
        written,
        saved,
    ],
)
def test_the_particulars_survive(read, through, tmp_path):
    fleet = through(read(ORDERS, **WINDOW), tmp_path)
    failures = fleet._records.failures
    assert days(fleet) == ["2024-01-11", "2024-03-01", "2024-03-01", "2024-02-03"]
    assert failures.mode.tolist() == ["leak", "", "leak", "short"]
    assert failures.component.tolist() == ["seal", "motor", "seal", "motor"]
    assert_array_equal(failures.cost, [100, np.nan, -20, 0])
    assert_allclose(hours_down(fleet), [6, np.nan, 1.5, 48])
    assert ages.calendar_unit(fleet) == "days"


@pytest.mark.parametrize("options", [{"merge_same_day": True}, {"ties": "merge"}])
def test_merged_failures_keep_the_longest_downtime(read, options):
    assert_allclose(hours_down(read(ORDERS, **WINDOW, **options)), [6, 1.5, 48])


def test_the_component_stands_in_for_the_mode(read):
    assert read("time,component\n5,seal\n9,\n")._records.failures.mode.tolist() == ["seal", ""]
    fleet = read("time,Warum\n5,leak\n9,wear\n", columns={"mode": "Warum"})
    assert fleet._records.failures.mode.tolist() == ["leak", "wear"]


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("downtime", ("1", "2"), {}, [24, 48]),
        ("downtime", ("1", "2"), {"downtime_unit": "h"}, [1, 2]),
        ("Down Time [min]", ("30", "90"), {}, [0.5, 1.5]),
        ("outage_hours", ("1", ""), {}, [1, np.nan]),
        ("Repair time", ("0:30", "26:00"), {}, [0.5, 26]),
        ("downtime", ("90 min", "2 days"), {}, [1.5, 48]),
        ("Stillstand (h)", ("1", "2"), {"columns": {"downtime": "Stillstand"}}, [1, 2]),
        ("downtime (h)", ("long", "-2"), {}, [np.nan, np.nan]),
    ],
)
def test_the_unit_of_downtime(read, header, cells, options, expected):
    fleet = read(f"system,age (days),event,{header}\nA,5,1,{cells[0]}\nA,9,1,{cells[1]}\n", **options)
    assert_allclose(hours_down(fleet), expected)


def test_downtime_that_is_assumed_or_lost_is_noted(read):
    notes = " ".join(read("system,time,event,downtime\nA,5,1,long\nA,9,1,-2\nA,11,1,3\n").notes)
    assert all(text in notes for text in ("'long': row 2", "negative in row 3", "--downtime-unit"))


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("date,Restored", {}),
        ("start,end", {}),
        ("date,Fertig", {"columns": {"restored": "Fertig"}}),
    ],
)
def test_downtime_from_two_timestamps(read, header, options):
    rows = "A,2024-01-11 22:00,2024-01-12 01:30\nA,2024-02-01 08:00,\nA,2024-03-01 08:00,2024-03-03 08:00\n"
    fleet = read(f"asset,{header}\n{rows}", in_service="2024-01-01", **options)
    assert_allclose(hours_down(fleet), [3.5, np.nan, 48])


def test_timestamps_show_the_unit_of_a_column(read):
    text = "asset,date,fixed,down time\nA,2024-01-11 22:00,2024-01-12 01:30,210\n"
    assert_allclose(hours_down(read(text, in_service="2024-01-01")), [3.5])


def test_an_outage_across_a_change_of_the_clocks(read):
    text = "asset,date,restored\nA,2024-03-31 00:00,2024-03-31 06:00\nA,2024-06-01 00:00,\n"
    fleet = read(text, in_service="2024-01-01", timezone="Europe/Paris")
    assert hours_down(fleet)[0] == 5
    assert days(fleet) == ["2024-03-31", "2024-06-01"]


def test_running_hours_beside_dates(read):
    fleet = read(METER)
    assert days(fleet) == ["2024-01-11", "2024-01-31", "2024-01-11"]
    assert ages.calendar_unit(fleet) is None
    assert_allclose(ages.usage_of(fleet), [12.5, 5])
    assert_allclose(ages.age_on(fleet, [0, 1], "2024-01-21"), [300, 100])
    assert_allclose(ages.age_on(fleet, [0, 1], "2024-03-01"), [725, 300])
    # What was known by a date does not include the later, slower running.
    assert_allclose(ages.usage_of(fleet.truncate("2024-01-21")), [20, 5])
    with pytest.warns(br.AnalysisWarning, match="hours of running"):
        br.forecast(br.mle.fit(fleet), timedelta(days=1))


def test_a_usage_rate_gives_the_calendar(read):
    fleet = read(ORDERS, **WINDOW, usage={"A": 10, "B": 200}, unit="km")
    assert days(fleet) == ["2024-01-11", "2024-03-01", "2024-03-01", "2024-02-03"]
    assert_allclose(ages.usage_of(fleet), [10, 200])


def test_dates_run_on_across_an_overhaul(read):
    text = "time,event,date\n10,failure,2024-01-11\n20,overhaul,2024-01-21\n25,failure,2024-01-26\n40,end,\n"
    fleet = read(text, unit="days")
    assert days(fleet) == ["2024-01-11", "2024-01-26"]
    assert fleet.truncate("2024-01-16").summary().loc["1", ["age", "cycles"]].tolist() == [15, 1]
    assert fleet.truncate("2024-01-31").summary().loc["1", ["age", "cycles"]].tolist() == [10, 2]


def test_a_bad_date_beside_ages_costs_no_failure(read):
    for slip, message in (("2023-01-31", "run against the ages"), ("soon", "cannot be read")):
        fleet = read(METER.replace("2024-01-31", slip), columns={"time": "hours"})
        assert fleet.n_failures == 3
        assert any(message in note for note in fleet.notes)
    fleet = read("time,event,date\n5,1,01/02/2024\n9,0,02/03/2024\n")
    assert not ages.has_dates(fleet)
    assert any("--day-first" in note for note in fleet.notes)


def test_a_system_with_no_date(read):
    text = "system,days,event,date\nA,10,1,2024-01-11\nB,20,1,{}\nC,30,0,\n"
    assert str(ages.date_at(read(text.format("2024-01-21")), 2, 30))[:10] == "2024-01-31"
    with pytest.raises(br.DataError, match="no date for C"):
        read(text.format("2024-05-21")).truncate("2024-02-01")
    fleet = read("asset,date\nA,2024-01-11\nB,2024-02-01\n", log_start="2024-01-01", never_failed=2)
    assert ages.has_dates(fleet)


@pytest.mark.parametrize("options", [{}, {"covariates": ["mode", "date", "downtime"]}])
def test_such_a_column_is_still_a_covariate(read, options):
    rows = "A,5,1,fast,2001-01-01,3\nA,9,0,fast,2001-01-01,3\nB,7,0,slow,2002-01-01,4\n"
    fleet = read("system,time,event,mode,date,downtime\n" + rows, **options)
    expected = {"mode": ["fast", "slow"], "date": ["2001-01-01", "2002-01-01"], "downtime": [3, 4]}
    assert fleet.covariates.to_dict("list") == expected
    assert br.Fleet.from_frame(fleet.to_frame()).covariates.to_dict("list") == expected
    assert not ages.has_dates(fleet)


def test_a_categorical_of_numbers_is_no_slope(tmp_path):
    frame = pd.DataFrame({"system": list("AABBCC"), "time": [5, 9] * 3, "event": [1, 0] * 3})
    frame["plant"] = pd.Categorical([1, 1, 2, 2, 7, 7])
    frame.to_parquet(tmp_path / "log.parquet")
    fleet = br.read(frame)
    for other in (
        fleet,
        br.read(tmp_path / "log.parquet"),
        br.read(fleet.to_frame()),
        saved(fleet, tmp_path),
    ):
        assert len(br.mle.fit(other, br.WithCovariates(br.PowerLaw(), ["plant"]))["effect"]) == 2


def test_start_and_end_may_be_durations(read):
    fleet = read("time (h)\n30\n", start=timedelta(days=1), end=np.timedelta64(1, "W"))
    assert fleet.to_frame()["time"].tolist() == [24, 30, 168]


def test_credits_as_accountants_write_them(read):
    fleet = read("time;cost\n1;(20,50)\n2;1.200,00-\n3;-\n4;-€5\n5;€7\n")
    assert_array_equal(fleet._records.failures.cost, [-20.5, -1200, np.nan, -5, 7])


def test_a_date_beside_spans_is_that_of_their_end(read):
    fleet = read("id,start,stop,event,date\nA,0,5,1,2024-01-06\nA,5,9,1,2024-01-10\nA,9,12,0,2024-01-13\n")
    assert (fleet.exposure, days(fleet)) == (12, ["2024-01-06", "2024-01-10"])
    fleet = read("start,end,failures,date\n0,10,2,2024-01-11\n10,30,1,2024-01-31\n")
    assert str(ages.date_at(fleet, 0, 0))[:10] == "2024-01-01"
