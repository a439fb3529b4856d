import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayesrepair as br

COSTS = {"repair_cost": 29860, "overhaul_cost": 100000}


def best_age(lam, beta, ratio):
    return (ratio / (lam * (beta - 1))) ** (1 / beta)


@pytest.fixture(scope="module")
def crow():
    return br.datasets.load("crow_overhaul")


@pytest.fixture(scope="module")
def post():
    return br.fit(br.datasets.load("crow_three"), engine="exact", seed=1)


@pytest.fixture(scope="module")
def ref():
    return br.mle.fit(br.datasets.load("crow_three"))


def test_crows_example(crow):
    held = br.mle.fit(crow, fixed={"beta": 1.774})
    for today, cost in {1500: 88.66, 4000: 71.98}.items():
        result = br.optimal_overhaul(held, **COSTS, current_interval=today)
        assert (result.age, result.cost_rate) == (
            pytest.approx(3238.4, abs=0.05),
            pytest.approx(70.78, abs=0.005),
        )
        assert result.cost_rate + result.saving == pytest.approx(cost, abs=0.005)


def test_crows_upper_bound_method(crow):
    result = br.optimal_overhaul(br.mle.fit(crow), **COSTS, method="upper_bound", level=0.95)
    beta = 1.774297
    lam = crow.n_failures / (crow.summary()["age"] ** beta).sum()
    assert result.age == pytest.approx(best_age(lam, beta, 100000 / 29860), rel=1e-5)
    assert "β = 1.774" in repr(result) and "No trend is established" in repr(result)


def test_the_posterior_says_that_crows_data_do_not_settle_it(crow):
    result = br.optimal_overhaul(br.fit(crow, engine="exact", seed=1), **COSTS)
    assert result.age == math.inf and result.max_age == 3 * crow.max_age
    assert result.probability_never == pytest.approx(1 - 0.5376, abs=4 * 0.5 / math.sqrt(4000))
    assert "do not settle whether the systems wear out" in repr(result)
    assert "do not settle" in repr(br.optimal_overhaul(br.mle.fit(crow), **COSTS))


def test_expected_cost_matches_the_conjugate_posterior():
    fleet = br.datasets.load("crow_three")
    n, total = 18, np.log(2000 / fleet.to_frame().query("event == 'failure'")["time"]).sum()

    def cost(age):
        # β is Gamma(n, total), and independent of m_ref, whose mean is n / 3.
        return (n / 3 * (1 - np.log(age / 2000) / total) ** -n + 4) / age

    exact = optimize.minimize_scalar(cost, bounds=(500, 6000), method="bounded")
    result = br.optimal_overhaul(br.fit(fleet, priors="reference", engine="exact", draws=4000, seed=1), 1, 4)
    # Four standard errors: β - 1 has a coefficient of variation near 0.8, and the cost one near 0.2.
    assert result.age == pytest.approx(exact.x, rel=4 * 0.8 / math.sqrt(16000))
    assert result.cost_rate == pytest.approx(exact.fun, rel=4 * 0.2 / math.sqrt(16000))


def test_each_draws_optimum_is_the_closed_form(post):
    result = br.optimal_overhaul(post, 1, 4, current_interval=1000)
    lam, beta, found = post["lam"].values, post["beta"].values, result.optimum.values
    exact = np.full(beta.shape, np.inf)
    exact[beta > 1] = best_age(lam[beta > 1], beta[beta > 1], 4)
    inside = exact < 0.99 * result.max_age
    assert found[inside] == pytest.approx(exact[inside], rel=1e-4)
    assert np.isinf(found[exact > result.max_age]).all()
    assert result.probability_never == (beta <= 1).mean()
    saved = (lam * 1000**beta + 4) / 1000 - (lam * result.age**beta + 4) / result.age
    assert (result.saving, result.probability_saving) == pytest.approx((saved.mean(), (saved > 0).mean()))
    age, row = next(result.curve.iloc[[200]].iterrows())
    assert row[["lower", "upper"]].tolist() == pytest.approx(
        np.quantile((lam * age**beta + 4) / age, [0.05, 0.95])
    )


@pytest.mark.parametrize("ratio", [1e-9, 0.1, 4])
def test_the_classical_optimum_at_any_cost_ratio(ref, ratio):
    assert br.optimal_overhaul(ref, 1, ratio).age == pytest.approx(
        best_age(ref["lam"], ref["beta"], ratio), rel=1e-6
    )


def test_the_search_stops_at_max_age(ref):
    age = best_age(ref["lam"], ref["beta"], 4)
    assert br.optimal_overhaul(ref, 1, 4, max_age=0.999 * age).age == math.inf
    assert br.optimal_overhaul(ref, 1, 4, max_age=1.001 * age).age == pytest.approx(age, rel=1e-6)


@pytest.mark.parametrize("beta", [0.5, 1])
def test_no_overhaul_pays_without_wear_out(crow, beta):
    result = br.optimal_overhaul(
        br.fit(crow, priors={"beta": beta}, engine="exact", draws=50, seed=1), 1, 0.01
    )
    assert (result.age, result.probability_never) == (math.inf, 1)


def test_the_classical_interval_is_the_delta_method():
    fleet = br.simulate(br.PowerLaw(), {"beta": 2.5, "m_ref": 20}, end=[1000] * 5, seed=1)
    ref = br.mle.fit(fleet)
    result, beta = br.optimal_overhaul(ref, 1, 10), ref["beta"]
    # With equal ends, log m_ref and log β are uncorrelated, each with variance 1 / n.
    slopes = np.array([1 / beta, np.log(result.age / 1000) + 1 / (beta - 1)])
    error = np.sqrt(slopes @ slopes / fleet.n_failures)
    assert result.interval() == pytest.approx(
        result.age * np.exp(special.ndtri([0.05, 0.95]) * error), rel=1e-3
    )


def test_an_optimum_at_a_break():
    process = br.Piecewise(breaks=[600])
    fleet = br.simulate(process, {"beta": [0.8, 5], "m_ref": 40}, end=[1000] * 20, seed=1)
    assert br.optimal_overhaul(br.mle.fit(fleet, process), 1, 2).age == pytest.approx(600, rel=1e-6)


def test_the_answer_does_not_depend_on_the_unit():
    ages = np.array([300, 620, 800, 910, 980])
    hours, years = (
        br.optimal_overhaul(br.fit(br.Fleet.from_times(ages / k, end=1000 / k), engine="exact", seed=1), 1, 2)
        for k in (1, 8760)
    )
    assert hours.cost_rate == pytest.approx(years.cost_rate / 8760, rel=1e-10)
    # The cost is flat at its minimum, so rounding moves the age by the square root of what it moves the cost.
    assert hours.age == pytest.approx(years.age * 8760, rel=1e-5)


def test_an_answer_from_the_prior_alone_says_so():
    result = br.optimal_overhaul(br.fit(br.Fleet.from_times([], end=100), engine="exact", seed=1), 1, 3)
    assert "No failure was seen" in repr(result) and "a few extreme draws" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repair_cost": -1}, "repair_cost must be finite and 0 or more"),
        ({"overhaul_cost": 0}, "overhaul_cost must be finite and greater than 0"),
        ({"max_age": -1}, "max_age must be"),
        ({"current_interval": 0}, "current_interval must be"),
        ({"level": 1}, "level must lie"),
        ({"system": "9"}, "Unknown system"),
        ({"method": "crow"}, "Unknown method"),
        ({"method": "upper_bound"}, "needs a classical power-law fit"),
    ],
)
def test_bad_input(post, options, message):
    with pytest.raises(br.DataError, match=message):
        br.optimal_overhaul(post, **COSTS | options)


def test_the_longest_mission(post, ref):
    exact = (1000 ** ref["beta"] - math.log(0.9) / ref["lam"]) ** (1 / ref["beta"]) - 1000
    assert br.longest_mission(ref, 0.9, age=1000).duration == pytest.approx(exact)
    result = br.longest_mission(post, 0.9, age=1000, level=0.8)
    assert float(post.reliability(result.duration, 1000).mean()) == pytest.approx(0.9)
    assert float((post.reliability(result.assured, 1000) >= 0.9).mean()) == pytest.approx(0.8, abs=1e-3)
    assert br.longest_mission(ref, 1e-300).duration == math.inf


def test_the_greatest_age(post, ref):
    result = br.greatest_age(ref, 0.85, 40)
    assert result.earliest == 0 and ref.reliability(40, result.age) == pytest.approx(0.85)
    bound = ref.curve("reliability", 40, age=result.assured, side="lower")["lower"].item()
    assert result.assured < result.age and bound == pytest.approx(0.85)
    assert float(post.reliability(40, br.greatest_age(post, 0.85, 40).age).mean()) == pytest.approx(0.85)
    never = br.greatest_age(ref, 0.999, 400)
    assert math.isnan(never.age) and "at no age" in repr(never)


def test_an_improving_system_meets_its_target_from_an_age_on():
    ref = br.mle.fit(br.datasets.load("three_systems"))
    result = br.greatest_age(ref, 0.9, 15)
    assert result.age == math.inf and ref.reliability(15, result.earliest) == pytest.approx(0.9)


def test_an_mtbf_target_under_a_constant_rate():
    fleet = br.datasets.load("crow_three")
    post = br.fit(fleet, br.ConstantRate(), engine="exact", seed=1)
    exact = stats.gamma(18.5).cdf(6000 / 300)
    assert br.mtbf_target(post, 300).probability == pytest.approx(exact, abs=4 * 0.5 / math.sqrt(4000))
    wald = special.ndtr(math.log(6000 / 18 / 300) * math.sqrt(18))
    assert br.mtbf_target(br.mle.fit(fleet, br.ConstantRate()), 300).probability == pytest.approx(
        wald, rel=1e-4
    )


def test_a_cumulative_mtbf_target(ref):
    result = br.mtbf_target(ref, 6000 / 18, cumulative=True)
    assert (result.age, result.probability) == (2000, pytest.approx(0.5))


def test_targets_bad_input(ref):
    for call in (
        lambda: br.longest_mission(ref, 90),
        lambda: br.longest_mission(ref, 0.9, age=-1),
        lambda: br.greatest_age(ref, 0.9, 0),
        lambda: br.mtbf_target(ref, -1),
    ):
        with pytest.raises(br.DataError, match="must"):
            call()


def test_an_optimum_beyond_the_search_is_told_from_none(post, ref):
    far = best_age(ref["lam"], ref["beta"], 40)
    plan = br.optimal_overhaul(ref, 1, 40, current_interval=far)
    assert plan.age == math.inf and plan.max_age < far and plan.saving < 0
    assert "best overhaul age is beyond" in repr(plan) and "Keep it, or raise max_age" in repr(plan)
    assert br.optimal_overhaul(ref, 1, 40, max_age=2 * far).age == pytest.approx(far, rel=1e-6)
    assert "best overhaul age is beyond" in repr(br.optimal_overhaul(post, 1, 400))
    for beta in (0.7, 1):
        assert "none pays at any age" in repr(
            br.optimal_overhaul(br.mle.fit(ref.fleet, fixed={"beta": beta}), 1, 4)
        )
