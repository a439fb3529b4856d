import numpy as np
import pytest
from scipy import special

import bayesrepair as br
from bayesrepair.bayes import compat, compiling
from bayesrepair.bayes.diagnostics import diagnose
from bayesrepair.bayes.flat_model import _with_plain_digamma

import naive

P = br.priors


def test_reference_posterior():
    post = br.fit(br.datasets.load("valve_seats"), seed=1)
    naive.assert_quantiles(post["beta"], [1.0778, 1.3739, 1.7201], [0.05, 0.5, 0.95], post.diagnostics.ess)
    assert post.diagnostics.ok
    assert post["beta"].dims == ("chain", "draw") and post["beta"].shape == (4, 1000)


@pytest.mark.parametrize(
    "fleet",
    [
        naive.mixed_fleet(),
        naive.mixed_fleet(1e-6),
        naive.mixed_fleet(1e9),
        br.datasets.load("pump_counts"),
        br.Fleet.from_times([], end=10),
        br.Fleet.from_times([10]),
        br.simulate(br.PowerLaw(), {"beta": 3, "n_expected": 20_000}, [100, 80], start=50, seed=1),
    ],
    ids=["mixed", "tiny", "huge", "counts", "no failure", "one failure", "large"],
)
def test_one_compiled_model_serves_every_kind_of_data(fleet):
    br.fit(br.datasets.load("crow_three"), seed=1)
    compiled = len(compiling._COMPILED)
    post = br.fit(fleet, priors={"beta": P.LogNormal(0.2, 0.6)}, seed=1)
    assert len(compiling._COMPILED) == compiled
    assert post.diagnostics.ok
    assert post.cross_check().checks.loc["sampler", "status"] == "passed"
    assert post.cross_check().ok


def test_the_same_seed_gives_the_same_draws():
    fleet = naive.mixed_fleet()
    first = br.fit(fleet)
    br.fit(br.datasets.load("crow_three"), seed=2)
    assert (br.fit(fleet, seed=first.seed)["beta"] == first["beta"]).all()
    assert (br.fit(fleet, seed=first.seed + 1)["beta"] != first["beta"]).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "priors",
    [
        "reference",
        {"eta": P.LogNormal(6, 1), "beta": P.Uniform(0.5, 3)},
        {"lam": P.Gamma(1, 1e3), "beta": P.Normal(1, 1)},
        {"m_ref": P.Uniform(1, 4), "beta": 1.5},
    ],
    ids=str,
)
def test_other_priors_match_the_exact_posterior(priors):
    post = br.fit(naive.mixed_fleet(), priors=priors, seed=1)
    assert post.diagnostics.ok
    assert (post.cross_check().checks["status"] == "passed").all()


def test_a_fit_leaves_the_user_s_open_model_alone():
    fleet, pm = naive.mixed_fleet(), compat.load("pymc")
    alone = br.fit(fleet, seed=1)
    for model in (pm.Model(), br.build(fleet)):
        before = list(model.named_vars), dict(model.coords)
        with model:
            post = br.fit(fleet, seed=1)
            assert post.cross_check().ok
        assert (post["beta"] == alone["beta"]).all()
        assert (list(model.named_vars), dict(model.coords)) == before


def test_nothing_left_to_sample():
    post = br.fit(naive.mixed_fleet(), priors={"beta": 2, "lam": 1e-5}, seed=1)
    np.testing.assert_allclose(post.expected_failures(1000), 10)


def test_too_few_draws_warn_and_say_what_to_try():
    with pytest.warns(br.DiagnosticsWarning, match="Try more draws"):
        post = br.fit(naive.mixed_fleet(), draws=20, chains=1, seed=1)
    assert not post.diagnostics.ok


def test_diagnostics_catch_chains_that_disagree_and_divergences():
    draws = np.random.default_rng(1).normal(size=(4, 1000))
    assert diagnose([draws], np.zeros(3)).ok
    assert "R-hat" in repr(diagnose([draws + np.arange(4)[:, None]], np.zeros(3)))
    assert "3 divergences. Try target_accept" in repr(diagnose([draws], np.ones(3)))


class TestBuild:
    @pytest.fixture(autouse=True)
    def pm(self):
        # The plain interpreter is slow to run but needs no compiling.
        with compat.quiet(), compat.load("pytensor").config.change_flags(mode="FAST_COMPILE", cxx=""):
            yield compat.load("pymc")

    def test_the_observed_variable_carries_the_whole_likelihood(self):
        model = br.build(naive.mixed_fleet(), priors={"lam": P.LogNormal(-9, 1)})
        value = model.compile_logp(vars=model.observed_RVs)(
            {"beta_log__": np.log(1.7), "lam_log__": np.log(2e-5)}
        )
        assert value == pytest.approx(naive.loglik(1.7, 2e-5))
        assert {"beta", "n_expected", "m_ref", "lam", "eta"} <= set(model.named_vars)

    def test_prior_predictive_counts(self, pm):
        model = br.build(br.datasets.load("valve_seats"), priors={"n_expected": P.Gamma(50, 1)})
        total = (
            pm.sample_prior_predictive(400, model=model, random_seed=1)
            .prior_predictive["failures"]
            .sum("unit")
        )
        assert abs(total.mean() - 50) < 4.5 * np.sqrt(100 / 400)

    def test_pymc_computes_the_same_pointwise_likelihood(self, pm):
        fleet = naive.mixed_fleet()
        post = br.fit(fleet, engine="exact", draws=10, seed=1)
        theirs = pm.compute_log_likelihood(
            post.idata, model=br.build(fleet), extend_inferencedata=False, progressbar=False
        )
        np.testing.assert_allclose(theirs["failures"], post.idata.log_likelihood["failures"])


@pytest.mark.slow
def test_a_user_can_extend_the_model_and_sample_it_with_pymc():
    pm = compat.load("pymc")
    with br.build(br.datasets.load("valve_seats")) as model, compat.quiet():
        pm.Deterministic("by_1000", model["lam"] * 1000 ** model["beta"])
        trace = pm.sample(random_seed=1, cores=1, chains=2, progressbar=False)
        pm.compute_log_likelihood(trace, progressbar=False)
    beta = trace.posterior["beta"].to_numpy()
    naive.assert_quantiles(beta, [1.0778, 1.3739, 1.7201], [0.05, 0.5, 0.95], compat.ess(beta, "tail"))
    assert trace.log_likelihood["failures"].shape == (2, 1000, 41)
    assert "by_1000" in trace.posterior


def test_the_gradient_of_the_log_gamma_function_needs_no_call_to_scipy():
    """Code that holds such a call is not kept on disk, so every process would compile it again."""
    pytensor, x = compat.load("pytensor"), np.geomspace(1e-3, 1e6, 50)
    with compat.building():
        variable = pytensor.tensor.vector()
        gradient = _with_plain_digamma(pytensor.grad(pytensor.tensor.gammaln(variable).sum(), variable))
        np.testing.assert_allclose(gradient.eval({variable: x}), special.digamma(x), rtol=0, atol=1e-8)
    assert "Psi" not in pytensor.dprint(gradient, file="str")
