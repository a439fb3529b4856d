"""A rate that is proportional to a size, and interactions between covariates."""

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.cli.notation import as_process

LENGTHS = np.array([0.5, 2, 7, 30])
SIZED = br.WithCovariates(br.ConstantRate(), size="length")


def fleet_of(counts, **columns):
    rows = [
        {"system": i, "time": t, "event": event, **{name: values[i] for name, values in columns.items()}}
        for i, count in enumerate(counts)
        for t, event in [*((t, "failure") for t in np.linspace(5, 95, count)), (100, "end")]
    ]
    return br.Fleet.from_frame(pd.DataFrame(rows))


def test_the_rate_is_the_failures_over_the_sum_of_size_times_time():
    fleet, rate = fleet_of([1, 2, 9, 28], length=LENGTHS), 40 / (100 * LENGTHS.sum())
    fit = br.mle.fit(fleet, SIZED)
    assert fit["lam"] == pytest.approx(rate)
    assert fit.expected_failures(50, system="3") == pytest.approx(rate * 30 * 50)
    assert fit.expected_failures(50, system={"length": 1000}) == pytest.approx(rate * 1000 * 50)
    total = br.forecast(fit, 50, systems=[], new_systems=1, covariates={"length": 1000}, seed=1).total
    assert abs(total.mean() - rate * 50_000) < 4 * np.sqrt(rate * 50_000 / total.size)
    # Under the default prior the expected count is gamma, with the shape 40.5.
    lam = br.fit(fleet, SIZED, engine="exact", seed=1)["lam"]
    assert abs(lam.mean() - rate * 40.5 / 40) < 4 * lam.std() / np.sqrt(lam.size)
    assert "size (length)" in repr(fit)


def test_a_size_may_change():
    changes = {"system": ["0", "0", "1"], "time": [0, 60, 0], "units": [10, 40, 5]}
    fit = br.mle.fit(
        fleet_of([20, 7]).with_changes(changes), br.WithCovariates(br.ConstantRate(), size="units")
    )
    assert fit["lam"] == pytest.approx(27 / (600 + 1600 + 500))


def test_warranty_cohorts(field):
    fit = br.mle.fit(field("warranty_cohorts"), as_process("with_covariates(power_law, size=units)"))
    assert (fit["beta"], fit["lam"]) == pytest.approx((1.355116, 0.0220751), rel=5e-6)


def test_an_interaction_gives_each_cell_its_own_rate(tmp_path):
    fleet = fleet_of([4, 4, 8, 8, 12, 12, 6, 6], site=list("aabbaabb"), make=list("xxxxyyyy"))
    process = br.WithCovariates(br.ConstantRate(), ["site", "make", "site:make"])
    fit = br.mle.fit(fleet, process)
    table = br.rate_ratios(fit).table
    assert table["estimate"].to_dict() == pytest.approx({"site=b": 2, "make=y": 3, "site=b:make=y": 0.25})
    assert fit.expected_failures(100, system={"site": "b", "make": "y"}) == pytest.approx(6)
    assert fit.expected_failures(100, system={"site": "b"}) == pytest.approx((8 + 6) / 2)
    moved = br.forecast(fit, 100, systems=["2"], covariates={"make": "y"}, seed=1).total
    assert abs(moved.mean() - 6) < 4 * np.sqrt(6 / moved.size)
    with pytest.raises(br.DataError, match="all of its columns or none"):
        br.forecast(fit, 100, new_systems=1, covariates={"make": {"new": "y"}})
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").process == fit.process


def test_an_interaction_with_a_number_is_the_difference_of_two_slopes():
    fleet = fleet_of([2, 4, 8, 2, 6, 18], site=list("aaabbb"), load=[1, 2, 3] * 2)
    fit = br.mle.fit(fleet, br.WithCovariates(br.ConstantRate(), ["site:load", "site", "load"]))
    ratios = br.rate_ratios(fit, per={"load": 1, "site:load": 1}).table["estimate"]
    assert ratios[["load", "site=b:load"]].tolist() == pytest.approx([2, 1.5], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": "zero"}, "above 0, but system 1 has zero = 0"),
        ({"size": "site"}, "above 0"),
        ({"size": "lenght"}, "Did you mean 'length'"),
        ({"columns": ["length"], "size": "length"}, "not also among"),
        ({"columns": ["site", "site:length"]}, "each also named alone"),
        ({}, "one or more covariates"),
    ],
)
def test_what_is_no_size_or_interaction_is_refused(options, message):
    fleet = fleet_of([1, 2, 9, 28], length=LENGTHS, zero=[1, 0, 2, 3], site=list("aabb"))
    with pytest.raises(br.DataError, match=message):
        br.mle.fit(fleet, br.WithCovariates(br.PowerLaw(), **options))
