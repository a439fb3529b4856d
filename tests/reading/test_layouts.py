"""Every layout gives the fleet of the clean file."""

import io

import pandas as pd
import pytest

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")

ENDS = {"A": 2000, "B": 1500, "C": 900}
FAILURES = "system,time\nA,50.5\nA,1840\nC,700\n"
LAYOUTS = {
    "wide, labelled": (",A,B,C\n1,50.5,,700\n2,1840,,\nEnd,2000,1500,900\n", {}),
    "wide, end first": ("Failure,A (h),B (h),C (h)\nEnd time,2000,1500,900\n,50.5,,700\n,1840,NA,-\n", {}),
    "wide, ends given": ("A,B,C\n50.5,,700\n1840,,\n", {"end": ENDS}),
    "wide, numbered": ("No,A,B,C\n1,50.5,,700\n2,1840,,\n", {"end": ENDS}),
    "wide, gaps": (",A,B,C\n,50.5,,700\n,1789.5,,\nend,2000,1500,900\n", {"gaps": True}),
    "gaps by header": ("unit,TBF,status\nA,50.5,F\nC,700,F\nA,1789.5,F\nA,160,S\nB,1500,S\nC,200,S\n", {}),
    "gaps by option": (
        "system,time\nA,50.5\nA,1789.5\nC,700\n",
        {"layout": "gaps", "system_table": pd.Series(ENDS, name="end").rename_axis("system").to_frame()},
    ),
    "start-stop": (
        ""
        "id,tstart,tstop,status\nA,50.5,1840,1\nA,0,50.5,1\nA,1840,2000,0\nB,0,900,0\nB,900,1500,0\nC,0,700,1\nC,700,900,0\n",
        {},
    ),
    "start and time": (
        "id,start,time,event\nA,0,50.5,1\nA,50.5,1840,1\nA,1840,2000,0\nB,0,1500,0\nC,0,700,1\nC,700,900,0\n",
        {},
    ),
    "end on each row": ("system,time,end\nA,50.5,2000\nA,1840,2000\nB,,1500\nC,700,900\n", {}),
    "table of systems": (
        FAILURES,
        {"system_table": pd.DataFrame({"Serial": list(ENDS), "Age": ENDS.values()})},
    ),
    "s, f and e": (
        "id,event,time\nA,S,0\nA,F,50.5\nA,F,1840\nA,E,2000\nB,S,0\nB,E,1500\nC,S,0\nC,F,700\nC,E,900\n",
        {},
    ),
    "row numbers beside assets": (
        "id,asset,age,type\n1,A,50.5,F\n2,A,1840,F\n3,A,2000,S\n4,B,1500,S\n5,C,700,F\n6,C,900,S\n",
        {},
    ),
    "status is not the event": (
        ""
        "system,time,status,type\nA,50.5,Closed,F\nA,1840,Open,F\nA,2000,,S\nB,1500,,S\nC,700,Open,F\nC,900,,S\n",
        {},
    ),
    "types": (
        "system,time,type\nA,50.5,X\nA,60,Y\nA,1840,X\nB,5,Y\nC,700,X\n",
        {"types": ["X"], "end": ENDS},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_gives_the_clean_fleet(read, clean, name):
    text, options = LAYOUTS[name]
    assert read(text, **options).checksum == clean.checksum


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("10.5\n20\n45\n", {}),
        ("10.5, 20, 45", {}),
        ("10.5 20 45\n", {}),
        ("Time to failure\n10,5\n20\n45\n", {}),
        ("10,5\n20\n45\n", {"decimal": ","}),
        ("Pump 7\n10.5\n20\n45\n", {}),
        ("10.5,20\n45\n", {"layout": "list"}),
        ("10.5\n9.5\n25\n", {"gaps": True}),
        ("10.5\n9.5\n25\n", {"layout": "gaps"}),
        ("Time between failures\n10.5\n9.5\n25\n", {}),
        ("Cumulative failures,Cumulative time\n1,10.5\n2,20\n3,45\n", {}),
        ("Failure number,Age\n1,10.5\n2,20\n3,45\n", {}),
    ],
)
def test_one_system(read, text, options):
    assert read(text, **options).checksum == br.Fleet.from_times([10.5, 20, 45]).checksum
    assert read(text, end=50, **options).checksum == br.Fleet.from_times([10.5, 20, 45], 50).checksum


def test_wide_with_numbers_for_names(read):
    fleet = read("251,007\n5,6\n7,\n", layout="wide", end=10)
    assert fleet.summary()["failures"].to_dict() == {"251": 2, "007": 1}


@pytest.mark.parametrize("mark", ["\t", ", ", ";"])
def test_wide_with_spaces_in_names(read, mark):
    for text in ("Failure,Pump 1,Pump 2\n1,5,6\n2,7,\nEnd,9,9\n", "Pump 1,Pump 2,\n5,6,\n7,,\n9,9,end\n"):
        fleet = read(text.replace(",", mark))
        assert fleet.checksum == br.Fleet.from_times({"Pump 1": [5, 7], "Pump 2": [6]}, 9).checksum


def test_wide_with_starts(read):
    expected = br.Fleet.from_times({"P1": [30], "P2": [8]}, end=[50, 60], start=[20, 0])
    assert read(",P1,P2\nstart,20,0\n,30,8\nend,50,60\n").checksum == expected.checksum


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("start,end,failures\n0,100,2\n100,250,0\n250,400,3\n", {}),
        ("From,To,No. of failures\n250,400,3\n0,100,2\n100,250,0\n", {}),
        ("end,failures\n100,2\n250,0\n400,3\n", {}),
        ("hours,count\n400,3\n100,2\n250,0\n", {}),
        ("time,failures\n100,2\n150,0\n150,3\n", {"gaps": True}),
        ("Time,Cumulative Failures\n0,0\n100,2\n250,2\n400,5\n", {}),
        ("start,end,failures\n0,100,2\n100,250,2\n250,400,5\n", {"layout": "cumulative"}),
        ("time,event,failures\n100,count,2\n250,count,0\n400,count,3\n", {}),
    ],
)
def test_counts(read, text, options):
    expected = br.Fleet.from_times([], counts={"1": [(0, 100, 2), (100, 250, 0), (250, 400, 3)]})
    assert read(text, **options).checksum == expected.checksum


def test_counts_that_never_fall_may_be_totals(read):
    assert "--layout cumulative" in repr(read("end,failures\n100,2\n250,3\n400,5\n"))


def test_start_stop_with_late_entry_a_gap_and_ties(read):
    fleet = read("id,start,stop,event\nA,10,20,1\nA,20,20,1\nA,20,30,0\nA,50,60,1\n")
    events = "system,time,event\nA,10,start\nA,20,1\nA,20,1\nA,30,0\nA,50,start\nA,60,1\n"
    assert fleet.checksum == read(events).checksum
    assert (fleet.exposure, fleet.n_failures, fleet.failure_truncated) == (30, 3, ("A",))


def test_times_that_go_down_are_explained(read):
    fleet = read("time\n30\n10\n20\n")
    assert fleet.max_age == 30
    assert "unsorted rows" in repr(fleet) and "--gaps" in repr(fleet)
    assert read("time\n30\n10\n20\n", gaps=False).notes == ()
    with pytest.raises(br.DataError, match="outside.*--gaps"):
        read("time,event\n30,1\n40,1\n20,0\n")


def test_gaps_add_up_to_the_written_end(read):
    assert read("gap\n0.1\n0.2\n", end=0.3).failure_truncated == ("1",)


def test_surpyval_counts_and_entry(read):
    fleet = read("x,i,c,n,tl\n5,1,0,2,3\n9,1,1,1,3\n")
    assert fleet.checksum == br.Fleet.from_times([5, 5], 9, 3).checksum


def test_table_of_systems(read):
    systems = "Asset;Start;End;Batch;Load\nC;100;900;007;1,5\nB;0;1500;8;2\nA;0;2000;8;\nD;0;0;9;1\n"
    fleet = read(FAILURES, system_table=io.StringIO(systems))
    assert fleet.summary()["exposure"].to_dict() == {"C": 800, "B": 1500, "A": 2000}
    assert fleet.covariates["Batch"].tolist() == ["007", "8", "8"]
    assert fleet.covariates["Load"].tolist()[:2] == [1.5, 2]
    assert "not observed for any time: 'D'" in repr(fleet)


@pytest.mark.parametrize(
    ("systems", "message"),
    [
        ("system,end\nA,2000\n", "row 4, system 'C': this system is not in"),
        ("system,end\nA,2000\nC,900\nC,900\n", "row 4, system 'C': this system is listed twice"),
        ("system,end\nA,2000\nC,900\nB,\n", "no failure and no end age for 'B'"),
        ("system,end\nA,1000\nC,900\n", "row 3, system 'A'.*outside"),
        ("system,start,end\nA,0,2000\nC,950,900\n", "end is not after the start for 'C'"),
        ("what,end\nA,2000\n", "--system-columns system=NAME"),
    ],
)
def test_bad_table_of_systems(read, systems, message):
    with pytest.raises(br.DataError, match=message):
        read(FAILURES, system_table=io.StringIO(systems))


def test_two_ends_must_agree(read):
    with pytest.raises(br.DataError, match="10 against 12"):
        read("system,time,event\nA,10,0\n", system_table=io.StringIO("system,end\nA,12\n"))
    assert "does not apply" in repr(read("system,time,event\nA,10,0\n", end=12))


def test_no_failures_at_all(read):
    fleet = read("system,time\n", system_table=io.StringIO("system,end\nA,12\nB,3\n"))
    assert (fleet.n_systems, fleet.n_failures, fleet.exposure) == (2, 0, 15)


def test_covariates_costs_and_components(read):
    text = (
        "system,time,event,cost,part,site,type,crew\nA,5,1,$12.50,seal,north,1,x\n"
        "A,9,0,,,,1,y\nB,4,0,,,south,2,x\n"
    )
    fleet = read(text)
    assert fleet.covariates.to_dict("index") == {
        "A": {"site": "north", "type": 1},
        "B": {"site": "south", "type": 2},
    }
    assert fleet.to_frame().loc[0, ["cost", "component"]].tolist() == [12.5, "seal"]
    assert "'crew'" in fleet.notes[0]
    assert list(read(text, covariates=["site"]).covariates) == ["site"]
    with pytest.raises(br.DataError, match="row 3.*'crew' changes"):
        read(text, covariates=["crew"])


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("system,time,censor\nA,5,0\nA,9,1\n", "--columns censored=censor"),
        ("system,time,cens\nA,5,1\nA,9,0\n", "--columns event=cens"),
        ("system,time,event,censored\nA,5,1,1\n", "disagree"),
        ("system,time,flag\nA,5,1\nA,9,0\n", "--columns event=flag"),
        ("system,time,flag\nA,5,1\nB,9,0\n", "--columns event=flag"),
        ("system,time,status\nA,5,E\nA,9,C\n", "--events E=failure"),
        ("system,time,status\nA,5,2\nA,9,1\n", "--events 2=failure"),
        ("system,time,type\nA,5,X\nA,9,Y\n", "--types"),
        ("Lok,time,event\nA,5,1\nB,9,1\n", "--columns system=Lok"),
        ("system,hours,km\nA,5,100\n", "--columns time=hours"),
        ("system,time,time\nA,5,100\n", "--columns time=2"),
        ("system,time,event,failures\nA,5,1,2\nA,7,1,2\n", "--columns failures="),
        ("foo,bar,baz\n1,5,1\n1,9,0\n2,7,0\n", "--layout wide"),
        ("V1,V2,V3\n1,5,1\n2,9,1\n3,7,1\n", "--layout wide"),
        ("1,5,1\n1,9,0\n", "no header"),
        ("A,B\n5,6\n7,\n20,20\n", "may hold end ages"),
        (",A,B\n1,NA,6\n2,7,NA\nend,9,9\n", "row 2, system 'A': 'NA' stands among"),
        ("10,5\n20,5\n", "--decimal ,"),
        ("1,200, 2,400, 3,100", "--delimiter ,"),
        ("A,5,failure\nA,9,end\n", "no header"),
        ("system,start,end\nA,0,5\n", "--columns event="),
        ("asset,date,hours\nA,2020-01-01,4\nA,2020-02-01,2\nA,2020-03-01,1\n", "--layout dated"),
    ],
)
def test_what_could_be_misread_is_asked(read, text, cure):
    with pytest.raises(br.DataError, match=cure):
        read(text)


def test_the_answers_settle_it(read):
    text = "system,time,censor\nA,5,0\nA,9,1\n"
    assert read(text, columns={"censored": "censor"}).checksum == br.Fleet.from_times({"A": [5]}, 9).checksum
    assert read("system,time,flag\nA,5,1\nA,9,0\n", columns={"event": ""}).n_failures == 2
    assert read("Lok,time\nA,5\nB,9\n", columns={"system": ""}).n_systems == 1
    assert read("time,event,failures\n5,1,2\n7,1,2\n", columns={"failures": "failures"}).n_failures == 4
    assert read("asset,date,hours\nA,2020-01-01,4\nA,2020-02-01,9\n").max_age == 9


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("id,age\n1,5\n2,7\n3,9\n", "a system of its own"),
        ("time,event\n5,failure\n6,repair\n", "--events repair=ignore"),
        ("date\n24/01/02\n24/02/03\n", "'24/01/02' is 2002-01-24"),
        ("system,time\nA,5\n", "every row was read as a failure"),
    ],
)
def test_a_likely_reading_is_said_aloud(read, text, note):
    assert note in repr(read(text))


def test_a_covariate_cannot_overwrite_a_column_of_the_clean_table(read):
    fleet = read("system,time,cost\nA,5,2\n", system_table=io.StringIO("system,end,cost\nA,9,70000\n"))
    assert fleet.to_frame().loc[0, ["cost", "cost_covariate"]].tolist() == [2, 70000]


@pytest.mark.parametrize(
    ("layout", "text"),
    [("wide", "A,B,spent\n10,50,5\n20,60,6\n"), ("rows", "system,f1,f2,spent\nA,10,50,5\nB,20,60,6\n")],
)
def test_a_named_column_that_the_layout_cannot_use_is_not_passed_over_in_silence(layout, text):
    options = {"layout": layout, "columns": {"cost": "spent"}, "end": 100}
    with pytest.warns(br.AnalysisWarning, match=f"'spent' is named as the cost, but the {layout} layout"):
        br.read(io.StringIO(text), **options)
    assert not br.check_data(io.StringIO(text), **options).ok
