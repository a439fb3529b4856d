"""Cost, budgets, downtime and availability, against closed forms and by calibration."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesrepair as br
from bayesrepair.data import dating
from bayesrepair.data.fleet import with_records
from bayesrepair.decisions import amounts
from bayesrepair.decisions.amount_drift import draw_factor
from bayesrepair.decisions.outages import Outages, cut_to_span

from repair_logs import known_rate, marked, near, steady, three_modes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::bayesrepair.AnalysisWarning")
QUICK = {"engine": "exact", "draws": 250, "seed": 1}
STEPPED = 2e-3  # the error of discounting in 32 steps


def test_a_flat_price_multiplies_the_count_and_a_blank_is_not_zero():
    fleet = steady(30, 1000, cost=[120, np.nan], downtime=[np.nan, 2, 2])
    for fit in (br.fit(fleet, **QUICK), br.mle.fit(fleet), br.outlook(fleet, seed=1)):
        future = br.forecast(fit, 300, periods=3, seed=1)
        assert future.cost.dims == future.downtime.dims == ("chain", "draw")
        np.testing.assert_allclose(future.cost, 120 * future.total)
        np.testing.assert_allclose(future.downtime, 2 * future.total)
    assert "A blank (15 failures)" in repr(br.budget(future))


def test_plug_in_cost_has_the_compound_poisson_moments():
    costs = np.r_[0, 0, -40, np.random.default_rng(1).lognormal(4, 1, 497)]  # enough to be grouped
    future = br.forecast(br.mle.fit(steady(500, 1000, cost=costs), br.ConstantRate()), 100, seed=1)
    assert near(future.cost, 50 * costs.mean())
    assert near((future.cost - 50 * costs.mean()) ** 2, 50 * np.mean(costs**2))


def test_the_posterior_adds_the_doubt_about_the_count_and_about_the_costs():
    # Two prices make the bootstrap's weight a beta variable, and the count is negative binomial.
    fleet = steady(20, 100, cost=[10, 10, 10, 50])
    future = br.forecast(br.fit(fleet, br.ConstantRate(), engine="exact", draws=5000, seed=1), 200, seed=1)
    count, dear = stats.nbinom(20.5, 1 / 3), stats.beta(5.5, 15.5)
    mean, square = 10 + 40 * dear.mean(), 100 + 2400 * dear.mean()
    pairs = count.moment(2) - count.mean()
    assert near(future.cost, count.mean() * mean)
    assert near(future.cost**2, count.mean() * square + pairs * (mean**2 + 1600 * dear.var()))


def test_one_dear_repair_is_not_averaged_away():
    costs = np.r_[np.linspace(80, 120, 99), 100_000][np.random.default_rng(1).permutation(100)]
    future = br.forecast(known_rate(steady(100, 1000, cost=costs), 0.1), 200, seed=1)
    # Each of 20 repairs is dear with a probability that is beta(1.5, 99.5).
    none = stats.betabinom.pmf(0, np.arange(80), 1.5, 99.5) @ stats.poisson.pmf(np.arange(80), 20)
    assert near(future.cost < 50_000, none)
    plan = br.budget(future)
    assert future.cost.median() < 3000 and plan.amount > 100_000 and "makes up 91%" in repr(plan)


def test_credits_can_make_a_total_negative():
    future = br.forecast(br.mle.fit(steady(10, 100, cost=[-5, 1, 1, 1, 0])), 10, seed=1)
    assert future.cost.min() < 0 and "2 zeros and 2 credits" in repr(br.budget(future))
    assert br.warranty(br.mle.fit(steady(10, 100, cost=[-5, 1])), 50, seed=1).cost.min() < 0


def test_the_forecast_follows_prices_that_have_risen():
    costs = np.random.default_rng(1).lognormal(0, 0.3, 400) * np.geomspace(100, 400, 400)
    future = br.forecast(known_rate(steady(400, 1000, cost=costs), 0.4, 500), 100, seed=1)
    assert 320 < (future.cost / future.total).median() < 450
    assert "Lately it has been about" in repr(br.budget(future))


@pytest.mark.slow
@pytest.mark.parametrize(
    "sample",
    [
        lambda rng, n: rng.exponential(size=n),
        lambda rng, n: rng.lognormal(0, 1.5, n),
        lambda rng, n: (rng.pareto(2, n) - 0.02) * (rng.random(n) > 0.25),
    ],
    ids=["exponential", "lognormal", "pareto with zeros and credits"],
)
@pytest.mark.parametrize("seen", [20, 150])
def test_intervals_for_a_sum_of_repairs_are_calibrated(sample, seen):
    rng, fleets, held = np.random.default_rng(1), 400, []
    for _ in range(fleets):
        past = sample(rng, seen)
        law = amounts.doubted(past, 200, rng)
        drawn = (
            law.total(np.arange(200), np.full(200, seen / 2), rng) * draw_factor(past, seen / 2, 200, rng)[0]
        )
        lower, upper = np.quantile(drawn, [0.05, 0.95])
        sums = sample(rng, (50, seen // 2)).sum(axis=1)
        held.append(np.mean((lower <= sums) & (sums <= upper)))
    # No law is assumed, so the aim is 85% to 95%, give or take two Monte Carlo errors.
    assert abs(np.mean(held) - 0.9) < 0.05 + 2 * np.sqrt(0.09 / fleets)


def test_the_budget_is_the_quantile_and_its_classical_twin_agrees():
    fleet = steady(400, 1000, cost=np.random.default_rng(1).gamma(3, 10, 400))
    future = br.forecast(br.fit(fleet, br.ConstantRate(), engine="exact", seed=1), 200, periods=4, seed=1)
    plan = br.budget(future, 0.95)
    np.testing.assert_array_equal(plan.draws, future.cost)
    assert (future.cost <= plan.amount).mean() == pytest.approx(0.95, abs=1e-3)
    assert (
        plan.table["mean"].sum() == pytest.approx(plan.expected) and plan.table["budget"].sum() > plan.amount
    )
    assert plan.classical.tolist() == pytest.approx([plan.expected, plan.amount], rel=0.04)
    assert br.budget(future, repair_cost=7).expected == pytest.approx(7 * future.total.mean())


@pytest.mark.parametrize("periods", [1, 5])
def test_discounting_follows_the_failure_rate(periods):
    fleet = steady(20, 2, unit="years", cost=100)
    fit = br.fit(fleet, priors={"beta": 2.5, "lam": 3}, engine="exact", seed=1)
    future = br.forecast(fit, 10, new_systems=1, joining=4, periods=periods, seed=1)

    def worth(t):
        return 100 * 1.1**-t * 3 * 2.5 * ((2 + t) ** 1.5 + max(t - 4, 0) ** 1.5)

    exact = integrate.quad(worth, 0, 10, points=[4])[0]
    assert br.budget(future, discount_rate=0.1).expected == pytest.approx(exact, rel=2e-3)
    assert br.budget(future, discount_rate=0.21, year=2).expected == pytest.approx(exact, rel=2e-3)


def discounted(rate):
    """Return the present value, at 10% a year, of a rate of spending over ten years."""
    return integrate.quad(lambda t: rate(t) * 1.1**-t, 0, 10, points=[5])[0]


def test_a_dear_mode_that_grows_is_discounted_by_its_own_timing():
    process, blank = br.ByMode(modes=["dear", "cheap"]), br.Fleet.from_times([], end=10, unit="years")
    fleet = br.simulate(process, {"mode_m_ref": [200, 800], "mode_beta": [3, 0.7]}, blank, seed=1)
    dear = fleet.to_frame().query("event == 'failure'")["mode"] == "dear"
    fit = br.mle.fit(marked(fleet, cost=np.where(dear, 1000, 10)), process)
    levels, betas = np.ravel(fit["mode_m_ref"]), np.ravel(fit["mode_beta"])
    future = br.forecast(fit, 10, systems=[], new_systems=1, seed=1)
    for prices, given in [([1000, 10], None), ([7, 7], 7)]:
        exact = discounted(lambda t, prices=prices: levels * betas / 10 * (t / 10) ** (betas - 1) @ prices)
        draws = br.budget(future, discount_rate=0.1, repair_cost=given).draws
        assert draws.mean() == pytest.approx(
            exact, rel=STEPPED + 4.5 * float(draws.std() / exact) / 4000**0.5
        )


def test_discounting_follows_the_covariates_that_are_planned():
    times = {"light": np.linspace(0.5, 9.5, 10), "heavy": np.linspace(0.05, 9.95, 100)}
    duties = pd.DataFrame({"system": list(times), "time": 0, "duty": list(times)})
    fleet = br.Fleet.from_times(times, end=10, unit="years").with_changes(duties)
    fit = br.mle.fit(fleet, br.WithCovariates(br.ConstantRate(), ["duty"]))
    plan = pd.DataFrame({"after": [5], "duty": ["heavy"]})
    future = br.forecast(fit, 10, systems=["light"], covariates=plan, seed=1)
    draws = br.budget(future, discount_rate=0.1, repair_cost=1).draws
    assert near(draws, discounted(lambda t: 1 if t < 5 else 10))


def meters(unit, **columns):
    """Return a known rate for systems that run 1, 2 and 12 units a day."""
    usage = np.array([1, 2, 12])
    fleet = marked(br.Fleet.from_times([[100]] * 3, end=366 * usage, unit=unit), **columns)
    return known_rate(with_records(fleet, dates=dating.steady(np.zeros(3), usage)), 0.01)


def test_a_new_system_has_one_usage_for_its_failures_its_time_and_its_discount():
    fit, new = meters("hours", downtime=2, cost=1), {"systems": [], "new_systems": 1, "seed": 1}
    assert near(1 - br.availability(fit, "1981-01-01", **new).draws, 0.01 * 5 * 2 / 24)
    draws = br.budget(br.forecast(fit, "1981-01-01", **new), discount_rate=0.1).draws
    assert near(draws, discounted(lambda t: 0.01 * 5 * 365.25))


def test_a_dated_budget_is_discounted_to_the_fleet_s_last_date_though_a_record_stops_earlier():
    """The records run from 1970 to 1980 and to 1975. What was spent before 1980 keeps its value."""
    fleet = marked(br.Fleet.from_times([[100]] * 2, end=[3652, 1826], unit="days"), cost=1)
    fit = known_rate(with_records(fleet, dates=dating.steady(np.zeros(2), 1)), 1.0)
    future = br.forecast(fit, "1982-01-01", periods="year", seed=1)
    factors = br.budget(future, discount_rate=0.1).table["mean"] / br.budget(future).table["mean"]
    first = (1 - 1 / 1.1) / np.log(1.1)
    assert factors.to_numpy() == pytest.approx([1] * 5 + [first, first / 1.1], rel=STEPPED)


def test_a_repair_time_needs_no_ages_in_time_where_there_are_dates():
    result = br.availability(meters("km"), "1981-01-01", repair_time="8 hours", seed=1)
    assert result.unit == "hours" and near(1 - result.draws, 0.01 * 5 * 8 / 24)


def test_interval_availability_has_its_closed_form():
    """Failure rate 0.01, repair rate 0.1: at most 10 down in 100 means at most 10 down in 90 of running."""
    fit = known_rate(steady(5, 500), 0.01, draws=10_000)
    result = br.availability(fit, 90, repair_time=10, target=0.9, seed=1)
    assert result.clock == "running" and near(result.draws >= 0.9, 0.6855660)
    assert result.probability == (result.draws >= 0.9).mean() == result.table["probability"].item()
    assert near(br.availability(fit, 1e7, repair_time=10, seed=1).draws, 0.9090909)


def test_mean_availability_from_a_working_start_has_its_closed_form():
    # The mean downtime in 100 is the integral of P(more than x down in 100 - x of running).
    fit, (nodes, weights) = known_rate(steady(5, 500), 0.01, draws=5000), special.roots_sh_legendre(10)
    missed = [
        1 - br.availability(fit, 100 * (1 - x), repair_time=10, target=1 - x, seed=i).probability
        for i, x in enumerate(nodes)
    ]
    error = np.sqrt(weights**2 @ (missed * (1 - np.array(missed))) / 20_000)
    assert abs(1 - weights @ missed - 0.9173552) < 4.5 * error


def test_availability_under_wear_out():
    fit = br.fit(steady(5, 500, downtime=5), priors={"beta": 1.5, "eta": 200}, engine="exact", seed=1)
    draws = br.availability(fit, 1000, systems=[], new_systems=1, seed=1).draws
    assert near(1 / draws, 1 / 0.9470579)  # the ratio of means


@pytest.mark.parametrize(
    ("failures", "priors", "shares", "expected"),
    [
        (1, ("reference", "reference"), [0.025, 0.975], [0.962428, 0.999974]),
        (10, ("reference", "reference"), [0.025, 0.975], [0.997539, 0.999594]),
        (10, ({"lam": "Gamma(2, 1000)"}, "Gamma(3, 4)"), [0.05, 0.5, 0.95], [0.997716, 0.998828, 0.999402]),
    ],
)
def test_trivedi(failures, priors, shares, expected):
    fleet = steady(failures, 999 * failures, downtime=1)
    fit = br.fit(fleet, br.ConstantRate(), priors=priors[0], engine="exact", draws=5000, seed=1)
    result = br.availability(fit, 1e13, repair_prior=priors[1], level=0.95, seed=1)
    for share, value in zip(shares, expected, strict=True):
        assert near(result.draws < value, share)
    if priors[1] == "reference":
        assert result.observed.tolist() == pytest.approx([0.999, *expected], abs=1e-6)


def test_overlapping_outages_count_once():
    times, lengths = [10, 12, 13, 30, 30, 50, 98], [5, 5, 1, 2, 4, np.nan, 6]
    fleet = marked(br.Fleet.from_times({"a": times, "b": [11]}, end=100, unit="days"), downtime=[*lengths, 3])
    outages = Outages.of(fleet)
    np.testing.assert_array_equal(outages.added, [5, 2, 0, 0, 4, np.nan, 6, 3])
    assert outages.clock == "calendar" and outages.remaining.tolist() == [4, 0]
    np.testing.assert_array_equal(Outages.of(fleet, "running").added, [*lengths, 3])
    result = br.availability(br.mle.fit(fleet), 2, seed=1)
    assert result.mttr.values[0, 0] == pytest.approx(26 / 7) and "3 outages began" in repr(result)
    assert result.observed["estimate"] == pytest.approx(1 - (20 * 8 / 7 - 4) / 200)
    assert (result.by_system.sel(system="a") == 0).all()  # its last repair outlasts the horizon


def test_an_outage_from_before_the_log_counts_as_time_down(tmp_path):
    rows = "asset,down,restored\nA,2023-12-20,2024-01-21\nA,2024-02-01,2024-02-03\nA,2024-03-01,2024-03-02\n"
    (tmp_path / "log.csv").write_text(rows, encoding="utf-8")
    fleet = br.read(tmp_path / "log.csv", log_start="2024-01-01", export_date="2024-04-10")
    assert br.availability(br.mle.fit(fleet), 30, seed=1).observed["estimate"] == pytest.approx(0.77)


def test_short_outages_on_one_date_are_not_taken_to_overlap():
    days = pd.to_datetime(["2024-01-05", "2024-01-05", "2024-01-10", "2024-01-11"])
    fleet = br.Fleet.from_times(days, start="2024-01-01", end="2024-02-01")
    np.testing.assert_allclose(Outages.of(marked(fleet, downtime=[0.1, 0.2, 3, 0.5])).added, [0.1, 0.2, 3, 0])


@pytest.mark.parametrize("horizon", [60, 300])
def test_calendar_downtime_against_an_alternating_process(horizon):
    """Up for 6 days and down for 4 on average: on the calendar, a failure every 10."""
    fit, rng = known_rate(steady(5, 50, systems=2, unit="days"), 0.1, 500), np.random.default_rng(1)
    ends = np.minimum(rng.exponential(np.tile([6, 4], 80), (4000, 160)).cumsum(axis=1), horizon)
    truth = 1 - (ends[:, 1::2] - ends[:, ::2]).sum(axis=1) / horizon
    result = br.availability(fit, horizon, repair_time=4, seed=1)
    # A compound Poisson sum would be 1 / 0.6 times as wide.
    shares = [0.05, 0.5, 0.95]
    assert np.quantile(result.by_system, shares) == pytest.approx(
        np.quantile(truth, shares), abs=0.25 * truth.std()
    )
    np.testing.assert_allclose(result.draws, result.by_system.mean("system"), atol=1e-12)


def test_the_overhaul_age_takes_its_repair_cost_from_the_data():
    fleet = three_modes()
    mean = fleet.to_frame()["cost"].mean()
    classical = br.mle.fit(fleet.select(fleet.systems), fixed={"beta": 2})
    assert br.optimal_overhaul(classical, overhaul_cost=5000).to_dict()["repair_cost"] == pytest.approx(mean)
    fit = br.fit(fleet, priors={"beta": 2, "m_ref": 17}, **QUICK)
    learnt = br.optimal_overhaul(fit, overhaul_cost=5000)
    price = learnt.to_dict()["repair_cost"]
    given = br.optimal_overhaul(fit, price, 5000)
    future = br.forecast(fit, 1000, systems=[], new_systems=12, seed=1)
    assert near(future.cost / future.total, price)
    assert learnt.age == pytest.approx(given.age, rel=1e-6)
    assert learnt.interval()[0] < 0.98 * given.age and learnt.interval()[1] > 1.02 * given.age


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: br.forecast(fit, 10).cost, "no cost for any failure"),
        (lambda fit: br.forecast(fit, 10).downtime, "no downtime for any failure"),
        (lambda fit: br.availability(fit, 10), "give repair_time"),
        (lambda fit: br.availability(fit, 0, repair_time=1), "greater than 0"),
        (lambda fit: br.availability(fit, 10, repair_time=1, target=98), "between 0 and 1"),
        (lambda fit: br.availability(fit, 10, repair_time=1, clock="wall"), "calendar"),
        (lambda fit: br.availability(fit, 10, repair_prior="LogNormal(0, 1)"), "must be a Gamma"),
        (lambda fit: br.budget(fit), r"forecast\(fit, horizon\)"),
        (lambda fit: br.budget(br.forecast(fit, 10), 0.9999, repair_cost=1), "cannot resolve"),
        (lambda fit: br.budget(br.forecast(fit, 10), discount_rate=5, repair_cost=1), "such as 0.05"),
        (lambda fit: br.budget(br.forecast(fit, 10), discount_rate=0.05, repair_cost=1), "Give year"),
        (lambda fit: br.optimal_overhaul(fit, overhaul_cost=1), "give repair_cost"),
        (lambda fit: br.optimal_overhaul(fit, 1), "overhaul_cost"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(br.DataError, match=message):
        call(br.mle.fit(steady(10, 100, unit="km")))


def test_a_quiet_future_is_not_filled_up_with_the_usual_downtime():
    # One outage of an hour in 300 days, at a system that is down a fifth of the time on average.
    one, rng = np.zeros(1, int), np.random.default_rng(1)
    hour, span, usual = np.array([[1 / 24], [300], [0.2]])
    assert hour <= cut_to_span(one, one, hour, one > 0, span, 0 * span, usual, rng) < 2 * hour
