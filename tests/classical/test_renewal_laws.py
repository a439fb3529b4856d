"""Laws fitted to the gaps between failures."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")
PUBLISHED_D = {
    "lognormal": 0.1025,
    "loglogistic": 0.1039,
    "weibull": 0.115722,
    "gamma": 0.119066,
    "exponential": 0.1413,
    "logistic": 0.176582,
    "largest extreme value": 0.19937,
    "normal": 0.21573,
    "smallest extreme value": 0.226478,
    "laplace": 0.2726,
}


@pytest.fixture(scope="module")
def ranking():
    with pytest.warns(br.AnalysisWarning, match="falling.*not a renewal process"):
        return br.mle.rank_renewal(br.datasets.load("three_systems"))


def first_failures(lives, end=np.inf):
    """One gap for each system, so that no trend can be seen."""
    times = {i: [life] if life <= end else [] for i, life in enumerate(lives)}
    return br.Fleet.from_times(times, end=np.minimum(lives, end))


def test_published_fits(ranking):
    assert list(ranking.table.index) == [*PUBLISHED_D, "pareto"]
    assert_allclose(ranking.table["ks"][:10], list(PUBLISHED_D.values()), atol=1e-4)
    assert_allclose(
        [ranking.fits["gamma"][key] for key in ("shape", "rate")], [0.886562, 0.0083923], rtol=1e-5
    )
    assert ranking.best.name == "lognormal"
    assert "not the system's reliability" in repr(ranking) and "not a renewal process" in repr(ranking.best)
    assert "negative gaps" in repr(ranking.fits["normal"])


def test_weibull_with_suspensions():
    fit = br.mle.fit_renewal(br.datasets.load("racing_cars"))
    assert_allclose(
        [fit["shape"], fit["scale"], fit.distribution.mean()], [1.10356, 336.667, 324.51], rtol=2e-5
    )


@pytest.mark.parametrize("name", PUBLISHED_D)
def test_no_worse_than_scipys_own_fit(ranking, name):
    fit, gaps = ranking.fits[name], br.mle.gaps(ranking.best.fleet)
    complete, censored = gaps["gap"][~gaps["censored"]], gaps["gap"][gaps["censored"]]
    family, fixed = fit.distribution.dist, {"floc": 0} if fit.distribution.support()[0] == 0 else {}
    with warnings.catch_warnings(action="ignore"):
        theirs = family(*family.fit(stats.CensoredData(complete, right=censored), **fixed))
    ours, other = (
        law.logpdf(complete).sum() + law.logsf(censored).sum() for law in (fit.distribution, theirs)
    )
    assert fit.loglik == pytest.approx(ours) and ours > other - 1e-6


@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_the_unit_does_not_matter(ranking, unit):
    frame = ranking.best.fleet.to_frame()
    with pytest.warns(br.AnalysisWarning):
        other = br.mle.rank_renewal(br.Fleet.from_frame(frame.assign(time=frame["time"] * unit)), by="aic")
    assert other.table["aic"].is_monotonic_increasing
    for name, fit in ranking.fits.items():
        assert other.fits[name].ks == pytest.approx(fit.ks, abs=1e-5)
        assert other.fits[name].loglik == pytest.approx(fit.loglik - 26 * np.log(unit), abs=1e-5)
        assert other.fits[name].distribution.median() == pytest.approx(
            fit.distribution.median() * unit, rel=1e-4
        )


def test_complete_gaps_agree_with_closed_forms():
    lives = np.random.default_rng(1).lognormal(3, 0.7, 20)
    fits, logs = br.mle.rank_renewal(first_failures(lives)).fits, np.log(lives)
    assert_allclose(fits["pareto"].distribution.args, stats.pareto.fit(lives, floc=0), rtol=1e-9)
    assert fits["laplace"]["location"] == pytest.approx(np.median(lives))
    for fit in fits.values():
        assert fit.ks == pytest.approx(stats.kstest(lives, fit.distribution.cdf).statistic, abs=1e-9)
        table = fit.summary().dropna()
        assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    reach = logs.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.9, 1) / 20))
    assert_allclose(
        fits["lognormal"].summary().loc["mu"], logs.mean() + np.array([0, -reach, reach]), rtol=1e-5
    )
    one_side = fits["lognormal"].summary(level=0.95, side="upper")
    assert_allclose(one_side.loc["mu", ["lower", "upper"]], [-np.inf, logs.mean() + reach], rtol=1e-5)


def test_bootstrap_agrees_with_scipys_and_a_wrong_law_is_rejected():
    lives = np.random.default_rng(2).weibull(1.3, 40)
    fit = br.mle.fit_renewal(first_failures(lives), "exponential")
    theirs = stats.goodness_of_fit(
        stats.expon, lives, known_params={"loc": 0}, statistic="ks", n_mc_samples=999, rng=1
    )
    ours = fit.goodness_of_fit(replicates=999, seed=1)
    assert ours.p_value == pytest.approx(
        theirs.pvalue, abs=4 * np.sqrt(2 * theirs.pvalue * (1 - theirs.pvalue) / 999)
    )
    wrong = br.mle.fit_renewal(first_failures(lives**3, end=3), "exponential")
    for test in ("ks", "chi-square"):
        assert "do not follow" in repr(wrong.goodness_of_fit(test, replicates=99, seed=1))


def test_a_law_that_cannot_be_fitted_is_listed_with_the_reason():
    fleet = br.Fleet.from_times([0.1, 0.2, 0.3], end=0.35)
    table = br.mle.rank_renewal(fleet).table
    assert table.index[0] == "exponential" and table["note"].iloc[1:].str.contains("all equal").all()
    with pytest.raises(br.EstimationError, match="weibull law cannot be fitted: it needs at least 2"):
        br.mle.fit_renewal(br.Fleet.from_times([4], end=9))
    with pytest.raises(br.EstimationError, match="needs 10 complete gaps"):
        br.mle.fit_renewal(fleet, "exponential").goodness_of_fit("chi-square")
    with pytest.raises(br.EstimationError, match="only counts"):
        br.mle.rank_renewal(br.datasets.load("pump_counts"))
    with pytest.raises(br.DataError, match="Did you mean 'weibull'"):
        br.mle.fit_renewal(fleet, "wiebull")


def test_a_gap_that_began_unseen_is_left_out():
    with pytest.warns(br.AnalysisWarning, match="1 gap that began before"):
        fit = br.mle.fit_renewal(br.Fleet.from_times([50, 53, 58], end=60, start=10), "exponential")
    assert fit["mean"] == pytest.approx(5)


def test_ties_are_refused_by_name():
    with pytest.raises(br.DataError, match=r"328.*merge.*spread"):
        br.mle.fit_renewal(br.datasets.load("valve_seats"))


def test_the_laplace_law_takes_mostly_censored_gaps():
    fleet = br.Fleet.from_times([[3.0], [5.0], [8.5], *[[]] * 60], end=10)
    fit = br.mle.fit_renewal(fleet, "laplace")

    def loss(x):
        law = stats.laplace(x[0], np.exp(x[1]))
        return -law.logpdf([3, 5, 8.5]).sum() - law.logsf([7, 5, 1.5, *[10] * 60]).sum()

    best = optimize.minimize(loss, [20, 1], method="Nelder-Mead", options={"fatol": 1e-10})
    assert fit["location"] > 10 and fit.loglik == pytest.approx(-best.fun, abs=1e-6)
