"""Columns that play no role: those that could change the answer are asked about, and the rest pass."""

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")


def log(seed=1, systems=12, marked=True):
    """Return about five failures a system, and an end if the rows are `marked`."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(systems):
        end = rng.integers(700, 1500)
        rows += [(f"S{i}", age, 1) for age in np.unique(rng.integers(1, end, 1 + rng.poisson(4)))]
        rows += [(f"S{i}", end, 0)] * marked
    frame = pd.DataFrame(rows, columns=["system", "time", "event"])
    return frame if marked else frame.drop(columns="event")


def dated(frame):
    return frame.assign(date=pd.Timestamp("2015-01-01") + pd.to_timedelta(frame["time"], "D")).drop(
        columns="time"
    )


def each(frame, values):
    return np.asarray(values)[pd.factorize(frame["system"])[0]]


def last(frame):
    return ~frame["system"].duplicated(keep="last")


HARMLESS = {
    "Order": lambda f, rng: 40_000 + rng.permutation(5 * len(f))[: len(f)],
    "Auftrag": lambda f, rng: 7_000 + np.arange(len(f)),
    "Lfd": lambda f, rng: f.groupby("system").cumcount() + 1,
    "Technician": lambda f, rng: rng.choice(["Ada", "Ben", "Cy", "Di"], len(f)),
    "Notes": lambda f, rng: rng.choice(["seal leak", "visit was cancelled twice", "noisy", "worn"], len(f)),
    "Order status": lambda f, rng: rng.choice(["closed", "completed"], len(f)),
    "Labour hours": lambda f, rng: rng.integers(1, 6, len(f)),
    "Priority": lambda f, rng: rng.integers(1, 4, len(f)),
    "Temperature": lambda f, rng: rng.normal(60, 8, len(f)).round(1),
    "Kosten": lambda f, rng: rng.integers(50, 900, len(f)),
    "site": lambda f, rng: each(f, rng.choice(["north", "south"], 99)),
    "batch": lambda f, rng: each(f, rng.integers(1, 4, 99)),
    "treated": lambda f, rng: each(f, rng.integers(0, 2, 99)),
    "load": lambda f, rng: each(f, rng.uniform(0.5, 40, 99).round(1)),
    "weight": lambda f, rng: each(f, rng.uniform(900, 5000, 99).round(1)),
    "model year": lambda f, rng: each(f, rng.integers(2005, 2015, 99)),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["events", "ages", "dated"])
def test_order_numbers_names_text_and_covariates_pass(form, seed):
    frame, rng = log(seed, marked=form == "events"), np.random.default_rng(seed)
    options = {"in_service": "2015-01-01"} if form == "dated" else {}
    frame = dated(frame) if options else frame
    full = frame.assign(**{name: make(frame, rng) for name, make in HARMLESS.items()})
    assert br.read(full, **options).checksum == br.read(frame, **options).checksum


@pytest.mark.parametrize("header", ["Stück", "x7", "Qty"])
def test_small_whole_numbers_ask_and_only_warn_beside_events(header):
    rng = np.random.default_rng(2)
    bare, marked = log(marked=False), log()
    bare[header], marked[header] = (
        rng.integers(1, 4, len(bare)),
        rng.integers(1, 4, len(marked)) ** marked["event"],
    )
    for frame, options in ((bare, {}), (dated(bare), {"in_service": "2015-01-01"})):
        with pytest.raises(br.DataError, match=f"'{header}' holds whole numbers"):
            br.read(frame, **options)
        assert br.read(frame, columns={"failures": header}, **options).n_failures == bare[header].sum()
        assert br.read(frame, columns={"failures": ""}, **options).n_failures == len(bare)
    with pytest.warns(br.AnalysisWarning, match=f"'{header}' holds whole numbers"):
        fleet = br.read(marked)
    assert fleet.n_failures == marked["event"].sum() and header in fleet.notes[0]
    assert br.check_data(marked).ok
    assert (
        br.read(marked, columns={"failures": header}).n_failures == (marked[header] * marked["event"]).sum()
    )


@pytest.mark.parametrize("header", ["w", "Anzahl", "weight"])
def test_an_end_row_of_many_systems_under_any_header(read, header):
    text = f"system,time,event,{header}\nA,4,1,1\nA,9,0,1\nrest,9,0,30\n"
    with pytest.raises(br.DataError, match="stands for that many systems"):
        read(text)
    assert read(text, columns={"failures": header}).n_systems == 31


def test_groups_keep_their_window_and_covariates(read):
    text = "id,start,stop,event,count,site\nA,0,4,1,1,x\nA,4,9,0,1,x\nrest,2,9,0,3,y\n"
    fleet = read(text, columns={"failures": "count"})
    assert fleet.exposure == 9 + 3 * 7 and fleet.covariates["site"].tolist() == list("xyyy")
    fleet = read("system,time,event,freq\nA,4,1,1\nrest,9,0,3\nrest,5,0,2\n")
    assert sorted(fleet.summary()["age"]) == [4, 5, 5, 9, 9, 9]
    with pytest.warns(br.AnalysisWarning, match="not for comparing systems"):
        assert read("system,time,event,count\nA,4,1,1\nA,9,0,5\n").exposure == 45
    with pytest.raises(br.DataError, match="more than 5,000,000 rows"):
        read("system,time,event,count\nA,4,1,1\nrest,9,0,1e12\n")


def test_failures_at_an_end_are_not_taken_for_systems(read):
    assert read("system,time,event,failures\nA,4,1,1\nA,6,1,1\nA,9,0,2\n").n_systems == 1
    with pytest.raises(br.DataError, match="need the event 'count'"):
        read("system,time,event,failures\nA,4,1,1\nB,9,0,3\n")
    with pytest.raises(br.DataError, match="not 1 at every failure"):
        read("system,time,event,count\nA,4,1,1\nA,6,1,2\nA,7,1,3\nA,9,0,\n")


def test_weights_are_not_dropped_unsaid():
    frame = log()
    with pytest.warns(br.AnalysisWarning, match="may hold weights"):
        br.read(frame.assign(**{"case weight": each(frame, np.linspace(0.5, 3.1, 12))}))


@pytest.mark.parametrize("header", ["Eintritt", "age at purchase"])
def test_start_ages(header):
    frame = log(systems=20)
    entry = each(frame, [0, 400, 0, 650] * 5)
    frame = frame.assign(**{header: entry})[frame["time"] > entry]
    with pytest.raises(br.DataError, match=f"'{header}' lies before"):
        br.read(frame)
    assert (
        br.read(frame, columns={"start": header}).exposure
        == br.read(frame, columns={"start": ""}).exposure - 5250
    )


def test_the_table_of_systems_is_judged_too():
    frame = dated(log(marked=False))
    systems = pd.DataFrame({"system": frame["system"].unique(), "Seit": "2014-06-01"})
    with pytest.raises(br.DataError, match="--system-columns in_service=Seit"):
        br.read(frame, system_table=systems)
    assert br.read(frame, system_table=systems, system_columns={"in_service": "Seit"}).n_failures == len(
        frame
    )


def test_a_date_that_never_changes(read):
    text = "asset,date,Tag2\nA,2020-01-01,2020-02-01\nA,2020-01-01,2020-03-01\nA,2020-01-01,2020-05-01\n"
    with pytest.raises(br.DataError, match="--columns date=Tag2"):
        read(text, in_service="2019-01-01")


def test_the_number_at_risk_beside_counts(read):
    text = "system,end,failures,units\nA,10,2,40\nA,20,5,90\nA,30,9,160\n"
    with pytest.raises(br.DataError, match="how many systems.*--where units=all"):
        read(text)
    assert read(text, where="units=all").n_failures == 16


def test_the_starts_of_spans(read):
    text = "id,von,time,event\n1,0,3,1\n1,3,8,0\n2,4,6,1\n2,6,9,0\n"
    with pytest.raises(br.DataError, match="--columns start=von"):
        read(text)
    assert read(text, columns={"start": "von"}).exposure == 13


def test_end_ages():
    frame = log()
    frame["Stand"] = each(frame, frame["time"][last(frame)])
    failures = frame.query("event == 1").drop(columns="event")
    with pytest.raises(br.DataError, match="--columns end=Stand"):
        br.read(failures)
    assert br.read(failures, columns={"end": "Stand"}).checksum == br.read(log()).checksum


@pytest.mark.parametrize(("failed", "ended"), [("Ausfall", "Ende"), ("pump", ""), (7, -1)])
def test_end_marks_where_one_system_ends_at_a_failure(failed, ended):
    frame = log().iloc[:-1]
    coded = frame.assign(Kennung=np.where(frame["event"], failed, ended)).drop(columns="event")
    with pytest.raises(br.DataError, match="--end-mark Kennung="):
        br.read(coded)
    assert br.read(coded, end_mark={"Kennung": ended}).checksum == br.read(frame).checksum


@pytest.mark.parametrize("word", ["Cancelled", "VOID", "storniert", "annulé", "Duplicate", "отменён"])
def test_cancelled_orders_in_other_words(word):
    frame = dated(log(marked=False))
    frame["Stand"] = np.where(np.arange(len(frame)) % 7 == 2, word, "fertig")
    with pytest.raises(br.DataError, match=f"Stand!={word}"):
        br.read(frame, in_service="2015-01-01")
    assert br.read(frame, in_service="2015-01-01", where=f"Stand!={word}").n_failures == sum(
        frame["Stand"] != word
    )


def test_a_date_of_entry_under_any_header():
    frame = dated(log(marked=False))
    frame["Seit"] = each(frame, pd.date_range("2014-01-01", periods=12, freq="MS").strftime("%Y-%m-%d"))
    with pytest.raises(br.DataError, match="--columns in_service=Seit"):
        br.read(frame)
    assert br.read(frame, columns={"in_service": "Seit"}).n_failures == len(frame)


ROWS = br.Fleet.from_times({"A": [10, 30, 45], "B": [20], "C": []}, end=[100, 90, 80])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("unit,end,1st failure,2nd failure,3rd failure\nA,100,10,30,45\nB,90,20,,\nC,80,,,\n", {}),
        ("unit,TBF1,TBF2,TBF3,end\nA,10,20,15,100\nB,20,,,90\nC,,,,80\n", {}),
        ("T3,T2,T1,end,unit\n45,30,10,100,A\n,,20,90,B\n,,,80,C\n", {}),
        ("unit,end,time,time2,time3\nA,100,10,30,45\nB,90,20,,\nC,80,,,\n", {}),
        ("Lok,end,a,b,c\nA,100,10,30,45\nB,90,20,,\nC,80,,,\n", {"layout": "rows"}),
        ("unit,end,hours\nA,100,10,30,45\nB,90,20\nC,80\n", {"layout": "rows"}),
        (
            "unit,retired,failure 1,failure 2,failure 3\nA,2020-04-10,2020-01-11,2020-01-31,2020-02-15\n"
            "B,2020-03-31,2020-01-21,,\nC,2020-03-21,,,\n",
            {"in_service": "2020-01-01"},
        ),
    ],
)
def test_a_row_a_system(read, text, options):
    assert read(text, **options).checksum == ROWS.checksum


@pytest.mark.parametrize(
    ("row", "fault"),
    [("Total,190,30,30", "row of totals"), ("```,,,", "a fence"), ("C,soon,1,2", "not a number")],
)
def test_a_faulty_row_of_many_failures_is_named_once(read, row, fault):
    with pytest.raises(br.DataError, match=f"^the data, row 4.*{fault}"):
        read(f"unit,end,T1,T2\nA,100,10,30\nB,90,20,\n{row}\n")


def test_retirements_as_day_numbers_or_years(read):
    text = "asset,date,retired\nA,43841,43891\nB,43900,2958465\n"
    assert read(text, in_service="2020-01-01", export_date="2020-12-31").exposure == 60 + 365
    with pytest.raises(br.DataError, match="--columns end=retired"):
        read("asset,date,retired\nA,2020-02-01,2020\nB,2023-02-01,\n", in_service="2020-01-01")


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("unit,age,qty A,30,2 A,70,2 B,50,1 B,90,1", "failures=qty"),
        ("unit,age,No_of_leaks A,30,12 A,75,9 B,55,14 B,160,8", "failures=No_of_leaks"),
        ("time,state,qty 400,F,1 700,F,2 1000,S,48", "up to 48 systems"),
        ("id,time,event,zz 1,300,1,0 1,1000,0,0 2,800,1,500 2,1500,0,500", "start=zz"),
        ("id,time,zz 1,100,1000 1,500,1000 2,300,1000 2,850,1000", "end=zz"),
        ("id,time,why A,10,brk A,50,sold B,20,leak B,60,scrap", "sold=end.*scrap=end"),
        ("asset,date,again,third A,2020-02-01,2020-05-01,2020-08-01 B,2020-03-01,,", "--layout rows"),
    ],
)
def test_small_files_that_are_asked_about(read, text, cure):
    with pytest.raises(br.DataError, match=cure):
        read(text.replace(" ", "\n"))


@pytest.mark.parametrize(
    "text",
    [
        "id,time,event,dose 1,50,1,0 1,150,1,0 1,900,0,0 2,400,1,200 2,1200,0,200",
        "id,time,event,weight,blade_count 1,50,1,2,3 1,90,0,2,3 2,40,1,4,5 2,120,0,4,5",
        "unit,hours,rpm A,100,1500 A,500,1500 B,300,3000 B,650,3000",
        "unit,age,tech A,30,Al A,50,Al A,75,Bo B,55,Al B,160,Cy",
        "id,start,stop,event,enum 1,0,5,1,1 1,5,9,0,2 2,0,4,1,1 2,4,7,1,2 2,7,8,0,3",
    ],
)
def test_small_files_that_pass(read, text):
    assert read(text.replace(" ", "\n")).n_systems == 2


def test_further_failures_under_unknown_headers(read):
    text = "unit,hours,zweiter,dritter\nA,10,30,45\nB,20,,\nC,15,70,\n"
    with pytest.raises(br.DataError, match="'zweiter', 'dritter' carry on.*--layout rows"):
        read(text)
    assert read(text, layout="rows").n_failures == 6
    assert read(text, layout="events").n_failures == 3
    for text in ("unit,hours,\nA,10,30\nB,20,25\n", "unit,hours\nA,10,30\nB,20,25\n"):
        with pytest.raises(br.DataError, match="--layout rows"):
            read(text)
        assert read(text, layout="rows").n_failures == 4
    with pytest.raises(br.DataError, match="go down across row 2"):
        read("unit,T1,T2\nA,30,10\nB,5,9\n")


def test_every_question_comes_in_one_message(read):
    text = "Lok,Stand,Teile\nA,120,2\nA,480,1\nA,530,1\nB,90,3\nB,310,1\n"
    with pytest.raises(
        br.DataError, match="(?s)time=Stand.*candidates are 'Lok'.*system=Lok.*failures=Teile"
    ):
        read(text)
    assert read(text, columns={"time": "Stand", "system": "Lok", "failures": ""}).n_failures == 5


def test_text_from_the_file_is_safe_to_paste(read):
    with pytest.raises(br.DataError, match=r"--columns 'failures=\$\(x\) qty'"):
        read("system,time,$(x) qty\nA,5,3\nA,9,1\n")
