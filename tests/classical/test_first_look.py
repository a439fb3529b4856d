"""The first look, and the toolbox's commands and reports."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app

pytestmark = pytest.mark.filterwarnings("error")


def run(*arguments):
    return CliRunner().invoke(make_app(), list(map(str, arguments)), catch_exceptions=False)


def answer(*arguments):
    result = run(*arguments, "--json", "--seed", 1)
    assert result.exit_code == 0
    return json.loads(result.stdout, parse_constant=pytest.fail)


def from_gaps(gaps):
    return br.Fleet.from_times(dict(enumerate(np.cumsum(gaps, axis=1))))


@pytest.mark.parametrize(
    ("name", "process"),
    [
        ("three_systems", br.PowerLaw()),
        ("pump_counts", br.PowerLaw()),
        ("coal_disasters", br.Piecewise()),
        ("field/halfbeak", br.Piecewise()),
        ("field/proschan_aircon", br.Hierarchical()),
    ],
)
def test_suggestions_on_known_data(dataset, name, process):
    assert br.mle.first_look(dataset(name), seed=1).process == process


def test_suggestions_on_simulated_data():
    rng = np.random.default_rng(1)
    regular = rng.weibull(4, (4, 40))
    assert "renewal" in br.mle.first_look(from_gaps(regular), seed=1).suggestions
    assert br.mle.first_look(from_gaps(regular / np.arange(1, 41) ** 0.5), seed=1).process == br.Kijima()
    unequal = rng.exponential(size=(4, 40)) * [[1], [2], [4], [8]]
    assert "hierarchical" in br.mle.first_look(from_gaps(unequal), seed=1).suggestions
    assert "clusters" in repr(br.mle.first_look(from_gaps(rng.gamma(0.4, size=(4, 60)) + 1e-9), seed=1))


def test_no_failures_bound_the_mtbf():
    look = br.mle.first_look(br.Fleet.from_times({"A": [], "B": []}, end=500))
    assert look.process == br.ConstantRate() and look.equal_rates is None
    assert "at least 434" in repr(look)


def test_explore():
    data = answer("explore", "three_systems", "--level", 0.95)
    assert data["rates"][-1]["rate_upper"] == pytest.approx(0.0139398, rel=1e-5)
    assert data["trend"][0]["statistic"] == pytest.approx(-2.96659, rel=1e-5)
    assert data["suggested_process"] == "power_law"
    text = run("explore", "pump_counts").stdout
    assert "falling" in text and "only counts" in text and "--process power_law" in text


@pytest.mark.parametrize(
    ("text", "pictures"),
    [
        ("system,time,event\n<b>$a^$,3,1\n<b>$a^$,5,1\n<b>$a^$,9,0\n_b,4,1\n", 5),
        ("system,time,event\nA,3,0\n", 1),
        ("system,start,end,failures\nA,0,5,2\nB,0,6,1\nC,0,7,4\n", 3),
    ],
)
def test_explore_report(tmp_path, text, pictures):
    (tmp_path / "log.csv").write_text(text)
    assert run("explore", tmp_path / "log.csv", "--report", tmp_path / "out.html").exit_code == 0
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == pictures and "<b>$" not in page and "Suggested process" in page


def test_mcf_command(tmp_path):
    data = answer("mcf", "valve_seats", "--age", 400, "--csv", tmp_path / "mcf.csv")
    assert data["mcf"][0]["se"] == pytest.approx(0.131842, abs=1e-6)
    assert len(pd.read_csv(tmp_path / "mcf.csv")) == 46
    frame = br.datasets.load("valve_seats").to_frame()
    frame.assign(batch=np.where(frame["system"] < "400", "old", "new")).to_csv(
        tmp_path / "two.csv", index=False
    )
    data = answer("mcf", tmp_path / "two.csv", "--by", "batch", "--report", tmp_path / "out.html")
    expected = br.mle.mcf_difference(br.read(tmp_path / "two.csv"), "batch").test.p_value
    assert data["difference"]["p_value"] == expected
    assert run("mcf", "valve_seats", "--of", "cost").exit_code == 2


def test_gaps_command(tmp_path):
    outputs = ["--csv", tmp_path / "gaps.csv", "--report", tmp_path / "out.html"]
    data = answer("gaps", "three_systems", "--test", "chi-square", *outputs)
    assert data["laws"][0]["distribution"] == "lognormal" and not data["test"]["significant"]
    assert "not a renewal process" in data["warnings"][0]
    assert len(pd.read_csv(tmp_path / "gaps.csv")) == 28
    assert "No law is fitted. Two failures at one age" in run("gaps", "valve_seats").stdout
    assert run("gaps", "pump_counts").exit_code == 2


@pytest.mark.slow
def test_results_have_reports(tmp_path):
    fleet = br.datasets.load("valve_seats")
    cars = br.datasets.load("racing_cars")
    halves = {name: i % 2 for i, name in enumerate(fleet.systems)}
    results = [br.mle.mcf_difference(fleet, halves), br.mle.fit_renewal(cars), br.mle.rank_renewal(cars)]
    br.write_report(results, tmp_path / "out.html")
    assert (tmp_path / "out.html").read_text(encoding="utf-8").count("data:image/png") == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "process", [br.Kijima(), br.Renewal(), br.Hierarchical(), br.Piecewise([1500])], ids=repr
)
def test_percentiles_invert_the_reliability_of_any_process(process):
    fit = br.mle.fit(br.datasets.load("racing_cars"), process)
    waits = br.mle.next_failure_percentiles(fit, 1000)["estimate"]
    np.testing.assert_allclose(fit.reliability(waits, age=1000), [0.9, 0.5, 0.1], atol=1e-3)
    density = br.mle.next_failure_curve(fit, 1000, duration=np.linspace(*waits.iloc[:2], 30), curve="density")
    assert np.trapezoid(density["estimate"], density.index.get_level_values(1)) == pytest.approx(
        0.4, abs=0.005
    )
