import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.studies.fleet_study import power_law
from bayesrepair.studies.fleet_study.tally import Histogram, MethodTally

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::bayesrepair.AnalysisWarning")
TRUTH = {"beta": 1.5, "lam": 1e-4}
WRONG = "posterior: confidently wrong"


def study(process=None, truth=TRUTH, **options):
    return br.small_fleet_study(process, truth, **{"systems": 3, "end": 1000, "seed": 1} | options)


def row(result, method, quantity, **cell):
    rows = result.table
    for name, value in ({"method": method, "quantity": quantity} | cell).items():
        rows = rows[rows[name] == value]
    assert len(rows) == 1
    return rows.iloc[0]


def near(found, measure, expected):
    return abs(found[measure] - expected) <= 4 * found[f"{measure}_se"]


@pytest.fixture(scope="module")
def grid():
    return study(br.PowerLaw(), systems=[1, 3, 10], horizon=500, repair_cost=1, overhaul_cost=1)


def test_posterior_forecasts_hold_where_the_plug_in_and_a_wrong_prior_do_not(grid):
    for systems in (1, 3, 10):
        assert row(grid, "posterior", "forecast", systems=systems)["coverage"] > 0.87
        assert row(grid, "mle", "forecast", systems=systems)["coverage"] < 0.72
        assert row(grid, WRONG, "beta", systems=systems)["coverage"] < 0.05
    assert grid.summary("beta", "width")["posterior"].is_monotonic_decreasing
    assert grid.summary("beta", "power")["posterior"].is_monotonic_increasing
    assert grid.summary("overhaul_loss", "bias")["mle"].is_monotonic_decreasing


def test_fleets_with_no_failure_are_counted_and_shown(grid):
    found, share = row(grid, "mle", "beta", systems=1), math.exp(-1e-4 * 1000**1.5)
    assert abs(found["no_estimate"] - 1000 * share) < 4 * math.sqrt(1000 * share)
    assert row(grid, "posterior", "beta", systems=1)["no_estimate"] == 0
    assert "The MLE had no estimate" in repr(grid)


def test_measures_match_the_gamma_law_of_the_estimate(grid):
    """Given n failures, the estimate is n β / Gamma(n)."""
    n = np.arange(3, 120)
    weight = stats.poisson.pmf(n, 10 * 1e-4 * 1000**1.5)
    first, second = 1.5 * n / (n - 1), 1.5**2 * n**2 / ((n - 1) * (n - 2))
    found = row(grid, "mle exact", "beta", systems=10)
    assert near(found, "coverage", 0.9)
    assert near(found, "bias", weight @ first - 1.5)
    assert near(found, "rmse", math.sqrt(weight @ (second - 3 * first) + 1.5**2))
    assert near(found, "power", weight @ special.gammainc(n, 1.5 * special.gammaincinv(n, 0.05)))
    spans = special.gammaincinv(n, 0.95) - special.gammaincinv(n, 0.05)
    assert weight @ special.gammaincc(n, 1.5 * spans / found["width"]) == pytest.approx(0.5, abs=4 * 0.016)


def test_cost_lost_under_a_prior_that_never_overhauls(grid):
    def cost(age):
        return (1e-4 * age**1.5 + 1) / age

    best = (1 / (1e-4 * 0.5)) ** (1 / 1.5)
    lost = row(grid, WRONG, "overhaul_loss", systems=3)["bias"]
    assert lost == pytest.approx(cost(3000) / cost(best) - 1, rel=1e-3)


@pytest.mark.parametrize("layout", [{"stagger": 0.5}, {"start": 500}, {"inspections": [200, 500]}])
def test_truth_drawn_from_the_prior_gives_the_promised_coverage(layout):
    priors = {"beta": br.priors.LogNormal(0.2, 0.4), "m_ref": br.priors.Gamma(4, 2)}
    result = study(truth=priors, priors=priors, level=0.8, replicates=1500, wrong_prior=False, **layout)
    for quantity in ("beta", "intensity", "mtbf"):
        assert near(row(result, "posterior", quantity), "coverage", 0.8)
    assert row(result, "posterior", "forecast")["coverage"] > 0.8  # counts include both ends


def test_truth_drawn_from_a_posterior():
    fleet = br.datasets.load("crow_three")
    post = br.fit(fleet, engine="exact", seed=1)
    result = study(truth=post, end=1000, quantities=["beta"])
    expected = 3 * float(post.expected_failures(1000).mean())
    assert result.table["failures"].iloc[0] == pytest.approx(expected, abs=4 * math.sqrt(2 * expected / 1000))


def test_truth_from_a_fit_of_another_process():
    fit = br.mle.fit(br.datasets.load("crow_three"), br.Renewal())
    result = study(br.PowerLaw(), fit, systems=20, replicates=2, draws=50, quantities=["forecast"])
    expected = 20 * fit.expected_failures(1000)
    assert result.table["failures"].iloc[0] == pytest.approx(expected, abs=4 * math.sqrt(expected / 2))


def test_an_unpooled_fit_is_no_truth_for_more_systems():
    fit = br.mle.fit(br.datasets.load("crow_three"), br.Unpooled(br.PowerLaw()))
    with pytest.raises(br.DataError, match=r"has 3 values of .* need 5"):
        study(truth=fit, systems=5)


def test_the_grid_and_named_priors():
    priors = {"expert": {"beta": "Between(1, 2)"}, "flat": "reference"}
    result = study(
        truth={"beta": [1, 2], "m_ref": 2}, end=[500, 1000], systems=[1, 2], priors=priors, replicates=60
    )
    table = result.summary("beta")
    assert table.index.names == ["truth", "end", "systems"] and len(table) == 8
    assert list(table)[1:5] == ["posterior", "posterior: expert", "posterior: flat", WRONG]
    # m_ref is stated at one age for all cells.
    half = row(result, "mle", "beta", truth="beta=2, m_ref=2", end=500, systems=2)
    assert half["failures"] == pytest.approx(1, abs=4 * math.sqrt(1 / 60))
    # With equal ends the reference posterior's interval is the exact one, and fails with it.
    for measure in ("coverage", "no_estimate"):
        both = result.summary("beta", measure)
        assert both["posterior: flat"].equals(both["mle exact"])


def test_a_cell_does_not_depend_on_the_rest_of_the_grid(grid):
    alone = study(systems=3, quantities=["beta"])
    assert row(alone, "posterior", "beta").equals(row(grid, "posterior", "beta", systems=3))
    assert not study(seed=2, quantities=["beta"]).table.equals(alone.table)


def test_the_time_unit_does_not_matter():
    hours = study(truth={"a": {"beta": 1.5, "eta": 400}}, replicates=2000, wrong_prior=False)
    tiny = study(truth={"a": {"beta": 1.5, "eta": 4e11}}, end=1e12, replicates=2000, wrong_prior=False)
    for quantity, scale in {"beta": 1, "forecast": 1, "mtbf": 1e9}.items():
        one, other = row(hours, "posterior", quantity), row(tiny, "posterior", quantity)
        assert abs(other["width"] / scale - one["width"]) <= 6 * max(one["width_se"], one["width"] / 100)


@pytest.mark.parametrize(
    "options",
    [
        {"truth": {"beta": 1.5, "m_ref": 1e-9}},
        {"truth": {"beta": 1.5, "m_ref": 1e-9}, "priors": "reference"},
        {"truth": {"beta": 0.05, "m_ref": 1}},
        {"truth": {"beta": 30, "m_ref": 1}},
        {"truth": {"beta": 2, "m_ref": 1e5}, "horizon": 1e5},
        {"start": 990},
        {"inspections": []},
        {"replicates": 1},
    ],
)
def test_extreme_designs_run_quietly_and_print(options):
    result = study(**{"replicates": 30, "repair_cost": 1, "overhaul_cost": 2} | options)
    found = row(result, "posterior", "forecast")
    assert found["no_estimate"] == (30 if "priors" in options else 0)
    assert "Coverage of β" in repr(result)


def test_fleet_by_fleet_gives_the_rows_of_the_batch(monkeypatch):
    options = {"systems": 10, "repair_cost": 1, "overhaul_cost": 1, "wrong_prior": False}
    batched = study(**options).table
    monkeypatch.setattr(power_law, "is_batched", lambda cell: False)
    single = study(replicates=15, draws=100, **options).table
    assert single[["method", "quantity"]].equals(batched[["method", "quantity"]])
    # Fifteen fleets have errors about eight times those of a thousand.
    assert (abs(single["bias"] - batched["bias"]) < 4 * 8.2 * batched["bias_se"]).all()
    assert (single["width"] / batched["width"]).dropna().between(0.7, 1.4).all()


PROCESSES = {
    "piecewise": (br.Piecewise(breaks=[500]), {"beta": [1, 2], "m_ref": 8}),
    "unknown break": (br.Piecewise(), {"beta": [1, 2], "tau": 500, "m_ref": 8}),
    "hierarchical": (br.Hierarchical(br.PowerLaw()), {"beta": 2, "level_cv": 0.5, "m_ref": 8}),
    "kijima": (br.Kijima(), {"beta": 2, "q": 0.5, "m_ref": 12}),
}


@pytest.mark.parametrize("name", PROCESSES)
def test_other_processes(name):
    options = {"replicates": 3, "draws": 50, "quantities": ["beta", "forecast"], "wrong_prior": False}
    result = study(*PROCESSES[name], systems=6, **options)
    for method in ("posterior", "mle"):
        assert row(result, method, "beta")["median_error"] < 1
        assert row(result, method, "forecast")["width"] > 5


@pytest.mark.slow
def test_nuts_compiles_once_for_all_cells_and_priors(monkeypatch):
    from bayesrepair.bayes import compiling

    monkeypatch.setattr(compiling, "_COMPILED", type(compiling._COMPILED)())
    result = study(*PROCESSES["piecewise"], systems=[2, 5], replicates=3, engine="nuts", quantities=["beta"])
    assert len(compiling._COMPILED) == 1
    assert row(result, "posterior", "beta", systems=5)["median_error"] < 1


def test_a_process_with_no_trend_has_no_beta():
    result = study(br.ConstantRate(), {"m_ref": 4}, replicates=2, draws=50)
    assert set(result.table["quantity"]) == {"intensity", "mtbf", "forecast"}
    assert set(result.table["method"]) == {"posterior", "mle"}


def test_the_plan_agrees_with_theory_and_with_a_study_of_that_size():
    plan = study(quantities=["beta"], replicates=500).plan(0.2, assurance=0.5)
    found = plan.table.iloc[0]
    failures = (1.645 * 1.5 / 0.2) ** 2  # the standard error of β is β / √n
    assert found["systems_needed"] * 1e-4 * 1000**1.5 == pytest.approx(failures, rel=0.08)
    assert 3 * 1e-4 * found["end_needed"] ** 1.5 == pytest.approx(failures, rel=0.08)
    check = study(systems=int(found["systems_needed"]), quantities=["beta"], seed=2)
    assert row(check, "posterior", "beta")["width"] == pytest.approx(0.4, rel=0.04)
    assert repr(plan).startswith("To know β to ±0.2")


@pytest.mark.parametrize("start", [0, 500])
def test_a_steep_draw_does_not_end_the_search_for_a_longer_record(start):
    truth = {"beta": "Uniform(1, 8)", "m_ref": 2}
    plan = study(truth=truth, start=start, quantities=["beta"], replicates=300).plan(0.1, assurance=0.9)
    # The flattest fleets are the last to get there. The one at the 10th percentile has β = 1.7 ± 0.12
    # among 300, which moves the age by 12%.
    end = 1000 * ((1.645 * 1.7 / 0.1) ** 2 / 6) ** (1 / 1.7)
    assert plan.table["end_needed"].item() == pytest.approx(end, rel=0.45)


def test_a_plan_that_cannot_be_met_or_means_nothing():
    assert "Neither" in repr(study(inspections=[], replicates=20).plan(0.1))
    with pytest.raises(br.DataError, match="n_expected"):
        study(truth={"beta": 1, "n_expected": 5}, replicates=2).plan()


def test_tallies_add_up_and_stay_small():
    rng = np.random.default_rng(0)
    estimate = rng.lognormal(size=40_000)
    answers, truth = np.array([estimate, estimate / 2, estimate * 2]), np.ones(40_000)
    answers[:, :100] = np.nan
    parts = MethodTally.of(answers[:, :999], truth[:999]) + MethodTally.of(answers[:, 999:], truth[999:])
    found, kept = parts.measures(), estimate[100:]
    assert found["no_estimate"] == 100
    assert found["bias"] == pytest.approx(kept.mean() - 1)
    assert found["bias_se"] == pytest.approx(stats.sem(kept))
    assert found["width"] == pytest.approx(1.5 * np.median(kept), rel=5e-3)
    assert found["width_se"] == pytest.approx(1.5 * 1.2533 / 200, rel=0.3)
    assert len(parts.widths.values) < 4000
    assert Histogram.of(np.array([0, 0, np.inf])).quantile(0.5) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": None}, "truth must give"),
        ({"truth": {"beta": 1.5}}, "exactly one spelling"),
        ({"truth": {"lam": 1}}, "value or a prior for beta"),
        ({"truth": {"betta": 1, "lam": 1}}, "Did you mean 'beta'"),
        ({"truth": {"beta": -1, "lam": 1}}, "In truth: beta"),
        ({"truth": {"beta": 3, "lam": 1}}, "limit for a simulation"),
        ({"truth": {"beta": "Reference", "lam": 1}}, "In truth"),
        ({"truth": [TRUTH, TRUTH]}, "same description"),
        ({"systems": []}, "one or more"),
        ({"systems": [2, 0]}, "systems must be"),
        ({"end": -1}, "end must be"),
        ({"start": 1000}, "before end"),
        ({"stagger": 1}, "stagger must be"),
        ({"level": 90}, "level must"),
        ({"replicates": 0}, "replicates must"),
        ({"repair_cost": 1}, "both"),
        ({"quantities": ["overhaul_loss"]}, "needs repair_cost"),
        ({"quantities": ["mtfb"]}, "Did you mean 'mtbf'"),
        ({"priors": {"bta": 1}}, "Unknown prior name"),
        ({"priors": {"beta": 1, "mine": {}}}, "mixture"),
        ({"priors": "reference", "start": 10}, "No fleet"),
        ({"engine": "mle"}, "Unknown engine"),
        ({"executor": 4}, "executor must be"),
        ({"process": "power_law"}, "Expected a process"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(br.DataError, match=message):
        study(**options)


def test_the_picture_shows_the_table(grid):
    ax = br.plots.study(grid, "beta", "power", methods=["posterior", "mle"])
    drawn = [bars.lines[0].get_xdata().tolist() for bars in ax.containers]
    assert drawn == grid.summary("beta", "power")[["posterior", "mle"]].T.to_numpy().tolist()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1 system", "3 systems", "10 systems"]
    with pytest.raises(br.DataError, match="no interval"):
        br.plots.study(grid, "overhaul_loss")


def test_the_report_keeps_names_as_text(tmp_path):
    name = "<script>$\\x$"
    result = study(truth={name: TRUTH, "b": TRUTH}, priors={name: {}}, replicates=20, quantities=["forecast"])
    br.write_report(result, tmp_path / "study.html")
    text = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "<script>" not in text and "&lt;script&gt;" in text
    assert text.index("intervals held the forecast") < text.index("<img") < text.index("LogNormal(mu=0")


def test_the_command_gives_the_same_table(tmp_path):
    words = (
        "study --truth beta=1.5 --truth lam=1e-4 --systems 2 --systems 4 --end 1000 --replicates 50 --seed 1"
    )
    extra = ["--versus", "mine=beta ~ Between(1, 2)", "--precision", "0.6", "--csv", str(tmp_path / "t.csv")]
    result = CliRunner().invoke(make_app(), [*words.split(), *extra, "--json"], catch_exceptions=False)
    data = json.loads(result.stdout)
    expected = study(systems=[2, 4], replicates=50, priors={"mine": {"beta": "Between(1, 2)"}})
    assert [item["coverage"] for item in data["table"]] == expected.table["coverage"].tolist()
    assert data["plan"][0]["systems_needed"] == expected.plan(0.6).table["systems_needed"][0]
    assert len(pd.read_csv(tmp_path / "t.csv")) == len(expected.table)
    bare = CliRunner().invoke(make_app(), ["study", "--systems", "2", "--end", "1000"])
    assert bare.exit_code == 2 and "needs a truth" in bare.stderr
