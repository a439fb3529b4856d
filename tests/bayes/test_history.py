import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesrepair as br
from bayesrepair.data.dating import steady
from bayesrepair.data.fleet import with_records
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.borrowed import Borrowed, worth
from bayesrepair.processes.priors.notation import as_prior

EXACT = {"engine": "exact", "seed": 1}
SHARP = Borrowed(0.7, 0.1, 0.2, 0.8, 0, 0.75)


def fleet_of(beta, n, end=1000, unit="hours", systems=1):
    """A fleet whose failures lie at the power law's quantiles, so that no seed is needed."""
    times = end * ((np.arange(n) + 0.5) / n) ** (1 / beta)
    return br.Fleet.from_times([times[j::systems] for j in range(systems)], end, unit=unit)


EARLIER = [fleet_of(1.7, 30), fleet_of(2.0, 40, 1200), fleet_of(2.3, 20, 800)]


@pytest.fixture(scope="module")
def history():
    return br.priors_from(EARLIER, level=True, seed=1)


def log_level(prior):
    return np.log(prior_math.quantile(prior, [0.05, 0.5, 0.95]))


def test_the_mixture_s_density_quantiles_and_text():
    for share in (0.01, 0.5, 0.99):
        x = prior_math.quantile(SHARP, share)
        mass = integrate.quad(lambda v: np.exp(prior_math.log_density(SHARP, v)), 0, x, points=[min(x, 2)])[0]
        assert mass == pytest.approx(share, rel=1e-7)
    assert prior_math.quantile(SHARP, [0, 1]).tolist() == [0, math.inf]
    assert as_prior(repr(SHARP)) == SHARP


def test_worth_is_the_failures_that_would_give_the_same_precision():
    assert worth(Borrowed(0, 0.2, 0.2, 1, 0, 1)) == pytest.approx(25)
    x = np.linspace(-6, 6, 20_001)
    log_density = prior_math.log_density(SHARP, np.exp(x)) + x
    curvature = -np.gradient(np.gradient(log_density, x), x)
    assert worth(SHARP) == pytest.approx(np.trapezoid(np.exp(log_density) * curvature, x), rel=0.01)
    posterior = br.fit(fleet_of(2, 50), priors="reference", **EXACT)
    assert 1 / np.log(posterior["beta"]).var() == pytest.approx(50, rel=0.1)


@pytest.mark.parametrize("shapes", [[2.0], [1.7, 2.0, 2.3], [0.5, 0.9, 2.0, 3.0]])
def test_the_prior_against_the_whole_hierarchical_model(shapes):
    # Importance sampling with the exact likelihood of each β, which is β^n exp(-β Σ log(T / t)).
    fleets, rng, size = [fleet_of(beta, 12) for beta in shapes], np.random.default_rng(1), 400_000
    mu, tau = rng.normal(0, 0.75, size), abs(rng.normal(0, 0.3, size))
    log_weight = np.zeros(size)
    for fleet in fleets:
        rows = fleet.to_frame().query("event == 'failure'")
        x = mu + tau * rng.normal(size=size)
        log_weight += len(rows) * x - np.exp(x) * np.log(1000 / rows["time"]).sum()
    new = mu + tau * rng.normal(size=size)
    right = np.quantile(new, [0.05, 0.5, 0.95], weights=special.softmax(log_weight), method="inverted_cdf")
    found = log_level(br.priors_from(fleets, weight=1, seed=1)["beta"])
    assert found == pytest.approx(right, abs=0.05 * np.ptp(right))


def test_one_odd_fleet_does_not_spoil_the_rest():
    family = [fleet_of(beta, 100) for beta in (0.8, 0.9, 1.0, 1.1, 1.3)]
    plain, found = (br.priors_from(family + more, seed=1) for more in ([], [fleet_of(0.05, 100)]))
    assert dict(found) == dict(plain) and not plain.notes
    assert "unlike all the others': 6." in repr(found)
    assert "gains nothing" in repr(br.priors_from([fleet_of(beta, 100) for beta in (0.05, 1, 9)], seed=1))


def test_one_fleet_s_level_gets_the_stated_allowance():
    prior = br.priors_from(fleet_of(1, 100, systems=4), level=True, level_spread=0.4, seed=1)["m_ref"]
    assert prior.mu == pytest.approx(math.log(25), abs=0.003)
    assert (prior.sigma**2 + prior.tail**2) / 2 == pytest.approx(2 * 0.4**2 + 1 / 100, rel=0.01)


def test_only_the_shape_is_borrowed_by_default(history):
    plain = br.priors_from({"a": EARLIER[0], "b": EARLIER[1], "c": EARLIER[2]}, seed=1)
    assert dict(plain) == {"beta": history["beta"]} and list(plain.fleets.index) == ["a", "b", "c"]
    assert f"worth about {worth(plain['beta']):.2g} failures" in repr(plain)


def test_the_level_follows_the_new_fleet_s_unit_and_reference_age(history):
    def used(fleet, ref_age=None, priors=history):
        return br.fit(fleet, br.PowerLaw(ref_age), priors=priors, draws=10, **EXACT).priors["m_ref"]

    hours, days = fleet_of(2, 8, 480), fleet_of(2, 8, 20, "days")
    assert log_level(used(days)) == pytest.approx(log_level(used(hours)))
    assert used(hours, 1000) == history["m_ref"]
    assert used(hours).mu == pytest.approx(history["m_ref"].mu + 1.9 * math.log(0.48), abs=0.1)
    assert used(days, priors=pickle.loads(pickle.dumps({**history}))) == used(days)
    mixed = br.priors_from([fleet_of(1.7, 30, 1000 / 24, "days"), *EARLIER[1:]], level=True, seed=1)
    assert log_level(used(hours, priors=mixed)) == pytest.approx(log_level(used(hours)), abs=1e-6)


def test_an_unstated_unit_is_the_other_earlier_fleets_or_that_which_its_dates_show(history):
    def used(fleet, priors):
        return log_level(br.fit(fleet, priors=priors, draws=10, **EXACT).priors["m_ref"])

    days, right = fleet_of(2, 8, 20, "days"), used(fleet_of(2, 8, 480), history)
    unstated = br.priors_from([fleet_of(1.7, 30, unit=None), *EARLIER[1:]], level=True, seed=1)
    assert used(days, unstated) == pytest.approx(right)
    assert used(with_records(fleet_of(2, 8, 20, None), dates=steady([0], 1)), history) == pytest.approx(right)
    dated = with_records(fleet_of(1.7, 30, 1000 / 24, None), dates=steady([0], 1))
    assert used(days, br.priors_from([dated, *EARLIER[1:]], level=True, seed=1)) == pytest.approx(right)


def test_a_posterior_brings_its_data_and_not_its_priors(history):
    firm = br.fit(EARLIER[0], br.PowerLaw(50), priors={"beta": "LogNormal(-1, 0.1)"}, **EXACT)
    found = br.priors_from(
        [firm, br.fit(EARLIER[1], br.PowerLaw(7), **EXACT), EARLIER[2]], level=True, seed=1
    )
    assert "set aside" in repr(found)
    for name in history:
        assert log_level(found[name]) == pytest.approx(log_level(history[name]), abs=0.02)


def on_a_grid(fleet, priors):
    """Return the posterior of log β and log m_ref by brute force, and each one's grid."""
    x, y = np.linspace(-4, 3, 900)[:, None], np.linspace(-8, 8, 1500)
    ages = fleet.to_frame().query("event == 'failure'")["time"].to_numpy() / fleet.max_age
    density = len(ages) * (x + y) + np.exp(x) * np.log(ages).sum() - np.exp(y) + x + y
    density += prior_math.log_density(priors["beta"], np.exp(x)) + prior_math.log_density(
        priors["m_ref"], np.exp(y)
    )
    return special.softmax(density), x, y


@pytest.mark.filterwarnings("ignore:The data conflict")
@pytest.mark.parametrize("engine", ["exact", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("beta", "n"), [(2, 0), (2, 6), (0.9, 5)])
def test_both_engines_against_brute_force(engine, beta, n):
    priors, fleet = {"beta": SHARP, "m_ref": Borrowed(0.8, 0.1, 0.3, 0.8, 0.8, 2.5)}, fleet_of(beta, n)
    post = br.fit(fleet, priors=priors, engine=engine, draws=1000, seed=1)
    mass, *grids = on_a_grid(fleet, priors)
    error = 4 * 0.5 / math.sqrt(post.diagnostics.ess)
    for name, grid, judged in zip(priors, grids, post.to_dict()["agreement"], strict=True):
        shares = [(mass * (grid <= cut)).sum() for cut in np.quantile(np.log(post[name]), [0.1, 0.5, 0.9])]
        assert shares == pytest.approx([0.1, 0.5, 0.9], abs=error + 0.015)  # the latter for the grid's step
        part, whole = (
            prior_math.log_density(replace(priors[name], weight=w), np.exp(grid)) for w in (1, 0.8)
        )
        assert judged["weight"] == pytest.approx((mass * 0.8 * np.exp(part - whole)).sum(), abs=error)
    assert post.cross_check().ok


def test_the_new_data_win_and_the_fit_says_so(history, tmp_path):
    fleet = fleet_of(0.5, 25)
    with pytest.warns(br.AnalysisWarning, match="conflict with the earlier fleets: those put beta near 1.9"):
        post = br.fit(fleet, priors=history, draws=500, **EXACT)
    assert post.interval("beta") == pytest.approx(br.fit(fleet, **EXACT).interval("beta"), rel=0.05)
    post.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    assert again.priors == post.priors and "conflict" in repr(again)
    assert "On m_ref, the data do not contradict" in repr(again) and repr(again).count("conflict") == 1
    assert "conflict with the earlier fleets" in repr(br.forecast(again, 100, seed=1))


@pytest.mark.slow
def test_the_answer_against_the_weight_of_history(history):
    fleet, shape = fleet_of(1.6, 4), {"beta": history["beta"]}
    result = br.prior_sensitivity(fleet, priors={"default": None, "history": shape}, draws=500, seed=1)
    table = result.by_weight
    assert table.loc[0.8, "beta"] == result.table.loc["history", "beta"]
    assert table.loc[0, "beta"] == pytest.approx(result.table.loc["default", "beta"], rel=0.01)
    assert table["p_rising"].is_monotonic_increasing and "weight given to history" in repr(result)
    assert br.plots.history_weight(result, "beta").lines[0].get_ydata().tolist() == table["beta"].tolist()


@pytest.mark.parametrize("level", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_study_gains_from_a_true_history(level, tmp_path):
    priors = {"posterior": None, "history": br.priors_from(EARLIER, level=level, seed=1)}
    options = {
        "systems": 1,
        "end": 500,
        "replicates": 60,
        "draws": 100,
        "wrong_prior": False,
        "quantities": ["beta"],
    }
    truth = {"beta": 2, "lam": 3e-5}
    study = br.small_fleet_study(
        truth=truth, priors=priors, checkpoint=tmp_path / "c.json", seed=1, **options
    )
    error = study.table.reset_index().set_index("method")["rmse"]
    assert error["posterior: history"] < 0.7 * error["posterior"]


def test_a_demonstration_test_takes_its_prior_from_history():
    earlier = [br.fit(fleet_of(1, n, 1000 * n), br.ConstantRate(), **EXACT) for n in (10, 12, 15)]
    history = br.priors_from(earlier, level=True, seed=1)
    assert list(history) == ["m_ref"] and history.failure_rate().mu == pytest.approx(
        -math.log(1000), abs=0.02
    )
    plan = br.demonstration_test(mtbf=600, confidence=0.9, failures=1, prior=history)
    in_days = br.demonstration_test(mtbf=25, confidence=0.9, failures=1, prior=history, unit="days")
    assert 0 < plan.length < plan.classical_length and in_days.length == pytest.approx(plan.length / 24)
    rate = prior_math.draw(plan.prior, 50_000, np.random.default_rng(1))
    assert plan.assurance == pytest.approx(stats.poisson.cdf(1, rate * plan.length).mean(), abs=0.006)


@pytest.mark.parametrize(
    ("earlier", "options", "message"),
    [
        ([], {}, "no earlier fleet"),
        ("old.csv", {}, "Expected a fleet or a posterior; got str"),
        ([EARLIER[0], EARLIER[0]], {}, "same data"),
        (EARLIER[0], {"level": 0.9}, "True or False"),
        (EARLIER[0], {"weight": 80}, "between 0 and 1"),
        (fleet_of(1, 0), {}, "no shape to borrow"),
        ([EARLIER[0], fleet_of(1, 5, unit="km")], {"level": True}, "cannot be turned into"),
        (
            [EARLIER[0], fleet_of(1, 5, unit="days"), fleet_of(1, 6, unit=None)],
            {"level": True},
            "stated for 3",
        ),
    ],
)
def test_bad_histories(earlier, options, message):
    with pytest.raises((br.DataError, br.EstimationError), match=message):
        br.priors_from(earlier, **options)


def test_a_history_is_refused_where_it_would_mislead(history):
    for fleet, process, message in [
        (EARLIER[1], None, "count twice"),
        (fleet_of(2, 5, unit="km"), None, "cannot be turned into"),
        (fleet_of(2, 5), br.Kijima(), "Borrow the shape alone"),
    ]:
        with pytest.raises(br.DataError, match=message):
            br.fit(fleet, process, priors=history, **EXACT)
    with pytest.raises(br.DataError, match="Only a power law's one β"):
        br.priors_from(br.fit(EARLIER[0], br.LogLinear(), **EXACT))


def stopped_at_the_fifth_failure(seed):
    """Systems with β = 1.3 whose levels differ, so that the worst are watched the least."""
    rng = np.random.default_rng(seed)
    times = (rng.exponential(size=(40, 5)).cumsum(axis=1) / rng.gamma(2, 0.5, (40, 1))) ** (1 / 1.3)
    return br.Fleet.from_times(list(times), times[:, -1])


def test_fleets_whose_systems_differ_are_pooled():
    fleets = [stopped_at_the_fifth_failure(seed) for seed in range(3)]
    plain = br.fit(fleets[0], **EXACT)
    assert plain.summary().loc["beta", "upper"] < 1.1
    found = br.priors_from([plain, *fleets[1:]], level=True, seed=1)
    # 600 failures put log β within about 0.05.
    assert math.log(found.table.at["beta", "median"] / 1.3) == pytest.approx(0, abs=0.15)
    assert sum("fitted with Hierarchical" in note for note in found.notes) == 3


def test_a_misfit_is_passed_on():
    bathtub = br.Fleet.from_times(np.r_[np.geomspace(1, 50, 40), np.geomspace(850, 999, 40)], 1000)
    with pytest.warns(br.AnalysisWarning, match="Earlier fleet old: its process does not fit"):
        found = br.priors_from({"old": bathtub}, seed=1)
    assert "shape" in found.to_dict()["misfit"]["old"] and "does not fit earlier fleet old" in repr(found)
