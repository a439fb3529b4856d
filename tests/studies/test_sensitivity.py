import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import bayesrepair as br
from bayesrepair._common.notes import collecting
from bayesrepair.bayes import compat
from bayesrepair.cli.notation import as_process
from bayesrepair.processes.binding import bind
from bayesrepair.studies.sensitivity.alternatives import alternatives
from bayesrepair.studies.sensitivity.conclusions import Questions
from bayesrepair.studies.sensitivity.verdict import judge

from kinds import KINDS, fleet_for

Gamma, LogNormal = br.priors.Gamma, br.priors.LogNormal
FLEET = br.datasets.load("crow_three")
N, LOGS = 18, np.log(2000 / FLEET._records.failures.age).sum()
ERROR = 4 / math.sqrt(4000)  # four standard errors, for each standard deviation of a draw
LOG_BETA = np.linspace(-4, 3, 14000)


def weights(mu, sigma):
    """The posterior of log β on a grid: with equal ends, the shape's likelihood is β^n exp(-β Σ log(T/t))."""
    density = np.exp(N * LOG_BETA - LOGS * np.exp(LOG_BETA) + stats.norm.logpdf(LOG_BETA, mu, sigma))
    return density / density.sum()


def rising(mu, sigma):
    return weights(mu, sigma)[LOG_BETA > 0].sum()


@pytest.fixture(scope="module")
def result():
    return br.prior_sensitivity(FLEET, repair_cost=1, overhaul_cost=4, seed=1)


def test_the_standard_sets_match_quadrature(result):
    exact = {
        "default": 0.9084,
        "reference": stats.gamma(N, scale=1 / LOGS).sf(1),
        "wider": rising(0, 1.5),
        "sceptical": rising(0, 0.15),
        "wear-out": rising(math.log(2), 0.3),
    }
    assert list(result.table.index) == list(exact)
    for name, p in exact.items():
        assert result.table.loc[name, "p_rising"] == pytest.approx(p, abs=ERROR * math.sqrt(p * (1 - p)))
    assert {post.engine for post in result.fits.values()} == {"exact"}


def test_each_row_is_what_its_fit_gives(result):
    post, row = result.fits["wear-out"], result.table.loc["wear-out"]
    assert (row["forecast_lower"], row["forecast_upper"]) == br.forecast(post, 1000, seed=1).interval()
    own = br.optimal_overhaul(post, 1, 4, current_interval=result.table["overhaul_age"].iloc[0])
    assert row["overhaul_age"] == own.age
    assert row["overhaul_regret"] == pytest.approx(own.saving / own.cost_rate, abs=1e-4)


def test_the_verdict_is_one_sentence_that_names_what_changes(result):
    assert not result.robust and result.verdict.startswith("The choice of prior changes the trend")
    assert result.verdict.endswith(".") and ". " not in result.verdict
    many = br.simulate(br.PowerLaw(), {"beta": 1.6, "m_ref": 20}, end=[1000] * 50, seed=1)
    firm = br.prior_sensitivity(many, repair_cost=1, overhaul_cost=4, draws=200, seed=1)
    assert firm.robust and firm.verdict.startswith("No conclusion changes with these priors")
    assert firm.tipping_point.prior is None and "no tipping point" in repr(firm)


def test_a_change_within_the_monte_carlo_error_is_not_called():
    # The prior under which a rising rate has a probability of just 90%.
    edge = LogNormal(optimize.brentq(lambda mu: rising(mu, 0.3) - 0.9, -1, 1), 0.3)
    sets = {"sure": {"beta": LogNormal(edge.mu + 0.15, 0.3)}, "edge": {"beta": edge}}
    found = [br.prior_sensitivity(FLEET, priors=sets, draws=250, seed=seed) for seed in range(8)]
    # It lies within two standard errors in 95% of runs, though it falls on either side of the threshold.
    close = [x for x in found if "the change in the trend" in x.verdict]
    assert len(close) >= 6 and all(x.robust is None for x in close)


def test_a_forecast_that_moves_by_about_the_limit_is_not_called(result):
    # The medians are about 13.5 and 10, so the move is a quarter of the baseline's.
    assert "the change in the forecast" in result.verdict and "on the border" in result.verdict


@pytest.mark.parametrize(
    ("mu", "before", "after", "target"),
    [(1.0, "rising", "unclear", 0.9), (0.0, "unclear", "rising", 0.9), (-0.8, "falling", "unclear", 0.1)],
)
def test_the_tipping_point_matches_quadrature(mu, before, after, target):
    tipping = br.prior_sensitivity(FLEET, priors={"a": {"beta": LogNormal(mu, 0.15)}}, seed=1).tipping_point
    exact = optimize.brentq(lambda x: rising(x, 0.15) - target, -2, 2)
    slope = (rising(exact + 0.01, 0.15) - rising(exact - 0.01, 0.15)) / 0.02
    # Reweighting keeps at least a quarter of the draws.
    assert math.log(tipping.median) == pytest.approx(exact, abs=2 * ERROR * 0.3 / slope)
    assert (tipping.before, tipping.after, tipping.prior.sigma) == (before, after, 0.15)
    curve = tipping.curve.iloc[::10]
    assert curve.to_numpy() == pytest.approx([rising(math.log(x), 0.15) for x in curve.index], abs=ERROR)


def test_conflict_is_found_in_the_shape_the_level_and_a_fixed_value():
    sets = {
        "fair": {"beta": LogNormal(0.3, 0.1), "m_ref": Gamma(60, 10)},
        "shape": {"beta": LogNormal(1, 0.1)},
        "level": {"m_ref": Gamma(100, 100)},
        "fixed": {"beta": 3},
        "range": {"beta": br.priors.Uniform(1.3, 50)},
    }
    found = br.prior_sensitivity(FLEET, priors=sets, seed=1)
    assert (found.table["conflict_p"] < 0.05).tolist() == [False, True, True, True, False]
    exact = 2 * weights(0, 1.5) @ stats.norm.cdf(LOG_BETA, 1, 0.1)
    assert found.conflicts.loc[("shape", "beta"), "p_value"] == pytest.approx(exact, abs=ERROR * 0.05)
    assert "contradict the priors named 'level': they put m_ref near 0.997" in repr(found)
    assert found.table.loc["fixed", "trend"] == "assumed"


def test_power_scaling_is_what_arviz_gives_on_the_fit(result):
    arviz, data = compat.load("arviz"), result.fits["sceptical"].idata
    for part in ("prior", "likelihood"):
        with compat.quiet():
            theirs = (
                arviz.psens(data, component=part) if compat.is_old_arviz() else arviz.psense(data, group=part)
            )
        ours = result.power_scaling.loc[("sceptical", "beta"), f"to_{part}"]
        assert ours == pytest.approx(float(theirs["beta"]), rel=1e-6)
    assert result.power_scaling.loc[("reference", "n_expected"), "diagnosis"] == "the data decide"


def test_prior_curves_are_scaled_unless_the_level_has_a_prior():
    sets = {"vague": None, "sized": {"m_ref": Gamma(40, 2)}, "improper": "reference"}
    curves = br.prior_sensitivity(FLEET, priors=sets, draws=100, seed=1).prior_curves
    assert curves.loc[("vague", 2000)].tolist() == [pytest.approx(6)] * 3 + [True]
    assert curves.loc[("vague", 500), "median"] == pytest.approx(
        1.5, rel=4 * 1.25 * 0.75 * math.log(4) / math.sqrt(1000)
    )
    sized = curves.loc[("sized", 2000)]
    assert [sized["lower"], sized["upper"]] == pytest.approx(
        stats.gamma(40, scale=0.5).interval(0.9), rel=0.05
    )
    assert not sized["scaled"] and "improper" not in curves.index


@pytest.mark.filterwarnings("error")
def test_with_no_failure_the_prior_decides():
    found = br.prior_sensitivity(br.Fleet.from_times([], end=100), seed=1)
    assert "reference" not in found.fits and "reference priors are left out" in found.notes[0]
    assert found.power_scaling.loc[("default", "beta"), "diagnosis"] == "the prior decides"
    assert not found.robust


def test_the_breaks_position_is_a_conclusion():
    found = br.prior_sensitivity(br.datasets.load("coal_disasters"), br.Piecewise(n_breaks=1), seed=1)
    row = found.table.loc["default", ["tau[1]_lower", "tau[1]", "tau[1]_upper"]]
    assert row.tolist() == pytest.approx([32.3, 37.9, 42.4], abs=0.5)
    assert "the break's position" in found.verdict


@pytest.mark.parametrize(
    "process",
    [
        br.ConstantRate(),
        br.LogLinear(),
        br.Hierarchical(br.PowerLaw()),
        *(
            pytest.param(process, marks=pytest.mark.slow)
            for process in (
                br.Kijima(),
                br.Renewal(),
                br.IBM(),
                br.Unpooled(br.PowerLaw(), vary=["m_ref", "beta"]),
            )
        ),
    ],
    ids=lambda process: process._key,
)
@pytest.mark.filterwarnings("error", "ignore::bayesrepair.DiagnosticsWarning")
def test_other_processes(process, tmp_path):
    found = br.prior_sensitivity(FLEET, process, draws=250, seed=1)
    assert len(found.table) >= 2 and (found.table["forecast"] > 0).all()
    if "wear-out" in found.fits:
        assert found.table["p_rising"].idxmax() == "wear-out" and found.tipping_point
        assert found.table["p_rising"].idxmin() == "sceptical"
    else:
        assert found.tipping_point is None
    assert np.isfinite(found.prior_curves["median"]).all()
    if not found.fits["default"]._fitted.model.minimal_repair or found.fits["default"].engine == "nuts":
        br.write_report(found, tmp_path / "report.html")


@pytest.mark.slow
def test_doubtful_draws_are_named():
    with pytest.warns(br.DiagnosticsWarning, match="priors named 'mine'"):
        found = br.prior_sensitivity(FLEET, priors={"mine": None}, engine="nuts", draws=20, seed=1)
    assert not found.ok and "effective draws" in repr(found)


def test_a_seed_repeats_the_result():
    first = br.prior_sensitivity(
        FLEET, priors={"mine": {"beta": "Between(1, 3)"}}, add_standard=True, draws=50
    )
    again = br.prior_sensitivity(
        FLEET, priors={"mine": {"beta": "Between(1, 3)"}}, add_standard=True, draws=50, seed=first.seed
    )
    assert first.table.equals(again.table) and list(first.fits)[:2] == ["mine", "default"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"beta": LogNormal(0, 1)}}, "map names to sets of priors"),
        ({"priors": {}}, "map names to sets of priors"),
        ({"priors": {"a": {"bta": 1}}}, "priors named 'a': Unknown prior name 'bta'"),
        ({"priors": {"a": "skeptical"}}, "Did you mean 'sceptical'"),
        ({"repair_cost": 1}, "both repair_cost and overhaul_cost"),
        ({"threshold": 0.4}, "between 0.5 and 1"),
        ({"horizon": -1}, "horizon must be"),
        ({"engine": "fast"}, "Unknown engine"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(br.DataError, match=message):
        br.prior_sensitivity(FLEET, **options)


def test_one_narrow_prior_is_neither_robust_nor_on_the_edge():
    found = br.prior_sensitivity(FLEET, priors={"narrow": {"beta": LogNormal(0, 0.03)}}, seed=1)
    assert list(found.table.index) == ["narrow"] and found.robust is None
    # The median need move only 4%, but that is more than the prior's own deviation.
    move = optimize.brentq(lambda mu: rising(mu, 0.03) - 0.9, 0, 1)
    assert math.log(found.tipping_point.median) == pytest.approx(move, abs=2 * ERROR * 0.03)
    assert "moves from 1 to 1.0" in repr(found.tipping_point)


def test_priors_that_the_data_reject_do_not_count():
    sets = {"mine": {"beta": LogNormal(0.4, 0.2)}, "other": {"beta": LogNormal(0.4, 0.25)}}
    wrong = {"wrong": {"beta": LogNormal(-1, 0.05)}}
    alone, found = (br.prior_sensitivity(FLEET, priors=x, draws=250, seed=1) for x in (sets, sets | wrong))
    assert found.table["rejected"].tolist() == [False, False, True] and found.robust and alone.robust
    assert found.verdict.split("agree on")[1].startswith(alone.verdict.split("agree on")[1][:-1])
    assert found.verdict.endswith("the data reject the priors named 'wrong', which do not count.")
    assert "Priors that the data reject:" in repr(found)
    # The baseline's own conclusions are the ones that would have been reported.
    led = br.prior_sensitivity(FLEET, priors=wrong | sets, draws=250, seed=1)
    assert led.verdict.startswith("The data reject the baseline, 'wrong', which changes the trend")
    assert led.robust is False
    none = br.prior_sensitivity(FLEET, priors=wrong, draws=250, seed=1)
    assert none.robust is None and none.verdict.startswith("The data reject every set")


def test_a_prior_on_the_mtbf_is_tested_against_the_data():
    sets = {"fair": {"mtbf": "Between(200, 400)"}, "vendor": {"mtbf": "Between(2000, 3000)"}, "vague": None}
    found = br.prior_sensitivity(FLEET, priors=sets, draws=250, seed=1)
    assert found.table["rejected"].tolist() == [False, True, False]
    # At the MLE the rate at 2000 hours is 6 β / 2000.
    assert found.conflicts.loc[("vendor", "mtbf"), "data_median"] == pytest.approx(
        2000 * LOGS / 6 / N, rel=0.1
    )


def test_a_rate_ratio_is_a_conclusion():
    post = br.load(Path(__file__).parents[1] / "saved_fits" / "format_1_with_covariates.nc")
    fits = {"open": post}
    for name, shift in {"near": 0.01, "far": 1.0}.items():  # posteriors that differ in the effect alone
        fits[name] = replace(post, _draws=post._draws | {"effect": post._draws["effect"] + shift})
    asked = Questions(100, None, 0.9, 0.9, 1)
    every = asked.put_to(fits)
    table, near = every.table, every.under(["open", "near"])
    with collecting():
        ratio = br.rate_ratios(post).table.loc["site=inland"]
    row = table.loc["open", ["rate_ratio[site=inland]", "p_higher[site=inland]"]]
    assert row.tolist() == pytest.approx([ratio["estimate"], ratio["p_higher"]], rel=1e-3)
    robust, verdict = judge(near, near, post, asked)  # its 100 draws are too few to judge the forecast
    assert robust is not False and re.search(r"agree on [^;]*;[^;]*rate ratio for site=inland", verdict)
    verdict = judge(every, every, post, asked)[1]
    assert re.search(r"changes.*rate ratio for site=inland \(.*probability above 1", verdict)


def test_the_ranking_of_systems_is_a_conclusion():
    # One system has failed twice in a short time, and another steadily: pooling decides which looks worse.
    times = [[10.0, 20.0], list(np.linspace(50, 950, 8)), *[[200.0, 500.0, 800.0]] * 6]
    fleet = br.Fleet.from_times(times, end=[25] + [1000] * 7)
    sets = {"alike": {"level_cv": 0.3}, "apart": {"level_cv": 1.0}, "same": {"level_cv": 0.31}}
    found = br.prior_sensitivity(fleet, br.Hierarchical(br.ConstantRate()), priors=sets, draws=250, seed=1)
    assert found.table["worst_system"].tolist() == [fleet.systems[i] for i in (1, 0, 1)]
    assert (found.table["ranking_regret"] > 0.05).tolist() == [False, True, False]


def test_the_standard_sets_vary_the_prior_of_every_term():
    for kind in ("all_four", "kijima", "by_mode"):
        model = bind(as_process(KINDS[kind][0]), fleet_for(kind))
        sets = alternatives(model, None)[0].values()
        assert all(len({priors[item.name] for priors in sets}) > 1 for item in model.parameters)
