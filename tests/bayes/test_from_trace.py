import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesrepair as br

from kinds import fleet_for

FLEET = fleet_for("power_law")
pytestmark = pytest.mark.slow


def sampled(model):
    import pymc as pm

    return pm.sample(
        500, chains=4, cores=1, model=model, target_accept=0.99, random_seed=1, progressbar=False
    )


@pytest.fixture(scope="module")
def trace():
    import pymc as pm

    with br.build(FLEET) as model:
        bias = pm.Normal("bias", 0, 0.03)
        pm.Normal("bench_test", model["beta"] + bias, 0.04, observed=2.0)
    return sampled(model)


def test_the_posterior_carries_what_the_extension_taught(trace):
    post = br.Posterior.from_trace(trace, FLEET, seed=1)
    beta, frame = np.linspace(1, 3, 2001), FLEET.to_frame()
    ages, ends = (frame.loc[frame["event"] == kind, "time"].to_numpy() / 1000 for kind in ("failure", "end"))
    height = len(ages) * np.log(beta / np.sum(ends ** beta[:, None], axis=1)) + beta * np.log(ages).sum()
    height += stats.lognorm.logpdf(beta, 0.75) + stats.norm.logpdf(2.0, beta, 0.05)
    expected = np.average(beta, weights=np.exp(height - height.max()))
    assert abs(post["beta"].mean() - expected) < 4 * post["beta"].std() / np.sqrt(post.diagnostics.ess)
    assert post.diagnostics.ok and post.cross_check().ok
    assert "your additions (bias)" in repr(post) and "left out" in repr(br.forecast(post, 100, seed=1))


def test_it_is_saved_and_reported(trace, tmp_path):
    post = br.Posterior.from_trace(trace, FLEET, seed=1)
    post.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(again["eta"], post["eta"])
    br.write_report(again, tmp_path / "fit.html")
    assert "your additions (bias)" in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_the_users_own_variables_are_diagnosed(trace):
    stuck = trace.copy()
    stuck["posterior"]["bias"] = trace["posterior"]["bias"] + trace["posterior"]["chain"]
    with pytest.warns(br.DiagnosticsWarning, match="R-hat"):
        br.Posterior.from_trace(stuck, FLEET, seed=1)


def test_draws_of_another_model_are_refused(trace):
    with pytest.raises(br.DataError, match="not of the power law process on this fleet"):
        br.Posterior.from_trace(trace, FLEET.truncate(700))
    with pytest.raises(br.DataError, match="no draws of slope"):
        br.Posterior.from_trace(trace, FLEET, br.LogLinear())
    with pytest.raises(br.DataError, match="what pymc.sample returned"):
        br.Posterior.from_trace({"beta": [1.0]}, FLEET)


def test_what_the_model_sums_out_is_drawn():
    process = br.Hierarchical()
    post = br.Posterior.from_trace(sampled(br.build(FLEET, process)), FLEET, process, seed=1)
    exact = br.fit(FLEET, process, engine="exact", seed=1)["system_m_ref"]
    error = exact.std(("chain", "draw")) * np.sqrt(1 / post.diagnostics.ess + 1 / 4000)
    assert (
        abs(post["system_m_ref"].mean(("chain", "draw")) - exact.mean(("chain", "draw"))) < 4 * error
    ).all()
