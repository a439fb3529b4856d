"""Both engines of the drifting process: against brute force, each other, and calibration."""

import json

import numpy as np
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app

from sbc import calibrate, standard_cases

LATE = br.Fleet.from_times(
    {"a": [430, 810, 845, 860, 905, 990], "b": [640, 870]},
    start={"a": 400, "b": 620},
    end={"a": 1000, "b": 900},
    counts={"b": [(400, 620, 2)]},
)


def quick(fleet, process=None, **options):
    return br.fit(fleet, process or br.Drifting(), engine="laplace", seed=1, **options)


def simulated(count, drift=0.7, burst=0.1, **options):
    truth = {"beta": 1.3, "drift": drift, "burst": burst, "n_expected": count}
    return br.simulate(br.Drifting(), truth, [1000, 900, 800], seed=2, **options)


def brute_force(level_prior):
    """Weigh draws of the prior by LATE's likelihood, with a step and a burst in each bin of 100 hours."""
    rng, size, edges = np.random.default_rng(5), 300_000, np.arange(0, 13) / 10
    beta, drift, burst = np.exp(rng.normal(np.log([1, 0.7, 0.1]), [0.75, 0.8, 1.2], (size, 3))).T[..., None]
    steps, bursts = rng.standard_normal((2, size, 12))
    factor = np.exp(drift / np.sqrt(6) * steps.cumsum(axis=1) + burst * bursts)

    def rise(start, end):
        return (factor * np.diff(np.clip(edges, start, end) ** beta)).sum(axis=1)

    ages = np.array([0.43, 0.81, 0.845, 0.86, 0.905, 0.99, 0.64, 0.87])
    log_weight = np.log(beta * ages ** (beta - 1) * factor[:, (10 * ages).astype(int)]).sum(axis=1)
    log_weight += 2 * np.log(rise(0.4, 0.62))
    watched = rise(0.4, 1) + rise(0.4, 0.9)
    # A gamma prior on a multiple of the level leaves it a gamma posterior.
    name, shape, rate = level_prior
    multiple = rise(0, 1) if name == "m_ref" else watched
    log_weight += shape * np.log(multiple) - (shape + 10) * np.log(rate * multiple + watched)
    level = rng.gamma(shape + 10, 1 / (rate * multiple + watched))
    found = {"beta": beta[:, 0], "drift": drift[:, 0], "burst": burst[:, 0], "m_ref": level * rise(0, 1)}
    return found | {"ahead": level * rise(1, 1.2)}, special.softmax(log_weight)


@pytest.mark.parametrize("engine", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize("level_prior", [("n_expected", 0.5, 1e-6), ("m_ref", 6, 0.3)])
def test_the_posterior_and_its_future_match_brute_force(engine, level_prior):
    priors = {level_prior[0]: br.priors.Gamma(*level_prior[1:])}
    post = br.fit(LATE, br.Drifting(bins=6), priors=priors, engine=engine, seed=1)
    assert post.diagnostics.ok
    reference, weight = brute_force(level_prior)
    for name, values in reference.items():
        ours = post.expected_failures(1200, start=1000) if name == "ahead" else post[name]
        for share in (0.05, 0.5, 0.95):
            error = np.sqrt(share * (1 - share) * (1 / post.diagnostics.ess + weight @ weight))
            assert weight[values < np.quantile(ours, share)].sum() == pytest.approx(share, abs=4 * error), (
                name
            )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"count": 1e-9},
        {"count": 30},
        {"count": 100_000},
        {"count": 100, "start": 700},
        {"count": 10_000, "inspections": [130, 410, 590, 777]},
    ],
    ids=["no failures", "few", "very many", "late entry", "large counts"],
)
def test_nuts_does_not_diverge_and_matches_the_quick_engine(options):
    post = br.fit(simulated(**options), br.Drifting(), seed=1)
    assert post.diagnostics.ok, post.diagnostics
    assert post.cross_check().checks.loc["sampler", "status"] == "passed"


@pytest.mark.slow
def test_the_quick_engine_is_calibrated():
    result = calibrate(standard_cases()["drifting, mixed censoring"], 100, engine="laplace", draws=50, seed=1)
    assert result.ok, result


@pytest.mark.slow
def test_a_users_own_sampling_comes_back_with_a_future():
    import pymc as pm

    process = br.Drifting(bins=6)
    priors = {"m_ref": br.priors.Gamma(6, 0.3)}
    model = br.build(LATE, process, priors=priors)
    trace = pm.sample_prior_predictive(200, model=model, random_seed=1)
    trace = type("Trace", (), {"posterior": trace.prior})
    with pytest.warns(br.DiagnosticsWarning):  # 200 draws are few
        post = br.Posterior.from_trace(trace, LATE, process, priors=priors, seed=1)
    # Under the prior, each step of the factor is normal, through the record and past it.
    steps = np.diff(post["log_factor"][0]) / np.sqrt(post["drift"] ** 2 / 6 + 2 * post["burst"] ** 2).values.T
    for column in (0, 5, 9, 20):
        assert stats.kstest(steps[:, column], "norm").pvalue > 1e-3


def test_without_drift_it_is_the_power_law():
    fleet = br.datasets.load("valve_seats")
    post = quick(fleet, priors={"drift": 1e-6, "burst": 1e-6})
    np.testing.assert_allclose(post.interval("beta"), [1.0778, 1.7201], atol=0.04)


def test_the_walk_goes_on_past_the_data():
    fleet, priors = simulated(100_000), {"drift": 0.6, "burst": 0.2}
    post = quick(fleet, br.Drifting(br.ConstantRate()), priors=priors)
    rate = np.log(post.intensity([1525, 2525]).values.reshape(-1, 2))
    assert np.diff(rate).std() == pytest.approx(np.sqrt(0.6**2 + 2 * 0.2**2), rel=4 / np.sqrt(2 * 4000))
    plain = br.fit(fleet, engine="exact", seed=1)
    wide, narrow = (np.ptp(np.log(br.forecast(fit, 300, seed=1).interval())) for fit in (post, plain))
    assert wide > 10 * narrow


def test_a_level_that_rests_on_unwatched_bins_has_no_mean():
    assert quick(LATE).summary().loc["m_ref", "mean"] == np.inf
    assert quick(LATE, priors={"drift": 0.5, "burst": 0.1}).summary().loc["m_ref", "mean"] < np.inf


def test_refits_take_the_quick_engine():
    result = br.prior_sensitivity(LATE, br.Drifting(bins=6), priors={"default": None}, seed=1)
    assert result.fits["default"].engine == "laplace"


def test_the_drift_is_put_in_words():
    assert "has drifted widely" in repr(quick(simulated(3000, drift=3)))
    assert "has kept close to that trend" in repr(quick(simulated(3000, drift=1e-4, burst=1e-4)))
    text = repr(quick(simulated(5)))
    assert "It is unclear how far" in text and "largely the priors'" in text and "log_factor" not in text


def test_the_quick_engine_says_when_it_cannot_be_trusted():
    # Empty bins beside crowded ones leave each a one-sided posterior, far from normal.
    fleet = br.Fleet.from_times(
        {"a": np.r_[np.linspace(201, 209, 300), np.linspace(701, 709, 300)]}, end=1000
    )
    with pytest.warns(br.DiagnosticsWarning, match='cannot be trusted.*engine="nuts"'):
        assert not quick(fleet, br.Drifting(bins=40), draws=250).diagnostics.ok


def test_other_engines_and_processes_are_refused_with_the_cure():
    with pytest.raises(br.DataError, match="laplace"):
        br.fit(LATE, br.Drifting(), engine="exact")
    with pytest.raises(br.DataError, match="is for Drifting"):
        br.fit(LATE, engine="laplace")
    with pytest.raises(br.EstimationError, match="no maximum-likelihood estimate"):
        br.mle.fit(LATE, br.Drifting())


def test_saving_keeps_the_future_and_the_diagnostics(tmp_path):
    post = quick(LATE, br.Drifting(br.LogLinear(), bins=6))
    post.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    assert repr(again) == repr(post) and again.process == post.process
    np.testing.assert_array_equal(br.forecast(again, 500, seed=1).total, br.forecast(post, 500, seed=1).total)


def test_the_command_line():
    arguments = ["fit", "valve_seats", "--process", "drifting(constant_rate, bins=10)", "--engine", "laplace"]
    result = CliRunner().invoke(make_app(), [*arguments, "--seed", "1", "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert {"drift", "burst"} <= json.loads(result.stdout)["posterior"].keys()


@pytest.mark.filterwarnings("ignore::bayesrepair.DiagnosticsWarning")
def test_failures_rounded_to_whole_bins_do_not_make_a_trend():
    tied = br.Fleet.from_times([[100] + [500] * 10, [500] * 10 + [900]])
    # The importance weights are heavy-tailed here, so a 95% point takes many draws. NUTS puts it at 3.3.
    post = br.fit(tied, br.Drifting(), engine="laplace", draws=5000, seed=1)
    assert post.summary().loc["beta", "lower"] < 1 < post.summary().loc["beta", "upper"] < 5
    assert np.isfinite(post["m_ref"]).all()
    # A steady rate of 100 a year, with every failure dated by its year.
    yearly = br.Fleet.from_times({"a": np.repeat(np.arange(1, 21), 100)}, end=20)
    row = br.fit(yearly, br.Drifting(), engine="laplace", seed=1).summary().loc["beta"]
    assert row["lower"] < 1 < row["upper"]


@pytest.mark.filterwarnings("ignore::bayesrepair.DiagnosticsWarning")
@pytest.mark.parametrize("bins", [None, 10])
def test_failures_dated_by_their_month_are_counts_by_month(bins):
    # A steady rate for three years. By default a bin holds two months; ten bins cut through months.
    months = np.arange(1, 37)
    dated = br.Fleet.from_times({"a": np.repeat(months, 50)}, end=36)
    row = br.fit(dated, br.Drifting(bins=bins), engine="laplace", seed=1).summary().loc["beta"]
    assert 0.8 < row["lower"] < 1 < row["upper"] < 1.25
