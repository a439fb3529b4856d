import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayesrepair as br
from bayesrepair.bayes import compat, compiling, nuts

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

    def fit(compiled, checked=True):
        built = []

        def quickly(key, build, is_right):
            check = is_right if checked else bool
            return kept(key, lambda: built.append(key) or getattr(compiled, key.split()[0]), check)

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
    assert refit(code[0], checked=False)[0].cross_check().checks.loc["sampler", "status"] == "failed"
    post, compiled = refit(code[1])
    assert_right(post)
    assert (compiled, refit(code[1])[1]) == (1, 0)


def test_fresh_code_that_is_wrong_is_neither_used_nor_kept(code, refit, tmp_path):
    with pytest.warns(br.AnalysisWarning, match="interpreter disagree"):
        assert_right(refit(code[0])[0])
    assert not list(tmp_path.glob("*.nbc"))
    nuts._FAILURES.clear()


def cut_short(content):
    return content[: len(content) // 2]


def zero_a_block(content):
    start = content.index(b"\x7fELF" if sys.platform == "linux" else b"") + 1024  # inside the machine code
    return content[:start] + bytes(4096) + content[start + 4096 :]


@pytest.mark.parametrize(
    ("pattern", "damage"), [("*.nbi", cut_short), ("*.nbc", cut_short), ("*.nbc", zero_a_block)]
)
def test_a_damaged_file_is_replaced(code, refit, tmp_path, pattern, damage):
    refit(code[1])
    for path in tmp_path.glob(pattern):
        path.write_bytes(damage(path.read_bytes()))
    post, compiled = refit(code[1])
    assert_right(post)
    assert (compiled, refit(code[1])[1]) == (2, 0)


@pytest.mark.parametrize(
    ("setting", "warnings"),
    [
        ({"PYTENSOR_FLAGS": os.environ.get("PYTENSOR_FLAGS", "") + ",floatX=float32"}, 0),
        ({"NUMBA_DISABLE_JIT": "1"}, 1),
    ],
    ids=["float32", "no jit"],
)
def test_the_user_s_settings_leave_the_posterior_right(setting, warnings):
    script = """
import warnings, bayesrepair as br
warnings.simplefilter("always", br.AnalysisWarning)
fleet = br.datasets.load("valve_seats")
br.build(fleet)
for seed in (1, 2):
    print(br.fit(fleet, draws=500, seed=seed).cross_check().checks.loc["sampler", "status"])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | setting, capture_output=True, text=True
    )
    assert done.stdout.split() == ["passed", "passed"], done.stderr
    assert done.stderr.count("Warning") == done.stderr.count("slower way") == warnings


def test_the_key_on_disk_is_the_same_in_every_process():
    script = """
import bayesrepair as br, kinds
from bayesrepair.bayes import nuts
from bayesrepair.cli.notation import as_process

class Seen(Exception): ...

def identify(flat, **options):
    raise Seen(flat.key)

nuts._run = identify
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
