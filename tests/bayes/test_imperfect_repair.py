"""Both engines on the Kijima and renewal processes, against brute-force quadrature."""

import numpy as np
import pytest
from scipy import stats

import bayesrepair as br

CARS = br.datasets.load("racing_cars")
ENGINES = ["exact", pytest.param("nuts", marks=pytest.mark.slow)]
BETA = np.geomspace(0.15, 8, 300)[:, None]


def kijima_grid(fleet, kind, q):
    """The posterior on a grid of log β and these q, with the level integrated out by hand."""
    log_ages, exposure = 0.0, 0.0
    for _, rows in fleet.to_frame().query("event != 'pm'").groupby("system"):
        v = np.zeros_like(q)
        for x, event in zip(np.diff(rows["time"], prepend=0), rows["event"], strict=True):
            exposure = exposure + (v + x) ** BETA - v**BETA
            if event == "failure":
                log_ages = log_ages + np.log(v + x)
            v = v + q * x if kind == 1 else q * (v + x)
    n = fleet.n_failures
    log = n * np.log(BETA / exposure) + (BETA - 1) * log_ages + stats.norm.logpdf(np.log(BETA), 0, 0.75)
    weight = np.exp(log - log.max())
    return weight / weight.sum()


def assert_share(post, drawn, expected):
    """The share of the draws is within four standard errors."""
    size = drawn.size if post.engine == "exact" else post.diagnostics.ess
    assert float(drawn.mean()) == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / size))


@pytest.mark.parametrize("engine", ENGINES)
def test_all_three_modes_get_their_weight(field, engine):
    fleet, q = field("reliasoft_grp_56"), (np.arange(2000) + 0.5) / 2000
    weight = kijima_grid(fleet, 2, q)
    post = br.fit(fleet, br.Kijima(2), engine=engine, draws=10_000, seed=1)
    for edge in (0.02, 0.15, 0.6, 0.9):
        assert_share(post, post["q"] < edge, weight[:, q < edge].sum())
    assert post.cross_check().ok


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", [1, 2])
def test_kijima_on_the_racing_cars(kind, engine):
    q = (np.arange(500) + 0.5) / 500
    weight = kijima_grid(CARS, kind, q)
    post = br.fit(CARS, br.Kijima(kind), engine=engine, draws=5000, seed=1)
    beta = np.sqrt(BETA[190, 0] * BETA[191, 0])
    assert_share(post, (post["beta"] < beta) & (post["q"] < 0.6), weight[:191, :300].sum())
    assert_share(post, post["beta"] < beta, weight[:191].sum())
    assert_share(post, post["n_expected"] < 16, stats.gamma(16.5).cdf(16))
    assert post.cross_check().ok


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["weibull", "lognormal", "gamma"])
def test_renewal_on_the_racing_cars(name, engine):
    k, n = np.geomspace(0.2, 5, 200)[:, None, None], np.geomspace(2, 150, 200)[:, None]
    scale = CARS.exposure / n / (k if name == "gamma" else 1)
    law = {"weibull": stats.weibull_min, "lognormal": stats.lognorm, "gamma": stats.gamma}[name](
        k, scale=scale
    )
    log = CARS.to_frame().query("event != 'pm'")
    gaps = log.groupby("system")["time"].diff().fillna(log["time"]).to_numpy()
    failed = log["event"] == "failure"
    density = law.logpdf(gaps[failed]).sum(axis=2) + law.logsf(gaps[~failed]).sum(axis=2)
    weight = np.exp(density - np.log(k[..., 0]) ** 2 / (2 * 0.75**2) - (np.log(n.T) - 1) ** 2 / 18)
    weight /= weight.sum()
    post = br.fit(CARS, br.Renewal(name), engine=engine, draws=5000, seed=1)
    low = post["sigma" if name == "lognormal" else "shape"] < np.sqrt(k[109] * k[110]).item()
    assert_share(post, low, weight[:110].sum())
    assert_share(post, low & (post["n_gaps"] < np.sqrt(n[104] * n[105]).item()), weight[:110, :105].sum())
    assert post.cross_check().ok


def test_the_exact_engine_takes_fixed_values_and_other_levels():
    post = br.fit(
        CARS, br.Renewal(), priors={"shape": 1, "n_gaps": br.priors.Gamma(2, 1)}, engine="exact", seed=1
    )
    assert stats.kstest(post["n_gaps"].values.ravel(), stats.gamma(18, scale=0.5).cdf).pvalue > 0.001
    priors = {"eta": br.priors.LogNormal(6, 1)}
    limit = br.fit(CARS, br.Kijima(), priors=priors | {"q": 0}, engine="exact", seed=1)
    renewal = br.fit(CARS, br.Renewal(), priors={"scale": priors["eta"]}, engine="exact", seed=2)
    assert stats.ks_2samp(limit["beta"].values.ravel(), renewal["shape"].values.ravel()).pvalue > 0.001
    with pytest.raises(br.DataError, match="exact engine does not apply"):
        br.fit(CARS, br.Kijima(pm="estimate"), engine="exact")


@pytest.mark.parametrize("process", [br.Kijima(1, pm=0.9), br.Renewal("lognormal")])
def test_posteriors_work_like_any_other(process, tmp_path):
    post = br.fit(CARS, process, engine="exact", draws=100, seed=1)
    post.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").expected_failures(900).equals(post.expected_failures(900))
    # A few draws get many histories each; the few that many draws get must agree with those.
    some = {name: value[:8] for name, value in post._fitted.params.items()}
    for quantity, age in (("expected_failures", 0), ("reliability", 800)):
        function = post._fitted.quantity(quantity, np.array([200.0 if age else 1500.0]), age)
        np.testing.assert_allclose(function(post._fitted.params)[:8], function(some), rtol=0.05)


@pytest.mark.slow
def test_nuts_estimates_the_effect_of_preventive_maintenance():
    assert br.fit(CARS, br.Kijima(1, pm="estimate"), seed=1).cross_check().ok


@pytest.mark.slow
@pytest.mark.parametrize("process", [br.Renewal("lognormal")])
def test_the_built_model_has_the_same_pointwise_likelihood(process):
    model = br.build(CARS, process)
    names = [variable.name for variable in model.free_RVs]
    terms, *values = model.compile_fn(
        [*model.logp(model["failures"], sum=False), *model.replace_rvs_by_values(model.free_RVs)],
        inputs=model.value_vars,
    )(model.initial_point())
    fit = br.mle.fit(CARS, process, fixed=dict(zip(names, values, strict=True)))
    np.testing.assert_allclose(
        terms, fit._fitted.model.pointwise(fit._fitted.params, fit._fitted.model.folds)[0]
    )


def test_equal_gaps_leave_the_shape_to_its_prior():
    post = br.fit(br.Fleet.from_times([1, 2, 3]), br.Renewal("gamma"), engine="exact", seed=1)
    assert 1 < post["shape"].median() < 5


def test_the_least_scale_that_no_failure_allows():
    fleet = br.Fleet.from_times({"A": []}, end=100)
    post = br.fit(fleet, br.Renewal(), engine="exact", draws=10_000, seed=1)
    rng = np.random.default_rng(2)
    shape, scale = rng.lognormal(0, 0.75, 10**6), 100 / rng.lognormal(1, 3, 10**6)
    survived = scale[scale * rng.exponential(size=10**6) ** (1 / shape) > 100]
    assert np.mean(survived < np.quantile(post["scale"], 0.05)) == pytest.approx(0.05, abs=0.004)
