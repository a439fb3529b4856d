import numpy as np
import pytest
from scipy import integrate, stats

import bayesrepair as br
from bayesrepair.processes.baselines import segments
from bayesrepair.processes.binding import bind
from bayesrepair.processes.process import from_dict

JOINS = ["continuous", "jump", "restart"]
BETA, STEP, LAM = [0.7, 2.0, 1.2], [0.5, 3.0], 0.4
FLEET = br.Fleet.from_times(
    {"A": [3, 30, 30, 64, 90], "B": [55, 70]}, end=[100, 80], start=[0, 40], counts={"B": [(10, 35, 3)]}
)


def pinned(join, fleet=FLEET, **options):
    process = bind(br.Piecewise([30, 60], join=join, **options), fleet)
    values = {"beta": BETA, "lam": LAM} | ({} if join == "continuous" else {"step": STEP})
    return process, process.complete(process.point(values))


def rate(t, join, ref_age=100):
    """The intensity, written from the definitions in the user's time unit."""
    lam, j = LAM, 0
    for tau, step in zip([30, 60], STEP, strict=True):
        if t <= tau:
            break
        old, new = BETA[j], BETA[j + 1]
        lam *= {
            "continuous": tau ** (old - new),
            "jump": step * old / new * tau ** (old - new),
            "restart": step * ref_age ** (old - new),
        }[join]
        j += 1
    origin = [0, 30, 60][j] if join == "restart" else 0
    return lam * BETA[j] * (t - origin) ** (BETA[j] - 1)


def mean(start, end, join, ref_age=100):
    return integrate.quad(rate, start, end, (join, ref_age), points=[30, 60])[0]


@pytest.mark.parametrize("ref_age", [100, 45, 20])
@pytest.mark.parametrize("join", JOINS)
def test_curves_and_likelihood_follow_the_definition(join, ref_age):
    process, p = pinned(join, ref_age=ref_age)
    ages = np.array([5, 30, 31, 60, 99, 150.0])
    assert process.intensity(p, ages)[0] == pytest.approx([rate(t, join, ref_age) for t in ages])
    expected = [mean(0, t, join, ref_age) for t in ages]
    assert process.expected(p, 0 * ages, ages)[0] == pytest.approx(expected)
    assert p["m_ref"][0] == pytest.approx(mean(0, ref_age, join, ref_age))
    loglik = (
        sum(np.log(rate(t, join, ref_age)) for t in [3, 30, 30, 64, 90, 55, 70])
        + stats.poisson.logpmf(3, mean(10, 35, join, ref_age))
        - mean(0, 100, join, ref_age)
        - mean(40, 80, join, ref_age)
    )
    assert process.loglik(p)[0] == pytest.approx(loglik)
    assert process.pointwise(p, process.folds).sum() == pytest.approx(loglik)


@pytest.mark.parametrize("join", JOINS)
def test_simulated_ages_follow_the_mean_function(join):
    process, p = pinned(join)
    values = {name: p[name][0] for name in ("beta", "step", "lam") if name in p}
    ages = br.simulate(process.process, values, end=[100] * 300, start=10, seed=1)._records.failures.age
    total = mean(10, 100, join)
    assert abs(len(ages) - 300 * total) < 4 * np.sqrt(300 * total)
    share = process.expected(p, np.full(len(ages), 10.0), ages)[0] / total
    assert stats.kstest(share, "uniform").pvalue > 0.001


def test_a_steep_segment_does_not_underflow():
    process = bind(br.Piecewise([1]), FLEET)
    p = process.complete(process.point({"beta": [400, 1], "m_ref": 5}))
    assert process.expected(p, np.zeros(1), np.array([50.0]))[0] == pytest.approx(2.5)


def test_segment_summaries():
    process, p = pinned("jump")
    assert segments.failures(p["tau"], FLEET)[0] == pytest.approx([3 + 2.4, 1 + 0.6, 3])
    rates = [mean(0, 30, "jump") / 30, mean(30, 60, "jump") / 30, mean(60, 100, "jump") / 40]
    assert segments.mean_rates(process, p)[0] == pytest.approx(rates)


@pytest.mark.parametrize(
    "process", [br.Piecewise(), br.Piecewise(np.array([1, 2]), join="restart"), br.Piecewise(n_breaks=2)]
)
def test_description_round_trips(process):
    assert from_dict(process._described()) == process


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breaks": [60, 30]}, "increasing order"),
        ({"breaks": [30, 30]}, "no age twice"),
        ({"breaks": []}, "one or more"),
        ({"breaks": [np.nan]}, "finite"),
        ({"breaks": [-1]}, "greater than 0"),
        ({"breaks": [30], "n_breaks": 1}, "not both"),
        ({"n_breaks": 3}, "1 or 2"),
        ({"n_breaks": 0}, "1 or more"),
        ({"n_breaks": 1, "join": "restart"}, "needs known breaks"),
        ({"join": "jmup"}, "Did you mean 'jump'"),
        ({"breaks": [100]}, "outside the observed ages"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(br.DataError, match=message):
        bind(br.Piecewise(**options), FLEET)


def test_a_break_before_a_late_entry_is_refused():
    with pytest.raises(br.DataError, match="after 10 and before 80"):
        bind(br.Piecewise([5]), FLEET.select("B"))


def test_true_breaks_must_be_ordered():
    with pytest.raises(br.DataError, match="tau must be in increasing order"):
        br.simulate(br.Piecewise(n_breaks=2), {"beta": 1, "tau": [5, 2], "m_ref": 3}, end=10)
