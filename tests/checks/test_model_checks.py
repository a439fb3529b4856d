import json
import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.checks.comparison import verdict
from bayesrepair.checks.residuals import Residuals
from bayesrepair.checks.stopping import replicator
from bayesrepair.cli.app import make_app

from typed import answer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def exact(fleet, process=None, **options):
    return br.fit(fleet, process, engine="exact", seed=1, **options)


@pytest.mark.parametrize(
    ("name", "test", "statistic"),
    [
        ("three_systems", "kolmogorov_smirnov", 0.1432),
        ("field/crow1975_three_systems", "cramer_von_mises", 0.0695),
        ("field/lhd_single", "cramer_von_mises", 0.3421),
    ],
)
def test_reference_statistics(dataset, name, test, statistic):
    result = br.goodness_of_fit(br.mle.fit(dataset(name), method="unbiased"), replicates=199, seed=1)
    assert result.table.loc[test, "statistic"] == pytest.approx(statistic, abs=5e-5)
    assert result.ok == ("lhd" not in name)


def test_the_power_law_is_flagged_on_lhd_single(field):
    result = br.goodness_of_fit(exact(field("lhd_single")), seed=1)
    assert result.table.loc["cramer_von_mises", "p_value"] < 0.05
    assert "does not fit" in repr(result)


def test_what_a_prior_fixes_stays_fixed(dataset):
    result = br.goodness_of_fit(exact(dataset("three_systems"), priors={"beta": 2}), replicates=39, seed=1)
    assert (result.fit["beta"], result.ok) == (2, False)


def test_chi_square_against_its_limiting_law(dataset):
    fit = br.mle.fit(dataset("overhaul_counts"))
    windows = fit.fleet._records.windows
    expected = fit.expected_failures(windows.end, start=windows.start)
    statistic, p_value = stats.chisquare(windows.failures, expected, ddof=1)
    table = br.goodness_of_fit(fit, replicates=299, seed=1).table
    assert list(table.index) == ["chi_square"]
    assert table.loc["chi_square", "statistic"] == pytest.approx(statistic)
    assert table.loc["chi_square", "p_value"] == pytest.approx(p_value, abs=4 * math.sqrt(0.25 / 299))


def test_gaps_run_across_windows_but_not_through_unwatched_time():
    fleet = br.Fleet.from_frame(
        pd.DataFrame(
            {
                "system": "A",
                "time": [1, 2, 5, 6, 8, 9],
                "event": ["failure", "end", "start", "failure", "failure", "end"],
            }
        )
    )
    gaps = Residuals.typical(br.mle.fit(fleet, br.ConstantRate(), fixed={"lam": 2})).gaps
    assert (gaps.complete, gaps.censored) == (pytest.approx([2, 4, 4]), pytest.approx([2]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [{"end": [10, 7, 4], "start": [0, 2, 0]}, {"end": [30] * 5, "stop_after": 4}]
)
def test_a_true_process_is_rejected_at_the_stated_rate(design):
    fleets = (br.simulate(br.PowerLaw(), {"beta": 1.5, "lam": 0.4}, seed=i, **design) for i in range(300))
    rejected = [
        not br.goodness_of_fit(br.mle.fit(f), replicates=59, seed=i).ok for i, f in enumerate(fleets, 999)
    ]
    assert 0.02 < np.mean(rejected) < 0.1 + 3 * math.sqrt(0.09 / 300)


def test_a_record_that_ends_at_a_failure_is_replicated_to_its_count():
    fleet = br.Fleet.from_times(
        {"A": [4, 5, 8], "B": [1, 6]}, end={"A": 8, "B": 7}, start={"A": 2, "B": 0}, counts={"A": [(0, 2, 1)]}
    )
    fit, rng = br.mle.fit(fleet, fixed={"beta": 2, "lam": 0.1}), np.random.default_rng(1)
    replicate = replicator(fit._fitted.model, fit._fitted.params)
    fleets = [replicate(rng) for _ in range(400)]
    assert {again.failure_truncated for again in fleets} == {("A",)}
    ends, counts = (
        np.array([getattr(f._records.windows, key) for f in fleets]) for key in ("end", "failures")
    )
    assert (counts[:, 1] == 3).all() and (ends[:, [0, 2]] == [2, 7]).all()
    assert stats.kstest(0.1 * (ends[:, 1] ** 2 - 4), stats.gamma(3).cdf).pvalue > 0.001
    assert counts[:, [0, 2]].mean(axis=0) == pytest.approx([0.4, 4.9], abs=4 * math.sqrt(4.9 / 400))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("systems", "failures", "test"), [(1, 6, "cramer_von_mises"), (25, 1, "between_systems")]
)
def test_each_test_holds_its_level_under_failure_truncation(systems, failures, test):
    rng, p_values = np.random.default_rng(1), []
    for seed in range(200):
        ages = rng.exponential(size=(systems, failures)).cumsum(axis=1) ** (1 / 1.5)
        fit = br.mle.fit(br.Fleet.from_times(dict(enumerate(ages))))
        p_values.append(br.goodness_of_fit(fit, replicates=19, seed=seed).table.loc[test, "p_value"])
    assert np.mean(np.array(p_values) < 0.11) == pytest.approx(0.1, abs=3 * math.sqrt(0.09 / 200))


def test_replicates_that_stop_before_a_known_break_are_left_out():
    fit = br.mle.fit(br.Fleet.from_times([5, 14, 22, 31, 47, 60, 72, 85, 93, 100]), br.Piecewise([80]))
    assert "Left out" in br.goodness_of_fit(fit, replicates=19, seed=1).notes[0]


def test_each_fault_is_named():
    bathtub = br.simulate(br.LogQuadratic(), {"slope": 0, "bend": 1.2, "m_ref": 150}, end=100, seed=1)
    regular = br.Fleet.from_times(np.arange(1, 41) + np.sin(np.arange(40)) / 5, end=40.5)
    rng = np.random.default_rng(1)
    uneven = br.Fleet.from_times({i: np.sort(rng.random(n)) for i, n in enumerate([1, 2, 3, 25, 30])}, end=1)
    for fleet, measure in [(bathtub, "neyman"), (regular, "kolmogorov_smirnov"), (uneven, "between_systems")]:
        tests = br.goodness_of_fit(br.mle.fit(fleet), replicates=99, seed=1)
        check = br.predictive_check(exact(fleet), replicates=100, seed=1)
        assert not tests.ok
        assert not check.ok
        assert max(tests.table.loc[measure, "p_value"], check.table.loc[measure, "p_value"]) < 0.03


def test_predictive_bands_follow_the_negative_binomial(dataset):
    post = exact(dataset("crow_three"))
    check = br.predictive_check(post, seed=1)
    assert check.ok
    assert list(check.systems["observed"]) == list(post.fleet.summary()["failures"])
    observed, *band = check.cumulative.iloc[-1]
    law = stats.nbinom(18.5, 0.5)
    assert observed == 18
    assert band == pytest.approx(law.ppf([0.5, 0.05, 0.95]), abs=2)
    assert check.table.equals(br.predictive_check(post, seed=1).table)


@pytest.mark.parametrize(
    ("process", "truth"),
    [
        (br.Kijima(kind=2), {"beta": 3.5, "q": 0.2, "eta": 1}),
        (br.Renewal("gamma"), {"shape": 6, "mean_gap": 1}),
        (br.Hierarchical(br.PowerLaw()), {"beta": 1.2, "m_ref": 10, "level_cv": 0.8}),
    ],
    ids=["kijima", "renewal", "hierarchical"],
)
def test_other_processes_pass_where_the_power_law_fails(process, truth):
    fleet = br.simulate(process, truth, end=[8] * 10, seed=1)
    plain, right = br.mle.fit(fleet), br.mle.fit(fleet, process)
    assert not br.goodness_of_fit(plain, replicates=99, seed=1).ok
    assert br.predictive_check(right, replicates=100, seed=1).ok
    assert br.compare({"plain": plain, "right": right}).index[0] == "right"


def test_nothing_to_check():
    post = exact(br.Fleet.from_times([], end=10))
    with pytest.raises(br.EstimationError, match="nothing to check"):
        br.predictive_check(post)
    with pytest.raises(br.DataError, match="got Fleet"):
        br.goodness_of_fit(post.fleet)
    with pytest.raises(br.DataError, match="99 or more"):
        br.goodness_of_fit(post, replicates=50, level=0.99)


def test_loo_against_the_closed_form(dataset):
    """Under a gamma prior on a constant rate, each system's density given the others is known."""
    fleet = dataset("valve_seats")
    constant = exact(fleet, br.ConstantRate(), priors={"lam": br.priors.Gamma(2, 1000)})
    table = br.compare({"constant": constant, "power law": exact(fleet)})
    k, t = (fleet.summary()[name].to_numpy() for name in ("failures", "exposure"))
    a, b = 2 + k.sum(), 1000 + t.sum()
    each = special.gammaln(a) - special.gammaln(a - k) + (a - k) * np.log(b - t) - a * np.log(b)
    assert table.loc["constant", "elpd_loo"] == pytest.approx(each.sum(), abs=0.15)
    assert table.loc["constant", "se"] == pytest.approx(math.sqrt(41) * each.std(ddof=1), rel=0.01)
    assert list(table.index) == ["power law", "constant"]
    assert "not clearly better" in verdict(table)


@pytest.mark.parametrize("systems", [3, 12, 1100])
def test_the_order_of_systems_does_not_matter(systems):
    fleet = br.simulate(br.PowerLaw(), {"beta": 1.5, "m_ref": 6}, end=np.linspace(5, 10, systems), seed=1)
    fits = [exact(f, draws=100) for f in (fleet, fleet.select(fleet.systems[::-1]))]
    assert br.compare(dict(enumerate(fits)))["difference_se"].max() < 1e-3


def test_an_influential_system_raises_a_warning():
    rng = np.random.default_rng(1)
    fleet = br.Fleet.from_times({i: np.sort(rng.random(n)) for i, n in enumerate([1] * 9 + [80])}, end=1)
    with pytest.warns(br.AnalysisWarning, match=r"Pareto k is high for 1 of 10 parts \(9\)"):
        table = br.compare({"power law": exact(fleet), "constant": exact(fleet, br.ConstantRate())})
    assert (table["pareto_k"] > 0.7).all()


def test_classical_fits_are_ranked_by_aic(dataset):
    fleet = dataset("coal_disasters")
    fits = {"power law": br.mle.fit(fleet), "log-linear": br.mle.fit(fleet, br.LogLinear())}
    table = br.compare(fits)
    assert list(table.index) == ["log-linear", "power law"]
    gap = fits["log-linear"].loglik - fits["power law"].loglik
    assert list(table["difference"]) == pytest.approx([0, 2 * gap])
    assert table["weight"].iloc[1] == pytest.approx(special.expit(-gap))
    assert "clearly the best" in verdict(table)


def test_what_cannot_be_compared(dataset):
    fleet = dataset("crow_three")
    ref = br.mle.fit(fleet)
    for fits, message in [
        ([ref, ref], "by name"),
        ({"a": ref}, "two or more"),
        ({"a": ref, "b": fleet}, "got Fleet"),
        ({"a": ref, "b": exact(fleet)}, "one kind"),
        ({"a": ref, "b": br.mle.fit(fleet.truncate(1999))}, "same data"),
        ({"a": ref, "b": br.mle.fit(fleet, method="unbiased")}, "need maximum likelihood"),
    ]:
        with pytest.raises(br.DataError, match=message):
            br.compare(fits)


def test_plots_draw_what_was_computed(dataset):
    fit = br.mle.fit(br.Fleet.from_times([1.0, 4, 6]), br.ConstantRate())
    points = br.plots.residual_qq(fit).lines[-1].get_xydata()
    assert points == pytest.approx(np.array([[1 / 3, 0.5], [5 / 6, 1], [11 / 6, 1.5]]))
    check = br.predictive_check(br.mle.fit(dataset("crow_three")), replicates=50, seed=1)
    for kind in ("cumulative", "systems", "gaps"):
        drawn = br.plots.predictive_check(check, kind).lines[-1].get_ydata()
        assert sorted(drawn) == sorted(getattr(check, kind)["observed"])
    ax = br.plots.comparison(br.compare({"$a$": fit, "b": br.mle.fit(fit.fleet)}))
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$a\$", "b"]
    with pytest.raises(br.EstimationError, match="known age"):
        br.plots.residual_qq(br.mle.fit(dataset("pump_counts")))
    plt.close("all")


def test_commands(tmp_path):
    def run(line):
        result = CliRunner().invoke(make_app(), [*line.split(), "--json", "--seed", "1"])
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    ranked = run("compare valve_seats --engine mle --against constant_rate --against ibm")
    assert [row["name"] for row in ranked["table"]] == ["power_law", "constant_rate"]
    assert "can only fall" in ranked["left_out"][0]
    checked = run(f"goodness coal_disasters --engine exact --replicates 99 --report {tmp_path / 'fit.html'}")
    assert (tmp_path / "fit.html").read_text(encoding="utf-8").count("<img") == 4
    assert (checked["tests"]["fits"], checked["predictive_check"]["fits"]) == (False, False)


def test_the_default_rivals_include_kijima_where_the_data_allow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = {"beta": 3, "eta": 20, "q": 0.1}
    br.simulate(br.Kijima(), truth, end=[300] * 4, seed=1).to_frame().to_csv("worn.csv", index=False)
    assert answer("compare worn.csv --engine mle")["best"] == "kijima"
    tied = answer("compare valve_seats --engine mle")
    assert len(tied["table"]) == 3 and tied["left_out"][0].startswith("Left out kijima. There are tied")
