"""Narrow encodings, closed pipes, locked files, full disks and read-only folders."""

import errno
import io
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.core
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair import cli
from bayesrepair._common import execution, files
from bayesrepair.cli.app import make_app
from bayesrepair.studies.fleet_study.checkpoint import Progress

PACKAGE = Path(br.__file__).parent


@pytest.fixture(scope="module")
def post():
    return br.fit(br.datasets.load("crow_three"), engine="exact", draws=50, seed=1)


@pytest.mark.parametrize(("encoding", "spelling"), [("cp1252", "beta = "), ("utf-8", "β = ")])
def test_a_result_prints_in_any_encoding(post, encoding, spelling, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print(post)
    assert spelling in stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_locked_file_is_tried_again_and_then_named(refusals, tmp_path, monkeypatch):
    path, attempts, replace = tmp_path / "out.csv", iter(range(99)), os.replace
    path.write_text("old")

    def as_windows_does(source, target):
        if next(attempts) < refusals:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    def write():
        with files.replacing(path) as scratch:
            scratch.write_text("new")

    monkeypatch.setattr(os, "replace", as_windows_does)
    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    if refusals == 2:
        write()
    else:
        with pytest.raises(br.DataError, match="out.csv.*open in another program"):
            write()
    assert (path.read_text(), list(tmp_path.iterdir())) == ("new" if refusals == 2 else "old", [path])


@pytest.fixture
def small_files(monkeypatch):
    """Inside, the system refuses to write more than 100 bytes to a file, as under `ulimit -f`."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python 3.11 would keep a .pyc that was cut short
    import matplotlib.font_manager  # noqa: F401  It writes a cache when first imported.

    @contextmanager
    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@pytest.mark.parametrize(
    "command",
    [
        "fit crow_three --engine exact --draws 50 --save out.nc",
        "fit crow_three --process outlook --save out.nc",
        "mcf crow_three --report out.html",
        "check crow_three --write out.csv",
    ],
)
def test_a_full_disk_is_one_message_and_keeps_the_old_file(command, small_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = Path(command.split()[-1])
    path.write_text("old")
    with small_files():
        result = CliRunner().invoke(make_app(), command, catch_exceptions=False)
    assert result.exit_code == 2 and f"Cannot write {path}: File too large" in result.stderr
    assert (path.read_text(), list(Path().iterdir())) == ("old", [path])


def test_a_refused_write_is_still_an_os_error(small_files, tmp_path):
    state = Progress({"seed": "1" * 200})
    with pytest.raises(OSError, match="study.json") as caught, small_files():
        state.save(tmp_path / "study.json")
    assert caught.value.errno == errno.EFBIG and isinstance(caught.value, br.DataError)
    assert not list(tmp_path.iterdir())


def test_windows_is_asked_for_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setattr(execution, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(execution, "ProcessPoolExecutor", lambda count, *_: nullcontext(count))
    with execution.workers(100, None) as count:
        assert count == 61


def test_windows_leaves_a_quoted_pattern_to_the_reader(tmp_path, monkeypatch, capsys):
    for name in "AB":
        (tmp_path / f"{name}.csv").write_text(f"system,time,event\n{name},5,failure\n{name},9,end\n")
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["bayesrepair", "check", str(tmp_path / "*.csv")])
    monkeypatch.setattr(cli, "protect_standard_streams", lambda: None)
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    with pytest.raises(SystemExit) as caught:
        cli.main()
    assert caught.value.code == 0 and "2 systems" in capsys.readouterr().out


def test_a_reader_that_leaves_early_costs_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-u", "-m", "bayesrepair", "check", "crow_three", "--write", "tidy.csv"]
    status = subprocess.call(command, stdout=writer, stderr=writer, cwd=tmp_path)
    os.close(writer)
    assert status == 0
    assert br.read(tmp_path / "tidy.csv").n_failures == 18


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows keeps its caches outside the home folder")
def test_a_read_only_install_and_home(tmp_path):
    # Permissions do not bind root, so a file stands wherever a folder would have to be made.
    shutil.copytree(PACKAGE, tmp_path / "bayesrepair", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "bayesrepair/diagrams/__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    places = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp"), "PATH": str(tmp_path)}

    def run(code, **more):
        command = [sys.executable, "-c", f"import bayesrepair as br; br.simulate_diagram; {code}"]
        return subprocess.run(command, env=places | more, cwd=tmp_path, capture_output=True, text=True)

    fit = "print(br.fit(br.datasets.load('crow_three'), seed=1).diagnostics.ok)"
    result = run(f"import bayesrepair.diagrams.kernel; {fit}")
    assert (result.returncode, result.stdout) == (0, "True\n"), result.stderr
    assert "PYTENSOR_FLAGS" in result.stderr
    assert not list((tmp_path / "tmp").glob("bayesrepair-*"))
    refused = run(fit, PYTENSOR_FLAGS=f"base_compiledir={tmp_path / 'home/cache'}")
    assert "DataError" in refused.stderr and "a folder that you can write to" in refused.stderr


LOSING_THE_RACE = """
import os, sys
replace, lost = os.replace, []

def after_another_process(source, target):
    if os.path.basename(target) == "daily_warning":
        replace(source, target)
        lost.append(target)
    replace(source, target)

os.replace = after_another_process
from bayesrepair.bayes import compat
print(compat.load(sys.argv[1]).__name__, len(lost), compat.load("arviz").rhat.__name__)
"""


@pytest.mark.skipif(sys.platform != "linux" or sys.version_info >= (3, 12), reason="ArviZ 0.23's cache")
@pytest.mark.parametrize("module", ["arviz", "pymc", "nutpie"])
def test_two_processes_may_be_the_first_of_the_day_to_load_arviz(module, tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-c", LOSING_THE_RACE, module]
    assert subprocess.check_output(command, env=environment, text=True).split() == [module, "1", "rhat"]
