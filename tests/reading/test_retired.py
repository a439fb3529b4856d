"""Which systems the data say are gone."""

import io

import pytest

import bayesrepair as br

YEAR = {"log_start": "2024-01-01", "export_date": "2024-12-31"}
ORDERS = "Asset,Date\nP1,2024-01-15\nP1,2024-03-20\nP2,2024-02-14\nP2,2024-07-22\nP3,2024-11-28\n"


def register(header, *cells):
    rows = (f"P{i + 1},2024-01-01,{cell}\n" for i, cell in enumerate(cells))
    return io.StringIO(f"Asset,In service,{header}\n" + "".join(rows))


@pytest.mark.parametrize(
    ("text", "options", "retired"),
    [
        ("system,time,event\nA,5,failure\nA,9,retired\nB,9,end", {}, ("A",)),
        ("system,time,event\nA,5,failure\nA,5,Scrapped\nB,9,end", {}, ("A",)),
        ("system,time,event\nA,5,failure\nA,9,retired\nB,9,retired", {}, ()),
        ("system,time,event\nA,5,failure\nA,9,retired\nB,9,retired", {"never_failed": 2}, ()),
        ("system,time,event\nA,5,retired\nA,7,start\nA,9,end\nB,9,end", {}, ()),
        ("system,time,event\nA,9,weg\nB,9,retired", {"events": {"weg": "retired", "retired": "end"}}, ("A",)),
        ("system,start,stop,event\nA,0,5,failure\nA,5,5,retired\nB,0,9,end", {}, ("A",)),
        ("system,time,retired\nA,5,7\nB,6,", {"end": 9}, ("A",)),
        ("system,time,event,Retired\nA,5,0,yes\nB,6,0,no", {}, ("A",)),
        ("system,date,event\nA,2024-05-01,retired\nB,2024-06-01,failure", YEAR, ("A",)),
        ("system,date,event\nA,2025-05-01,retired\nB,2024-06-01,failure", YEAR, ()),
    ],
)
def test_by_an_event_or_a_column_of_the_log(read, text, options, retired):
    fleet = read(text, **options)
    assert fleet.retired == retired


@pytest.mark.parametrize(
    ("header", "cells", "options", "retired"),
    [
        ("End", ("2024-03-20", "", ""), YEAR, ("P1",)),
        ("End", ("2024-03-20", "2025-06-01", "2024-12-31"), YEAR, ("P1",)),
        ("End", ("2024-12-20", "", ""), {}, ("P1",)),
        ("End", ("2024-03-20", "2024-12-31", "2024-12-31"), {}, ("P1",)),
        ("End", ("2024-12-29", "2024-12-30", "2024-12-31"), {}, ()),
        ("Last observed", ("2024-03-20", "2024-12-31", "2024-12-31"), YEAR, ()),
        ("Date scrapped", ("#N/A", "#N/A", "#N/A", "2024-03-01"), YEAR, ("P4",)),
    ],
)
def test_by_an_end_date(read, header, cells, options, retired):
    assert read(ORDERS, system_table=register(header, *cells), **options).retired == retired


def test_failed_look_ups_in_the_end_dates_of_the_log(read):
    text = "Asset,Date,Retired\n" + "".join(
        f"A,2024-{i % 12 + 1:02}-{i // 12 + 13},#N/A\n" for i in range(48)
    )
    fleet = read(text + "B,2024-02-01,2024-03-01\n", **YEAR)
    assert (fleet.retired, fleet.exposure) == (("B",), 365 + 60) and "'#N/A'" in " ".join(fleet.notes)


@pytest.mark.parametrize(
    ("header", "gone", "here"),
    [
        ("Status", "Disposed", "Active"),
        ("Zustand", "verschrottet", "läuft"),
        ("Active", "N", "Y"),
        ("Retired", "1", "0"),
    ],
)
def test_a_status_with_no_date(read, header, gone, here):
    def fleet(**options):
        return read(ORDERS, system_table=register(header, gone, here, here, gone), **YEAR, **options)

    with pytest.raises(br.DataError, match="'P1', 'P4' left the fleet.*--retired-at last"):
        fleet()
    assert (fleet(retired_at="last").retired, fleet(retired_at="last").exposure) == (("P1",), 79 + 730)
    assert (fleet(retired_at="export").retired, fleet(retired_at="export").exposure) == (("P1", "P4"), 1460)
    assert fleet(system_columns={"status": ""}).retired == ()


def test_an_end_date_under_an_unknown_header(read):
    cells = ("", "", "", "2024-03-01")
    with pytest.raises(br.DataError, match="--system-columns end=Abgang"):
        read(ORDERS, system_table=register("Abgang", *cells), **YEAR)
    fleet = read(ORDERS, system_table=register("Abgang", *cells), system_columns={"end": "Abgang"}, **YEAR)
    assert (fleet.exposure, fleet.retired) == (1155, ("P4",))


def test_a_word_with_another_meaning_needs_the_header_of_a_status(read):
    assert read(ORDERS, system_table=register("Channel", "sold", "leased", "sold"), **YEAR).retired == ()
    systems = register("Status", "sold", "leased", "leased")
    assert read(ORDERS, system_table=systems, retired_at="last", **YEAR).retired == ("P1",)
