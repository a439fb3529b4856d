"""Tables by age, on both kinds of fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def ref():
    return br.mle.fit(br.datasets.load("three_systems"), method="unbiased")


@pytest.fixture(scope="module")
def post():
    return br.fit(br.datasets.load("three_systems"), engine="exact", seed=1)


def wait(beta, lam, age, share):
    return (age**beta - np.log1p(-share) / lam) ** (1 / beta) - age


def test_age_table(ref):
    table, beta, lam = br.mle.age_table(ref), ref["beta"], ref["lam"]
    assert_allclose(table.index, [200, 400, 600, 800, 1000])
    assert_allclose(table["expected_failures"], lam * table.index**beta)
    assert_allclose(table["mtbf"], 1 / (lam * beta * table.index ** (beta - 1)))
    assert_allclose(table["rate_upper"], 1 / table["mtbf_lower"], rtol=1e-5)


def test_exact_percentiles(ref):
    table = br.mle.next_failure_percentiles(ref, [0, 200, 1e5], percent=[0.1, 50, 99.9]).reset_index()
    assert_allclose(
        table["estimate"], wait(ref["beta"], ref["lam"], table["age"], table["percent"] / 100), rtol=1e-6
    )
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


def test_constant_rate_percentile_is_the_published_one(ref):
    table = br.mle.next_failure_percentiles(ref, 200, percent=50, constant_rate=True)
    assert table["estimate"].item() == pytest.approx(67.8091, abs=1e-4)


def test_posterior_percentiles_are_quantiles_over_the_draws(post):
    beta, lam = (post[name].to_numpy().ravel() for name in ("beta", "lam"))
    row = br.mle.next_failure_percentiles(post, 200, percent=90).iloc[0]
    assert_allclose(row.iloc[:3], np.quantile(wait(beta, lam, 200, 0.9), [0.5, 0.05, 0.95]), rtol=1e-3)
    assert np.exp(-lam * ((200 + row["predictive"]) ** beta - 200**beta)).mean() == pytest.approx(0.1)


@pytest.mark.parametrize("kind", ["ref", "post"])
@pytest.mark.parametrize("function", [br.mle.next_failure_percentiles, br.mle.next_failure_curve])
def test_one_sided_bounds(request, kind, function):
    fit = request.getfixturevalue(kind)
    options = (
        {"curve": "distribution", "duration": [50, 100]} if function is br.mle.next_failure_curve else {}
    )
    both = function(fit, level=0.8, **options)
    lower, upper = (function(fit, side=side, **options) for side in ("lower", "upper"))
    assert_allclose([lower["lower"], upper["upper"]], [both["lower"], both["upper"]], rtol=1e-6)
    assert (upper["lower"] == 0).all() and (lower["upper"] == (1 if options else np.inf)).all()


def test_curves(ref):
    x, beta, lam = np.array([0, 10, 300.0]), ref["beta"], ref["lam"]
    hazard = lam * ((200 + x) ** beta - 200**beta)
    expected = {
        "survival": np.exp(-hazard),
        "distribution": -np.expm1(-hazard),
        "log_survival": -hazard,
        "density": lam * beta * (200 + x) ** (beta - 1) * np.exp(-hazard),
    }
    for curve, values in expected.items():
        table = br.mle.next_failure_curve(ref, 200, duration=x, curve=curve)
        assert_allclose(table["estimate"], values, rtol=1e-6, atol=1e-12)
        assert (table["lower"] <= table["upper"]).all()
    assert br.mle.next_failure_curve(ref)["estimate"].iloc[-1] == pytest.approx(0.05)


def test_a_failure_that_may_never_come():
    fit = br.mle.fit(br.datasets.load("coal_disasters"), br.LogLinear())
    never = float(fit.reliability(1e5, age=300))
    table = br.mle.next_failure_percentiles(fit, 300, percent=100 * (1 - never) * np.array([0.9, 1.1]))
    assert np.isfinite(table["estimate"]).tolist() == [True, False]


def test_bad_input(ref):
    with pytest.raises(br.DataError, match="between 0 and 100"):
        br.mle.next_failure_percentiles(ref, percent=100)
    with pytest.raises(br.DataError, match="Unknown curve"):
        br.mle.next_failure_curve(ref, curve="hazard")
    with pytest.raises(br.DataError, match="Expected a fit"):
        br.mle.age_table(ref.fleet)
