"""The account of rows, the row filter, and the window of a dated log."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app

pytestmark = pytest.mark.filterwarnings("error")

ORDERS = """asset,date,order type,stage,size
A,2019-12-01,BRK,done,100
A,2020-01-11,BRK,done,100
A,2020-01-11,BRK,done,100
A,2020-01-11,BRK,done late,100
A,2020-02-01,SRV,done,100
A,soon,BRK,done,100
B,2020-01-01,BRK,done,300
B,2020-03-01,BRK,void,300
B,2020-04-10,BRK,done,300
B,2020-05-01,BRK,done,300,extra
C,2021-02-01,BRK,done,450
"""
YEAR = {"log_start": "2020-01-01", "export_date": "2020-12-31"}
EVENTS = "system,time,event,part,site\nA,2,1,seal,n\nA,5,1,pump,n\nA,9,0,,n\nB,3,1,pump,s\nB,8,0,,\n"


def check(text, **options):
    return br.check_data(io.StringIO(text), **options)


def same(fleet, times, end=None, start=0):
    return fleet.checksum == br.Fleet.from_times(times, end, start).checksum


def test_each_row_is_counted_once():
    flags = dict.fromkeys(("skip_bad_rows", "drop_repeats", "merge_same_day"), True)
    found = check(ORDERS, types="BRK", where="stage!=void", first_day="drop", **flags, **YEAR)
    assert found.ok and same(found.fleet, {"A": [10], "B": [100], "C": []}, 365)
    assert (found.account.rows, found.account.failures, found.account.used) == (11, 2, {"failures": 2})
    assert found.account.left_out == {
        "faulty": 2,
        "repeated": 1,
        "not selected by where": 1,
        "of another type": 1,
        "dated before log_start": 1,
        "dated after export_date": 1,
        "merged into an order of the same day": 1,
        "at the very start of observation": 1,
    }
    assert "Of 11 rows, 2 went into the fleet and gave 2 failures" in repr(found.fleet)
    assert "1 left out: repeated" in repr(found)


@pytest.mark.parametrize(
    ("text", "options", "rows", "used"),
    [
        (EVENTS, {}, 5, {"failures": 3, "time under observation": 2}),
        (
            "time,event\n2,pm\n3,overhaul\n4,1\n4,1\n",
            {"ties": "merge"},
            4,
            {"failures": 1, "preventive maintenance": 1, "overhauls": 1},
        ),
        ("time\n0\n4\n4\n", {"ties": "merge", "skip_bad_rows": True}, 3, {"failures": 1}),
        ("end,failures\n5,2\n9,0\n", {}, 2, {"counts of failures": 2}),
        (",P1,P2\n1,3,4\n2,8,\nend,9,9\n", {}, 5, {"failures": 3, "time under observation": 2}),
        ("3,4,5\n8,9\n", {"layout": "list"}, 5, {"failures": 5}),
    ],
)
def test_the_account_of_other_layouts(text, options, rows, used):
    account = check(text, **options).account
    assert (account.rows, account.used) == (rows, used)
    assert sum(account.left_out.values()) == rows - sum(used.values())


def test_a_large_loss_warns_and_is_a_problem_but_is_not_refused(read, tmp_path):
    text = "time\n" + "".join(f"{age}\n" for age in range(1, 31))
    assert check(text + "x\n" * 3, skip_bad_rows=True).ok
    with pytest.warns(br.AnalysisWarning, match=r"20 of 50 rows \(40%\)"):
        assert read(text + "x\n" * 20, skip_bad_rows=True).n_failures == 30
    found = check(text + "x\n" * 20, skip_bad_rows=True)
    assert not found.ok and len(found.problems) == 1 and found.fleet.n_failures == 30
    command = ["check", "-", "--skip-bad-rows", "--json", "--write", str(tmp_path / "clean.csv")]
    result = CliRunner().invoke(make_app(), command, input=text + "x\n" * 20)
    assert result.exit_code == 2 and json.loads(result.stdout)["account"]["left_out"] == {"faulty": 20}
    assert br.read(tmp_path / "clean.csv").n_failures == 30


@pytest.mark.parametrize(
    ("where", "times"),
    [
        ("part=pump", {"A": [5], "B": [3]}),
        ("Part = SEAL", {"A": [2], "B": []}),
        ("part!=pump", {"A": [2], "B": []}),
        (["part=pump", "part=seal"], {"A": [2, 5], "B": [3]}),
        ({"part": ["pump", "seal"], "site": "n"}, {"A": [2, 5]}),
        ("site!=n", {"B": [3]}),
        ({"system": "B"}, {"B": [3]}),
    ],
)
def test_where_drops_failures_or_whole_systems_but_no_lone_end(read, where, times):
    assert same(read(EVENTS, where=where), times, {name: {"A": 9, "B": 8}[name] for name in times})


@pytest.mark.parametrize(
    "text",
    [
        "system,gap,event,part\nA,2,1,seal\nA,3,1,pump\nA,4,0,\n",
        "system,start,stop,event,part\nA,0,2,1,seal\nA,2,5,1,pump\nA,5,9,0,\n",
    ],
)
def test_a_rejected_gap_or_span_still_passes_its_time_on(read, text):
    assert same(read(text, where="part=pump"), {"A": [5]}, 9)


def test_where_compares_numbers_and_reaches_the_table_of_systems(read):
    systems = pd.DataFrame({"system": list("ABC"), "end": 9, "size": [100, 300, 450]})
    text = "system,time\nA,2\nB,3\n"
    assert same(read(text, system_table=systems, where="size>=300"), {"B": [3], "C": []}, 9)
    assert same(read(text, system_table=systems, where=["size>100", "size<450"]), {"B": [3]}, 9)


def test_rejected_rows_are_not_checked(read):
    assert same(
        read("system,time,source\nA,2,plant\nA,soon,plan\nA,4,plant\n", where="source=plant"), {"A": [2, 4]}
    )


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("prat=pump", "Did you mean 'part'"),
        (["part=pump", "part=sael"], "Did you mean 'seal'"),
        ("part", "is no condition"),
        ("part>3", "only between numbers"),
        (["site=n", "system=B"], "no row meets"),
    ],
)
def test_a_wrong_condition(read, where, message):
    with pytest.raises(br.DataError, match=message):
        read(EVENTS, where=where)


def test_where_on_a_column_that_may_describe_systems_or_failures(read):
    with pytest.warns(br.AnalysisWarning, match="empty in the end rows"):
        assert read(EVENTS.replace("0,,n", "0,,"), where="site=n").n_systems == 2


def test_an_order_with_another_in_service_date_than_the_rest(read):
    text = "asset,date,installed\nA,2020-02-01,2019-06-01\nA,2020-03-01,2019-01-01\nA,2020-04-01,2019-01-01\n"
    with pytest.raises(br.DataError, match="row 2.*differs.*--skip-bad-rows"):
        read(text, **YEAR)
    assert same(read(text, skip_bad_rows=True, **YEAR), {"A": [425, 456]}, 730, 365)


def test_where_on_the_ages_warns_that_the_exposure_stays(read):
    with pytest.warns(br.AnalysisWarning, match="truncate"):
        read(EVENTS, where="time<4")


@pytest.mark.parametrize(
    "line", ['where = { part = "pump" }', 'where = ["part!=seal"]', 'where = "part=pump"']
)
def test_where_in_an_analysis_file_and_on_the_command_line(tmp_path, line):
    (tmp_path / "log.csv").write_text(EVENTS)
    (tmp_path / "a.toml").write_text(f'[data]\nsource = "log.csv"\n{line}\n[check]\n')
    for command in (["run", tmp_path / "a.toml"], ["check", tmp_path / "log.csv", "--where", "part=pump"]):
        result = CliRunner().invoke(make_app(), [*map(str, command), "--json"])
        assert json.loads(result.stdout)["n_failures"] == 2


def test_the_window_keeps_overhauls_gaps_and_retirements(read):
    rows = {
        "rebuilt": ["01-11,overhaul", "02-10,failure", "06-01,end"],
        "paused": ["01-11,end", "02-10,start", "02-20,failure"],
        "resumed": ["01-11,end", "01-21,start"],
        "retired": ["01-05,failure", "01-11,end"],
        "leaving": ["02-20,end", "05-01,start", "05-05,failure"],
    }
    text = "asset,date,event\n" + "".join(f"{name},2020-{row}\n" for name, own in rows.items() for row in own)
    fleet = read(text, in_service="2020-01-01", log_start="2020-01-31", export_date="2020-03-01")
    assert fleet.summary()[["failures", "exposure", "age"]].T.to_dict("list") == {
        "rebuilt": [1, 30, 50],
        "paused": [1, 20, 60],
        "resumed": [0, 30, 60],
        "leaving": [0, 20, 50],
    }
    with pytest.raises(br.DataError, match="--export-date.* is before"):
        read(text, log_start="2020-03-01", export_date="2020-01-31")


def test_an_order_after_its_systems_retirement_is_still_a_fault(read):
    with pytest.raises(br.DataError, match="row 2.*after observation ends"):
        read("asset,date,retired\nA,2020-06-01,2020-03-01\n", **YEAR)


@pytest.mark.parametrize(
    "never",
    [
        "9999-12-31",
        "31.12.9999",
        "12/31/9999 23:59",
        "31-Dec-4712",
        "99991231",
        "2958465",
        "current",
        "1900-01-01",
    ],
)
def test_ways_to_write_no_end(read, never):
    systems = pd.DataFrame({"asset": list("ABC"), "retired": [never, "2020-03-01", never]})
    assert same(
        read("asset,date\nA,2020-01-11\n", system_table=systems, **YEAR),
        {"A": [10], "B": [], "C": []},
        [365, 60, 365],
    )
    text = f"asset,date,retired\nA,2020-01-11,{never}\nA,2020-01-21,{never}\nB,2020-01-11,2020-03-01\n"
    assert same(read(text, **YEAR), {"A": [10, 20], "B": [10]}, [365, 60])


def orders(days, **columns):
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(np.ceil(days), "D")
    return pd.DataFrame({"asset": np.arange(len(days)) % 10, "date": dates, **columns})


def test_a_log_younger_than_its_systems_is_told_from_wear_out():
    rng = np.random.default_rng(1)
    young = orders(np.r_[400, rng.uniform(5000, 7000, 300)])  # with one stray early order
    with pytest.raises(br.DataError, match="log seems younger.*99% are of 2013"):
        br.read(young, in_service="2000-01-01")
    assert br.read(young, in_service="2000-01-01", log_start="2013-09-09").n_failures == 300
    assert br.read(young, in_service="2000-01-01", log_start="1999-01-01").n_failures == 301
    assert br.read(orders(7000 * rng.uniform(size=300) ** (1 / 4)), in_service="2000-01-01").n_failures == 300


def test_a_small_loss_of_first_orders_is_a_note_that_names_the_cure():
    fleet = br.read(orders(np.arange(200.0)))
    assert fleet.n_failures == 190 and "--log-start 2000-01-01" in repr(fleet)


def test_known_and_unknown_ages_side_by_side():
    frame = orders(np.arange(1.0, 41), installed=["1990-01-01"] * 6 + [""] * 34)
    with pytest.warns(br.AnalysisWarning, match="True ages are unknown for '6'.*installed!="):
        br.read(frame, log_start="2000-01-01")


def test_an_order_early_in_the_year_of_entry(read):
    assert same(read("asset,date,installed\nA,2020-01-21,2020\n", export_date="2020-12-31"), {"A": [10]}, 355)


@pytest.mark.parametrize(
    ("header", "days", "edges"),
    [
        ("date", ["2021-01-01", "2021-02-01", "2021-03-01", "2021-04-01"], [0, 31, 59, 90, 120]),
        ("date", ["2021-03-31", "2021-06-30", "2021-09-30", "2021-12-31"], [0, 90, 181, 273, 365]),
        ("date", ["2021-01-07", "2021-01-14", "2021-01-21", "2021-01-28"], [0, 7, 14, 21, 28]),
        ("week start date", ["2021-01-01", "2021-01-08", "2021-01-15", "2021-01-22"], [0, 7, 14, 21, 28]),
        ("date", ["2021", "2022", "2023", "2024"], [0, 365, 730, 1095, 1461]),
    ],
)
def test_counts_by_period(header, days, edges):
    frame = pd.DataFrame({header: days, "failures": [2, 0, 5, 1]})
    windows = list(zip(edges, edges[1:], frame["failures"], strict=False))
    assert (
        br.read(frame, in_service="2021-01-01").checksum
        == br.Fleet.from_times({}, counts={"1": windows}).checksum
    )
    cut = br.read(frame, in_service="2021-01-01", log_start="2021-01-02")
    assert cut.checksum == br.Fleet.from_times({}, counts={"1": windows[1:]}).checksum


def test_counts_at_dated_inspections(read):
    text = "date,failures\n2021-01-10,2\n2021-03-01,3\n2021-03-11,0\n"
    with pytest.raises(br.DataError, match="first period begins"):
        read(text, layout="counts")
    expected = br.Fleet.from_times({}, counts={"1": [(0, 10, 2), (10, 60, 3), (60, 70, 0)]})
    assert read(text, layout="counts", log_start="2021-01-01").checksum == expected.checksum


def test_systems_that_never_failed(read):
    text = "car,miles\n" + "".join(f"{i},{10 * i}\n" for i in range(1, 13))
    assert "--never-failed" in read(text).notes[0]
    fleet = read(text, end=200, never_failed=30)
    assert (fleet.n_systems, fleet.n_failures, fleet.exposure) == (42, 12, 8400)
    assert read("asset,date\nA,2020-02-01\n", never_failed=2, **YEAR).exposure == 3 * 365
    with pytest.raises(br.DataError, match="needs one span.*--end"):
        read(text, never_failed=30)
