"""Pooling, covariates, the calendar and a drift in one model, against a calculation day by day."""

import itertools
from dataclasses import dataclass, replace

import by_day
import numpy as np
import pytest
from scipy import integrate, stats

import bayesrepair as br
from bayesrepair.processes.binding import bind
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.spans import cut_at
from bayesrepair.processes.terms.term import Term
from bayesrepair.processes.wrapper import Wrapper

WRAPPERS = [
    lambda process: br.Hierarchical(process),
    lambda process: br.WithCovariates(process, ["load"]),
    lambda process: br.WithCalendar(
        process, changes={"seals": by_day.RETROFIT, "oil": by_day.OIL}, season=True
    ),
    lambda process: br.Drifting(process, bins=19, span=(0, 1900)),
]
WALK = 0.5 * np.sin(np.arange(76))  # the log factor in each bin of 100 days
BETA, CV = by_day.TRUTH["beta"], 0.5


def nested(wrappers=WRAPPERS):
    process = br.PowerLaw(ref_age=1000)
    for wrap in wrappers:
        process = wrap(process)
    return process


def bound(process=None, **more):
    model = bind(process or nested(), by_day.fleet())
    p = model.point(by_day.TRUTH | {"drift": 0.5, "burst": 0.1, "level_cv": CV} | more)
    return model, model.complete(p | {"walk": WALK[None], "log_factor": WALK[None]})


def rises(ages, beta):
    """The drifting baseline's rise in each day that starts at one of these ages, if it is 1 by day 1000."""

    def unscaled(days):
        return (((days + 1) / 1000) ** beta - (days / 1000) ** beta) * np.exp(WALK[days // 100])

    return unscaled(ages) / unscaled(np.arange(1000)).sum()


def expected(name, start, end, beta=BETA, **options):
    days = np.arange(start, end)
    return by_day.TRUTH["m_ref"] * rises(by_day.age(name, days), beta) @ by_day.factor(name, days, **options)


def system_likelihood(name, beta=BETA):
    """Return a system's likelihood as a function of the factor on its level."""
    times = np.array(by_day.FAILURES.get(name, []))
    days = np.ceil(times).astype(int) - 1
    ages, first = by_day.age(name, times), by_day.age(name, days)
    share = beta * ages ** (beta - 1) / ((first + 1.0) ** beta - first**beta)  # of the day's rise, in a day
    rates = (
        by_day.TRUTH["m_ref"] * rises(first, beta) * share * by_day.factor(name, days) if len(days) else days
    )
    exposure = sum(expected(name, *window, beta) for window in by_day.WINDOWS[name])
    counts = [(count, expected(name, start, end, beta)) for start, end, count in by_day.COUNTS.get(name, ())]

    def likelihood(level):
        counted = np.prod([stats.poisson.pmf(count, level * mean) for count, mean in counts])
        return np.prod(level * rates) * np.exp(-level * exposure) * counted

    return likelihood


def marginal(name, beta=BETA):
    likelihood, prior = system_likelihood(name, beta), stats.gamma(CV**-2, scale=CV**2)
    return np.log(integrate.quad(lambda z: likelihood(z) * prior.pdf(z), 0, 20, epsabs=0, epsrel=1e-10)[0])


def test_every_order_is_one_model():
    fleet = by_day.fleet()
    assert len({bind(nested(order), fleet).process for order in itertools.permutations(WRAPPERS)}) == 1
    assert str(nested()) == (
        "Failure rate = power law × drift × covariates (load) × dated changes (seals, oil) × season × "
        "each system's own level (hierarchical)"
    )


def test_the_likelihood_of_all_four():
    model, p = bound()
    by_system = [marginal(name) for name in model.fleet.systems]
    np.testing.assert_allclose(model.pointwise(p, model.folds)[0], by_system, rtol=1e-8)


def test_the_likelihood_and_the_curves_with_each_systems_own_beta():
    model, p = bound(
        nested([*WRAPPERS[1:], lambda x: br.Hierarchical(x, ["m_ref", "beta"])]), beta_spread=0.2
    )
    betas, names = np.array([[0.7, 1.1, 1.6, 2.0]]), model.fleet.systems
    found = model.pooling.given_beta(model.pooling.table(), p, betas)[0]
    np.testing.assert_allclose(found[0], list(map(marginal, names, betas[0])), rtol=1e-8)
    p |= {"system_beta": betas, "system_m_ref": model.typical(p, np.arange(4))}
    system = np.array([names.index("B"), names.index("C")])
    found = model.expected(p, np.array([150.0, 1700]), np.array([1250.0, 2400]), system)
    own = betas[0, system]
    np.testing.assert_allclose(
        found[0], [expected("B", 150, 1250, own[0]), expected("C", 1700, 2400, own[1])]
    )


def test_the_fleets_average_follows_each_systems_covariates_but_no_season():
    model, p = bound(level_cv=1e-9)
    offsets = {name: by_day.OVERHAUL.get(name, 0) for name in by_day.ZERO}
    each = [expected(name, 50 + offset, 950 + offset, season=False) for name, offset in offsets.items()]
    assert model.expected(p, np.array([50.0]), np.array([950.0])).item() == pytest.approx(np.mean(each))


def test_simulations_and_forecasts_have_the_expected_counts():
    model, p = bound(m_ref=6000, level_cv=1e-9)
    rng, position = np.random.default_rng(1), model.fleet.systems.index("C")
    records = model.simulate(p, rng)._records
    edges = np.arange(800, 1901, 55)  # which cut across bins, half months and changes of load
    seen = np.histogram(records.failures.age[records.failure_system == position], edges)[0]
    mean = 1000 * np.array([expected("C", *ends) for ends in itertools.pairwise(edges)])
    assert ((seen - mean) ** 2 / mean).sum() < stats.chi2(len(mean)).isf(1e-4)
    p |= {"system_m_ref": model.typical(p, np.arange(4))}
    count = model.draw_counts(p, np.array([position]), np.array([[0, 365.0]]), rng).item()
    assert abs(count - 1000 * expected("C", 1900, 2265)) < 4 * np.sqrt(count)


class FirstDays(Term):
    """A factor on the first 100 days of a system's life."""

    values = np.array([[1.0], [0.0]])
    parameters = (Parameter("teething", "the factor on a new system", br.priors.LogNormal(0, 1)),)

    def cut(self, spans):
        first, last = (spans.offset + spans.start >= 100) * 1, (spans.offset + spans.end > 100) * 1
        return cut_at(spans.start, spans.end, first, last, lambda span, _: 100 - spans.offset[span])

    def log_factor(self, values, p, xp):
        return xp.log(p["teething"]) * values[..., 0]


@dataclass(frozen=True, repr=False)
class WithTeething(Wrapper):
    def _add_terms(self, terms, baseline):
        return (*terms, FirstDays())


def test_a_new_term_needs_nothing_but_itself():
    fleet = br.Fleet.from_times([[10, 20, 50, 90, 400], [30, 70, 600, 900]], end=[500, 1100])
    fit = br.mle.fit(fleet, WithTeething(br.ConstantRate()))
    assert (fit["lam"], fit["teething"]) == pytest.approx((3 / 1400, (6 / 200) / (3 / 1400)), rel=1e-5)
    assert fit.expected_failures(300, system="1") == pytest.approx(3 + 200 * 3 / 1400, rel=1e-5)
    pooled = br.mle.fit(fleet, replace(fit.process, process=br.Hierarchical(br.ConstantRate())))
    assert pooled["teething"] == pytest.approx(fit["teething"], rel=1e-4)
