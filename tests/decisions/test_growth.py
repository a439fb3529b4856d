import json
import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrepair as br
from bayesrepair.decisions.growth.mode_rates import draw_mode_rates

TABLE = Path(__file__).parents[2] / "models/data/test_fix_find_test_modes.csv"
MODES = pd.read_csv(TABLE)
ONE_DECIMAL = [0.7, 0.7, 0.8, 0.8, 0.9, 0.9, 0.5, 0.9, 0.9, 0.7, 0.7, 0.6, 0.6, 0.7, 0.7, 0.5]
STAGES = ("demonstrated", "projected", "potential")
PM2 = {"initial": 25, "goal": 90, "length": 30_000, "addressed": 0.95, "effectiveness": 0.8}


@pytest.fixture(scope="module")
def programme():
    return br.datasets.load("test_fix_find_test")


def with_modes(times, modes, end):
    rows = pd.DataFrame({"system": "S", "time": [*times, end], "event": [1] * len(times) + [0]})
    return br.Fleet.from_frame(rows.assign(mode=[*modes, ""]))


@pytest.mark.parametrize(
    ("n", "level", "by_clock", "by_failure"),
    [
        (2, 0.8, (0.2614, 18.6549), (0.8065, 33.7640)),
        (5, 0.9, (0.3520, 4.5174), (0.5290, 5.4240)),
        (20, 0.9, (0.5911, 1.8576), (0.6601, 1.9179)),
        (100, 0.9, (0.7911, 1.2856), (0.8100, 1.2927)),
    ],
)
def test_crow_s_factors(n, level, by_clock, by_failure):
    for end, factors in ((n + 1, by_clock), (None, by_failure)):
        found = br.mle.mtbf_bounds(br.Fleet.from_times(np.arange(1, n + 1), end), level)
        assert np.array(found) / found.estimate == pytest.approx(factors, abs=6e-5)


def test_bounds_are_a_pair_and_a_result():
    fleet = br.Fleet.from_times([10, 40, 90], 200)
    lower, upper = found = pickle.loads(pickle.dumps(br.mle.mtbf_bounds(fleet)))
    assert found.estimate == pytest.approx(br.mle.fit(fleet).mtbf(200)) and found.to_dict()["upper"] == upper
    assert br.mle.mtbf_bounds(fleet, 0.95, side="lower") == pytest.approx((lower, math.inf))
    assert br.mle.mtbf_bounds(br.Fleet.from_times([10], 200))[1] == math.inf


def test_bounds_after_a_failure_hold_their_level():
    # 2 n β / estimate is chi-square, and so is twice the failures expected by the last one.
    rng, n = np.random.default_rng(1), 6
    times = rng.exponential(size=(100_000, n)).cumsum(axis=1) ** 2  # β = 0.5, λ = 1
    estimate = times[:, -1] * np.log(times[:, -1:] / times).sum(axis=1) / n**2
    first = br.mle.mtbf_bounds(br.Fleet.from_times(times[0]))
    ratio = 2 * np.sqrt(times[:, -1]) / estimate * first.estimate
    assert [np.mean(ratio < first.lower), np.mean(ratio > first.upper)] == pytest.approx(
        [0.05] * 2, abs=0.003
    )


def test_systems_share_one_clock():
    several = br.Fleet.from_times([[10, 80], [30]], [100, 50])
    with pytest.raises(br.DataError, match="concurrent=True"):
        br.mle.mtbf_bounds(several)
    one = br.Fleet.from_times([20, 60, 130], 150)
    assert br.mle.mtbf_bounds(several, concurrent=True) == pytest.approx(tuple(br.mle.mtbf_bounds(one)))
    equal = br.datasets.load("crow_three")
    assert br.mle.mtbf_bounds(equal).estimate == pytest.approx(br.mle.fit(equal).mtbf(2000))


@pytest.mark.parametrize("options", [{"start": 5}, {"start": 5, "counts": {"1": [(0, 5, 1)]}}])
def test_a_record_with_holes_is_no_growth_test(options):
    with pytest.raises(br.EstimationError, match="exact age"):
        br.mle.mtbf_bounds(br.Fleet.from_times({"1": [10, 40]}, 100, **options))


@pytest.mark.parametrize(
    ("name", "unbiased", "rounded", "mtbfs"),
    [
        ("test_find_test", True, False, (9.52381, 15.12738, 22.44669)),
        ("test_find_test", False, False, (9.52381, 14.80553, 22.44669)),
        ("test_fix_find_test", True, False, (7.84708, 11.29418, 14.92852)),
        ("test_fix_find_test", True, True, (7.84708, 11.31820, 14.99568)),
        ("test_fix_find_test", False, False, (7.70696, 10.83480, 14.42941)),
    ],
)
def test_the_handbook_s_projections(name, unbiased, rounded, mtbfs):
    modes = MODES.copy()
    if rounded:
        modes.loc[modes["class"] == "BD", "effectiveness"] = ONE_DECIMAL
    found = br.mle.growth_projection(br.datasets.load(name), modes, unbiased=unbiased)
    assert [getattr(found, stage) for stage in STAGES] == pytest.approx(mtbfs, abs=1e-5)


def test_every_form_of_the_modes_gives_one_answer(programme):
    mapping = {mode: f"{share:.0%}" if kind == "BD" else kind.lower() for mode, kind, share in MODES.values}
    for form in (TABLE, str(TABLE), MODES.set_index("mode"), mapping):
        assert br.mle.growth_projection(programme, form).projected == pytest.approx(11.29418, abs=1e-5)


@pytest.mark.parametrize(
    ("modes", "message"),
    [
        ({"x": 0.7}, "lacks"),
        ({"x": 70, "y": "A"}, "between 0 and 1"),
        ({"x": "BD", "y": "A"}, "needs the effectiveness"),
        ({"x": "A", "y": "BC"}, "No BD mode"),
        ({"x": 0.7, "y": "A"}, "too few BD modes"),
        (pd.DataFrame({"mode": ["x", "x"], "class": "A", "effectiveness": None}), "two rows"),
        (pd.DataFrame({"mode": ["x", "y"], "class": "B", "effectiveness": 0.5}), "Choose from"),
        (pd.DataFrame({"mode": ["x", "y"], "class": "A", "effectiveness": 0.5}), "only a BD mode"),
        (pd.DataFrame({"mode": ["x", "y"]}), "needs the columns"),
        ([0.7], "must be a table"),
    ],
)
def test_bad_modes(modes, message):
    with pytest.raises((br.DataError, br.EstimationError), match=message):
        br.mle.growth_projection(with_modes([10, 20, 50], "xyx", 100), modes)


def test_failures_need_their_modes():
    with pytest.raises(br.DataError, match="no mode"):
        br.growth_projection(br.datasets.load("crow_three"), {"x": 0.7})


def test_mode_rates_against_a_finite_population():
    # 400 modes with gamma rates: the law of σ = -0.5. Several such tests, so that the errors average out.
    rng, errors = np.random.default_rng(1), []
    for _ in range(20):
        rates = rng.gamma(0.5, 3, 400)
        counts = rng.poisson(rates)
        seen, unseen = draw_mode_rates(counts[counts > 0], 500, rng)
        once = seen[:, counts[counts > 0] == 1].sum(axis=1)
        truths = (unseen, rates[counts == 0].sum()), (once, rates[counts == 1].sum())
        errors.append([(truth - draws.mean()) / draws.std() for draws, truth in truths])
    assert abs(np.mean(errors, axis=0)).max() < 0.7  # three standard errors
    assert np.std(errors, axis=0) == pytest.approx([1, 1], abs=0.5)


def test_the_posterior_projection_holds_the_classical_one(programme):
    found = br.growth_projection(programme, MODES, goal=11, seed=1)
    crow, table = br.mle.growth_projection(programme, MODES), found.table
    assert all(table.at[stage, "lower"] < getattr(crow, stage) < table.at[stage, "upper"] for stage in STAGES)
    assert ((found.demonstrated <= found.projected) & (found.projected <= found.potential)).all()
    assert found.probability() == float((found.projected >= 11).mean()) == found.to_dict()["probability"]
    assert found.sources["after"].sum() == pytest.approx(float((1 / found.projected).mean()))
    assert pickle.loads(pickle.dumps(found)).table.equals(table)


@pytest.mark.slow
def test_the_projection_s_intervals_hold_on_simulated_programmes():
    trial = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/growth.py"))["trial"]
    held = trial(200, np.random.default_rng(1))[list(STAGES)]
    assert held.tolist() == pytest.approx([0.9] * 3, abs=0.075)  # 3.5 standard errors


def test_doubt_in_the_fixes_widens_the_gain(programme):
    def spread(**options):
        found = br.growth_projection(programme, MODES, seed=1, **options)
        return float(np.log(found.projected / found.demonstrated).std())

    assert spread(firmness=math.inf) < spread(firmness=3, correlation=0) < spread(firmness=3, correlation=1)


def test_a_useless_fix_changes_nothing_and_one_mode_is_enough():
    found = br.growth_projection(with_modes([10], "x", 100), {"x": 0}, seed=1)
    np.testing.assert_allclose(found.projected, found.demonstrated)
    assert br.growth_projection(found.fleet, {"x": "Between(0.5, 0.9)"}, seed=1).table.notna().all(axis=None)


@pytest.mark.parametrize(
    ("method", "cumulative", "goal", "age"),
    [
        ("mle", True, 35, 1087.18769),
        ("mle", False, 35, 307.32955),
        ("mle", False, 60, 1242.70552),
        ("least_squares", True, 35, 1154.77862),
        ("least_squares", False, 60, 1114.94702),
    ],
)
def test_published_times_to_a_goal(field, method, cumulative, goal, age):
    found = br.time_to_goal(
        br.mle.fit(field("reliawiki_growth_22"), method=method), goal, cumulative=cumulative
    )
    assert (found.age, found.further) == pytest.approx((age, max(age - 620, 0)), abs=1e-4)
    assert "nan" not in repr(found)


def test_the_posterior_time_to_a_goal_against_its_formula(programme):
    post = br.fit(programme, engine="exact", seed=1)
    found, beta, now = br.time_to_goal(post, 9), post["beta"].values, post.mtbf(400).values[..., 0]
    with np.errstate(over="ignore"):
        right = np.where(now >= 9, 0, np.where(beta < 1, 400 * ((9 / now) ** (1 / (1 - beta)) - 1), np.inf))
    near = right < 1e30
    np.testing.assert_allclose(found.draws.values[near], right[near], rtol=1e-6)
    assert found.probability_never == pytest.approx(np.mean((beta >= 1) & (now < 9)), abs=0.002)
    assert found.upper == math.inf and "never" in repr(found)
    assert found.probability(400) == np.mean(right <= 400)
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
def test_a_wandering_rate_is_no_growth(programme):
    with pytest.raises(br.DataError, match="does not describe"):
        br.time_to_goal(br.fit(programme, br.Drifting(), engine="laplace", draws=50, seed=1), 9)


def test_a_rising_rate_never_reaches_the_goal():
    found = br.time_to_goal(br.mle.fit(br.datasets.load("crow_three")), 1000)
    assert found.further == math.inf and "never reached" in repr(found)
    assert "will drop below the goal" in repr(br.time_to_goal(found.fit, 200))


@pytest.mark.parametrize(
    ("length", "goal", "failures"), [(3000, 117.3785, 36.5119), (5375, 139.8189, 54.9180)]
)
def test_the_idealised_curve_solves_for_each_part(length, goal, failures):
    whole = {"initial": 48, "goal": goal, "length": length, "growth_rate": 0.3}
    for name, value in whole.items():
        plan = br.growth_plan(first_phase=500, **whole | {name: None})
        assert (getattr(plan, name), plan.expected_failures(length)) == pytest.approx(
            (value, failures), rel=1e-5
        )


def test_the_pm2_curve():
    plan, t = br.growth_plan(**PM2), [1000, 5000, 15_000, 30_000]
    assert plan.potential == pytest.approx(104.16667)
    assert plan.mtbf(t) == pytest.approx([35.5017, 59.3056, 80.1339, 90], abs=1e-4)
    assert plan.expected_modes(t) == pytest.approx([29.399, 85.380, 140.547, 178.988], abs=1e-3)
    assert plan.expected_failures(5000) == pytest.approx(
        integrate.quad(lambda x: 1 / plan.mtbf(x), 0, 5000)[0]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"goal": 105}, "growth potential is 104.167"),
        ({"goal": 20}, "must exceed"),
        ({"length": None}, "also needs length"),
        ({"first_phase": 100}, "Give either"),
        ({"growth_rate": 0.3}, "no growth_rate"),
    ],
)
def test_bad_plans(change, message):
    with pytest.raises(br.DataError, match=message):
        br.growth_plan(**PM2 | change)


def test_progress_is_judged_on_the_total_test_time():
    fleet = br.datasets.load("crow_three")
    plan = br.growth_plan(initial=100, goal=300, length=9000, first_phase=1000, unit="h")
    post = br.fit(fleet, priors={"beta": 1}, engine="exact", seed=1)
    table = br.growth_progress(post, plan).table
    assert table["time"].tolist() == [6000, 9000]
    right = stats.gamma.cdf(6000 / plan.mtbf(table["time"]), fleet.n_failures + 0.5)
    assert table["probability"].tolist() == pytest.approx(right, abs=0.03)  # four standard errors
    with pytest.raises(br.DataError, match="plan is in days"):
        br.growth_progress(post, br.growth_plan(**PM2, unit="days"))
