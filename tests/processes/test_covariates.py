"""Covariates: their coding, the likelihood, and maximum likelihood."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrepair as br
from bayesrepair.processes import folds
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import NEW
from bayesrepair.processes.process import from_dict

import naive

LOAD, SITE = np.array([19990.0, 20010, 20003, 19985, 20012, 20001, 19999]), list("nsnwwsn")


def having(fleet=None, **columns):
    fleet = fleet or naive.mixed_fleet()
    return replace(fleet, covariates=pd.DataFrame(columns, index=pd.Index(fleet.systems, name="system")))


def adjusted(*columns, **options):
    return br.WithCovariates(br.PowerLaw(), columns, **options)


def test_likelihood_multiplies_each_systems_rate_however_it_is_split():
    fleet = having(load=LOAD, site=SITE)
    process = bind(adjusted("load", "site"), fleet)
    p = process.complete(process.point({"beta": 1.3, "lam": 3e-4, "rate_ratio": [1.05, 2, 0.5]}))
    factors = 1.05 ** (LOAD - LOAD.mean()) * np.array([{"n": 1, "s": 2, "w": 0.5}[site] for site in SITE])
    systems = [[cycle] for cycle in naive.CYCLES[:6]] + [naive.CYCLES[6:]]
    each = [naive.loglik(1.3, 3e-4 * factor, c) for factor, c in zip(factors, systems, strict=True)]
    np.testing.assert_allclose(process.pointwise(p, folds.by_system(fleet))[0], each)
    np.testing.assert_allclose(process.loglik(p), sum(each))
    blocks = process.folds
    assert blocks.kind == "age block"
    np.testing.assert_allclose(process.pointwise(p, blocks).sum(), sum(each))
    mean, span = 3e-4 * 500**1.3 * factors, (np.zeros(1), np.full(1, 500.0))
    np.testing.assert_allclose(process.expected(p, *span, np.array([1])), mean[1])
    np.testing.assert_allclose(process.expected(p, *span), mean.mean())
    np.testing.assert_allclose(process.reliability(p, *span, np.array([NEW])), np.exp(-mean).mean())
    many = {name: np.repeat(x, 20_000, axis=0) for name, x in p.items()}
    drawn = process.draw_counts(many, np.array([NEW]), np.array([[0, 500.0]]), np.random.default_rng(1))
    naive.assert_quantiles(drawn, [0, 2], stats.poisson.cdf([[0], [2]], mean).mean(axis=1))


def test_two_groups_with_equal_windows_give_the_ratio_of_counts():
    fleet = having(br.datasets.load("crow_three"), batch=[1, 2, 1])  # 6, 7 and 5 failures
    ref = br.mle.fit(fleet, adjusted("batch"))
    assert ref["beta"] == pytest.approx(1.447260, abs=1e-5)
    row = br.rate_ratios(ref).table.loc["batch=2"]
    assert (row["comparison"], row["estimate"]) == ("2 against 1", pytest.approx(7 / 5.5, rel=1e-5))
    assert row["p_value"] == pytest.approx(
        stats.power_divergence([7, 11], [6, 12], lambda_=0).pvalue, rel=1e-4
    )
    assert ref.summary().loc["effect[batch=2]", "se"] == pytest.approx(np.sqrt(1 / 7 + 1 / 11), rel=1e-3)
    flipped = br.mle.fit(fleet, adjusted("batch", baseline={"batch": 2}))
    assert flipped["rate_ratio"] == pytest.approx([5.5 / 7], rel=1e-5)


def test_a_columns_origin_and_unit_change_nothing():
    one = br.mle.fit(having(load=LOAD), adjusted("load"))
    other = br.mle.fit(having(load=(LOAD - 20_000) * 1e-7), adjusted("load"))
    assert other.loglik == pytest.approx(one.loglik, abs=1e-8)
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(
        br.rate_ratios(other, per={"load": 5e-7}).table[columns],
        br.rate_ratios(one, per={"load": 5}).table[columns],
        rtol=1e-5,
    )
    assert "load +1e-06 multiplies" in repr(other)


def test_both_nestings_are_one_model_whose_estimates_recover_the_truth():
    load = np.random.default_rng(1).normal(20_000, 10, 400)
    truth = {"beta": 1.5, "m_ref": 5, "level_cv": 0.5, "rate_ratio": 1.04}
    process = br.WithCovariates(br.Hierarchical(), ["load"])
    fleet = br.simulate(process, truth, end=np.linspace(50, 100, 400), covariates={"load": load}, seed=2)
    ref = br.mle.fit(fleet, process)
    assert ref.process == bind(br.Hierarchical(adjusted("load")), fleet).process
    assert from_dict(json.loads(json.dumps(ref.process._described()))) == ref.process
    for name, value in truth.items():
        lower, upper = ref.interval(name, 0.9999, method="wald")
        assert lower < value < upper < 1.6 * value


def test_a_fitted_process_keeps_its_coding_on_part_of_the_fleet():
    fleet = having(load=LOAD, site=SITE)
    process = bind(adjusted("load", "site"), fleet).process
    assert bind(process, fleet.select(list("ABCDE"))).process == process
    with pytest.raises(br.DataError, match="System A has site = x"):
        bind(process, having(load=LOAD, site=["x", *SITE[1:]]))


def test_a_category_without_failures_has_no_estimate():
    with pytest.raises(br.EstimationError, match=r"effect\[site=w\] runs to minus infinity"):
        br.mle.fit(having(site=list("nnnnnwn")), adjusted("site"))


def test_braking_grids_two_batches(field):
    fleet = field("braking_grids")
    ref = br.mle.fit(fleet, adjusted("batch"))
    totals = (
        fleet.summary().assign(g=lambda x: x["age"] ** ref["beta"]).groupby(fleet.covariates["batch"]).sum()
    )
    first, second = totals["failures"] / totals["g"]
    assert ref["rate_ratio"] == pytest.approx([second / first], rel=1e-5)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"load": [5] * 7}, "'load' is constant"),
        ({"site": ["n"] * 7}, "'site' is constant"),
        ({"load": [1, 2, np.nan, 4, 5, 6, 7]}, "'load' is missing or infinite for system C"),
        ({"site": ["n", "s", "n", "", "s", None, "n"]}, "'site' is missing or infinite for system D, F"),
        ({"load": [1, 2, "3 t", 4, 5, 6, 7]}, "'load' is mostly numbers, but system C has '3 t'"),
        ({"c": LOAD, "age": np.arange(7), "f": 1.8 * LOAD + 32}, "covariates c, f are collinear"),
        ({"site": SITE, "west": [site == "w" for site in SITE]}, "site=w, west=True are collinear"),
        ({"serial": list("abcdefg")}, "7 categories for 7 systems"),
        ({"built": pd.date_range("2020", periods=7)}, "holds dates"),
    ],
)
def test_unusable_covariates_are_named(columns, message):
    with pytest.raises(br.DataError, match=message):
        br.mle.fit(having(**columns), adjusted(*columns))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: br.mle.fit(naive.mixed_fleet(), adjusted("load")), "no covariates"),
        (lambda: br.mle.fit(having(load=LOAD), adjusted("lod")), "Did you mean 'load'"),
        (lambda: br.mle.fit(having(site=SITE), adjusted("site", baseline={"site": "e"})), "baseline of site"),
        (lambda: adjusted("site", baseline={"load": 1}), "column in baseline"),
        (lambda: adjusted("site", "site"), "each once"),
        (lambda: br.WithCovariates(br.PowerLaw(), 3), "list of names"),
        (lambda: br.rate_ratios(br.mle.fit(naive.mixed_fleet())), "needs a fit with covariates"),
        (lambda: br.rate_ratios(br.mle.fit(having(load=LOAD), adjusted("load")), per={"load": 0}), "than 0"),
        (lambda: br.rate_ratios(br.mle.fit(having(site=SITE), adjusted("site")), per={"site": 1}), "numeric"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(br.DataError, match=message):
        call()
