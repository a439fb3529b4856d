from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesrepair as br

from typed import answer, run

QUIET = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")


def test_the_bladder_trial_gives_the_figures_of_r_s_survival(field):
    table = br.mle.andersen_gill(field("bladder2"), ["rx", "size", "number"]).table
    expected = [
        [-0.459791, 0.199960, 0.258010],
        [-0.042562, 0.069032, 0.075548],
        [0.171644, 0.047328, 0.061314],
    ]
    assert table[["coefficient", "se", "robust_se"]].to_numpy() == pytest.approx(np.array(expected), abs=1e-6)


def start_stop_rows():
    """Late entry, gaps, ties between systems, a number that changes, and three categories."""
    rng, rows = np.random.default_rng(1), []
    for system in range(18):
        edges = np.sort(rng.choice(40, 9, replace=False))
        for j in (0, 1, 2, 3, 5, 6, 7):
            load, failed = rng.normal(500, 30), int(rng.random() < 0.6)
            rows.append((f"s{system}", edges[j], edges[j + 1], failed, load, "abc"[system % 3]))
    return pd.DataFrame(rows, columns=["system", "start", "stop", "event", "load", "site"])


def by_definition(rows, x, b, weights=None):
    """Return the log partial likelihood, from each failure's own risk set. `x(age)` is the design."""
    weights, total = np.ones(len(rows)) if weights is None else weights, 0.0
    start, stop = rows["start"].to_numpy(), rows["stop"].to_numpy()
    for i in np.flatnonzero(rows["event"]):
        log_rate, at_risk = x(stop[i]) @ b, (start < stop[i]) & (stop[i] <= stop)
        total += weights[i] * (log_rate[i] - np.log(weights[at_risk] @ np.exp(log_rate[at_risk])))
    return total


def gradient(function, b, step=1e-4):
    return np.array([(function(b + h) - function(b - h)) / (2 * step) for h in step * np.eye(len(b))])


def test_any_kind_of_record_agrees_with_the_definition():
    rows = start_stop_rows()
    found = br.mle.andersen_gill(br.read(rows), ["load", "site"])
    design, unit = np.c_[(rows["load"] - 500) / 30, rows["site"] == "b", rows["site"] == "c"], [30, 1, 1]
    ages = rows.loc[rows["event"] == 1, "stop"].to_numpy()

    def loglik(b, weights=None):
        def x(age):  # the second half lets the ratios change with the rank of the age
            return np.c_[design, design * (np.mean(ages < age) + np.mean(ages == age) / 2)]

        return by_definition(rows, x, b, weights)

    best = optimize.minimize(lambda b: -loglik(np.r_[b, 0, 0, 0]), np.zeros(3), jac="3-point")
    b = np.r_[best.x, 0, 0, 0]
    information = -gradient(lambda b: gradient(loglik, b), b)
    covariance = np.linalg.inv(information[:3, :3])
    # A system's score is the change in the whole score as its rows gain weight.
    member = pd.get_dummies(rows["system"]).to_numpy(dtype=float)
    scores = gradient(lambda w: gradient(lambda b: loglik(b, member @ w), b), np.ones(18))
    assert list(found.table.index) == ["load", "site=b", "site=c"]
    assert found.loglik == pytest.approx(-best.fun)
    expected = np.c_[best.x, np.diag(covariance) ** 0.5, np.linalg.norm(scores[:, :3] @ covariance, axis=0)]
    ours = found.table[["coefficient", "se", "robust_se"]].mul(unit, axis=0)
    assert ours.to_numpy() == pytest.approx(expected, abs=1e-5)
    parts, score = scores[:, 3:] - scores[:, :3] @ covariance @ information[:3, 3:], gradient(loglik, b)[3:]
    assert found.constant.statistic == pytest.approx(
        score @ np.linalg.solve(parts.T @ parts, score), rel=1e-3
    )


def two_batches(rng, ratio=1.0, cv=0.0, betas=(1, 1), systems=60, ends=(100, 100)):
    times = []
    for i in range(systems):
        level = 5 * ratio ** (i % 2) * (rng.gamma(cv**-2, cv**2) if cv else 1)
        ages = 100 * np.sort(rng.random(rng.poisson(level))) ** (1 / betas[i % 2])
        times.append(ages[ages < ends[i % 2]])
    fleet = br.Fleet.from_times(times, list(ends) * (systems // 2))
    return replace(fleet, covariates=pd.DataFrame({"batch": ["a", "b"] * (systems // 2)}, fleet.systems))


def test_systems_that_differ_leave_the_limits_and_the_test_at_their_level():
    rng, held, alarms, n = np.random.default_rng(1), 0, 0, 300
    for _ in range(n):
        found = br.mle.andersen_gill(two_batches(rng, 2, cv=0.8), ["batch"])
        held += found.table["lower"].item() < 2 < found.table["upper"].item()
        alarms += found.constant.significant
    low, high = stats.binom(n, 0.1).interval(0.995)
    assert low <= n - held <= high and low <= alarms <= high


def test_counts_at_shared_inspections_give_the_ratio_of_the_totals():
    process = br.WithCovariates(br.PowerLaw(), ["batch"])
    options = {"end": [100] * 12, "inspections": [20, 50, 100], "covariates": {"batch": ["a", "b"] * 6}}
    fleet = br.simulate(process, {"beta": 2, "m_ref": 4, "rate_ratio": 2}, **options, seed=1)
    failures = br.mle.rates(fleet)["failures"].to_numpy()[:-1]
    a, b = failures[::2].sum(), failures[1::2].sum()
    row = br.mle.andersen_gill(fleet, "batch", baseline={"batch": "b"}).table.loc["batch=a"]
    assert [row["rate_ratio"], row["se"]] == pytest.approx([a / b, (1 / a + 1 / b) ** 0.5])
    changed = fleet.with_changes({"system": ["1"], "time": [30], "batch": ["b"]})
    with pytest.raises(br.EstimationError, match=r"inside a counted window.*systems: 1\)"):
        br.mle.andersen_gill(changed, ["batch"])


def test_what_has_no_estimate_is_refused_by_name():
    rng = np.random.default_rng(1)
    with pytest.raises(br.EstimationError, match="batch=b runs to 0 or infinity"):
        br.mle.andersen_gill(two_batches(rng, ratio=0), ["batch"])
    all_at_once = two_batches(rng).with_changes({"time": [0, 50], "oil": ["old", "new"]})
    with pytest.raises(br.EstimationError, match="differ in oil=old were not watched together"):
        br.mle.andersen_gill(all_at_once, ["batch", "oil"])
    with pytest.raises(br.DataError, match="Unknown covariate 'bach'"):
        br.mle.andersen_gill(all_at_once, ["bach"])
    with pytest.warns(br.AnalysisWarning, match="only 6 systems for 1 ratio"):
        br.mle.andersen_gill(two_batches(rng, systems=6), ["batch"])


@pytest.mark.parametrize(
    ("fleet", "process", "said"),
    [
        ({"ratio": 2}, br.PowerLaw(), "They agree"),
        ({"cv": 1}, br.PowerLaw(), "disagrees on how sure batch=b"),
        ({"cv": 1}, br.Hierarchical(), "They agree"),
        ({"betas": (0.6, 2)}, br.PowerLaw(), "ratios change with age"),
        ({"betas": (3, 3), "ends": (100, 50), "systems": 200}, br.ConstantRate(), "disagrees on batch=b"),
    ],
)
@QUIET
def test_rate_ratios_say_when_the_robust_ones_disagree(fleet, process, said):
    fleet = two_batches(np.random.default_rng(1), **fleet)
    ratios = br.rate_ratios(br.mle.fit(fleet, br.WithCovariates(process, ["batch"])))
    assert said in repr(ratios)
    alone = br.mle.andersen_gill(fleet, ["batch"]).table[["rate_ratio", "lower", "upper"]]
    assert ratios.table[["robust", "robust_lower", "robust_upper"]].to_numpy() == pytest.approx(
        alone.to_numpy()
    )


def test_an_interval_that_ignores_the_groups_is_not_held_against_the_fit():
    process = br.Hierarchical(br.WithCovariates(br.PowerLaw(), ["batch"]), groups="site")
    columns = {"site": np.repeat(range(6), 6), "batch": ["a", "b"] * 18}
    truth = {"beta": 1, "m_ref": 20, "level_cv": 0.1, "group_cv": 1, "effect": 0}
    fit = br.mle.fit(br.simulate(process, truth, [100] * 36, covariates=columns, seed=1), process)
    ratios = br.rate_ratios(fit)
    row = ratios.table.iloc[0]
    assert np.log(row["robust_upper"] / row["robust_lower"]) > 2 * np.log(row["upper"] / row["lower"])
    assert "go by the fit's own" in repr(ratios) and "Trust the wider" not in repr(ratios)


@QUIET
def test_the_command_shows_the_robust_ratio_for_the_same_increase(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    start_stop_rows().to_csv("rows.csv", index=False)
    command = "ratios rows.csv --engine mle --of load --per load=50"
    data, row = answer(command), br.mle.andersen_gill(br.read("rows.csv"), ["load"]).table.loc["load"]
    assert data["ratios"]["load"]["robust"] == pytest.approx(row["rate_ratio"] ** 50)
    assert data["robust"]["table"][0]["robust_se"] == pytest.approx(row["robust_se"])
    assert "robust_upper" in run(command).stdout
