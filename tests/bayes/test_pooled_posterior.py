"""Posteriors of fleets whose systems differ, against grids written out here."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.bayes import compat
from bayesrepair.bayes.resolve import resolve
from bayesrepair.cli.app import make_app
from bayesrepair.processes.binding import bind
from bayesrepair.processes.priors import prior_math

import naive

BOTH = ["m_ref", "beta"]
PROBABILITIES = np.array([0.05, 0.5, 0.95])
UNEVEN = br.Fleet.from_times(
    {"A": [0.2, 0.4, 0.5, 0.55, 0.7, 0.75, 0.8, 0.9, 0.95, 0.97], "B": [0.5], "C": [], "D": [0.3, 0.6, 0.85]},
    end={"A": 1, "B": 0.8, "C": 0.5, "D": 0.9},
)


def middles(low, high, n):
    return low + (high - low) * (np.arange(n) + 0.5) / n


def assert_marginal(draws, axis, mass):
    """Compare draws with the probabilities of evenly spaced cells, at the edges nearest some quantiles."""
    below = np.cumsum(mass) / mass.sum()
    cell = abs(below[:, None] - PROBABILITIES).argmin(axis=0)
    draws = np.asarray(draws)
    effective = min(compat.ess(draws, "bulk"), compat.ess(draws, "tail"), draws.size)
    naive.assert_quantiles(draws, axis[cell] + (axis[1] - axis[0]) / 2, below[cell], effective)


@pytest.fixture(scope="module")
def pooled():
    return br.fit(UNEVEN, br.Hierarchical(), engine="exact", seed=1)


@pytest.mark.parametrize("spelling", ["n_expected", "eta"])
def test_exact_posterior_matches_a_grid_of_negative_binomials(pooled, spelling):
    axes = middles(-1.5, 2.2, 50), middles(0, 4.5, 90), middles(-3, 17, 160)
    beta, cv, level = np.exp(axes[0])[:, None, None], axes[1][:, None], np.exp(axes[2])
    table = UNEVEN.summary()
    log = stats.norm.logpdf(np.log(beta), 0, 0.75) - cv**2 / 2
    if spelling == "eta":
        post = br.fit(UNEVEN, br.Hierarchical(), priors={"eta": "LogNormal(-1, 0.5)"}, engine="exact", seed=1)
        log = log + stats.norm.logpdf(-np.log(level) / beta, -1, 0.5) - np.log(beta)
    else:
        post, count = pooled, level * sum(age**beta for age in table["age"])
        log = log + stats.gamma.logpdf(count, 0.5, scale=1e6) + np.log(count)
    for i, (failures, age) in enumerate(zip(table["failures"], table["age"], strict=True)):
        log = log + stats.nbinom.logpmf(failures, cv**-2, 1 / (1 + cv**2 * level * age**beta))
        log += (
            failures * np.log(beta)
            + beta * np.log(UNEVEN._records.failures.age[UNEVEN._records.failure_system == i] / age).sum()
        )
    mass = special.softmax(log)
    assert_marginal(np.log(post["beta"]), axes[0], mass.sum((1, 2)))
    assert_marginal(post["level_cv"], axes[1], mass.sum((0, 2)))
    assert_marginal(np.log(post["m_ref"]), axes[2], mass.sum((0, 1)))
    # C has no failure, and a new system no history: each is a mixture of gammas.
    for draws, exposure in ((post["system_m_ref"].sel(system="C"), 0.5**beta), (post["new_m_ref"], 0)):
        below = (mass * special.gammainc(cv**-2, 2 * (cv**-2 / level + exposure))).sum()
        naive.assert_quantiles(draws, [2], [below])


def test_ranking_names_the_bad_machine_and_pulls_the_others_in(pooled):
    result = br.compare_systems(pooled)
    table, draws = result.table, pooled["system_m_ref"]
    assert table.index[0] == "A" and "Probably worse than the rest: A" in repr(result)
    others = draws.sel(system=["B", "C", "D"]).mean("system")
    assert table.loc["A", "p_worse"] == pytest.approx(float((draws.sel(system="A") > others).mean()))
    assert table["p_worst"].sum() == pytest.approx(1)
    assert table.loc["C", "alone"] == 0 < table.loc["C", "lower"]
    assert table.loc["A", "estimate"] < table.loc["A", "alone"] == pytest.approx(10)
    assert result.overall.loc["new", "upper"] > result.overall.loc["average", "upper"]
    with pytest.raises(br.DataError, match="varies in this fit 'beta'"):
        br.compare_systems(pooled, "beta")
    with pytest.raises(br.DataError, match="systems differ"):
        br.compare_systems(br.mle.fit(UNEVEN))


def test_arviz_groups_hold_top_level_priors_and_whole_systems(pooled):
    assert set(pooled.idata["log_prior"].data_vars) == {"beta", "level_cv", "n_expected"}
    assert list(pooled.idata["log_likelihood"]["failures"]["unit"]) == list("ABCD")
    assert pooled.cross_check().ok


def test_new_systems_in_a_forecast_are_independent_of_each_other():
    fixed = {"beta": 1, "m_ref": 4, "level_cv": 0.5}
    fits = (
        br.fit(UNEVEN, br.Hierarchical(), priors=fixed, engine="exact", seed=1),
        br.mle.fit(UNEVEN, br.Hierarchical(), fixed=fixed),
    )
    cuts = np.array([25, 40, 55])
    for fit in fits:
        total = br.forecast(fit, 1, systems=[], new_systems=10, seed=2).total
        naive.assert_quantiles(total, cuts, stats.nbinom.cdf(cuts, 40, 0.5))


def test_saved_fit_and_report_keep_the_systems(pooled, tmp_path):
    pooled.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    assert again.process == pooled.process
    pd.testing.assert_frame_equal(br.compare_systems(again).table, br.compare_systems(pooled).table)
    br.write_report(br.compare_systems(again), tmp_path / "out.html")
    assert "Probably worse than the rest" in (tmp_path / "out.html").read_text()


def test_forest_shows_the_extremes_of_a_large_fleet(dataset):
    result = br.compare_systems(br.mle.fit(dataset("valve_seats"), br.Hierarchical()))
    ax = br.plots.forest(result, most=8)
    order = list(result.table.index)
    assert [x.get_text() for x in ax.get_yticklabels()] == [
        *order[:6],
        "(33 more)",
        *order[-2:],
        "Fleet average",
    ]
    drawn = next(line for line in ax.lines if line.get_label() == "Partially pooled")
    np.testing.assert_allclose(drawn.get_xdata(), result.table["estimate"].iloc[[*range(6), -2, -1]])


def test_too_many_draws_for_the_systems_are_refused_before_sampling():
    fleet = br.simulate(br.PowerLaw(), {"beta": 1, "m_ref": 1}, end=np.ones(2000), seed=1)
    with pytest.raises(br.DataError, match="fewer draws"):
        br.fit(fleet, br.Hierarchical(), draws=20_000)


def run(*arguments):
    result = CliRunner().invoke(make_app(), [*map(str, arguments), "--json", "--seed", "1"])
    return result.exit_code, json.loads(result.stdout) if result.stdout else result.stderr


def test_commands(tmp_path):
    sites = pd.DataFrame({"site": list("nsns")}, index=pd.Index(UNEVEN.systems, name="system"))
    replace(UNEVEN, covariates=sites).to_frame().to_csv(tmp_path / "fleet.csv", index=False)
    code, data = run("systems", tmp_path / "fleet.csv", "--engine", "exact")
    assert (code, next(iter(data["m_ref"]["systems"]))) == (0, "A")
    assert data["common_level"]["p_value"] == br.mle.common_level_test(UNEVEN, seed=1).p_value
    code, data = run("ratios", tmp_path / "fleet.csv", "--engine", "mle", "--baseline", "site=s")
    assert code == 0 and data["ratios"]["site=n"]["estimate"] > 1
    code, message = run("ratios", "valve_seats", "--engine", "mle")
    assert code == 2 and "no covariates" in message


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [
        br.Hierarchical(br.WithCovariates(br.Piecewise(n_breaks=1, join="jump"), ["load"])),
        br.WithCovariates(br.Piecewise([430]), ["load"]),
        br.Unpooled(br.Piecewise([430]), BOTH),
    ],
)
def test_model_and_numpy_likelihoods_agree(process):
    from bayesrepair.bayes.nuts import model_loglik

    fleet = replace(naive.mixed_fleet(), covariates=pd.DataFrame({"load": np.arange(7.0)}))
    process = bind(process, fleet)
    priors, rng = resolve(process, None), np.random.default_rng(1)
    p = process.point(dict.fromkeys(priors, 1.0) | ({"tau": 500} if "tau" in priors else {}))
    p = {name: x * rng.uniform(0.5, 1.5, x.shape) for name, x in p.items()}
    expected = process.loglik(process.complete(p))
    np.testing.assert_allclose(model_loglik(process, priors, p), expected)


@pytest.mark.slow
def test_built_model_predicts_counts_with_their_spread():
    import pymc as pm

    priors = {"beta": 1, "level_cv": 0.5, "m_ref": 4, "beta_spread": "HalfNormal(0.3)"}
    model = br.build(UNEVEN, br.Hierarchical(vary=BOTH), priors=priors)
    counts, beta = pm.draw(
        [model["failures"], model["system_beta"]], 1000, random_seed=1, mode="FAST_COMPILE"
    )
    naive.assert_quantiles(counts[:, 0], [0, 3, 8], stats.nbinom.cdf([0, 3, 8], 4, 0.5))
    assert beta.shape == (1000, 4) and beta.std() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["crow_three", "valve_seats", "field/proschan_aircon", "field/lhd_hydraulics"]
)
def test_default_settings_sample_levels_cleanly(dataset, name):
    post = br.fit(dataset(name), br.Hierarchical(), seed=1)
    assert post.diagnostics.divergences == 0 and post.diagnostics.r_hat < 1.01
    assert list(post.cross_check().checks["status"]) == ["passed"] * 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["crow_three", "three_systems"])
def test_own_betas_match_importance_sampling_of_the_marginal_likelihood(dataset, name):
    fleet = dataset(name)
    post = br.fit(fleet, br.Hierarchical(vary=BOTH), seed=1)
    assert post.diagnostics.divergences == 0 and post.diagnostics.r_hat < 1.01
    rng, size = np.random.default_rng(1), 60_000
    proposal = stats.t(2, np.log(fleet.n_failures), 0.5)
    p = {key: prior_math.draw(post.priors[key], size, rng) for key in ("beta", "level_cv", "beta_spread")}
    log_count = np.clip(proposal.rvs(size, random_state=rng), -30, 30)
    p = post._fitted.model.complete(p | {"n_expected": np.exp(log_count)})
    log_prior = prior_math.log_density(post.priors["n_expected"], p["n_expected"]) + log_count
    weight = special.softmax(post._fitted.model.loglik(p) + log_prior - proposal.logpdf(log_count))
    for key in post.priors:
        cuts = np.quantile(p[key], PROBABILITIES, weights=weight, method="inverted_cdf")
        naive.assert_quantiles(
            post[key], cuts, PROBABILITIES, 1 / (1 / post.diagnostics.ess + weight @ weight)
        )


@pytest.mark.slow
def test_braking_grids_two_batches(field):
    fleet = field("braking_grids")
    post = br.fit(fleet, br.WithCovariates(br.PowerLaw(), ["batch"]), seed=1)
    assert post.diagnostics.ok and post.cross_check().ok
    axes = middles(-1, 1, 100), middles(-1.5, 2.5, 200)
    beta, effect, second = np.exp(axes[0])[:, None], axes[1], fleet.covariates["batch"].to_numpy(float) == 2
    table = fleet.summary()
    exposure = sum(age**beta * np.exp(effect * x) for age, x in zip(table["age"], second, strict=True))
    log = fleet.n_failures * np.log(beta / exposure) + beta * np.log(fleet._records.failures.age).sum()
    log += effect * table["failures"][second].sum() - effect**2 / 2 - (np.log(beta) / 0.75) ** 2 / 2
    mass = special.softmax(log).sum(axis=0)
    assert_marginal(np.log(post["rate_ratio"][..., 0]), effect, mass)
    assert br.rate_ratios(post).table["p_higher"].iloc[0] == (post["rate_ratio"] > 1).mean()


@pytest.mark.slow
def test_a_shared_unknown_break_matches_a_grid():
    truth = {"beta": [0.8, 2.5], "m_ref": 10, "level_cv": 0.7}
    fleet = br.simulate(br.Hierarchical(br.Piecewise([0.5])), truth, end=[1, 1, 0.9, 0.7, 0.6], seed=1)
    priors = {"beta": [0.8, "LogNormal(0, 0.75)"], "m_ref": 10}
    post = br.fit(fleet, br.Hierarchical(br.Piecewise(n_breaks=1)), priors=priors, seed=1)
    assert post.diagnostics.ok
    axes = middles(0, 1, 500), middles(-1, 3, 40), middles(0, 3, 30)
    tau, log_beta, cv = (x.ravel() for x in np.meshgrid(*axes, indexing="ij"))
    p = {"tau": tau[:, None], "beta": np.column_stack([0.8 + 0 * cv, np.exp(log_beta)]), "level_cv": cv}
    log = post._fitted.model.loglik(p | {"m_ref": 10 + 0 * cv}) - cv**2 / 2 - (log_beta / 0.75) ** 2 / 2
    mass = special.softmax(log).reshape(500, 40, 30)
    assert_marginal(post["tau"][..., 0], axes[0], mass.sum((1, 2)))
    assert_marginal(np.log(post["beta"][..., 1]), axes[1], mass.sum((0, 2)))
    assert_marginal(post["level_cv"], axes[2], mass.sum((0, 1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [
        br.WithCovariates(br.Piecewise(), ["load"]),
        br.Unpooled(br.Piecewise()),
        br.Hierarchical(br.Piecewise(), ["beta"]),
    ],
)
def test_every_model_sums_over_its_breaks(process):
    fleet = replace(naive.mixed_fleet(), covariates=pd.DataFrame({"load": np.arange(7.0)}))
    model, process = br.build(fleet, process), bind(process, fleet)
    tau, log_weight = model["data_cuts"].get_value() * fleet.max_age, model["data_log_weight"].get_value()
    values = {"beta": [0.8, 1.7], "n_expected": 20, "effect": [0.3], "beta_spread": 0.2}
    values |= {"system_n_expected": np.arange(1.0, 8), "system_score": np.linspace(-1, 1, 7)}
    values = {name: np.array(x, dtype=float) for name, x in values.items() if name in model.named_vars}
    p = process.complete({name: np.repeat(x[None], len(tau), 0) for name, x in values.items()} | {"tau": tau})
    if "system_score" in p:
        pooling = process.pooling
        each = pooling.given_beta(pooling.table(), p, pooling._beta(p, p["system_score"]))[0].sum(axis=1)
    else:
        each = process.loglik(p)
    got = model["failures"].eval({model[name]: x for name, x in values.items()}, mode="FAST_COMPILE")
    assert got == pytest.approx(special.logsumexp(each + log_weight))
