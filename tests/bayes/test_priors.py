import numpy as np
import pytest
from scipy import stats

import bayesrepair as br
from bayesrepair.bayes.resolve import resolve
from bayesrepair.processes.binding import bind
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.notation import as_prior, stored

P = br.priors
FLEET = br.datasets.load("crow_three")
TWINS = [
    (P.LogNormal(0.3, 0.6), stats.lognorm(0.6, scale=np.exp(0.3))),
    (P.Gamma(4, 0.5), stats.gamma(4, scale=2)),
    (P.Uniform(0.2, 3), stats.uniform(0.2, 2.8)),
    (P.Beta(2, 5), stats.beta(2, 5)),
    (P.Normal(1, 2), stats.norm(1, 2)),
    (P.Normal(1, 2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    (P.HalfNormal(3), stats.halfnorm(scale=3)),
    (P.StudentT(3, 1, 2), stats.t(3, 1, 2)),
    (P.StudentT(1, 0, 2, lower=0), stats.halfcauchy(scale=2)),
    (P.InverseGamma(3, 2), stats.invgamma(3, scale=2)),
    (P.Weibull(1.5, 2), stats.weibull_min(1.5, scale=2)),
]


def resolved(priors, fleet=FLEET):
    return resolve(bind(br.PowerLaw(), fleet), priors)


@pytest.mark.parametrize(("prior", "twin"), TWINS, ids=lambda value: type(value).__name__)
def test_density_and_interval_match_scipy(prior, twin):
    x = np.array([-1, 0.1, 0.5, 0.9, 7])
    np.testing.assert_allclose(prior_math.log_density(prior, x), twin.logpdf(x))
    assert prior.interval(0.8) == pytest.approx(twin.interval(0.8))


@pytest.mark.parametrize(
    "prior", [*(prior for prior, _ in TWINS), P.Fixed(2), P.Reference(), P.Between(1, 2)]
)
def test_a_prior_reads_back_from_its_print_and_its_stored_form(prior):
    assert as_prior(repr(prior)) == as_prior(stored(prior)) == prior


@pytest.mark.parametrize(
    ("support", "family"), [((0, np.inf), P.LogNormal), ((0, 1), P.Beta), ((-np.inf, np.inf), P.Normal)]
)
def test_between_holds_its_probability(support, family):
    prior = P.Between(0.2, 0.7, 0.8)._within(*support)
    assert type(prior) is family
    assert prior.interval(0.8) == pytest.approx((0.2, 0.7))


def test_defaults_fill_the_rest_and_a_normal_is_cut_to_the_range():
    assert resolved(None) == {"beta": P.LogNormal(0, 0.75), "n_expected": P.Gamma(0.5, 1e-6)}
    assert resolved({"beta": P.Normal(1, 2), "eta": 500}) == {
        "beta": P.Normal(1, 2, lower=0),
        "eta": P.Fixed(500),
    }


def test_a_preliz_distribution_is_accepted():
    # PreliZ is no dependency, so this has only its module name and attributes.
    gamma = type(
        "Gamma", (), {"__module__": "preliz.distributions.gamma", "alpha": np.array(4.0), "beta": 0.5}
    )
    assert as_prior(gamma()) == P.Gamma(4, 0.5)
    gamma.alpha = np.array([3, 4])
    assert as_prior(gamma()) == (P.Gamma(3, 0.5), P.Gamma(4, 0.5))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"bta": 1}, "Did you mean 'beta'.*n_expected, m_ref, lam, eta"),
        ({"lam": 1, "eta": 1}, "only one"),
        ({"beta": P.Uniform(-1, 2)}, "Prior on beta.*outside"),
        ({"beta": 0}, "outside"),
        ({"beta": [1, 2]}, "list of 2"),
        ({"beta": "LogNormal(0)"}, "sigma"),
        ({"beta": "Lognorml(0, 1)"}, "Did you mean 'LogNormal'"),
        ({"beta": "Gamma(1, -2)"}, "rate must be finite and greater than 0"),
        ({"beta": "Gamma(len('a'), 2)"}, "Cannot read"),
        ({"beta": "Between(3, 1)"}, "below its upper"),
        ({"beta": None}, "not a prior"),
        (P.Gamma(1, 1), "must map"),
        ("flat", "reference"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(br.DataError, match=message):
        resolved(priors)


@pytest.mark.parametrize(
    ("fleet", "reason"),
    [
        (br.Fleet.from_times([], end=10), "no failures"),
        (br.Fleet.from_times([10]), "very end"),
        (br.Fleet.from_times([6, 8], end=10, start=5), "from age 0"),
        (
            br.Fleet.from_times({"A": [], "B": []}, end={"B": 20}, counts={"A": [(0, 10, 3)]}),
            "starts at age 0",
        ),
    ],
)
def test_the_reference_prior_is_refused_where_the_posterior_is_improper(fleet, reason):
    with pytest.raises(br.EstimationError, match=f"improper.*{reason}"):
        resolved("reference", fleet)


def test_under_late_entry_a_proper_prior_on_m_ref_permits_the_reference_prior_on_beta():
    fleet = br.Fleet.from_times([6, 8, 9], end=10, start=5)
    with pytest.raises(br.EstimationError, match="from age 0"):
        resolved({"beta": P.Reference(), "n_expected": P.Gamma(4, 1)}, fleet)
    post = br.fit(fleet, priors={"beta": P.Reference(), "m_ref": P.Gamma(4, 1)}, engine="exact", seed=1)
    beta = np.linspace(1e-4, 40, 40_000)
    share = np.cumsum(beta**2 * (0.6 * 0.8 * 0.9) ** beta / (2 - 0.5**beta) ** 7)
    middle = np.interp(0.5, share / share[-1], beta)
    assert float((post["beta"] < middle).mean()) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(4000))


def test_the_reference_prior_is_refused_on_other_parameters():
    with pytest.raises(br.EstimationError, match=r"on eta .* n_expected, m_ref or lam"):
        resolved({"eta": P.Reference()})


def test_an_array_fixes_a_parameter_as_a_list_does():
    process = bind(br.Piecewise([1000]), FLEET)
    assert resolve(process, {"beta": np.array([1, 2])})["beta"] == (P.Fixed(1), P.Fixed(2))
