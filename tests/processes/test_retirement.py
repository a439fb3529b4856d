"""The joint frailty model, and the check that asks for it."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.fits.early_ends import excess_before_leaving
from bayesrepair.processes.binding import bind

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
POOLED = {"beta": 1, "m_ref": 8, "level_cv": 0.7}
TRUTH = POOLED | {"association": 2, "retirement_beta": 1.5, "retirement_hazard": 1}
PROCESS = br.WithRetirement(ref_age=1000)
FLEET = br.simulate(PROCESS, TRUTH, [1000] * 60, seed=1)


@cache
def estimate():
    return br.mle.fit(FLEET, PROCESS)


def mean_over_levels(function, cv):
    """Average a function of u over the gamma law, on a fine grid in log u."""
    law = stats.loggamma(cv**-2, loc=np.log(cv**2))
    x = np.linspace(*law.ppf([1e-14, 1 - 1e-14]), 200_001)
    return integrate.trapezoid(law.pdf(x) * function(np.exp(x)), x)


def kinds(fit):
    return [item.kind for item in fit._fitted.misfits]


@pytest.mark.parametrize(
    ("cv", "association"), [(0.02, 1), (0.6, 1.3), (0.6, -1), (1.5, 2), (2.5, 0.5), (1, 5)]
)
def test_the_likelihood_with_late_entry_and_a_changing_covariate(cv, association):
    fleet = br.Fleet.from_times({"A": [300, 500, 650], "B": []}, end=[700, 1000], start=[200, 0])
    fleet = fleet.with_changes({"system": list("AAB"), "time": [0, 600, 0], "hot": [False, True, False]})
    model = bind(br.WithCovariates(PROCESS, ["hot"]), replace(fleet, retired=("A",)))
    values = {"level_cv": cv, "association": association, "m_ref": 3, "effect": 0, "retirement_effect": 0.5}
    hazard = 0.6**1.5 + np.exp(0.5) * (0.7**1.5 - 0.6**1.5)

    def first(u):
        leaving = u**association * np.exp(0.5) * 1.5 * 0.7**0.5 / 1000
        return (0.003 * u) ** 3 * leaving * np.exp(-1.5 * u - hazard * u**association)

    entered = mean_over_levels(lambda u: np.exp(-(0.2**1.5) * u**association), cv)
    second = mean_over_levels(lambda u: np.exp(-3 * u - u**association), cv)
    found = model.pointwise(model.complete(model.point(TRUTH | values)), model.folds)[0]
    np.testing.assert_allclose(found, np.log([mean_over_levels(first, cv) / entered, second]), atol=2e-4)


def test_the_maximum_is_surpyval_s():
    if not (folder := os.environ.get("BAYESREPAIR_FIELD_DATA")):
        pytest.skip("BAYESREPAIR_FIELD_DATA does not name the folder with SurPyval's test data")
    fleet = br.read(Path(folder, "joint_frailty_sim.csv"))
    fit = br.mle.fit(fleet, br.WithCovariates(br.WithRetirement(), ["z1", "z2"]))
    sds = np.array([1, fleet.covariates["z2"].std()])
    found = [fit.loglik, fit["beta"], fit["retirement_beta"], fit["level_cv"] ** 2, fit["association"]]
    found += [*fit["effect"] / sds, *fit["retirement_effect"] / sds]
    quoted = [-1152.0595, 1.3565, 1.6236, 0.3822, 1.3180, 0.7588, -0.1978, 0.7646, 0.0921]
    np.testing.assert_allclose(found, quoted, atol=2e-4)


def test_simulated_systems_stay_as_the_model_says_given_their_entry():
    fleet = br.simulate(PROCESS, TRUTH, [1000] * 4000, start=500, inspections=[750, 1000], seed=1)
    stay = np.divide(*(mean_over_levels(lambda u, t=t: np.exp(-(t**1.5) * u**2), 0.7) for t in (1, 0.5)))
    assert stats.binomtest(4000 - len(fleet.retired), 4000, stay).pvalue > 1e-4
    assert (fleet.summary()["age"][list(fleet.retired)] < 1000).all()


def test_attrition_against_integration():
    fit = br.mle.fit(FLEET, PROCESS, fixed={name: x for name, x in TRUTH.items() if name != "m_ref"})
    name = next(name for name in FLEET.systems if name not in FLEET.retired)
    level, failures = fit["m_ref"], FLEET.summary()["failures"][name]
    future = br.forecast(fit, 400, systems=[name], new_systems=1, periods=2, attrition=True, seed=1)

    def both(function, t):
        """Return the mean of a function of u among the old and the new system, if they last t longer."""
        past = lambda u: u**failures * np.exp(-level * u - u**2)  # noqa: E731
        old = mean_over_levels(lambda u: function(u) * past(u) * np.exp((1 - (1 + t) ** 1.5) * u**2), 0.7)
        new = mean_over_levels(lambda u: function(u) * np.exp(-(t**1.5) * u**2), 0.7)
        return old / mean_over_levels(past, 0.7) + new

    total, left = future.total.values.ravel(), future.remaining.values[0, :, -1]
    expected = integrate.fixed_quad(np.vectorize(lambda t: both(lambda u: level * u, t)), 0, 0.4)[0]
    assert abs(total.mean() - expected) < 4 * stats.sem(total)
    assert abs(future.system_table()["mean"].sum() - expected) < 4 * stats.sem(total)
    assert abs(left.mean() - both(np.ones_like, 0.4)) < 4 * stats.sem(left)
    # The two answers are of the same futures: where no system is left, nothing fails afterwards.
    gone = future.remaining.values[0, :, 0] == 0
    assert gone.any() and not future.by_period.values[0, gone, 1].any()
    assert "will remain in service" in str(future)


@pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
def test_groups_own_shapes_and_covariates_combine_with_attrition():
    inner = br.WithCovariates(br.PowerLaw(), ["load"])
    process = br.WithRetirement(br.Hierarchical(inner, vary=["m_ref", "beta"], groups="site"))
    shape = TRUTH | {"effect": 0.3, "retirement_effect": 0.2, "group_cv": 0.4, "beta_spread": 0.1}
    fleet = br.simulate(process, shape, [1000] * 6, covariates={"site": [1, 2] * 3, "load": range(6)}, seed=1)
    # With next to no retirement ahead, the two kinds of forecast must agree.
    fit = br.mle.fit(fleet, process, fixed=shape | {"retirement_hazard": 1e-9})
    options = {"systems": [], "new_systems": 2, "covariates": {"site": 1, "load": 5}, "seed": 1}
    kept, thinned = (
        br.forecast(fit, 500, attrition=x, **options).total.values.ravel() for x in (False, True)
    )
    assert stats.ttest_ind(kept, thinned).pvalue > 1e-4


def test_the_check_speaks_until_retirement_is_modelled():
    unmarked = replace(FLEET, retired=())
    for process in (br.PowerLaw(), br.Hierarchical(), br.Kijima()):
        assert "retirement" in kinds(br.mle.fit(FLEET, process))
    assert "early_ends=True" in " ".join(br.mle.fit(unmarked, br.Hierarchical())._fitted.notes)
    assert br.mle.fit(unmarked, br.WithRetirement(early_ends=True)).loglik == pytest.approx(estimate().loglik)
    assert kinds(estimate()) == []


@pytest.mark.parametrize(
    "simulate",
    [
        lambda seed: br.simulate(PROCESS, TRUTH | {"association": 0}, [1000] * 60, seed=seed),
        lambda seed: br.simulate(br.Hierarchical(), POOLED, np.linspace(100, 1000, 60), seed=seed),
        lambda seed: br.simulate(
            br.Hierarchical(), POOLED, np.linspace(100, 1000, 60), stop_after=5, seed=seed
        ),
    ],
)
def test_the_check_is_quiet_where_ends_say_nothing(simulate):
    alarms = sum(excess_before_leaving(simulate(seed), np.ones(60))[1] < 0.05 for seed in range(100))
    assert alarms <= stats.binom.isf(1e-3, 100, 0.05)


def test_one_export_date_is_no_early_end_even_if_the_young_are_worse():
    ends = np.arange(100, 1000, 15)
    times = [np.linspace(0, end, 30)[1:-1] for end in ends]
    starts = pd.Timestamp("2024-01-01") - pd.to_timedelta(ends, "D")
    assert excess_before_leaving(br.Fleet.from_times(times, end=ends), np.ones(60))[1] < 0.001
    assert (
        excess_before_leaving(br.Fleet.from_times(times, end=ends, start=starts, unit="days"), np.ones(60))[1]
        == 1
    )


def test_systems_that_do_not_differ_have_no_association():
    times = {i: [100, 200, 300][: 2 + i % 2] for i in range(8)}
    fleet = replace(br.Fleet.from_times(times, end=[250, 400, 280, 380] * 2), retired=("0", "2", "3"))
    assert "association cannot be estimated" in " ".join(br.mle.fit(fleet, br.WithRetirement()).notes)


def test_a_flat_likelihood_of_the_association_still_gives_an_estimate():
    truth = TRUTH | {"m_ref": 4, "level_cv": 1, "retirement_beta": 1, "retirement_hazard": 2}
    fleet = br.simulate(PROCESS, truth, [1000] * 100, seed=9)
    held = [br.mle.fit(fleet, PROCESS, fixed={"association": x}).loglik for x in (2, 4)]
    assert br.mle.fit(fleet, PROCESS).loglik >= max(held)


def test_refusals():
    with pytest.raises(br.DataError, match="levels are pooled"):
        br.WithRetirement(br.PowerLaw())
    with pytest.raises(br.EstimationError, match="marked as retired"):
        br.mle.fit(replace(FLEET, retired=()), PROCESS)
    with pytest.raises(br.DataError, match="Fit WithRetirement"):
        br.forecast(br.mle.fit(FLEET), 100, attrition=True)
    with pytest.raises(br.DataError, match="attrition=True"):
        _ = br.forecast(estimate(), 100).remaining
    with pytest.raises(br.DataError, match="cannot be compared"):
        br.compare({"joint": estimate(), "plain": br.mle.fit(FLEET)})


def test_the_command_forecasts_with_attrition(tmp_path):
    FLEET.to_frame().to_csv(tmp_path / "log.csv", index=False)
    options = [
        "--process",
        "with_retirement",
        "--engine",
        "mle",
        "--horizon",
        "200",
        "--attrition",
        "--seed",
        "1",
    ]
    result = CliRunner().invoke(make_app(), ["forecast", str(tmp_path / "log.csv"), *options])
    assert str(br.forecast(estimate(), 200, attrition=True, seed=1)).splitlines()[0] in result.stdout
