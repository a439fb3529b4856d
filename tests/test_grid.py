"""Every process with every feature. docs/processes.md shows the same grid."""

import json
from functools import cache

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.cli.notation import as_process
from bayesrepair.processes.process import includes, registry

from kinds import COMBINED, IN_SERVICE, KINDS, Saturating, fleet_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::bayesrepair.AnalysisWarning")
every = pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind != "power_law")) for kind in [*KINDS, "own"]]
)


def setting(kind):
    """Return a process, and true values for a study. The kind "own" is a user's own shape."""
    if kind == "own":
        return Saturating(), {"tau": 0.3, "m_ref": 9}
    return as_process(KINDS[kind][0]), KINDS[kind][1]


@cache
def posterior(kind):
    return br.fit(fleet_for(kind), setting(kind)[0], seed=1)


def both(kind):
    post = posterior(kind)
    if includes(post.process, br.Drifting):
        return [post]  # it has no maximum-likelihood estimate
    return [post, br.mle.fit(fleet_for(kind), post.process)]


def test_the_grid_has_every_process():
    assert {as_process(text)._key for text, _ in KINDS.values()} == set(registry())


@every
def test_fit_and_cross_check(kind):
    post = posterior(kind)
    assert post.diagnostics.ok, post.diagnostics
    assert post.cross_check().ok, post.cross_check()
    if kind not in COMBINED or "drift" not in post:  # nothing else can fit a drift among other terms
        assert (post.cross_check().checks["status"] == "passed").any()


@every
def test_curves(kind):
    for fit in both(kind):
        # Every process must account for the failures that were seen: about 8 a system by age 900.
        seen = br.mle.mcf(fleet_for(kind), 900)["mcf"].item()
        assert 0.75 * seen < fit.curve("expected_failures", 900)["estimate"].item() < 1.25 * seen
        for quantity in ("intensity", "mtbf", "cumulative_mtbf", "reliability"):
            row = fit.curve(quantity, 100).iloc[0]
            assert 0 <= row["lower"] <= row["estimate"] <= row["upper"] < np.inf
        assert np.mean(
            np.sum(np.asarray(fit.count_probability(np.arange(60), 200)), axis=-1)
        ) == pytest.approx(1)
        assert repr(fit.trend()) in repr(fit)


@every
def test_forecast_and_decisions(kind):
    for fit in both(kind):
        forecast = br.forecast(fit, horizon=200, seed=1)
        np.testing.assert_array_equal(forecast.by_system.sum("system"), forecast.total)
        if fit._fitted.bayesian or not fit._fitted.model.minimal_repair:
            assert 0.25 < np.median(forecast.total) / fit.fleet.n_systems < 6.25
        else:
            # A plug-in cubic may extrapolate to anything, but the forecast must follow its own curve.
            ages = fit.fleet.summary()["age"].drop(list(fit.fleet.retired))
            mean = sum(fit.expected_failures(age + 200, start=age, system=name) for name, age in ages.items())
            assert abs(forecast.total.mean() - mean) < 4.5 * forecast.total.std() / np.sqrt(
                forecast.total.size
            )
        assert br.optimal_overhaul(fit, repair_cost=1, overhaul_cost=4).age > 100
        assert br.spares(fit, 200, seed=1).stock >= np.median(forecast.total)
        if kind == "unpooled":
            with pytest.raises(br.EstimationError, match="nothing about a new system"):
                br.warranty(fit, 500, repair_cost=1, seed=1)
        else:
            assert br.warranty(fit, 500, repair_cost=1, seed=1).reserve > 0


@every
def test_compare_and_check(kind):
    others = [br.fit(fleet_for(kind), engine="exact", seed=1), br.mle.fit(fleet_for(kind))]
    if kind == "with_retirement":  # its likelihood takes in the retirements, so its rival's must too
        fleet, process, fixed = fleet_for(kind), br.WithRetirement(), {"association": 0}
        others = [posterior(kind), br.mle.fit(fleet, process, fixed=fixed)]
    for fit, other in zip(both(kind), others, strict=False):
        assert set(br.compare({"one": fit, "other": other}).index) == {"one", "other"}
    assert len(br.predictive_check(posterior(kind), replicates=100, seed=1).table)


@every
def test_sensitivity(kind):
    result = br.prior_sensitivity(fleet_for(kind), posterior(kind).process, draws=250, seed=1)
    assert len(result.fits) > 1 and result.verdict.endswith(".")


@every
def test_study(kind):
    process, truth = setting(kind)
    covariates = {
        "with_covariates": fleet_for(kind).covariates,
        "pooled_kijima": fleet_for(kind).covariates,
        "changing_covariate": {"load": [2, 3, 5, 6]},
        "groups": {"site": list("abcdef") * 2},
        "sized": {"load": [2, 3, 5, 6]},
        "with_calendar": {"in_service": IN_SERVICE},
    }.get(kind, {"load": [2, 3, 5, 6], "in_service": IN_SERVICE} if kind in COMBINED else None)
    options = {"replicates": 2, "draws": 100, "wrong_prior": False, "covariates": covariates, "seed": 1}
    size = 12 if kind == "groups" else 4  # as many groups as its other fleet, so that one compilation serves
    table = br.small_fleet_study(process, truth, systems=[size], end=1000, horizon=200, **options).table
    assert table.query("method == 'posterior' and quantity == 'forecast'")["width"].item() > 0


@every
def test_save_report_and_command_line(kind, tmp_path):
    post, path = posterior(kind), tmp_path / "fit.nc"
    post.save(path)
    again = br.load(path, process=Saturating if kind == "own" else None)
    xr.testing.assert_identical(again.expected_failures(700), post.expected_failures(700))
    if kind == "own":  # the command line cannot name a user's class
        br.write_report(again, tmp_path / "out.html")
        assert (tmp_path / "out.html").read_text(encoding="utf-8").count("<img") >= 2
        return
    fleet_for(kind).to_frame().to_csv(tmp_path / "log.csv", index=False)
    arguments = [
        "fit",
        tmp_path / "log.csv",
        "--process",
        KINDS[kind][0],
        "--seed",
        1,
        "--json",
        "--report",
        tmp_path / "out.html",
    ]
    result = CliRunner().invoke(make_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert np.median(post["m_ref" if "m_ref" in post else "scale"]) == pytest.approx(
        json.loads(result.stdout)["posterior"]["m_ref" if "m_ref" in post else "scale"]["median"]
    )
    assert (tmp_path / "out.html").read_text(encoding="utf-8").count("<img") >= 2
