import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.main import get_command

from bayesrepair.cli.app import make_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture
def tutorial_folder(tmp_path, monkeypatch):
    """Work in a folder that holds the two files which the getting-started page has its reader copy."""
    for name in ("loader_orders.csv", "loaders.csv"):
        shutil.copy(ROOT / "models/data" / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_a_page_s_examples_run(page, tutorial_folder):
    names = {}
    for number, code in enumerate(examples(page), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), names)
    plt.close("all")
    assert "br" in names


@pytest.mark.slow
def test_the_tutorial_s_commands_print_what_it_shows(tutorial_folder):
    def wording(text):  # the draws, and so the figures, differ from one processor to another
        return re.sub(r"\d[\d,.]*", "#", text)

    page = ROOT / "docs/getting-started.md"
    statuses = []
    for commands, shown in zip(examples(page, "sh"), examples(page, "text"), strict=True):
        for command in commands.replace("\\\n", "").splitlines():
            arguments = [sys.executable, "-X", "utf8", "-m", *shlex.split(command)]
            done = subprocess.run(arguments, capture_output=True, encoding="utf-8", check=False)
            statuses.append(done.returncode)
        assert [line for line in shown.splitlines() if wording(line) not in wording(done.stdout)] == []
    assert statuses[0] == 2 and not any(statuses[1:])


def test_the_table_of_questions_leads_to_every_command():
    rows = re.findall(r"^\|.*\|(.*)\|$", (ROOT / "docs/index.md").read_text(encoding="utf-8"), re.M)
    named = set(re.findall(r"`([a-z-]+)", "".join(rows)))
    assert named == set(get_command(make_app()).commands) - {"run"}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "models/README.md"], ids=lambda page: page.name)
def test_a_page_s_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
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
