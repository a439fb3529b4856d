"""Priors as people state them: PyMC's distributions, Student's t, and a prior on the MTBF."""

import numpy as np
import pytest
from scipy import stats

import bayesrepair as br
from bayesrepair.bayes import compat
from bayesrepair.bayes.builders.graph import make_graph
from bayesrepair.bayes.resolve import resolve
from bayesrepair.checks.break_count import _evidence
from bayesrepair.cli.notation import as_process
from bayesrepair.processes.binding import bind
from bayesrepair.processes.level import with_mtbf
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.notation import as_prior

from kinds import KINDS, fleet_for

P = br.priors
FLEET = br.datasets.load("crow_three")  # three systems, each watched for 2000 hours
AGES = FLEET._records.failures.age
BETWEEN = stats.lognorm(np.log(1.5) / 2 / stats.norm.ppf(0.95), scale=np.sqrt(400 * 600))
SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


@pytest.fixture(scope="module")
def pm():
    return compat.load("pymc")


def test_pymc_distributions_keep_their_meaning(pm):
    t = pm.StudentT.dist(4, mu=1, sigma=2)
    pairs = [
        (pm.Gamma.dist(3, 3), stats.gamma(3, scale=1 / 3)),
        (pm.Gamma.dist(mu=3, sigma=0.1), stats.gamma(900, scale=1 / 300)),
        (pm.Exponential.dist(2), stats.expon(scale=0.5)),
        (pm.LogNormal.dist(0.3, tau=4), stats.lognorm(0.5, scale=np.exp(0.3))),
        (pm.Normal.dist(1, 2), stats.norm(1, 2)),
        (pm.HalfNormal.dist(2), stats.halfnorm(scale=2)),
        (pm.TruncatedNormal.dist(1, 2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (pm.Uniform.dist(0.2, 3), stats.uniform(0.2, 2.8)),
        (pm.Beta.dist(2, 5), stats.beta(2, 5)),
        (t, stats.t(4, 1, 2)),
        (pm.Cauchy.dist(1, 2), stats.cauchy(1, 2)),
        (pm.HalfCauchy.dist(2), stats.halfcauchy(scale=2)),
        (pm.HalfStudentT.dist(1, 2), stats.halfcauchy(scale=2)),
        (pm.InverseGamma.dist(3, 2), stats.invgamma(3, scale=2)),
        (pm.Weibull.dist(1.5, 2), stats.weibull_min(1.5, scale=2)),
    ]
    for theirs, twin in pairs:
        assert as_prior(theirs).interval(0.8) == pytest.approx(twin.interval(0.8))
    assert as_prior(pm.Gamma.dist(3, 3)) == P.Gamma(3, 3)
    assert as_prior(pm.Truncated.dist(t, lower=0.5)) == P.StudentT(4, 1, 2, lower=0.5)
    assert as_prior(pm.Normal.dist([0, 1], 2)) == (P.Normal(0, 2), P.Normal(1, 2))


def test_other_pymc_objects_are_refused_with_the_cure(pm):
    for theirs in (
        pm.Poisson.dist(3),
        pm.Gamma,
        pm.Normal.dist() + 1,
        pm.Truncated.dist(pm.Gamma.dist(3, 2), 1),
    ):
        with pytest.raises(br.DataError, match="Prior on beta: Of PyMC's distributions.*Gamma"):
            br.fit(FLEET, priors={"beta": theirs})
    with pytest.raises(br.DataError, match="not random variables.*bayesrepair.build"):
        as_prior(pm.Gamma.dist(3, 2 * pm.HalfNormal.dist()))


def assert_matches(draws, grid, mass, effective):
    """Compare the shares of draws below a marginal posterior's quantiles, within four standard errors."""
    cuts = np.interp(SHARES, (mass.cumsum() - mass / 2) / mass.sum(), grid)
    found = (np.ravel(draws)[:, None] < cuts).mean(axis=0)
    np.testing.assert_array_less(abs(found - SHARES), 4 * np.sqrt(SHARES * (1 - SHARES) / effective))


@pytest.mark.parametrize(
    ("engine", "priors", "on_beta", "on_mtbf"),
    [
        ("exact", {"beta": "Gamma(3, 2)", "mtbf": "Between(400, 600)"}, stats.gamma(3, scale=0.5), BETWEEN),
        (
            "exact",
            {"beta": "StudentT(1, 3, 0.2)", "mtbf": "Gamma(4, 0.01)"},
            stats.t(1, 3, 0.2),
            stats.gamma(4, scale=100),
        ),
        (
            "exact",
            {"beta": "Weibull(2, 2)", "mtbf": "InverseGamma(3, 1500)"},
            stats.weibull_min(2, scale=2),
            stats.invgamma(3, scale=1500),
        ),
        (
            "nuts",
            {"beta": "StudentT(3, 2, 0.3)", "mtbf": "StudentT(4, 500, 200)"},
            stats.t(3, 2, 0.3),
            stats.t(4, 500, 200),
        ),
    ],
)
def test_the_posterior_matches_quadrature(engine, priors, on_beta, on_mtbf, tmp_path):
    beta, mtbf = np.linspace(0.05, 6, 1200)[:, None], np.linspace(20, 2000, 1000)
    # The rate at age t is (t / 1500)^(β - 1) / MTBF.
    loglik = (beta - 1) * np.log(AGES / 1500).sum() - len(AGES) * np.log(mtbf)
    loglik -= 3 * 1500 * (2000 / 1500) ** beta / (beta * mtbf)
    mass = np.exp(loglik - loglik.max()) * on_beta.pdf(beta) * on_mtbf.pdf(mtbf)
    post = br.fit(FLEET, br.PowerLaw(ref_age=1500), priors=priors, engine=engine, seed=1)
    effective = min(post.diagnostics.ess, 4000)
    assert_matches(post["beta"], beta.ravel(), mass.sum(axis=1), effective)
    assert_matches(post["mtbf"], mtbf, mass.sum(axis=0), effective)
    assert engine == "nuts" or post.cross_check().ok  # that of NUTS would compile a second model
    post.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    assert again.priors == post.priors and repr(again) == repr(post)


def around_t(nu, mu, sigma, low, high):
    """Return values that are closest at a t's peak, and the prior's mass at each."""
    x = np.linspace(*np.arcsinh((np.array([low, high]) - mu) / sigma), 1000)
    return mu + sigma * np.sinh(x), stats.t(nu).pdf(np.sinh(x)) * np.cosh(x)


@pytest.mark.parametrize(
    ("process", "held"), [(br.PowerLaw(), {}), (br.Kijima(), {"q": "Uniform(0.9999, 1)"})]
)
@pytest.mark.parametrize("t", [(1, 1.5, 0.002), (3, 3.2, 0.02)], ids=["agrees", "conflicts"])
def test_the_exact_engine_resolves_a_narrow_t_on_the_shape(process, held, t):
    beta, prior = around_t(*t, 0.05, 8)
    mass = prior * np.exp(len(AGES) * np.log(beta) + beta * np.log(AGES / 2000).sum())
    post = br.fit(FLEET, process, priors=held | {"beta": P.StudentT(*t)}, engine="exact", seed=1)
    assert_matches(post["beta"], beta, mass, 4000)


@pytest.mark.parametrize(("process", "held"), [(br.PowerLaw(), {}), (br.Hierarchical(), {"level_cv": 1e-4})])
def test_the_exact_engine_resolves_a_narrow_t_on_the_level(process, held):
    mtbf, prior = around_t(3, 300, 0.5, 10, 5000)
    priors = held | {"beta": 1, "mtbf": P.StudentT(3, 300, 0.5)}
    post = br.fit(FLEET, process, priors=priors, engine="exact", seed=1)
    assert_matches(post["mtbf"], mtbf, prior * stats.poisson(6000 / mtbf).pmf(len(AGES)), 4000)


def test_normal_approximations_do_not_pass_off_one_mode_of_a_narrow_t():
    priors = {"beta": "StudentT(3, 3.2, 0.02)"}
    with pytest.raises(br.DataError, match='second mode.*beta.*engine="nuts"'):
        br.fit(FLEET, br.Piecewise([1000]), priors=priors, engine="exact")
    with pytest.raises(br.DataError, match="Prior on beta.*second mode"):
        br.break_probabilities(FLEET, priors=priors, seed=1)
    with pytest.warns(br.DiagnosticsWarning, match='engine="nuts"'):
        br.fit(FLEET, br.Drifting(bins=2), priors=priors, engine="laplace", seed=1)


def test_an_inverse_gamma_on_a_constant_mtbf_is_conjugate(pm):
    post = br.fit(
        FLEET, br.ConstantRate(), priors={"mtbf": pm.InverseGamma.dist(3, 1500)}, engine="exact", seed=1
    )
    grid = np.linspace(100, 1500, 3000)
    assert_matches(post["mtbf"], grid, stats.invgamma(3 + 18, scale=1500 + 6000).pdf(grid), 4000)


@pytest.mark.parametrize("kind", ["log_linear", "ibm", "restart", "unknown_jump", "drifting"])
def test_the_mtbf_is_that_of_the_fitted_curve(kind):
    engine = "laplace" if kind == "drifting" else "exact"
    priors = {"mtbf": "Between(60, 90)"}
    post = br.fit(
        fleet_for(kind), as_process(KINDS[kind][0]), priors=priors, engine=engine, draws=200, seed=1
    )
    np.testing.assert_allclose(post.mtbf(1000).squeeze(), post["mtbf"])


@pytest.mark.parametrize(
    ("process", "engine"), [(br.Hierarchical(ref_age=1500), "exact"), (br.Drifting(ref_age=1500), "laplace")]
)
def test_a_prior_on_the_mtbf_reweights_the_posterior_under_a_flat_one(process, engine):
    """Flat in log m_ref is flat in log MTBF, so weights alone turn the one posterior into the other."""
    flat = br.fit(FLEET, process, priors={"m_ref": "LogNormal(0, 30)"}, engine=engine, draws=2000, seed=1)
    pooled = engine == "exact"
    mtbf = np.ravel(1500 / (flat["beta"] * flat["m_ref"]) if pooled else flat.mtbf(1500))
    weight, order = stats.norm.pdf(np.log(mtbf), 6, 0.3), np.argsort(mtbf)
    post = br.fit(FLEET, process, priors={"mtbf": "LogNormal(6, 0.3)"}, engine=engine, seed=2)
    by_weights = weight.sum() ** 2 / (weight @ weight) * flat.diagnostics.ess / len(weight)
    assert_matches(post["mtbf"], mtbf[order], weight[order], 1 / (1 / by_weights + 1 / post.diagnostics.ess))


@pytest.mark.parametrize(
    "kind", ["log_quadratic", "known_break", "unknown_break", "with_covariates", "drifting"]
)
def test_the_pymc_model_means_the_same_mtbf(kind, pm):
    priors = {"mtbf": P.Fixed(75)}
    model = with_mtbf(bind(as_process(KINDS[kind][0]), fleet_for(kind)), priors)
    with compat.building():
        graph = make_graph(model, resolve(model, priors), "user")
        names = [name for name in model.reported if name in graph.model.named_vars]
        # A break is summed out, and its node is drawn by the same graph.
        drawn = pm.draw([graph.model[name] for name in names], random_seed=1, mode="FAST_COMPILE")
    p = {name: np.asarray(x)[None] for name, x in zip(names, drawn, strict=True)}
    ours = model.complete({name: x for name, x in p.items() if name not in ("n_expected", "m_ref")})
    assert p["m_ref"] == pytest.approx(ours["m_ref"], rel=0.05 if model.reported.breaks else 1e-9)


def test_the_built_model_has_the_cut_t_in_full(pm):
    priors = {"beta": P.StudentT(3, 0.5, 1), "mtbf": P.StudentT(4, 100, 300)}
    with compat.building():
        model = br.build(FLEET, priors=priors)
        density = model.compile_logp(vars=[model["beta"], model["mtbf"]], jacobian=False)
        found = density(dict(zip((x.name for x in model.value_vars), np.log([1.4, 300]), strict=True)))
        drawn = pm.draw(model["mtbf"], 400, random_seed=1, mode="FAST_COMPILE")
    grid = np.linspace(0, 5000, 5001)
    assert_matches(drawn, grid, stats.t(4, 100, 300).pdf(grid), 400)
    cut = resolve(bind(br.PowerLaw(), FLEET), priors)
    assert found == pytest.approx(
        prior_math.log_density(cut["beta"], 1.4) + prior_math.log_density(cut["mtbf"], 300)
    )


def test_a_known_mtbf_can_be_reported():
    post = br.fit(FLEET, priors={"mtbf": 250}, engine="exact", draws=50, seed=1)
    assert post.to_dict()["posterior"]["mtbf"]["median"] == 250 and post.cross_check().ok
    assert "The MTBF is estimated here" in repr(br.goodness_of_fit(post, replicates=99, seed=1))


def test_the_evidence_for_one_power_law_matches_quadrature():
    model = bind(br.Piecewise(), FLEET)
    found = _evidence(model, resolve(model, {"mtbf": "Between(400, 600)"}), np.random.default_rng(1))
    beta, mtbf = np.linspace(0.05, 6, 1200)[:, None], np.linspace(100, 1500, 1000)
    loglik = (beta - 1) * np.log(AGES / 2000).sum() - len(AGES) * np.log(mtbf) - 6000 / (beta * mtbf)
    mass = np.exp(loglik) * stats.lognorm(0.75).pdf(beta) * BETWEEN.pdf(mtbf)
    exact = np.log(mass.sum() * (beta[1, 0] - beta[0, 0]) * (mtbf[1] - mtbf[0]))
    assert found[0, 0] == pytest.approx(exact, abs=4 * found[1, 0] + 1e-3)


def test_a_simulation_takes_the_mtbf():
    # With β = 2, an MTBF of 50 at age 1000 means 10 failures by then.
    fleet = br.simulate(br.PowerLaw(), {"beta": 2, "mtbf": 50}, end=[1000] * 100, seed=1)
    assert fleet.n_failures == pytest.approx(1000, abs=4 * np.sqrt(1000))


def test_a_heavy_tail_and_no_failure_leave_the_mtbf_no_mean():
    post = br.fit(
        br.Fleet.from_times([], end=100), priors={"mtbf": "StudentT(1, 500, 100)"}, engine="exact", draws=50
    )
    assert post.summary().loc["mtbf", "mean"] == np.inf


@pytest.mark.parametrize(
    ("process", "priors", "message"),
    [
        (br.Kijima(), {"mtbf": 500}, "cannot take its level as mtbf.*m_ref"),
        (br.Renewal(), {"mtbf": 500}, "mean_gap"),
        (br.PowerLaw(), {"mtbf": 500, "eta": 500}, "same level"),
        (br.PowerLaw(), {"mtfb": 500}, "Did you mean 'mtbf'"),
        (br.PowerLaw(), {"beta": "StudentT(100, -50, 1)"}, "almost no weight"),
    ],
)
def test_what_cannot_be_stated(process, priors, message):
    with pytest.raises(br.DataError, match=message):
        br.fit(FLEET, process, priors=priors, engine="exact")


def test_with_no_failures_a_stated_mtbf_moves_the_shape():
    quiet = br.simulate(br.PowerLaw(), {"beta": 1, "eta": 1e9}, end=[1000] * 30, seed=1)
    post = br.fit(quiet, priors={"mtbf": "Between(400, 600)"}, engine="exact", draws=100, seed=1)
    # Only a rate that has just shot up can be so high now, and have brought no failure.
    assert post["beta"].median() > 5 and "rests on the priors" in repr(post)
