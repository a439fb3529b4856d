"""The gamma-frailty estimate, and the tests of a common shape and level."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayesrepair as br

import naive


def test_frailty_estimate_is_negative_binomial_regression(dataset):
    fleet = dataset("valve_seats")
    table, ages = fleet.summary(), fleet._records.failures.age

    def minus_loglik(x):
        beta, level, cv = np.exp(x)
        mean = level * (table["age"] / fleet.max_age) ** beta
        counts = stats.nbinom.logpmf(table["failures"], cv**-2, 1 / (1 + cv**2 * mean)).sum()
        ends = table["age"].to_numpy()[fleet._records.failure_system]
        return -counts - np.log(beta / ends * (ages / ends) ** (beta - 1)).sum()

    best = optimize.minimize(minus_loglik, np.zeros(3), method="Nelder-Mead", tol=1e-9)
    ref = br.mle.fit(fleet, br.Hierarchical())
    np.testing.assert_allclose([ref["beta"], ref["m_ref"], ref["level_cv"]], np.exp(best.x), rtol=1e-5)
    orderings = sum(np.log(np.arange(1, k + 1)).sum() for k in table["failures"])
    assert ref.loglik == pytest.approx(orderings - best.fun, abs=1e-7)


def test_systems_that_look_alike_give_a_spread_of_zero_with_an_upper_limit(dataset):
    fleet = dataset("crow_three")
    ref, plain = br.mle.fit(fleet, br.Hierarchical(vary=["m_ref", "beta"])), br.mle.fit(fleet)
    assert (ref["level_cv"], ref["beta_spread"], ref.n_parameters) == (0, 0, 4)
    np.testing.assert_allclose(ref.interval("beta"), plain.interval("beta"), rtol=1e-5)
    lower, upper = ref.interval("level_cv")
    there = stats.nbinom.logpmf([6, 7, 5], upper**-2, 1 / (1 + 6 * upper**2)).sum()
    assert lower == 0
    assert 2 * (stats.poisson.logpmf([6, 7, 5], 6).sum() - there) == pytest.approx(
        stats.chi2.ppf(0.9, 1), abs=1e-3
    )
    assert "no difference" in repr(br.compare_systems(ref))


def test_a_systems_band_includes_the_doubt_about_its_own_level(dataset):
    fixed = {"beta": 1, "m_ref": 4, "level_cv": 0.5}
    ref = br.mle.fit(dataset("crow_three"), br.Hierarchical(), fixed=fixed)
    # Its level is Gamma(4 + 7, rate 2), whose logarithm has about this error.
    band = 5.5 * np.exp(stats.norm.ppf([0.5, 0.05, 0.95]) / np.sqrt(11))
    np.testing.assert_allclose(ref.curve("expected_failures", 2000, system="2").iloc[0], band, rtol=1e-5)
    table = br.compare_systems(ref).table
    np.testing.assert_allclose(table.loc["2", ["estimate", "lower", "upper"]].astype(float), band, rtol=1e-5)
    assert table.loc["2", "alone"] == pytest.approx(7)


def test_unpooled_estimates_are_those_of_separate_fits(dataset):
    fleet = dataset("three_systems")
    ref = br.mle.fit(fleet, br.Unpooled(vary=["m_ref", "beta"]))
    separate = [br.mle.fit(fleet.select(name)) for name in fleet.systems]
    np.testing.assert_allclose(ref["system_beta"], [one["beta"] for one in separate], rtol=1e-5)
    assert ref.loglik == pytest.approx(sum(one.loglik for one in separate))
    assert ref._fitted.model.late_beta(ref._fitted.params) == pytest.approx(stats.gmean(ref["system_beta"]))
    alone = br.compare_systems(br.mle.fit(fleet, br.Hierarchical(vary=["beta"]))).table.loc["System1"]
    expected = [separate[0]["beta"], *separate[0].interval("beta")]
    np.testing.assert_allclose(
        alone[["alone", "alone_lower", "alone_upper"]].astype(float), expected, rtol=0.011
    )


@pytest.mark.parametrize(
    ("fleet", "process", "message"),
    [
        (br.Fleet.from_times([1, 2], end=3), br.Hierarchical(), "One system"),
        (br.Fleet.from_times({"A": [], "B": []}, end=3), br.Hierarchical(), "no failures"),
        (br.Fleet.from_times({"A": [1, 2], "B": []}, end=3), br.Unpooled(), "rate of 0: B"),
    ],
)
def test_estimates_that_do_not_exist_are_refused(fleet, process, message):
    with pytest.raises(br.EstimationError, match=message):
        br.mle.fit(fleet, process)


def test_common_beta_of_two_systems_matches_the_exact_law():
    times = {"A": np.array([1.0, 3, 10, 22, 60]), "B": np.array([40.0, 70, 85, 90])}
    found = br.mle.common_beta_test(br.Fleet.from_times(times, end={"A": 100}), replicates=20_000, seed=1)
    # B stops at a failure, which leaves it 3. A's share of the summed log ratios is then Beta(5, 3).
    first, second = np.log(100 / times["A"]).sum(), np.log(90 / times["B"]).sum()

    def deviance(share):
        return 2 * (5 * np.log(5 / 8 / share) + 3 * np.log(3 / 8 / (1 - share)))

    seen = first / (first + second)
    mirror = optimize.brentq(lambda share: deviance(share) - deviance(seen), 1e-9, 5 / 8)
    p = stats.beta.sf(seen, 5, 3) + stats.beta.cdf(mirror, 5, 3)
    assert found.statistic == pytest.approx(deviance(seen), abs=1e-3)
    assert abs(found.p_value - p) < 4.5 * np.sqrt(p * (1 - p) / 20_000)


def test_common_level_statistic_is_the_likelihood_ratio_or_the_score():
    fleet = naive.mixed_fleet().select(list("ABCDEG"))
    ref, windows = br.mle.fit(fleet), fleet._records.windows
    expected = np.bincount(
        fleet._records.window_system, ref.expected_failures(windows.end, start=windows.start)
    )
    score = ((fleet.summary()["failures"] - expected) ** 2).sum() - fleet.n_failures
    assert br.mle.common_level_test(fleet, seed=1).statistic == pytest.approx(score, abs=0.01)
    stopped = fleet._records.cycles.system[fleet._records.cycle_truncated]
    fleet = fleet.select([name for i, name in enumerate(fleet.systems) if i not in stopped])
    ratio = 2 * (br.mle.fit(fleet, br.Unpooled()).loglik - br.mle.fit(fleet).loglik)
    assert br.mle.common_level_test(fleet, seed=1).statistic == pytest.approx(ratio, abs=1e-3)


@pytest.mark.parametrize("test", [br.mle.common_beta_test, br.mle.common_level_test])
def test_size_holds_with_few_failures_and_every_kind_of_window(test):
    windows, fleets = naive.mixed_fleet(), 200
    p_values = [
        test(
            br.simulate(br.PowerLaw(), {"beta": 1.5, "m_ref": 4}, end=windows, seed=i), replicates=49, seed=i
        ).p_value
        for i in range(fleets)
    ]
    naive.assert_quantiles(p_values, [0.1, 0.5], [0.1, 0.5])


def test_each_test_finds_its_own_difference():
    truth = {"system_beta": [0.6, 0.6, 2.5], "system_m_ref": 25}
    shapes = br.simulate(br.Unpooled(vary=["m_ref", "beta"]), truth, end=[100] * 3, seed=1)
    levels = br.simulate(br.Unpooled(), {"beta": 2, "system_m_ref": [10, 10, 50]}, end=[100] * 3, seed=1)
    assert br.mle.common_beta_test(shapes, seed=1).p_value < 0.002
    assert br.mle.common_level_test(levels, seed=1).p_value < 0.002


@pytest.mark.parametrize("test", [br.mle.common_beta_test, br.mle.common_level_test])
def test_fleets_with_nothing_to_compare_are_refused(test):
    for times in ([1, 2], {"A": [], "B": []}, {"A": [3], "B": []}):
        with pytest.raises(br.EstimationError, match="two systems"):
            test(br.Fleet.from_times(times, end=3))


def test_common_level_holds_its_size_when_systems_stop_at_a_failure():
    rng = np.random.default_rng(0)

    def p_value(levels, count=2, limit=np.inf):
        ages = (rng.exponential(size=(len(levels), count)).cumsum(axis=1) / levels[:, None]) ** (1 / 1.5)
        times = {f"s{i}": row[row <= limit] for i, row in enumerate(ages)}
        fleet = br.Fleet.from_times(times, end=dict(zip(times, np.minimum(ages[:, -1], limit), strict=True)))
        return br.mle.common_level_test(fleet, replicates=19, seed=int(rng.integers(1000))).p_value

    # The statistic is a pivot here, so the p-values are uniform on 1/20, ..., 1.
    assert np.mean([p_value(np.ones(15)) for _ in range(40)]) == pytest.approx(0.525, abs=4 * 0.29 / 40**0.5)
    # Records that end at the second failure or at a set age, whichever comes first.
    assert np.mean([p_value(np.ones(30), limit=1.5) for _ in range(40)]) > 0.525 - 4 * 0.29 / 40**0.5
    assert p_value(np.geomspace(1, 300, 15), count=5) == 0.05
    with pytest.raises(br.EstimationError, match="Every failure ends"):
        p_value(np.ones(15), count=1)
