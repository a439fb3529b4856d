from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrepair as br
from bayesrepair.processes import folds
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import NEW
from bayesrepair.processes.process import from_dict

CARS = br.datasets.load("racing_cars")
AGES = np.array([250, 500, 1500, 2000, 3000.0])
VALUES = {"beta": 2.5, "q": 0.4, "eta": 500}


def pinned(process, fleet=CARS, **values):
    return br.mle.fit(fleet, process, fixed=values)


def restore(kind, v, x, q):
    return v + q * x if kind == 1 else q * (v + x)


def loop_loglik(fleet, kind, beta, q, eta, q_pm=None):
    """The likelihood, one row of the log at a time."""
    total = 0.0
    for _, rows in fleet.to_frame().groupby("system"):
        v = last = 0.0
        for time, event in zip(rows["time"], rows["event"], strict=True):
            if event == "pm" and q_pm is None:
                continue
            x, last = time - last, time
            total -= ((v + x) / eta) ** beta - (v / eta) ** beta
            if event == "failure":
                total += np.log(beta / eta) + (beta - 1) * np.log((v + x) / eta)
            v = 0.0 if event == "overhaul" else restore(kind, v, x, q_pm if event == "pm" else q)
    return total


def plain_times(kind, beta, q, eta, *, size, failures, v=0.0, run=0.0):
    """The times of the next failures, by inverting one conditional Weibull after another."""
    rng, v, gaps = np.random.default_rng(5), np.full(size, v), []
    for _ in range(failures):
        gaps.append(eta * (((v + run) / eta) ** beta + rng.exponential(size=size)) ** (1 / beta) - v - run)
        v, run = restore(kind, v, gaps[-1] + run, q), 0.0
    return np.cumsum(gaps, axis=0).T


@pytest.mark.parametrize("kind", [1, 2])
@pytest.mark.parametrize("q_pm", [None, 0.0, 0.7])
def test_likelihood_is_that_of_a_plain_loop(kind, q_pm):
    log = CARS.to_frame()
    overhaul = pd.DataFrame({"system": ["1"], "time": [1000.0], "event": ["overhaul"]})
    fleet = br.Fleet.from_frame(pd.concat([log, overhaul]))
    fit = pinned(br.Kijima(kind, pm=q_pm), fleet, **VALUES)
    assert fit.loglik == pytest.approx(loop_loglik(fleet, kind, **VALUES, q_pm=q_pm), rel=1e-12)
    for parts in (folds.choose(fleet), folds.by_system(fleet)):
        assert fit._fitted.model.pointwise(fit._fitted.params, parts).sum() == pytest.approx(fit.loglik)
    assert fit._fitted.model.compensator(fit._fitted.params)[1].sum() == pytest.approx(fit["n_expected"])


@pytest.mark.parametrize("failures", [0, 1, 7, 8, 9, 10, 64, 65, 66, 600])
def test_virtual_age_is_carried_through_a_history_of_any_length(failures):
    fleet = br.Fleet.from_times(np.arange(1, failures + 1) * 100.0, end=100.0 * failures + 30)
    values = {"beta": 1.2, "q": 0.999, "eta": 300}
    assert pinned(br.Kijima(2), fleet, **values).loglik == pytest.approx(
        loop_loglik(fleet, 2, **values), 1e-11
    )


@pytest.mark.parametrize("kind", [1, 2])
def test_q_of_one_is_the_power_law(kind):
    fit, power = br.mle.fit(CARS, br.Kijima(kind), fixed={"q": 1}), br.mle.fit(CARS)
    assert (fit["beta"], fit.loglik) == pytest.approx((power["beta"], power.loglik), rel=1e-6)
    ages = [0, 10, 3000, 1e6]  # the last is far past the cap on simulated failures
    for quantity, t, age in (
        ("expected_failures", ages, 0),
        ("intensity", ages, 0),
        ("reliability", [50], 900),
    ):
        pd.testing.assert_frame_equal(
            fit.curve(quantity, t, age=age), power.curve(quantity, t, age=age), rtol=1e-3
        )
    blocks = folds.choose(CARS)
    pointwise = [item._fitted.model.pointwise(item._fitted.params, blocks) for item in (fit, power)]
    np.testing.assert_allclose(*pointwise, atol=1e-5)
    steps = fit._fitted.model.compensator(fit._fitted.params)[0]
    np.testing.assert_allclose(steps, power.expected_failures(CARS._records.failures.age), rtol=1e-5)


@pytest.mark.parametrize("kind", [1, 2])
def test_q_of_zero_is_the_weibull_renewal_process(kind):
    fit, renewal = br.mle.fit(CARS, br.Kijima(kind), fixed={"q": 0}), br.mle.fit(CARS, br.Renewal())
    assert (fit["beta"], fit["eta"]) == pytest.approx((renewal["shape"], renewal["scale"]), rel=1e-5)
    assert fit.loglik == pytest.approx(renewal.loglik)
    np.testing.assert_allclose(fit.expected_failures(AGES), renewal.expected_failures(AGES), rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "kind", "expected"),
    [
        ("racing_cars", 1, {"beta": 1.9768, "eta": 597.10, "q": 0.38585, "loglik": -106.2210}),
        ("racing_cars", 2, {"beta": 2.1203, "eta": 666.33, "q": 0.75934, "loglik": -105.8786}),
        (
            "field/reliasoft_grp_56",
            2,
            {"q": 0.931569, "beta": 0.894429, "lam": 0.247257, "loglik": -165.247296},
        ),
        ("field/mettas_zhao", 1, {"q": 0.105812, "beta": 1.238298}),
        ("field/mettas_zhao", 2, {"q": 0.551651, "beta": 1.357981, "loglik": -209.9571}),
        ("field/offroad_engines", 1, {"q": 0.444431, "beta": 2.536601, "loglik": -2114.5157}),
        ("field/offroad_engines", 2, {"q": 0.510215, "beta": 2.491055, "loglik": -2116.6442}),
    ],
)
def test_reference_estimates(dataset, name, kind, expected):
    fit = br.mle.fit(dataset(name), br.Kijima(kind))
    for key, value in expected.items():
        found, tolerance = (fit.loglik, 1e-4) if key == "loglik" else (fit[key], 2e-5 * value)
        assert found == pytest.approx(value, abs=tolerance)


def test_q_on_its_bound(field):
    fit = br.mle.fit(field("reliasoft_grp_56"), br.Kijima(1))
    assert fit["q"] == 1
    assert "edge of its range" in fit.notes[0]
    assert fit.interval("q")[1] == 1


@pytest.mark.parametrize("seed", range(12))
def test_no_value_of_q_beats_the_maximum(seed):
    process = br.Kijima(seed % 2 + 1)
    fleet = br.simulate(process, {"beta": 0.9 + seed / 30, "q": 0.5, "eta": 10}, end=[300], seed=seed)
    beta, q = np.meshgrid(np.geomspace(0.4, 3, 60), special.expit(np.linspace(-12, 12, 100)))
    fit, count = br.mle.fit(fleet, process), np.full(q.size, fleet.n_failures)
    grid = fit._fitted.model.complete({"beta": beta.ravel(), "q": q.ravel(), "n_expected": count})
    assert fit.loglik >= fit._fitted.model.loglik(grid).max() - 1e-6


def test_evenly_spaced_failures_have_no_maximum():
    with pytest.raises(br.EstimationError, match="beta runs away"):
        br.mle.fit(br.Fleet.from_times([1, 2, 3]), br.Kijima(1))


def test_reference_expected_failures_and_their_error():
    fit = br.mle.fit(CARS, br.Kijima(2))
    table = br.simulation_error(fit, "expected_failures", AGES)
    np.testing.assert_allclose(table["estimate"], [0.124, 0.520, 3.92, 6.04, 10.40], rtol=4e-3)
    assert (table["error"] > 0).all() and (table["error"] < 1e-3 * table["estimate"]).all()
    assert fit.expected_failures(1500) == table["estimate"][1500]
    assert (br.simulation_error(br.mle.fit(CARS), "intensity", AGES)["error"] == 0).all()


@pytest.mark.parametrize("kind", [1, 2])
@pytest.mark.parametrize("beta", [0.7, 2.5])
def test_predictions_match_a_plain_simulation(kind, beta):
    values, size = VALUES | {"beta": beta}, 40_000
    fit, times = pinned(br.Kijima(kind), **values), plain_times(kind, **values, size=size, failures=40)
    counts = (times[..., None] <= AGES[:4]).sum(axis=1)
    assert (abs(fit.expected_failures(AGES[:4]) - counts.mean(0)) < 4 * counts.std(0) / size**0.5).all()
    later = counts[:, 3] - counts[:, 2]
    # Four standard errors of this simulation and of the process's own 8,192 histories together.
    np.testing.assert_allclose(
        fit.count_probability(range(5), 500, 1500), np.bincount(later)[:5] / size, atol=0.024
    )
    assert fit.reliability(500, 1500) == pytest.approx((later == 0).mean(), abs=0.01)
    assert fit.intensity(1750) * 500 == pytest.approx(later.mean(), rel=0.03)


@pytest.mark.parametrize("kind", [1, 2])
def test_forecasts_start_from_the_present_virtual_age(kind):
    fleet = br.Fleet.from_times({"worn": [300, 900], "other": [50]}, end={"worn": 1000, "other": 100})
    fit, v = pinned(br.Kijima(kind), fleet, **VALUES), restore(kind, 0.4 * 300, 600, 0.4)
    law = stats.weibull_min(2.5, scale=500)
    assert fit.reliability(200, 1000, system="worn") == pytest.approx(law.sf(v + 300) / law.sf(v + 100))
    size = 20_000
    p = {name: np.broadcast_to(value, size) for name, value in fit._fitted.params.items()}
    edges = np.tile([0.0, 200, 600], (2, 1))
    drawn = fit._fitted.model.draw_counts(p, np.array([0, NEW]), edges, np.random.default_rng(1))
    for column, state in enumerate([{"v": v, "run": 100.0}, {}]):
        times = plain_times(kind, **VALUES, size=size, failures=20, **state)
        plain = np.diff((times[..., None] <= edges[0]).sum(axis=1))
        assert (abs(drawn[:, column].mean(0) - plain.mean(0)) < 4 * plain.std(0) * (2 / size) ** 0.5).all()
        if not column:
            assert fit.reliability(400, 1200, system="worn") == pytest.approx(
                (plain[:, 1] == 0).mean(), abs=0.01
            )


@pytest.mark.parametrize("quantity", ["expected_failures", "intensity", "reliability"])
def test_tiny_steps_give_the_true_derivative(quantity):
    fit = pinned(br.Kijima(2), **VALUES)
    steps = np.array([1e-6, -1e-6, 0.02, -0.02])
    p = {name: np.repeat(value, 4) for name, value in fit._fitted.params.items()}
    p["q"] = p["q"] + steps
    values = fit._fitted.quantity(quantity, np.array([300.0 if quantity == "reliability" else 1500.0]), 700)(
        p
    )[:, 0]
    assert (values[0] - values[1]) / 2e-6 == pytest.approx((values[2] - values[3]) / 0.04, rel=0.15)


@pytest.mark.parametrize("kind", [1, 2])
def test_simulation_and_estimation_agree_on_preventive_maintenance(kind):
    rows = [(s, t, "end" if t == 2000 else "pm") for s in range(150) for t in range(400, 2001, 400)]
    design = br.Fleet.from_frame(pd.DataFrame(rows, columns=["system", "time", "event"]))
    process, truth = br.Kijima(kind, pm="estimate"), VALUES | {"q": 0.7, "q_pm": 0.3}
    fit = br.mle.fit(br.simulate(process, truth, design, seed=1), process)
    assert 2 * (fit.loglik - pinned(process, fit.fleet, **truth).loglik) < stats.chi2(4).ppf(0.999)
    assert fit["q_pm"] < 0.5 < fit["q"]


def test_an_explosion_is_bounded():
    values = {"beta": 8, "q": 0.9, "eta": 100}
    with pytest.raises(br.DataError, match="simulation"):
        br.simulate(br.Kijima(1), values, end=[1e4], seed=1)
    fit = pinned(br.Kijima(1), **values)
    # With failures this dense the virtual age is q t, so M(t) = (q t / η)^β / q.
    assert fit.expected_failures(400) == pytest.approx(3.6**8 / 0.9, rel=0.01)
    assert fit.reliability(1, 1e4) == 0
    assert br.forecast(fit, 500, seed=1).total.min() > 1e9


@pytest.mark.parametrize(
    ("kind", "beta", "q"), [(1, 2.5, 0.05), (1, 2, 0.01), (1, 4, 0), (2, 2.5, 0.99), (2, 4, 0), (2, 0.7, 0.5)]
)
def test_predictions_past_the_simulated_failures(kind, beta, q):
    times = plain_times(kind, beta, q, 600, size=1000, failures=1500)
    age, gap = np.median(times[:, 1000]), np.mean(times[:, 1020] - times[:, 980]) / 40
    fit = pinned(br.Kijima(kind), beta=beta, q=q, eta=600)
    assert fit.expected_failures(age) == pytest.approx((times <= age).sum(axis=1).mean(), rel=0.01)
    starts = age + gap * np.arange(-10, 10, 2)
    passed = [~((times > start) & (times <= start + 0.8 * gap)).any(axis=1) for start in starts]
    assert fit.reliability(0.8 * gap, age) == pytest.approx(np.mean(passed), abs=0.03)


def test_a_service_does_not_restart_an_explosion(monkeypatch):
    monkeypatch.setattr("bayesrepair.processes.repair.virtual_age._LONGEST_RECORD", 100)
    process = bind(br.Kijima(1, pm=1), CARS)
    p = process.complete(process.point({"beta": 8, "q": 1, "eta": 100}))
    with pytest.raises(br.DataError, match="explodes"):
        process.simulate(p, np.random.default_rng(1))


def test_a_falling_hazard_never_simulates_a_tie():
    fleet = br.simulate(br.Kijima(2), {"beta": 0.1, "q": 0, "eta": 1}, end=[1e4] * 200, seed=1)
    assert np.isfinite(pinned(br.Kijima(2), fleet, beta=0.1, q=0, eta=1).loglik)


def test_the_time_unit_does_not_matter():
    metres = br.Fleet.from_frame(CARS.to_frame().assign(time=lambda log: log["time"] * 1000))
    first, second = (br.fit(fleet, br.Kijima(), engine="exact", draws=50, seed=1) for fleet in (CARS, metres))
    np.testing.assert_allclose(first["q"], second["q"], rtol=1e-6)
    np.testing.assert_allclose(first.expected_failures(700), second.expected_failures(7e5), rtol=1e-5)


@pytest.mark.parametrize("process", [br.Kijima(), br.Renewal()])
def test_hidden_virtual_ages_and_ties_are_refused(process):
    with pytest.raises(br.DataError, match="virtual age is hidden by failures known only as counts"):
        br.mle.fit(br.datasets.load("pump_counts"), process)
    with pytest.raises(br.DataError, match="unobserved history.*'B'"):
        br.fit(br.Fleet.from_times({"A": [5], "B": [7]}, end=9, start={"A": 0, "B": 2}), process)
    valves = br.datasets.load("valve_seats")
    with pytest.raises(br.DataError, match="'328', '402'.*unbounded.*merge.*spread"):
        br.mle.fit(valves, process)
    assert np.isfinite(br.mle.fit(br.untie(valves, "merge"), process).loglik)


def test_options():
    for options in ({"kind": 3}, {"kind": True}, {"pm": 1.5}, {"pm": "yes"}, {"simulation_seed": -1}):
        with pytest.raises(br.DataError, match=next(iter(options))):
            br.Kijima(**options)
    with pytest.raises(br.DataError, match="no pm rows"):
        br.mle.fit(br.datasets.load("crow_three"), br.Kijima(pm=0.5))
    process = replace(br.Kijima(1, pm="estimate"), ref_age=5)
    assert from_dict(process._described()) == process
