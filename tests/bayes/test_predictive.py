"""Prior and predictive groups, and what ArviZ makes of them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesrepair as br
from bayesrepair.bayes import compat, posterior
from bayesrepair.bayes.predictive import _with_fresh_systems, replicate, sample_prior
from bayesrepair.bayes.resolve import resolve
from bayesrepair.cli.notation import as_process
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import take

from kinds import KINDS, fleet_for

FLEET = br.datasets.load("crow_three")
SAVED = Path(__file__).parents[1] / "saved_fits"


def assert_same_law(draws, law):
    """Compare the shares below three quantiles, within four standard errors."""
    cuts = law.ppf([0.1, 0.5, 0.9])
    found = (np.ravel(draws)[:, None] <= cuts).mean(axis=0)
    np.testing.assert_allclose(found, law.cdf(cuts), atol=4 * 0.5 / np.sqrt(np.size(draws)))


def test_the_counts_are_negative_binomial_under_a_gamma_prior():
    post = br.fit(FLEET, priors={"m_ref": "Gamma(4, 0.5)"}, engine="exact", seed=1)
    data = post.with_predictive(seed=1).idata
    assert_same_law(data["prior"]["beta"], stats.lognorm(0.75))
    assert_same_law(data["prior_predictive"]["failures"].sum("unit"), stats.nbinom(4, 0.5 / 3.5))
    assert_same_law(data["posterior_predictive"]["failures"].sum("unit"), stats.nbinom(4 + 18, 3.5 / 6.5))
    assert "scaled" not in data["prior"].attrs and not hasattr(post.idata, "prior")


def test_a_vague_level_is_scaled_to_the_data_and_says_so():
    prior = br.fit(FLEET, engine="exact", seed=1).with_predictive().idata["prior"]
    assert_same_law(prior["n_expected"], stats.lognorm(0.5, scale=18))
    assert "n_expected is drawn around" in prior.attrs["scaled"]


def test_an_improper_shape_leaves_the_posterior_predictive():
    post = br.fit(FLEET, priors="reference", engine="exact", draws=50, seed=1)
    with pytest.warns(br.AnalysisWarning, match="reference prior on beta"):
        data = post.with_predictive().idata
    assert hasattr(data, "posterior_predictive") and not hasattr(data, "prior")


def test_breaks_from_the_prior_are_in_order_within_the_record():
    model = bind(br.Piecewise(n_breaks=2), FLEET)
    priors = resolve(model, {"tau": "Uniform(1000, 5000)", "m_ref": 5})
    tau = sample_prior(model, priors, 1000, np.random.default_rng(1))["tau"]
    assert_same_law(tau[:, 0], stats.beta(1, 2, 1000, 1000))


def serviced_fleet():
    rows = [
        ("A", 300, "pm"),
        ("A", 400, "failure"),
        ("A", 600, "overhaul"),
        ("A", 800, "pm"),
        ("A", 1000, "end"),
    ]
    rows += [("B", 500, "pm"), ("B", 900, "end")]
    return br.Fleet.from_frame(pd.DataFrame(rows, columns=["system", "time", "event"]))


@pytest.mark.parametrize("kind", [*KINDS, "serviced"])
def test_replicates_have_the_mean_and_spread_of_simulated_fleets(kind):
    if kind == "serviced":
        model, truth = bind(br.Kijima(pm=0.1), serviced_fleet()), {"beta": 3, "q": 0.9, "m_ref": 60}
    else:
        model, truth = bind(as_process(KINDS[kind][0]), fleet_for(kind)), KINDS[kind][1]
    rng = np.random.default_rng(1)
    p = model.complete(model.with_latent(model.point(truth), rng))
    many = _with_fresh_systems(model, take(p, np.zeros(1000, dtype=int)), rng)
    assert many.keys() >= model.reported.keys()
    ours = replicate(model, many, model.folds, rng).sum(axis=1)
    theirs = np.array([model.simulate(p, rng).n_failures for _ in range(40)])
    assert theirs.mean() == pytest.approx(ours.mean(), abs=4 * ours.std() * np.sqrt(1 / 40 + 1 / 1000))
    assert np.log(theirs.std() / ours.std()) == pytest.approx(0, abs=4 / np.sqrt(2 * 39))


def test_every_stored_posterior_gets_every_group():
    fits = [br.load(path) for path in SAVED.glob("*.nc") if "own_shape" not in path.name]
    for post in (fit for fit in fits if isinstance(fit, br.Posterior)):
        data = post.with_predictive(seed=1).idata
        assert set(data["prior"].data_vars) == set(data["posterior"].data_vars), post.process
        for group in ("prior_predictive", "posterior_predictive"):
            counts = data[group]["failures"]
            assert counts.shape == data["log_likelihood"]["failures"].shape
            assert 0.5 < counts.sum("unit").median() / post.fleet.n_failures < 2


@pytest.mark.parametrize(
    ("data", "process"), [("crow_three", br.PowerLaw()), ("valve_seats", br.Hierarchical())]
)
def test_arviz_works_on_the_saved_file(data, process, tmp_path):
    az, path = compat.load("arviz"), tmp_path / "fit.nc"
    post = br.fit(br.datasets.load(data), process, engine="exact", draws=150, seed=7)
    post.save(path)
    with compat.quiet():
        opened = az.from_netcdf(path)
        np.testing.assert_allclose(*(az.loo(x, pointwise=True).pareto_k for x in (opened, post.idata)))
        made = opened["posterior"].attrs
        assert (made["engine"], made["seed"], made["bayesrepair_version"]) == ("exact", 7, br.__version__)
        post.with_predictive(seed=1).save(tmp_path / "whole.nc")
        opened, names = az.from_netcdf(tmp_path / "whole.nc"), ["beta", "m_ref"]
        if compat.is_old_arviz():
            drawn = [az.plot_ppc(opened, num_pp_samples=10), az.plot_loo_pit(opened, y="failures")]
            drawn.append(az.plot_dist_comparison(opened, var_names=names))
        else:
            drawn = [az.plot_ppc_rootogram(opened), az.plot_loo_pit(opened)]
            drawn.append(az.plot_prior_posterior(opened, var_names=names))
    assert len(plt.get_fignums()) >= len(drawn)
    plt.close("all")
    again = br.load(tmp_path / "whole.nc").idata["posterior_predictive"]["failures"]
    xr.testing.assert_equal(again, post.with_predictive(seed=1).idata["posterior_predictive"]["failures"])


def test_a_large_log_likelihood_is_left_out_and_the_file_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_SAVED", 100)
    br.fit(FLEET, engine="exact", draws=50, seed=2**70).save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        assert "log_likelihood" not in tree and "log_likelihood" in tree["posterior"].attrs["left_out"]
    assert hasattr(br.load(tmp_path / "fit.nc").idata, "log_likelihood")
