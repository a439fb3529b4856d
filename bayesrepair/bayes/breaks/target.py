"""The joint posterior density of a piecewise process's breaks and of its other parameters."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.bayes.prior_axis import PriorAxis
from bayesrepair.bayes.resolve import Priors, each, spelling_of
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood
from bayesrepair.processes.baselines.segments import observed_ages
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, Prior, Reference

_LEAST_PRIOR_MASS = 0.01  # inside the observed ages; less is surely a slip in the time unit


class Scalar(NamedTuple):
    """One number among the parameters, with its prior. `position` is None for the level."""

    name: str
    position: int | None
    prior: Prior

    @property
    def axis(self) -> PriorAxis:
        return PriorAxis(self.prior)


def _repeated(prior: Prior | tuple[Prior, ...], size: int) -> tuple[Prior, ...]:
    return prior if isinstance(prior, tuple) else (prior,) * size


@dataclass(frozen=True, eq=False)
class BreakPosterior:
    """A posterior over breaks `tau` (D, changes), in the fleet's unit, and unbounded coordinates `x`.

    A level whose prior is on `n_expected` is independent of all the rest, and is left out.
    """

    likelihood: BreakLikelihood
    priors: Priors

    @cached_property
    def level(self) -> Scalar:
        """The spelling of the level that has the prior."""
        name = spelling_of(self.likelihood.model, self.priors)
        assert name is not None
        return Scalar(name, None, each(self.priors[name])[0])

    @cached_property
    def by_count(self) -> bool:
        """Whether log `n_expected` is the coordinate of a level whose weak prior is on another spelling."""
        name, _, prior = self.level
        if name == "n_expected" or prior._support != (0, math.inf):
            return False
        if isinstance(prior, Reference):
            return True
        low, high = prior.interval(0.68)
        return low <= 0 or math.log(high / low) / 2 > (self.likelihood.model.fleet.n_failures + 1) ** -0.5

    @cached_property
    def _elements(self) -> list[Scalar]:
        changes = self.likelihood.model.changes
        shape = [
            Scalar(name, j, prior)
            for name, size in (("beta", changes + 1), ("step", changes))
            if name in self.priors
            for j, prior in enumerate(_repeated(self.priors[name], size))
        ]
        return shape if self.level.name == "n_expected" else [*shape, self.level]

    @cached_property
    def free(self) -> list[Scalar]:
        """What the coordinates stand for."""
        return [item for item in self._elements if not isinstance(item.prior, Fixed)]

    @cached_property
    def tau_priors(self) -> tuple[Prior, ...]:
        """Each break's prior, before it is cut to the observed ages and put in order."""
        model = self.likelihood.model
        if model.process.breaks:
            return tuple(Fixed(age) for age in model.process.breaks)
        return _repeated(self.priors["tau"], model.changes)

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

    def _values(self, x: np.ndarray, tau: np.ndarray) -> tuple[Params, np.ndarray]:
        """Return the parameters, and the log prior density of the coordinates that stand for themselves."""
        columns: dict[str, list[np.ndarray]] = {}
        density, coordinates = np.zeros(len(x)), iter(x.T)
        for name, index, prior in self._elements:
            if isinstance(prior, Fixed):
                value = np.full(len(x), prior.value)
            elif index is None and self.by_count:
                name, value = "n_expected", np.exp(next(coordinates))
            else:
                axis, column = PriorAxis(prior), next(coordinates)
                value = axis.value(column)
                density += axis.log_prior(column, value)
            columns.setdefault(name, []).append(value)
        vectors = ("beta", "step")
        p = {name: np.column_stack(parts) if name in vectors else parts[0] for name, parts in columns.items()}
        return p | {"tau": tau}, density

    def params(self, x: np.ndarray, tau: np.ndarray) -> Params:
        """Return the parameters, without the level if it is left out."""
        return self._values(x, tau)[0]

    def with_levels(self, p: Params) -> Params:
        """Add `m_ref` and `n_expected`, which spares `_complete` a pass over every failure for each draw."""
        name = "n_expected" if self.by_count else self.level.name
        log_total = self.likelihood.totals(p)[1]
        with np.errstate(all="ignore"):
            a, b = self.likelihood.line(name, p, log_total)
            log_m = a + b * np.log(p[name])
            return {"m_ref": np.exp(log_m), "n_expected": np.exp(log_m + log_total)} | p

    def coordinates(self, p: Params) -> np.ndarray:
        """Return the coordinates of draws whose level is spelled as `params` spells it."""
        x = np.empty((n_draws(p), len(self.free)))
        for i, item in enumerate(self.free):
            name = "n_expected" if item.position is None and self.by_count else item.name
            x[:, i] = item.axis.coordinate(p[name] if item.position is None else p[name][:, item.position])
        return x

    def start(self, tau: np.ndarray) -> np.ndarray:
        """Return the coordinates of the priors' medians, with a level that suits the observed count."""
        x = np.zeros((len(tau), len(self.free)))
        for i, item in enumerate(self.free):
            if item.position is not None or not self.by_count:
                x[:, i] = item.axis.coordinate(prior_math.quantile(item.prior, np.array(0.5)))
        if self.level in self.free:
            fleet = self.likelihood.model.fleet
            shape = {name: value for name, value in self.params(x, tau).items() if value.ndim > 1}
            log_total = self.likelihood.totals(shape)[1]
            log_count = math.log(fleet.n_failures + 0.5)
            a, b = self.likelihood.line(self.level.name, shape, log_total)
            matching = np.exp((log_count - log_total - a) / b)
            x[:, -1] = log_count if self.by_count else np.clip(self._plausible(matching), -700, 700)
        return x

    def _plausible(self, level: np.ndarray) -> np.ndarray:
        return self.level.axis.coordinate(np.clip(level, *self.level.prior.interval(0.999)))

    def log_tau_prior(self, tau: np.ndarray) -> np.ndarray:
        """Return the log prior density of ordered breaks within the observed ages."""
        densities = [prior_math.log_density(prior, tau[:, j]) for j, prior in enumerate(self.tau_priors)]
        return np.sum(densities, axis=0) - self.log_tau_mass

    def given_tau(self, x: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """Return the log of the likelihood times the prior density of the coordinates."""
        with np.errstate(all="ignore"):
            p, density = self._values(x, tau)
            density += self.likelihood(p)
            if self.by_count:
                log_total = self.likelihood.totals(p)[1]
                a, b = self.likelihood.line(self.level.name, p, log_total)
                log_level = (x[:, -1] - log_total - a) / b
                density += (
                    prior_math.log_density(self.level.prior, np.exp(log_level)) + log_level - np.log(abs(b))
                )
        return np.where(np.isfinite(density), density, -np.inf)

    def __call__(self, x: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """Return the log posterior density, plus the log marginal likelihood."""
        return self.given_tau(x, tau) + self.log_tau_prior(tau)
