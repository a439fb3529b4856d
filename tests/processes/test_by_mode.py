"""Failure modes: the likelihood, both engines, and the answers for each mode."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesrepair as br
from bayesrepair.bayes.exact import by_mode as engine
from bayesrepair.processes import folds
from bayesrepair.processes.binding import bind
from bayesrepair.processes.modes import mode_shares

from repair_logs import marked, near, steady, three_modes
from sbc import calibrate, standard_cases

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::bayesrepair.AnalysisWarning")
QUICK = {"engine": "exact", "draws": 250, "seed": 1}
TIMES, STARTS, ENDS = {"a": [30, 80, 95], "b": [55, 60, 70, 118]}, {"a": 0, "b": 40}, {"a": 100, "b": 120}
SMALL = marked(br.Fleet.from_times(TIMES, start=STARTS, end=ENDS), mode=list("xyxyxyy"))


@cache
def pumps():
    return br.fit(three_modes(), br.ByMode(), **QUICK)


def test_blank_and_rare_modes_are_kept_as_other():
    fleet = steady(9, 100, mode=["b", "a", "a", "b", "a", "", "rare", "Other", "Other"], component="pump")
    model = bind(br.ByMode(), fleet)
    assert model.modes == ("a", "b", "other") and model.record.counts.tolist() == [3, 2, 4]
    assert bind(br.ByMode(min_failures=1), fleet).modes == ("a", "b", "rare", "other")
    assert bind(br.ByMode(modes=["b", "unseen"]), fleet).record.counts.tolist() == [2, 0, 7]
    future = br.forecast(br.mle.fit(fleet), 50, seed=1)
    assert "1 failure with a blank mode and 2 failures recorded so and 1 failure of" in repr(
        br.rank_modes(future)
    )
    assert br.rank_modes(future, column="component").table.index.tolist() == ["pump"]


def test_the_likelihood_against_plain_formulas():
    model = bind(br.ByMode(modes=["x", "y"]), SMALL)
    ages = {"x": np.array([30, 95, 60]), "y": np.array([80, 55, 70, 118])}

    def exposure(beta):
        return 100**beta + 120**beta - 40**beta

    alpha = mode_shares.concentration(model.record.best_cv)
    labels = special.betaln(alpha + 3, alpha + 4) - special.betaln(alpha, alpha)
    p = model.complete(model.point({"mode_m_ref": [2, 3], "mode_beta": [0.8, 2.5]}))
    given = sum(
        np.log(m / 120**beta * beta * t ** (beta - 1)).sum() - m / 120**beta * exposure(beta)
        for m, beta, t in zip([2, 3], [0.8, 2.5], ages.values(), strict=True)
    )
    assert model.pointwise(p, folds.whole(SMALL)).item() == pytest.approx(given - labels, abs=1e-7)

    def shape(b, t):
        beta = np.exp(b)
        return np.prod(beta * t ** (beta - 1) / exposure(beta)) * stats.norm.pdf(b, np.log(1.3), 0.6)

    shapes = sum(np.log(integrate.quad(shape, -5, 4, (t,), epsabs=0)[0]) for t in ages.values())
    shares = special.betaln(4 + 3, 4 + 4) - special.betaln(4, 4)
    top = model.point({"beta": 1.3, "beta_spread": 0.6, "mode_cv": 0.5, "n_expected": 6})
    assert model.loglik(top).item() == pytest.approx(7 * np.log(6) - 6 + shares + shapes - labels, abs=1e-4)


def test_modes_of_one_shape_are_the_plain_power_law():
    alike, plain = br.mle.fit(SMALL, br.ByMode(), fixed={"beta_spread": 1e-9}), br.mle.fit(SMALL)
    assert (alike.loglik, alike["beta"]) == pytest.approx((plain.loglik, plain["beta"]), rel=1e-5)
    assert alike.expected_failures(150, start=20) == pytest.approx(
        plain.expected_failures(150, start=20), rel=1e-4
    )


def test_a_mode_s_draws_follow_its_conditional_law():
    priors = {"beta": 1.0, "beta_spread": 0.8, "mode_cv": 1.0}
    post = br.fit(SMALL, br.ByMode(), priors=priors, engine="exact", draws=5000, seed=1)
    b = np.linspace(-5, 4, 4001)
    beta, t = np.exp(b)[:, None], np.array([30, 95, 60])
    density = np.prod(beta * t ** (beta - 1) / (100**beta + 120**beta - 40**beta), 1) * stats.norm.pdf(
        b, 0, 0.8
    )
    cdf = integrate.cumulative_trapezoid(density, initial=0)
    drawn = np.log(post["mode_beta"].sel(mode="x").values.ravel())
    assert stats.kstest(drawn, lambda x: np.interp(x, b, cdf / cdf[-1])).pvalue > 1e-3
    assert stats.kstest(post["mode_share"].sel(mode="x").values.ravel(), stats.beta(4, 5).cdf).pvalue > 1e-3


def test_the_unit_does_not_matter():
    times, start, end = ({k: np.multiply(v, 1e6) for k, v in x.items()} for x in (TIMES, STARTS, ENDS))
    scaled = marked(br.Fleet.from_times(times, start=start, end=end), mode=list("xyxyxyy"))
    fits = [br.mle.fit(fleet, br.ByMode(), fixed={"beta_spread": 0.5}) for fleet in (SMALL, scaled)]
    for name in ("mode_beta", "mode_m_ref"):
        np.testing.assert_allclose(fits[0][name], fits[1][name], rtol=1e-4)


def test_counts_by_mode_add_up_and_follow_each_mode_s_curve():
    post = pumps()
    future = br.forecast(post, 300, new_systems=2, periods=3, seed=1)
    assert future.by_mode.dims == ("chain", "draw", "mode")
    np.testing.assert_array_equal(future.by_mode.sum("mode"), future.total)
    ages = np.r_[post.fleet.summary()["age"], 0, 0] / 1000
    mean = post["mode_m_ref"] * sum(
        (age + 0.3) ** post["mode_beta"] - age ** post["mode_beta"] for age in ages
    )
    for mode in future.by_mode["mode"].values:
        error = (future.by_mode - mean).sel(mode=mode)
        assert near(error, 0) and near(error**2 / mean.sel(mode=mode), 1)


@pytest.mark.parametrize("make", [lambda fleet: br.outlook(fleet, seed=1), br.mle.fit])
def test_any_forecast_splits_by_mode(make):
    future = br.forecast(make(three_modes()), 200, seed=1)
    np.testing.assert_array_equal(future.by_mode.sum("mode"), future.total)
    assert "bearing" in br.rank_modes(future).growing


def test_counted_windows_are_left_out_of_the_split():
    fleet = br.Fleet.from_times({"a": [60, 70, 80, 90]}, start=50, end=100, counts={"a": [(0, 50, 30)]})
    fleet = marked(fleet, mode=list("xyyx"))
    future = br.forecast(br.mle.fit(fleet), 20, seed=1)
    assert future.by_mode["mode"].values.tolist() == ["x", "y"]
    np.testing.assert_array_equal(future.by_mode.sum("mode"), future.total)
    with pytest.raises(br.DataError, match="30 failures known only as counts"):
        br.mle.fit(fleet, br.ByMode())


@pytest.mark.parametrize(
    "make",
    [lambda fleet: br.fit(fleet, br.ByMode(br.ConstantRate()), **QUICK), br.mle.fit],
    ids=["by mode", "classical"],
)
def test_other_gets_the_modes_that_have_yet_to_fail(make):
    """200 modes with gamma rates, whose counts are as expected. Given its count, a mode's rate is gamma."""
    shape, scale = 0.5, 4
    modes_with = np.round(200 * stats.nbinom.pmf(np.arange(30), shape, 1 / (1 + scale))).astype(int)
    counts = np.repeat(np.arange(30), modes_with)
    labels = np.random.default_rng(1).permutation(np.repeat(np.arange(len(counts)), counts)).astype(str)
    # Over the ages of the record, the shares do not depend on the modes' fitted β.
    future = br.forecast(
        make(steady(len(labels), 1000, mode=labels)), 1000, systems=[], new_systems=1, seed=1
    )
    np.testing.assert_array_equal(future.by_mode.sum("mode"), future.total)
    rates, shares = shape + counts, future.by_mode.sum(("chain", "draw")) / future.total.sum()
    for found, own in [(["other"], counts < 2), (np.flatnonzero(counts == 2).astype(str), counts == 2)]:
        # The forecast is not told the rates' law, so it may be off by that share's own doubt.
        law = stats.beta(rates[own].sum(), rates[~own].sum())
        assert abs(shares.sel(mode=found).sum() - law.mean()) < law.std()
    assert "yet to fail" in repr(br.rank_modes(future))


def test_a_common_mode_keeps_its_share_among_free_text():
    labels = np.random.default_rng(1).permutation([*["seal"] * 300, *(f"note {i}" for i in range(9700))])
    fit = br.fit(steady(10_000, 1000, mode=labels), br.ByMode(br.ConstantRate()), **QUICK)
    future = br.forecast(fit, 1000, seed=1)
    assert near(future.by_mode.sel(mode="seal") / future.total, 0.03)


def test_ranking():
    post = pumps()
    future = br.forecast(post, 200, seed=1)
    by_cost, by_downtime = br.rank_modes(future, "cost"), br.rank_modes(future, "downtime")
    assert (
        by_cost.table.index.tolist() == ["bearing", "seal", "wiring"] and by_downtime.table.index[0] == "seal"
    )
    assert "bearing" in by_cost.growing and "wiring" in by_cost.fading  # the steady seal may pass for either
    np.testing.assert_allclose(by_cost.draws.sum("mode"), future.cost)
    assert by_cost.table["p_first"].sum() == pytest.approx(1)
    failures = post.fleet._records.failures
    for mode, row in by_cost.table.iterrows():
        rows = post.fleet.to_frame()
        alone = br.Fleet.from_frame(
            rows.loc[rows["mode"].isin([mode]) | (rows["event"] == "end"), ["system", "time", "event"]]
        )
        assert row["own_beta"] == pytest.approx(br.mle.fit(alone)["beta"], rel=1e-3)
        assert row["cost"] / row["failures"] == pytest.approx(
            failures.cost[failures.mode == mode].mean(), rel=0.1
        )
        stock = br.spares(post, 200, mode=mode, seed=1)
        assert row["stock"] == stock.stock and near(
            future.by_mode.sel(mode=mode) <= stock.stock, stock.achieved
        )


def test_a_mode_with_two_failures_borrows_from_the_rest():
    times = np.r_[np.linspace(5, 995, 120), 997, 999]
    fleet = marked(br.Fleet.from_times(times, end=1000), mode=[*"abcdef" * 20, "late", "late"])
    table = br.rank_modes(br.forecast(br.fit(fleet, br.ByMode(), **QUICK), 200, seed=1)).table
    assert table.loc["late", "beta"] < 1.5 and table.loc["late", "failures"] < 2
    assert not table.loc["late", "own_beta"] < 100


def test_a_mode_seen_only_at_the_very_end_has_a_proper_posterior():
    fleet = marked(br.Fleet.from_times([10, 30, 50, 70, 100, 100], end=100), mode=list("aaaabb"))
    beta = br.fit(fleet, br.ByMode(), **QUICK)["mode_beta"].sel(mode="b")
    assert 1 < beta.median() < 20  # given the largest spread, 1, its log would be about 2 above the typical


def test_the_overhaul_age_prices_each_mode():
    fit = br.mle.fit(three_modes(), br.ByMode())
    prices = fit.fleet.to_frame().groupby("mode")["cost"].mean()[list(fit.process.modes)].to_numpy()
    ages = np.linspace(200, 2000, 18001)
    rate = ((ages[:, None] / 1000) ** fit["mode_beta"] @ (prices * fit["mode_m_ref"]) + 8000) / ages
    assert br.optimal_overhaul(fit, overhaul_cost=8000).age == pytest.approx(ages[rate.argmin()], abs=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: br.ByMode(br.Kijima()), "takes PowerLaw"),
        (lambda: br.ByMode(column="part"), "component"),
        (lambda: br.ByMode(modes=["a", "a"]), "each once"),
        (lambda: br.Unpooled(br.ByMode()), "by-mode"),
        (lambda: br.mle.fit(steady(5, 10), br.ByMode()), "No failure in the record names its mode"),
        (lambda: br.forecast(br.mle.fit(steady(5, 10)), 1).by_mode, "names its mode"),
        (lambda: br.mle.fit(steady(5, 10, mode="a"), br.ByMode()), "two or more modes"),
        (lambda: br.mle.fit(steady(3, 10, mode=list("abc")), br.ByMode()), "lower min_failures"),
        (lambda: br.spares(br.mle.fit(steady(5, 10, mode=list("aabbc"))), 1, mode="c"), "counts as 'other'"),
        (lambda: br.spares(br.mle.fit(SMALL), 1, mode="z"), "x, y|y, x"),
        (lambda: br.rank_modes(br.forecast(br.mle.fit(SMALL), 1), "cost"), "no cost"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(br.DataError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("spread", [1e-3, 0.4])
def test_the_table_for_many_modes_matches_the_direct_quadrature(spread, monkeypatch):
    truth = {
        "beta": 1.4,
        "beta_spread": spread,
        "mode_cv": 1.5,
        "n_expected": 20_000 if spread < 0.1 else 150,
    }
    fleet = br.simulate(br.ByMode(modes=range(25)), truth, [600, 800, 1000], start=[0, 300, 500], seed=1)
    process = br.ByMode(modes=range(25))
    quick = br.fit(fleet, process, **QUICK)
    monkeypatch.setattr(engine, "MANY", 100)
    direct = br.fit(fleet, process, **QUICK)
    for name in ("beta", "beta_spread"):  # both invert the same uniform numbers
        assert abs(quick[name] - direct[name]).max() < 0.03 * direct[name].std()


@pytest.mark.slow
def test_calibration():
    result = calibrate(standard_cases()["failure modes"], 100, engine="exact", draws=50, seed=1)
    assert result.ok and "mode_beta[1]" in result.table.index, result


@pytest.mark.slow
@pytest.mark.parametrize("inner", [br.PowerLaw(), br.ConstantRate()])
def test_nuts_agrees_with_the_quick_engine(inner):
    post, quick = (br.fit(three_modes(), br.ByMode(inner), engine=name, seed=1) for name in ("nuts", "exact"))
    assert post.diagnostics.ok and post.cross_check().checks.loc["sampler", "status"] == "passed"
    for k in range(3):
        thinned = post["mode_m_ref"].values[:, ::5, k].ravel()
        assert stats.ks_2samp(thinned, quick["mode_m_ref"].values[..., k].ravel()).pvalue > 1e-3


@pytest.mark.slow
def test_the_user_s_pymc_model_has_the_same_likelihood():
    model, p = pumps()._fitted.model, {name: x[:1] for name, x in pumps()._fitted.params.items()}
    built = br.build(model.fleet, br.ByMode())
    values = {name: p[name][0] for name in ("beta", "beta_spread", "n_expected", "mode_share")}
    values["mode_score"] = np.log(p["mode_beta"][0] / p["beta"]) / p["beta_spread"]
    terms = built["failures"].owner.inputs[-2].eval(values, mode="FAST_COMPILE")
    np.testing.assert_allclose(terms, model.pointwise(p, model.folds)[0], rtol=1e-7)
