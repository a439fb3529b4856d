from pathlib import Path

import pytest

import bayesrepair as br

from typed import answer, run

FIT = "fit crow_three --engine exact --draws 100 --seed 1"
EARLIER = "--earlier pump_fleet --earlier crow_overhaul"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def library(**options):
    return br.priors_from(
        [br.datasets.load(name) for name in ("pump_fleet", "crow_overhaul")], seed=1, **options
    )


def test_the_command_prints_what_the_library_makes():
    data = answer(f"history {EARLIER} --borrow-level --history-weight 0.5 --seed 1 --report out.html")
    assert data["earlier"]["priors"] == library(level=True, weight=0.5).to_dict()["priors"]
    assert Path("out.html").read_text().count("data:image/png") == 2


def test_the_intervals_are_at_the_level_that_was_asked_for():
    data = answer(f"history {EARLIER} --borrow-level --level 0.5 --seed 1 --report out.html")["earlier"]
    page = Path("out.html").read_text(encoding="utf-8")
    assert "(50%:" in page and "90%" not in page
    usual = library(level=True)
    assert (data["level"], data["priors"]) == (0.5, usual.to_dict()["priors"])
    for row in data["table"]:
        assert (row["lower"], row["upper"]) == pytest.approx(usual[row["parameter"]].interval(0.5), rel=1e-3)
    for row, (_, wide) in zip(data["fleets"], usual.fleets.iterrows(), strict=True):
        for name in usual:
            assert wide[f"{name}_lower"] < row[f"{name}_lower"] < row[f"{name}_upper"] < wide[f"{name}_upper"]


def test_a_fit_borrows_beside_its_own_priors():
    data = answer(f"{FIT} {EARLIER} --prior 'm_ref=Gamma(4, 1)'")
    assert data["priors"] == {"beta": repr(library()["beta"]), "m_ref": "Gamma(shape=4, rate=1)"}
    assert data["agreement"][0]["conflict"] is False and len(data["earlier"]["fleets"]) == 2


def test_an_analysis_file_finds_earlier_fleets_beside_itself():
    Path("job").mkdir()
    br.fit(br.datasets.load("pump_fleet"), engine="exact", seed=1).save("job/old.nc")
    Path("job/a.toml").write_text(
        '[history]\nearlier = ["old.nc"]\n[data]\nsource = "crow_three"\n[sampling]\nengine = "exact"\n'
    )
    data = answer("run job/a.toml")
    assert data["priors"]["beta"] == data["history"]["earlier"]["priors"]["beta"]
    assert "is the input" in run("run job/a.toml --report job/old.nc").stderr


def test_a_demonstration_test_borrows():
    data = answer(f"demonstration-test --mtbf 900 --confidence 0.8 --failures 1 {EARLIER} --seed 1")
    same = br.demonstration_test(mtbf=900, confidence=0.8, failures=1, prior=library(level=True))
    assert (data["length"], data["unit"]) == (same.length, "hours")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--borrow-level", "needs an earlier fleet"),
        ("--earlier none.csv", "Earlier fleet none.csv"),
        ("--earlier crow_three", "count twice"),
        (f"{EARLIER} --prior beta=2", "give the prior on beta"),
        (f"{EARLIER} --prior reference", "Leave one out"),
    ],
)
def test_bad_input(options, message):
    result = run(f"{FIT} {options}")
    assert result.exit_code == 2 and message in result.stderr
