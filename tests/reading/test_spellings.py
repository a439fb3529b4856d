"""Dates, durations, money and workbook cells as other programs write them."""

import io
import re
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from workbooks import ods, workbook

import bayesrepair as br

YEAR = {"log_start": "2023-01-01", "export_date": "2023-12-31"}
HEADER = ("system", "time", "event")


def ages(fleet):
    return fleet.to_frame()["time"].tolist()


def failures(fleet, column):
    frame = fleet.to_frame()
    return frame.loc[frame["event"] == "failure"].filter(like=column).iloc[:, 0].tolist()


def hours_down(fleet):
    (name,) = fleet.to_frame().filter(like="downtime")
    hours = {"minutes": 1 / 60, "hours": 1, "days": 24}[re.search(r"\((\w+)\)", name)[1]]
    return [value * hours for value in failures(fleet, "downtime")]


@pytest.mark.parametrize(
    ("cell", "day_first", "age"),
    [
        ("Mon 1/9/23", False, 8),
        ("Mon 9/1/23", True, 8),
        ("Monday, 01/09/2023 6:00 AM", False, 8.25),
        ("Mon 2023-01-09", True, 8),
        ("2023-01-09 (Mon)", None, 8),
        ("Mo., 09.01.2023 12:00", True, 8.5),
        ("lundi 09/01/2023", True, 8),
        ("1/9/23 Mon 18:00", False, 8.75),
        ("18:00 UTC 1/9/23", False, 8.75),
        ("Mon Jan 9 2023", True, 8),
        ("09-JAN-23 06.00.00.000000 PM", None, 8.75),
    ],
)
def test_words_round_a_date(read, cell, day_first, age):
    assert ages(read(f"asset;date\nA;{cell}\n", day_first=day_first, **YEAR))[0] == age


def test_a_weekday_hides_no_doubt_about_the_order(read):
    with pytest.raises(br.DataError, match="day or the month first"):
        read("asset;date\nA;Mon 1/9/23\n", **YEAR)
    assert ages(read("asset;date\nA;Mon 1/9/23\nA;Fri 1/13/23\n", **YEAR)) == [8, 12, 364]
    with pytest.raises(br.DataError, match="not a date"):
        read("asset;date\nA;after 1/13/23\n", **YEAR)


@pytest.mark.parametrize("form", ["05-MAR-{}", "5 Mar {}", "05/03/{}", "March 5, {}", "05MAR{}"])
@pytest.mark.parametrize("year", [1955, 1970, 1999, 2012])
def test_years_of_two_digits(read, form, year):
    text = f"asset;date;installed\nA;2023-06-01;{form.format(str(year)[2:])}\n"
    assert ages(read(text, day_first=True, **YEAR))[-1] == (date(2023, 12, 31) - date(year, 3, 5)).days


@pytest.mark.parametrize("clock", ["", " 0:00", " 12:00:00 AM"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Sydney"])
def test_summer_time_leaves_days_whole(read, zone, clock):
    text = f"asset,date,installed\nA,2023-01-09{clock},2022-07-01\nA,2023-07-09{clock},2022-07-01\n"
    assert ages(read(text, timezone=zone, **YEAR)) == ages(read(text, **YEAR)) == [184, 192, 373, 548]


def test_a_bare_date_beside_timestamps_keeps_summer_time(read):
    fleet = read("date\n2023-07-01 06:00\n", in_service="2023-07-01", timezone="Europe/Berlin", unit="hours")
    assert ages(fleet)[0] == 6


@pytest.mark.parametrize(
    ("down", "up", "zone"),
    [
        ("Sat Mar 25 2023 22:00:00 GMT+0100", "Sun Mar 26 2023 06:00:00 GMT+0200", None),
        ("Sat Mar 25 2023 22:00:00 GMT+0100 (Central European Standard Time)", "2023-03-26T04:00Z", None),
        ("2023-03-11 22:00 UTC-5", "2023-03-12 06:00 UTC-04:00", None),
        ("25/03/2023 22:00 GMT+5:30", "25/03/2023 23:30 GMT", None),
        ("2023-03-25 22:00 CET", "2023-03-26 06:00 CEST", "Europe/Berlin"),
        ("25.03.2023 22:00 MEZ", "26.03.2023 06:00 MESZ", None),
        ("Sat Mar 11 22:00:00 CST 2023", "Sun Mar 12 06:00:00 CDT 2023", "America/Chicago"),
        ("2023-10-29 01:30 BST", "2023-10-29 07:30 GMT", "Europe/London"),
    ],
)
def test_zones_in_cells(read, down, up, zone):
    assert hours_down(read(f"asset;date;restored\nA;{down};{up}\n", timezone=zone, **YEAR)) == [7]


def test_an_abbreviation_of_several_zones_needs_the_place(read):
    with pytest.raises(br.DataError, match="row 2.*timezone"):
        read("asset,date\nA,2023-03-11 22:00 CST\n", **YEAR)


@pytest.mark.parametrize(
    ("cell", "hours"),
    [
        ("2 days 3 hours 15 minutes", 51.25),
        ("1 Day, 2 Hours and 30 Minutes", 26.5),
        ("1 hr. 30 mins.", 1.5),
        ("1w 1d", 192),
        ("1h30", 1.5),
        ("1d:02h:30m", 26.5),
        ("45m", 0.75),
        ("7 min 30 sec", 0.125),
        ("2 Std. 15 Min.", 2.25),
        ("1,5 heures", 1.5),
        ("2 hour(s)", 2),
        ("P1D", 24),
        ("PT1.5H", 1.5),
    ],
)
def test_durations_in_words(read, cell, hours):
    text = f"asset;date;downtime\nA;2023-02-01;3 hours 30 minutes\nA;2023-06-01;{cell}\n"
    assert hours_down(read(text, **YEAR)) == pytest.approx([3.5, hours])


@pytest.mark.parametrize("cell", ["45 m", "1y 2m", "2 hours 3 days"])
def test_what_may_be_no_duration_is_not_read_as_one(read, cell):
    with pytest.raises(br.DataError, match="not a number"):
        read(f"system,time,event\nA,{cell},1\n")


@pytest.mark.parametrize(
    ("cells", "costs"),
    [
        (("1.200,50 EUR", "340,00 €"), [1200.5, 340]),
        (("USD 1,200.50", "(USD 40.00)"), [1200.5, -40]),
        (("US$1,200.50", "-$40 USD"), [1200.5, -40]),
        (("CHF 1'200.50", "Fr. 340.-"), [1200.5, 340]),
        (("R$ 1.200,50", "R$ 40,00-"), [1200.5, -40]),
        (("1 200,50 zł", "340 pln"), [1200.5, 340]),
        (("1200円", "340円"), [1200, 340]),
        (("$.50", "$1e3"), [0.5, 1000]),
    ],
)
def test_currencies_are_taken_off_costs(read, cells, costs):
    text = "system;time;cost\nA;10;{}\nA;20;{}\n".format(*cells)
    assert failures(read(text, end=30), "cost") == costs


def rezipped(data, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name).decode()))
    return stream.getvalue()


def strict(name, text):
    for old, new in (("spreadsheetml/2006", "spreadsheetml"), ("officeDocument/2006", "officeDocument")):
        text = text.replace(f"schemas.openxmlformats.org/{old}", f"purl.oclc.org/ooxml/{new}")
    return text


ODD = {
    "strict": strict,
    "an empty fill": lambda name, text: text.replace("</fills>", "<fill/></fills>"),
    "a colour of no form": lambda name, text: text.replace('<color theme="1"', '<color rgb="red"'),
    "an unknown attribute": lambda name, text: text.replace("<cellStyle ", '<cellStyle xxid="1" '),
}


@pytest.mark.parametrize("kind", ODD)
def test_workbooks_that_only_excel_forgives(read, kind):
    rows = [("asset", "date"), ("A", date(2023, 1, 9))]
    assert ages(read(rezipped(workbook({"log": rows}), ODD[kind]), **YEAR)) == [8, 364]
    with pytest.raises(br.DataError, match="no saved value"):
        read(rezipped(workbook({"log": [*rows, ("A", "=B2+1")]}), ODD[kind]), **YEAR)


@pytest.mark.parametrize("change", [lambda name, text: text, strict])
@pytest.mark.parametrize("form", ["d.hh:mm", "dd:hh:mm:ss", 'd "days" h:mm', "d\\d hh\\h"])
def test_formats_that_show_days_and_hours(read, form, change):
    rows = [("asset", "downtime", "date"), ("A", 1.5, "2023-01-09"), ("A", 12.25, "2023-06-01")]
    data = rezipped(workbook({"log": rows}, time_format=form), change)
    assert hours_down(read(data, **YEAR)) == [36, 294]


def test_a_carriage_return_makes_no_second_system(read):
    rows = [("A_x000D_\n", 5, 1), ("A_x000D_", 7, 1), ("A", 9, 0)]
    frame = pd.DataFrame(rows, columns=HEADER)
    for fleet in (read(workbook({"log": [HEADER, *rows]})), br.read(frame), read(frame.to_csv(index=False))):
        assert (fleet.systems, fleet.n_failures) == (("A",), 2)


@pytest.mark.parametrize("make", ["xlsx", "strict", "xls", "ods", "ods as a number"])
def test_an_error_cell_is_no_blank(read, make):
    rows = [("A", "B"), (10, 20), ("#DIV/0!", 30)]
    if make == "xls":
        data = (Path(__file__).parent / "files" / "error_cell.xls").read_bytes()
    elif make.startswith("ods"):
        value = '"string" office:string-value=""' if make == "ods" else '"float" office:value="0"'
        error = f'table:formula="of:=1/0" office:value-type={value} calcext:value-type="error"><text:p>#'
        data = rezipped(
            ods(rows), lambda name, text: text.replace('office:value-type="string"><text:p>#', error)
        )
    else:
        data = rezipped(workbook({"log": rows}), strict if make == "strict" else lambda name, text: text)
    with pytest.raises(br.DataError, match="row 3.*#DIV/0!"):
        read(data, layout="wide", end=50)


def test_a_failed_look_up_among_numbers_is_noted(read):
    fleet = read("system,time,cost\nA,10,5\nA,20,#N/A\n", end=30)
    assert np.isnan(failures(fleet, "cost")[1])
    assert any("#N/A" in note and "row 3" in note for note in fleet.notes)


def test_the_unnamed_index_of_a_parquet_file_is_no_data(read):
    frame = pd.DataFrame({"system": list("AABBB"), "time": [5.0, 9, 2, 4, 7]}, index=[1, 2, 4, 1, 3])
    assert read(frame.to_parquet(), end=10).checksum == br.read(frame, end=10).checksum


def test_quotes_after_a_backslash(read):
    rows = 'A,5,"size 2\\""\nA,6,"2\\", bent"\nA,7,"two\nlines"\n'
    assert failures(read("system,time,mode\n" + rows), "mode") == ['size 2"', '2", bent', "two\nlines"]
    assert failures(read('system,time,mode\nA,5,"C:\\"\nA,6,"D:\\"\n'), "mode") == ["C:\\", "D:\\"]


def test_a_stray_quote_is_not_blamed_on_a_later_row(read):
    assert read('system,time,note\nA,5,"big" leak\nA,6,"two\nlines"\nA,7,x\n').n_failures == 3
    with pytest.raises(br.DataError, match="row 4 has a quote"):
        read('system,time,note\nA,5,"big" leak\nA,6,"two\nlines"\nA,7,"open\nA,8,x\n')
