"""``bayesrepair check`` puts its questions to a person at a terminal, and keeps the answers."""

import json
import os
import re
import select
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.cli.asking import settle

ORDERS = "Asset,Date,Order type\n" + "".join(
    f"{asset},{day:02}/{month:02}/2024,{kind}\n"
    for month in range(2, 8)
    for asset, day, kind in [("P1", 3, "BRK"), ("P2", 5, "LEAK"), ("P1", 9, "SRV")]
)
STARTS = {"in_service": "2024-01-01"}


@pytest.fixture(autouse=True)
def orders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("orders.csv").write_text(ORDERS)


def choice(screen, words):
    """Return the number of the latest choice that has these words."""
    return re.findall(rf"(\d+)\. [^\n]*{words}", screen)[-1]


def at_a_terminal(arguments, answer):
    """Run the command in a pseudo-terminal, answering each prompt from what has appeared since the last."""
    ours, theirs = pytest.importorskip("pty").openpty()
    command = [sys.executable, "-m", "bayesrepair", *arguments]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    process = subprocess.Popen(command, env=os.environ | {"COLUMNS": "110"}, **streams)
    os.close(theirs)
    screen, seen = "", 0
    try:
        while select.select([ours], [], [], 120)[0] and (text := os.read(ours, 4096)):
            screen += text.decode()
            if re.search(r"(stops\): |/n\] |toml\]: |\n  --[\w-]+ )$", screen[seen:]):
                os.write(ours, f"{answer(screen[seen:])}\n".encode())
                seen = len(screen)
    except OSError:  # how Linux says that the other side has closed
        pass
    finally:
        os.close(ours)
    return process.wait(60), screen


def test_one_sitting_settles_a_file_and_its_answers_read_the_next_export():
    def answer(screen):
        if "--day-first" in screen:
            return choice(screen, "--day-first")
        if "--types BRK" in screen:
            return f"{choice(screen, '--types BRK')},{choice(screen, '--types LEAK')}"
        if screen.endswith("--export-date "):
            return "2024-07-31"
        return choice(screen, "--export-date") if "log ends: --export-date" in screen else ""

    status, screen = at_a_terminal(["check", "orders.csv", "--in-service", "2024-01-01"], answer)
    assert status == 0 and "Found no problem" in screen and "'03/02/2024'" in screen, screen
    saved = Path("orders.toml")
    saved.write_text(saved.read_text().replace("[analyse]", "[check]\nwrite = 'clean.csv'"))

    def read(*options):
        result = CliRunner().invoke(make_app(), ["run", "orders.toml", *options], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        fleet = br.read("clean.csv")
        return fleet.n_failures, round(fleet.max_age)

    assert read() == (12, 212)  # to 31 July
    Path("later.csv").write_text(ORDERS + "P2,05/08/2024,BRK\n")
    assert read("--data", "later.csv") == (13, 217)  # to its last order
    Path("later.csv").replace("orders.csv")
    assert read() == (13, 217) and read("--export-date", "2024-08-31") == (13, 243)


def test_without_a_terminal_the_questions_are_only_listed():
    result = CliRunner().invoke(make_app(), ["check", "orders.csv"], input="1\n1\n1\n")
    assert result.exit_code == 2 and "Choose" not in result.output and "--day-first" in result.output
    found = json.loads(CliRunner().invoke(make_app(), ["check", "orders.csv", "--json"]).stdout)
    assert {"day_first": True} in [cure["options"] for item in found["questions"] for cure in item["cures"]]
    roles = {column["header"]: column["role"] for column in found["columns"]}
    assert roles == {"Asset": "system", "Date": "date", "Order type": "type"}


def settled(monkeypatch, answers, **options):
    def reply(prompt):
        if not answers:
            raise EOFError
        return answers.pop(0)

    monkeypatch.setattr("builtins.input", reply)
    found, chosen = settle(lambda reading: br.check_data("orders.csv", **reading), options)
    assert not answers
    return found, {name: value for name, value in chosen.items() if name not in options}


def test_wrong_answers_can_be_taken_back(monkeypatch):
    answers = ["9", "x", "2", "b", "1", "1", "soon", "y", "1", "2024-07-31"]
    found, chosen = settled(monkeypatch, answers, types=["all"], **STARTS)
    assert found.ok and chosen == {"day_first": True, "export_date": "2024-07-31"}


def test_an_input_that_ends_leaves_the_questions_open(monkeypatch):
    found, chosen = settled(monkeypatch, [], **STARTS)
    assert not found.ok and not chosen


def test_a_sound_file_is_asked_nothing(monkeypatch):
    monkeypatch.setattr("builtins.input", pytest.fail)
    options = {"types": ["all"], "day_first": True} | STARTS
    assert settle(lambda reading: br.check_data("orders.csv", **reading), options)[0].ok
