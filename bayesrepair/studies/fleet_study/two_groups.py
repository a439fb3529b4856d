"""A chunk of two-group comparisons, simulated and analysed all at once.

One group of spans has the rate of a power law, or a constant rate, and the other that rate times
exp(effect). The groups may be systems with and without a fix, or the time before and after its date. With
R fleets, n₀ and n₁ failures in the groups, and exposures g₀(β) and g₁(β), the log-likelihood is

    (n₀ + n₁) log m_ref  +  n₁ effect  +  s(β)  -  m_ref (g₀ + exp(effect) g₁)

An exposure is Σ (end^β - start^β) over a group's spans, and s is the sum of the groups' `shape_term`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bayesrepair.bayes.prior_axis import PriorAxis
from bayesrepair.bayes.resolve import Priors, each
from bayesrepair.numerics.grid import Grid, locate
from bayesrepair.processes.baselines.constant_rate import ConstantRate
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params
from bayesrepair.processes.intensity import IntensityModel, term_of
from bayesrepair.processes.model import Model
from bayesrepair.processes.process import layers
from bayesrepair.processes.spans import Spans
from bayesrepair.processes.terms.covariates import Covariates
from bayesrepair.studies.fleet_study.batch import FleetBatch, SharedWindows, among_nans
from bayesrepair.studies.fleet_study.batch_classical import BatchEstimate
from bayesrepair.studies.fleet_study.batch_posterior import applies, has_posterior, level_given
from bayesrepair.studies.fleet_study.design import Cell
from bayesrepair.studies.fleet_study.tally import ChunkOutcome, Key

_POINTS = 65  # along each of β and the effect
_DEPTH = 14.0  # the grid reaches this far below the peak of the log density: over five standard deviations


def _comparison(model: Model) -> Covariates | None:
    """Return the model's one term, if it does nothing but compare two groups."""
    term = term_of(model, Covariates)
    if not (term and isinstance(model, IntensityModel) and len(model.terms) == 1) or model.pooling.vary:
        return None
    plain = type(layers(model.process)[-1]) in (PowerLaw, ConstantRate) and term.size is None
    return term if plain and len(term.regressors) == 1 and not term.regressors[0].numeric else None


def is_batched(cell: Cell) -> bool:
    """Say whether the cell compares two groups, and asks only what a batch can answer."""
    design, fleet = cell.design, cell.fleet()
    others = set(design.quantities) - {"beta", *design.elements}
    # A study of β alone stays fleet by fleet, as the checkpoints of earlier releases expect.
    if design.engine == "nuts" or design.stop_after or others or not (design.elements or design.planning):
        return False
    if any(item.parameter.role != "effect" for item in design.elements.values()):
        return False
    model = bind(design.process, fleet)
    term, true = _comparison(model), _comparison(bind(cell.truth.process, fleet))
    if not term or not true or term.regressors != true.regressors:
        return False
    # A date within an inspection interval leaves it unknown on which side the failures fell.
    if term.changes and design.layout.inspections is not None:
        return False
    return all(applies(model, priors, design.layout.from_new) for priors in cell.resolved(fleet).values())


class Limits(NamedTuple):
    """The estimate, the lower limit and the upper limit of each parameter: both are (3, R)."""

    effect: np.ndarray
    beta: np.ndarray  # 1 for a constant rate

    def among_nans(self, exists: np.ndarray) -> "Limits":
        """Put these fleets among NaNs for those that have no answer."""
        return Limits(among_nans(self.effect, exists), among_nans(self.beta, exists))


@dataclass(frozen=True)
class TwoGroups:
    """The failures of R fleets, in the baseline group and in the other."""

    baseline: FleetBatch
    other: FleetBatch

    @property
    def n(self) -> np.ndarray:
        """Each fleet's number of failures: (R,)."""
        return self.baseline.n + self.other.n

    def take(self, rows: np.ndarray) -> Self:
        """Return some of the fleets."""
        return type(self)(self.baseline.take(rows), self.other.take(rows))

    def profile(self, beta: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of β at the best level and effect, up to a constant."""
        return self.baseline.profile(beta) + self.other.profile(beta)

    def best_effect(self, beta: np.ndarray) -> np.ndarray:
        """Return the effect of greatest likelihood at each β (R, points): the log of the rates' ratio."""
        rates = [np.log(x.n)[:, None] - x.windows.log_total(beta) for x in (self.baseline, self.other)]
        return rates[1] - rates[0]

    def furthest_effect(self, beta: np.ndarray, gap: np.ndarray | float, sign: float) -> np.ndarray:
        """Return the effect, on the side `sign` of the best, that loses `gap` of log-likelihood at each β.

        Given n, the other group's count is binomial, and moving the effect adds as much to its log odds.
        """
        n, share = self.n[:, None], (self.other.n / self.n)[:, None]
        # Start from the normal approximation. The loss is convex, so Newton's method is safe.
        move = sign * np.sqrt(2 * gap / (n * share * (1 - share)))
        for _ in range(6):
            loss = n * (np.log1p(share * np.expm1(move)) - share * move)
            slope = n * (special.expit(move + special.logit(share)) - share)
            move = move - np.where(gap > 1e-12, (loss - gap) / slope, 0)
        return self.best_effect(beta) + move

    def log_likelihood(
        self, effect: np.ndarray, beta: np.ndarray, model: Model, priors: Priors
    ) -> np.ndarray:
        """Integrate the level out under its prior, at effects (R, E) and β (R, B). Return (R, E, B)."""
        effect, n, n_other = effect[:, :, None], self.n[:, None, None], self.other.n[:, None, None]
        log_g0, log_g1 = (group.windows.log_total(beta)[:, None] for group in (self.baseline, self.other))
        log_exposure = log_g0 + np.log1p(np.exp(effect + (log_g1 - log_g0)))
        level = level_given(model, priors, n, beta[:, None], log_exposure)
        shape_term = self.baseline.shape_term(beta) + self.other.shape_term(beta)
        return level.log_marginal() + n_other * effect + shape_term[:, None]


def posterior(groups: TwoGroups, model: Model, priors: Priors, q: np.ndarray) -> Limits:
    """Return the posterior's quantiles, from a grid over the effect and β for each fleet.

    `locate` and `Grid` take a density of one variable in each row. Here the first R rows are the fleets'
    marginal densities of the effect, and the next R those of β, if it is free.
    """
    fleets, has_beta = len(groups.n), "beta" in priors
    axes = [PriorAxis(each(priors[name])[0]) for name in ("effect", "beta") if name in priors]

    def log_marginals(x: np.ndarray) -> np.ndarray:
        effect, log_prior = axes[0].value(x[:fleets]), axes[0].log_prior(x[:fleets])[:, :, None]
        beta = np.ones((fleets, 1))
        if has_beta:
            beta, log_prior = axes[1].value(x[fleets:]), log_prior + axes[1].log_prior(x[fleets:])[:, None]
        joint = groups.log_likelihood(effect, beta, model, priors) + log_prior
        joint = np.where(np.isfinite(joint), joint, -np.inf)
        density = np.exp(np.maximum(joint - joint.max(axis=(1, 2), keepdims=True), -500))
        of_effect = density.sum(axis=2)
        return np.log(np.vstack([of_effect, density.sum(axis=1)]) if has_beta else of_effect)

    reach = np.repeat([axis.reach for axis in axes], fleets)
    # Where β and the effect are correlated, a coarse grid can miss part of the ridge, so it may grow again.
    low, high = locate(log_marginals, -reach, reach, 17, depth=_DEPTH, filled=0.5, limits=(-reach, reach))
    x = Grid.over(log_marginals, low, high, _POINTS).quantile(np.tile(q, (len(reach), 1)))
    effect = axes[0].value(x[:fleets]).T
    return Limits(effect, axes[1].value(x[fleets:]).T if has_beta else np.ones_like(effect))


def classical(groups: TwoGroups, has_beta: bool, z: np.ndarray) -> dict[str, Limits]:
    """Return the Wald and the profile limits, by method. `z` is 0, then the limits' normal quantiles."""
    exists = (groups.baseline.n > 0) & (groups.other.n > 0)
    groups = groups.take(exists)
    if has_beta:
        fit = BatchEstimate.of(groups)
        exists[exists] = fit.exists
        groups, wald_beta, profile_beta = fit.batch, fit.wald_beta(z), fit.profile_beta(z)
        best, error_from_beta = fit.propagated(groups.best_effect)
        lower, upper = fit.extremes(TwoGroups.furthest_effect, z[2], profile_beta[1:])
    else:
        beta = np.ones((len(groups.n), 1))
        wald_beta = profile_beta = np.ones((3, len(groups.n)))
        best, error_from_beta = groups.best_effect(beta)[:, 0], np.zeros(len(groups.n))
        lower, upper = (groups.furthest_effect(beta, z[2] ** 2 / 2, sign)[:, 0] for sign in (-1, 1))
    # The log of each count has variance 1 / n, and is uncorrelated with β.
    error = np.sqrt(1 / groups.baseline.n + 1 / groups.other.n + error_from_beta**2)
    return {
        "mle": Limits(best + z[:, None] * error, wald_beta).among_nans(exists),
        "mle profile": Limits(np.array([best, lower, upper]), profile_beta).among_nans(exists),
    }


def _simulate(model: IntensityModel, true: Params, counted: bool, rng: np.random.Generator) -> TwoGroups:
    """Draw a fleet for each of the true values, whose `m_ref` is the baseline's at the model's `ref_age`."""
    term = model.terms[0]
    _, start, end, row = term.cut(Spans.watched(model.fleet))
    groups = []
    for indicator in (0, 1):
        own = (term.values[row, 0] == indicator) & (end > start)
        windows = SharedWindows.of(start[own] / model.ref_age, end[own] / model.ref_age)
        m_ref = true["m_ref"] * np.exp(indicator * true["effect"][:, 0])
        groups.append(FleetBatch.simulate(windows, true["beta"], m_ref, counted, rng))
    return TwoGroups(*groups)


def analyse(cell: Cell, size: int, rng: np.random.Generator) -> ChunkOutcome:
    """Simulate `size` fleets, and answer for each by every method."""
    design, fleet = cell.design, cell.fleet()
    model = bind(design.process, fleet)
    true, values = cell.truth.draw(size, fleet, rng)
    beta, found = values.get("beta", np.ones(size)), {}
    answers: dict[Key, np.ndarray] = {}
    with np.errstate(all="ignore"):
        m_ref = values["m_ref"] * (model.ref_age / true.ref_age) ** beta
        counted = design.layout.inspections is not None
        groups = _simulate(model, values | {"beta": beta, "m_ref": m_ref}, counted, rng)
        for method, priors in cell.resolved(fleet).items():
            proper, limits = has_posterior(groups.n, priors), Limits(np.empty((3, 0)), np.empty((3, 0)))
            if proper.any():
                limits = posterior(groups.take(proper), model, priors, cell.shares)
            found[method] = limits.among_nans(proper)
        if not design.planning:
            found |= classical(groups, model.reported.exponent is not None, special.ndtri(cell.shares))
        for method, limits in found.items():
            answers[method, "beta"] = limits.beta
            for name, item in design.elements.items():  # each is the effect, or the rate ratio
                is_effect = item.parameter.name == "effect"
                answers[method, name] = limits.effect if is_effect else np.exp(limits.effect)
    truth = {name: item.values(true, values) for name, item in design.elements.items()}
    return ChunkOutcome(groups.n, truth | {"beta": beta}, answers)
