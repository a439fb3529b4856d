import ast
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from io import StringIO
from itertools import zip_longest
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.main import get_command

from bayesrepair.cli.app import make_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


FIGURE = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?")

# For each line of the manual that rests on random draws, known by how it starts: the standard deviation of
# each of its figures over 8 to 20 seeds, rounded up. A simulated count gets at least 0.2, since it may lie at
# the edge between two whole numbers. Every other figure must be right in all the digits shown.
MONTE_CARLO_ERRORS = {
    "The failure rate is probably rising": (0.5,),
    "Forecast of failures for 41 systems": (0, 0, 0.5, 0, 0.5, 4),
    "Forecast of failures for 3 systems": (0, 0, 0.5, 0, 0.4, 0.7),
    "The fitted curve has": (0.006, 0, 0.009, 0.009),
    "Expect ": (0.2, 0, 0.2, 0.6),
    "The repairs will cost": (270, 0, 110, 1600, 1100),
    "Little of what is said": (0.4,),
    "Stock 7 spares": (0.2,),
    "Overhaul at age": (80, 0.002, 60, 120),
    "(rising; probability": (0.6,),
    "(36 to 49 failures": (0.6, 0.6),
    "52 hours": (0.3,),
    "about 3500 hours": (60,),
    "0.72": (0.007,),
}


def examples(page, language="python"):
    """Return each example's code, with the output that is shown straight after it, if any."""
    pattern = rf"^```{language}\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.S | re.M)


def allowed_ranges(line):
    """Return the least and greatest value that each figure in a line of the manual may stand for."""
    figures = FIGURE.findall(line)
    errors = next((errors for start, errors in MONTE_CARLO_ERRORS.items() if line.startswith(start)), ())
    ranges = []
    for figure, error in zip_longest(figures, errors, fillvalue=0):
        rounding = 0.5 * 10 ** -len(figure.partition(".")[2])
        # The page shows one run and the test makes another, so their difference has √2 times the error.
        margin = rounding + 4 * 2**0.5 * error
        ranges.append((number(figure) - margin, number(figure) + margin))
    return ranges


def number(figure):
    return float(figure.replace(",", ""))


def lines_not_printed(shown, printed):
    """Return the shown lines that the output lacks. The words must be the same, and the figures close."""
    printed = " ".join(printed.split())
    missing = []
    for line in (" ".join(line.split()) for line in shown.splitlines()):
        pattern = f"({FIGURE.pattern})".join(map(re.escape, FIGURE.split(line)))
        ranges = allowed_ranges(line)
        if not any(
            all(low <= number(x) <= high for x, (low, high) in zip(found.groups(), ranges, strict=True))
            for found in re.finditer(pattern, printed)
        ):
            missing.append(line)
    return missing


def has_figures_of(comment, printed):
    """Say whether the figures of a comment are among those printed, in the same order."""
    values = map(number, FIGURE.findall(printed))  # an iterator, so each search goes on from the last
    return all(any(low <= value <= high for value in values) for low, high in allowed_ranges(comment))


def run_example(code, label, names):
    """Run an example. Return what it prints, and each commented expression's comment and result."""
    printed, commented = "", []
    for statement in ast.parse(code).body:
        with redirect_stdout(StringIO()) as output:
            if isinstance(statement, ast.Expr):
                value = eval(compile(ast.Expression(statement.value), label, "eval"), names)
            else:
                exec(compile(ast.Module([statement], []), label, "exec"), names)
        printed += output.getvalue()
        comment = code.splitlines()[statement.end_lineno - 1].partition("  # ")[2]
        if comment and isinstance(statement, ast.Expr):
            commented.append((comment, output.getvalue() or str(value)))
    return printed, commented


def test_a_wrong_figure_or_word_is_noticed():
    shown = "Stock 1,200 parts at 2.5 each."
    assert lines_not_printed(shown, "So:\nStock 1,200 parts\n  at 2.54 each.") == []
    assert lines_not_printed(shown, "Stock 1,201 parts at 2.5 each.") == [shown]
    assert lines_not_printed(shown, "Stock 1,200 tools at 2.5 each.") == [shown]
    assert has_figures_of("7.85 and -0.02 hours", "(7.847, -0.018)")
    assert not has_figures_of("7.85 and -0.02 hours", "(7.847, 0.018)")


@pytest.fixture
def tutorial_folder(tmp_path, monkeypatch):
    """Work in a folder that holds the two files which the getting-started page has its reader copy."""
    for name in ("loader_orders.csv", "loaders.csv"):
        shutil.copy(ROOT / "models/data" / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_a_page_s_examples_print_what_it_shows(page, tutorial_folder):
    names = {}
    for count, (code, shown) in enumerate(examples(page), 1):
        printed, commented = run_example(code, f"{page.name}, example {count}", names)
        assert lines_not_printed(shown, printed) == [], printed
        assert [pair for pair in commented if not has_figures_of(*pair)] == []
    plt.close("all")
    assert "br" in names


@pytest.mark.slow
def test_the_tutorial_s_commands_print_what_it_shows(tutorial_folder):
    statuses = []
    for commands, shown in examples(ROOT / "docs/getting-started.md", "sh"):
        for command in commands.replace("\\\n", "").splitlines():
            arguments = [sys.executable, "-X", "utf8", "-m", *shlex.split(command)]
            done = subprocess.run(arguments, capture_output=True, encoding="utf-8", check=False)
            statuses.append(done.returncode)
        assert shown
        assert lines_not_printed(shown, done.stdout) == [], done.stdout
    assert statuses[0] == 2 and not any(statuses[1:])


def test_the_table_of_questions_leads_to_every_command():
    rows = re.findall(r"^\|.*\|(.*)\|$", (ROOT / "docs/index.md").read_text(encoding="utf-8"), re.M)
    named = set(re.findall(r"`([a-z-]+)", "".join(rows)))
    assert named == set(get_command(make_app()).commands) - {"run"}


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "models/README.md", ROOT / "notebooks/README.md", *NOTEBOOKS],
    ids=lambda page: page.name,
)
def test_a_page_s_links_lead_somewhere(page):
    links = re.findall(r"\[[^][]*\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_runs_quietly_and_is_stored_with_its_pictures(path, tmp_path, monkeypatch):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)

    def outputs():
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    stored = sum("image/png" in output.get("data", {}) for output in outputs())
    nbclient.NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert sum("image/png" in output.get("data", {}) for output in outputs()) == stored > 0
    assert [output["text"] for output in outputs() if output.get("name") == "stderr"] == []
