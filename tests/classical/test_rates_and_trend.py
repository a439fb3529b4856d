"""Rates, trend tests and gaps against published values and direct calculation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")
TESTS = ["laplace", "mil-hdbk-189", "reverse-arrangement", "lewis-robinson"]


@pytest.fixture(scope="module")
def three():
    return br.datasets.load("three_systems")


def events(*rows):
    return br.Fleet.from_frame(
        pd.DataFrame([("A", *row) for row in rows], columns=["system", "time", "event"])
    )


def from_gaps(gaps):
    return br.Fleet.from_times(np.cumsum(gaps))


def test_rates(three):
    table = br.mle.rates(three, level=0.95)
    assert list(table.index) == ["System1", "System2", "System3", "combined"]
    assert_allclose(table["rate"], [0.011, 0.00682221, 0.01, 0.0095137], rtol=1e-5)
    assert_allclose(table["rate_lower"], [0.00549116, 0.00221516, 0.00479539, 0.00621467], rtol=1e-5)
    assert_allclose(table["rate_upper"], [0.019682, 0.0139741, 0.0183904, 0.0139398], rtol=1e-5)
    assert_allclose(table.loc["combined", "mtbf"], 105.112, rtol=1e-5)
    assert_allclose(table["mtbf_lower"], 1 / table["rate_upper"])


def test_one_sided_rates_without_a_failure():
    fleet = br.Fleet.from_times({"combined": []}, end=1000)
    table = br.mle.rates(fleet, side="lower")
    assert table.index.is_unique
    assert_allclose(table.loc["combined", ["rate_lower", "mtbf_lower"]], [0, 1000 / np.log(10)])
    assert_allclose(br.mle.rates(fleet, side="upper")["rate_upper"], np.log(10) / 1000)


def test_equal_rates(three):
    result = br.mle.equal_rates_test(three)
    assert_allclose([result.statistic, result.p_value], [0.86511, 0.648849], rtol=1e-5)
    with pytest.raises(br.EstimationError, match="two systems"):
        br.mle.equal_rates_test(three.select("System1"))


def test_small_counts_get_a_simulated_p_value():
    fleet = br.Fleet.from_times({"A": [1, 2, 3, 4, 5], "B": [6]}, end=9)
    result = br.mle.equal_rates_test(fleet, replicates=20_000, seed=1)
    assert result.p_value == pytest.approx(14 / 64, abs=4 * np.sqrt(0.22 * 0.78 / 20_000))
    assert "simulations" in br.mle.equal_rates_test(fleet, seed=1).name


def test_a_trend_alone_does_not_make_systems_differ_once_adjusted():
    fleet = br.simulate(br.PowerLaw(), {"beta": 3.0, "lam": 10.0}, end=np.linspace(0.5, 2, 20), seed=1)
    assert br.mle.equal_rates_test(fleet, seed=1).p_value < 0.001
    assert br.mle.equal_rates_test(fleet, adjust_for_age=True, seed=1).p_value > 0.01


def test_analysis_of_means_agrees_with_binomial_tests():
    counts = [20, 22, 45, 19, 4, 21]
    fleet = br.Fleet.from_times({i: np.linspace(1, 99, n) for i, n in enumerate(counts)}, end=100)
    table = br.mle.analysis_of_means(fleet)
    assert table["verdict"].tolist() == ["", "", "high", "", "low", ""]
    most, least = (round(100 * table[end].iloc[0]) for end in ("upper", "lower"))
    law = stats.binom(131, 1 / 6)
    assert law.sf(most) <= 0.05 / 6 < law.sf(most - 1) and law.cdf(least - 1) <= 0.05 / 6 < law.cdf(least)
    assert "low" not in br.mle.analysis_of_means(fleet, side="upper")["verdict"].tolist()


def test_published_trend_statistics(three):
    laplace = br.mle.trend_test(three, "laplace")
    assert_allclose(laplace["statistic"], [-2.02856, -1.07908, -1.88581, -2.96659], atol=1e-5)
    assert_allclose(laplace["p_value"], 2 * stats.norm.cdf(laplace["statistic"]))
    handbook = br.mle.trend_test(three, "MIL-HDBK-189").loc["combined"]
    assert (round(handbook["statistic"], 4), handbook["dof"], round(handbook["p_value"], 6)) == (
        94.2446,
        50,
        0.000311,
    )
    reverse = br.mle.trend_test(three, "reverse_arrangement")
    assert reverse["statistic"].iloc[:3].tolist() == [41, 6, 36]
    assert_allclose(reverse["z"].iloc[:3], [2.17980, 0.73485, 2.50440], atol=1e-5)
    assert_allclose(
        reverse.loc["combined", ["statistic", "p_value"]].tolist(),
        stats.combine_pvalues(reverse["p_value"][:3]),
    )


def test_laplace_on_a_mine_loader(field):
    assert_allclose(br.mle.trend_test(field("lhd_single"))["statistic"], 0.60506, atol=1e-5)


@pytest.mark.parametrize("test", TESTS)
def test_direction_and_sides(three, test):
    two, rising, falling = (br.mle.trend_test(three, test, side=side) for side in ("two", "lower", "upper"))
    assert (two["direction"] == "falling").all()
    assert_allclose(two["p_value"][:3], 2 * falling["p_value"][:3])
    assert falling.loc["combined", "significant"] and not rising["significant"].any()
    assert (br.mle.trend_test(from_gaps([9, 8, 6, 7, 3, 2, 1]), test)["direction"] == "rising").all()


@pytest.mark.parametrize("n", [6, 50, 51, 300])
def test_reverse_arrangements_agree_with_kendall(n):
    gaps = np.random.default_rng(n).exponential(size=n)
    row = br.mle.trend_test(from_gaps(gaps), "reverse-arrangement").iloc[0]
    assert row["statistic"] == sum(a < b for a, b in itertools.combinations(gaps, 2))
    exact = stats.kendalltau(np.arange(n), gaps, method="exact").pvalue
    assert row["p_value"] == pytest.approx(exact, abs=1e-12 if n <= 50 else 0.003)


@pytest.mark.parametrize("n", [12, 80])
def test_gaps_equal_on_paper_count_as_ties(n):
    tenths = np.random.default_rng(1).integers(0, 5, n) + (np.arange(n) == 0)
    expected = sum((a < b) + (a == b) / 2 for a, b in itertools.combinations(tenths, 2))
    fleet = br.Fleet.from_times(np.cumsum(tenths) / 10)
    assert br.mle.trend_test(fleet, "reverse-arrangement")["statistic"].iloc[0] == expected


def test_lewis_robinson_is_laplace_over_the_coefficient_of_variation(three):
    fleet = three.select("System2")
    expected = br.mle.trend_test(fleet)["statistic"] / br.mle.gap_summary(fleet)["cv"]
    assert_allclose(br.mle.trend_test(fleet, "lewis-robinson")["statistic"], expected)


def test_scores_have_mean_0_and_variance_1_over_all_orders():
    fleet = br.Fleet.from_times(
        dict(enumerate(np.cumsum(list(itertools.permutations([1, 2, 2, 5, 11])), axis=1)))
    )
    for z in (br.mle.trend_test(fleet, "lewis-robinson")["z"], br.mle.serial_test(fleet)["statistic"]):
        assert_allclose([z.iloc[:-1].mean(), z.iloc[:-1].var(ddof=0)], [0, 1], atol=1e-12)


def test_serial_dependence_has_a_direction():
    alternating = np.tile([1, 10], 15) + np.random.default_rng(1).uniform(size=30)
    for gaps, word in [(alternating, "negative"), (np.sort(alternating), "positive")]:
        assert br.mle.serial_test(from_gaps(gaps)).loc["combined", ["direction", "significant"]].tolist() == [
            word,
            True,
        ]


@pytest.mark.parametrize("test", TESTS[:2])
def test_unwatched_time_is_cut_out(test):
    broken = events((10, "start"), (12, 1), (15, "end"), (40, "start"), (41, 1), (44, 1), (50, "end"))
    expected = br.mle.trend_test(br.Fleet.from_times([2, 6, 9], end=15), test)
    assert_allclose(br.mle.trend_test(broken, test)["statistic"], expected["statistic"])


@pytest.mark.parametrize("test", TESTS)
def test_unit_split_windows_and_overhauls_change_nothing(test):
    ages = np.array([1, 4, 4.5, 9, 11, 17.5])
    failures = [(age, 1) for age in ages]
    expected = br.mle.trend_test(br.Fleet.from_times(ages, end=20), test)["p_value"]
    for same in (
        br.Fleet.from_times(ages * 1e-9, end=20e-9),
        events(*failures, (10, "end"), (10, "start"), (20, "end")),
        events(*failures, (20, "overhaul"), (33, "end")),
    ):
        assert_allclose(br.mle.trend_test(same, test)["p_value"], expected)


def test_counts_have_only_the_laplace_test():
    fleet = br.datasets.load("pump_counts")
    windows = fleet._records.windows
    share, middle = (windows.end - windows.start) / fleet.exposure, (windows.end + windows.start) / 2
    centred = middle - share @ middle
    expected = windows.failures @ centred / np.sqrt(fleet.n_failures * share @ centred**2)
    assert_allclose(br.mle.trend_test(fleet)["statistic"], expected)
    for test in TESTS[1:]:
        with pytest.raises(br.EstimationError, match=r"known age|only counts"):
            br.mle.trend_test(fleet, test)
    mixed = br.Fleet.from_times({"A": [6, 7, 9]}, end=10, start=5, counts={"A": [(0, 5, 2)]})
    with pytest.warns(br.AnalysisWarning, match="2 failures known only as counts"):
        br.mle.trend_test(mixed, "mil-hdbk-189")


@pytest.mark.parametrize("test", TESTS)
def test_a_system_without_a_test_says_why(test):
    fleet = br.Fleet.from_times({"A": [1, 3, 4, 8], "B": [], "C": [5]}, end=[9, 9, 5])
    table = br.mle.trend_test(fleet, test)
    assert table["p_value"].isna().tolist() == table["note"].str.startswith("needs").tolist() == [0, 1, 1, 0]
    assert_allclose(table.loc["combined", "p_value"], table.loc["A", "p_value"])
    with pytest.raises(br.EstimationError, match="needs"):
        br.mle.trend_test(fleet.select(["B", "C"]), test)


def test_gap_table_and_summary(three, tmp_path):
    br.write_csv(br.mle.gaps(three), tmp_path / "gaps.csv")
    table = pd.read_csv(tmp_path / "gaps.csv")
    assert (len(table), table["censored"].sum()) == (28, 2)
    assert_allclose(table.groupby("system")["normalised"].sum(), [11, 5, 10])
    summary = br.mle.gap_summary(three)
    assert_allclose(summary["mean"], [79.2636, 146.58, 96.16, 98.7077], rtol=1e-5)
    assert_allclose(summary["sd"], [99.6159, 130.44, 101.315, 104.949], rtol=1e-5)


def test_gaps_at_breaks_and_overhauls():
    fleet = events((2, 1), (5, "end"), (8, "start"), (9, 1), (12, 1), (14, "overhaul"), (18, 1))
    assert br.mle.gaps(fleet)[["age", "gap", "censored", "start_known"]].to_numpy().tolist() == [
        [2, 2, False, True],
        [5, 3, True, True],
        [9, 1, False, False],
        [12, 3, False, True],
        [14, 2, True, True],
        [4, 4, False, True],
    ]
