"""What a classical fit says, or refuses, where its figures would mislead."""

from dataclasses import replace

import pytest
from scipy import stats

import bayesrepair as br


@pytest.mark.parametrize("process", [br.Kijima(1), br.Kijima(2), br.Hierarchical(br.Kijima())])
def test_kijima_cautions_unless_a_steady_rate_is_ruled_out(process):
    def cautions(beta, **options):
        fleet = br.simulate(br.Kijima(), {"beta": beta, "q": 0.5, "eta": 100}, [1000] * 6, seed=1)
        return any("rule out β = 1" in note for note in br.mle.fit(fleet, process, **options).notes)

    assert cautions(1) and not cautions(3)
    assert not cautions(1, fixed={"q": 0.5}) and not cautions(1, fixed={"beta": 1.2})


def test_retirements_must_be_the_same_for_a_comparison_and_within_the_quadrature_s_reach():
    truth = {"beta": 1, "m_ref": 8, "level_cv": 0.7}
    truth |= {"association": 1, "retirement_beta": 1, "retirement_hazard": 1}
    fleet = br.simulate(br.WithRetirement(), truth, [1000] * 30, seed=1)
    fleet = replace(fleet, retired=fleet.retired[::2])
    fits = {early: br.mle.fit(fleet, br.WithRetirement(early_ends=early)) for early in (False, True)}
    with pytest.raises(br.DataError, match="different systems as retired"):
        br.compare(fits)
    with pytest.raises(br.DataError, match="between -6 and 6"):
        br.mle.fit(fleet, br.WithRetirement(), fixed={"association": 10})


def test_segments_do_not_tell_a_piecewise_fit_that_it_has_no_breaks():
    fit = br.mle.fit(br.datasets.load("crow_three"), br.Unpooled(br.Piecewise([1000])))
    with pytest.raises(br.DataError, match="no one curve for the fleet"):
        br.segments(fit)


def test_an_association_that_keeps_rising_is_held_at_the_strongest():
    truth = {"beta": 1, "m_ref": 4, "level_cv": 0.3}
    truth |= {"association": 5, "retirement_beta": 1, "retirement_hazard": 1}
    fleet = br.simulate(br.WithRetirement(), truth, [1000] * 25, seed=2)
    fit = br.mle.fit(fleet, br.WithRetirement())
    assert fit.notes == ("The association has no clear peak, and is held at 6.",)
    assert fit.loglik > br.mle.fit(fleet, br.WithRetirement(), fixed={"association": 5}).loglik


def test_a_mode_with_many_failures_has_about_the_limits_of_its_own_fit():
    truth = {"mode_m_ref": [60, 20, 10], "mode_beta": [2, 1, 0.7]}
    fleet = br.simulate(br.ByMode(modes=list("abc")), truth, [1000] * 8, seed=1)
    fit, rows = br.mle.fit(fleet, br.ByMode()), fleet.to_frame()
    alone = br.Fleet.from_frame(rows[(rows["mode"] == "a") | (rows["event"] != "failure")])
    assert [x[0] for x in fit.interval("mode_beta")] == pytest.approx(
        br.mle.fit(alone).interval("beta"), rel=0.02
    )
    share = stats.binomtest(alone.n_failures, fleet.n_failures).proportion_ci(0.9)
    assert [x[0] for x in fit.interval("mode_share")] == pytest.approx(tuple(share), abs=0.01)
