"""Files that a plain reading would get wrong, and ordinary ones that look odd."""

import pandas as pd
import pytest

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")


def same(fleet, times, end=None):
    return fleet.checksum == br.Fleet.from_times(times, end=end).checksum


@pytest.mark.parametrize(
    ("header", "failed", "ended"),
    [
        ("Status (1=censored)", 0, 1),
        ("Status (1 if censored)", 0, 1),
        ("Event (0=failure 1=end)", 0, 1),
        ("Event [failure=0; end=1]", 0, 1),
        ("Censored (0=censored; 1=failure)", 1, 0),
        ("Censor (1 = failed)", 1, 0),
        ("Event (1=failure)", 1, 0),
        ("Failed (1=yes; 0=no)", 1, 0),
        ("Censored (1=yes)", 0, 1),
        ("Event (0/1)", 1, 0),
    ],
)
def test_a_legend_in_the_header_outranks_its_name(read, header, failed, ended):
    fleet = read(f"system,time,{header}\nA,5,{failed}\nB,9,{ended}\n")
    assert same(fleet, {"A": [5], "B": []}, {"B": 9})


@pytest.mark.parametrize("header", ["Status (1=withdrawn)", "Censored (1=no)", "Status (1=not failed)"])
def test_a_legend_that_is_not_understood_is_asked_about(read, header):
    text = f"system,time,{header}\nA,5,0\nB,9,1\n"
    with pytest.raises(br.DataError, match="what 1 means"):
        read(text)
    assert same(read(text, columns={"censored": header}), {"A": [5], "B": []}, {"B": 9})


@pytest.mark.parametrize(
    ("header", "failed", "ended"),
    [("Cost", "1", "0"), ("Repairs", "1", "0"), ("value", "1", "-1"), ("Ereignis", "Ausfall", "Ende")],
)
def test_a_mark_in_each_last_row_is_not_taken_for_a_failure(read, header, failed, ended):
    text = f"system,time,{header}\nA,9,{ended}\nA,5,{failed}\nB,8,{ended}\n"
    with pytest.raises(br.DataError, match=f"'{header}' is '{ended}' in each system's last row"):
        read(text)
    fleet = read(text, columns={"event": header}, events={failed: "failure", ended: "end"})
    assert same(fleet, {"A": [5], "B": []}, {"A": 9, "B": 8})


def test_a_closing_mark_can_be_denied_and_a_counter_is_none(read):
    assert read("system,time,cost\nA,5,3\nA,9,0\nB,8,0\n", columns={"event": ""}).n_failures == 3
    assert read("system,time,enum\nA,5,1\nA,9,2\nB,3,1\nB,8,2\n").n_failures == 4


@pytest.mark.parametrize("header", ["Repair time", "Repair hours", "Time to repair"])
def test_the_length_of_a_repair_is_no_age(read, header):
    assert same(read(f"Machine,SMU,{header}\nA,100,2\nA,150,3\n"), {"A": [100, 150]})
    dated = read(f"Machine,Date,{header}\nA,2020-01-11,2\nA,2020-01-21,3\n", in_service="2020-01-01")
    assert same(dated, {"A": [10, 20]})


@pytest.mark.parametrize(
    ("text", "question", "options", "failures"),
    [
        ("System,Unit,Hours\nPump,A,1\nMotor,A,2\nPump,B,3\n", "each name", {"system": "Unit"}, [2, 1]),
        ("ID,Crane,Hours\n1,A,1\n2,A,2\n3,B,3\n", "only number the rows", {"system": "Crane"}, [2, 1]),
        ("System,Time,Retired\nA,5,0\nA,9,1\nB,9,1\n", "may tell", {"censored": "Retired"}, [1, 0]),
    ],
)
def test_the_option_that_a_question_names_settles_it(read, text, question, options, failures):
    with pytest.raises(br.DataError, match=question):
        read(text)
    assert read(text, columns=options).summary()["failures"].tolist() == failures


@pytest.mark.parametrize("header", ["Unit,Age,Failure 1,Failure 2", "Unit,End,T1,T2"])
def test_failures_across_the_page_are_no_covariates(read, header):
    fleet = read(f"{header}\nA,100,10,30\nB,90,20,\n")
    assert same(fleet, {"A": [10, 30], "B": [20]}, {"A": 100, "B": 90})


def test_status_of_1_and_2_asks_about_both(read):
    text = "id,tstart,tstop,status\n1,0,5,2\n1,5,9,1\n"
    with pytest.raises(br.DataError, match="--events 1=end --events 2=failure"):
        read(text)
    assert same(read(text, events={"1": "end", "2": "failure"}), [5], 9)


@pytest.mark.parametrize("header", ["Failure", "Event"])
def test_a_column_that_numbers_the_failures(read, header):
    assert same(read(f"{header},Time\n1,10\n2,15\n3,45\n"), [10, 15, 45])


@pytest.mark.parametrize(
    "text",
    [
        '"id" "time" "status"\n"1" 251 761 0\n"2" 327 98 1\n"3" 327 667 0\n',
        "   id time status\n1 251  761      0\n2 327   98      1\n3 327  667      0\n",
        "id\ttime\tstatus\n1\t251\t761\t0\n2\t327\t98\t1\n3\t327\t667\t0\n",
    ],
)
def test_tables_with_the_row_numbers_of_r(read, text):
    assert same(read(text), {"251": [], "327": [98]}, {"251": 761, "327": 667})


@pytest.mark.parametrize(("between", "mark"), [(";", "."), ("\t", ",")])
def test_thousands_beside_plain_hundreds(read, between, mark):
    fleet = read("system|time\nA|850\nA|1_250\nA|2_000\n".replace("|", between).replace("_", mark))
    assert same(fleet, {"A": [850, 1250, 2000]})
    assert any("as 1250" in note for note in fleet.notes)


def test_a_list_of_lists_is_several_systems():
    assert same(br.Fleet.from_times([[5, 1], []], end=[9, 8]), {"1": [1, 5], "2": []}, [9, 8])


def test_outages_are_not_taken_for_time_under_observation(read):
    text = "Unit,Start,End,Status\nA,100,102,F\nA,300,305,F\n"
    with pytest.raises(br.DataError, match="outages"):
        read(text)
    assert same(read(text, layout="events", columns={"time": "Start", "end": ""}), {"A": [100, 300]})
    assert read(text, layout="start-stop").exposure == 7


def test_start_stop_rows_of_dates_are_not_dated_by_their_start(read):
    text = "id,start,stop,event\nA,2020-01-01,2020-01-11,1\nA,2020-01-11,2020-01-21,0\n"
    with pytest.raises(br.DataError, match="date=stop"):
        read(text)
    assert same(read(text, columns={"date": "stop"}, in_service="2020-01-01"), {"A": [10]}, 20)


def test_f_beside_t_may_be_a_failure_or_false(read):
    text = "Unit,Hours,Status\nA,5,F\nB,9,T\n"
    with pytest.raises(br.DataError, match="a failure, or false"):
        read(text)
    assert same(read(text, events={"F": "failure", "T": "end"}), {"A": [5], "B": []}, {"B": 9})
    assert same(read(text.replace("Status", "Failed")), {"A": [], "B": [9]}, {"A": 5})


def test_ends_under_an_unknown_header_in_the_table_of_systems(read):
    log = "serial,hours\nA,5\n"
    fleet = read(log, system_table=pd.DataFrame({"serial": ["A"], "Last seen at": [10]}))
    assert "--system-columns end=NAME" in fleet.notes[0]
    systems = pd.DataFrame({"serial": ["A"], "Observed from": [1], "Observed until": [10]})
    assert read(log, system_table=systems).exposure == 9


@pytest.mark.parametrize(
    "options", [{"modes": {"seal": ["leak"]}}, {"types": ["leak"]}, {"export_date": "2020-01-01"}]
)
def test_a_column_that_was_named_is_not_offered_for_another_role(read, options):
    with pytest.raises(br.DataError, match="Name it") as error:
        read("Zz,Qq,Ww\nA,5,leak\nB,9,noise\n", columns={"system": "Zz", "time": "Qq"}, **options)
    assert [name for name in ("Zz", "Qq", "Ww") if f"If it is '{name}'" in str(error.value)] == ["Ww"]
