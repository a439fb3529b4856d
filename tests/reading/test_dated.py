"""Dated logs. The expected ages are counted on a calendar: 2020 is a leap year."""

import io
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")

DAYS = [("A", date(2020, 1, 11)), ("A", date(2020, 3, 25)), ("B", date(2020, 2, 3))]
SYSTEMS = pd.DataFrame({"asset": ["A", "B", "C"], "In service": ["2020-01-01", "2020-02-01", "2020-12-01"]})
EXPECTED = br.Fleet.from_times({"A": [10, 84], "B": [2], "C": []}, end=[365, 334, 30])
WINDOW = {"system_table": SYSTEMS, "export_date": "2020-12-31"}
YEAR = {"in_service": "2020-01-01", "export_date": "2020-12-31"}


def log(form="%Y-%m-%d", header="asset;date"):
    return header + "\n" + "".join(f"{name};{day.strftime(form)}\n" for name, day in DAYS)


def ages(fleet):
    return fleet.to_frame().query("event == 'failure'")["time"].tolist()


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%d-%b-%Y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a %d %b %Y",
        "%Y-%m-%dT00:00:00Z",
        "%m/%d/%Y 12:00 AM",
    ],
)
def test_date_formats(read, form):
    fleet = read(log(form), **WINDOW)
    assert (fleet.checksum, fleet.unit) == (EXPECTED.checksum, "days")


@pytest.mark.parametrize(
    "header", ["Equipment;BscStartDate", "unit;Start date", "id;time", "unit;Wann", "unit;Date raised"]
)
def test_date_headers(read, header):
    assert read(log(header=header), **WINDOW).checksum == EXPECTED.checksum


def test_typed_dates_and_day_numbers(read):
    book = openpyxl.Workbook()
    for row in [("asset", "date"), *DAYS]:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    frame = pd.DataFrame(DAYS, columns=["asset", "date"])
    for fleet in (
        read(stream.getvalue(), **WINDOW),
        read("asset,date\nA,43841\nA,43915\nB,43864\n", **WINDOW),
        br.read(frame, system_table=SYSTEMS, export_date=date(2020, 12, 31)),
        br.read(
            frame.astype({"date": "datetime64[ns]"}), system_table=SYSTEMS, export_date=datetime(2020, 12, 31)
        ),
        read(frame.to_parquet(), **WINDOW),
    ):
        assert fleet.checksum == EXPECTED.checksum


def test_in_service_dates_in_the_log_or_in_a_mapping(read):
    text = (
        "asset,installed,date\nA,2020-01-01,2020-01-11\n"
        "A,2020-01-01,2020-03-25\nB,2020-02-01,2020-02-03\nC,2020-12-01,\n"
    )
    assert read(text, export_date="2020-12-31").checksum == EXPECTED.checksum
    fleet = read(log(), in_service={"A": "2020-01-01", "B": date(2020, 2, 1)}, export_date="2020-12-31")
    assert fleet.checksum == EXPECTED.select(["A", "B"]).checksum


def test_event_words_in_a_dated_log(read):
    text = (
        "asset,date,event\nA,2020-01-01,start\nA,2020-01-11,failure\n"
        "A,2020-01-21,overhaul\nA,2020-01-25,failure\nA,2020-01-31,end\n"
    )
    assert read(text).checksum == read("system,time,event\nA,10,1\nA,20,overhaul\nA,24,1\nA,30,0\n").checksum


def test_order_of_day_and_month(read):
    text = "asset,date\nA,01/02/2020\nA,03/04/2020\n"
    with pytest.raises(br.DataError, match="'01/02/2020'.*--day-first.*--no-day-first"):
        read(text, **YEAR)
    assert ages(read(text, day_first=True, **YEAR)) == [31, 93]
    assert ages(read(text, day_first=False, **YEAR)) == [1, 63]
    assert ages(read(text + "A,13/04/2020\n", in_service="02/01/2020")) == [30, 92, 102]
    with pytest.raises(br.DataError, match="day first in '13/04/2020' and the month first in '04/14/2020'"):
        read(text + "A,13/04/2020\nA,04/14/2020\n", **YEAR)
    with pytest.raises(br.DataError, match="--in-service.*2024-03-31"):
        read(log(), in_service="02/01/2020")


def test_units_and_usage(read):
    assert ages(read(log(), unit="hours", **WINDOW)) == [240, 2016, 48]
    assert ages(read(log(), unit="weeks", **WINDOW)) == pytest.approx([10 / 7, 12, 2 / 7])
    assert ages(read(log(), unit="km", usage=100, **WINDOW)) == [1000, 8400, 200]
    fleet = read(
        log(), system_table=SYSTEMS.assign(**{"Hours per week": [70, 14, 7]}), export_date="2020-12-31"
    )
    assert (ages(fleet), fleet.summary()["age"].tolist(), fleet.unit) == (
        [100, 840, 4],
        [3650, 668, 30],
        "hours",
    )
    with pytest.raises(br.DataError, match="--usage"):
        read(log(), unit="km", **WINDOW)
    with pytest.raises(br.DataError, match="no usage rate above 0 for 'B'"):
        read(log(), system_table=SYSTEMS.assign(usage=[1, None, 2]))


def test_times_of_day_and_zones(read):
    options = {"in_service": "2020-03-29", "export_date": "2020-03-31", "unit": "hours"}
    assert ages(read("date\n2020-03-29 06:30\n", **options)) == [6.5]
    assert ages(read("date,time\n29/03/2020,6:30 PM\n", **options)) == [18.5]
    # Clocks in Paris went forward that night.
    assert ages(read("date\n2020-03-29 06:30\n", timezone="Europe/Paris", **options)) == [5.5]
    zoned = "date\n2020-03-29T01:00+01:00\n2020-03-29T06:30+02:00\n2020-03-29T06:30Z\n"
    assert ages(read(zoned, **options)) == [1, 5.5, 7.5]
    with pytest.raises(br.DataError, match="--timezone"):
        read(zoned + "2020-03-30 10:00\n", **options)
    with pytest.raises(br.DataError, match="row 2.*not a date"):
        read("date\n2020-03-29 06:30 CST\n", **options)


def test_the_export_date_takes_in_its_own_orders(read):
    assert read("date\n2020-12-31 12:00\n", **YEAR).max_age == 366


def test_a_log_that_begins_late_and_a_retired_system(read):
    systems = SYSTEMS.assign(Retired=[None, "2020-03-01", None])
    fleet = read(log(), system_table=systems, log_start="2020-01-06", export_date="2020-12-31")
    expected = br.Fleet.from_times({"A": [10, 84], "B": [2], "C": []}, end=[365, 29, 30], start=[5, 0, 0])
    assert fleet.checksum == expected.checksum


def test_without_in_service_dates(read):
    fleet = read(log())
    assert fleet.checksum == br.Fleet.from_times({"A": [74], "B": []}, end=[74, 51]).checksum
    assert all(
        text in repr(fleet)
        for text in ("True ages are unknown", "its own first order", "Not counted", "2020-03-25")
    )
    fleet = read(log(), log_start="2020-01-01", export_date="last")
    assert fleet.checksum == br.Fleet.from_times({"A": [10, 84], "B": [33]}).checksum
    assert "True ages are unknown" in repr(fleet)


def test_a_failure_on_the_first_day(read):
    text = "date\n2020-01-01\n2020-01-05\n"
    assert ages(read(text, **YEAR)) == [0.5, 4]
    assert "half a day" in repr(read(text, **YEAR))
    assert ages(read(text, first_day="drop", **YEAR)) == [4]
    assert ages(read(text, first_day="half")) == [0.5, 4]


ORDERS = """asset,date,Order type,cost,status
A,2020-01-11,PM01,10,C
A,2020-01-11,PM01,10,C
A,2020-01-11,PM01,5,C
A,2020-02-01,PM02,1,C
B,2020-01-11,PM02,1,C
"""


def test_types_repeats_and_merging(read):
    with pytest.raises(br.DataError, match=r"'PM01' \(3\), 'PM02' \(2\).*--types"):
        read(ORDERS, **YEAR)
    with pytest.raises(br.DataError, match="Did you mean 'PM01'"):
        read(ORDERS, types=["PM1"], **YEAR)
    fleet = read(ORDERS, types=["pm01"], **YEAR)
    assert fleet.summary()["failures"].to_dict() == {"A": 3, "B": 0}
    assert "Kept 1 repeated row" in repr(fleet) and "Left out 2 orders" in repr(fleet)
    assert read(ORDERS, types="all", **YEAR).n_failures == 5
    merged = read(ORDERS, types="PM01", drop_repeats=True, merge_same_day=True, **YEAR)
    assert merged.to_frame()["cost"].dropna().tolist() == [15]
    assert (
        read(ORDERS, events={"PM01": "failure", "PM02": "pm"}, **YEAR)
        .to_frame()["event"]
        .tolist()
        .count("pm")
        == 2
    )


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("2020-02-30", "not a date"),
        ("March 2020", "not a date"),
        ("2020", "not a date"),
        ("", "missing"),
        ("2019-12-31", "before the system entered service"),
    ],
)
def test_bad_dates(read, cell, message):
    text = f"asset,date\nA,2020-01-05\nA,{cell}\n"
    with pytest.raises(br.DataError, match=f"row 3, system 'A'.*{message}.*--skip-bad-rows"):
        read(text, **YEAR)
    fleet = read(text, skip_bad_rows=True, **YEAR)
    assert ages(fleet) == [4]
    assert "Left out row 3" in repr(fleet)


def test_options_for_another_layout_are_refused(read):
    with pytest.raises(br.DataError, match="--export-date"):
        read(log(), end=100)
    with pytest.raises(br.DataError, match="--in-service.*logs of dates"):
        read("time\n5\n", in_service="2020-01-01")


def test_excavator_export(field_path):
    path = field_path("excavator_work_orders")
    with pytest.raises(br.DataError, match="row 3454.*--skip-bad-rows"):
        br.read(path, types=["PM01"])
    fleet = br.read(path, types=["PM01"], skip_bad_rows=True, merge_same_day=True, log_start="2001-07-01")
    orders = pd.read_csv(path).query("PMType == 'PM01'").drop_duplicates(["Asset", "BscStartDate"])
    days = (pd.to_datetime(orders["BscStartDate"]) - pd.Timestamp("2001-07-01")).dt.days
    expected = br.Fleet.from_times(days.groupby(orders["Asset"]).agg(list).to_dict(), end=4183)
    assert fleet.checksum == expected.checksum
    assert "358 repeated rows" in repr(fleet) and "stop long before" in repr(fleet)
