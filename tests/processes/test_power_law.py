import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesrepair as br
from bayesrepair.processes import folds
from bayesrepair.processes.baselines.power_law import PowerLawModel
from bayesrepair.processes.binding import bind
from bayesrepair.processes.poisson import PoissonModel

import naive

seeded = settings(derandomize=True, max_examples=25, deadline=None, database=None)
betas = st.floats(0.1, 8)


def point(fleet, process=None, **values):
    process = bind(process, fleet)
    return process, process.complete(process.point(values))


def loglik(fleet, process=None, **values):
    process, p = point(fleet, process, **values)
    return process.loglik(p)[0]


@seeded
@given(betas, st.floats(0.1, 30), st.floats(10, 1e4))
def test_likelihood_equals_the_naive_one_whatever_the_reference_age(beta, count, ref_age):
    lam = count / 1000**beta
    assert loglik(naive.mixed_fleet(), br.PowerLaw(ref_age), beta=beta, lam=lam) == pytest.approx(
        naive.loglik(beta, lam), rel=1e-10
    )


def test_sufficient_statistics_equal_the_generic_poisson_terms():
    class Generic(br.PowerLaw):
        pass

    class GenericModel(PowerLawModel, of=Generic):
        arrays, shape_and_exposure = PoissonModel.arrays, PoissonModel.shape_and_exposure

    assert loglik(naive.mixed_fleet(), Generic(), beta=1.7, lam=2e-5) == pytest.approx(
        naive.loglik(1.7, 2e-5)
    )


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1e3, 1e9])
def test_a_change_of_unit_adds_only_its_jacobian(scale):
    exact = sum(len(ages) for ages, _, _ in naive.CYCLES)
    scaled = loglik(naive.mixed_fleet(scale), beta=1.7, m_ref=3)
    assert scaled + exact * np.log(scale) == pytest.approx(loglik(naive.mixed_fleet(), beta=1.7, m_ref=3))


@seeded
@given(st.integers(0, 10**6), betas)
def test_the_order_of_rows_does_not_matter(seed, beta):
    shuffled = br.Fleet.from_frame(naive.mixed_frame().sample(frac=1, random_state=seed))
    assert loglik(shuffled, beta=beta, m_ref=3) == pytest.approx(
        loglik(naive.mixed_fleet(), beta=beta, m_ref=3)
    )


@seeded
@given(st.floats(1, 999) | st.just(450.0), betas)
def test_splitting_a_window_does_not_matter(cut, beta):
    frame = naive.mixed_frame()
    frame.loc[len(frame)] = ["A", cut, "end", np.nan]
    frame.loc[len(frame)] = ["A", cut, "start", np.nan]
    whole = loglik(naive.mixed_fleet(), beta=beta, m_ref=3)
    assert loglik(br.Fleet.from_frame(frame), beta=beta, m_ref=3) == pytest.approx(whole)


@pytest.mark.parametrize("name", ["n_expected", "m_ref", "lam", "eta"])
def test_every_spelling_of_the_level_gives_the_others(name):
    beta, lam = 1.7, 2e-5
    levels = {
        "n_expected": lam * naive.exposure(beta),
        "m_ref": lam * 1200**beta,
        "lam": lam,
        "eta": lam ** (-1 / beta),
    }
    _, p = point(naive.mixed_fleet(), beta=beta, **{name: levels[name]})
    assert {key: p[key][0] for key in levels} == pytest.approx(levels)


@pytest.mark.parametrize(
    ("systems", "kind", "most"), [(2, "age block", 100), (8, "system", 8), (2500, "group of systems", 1000)]
)
def test_units_suit_the_size_of_the_fleet_and_sum_to_the_whole(systems, kind, most):
    fleet = br.simulate(br.PowerLaw(), {"beta": 1.5, "m_ref": 4}, [100] * systems, start=5, seed=1)
    process, p = point(fleet, beta=1.2, m_ref=3)
    parts = folds.choose(fleet)
    assert (parts.kind, parts.counts.sum()) == (kind, fleet.n_failures)
    assert 8 <= len(parts) <= most
    assert process.pointwise(p, parts).sum() == pytest.approx(process.loglik(p)[0])


def test_age_blocks_keep_counts_gaps_and_overhauls_whole():
    fleet = naive.mixed_fleet()
    process, p = point(fleet, beta=1.7, lam=2e-5)
    assert process.pointwise(p, folds.choose(fleet)).sum() == pytest.approx(naive.loglik(1.7, 2e-5))


class TestSimulate:
    def test_counts_are_poisson_and_ages_follow_the_mean_function(self):
        fleet = br.simulate(br.PowerLaw(), {"beta": 2, "lam": 1e-3}, [100] * 2000, start=40, seed=1)
        counts, mean = fleet.summary()["failures"], 1e-3 * (100**2 - 40**2)
        assert abs(counts.mean() - mean) < 4.5 * np.sqrt(mean / 2000)
        assert abs(counts.var() - mean) < 4.5 * np.sqrt((mean + 2 * mean**2) / 2000)
        assert (
            stats.kstest((fleet._records.failures.age**2 - 40**2) / (100**2 - 40**2), "uniform").pvalue > 1e-4
        )

    def test_stopping_at_a_failure(self):
        fleet = br.simulate(br.PowerLaw(), {"beta": 2, "lam": 1}, [10] * 500, stop_after=3, seed=1)
        assert len(fleet.failure_truncated) == 500
        assert stats.kstest(fleet.summary()["age"] ** 2, stats.gamma(3).cdf).pvalue > 1e-4

    def test_inspections_hide_the_ages(self):
        fleet = br.simulate(br.PowerLaw(), {"beta": 2, "lam": 1}, [10, 5], inspections=[4, 8], seed=1)
        assert fleet._records.windows.end.tolist() == [4, 8, 10, 4, 5]
        assert fleet.n_failures and not len(fleet._records.failures)

    def test_a_fleet_lends_its_windows_and_a_seed_repeats(self):
        first, again = (
            br.simulate(br.PowerLaw(), {"beta": 1, "m_ref": 9}, naive.mixed_fleet(), seed=3) for _ in "12"
        )
        assert first.checksum == again.checksum != naive.mixed_fleet().checksum
        assert first.exposure == naive.mixed_fleet().exposure

    @pytest.mark.parametrize(
        ("values", "options", "message"),
        [
            ({"beta": 1}, {}, "exactly one spelling"),
            ({"beta": 1, "lam": 1, "eta": 1}, {}, "exactly one spelling"),
            ({"lam": 1}, {}, "needs a value for beta"),
            ({"betta": 1, "lam": 1}, {}, "Did you mean 'beta'"),
            ({"beta": -1, "lam": 1}, {}, "greater than 0"),
            ({"beta": 9, "lam": 1}, {}, "limit for a simulation"),
            ({"beta": 1, "lam": 1}, {"start": 100}, "not before its end"),
        ],
    )
    def test_bad_input(self, values, options, message):
        with pytest.raises(br.DataError, match=message):
            br.simulate(br.PowerLaw(), values, [100], **options)
