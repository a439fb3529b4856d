import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import stats

import bayesrepair as br
from bayesrepair._common import limits
from bayesrepair.decisions import schedule

from repair_logs import near

BETA, SHAPE, RATE = 1.5, 4.0, 0.5
FLEET = br.Fleet.from_times(
    {"A": [300, 900, 1700], "B": [1100], "C": []}, end={"A": 2000, "B": 1500, "C": 600}
)
AGES = np.array([2000, 1500, 600.0])


def rise(start, end):
    return (np.asarray(end) / 2000) ** BETA - (np.asarray(start) / 2000) ** BETA


def negative_binomial(exposure):
    """With β fixed and a gamma prior, m_ref is gamma again, and a future count is negative binomial."""
    rate = RATE + rise(0, AGES).sum()
    return stats.nbinom(SHAPE + FLEET.n_failures, rate / (rate + exposure))


def assert_drawn_from(draws, law):
    """The Dvoretzky-Kiefer-Wolfowitz bound, at a false alarm rate of 1e-4."""
    draws = np.ravel(draws)
    counts = np.arange(draws.max() + 1)
    distance = np.abs((draws[:, None] <= counts).mean(axis=0) - law.cdf(counts)).max()
    assert distance < np.sqrt(np.log(2 / 1e-4) / (2 * len(draws)))


@pytest.fixture(scope="module")
def post():
    priors = {"beta": BETA, "m_ref": br.priors.Gamma(SHAPE, RATE)}
    return br.fit(FLEET, priors=priors, engine="exact", draws=5000, seed=1)


@pytest.fixture(scope="module")
def ref():
    return br.mle.fit(FLEET, fixed={"beta": BETA})


def test_the_total_and_each_system_are_negative_binomial(post):
    result = br.forecast(post, horizon=1500, seed=1)
    assert result.total.sizes == {"chain": 4, "draw": 5000}
    assert result.by_system.dims == ("chain", "draw", "system")
    exposure = rise(AGES, AGES + 1500)
    assert_drawn_from(result.total.values, negative_binomial(exposure.sum()))
    for name, own in zip("ABC", exposure, strict=True):
        assert_drawn_from(result.by_system.sel(system=name).values, negative_binomial(own))
    assert result.interval() == pytest.approx(negative_binomial(exposure.sum()).interval(0.9), abs=1)
    assert result.interval(level=0.8, side="upper") == (0, negative_binomial(exposure.sum()).ppf(0.8))


def test_a_classical_fit_gives_the_labelled_poisson_plug_in(ref):
    result = br.forecast(ref, 1500, seed=1)
    assert result.plug_in and "Plug-in" in repr(result) and result.total.sizes == {"chain": 1, "draw": 4000}
    assert_drawn_from(result.total.values, stats.poisson(ref["m_ref"] * rise(AGES, AGES + 1500).sum()))


def test_uneven_use_late_joiners_and_periods(post):
    horizon = {"C": 400, "A": 1000, "B": 0, "new": 2000}
    result = br.forecast(post, horizon, new_systems=2, joining=[0, 1500], periods=2, seed=2)
    assert list(result.by_system.system.values) == ["A", "B", "C", "new 1", "new 2"]
    assert not result.by_system.sel(system="B").any()
    first = rise([2000, 600, 0], [2500, 800, 1000]).sum()
    second = rise([2500, 800, 1000, 0], [3000, 1000, 2000, 500]).sum()
    assert_drawn_from(result.by_period.sel(period=1).values, negative_binomial(first))
    assert_drawn_from(result.by_period.sel(period=2).values, negative_binomial(second))
    assert list(result.system_table()["horizon"]) == [1000, 0, 400, 2000, 500]
    assert result.period_table(cumulative=True)["mean"].iloc[-1] == pytest.approx(float(result.total.mean()))


def test_the_parts_add_up_draw_by_draw_across_blocks(post, monkeypatch):
    monkeypatch.setattr(schedule, "_BLOCK", 1)
    result = br.forecast(post, 800, periods=3, new_systems=2)
    assert (result.by_system.sum("system") == result.total).all()
    assert (result.by_period.sum("period") == result.total).all()
    for name, row in result.system_table().iterrows():
        counts = result.by_system.sel(system=name)
        assert near(counts, row["mean"], 5.5) and near(counts > 0, row["p_failure"], 5.5)
    assert br.forecast(post, 800, periods=3, new_systems=2, seed=result.seed).total.equals(result.total)
    assert not br.forecast(post, 800, periods=3, new_systems=2).total.equals(result.total)


def test_past_the_limit_the_total_stands_and_by_system_is_refused(post, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STORED_VALUES", 200_000)
    result = br.forecast(post, 500, new_systems=20, seed=1)
    assert_drawn_from(
        result.total.values, negative_binomial(rise(AGES, AGES + 500).sum() + 20 * rise(0, 500))
    )
    with pytest.raises(br.DataError, match="system_table"):
        _ = result.by_system


def test_a_total_never_holds_every_system_at_once():
    fleet = br.simulate(br.PowerLaw(), {"beta": 1.5, "m_ref": 1}, end=np.linspace(500, 1000, 5000), seed=1)
    post = br.fit(fleet, engine="exact", seed=1)
    tracemalloc.start()
    br.forecast(post, 100, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 5000 / 2


def test_an_overhauled_system_is_forecast_from_its_age_since_the_overhaul(tmp_path):
    (tmp_path / "log.csv").write_text("system,time,event\nA,400,1\nA,900,1\nA,1000,overhaul\nA,1300,0\n")
    ref = br.mle.fit(br.read(tmp_path / "log.csv"))
    result = br.forecast(ref, 700, seed=1)
    assert result.system_table()["age"].item() == 300
    assert_drawn_from(result.total.values, stats.poisson(ref.expected_failures(1000, start=300)))


def test_a_far_horizon_warns_and_cannot_overflow():
    post = br.fit(br.Fleet.from_times([95], end=100), engine="exact", seed=1)
    with pytest.warns(br.AnalysisWarning, match="times the longest observed age|runs away") as caught:
        result = br.forecast(post, 1e12, seed=1)
    assert [item.category for item in caught] == [br.AnalysisWarning] * 2 and caught[0].filename == __file__
    assert result.notes[0] in repr(result) and (result.total >= 0).all()
    with warnings.catch_warnings(action="error"):
        br.forecast(post, 100, seed=1)


def test_new_systems_warn_if_no_young_system_was_seen():
    post = br.fit(br.Fleet.from_times([850, 900], start=800, end=1000), engine="exact", seed=1)
    with pytest.warns(br.AnalysisWarning, match="no system was observed before 800"):
        br.forecast(post, 100, new_systems=1, seed=1)


def test_new_systems_do_not_take_a_name_of_the_fleet():
    ref = br.mle.fit(br.Fleet.from_times({"new 1": [1, 3]}, end=5))
    assert br.forecast(ref, 1, new_systems=1).system_table().index.is_unique


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "horizon must be finite and 0 or more"),
        ({"horizon": float("nan")}, "horizon must be finite"),
        ({"horizon": [1, 2]}, "2 values for 3 systems"),
        ({"horizon": {"A": 1}}, "no value for B, C"),
        ({"horizon": {"A": 1, "B": 1, "C": 1, "D": 1}}, "Unknown system 'D'"),
        ({"systems": ["Z"]}, "Unknown system 'Z'"),
        ({"systems": []}, "no system to forecast"),
        ({"level": 90}, "level must lie between 0 and 1"),
        ({"periods": 0}, "periods must be a whole number"),
        ({"periods": 10**9}, "fewer periods"),
        ({"new_systems": 10**12}, "fewer periods or new systems"),
        ({"joining": 5}, "Set new_systems"),
        ({"new_systems": 1, "joining": 500}, "within the horizon"),
    ],
)
def test_bad_input(post, options, message):
    with pytest.raises(br.DataError, match=message):
        br.forecast(post, **{"horizon": 100} | options)


def test_a_fleet_is_not_a_fit():
    with pytest.raises(br.DataError, match="Expected a fit; got Fleet"):
        br.forecast(FLEET, 100)


def test_waits_are_the_closed_form_under_a_classical_fit(ref):
    result = br.next_failure(ref, new_systems=1, level=0.8)
    ages = np.r_[AGES, 0]
    for column, survival in {"median": 0.5, "lower": 0.9, "upper": 0.1}.items():
        exact = (ages**BETA - np.log(survival) / ref["lam"]) ** (1 / BETA) - ages
        assert result.table[column].to_numpy() == pytest.approx(exact, rel=1e-6)
        total = ref["m_ref"] * rise(ages, ages + getattr(result, column)).sum()
        assert np.exp(-total) == pytest.approx(survival, rel=1e-6)


def test_the_fleets_wait_shares_each_draw(post):
    result = br.next_failure(post)
    # The systems share m_ref, so this is not the product of their own predictive chances.
    assert negative_binomial(rise(AGES, AGES + result.upper).sum()).pmf(0) == pytest.approx(0.05, abs=0.0015)
    assert "among 3 systems" in repr(result)


def test_a_rate_that_dies_away_may_leave_no_failure():
    ref = br.mle.fit(br.Fleet.from_times([1, 2, 4, 7, 12], end=100), br.LogLinear())
    assert br.next_failure(ref).median == np.inf


def test_spares_are_the_negative_binomial_quantile(post):
    law = negative_binomial(rise(AGES, AGES + 1000).sum())
    result = br.spares(post, 1000, service_level=0.9)
    assert result.stock == law.ppf(0.9)
    # Each row is a mean of 20,000 probabilities, whose standard error is under 0.5 / √20,000.
    assert result.table["service_level"].to_numpy() == pytest.approx(law.cdf(result.table.index), abs=0.01)
    assert result.expected_demand == pytest.approx(law.mean(), rel=0.01)


@pytest.mark.parametrize("service_level", [0.01, 0.5, 0.95, 0.99999])
def test_plug_in_spares_are_the_poisson_quantile(ref, service_level):
    law = stats.poisson(ref["m_ref"] * rise(AGES[:2], AGES[:2] + 1000).sum())
    result = br.spares(ref, 1000, service_level=service_level, systems=["A", "B"])
    assert (result.stock, result.achieved) == (law.ppf(service_level), pytest.approx(law.cdf(result.stock)))
    short = law.expect(lambda n: np.maximum(n - result.stock, 0))
    assert result.table.loc[result.stock, "expected_shortage"] == pytest.approx(short, abs=1e-8)


def test_spares_bad_input(post):
    with pytest.raises(br.DataError, match="lead_time must be finite"):
        br.spares(post, -1)
    with pytest.raises(br.DataError, match="service_level must lie between"):
        br.spares(post, 1, service_level=1)
    assert br.spares(post, 0).stock == 0


def test_warranty_claims_are_negative_binomial(post):
    result = br.warranty(post, 1000, units=30, repair_cost=200, seed=1)
    law = negative_binomial(30 * rise(0, 1000))
    assert_drawn_from(result.failures.values, law)
    assert np.allclose(result.cost, 200 * result.failures)
    assert result.reserve == pytest.approx(200 * law.ppf(0.95), abs=200)
    assert result.table.loc["cost a unit", "mean"] == pytest.approx(200 * law.mean() / 30, rel=0.01)


def test_warranty_covers_what_remains_of_the_fleets_period(post):
    result = br.warranty(post, 1800, units=0, cover_fleet=True, repair_cost=1, seed=1)
    assert_drawn_from(result.failures.values, negative_binomial(rise(AGES[1:], 1800).sum()))


def test_warranty_costs_come_from_the_data(tmp_path):
    (tmp_path / "log.csv").write_text(
        "system,time,event,cost\nA,20,1,100\nA,50,1,\nA,60,1,100\nA,80,1,700\nA,100,0,\n"
    )
    fleet = br.read(tmp_path / "log.csv")
    result = br.warranty(br.mle.fit(fleet), 100, units=50, seed=1)
    # A compound Poisson sum has mean n E[c] and variance n E[c²].
    variance = 200 * np.mean(np.square([100, 100, 700]))
    assert result.table.loc["cost in all", "mean"] == pytest.approx(200 * 300)
    assert float(result.cost.mean()) == pytest.approx(200 * 300, abs=4 * np.sqrt(variance / 4000))
    assert float(result.cost.var()) == pytest.approx(variance, rel=4 * np.sqrt(2 / 4000))
    assert "A blank (1 failure)" in result.notes[0]
    # A posterior doubts the mean cost too, and that doubt does not average out over many units.
    many = br.warranty(br.fit(fleet, engine="exact", seed=1), 100, units=10**5, seed=1)
    # The weights of 100, 700 and a dearer value are Dirichlet(2.5, 0.5, 1), and that value has an
    # exponential excess whose mean is 700 times Hill's index of the top two.
    rng = np.random.default_rng(1)
    weights = rng.dirichlet([2.5, 0.5, 1], 4000)
    means = weights @ [100, 700, 700] + weights[:, 2] * rng.exponential(700 * np.log(7), 4000)
    assert stats.ks_2samp((many.cost / many.failures).values.ravel(), means).pvalue > 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repair_cost": None}, "no cost for any failure"),
        ({"repair_cost": -5}, "repair_cost must be finite and 0 or more"),
        ({"repair_cost": []}, "is empty"),
        ({"period": 0}, "period must be finite and greater than 0"),
        ({"units": 0}, "units must be a whole number"),
        ({"reserve_level": 95}, "reserve_level must lie between"),
    ],
)
def test_warranty_bad_input(post, options, message):
    with pytest.raises(br.DataError, match=message):
        br.warranty(post, **{"period": 100, "repair_cost": 1} | options)
