import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayesrepair as br
from bayesrepair.bayes import compat, compiling

import kinds

pytestmark = pytest.mark.slow
FLEET = br.datasets.load("valve_seats")
STRONG = {"beta": br.priors.Gamma(300, 100)}


@pytest.fixture(scope="module")
def code():
    """The code of the default model, and of one that takes as many numbers but has another prior."""
    with pytest.MonkeyPatch.context() as patch:  # only fresh code can be saved
        patch.setattr(compiling, "_kept", lambda key, build, is_right: build())
        patch.setattr(compiling, "_COMPILED", type(compiling._COMPILED)())
        for priors in (None, STRONG):
            br.fit(FLEET, priors=priors, seed=1)
        return list(compiling._COMPILED.values())


@pytest.fixture
def refit(code, tmp_path, monkeypatch):
    """Fit as a new process would, from a folder of its own. Also returns how many functions it compiled."""
    monkeypatch.setattr(compat.load("pytensor.link.numba.cache"), "NUMBA_CACHE_PATH", tmp_path)
    kept = compiling._kept

    def fit(compiled):
        built = []

        def quickly(key, build, is_right):
            return kept(key, lambda: built.append(key) or getattr(compiled, key.split()[0]), is_right)

        monkeypatch.setattr(compiling, "_kept", quickly)
        monkeypatch.setattr(compiling, "_COMPILED", type(compiling._COMPILED)())
        return br.fit(FLEET, priors=STRONG, seed=1), len(built)

    return fit


def assert_right(post):
    assert post.cross_check().checks.loc["sampler", "status"] == "passed"


def test_a_second_process_compiles_nothing_and_gives_the_same_draws(code, refit):
    (first, compiled), (second, again) = refit(code[1]), refit(code[1])
    assert (compiled, again) == (2, 0)
    assert (first["beta"] == second["beta"]).all()


def test_another_models_code_on_disk_is_found_out_and_replaced(code, refit):
    assert refit(code[0])[0].cross_check().checks.loc["sampler", "status"] == "failed"
    post, compiled = refit(code[1])
    assert_right(post)
    assert (compiled, refit(code[1])[1]) == (1, 0)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_was_cut_short_is_replaced(code, refit, tmp_path, pattern):
    refit(code[1])
    for path in tmp_path.glob(pattern):
        os.truncate(path, path.stat().st_size // 2)
    post, compiled = refit(code[1])
    assert_right(post)
    assert (compiled, refit(code[1])[1]) == (2, 0)


def test_the_key_on_disk_is_the_same_in_every_process():
    script = """
import bayesrepair as br, kinds
from bayesrepair.bayes import compiling, nuts
from bayesrepair.cli.notation import as_process

class Seen(Exception): ...

def identify(graph):
    raise Seen(compiling._identify(graph)[0])

nuts.compile_graph = identify
for kind, (text, _) in kinds.KINDS.items():
    try:
        br.fit(kinds.fleet_for(kind), as_process(text))
    except Seen as key:
        print(key)
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=Path(kinds.__file__).parent,
            env=os.environ | {"PYTHONHASHSEED": seed},
        ).split()
        for seed in "12"
    )
    assert first == second
    assert len(first) == len(kinds.KINDS)
