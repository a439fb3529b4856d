"""What changes over time, against sums worked out day by day."""

import by_day
import numpy as np
import pandas as pd
import pytest
from by_day import ENDS, TRUTH
from scipy import integrate, stats

import bayesrepair as br
from bayesrepair.checks.residuals import Residuals
from bayesrepair.processes import folds
from bayesrepair.processes.binding import bind

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FLEET = by_day.fleet()


def at_truth(process=None, **more):
    model = bind(process or by_day.process(), FLEET)
    return model, model.complete(model.point(TRUTH | more))


def pinned(process=None, **more):
    model, p = at_truth(process, **more)
    names = ["m_ref", *(item.name for item in model.parameters)]
    return br.mle.fit(FLEET, model.process, fixed={name: p[name][0] for name in names})


def test_the_likelihood_is_exact_for_every_kind_of_record():
    model, p = at_truth()
    each = [by_day.system_loglik(name) for name in FLEET.systems]
    np.testing.assert_allclose(model.pointwise(p, folds.by_system(FLEET))[0], each, rtol=1e-10)
    assert model.loglik(p)[0] == pytest.approx(sum(each), rel=1e-10)
    assert model.folds.kind == "age block"
    assert model.pointwise(p, model.folds).sum() == pytest.approx(sum(each), rel=1e-10)


def test_a_fleet_with_no_failure_has_its_exposure_alone():
    model, p = at_truth()
    empty = br.simulate(by_day.process(), TRUTH | {"m_ref": 1e-9}, FLEET, seed=1)
    assert model.on(empty).loglik(p)[0] == pytest.approx(-p["n_expected"][0])
    assert model.on(empty).pointwise(p, folds.by_system(empty)).sum() == pytest.approx(-p["n_expected"][0])


def test_any_shape_takes_the_same_factors():
    model, p = at_truth(by_day.process(br.Piecewise([400])))
    assert model.loglik(p)[0] == pytest.approx(sum(map(by_day.system_loglik, FLEET.systems)), rel=1e-10)


def test_pooled_levels_and_shapes_integrate_out():
    model, p = at_truth(br.Hierarchical(by_day.process()), level_cv=0.5)
    law = stats.gamma(4, scale=1 / 4)
    for name, found in zip(FLEET.systems, model.pointwise(p, folds.by_system(FLEET))[0], strict=True):
        count = FLEET.summary()["failures"][name]
        one, two = by_day.system_loglik(name), by_day.system_loglik(name, 2)
        mean = one - two + count * np.log(2)
        area = integrate.quad(lambda z, k=count, m=mean: law.pdf(z) * z**k * np.exp(m * (1 - z)), 0, 30)[0]
        assert found == pytest.approx(one + np.log(area), rel=1e-7)
    model, p = at_truth(br.Hierarchical(by_day.process(), vary=["beta"]), beta_spread=0.2)
    scores = np.linspace(-6, 6, 37)
    heights = [by_day.system_loglik("D", beta=1.4 * np.exp(0.2 * score)) for score in scores]
    area = np.trapezoid(np.exp(heights) * stats.norm.pdf(scores), scores)
    found = model.pointwise(p, folds.by_system(FLEET))[0, FLEET.systems.index("D")]
    assert found == pytest.approx(np.log(area), rel=1e-5)


def test_every_nesting_is_one_model():
    calendar = {"changes": {"seals": by_day.RETROFIT, "oil": by_day.OIL}, "season": True, "ref_age": 1000}
    nestings = [
        br.Hierarchical(by_day.process()),
        br.WithCovariates(br.WithCalendar(br.Hierarchical(), **calendar), ["load"]),
        br.WithCalendar(br.WithCovariates(br.Hierarchical(), ["load"]), **calendar),
        br.WithCovariates(br.Hierarchical(br.WithCalendar(**calendar)), ["load"]),
    ]
    assert len({bind(process, FLEET).process for process in nestings}) == 1


def test_a_system_follows_its_own_past_and_keeps_its_last_values():
    fit = pinned()
    ages = [100, 450, 1000, 1400]
    wanted = [by_day.expected("B", 30, age) for age in ages]
    np.testing.assert_allclose(fit.expected_failures(ages, start=30, system="B"), wanted, rtol=1e-10)
    assert fit.expected_failures(900, system="A") == pytest.approx(by_day.expected("A", 700, 1600))
    rate = 6 * 1.4 / 1000 * 0.2005**0.4 * by_day.factor("A", np.array([900]))[0]
    assert fit.intensity(200.5, system="A") == pytest.approx(rate)
    assert fit.reliability(60, 1900, system="C") == pytest.approx(np.exp(-by_day.expected("C", 1900, 1960)))


def test_the_fleets_average_is_of_the_lives_as_lived_at_the_mean_season():
    fit, ages = pinned(), np.array([150, 700, 2100])
    offsets = {name: by_day.OVERHAUL.get(name, 0) for name in FLEET.systems}
    each = np.array(
        [[by_day.expected(s, x + 50, x + t, season=False) for t in ages] for s, x in offsets.items()]
    )
    np.testing.assert_allclose(fit.expected_failures(ages, start=50), each.mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(fit.reliability(ages - 50, 50), np.exp(-each).mean(axis=0), rtol=1e-9)
    slope = (fit.expected_failures(300.501) - fit.expected_failures(300.499)) / 0.002
    assert fit.intensity(300.5) == pytest.approx(slope, rel=1e-6)


def test_a_new_system_and_an_overhaul_take_todays_values():
    fit = pinned()
    today = [by_day.factor(name, np.array([ENDS[name]]), season=False)[0] for name in FLEET.systems]
    assert fit.expected_failures(1000, system="new") == pytest.approx(6 * np.mean(today))
    stated = fit.expected_failures(1000, system={"load": 5, "seals": True})
    assert stated == pytest.approx(6 * 1.2 ** (5 - by_day.mean_load()) * 0.6 * 1.5)
    best = 1000 * (3 / (0.4 * 6 * np.mean(today))) ** (1 / 1.4)
    assert br.optimal_overhaul(fit, 1, 3).age == pytest.approx(best, rel=1e-5)


def test_residuals_follow_each_cycle():
    found = Residuals.of(*at_truth()).to_end
    assert found[FLEET._records.window_system == FLEET.systems.index("A")] == pytest.approx(
        [by_day.expected("A", 0, 700), by_day.expected("A", 700, 1300)]
    )


def test_simulated_failures_fall_where_they_are_expected():
    scale = 400
    fleet = br.simulate(by_day.process(), TRUTH | {"m_ref": 6 * scale}, FLEET, seed=1)
    frame = fleet.to_frame()
    times = frame.query("system == 'A' and event == 'failure'")["time"]
    edges = np.arange(0, 1301, 20)
    wanted = scale * np.array([by_day.expected("A", a, a + 20) for a in edges[:-1]])
    chi_square = ((np.histogram(times, edges)[0] - wanted) ** 2 / wanted).sum()
    assert stats.chi2(len(wanted)).sf(chi_square) > 0.001
    counted = scale * by_day.expected("D", 0, 650)
    assert abs(fleet.summary()["failures"]["D"] - counted) < 4 * counted**0.5


def agrees(draws, mean):
    draws = np.ravel(draws)
    assert abs(draws.mean() - mean) < 4.5 * draws.std() / np.sqrt(draws.size), (draws.mean(), mean)


def test_a_forecast_takes_future_values():
    fit = pinned()
    kept = br.forecast(fit, 300, seed=1).by_system
    stated = br.forecast(fit, 300, covariates={"load": {"B": 7}, "oil": True}, seed=1).by_system
    agrees(kept.sel(system="B"), by_day.expected("B", 1000, 1300))
    agrees(stated.sel(system="B"), by_day.expected("B", 1000, 1300, load=7))
    agrees(stated.sel(system="C"), by_day.expected("C", 1900, 2200))
    later = by_day.expected("A", 1300, 1400) + 1.2**3 * by_day.expected("A", 1400, 1600)
    for clock, value in {
        "after": 100,
        "time": 1400,
        "date": by_day.ZERO["A"] + pd.Timedelta(days=1400),
    }.items():
        table = pd.DataFrame({"system": ["A"], clock: [value], "load": [7]})
        agrees(br.forecast(fit, 300, systems="A", covariates=table, seed=1).total, later)
    refitted = br.forecast(fit, 300, systems="B", covariates={"seals": True}, seed=1)
    agrees(refitted.total, 0.6 * by_day.expected("B", 1000, 1300))


def test_new_systems_take_stated_values_and_the_season_in_which_they_join():
    fit, last = pinned(), by_day.ZERO["C"] + pd.Timedelta(days=1900)
    values = {"load": {"new": 7, "new 2": 6}, "seals": {"new 1": False}}
    future = br.forecast(fit, 900, systems=[], new_systems=2, joining=[0, 800], covariates=values, seed=1)

    def mean(delay, load):
        days = np.arange(900 - delay)
        rises = np.diff((np.arange(901 - delay) / 1000) ** 1.4)
        yearly = by_day.season_on(last + pd.to_timedelta(delay + days, "D"), TRUTH["season"])
        return 6 * 1.5 * 1.2 ** (load - by_day.mean_load()) * rises @ yearly

    agrees(future.by_system.sel(system="new 1"), mean(0, 7))
    agrees(future.by_system.sel(system="new 2"), mean(800, 6) * (0.6 + 1) / 2)  # half the fleet has the seals


def test_a_pooled_forecast_uses_each_systems_own_record():
    fit = pinned(br.Hierarchical(by_day.process()), level_cv=0.8)
    level = (1 + 0.64 * 6) / (1 + 0.64 * by_day.expected("A", 0, 1300))
    future = br.forecast(fit, 300, systems="A", covariates={"load": 6}, seed=1)
    agrees(future.total, level * by_day.expected("A", 1300, 1600, load=6))


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"lod": 3}, "Did you mean 'load'"),
        ({"load": "high"}, "Give a number"),
        ({"seals": 2}, "True or False"),
        ({"load": {"E": 3}}, "Unknown system"),
        ({"load": [3, 4]}, "must be a data frame"),
        (pd.DataFrame({"system": ["new"], "after": [50], "load": [3]}), "no value to start with"),
    ],
)
def test_bad_future_values_are_refused(covariates, message):
    with pytest.raises(br.DataError, match=message):
        br.forecast(pinned(), 100, new_systems=1, covariates=covariates)


def test_values_need_a_fit_with_covariates_and_are_flagged_far_from_the_data():
    with pytest.raises(br.DataError, match="the fit has none"):
        br.forecast(br.mle.fit(FLEET), 100, covariates={"load": 3})
    with pytest.warns(br.AnalysisWarning, match="load at 12, but the data have it from 2 to 7"):
        br.forecast(pinned(), 100, covariates={"load": 12}, seed=1)


def test_one_system_with_two_loads_has_the_ratio_of_its_two_rates():
    fleet = br.Fleet.from_times([5, 30, 42, 50, 61, 77, 80, 95], end=100)
    fleet = fleet.with_changes({"time": [0, 40], "duty": ["light", "rough"]})
    fit = br.mle.fit(fleet, br.WithCovariates(br.ConstantRate(), ["duty"]))
    assert br.rate_ratios(fit).table.loc["duty=rough", "estimate"] == pytest.approx((6 / 60) / (2 / 40))
    assert fit.loglik == pytest.approx(2 * np.log(2 / 40) + 6 * np.log(6 / 60) - 8)


def test_changes_follow_the_fleet_through_cuts_and_files(tmp_path):
    assert FLEET.select(["C", "A"]).changes["load"].tolist() == [2, 7, 3, 6, 4]
    assert FLEET.truncate("2020-01-01").changes.query("system == 'A'")["time"].tolist() == [0, 410]
    fit = pinned()
    fit.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.fleet.changes, FLEET.changes)
    assert again.process == fit.process and again.loglik == pytest.approx(fit.loglik)


def test_a_table_of_changes_starts_from_the_fleets_own_column():
    fleet = br.simulate(br.PowerLaw(), {"beta": 1, "m_ref": 3}, [10, 10], covariates={"load": [1, 2]}, seed=1)
    changed = fleet.with_changes({"system": [2], "time": [4], "load": [9]})
    assert changed.changes.to_numpy().tolist() == [["1", 0, 1], ["2", 0, 2], ["2", 4, 9]]
    assert "load" not in changed.covariates and "Covariates that change: load" in repr(changed)
    late = fleet.with_changes({"system": [1, 2], "time": [0, 4], "heat": [1, 2]})
    with pytest.raises(br.DataError, match="'heat' is missing or infinite for system 2"):
        br.mle.fit(late, br.WithCovariates(br.PowerLaw(), ["heat"]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"system": ["A"], "load": [1]}, "a column time or date"),
        ({"system": ["Z"], "time": [1], "load": [1]}, "Unknown system"),
        ({"time": [-1], "load": [1]}, "0 or more"),
        ({"time": [5, 5], "load": [1, 2]}, "two values at one time"),
        ({"date": ["June"], "load": [1]}, "must be a date"),
        ({"time": [5], "load": [None]}, "is empty"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(br.DataError, match=message):
        FLEET.with_changes(table)


@pytest.mark.slow
def test_the_pymc_model_has_the_same_likelihood():
    import pymc as pm

    priors = {"m_ref": "Gamma(6, 1)"}
    graph, p = br.build(FLEET, by_day.process(), priors=priors), at_truth()[1]
    pinned_graph = pm.do(graph, {name: p[name][0] for name in ("beta", "effect", "season", "m_ref")})
    found = pinned_graph.observedlogp.eval(mode="FAST_COMPILE")
    assert found == pytest.approx(sum(map(by_day.system_loglik, FLEET.systems)), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [br.Piecewise(n_breaks=1), br.PowerLaw()])
def test_the_pymc_model_takes_unknown_breaks_and_own_shapes(shape):
    graph = br.build(FLEET, br.Hierarchical(by_day.process(shape), vary=["m_ref", "beta"]))
    assert np.isfinite(graph.compile_logp(mode="FAST_COMPILE")(graph.initial_point()))
