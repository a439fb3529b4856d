"""The replacement list, against closed forms, the forecast and the truth behind simulated fleets."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.cli.notation import as_process

from kinds import KINDS, fleet_for

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
AGES = [4, 12, 8, 10, 6]


def close(draws, mean):
    """Say whether the draws' mean is within four Monte Carlo errors."""
    return abs(float(draws.mean()) - mean) <= 4 * float(draws.std()) / draws.size**0.5


@pytest.fixture(scope="module")
def worn():
    columns = {"length": [1, 10, 1, 2, 1], "quote": [5, 50, 9, 30, 1], "age": list("abcde")}
    fleet = br.simulate(
        br.PowerLaw(), {"beta": 2, "lam": 0.3}, AGES, covariates=columns, unit="years", seed=1
    )
    return br.mle.fit(fleet)


@pytest.fixture(scope="module")
def pipes():
    """Return the outlook for pipes that do not age, and their true rates. Iron fails 5 times as often."""
    rng, size = np.random.default_rng(1), 600
    table = pd.DataFrame(
        {"length": rng.lognormal(0, 0.7, size), "material": rng.choice(["iron", "PVC"], size)}
    )
    rate = 0.05 * table["length"] * np.where(table["material"] == "iron", 5, 1) * rng.gamma(2, 0.5, size)
    breaks = table.loc[table.index.repeat(rng.poisson(20 * rate))]
    rows = [
        table.assign(time=20, event="end"),
        breaks.assign(time=rng.uniform(0, 20, len(breaks)), event="failure"),
    ]
    fleet = br.read(pd.concat(rows).reset_index(names="system"), covariates=list(table), unit="years")
    return br.outlook(fleet, covariates="all", size="length", draws=1000, seed=1), rate.rename(index=str)


def test_the_power_law_in_closed_form(worn):
    plan = br.replacement(worn, 3, count=2, seed=1)
    table, ages = plan.table, np.sort(AGES)[::-1]
    kept, new = (
        worn["lam"] * ((ages + 3) ** worn["beta"] - ages ** worn["beta"]),
        worn["lam"] * 3 ** worn["beta"],
    )
    np.testing.assert_allclose(table[["age", "expected", "avoided"]].T, [ages, kept, kept - new])
    assert list(table["chosen"]) == [True, True, False, False, False]
    assert list(table["age (attribute)"]) == list("bdcea")
    assert table["past_failures"].equals(
        worn.fleet.summary()["failures"][table.index].rename("past_failures")
    )
    # The difference of two Poisson counts has Skellam's law.
    assert plan.interval() == pytest.approx(stats.skellam(kept[:2].sum(), 2 * new).interval(0.9), abs=1)
    np.testing.assert_allclose(plan.curve["avoided"], np.r_[0, (kept - new).cumsum()])


def test_keep_or_replace_against_quadrature(worn):
    def present(age):
        return (
            2
            * integrate.quad(
                lambda t: worn["lam"] * worn["beta"] * (age + t) ** (worn["beta"] - 1) / 1.1**t, 0, 5
            )[0]
        )

    plan = br.replacement(worn, 5, price=30, repair_cost=2, discount_rate=0.1, seed=1)
    table = plan.table
    np.testing.assert_allclose(table["saving"] + 30, table["age"].map(present) - present(0), rtol=2e-3)
    assert plan.by == "cost" and table["chosen"].equals(table["saving"] > 0) and 0 < table["chosen"].sum() < 5
    assert close(plan.draws, plan.avoided) and plan.saving == pytest.approx(plan.avoided - plan.spent)


def test_the_probability_that_it_pays_is_skellams(worn):
    counts = br.replacement(worn, 5).table
    table = br.replacement(worn, 5, price=41, repair_cost=2, by="failures", seed=1).table
    exact = stats.skellam(counts["expected"], counts["if_new"]).sf(20)
    np.testing.assert_allclose(table["p_pays"], exact, atol=4 * 0.5 / 4000**0.5)


def test_limits(worn):
    def chosen(**limit):
        table = br.replacement(worn, 3, seed=1, **limit).table
        return list(table.index[table["chosen"]])

    assert chosen(share=0.6) == ["2", "4", "3"] and len(chosen(share=1)) == len(chosen(count=9)) == 5
    assert chosen(share=0.2, size="length") == ["3", "5"]  # the third would pass the limit
    assert chosen(budget=12, price="quote") == ["5", "3"]
    assert chosen(budget=7, price="quote") == ["5", "1"]  # the second is too dear, and is passed over
    assert chosen(budget=6, price_per_size=2, size="length") == ["3", "5", "1"]
    assert chosen(count=1, price={1: 1, 2: 9, 3: 9, 4: 9, 5: 9}) == ["1"]
    assert chosen(count=1, price="quote", per="system") == ["2"]
    assert chosen(budget=0.5, price="quote") == []
    assert "alone is over 2% of the fleet" in str(br.replacement(worn, 3))
    with pytest.warns(br.AnalysisWarning, match="ignores length"):
        br.replacement(worn, 3, size="length")


@pytest.mark.parametrize("kind", ["constant_rate", "ibm"])
def test_nothing_is_replaced_by_one_that_is_no_better(kind):
    plan = br.replacement(br.mle.fit(fleet_for(kind), as_process(kind)), 300, share=0.5, seed=1)
    assert not plan.table["chosen"].any() and plan.interval() == (0, 0) and "replace none" in str(plan)


def test_the_list_is_the_forecasts_and_ignores_the_seed(pipes):
    view, _ = pipes
    table = br.replacement(view, 5, share=0.05, seed=1).table
    other = br.outlook(view.fleet, covariates="all", size="length", draws=50, seed=2)
    pd.testing.assert_frame_equal(table, br.replacement(other, 5, share=0.05, seed=3).table)
    mean = br.forecast(other, 5, seed=1).system_table()["mean"]
    np.testing.assert_allclose(table["expected"], mean[table.index])
    assert table["per_unit"].is_monotonic_decreasing and table["chosen"].is_monotonic_decreasing
    used, count = table["length"].cumsum() / table["length"].sum(), table["chosen"].sum()
    assert used.iloc[count - 1] <= 0.05 < used.iloc[count]


def test_stated_attributes_against_the_truth(pipes):
    view, rate = pipes
    plan = br.replacement(view, 5, share=0.1, new={"material": "PVC"}, seed=1)
    chosen = plan.table[plan.table["chosen"]]
    truth = 5 * (rate[chosen.index] - 0.05 * chosen["length"]).sum()
    lower, upper = plan.interval()
    assert lower < truth < upper and close(plan.draws, plan.avoided) and "material is PVC" in str(plan)
    first = chosen.iloc[0]
    same = {"material": "PVC", "length": first["length"]}
    assert close(
        br.forecast(view, 5, systems=[], new_systems=1, covariates=same, seed=1).total, first["if_new"]
    )
    alike = br.replacement(view, 5, seed=1).table.loc[chosen.index[chosen["material"] == "iron"], "if_new"]
    assert (alike > 2 * chosen["if_new"][alike.index]).all()


@pytest.mark.parametrize(
    ("kind", "process"),
    [
        *(
            (kind, KINDS[kind][0])
            for kind in ("unpooled", "with_calendar", "sized", "pooling_covariates", "kijima")
        ),
        ("by_mode", "by_mode"),
        ("kijima", "with_covariates(kijima, [site])"),
    ],
)
def test_the_draws_agree_with_the_formulas(kind, process):
    fit = br.mle.fit(fleet_for(kind), as_process(process))
    plan = br.replacement(fit, 200, count=3, seed=1)
    # Kijima's means are simulated too.
    assert abs(plan.draws.mean() - plan.avoided) < 4 * plan.draws.std() * (2 / plan.draws.size) ** 0.5
    assert plan.avoided > 0


def test_a_new_system_keeps_the_covariates_and_loses_the_level():
    sites = {"site": ["coast", "inland"] * 10}
    process = br.Hierarchical(br.WithCovariates(br.PowerLaw(), ["site"]))
    truth = {"beta": 1.5, "level_cv": 0.6, "effect": -1, "m_ref": 20}
    fit = br.mle.fit(br.simulate(process, truth, [100] * 20, covariates=sites, seed=1), process)
    new = {x: float(fit.expected_failures(30, system={"site": x})) for x in ("coast", "inland")}
    table = br.replacement(fit, 30, seed=1).table
    np.testing.assert_allclose(table["if_new"], table["site"].map(new).astype(float))
    np.testing.assert_allclose(br.replacement(fit, 30, new={"site": "inland"}).table["if_new"], new["inland"])


def test_a_new_system_joins_the_old_ones_group():
    sites, process = {"site": list("abcd") * 5}, br.Hierarchical(groups="site")
    truth = {"beta": 1.5, "level_cv": 0.2, "group_cv": 0.8, "m_ref": 20}
    fit = br.mle.fit(br.simulate(process, truth, [100] * 20, covariates=sites, seed=1), process)
    plan = br.replacement(fit, 30, count=5, seed=1)
    new = {x: float(fit.expected_failures(30, system={"site": x})) for x in "abcd"}
    np.testing.assert_allclose(plan.table["if_new"], plan.table["site"].map(new).astype(float), rtol=1e-6)
    assert max(new.values()) > 1.5 * min(new.values()) and close(plan.draws, plan.avoided)
    with pytest.raises(br.DataError, match="Leave out site"):
        br.replacement(fit, 30, new={"site": "a"})


@pytest.mark.parametrize("by", ["cost", "downtime"])
def test_amounts_are_the_forecasts(by):
    view = br.outlook(br.datasets.load("pump_orders"), draws=1000, seed=1)
    plan = br.replacement(view, 365, count=3, by=by, seed=1)
    chosen = plan.table[plan.table["chosen"]]
    assert close(getattr(br.forecast(view, 365, systems=chosen.index, seed=2), by), chosen["expected"].sum())
    new = br.forecast(view, 365, systems=[], new_systems=3, seed=2)
    assert close(getattr(new, by), chosen["if_new"].sum()) and close(plan.draws, plan.avoided)
    pd.testing.assert_frame_equal(plan.table, br.replacement(view, 365, count=3, by=by, seed=5).table)


def test_a_machine_whose_repairs_are_dear_gains_nothing_by_that_alone():
    rng = np.random.default_rng(1)
    rows = br.simulate(br.ConstantRate(), {"m_ref": 40}, [100] * 4, seed=1).to_frame()
    cost = rng.lognormal(0, 0.3, len(rows)) * np.where(rows["system"] == "1", 10, 1)
    fit = br.mle.fit(
        br.read(rows.assign(cost=np.where(rows["event"] == "failure", cost, np.nan))), br.ConstantRate()
    )
    table = br.replacement(fit, 50, by="cost", seed=1).table
    assert table["expected"]["1"] > 5 * table["expected"]["2"] and not table["avoided"].any()


def test_retired_systems_are_left_out(worn):
    plan = br.replacement(br.mle.fit(replace(worn.fleet, retired=("2",))), 3, share=0.5, seed=1)
    assert list(plan.table.index) == ["4", "3", "5", "1"] and plan.spent == 2 and "1 retired" in str(plan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": 2}, "0.02 for 2%"),
        ({"share": 0.1, "count": 1}, "only one of"),
        ({"count": 0}, "whole number"),
        ({"budget": 5}, "needs prices"),
        ({"price": "quoet"}, "Did you mean 'quote'"),
        ({"price": {"1": 3, "2": 0}}, "is not for 2, 3, 4, 5"),
        ({"price": "age"}, "number above 0"),
        ({"price_per_size": 3}, "needs a size"),
        ({"per": "price"}, "per must be system"),
        ({"by": "money"}, "Unknown measure"),
        ({"by": "cost"}, "no cost"),
        ({"discount_rate": 0.05}, "none are compared"),
        ({"new": {"length": 3}}, "the fit has none"),
        ({"new": {"length": [3]}}, "one value"),
    ],
)
def test_bad_input(worn, options, message):
    with pytest.raises(br.DataError, match=message):
        br.replacement(worn, 3, **options)


def test_the_command_and_the_analysis_file(pipes, tmp_path, monkeypatch):
    def answer(line):
        result = CliRunner().invoke(make_app(), [*shlex.split(line), "--json"], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout, parse_constant=pytest.fail)

    monkeypatch.chdir(tmp_path)
    view, _ = pipes
    view.fleet.to_frame().to_csv("pipes.csv", index=False)
    plan = br.replacement(view, 5, budget=90, price_per_size=2.5, new={"material": "PVC"}, seed=1)
    found = answer(
        "replace pipes.csv --covariates length --covariates material --horizon 5 --size length --budget 90 "
        "--price-per-size 2.5 --new material=PVC --draws 200 --seed 1 --csv list.csv --report list.html"
    )
    assert found["avoided"] == pytest.approx(plan.avoided) and found["spent"] <= 90
    assert list(pd.read_csv("list.csv", dtype=str)["system"]) == list(plan.table.index)
    assert "<img" in (page := Path("list.html").read_text(encoding="utf-8")) and "material is PVC" in page
    view.save("view.nc")
    Path("list.toml").write_text(
        "[data]\nsource = 'view.nc'\n[replace]\nhorizon = 5\nbudget = 90\nprice_per_size = 2.5\n"
        "new = {material = 'PVC'}\n"
    )
    assert answer("run list.toml --seed 1")["replace"]["upper"] == plan.interval()[1]


def test_the_picture(worn):
    plan = br.replacement(worn, 3, count=2, seed=1)
    curve, point = br.plots.replacement(plan).lines
    np.testing.assert_allclose(curve.get_xydata()[2], point.get_xydata()[0])
    plt.close("all")
