import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from brute_breaks import Brute
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app

COAL, OVERHAUL = br.datasets.load("coal_disasters"), br.datasets.load("overhaul_counts")
SMALL = br.Fleet.from_times([12, 55, 61, 70, 74, 88, 97], end=100)


@pytest.fixture(scope="module")
def post():
    return br.fit(COAL, br.Piecewise(), engine="exact", seed=1)


@pytest.fixture(scope="module")
def count():
    return br.break_probabilities(SMALL, seed=1)


def run(*arguments):
    return CliRunner().invoke(make_app(), ["breaks", *arguments], catch_exceptions=False)


def test_coal_segments_agree_with_the_raw_rates(post):
    found, t = br.segments(post), COAL._records.failures.age
    change = found.changes.loc[1]
    raw = np.array(
        [np.sum(t <= change.tau) / change.tau, np.sum(t > change.tau) / (COAL.max_age - change.tau)]
    )
    assert found.table["mean_rate"].values == pytest.approx(raw, rel=0.05)
    assert change.rate_ratio_lower < raw[1] / raw[0] < change.rate_ratio_upper < 0.5
    assert change.probability_beta_rose < 0.01 and found.table["failures"].sum() == 190
    assert 1885 < 1851.2 + change.tau < 1895


def test_classical_segments():
    found = br.segments(br.mle.fit(OVERHAUL, br.Piecewise([8000])))
    assert found.changes.loc[1, "rate_ratio"] == pytest.approx((49 - 33.14676) / 12_800 / (33.14676 / 8000))
    assert "probability" not in repr(found)


def test_a_fit_without_breaks_is_refused():
    for function in (br.segments, br.plots.breaks):
        with pytest.raises(br.DataError, match="has no breaks"):
            function(br.mle.fit(COAL))


def test_bayes_factors_match_brute_force(count):
    evidence = np.array([Brute(SMALL, k, cells=20, points=19).log_evidence for k in range(3)])
    # The coarse grid's own error is about 0.002.
    gap = abs(count.table["log_bayes_factor"] - (evidence - evidence[0]))
    assert (gap <= 4 * count.table["error"] + 0.002).all()
    odds = np.exp(evidence) * [2, 1, 1]
    assert count.probability == pytest.approx(odds[1:].sum() / odds.sum(), abs=0.005)


def test_the_wide_column_is_the_answer_under_wide_priors(count):
    wide = br.break_probabilities(SMALL, priors={"beta": "LogNormal(0, 1.5)"}, seed=2)
    assert wide.table["probability"].values == pytest.approx(count.table["wide"].values, abs=0.01)
    assert wide.table["narrow"].values == pytest.approx(count.table["probability"].values, abs=0.01)


def test_a_jump_in_a_constant_rate_under_a_prior_on_the_level():
    priors = {"beta": 1, "m_ref": "Gamma(2, 0.01)"}
    result = br.break_probabilities(COAL, join="jump", priors=priors, prior_probabilities=[1, 1, 0], seed=1)
    assert result.table["probability"].values == pytest.approx([0, 1, 0], abs=1e-6)
    assert "almost certainly changed" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior_probabilities": [1, 1]}, "three numbers"),
        ({"priors": {"beta": [1, 2]}}, "not a list"),
        ({"priors": {"tau": 50}}, "range of ages"),
        ({"join": "restart"}, "needs known breaks"),
    ],
)
def test_bad_requests_for_probabilities(options, message):
    with pytest.raises(br.DataError, match=message):
        br.break_probabilities(SMALL, **options)


@pytest.mark.slow
def test_a_change_is_seldom_claimed_where_there_is_none(monkeypatch):
    monkeypatch.setattr("bayesrepair.checks.break_count._WIDTHS", {})
    monkeypatch.setattr("bayesrepair.checks.break_count._PROPOSALS", 4000)
    chance = []
    for seed in range(150):
        truth = {"beta": [0.7, 1, 2][seed % 3], "n_expected": [15, 60][seed % 2]}
        fleet = br.simulate(br.PowerLaw(), truth, end=[1000, 1000, 700], seed=seed)
        chance.append(br.break_probabilities(fleet, seed=seed).probability)
    claimed = np.mean(np.array(chance) >= 0.9)
    print(
        f"A change was claimed in {claimed:.1%} of fleets; the median probability is {np.median(chance):.2f}"
    )
    assert claimed <= 0.03 and np.median(chance) < 0.5


@pytest.mark.parametrize("curve", ["cumulative", "intensity"])
def test_the_break_posterior_lies_under_the_curve(post, curve):
    ax = br.plots.breaks(post, curve)
    upper, panel = ax.figure.axes
    share, edges, _ = panel.patches[0].get_data()
    assert upper is ax and panel.get_xlabel() == "Age (years)" and panel.get_xlim() == ax.get_xlim()
    assert share.sum() == pytest.approx(1) and 35 < edges[share.argmax()] < 41
    plt.close("all")


def test_plots_of_classical_fits_and_of_probabilities(count):
    ref = br.mle.fit(OVERHAUL, br.Piecewise())
    panel = br.plots.breaks(ref).figure.axes[1]
    assert list(panel.lines[0].get_xdata()) == list(np.ravel(ref.interval("tau")))
    assert len(br.plots.breaks(br.mle.fit(OVERHAUL, br.Piecewise([8000]))).figure.axes) == 1
    heights = [bar.get_height() for bar in br.plots.break_probabilities(count).containers[1]]
    assert heights == list(count.table["probability"])
    plt.close("all")


def test_the_command_with_a_known_break(tmp_path):
    options = [
        "--process",
        "piecewise(breaks=[8000])",
        "--engine",
        "exact",
        "--replicates",
        "19",
        "--seed",
        "1",
    ]
    result = run("overhaul_counts", *options, "--json", "--report", str(tmp_path / "out.html"))
    data = json.loads(result.stdout)
    assert result.exit_code == 0 and data["break_probabilities"] is None
    assert data["change_test"]["statistic"] == pytest.approx(5.01, abs=0.01)
    assert "Segments and breaks" in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_the_command_takes_one_unknown_break_by_default():
    result = run("coal_disasters", "--engine", "exact", "--replicates", "0", "--seed", "1")
    assert result.exit_code == 0 and "almost certainly changed" in result.stdout
    assert run("coal_disasters", "--process", "power_law").exit_code == 2
