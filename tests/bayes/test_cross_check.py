from dataclasses import replace

import numpy as np
import pytest

import bayesrepair as br
from bayesrepair.processes.baselines.power_law import PowerLawModel

import naive

FLEET = br.datasets.load("crow_three")


class Forgetful(br.PowerLaw):
    """Ignores that a window may start late, which is the usual mistake."""


class ForgetfulModel(PowerLawModel, of=Forgetful):
    def arrays(self, folds):
        arrays = super().arrays(folds)
        return arrays | {"log_ratio": np.full_like(arrays["log_ratio"], -1e100)}


def status(post):
    return post.cross_check().checks["status"].to_dict()


@pytest.mark.parametrize("engine", ["nuts", "exact"])
def test_a_wrong_likelihood_fails(engine):
    post = br.fit(naive.mixed_fleet(), Forgetful(), engine=engine, seed=1)
    assert status(post)["likelihood"] == "failed"
    assert not post.cross_check().ok
    assert "FAILED" in repr(post.cross_check())


def test_slightly_wrong_draws_fail():
    post = br.fit(FLEET, seed=1)
    assert set(status(post).values()) == {"passed"}
    shifted = replace(post, _draws=post._draws | {"beta": post._draws["beta"] * 1.06})
    assert status(shifted)["sampler"] == "failed"


def test_draws_far_from_the_mle_fail_unless_the_prior_explains_them():
    post = br.fit(FLEET, priors={"beta": br.priors.LogNormal(np.log(6), 0.02)}, engine="exact", seed=1)
    assert post.cross_check().ok
    assert "The prior outweighs" in repr(post.cross_check())
    assert status(replace(post, priors=br.fit(FLEET, engine="exact").priors))["estimates"] == "failed"


def test_a_prior_on_the_mtbf_is_checked_against_the_classical_mtbf():
    post = br.fit(
        FLEET, br.PowerLaw(ref_age=1500), priors={"mtbf": "Between(150, 400)"}, engine="exact", seed=1
    )
    assert status(post) == {"likelihood": "passed", "sampler": "skipped", "estimates": "passed"}
    assert post.cross_check().table.loc["mtbf", "mle"] == pytest.approx(br.mle.fit(FLEET).mtbf(1500))


def test_a_small_sample_is_said_to_be_pulled_by_the_prior():
    check = br.fit(br.Fleet.from_times([60, 80, 95], end=100), engine="exact", seed=1).cross_check()
    assert check.ok
    assert "only the prior's pull on a sample of 3 failures" in repr(check)


def test_what_does_not_apply_is_skipped_with_the_reason():
    check = br.fit(br.Fleet.from_times([10]), engine="exact", seed=1).cross_check()
    assert check.ok and check.mle is None
    assert set(check.checks["status"]) == {"skipped"}
    assert "end" in check.checks.loc["likelihood", "detail"]


@pytest.mark.parametrize(
    "priors", [{"beta": 2}, {"lam": 1e-4}, {"eta": 500}, {"beta": 2, "m_ref": 5}], ids=str
)
def test_fixed_values_are_held_in_the_classical_fit_too(priors):
    assert status(br.fit(FLEET, priors=priors, engine="exact", seed=1))["likelihood"] == "passed"


@pytest.mark.filterwarnings("error")
def test_draws_that_overflow_fail():
    post = br.fit(FLEET, engine="exact", seed=1)
    broken = replace(post, _draws=post._draws | {"m_ref": np.full(post._fitted.shape, np.inf)})
    assert status(broken)["estimates"] == "failed"


def test_an_estimate_on_its_bound_is_not_blamed_on_the_prior():
    alike = br.Fleet.from_times({name: [10, 30, 50, 70, 90] for name in "ABCDEF"}, end=100)
    check = br.fit(alike, br.Hierarchical(), engine="exact", seed=1).cross_check()
    assert check.ok and "edge of its range" in repr(check)
