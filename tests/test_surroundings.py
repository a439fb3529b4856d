"""Narrow encodings, closed pipes, locked files and read-only folders."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesrepair as br
from bayesrepair._common import files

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
