"""Partial pooling and no pooling, against integrals and closed forms written out here."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesrepair as br
from bayesrepair.processes import folds
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import NEW
from bayesrepair.processes.process import from_dict

import naive

BOTH = ["m_ref", "beta"]
SYSTEMS = [[cycle] for cycle in naive.CYCLES[:6]] + [naive.CYCLES[6:]]


def pinned(process, fleet, draws=1, **values):
    process = bind(process, fleet)
    p = process.complete(process.point(values))
    return process, {name: np.broadcast_to(x, (draws, *x.shape[1:])) for name, x in p.items()}


def integrated(cycles, beta, m_ref, cv, spread):
    """A system's likelihood, averaged over dense grids of its own level and β."""
    x = np.linspace(-7, 7, 281)
    betas, beta_weight = (beta * np.exp(spread * x), special.softmax(-(x**2) / 2)) if spread else (beta, 1)
    z = np.exp(np.linspace(-40, 5, 901))[:, None] if cv else np.ones((1, 1))
    weight = special.softmax(stats.gamma.logpdf(z, cv**-2, scale=cv**2) + np.log(z)) if cv else 1
    with np.errstate(all="ignore"):
        values = np.exp(naive.loglik(betas, m_ref * z / 1200.0**betas, cycles))
    return np.log((np.nan_to_num(values) * weight * beta_weight).sum())


@pytest.mark.parametrize(("cv", "spread"), [(0.7, 0), (0, 0.4), (0.3, 0.25), (1.2, 0.5)])
def test_pointwise_is_each_systems_marginal_likelihood(cv, spread):
    fleet = naive.mixed_fleet()
    spreads = {name: x for name, x in {"level_cv": cv, "beta_spread": spread}.items() if x}
    vary = [name for name, x in zip(BOTH, (cv, spread), strict=True) if x]
    process, p = pinned(br.Hierarchical(br.PowerLaw(), vary), fleet, beta=1.3, m_ref=3.5, **spreads)
    expected = [integrated(cycles, 1.3, 3.5, cv, spread) for cycles in SYSTEMS]
    np.testing.assert_allclose(process.pointwise(p, folds.by_system(fleet))[0], expected, atol=1e-4)


def test_quadrature_follows_narrow_likelihoods_across_unlike_draws():
    truth = {"beta": 1.2, "m_ref": 3000, "beta_spread": 0.5}
    fleet = br.simulate(br.Hierarchical(vary=["beta"]), truth, end=[1.0] * 3, seed=1)
    process = bind(br.Hierarchical(vary=["beta"]), fleet)
    p = {"beta": np.array([0.4, 1.2, 3]), "beta_spread": np.array([0.05, 0.5, 2]), "m_ref": np.full(3, 3e3)}
    got = process.pointwise(p, folds.by_system(fleet))
    x = np.linspace(-4, 4, 20001)
    for i in range(3):
        ages = fleet._records.failures.age[fleet._records.failure_system == i]
        own = len(ages) * (np.log(3e3) + x) + (np.exp(x) - 1) * np.log(ages).sum() - 3e3
        prior = stats.norm.logpdf(x, np.log(p["beta"])[:, None], p["beta_spread"][:, None])
        np.testing.assert_allclose(
            got[:, i], special.logsumexp(own + prior, 1) + np.log(x[1] - x[0]), atol=1e-5
        )


@pytest.mark.parametrize(
    ("inner", "values"),
    [
        (br.PowerLaw(), {"beta": 1.3}),
        (br.Piecewise([430]), {"beta": [0.8, 1.6]}),
        (br.Piecewise([430], join="restart"), {"beta": [0.8, 1.6], "step": 2}),
        (br.Piecewise(n_breaks=1, join="jump"), {"beta": [0.8, 1.6], "step": 2, "tau": 500}),
    ],
)
def test_vanishing_spreads_give_the_plain_process(inner, values):
    fleet, ages = naive.mixed_fleet(), np.array([100.0, 900, 2000])
    plain, q = pinned(inner, fleet, m_ref=3, **values)
    process, p = pinned(
        br.Hierarchical(inner, BOTH), fleet, m_ref=3, level_cv=1e-9, beta_spread=1e-9, **values
    )
    np.testing.assert_allclose(process.loglik(p), plain.loglik(q), atol=1e-9)
    for system in (None, np.array([NEW]), np.array([2]), np.array([0, NEW, 5])):
        for method in ("expected", "reliability"):
            got = getattr(process, method)(p, ages / 2, ages, system)
            np.testing.assert_allclose(got, getattr(plain, method)(q, ages / 2, ages))


def test_own_values_give_each_systems_curve_and_the_average_is_their_mean():
    fleet, ages = br.datasets.load("crow_three"), np.array([500.0, 2000, 3000])
    levels, betas = np.array([2.0, 5, 9]), np.array([0.7, 1.5, 2.5])
    own = {"system_m_ref": levels, "system_beta": betas, "new_m_ref": 4, "new_beta": 2}
    top = {"beta": 1, "m_ref": 1, "level_cv": 0.5, "beta_spread": 0.3}
    process, p = pinned(br.Hierarchical(vary=BOTH), fleet, 2, **top, **own)
    each = levels[:, None] * (ages / 2000) ** betas[:, None]
    np.testing.assert_allclose(process.expected(p, 0 * ages, ages, np.array([1]))[1], each[1])
    np.testing.assert_allclose(process.expected(p, 0 * ages, ages)[1], each.mean(0))
    np.testing.assert_allclose(process.intensity(p, ages)[1], (each * betas[:, None] / ages).mean(0))
    np.testing.assert_allclose(process.reliability(p, 0 * ages, ages)[1], np.exp(-each).mean(0))
    np.testing.assert_allclose(process.expected(p, 0 * ages, ages, np.array([NEW]))[1], ages**2 / 1e6)
    counts = np.arange(4.0)
    mixture = stats.poisson.pmf(counts, levels[:, None]).mean(0)
    np.testing.assert_allclose(process.count_probability(p, counts, 0, 2000)[1], mixture)


def test_top_level_values_predict_negative_binomial_counts():
    fleet, draws = br.datasets.load("crow_three"), 40_000  # its second system has 7 failures by 2000
    process, p = pinned(br.Hierarchical(), fleet, draws, beta=1, m_ref=4, level_cv=0.5)
    laws = {1: stats.nbinom(4 + 7, 2 / 2.5), NEW: stats.nbinom(4, 1 / 1.5)}
    system, counts = np.array([1, NEW, NEW]), np.arange(8.0)
    drawn = process.draw_counts(p, system, np.tile([0.0, 400, 1000], (3, 1)), np.random.default_rng(1))
    for column, (which, law) in enumerate(laws.items()):
        one = np.array([which])
        np.testing.assert_allclose(process.count_probability(p, counts, 0, 1000, one)[0], law.pmf(counts))
        np.testing.assert_allclose(process.reliability(p, np.zeros(1), np.full(1, 1e3), one), law.pmf(0))
        naive.assert_quantiles(drawn[:, column].sum(1), counts[:6], law.cdf(counts[:6]))
    assert abs(np.corrcoef(drawn[:, 1].sum(1), drawn[:, 2].sum(1))[0, 1]) < 4.5 / np.sqrt(draws)


def test_forecast_of_a_system_with_its_own_beta_is_conditional_on_its_history():
    fleet, draws = br.Fleet.from_times({"A": [0.7, 0.8, 0.9, 0.95], "B": []}, end=1), 20_000
    process, p = pinned(br.Hierarchical(vary=["beta"]), fleet, draws, beta=1, m_ref=2, beta_spread=0.5)

    def weight(x):
        return stats.norm.pdf(x, 0, 0.5) * np.exp(4 * x + np.exp(x) * np.log([0.7, 0.8, 0.9, 0.95]).sum())

    none = integrate.quad(lambda x: weight(x) * np.exp(2 - 2 * 1.2 ** np.exp(x)), -4, 4)[0]
    drawn = process.draw_counts(p, np.array([0]), np.array([[0, 0.2]]), np.random.default_rng(2))
    naive.assert_quantiles(drawn, [0], [none / integrate.quad(weight, -4, 4)[0]])


def test_simulation_draws_each_systems_level_and_beta():
    truth = {"beta": 1.5, "m_ref": 4, "level_cv": 0.8, "beta_spread": 0.4}
    fleet = br.simulate(br.Hierarchical(vary=BOTH), truth, end=np.ones(5000), seed=3)
    cuts = np.array([0, 2, 5, 10])
    naive.assert_quantiles(
        fleet.summary()["failures"], cuts, stats.nbinom(1 / 0.64, 1 / (1 + 2.56)).cdf(cuts)
    )
    ref = br.mle.fit(fleet.select(fleet.systems[:600]), br.Hierarchical(vary=BOTH))
    for name, value in truth.items():
        lower, upper = ref.interval(name, 0.9999, method="wald")
        assert lower < value < upper < 2 * value


def test_unpooled_likelihood_is_the_sum_of_separate_ones():
    fleet, betas, levels = naive.mixed_fleet(), np.linspace(0.6, 2, 7), np.linspace(1, 5, 7)
    process, p = pinned(br.Unpooled(br.PowerLaw(), BOTH), fleet, system_beta=betas, system_m_ref=levels)
    expected = [naive.loglik(b, m / 1200**b, c) for b, m, c in zip(betas, levels, SYSTEMS, strict=True)]
    np.testing.assert_allclose(process.pointwise(p, folds.by_system(fleet))[0], expected)
    with pytest.raises(br.EstimationError, match="nothing about a new system"):
        process.intensity(p, np.ones(1), np.array([NEW]))


def test_description_survives_a_round_trip():
    given = br.Hierarchical(br.Piecewise([400], ref_age=500), ["beta", "level"])
    process = bind(given, naive.mixed_fleet()).process
    assert from_dict(process._described()) == process
    assert (process.vary, process.ref_age) == (("m_ref", "beta"), 500)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: br.Hierarchical(vary=["bta"]), "Did you mean 'beta'"),
        (lambda: br.Hierarchical(vary=[]), "parameter to vary"),
        (lambda: br.Hierarchical(["m_ref"]), "takes a process first"),
        (lambda: br.Hierarchical(br.PowerLaw), "takes a process first"),
        (lambda: br.Hierarchical(br.Renewal()), "needs a Poisson process"),
        (lambda: br.Hierarchical(br.Hierarchical()), "cannot wrap another"),
        (lambda: br.Hierarchical(br.LogLinear(), ["beta"]), "no beta to vary"),
        (lambda: br.Hierarchical(br.PowerLaw(5), ref_age=6), "both 6 and 5"),
        (lambda: br.Unpooled(vary=["beta"]), "its own level"),
        (lambda: bind(br.Hierarchical(br.Unpooled()), naive.mixed_fleet()), "either pooled or unpooled"),
    ],
)
def test_bad_descriptions_are_refused(make, message):
    with pytest.raises(br.DataError, match=message):
        make()
