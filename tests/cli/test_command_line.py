import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.cli.notation import as_process
from bayesrepair.cli.registry import commands

MODELS = Path(__file__).parents[2] / "models"
APP = make_app()


def run(*arguments, **options):
    return CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False, **options)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("engine", ["nuts", "exact"])
def test_fit_json(engine):
    result = run("fit", "valve_seats", "--engine", engine, "--seed", 1, "--json")
    data = strict(result.stdout)
    assert (result.exit_code, data["n_systems"], data["n_failures"]) == (0, 41, 48)
    assert data["mle"]["beta"] == pytest.approx(1.399579)
    assert (
        data["posterior"]["beta"]
        == br.fit(br.datasets.load("valve_seats"), engine=engine, seed=1).summary().loc["beta"].to_dict()
    )
    assert data["posterior"]["eta"]["mean"] is None
    assert data["cross_check"]["ok"]


def test_no_mle_is_null_for_fit_and_an_error_for_mle():
    Path("quiet.csv").write_text("system,time,event\nA,100,0\n")
    assert strict(run("fit", "quiet.csv", "--engine", "exact", "--json").stdout)["mle"] is None
    result = run("mle", "quiet.csv")
    assert result.exit_code == 2 and "no failures" in result.stderr


def test_priors_reading_options_and_standard_input():
    text = "Serial,time,event\nA,40,1\nA,100,0\n"
    result = run(
        "fit",
        "-",
        "--engine",
        "exact",
        "--prior",
        "beta=Between(1, 3)",
        "--columns",
        "system=Serial",
        "--unit",
        "km",
        input=text,
    )
    assert "100 km" in result.stdout and "LogNormal(mu=0.549306" in result.stdout


def test_a_saved_fit_stands_in_for_the_data():
    first = run("fit", "crow_three", "--engine", "exact", "--save", "fit.nc", "--json")
    assert strict(run("fit", "fit.nc", "--json").stdout)["posterior"] == strict(first.stdout)["posterior"]
    assert strict(run("mle", "fit.nc", "--json").stdout)["loglik"] == pytest.approx(-121.47318)


def test_failed_diagnostics_exit_3():
    result = run("fit", "crow_three", "--draws", 20, "--seed", 1, "--json")
    assert result.exit_code == 3
    assert not strict(result.stdout)["ok"] and "Try more draws" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["valve_seat"], "Did you mean 'valve_seats'"),
        (["missing.csv"], "missing.csv"),
        (["valve_seats", "--process", "powerlow"], "Did you mean 'power_law'"),
        (["valve_seats", "--process", "power_law(ref=1)"], "ref_age"),
        (["valve_seats", "--process", "print(1)+"], "Cannot read"),
        (["valve_seats", "--prior", "beta"], "NAME=VALUE"),
        (["valve_seats", "--engine", "mle"], "needs a posterior"),
        (["valve_seats", "--level", "90"], "between 0 and 1"),
        (["valve_seats", "--save", "no/folder/fit.nc"], "Cannot write"),
        (["valve_seats", "--report", "."], "is a folder"),
    ],
)
def test_bad_input_is_one_message_before_any_sampling(arguments, message, monkeypatch):
    monkeypatch.setattr(br, "fit", None)
    result = run("fit", *arguments, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and result.stderr.count("\n") == 1


def test_an_output_cannot_replace_the_input():
    Path("log.csv").write_text("system,time,event\nA,100,0\n")
    assert "is the input" in run("fit", "log.csv", "--report", "log.csv").stderr


def test_processes_as_text():
    assert as_process("power-law") == as_process("PowerLaw()") == br.PowerLaw()
    assert as_process("piecewise(breaks=[8000], join=restart)") == br.Piecewise(breaks=[8000], join="restart")
    assert as_process("Hierarchical(PowerLaw(5), vary=['beta'])") == br.Hierarchical(
        br.PowerLaw(5), vary=["beta"]
    )


@pytest.mark.parametrize("name", [*commands(), "run"])
def test_every_command_has_help(name):
    assert "--json" in run(name, "--help", env={"NO_COLOR": "1", "TERM": "dumb"}).stdout


def test_the_main_help_describes_the_everyday_commands_and_names_them_all():
    page = run("--help", env={"NO_COLOR": "1", "TERM": "dumb", "COLUMNS": "80"}).stdout
    everyday, others = page.split("More commands")
    assert "Say how much to set aside" in everyday and "growth-plan" not in everyday
    assert {*commands(), "run"} <= {*re.findall(r"[\w-]+", others), *everyday.split()}
    assert len(page.splitlines()) < 45


@pytest.mark.parametrize(
    "command",
    [
        "check",
        "check --where site=none",
        "explore",
        "mcf --by site",
        "systems --engine exact --draws 50 --seed 1",
        "modes --horizon 9 --engine exact --draws 50 --seed 1",
    ],
)
def test_escape_codes_in_names_are_spelled_out(command):
    code = "\x1b[2J\x9b"  # clears the screen, then starts another command
    rows = [
        f"{name}{code},{time},{'end' if time == 9 else 'failure'},m{time % 2}{code},{name}{code}"
        for name, times in {"A": (2, 5, 7, 9), "B": (1, 4, 8, 9)}.items()
        for time in times
    ]
    Path("log.csv").write_text("\n".join(["system,time,event,mode,site", *rows]), encoding="utf-8")
    name, *options = command.split()
    output = run(name, "log.csv", *options).output
    assert r"\x1b[2J" in output and not {"\x1b", "\x9b"} & set(output)


def test_an_analysis_file_finds_its_paths_beside_itself():
    Path("job").mkdir()
    Path("job/log.csv").write_text("system,time,event\nA,40,1\nA,100,0\n")
    Path("job/a.toml").write_text(
        'report = "out.html"\n[data]\nsource = "log.csv"\n[sampling]\nengine = "exact"\n'
        '[fit]\nsave = "fit.nc"\n'
        "[[forecast]]\nhorizon = 10\n[[forecast]]\nhorizon = 20\n"
    )
    data = strict(run("run", "job/a.toml", "--json").stdout)
    assert (data["n_failures"], len(data["forecast"])) == (1, 2)
    assert br.load("job/fit.nc").seed == data["seed"] and Path("job/out.html").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[dta]", "Did you mean 'data'"),
        ('[data]\nsorce = "x"', "[data]: 'sorce'. Did you mean 'source'"),
        ("[data]", "needs the key 'source'"),
        ('[sampling]\ndraws = "many"', "draws in [sampling]"),
        ("[fit]\nsaev = 1", "Did you mean 'save'"),
        ("fit = 3", "must be a table"),
        ("format = 2", "Upgrade"),
        ("seed = ", "not valid TOML"),
        ("[fit]", "needs data"),
    ],
)
def test_mistakes_in_an_analysis_file(text, message):
    Path("a.toml").write_text(text)
    result = run("run", "a.toml")
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in MODELS.glob("*.toml")))
def test_every_analysis_file_runs_from_a_copy_of_the_folder(name):
    shutil.copytree(MODELS, "copy")
    result = run("run", f"copy/{name}", "--json", "--report", "out.html")
    assert result.exit_code == 0, result.output
    assert strict(result.stdout)["ok"]
    assert name in (MODELS / "README.md").read_text()


def python(code, **environment):
    Path("script.py").write_text(code)
    return subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, env=os.environ | environment
    )


def test_the_exact_engine_loads_no_sampler_and_no_plotting():
    result = python(
        "import sys, atexit\n"
        "atexit.register(lambda: print({'pymc', 'arviz', 'matplotlib', 'numba'} & set(sys.modules)))\n"
        "sys.argv[1:] = ['fit', 'valve_seats', '--engine', 'exact']\n"
        "import bayesrepair.cli; bayesrepair.cli.main()\n",
        PYTHONIOENCODING="ascii",
    )
    assert (result.returncode, result.stderr, result.stdout.splitlines()[-1]) == (0, "", "set()")


@pytest.mark.slow
def test_a_bare_script_runs_quietly_with_no_compiler(tmp_path):
    code = (
        "import bayesrepair as br\nprint(br.fit(br.datasets.load('crow_three'), seed=1).cross_check().ok)\n"
    )
    result = python(code, PATH=str(tmp_path), HOME=str(tmp_path), XDG_CACHE_HOME=str(tmp_path))
    assert (result.returncode, result.stdout, result.stderr) == (0, "True\n", "")


@pytest.mark.parametrize(
    "command", [("fit", "--engine", "exact", "--seed", 1), ("mle", "--interval", "wald")]
)
def test_a_report_has_the_level_that_was_asked_for(command):
    result = run(*command, "crow_three", "--level", 0.8, "--report", "out.html")
    page = Path("out.html").read_text(encoding="utf-8")
    headline = next(line for line in result.stdout.splitlines() if line.startswith("β = "))
    assert "80%" in headline
    assert headline in page
    assert "90%" not in page


@pytest.mark.parametrize(
    "command",
    [
        "spares crow_three --lead-time 100 --engine exact --draws 50",
        "forecast crow_three --horizon 100 --process outlook --draws 50",
        "calendar pump_orders --engine mle",
    ],
)
def test_the_fit_behind_an_answer_is_reported_at_that_level_too(command, monkeypatch):
    monkeypatch.setattr("bayesrepair.report.writing._png", lambda picture: "")
    run(*command.split(), "--level", 0.8, "--seed", 1, "--report", "out.html")
    page = Path("out.html").read_text(encoding="utf-8")
    assert "(80%:" in page and "(90%:" not in page


def test_no_output_replaces_an_input_or_another_output():
    Path("log.csv").write_text("system,time\nA,5\n")
    Path("systems.csv").write_text("system,end\nA,9\n")
    Path("plan.toml").write_text('[data]\nsource = "log.csv"\n[mle]\n')
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for arguments in (
        ("check", "log.csv", "--system-table", "systems.csv", "--write", "systems.csv"),
        ("fit", "log.csv", "--save", "out", "--report", "./out"),
        ("run", "plan.toml", "--report", "plan.toml"),
    ):
        result = run(*arguments)
        assert (result.exit_code, result.stdout) == (2, "")
        assert "Choose another name" in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_interruption_while_starting_is_quiet(monkeypatch):
    from bayesrepair.cli import app, main

    def interrupted():
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(app, "make_app", interrupted)
    monkeypatch.setattr(sys, "unraisablehook", pytest.fail)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(SystemExit, match="130"):
            main()
    finally:
        signal.signal(signal.SIGINT, before)
    assert sys.unraisablehook is not pytest.fail


def test_a_saved_fit_brings_its_data_under_any_name():
    Path("log.csv").write_text("system,time\nA,5\nA,9\n")
    run("fit", "log.csv", "--end", 12, "--engine", "exact", "--seed", 1, "--save", "pumps.fit")
    data = strict(run("forecast", "pumps.fit", "--horizon", 1, "--json").stdout)
    assert (data["n_systems"], data["n_failures"]) == (1, 2)
    assert data["notes"][0] in run("forecast", "pumps.fit", "--horizon", 1).stdout


def test_an_analysis_file_given_as_data_points_to_run():
    result = run("fit", MODELS / "valve_seats.toml")
    assert result.exit_code == 2
    assert "bayesrepair run" in result.stderr
