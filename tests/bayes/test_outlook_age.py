"""The outlook's curve bends with age, and a dated fleet's drift follows the calendar."""

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.outlook.learning import learn
from bayesrepair.outlook.stages import STAGES, Stages

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::bayesrepair.AnalysisWarning")
AGES = np.linspace(100, 1000, 40)


def bathtub(age):
    return 6 * (age / 1000) ** 0.5 + 20 * (age / 1000) ** 5


def simulated(mean_function, ends, seed):
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1000, 4001)
    points = (np.sort(rng.uniform(0, total, rng.poisson(total))) for total in mean_function(ends))
    return br.Fleet.from_times([np.interp(x, mean_function(grid), grid) for x in points], ends)


def staggered(rate, seed=1):
    """Thirty systems that join over 1,000 days and are watched to one date. `rate` is by days before that."""
    rng, days = np.random.default_rng(seed), np.linspace(50, 1000, 30).round()
    last, times = pd.Timestamp("2024-01-01"), []
    for length in days:
        before = np.sort(rng.uniform(0, length, rng.poisson(length)))[::-1]
        times.append(last - pd.to_timedelta(before[rng.random(len(before)) < rate(before)], unit="D"))
    return br.Fleet.from_times(times, last, last - pd.to_timedelta(days, unit="D"))


def test_the_oldest_and_youngest_quarters_hold_under_a_bathtub():
    rng, held, fleets = np.random.default_rng(1), [], 24
    due = bathtub(AGES + 100) - bathtub(AGES)
    for seed in range(fleets):
        view = br.outlook(simulated(bathtub, AGES, seed), draws=400, seed=1)
        drawn = br.forecast(view, 100, seed=1).by_system.values[0]
        for quarter in (slice(10), slice(-10, None)):
            lower, upper = np.quantile(drawn[:, quarter].sum(axis=1), [0.05, 0.95])
            actual = rng.poisson(due[quarter].sum(), 100)
            held.append(np.mean((lower <= actual) & (actual <= upper)))
    assert (np.reshape(held, (-1, 2)).mean(axis=0) > 0.9 - 2 * np.sqrt(0.09 / fleets)).all()
    assert "bends away from a power law" in repr(view)


def test_there_is_no_bend_under_a_power_law_or_among_systems_of_one_age():
    fleets = [simulated(lambda age: 20 * (age / 1000) ** 1.5, AGES, seed) for seed in range(10)]
    # Chance alone shows a bend in about one fleet of a hundred.
    assert sum(learn(fleet).ageing.curve.bend is not None for fleet in fleets) <= 1
    assert learn(simulated(bathtub, np.full(40, 1000), 1)).ageing.curve.bend is None


def test_a_dated_fleet_s_stages_are_periods_of_equal_watched_time():
    fleet = staggered(lambda before: 0.1)
    stages = Stages.of(fleet, by_date=True)
    np.testing.assert_allclose(
        np.bincount(stages.stage, stages.end - stages.start), fleet.exposure / 1000 / STAGES
    )
    days_left = fleet.summary()["age"].to_numpy()[stages.system] - 1000 * stages.end
    assert (pd.Series(days_left).groupby(stages.stage).agg(np.ptp) < 1e-6).all()
    assert stages.failures.sum() == fleet.n_failures


def test_a_change_on_one_date_is_followed_in_young_and_old_alike():
    view = br.outlook(staggered(lambda before: np.where(before < 120, 0.1, 0.4)), draws=1000, seed=1)
    drawn = br.forecast(view, 30, seed=1).by_system.values[0]
    # The last stage's 100 failures fix the rate to 10%.
    np.testing.assert_allclose([np.median(x.sum(axis=1)) for x in np.hsplit(drawn, 3)], 30, rtol=0.3)
    np.testing.assert_allclose(view.rate_table()["observed"][[0, 5, 14, 15]], [0.4, 0.4, 0.1, 0.1], rtol=0.3)
