import warnings
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrepair as br

FOLDER = Path(__file__).parents[2] / "models" / "diagrams"
CARS = br.datasets.load("racing_cars")
AGES = [250, 500, 1500, 2000, 3000]
CAR, TRUTH = (br.Diagram.read(FOLDER / name) for name in ("racing_car.toml", "racing_car_truth.toml"))


def constant(mean):
    return br.Life(shape=1, scale=mean)


def simulate(diagram, ages, **options):
    return br.simulate_diagram(diagram, ages, **{"histories": 50_000, "seed": 1} | options)


def assert_close(table, expected, rounding=0.0):
    assert (abs(table["estimate"] - expected) <= 4 * table["error"] + rounding).all(), table


def log(*rows):
    return br.Fleet.from_frame(
        pd.DataFrame([("A", *row) for row in rows], columns=["system", "time", "event", "component"])
    )


def test_reference_cars():
    rounding = np.array([0.0005, 0.005, 0.005, 0.005, 0.005])
    assert_close(simulate(TRUTH, AGES).expected_failures, [0.106, 0.52, 4.14, 6.00, 9.81], rounding)
    printed = {
        "front brake": br.Life(shape=3.2226, scale=716.115),
        "rear brake": br.Life(shape=15.3605, scale=391.413),
    }
    fits = br.fit_components(CARS, CAR, engine="mle")
    result = simulate(replace(CAR, lives=printed), AGES, fits=fits, draws=20)
    assert_close(result.expected_failures, [0.111, 0.496, 3.89, 5.81, 9.49], rounding)
    table = result.expected_failures
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


def test_reference_lives():
    fits = br.fit_components(CARS, CAR, engine="mle")
    for name, values in {
        "engine": {"shape": 2.8170, "scale": 905.798},
        "rear suspension": {"shape": 2.4573, "scale": 1564.36},
        "transmission": {"shape": 3.1426, "scale": 1737.35},
        "front suspension": {"mu": 7.290293, "sigma": 0.652097},
        "front brake": {"shape": 3.218, "scale": 723.9},
    }.items():
        assert {key: fits[name][key] for key in values} == pytest.approx(values, rel=2e-4)
    assert fits["rear brake"]["shape"] > 400
    assert "not to be trusted: rear brake" in repr(fits)


def test_series_of_constant_rates_is_a_poisson_process():
    diagram = br.Diagram(
        br.Series("a", "b"), lives={"a": constant(100), "b": br.Life("gamma", shape=1, rate=0.03)}
    )
    result = simulate(diagram, [0, 20, 100], mission=10)
    assert_close(result.expected_failures, [0, 0.8, 4])
    assert_close(result.reliability, np.exp([0, -0.8, -4]))
    assert_close(result.mission_reliability, np.exp(-0.4))
    np.testing.assert_allclose(result.shares.loc[100], [0.25, 0.75], atol=0.004)
    assert result.expected_failures["error"][100] == pytest.approx(np.sqrt(4 / 50_000), rel=0.02)


@pytest.mark.parametrize(("k", "parts"), [(1, "ab"), (2, "abc"), (3, "abcde")])
def test_a_failed_redundant_part_waits_for_the_system_to_fail(k, parts):
    """With one spare fewer each time, and all new afterwards, the system is a Markov chain."""
    diagram = br.Diagram(br.KOutOfN(k, *parts), identical={"x": list(parts)}, lives={"x": constant(1)})
    rates = np.arange(len(parts), k - 1, -1.0)

    def slope(_, state):
        flow = rates * state[:-1]
        return np.r_[np.roll(flow, 1) - flow, flow[-1]]

    ages = np.array([0.5, 2, 5])
    chain = integrate.solve_ivp(slope, (0, 5), np.eye(len(rates) + 1)[0], t_eval=ages, rtol=1e-8)
    result = simulate(diagram, ages)
    assert_close(result.expected_failures, chain.y[-1])
    assert_close(result.reliability, stats.binom.sf(k - 1, len(parts), np.exp(-ages)), 1e-4)
    if k == 1:
        assert_close(result.expected_failures, 2 * ages / 3 - 2 / 9 * (1 - np.exp(-3 * ages)))


def test_nested_blocks_and_a_service_that_finds_a_hidden_failure():
    structure = br.Series("a", br.Parallel("b", br.Series("c", "d")))
    lives = {"a": br.Life("lognormal", mu=2, sigma=1), "x": br.Life(shape=2, scale=3)}
    diagram = br.Diagram(
        structure, identical={"x": list("bcd")}, lives=lives, services=br.Service("x", every=2)
    )
    x = np.exp(-((2 / 3) ** 2))
    expected = stats.lognorm(1, scale=np.e**2).sf([2, 6]) * (1 - (1 - x) * (1 - x * x)) ** np.array([1, 3])
    assert_close(simulate(diagram, [2, 6]).reliability, expected)


def test_a_service_renews_one_hidden_failure_and_leaves_another():
    lives = {"a": constant(1), "b": constant(1)}
    diagram = br.Diagram(br.Parallel("a", "b"), lives=lives, services=[br.Service("a", every=1)])
    s = np.exp(-1)
    assert_close(simulate(diagram, 2).reliability, s * (1 - (1 - s) ** 2) + (1 - s) * s * s)


@pytest.mark.parametrize("parts", ["a", "ab"])
def test_age_replacement_has_its_long_run_rate(parts):
    """A pair renewed together whenever one fails acts as one part, with the smaller of their lives."""
    service = br.Service("x", every=0.7, on_failure=len(parts) > 1)
    lives = {"x": br.Life(shape=3, scale=1)}
    diagram = br.Diagram(br.Series(*parts), identical={"x": list(parts)}, lives=lives, services=[service])
    law = stats.weibull_min(3, scale=len(parts) ** (-1 / 3))
    table = simulate(diagram, [20, 60], histories=10_000).expected_failures
    rate = law.cdf(0.7) / integrate.quad(law.sf, 0, 0.7)[0]
    assert np.diff(table["estimate"])[0] == pytest.approx(40 * rate, abs=4 * table["error"][60])


def test_a_group_keeps_its_calendar_when_one_part_is_replaced():
    life = br.Life(shape=3, scale=1)
    diagram = br.Diagram(
        br.Series("a", "b"), lives={"a": life, "b": life}, services=[br.Service(["a", "b"], every=1)]
    )
    one = br.mle.fit(br.Fleet.from_times([], end=1), br.Renewal(), fixed={"shape": 3, "scale": 1})
    assert_close(simulate(diagram, 3).expected_failures, 6 * one.expected_failures(1))


def test_lives_from_a_log():
    diagram = br.Diagram(br.Series("a", "b"), services=[br.Service(["a", "b"], on_failure=True, name="both")])
    fleet = log((3, "failure", "a"), (3, "pm", "both"), (7, "pm", "b"), (9, "overhaul", ""), (14, "end", ""))
    table = br.component_lives(fleet, diagram).sort_values("part", kind="stable")
    assert table["length"].tolist() == [3, 6, 5, 3, 4, 2, 5]
    assert table["failed"].tolist() == [True] + [False] * 6


def test_a_life_that_began_out_of_sight_is_left_out():
    fleet = log((2, "start", ""), (3, "failure", "a"), (8, "failure", "a"), (9, "end", ""))
    with pytest.warns(br.AnalysisWarning, match="Left out 1 life"):
        assert br.component_lives(fleet, br.Diagram(br.Series("a")))["length"].tolist() == [5, 1]
    with pytest.warns(br.AnalysisWarning, match="missing pm rows"):
        br.component_lives(
            log((9, "failure", "a")), br.Diagram(br.Series("a"), services=[br.Service("a", every=2)])
        )


def test_simulated_logs_give_back_the_lives():
    fleet = TRUTH.simulate([2500] * 150, seed=1)
    with warnings.catch_warnings(action="error"):
        fits = br.fit_components(fleet, replace(CAR, lives={"transmission": "lognormal"}), engine="mle")
    for name in ("engine", "transmission", "front brake"):
        for parameter, value in TRUTH.lives[name]._held.items():
            lower, upper = fits[name].interval(parameter, 0.999, method="wald")
            assert lower < value < upper


def test_posterior_uncertainty_is_carried_through():
    """With a constant rate and a gamma prior, the posterior of the expected failures is gamma."""
    fleet = log(*((t, "failure", "a") for t in (2, 5, 6)), (10, "end", ""))
    diagram = br.Diagram(br.Series("a"), lives={"a": br.Life(shape=1, n_gaps=br.priors.Gamma(2, 1))})
    fits = br.fit_components(fleet, diagram, engine="exact", seed=1)
    row = simulate(diagram, 10, fits=fits, draws=2000, histories=1_000_000).expected_failures.iloc[0]
    chances = stats.gamma(5, scale=0.5).cdf(row[["estimate", "lower", "upper"]])
    assert (abs(chances - [0.5, 0.05, 0.95]) < 4 * np.sqrt(np.array([0.25, 0.0475, 0.0475]) / 2000)).all()


@pytest.mark.parametrize("engine", ["exact", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("error::bayesrepair.DiagnosticsWarning")
def test_parts_with_one_failure_or_none(engine):
    fleet, diagram = log((9, "failure", "a"), (10, "end", "")), br.Diagram(br.Series("a", "b"))
    fits = br.fit_components(fleet, diagram, engine=engine, seed=1)
    assert np.isfinite(fits.summary()[["estimate", "lower", "upper"]]).all(axis=None)
    assert fits["b"]["scale"].median() > fits["a"]["scale"].median()
    assert "the prior decides much: b, a" in repr(fits)
    with pytest.raises(br.EstimationError, match="Part 'a'.*State its shape"):
        br.fit_components(fleet, diagram, engine="mle")
    held = replace(diagram, lives={"a": br.Life(shape=1)})
    result = simulate(held, 10, fits=br.fit_components(fleet, held, engine="mle"), draws=20)
    assert_close(result.expected_failures, 1)
    assert "never fail: b" in repr(result)


def test_draws_with_very_many_events_keep_their_early_answers(monkeypatch):
    fits = br.fit_components(log((100, "failure", "a")), br.Diagram(br.Series("a")), engine="exact", seed=1)
    options = {"fits": fits, "draws": 100, "histories": 100_000}
    full = simulate(br.Diagram(br.Series("a")), [10, 4000], **options).expected_failures
    monkeypatch.setattr("bayesrepair.diagrams.prediction._MOST_EVENTS", 5_000_000)
    short = simulate(br.Diagram(br.Series("a")), [10, 4000], **options).expected_failures
    assert short.loc[10, "upper"] < 5
    assert short.loc[4000, "upper"] == pytest.approx(full.loc[4000, "upper"], rel=0.25)


@pytest.mark.parametrize("levels", [101, 3000])
def test_nesting_has_a_limit(tmp_path, levels):
    def nested(count):
        return reduce(lambda inner, i: br.Series(inner, f"part {i}"), range(count), "core")

    deepest = br.Diagram(nested(100))
    deepest = replace(deepest, lives=dict.fromkeys(deepest.parts, constant(101)))
    assert_close(simulate(deepest, 2, histories=1000).expected_failures, 2)
    assert "101 parts" in repr(deepest)
    with pytest.raises(br.DataError, match="at most 100 levels"):
        nested(levels)
    path = tmp_path / "deep.toml"
    path.write_text("series = [" + "{ series = [" * (levels - 1) + '"a"' + "] }" * (levels - 1) + "]")
    with pytest.raises(br.DataError, match="at most 100 levels"):
        br.Diagram.read(path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: br.component_lives(log((1, "failure", "engin")), CAR), "'engin'. Did you mean 'engine'"),
        (lambda: br.component_lives(log((1, "pm", "brake"), (2, "end", "")), CAR), "Did you mean 'brakes'"),
        (lambda: br.component_lives(br.datasets.load("crow_three"), CAR), "no component is named"),
        (lambda: br.component_lives(br.datasets.load("pump_counts"), CAR), "Counts"),
        (lambda: br.component_lives(log(*[(1, "failure", "engine")] * 2), CAR), "fails twice"),
        (lambda: br.KOutOfN(3, "a", "b"), "k must be at most the block's 2 members; got 3"),
        (lambda: br.KOutOfN(0, "a"), "k must be"),
        (lambda: br.Series(), "at least one member"),
        (lambda: br.Series(["a", "b"]), "Each member"),
        (lambda: br.Service("a", every=0), "service interval.*greater than 0"),
        (lambda: br.Service("a", every=-5), "service interval.*greater than 0"),
        (lambda: br.Service("a"), "never happens"),
        (lambda: br.Life(shap=2), "Did you mean 'shape'"),
        (lambda: br.Life(shape=-2), "shape"),
        (lambda: br.Diagram(br.Series("a", br.Parallel("a", "b"))), "'a' appears twice"),
        (lambda: replace(CAR, lives={"motor": "weibull"}), "Unknown part 'motor'"),
        (lambda: replace(CAR, lives={"left rear brake": "weibull"}), "shares the life of 'rear brake'"),
        (lambda: replace(CAR, services=[br.Service("tyre", every=1)]), "Unknown part to service 'tyre'"),
        (lambda: simulate(CAR, 100), "neither stated nor fitted"),
        (lambda: simulate(TRUTH, 1e12, histories=400_000), "time unit"),
        (lambda: br.Diagram.read(FOLDER / "pump_station.toml").simulate([100]), "in series"),
        (lambda: br.Diagram.read(FOLDER / "absent.toml"), "Cannot read"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(br.DataError, match=message):
        make()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('seris = ["a"]', "Did you mean 'series'"),
        ('series = ["a", {k = 2}]', "A block is"),
        ('series = ["a"]\nlives = {a = 3}', "The life of 'a'"),
        ('series = ["a"]\n[[services]]\nevery = 1', "needs a part's name"),
        ("series = [", "diagram.toml"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "diagram.toml").write_text(text)
    with pytest.raises(br.DataError, match=message):
        br.Diagram.read(tmp_path / "diagram.toml")
