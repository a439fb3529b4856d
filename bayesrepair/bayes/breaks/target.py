"""The joint posterior density of a piecewise process's breaks and of its other parameters."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.bayes.level import Level
from bayesrepair.bayes.prior_axis import Coordinates, unbounded
from bayesrepair.bayes.resolve import Priors, count_is_easier, each, element, level_prior
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood
from bayesrepair.processes.baselines.segments import observed_ages
from bayesrepair.processes.draws import Params
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, Prior

_LEAST_PRIOR_MASS = 0.01  # inside the observed ages; less is surely a slip in the time unit


@dataclass(frozen=True, eq=False)
class BreakPosterior:
    """A posterior over breaks `tau` (D, changes), in the fleet's unit, and unbounded coordinates `x`.

    The last coordinate is the level's, unless that is fixed. A level whose prior is on `n_expected` is
    independent of all the rest, and is left out.
    """

    likelihood: BreakLikelihood
    priors: Priors

    @cached_property
    def level(self) -> tuple[str, Prior]:
        """The spelling of the level that has the prior, and that prior."""
        return level_prior(self.likelihood.model, self.priors)

    @cached_property
    def by_count(self) -> bool:
        """Whether log `n_expected` is the coordinate of a level whose weak prior is on another spelling."""
        name, prior = self.level
        return name != "n_expected" and count_is_easier(prior, self.likelihood.model.fleet.n_failures)

    @cached_property
    def plain(self) -> Coordinates:
        """The coordinates that stand for themselves: all but the last under `by_count`, and otherwise all."""
        model, name = self.likelihood.model, self.level[0]
        items = [item for item in model.parameters if item.role != "break"]
        if name != "n_expected" and not self.by_count:
            items.append(model.reported[name])
        return Coordinates(model, items, self.priors)

    @cached_property
    def tau_priors(self) -> tuple[Prior, ...]:
        """Each break's prior, before it is cut to the observed ages and put in order."""
        model = self.likelihood.model
        if model.process.breaks:
            return tuple(Fixed(age) for age in model.process.breaks)
        return tuple(element(self.priors["tau"], j) for j in range(model.changes))

    @cached_property
    def log_tau_mass(self) -> float:
        """The log of the prior probability that the breaks are in order, within the observed ages."""
        if self.likelihood.model.process.breaks:
            return 0.0
        first, last = observed_ages(self.likelihood.model.fleet)
        ages = [prior_math.quantile(prior, (np.arange(4000) + 0.5) / 4000) for prior in self.tau_priors]
        inside = [age[(age > first) & (age < last)] for age in ages]
        ordered = len(inside[0]) if len(ages) == 1 else np.searchsorted(inside[0], inside[1]).sum()
        mass = ordered / 4000 ** len(ages)
        if mass < _LEAST_PRIOR_MASS ** len(ages):
            order = ", in increasing order" if len(ages) > 1 else ""
            raise DataError(
                f"Prior on tau: {', '.join(map(repr, each(self.priors['tau'])))} leaves almost no chance "
                f"inside the observed ages, {first:g} to {last:g}{order}. Check it and its time unit."
            )
        return math.log(mass)

    def params(self, x: np.ndarray, tau: np.ndarray) -> Params:
        """Return the parameters, without the level if it is left out."""
        p = self.plain.params(x) | {"tau": tau}
        return p | {"n_expected": np.exp(x[:, -1])} if self.by_count else p

    def coordinates(self, p: Params) -> np.ndarray:
        """Return the coordinates of draws whose level is spelled as `params` spells it."""
        x = self.plain.of(p)
        return np.column_stack([x, np.log(p["n_expected"])]) if self.by_count else x

    def _level_given(self, p: Params) -> Level:
        return Level.of(self.likelihood.model, self.priors, p, self.likelihood.totals(p)[1])

    def with_levels(self, p: Params) -> Params:
        """Add `m_ref` and `n_expected`, which spares `complete` a pass over every failure for each draw."""
        level = self._level_given(p)
        if self.by_count:
            return p | {"m_ref": p["n_expected"] * np.exp(-level.log_total)}
        return level.spelled(p[level.name]) | p

    def start(self, tau: np.ndarray) -> np.ndarray:
        """Return the coordinates of the priors' medians, with a level that suits the observed count."""
        x = np.repeat(self.plain.quantile(0.5), len(tau), axis=0)
        (name, prior), log_count = self.level, math.log(self.likelihood.model.fleet.n_failures + 0.5)
        if self.by_count:
            return np.column_stack([x, np.full(len(x), log_count)])
        if name != "n_expected" and not isinstance(prior, Fixed):
            matching = np.exp(self._level_given(self.params(x, tau)).log_level(log_count))
            x[:, -1] = unbounded(prior, np.clip(matching, *prior.interval(0.999)))
        return x

    def log_tau_prior(self, tau: np.ndarray) -> np.ndarray:
        """Return the log prior density of ordered breaks within the observed ages."""
        densities = [prior_math.log_density(prior, tau[:, j]) for j, prior in enumerate(self.tau_priors)]
        return np.sum(densities, axis=0) - self.log_tau_mass

    def given_tau(self, x: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """Return the log of the likelihood times the prior density of the coordinates."""
        with np.errstate(all="ignore"):
            p = self.params(x, tau)
            density = self.plain.log_prior(x) + self.likelihood(p)
            if self.by_count:
                level = self._level_given(p)
                log_level = level.log_level(x[:, -1])
                log_jacobian = log_level - np.log(np.abs(level.b))
                density += prior_math.log_density(level.prior, np.exp(log_level)) + log_jacobian
        return np.where(np.isfinite(density), density, -np.inf)

    def __call__(self, x: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """Return the log posterior density, plus the log marginal likelihood."""
        return self.given_tau(x, tau) + self.log_tau_prior(tau)
