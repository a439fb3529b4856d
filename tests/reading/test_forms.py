"""Every ordinary way to save a table gives the fleet of the clean file."""

import io
import re
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.reading.sources import delimited

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "system,time,event\nA,50.5,1\nA,1840,1\nA,2000,0\nB,1500,0\nC,700,1\nC,900,0\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def header(text):
    return CLEAN.replace("system,time,event", text)


def words(failure, end, name="event"):
    return (
        header(f"system,time,{name}")
        .replace(",1\n", f",{failure}!")
        .replace(",0\n", f",{end}!")
        .replace("!", "\n")
    )


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


ROWS = [["system", "time", "event"], *pd.read_csv(io.StringIO(CLEAN)).to_numpy().tolist()]

FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "    "),
    "decimal commas": SEMICOLONS,
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": CLEAN.replace("50.5", '"50,5"'),
    "thousands commas": CLEAN.replace("1840", '"1,840"').replace("2000", '"2,000.0"'),
    "thousands points": SEMICOLONS.replace("1840", "1.840").replace("2000", "2.000"),
    "thousands spaces": SEMICOLONS.replace("1840", "1\u202f840").replace("2000", "2\xa0000"),
    "thousands apostrophes": CLEAN.replace("1840", "1'840"),
    "exponents": CLEAN.replace("1840", "1.84E+03"),
    "unit in each cell": re.sub(r"(\d),", r"\1 h,", CLEAN),
    "title": "Pump failures, north site\nExported,2024-01-31\nUnit,hours\n\n" + CLEAN,
    "title with other delimiter": "Pumps, valves, seals\n\n" + SEMICOLONS,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": "".join(f",{line.replace(',', ',,')},,\n" for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "header again": CLEAN.replace("B,", "system,time,event\nB,"),
    "row of units": header("system,time,event\n,(hours),"),
    "rule under the header": header("system,time,event\n------,----,-----"),
    "upper case": header("SYSTEM,TIME,EVENT"),
    "asset": header("Asset ID,Age (hours),Status"),
    "serial": header("Serial No.,km,Type"),
    "unit": header("unit,Mileage,failed"),
    "id": header("ID,operating_hours,EventType"),
    "letters": words("F", "S"),
    "f and e": words("f", "E", "State"),
    "words": words("Repair", "Suspension", "type"),
    "censored word": words("failure", "censored"),
    "true": words("TRUE", "false"),
    "t and f": words("T", "F"),
    "yes": words("yes", "no"),
    "floats": words("1.0", "0.0"),
    "censored flag": words(0, 1, "censored"),
    "censored true": words("False", "True", "Is Censored"),
    "censored t and f": words("F", "T", "censored"),
    "words under censored": words("F", "S", "censored"),
    "surpyval": words(0, 1, "c").replace("system,time", "i,x"),
    "c": words(0, 1, "c"),
    "workbook": workbook(log=ROWS),
    "workbook with title": workbook(log=[["Pumps"], [], *([None, *row] for row in ROWS)]),
    "workbook with text numbers": workbook(log=[[str(cell) for cell in row] for row in ROWS]),
    "workbook with cover": workbook(cover=[["Read me"]], log=ROWS),
    "parquet": pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_fleet(read, clean, form, monkeypatch):
    for large in (delimited._BULK_LINES, 0):  # large files take a quicker way
        monkeypatch.setattr(delimited, "_BULK_LINES", large)
        fleet = read(FORMS[form])
        assert fleet.checksum == clean.checksum
        assert fleet.covariates.shape[1] == 0


@pytest.mark.parametrize("last", ["A,x,1", "A,5,1,1", "A,5"])
def test_a_large_file_keeps_its_row_numbers(read, last):
    with pytest.raises(br.DataError, match="row 6005"):
        read("Title\n\nsystem,time,event\n\n" + "A,1,1\n" * 6000 + last)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("system"),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype({"system": "category", "event": bool}),
        lambda frame: frame.astype(str),
        lambda frame: frame.sample(frac=1, random_state=1),
        lambda frame: frame.assign(time=pd.to_timedelta(frame["time"], unit="D")),
        lambda frame: frame.assign(tags=[[i] for i in range(len(frame))]),
    ],
)
def test_frames(clean, change):
    frame = change(pd.read_csv(io.StringIO(CLEAN)))
    before = frame.copy()
    assert br.Fleet.from_frame(frame).checksum == clean.checksum
    pd.testing.assert_frame_equal(frame, before)


def test_path_and_standard_input(clean, tmp_path, monkeypatch):
    (tmp_path / "named wrongly.xlsx").write_text(CLEAN)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (tmp_path / "named wrongly.xlsx", "-", io.StringIO(CLEAN)):
        assert br.read(source).checksum == clean.checksum


def test_names_stay_text(read):
    names = ("007", "7", "7.0", "NA", "null", "1e3", "a", "A", "#4")
    rows = [["system", "time", "event"], *([name, 10, 0] for name in names)]
    for content in ("\n".join(",".join(map(str, row)) for row in rows), workbook(log=rows)):
        assert read(content).systems == names
    assert "'a', 'A'" in repr(read(content))


def test_code_pages(read):
    fleet = read("system,time\nMüller €,5\n".encode("cp1252"))
    assert fleet.systems == ("Müller €",)
    assert "cp1252" in repr(fleet)
    assert read("system,time\nНасос,5\n".encode("cp1251"), encoding="cp1251").systems == ("Насос",)
    with pytest.raises(br.DataError, match="line 3 is not UTF-8"):
        read("system,time\nMüller,5\n".encode() + b"M\xfcller,6\n")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Age (hours)", "hours"),
        ("time [km]", "km"),
        ("age_h", "hours"),
        ("Days", "days"),
        ("Age (starts)", "starts"),
        ("time", None),
    ],
)
def test_unit_from_the_header(read, text, unit):
    assert read(header(f"system,{text},event")).unit == unit


def test_a_unit_column_is_not_the_system(read):
    fleet = read("id,age,unit\nA,5,hours\nB,6,hours\n")
    assert (fleet.systems, fleet.unit) == (("A", "B"), "hours")
    with pytest.raises(br.DataError, match="different units"):
        read("id,age,unit\nA,5,hours\nB,6,days\n")


@pytest.mark.parametrize(
    "text", ["time;event\n1.250;1\n", "time\tevent\n1,250\t1\n", "time,event\n310,1\n1.250,1\n"]
)
def test_an_ambiguous_mark_is_asked_for(read, text):
    with pytest.raises(br.DataError, match="may be 1250.*--decimal"):
        read(text)
    ages = {read(text, decimal=mark).to_frame()["time"].pipe(lambda t: t[t != 310].iloc[0]) for mark in ".,"}
    assert ages == {1.25, 1250}


def test_the_delimiter_settles_the_mark_aloud(read):
    for text, age in (('time,event\n"1,250",1\n', 1250), ("time;event\n1,250;1\n", 1.25)):
        assert read(text).max_age == age
        assert "--decimal" in repr(read(text))


def test_sheets(read, clean):
    content = workbook(north=ROWS[:3], South=ROWS)
    with pytest.raises(br.DataError, match="'north', 'South'.*--sheet"):
        read(content)
    assert {read(content, sheet=sheet).checksum for sheet in ("south", 2)} == {clean.checksum}
    with pytest.raises(br.DataError, match="Did you mean 'north'"):
        read(content, sheet="nort")


def test_systems_on_another_sheet(read, clean):
    log = [["unit", "hours"], ["A", 50.5], ["A", 1840], ["C", 700]]
    content = workbook(units=[["unit", "hours"], ["A", 2000], ["B", 1500], ["C", 900]], log=log)
    assert read(content, system_sheet="units").checksum == clean.checksum


def test_a_formula_with_no_value_is_not_an_empty_cell(read):
    with pytest.raises(br.DataError, match="row 3.*no saved value"):
        read(workbook(log=[["time"], [5], ["=A2+1"], [9]]))


def test_a_formula_gives_its_saved_value(read):
    original = zipfile.ZipFile(io.BytesIO(workbook(log=[["time"], [5], ["=A2+1"]])))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as saved:
        for name in original.namelist():
            saved.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>6</v>", original.read(name)))
    assert read(stream.getvalue()).max_age == 6


def test_merged_cells(read, clean):
    text = "system,time,event\nA,50.5,1\n,1840,1\n,2000,0\nB,1500,0\nC,700,1\n,900,0\n"
    with pytest.raises(br.DataError, match="row 3.*--fill-down"):
        read(text)
    assert read(text, fill_down=True).checksum == clean.checksum


def test_named_columns_and_words(read, clean):
    text = "Bericht\n" + words("Ausfall", "Ende").replace("system,time,event", "Anlage,Laufzeit (h),Art")
    fleet = read(
        text,
        columns={"system": "anlage", "time": "Laufzeit", "event": "Art"},
        events={"Ausfall": "failure", "ENDE": "end"},
    )
    assert (fleet.checksum, fleet.unit) == (clean.checksum, "hours")
    bare = CLEAN.partition("\n")[2]
    assert read(bare, columns={"system": 1, "time": 2, "event": 3}).checksum == clean.checksum


def test_quotes(read):
    assert read('system,time,note\nA,5,"two\nlines"\nA,6,3" pipe\nA,7,"big" leak\n').n_failures == 3
    with pytest.raises(br.DataError, match="row 2 has a quote"):
        read('system,time,note\nA,5,"open\nA,6,x\nA,7,y\n')


def test_a_clean_file_loads_no_heavy_library():
    code = "import sys, bayesrepair as br; br.datasets.load('valve_seats'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"openpyxl", "scipy", "pymc", "matplotlib", "pyarrow.parquet"} & set(loaded)
