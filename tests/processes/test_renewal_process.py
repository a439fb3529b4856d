import numpy as np
import pytest
from scipy import special, stats

import bayesrepair as br
from bayesrepair.processes import folds
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.repair.gap_laws import GAP_LAWS

CARS = br.datasets.load("racing_cars")
LAWS = {
    "weibull": ({"shape": 0.6, "scale": 200}, stats.weibull_min(0.6, scale=200)),
    "lognormal": ({"sigma": 0.5, "mu": 5.5}, stats.lognorm(0.5, scale=np.exp(5.5))),
    "gamma": ({"shape": 3, "rate": 0.01}, stats.gamma(3, scale=100)),
}


def test_reference_values():
    fit = br.mle.fit(CARS, br.Renewal("weibull"))
    assert [fit["shape"], fit["scale"], fit["mean_gap"]] == pytest.approx(
        [1.10356, 336.667, 324.51], rel=2e-5
    )
    expected = fit.expected_failures([250, 500, 1500, 2000, 3000])
    np.testing.assert_allclose(expected, [0.70, 1.46, 4.53, 6.08, 9.16], atol=0.006)
    assert "renewal function expects 7.62 failures; the shortcut age / MTBF gives 7.7" in repr(fit)
    gamma = br.mle.fit(br.datasets.load("three_systems"), br.Renewal("gamma"))
    assert [gamma["shape"], gamma["rate"]] == pytest.approx([0.886562, 0.0083923], rel=1e-5)


@pytest.mark.parametrize("name", LAWS)
def test_the_likelihood_is_that_of_the_toolbox(name):
    fleet = br.datasets.load("three_systems")
    with pytest.warns(br.AnalysisWarning, match="not a renewal process"):
        other = br.mle.fit_renewal(fleet, name)
    fit = br.mle.fit(fleet, br.Renewal(name))
    assert fit.loglik == pytest.approx(other.loglik, abs=1e-7)
    assert fit["mean_gap"] == pytest.approx(other.distribution.mean(), rel=1e-4)
    assert fit._fitted.model.pointwise(fit._fitted.params, folds.choose(fleet)).sum() == pytest.approx(
        fit.loglik
    )


@pytest.mark.parametrize("shape", [0.3, 1, 4, 60])
@pytest.mark.parametrize(("draws", "tolerance"), [(1, 2e-4), (100, 6e-3)])
def test_the_gamma_renewal_function_is_its_series(shape, draws, tolerance):
    fit = br.mle.fit(CARS, br.Renewal("gamma"), fixed={"shape": shape, "mean_gap": 300})
    ages, n = np.array([250, 300, 700, 2500, 2501, 30000]), np.arange(1, 3000)[:, None]
    p = {name: np.repeat(value, draws) for name, value in fit._fitted.params.items()}
    series = special.gammainc(n * shape, ages / fit["scale"]).sum(axis=0)
    np.testing.assert_allclose(fit._fitted.quantity("expected_failures", ages)(p)[0], series, rtol=tolerance)
    if draws == 1:
        rate = stats.gamma.pdf(ages, n * shape, scale=fit["scale"]).sum(axis=0)
        np.testing.assert_allclose(fit.intensity(ages), rate, rtol=2e-3)


@pytest.mark.parametrize("name", LAWS)
def test_predictions_match_sums_of_gaps(name):
    (values, law), size = LAWS[name], 40_000
    fit = br.mle.fit(CARS, br.Renewal(name), fixed=values)
    times = law.rvs((size, 40), random_state=1).cumsum(axis=1)
    counts = (times[..., None] <= [400, 700]).sum(axis=1)
    assert (abs(fit.expected_failures([400, 700]) - counts.mean(0)) < 4 * counts.std(0) / size**0.5).all()
    assert fit.reliability(300, 400) == pytest.approx((np.diff(counts) == 0).mean(), abs=0.01)
    run = 2500 - 2186.903602
    assert fit.reliability(90, 2500, system="1") == pytest.approx(law.sf(run + 90) / law.sf(run))
    assert fit.intensity(1e7) == pytest.approx(1 / law.mean(), rel=1e-3)
    assert fit.expected_failures(0) == 0
    fleet = br.simulate(br.Renewal(name), values, end=[700] * 5000, seed=2)
    assert fleet.n_failures / 5000 == pytest.approx(
        counts[:, 1].mean(), abs=4.3 * counts[:, 1].std() / 5000**0.5
    )


def test_the_rate_at_age_zero_is_the_density():
    for shape, rate in ((0.5, np.inf), (1, 0.01), (2, 0)):
        fit = br.mle.fit(CARS, br.Renewal(), fixed={"shape": shape, "scale": 100})
        assert fit.intensity(0) == pytest.approx(rate)


def test_refusals():
    with pytest.raises(br.DataError, match="Did you mean 'weibull'"):
        br.Renewal("wiebull")
    with pytest.raises(br.EstimationError, match="no failures"):
        br.mle.fit(br.Fleet.from_times([], end=5), br.Renewal())
    with pytest.raises(br.EstimationError, match="no maximum-likelihood estimate"):
        br.mle.fit(br.Fleet.from_times([1, 2, 3]), br.Renewal())


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 7, 500])
def test_the_gamma_hazard_that_nuts_uses(shape):
    law, z = GAP_LAWS["gamma"], shape * np.geomspace(1e-8, 1.5 + 500 / shape, 60)
    expected = -np.log(special.gammaincc(shape, z))
    np.testing.assert_allclose(law._integrated_hazard(z, shape, NUMPY), expected, rtol=1e-10, atol=1e-10)


def test_a_late_mission_has_the_stationary_reliability():
    fit = br.mle.fit(br.datasets.load("racing_cars"), br.Renewal("gamma"), fixed={"shape": 2, "scale": 5})
    # The integral of the survival (1 + z) exp(-z) from z = 2, over the mean 2.
    assert fit.reliability(10, 1e4) == pytest.approx(2 * np.exp(-2))
