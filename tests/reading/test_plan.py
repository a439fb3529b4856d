"""The plan: what each column is taken for, and the readings that depend on more than one column."""

import io
import json
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair._common.notes import Note, Weight, notes_to_json
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.planning.planner import make_plan
from bayesrepair.reading.reader import examine
from bayesrepair.reading.sources.opening import Source

YEAR = {"log_start": "2024-01-01", "export_date": "2024-12-31"}
ORDERS = "Asset,Date\nP1,2024-01-15\nP1,2024-03-20\nP2,2024-02-14\nP2,2024-07-22\nP3,2024-11-28\n"


def uses(text, **options):
    findings = examine(io.StringIO(text), ReadOptions.of(options))[1]
    return {use.header: use.role or f"none: {use.reason}" for use in findings.columns}


def failures(fleet, column):
    frame = fleet.to_frame()
    return frame.loc[frame["event"] == "failure"].filter(like=column).iloc[:, 0].tolist()


def test_the_plan_is_frozen():
    plan = make_plan(Source.open(io.StringIO(ORDERS)), ReadOptions(where=["Asset!=P3"]), Findings())
    assert (plan.layout, plan.unit, len(plan.log.table), plan.filters[0].values) == (
        "dated",
        "days",
        4,
        ("P3",),
    )
    with pytest.raises(FrozenInstanceError):
        plan.unit = "hours"
    with pytest.raises(TypeError):
        plan.log.roles["cost"] = None


def test_every_column_has_a_role_or_a_reason():
    text = (
        "Asset,Date,Start,Site,Notes,Kind\nA,2024-02-01,x,n,oil,a\nA,2024-03-01,y,n,,a\nB,2024-04-01,z,s,,b\n"
    )
    found = uses(text, where="Kind=all", covariates=None, **YEAR)
    assert [found[name] for name in ("Asset", "Date", "Site")] == ["system", "date", "covariate"]
    assert found["Notes"] == "none: it is free text" and "not the start" in found["Start"]
    assert uses(",A,B\n1,5,6\nend,9,9") == {"A": "time", "B": "time", "": "row labels"}
    assert uses("unit,end,T1,T2\nA,100,10,30\nB,90,20,") == {
        "unit": "system",
        "T1": "time",
        "T2": "time",
        "end": "end",
    }
    assert uses("Asset,Colour\nA,red\nB,blue") == {
        "Asset": "none: it may be the system",
        "Colour": "none: its header is not known",
    }


def test_faults_in_orders_of_other_types_do_not_matter():
    text = (
        "Asset,Date,Type,Cost\nA,2024-02-01,CO,1\n,2024-03-01,PM,2\n"
        "B,soon,PM,1x\nA,,SD,3\nA,2024-05-01,CO,4\n"
    )
    found = br.check_data(io.StringIO(text), types=["CO"], **YEAR)
    assert (found.fleet.systems, found.fleet.n_failures, found.fleet.exposure) == (("A", "B"), 2, 730)
    assert found.account.left_out == {"of another type": 3}
    assert "Say which are failures" in br.check_data(io.StringIO(text), **YEAR).problems["problem"][0]
    assert len(br.check_data(io.StringIO(text), types=["PM"], **YEAR).problems) == 3


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Start Date,Start Time,End Date,End Time", None),
        ("Date,Start Time,End Date,End Time", None),
        ("Failure Date,Failure Time,Restored Date,Restored Time", None),
        ("Beginn,Uhr 1,Ende,Uhr 2", {"date": "Beginn", "restored": "Ende"}),
    ],
)
def test_dates_and_clocks_in_columns_of_their_own(read, header, columns):
    text = f"Asset,{header}\nA,2024-01-15,06:00,2024-01-15,10:00\nA,2024-03-20,22:30,2024-03-22,01:30\n"
    fleet = read(text, columns=columns, **YEAR)
    assert failures(fleet, "downtime") == [4, 27] and failures(fleet, "time")[0] == 14.25


@pytest.mark.parametrize(
    ("header", "columns"),
    [("Start Time,End Time", None), ("From,To", None), ("von,bis", {"down": "von", "restored": "bis"})],
)
def test_one_date_and_two_clocks(read, header, columns):
    text = f"Asset,Date,{header}\nA,2024-01-15,06:00,10:00\nA,2024-03-20,22:30,01:30\nA,2024-04-01,08:00,\n"
    assert failures(read(text, columns=columns, **YEAR), "downtime") == pytest.approx(
        [4, 3, np.nan], nan_ok=True
    )


@pytest.mark.parametrize(
    "stand_in", ["2099-12-31 00:00", "9999-12-31", "2050-01-01 00:00", "1900-01-01", "open"]
)
def test_an_outage_that_is_still_open(read, stand_in):
    fleet = read(
        f"Asset,Date,Restored\nA,2024-01-15 08:00,2024-01-15 10:00\nA,2024-12-28 08:00,{stand_in}\n", **YEAR
    )
    assert np.nansum(failures(fleet, "downtime")) == 2 and "1 outage still open" in " ".join(fleet.notes)


@pytest.mark.parametrize("cells", ["1705305600,1705327200", "45306.25,45306.5", "2024-01-15 06:00,45306.5"])
def test_restored_as_a_number(read, cells):
    assert failures(read(f"Asset,Date,Back in service\nA,{cells}\n", **YEAR), "downtime") == [6]


def test_an_outage_under_way_when_the_log_begins(read):
    text = "Asset,Date,Downtime (days)\nA,2023-12-20,32\nA,2023-11-01,1\nA,2024-02-12,1\n"
    fleet = read(text, **YEAR)
    frame = fleet.to_frame()
    assert fleet.n_failures == 1 and frame["downtime (days)"].sum() == 20 + 1
    assert br.read(frame).to_frame()["downtime (days)"].equals(frame["downtime (days)"])


def test_failures_are_not_dated_by_their_repair(read):
    rows = "A,2024-01-15 06:00,2024-01-25 06:00\nA,2024-03-20 08:00,2024-03-20 20:00\n"
    for header in ("Tripped,Restart date", "Shutdown date,Recovery date"):
        fleet = read(f"Asset,{header}\n{rows}", **YEAR)
        assert (failures(fleet, "time")[0], failures(fleet, "downtime")) == (14.25, [240, 12])
    with pytest.warns(br.AnalysisWarning, match="--columns date=Raised"):
        read(f"Asset,Raised,Completion date\n{rows}", **YEAR)


def test_downtime_goes_before_repair_time_and_any_cost_is_found(read):
    rows = "A,2024-01-15,2,8,410,5\nA,2024-03-20,3,6,1250,7\n"
    fleet = read(
        f"Asset,Date,Time to repair (h),Outage duration (h),Work order cost,Unit cost\n{rows}",
        columns={"failures": ""},
        **YEAR,
    )
    assert (failures(fleet, "downtime"), failures(fleet, "cost")) == ([8, 6], [410, 1250])
    fleet = read(f"Asset,Date,TTR (h),Downtime (h),Labour cost,Parts cost\n{rows}", **YEAR)
    assert "cost" not in fleet.to_frame() and '--columns "cost=Parts cost"' in " ".join(fleet.notes)


def test_a_word_is_no_cost_but_a_garbled_number_is_a_fault(read):
    text = "Asset,Date,Cost\nA,2024-01-15,100\nA,2024-03-20,{}\n"
    fleet = read(text.format("under warranty"), **YEAR)
    assert failures(fleet, "cost") == pytest.approx([100, np.nan], nan_ok=True)
    assert any(note.kind == "cost" and note.weight == Weight.ASSUMPTION for note in fleet.notes)
    with pytest.raises(br.DataError, match="not a number"):
        read(text.format("1O0"), **YEAR)


def test_lines_of_one_order_and_rows_that_restore(read):
    text = (
        "Asset,Date,Job,Cost\nA,2024-01-16,7,1\nA,2024-01-15,7,2\n"
        "B,2024-02-15,7,4\nA,2024-05-01,,8\nA,2024-06-01,,16\n"
    )
    fleet = read(text, columns={"order": "Job"}, **YEAR)
    assert (failures(fleet, "cost"), failures(fleet, "time")[0]) == ([3, 8, 16, 4], 14)
    text = "Asset,Date,State\nA,2024-01-15 10:00,Up\nA,2024-01-15 08:00,Down\nB,2024-02-01 08:00,Down\n"
    fleet = read(text, events={"Down": "failure", "Up": "restored"}, **YEAR)
    assert failures(fleet, "downtime") == pytest.approx([2, np.nan], nan_ok=True)


def test_units_row_by_row(read):
    text = "Car,Odometer,{},Event\nA,1000,km,failure\nA,2000,km,end\nB,1000,mi,end\n"
    assert read(text.format("Odometer unit")).exposure == pytest.approx(3609.344)
    assert read(text.format("x"), columns={"unit": "x"}, unit="miles").exposure == pytest.approx(
        1000 + 2000 / 1.609344
    )
    fleet = read("Asset,Date,Downtime,UoM\nA,2024-01-15,2,H\nA,2024-03-15,90,MIN\nA,2024-04-15,1,H\n", **YEAR)
    assert failures(fleet, "downtime (hours)") == [2, 1.5, 1]
    with pytest.raises(br.DataError, match="row 3.*Give the unit"):
        read("Car,Age,Age unit\nA,1,h\nA,200,\nA,300,min\n")


def test_records_that_begin_at_their_first_row(read):
    fleet = read("Car,km\nA,150\nA,160\nA,175\nB,140\nB,141\nC,99\n", start_at_first=True)
    assert (
        fleet.checksum
        == br.Fleet.from_times({"A": [160, 175], "B": [141]}, start={"A": 150, "B": 140}).checksum
    )


def test_the_system_that_is_suggested():
    rows = [
        (f"M{i % 6 % 2}", f"Q{i // 6}", f"V{i % 6}", f"2024-{i // 3 + 1:02}-{13 + i % 3}") for i in range(24)
    ]
    findings = examine(
        pd.DataFrame(rows, columns=["Marke", "Lauf Nr", "Wagen", "Date"]), ReadOptions(**YEAR)
    )[1]
    assert findings.problems()[0].problem.cures[0].options == {"columns": {"system": "Wagen"}}


def test_letter_case_in_modes_and_categories(read):
    text = (
        "system,time,mode,site\nA,1,Seal,North\nA,2,seal,NORTH\n"
        "B,3,Seal,north\nC,4,Oil  leak,North\nC,5,oil leak,\n"
    )
    fleet = read(text)
    assert set(failures(fleet, "mode")) == {"Seal", "Oil  leak"} and set(fleet.covariates["site"]) == {
        "North"
    }
    assert len(set(failures(read(text, match_case=True), "mode"))) == 4


def test_names_merged_or_kept_apart(read, tmp_path):
    text = "system,time\nP-1,1\np1,2\n1-12,3\n11-2,4\n"
    assert read(text, merge_names=True).systems == ("P-1", "1-12", "11-2")
    for name in ("east", "west"):
        (tmp_path / f"{name}.csv").write_text("system,time,event\nP1,5,1\nP1,9,0\n")
    with pytest.raises(br.DataError, match="--keep-apart"):
        br.read(tmp_path / "*.csv")
    assert br.read(tmp_path / "*.csv", keep_apart=True).systems == ("east.csv: P1", "west.csv: P1")
    assert "--keep-apart" in "".join(br.read([io.StringIO(ORDERS), io.StringIO(ORDERS)], **YEAR).notes)


def test_modes_by_keyword(read):
    texts = ["HOSE LEAKING", "engine oil leak", "Engine won't start", "bleak cab light", "cab door", ""]
    text = "system,time,Short text\n" + "".join(f"A,{i + 1},{words}\n" for i, words in enumerate(texts))
    for modes in (
        {"leak|hose": "leak", "engine": "engine", "x": "y"},
        {"leak": ["leak", "hose"], "engine": ["engine"]},
    ):
        fleet = read(text, modes=modes)
        assert failures(fleet, "mode")[:5] == ["leak", "leak", "engine", "other", "other"]
    notes = " ".join(fleet.notes)
    assert (
        "'leak' caught 2 orders (33%), such as 'HOSE LEAKING'" in notes and "'hose' caught nothing" in notes
    )


@pytest.mark.parametrize("row", ["Total,,30", "Grand total:,,", ",,30", "Summe,,30", "Total (2 orders),,30"])
def test_a_last_row_of_totals(row):
    found = br.check_data(io.StringIO(f"Asset,Date,Cost\nA,2024-01-15,10\nB,2024-02-15,20\n{row}\n"), **YEAR)
    assert (found.fleet.n_failures, found.account.left_out) == (2, {"a row of totals": 1})
    assert "Left out row 4, which holds totals" in " ".join(found.notes)


@pytest.mark.parametrize(
    "header",
    [
        "time,time2,time3",
        "time,t2,t3",
        "time,Failure 2,Failure 3",
        "time,2nd,3rd",
        "time,time.1,time.2",
        "time,,",
        "time,time,time",
        "time,next,then",
    ],
)
@pytest.mark.parametrize("layout", [None, "rows"])
def test_a_row_a_system_whose_first_failure_is_headed_time(read, header, layout):
    text = f"system,end,{header}\nA,100,10,30,70\nB,90,20,,\nC,80,25,40,\n"
    expected = br.Fleet.from_times({"A": [10, 30, 70], "B": [20], "C": [25, 40]}, [100, 90, 80])
    if layout is None and header.endswith("then"):
        with pytest.raises(br.DataError, match="--layout rows"):
            read(text)
    else:
        assert read(text, layout=layout).checksum == expected.checksum


def test_export_date_cuts_ages_that_have_dates():
    text = (
        "system,time,event,date\nA,100,failure,2024-01-11\nA,300,failure,2024-01-31\nA,400,end,2024-02-10\n"
        "B,50,failure,2024-01-11\nB,200,retired,2024-02-10\n"
    )
    found = br.check_data(io.StringIO(text), export_date="2024-01-21")
    assert found.fleet.checksum == br.Fleet.from_times({"A": [100], "B": [50]}, [200, 100]).checksum
    assert (found.understood["Layout"], found.account.left_out, found.fleet.retired) == (
        "events",
        {"dated after export_date": 1},
        (),
    )
    jobs = "Asset,Date,Hours\nA,2024-01-15,5\nA,2024-02-15,2\nA,2024-03-15,1\n"
    assert br.read(io.StringIO(jobs), export_date="2024-12-31", in_service="2024-01-01").exposure == 365


def test_a_log_of_only_the_systems_that_failed(read):
    text = "Pipe no,Date\n" + "".join(f"{i},2024-{i % 12 + 1:02}-13\n" for i in range(30))
    with pytest.warns(br.AnalysisWarning, match="only systems that failed"):
        read(text, columns={"system": "Pipe no"}, **YEAR | {"log_start": "2024-04-01"})
    assert read(text, columns={"system": "Pipe no"}, never_failed=0, **YEAR).n_systems == 30


def test_notes_of_an_earlier_reading(read):
    note = Note("Ages were guessed.", "in_service", Weight.ASSUMPTION)
    frame = pd.DataFrame(
        {
            "system": "A",
            "time": [1, 2],
            "event": [1, 0],
            "reading_notes": [json.dumps(notes_to_json([note])), ""],
        }
    )
    fleet = br.read(frame)
    assert fleet.notes == (note,) and fleet.notes[0].kind == "in_service" and fleet.covariates.empty
    with pytest.raises(br.DataError, match="reading_notes"):
        br.read(frame.assign(reading_notes="[1]"))


@pytest.mark.parametrize("header", ["Start date,End date", "From,To", "Valid from,Valid until"])
def test_a_change_that_ends(read, header):
    systems = io.StringIO("Asset,Load\nP1,low\nP2,low\nP3,low\n")
    changes = f"Asset,{header},Load\nP1,2024-02-01,2024-03-01,high\n"
    changes += "P2,2024-02-01,2024-02-29,high\nP2,2024-03-01,,LOW\n"
    table = read(ORDERS, system_table=systems, change_table=io.StringIO(changes), **YEAR).changes
    for name in ("P1", "P2"):
        own = table[table["system"] == name]
        assert (own["time"].tolist(), own["Load"].tolist()) == ([0, 31, 60], ["low", "high", "low"])
    lasting = read(ORDERS, change_table=io.StringIO(changes), **YEAR)
    assert any(note.kind == "change_table" for note in lasting.notes)


def test_a_covariate_called_current_is_no_end(read):
    changes = io.StringIO("system,time,current\nA,0,12\nA,3,15\n")
    assert read("system,time\nA,5\n", change_table=changes).changes["current"].tolist() == [12, 15]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("time,load\n", "needs rows"),
        ("who,time,load\nA,1,3\n,2,4\n", "'who' holds the systems' names"),
        ("system,End date,load\nA,2024-03-01,3\n", "it has system, End date, load"),
    ],
)
def test_a_table_of_changes_that_will_not_do(read, changes, message):
    with pytest.raises(br.DataError, match=message):
        read("system,time\nA,5\nB,4\n", change_table=io.StringIO(changes))


def test_export_dates_as_a_series(read):
    ends = pd.Series({"P1": "2024-04-10", "P2": "2024-07-29", "P3": "2024-12-31"})
    assert read(ORDERS, log_start="2024-01-01", export_date=ends).exposure == 100 + 210 + 365


@pytest.mark.parametrize("end", [14, np.int64(14), "2 weeks"])
def test_systems_that_never_failed_run_to_any_kind_of_end(read, end):
    fleet = read("system,time,event\nA,5,1\nA,9,0\nB,4,1\n", never_failed=3, end=end, unit="days")
    assert fleet.exposure == 9 + 4 * 14


def test_an_unused_column_of_dates_has_the_log_s_order_of_day_and_month(read):
    text = "Asset,Date,Out\nA,25/01/2024,03/04/2024\nA,20/03/2024,03/04/2024\nB,22/07/2024,\n"
    with pytest.raises(br.DataError, match="'Out' lies after each system's orders"):
        read(text, **YEAR)


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_downtime_is_compared_with_an_unused_column_in_any_zone(read, zone):
    hours = enumerate((4, 4, 4, 4, 4, 40), 1)
    rows = "".join(f"A,2024-0{month}-15 08:00,{down},2024-0{month}-15 12:00\n" for month, down in hours)
    with pytest.warns(br.AnalysisWarning, match="disagrees with the time until 'Xy' in row 7"):
        read(f"Asset,Date,Downtime (h),Xy\n{rows}", timezone=zone, **YEAR)


def test_a_doubt_over_names_offers_only_what_would_settle_it():
    text = "system,time\n1 2,5\n12,7\n"
    (question,) = br.check_data(io.StringIO(text), merge_names=True).questions
    assert [cure.options for cure in question.cures] == [{"where": ["system=all"]}]
    assert br.check_data(io.StringIO(text), where="system=ALL").ok


def test_an_empty_column_is_no_rival_for_a_role(read):
    assert read("Unit,Asset,time\n,A,5\n,B,7\n").systems == ("A", "B")


def test_a_point_among_whole_numbers_with_no_delimiter_to_go_by():
    fleet = br.read(pd.DataFrame({"time": [1, 2, 3], "cost": [128, "500", "1.502"]}))
    assert [note.cures[0].options for note in fleet.notes if note.kind == "decimal"] == [{"decimal": ","}]
