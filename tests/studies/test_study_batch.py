"""The batched power law against the public fits, fleet by fleet."""

import math

import numpy as np
import pytest
from scipy import special, stats

import bayesrepair as br
from bayesrepair.studies.fleet_study import any_process, power_law
from bayesrepair.studies.fleet_study.batch import FleetBatch, SharedWindows
from bayesrepair.studies.fleet_study.batch_posterior import Mixture

LAYOUTS = {
    "plain": {},
    "staggered": {"stagger": 0.6},
    "late entry": {"start": 600},
    "counts": {"inspections": [300, 600], "stagger": 0.2},
}
DRAWS = 40_000


def make_cell(m_ref=3, **options):
    settings = {"systems": 3, "end": 1000, "age": 1400, "repair_cost": 1, "overhaul_cost": 1, "seed": 0}
    truth = {"beta": 1.6, "m_ref": m_ref}
    study = br.small_fleet_study(br.PowerLaw(ref_age=800), truth, replicates=1, **settings | options)
    return study._design.cells()[0]


def fleets_and_batch(cell, levels):
    methods = power_law.BatchMethods(cell)
    fleets = [
        br.simulate(cell.design.process, {"beta": 1.6, "m_ref": level}, end=cell.fleet(), seed=seed)
        for seed, level in enumerate(levels)
    ]
    spans = list(zip(methods.windows.start, methods.windows.end, strict=True))
    counts = np.zeros((len(fleets), len(spans)), dtype=int)
    for row, fleet in zip(counts, fleets, strict=True):
        windows = fleet._records.windows
        for start, end, failures in zip(windows.start, windows.end, windows.failures, strict=True):
            row[spans.index((start / 800, end / 800))] += failures
    log_ages = np.array([np.log(fleet._records.failures.age / 800).sum() for fleet in fleets])
    counted = cell.design.layout.inspections is not None
    return methods, fleets, FleetBatch(methods.windows, counts, None if counted else log_ages)


def assert_quantiles(draws, found, shares):
    """Each quantile splits the draws as it should, within four standard errors and the grid's own error."""
    draws = np.ravel(draws)
    for value, share in zip(found, shares, strict=True):
        slack = 4 * math.sqrt(share * (1 - share) / len(draws)) + 5e-4
        assert (draws < value).mean() - slack <= share <= (draws <= value).mean() + slack


@pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
@pytest.mark.parametrize(
    ("layout", "priors"),
    [
        *((name, None) for name in LAYOUTS),
        ("plain", {"beta": "Uniform(0.8, 2)", "m_ref": "Gamma(4, 1)"}),
        ("late entry", {"beta": "Gamma(6, 4)", "lam": "Gamma(1, 1e4)"}),
        ("staggered", "reference"),
    ],
)
def test_posterior_matches_the_exact_engine(layout, priors):
    cell = make_cell(priors=priors, **LAYOUTS[layout])
    assert power_law.is_batched(cell)
    methods, fleets, batch = fleets_and_batch(cell, [1e-9, 1, 4, 200])
    found = dict(methods.bayesian(batch, cell.resolved(cell.fleet())["posterior"]))
    for i, fleet in enumerate(fleets):
        if priors == "reference" and not fleet.n_failures:
            assert np.isnan(found["beta"][:, i]).all()
            continue
        post = br.fit(fleet, cell.design.process, priors=priors, engine="exact", draws=DRAWS // 4, seed=i)
        assert_quantiles(post["beta"], found["beta"][:, i], cell.shares)
        assert_quantiles(post.intensity(1400), found["intensity"][:, i], cell.shares)
        assert_quantiles(br.forecast(post, 500, seed=i).total, found["forecast"][:, i], cell.shares)
        if fleet.n_failures > 5:
            # The batch's age costs no more, under the draws, than the age that the draws choose.
            ages = np.array([found["overhaul_age"][0, i], *np.geomspace(20, 3000, 40)])
            cost = (post.expected_failures(ages).mean(("chain", "draw")).values + 1) / ages
            assert cost[0] <= cost.min() * 1.001


@pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_estimates_and_intervals_match_the_classical_fit(layout):
    cell = make_cell(**LAYOUTS[layout])
    methods, fleets, batch = fleets_and_batch(cell, [1e-9, *[0.4] * 6, 3, 3, 200])
    with np.errstate(all="ignore"):
        found = dict(methods.classical(batch))
    assert (("mle exact", "beta") in found) == (layout in ("plain", "staggered"))
    for i, fleet in enumerate(fleets):
        try:
            fit = br.mle.fit(fleet, cell.design.process)
        except br.EstimationError:
            assert all(np.isnan(values[:, i]).all() for values in found.values())
            continue
        # Where the likelihood is all but flat, rounding error decides the exponent of a Wald limit.
        flat = fit.interval("beta", method="wald")[1] > 1e30
        for method, name in {"mle": "wald", "mle profile": "profile", "mle exact": "exact"}.items():
            if flat and method == "mle":
                assert found[method, "beta"][2, i] > 1e29
            elif (method, "beta") in found:
                expected = [fit["beta"], *fit.interval("beta", method=name)]
                assert found[method, "beta"][:, i] == pytest.approx(expected, rel=1e-3, abs=1e-5)
        band = fit.curve("intensity", 1400).iloc[0].to_numpy()
        kept = slice(1 if flat else 3)
        assert np.log(found["mle", "intensity"][kept, i]) == pytest.approx(np.log(band[kept]), rel=1e-3)
        if fleet.n_failures > 3:
            profile = any_process._other_intervals(cell, fit)["mle profile", "intensity"]()
            assert found["mle profile", "intensity"][:, i] == pytest.approx(profile, rel=1e-3)
        ages = fleet.summary()["age"].to_numpy()
        mean = fit.expected_failures(ages + 500, start=ages).sum()
        assert found["mle", "forecast"][:, i] == pytest.approx(stats.poisson.ppf(cell.shares, mean), rel=1e-4)
        age = min(br.optimal_overhaul(fit, 1, 1).age, 3000)
        assert found["mle", "overhaul_age"][0, i] == pytest.approx(age, rel=1e-4)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_statistics_are_simulated_as_whole_fleets_are(layout):
    cell = make_cell(**LAYOUTS[layout])
    methods, _, slow = fleets_and_batch(cell, [3] * 300)
    beta, m_ref, rng = np.full(20_000, 1.6), np.full(20_000, 3.0), np.random.default_rng(1)
    fast = FleetBatch.simulate(methods.windows, beta, m_ref, slow.log_ages is None, rng)
    assert (abs(fast.counts.mean(0) - slow.counts.mean(0)) < 4 * np.sqrt(fast.counts.mean(0) / 300)).all()
    if slow.log_ages is not None:
        assert stats.ks_2samp(fast.log_ages, slow.log_ages).pvalue > 0.001


def test_long_sums_of_late_failures_have_the_law_of_short_ones(monkeypatch):
    def log_ages():
        windows, beta = SharedWindows.of(np.array([0.2, 0.9]), np.ones(2)), np.full(2000, 1.5)
        batch = FleetBatch.simulate(windows, beta, np.full(2000, 500.0), False, np.random.default_rng(1))
        return batch.log_ages / batch.n

    summed = log_ages()
    monkeypatch.setattr("bayesrepair.studies.fleet_study.batch._NORMAL", 0)
    assert stats.ks_2samp(summed, log_ages()).pvalue > 0.001


@pytest.mark.parametrize("mean", [0.01, 7, 250, 4000, 1e7])
def test_count_quantiles_of_one_component_are_negative_binomial(mean):
    q = np.array([0.5, 0.05, 0.95])
    mixture = Mixture(np.ones((1, 1)), np.array([[3.5]]), np.log([[mean / 3.5]]))
    expected = stats.nbinom.ppf(q, 3.5, special.expit(-math.log(mean / 3.5)))
    assert mixture.count_quantiles(q)[:, 0] == pytest.approx(expected, rel=2e-5)
