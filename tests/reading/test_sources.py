"""Workbooks of each make, code pages, and logs in several parts."""

import io
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from typer.testing import CliRunner
from workbooks import ods, workbook

import bayesrepair as br
from bayesrepair.cli.app import make_app

FILES = Path(__file__).parent / "files"  # written with xlwt
WINDOW = {"in_service": "2020-01-01", "export_date": "2020-12-31"}
HEADER = ("system", "time", "event")


def ages(fleet):
    return fleet.to_frame()["time"].tolist()


@pytest.mark.parametrize("year", [1900, 1904])
def test_an_xls_workbook(year):
    """It has a hidden log, a date, and a day number with no format."""
    assert ages(br.read(FILES / f"orders_{year}.xls", **WINDOW)) == [10, 84, 365]


def test_an_ods_workbook(read):
    assert ages(read(ods([HEADER, ("A", 50.5, 1), ("A", 200, 0)]))) == [50.5, 200]
    assert ages(read(ods([("asset", "date"), ("A", date(2020, 1, 11))]), **WINDOW)) == [10, 365]


def test_day_numbers_of_a_1904_workbook(read):
    rows = [("asset", "date"), ("A", date(2020, 1, 11)), ("A", 43915 - 1462)]
    assert ages(read(workbook({"log": rows}, epoch=CALENDAR_MAC_1904), **WINDOW)) == [10, 84, 365]


@pytest.mark.parametrize("make", ["[h]:mm", "h:mm", "hh:mm:ss", "xls", "ods"])
def test_hours_and_minutes_in_cells(read, make):
    hours, events = [10.5, 410.5, 1320.25, 2000], [1, 1, 1, 0]
    if make == "xls":
        fleet = br.read(FILES / "orders_1900.xls", sheet="meter")
    elif make == "ods":
        cells = [f"PT{int(h)}H{round(h % 1 * 60):02}M00S" for h in hours]
        fleet = read(ods([HEADER, *zip("AAAA", cells, events, strict=True)]))
    else:
        rows = [HEADER, *zip("AAAA", [h / 24 for h in hours], events, strict=True)]
        fleet = read(workbook({"log": rows}, time_format=make))
    assert (ages(fleet), fleet.unit) == (hours, "hours")


def formulas(values):
    with xlsxwriter.Workbook(stream := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        for i, value in enumerate(values, 1):
            sheet.write_row(i, 0, ("A", 100 * i))
            sheet.write_formula(i, 2, f"=IF(B{i + 1}<300,1,0)", None, value)
    return stream.getvalue()


def test_formulas_that_were_never_calculated(read):
    with pytest.raises(br.DataError, match="(?s)row 2.*=IF.*no saved value"):
        read(formulas([0, 0, 0]))
    assert read(formulas([1, 1, 0])).n_failures == 2


def test_a_hidden_sheet_never_wins(read):
    old = [HEADER, ("Z", 1, 1), ("Z", 2, 0)]
    assert read(workbook({"new": [HEADER, ("A", 5, 0)], "old": old}, ["old"])).systems == ("A",)
    content = workbook({"Ausfälle": [("Lok", "Laufleistung"), ("A", 5)], "old": old}, ["old"])
    with pytest.raises(br.DataError, match=r"'old' \(hidden\)"):
        read(content)
    assert read(content, sheet="old").systems == ("Z",)


MONTHS = {
    "Jan": [("asset", "date"), ("A", "2020-01-11")],
    "Feb": [("Date", "Asset"), ("2020-02-03", "B")],
    "Mar": [("asset", "date"), ("A", "2020-03-25")],
}


def test_a_sheet_a_month(read):
    content = workbook(MONTHS | {"About": [("Exported by the workshop",)]})
    with pytest.raises(br.DataError, match="--sheet all"):
        read(content, **WINDOW)
    assert ages(read(content, sheet="all", **WINDOW)) == [10, 84, 365, 33, 365]
    assert ages(read(content, sheet=["Jan", 3], **WINDOW)) == [10, 84, 365]
    assert read(workbook(MONTHS | {"All": MONTHS["Feb"]}), sheet="all", **WINDOW).systems == ("B",)


def test_a_fault_names_its_own_sheet_and_row(read):
    with pytest.raises(br.DataError, match="sheet 'Apr', row 2"):
        read(workbook(MONTHS | {"Apr": [("asset", "date"), ("A", "soon")]}), sheet="all", **WINDOW)


def test_a_sheet_a_system(read):
    content = workbook({name: [("time", "event"), (5, 1), (9, 0)] for name in ("P1", "P2")})
    with pytest.raises(br.DataError, match="system=sheet"):
        read(content, sheet="all")
    assert read(content, sheet="all", columns={"system": "sheet"}).systems == ("P1", "P2")


def test_many_files_of_one_log(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in MONTHS]
    for path, rows in zip(paths, MONTHS.values(), strict=True):
        path.write_text("\n".join(map(",".join, rows)))
    whole = br.read(paths, **WINDOW)
    assert whole.n_failures == 3
    assert br.read(tmp_path / "*.csv", **WINDOW).checksum == whole.checksum
    assert br.read([pd.read_csv(path) for path in paths], **WINDOW).checksum == whole.checksum
    result = CliRunner().invoke(make_app(), ["check", str(tmp_path / "*.csv"), "--in-service", "2020-01-01"])
    assert "2 systems, 3 failures" in result.output
    with pytest.raises(br.DataError, match="Jan.csv is given twice"):
        br.read([paths[0], tmp_path / "*.csv"], **WINDOW)
    paths[1].write_text("asset,hours\nB,12\n")
    with pytest.raises(br.DataError, match="Feb.csv has no column 'date'"):
        br.read(paths, **WINDOW)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ("Насос первый", "Насос второй")),
        ("cp1251", ("Двигун лівий", "Компресор")),
        ("koi8_r", ("Насос первый", "Насос второй")),
        ("cp866", ("Насос первый", "Насос второй")),
        ("gbk", ("一号水泵", "二号水泵")),
        ("big5", ("一號水泵", "壓縮機")),
        ("shift_jis", ("ポンプ一号", "圧縮機")),
        ("euc_jp", ("ポンプ一号", "ポンプ二号")),
        ("euc_kr", ("첫째 펌프", "둘째 펌프")),
        ("cp1252", ("Kühler Süd", "Pompe à eau")),
        ("cp1252", ("Ø 12", "Åsa")),
    ],
)
def test_code_pages(read, encoding, names):
    text = "system;time;event\n" + "".join(f"{name};410,5;failure\n{name};2000;end\n" for name in names)
    fleet = read(text.encode(encoding))
    assert fleet.systems == names
    assert any("not UTF-8" in note for note in fleet.notes)


def test_a_damaged_workbook_gives_a_fleet_or_a_clear_error(read):
    samples = [(FILES / "orders_1900.xls").read_bytes(), ods(MONTHS["Jan"]), workbook(MONTHS)]
    rng, refused = np.random.default_rng(1), 0
    for sample in samples * 25:
        damaged = np.frombuffer(sample, np.uint8).copy()
        damaged[rng.integers(8, min(len(sample), 2400), 3)] = rng.integers(256, size=3)
        try:
            read(damaged.tobytes(), **WINDOW)
        except br.DataError:
            refused += 1
    assert refused > 25
