"""A chunk of two-group comparisons, simulated and analysed all at once.

One group of spans has the rate of a power law, or a constant rate, and the other that rate times
exp(effect). The groups may be systems with and without a fix, or the time before and after its date. With
R fleets, n₀ and n₁ failures in the groups, and exposures g₀(β) and g₁(β), the log-likelihood is

    (n₀ + n₁) log m_ref  +  n₁ effect  +  s(β)  -  m_ref (g₀ + exp(effect) g₁)
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from bayesrepair.bayes.exact.level import Level
from bayesrepair.bayes.prior_axis import PriorAxis
from bayesrepair.bayes.resolve import Priors, each, spelling_of
from bayesrepair.numerics.grid import Grid, locate
from bayesrepair.processes.baselines.constant_rate import ConstantRate
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.binding import bind
from bayesrepair.processes.intensity import IntensityModel, term_of
from bayesrepair.processes.model import Model
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.priors.distributions import Fixed, Reference
from bayesrepair.processes.process import layers
from bayesrepair.processes.spans import Spans
from bayesrepair.processes.terms.covariates import Covariates
from bayesrepair.studies.fleet_study.batch import FleetBatch, SharedWindows, among_nans
from bayesrepair.studies.fleet_study.batch_classical import BatchEstimate
from bayesrepair.studies.fleet_study.batch_posterior import integrates_out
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
    return not (term.changes and design.layout.inspections is not None) and all(
        integrates_out(name, priors[name])
        and not any(isinstance(each(priors[key])[0], Fixed) for key in priors)
        for priors in cell.resolved(fleet).values()
        for name in [str(spelling_of(model, priors))]
    )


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

    def effect_shift(self, gap: np.ndarray, sign: float) -> np.ndarray:
        """Return the move from the best effect that costs this much log-likelihood, at any one β."""
        n, share = self.n[:, None], (self.other.n / self.n)[:, None]
        # Given n, the other group's count is binomial. The loss is convex, so Newton's method is safe.
        y = sign * np.sqrt(2 * gap / (n * share * (1 - share)))
        for _ in range(6):
            loss = n * (np.log1p(share * np.expm1(y)) - share * y)
            slope = n * (special.expit(y + special.logit(share)) - share)
            y = y - np.where(gap > 1e-12, (loss - gap) / slope, 0)
        return y


def posterior(groups: TwoGroups, model: IntensityModel, priors: Priors, q: np.ndarray) -> np.ndarray:
    """Return quantiles of the effect and of β, from a grid over both: (2, len(q), R)."""
    name, size = str(spelling_of(model, priors)), len(groups.n)
    axes = [PriorAxis(each(priors[key])[0]) for key in ("effect", "beta") if key in priors]
    n: Any = groups.n[:, None, None]

    def joint(x: np.ndarray) -> np.ndarray:
        """From the effect's coordinates stacked on β's, return the log density: (R, effects, betas)."""
        effect, beta, of_beta = axes[0].value(x[:size])[:, :, None], np.ones((size, 1)), np.zeros((size, 1))
        if "beta" in priors:
            beta = axes[1].value(x[size:])
            of_beta = axes[1].log_prior(x[size:]) + groups.baseline.shape_term(beta)
            of_beta += groups.other.shape_term(beta)
        first, second = (part.windows.log_total(beta)[:, None] for part in (groups.baseline, groups.other))
        log_total = first + np.log1p(np.exp(effect + (second - first)))
        line = model.spelling_line(name, {"beta": beta[:, None]}, log_total, math.log(model.ref_age), NUMPY)
        level = Level(name, each(priors[name])[0], n, log_total, *line)
        of_effect = axes[0].log_prior(x[:size])[:, :, None] + groups.other.n[:, None, None] * effect
        density = level.log_marginal() + of_effect + of_beta[:, None]
        return np.where(np.isfinite(density), density, -np.inf)

    def margins(x: np.ndarray) -> np.ndarray:
        density = joint(x)
        top = density.max(axis=(1, 2), keepdims=True)
        mass = np.exp(np.maximum(density - top, -500))
        return np.log(np.vstack([mass.sum(axis=2), mass.sum(axis=1)][: len(axes)]))

    reach = np.repeat([axis.reach for axis in axes], size)
    # Where β and the effect are correlated, a coarse grid can miss part of the ridge, so it may grow again.
    box = locate(margins, -reach, reach, 17, depth=_DEPTH, filled=0.5, limits=(-reach, reach))
    found = Grid.over(margins, *box, _POINTS).quantile(np.tile(q, (len(reach), 1)))
    values = [axis.value(part).T for axis, part in zip(axes, np.split(found, len(axes)), strict=True)]
    return np.array([values[0], values[1] if "beta" in priors else np.ones_like(values[0])])


def classical(groups: TwoGroups, shaped: bool, z: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield Wald and profile limits of the effect and of β: (2, len(z), R). `shaped` says that β is free."""
    exists = (groups.baseline.n > 0) & (groups.other.n > 0)
    groups = groups.take(exists)
    if shaped:
        fit = BatchEstimate.of(groups)
        exists[exists], groups = fit.exists, fit.batch
        best, from_beta = fit.propagated(groups.best_effect)
        wald_beta, profile_beta = fit.wald_beta(z), fit.profile_beta(z)
        limits = fit.extremes(
            lambda part, beta, gap, sign: part.best_effect(beta) + part.effect_shift(gap, sign),
            z[2],
            profile_beta[1:],
        )
    else:
        wald_beta = profile_beta = ones = np.ones((len(z), len(groups.n)))
        best, from_beta = groups.best_effect(ones.T)[:, 0], np.zeros(len(groups.n))
        limits = best + np.hstack([groups.effect_shift(np.array(z[2] ** 2 / 2), sign) for sign in (-1, 1)]).T
    error = np.sqrt(1 / groups.baseline.n + 1 / groups.other.n + from_beta**2)
    yield "mle", among_nans(np.array([best + z[:, None] * error, wald_beta]), exists)
    yield "mle profile", among_nans(np.array([np.vstack([best, limits]), profile_beta]), exists)


def analyse(cell: Cell, size: int, rng: np.random.Generator) -> ChunkOutcome:
    """Simulate `size` fleets, and answer for each by every method."""
    design, fleet = cell.design, cell.fleet()
    model, (true, values) = bind(design.process, fleet), cell.truth.draw(size, fleet, rng)
    term, beta, effect = model.terms[0], values.get("beta", np.ones(size)), values["effect"][:, 0]
    _, start, end, row = term.cut(Spans.watched(fleet))
    parts, found = [], {}
    with np.errstate(all="ignore"):
        m_ref = values["m_ref"] * (model.ref_age / true.ref_age) ** beta
        for group in (0, 1):
            own = (term.values[row, 0] == group) & (end > start)
            windows = SharedWindows.of(start[own] / model.ref_age, end[own] / model.ref_age)
            counted = design.layout.inspections is not None
            parts.append(FleetBatch.simulate(windows, beta, m_ref * np.exp(group * effect), counted, rng))
        groups = TwoGroups(*parts)
        for method, priors in cell.resolved(fleet).items():
            proper = (groups.n > 0) | (Reference() not in priors.values())
            found[method] = np.full((2, 3, size), np.nan)
            if proper.any():
                found[method][..., proper] = posterior(groups.take(proper), model, priors, cell.shares)
        if not design.planning:
            found |= classical(groups, model.reported.exponent is not None, special.ndtri(cell.shares))
        answers: dict[Key, np.ndarray] = {}
        for method, (of_effect, of_beta) in found.items():
            answers[method, "beta"] = of_beta
            for name, item in design.elements.items():
                answers[method, name] = of_effect if item.parameter.name == "effect" else np.exp(of_effect)
    truth = {name: item.values(true, values) for name, item in design.elements.items()}
    return ChunkOutcome(groups.n, truth | {"beta": beta}, answers)
