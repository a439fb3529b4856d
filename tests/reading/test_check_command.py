"""``bayesrepair check``, and reading options on the command line."""

import json
from dataclasses import fields
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair._common.limits import MAX_SIMULATED_EVENTS, MAX_STORED_VALUES
from bayesrepair.cli.app import make_app
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources import limits

APP = make_app()
BAD = "system,time,event\nA,5,1\nA,-1,1\n[red]B,7,oops\nA,9,0\nA,12,1\n"


def run(*arguments, **options):
    return CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False, **options)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_problem_is_listed_and_nothing_is_written():
    Path("log.csv").write_text(BAD + "A,x,1\n" * 300)
    result = run("check", "log.csv", "--write", "clean.csv")
    assert result.exit_code == 2 and not Path("clean.csv").exists()
    for text in (
        "Found 303 problems",
        "Layout: events",
        "row 3,",
        "row 4, system '[red]B'",
        "row 6,",
        "row 306,",
    ):
        assert text in result.stdout


def test_json_from_standard_input():
    result = run("check", "-", "--json", input=BAD)
    data = json.loads(result.stdout)
    assert (result.exit_code, data["ok"]) == (2, False)
    assert [problem["row"] for problem in data["problems"]] == [3, 4, 6]


def test_the_clean_file_needs_no_options():
    Path("log.txt").write_text("Lok;Datum;Art\n=A1;01.02.2020;X\n=A1;03.02.2020;Y\n007;05.02.2020;X\n")
    options = "--columns system=Lok --columns type=Art --types X --day-first --in-service 2020-01-01"
    options += " --log-start 2020-01-01 --export-date 2020-02-05"
    result = run("check", "log.txt", *options.split(), "--unit", "hours", "--write", "clean.csv")
    assert result.exit_code == 0 and "Layout: dated" in result.stdout
    fleet = br.read("clean.csv")
    assert fleet.checksum == br.Fleet.from_times({"=A1": [31 * 24], "007": [35 * 24]}, 35 * 24).checksum
    assert (fleet.unit, fleet.notes, fleet.covariates.shape[1]) == ("hours", (), 0)
    assert "\n=" not in Path("clean.csv").read_text()


def test_bundled_data_and_bad_paths():
    assert "41 systems" in run("check", "valve_seats").stdout
    assert run("check", "absent.csv").exit_code == 2
    assert "is CSV" in run("check", "valve_seats", "--write", "clean.xlsx").stderr


def test_one_command_from_a_real_export_to_a_report(field_path):
    options = "--types PM01 --merge-same-day --export-date last --engine exact --seed 1 --report out.html"
    command = ("fit", field_path("excavator_work_orders"), *options.split())
    refused = run(*command)
    assert refused.exit_code == 2 and "row 3454" in refused.stderr and "--skip-bad-rows" in refused.stderr
    assert run(*command, "--skip-bad-rows").exit_code == 0
    page = Path("out.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("row 3454", "358 repeated rows", "True ages are unknown"))


def test_the_manual_lists_every_option_and_limit():
    docs = Path(__file__).parents[2] / "docs"
    reading, stated = ((docs / name).read_text(encoding="utf-8") for name in ("reading.md", "limits.md"))
    assert all(f"| `{option.name}` |" in reading for option in fields(ReadOptions))
    for value in (
        limits.MAX_ROWS,
        limits.MAX_COLUMNS,
        limits.MAX_CELLS,
        MAX_SIMULATED_EVENTS,
        MAX_STORED_VALUES,
    ):
        assert f" {value:,} " in stated
    assert all(
        f" {size // 10**6} MB" in stated for size in (limits.MAX_FILE_BYTES, limits.MAX_UNPACKED_BYTES)
    )
