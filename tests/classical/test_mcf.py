"""Exposure, the mean cumulative function and the comparison of two groups."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")


def tangled(seed):
    """A fleet with late entry, breaks in the record, overhauls, ties, costs and components."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(12):
        edges = np.sort(rng.choice(np.arange(1, 60), 4, replace=False)) if i else [0, 30, 30, 70]
        for start, end in np.reshape(edges, (2, 2)):
            rows += [(i, start, "start", None, None), (i, end, "end", None, None)]
            for age in rng.integers(start + 1, end + 1, rng.poisson(3)):
                rows.append((i, age, "failure", rng.gamma(2), rng.choice(["seal", "motor"])))
        if i % 3 == 1:
            rows.append((i, edges[2] + 0.5, "overhaul", None, None))
    return br.Fleet.from_frame(pd.DataFrame(rows, columns=["system", "time", "event", "cost", "component"]))


def by_matrix(fleet, size):
    """Lawless and Nadeau's formulas, written as in their paper."""
    times, windows = np.unique(fleet._records.failures.age), fleet._records.windows
    watched, events = np.zeros((2, fleet.n_systems, len(times)))
    np.add.at(
        watched,
        fleet._records.window_system,
        (windows.start[:, None] < times) & (times <= windows.end[:, None]),
    )
    np.add.at(events, (fleet._records.failure_system, times.searchsorted(fleet._records.failures.age)), size)
    at_risk = watched.sum(0)
    rise = events.sum(0) / at_risk
    residual = np.cumsum((events - watched * rise) / at_risk, axis=1)
    return np.column_stack([times, at_risk, rise.cumsum(), np.sqrt((residual**2).sum(0))])


def from_counts(counts):
    rows = [(name, *window) for name, windows in counts.items() for window in windows]
    return br.Fleet.from_frame(pd.DataFrame(rows, columns=["system", "start", "end", "failures"]))


def test_valve_seats_agree_with_r():
    table = br.mle.mcf(br.datasets.load("valve_seats"), [100, 200, 400, 600], level=0.95)
    assert list(table) == ["time", "at_risk", "mcf", "se", "lower", "upper"]
    assert_allclose(table["mcf"], [0.146341, 0.268293, 0.658537, 1.014264], atol=1e-6)
    assert_allclose(table["se"], [0.055199, 0.077317, 0.131842, 0.173844], atol=1e-6)
    assert_allclose(table["upper"], table["mcf"] * np.exp(1.959964 * table["se"] / table["mcf"]), rtol=1e-6)
    assert_allclose(table["lower"] * table["upper"], table["mcf"] ** 2)


def test_pump_fleet():
    fleet = br.datasets.load("pump_fleet")
    table = br.mle.mcf(fleet, variance="poisson")
    assert_allclose(table["mcf"], 0.2 * np.arange(1, 15))
    assert_allclose(table["se"], 0.2 * np.sqrt(np.arange(1, 15)))
    table = br.mle.exposure(br.Fleet.from_frame(fleet.to_frame().query("event == 'failure'")))
    exposure = [1200, 1550, 2100, 2650, 2900, 3550, 4250, 5250, 6900, 8100, 8580, 9030, 9450, 9750]
    assert_allclose(table["exposure"], exposure)
    assert_array_equal(table["at_risk"], [5] * 10 + [4, 3, 2, 1])
    assert_allclose(table["rate"], np.arange(1, 15) / exposure)
    assert_allclose(table["upper"], stats.chi2.ppf(0.95, 2 * np.arange(1, 15)) / 2 / exposure)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("of", ["failures", "cost"])
def test_running_sums_equal_the_matrix_formula(seed, of):
    fleet = tangled(seed)
    expected = by_matrix(fleet, fleet._records.failures.cost if of == "cost" else 1)
    assert_allclose(br.mle.mcf(fleet, of=of).iloc[:, :4], expected, atol=1e-10)


def test_exposure_with_late_entry_and_breaks():
    fleet = tangled(0)
    table, windows = br.mle.exposure(fleet), fleet._records.windows
    expected = [(np.clip(age, windows.start, windows.end) - windows.start).sum() for age in table["time"]]
    assert_allclose(table["exposure"], expected)


def test_components_add_up_and_groups_equal_selections():
    fleet, ages = tangled(1), [10, 40]
    parts = br.mle.mcf(fleet, ages, by="component")
    assert list(parts["group"].unique()) == ["motor", "seal"]
    assert_allclose(parts.groupby("time")["mcf"].sum(), br.mle.mcf(fleet, ages)["mcf"])

    fleet = br.datasets.load("valve_seats")
    fleet = replace(fleet, covariates=pd.DataFrame({"site": ["b"] * 20 + ["a"] * 18 + [None] * 3}))
    table = br.mle.mcf(fleet, by="site").set_index("group")
    assert list(table.index.unique()) == ["a", "b", "(not given)"]
    assert_allclose(table.loc["b"], br.mle.mcf(fleet.select(fleet.systems[:20])))


def test_a_window_excludes_its_start_and_includes_its_end():
    fleet = br.Fleet.from_times(
        {"fails": [5], "enters": [], "leaves": []},
        end=[9, 9, 5],
        start={"fails": 0, "enters": 5, "leaves": 0},
    )
    assert br.mle.mcf(fleet).loc[0, ["at_risk", "mcf"]].tolist() == [2, 0.5]


def test_any_age_and_one_side():
    fleet = br.datasets.load("pump_fleet")
    assert_allclose(br.mle.mcf(fleet, [3001, 0, 239, 240, 3000])["mcf"], [np.nan, 0, 0, 0.2, 2.8])
    both, lower, upper = (
        br.mle.mcf(fleet, level=level, side=side)
        for level, side in [(0.8, "two"), (0.9, "lower"), (0.9, "upper")]
    )
    assert_allclose(lower["lower"], both["lower"])
    assert_allclose(upper["upper"], both["upper"])
    assert np.isinf(lower["upper"]).all() and (upper["lower"] == 0).all()


def test_one_system_gets_the_poisson_variance():
    fleet = br.Fleet.from_times([1, 2, 2, 7], end=9)
    assert_allclose(br.mle.mcf(fleet)["se"] ** 2, [1, 3, 4])
    with pytest.raises(br.EstimationError, match="variance='poisson'"):
        br.mle.mcf(fleet, variance="lawless-nadeau")


def test_no_failures():
    fleet = br.Fleet.from_times({"A": [], "B": []}, end=5)
    assert br.mle.mcf(fleet).empty and br.mle.exposure(fleet).empty
    assert br.mle.mcf(fleet, 3)["mcf"].tolist() == [0]


def test_counts_at_shared_inspections_equal_the_exact_ages_there():
    fleet, edges = br.datasets.load("pump_fleet"), [0, 700, 1500, 3000]
    ages = fleet.to_frame().query("event == 'failure'").groupby("system")["time"]
    counted = from_counts(
        {k: zip(edges, edges[1:], np.histogram(t, edges)[0], strict=False) for k, t in ages}
    )
    for variance in ("poisson", "lawless-nadeau"):
        assert_allclose(
            br.mle.mcf(counted, variance=variance), br.mle.mcf(fleet, edges[1:], variance=variance)
        )
    assert br.mle.mcf(counted, 800)["mcf"].isna().all()


def test_what_is_left_out_is_said():
    shared = [(0, 10, 1), (10, 20, 3)]
    with pytest.warns(br.AnalysisWarning, match="1 counted window with 7 failures"):
        table = br.mle.mcf(from_counts({"A": shared, "B": shared, "C": [(0, 10, 4), (10, 14, 7)]}))
    assert_allclose(table["mcf"], [2, 5])
    with pytest.raises(br.EstimationError, match="different spans"):
        br.mle.mcf(from_counts({"A": [(0, 10, 1)], "B": [(0, 11, 2)], "C": [(0, 12, 2)]}))
    with pytest.warns(br.AnalysisWarning, match="ages 0 to 4"):
        br.mle.mcf(br.Fleet.from_times([5, 6], end=9, start=4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "cost"}, "Fill the cost column"),
        ({"of": "money"}, "Unknown quantity"),
        ({"by": "site"}, "Unknown grouping"),
        ({"by": "component"}, "component column"),
        ({"by": {"1": "a"}}, "no group for: 2, 3"),
        ({"variance": "robust"}, "Unknown variance"),
        ({"age": -1}, "age must be"),
        ({"level": 90}, "level must"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(br.DataError, match=message):
        br.mle.mcf(br.datasets.load("pump_fleet"), **options)


@pytest.mark.parametrize(
    "name", ["mcf", "exposure", "rates", "trend_test", "gaps", "fit_renewal", "first_look"]
)
def test_a_data_frame_is_not_a_fleet(name):
    with pytest.raises(br.DataError, match="Expected a Fleet"):
        getattr(br.mle, name)(pd.DataFrame({"time": [1]}))


def test_memory_is_linear():
    fleet = br.simulate(br.PowerLaw(), {"beta": 1.0, "lam": 5.0}, end=np.linspace(0.5, 1.5, 4000), seed=1)
    br.mle.mcf(fleet)
    tracemalloc.start()
    br.mle.mcf(fleet)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * fleet.n_failures  # a matrix of bytes would take 4,000 for each failure


def two_groups(rng, counts, end=1.0):
    times = {str(i): rng.uniform(0, 1, n) for i, n in enumerate(counts)}
    return br.Fleet.from_times(times, end=end), {name: "ab"[int(name) >= 5] for name in times}


def test_equal_windows_reduce_to_welchs_test():
    counts = [3, 9, 4, 7, 12, 1, 4, 2, 2, 5, 0, 3]
    fleet, groups = two_groups(np.random.default_rng(1), counts)
    for side, alternative in [("two", "two-sided"), ("lower", "greater"), ("upper", "less")]:
        result = br.mle.mcf_difference(fleet, groups, side=side)
        welch = stats.ttest_ind(counts[:5], counts[5:], equal_var=False, alternative=alternative)
        assert_allclose([result.test.statistic, result.test.p_value], welch)
    last = result.table.iloc[-1]
    assert_allclose(last["difference"], 7 - 17 / 7)
    assert_allclose(last["se"] ** 2, np.var(counts[:5]) / 5 + np.var(counts[5:]) / 7)
    assert "Group b has more" not in repr(swapped := br.mle.mcf_difference(fleet, groups, groups=("b", "a")))
    assert swapped.test.statistic == -result.test.statistic and "Group a has more" in repr(swapped)


def test_poisson_difference_refusals():
    fleet = br.Fleet.from_times({"A": [1, 2, 3, 4], "B": [5], "C": [7]}, end=[6, 6, 9], start=[0, 0, 6])
    groups = {name: name for name in "ABC"}
    assert_allclose(br.mle.mcf_difference(fleet, groups, groups=["A", "B"]).test.statistic, 3 / np.sqrt(5))
    with pytest.raises(br.DataError, match="two groups"):
        br.mle.mcf_difference(fleet, groups)
    with pytest.raises(br.EstimationError, match="both were watched"):
        br.mle.mcf_difference(fleet, groups, groups=["A", "C"])
    with pytest.raises(br.DataError, match="not independent"):
        br.mle.mcf_difference(br.datasets.load("racing_cars"), "component")


def test_cost_of_machine_h(field):
    fleet = field("machine_h")
    assert_allclose(
        br.mle.mcf(fleet, of="cost").iloc[:, :4], by_matrix(fleet, fleet._records.failures.cost), atol=1e-9
    )
