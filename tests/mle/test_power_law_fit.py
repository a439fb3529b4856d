import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesrepair as br
from bayesrepair.mle.estimators.level import search
from bayesrepair.processes.baselines.power_law import PowerLawModel

pytestmark = pytest.mark.filterwarnings("error")

TIMES = {"A": [620.0, 700, 700, 1450], "B": [90.0, 800], "C": [], "D": [1210.0, 1900]}
START, END = {"A": 500, "B": 0, "C": 100, "D": 1000}, {"A": 1500, "B": 800, "C": 900, "D": 2000}
COUNTS = {"A": [(0, 500, 2)], "D": [(200, 400, 0), (400, 900, 3)]}


def mixed(scale=1.0):
    """Late entry, a gap, counts, a tie, failure truncation and a system with no failure."""
    return br.Fleet.from_times(
        {name: np.multiply(ages, scale) for name, ages in TIMES.items()},
        {name: age * scale for name, age in END.items()},
        {name: age * scale for name, age in START.items()},
        counts={name: [(a * scale, b * scale, k) for a, b, k in rows] for name, rows in COUNTS.items()},
    )


def naive(beta, lam):
    total = 0.0
    for name, ages in TIMES.items():
        total += sum(math.log(lam * beta * t ** (beta - 1)) for t in ages)
        total -= lam * (END[name] ** beta - START[name] ** beta)
        total += sum(stats.poisson.logpmf(k, lam * (b**beta - a**beta)) for a, b, k in COUNTS.get(name, []))
    return total


def counts(*rows):
    return br.Fleet.from_frame(pd.DataFrame(rows, columns=["start", "end", "failures"]))


@pytest.mark.parametrize(
    ("name", "beta", "lam", "loglik"),
    [
        ("crow_three", 1.447260, 1.001618e-4, -121.47318),
        ("crow_overhaul", 1.059233, 4.606323e-4, -90.76444),
        ("three_systems", 0.561717, 0.189030, -141.69032),
        ("racing_cars", 1.649014, 2.178325e-5, -106.68963),
        ("pump_fleet", 0.829884, 3.643756e-3, -111.41522),
        ("valve_seats", 1.399579, 1.44755e-4, -346.4903),
        ("pump_counts", 0.578085, 0.127168, -16.85833),
        ("compressor_counts", 1.066779, 1.303224e-3, -8.32202),
        ("field/crow1975_three_systems", 0.615336, 0.460547, -132.2593),
        ("field/reliawiki_growth_22", 0.614210, 0.423942, -92.3557),
        ("field/halfbeak", 2.760310, 9.28798e-3, 28.4648),
        ("field/proschan_aircon", 1.204946, 2.34123e-3, -1174.7200),
        ("field/cylinders", 4.059137, 1.60466e-13, -1481.5381),
    ],
)
def test_reference_estimates(dataset, name, beta, lam, loglik):
    fit = br.mle.fit(dataset(name))
    assert fit["beta"] == pytest.approx(beta, abs=1e-6)
    assert fit["lam"] == pytest.approx(lam, rel=1e-5, abs=0)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert fit.aic == pytest.approx(4 - 2 * loglik, abs=2e-4)
    assert fit.bic == pytest.approx(2 * math.log(fit.fleet.n_failures) - 2 * loglik, abs=2e-4)


@pytest.mark.parametrize(
    ("name", "method", "beta", "lam"),
    [
        ("compressor_counts", "least_squares", 1.110613, 9.05349e-4),
        ("crow_overhaul", "conditional", 1.150632, None),
        ("three_systems", "unbiased", 0.509313, 0.270170),
        ("field/crow1975_three_systems", "unbiased", 0.59824, None),
    ],
)
def test_other_estimators(dataset, name, method, beta, lam):
    fit = br.mle.fit(dataset(name), method=method)
    assert fit["beta"] == pytest.approx(beta, rel=1e-5)
    assert lam is None or fit["lam"] == pytest.approx(lam, rel=1e-5)
    assert fit.interval("beta") == br.mle.fit(fit.fleet).interval("beta")


def test_crows_overhaul_plan(dataset):
    fleet = dataset("crow_overhaul")
    assert br.mle.fit(fleet).interval("beta", 0.95, method="exact", side="upper") == pytest.approx(
        (0, 1.774297)
    )
    held = br.mle.fit(fleet, fixed={"beta": 1.774})
    assert held["lam"] == pytest.approx(2.5636e-6, rel=5e-5)
    assert (held.n_parameters, held.interval("beta")) == (1, (1.774, 1.774))
    assert math.isnan(held.trend().probability)


def test_mixed_observation_against_a_naive_likelihood():
    fit = br.mle.fit(mixed())
    best = optimize.minimize(
        lambda x: -naive(x[0], math.exp(x[1]) / 1000 ** x[0]), [1, 1], method="Nelder-Mead", tol=1e-10
    )
    assert fit["beta"] == pytest.approx(best.x[0], rel=1e-6)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-9)


def test_the_score_equations_do_not_use_the_shared_likelihood(monkeypatch):
    fit = br.mle.fit(mixed())
    expected = fit["beta"], fit.loglik
    right = PowerLawModel.shape_and_exposure
    monkeypatch.setattr(
        PowerLawModel,
        "shape_and_exposure",
        lambda self, d, p, xp: (right(self, d, p, xp)[0] + p["beta"], right(self, d, p, xp)[1]),
    )
    again = br.mle.fit(mixed())
    assert (again["beta"], again.loglik) == expected


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_time_unit_changes_nothing(scale):
    plain, scaled = br.mle.fit(mixed()), br.mle.fit(mixed(scale))
    assert scaled["beta"] == pytest.approx(plain["beta"], rel=1e-10)
    assert scaled.loglik == pytest.approx(plain.loglik - 8 * math.log(scale))
    assert scaled.interval("beta") == pytest.approx(plain.interval("beta"), rel=1e-5)
    assert np.divide(scaled.interval("eta"), scale) == pytest.approx(plain.interval("eta"), rel=1e-5)


@pytest.mark.parametrize("name", ["beta", "n_expected", "m_ref", "lam", "eta"])
def test_profile_limits_lie_where_the_likelihood_has_fallen(name):
    """Each limit is found over the likelihood region, and checked by the score equations with it held."""
    process = br.PowerLaw(ref_age=700)
    fit = br.mle.fit(mixed(), process)
    lower, upper = fit.interval(name, 0.95)
    assert lower < fit[name] < upper
    for limit in (lower, upper):
        held = br.mle.fit(fit.fleet, process, fixed={name: limit})
        assert held[name] == pytest.approx(limit)
        assert held.loglik == pytest.approx(naive(held["beta"], held["lam"]))
        assert 2 * (fit.loglik - held.loglik) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
        generic = search(held._fitted.model, {name: np.array([limit])})
        assert generic.params["beta"][0] == pytest.approx(held["beta"], rel=1e-5)
    assert fit.interval(name, 0.975, side="lower") == pytest.approx((lower, math.inf))
    assert fit.interval(name, 0.975, side="upper") == pytest.approx((0, upper))


@pytest.mark.parametrize("name", ["m_ref", "lam", "eta"])
def test_level_limits_under_late_entry_against_a_grid(name):
    """The likelihood region is curved here, so the level's profile has two branches."""
    ages = np.array([70.0, 85, 90, 96])
    fit = br.mle.fit(br.Fleet.from_times(ages, end=100, start=50))
    beta, m = np.meshgrid(np.geomspace(0.01, 30, 1500), np.geomspace(0.3, 3000, 1500))
    loglik = 4 * np.log(m * beta / 100) + (beta - 1) * np.log(ages / 100).sum() - m * (1 - 0.5**beta)
    inside = 2 * (fit.loglik - loglik) < stats.chi2.ppf(0.8, 1)
    beta, m = beta[inside], m[inside]
    values = np.log({"m_ref": m, "lam": m / 100**beta, "eta": 100 * m ** (-1 / beta)}[name])
    assert np.log(fit.interval(name, 0.8)) == pytest.approx((values.min(), values.max()), abs=0.01, rel=0.005)
    assert fit.interval("m_ref", 0.99)[1] == math.inf


def test_a_steep_profile_is_not_lured_by_underflow():
    fleet, process = br.Fleet.from_times([10, 14, 17, 19.5]), br.Kijima(1)
    fit = br.mle.fit(fleet, process)
    held = br.mle.fit(fleet, process, fixed={"lam": fit.interval("lam")[0]})
    assert 2 * (fit.loglik - held.loglik) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_other_spellings_get_limits_when_the_level_is_held(dataset):
    fit = br.mle.fit(dataset("crow_three"), fixed={"lam": 1e-4})
    assert fit.interval("eta") == pytest.approx([1e-4 ** (-1 / beta) for beta in fit.interval("beta")][::-1])


def test_wald_and_delta_method_against_closed_forms(dataset):
    """With a common end T, log β and log M(T) are independent, each with variance 1 / n."""
    fit = br.mle.fit(dataset("crow_three"))
    n, beta, z = 18, fit["beta"], stats.norm.ppf([0.05, 0.95])
    assert fit.interval("beta", method="wald") == pytest.approx(beta * np.exp(z / n**0.5), rel=1e-5)
    assert fit.summary().loc["beta", "se"] == pytest.approx(beta / n**0.5, rel=1e-5)
    mean = 6 * 0.25**beta * np.exp(np.r_[0, z] * math.sqrt((1 + (beta * math.log(0.25)) ** 2) / n))
    assert fit.curve("expected_failures", 500).to_numpy()[0] == pytest.approx(mean, rel=1e-5)
    survival = fit.curve("reliability", [0, 500]).to_numpy()
    assert survival == pytest.approx(np.array([[1, 1, 1], np.exp(-mean[[0, 2, 1]])]), rel=1e-5)
    assert fit.curve("reliability", 500, level=0.95, side="lower").to_numpy()[0, 1:] == pytest.approx(
        [math.exp(-mean[2]), 1], rel=1e-5
    )


def test_exact_limits_of_a_constant_rate(dataset):
    fleet = dataset("three_systems")
    fit = br.mle.fit(fleet, br.ConstantRate())
    assert fit.interval("lam", 0.95, method="exact") == pytest.approx((0.00621467, 0.0139398), rel=1e-5)
    assert fit.interval("eta", 0.975, method="exact", side="lower") == pytest.approx(
        (1 / 0.0139398, math.inf), 1e-5
    )
    stopped = br.mle.fit(fleet.select("System2"), fixed={"beta": 1})
    assert stopped.interval("lam", 0.95, method="exact") == pytest.approx((0.00221516, 0.0139741), rel=1e-5)


def test_exact_interval_covers_and_the_unbiased_estimate_is_unbiased():
    rng, replicates, beta = np.random.default_rng(1), 400, 1.7
    fits = [
        br.mle.fit(br.Fleet.from_times(np.cumsum(rng.exponential(size=7)) ** (1 / beta)), method="unbiased")
        for _ in range(replicates)
    ]
    limits = np.array([fit.interval("beta", 0.8, method="exact") for fit in fits])
    assert np.mean((limits[:, 0] < beta) & (beta < limits[:, 1])) == pytest.approx(0.8, abs=3.5 * 0.02)
    assert np.mean([fit["beta"] for fit in fits]) == pytest.approx(beta, abs=3.5 * beta / 2 / replicates**0.5)


def test_the_conditional_estimate_of_one_system_with_counts_is_the_mle(dataset):
    fleet = dataset("pump_counts")
    assert br.mle.fit(fleet, method="conditional")["beta"] == pytest.approx(0.578085, abs=1e-6)


def test_least_squares_follows_the_mean_cumulative_function(dataset):
    fleet = dataset("valve_seats")
    table = br.mle.mcf(fleet).query("mcf > 0")
    slope = stats.linregress(np.log(table["time"]), np.log(table["mcf"])).slope
    assert br.mle.fit(fleet, method="least_squares")["beta"] == pytest.approx(slope)


def test_the_trend_agrees_with_the_default_interval(dataset):
    fit = br.mle.fit(dataset("valve_seats"))
    assert fit.interval("beta", fit.trend().probability, side="lower")[0] == pytest.approx(1, abs=1e-5)


def test_a_record_of_the_last_instant_of_life():
    fleet = br.Fleet.from_times([999.5, 999.8, 999.9, 999.95], end=1000, start=999)
    fit = br.mle.fit(fleet)
    assert fit["beta"] > 1000
    assert fit.loglik == pytest.approx(fit._fitted.model.loglik(fit._fitted.params)[0])
    assert fit.interval("beta")[0] < fit["beta"] < fit.interval("beta")[1]
    assert "β = " in repr(fit)


@pytest.mark.parametrize(
    ("fleet", "options", "reason"),
    [
        (lambda: br.Fleet.from_times([], end=10), {}, "no failures"),
        (lambda: br.Fleet.from_times([], end=10), {"fixed": {"beta": 1}}, "no failures"),
        (lambda: br.Fleet.from_times([10.0]), {}, "very end"),
        (lambda: br.Fleet.from_times({"A": [10.0], "B": []}, end={"A": 10, "B": 5}), {}, "very end"),
        (lambda: counts((0, 10, 4)), {}, "single counted window"),
        (lambda: counts((5, 10, 4)), {}, "single counted window"),
        (lambda: counts((0, 10, 0), (10, 20, 4)), {}, "very end"),
        (lambda: counts((0, 10, 4), (10, 20, 0)), {}, "runs to 0"),
        (lambda: br.Fleet.from_times([101.0, 102], end=200, start=100), {}, "runs to 0"),
        (lambda: br.Fleet.from_times([3.0, 10]), {"method": "unbiased"}, "at least 2"),
        (lambda: br.Fleet.from_times([10.0]), {"method": "conditional"}, "before the end"),
        (mixed, {"method": "unbiased"}, "from age 0"),
        (lambda: br.Fleet.from_times([6.0, 8], end=9, start=5), {"method": "least_squares"}, "before age 5"),
        (lambda: br.Fleet.from_times([6.0], end=9), {"method": "least_squares"}, "two or more"),
    ],
)
def test_no_estimate(fleet, options, reason):
    with pytest.raises(br.EstimationError, match=reason):
        br.mle.fit(fleet(), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: br.mle.fit(f, method="ml"), "Did you mean 'mle'"),
        (lambda f: br.mle.fit(f, fixed={"bta": 1}), "Did you mean 'beta'"),
        (lambda f: br.mle.fit(f, fixed={"beta": -1}), "greater than 0"),
        (lambda f: br.mle.fit(f, fixed=1.5), "maps parameters"),
        (lambda f: br.mle.fit(f, fixed={"lam": 1, "eta": 1}), "at most one"),
        (lambda f: br.mle.fit(f, method="unbiased", fixed={"beta": 1}), "no fixed values"),
        (lambda f: br.mle.fit(f, br.LogLinear(), method="unbiased"), "no unbiased estimate"),
        (lambda f: br.mle.fit(f, seeds=1), "Unknown option"),
        (lambda f: br.mle.fit(f)["b"], "Choose from: beta"),
        (lambda f: br.mle.fit(f).interval("beta", 90), "between 0 and 1"),
        (lambda f: br.mle.fit(f).interval("beta", method="fisher"), "profile, wald, exact"),
        (lambda f: br.mle.fit(f).summary(side="both"), "two, lower, upper"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(br.DataError, match=message):
        call(mixed())


def test_exact_intervals_are_refused_where_they_do_not_hold():
    for name in ("beta", "lam"):
        with pytest.raises(br.EstimationError, match="exact"):
            br.mle.fit(mixed()).interval(name, method="exact")


def test_answers_are_plain_numbers_and_survive_pickling():
    fit = pickle.loads(pickle.dumps(br.mle.fit(mixed(), fixed={"beta": 0.85, "lam": 0.0003})))
    assert fit.expected_failures(17000, start=15000) == pytest.approx(0.119399, abs=1e-6)
    assert (type(fit["beta"]), type(fit.mtbf(10)), fit.intensity([1, 2, 3]).shape) == (float, float, (3,))
    assert fit.n_parameters == 0
    assert "Held fixed: beta, lam" in repr(fit)


def test_fitting_loads_no_heavy_module():
    code = (
        "import sys, bayesrepair as br; repr(br.mle.fit(br.datasets.load('crow_three')));"
        "print([m for m in ('pymc', 'matplotlib', 'scipy.stats') if m in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"
