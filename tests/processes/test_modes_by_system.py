"""Hierarchical(ByMode()): a level for each mode of each system."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrepair as br
from bayesrepair.processes.binding import bind

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
PROCESS = br.Hierarchical(br.ByMode())
RATES = np.array(
    [[8, 5, 3, 12]] * 3 + [[8, 5, 3, 0]] * 9
)  # failures in 1,000 hours; "seal" has three systems


def fleet_of(rates, seed):
    rng = np.random.default_rng(seed)
    rows = [(str(i), 1000, "end", "") for i in range(len(rates))]
    for (i, k), count in np.ndenumerate(rng.poisson(rates)):
        rows += [(str(i), age, "failure", ["a", "b", "c", "seal"][k]) for age in rng.uniform(0, 1000, count)]
    return br.Fleet.from_frame(pd.DataFrame(rows, columns=["system", "time", "event", "mode"]))


@pytest.fixture(scope="module")
def fit():
    return br.mle.fit(fleet_of(RATES, 1), PROCESS)


def test_systems_that_are_alike_give_the_likelihood_of_by_mode(fit):
    values = {"beta": 1.2, "beta_spread": 0.3, "mode_cv": 0.6, "n_expected": 200}
    pooled, plain = bind(PROCESS, fit.fleet), bind(br.ByMode(), fit.fleet)
    found = pooled.loglik(pooled.point(values | {"level_cv": 1e-6}))
    assert found == pytest.approx(plain.loglik(plain.point(values)), abs=1e-5)


def test_the_likelihood_against_averaging_over_the_modes():
    fleet = fleet_of(RATES[:6] / 2, 2).truncate({"0": 600, "4": 300})
    model, rng, size = bind(PROCESS, fleet), np.random.default_rng(1), 100_000
    top = model.point({"beta": 1.1, "beta_spread": 0.2, "mode_cv": 0.6, "n_expected": 55, "level_cv": 0.8})
    shares, betas = rng.dirichlet([0.6**-2] * 4, size), 1.1 * rng.lognormal(0, 0.2, (size, 4))
    ends, table = fleet.summary()["age"].to_numpy() / 1000, fleet.to_frame().query("event == 'failure'")
    loglik = np.full(size, model.record.constant)
    for k, mode in enumerate(model.modes):
        mine, beta = table[table["mode"] == mode], betas[:, [k]]
        seen = mine["system"].value_counts().reindex(fleet.systems, fill_value=0).to_numpy()
        mean = 55 * shares[:, [k]] * ends**beta / (ends**beta).sum(axis=1, keepdims=True)
        counts = stats.nbinom.logpmf(seen, 0.8**-2, 1 / (1 + 0.8**2 * mean)) + special.gammaln(seen + 1)
        ages = np.log(beta * (mine["time"].to_numpy() / 1000) ** (beta - 1)).sum(axis=1)
        loglik += (counts - seen * beta * np.log(ends)).sum(axis=1) + ages
    # The average has a Monte Carlo error of 0.014, and the approximation errs by 0.01 for each mode.
    assert model.loglik(top)[0] == pytest.approx(special.logsumexp(loglik) - np.log(size), abs=0.06)


def test_a_mode_of_a_few_systems_is_forecast_for_them(fit):
    def seals(fit, systems):
        return br.rank_modes(br.forecast(fit, 1000, systems=systems, seed=1)).table.loc["seal", "failures"]

    seen = (fit.fleet.to_frame()["mode"] == "seal").sum()
    assert seals(br.mle.fit(fit.fleet, br.ByMode()), list("012")) < 0.35 * seen
    assert seals(fit, list("012")) > 0.65 * seen and seals(fit, list("345")) < 0.15 * seen
    assert "Far more frequent at some systems: seal (" in repr(fit)
    assert br.compare_systems(fit).table.index[0] in "012"


def test_the_futures_of_each_mode_are_negative_binomial(fit):
    future = br.forecast(fit, 500, systems=[], new_systems=1, periods=2, seed=1)
    assert (future.by_mode.sum("mode") == future.total).all()
    betas, dispersion = fit["mode_beta"], fit["level_cv"] ** 2
    none = (1 + dispersion * fit["mode_m_ref"] * 0.5**betas) ** (-1 / dispersion)
    error = 4 * np.sqrt(0.25 / future.total.size)
    assert (future.by_mode == 0).mean(("chain", "draw")).values == pytest.approx(none, abs=error)
    chances = fit.count_probability(np.arange(12), 500, system="new")
    assert [fit.reliability(500, system="new"), chances[0]] == pytest.approx([none.prod()] * 2)
    assert (future.total < 12).mean() == pytest.approx(chances.sum(), abs=error)


def test_drawn_levels_are_the_same_in_every_answer(fit):
    model = fit._fitted.model
    p = model.with_systems(fit._fitted.futures, np.random.default_rng(1))
    found = model.expected(p, np.zeros(2), np.full(2, model.ref_age), np.array([2, -1]))
    np.testing.assert_allclose(found, np.column_stack([p["system_m_ref"][:, 2], p["new_m_ref"]]))


def test_refusals(fit, monkeypatch):
    with pytest.raises(br.DataError, match="Hierarchical only"):
        br.WithCovariates(PROCESS, ["site"])
    with pytest.raises(br.DataError, match="Leave out vary"):
        br.mle.fit(fit.fleet, br.Hierarchical(br.ByMode(), ["m_ref", "beta"]))
    with pytest.raises(br.EstimationError, match="One system"):
        br.mle.fit(fit.fleet.select("0"), PROCESS)
    monkeypatch.setattr("bayesrepair.processes.modes.mode_shares.MOST_MODES", 3)
    with pytest.raises(br.DataError, match="4 modes to keep apart"):
        br.mle.fit(fit.fleet, br.ByMode())
