import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayesrepair as br
from bayesrepair.processes.binding import bind
from bayesrepair.processes.process import from_dict

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def log_polynomial(t, a, b, c=0, d=0):
    return np.exp(a + b * t + c * t**2 + d * t**3)


SHAPES = {
    "constant": (br.ConstantRate(), {"lam": 0.02}, lambda t, lam: lam + 0 * t),
    "linear": (br.LogLinear(), {"a": -4, "b": 1.5e-3}, log_polynomial),
    "falling": (br.LogLinear(), {"a": -2, "b": -4e-3}, log_polynomial),
    "quadratic": (br.LogQuadratic(), {"a": -3, "b": -6e-3, "c": 7e-6}, log_polynomial),
    "cubic": (br.LogCubic(), {"a": -5, "b": 1.5e-2, "c": -3.5e-5, "d": 2.3e-8}, log_polynomial),
    "ibm": (br.IBM(), {"a": 0.01, "b": 8, "c": 0.01}, lambda t, a, b, c: a + b * c * np.exp(-c * t)),
}
every_shape = pytest.mark.parametrize(("process", "truth", "rate"), SHAPES.values(), ids=SHAPES)
AGES = [130.0, 160, 240, 420, 610, 880, 950, 990]


def mixed():
    return br.Fleet.from_times(
        {"A": AGES, "B": []}, {"A": 1000, "B": 300}, {"A": 100, "B": 0}, counts={"A": [(0, 80, 6)]}
    )


def pinned(process, truth, fleet):
    process = bind(process, fleet)
    return process, process.complete(process.point(truth))


def area(rate, values, start, end):
    return integrate.quad(lambda t: rate(t, **values), start, end, epsabs=0, epsrel=1e-11)[0]


@every_shape
def test_formulas_against_quadrature(process, truth, rate):
    fleet = mixed()
    process, p = pinned(process, truth, fleet)
    assert {name: p[name][0] for name in truth} == pytest.approx(truth, rel=1e-9, abs=0)
    start, end = np.array([0, 0, 250, 999.999, 900]), np.array([0, 1000, 700, 1000, 1700])
    expected = [area(rate, truth, a, b) for a, b in zip(start, end, strict=True)]
    assert process.expected(p, start, end)[0] == pytest.approx(expected, rel=1e-8)
    assert process.intensity(p, end)[0] == pytest.approx(rate(end, **truth), rel=1e-9)
    loglik = np.log(rate(np.array(AGES), **truth)).sum() + stats.poisson.logpmf(6, area(rate, truth, 0, 80))
    loglik -= area(rate, truth, 100, 1000) + area(rate, truth, 0, 300)
    assert process.loglik(p)[0] == pytest.approx(loglik, rel=1e-9)
    assert process.pointwise(p, process.folds).sum() == pytest.approx(loglik, rel=1e-9)
    assert from_dict(process.process._described()) == process.process


@every_shape
def test_simulation_and_recovery(process, truth, rate):
    fleet = br.simulate(process, truth, end=[1000] * 60, seed=1)
    grid = np.linspace(0, 1000, 4001)
    mean = integrate.cumulative_trapezoid(rate(grid, **truth), grid, initial=0)
    assert fleet.n_failures == pytest.approx(60 * mean[-1], abs=4 * math.sqrt(60 * mean[-1]))
    assert (
        stats.kstest(np.interp(fleet._records.failures.age, grid, mean / mean[-1]), "uniform").pvalue > 0.001
    )
    fit = br.mle.fit(fleet, process)
    for name, value in truth.items():
        lower, upper = fit.interval(name, 0.9999, method="wald")
        assert lower < value < upper


@pytest.mark.parametrize("process", [br.LogLinear(), br.LogQuadratic(), br.LogCubic(), br.IBM()], ids=repr)
def test_the_time_unit_and_reference_age_change_nothing(dataset, process):
    fleet = dataset("three_systems")
    frame = fleet.to_frame()
    plain = br.mle.fit(fleet, process)
    scaled = br.mle.fit(br.Fleet.from_frame(frame.assign(time=frame["time"] * 1e7)), process)
    assert scaled.expected_failures(3e9) == pytest.approx(plain.expected_failures(300), rel=1e-5)
    assert scaled.loglik == pytest.approx(plain.loglik - 26 * math.log(1e7))
    other = br.mle.fit(fleet, type(process)(ref_age=400))
    assert (other["a"], other["b"]) == pytest.approx((plain["a"], plain["b"]), rel=1e-3)


def test_log_linear_on_halfbeak(field):
    fit = br.mle.fit(field("halfbeak"), br.LogLinear())
    assert (fit["a"], fit["b"]) == pytest.approx((-1.4275, 0.14935), rel=5e-5)


def test_a_coefficients_profile_interval(dataset):
    fleet = dataset("crow_three")
    fit, ages = br.mle.fit(fleet, br.LogLinear()), fleet._records.failures.age

    def deviance(a):
        def loss(b):
            return 3 * math.exp(a) * math.expm1(2000 * b) / b - np.sum(a + b * ages)

        return 2 * (fit.loglik + optimize.minimize_scalar(loss, bracket=(1e-4, 1e-3)).fun)

    assert [deviance(a) for a in fit.interval("a")] == pytest.approx([stats.chi2.ppf(0.9, 1)] * 2, abs=1e-4)
    assert np.multiply(fit.interval("b"), 2000) == pytest.approx(fit.interval("slope"), abs=1e-4)


def test_a_narrow_hump_is_the_normal_law():
    ages = np.array([490.0, 497, 500, 505, 513])
    fit = br.mle.fit(br.Fleet.from_times(ages, end=1000), br.LogQuadratic())
    assert -fit["b"] / (2 * fit["c"]) == pytest.approx(ages.mean(), rel=1e-5)
    assert -1 / (2 * fit["c"]) == pytest.approx(ages.var(), rel=1e-3)


def test_the_ibm_search_finds_the_highest_peak():
    ages = np.array([0.02, 0.05, 30, 60, 110, 150, 260, 400, 640, 900])
    a, b, c = np.meshgrid(
        np.geomspace(1e-3, 0.02, 60), np.geomspace(0.3, 12, 60), np.geomspace(1e-3, 200, 90)
    )
    grid = sum(np.log(a + b * c * np.exp(-c * t)) for t in ages) - 1000 * a + b * np.expm1(-1000 * c)
    fit = br.mle.fit(br.Fleet.from_times(ages, end=1000), br.IBM())
    assert grid.max() <= fit.loglik < grid.max() + 0.02


def test_a_share_on_its_bound_is_profiled_inwards(dataset):
    fleet = dataset("overhaul_counts")
    fit = br.mle.fit(fleet, br.IBM())
    assert fit["share"] == 1
    assert "edge of its range" in fit.notes[0]
    assert fit.loglik == pytest.approx(br.mle.fit(fleet, br.LogLinear()).loglik)
    lower, upper = fit.interval("share")
    held = br.mle.fit(fleet, br.IBM(), fixed={"share": lower})
    assert (upper, 2 * (fit.loglik - held.loglik)) == pytest.approx((1, stats.chi2.ppf(0.9, 1)), abs=1e-4)
    assert math.isnan(fit.summary().loc["share", "se"])


def counts(*failures):
    start = 10 * np.arange(len(failures))
    return br.Fleet.from_frame(pd.DataFrame({"start": start, "end": start + 10, "failures": failures}))


@pytest.mark.parametrize(
    ("fleet", "process", "reason"),
    [
        (lambda: counts(0, 0), br.ConstantRate(), "no failures"),
        (lambda: counts(4), br.LogLinear(), "do not determine slope"),
        (lambda: counts(4, 0), br.LogLinear(), "slope runs to minus infinity"),
        (lambda: counts(0, 4), br.LogLinear(), "slope runs to infinity"),
        (lambda: br.Fleet.from_times([10.0]), br.LogLinear(), "slope runs"),
        (lambda: br.Fleet.from_times([4.0], end=10), br.LogQuadratic(), "runs"),
        (lambda: counts(3, 5), br.LogQuadratic(), "do not determine"),
        (lambda: counts(0, 5, 0), br.LogQuadratic(), "no maximum"),
        (lambda: counts(3, 5, 4), br.LogCubic(), "no maximum"),
        (lambda: counts(1, 3, 6), br.IBM(), "can only fall"),
        (lambda: counts(9, 1, 2, 3), br.IBM(), "decay"),
    ],
)
def test_a_maximum_that_does_not_exist_is_refused(fleet, process, reason):
    with pytest.raises(br.EstimationError, match=reason):
        br.mle.fit(fleet(), process)


@pytest.mark.parametrize(
    ("process", "truth", "total"),
    [
        (br.LogLinear(), {"a": 0, "b": -0.2}, 5),
        (br.LogQuadratic(), {"a": 0, "b": 0, "c": -0.01}, math.sqrt(25 * math.pi)),
        (br.IBM(), {"a": 0, "b": 5, "c": 0.2}, 5),
    ],
)
def test_a_finite_total(process, truth, total):
    """The simulation ends although the 50th failure never comes, and far ages give the total."""
    fleet = br.simulate(process, truth, end=[2000] * 100, stop_after=50, seed=1)
    assert fleet.n_failures == pytest.approx(100 * total, abs=4 * math.sqrt(100 * total))
    process, p = pinned(process, truth, br.Fleet.from_times([], end=10))
    assert process.expected(p, np.zeros(1), np.array([1e9]))[0, 0] == pytest.approx(total)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"a": 1, "slope": 1}, "either all of a, b"),
        ({"a": 1, "b": "x"}, "b must be a number"),
        ({"a": 1, "b": 50}, "time unit"),
    ],
)
def test_bad_coefficients(values, message):
    with pytest.raises(br.DataError, match=message):
        br.simulate(br.LogLinear(), values, end=100)


def test_the_constant_rates_posterior_is_conjugate(dataset):
    fleet = dataset("three_systems")
    priors = {"lam": br.priors.Gamma(3, 500)}
    post = br.fit(fleet, br.ConstantRate(), priors=priors, engine="exact", seed=1)
    assert (
        stats.kstest(post["lam"].values.ravel(), stats.gamma(29, scale=1 / (500 + fleet.exposure)).cdf).pvalue
        > 0.001
    )
    assert "mean time between failures" in repr(post)


def posterior_means(fleet, process, axes, log_prior):
    """Integrate over a grid of the shape. Under a prior on n_expected the level drops out."""
    process = bind(process, fleet)
    p = {name: grid.ravel() for name, grid in zip(axes, np.meshgrid(*axes.values()), strict=True)}
    size = len(next(iter(p.values())))
    height = process.loglik(process.complete(p | {"n_expected": np.ones(size)})) + log_prior(p)
    return {name: np.average(p[name], weights=np.exp(height - height.max())) for name in axes}


def normal(**sd):
    return lambda p: sum(stats.norm.logpdf(p[name], 0, value) for name, value in sd.items())


WIDE, NARROW = np.linspace(-6, 4, 41), np.linspace(-3, 3, 31)
GRIDS = {
    br.LogLinear: ({"slope": WIDE}, normal(slope=2.5)),
    br.LogQuadratic: ({"slope": WIDE, "bend": NARROW}, normal(slope=2.5, bend=1)),
    br.LogCubic: ({"slope": WIDE, "bend": NARROW, "twist": NARROW}, normal(slope=2.5, bend=1, twist=0.75)),
    br.IBM: (
        {"share": np.arange(0.005, 1, 0.01), "decay": np.geomspace(0.03, 1000, 100)},
        lambda p: stats.norm.logpdf(np.log(p["decay"]), 2, 1),
    ),
}


@pytest.mark.parametrize(
    ("kind", "engine"),
    [(br.LogLinear, "exact"), *(pytest.param(kind, "nuts", marks=pytest.mark.slow) for kind in GRIDS)],
)
def test_posteriors_against_a_grid(dataset, kind, engine):
    fleet = dataset("three_systems")
    post = br.fit(fleet, kind(), engine=engine, seed=1)
    assert post.diagnostics.ok
    assert post.cross_check().ok
    for name, mean in posterior_means(fleet, kind(), *GRIDS[kind]).items():
        # The diagnostics promise at least 400 effective draws.
        assert float(post[name].mean()) == pytest.approx(mean, abs=4 * float(post[name].std()) / 20)


def test_ibm_after_late_entry_is_the_fit_on_a_clock_from_entry():
    ages = np.array([2, 9, 21, 30, 44, 70, 85, 120, 160, 230, 350, 480, 610, 700, 840, 990.0])
    new = br.mle.fit(br.Fleet.from_times(ages, end=1000), br.IBM())
    late = br.mle.fit(br.Fleet.from_times(ages + 600, start=600, end=1600), br.IBM())
    assert (late.loglik, late["a"], late["c"]) == pytest.approx((new.loglik, new["a"], new["c"]), rel=1e-3)
    assert late["b"] == pytest.approx(new["b"] * np.exp(600 * new["c"]), rel=1e-2)
    assert late.interval("c") == pytest.approx(new.interval("c"), rel=1e-2)
    with pytest.raises(br.EstimationError, match="count ages from there"):
        br.mle.fit(br.Fleet.from_times(ages + 5000, start=5000, end=6000), br.IBM())
