import numpy as np
import pytest
from scipy import stats

import bayesrepair as br
from bayesrepair.data.coarsening import rounded
from bayesrepair.fits.misfit import unevenness

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
BATHTUB = br.simulate(br.Bathtub(), {"share": 0.5, "early": 0.4, "late": 5, "m_ref": 60}, [1000] * 4, seed=1)


def kinds(fit):
    return [item.kind for item in fit._fitted.misfits]


def in_days(seed, count=300, ties=True):
    fleet = br.simulate(br.ConstantRate(), {"m_ref": count}, [365, 365], seed=seed)
    return rounded(fleet, np.ones(2), ties=ties)


@pytest.mark.parametrize(
    ("name", "wrong", "fair"), [("mtbf", 2500, 240), ("mtbf", 25, 240), ("m_ref", 0.8, 6)]
)
def test_a_prior_on_the_level_that_the_data_contradict_is_blamed(name, wrong, fair):
    fleet = br.datasets.load("crow_three")
    priors = ({name: br.priors.Between(x / 1.2, x * 1.2)} for x in (wrong, fair))
    misled, sound = (br.fit(fleet, priors=x, engine="exact", draws=100, seed=1) for x in priors)
    assert kinds(misled) == ["prior"] and not kinds(sound)
    assert f"the prior on {name} makes it expect" in repr(misled) and "does not fit" not in repr(misled)


def test_a_sound_prior_is_not_blamed_for_a_wrong_shape():
    # The rate is 0.6 in the first and the last 15% of the record, and 0.2 between.
    shares = np.sort(np.random.default_rng(1).uniform(0, 32, (5, 32)))
    fleet = br.Fleet.from_times(list(np.interp(shares, [0, 9, 23, 32], [0, 15, 85, 100])), end=100)
    post = br.fit(fleet, priors={"mtbf": br.priors.Between(1.5, 1.85)}, engine="exact", draws=100, seed=1)
    assert kinds(post) == ["shape", "prior"]
    assert "does not fit" in repr(post) and "perhaps only because of that" in repr(post)


def test_a_wrong_prior_does_not_hide_that_systems_differ():
    rng = np.random.default_rng(1)
    fleet = br.Fleet.from_times([np.sort(rng.uniform(0, 100, n)) for n in (5, 10, 20, 60)], end=100)
    post = br.fit(fleet, priors={"mtbf": br.priors.Between(18, 22)}, engine="exact", draws=100, seed=1)
    assert kinds(post) == ["systems", "prior"]


def test_local_variation_has_its_stated_law():
    rng = np.random.default_rng(1)
    found = np.array([unevenness(rng.exponential(size=200), np.arange(200) // 50, 0) for _ in range(2000)])
    assert abs(found[:, 0].mean() - 1) < 4 * found[:, 0].std() / np.sqrt(2000)
    assert stats.kstest(found[:, 1], "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: br.simulate(br.PowerLaw(), {"beta": 0.7, "m_ref": 20}, [900, 800, 700], seed=seed),
        lambda seed: br.simulate(
            br.PowerLaw(), {"beta": 2, "m_ref": 30}, [900] * 30, stop_after=2, seed=seed
        ),
        lambda seed: br.simulate(br.ConstantRate(), {"m_ref": 1}, [900] * 100, stop_after=2, seed=seed),
        lambda seed: rounded(
            br.simulate(br.ConstantRate(), {"m_ref": 12}, [24] * 40, seed=seed), np.ones(40), ties=True
        ),
        in_days,
        lambda seed: in_days(seed, 100, ties=False),
    ],
)
def test_it_is_quiet_where_the_model_is_right(make):
    alarms = sum(bool(kinds(br.mle.fit(make(seed)))) for seed in range(100))
    assert alarms <= stats.binom.ppf(0.999, 100, 0.018)


def test_each_kind_of_misfit_is_told_from_the_others():
    rng = np.random.default_rng(1)
    unlike = br.Fleet.from_times({n: rng.uniform(0, 100, n) for n in (15, 40, 120)}, end=100)
    first = rng.uniform(0, 99, 80)
    repeated = br.Fleet.from_times(np.r_[first, first + rng.uniform(0, 0.02, 80)], end=100)
    steady = br.simulate(br.Renewal(), {"shape": 4, "mean_gap": 10}, [1000], seed=1)
    for fleet, kind, right in [
        (BATHTUB, "shape", br.Bathtub()),
        (unlike, "systems", br.Hierarchical()),
        (repeated, "clusters", None),
        (steady, "regular", br.Renewal()),
    ]:
        assert kinds(br.mle.fit(fleet)) == kinds(br.fit(fleet, engine="exact", seed=1)) == [kind]
        assert right is None or kinds(br.mle.fit(fleet, right)) == []


def test_counts_and_imperfect_repair_are_checked_too():
    counts = [(100 * i, 100 * i + 100, n) for i, n in enumerate([40, 9, 5, 8, 45])]
    assert kinds(br.mle.fit(br.Fleet.from_times({"A": []}, end=500, counts={"A": counts}))) == ["shape"]
    assert "shape" in kinds(br.mle.fit(BATHTUB, br.Renewal()))


@pytest.mark.parametrize("engine", ["exact", "mle"])
def test_everything_built_on_the_fit_says_so(engine, tmp_path):
    fit = br.mle.fit(BATHTUB) if engine == "mle" else br.fit(BATHTUB, engine=engine, seed=1)
    decisions = [
        br.forecast(fit, 100, seed=1),
        br.optimal_overhaul(fit, 1, 5),
        br.spares(fit, 50, seed=1),
        br.warranty(fit, 100, repair_cost=1, seed=1),
        br.next_failure(fit),
        br.longest_mission(fit, 0.9),
        br.greatest_age(fit, 0.9, 1),
        br.mtbf_target(fit, 10),
    ]
    assert all("does not fit" in repr(item) and "Piecewise" in repr(item) for item in (fit, *decisions))
    assert all("does not fit" in item.to_dict()["cautions"][0] for item in decisions)
    assert fit.to_dict()["misfit"] == ["shape"]
    br.write_report(fit, tmp_path / "fit.html")
    text = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert text.index("does not fit") < text.index("<img")


def test_halfbeak(field):
    assert "does not fit" in repr(br.fit(field("halfbeak"), engine="exact", seed=1))


def test_whole_days_are_not_taken_for_clusters():
    looks = [br.mle.first_look(in_days(seed), seed=1) for seed in range(10)]
    assert sum("clusters" in repr(look) for look in looks) <= 1
    p_values = [
        br.goodness_of_fit(br.mle.fit(in_days(seed), br.ConstantRate()), replicates=39, seed=1).p_value
        for seed in range(10)
    ]
    assert np.sum(np.array(p_values) <= 0.1) <= stats.binom.ppf(0.999, 10, 0.1)


def test_tests_that_disagree_get_one_verdict():
    rng = np.random.default_rng(1)
    look = br.mle.first_look(br.Fleet.from_times(rng.uniform(15, 75, 400), end=100), seed=1)
    assert {*look.trend.query("significant")["direction"]} == {"rising", "falling"}
    assert "has no one direction" in repr(look) and "and unknown." in repr(look)


@pytest.mark.slow
def test_an_unpooled_posterior_is_not_ranked():
    fleet, quick = br.datasets.load("crow_three"), {"engine": "exact", "seed": 1}
    fits = {"own": br.fit(fleet, br.Unpooled(), seed=1), "law": br.fit(fleet, **quick)}
    fits["flat"] = br.fit(fleet, br.ConstantRate(), **quick)
    with pytest.warns(br.AnalysisWarning, match="'own': it is not ranked"):
        table = br.compare(fits)
    assert table.index[-1] == "own" and table.loc["own"].drop("note").isna().all()
    assert table.iloc[:2].equals(br.compare({name: fits[name] for name in ("law", "flat")}))
    assert table.attrs["unit"] == "age block" and "Not ranked" in str(br.plots.comparison(table).texts[0])
