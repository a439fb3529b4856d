import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrepair as br
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.outlook import futures, wander
from bayesrepair.outlook.ageing import ageing
from bayesrepair.outlook.drawing import draw
from bayesrepair.outlook.learning import learn
from bayesrepair.outlook.rounding import Rounding
from bayesrepair.outlook.stages import STAGES, Stages
from bayesrepair.processes.draws import NEW

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
STORED = Path(__file__).parents[1] / "saved_fits" / "format_2_outlook.nc"


def power_law(failures, beta=1.5, end=(1000,) * 3, seed=1, **options):
    truth = {"beta": beta, "n_expected": failures}
    return br.simulate(br.PowerLaw(), truth, end, seed=seed, **options)


def stepped(rates, seed=1):
    """Systems watched to age 1000, each with a rate for every equal part of that."""
    rng, width = np.random.default_rng(seed), 1000 / len(rates[0])
    counts = rng.poisson(width * np.array(rates))
    times = [width * (np.repeat(np.arange(len(row)), row) + rng.random(row.sum())) for row in counts]
    return br.Fleet.from_times([np.sort(row) for row in times], end=1000)


def overhauled(beta, cycles=20):
    lives = power_law(15 * cycles, beta, [100] * cycles).to_frame()
    time = lives["time"] + 100 * (lives["system"].astype(int) - 1)
    event = lives["event"].where((lives["event"] != "end") | (time == time.max()), "overhaul")
    return br.read(pd.DataFrame({"system": "A", "time": time, "event": event}))


def total(source, horizon, **options):
    return br.forecast(source, horizon, seed=2, **options).total.values.ravel()


@pytest.fixture(scope="module")
def view():
    return br.outlook(stepped([[0.01] * 2, [0.03] * 2, [0.08] * 2]), seed=1)


def test_stages_share_out_watched_time_and_failures():
    counts = {"B": [(0, 40, 5)]}
    fleet = br.Fleet.from_times(
        {"A": [10, 10.1, 160, 160], "B": [130]}, 160, {"A": 0, "B": 120}, counts=counts
    )
    stages = Stages.of(fleet)
    time = np.bincount(stages.stage * 2 + stages.system, 160 * (stages.end - stages.start)).reshape(-1, 2)
    np.testing.assert_allclose(time, [[10, 5]] * STAGES)
    assert np.argwhere(found := stages.by_system(stages.failures)).tolist() == [
        [0, 0],
        [1, 0],
        [7, 1],
        [9, 1],
        [15, 0],
    ]
    assert found[7, 1] == 5 and found.sum() == fleet.n_failures - 1 and stages.closing.tolist() == [1, 0]


@pytest.mark.parametrize("options", [{}, {"start": 400}, {"inspections": [200, 500, 700]}])
@pytest.mark.parametrize("failures", [12, 20_000])
def test_the_age_curve_is_the_power_law_s_posterior(options, failures):
    fleet = power_law(failures, end=[1000], **options)
    drawn, found = np.log(br.fit(fleet, engine="exact", seed=1)["beta"].values), ageing(fleet)
    assert np.log(found.curve.beta) == pytest.approx(drawn.mean(), abs=4 * drawn.std() / np.sqrt(drawn.size))
    assert found.spread == pytest.approx(drawn.std(), rel=0.05)


def test_the_plain_model_forecasts_as_the_power_law_does():
    fleet = power_law(150, end=[1000])
    plain = draw(learn(fleet), np.zeros(4000, dtype=int), np.ones(1), np.random.default_rng(1))[0]
    exact = predictor_of(br.fit(fleet, engine="exact", seed=1))
    for start, system in ((1000.0, 0), (0.0, NEW)):
        span = np.array([start]), np.array([start + 500]), np.array([system])
        ours, theirs = (np.log(source.expected(*span)) for source in (plain, exact))
        assert ours.mean() == pytest.approx(theirs.mean(), abs=0.1 * theirs.std())
        assert ours.std() == pytest.approx(theirs.std(), rel=0.07)


@pytest.mark.parametrize("inspections", [None, [130, 250, 600, 690, 900]])
def test_the_evidence_agrees_with_an_average_over_the_prior(inspections):
    """The models are written out afresh: a fine random walk in log time, averaged within each stage."""
    fleet, rng, draws = power_law(24, 1.0, [1000], inspections=inspections), np.random.default_rng(1), 20_000
    evidence, beta = learn(fleet).wander.evidence, ageing(fleet).curve.beta
    u = (np.arange(160) + 0.5) / 160
    steps = rng.standard_normal((draws, 160)) * np.sqrt(np.diff(np.log(np.r_[u, 1])))
    walk = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1].reshape(draws, STAGES, -1).mean(axis=2)
    tilt, bursts = rng.normal(1 - beta, 0.75, (draws, 1)), rng.standard_normal((draws, STAGES))
    first = np.outer(rng.normal(0, 2, draws), np.arange(STAGES) == 0)
    edges = np.arange(STAGES + 1) / STAGES
    log_age = np.diff(special.xlogy(edges**beta, edges)) / np.diff(edges**beta)
    if inspections:
        cuts, count = (
            np.r_[0, inspections, 1000] / 1000,
            fleet.to_frame()["failures"].dropna().to_numpy(float),
        )
    else:
        times = fleet.to_frame().query("event == 'failure'")["time"]
        cuts, count = edges, np.histogram(times / 1000, edges)[0]
    cover = np.diff(np.clip(cuts[:, None], edges[:-1], edges[1:]) ** beta, axis=0)

    def averaged(m):
        log_rate = tilt * log_age + wander.WALK[m] * walk + wander.BURST[m] * bursts + first * (m > 0)
        mean = np.exp(log_rate) @ cover.T
        return special.logsumexp(np.log(mean / mean.sum(axis=1, keepdims=True)) @ count)

    chosen = [1, 4, 11, 13, 16]
    found = [averaged(m) - averaged(0) for m in chosen]
    # Laplace's method is an approximation: this allows a model's weight to be out by a fifth.
    np.testing.assert_allclose(evidence[chosen] - evidence[0], found, atol=0.2)


def test_it_follows_a_rate_that_has_changed():
    fleet = stepped([[3, 3, 3, 1]] * 3)
    view = br.outlook(fleet, seed=1)
    lower, median, upper = np.quantile(total(view, 100), [0.05, 0.5, 0.95])
    assert lower < 300 < upper and median == pytest.approx(300, rel=0.25)
    assert br.forecast(br.fit(fleet, engine="exact", seed=1), 100, seed=1).interval()[0] > 450
    assert view.models["log_evidence"].idxmax().startswith("drift") and "over 1,000 times" in repr(view)


def test_records_that_end_at_a_failure_show_no_surge():
    fleet = br.Fleet.from_times(list(np.random.default_rng(1).exponential(100, (200, 4)).cumsum(axis=1)))
    lower, median, upper = np.quantile(total(br.outlook(fleet, seed=1), 50), [0.05, 0.5, 0.95])
    assert 60 < lower < 100 < upper < 150 and median == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize("dated", [False, True])
def test_ages_in_whole_months_show_no_bursts(dated):
    ages = np.sort(np.random.default_rng(1).uniform(0, 26, (10, 100)))
    months = pd.date_range("2019-12-31", periods=27, freq="ME") if dated else np.arange(27)
    fleet = br.Fleet.from_times([months[x] for x in np.ceil(ages).astype(int)], months[-1], months[0])
    view = br.outlook(fleet, seed=1)
    # A stage expects 62.5 failures, give or take 7.7. Whole months would give it 38 or 77.
    counts = view.rate_table()["observed"][:STAGES] * fleet.exposure / STAGES
    assert counts.sum() == pytest.approx(1000)
    assert stats.chisquare(counts).pvalue > 0.001
    assert view.models["log_evidence"]["bursts"] < np.log(20)


def test_rounded_records_that_stop_at_a_failure_still_do():
    ages = np.ceil(np.random.default_rng(1).exponential(6, (300, 3)).cumsum(axis=1))
    fleet = br.Fleet.from_times(list(ages), end=ages[:, -1])
    assert Rounding.of(fleet).step.all() and learn(fleet).stages.closing.all()


def test_the_printed_spread_is_that_of_the_fleet_s_own_levels():
    printed = repr(br.outlook(stepped([[0.1], [1.9]]), seed=1))
    # Levels of 0.1 and 1.9 vary by 90%, and 2,000 failures leave that in doubt by 1%.
    assert float(printed.split("levels vary by about ")[1].split("%")[0]) == pytest.approx(90, abs=4)


def test_cohorts_that_differ_are_not_taken_for_ageing():
    """Each system's rate is steady, though the older ones' is three times as high."""
    rng, start = np.random.default_rng(1), np.repeat([1000, 3000], 20)
    times = [np.sort(at + 1000 * rng.random(rng.poisson(at / 10))) for at in start]
    view = br.outlook(br.Fleet.from_times(times, start + 1000, start), seed=1)
    assert np.median(total(view, 500)) == pytest.approx(4000, rel=0.05)


def test_a_long_steady_record_earns_a_narrow_interval():
    fleet = power_law(20_000)
    view = br.outlook(fleet, seed=1)
    ours, theirs = (stats.iqr(total(x, 200)) for x in (view, br.fit(fleet, engine="exact", seed=1)))
    assert ours < 1.3 * theirs and view.models["weight"].idxmax() == "power_law"
    assert view.models[["weight", "prior"]].sum().tolist() == pytest.approx([1, 1])


def test_systems_that_differ_get_their_own_forecasts(view):
    mean = br.forecast(view, 100, seed=1).system_table()["mean"]
    counts = view.fleet.summary()["failures"]
    np.testing.assert_allclose(mean / mean.sum(), counts / counts.sum(), atol=0.06)
    table = view.system_table()
    assert table["upper"].iloc[0] < 1 < table["lower"].iloc[2]


def test_new_systems_vary_as_much_as_the_known_ones():
    view = br.outlook(stepped([[0.1], [0.4], [1.0], [2.5]]), seed=1)
    counts = br.forecast(view, 1000, systems=[], new_systems=50, seed=1).by_system
    known = view.fleet.summary()["failures"]
    variation = (counts.std("system") / counts.mean("system")).median()
    assert variation == pytest.approx(known.std(ddof=0) / known.mean(), rel=0.2)


def test_recent_failures_count_most():
    view = br.outlook(stepped([[0.2, 0.2, 0.02], [0.02, 0.02, 0.2]]), seed=1)
    mean = br.forecast(view, 100, seed=1).system_table()["mean"]
    assert mean.iloc[1] > 4 * mean.iloc[0] and view.half_life < 0.2


def test_totals_alone_tell_systems_apart_only_if_they_differ():
    def spread(totals):
        counts = {i: [(0, 100, int(n))] for i, n in enumerate(totals)}
        levels = br.outlook(
            br.Fleet.from_times({i: [] for i in counts}, counts=counts), seed=1
        ).system_table()
        return levels["median"].std()

    rng = np.random.default_rng(1)
    assert spread(rng.poisson(10, 100)) < 0.1 and spread(rng.poisson(rng.exponential(10, 100))) > 0.6


def test_wear_that_recurs_after_each_overhaul_is_known():
    fleet = overhauled(2.5)
    mean, spread = ageing(fleet).settled
    assert abs(mean - 2.5) < 3 * spread < 0.5
    lower, upper = br.forecast(br.outlook(fleet, seed=1), 30, seed=1).interval()
    assert lower < 15 * (1.3**2.5 - 1) < upper < 30


def test_the_unit_and_the_order_of_systems_do_not_matter():
    fleet = power_law(60, end=[500, 800, 1000], start=[0, 300, 100])
    frame = fleet.to_frame()
    other = br.read(frame.assign(time=frame["time"] * 3600e3).iloc[::-1])
    first, second = br.outlook(fleet, seed=1), br.outlook(other, seed=1)
    pd.testing.assert_frame_equal(first.models, second.models, atol=1e-5)
    assert stats.ks_2samp(total(first, 200), total(second, 200 * 3600e3)).pvalue > 0.001


AWKWARD = {
    "no failures": lambda: br.Fleet.from_times([[], []], end=[100, 5]),
    "one failure, at the end": lambda: br.Fleet.from_times([5.0]),
    "all at one age": lambda: br.Fleet.from_times([[7.0] * 5000, []], end=100),
    "all at the very start": lambda: br.Fleet.from_times(np.geomspace(1e-12, 1e-6, 300), end=100),
    "all at the very end": lambda: br.Fleet.from_times(np.linspace(99.99, 100, 3000), end=100),
    "one count": lambda: br.Fleet.from_times({"A": []}, counts={"A": [(0, 100, 10**6)]}),
    "a sliver of old age": lambda: br.Fleet.from_times([1e6 - 0.5, 1e6 - 0.2], 1e6, 1e6 - 1),
    "a system that has just joined": lambda: power_law(50, 0.5, [1000, 1000, 1e-6]),
    "overhauls": lambda: br.datasets.load("overhaul_counts"),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_it_answers_for_any_fleet(name):
    fleet = AWKWARD[name]()
    view = br.outlook(fleet, draws=400, seed=1)
    horizon = fleet.exposure / fleet.n_systems / 10
    assert np.isfinite(br.forecast(view, horizon, new_systems=1, seed=1).interval()).all()
    assert not np.isnan(total(view, 1e12 * horizon, new_systems=1)).any()
    assert br.next_failure(view).upper > 0 and "nan" not in repr(view)
    assert view.rate_table()[["median", "lower", "upper"]].notna().all().all()


def test_with_no_failures_it_agrees_with_jeffreys_prior():
    counts = total(br.outlook(br.Fleet.from_times([], end=100), seed=1), 50)
    assert (counts == 0).mean() == pytest.approx(1.5**-0.5, abs=0.04)


def test_its_expected_counts_add_up_and_match_its_draws(view):
    source, system = predictor_of(view), np.array([0, 2, NEW])
    now = np.where(system == NEW, 0, 1000.0)
    whole, early, late = (
        source.expected(now + a, now + b, system) for a, b in ((0, 300), (0, 77), (77, 300))
    )
    np.testing.assert_allclose(early + late, whole, rtol=1e-9)
    counts = source.draw_counts(system, np.tile([0, 20, 300.0], (3, 1)), np.random.default_rng(1))
    for drawn, expected in (
        (counts.sum(2), whole),
        (counts[..., 0] == 0, source.survival(now, now + 20, system)),
    ):
        assert (np.abs((drawn - expected).mean(0)) < 4 * stats.sem(drawn - expected)).all()


def test_levels_that_were_not_kept_come_back_the_same(monkeypatch):
    monkeypatch.setattr(futures, "_KEPT", 0)
    future = br.forecast(br.outlook(power_law(900, end=[1000] * 600), draws=100, seed=1), 100, seed=1)
    assert (future.by_system.sum("system") == future.total).all()


def test_decisions_take_it_or_say_which_fit_to_use(view):
    demand = total(view, 50)
    assert br.spares(view, 50).stock == pytest.approx(np.quantile(demand, 0.95), abs=1)
    assert (total(view, br.next_failure(view).median) == 0).mean() == pytest.approx(0.5, abs=0.032)
    assert br.warranty(view, 1000, repair_cost=1, seed=1).table["median"].iloc[0] == pytest.approx(35, abs=12)
    with pytest.raises(br.DataError, match=r"bayesrepair\.fit\(fleet\)"):
        br.optimal_overhaul(view, 1, 4)


def test_it_is_saved_and_pickled_whole(view, tmp_path):
    view.save(tmp_path / "view.nc")
    for again in (br.load(tmp_path / "view.nc"), pickle.loads(pickle.dumps(view))):
        assert (repr(again), again.to_dict()) == (repr(view), view.to_dict())
        np.testing.assert_array_equal(total(again, 90, new_systems=1), total(view, 90, new_systems=1))


def test_a_stored_outlook_opens():
    stored = br.load(STORED)
    assert stored.fleet.checksum == br.datasets.load("crow_three").checksum
    # The systems' levels are drawn again from a seed, and NumPy does not promise one stream for ever.
    assert br.spares(stored, 500).expected_demand == pytest.approx(6.4137, rel=0.01)


@pytest.mark.parametrize(("arguments", "message"), [({"fleet": "log.csv"}, "read"), ({"draws": 3}, "draws")])
def test_bad_input(view, arguments, message):
    with pytest.raises(br.DataError, match=message):
        br.outlook(**{"fleet": view.fleet} | arguments)


@pytest.mark.slow
def test_it_never_imports_pymc():
    code = (
        "import sys, bayesrepair as br; fleet = br.datasets.load('crow_three');"
        "print(br.forecast(br.outlook(fleet), 9), br.backtest(fleet));"
        "assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.slow
def test_it_holds_where_the_rate_drifts_and_the_power_law_does_not():
    rng, held = np.random.default_rng(1), []
    for seed in range(150):
        rate = 0.05 * np.exp(np.cumsum(rng.normal(0, 0.1, 50)))
        fleet, actual = stepped([rate[:40]] * 3, seed), rng.poisson(3 * 25 * rate[40:].sum())
        sources = br.outlook(fleet, draws=1000, seed=1), br.fit(fleet, engine="exact", draws=250, seed=1)
        held.append([a <= actual <= b for a, b in (br.forecast(x, 250, seed=1).interval() for x in sources)])
    ours, theirs = np.mean(held, axis=0)
    assert ours > 0.9 - 3 * np.sqrt(0.09 / 150) and theirs < 0.7
