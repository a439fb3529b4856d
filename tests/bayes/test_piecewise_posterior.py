import numpy as np
import pytest
from brute_breaks import TWO_MODES, Brute, history, tau_grid, terms
from scipy import special, stats

import bayesrepair as br

import naive

MIXED = br.Fleet.from_frame(naive.mixed_frame())
SMALL = br.Fleet.from_times([12, 55, 61, 70, 74, 88, 97], end=100)
DRAWS = 20_000


def exact(fleet, process=None, **options):
    options = {"engine": "exact", "draws": DRAWS // 4, "seed": 1} | options
    return br.fit(fleet, process or br.Piecewise(), **options)


@pytest.fixture(scope="module")
def two_modes():
    return Brute(TWO_MODES, points=61)


@pytest.fixture
def uncorrected(monkeypatch):
    """Leave NUTS's draws as they come, on every cell, so that a fault in the model cannot be hidden."""
    monkeypatch.setattr("bayesrepair.bayes.breaks.moves.Proposal.settle", lambda _, state, rng: (state, 0))
    monkeypatch.setattr("bayesrepair.bayes.builders.piecewise._MOST_NODES", {"sampler": 400})


def test_every_kind_of_observation_matches_brute_force():
    Brute(MIXED).check(exact(MIXED)._fitted.params, DRAWS)


def test_breaks_inside_counted_windows_match_brute_force():
    fleet = br.datasets.load("overhaul_counts")
    Brute(fleet, cells=80, points=61).check(exact(fleet)._fitted.params, DRAWS)


def test_two_modes_get_their_right_weights(two_modes):
    early, valley = two_modes.below(30), two_modes.below(60) - two_modes.below(30)
    assert 0.2 < early < 0.8 and valley < 0.03
    two_modes.check(exact(TWO_MODES)._fitted.params, DRAWS)


def test_the_jump_join_matches_brute_force():
    Brute(SMALL, jump=True, cells=60, points=25).check(
        exact(SMALL, br.Piecewise(join="jump"))._fitted.params, DRAWS
    )


@pytest.mark.slow
def test_two_breaks_match_brute_force():
    post = exact(SMALL, br.Piecewise(n_breaks=2))
    assert (np.diff(post["tau"].values) > 0).all()
    Brute(SMALL, 2, cells=25, points=19).check(post._fitted.params, DRAWS)


def gamma_on_m_ref(h, total, mean, betas):
    unit = mean(0, h.span[1])
    return -h.n * np.log(unit) - (h.n + 4) * np.log(2 + total / unit)


def gamma_on_lam(h, total, mean, betas):
    return -(h.n + 1) * np.log(200 + total)


LEVEL_PRIORS = [
    ({"m_ref": br.priors.Gamma(4, 2)}, gamma_on_m_ref),
    ({"lam": br.priors.Gamma(1, 200)}, gamma_on_lam),
    ({"m_ref": 2}, lambda h, total, mean, _: -h.n * np.log(mean(0, 1200)) - 2 * total / mean(0, 1200)),
]


@pytest.mark.parametrize(("priors", "level"), LEVEL_PRIORS)
def test_priors_on_other_spellings_of_the_level(priors, level):
    Brute(MIXED, cells=40, points=121, level=level).check(exact(MIXED, priors=priors)._fitted.params, DRAWS)


def test_a_prior_near_an_age_is_cut_to_the_observed_ages():
    post = exact(SMALL, priors={"tau": br.priors.Normal(90, 15)})
    assert post["tau"].max() < 100
    Brute(SMALL, tau_density=lambda tau: stats.norm.pdf(tau[0], 90, 15)).check(post._fitted.params, DRAWS)


def test_a_very_narrow_prior_on_tau_is_resolved():
    tau = exact(SMALL, priors={"tau": br.priors.Normal(40, 0.01)})._fitted.params["tau"][:, 0]
    assert stats.kstest(tau, stats.norm(40, 0.01).cdf).pvalue > 0.001


def test_one_break_may_be_fixed_and_the_other_free():
    tau = exact(SMALL, br.Piecewise(n_breaks=2), priors={"tau": [50, "Uniform(0, 100)"]})._fitted.params[
        "tau"
    ]
    assert (tau[:, 0] == 50).all() and tau[:, 1].min() > 50 and np.ptp(tau[:, 1]) > 45


@pytest.mark.parametrize("join", ["continuous", "jump", "restart"])
def test_known_breaks_match_weighted_prior_draws(join):
    post, rng = exact(SMALL, br.Piecewise([50], join=join)), np.random.default_rng(2)
    p = {"beta": rng.lognormal(0, 0.75, (100_000, 2)), "step": rng.lognormal(size=(100_000, 1))}
    weight = special.softmax(post._fitted.model.loglik(p | {"m_ref": np.full(100_000, 7.0)}))
    logs = np.log(post._fitted.params["beta"])
    error = logs.std(axis=0) * np.sqrt(1 / DRAWS + weight @ weight)
    assert (abs(logs.mean(axis=0) - weight @ np.log(p["beta"])) < 4.5 * error).all()
    assert post["tau"].dims == ("chain", "draw", "change") and (post["tau"] == 50).all()


@pytest.mark.parametrize(
    ("name", "quantiles"), [("field/halfbeak", [15.3, 18.0, 19.2]), ("coal_disasters", [32.3, 37.9, 42.4])]
)
def test_reference_quantiles_of_the_break(dataset, name, quantiles):
    tau = exact(dataset(name))._fitted.params["tau"][:, 0]
    assert len(np.unique(tau)) > 0.995 * DRAWS
    for age, share in zip(quantiles, [0.05, 0.5, 0.95], strict=True):
        error = 4 * np.sqrt(share * (1 - share) / DRAWS)
        assert np.mean(tau < age - 0.05) - error < share < np.mean(tau < age + 0.05) + error


def test_halfbeak_breaks_near_19_and_prefers_a_break(field):
    fleet = field("halfbeak")
    post = exact(fleet, draws=1000)
    counts, edges = np.histogram(post["tau"], np.arange(0, 26, 0.25))
    assert abs(edges[counts.argmax()] - 19) <= 0.25
    with pytest.warns(br.AnalysisWarning, match="Pareto k"):
        table = br.compare({"power law": exact(fleet, br.PowerLaw(), draws=1000), "piecewise": post})
    assert table.index[0] == "piecewise"
    assert post.cross_check().ok


def test_a_sharp_break_among_many_failures_is_found():
    truth = {"beta": [1, 1.5], "n_expected": 20_000}
    fleet = br.simulate(br.Piecewise([40]), truth, end=np.linspace(50, 100, 200), seed=3)
    post = exact(fleet, draws=250)
    assert abs(post["tau"].median() - 40) < 0.5 and post["tau"].std() < 0.3
    assert post["beta"].median(("chain", "draw")).values == pytest.approx([1, 1.5], abs=0.05)


def test_a_break_just_after_the_last_failure_is_found():
    """The posterior lies in a sliver of the long empty stretch. One system has a closed-form shape term."""
    t, tau, log_beta = np.linspace(0.1, 10, 300), np.linspace(9.5, 10.6, 2201), np.linspace(-9, 1, 401)
    early = np.searchsorted(t, tau, side="right")
    sums = np.r_[0, np.cumsum(np.log(t))]
    spans = (
        early * np.log(tau) - sums[early],
        300 * np.log(100) - sums[-1] + sums[early] - early * np.log(tau),
    )
    density = 0
    for n, span in zip((early, 300 - early), spans, strict=True):
        grid = n[:, None] * log_beta - span[:, None] * np.exp(log_beta) + stats.norm.logpdf(log_beta, 0, 0.75)
        density += special.logsumexp(grid, axis=1)
    draws = np.sort(exact(br.Fleet.from_times(t, end=100), draws=1000)._fitted.params["tau"][:, 0])
    gap = np.searchsorted(draws, tau + 0.00025) / 4000 - np.cumsum(special.softmax(density))
    assert abs(gap).max() < 4.5 * 0.5 / np.sqrt(4000)


def test_the_time_unit_does_not_matter():
    """Rounding can flip a proposal's acceptance, so the distributions are compared, and not the draws."""
    hours, seconds = (exact(naive.mixed_fleet(k), draws=1000)._fitted.params for k in (1, 3600))
    samples = np.c_[hours["tau"] * 3600, hours["beta"]], np.c_[seconds["tau"], seconds["beta"]]
    assert stats.ks_2samp(*samples).pvalue.min() > 1e-4


def test_with_no_failures_the_posterior_is_the_prior():
    p = exact(br.Fleet.from_times([], end=10, start=2))._fitted.params
    assert stats.kstest(p["tau"][:, 0], stats.uniform(2, 8).cdf).pvalue > 0.001
    assert stats.kstest(np.log(p["beta"][:, 1]), stats.norm(0, 0.75).cdf).pvalue > 0.001


def test_an_empty_segment_gets_a_posterior_and_a_note():
    post = exact(SMALL, br.Piecewise([98]), draws=250)
    assert "Segment 2 has no failures, so its β is mostly prior" in repr(post)
    assert "Segment 1" not in repr(post)


def test_a_saved_fit_opens(tmp_path):
    post = exact(SMALL, br.Piecewise(n_breaks=2, join="jump"), draws=50)
    post.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    assert again.process == post.process and again["tau"].equals(post["tau"])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"tua": 5}, "Choose from: beta, tau, n_expected"),
        ({"step": 2}, "Unknown prior name 'step'"),
        ({"tau": "Normal(8000, 500)"}, "almost no chance inside the observed ages, 0 to 100"),
        ({"tau": 100}, "inside the observed ages"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(br.DataError, match=message):
        exact(SMALL, priors=priors)


@pytest.mark.parametrize(
    ("fleet", "changes", "join", "tolerance"),
    [(MIXED, 1, "continuous", 1e-4), (MIXED, 1, "jump", 1e-3), (SMALL, 2, "jump", 1e-2)],
)
def test_the_pymc_model_sums_the_breaks_out(fleet, changes, join, tolerance):
    """The tolerances are the midpoint rule's, on two different grids."""
    model, h = br.build(fleet, br.Piecewise(n_breaks=changes, join=join)), history(fleet)
    point = {"beta": np.array([0.8, 1.7, 1.1][: changes + 1]), "n_expected": np.array(9.0)}
    point |= {"step": np.array([1.5, 0.7][:changes])} if join == "jump" else {}
    parts, grid = [], list(tau_grid(h, changes, 300 if changes == 1 else 40))
    for tau, _, weight in grid:
        shape, mean = terms(h, tau, point["beta"], point.get("step"))
        parts.append(shape + h.n * np.log(9 / sum(mean(a, b) for a, b in h.windows)) - 9 + np.log(weight))
    found = model["failures"].eval({model[name]: value for name, value in point.items()}, mode="FAST_COMPILE")
    assert found == pytest.approx(special.logsumexp(parts), abs=tolerance)
    # The helper's quantile picks the same quantile of the break, given the other parameters.
    given = {model[name]: value for name, value in point.items()}
    given |= {model["tau_cell"]: stats.norm.ppf(0.3), model["tau_within"]: np.full(changes, 0.5)}
    drawn = model["tau"].eval(given, mode="FAST_COMPILE")[0]
    first = np.array([tau[0] for tau, *_ in grid])
    assert abs(drawn - first[np.searchsorted(np.cumsum(special.softmax(parts)), 0.3)]) < 0.05 * fleet.max_age


@pytest.mark.slow
def test_nuts_finds_both_modes(two_modes):
    post = br.fit(TWO_MODES, br.Piecewise(), seed=1)
    two_modes.check(post._fitted.params, post.diagnostics.ess)
    assert post.diagnostics.ok and len(np.unique(post["tau"])) == 4000
    assert set(post.cross_check().checks["status"]) == {"passed"}


@pytest.mark.slow
def test_nuts_is_right_before_its_draws_are_corrected(uncorrected):
    post = br.fit(SMALL, br.Piecewise(), draws=3000, seed=1)
    Brute(SMALL).check(post._fitted.params, post.diagnostics.ess)


@pytest.mark.slow
def test_nuts_with_a_known_break_and_the_coal_drop():
    coal = br.datasets.load("coal_disasters")
    assert 1885 < 1851.2 + br.fit(coal, br.Piecewise(), seed=1)["tau"].median() < 1895
    assert set(br.fit(coal, br.Piecewise([39]), seed=1).cross_check().checks["status"]) == {"passed"}


@pytest.mark.slow
def test_nuts_with_counts_and_a_weak_prior_on_the_level(uncorrected):
    priors, level = LEVEL_PRIORS[0]
    post = br.fit(MIXED, br.Piecewise(), priors=priors, draws=2000, seed=1)
    Brute(MIXED, level=level).check(post._fitted.params, post.diagnostics.ess)
