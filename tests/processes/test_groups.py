"""Systems within groups, against direct integration and simulation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.decisions import schedule
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import NEW, take

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::bayesrepair.AnalysisWarning")
SITES = {
    "site": np.repeat(list("abcdef"), 5),
    "coast": np.repeat(["no", "yes"] * 3, 5),
    "load": [1, 2, 4] * 10,
}
TRUTH = {"beta": 1.3, "m_ref": 6, "level_cv": 0.3, "group_cv": 0.6}
PROCESS = br.Hierarchical(groups="site")
FLEET = br.simulate(PROCESS, TRUTH, [1000, 800, 900] * 10, covariates=SITES, seed=1)
SCORES = np.linspace(-8, 8, 4001)


@cache
def estimate():
    return br.mle.fit(FLEET, PROCESS)


def by_hand(p):
    """Return the factor at each score, and for each site the score's density times the likelihood."""
    table, size, variance = FLEET.summary(), p["level_cv"] ** -2, np.log1p(p["group_cv"] ** 2)
    factor = np.exp(np.sqrt(variance) * SCORES - variance / 2)
    mean = p["m_ref"] * np.outer(factor, (table["age"] / 1000) ** p["beta"])
    each = stats.nbinom.logpmf(table["failures"], size, size / (size + mean))
    return factor, np.exp(each.reshape(-1, 6, 5).sum(axis=2)) * stats.norm.pdf(SCORES)[:, None]


def test_the_likelihood_is_the_integral_over_each_site():
    fit, table, rows = estimate(), FLEET.summary(), FLEET.to_frame().query("event == 'failure'")
    beta, end = fit["beta"], table["age"][rows["system"]].to_numpy()
    ages = (
        np.log(beta / end * (rows["time"] / end) ** (beta - 1)).sum()
        + special.gammaln(table["failures"] + 1).sum()
    )
    counts = np.log(by_hand(fit)[1].sum(axis=0) * np.diff(SCORES[:2])).sum()
    assert fit.loglik == pytest.approx(counts + ages, abs=1e-6)


def test_sites_are_ranked_by_their_conditional_means():
    factor, weight = by_hand(estimate())
    ranking = br.compare_systems(estimate(), by="site")
    expected = estimate()["m_ref"] * (factor @ weight) / weight.sum(axis=0)
    np.testing.assert_allclose(ranking.table["estimate"].sort_index(), expected, rtol=1e-6)
    assert ranking.table["failures"].sum() == FLEET.n_failures and "groups" in ranking.to_dict()
    assert ranking.table["p_worse"].iloc[0] > 0.5 > ranking.table["p_worse"].iloc[-1]


def test_simulated_sites_have_the_stated_spread():
    sites = {"site": np.repeat(np.arange(2000), 2)}
    fleet = br.simulate(PROCESS, TRUTH, [1000] * 4000, covariates=sites, seed=1)
    pairs = fleet.summary()["failures"].to_numpy().reshape(-1, 2) - 6.0
    products = pairs.prod(axis=1)  # their mean is the covariance, (m_ref × group_cv)²
    assert abs(products.mean() - 3.6**2) < 4 * stats.sem(products)


@pytest.mark.parametrize("site", ["a", "new", None])
def test_new_systems_share_their_site(site, monkeypatch):
    monkeypatch.setattr(schedule, "_BLOCK", 1)  # each system is then drawn in a block of its own
    fit, (factor, weight) = estimate(), by_hand(estimate())
    weight = weight[:, 0] if site == "a" else stats.norm.pdf(SCORES)
    mean, square = (np.average((fit["m_ref"] * factor) ** k, weights=weight) for k in (1, 2))
    stated = {"site": site} if site else None
    counts = br.forecast(fit, 1000, systems=[], new_systems=2, covariates=stated, seed=1).by_system.values[0]
    products = (counts - mean).prod(axis=1)
    assert abs(counts.mean() - mean) < 4 * stats.sem(counts.mean(axis=1))
    assert abs(products.mean() - (square - mean**2 if site else 0)) < 4 * stats.sem(products)
    assert fit.expected_failures(1000, system=stated or "new") == pytest.approx(mean, rel=1e-6)
    none = fit.reliability(200, system=stated or "new")
    size, scaled = fit["level_cv"] ** -2, fit["m_ref"] * factor * 0.2 ** fit["beta"]
    assert none == pytest.approx(np.average((1 + scaled / size) ** -size, weights=weight), rel=1e-3)


def test_a_forecast_follows_each_system_s_curve():
    fit, ages = estimate(), FLEET.summary()["age"]
    total = br.forecast(fit, 300, seed=1).total.values.ravel()
    mean = sum(fit.expected_failures(age + 300, start=age, system=name) for name, age in ages.items())
    assert abs(total.mean() - mean) < 4 * stats.sem(total)


def test_a_mistyped_or_moved_site_is_noticed():
    with pytest.warns(br.AnalysisWarning, match="no site 'A'"):
        br.forecast(estimate(), 100, new_systems=1, covariates={"site": {"new": "A"}}, seed=1)
    with pytest.raises(br.DataError, match="keeps its group"):
        br.forecast(estimate(), 100, covariates={"site": "a"})
    with pytest.raises(br.DataError, match="No system has site 'A'"):
        estimate().expected_failures(100, system={"site": "A"})


def test_a_covariate_of_the_sites_is_warned_of_until_they_are_modelled():
    process = br.WithCovariates(br.PowerLaw(), ["coast", "load"])
    with pytest.warns(br.AnalysisWarning) as caught:
        narrow = br.rate_ratios(br.mle.fit(FLEET, br.Hierarchical(process))).table
    assert any("same coast, so" in str(x.message) and "groups='site'" in str(x.message) for x in caught)
    wide = br.rate_ratios(br.mle.fit(FLEET, br.Hierarchical(process, groups="site")))
    assert "All systems with one" not in str(wide)
    assert wide.table["upper"].iloc[0] > narrow["upper"].iloc[0]
    for columns in (["load"], ["site"]):
        model = bind(br.WithCovariates(br.PowerLaw(), columns), FLEET)
        assert model.terms[0].cautions(model, {}) == []


def test_few_sites_give_student_s_interval():
    # With huge counts, and systems alike, the sites' log rates are all but observed normal values.
    truth = TRUTH | {"m_ref": 1e5, "level_cv": 1e-6}
    fleet = br.simulate(PROCESS, truth, [1000] * 30, inspections=[1000], covariates=SITES, seed=1)
    process = br.Hierarchical(br.WithCovariates(br.PowerLaw(), ["coast"]), groups="site")
    fit = br.mle.fit(fleet, process, fixed={"beta": 1.3, "level_cv": 1e-6})
    logs = np.log(fleet.summary()["failures"].to_numpy().reshape(6, 5).sum(axis=1))
    student = stats.ttest_ind(logs[1::2], logs[::2]).confidence_interval(0.9)
    np.testing.assert_allclose(np.ravel(fit.interval("effect")), student, atol=1e-3)


@pytest.mark.parametrize(
    ("process", "site", "message"),
    [
        (br.Hierarchical(groups="depot"), SITES["site"], "column for groups"),
        (PROCESS, [None, *SITES["site"][1:]], "missing for system 1"),
        (PROCESS, ["a"] * 30, "the same site"),
        (PROCESS, range(30), "its own site"),
        (br.WithCovariates(PROCESS, ["site"]), SITES["site"], "both as groups and as a covariate"),
        (br.WithCovariates(PROCESS, ["coast"]), SITES["coast"], "no spread to estimate"),
    ],
)
def test_refusals(process, site, message):
    with pytest.raises((br.DataError, br.EstimationError), match=message):
        br.mle.fit(replace(FLEET, covariates=FLEET.covariates.assign(site=list(site))), process)


def test_the_command_ranks_the_sites(tmp_path):
    FLEET.to_frame().to_csv(tmp_path / "log.csv", index=False)
    arguments = ["systems", str(tmp_path / "log.csv"), "--groups", "site", "--engine", "mle", "--seed", "1"]
    result = CliRunner().invoke(make_app(), arguments, catch_exceptions=False)
    worst = br.compare_systems(estimate(), by="site").table.index[0]
    assert f"Probably worse than the rest: {worst} (" in result.stdout


def test_systems_within_groups_can_have_their_own_beta():
    def loglik(process, values):
        model = bind(process, FLEET)
        return model.loglik(model.complete(model.point(values)))

    own = br.Hierarchical(groups="site", vary=["m_ref", "beta"])
    assert loglik(own, TRUTH | {"beta_spread": 1e-5}) == pytest.approx(loglik(PROCESS, TRUTH), abs=1e-5)


@pytest.mark.parametrize("retiring", [False, True])
@pytest.mark.parametrize(
    ("inner", "values"),
    [
        (br.Drifting(), {"drift": 0.5, "burst": 0.1}),
        (br.WithCalendar(season=1), {"season": [0.3, 0]}),
        (br.Piecewise(n_breaks=1), {"beta": [1, 2], "tau": 500}),
    ],
)
def test_futures_agree_with_the_formulas_under_other_terms(inner, values, retiring):
    process, truth = br.Hierarchical(inner, groups="site"), TRUTH | values
    if retiring:
        process = br.WithRetirement(process)
        truth |= {"association": 1, "retirement_beta": 3, "retirement_hazard": 0.5}
    dates = np.datetime64("2019-01-01") + 17 * np.arange(30)
    blank = br.Fleet.from_times([[]] * 30, end=[1000, 800, 900] * 10, start=dates, unit="days")
    model = bind(process, br.simulate(process, truth, blank, covariates=SITES, seed=1))
    rng, size, system = np.random.default_rng(1), 3000, np.array([0, 7, 29, NEW])
    p = model.point(truth)
    for term in model.terms:  # the walk is known, and the sites' factors are not
        p = term.with_latent(p, rng)
    p, age = model.complete(p), np.r_[model.fleet._records.current_age[system[:-1]], 0]
    counts = model.draw_counts(take(p, np.zeros(size, int)), system, np.tile([0, 300.0], (4, 1)), rng)[..., 0]
    error = counts.mean(axis=0) - model.expected(p, age, age + 300, system)[0]
    assert (abs(error) < 4.5 * counts.std(axis=0) / np.sqrt(size)).all()
