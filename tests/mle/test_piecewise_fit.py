import itertools
import pickle

import numpy as np
import pytest
from brute_breaks import TWO_MODES
from scipy import stats

import bayesrepair as br
from bayesrepair.mle.break_search import BreakSearch
from bayesrepair.mle.estimators.power_law import cumulative_points
from bayesrepair.mle.no_change import _simulated
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood
from bayesrepair.processes.binding import bind

import naive

OVERHAUL, COAL = br.datasets.load("overhaul_counts"), br.datasets.load("coal_disasters")
MIXED = br.Fleet.from_frame(naive.mixed_frame())


def closed_form(fleet, taus):
    """The continuous join's estimates for one system watched from new, and the log-likelihood."""
    t, n, ends = fleet._records.failures.age, fleet.n_failures, [0, *taus, fleet.max_age]
    betas, loglik = [], n * np.log(n) - 2 * n - np.log(t).sum()
    for low, high in itertools.pairwise(ends):
        inside = t[(t > low) & (t <= high)]
        earlier = np.sum(t <= low) * np.log(high / low) if low else 0
        betas.append(len(inside) / (np.log(high / inside).sum() + earlier))
        loglik += len(inside) * np.log(betas[-1])
    return betas, loglik


def best_by_trial(fleet, changes, fewest):
    t = fleet._records.failures.age
    ages = np.unique(np.r_[t, t * (1 - 1e-12)])
    tried = [
        (closed_form(fleet, taus)[1], taus)
        for taus in itertools.combinations(ages, changes)
        if np.diff(np.searchsorted(t, [0, *taus, np.inf], side="right")).min() >= fewest
    ]
    return max(tried)


@pytest.mark.parametrize(
    ("join", "beta", "mean", "loglik"),
    [
        ("continuous", [0.817011, 0.409074], 33.14676, -24.73386),
        ("restart", [0.783304, 0.534741], 31.12585, -23.65982),
    ],
)
def test_reference_values_with_a_break_inside_a_count(join, beta, mean, loglik):
    ref = br.mle.fit(OVERHAUL, br.Piecewise([8000], join=join))
    assert ref["beta"] == pytest.approx(beta, abs=1e-6)
    assert (ref.expected_failures(8000), ref.loglik) == pytest.approx((mean, loglik), abs=1e-5)


def test_a_likelihood_without_a_maximum_is_said_to_have_none():
    with pytest.raises(br.EstimationError, match=r"beta\[2\] runs to 0"):
        br.mle.fit(OVERHAUL, br.Piecewise([8000], join="jump"))
    with pytest.raises(br.EstimationError, match="Segment 2 has no failures"):
        br.mle.fit(TWO_MODES, br.Piecewise([99.5]))


def test_halfbeak(field):
    fleet = field("halfbeak")
    ref = br.mle.fit(fleet, br.Piecewise([19]))
    assert ref["beta"] == pytest.approx(closed_form(fleet, [19])[0], rel=1e-7)
    assert ref["beta"] == pytest.approx([1.30571, 4.25117], abs=1e-4)
    assert ref.loglik == pytest.approx(39.05957, abs=1e-5)
    free = br.mle.fit(fleet, br.Piecewise())
    assert free["tau"] == pytest.approx([19.067]) and free.aic < br.mle.fit(fleet).aic - 10


@pytest.mark.parametrize("join", ["continuous", "jump"])
@pytest.mark.parametrize("ref_age", [None, 300, 5000])
def test_running_sums_give_the_process_likelihood(join, ref_age):
    process, rng = bind(br.Piecewise(n_breaks=2, join=join, ref_age=ref_age), MIXED), np.random.default_rng(0)
    tau = np.sort(np.r_[rng.uniform(0, 1200, (50, 2)), [[450, 800]]])
    p = {"beta": rng.lognormal(size=(51, 3)), "step": rng.lognormal(size=(51, 2)), "tau": tau}
    p["eta"] = rng.uniform(500, 900, 51)
    expected = process.loglik(process.complete(p))
    assert BreakLikelihood.of(process)(p) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("fleet", "changes", "fewest"), [(COAL, 1, 10), (TWO_MODES, 1, 2), (TWO_MODES, 2, 3)]
)
def test_the_search_is_global(fleet, changes, fewest):
    loglik, taus = best_by_trial(fleet, changes, fewest)
    ref = br.mle.fit(fleet, br.Piecewise(n_breaks=changes), min_failures=fewest)
    assert ref.loglik == pytest.approx(loglik, abs=1e-6) and ref["tau"] == pytest.approx(taus)
    assert ref.n_parameters == 2 * changes + 2


@pytest.mark.slow
def test_a_thinned_search_for_two_breaks_finds_the_global_maximum():
    assert br.mle.fit(COAL, br.Piecewise(n_breaks=2)).loglik == pytest.approx(best_by_trial(COAL, 2, 10)[0])


@pytest.mark.parametrize("join", ["continuous", "jump"])
@pytest.mark.parametrize("fleet", [COAL, MIXED, TWO_MODES], ids=["coal", "mixed", "two modes"])
def test_the_climbs_that_the_search_gives_up_could_not_have_won(fleet, join):
    search = BreakSearch(bind(br.Piecewise(join=join), fleet), {}, 3)
    found = search.thorough()
    assert search.finished(found).loglik.max() == pytest.approx(found.loglik.max(), abs=1e-4)


def test_with_counts_the_best_break_may_be_inside_a_window():
    ref = br.mle.fit(OVERHAUL, br.Piecewise())
    (tau,) = ref["tau"]
    assert 10_100 < tau < 11_300
    for age in (tau - 20, tau + 20, 8000, 9200, 10_100):
        assert br.mle.fit(OVERHAUL, br.Piecewise([age])).loglik < ref.loglik


def test_limits_of_beta_allow_for_the_unknown_break():
    ref = pickle.loads(pickle.dumps(br.mle.fit(OVERHAUL, br.Piecewise())))
    lower, upper = ref.interval("beta")
    known = br.mle.fit(OVERHAUL, br.Piecewise(ref["tau"])).interval("beta")
    assert (lower <= known[0] + 1e-9).all() and (upper >= known[1] - 1e-9).all()
    # At each limit, the best break and first β leave exactly the χ² deviance.
    likelihood = BreakLikelihood.of(ref._fitted.model)
    tau, first = np.meshgrid(np.arange(8000, 14_000, 20.0), np.arange(0.7, 1.0, 0.004))
    for limit in (lower[1], upper[1]):
        p = {"tau": tau.reshape(-1, 1), "beta": np.column_stack([first.ravel(), np.full(tau.size, limit)])}
        assert 2 * (ref.loglik - likelihood(p).max()) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.02)


def test_tied_failures_do_not_make_a_segment_of_their_own():
    ref = br.mle.fit(br.Fleet.from_times([5, 5, 5, 20, 31, 44, 50, 72, 90], end=100), br.Piecewise())
    assert ref["tau"][0] >= 20


def test_fixed_shapes_give_the_constant_rate_switch_point():
    ref = br.mle.fit(COAL, br.Piecewise(join="jump"), fixed={"beta": 1})
    (tau,), t = ref["tau"], COAL._records.failures.age
    assert 1885 < 1851.2 + tau < 1895
    assert ref["step"][0] == pytest.approx(np.sum(t > tau) / (COAL.max_age - tau) / (np.sum(t <= tau) / tau))


def test_segmented_least_squares_reference():
    ref = br.mle.fit(OVERHAUL, br.Piecewise(), method="least_squares")
    assert ref["tau"] == pytest.approx([9820], abs=0.5)
    assert ref["beta"] == pytest.approx([0.84285, 0.32028], abs=1e-5)


@pytest.mark.parametrize("changes", [1, 2])
@pytest.mark.parametrize("fleet", [OVERHAUL, TWO_MODES])
def test_no_grid_of_breaks_beats_least_squares(fleet, changes):
    ages, mean = cumulative_points(fleet)
    x, y = np.log(ages), np.log(mean)
    ref = br.mle.fit(fleet, br.Piecewise(n_breaks=changes), method="least_squares")
    ours = np.sum((y - np.log(ref.expected_failures(ages))) ** 2)
    for cuts in itertools.combinations(np.linspace(x[1], x[-2], 60), changes):
        if np.diff(np.searchsorted(x, [-np.inf, *cuts, np.inf], side="right")).min() >= 2:
            design = np.column_stack([x * 0 + 1, x, *(np.maximum(x - cut, 0) for cut in cuts)])
            assert np.linalg.lstsq(design, y)[1][0] >= ours - 1e-12


@pytest.mark.parametrize(
    ("process", "options", "error", "message"),
    [
        (br.Piecewise(), {"min_failures": 30}, br.EstimationError, "cannot be cut into 2 segments"),
        (br.Piecewise(), {"min_failures": 1}, br.DataError, "2 or more"),
        (br.Piecewise([8000]), {"min_failures": 3}, br.DataError, "leave it out"),
        (br.Piecewise(), {"fixed": {"tau": 30_000}}, br.DataError, "outside the observed ages"),
        (br.Piecewise(join="jump"), {"method": "least_squares"}, br.DataError, "joined straight lines"),
        (br.Piecewise([100]), {"method": "least_squares"}, br.EstimationError, "every segment"),
    ],
)
def test_refusals(process, options, error, message):
    with pytest.raises(error, match=message):
        br.mle.fit(OVERHAUL, process, **options)


def test_the_bootstrap_rejects_no_change_on_coal():
    test = br.mle.change_test(COAL, replicates=39, seed=1)
    assert test.p_value == 1 / 40 and test.changed and "rejected" in repr(test)
    assert test.statistic == pytest.approx(
        2 * (best_by_trial(COAL, 1, 10)[0] - br.mle.fit(COAL).loglik), abs=1e-3
    )


def test_with_a_known_break_the_bootstrap_agrees_with_chi_square():
    test = br.mle.change_test(br.datasets.load("valve_seats"), br.Piecewise([400]), replicates=299, seed=1)
    expected = stats.chi2.sf(test.statistic, 1)
    assert abs(test.p_value - expected) < 4 * np.sqrt(expected * (1 - expected) / 299)


def test_replicates_keep_the_windows_the_total_and_a_final_failure():
    again = _simulated(MIXED, 1.3, np.random.default_rng(0))
    assert again.n_failures == MIXED.n_failures and again.failure_truncated == ("B",)
    assert again.exposure == MIXED.exposure and again.checksum != MIXED.checksum


@pytest.mark.slow
def test_the_bootstrap_holds_its_level():
    fleets = (br.simulate(br.PowerLaw(), {"beta": 1.4, "m_ref": 10}, [1, 1, 1], seed=i) for i in range(120))
    p = np.array([br.mle.change_test(f, replicates=19, seed=i).p_value for i, f in enumerate(fleets)])
    print(f"No change rejected at 10% in {np.mean(p <= 0.1):.1%} of fleets")
    assert stats.binomtest(int(np.sum(p <= 0.1)), len(p), 0.1).pvalue > 0.001
    assert abs(p.mean() - 0.525) < 4 * np.sqrt(1 / 12 / len(p))


def test_the_trend_allows_for_the_unknown_break():
    fleet = br.simulate(br.PowerLaw(), {"beta": 1, "lam": 0.03}, end=[1000], seed=1)
    ref = br.mle.fit(fleet, br.Piecewise())
    sure = ref.trend().probability
    # The limit jumps when a second peak enters the region, so it passes 1 and need not equal it.
    less, more = (ref.interval("beta", sure + step, side="lower")[0][-1] for step in (-0.002, 0.002))
    assert more < 1 < less
    assert 0.5 < sure < br.mle.fit(fleet, br.Piecewise(ref["tau"])).trend().probability - 0.05


def test_the_bootstrap_needs_a_power_law_to_simulate():
    fleet = br.Fleet.from_times([1001, 1003, 1004, 1010, 1020, 1040, 1300], start=1000, end=2000)
    with pytest.raises(br.EstimationError, match="break_probabilities"):
        br.mle.change_test(fleet)
