import numpy as np
import pytest
from scipy import stats

import bayesrepair as br
from bayesrepair.numerics.chebyshev import interpolate
from bayesrepair.numerics.grid import Grid, locate

import naive

P = br.priors
CUTS = [0.05, 0.5, 0.95]


def exact(fleet, process=None, **options):
    return br.fit(fleet, process, **{"engine": "exact", "draws": 25_000, "seed": 1} | options)


def assert_mean(draws, value, rounding=5e-5):
    draws = np.ravel(draws)
    assert abs(draws.mean() - value) < 4.5 * draws.std() / np.sqrt(draws.size) + rounding


@pytest.mark.parametrize(
    ("name", "mean", "cuts", "rising", "m_ref"),
    [
        ("crow_three", 1.4026, [0.9231, 1.3773, 1.9685], 0.9084, 6.1667),
        ("crow_overhaul", 1.0557, [0.6259, 1.0270, 1.5836], 0.5376, 1.1869),
        ("valve_seats", 1.3831, [1.0778, 1.3739, 1.7201], 0.9833, 1.5729),
    ],
)
def test_reference_posteriors(name, mean, cuts, rising, m_ref):
    post = exact(br.datasets.load(name))
    naive.assert_quantiles(post["beta"], [*cuts, 1], [*CUTS, 1 - rising])
    assert_mean(post["beta"], mean)
    assert_mean(post["m_ref"], m_ref)
    assert post.trend().probability == float((post["beta"] > 1).mean())


@pytest.mark.parametrize("level", [1, 12, 20_000])
def test_the_reference_prior_gives_a_gamma_posterior(level):
    ages = 100 * np.random.default_rng(1).random(level) ** 0.5
    post = exact(br.Fleet.from_times(ages, end=100), priors="reference")
    naive.assert_quantiles(
        post["beta"], stats.gamma(level, scale=1 / np.log(100 / ages).sum()).ppf(CUTS), CUTS
    )
    naive.assert_quantiles(post["m_ref"], stats.gamma(level).ppf(CUTS), CUTS)


@pytest.mark.parametrize(
    ("name", "prior", "twin"),
    [
        ("n_expected", P.LogNormal(2, 0.3), stats.lognorm(0.3, scale=np.exp(2))),
        ("m_ref", P.Gamma(4, 2), stats.gamma(4, scale=0.5)),
        ("m_ref", P.Uniform(1, 3.5), stats.uniform(1, 2.5)),
        ("lam", P.Gamma(2, 1e4), stats.gamma(2, scale=1e-4)),
        ("lam", P.LogNormal(-10, 2), stats.lognorm(2, scale=np.exp(-10))),
        ("eta", P.Gamma(20, 0.03), stats.gamma(20, scale=1 / 0.03)),
        ("eta", P.Normal(700, 100), stats.norm(700, 100)),
    ],
)
def test_any_level_prior_against_a_brute_force_grid(name, prior, twin):
    post = exact(naive.mixed_fleet(), priors={name: prior, "beta": P.Gamma(3, 2)}, draws=2500)
    beta = np.linspace(0.2, 4, 800)[:, None]
    edges = np.geomspace(max(twin.ppf(1e-9), 1e-14), twin.ppf(1 - 1e-9), 1500)
    level = np.sqrt(edges[1:] * edges[:-1])
    lam = {
        "n_expected": level / naive.exposure(beta),
        "m_ref": level / 1200**beta,
        "lam": level,
        "eta": level**-beta,
    }[name]
    log = naive.loglik(beta, lam) + stats.gamma(3, scale=0.5).logpdf(beta)
    mass = np.exp(log - log.max()) * np.diff(twin.cdf(edges))
    mass /= mass.sum()
    naive.assert_quantiles(post["beta"], np.interp(CUTS, mass.sum(1).cumsum(), beta[:, 0] + 1.9 / 799), CUTS)
    naive.assert_quantiles(post[name], np.interp(CUTS, mass.sum(0).cumsum(), edges[1:]), CUTS)
    assert_mean(post["beta"] * np.log(post["lam"]), (mass * beta * np.log(lam)).sum())


def test_a_fixed_shape_or_level():
    fleet = naive.mixed_fleet()
    post = exact(fleet, priors={"beta": 2, "lam": P.Gamma(3, 1e5)})
    naive.assert_quantiles(
        post["lam"], stats.gamma(3 + fleet.n_failures, scale=1 / (1e5 + naive.exposure(2))).ppf(CUTS), CUTS
    )
    assert "assumed" in repr(post.trend())
    beta = np.linspace(1, 2, 4001)
    mass = np.exp(naive.loglik(beta, 1e-4)) * stats.lognorm(0.75).pdf(beta)
    post = exact(fleet, priors={"lam": 1e-4})
    naive.assert_quantiles(post["beta"], np.interp(CUTS, mass.cumsum() / mass.sum(), beta + 1.25e-4), CUTS)


@pytest.mark.parametrize("baseline", [br.PowerLaw(), br.ConstantRate()])
def test_a_covariate_is_refused_by_its_parameter(baseline):
    fleet = br.simulate(br.PowerLaw(), {"beta": 1, "m_ref": 5}, [10, 10], covariates={"load": [1, 2]}, seed=1)
    with pytest.raises(br.DataError, match=r'cannot also estimate `effect` \(the log rate ratio.*"nuts"'):
        exact(fleet, br.WithCovariates(baseline, ["load"]))


def test_no_failures_leave_the_shape_at_its_prior():
    post = exact(br.Fleet.from_times({"A": [], "B": []}, end=[100, 50]))
    naive.assert_quantiles(post["beta"], stats.lognorm(0.75).ppf(CUTS), CUTS)
    naive.assert_quantiles(post["n_expected"], stats.gamma(0.5).ppf(CUTS), CUTS)
    assert "No failure was seen" in repr(post)
    assert post.cross_check().ok


def test_late_entry_does_not_invent_wear_out():
    fleets = (
        br.simulate(br.PowerLaw(), {"beta": 1, "n_expected": 20}, [100] * 3, start=98, seed=i)
        for i in range(20)
    )
    assert max(exact(fleet, draws=250).trend().probability for fleet in fleets) < 0.7


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_unit_and_the_reference_age_do_not_matter(scale):
    usual = exact(naive.mixed_fleet(), draws=100)
    other = exact(naive.mixed_fleet(scale), br.PowerLaw(ref_age=300 * scale), draws=100)
    np.testing.assert_allclose(other["beta"], usual["beta"], rtol=1e-4)
    np.testing.assert_allclose(other.expected_failures(700 * scale), usual.expected_failures(700), rtol=1e-4)


def test_a_tiny_lam(field):
    post = exact(field("cylinders"), draws=1000)
    assert post.summary().loc["beta", "lower"] < 4.059137 < post.summary().loc["beta", "upper"]
    assert post.cross_check().ok


def test_the_grid_finds_densities_of_any_width():
    centre, width = np.array([[-30.0], [3.0], [0.0]]), np.array([[1e-5], [0.1], [5]])

    def density(x):
        return stats.norm(centre, width).logpdf(x)

    grid = Grid.over(density, *locate(density, np.full(3, -40.0), np.full(3, 40.0)))
    np.testing.assert_allclose(grid.log_integral, 0, atol=1e-3)
    np.testing.assert_allclose(
        stats.norm(centre, width).cdf(grid.quantile(np.tile(CUTS, (3, 1)))), np.tile(CUTS, (3, 1)), atol=1e-5
    )


def test_interpolation_is_exact_to_rounding_or_is_not_used():
    x = np.linspace(-1, 2, 50)
    np.testing.assert_allclose(interpolate(lambda x: np.exp(x)[None], -1, 2)(x)[0], np.exp(x), rtol=1e-12)
    assert (interpolate(lambda x: abs(x)[None], -1, 2)(x)[0] == abs(x)).all()


@pytest.mark.parametrize(
    "priors",
    [{"eta": br.priors.Uniform(40, 2000)}, {"lam": br.priors.Gamma(1, 100)}, {"eta": 40}, {"lam": 1e-3}],
    ids=str,
)
def test_a_reference_age_past_the_data_leaves_priors_on_eta_and_lam_alone(priors):
    fleet = br.datasets.load("crow_three")
    near, far = (
        br.fit(fleet, br.PowerLaw(age), priors=priors, engine="exact", seed=1) for age in (None, 5000)
    )
    np.testing.assert_allclose(far["beta"], near["beta"], rtol=1e-3)
