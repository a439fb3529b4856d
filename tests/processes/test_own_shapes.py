# ruff: noqa: RUF012
import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, optimize, stats

import bayesrepair as br

from kinds import Saturating, fleet_for

FLEET = fleet_for("power_law")
AGES = FLEET.to_frame().query("event == 'failure'")["time"].to_numpy() / 1000
ENDS = FLEET.summary()["age"].to_numpy() / 1000
QUICK = {"engine": "exact", "seed": 1}


def shape(mean, rate, **parameters):
    members = {"mean": lambda self, u, xp, **p: mean(u, xp, *p.values())}
    members["rate"] = lambda self, u, xp, **p: rate(u, xp, *p.values())
    return type("Mine", (br.RateShape,), members | {"parameters": parameters})()


def power(name):
    return shape(
        lambda u, xp, b: 7 * u**b, lambda u, xp, b: 7 * b * u ** (b - 1), **{name: "LogNormal(0, 0.75)"}
    )


def profile(tau):
    """The log-likelihood of Saturating's shape, with the level at its best or integrated out."""
    return np.log(AGES / (AGES + tau)).sum() - len(AGES) * np.log(np.sum(ENDS - tau * np.log1p(ENDS / tau)))


def test_the_posterior_is_that_of_quadrature():
    def moment(k):
        def density(x):
            return x**k * np.exp(profile(np.exp(x)) - profile(0.3)) * stats.norm.pdf(x, -1, 1)

        return integrate.quad(density, -8, 6)[0]

    draws = np.log(br.fit(FLEET, Saturating(), **QUICK)["tau"].values)
    assert abs(draws.mean() - moment(1) / moment(0)) < 4 * draws.std() / math.sqrt(draws.size)


def test_the_estimate_is_that_of_a_direct_search():
    best = optimize.minimize_scalar(lambda x: -profile(np.exp(x)), bounds=(-8, 6), options={"xatol": 1e-9})
    assert br.mle.fit(FLEET, Saturating())["tau"] == pytest.approx(np.exp(best.x), rel=1e-4)


@pytest.mark.parametrize("name", ["b", "beta", "tau", "eta"])
def test_a_power_law_written_by_hand_is_the_power_law_whatever_its_parameter_is_called(name):
    mine, theirs = br.mle.fit(FLEET, power(name)), br.mle.fit(FLEET)
    assert (mine[name], mine.loglik) == pytest.approx((theirs["beta"], theirs.loglik), rel=1e-5)
    assert mine.interval(name) == pytest.approx(theirs.interval("beta"), rel=1e-3)
    post = br.fit(FLEET, power(name), **QUICK)
    assert list(post.summary().index) == [name, "n_expected", "m_ref"] and "β =" not in repr(post)
    assert post.trend().probability == pytest.approx(np.mean(post[name].values > 1), abs=1e-3)


def test_two_parameters_get_the_exact_engine():
    post, ibm = (br.fit(fleet_for("ibm"), br.IBM(), priors=held, **QUICK) for held in (None, {"decay": 7}))
    share, decay = np.meshgrid((np.arange(200) + 0.5) / 200, np.exp(np.linspace(-3, 7, 201)))
    rate, mean = (getattr(br.IBM(), name) for name in ("rate", "mean"))
    ages = fleet_for("ibm").to_frame().query("event == 'failure'")["time"].to_numpy() / 1000
    height = sum(np.log(rate(u, np, share, decay)) for u in ages) + stats.norm.logpdf(np.log(decay), 2, 1)
    height -= len(ages) * np.log(sum(mean(u, np, share, decay) for u in ENDS))
    draws = post["share"].values
    expected = np.average(share, weights=np.exp(height - height.max()))
    assert abs(draws.mean() - expected) < 4 * draws.std() / math.sqrt(draws.size)
    assert (ibm["decay"] == 7).all()


@pytest.mark.parametrize(
    ("mean", "rate", "message"),
    [
        (lambda u, xp, c: xp.log1p(c * u), lambda u, xp, c: 1 / (1 + c * u), r"Mine\.rate at .*derivative"),
        (lambda u, xp, c: xp.exp(c * u), lambda u, xp, c: c * xp.exp(c * u), r"Mine\.mean at u = 0,"),
        (lambda u, xp, c: xp.sin(9 * u), lambda u, xp, c: 9 * xp.cos(9 * u), r"Mine\.mean .*must rise"),
        (lambda u, xp, c: math.log1p(c * u), lambda u, xp, c: c / (1 + c * u), r"Mine\.mean failed.*from xp"),
        (lambda u, xp, c: u, lambda u, xp, c: xp.log(-c), r"Mine\.rate at .* is nan"),
    ],
)
def test_a_mistake_is_named(mean, rate, message):
    for fit in (br.fit, br.mle.fit):
        with pytest.raises(br.DataError, match=message):
            fit(FLEET, shape(mean, rate, c=br.priors.LogNormal(0, 1)))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"m_ref": "Gamma(1, 1)"}, "Choose another"), ({"c": 3}, "proper distribution")],
)
def test_unsuitable_parameters_are_refused(parameters, message):
    with pytest.raises(br.DataError, match=message):
        br.mle.fit(FLEET, shape(lambda u, xp, c: u, lambda u, xp, c: 1, **parameters))


@pytest.mark.parametrize("wrap", [lambda x: x, br.Hierarchical, lambda x: br.WithCovariates(x, ["site"])])
def test_a_saved_fit_opens_when_the_class_is_supplied(wrap, tmp_path):
    ref, path = br.mle.fit(FLEET, wrap(Saturating())), tmp_path / "fit.nc"
    ref.save(path)
    assert repr(br.load(path, process=Saturating)) == repr(ref) == repr(pickle.loads(pickle.dumps(ref)))
    with pytest.raises(br.DataError, match="'Saturating'.*process=YourClass"):
        br.load(path)
    with pytest.raises(br.DataError, match="not the shape that was fitted"):
        br.load(path, process=power("tau"))


def test_settings_are_saved(tmp_path):
    @dataclass(frozen=True)
    class Delayed(br.RateShape):
        delay: float = 1.0
        parameters = {"b": br.priors.LogNormal(0, 0.5)}

        def mean(self, u, xp, b):
            return (u + self.delay) ** b - self.delay**b

        def rate(self, u, xp, b):
            return b * (u + self.delay) ** (b - 1)

    post = br.fit(FLEET, Delayed(0.2), **QUICK)
    post.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc", process=Delayed)
    assert again.process == post.process
    xr.testing.assert_identical(again.expected_failures(700), post.expected_failures(700))


def test_a_bundled_fit_takes_no_class(tmp_path):
    br.mle.fit(FLEET).save(tmp_path / "fit.nc")
    with pytest.raises(br.DataError, match="Leave out process="):
        br.load(tmp_path / "fit.nc", process=Saturating)


def test_the_bathtub_is_the_sum_of_two_power_laws():
    fit = br.mle.fit(FLEET, br.Bathtub(), fixed={"share": 0.25, "early": 0.5, "late": 3, "m_ref": 8})
    assert fit.expected_failures(500) == pytest.approx(2 * 0.5**0.5 + 6 * 0.5**3)
    expected = np.log((AGES**-0.5 + 18 * AGES**2) / 1000).sum() - np.sum(2 * ENDS**0.5 + 6 * ENDS**3)
    assert fit.loglik == pytest.approx(expected)
    with pytest.raises(br.DataError, match="late"):
        br.mle.fit(FLEET, br.Bathtub(), fixed={"late": 0.5})


def test_a_trend_that_the_formula_dictates_is_no_finding():
    for fit in (br.fit(FLEET, Saturating(), **QUICK), br.mle.fit(FLEET, br.Hierarchical(Saturating()))):
        assert "assumed, not estimated" in repr(fit.trend())
