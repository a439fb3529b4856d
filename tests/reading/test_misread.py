"""One small file of each kind that a plain reading gets wrong or refuses, with its right values."""

import io

import numpy as np
import openpyxl
import pytest
from scipy.optimize import brentq

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")


def sizes(fleet):
    return fleet.n_systems, fleet.n_failures, fleet.exposure


def ages(fleet):
    return fleet.to_frame().query("event == 'failure'")["time"].tolist()


def assert_beta(fleet, failures, ends):
    """Compare with the root of the power law's score equation."""
    ends = np.array(ends, dtype=float)

    def score(beta):
        return 1 / beta + np.mean(np.log(failures)) - np.average(np.log(ends), weights=ends**beta)

    assert br.mle.fit(fleet)["beta"] == pytest.approx(brentq(score, 0.1, 10), rel=1e-6)


def test_grouped_ends(read):
    fleet = read(
        "system,time,event,count\nP,250,failure,1\nP,800,end,1\nQ,90,failure,2\nQ,800,end,1\nrest,800,end,18\n"
    )
    assert sizes(fleet) == (20, 3, 16_000)
    assert_beta(fleet, [250, 90, 90], [800] * 20)


def test_frequency_column(read):
    text = "System,Hours,Retirement,Freq\n1,70,1,2\n1,300,1,1\n1,500,0,1\n"
    text += "2,45,1,1\n2,410,1,3\n2,450,1,1\n2,500,0,1\n"
    with pytest.raises(
        br.DataError, match="'Retirement' may tell failures from ends.*--columns event=Retirement"
    ):
        read(text)
    fleet = read(text, columns={"event": "Retirement"})
    assert ages(fleet) == [70, 70, 300, 45, 410, 410, 410, 450] and fleet.exposure == 1000


def test_claims_column(read):
    text = "unit,age,claims\nP,20,3\nP,90,1\nQ,35,2\nQ,110,1\n"
    with pytest.raises(br.DataError, match="'claims'.*7 failures in 4 rows.*--columns failures=claims"):
        read(text)
    assert sizes(read(text, columns={"failures": "claims"})) == (2, 7, 200)
    assert ages(read(text, columns={"failures": "claims"}, layout="events")) == [20, 20, 20, 90, 35, 35, 110]
    assert read(text, columns={"failures": ""}).n_failures == 4


def test_counts_by_month(read):
    days = ["2024-01-31", "2024-02-29", "2024-03-31"]
    rows = [
        f"{zone},{day},{n}\n"
        for zone, own in (("e", (3, 0, 6)), ("w", (2, 2, 1)))
        for day, n in zip(days, own, strict=True)
    ]
    text = "asset,date,leaks\n" + "".join(rows)
    with pytest.raises(br.DataError, match="--columns failures=leaks"):
        read(text)
    counts = {"e": [(0, 31, 3), (31, 60, 0), (60, 91, 6)], "w": [(0, 31, 2), (31, 60, 2), (60, 91, 1)]}
    assert (
        read(text, columns={"failures": "leaks"}).checksum == br.Fleet.from_times({}, counts=counts).checksum
    )


def test_cancelled_orders(read):
    text = (
        "asset,date,in service,order status,quantity\nP,2021-02-10,2021-01-01,closed,3\n"
        "P,2021-04-01,2021-01-01,cancelled,1\nP,2021-08-15,2021-01-01,closed,1\nQ,2021-06-30,2021-01-01,closed,1\n"
    )
    with pytest.raises(br.DataError, match="(?s)order status!=cancelled.*--columns failures=quantity"):
        read(text)
    assert read(text, where="order status!=cancelled", columns={"failures": ""}).n_failures == 3
    assert read(text, where="order status!=cancelled", columns={"failures": "quantity"}).n_failures == 5
    assert read(text, where="order status=all", columns={"failures": ""}).n_failures == 4


def test_cost_marks_the_end(read):
    text = "engine,age,cost\nP,60,12\nP,200,0\nP,340,9\nP,500,0\nQ,450,0\nR,75,30\nR,220,41\nR,480,0\n"
    with pytest.raises(br.DataError, match="--end-mark cost=0"):
        read(text)
    fleet = read(text, end_mark={"cost": 0})
    assert ages(fleet) == [60, 200, 340, 75, 220] and fleet.exposure == 1430


def test_three_end_codes(read):
    text = "id,time,CNSR\nP,15,0\nP,40,0\nP,70,1\nQ,25,0\nQ,90,2\n"
    with pytest.raises(
        br.DataError, match="--columns event=CNSR.*--events 0=failure --events 1=end --events 2=end"
    ):
        read(text)
    fleet = read(text, columns={"event": "CNSR"}, events={0: "failure", 1: "end", 2: "end"})
    assert_beta(fleet, [15, 40, 25], [70, 90])


def test_baseline_age(read):
    text = "id,age,futime,status\n1,61,4,1\n1,61,19,1\n1,61,48,0\n2,58,30,1\n2,58,75,0\n"
    with pytest.raises(br.DataError, match="'age' never changes.*--columns time=futime"):
        read(text)
    fleet = read(text, columns={"time": "futime"})
    assert_beta(fleet, [4, 19, 30], [48, 75])
    assert fleet.covariates["age"].tolist() == [61, 58]


def test_enter_exit(read):
    assert sizes(read("id,enter,exit,event\n1,0,200,1\n1,200,700,0\n2,350,600,1\n2,600,900,0\n")) == (
        2,
        2,
        1250,
    )


def test_zero_length_end(read):
    fleet = read("id,start,stop,event\nP,0,30,1\nP,30,80,1\nP,140,140,0\nQ,0,95,0\n")
    assert sizes(fleet) == (2, 2, 235) and "row 4" in fleet.notes[0]


def test_row_per_system(read):
    fleet = read("aircraft,hours,,,\nP,12,57,130,188\nQ,301,,,\nR,44,96,260,\n")
    assert (
        fleet.checksum
        == br.Fleet.from_times({"P": [12, 57, 130, 188], "Q": [301], "R": [44, 96, 260]}).checksum
    )


@pytest.mark.parametrize("never", ["2099-12-31", "9999-12-31"])
def test_retires_in_the_future(read, never):
    text = f"asset,date,in service,retired\nP,2021-02-01,2021-01-01,{never}\n"
    text += "Q,2021-03-01,2021-01-01,\nQ,2021-12-31,2021-01-01,\n"
    assert_beta(read(text), [31, 59, 364], [364, 364])
    assert read(text, export_date="2022-01-01").exposure == 730


def test_mostly_first_orders(read):
    days = {"P": ["01-20", "05-02"], "Q": ["02-11", "11-30"], "R": ["03-15"], "S": ["06-01"], "T": ["09-09"]}
    text = "asset,date\n" + "".join(f"{name},2021-{day}\n" for name, own in days.items() for day in own)
    with pytest.raises(br.DataError, match="5 of 7 failures.*--log-start 2021-01-20.*--first-day drop"):
        read(text)
    assert read(text, first_day="drop").n_failures == 2
    assert read(text, log_start="2021-01-01").n_failures == 7
    later = read(text, log_start="2021-03-01")
    assert later.n_failures == 5 and "Left out 2 orders dated before log_start (rows 2, 4)" in repr(later)
    window = read(text, log_start="2021-03-01", export_date="2021-07-01")
    assert window.summary()["failures"].to_dict() == {"P": 1, "Q": 0, "R": 1, "S": 1, "T": 0}
    assert window.exposure == 5 * 122


@pytest.mark.parametrize("fit", [br.mle.fit, lambda fleet: br.fit(fleet, engine="exact", seed=1)])
def test_totals_only(read, fit):
    fleet = read("system,hours,failures\nP,900,0\nQ,2000,4\nR,3500,14\nS,6000,40\n")
    assert sizes(fleet) == (4, 58, 12_400)
    text = repr(fit(fleet))
    assert "only a comparison between systems" in text
    assert "certainly rising" not in text and "appears to be rising" not in text


def test_install_year(read):
    text = (
        "asset,date,installed\nP,2020-07-02,1940\nQ,2020-09-01,1975\nP,2021-03-05,1940\nQ,2021-08-17,1975\n"
    )
    with pytest.warns(br.AnalysisWarning, match="log seems younger.*--log-start 2020-07-02"):
        read(text)
    fleet = read(text, log_start="2020-01-01", unit="years")
    assert ages(fleet)[0] == pytest.approx(80) and "taken at their middle" in repr(fleet)


def test_epoch_milliseconds(read):
    fleet = read("asset,break_date\nP,1610064000000\nP,1640995200000\n", in_service="2021-01-01")
    assert ages(fleet) == [7, 365]


def test_hours_and_minutes(read):
    fleet = read("system,time,event\nP,95:45,failure\nP,1100:06,failure\nP,1500:00,end\n")
    assert (ages(fleet), fleet.max_age, fleet.unit) == (pytest.approx([95.75, 1100.1]), 1500, "hours")


@pytest.mark.parametrize("sheet", ["all", ["May", "June"]])
def test_a_sheet_a_month(read, sheet):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for month, days in (("May", ["2021-05-03", "2021-05-21"]), ("June", ["2021-06-10"])):
        page = book.create_sheet(month)
        for row in [("asset", "date"), *(("P", day) for day in days)]:
            page.append(row)
    book.save(stream := io.BytesIO())
    assert ages(read(stream.getvalue(), sheet=sheet, log_start="2021-05-01")) == [2, 20, 40]


def test_a_cyrillic_code_page(read):
    text = "system;time;event\nКомпрессор левый;12,5;failure\nКомпрессор правый;30;end\n"
    assert read(text.encode("cp1251")).systems == ("Компрессор левый", "Компрессор правый")
