"""Each test's rate of false alarms at the 10% level, by simulation."""

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br

TESTS = ["laplace", "mil-hdbk-189", "reverse-arrangement", "lewis-robinson"]
pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")


def check(alarms, *, conservative=False):
    """A discrete or bounded statistic may fall short of the level; none may exceed it."""
    alarms = np.asarray(alarms, dtype=float)
    margin = 3.5 * np.sqrt(0.09 / len(alarms))
    print(f"false alarms: {alarms.mean():.3f} of {len(alarms)}")
    assert alarms.mean() < 0.1 + margin
    assert alarms.mean() > (0.01 if conservative else 0.1 - margin)


def renewals(rng, systems, *, shape=1.0, stop="time", mean=15):
    """Systems with gamma gaps and different rates, stopped at an age or at a failure."""
    ages = rng.gamma(shape, 1 / shape, (systems, 5 * mean)).cumsum(axis=1) / rng.uniform(
        0.7, 1.3, (systems, 1)
    )
    if stop == "failure":
        return br.Fleet.from_times(dict(enumerate(ages[:, :mean])))
    start = mean / 3 if stop == "late" else 0
    return br.Fleet.from_times(
        {i: t[(t > start) & (t <= start + mean)] for i, t in enumerate(ages)}, start + mean, start
    )


def each_system(table):
    return table["significant"].iloc[:-1][table["note"].iloc[:-1] == ""]


@pytest.mark.parametrize("stop", ["time", "failure", "late"])
def test_trend_in_each_system(stop):
    fleet = renewals(np.random.default_rng(1), 3000, stop=stop)
    for test in TESTS:
        check(each_system(br.mle.trend_test(fleet, test)), conservative=test == "reverse-arrangement")


@pytest.mark.parametrize("shape", [0.5, 4])
def test_gap_tests_hold_for_any_renewal_process(shape):
    fleet = renewals(np.random.default_rng(2), 3000, shape=shape)
    check(each_system(br.mle.trend_test(fleet, "lewis-robinson")))
    check(each_system(br.mle.trend_test(fleet, "reverse-arrangement")), conservative=True)
    check(each_system(br.mle.serial_test(fleet)))


@pytest.mark.slow
@pytest.mark.parametrize(("systems", "mean", "stop"), [(3, 15, "time"), (3, 15, "failure"), (60, 5, "time")])
def test_trend_combined(systems, mean, stop):
    rng = np.random.default_rng(3)
    fleets = [renewals(rng, systems, stop=stop, mean=mean) for _ in range(600)]
    for test in TESTS if systems == 3 else [test for test in TESTS if test != "reverse-arrangement"]:
        alarms = [br.mle.trend_test(fleet, test)["significant"].iloc[-1] for fleet in fleets]
        check(alarms, conservative=test == "reverse-arrangement")


def test_laplace_on_counts():
    edges = np.array([0, 1, 2, 4, 7, 12])
    counts = np.random.default_rng(4).poisson(np.diff(edges), (3000, 5))
    columns = {
        "start": np.tile(edges[:-1], 3000),
        "end": np.tile(edges[1:], 3000),
        "failures": counts.ravel(),
    }
    fleet = br.Fleet.from_frame(pd.DataFrame({"system": np.repeat(np.arange(3000), 5), **columns}))
    check(each_system(br.mle.trend_test(fleet)))


def poisson_fleet(rng, means, end, beta=1.0):
    times = {
        i: t * rng.uniform(size=rng.poisson(m * t**beta)) ** (1 / beta)
        for i, (m, t) in enumerate(zip(means, end, strict=True))
    }
    return br.Fleet.from_times(times, end=end)


@pytest.mark.slow
@pytest.mark.parametrize(("systems", "mean", "beta"), [(4, 20, 1), (100, 1.5, 1), (20, 5, 2)])
def test_equal_rates(systems, mean, beta):
    rng, end = np.random.default_rng(5), np.linspace(0.5, 1.5, systems)
    options = {"adjust_for_age": beta != 1, "replicates": None if systems == 4 else 200}
    fleets = (poisson_fleet(rng, [mean] * systems, end, beta) for _ in range(500))
    check([br.mle.equal_rates_test(fleet, seed=i, **options).significant for i, fleet in enumerate(fleets)])


def stopped_fleet(rng, levels, beta, timed=0):
    """Systems that stop at their first, second or third failure; the first `timed` stop at age 1.2."""
    ages = (rng.exponential(size=(len(levels), 30)).cumsum(axis=1) / np.c_[levels]) ** (1 / beta)
    times = {i: t[t <= 1.2] if i < timed else t[: 1 + i % 3] for i, t in enumerate(ages)}
    return br.Fleet.from_times(times, end=[1.2 if i < timed else t[-1] for i, t in times.items()])


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "timed"), [(1, 0), (2, 0), (2, 20)])
def test_equal_rates_when_systems_stop_at_a_failure(beta, timed):
    rng, options = np.random.default_rng(8), {"adjust_for_age": beta != 1, "replicates": 100}
    fleets = (stopped_fleet(rng, np.ones(60), beta, timed) for _ in range(400))
    check([br.mle.equal_rates_test(fleet, seed=i, **options).significant for i, fleet in enumerate(fleets)])


def test_systems_that_stop_at_a_failure_are_seen_to_differ_age_for_age():
    fleet = stopped_fleet(np.random.default_rng(10), np.tile([1, 8], 150), 2)
    assert br.mle.equal_rates_test(fleet, adjust_for_age=True, replicates=199, seed=1).p_value < 0.02


def test_first_failures_alone_cannot_tell_differences_from_a_trend():
    fleet = br.Fleet.from_times({"A": [1], "B": [5], "C": [90]})
    with pytest.raises(br.EstimationError, match="stops at its first failure"):
        br.mle.equal_rates_test(fleet, adjust_for_age=True)
    assert "cannot be compared age for age" in repr(br.mle.first_look(fleet, seed=1))


@pytest.mark.slow
def test_the_first_look_seldom_leaves_a_true_power_law():
    rng, end = np.random.default_rng(9), np.linspace(0.5, 1.5, 5)
    looks = [br.mle.first_look(poisson_fleet(rng, [10] * 5, end, 1.6), seed=i) for i in range(200)]
    check([look.process != br.PowerLaw() for look in looks], conservative=True)


@pytest.mark.slow
def test_mcf_difference_and_bounds_when_systems_differ():
    rng, end = np.random.default_rng(6), np.linspace(0.6, 1.5, 60)
    groups, alarms, missed = {i: i % 2 for i in range(60)}, [], []
    for _ in range(500):
        fleet = poisson_fleet(rng, rng.gamma(4, 1, 60), end, 2)
        alarms.append(br.mle.mcf_difference(fleet, groups, age=1).test.significant)
        row = br.mle.mcf(fleet, 1).iloc[0]
        missed.append(not row["lower"] < 4 < row["upper"])
    check(alarms)
    check(missed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "test"),
    [("exponential", "ks"), ("exponential", "chi-square"), ("weibull", "chi-square")],
)
def test_renewal_goodness_of_fit(law, test):
    rng = np.random.default_rng(7)
    fits = (
        br.mle.fit_renewal(poisson_fleet(rng, [4] * 15, np.linspace(0.5, 1.5, 15)), law) for _ in range(400)
    )
    check([fit.goodness_of_fit(test, replicates=40, seed=i).significant for i, fit in enumerate(fits)])
