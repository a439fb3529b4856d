"""Kijima's processes under pooling and covariates."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrepair as br
from bayesrepair.processes.binding import bind

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
PROCESS = br.Hierarchical(br.WithCovariates(br.Kijima(), ["site"]))
TRUTH = {"beta": 2.2, "q": 0.5, "m_ref": 40, "level_cv": 0.6, "effect": 0.7}


@pytest.fixture(scope="module")
def fit():
    fleet = br.simulate(PROCESS, TRUTH, [1000] * 12, covariates={"site": ["a", "b"] * 6}, seed=1)
    return br.mle.fit(fleet, PROCESS)


def held(fit, level):
    """Return plain Kijima with the fit's shape, at a known level."""
    fixed = {"beta": fit["beta"], "q": fit["q"], "m_ref": level}
    return br.mle.fit(fit.fleet, br.Kijima(), fixed=fixed)


def test_the_likelihood_of_r_package_vam():
    path = Path(os.environ.get("BAYESREPAIR_FIELD_DATA", "")) / "vam_test_covariates.csv"
    if not path.exists():
        pytest.skip("needs the field data")
    table = pd.read_csv(path)
    process = br.WithCovariates(br.Kijima(), ["cov1", "cov2"])
    level = 0.15 * np.exp(0.6 * table.groupby("system")["cov1"].first().mean())
    model = bind(process, br.Fleet.from_frame(table))
    p = model.point({"beta": 2.3, "q": 0.2, "lam": level, "rate_ratio": np.exp([0.6, -0.9])})
    assert model.loglik(model.complete(p))[0] == pytest.approx(-10.611371878394, abs=1e-9)


def test_the_likelihood_is_that_of_each_system_averaged_over_its_level():
    fleet = br.Fleet.from_times([[20, 55, 70], [], [35, 90]], end=[100, 60, 95])
    model = bind(br.Hierarchical(br.Kijima(1)), fleet)
    found = model.loglik(model.point({"beta": 1.8, "q": 0.4, "m_ref": 3, "level_cv": 0.5}))[0]

    def likelihood(z, ages, end):
        gaps, base = np.diff([0, *ages, end]), 0.4 * np.array([0, *ages])
        rates = 3 * z * 1.8 / 100 * ((base + gaps)[:-1] / 100) ** 0.8
        exposure = 3 * z * np.sum(((base + gaps) / 100) ** 1.8 - (base / 100) ** 1.8)
        return rates.prod() * np.exp(-exposure) * stats.gamma.pdf(z, 4, scale=0.25)

    records = [([20, 55, 70], 100), ([], 60), ([35, 90], 95)]
    each = [integrate.quad(likelihood, 0, 20, record, epsabs=0)[0] for record in records]
    assert found == pytest.approx(np.log(each).sum())


def test_steady_systems_that_differ_no_longer_seem_to_improve():
    fleet = br.simulate(br.Hierarchical(), {"beta": 1, "m_ref": 10, "level_cv": 0.7}, [1000] * 40, seed=1)
    plain = br.mle.fit(fleet, br.Kijima())
    assert plain.interval("beta")[1] < 0.9 and "Try Hierarchical" in repr(plain)
    pooled = br.mle.fit(fleet, br.Hierarchical(br.Kijima()))
    lower, upper = pooled.interval("beta")
    assert lower < 1 < upper and "does not fit" not in repr(pooled)


def test_no_fixed_q_is_likelier_and_the_order_of_wrappers_does_not_matter(fit):
    assert all(br.mle.fit(fit.fleet, PROCESS, fixed={"q": q}).loglik <= fit.loglik for q in (0, 0.1, 0.6, 1))
    other = br.WithCovariates(br.Hierarchical(br.Kijima()), ["site"])
    assert br.mle.fit(fit.fleet, other).loglik == pytest.approx(fit.loglik)


def test_with_minimal_repair_it_predicts_as_the_power_law_does(fit):
    kijima = br.mle.fit(fit.fleet, PROCESS, fixed={"q": 1})
    poisson = br.mle.fit(fit.fleet, br.Hierarchical(br.WithCovariates(br.PowerLaw(), ["site"])))
    assert kijima.loglik == pytest.approx(poisson.loglik)
    for system in (None, "2", "new", {"site": "b"}):
        for ask in (
            lambda x, who: x.expected_failures(800, start=300, system=who),
            lambda x, who: x.intensity(500, system=who),
            lambda x, who: x.reliability(100, system=who),
            lambda x, who: x.reliability(50, age=1000, system=who),
        ):
            assert ask(kijima, system) == pytest.approx(ask(poisson, system), rel=2e-3)


def test_one_simulation_serves_systems_of_any_level(fit):
    model, levels = fit._fitted.model, np.array([[5.0, 40, 300] * 4])
    p = fit._fitted.params | {"system_m_ref": levels}
    found = model.expected(p, np.full(3, 100.0), np.full(3, 900.0), np.arange(3))[0]
    alone = [held(fit, level).expected_failures(900, start=100) for level in levels[0, :3]]
    assert found == pytest.approx(alone, rel=2e-3)


def test_services_and_overhauls_follow_the_covariates(fit):
    fixed = {name: fit[name] for name in ("beta", "q", "m_ref", "effect")}
    known = br.mle.fit(fit.fleet, br.WithCovariates(br.Kijima(), ["site"]), fixed=fixed)
    same = held(fit, fit["m_ref"] * fit["rate_ratio"].item())
    plan = {"service_every": 100, "leaves": 0.2, "new_systems": 2}
    ours = br.forecast(known, 300, covariates={"site": "b"}, seed=1, **plan).total
    theirs = br.forecast(same, 300, seed=2, **plan).total
    assert abs(ours.mean() - theirs.mean()) < 4 * theirs.std() * np.sqrt(2 / theirs.size)
    age = br.optimal_overhaul(known, 1, 0.3, leaves=0.2, system="2").age
    assert age == pytest.approx(br.optimal_overhaul(same, 1, 0.3, leaves=0.2).age, rel=0.01)


def test_refusals(fit):
    loads = fit.fleet.with_changes(
        {"system": [*fit.fleet.systems, "1"], "time": [0] * 12 + [500], "load": range(13)}
    )
    later = pd.DataFrame({"after": [50], "site": ["b"]})
    for attempt, message in [
        (lambda: br.Unpooled(br.Kijima()), "Hierarchical or WithCovariates only"),
        (lambda: br.Drifting(br.Hierarchical(br.Kijima())), "cannot wrap the Kijima II"),
        (lambda: br.mle.fit(fit.fleet, br.Hierarchical(br.Kijima(), ["beta"])), "share one β"),
        (lambda: br.mle.fit(loads, br.WithCovariates(br.Kijima(), ["load"])), "never change"),
        (lambda: br.forecast(fit, 100, covariates=later), "cannot change during the forecast"),
    ]:
        with pytest.raises(br.DataError, match=message):
            attempt()


def test_a_misfit_advises_only_what_can_be_fitted():
    differ = br.simulate(br.Hierarchical(), {"beta": 1, "m_ref": 20, "level_cv": 0.7}, [1000] * 20, seed=1)
    assert "Try Hierarchical(Kijima())" in repr(br.mle.fit(differ, br.Renewal()))
    late = br.Fleet.from_times([np.arange(110, 1000, 10.3)], end=1000, start=100)
    assert "too regular" in (text := repr(br.mle.fit(late))) and "Kijima" not in text
