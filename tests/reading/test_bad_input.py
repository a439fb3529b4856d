"""Bad input gets a DataError that names the place and the cure, and nothing is dropped silently."""

import gzip
import io
import pickle
import zipfile

import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.reading.sources import limits

pytestmark = pytest.mark.filterwarnings("error")

EVENTS, COUNTS = "system,time,event\nA,1,1\n", "system,start,end,failures\nA,0,10,1\n"


@pytest.mark.parametrize(
    ("text", "row", "fault"),
    [
        (EVENTS + "A,-5,1", 3, "negative"),
        (EVENTS + "A,,1", 3, "missing"),
        (EVENTS + "A,NaN,1", 3, "missing"),
        (EVENTS + "A,abc,1", 3, "'abc'.*not a number"),
        (EVENTS + "A,inf,1", 3, "not a number"),
        (EVENTS + "A,1e999,1", 3, "not a number"),
        (EVENTS + "A,1_0,1", 3, "not a number"),
        (EVENTS + 'A,2.5,1\nA,3.5,1\nA,"4,5",1', 5, "one mark"),
        (EVENTS + "A,5 km,1\nA,6 miles,1", 4, "not a number"),
        (EVENTS + "\n\nA,0,1", 5, "age 0"),
        (EVENTS + "A,5,0\nA,6,1", 4, "outside"),
        (EVENTS + "A,2,0\nA,5,start\nA,5,1\nA,9,0", 5, "outside"),
        (EVENTS + "A,5,0\nA,6,0", 4, "two end rows"),
        (EVENTS + "A,0,start\nA,2,start\nA,6,0", 4, "overlaps"),
        (EVENTS + "A,2,0\nA,3,start", 4, "never closes"),
        (EVENTS + "A,5,broke", 3, "'broke'.*not a known event"),
        (EVENTS + "A,5,-1", 3, "not a known event"),
        (EVENTS + "A,5", 3, "'event' is empty"),
        (EVENTS + "A,5,overhaul\nA,5,overhaul\nA,9,0", 4, "two overhauls"),
        (EVENTS + "B,0,0", 3, "never observed"),
        (EVENTS + "Total,5,1", 3, "totals"),
        (EVENTS + "#N/A,5,1", 3, "error value"),
        (EVENTS + "A,5,5,1", 3, "more cells"),
        (COUNTS + "A,10,20,1.5", 3, "whole number"),
        (COUNTS + "A,10,20,-1", 3, "negative"),
        (COUNTS + "A,5,20,1", 3, "overlaps"),
        (COUNTS + "A,0,10,1", 3, "overlaps"),
        (COUNTS + "A,20,20,1", 3, "no length"),
        ("time,cumulative\n5,3\n9,2", 3, "falls from 3 to 2"),
        ("id,start,stop,event\nA,0,5,1\nA,4,9,0", 3, "overlaps"),
        ("id,start,stop,event\nA,0,5,1\nA,9,7,0", 3, "before the start"),
        (",A,B\n1,5,6\n2,x,7\nend,9,9", 3, "'x'.*not a number"),
        (",A,B\n1,5,6\nMean,5,6\nend,9,9", 3, "'Mean'"),
        ("5\n6x\n7", 2, "not a number"),
    ],
)
def test_the_row_is_named(tmp_path, text, row, fault):
    (path := tmp_path / "log.csv").write_text(text)
    with pytest.raises(br.DataError, match=rf"^log\.csv, row {row}\b.*{fault}"):
        br.read(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n,,\n", "empty"),
        (b"system,time,event\n", "no rows"),
        (pickle.dumps(pd.DataFrame({"time": [1.0]})), "not a text file"),
        (gzip.compress(b"time\n1\n"), "compressed"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        (pd.DataFrame({"time": [1.0]}).to_parquet()[:-9], "damaged"),
        (b"<!DOCTYPE html><table>", "HTML"),
        (b'[{"time": 1}]', "JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table(read, content, message):
    with pytest.raises(br.DataError, match=message):
        read(content)


def test_what_cannot_be_opened(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, "https://example.invalid/log.csv"):
        with pytest.raises(br.DataError, match="cannot open"):
            br.read(source)
    with pytest.raises(br.DataError, match="from_times"):
        br.read([1, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dayfirst": True}, "Did you mean 'day_first'"),
        ({"layout": "event"}, "Did you mean 'events'"),
        ({"columns": {"sytem": "system"}}, "Did you mean 'system'"),
        ({"columns": {"time": "tim"}}, "Did you mean 'time'"),
        ({"columns": ["time"]}, "mapping"),
        ({"events": {"1": "fail"}}, "Did you mean 'failure'"),
        ({"end": -1}, "0 or more"),
        ({"end": {"Z": 5}}, "Unknown system in end"),
        ({"gaps": "yes"}, "true or false"),
        ({"encoding": "klingon"}, "no text encoding"),
        ({"delimiter": "::"}, "one character"),
        ({"header_row": 9}, "no row 9"),
        ({"sheet": "a"}, "no .xlsx"),
        ({"ties": "spread"}, "--tie-width"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(br.DataError, match=message):
        read(EVENTS, **options)


MANY = "system,time,event\nA,5,1\nA,-1,1\nA,x,what\nA,0,1\nA,9,0\nA,12,1\nB,3,0\nB,4,0\n"


def test_every_problem_at_once():
    found = br.check_data(io.StringIO(MANY))
    assert (found.ok, found.fleet, found.understood["Layout"]) == (False, None, "events")
    assert found.problems["row"].tolist() == [3, 4, 4, 5, 7, 9]
    assert found.problems["system"].tolist() == list("AAAAAB")
    assert repr(found).startswith("Found 6 problems.")


def test_a_long_list_is_cut_short_in_the_error_only(read):
    text = "time\n" + "x\n" * 500
    with pytest.raises(br.DataError, match="500 problems") as error:
        read(text)
    assert len(str(error.value).splitlines()) < 15
    assert len(br.check_data(io.StringIO(text)).problems) == 500


def test_skipping_names_every_row_left_out(read):
    with pytest.warns(br.AnalysisWarning, match="5 of 8 rows"):
        fleet = read(MANY.removesuffix("B,4,0\n") + "C,x,0\n", skip_bad_rows=True)
    assert fleet.checksum == br.Fleet.from_times({"A": [5], "B": []}, [9, 3]).checksum
    assert all(text in repr(fleet) for text in ("row 3 ", "rows 4, 9 ", "row 5 ", "row 7 ", "'C'"))


@pytest.mark.parametrize("text", [MANY, "gap\n5\nx\n5\n", "end,failures\n5,1\n9,x\n12,1\n"])
def test_rows_that_others_depend_on_are_never_skipped(read, text):
    with pytest.raises(br.DataError):
        read(text, skip_bad_rows=True)


def test_frames_go_by_their_index():
    with pytest.raises(br.DataError, match="row 11, system 'B'"):
        br.read(pd.DataFrame({"system": ["A", "B"], "time": [1, None]}, index=[10, 11]))


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("MAX_ROWS", "more than 20 rows"),
        ("MAX_CELLS", "more than 20 cells"),
        ("MAX_FILE_BYTES", "larger than"),
    ],
)
def test_limits(read, monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 20)
    with pytest.raises(br.DataError, match=message):
        read(EVENTS + "A,2,1\n" * 30)


def test_small_files_that_would_grow_without_end(read):
    with pytest.raises(br.DataError, match="columns, which is the limit"):
        read("time\n" + "," * 100_000)
    with pytest.raises(br.DataError, match="cells, which is the limit"):
        read("system,time\n" + "A,1\n" * 3000 + "," * 16_000 + "x\n")
    with pytest.raises(br.DataError, match="rows, which is the limit"):
        read("x,c,n\n5,0,1e14\n")


def test_a_workbook_that_unpacks_too_large(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1_000_000)
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 3_000_000)
    with pytest.raises(br.DataError, match="unpacks to 3 MB"):
        read(stream.getvalue())


def test_a_sheet_with_an_endless_row(read):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b"<row>" + b"<c/>" * 100_000)
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(br.DataError, match="columns, which is the limit"):
        read(stream.getvalue())
