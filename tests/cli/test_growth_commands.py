from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayesrepair as br

from typed import answer, run

MODES = Path(__file__).parents[2] / "models/data/test_fix_find_test_modes.csv"
TEST = "demonstration-test --mtbf 500 --confidence 0.8 --failures 2"
PLAN = "--initial 6 --goal 11 --length 800 --addressed 0.85 --effectiveness 0.7"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        (f"{TEST} --prior 'Gamma(2.863055, 1522.506)'", "length", 1756.105),
        (f"{TEST} --observed 6 --ran 10000", "mtbf", 1101.8816),
        ("mtbf-bounds test_fix_find_test", "estimate", 7.70696),
        ("time-to-goal test_fix_find_test --goal 8 --engine mle", "goal", 8),
        (f"growth-plan {PLAN}", "potential", 6 / (1 - 0.85 * 0.7)),
        (f"growth-progress test_fix_find_test {PLAN} --engine exact", "level", 0.9),
    ],
)
def test_a_command_gives_its_figures_and_a_picture(line, key, value):
    assert answer(f"{line} --report out.html")[key] == pytest.approx(value, rel=1e-6)
    assert "data:image/png" in Path("out.html").read_text()


def test_the_projection_gives_both_methods():
    data = answer(
        f"growth-projection test_fix_find_test --modes '{MODES}' --goal 11 --seed 1 --report out.html"
    )
    same = br.growth_projection(br.datasets.load("test_fix_find_test"), MODES, goal=11, seed=1)
    assert (data["probability"], data["mle"]["projected"]) == pytest.approx((same.probability(), 11.29418))
    assert "Crow Extended" in Path("out.html").read_text()


def test_the_posterior_stands_where_crow_extended_has_no_answer():
    Path("log.csv").write_text("system,time,event,mode\nA,10,1,<b>\nA,100,0,\n")
    Path("modes.csv").write_text("mode;class;effectiveness\n<b>;BD;0,7\n")
    data = answer("growth-projection log.csv --modes modes.csv --report out.html")
    assert data["mle"] is None and data["modes"][0]["effectiveness"] == pytest.approx(0.7)
    assert "&lt;b&gt;" in Path("out.html").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{TEST} --ran 100", "give observed"),
        ("growth-projection test_find_test --modes none.csv", "table of modes"),
        ("time-to-goal racing_cars --goal 5 --process renewal --engine mle", "does not describe"),
    ],
)
def test_bad_input(line, message):
    result = run(line)
    assert result.exit_code == 2 and message in result.stderr


def test_pictures_show_the_results_own_figures():
    plan = br.demonstration_test(mtbf=500, confidence=0.8, failures=2)
    assert br.plots.operating_curve(plan).lines[1].get_ydata() == pytest.approx([0.2, 0.8])
    crow = br.mle.growth_projection(br.datasets.load("test_find_test"), MODES)
    assert br.plots.growth_projection(crow).lines[0].get_xdata()[1] == crow.projected
    for plot in (br.plots.growth, br.plots.growth_projection, br.plots.operating_curve):
        with pytest.raises(br.DataError, match="takes the result"):
            plot(crow.fleet)
