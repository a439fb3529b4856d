"""Studies of any parameter, their power and plans, and the batched comparison of two groups."""

import json
import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.bayes import fitting
from bayesrepair.cli.app import make_app
from bayesrepair.processes.binding import bind
from bayesrepair.processes.spans import Spans
from bayesrepair.studies.fleet_study import two_groups
from bayesrepair.studies.fleet_study.batch import FleetBatch, SharedWindows
from bayesrepair.studies.fleet_study.truth import read_truths

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FIX = {"fix": ["no", "yes"]}
GROUPS, STEADY = (br.WithCovariates(base, ["fix"]) for base in (br.PowerLaw(), br.ConstantRate()))
DATED = br.WithCalendar(changes={"seals": "2021-06-01"})
TRUTH = {"beta": 1.3, "m_ref": 4, "rate_ratio": 0.5}
Z = special.ndtri(0.95)


def study(process=GROUPS, truth=TRUTH, **options):
    usual = {"systems": 10, "end": 1000, "covariates": FIX, "quantities": ["rate_ratio"], "seed": 1}
    return br.small_fleet_study(process, truth, **usual | {"wrong_prior": False} | options)


def row(result, method, quantity="rate_ratio"):
    return result.table.set_index(["method", "quantity"]).loc[method, quantity]


def near(found, measure, expected):
    return abs(found[measure] - expected) <= 4 * found[f"{measure}_se"]


def likelihood_ratio_power(mean, ratio):
    """Sum, over two Poisson counts of equal exposure, the chance that the test finds the right difference."""
    a, b = np.meshgrid(*[np.arange(1, 400)] * 2)
    found = 2 * (special.xlogy(a, 2 * a / (a + b)) + special.xlogy(b, 2 * b / (a + b))) > Z**2
    if ratio != 1:
        found &= b < a
    return (stats.poisson.pmf(a, mean) * stats.poisson.pmf(b, mean * ratio))[found].sum()


@pytest.mark.parametrize("ratio", [0.5, 1])
@pytest.mark.parametrize("process", [GROUPS, STEADY])
def test_power_matches_the_sum_over_two_poisson_counts(process, ratio):
    truth = {"m_ref": 4, "rate_ratio": ratio} | ({"beta": 1.3} if process is GROUPS else {})
    result = study(process, truth, replicates=1000)
    assert near(row(result, "mle profile"), "power", likelihood_ratio_power(20, ratio))
    assert ("falsely detected" in repr(result)) == (ratio == 1)


def test_a_truth_drawn_from_the_priors_is_covered_as_promised():
    priors = {"beta": "LogNormal(0.2, 0.3)", "m_ref": "Gamma(6, 2)", "effect": "Normal(-0.3, 0.5)"}
    truth = {"beta": priors["beta"], "m_ref": priors["m_ref"], "rate_ratio": "LogNormal(-0.3, 0.5)"}
    options = {"covariates": {"in_service": ["2019-09-01"]}, "quantities": ["rate_ratio", "beta"]}
    result = study(DATED, truth, priors=priors, systems=4, level=0.8, **options)
    assert near(row(result, "posterior"), "coverage", 0.8)
    assert near(row(result, "posterior", "beta"), "coverage", 0.8)


def as_batch(model, fleet):
    term, records = model.terms[0], fleet._records
    _, start, end, rows = term.cut(Spans.watched(fleet))
    at_failures = term.values[term.cut(Spans.at_failures(fleet)).row, 0]
    parts = []
    for group in (0, 1):
        own, ages = term.values[rows, 0] == group, records.failures.age[at_failures == group] / 1000
        windows = SharedWindows.of(start[own] / 1000, end[own] / 1000)
        parts.append(FleetBatch(windows, np.array([[len(ages)]]), np.log(ages).sum(keepdims=True)))
    return two_groups.TwoGroups(*parts)


@pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
@pytest.mark.parametrize("level", [1.5, 40])
@pytest.mark.parametrize(
    ("process", "options"),
    [(GROUPS, {"stagger": 0.6, "start": 100}), (DATED, {"covariates": {"in_service": ["2019-09-01"]}})],
)
def test_the_batch_gives_each_fleet_its_own_fits(process, options, level):
    cell = study(process, replicates=1, **options)._design.cells()[0]
    assert two_groups.is_batched(cell)
    fleet = br.simulate(cell.design.process, TRUTH | {"m_ref": level}, end=cell.fleet(), seed=2)
    model = bind(cell.design.process, fleet)
    batch, fit = as_batch(model, fleet), br.mle.fit(fleet, cell.design.process)
    with np.errstate(all="ignore"):
        found = two_groups.classical(batch, True, special.ndtri(cell.shares))
        posterior = two_groups.posterior(batch, model, cell.resolved(fleet)["posterior"], cell.shares)
    for method, name in {"mle": "wald", "mle profile": "profile"}.items():
        for limits, parameter in zip(found[method], ["effect", "beta"], strict=True):
            expected = np.ravel([fit[parameter], *fit.interval(parameter, method=name)])
            assert limits[:, 0] == pytest.approx(expected, abs=2e-3)
    # The default prior on the level leaves the others' posterior as at any one value of n_expected.
    width = np.ptp(found["mle"][0])
    effects, logs = fit["effect"] + width * np.linspace(-2, 2, 301), width * np.linspace(-2, 2, 61)
    e, b = (x.ravel() for x in np.meshgrid(effects, math.log(fit["beta"]) + logs, indexing="ij"))
    p = model.complete({"effect": e[:, None], "beta": np.exp(b), "n_expected": np.ones(len(e))})
    density = special.softmax(model.loglik(p) - e**2 / 2 - (b / 0.75) ** 2 / 2).reshape(301, -1).sum(axis=1)
    below = integrate.cumulative_trapezoid(density, initial=0)
    assert np.interp(posterior.effect[:, 0], effects, below) == pytest.approx(cell.shares, abs=2e-3)


def test_fleet_by_fleet_agrees_with_the_batch(monkeypatch):
    def no_posterior(*args, **options):  # it would need NUTS, so the benchmark compares that
        raise br.EstimationError

    options = {"truth": TRUTH | {"m_ref": 8}, "inspections": [400], "stagger": 0.4}
    batched = study(**options).table
    monkeypatch.setattr(fitting, "quickest_fit", no_posterior)
    single = study(engine="nuts", replicates=16, **options).table
    assert single[["method", "quantity"]].equals(batched[["method", "quantity"]])
    # Sixteen fleets have errors about eight times those of a thousand.
    for measure in ("bias", "power", "width"):
        assert (abs(single[measure] - batched[measure]) < 4 * 8 * batched[f"{measure}_se"])[1:].all()


def test_the_plan_for_a_power_agrees_with_the_normal_formula():
    plan = study(STEADY, {"m_ref": 4, "rate_ratio": [1, 0.7]}, replicates=1000).plan(power=0.8)
    nothing, found = plan.table.iloc[0], plan.table.iloc[1]
    failures = (1 + 1 / 0.7) * ((Z + special.ndtri(0.8)) / math.log(0.7)) ** 2  # in the baseline group
    # The power's error among 1000 fleets moves the size by 3.6%, and the search stops within 3%.
    assert found["systems_needed"] / 2 * 4 == pytest.approx(failures, rel=0.03 + 3 * 0.036)
    assert 5 * 4 * found["end_needed"] / 1000 == pytest.approx(failures, rel=0.03 + 3 * 0.036)
    assert nothing["systems_needed"] == math.inf
    assert repr(plan).startswith("To detect that rate_ratio is not 1 (90% interval) in 80% of fleets, watch")


@pytest.mark.parametrize(
    ("process", "truth"),
    [
        (br.WithCovariates(br.ConstantRate(), ["load"]), {"m_ref": 30, "rate_ratio": 1.02}),
        (br.LogLinear(), {"a": -4, "b": 0.001}),
        (br.PowerLaw(), {"beta": 2, "mtbf": 50}),
    ],
)
def test_a_truth_means_what_it_means_to_simulate(process, truth):
    expected = br.simulate(process, truth, [1000] * 4, covariates={"load": [10, 20, 60, 90]}, seed=3)
    model, values = read_truths(truth, process, expected)[0].draw(1, expected, np.random.default_rng(0))
    assert model.simulate(values, np.random.default_rng(3)).n_failures == expected.n_failures


def test_records_that_stop_at_a_failure():
    options = {"systems": 1, "covariates": None, "quantities": ["beta"], "replicates": 60, "draws": 25}
    result = study(br.PowerLaw(), {"beta": 2, "eta": 0.01}, stop_after=5, **options)
    found = row(result, "mle exact", "beta")
    assert found["failures"] == 5 and near(found, "coverage", 0.9)
    # The estimate is 5 β / Gamma(4), whose standard deviation is 2.36.
    assert found["bias"] == pytest.approx(5 * 2 / 3 - 2, abs=4 * 2.36 / math.sqrt(60))


def test_a_clear_break_is_placed_and_detected():
    truth = {"beta": [0.6, 4], "tau": 500, "m_ref": 30}
    result = study(br.Piecewise(), truth, systems=6, quantities=["tau", "beta[1]"], replicates=3, draws=50)
    found = row(result, "posterior", "tau")
    assert found["power"] == 1 and found["median_error"] < 100
    assert row(result, "mle profile", "tau")["width"] < 300
    assert row(result, "posterior", "beta[1]")["median_error"] < 0.4
    assert "detected the break in 100% of fleets" in repr(result)


def test_power_against_a_stated_value():
    options = {"covariates": None, "quantities": ["beta"], "against": {"beta": 2}}
    result = study(br.PowerLaw(), {"beta": 1.3, "m_ref": 3}, **options)
    n = np.arange(1, 100)  # the upper limit is a Gamma(n) quantile times β / Gamma(n)
    power = stats.poisson.pmf(n, 30) @ special.gammaincc(n, special.gammaincinv(n, 0.95) * 1.3 / 2)
    assert near(row(result, "mle exact", "beta"), "power", power)


@pytest.mark.parametrize(
    ("against", "false"),
    [({"beta": 2}, True), ({"beta": 3}, False), ({"mtbf": 100}, True), ({"mtbf": 50}, False)],
)
def test_excluding_the_true_value_is_called_a_false_alarm(against, false):
    options = {"covariates": None, "quantities": list(against), "against": against, "replicates": 20}
    result = study(br.PowerLaw(), {"beta": 2, "mtbf": 100}, **options)
    assert ("falsely detected" in repr(result)) == false


def test_a_study_and_its_plan_say_which_group_has_the_ratio():
    result = study(
        STEADY, {"m_ref": 40, "rate_ratio": 0.5}, covariates={"fix": ["old", "new"]}, replicates=20
    )
    for text in repr(result), repr(result.plan(power=0.8)):
        assert "A rate ratio is that for fix (old against new)." in text


@pytest.mark.parametrize("named", [True, False])
def test_the_users_own_priors_lead_the_summary(named):
    strong = {"beta": "LogNormal(1.1, 0.1)"}
    truth, priors = {"beta": 1.5, "m_ref": 3}, {"vendor": strong} if named else strong
    text = repr(br.small_fleet_study(truth=truth, systems=3, end=1000, priors=priors, replicates=200, seed=1))
    name = 'our priors "vendor"' if named else "our priors"
    assert text.index(f"Y{name} mislead") < text.index(f"held β in 0% of fleets with y{name}")
    assert "a confidently wrong prior" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantities": ["rate_raito"]}, "Did you mean 'rate_ratio'"),
        ({"quantities": ["rate_ratio[fix=no]"]}, r"rate_ratio\[fix=yes\]"),
        ({"covariates": {"fix": list("aabbc")}, "systems": [4, 10]}, "cannot be scored"),
        ({"truth": TRUTH | {"rate_ratio": -1}}, "In truth: rate_ratio"),
        ({"truth": TRUTH | {"effect": 1}}, "effect or rate_ratio"),
        ({"truth": {"rate_ratio": 2, "m_ref": 1}}, "a value for beta"),
        ({"against": {"mtbf": 5}}, "only rate_ratio"),
        ({"stop_after": 0}, "stop_after must"),
        ({"stop_after": 2, "inspections": [5]}, "one or the other"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(br.DataError, match=message):
        study(**options)


def test_the_command_plans_for_a_power_and_reports_it(tmp_path):
    words = "study --truth beta=1.3 --truth m_ref=4 --truth rate_ratio=0.5 --systems 10 --end 1000 --seed 1"
    words += " --covariates fix=no,yes --quantities rate_ratio --power 0.8 --replicates 100 --no-wrong-prior"
    extra = ["--process", "with_covariates(power_law, [fix])", "--report", str(tmp_path / "s.html"), "--json"]
    data = json.loads(CliRunner().invoke(make_app(), [*words.split(), *extra], catch_exceptions=False).stdout)
    expected = study(replicates=100)
    assert [item["power"] for item in data["table"]] == expected.table["power"].tolist()
    assert data["plan"][0]["systems_needed"] == expected.plan(power=0.8).table["systems_needed"][0]
    text = (tmp_path / "s.html").read_text(encoding="utf-8")
    assert text.index("To detect that rate_ratio") < text.index("intervals detected") < text.index("<img")
    with pytest.raises(br.DataError, match="one of them"):
        expected.plan(0.1, power=0.8)
