"""The fleet itself: every kind of observation, selecting, cutting and printing."""

import numpy as np
import pytest

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")

MIXED = """system,time,event,failures,site
timed,40,failure,,x
timed,40,failure,,x
timed,70,pm,,x
timed,100,end,,x
stopped,30,failure,,y
late,20,start,,y
late,50,failure,,y
late,60,end,,y
gap,10,end,,y
gap,80,start,,y
gap,85,failure,,y
gap,90,end,,y
before,50,count,3,y
before,65,failure,,y
before,70,end,,y
rebuilt,25,failure,,z
rebuilt,60,overhaul,,z
rebuilt,75,failure,,z
rebuilt,110,end,,z
sound,55,end,,z
"""


@pytest.fixture(scope="module")
def mixed(read):
    return read(MIXED, unit="hours")


def test_every_kind_of_observation(mixed):
    summary = mixed.summary()
    assert summary["failures"].tolist() == [2, 1, 1, 1, 4, 2, 0]
    assert summary["exposure"].tolist() == [100, 30, 40, 20, 70, 110, 55]
    assert summary["age"].tolist() == [100, 30, 60, 90, 70, 50, 55]
    assert summary["cycles"].tolist() == [1, 1, 1, 1, 1, 2, 1]
    assert (mixed.n_systems, mixed.n_failures, mixed.max_age, mixed.exposure) == (7, 11, 100, 425)


def test_printing_says_what_was_understood(mixed):
    for line in (
        "Fleet of 7 systems, 11 failures, observed up to age 100 hours.",
        "Failure-truncated (observation ends at a failure): stopped.",
        "Delayed entry: late.",
        "Gaps in the record: gap.",
        "Failures known only as counts: before.",
        "Overhauled (age restarts at 0): rebuilt.",
        "No failure: sound.",
        "Covariates: site.",
    ):
        assert line in repr(mixed).splitlines()


def test_an_end_at_the_last_failure_is_no_end(read):
    assert read("time,event\n5,1\n5,0\n").checksum == read("time,event\n5,1\n").checksum


def test_maintenance_after_the_last_failure_is_pointed_out(read):
    fleet = read("system,time,event\nA,5,1\nA,9,pm\n")
    assert fleet.max_age == 5
    assert "Preventive maintenance falls after the end of the record of A" in repr(fleet)


def test_select(mixed):
    two = mixed.select(["rebuilt", "timed"])
    assert two.summary().equals(mixed.summary().loc[["rebuilt", "timed"]])
    assert two.covariates["site"].tolist() == ["z", "x"]
    with pytest.raises(br.DataError, match="Did you mean 'timed'"):
        mixed.select(["time"])


def test_truncate(mixed):
    cut = mixed.truncate(20)
    assert cut.summary()["exposure"].to_dict() == {
        "timed": 20,
        "stopped": 20,
        "gap": 10,
        "rebuilt": 40,
        "sound": 20,
    }
    assert cut.n_failures == 1
    assert "1 counted window with 3 failures" in repr(cut) and "late, before" in repr(cut)
    assert mixed.truncate(1000).checksum == mixed.checksum
    assert mixed.truncate({"timed": 39}).n_failures == 9


def test_from_times(mixed):
    fleet = br.Fleet.from_times(
        {"stopped": [30], "late": np.array([50]), "before": [65], "sound": []},
        end={"late": 60, "before": 70, "sound": 55},
        start={"late": 20, "before": 50},
        counts={"before": [(0, 50, 3)]},
    )
    assert fleet.checksum == mixed.select(fleet.systems).checksum


def test_from_times_with_counts(read):
    counts = {"A": [(0, 50, 3), (60, 80, 0)]}
    expected = read("system,start,end,failures\nA,0,50,3\nA,60,80,0\n")
    for times in ({}, [], {"A": []}):
        assert br.Fleet.from_times(times, counts=counts).checksum == expected.checksum
    # Exact ages are recorded wherever no window is counted.
    fleet = br.Fleet.from_times({"A": [55, 90]}, end=100, counts=counts)
    assert (fleet.exposure, fleet.n_failures) == (100, 5)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ({}, {}, "no rows"),
        ({"A": []}, {}, "no failure and no end"),
        ({"A": [-1]}, {}, "negative"),
        ({"A": [1, np.nan]}, {}, "missing"),
        ({"A": [0]}, {"end": 5}, "age 0"),
        ({"A": ["x"]}, {}, "list of numbers"),
        ({"A": [9]}, {"end": 5}, "outside"),
        ({"A": [2]}, {"start": 3, "end": 5}, "outside"),
        ({"A": []}, {"start": 5, "end": 5}, "not after"),
        ({"A": [1]}, {"end": [2, 3]}, "2 values for 1"),
        ({"A": [1]}, {"end": {"B": 2}}, "Unknown system"),
        ({1: [1], "1": [2]}, {}, "same name"),
        ({"A": [1]}, {"counts": {"A": [(0, 5, 1)]}}, "inside a counted window"),
        ({"A": []}, {"counts": {"A": [(0, 5, 1.5)]}}, "whole number"),
        ({"A": []}, {"counts": {"A": [(0, 5, 1), (4, 6, 1)]}}, "overlaps"),
    ],
)
def test_bad_times(times, options, message):
    with pytest.raises(br.DataError, match=message):
        br.Fleet.from_times(times, **options)


@pytest.mark.parametrize(
    ("name", "systems", "failures"),
    [
        ("valve_seats", 41, 48),
        ("coal_disasters", 1, 190),
        ("crow_overhaul", 11, 11),
        ("field/cylinders", 120, 206),
    ],
)
def test_published_sizes(dataset, name, systems, failures):
    assert (dataset(name).n_systems, dataset(name).n_failures) == (systems, failures)


@pytest.mark.parametrize("name", br.datasets.names())
def test_bundled_data_are_clean_and_credited(name):
    fleet = br.datasets.load(name)
    assert len(fleet.notes) == 1 and "Source: " in fleet.notes[0] and fleet.unit


def test_ties_can_be_merged_on_reading():
    assert br.datasets.load("valve_seats", ties="merge").n_failures == 46


def test_extra_columns_of_field_files(field):
    assert list(field("braking_grids").covariates) == ["batch"]
    assert list(field("offroad_engines").covariates) == ["engine", "start_engine_hours"]
    assert field("machine_h").to_frame()["cost"].count() == 550
