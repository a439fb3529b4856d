"""The drifting process's formulas, against plain sums and closed forms."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesrepair as br
from bayesrepair.processes import folds
from bayesrepair.processes.binding import bind
from bayesrepair.processes.terms.drift_bins import Bins, Walk

TRUTH = {"beta": 1.4, "drift": 0.8, "burst": 0.3, "m_ref": 12}


def mixed_fleet(scale=1.0):
    """Exact ages, one of them on a bin's edge; late entry; and counts within and across bins."""
    return br.Fleet.from_times(
        {"a": np.multiply([30, 250, 612.3, 990], scale), "b": np.multiply([520.7, 777], scale), "c": []},
        end={"a": 1000 * scale, "b": 820 * scale, "c": 700 * scale},
        start={"a": 0, "b": 410 * scale, "c": 0},
        counts={
            "b": [(0, 410 * scale, 3)],
            "c": [(0, 130 * scale, 2), (130 * scale, 140 * scale, 1), (140 * scale, 700 * scale, 0)],
        },
    )


def drawn(model, values=TRUTH, size=1):
    point = {name: np.repeat(x, size, axis=0) for name, x in model.point(values).items()}
    return model.complete(model.with_latent(point, np.random.default_rng(1)))


def area(rate, start, end):
    edges = np.unique(np.clip(np.r_[start, np.arange(0, 4001, 50), end], start, end))
    return sum(integrate.quad(rate, a, b)[0] for a, b in pairwise(edges))


@pytest.mark.parametrize(
    ("trend", "values", "shape"),
    [
        (br.PowerLaw(), {"beta": 1.4}, lambda t: t**0.4),
        (br.ConstantRate(), {}, lambda t: 1.0),
        (br.Piecewise(breaks=[600]), {"beta": [1, 3]}, lambda t: 3 * (t / 600) ** 2 if t > 600 else 1.0),
    ],
)
def test_likelihood_and_curves_match_quadrature(trend, values, shape):
    fleet = mixed_fleet()
    model = bind(br.Drifting(trend, bins=20), fleet)
    p = drawn(model, values | {"drift": 0.8, "burst": 0.3, "m_ref": 12})

    def unscaled(t):
        return shape(t) * np.exp(p["log_factor"][0, min(int(np.ceil(t / 50)) - 1, 79)])

    level = 12 / area(unscaled, 0, 1000)
    expected = sum(np.log(level * unscaled(t)) for t in [30, 250, 612.3, 990, 520.7, 777])
    expected -= level * (area(unscaled, 0, 1000) + area(unscaled, 410, 820))
    for start, end, count in [(0, 410, 3), (0, 130, 2), (130, 140, 1), (140, 700, 0)]:
        expected += stats.poisson.logpmf(count, level * area(unscaled, start, end))
    assert model.loglik(p).item() == pytest.approx(expected, abs=1e-6)
    for parts in (folds.by_system(fleet), folds.choose(fleet)):
        assert model.pointwise(p, parts).sum() == pytest.approx(expected, abs=1e-6)
    start, end = np.array([0, 0, 310, 975, 990, 3900.0]), np.array([0, 1000, 320, 1025, 2222, 9000.0])
    means = [level * area(unscaled, a, b) for a, b in zip(start, end, strict=True)]
    np.testing.assert_allclose(model.expected(p, start, end)[0], means, rtol=1e-6)
    np.testing.assert_allclose(
        model.intensity(p, end[1:])[0], [level * unscaled(t) for t in end[1:]], rtol=1e-6
    )


@pytest.mark.parametrize("scale", [1 / 24, 0.1, 3600])
def test_the_time_unit_does_not_matter(scale):
    one, other = (bind(br.Drifting(), mixed_fleet(x)) for x in (1, scale))
    assert other.loglik(drawn(other)) == pytest.approx(one.loglik(drawn(one)) - 6 * np.log(scale))


@pytest.mark.parametrize("part", [(3, 7), (0, 7), (2, 10)])
def test_the_waves_and_their_extension_are_a_random_walk_with_bursts(part):
    bins, size, rng = Bins(0.75, 1.75, 4), 100_000, np.random.default_rng(2)
    walk, drift, burst = Walk(bins, *part), np.full(size, 0.8), np.full(size, 0.5)
    sizes = np.sqrt(walk.variance(drift, burst)) * rng.standard_normal((size, len(walk)))
    lasting, whole = walk.extend(sizes, drift, burst, rng)
    np.testing.assert_allclose(whole @ walk.waves.T, sizes, atol=1e-12)
    # The walk's steps and the bursts must be independent standard normals.
    scores = np.hstack([np.diff(lasting) / 0.4, (whole - lasting) / 0.5])
    assert abs(np.cov(scores.T) - np.eye(scores.shape[1])).max() < 4.5 * np.sqrt(2 / size)


def test_simulated_failures_follow_the_rate():
    model = bind(br.Drifting(bins=20), br.Fleet.from_times({"a": []}, start=130, end=1000))
    p = drawn(model, TRUTH | {"m_ref": 20_000})
    ages = model.simulate(p, np.random.default_rng(3))._records.failures.age
    shares = model.expected(p, np.full(len(ages), 130.0), ages)[0] / p["n_expected"]
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    assert abs(len(ages) - p["n_expected"]) < 4 * np.sqrt(p["n_expected"])


def test_the_arrays_do_not_grow_with_the_failures():
    def size(trend, count):
        fleet = br.simulate(br.PowerLaw(), {"beta": 1, "m_ref": count}, [1000, 900], seed=1)
        return sum(map(np.size, bind(br.Drifting(trend), fleet).arrays(folds.whole(fleet)).values()))

    for trend in (br.PowerLaw(), br.ConstantRate()):
        assert size(trend, 500) == size(trend, 20_000)


def test_bins_cover_the_watched_ages_and_hold_whole_steps_of_rounding():
    late = br.simulate(br.PowerLaw(), {"beta": 1, "m_ref": 50}, [1000], start=900, seed=1)
    assert bind(br.Drifting(), late).process.span == (900, 1000)
    yearly = br.Fleet.from_times({name: np.arange(1, 32) for name in "ab"}, end=31)
    process = bind(br.Drifting(), yearly).process
    assert (process.bins, process.span) == (16, (0, 32))
    days = br.Fleet.from_times({"a": [3.5]}, end=20, unit="days")
    assert bind(br.Drifting(span=pd.to_timedelta([0, 21], "D")), days).process.span == (0, 21)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: br.Drifting(br.Kijima()), "needs a Poisson process"),
        (lambda: br.Drifting(br.Drifting()), "cannot wrap another"),
        (lambda: br.Drifting(br.Unpooled()), "Use Hierarchical"),
        (lambda: br.Drifting(br.Piecewise(n_breaks=1)), "known breaks"),
        (lambda: br.Drifting(bins=1), "bins"),
        (lambda: br.Drifting(bins=101), "at most 100"),
        (lambda: br.Drifting(span=(5, 5)), "a later one"),
        (lambda: br.Drifting(span=(0, 10)), "goes on to age 1000"),
        (lambda: br.Drifting(br.PowerLaw(ref_age=5), ref_age=6), "Give one"),
    ],
)
def test_what_cannot_drift_is_refused(make, message):
    with pytest.raises(br.DataError, match=message):
        bind(make(), mixed_fleet())


@pytest.mark.parametrize("vary", [["m_ref"], ["m_ref", "beta"]])
def test_rounded_failures_have_the_likelihood_of_counts_in_each_step(vary):
    # Two systems enter late, and the bins cut through the steps of 10.
    counts, first = np.random.default_rng(1).poisson(3, (3, 30)), [0, 4, 11]
    steps = [(name, 10 * j, counts[name, j]) for name in range(3) for j in range(first[name], 30)]
    rounded = br.Fleet.from_times(
        {name: np.repeat(np.arange(10, 301, 10)[j:], counts[name, j:]) for name, j in enumerate(first)},
        start=[10 * j for j in first],
        end=300,
    )
    counted = br.read(
        pd.DataFrame(
            [(name, age, age + 10, count) for name, age, count in steps],
            columns=["system", "start", "end", "failures"],
        )
    )

    def loglik(fleet):
        model = bind(br.Hierarchical(br.Drifting(bins=7, span=(0, 300)), vary=vary), fleet)
        spreads = {"level_cv": 0.5} | ({"beta_spread": 0.2} if "beta" in vary else {})
        p = model.point({"beta": 1.3, "m_ref": 80, "drift": 1, "burst": 1} | spreads)
        return model.loglik(model.complete(p | {"log_factor": np.sin(np.arange(28))[None]}))

    constant = sum(special.gammaln(count + 1) - count * np.log(10) for *_, count in steps)
    assert loglik(rounded) == pytest.approx(loglik(counted) + constant)
