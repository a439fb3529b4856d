"""The one model of a fleet:  rate of system i at age t  =  level_i × baseline(t) × the terms' factors."""

import copy
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from bayesrepair.data.fleet import Fleet
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import NEW, Params, n_draws, rows
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.future import Future, Scenario
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.likelihood import CellTable, SpanTable
from bayesrepair.processes.model import Model, model_for
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.part import Checker, Part
from bayesrepair.processes.pooling.alike import Own, Pooling
from bayesrepair.processes.process import layers
from bayesrepair.processes.spans import distinct
from bayesrepair.processes.terms.covariates import Covariates
from bayesrepair.processes.terms.term import AgeTerm, Term
from bayesrepair.processes.wrapper import Wrapper, wrappers_of

AnyTerm = TypeVar("AnyTerm", bound=Term)


class IntensityModel(ScaledModel):
    """Any nesting of wrappers, flattened. This class has the parameters and the likelihood.

    Attributes
    ----------
    baseline : ScaledModel
        The rate by age.
    terms : tuple of Term
        The factors on it, with those of age alone last.
    pooling : Pooling
        How systems differ beyond that.
    """

    process: Wrapper

    def __init__(self, process: Wrapper, fleet: Fleet) -> None:
        super().__init__(process, fleet)
        self.baseline: Any = model_for(layers(process)[-1], fleet)
        terms: tuple[Term, ...] = ()
        self.pooling = Pooling(self)
        for wrapper in wrappers_of(process):
            terms = wrapper._add_terms(terms, self.baseline)
            self.pooling = wrapper._pooling(self) or self.pooling
        self.terms = tuple(sorted(terms, key=lambda term: term.by_age))
        self.whole_systems = bool(self.pooling.vary)

    @property
    def parts(self) -> tuple[Part, ...]:
        """The terms, and then the pooling."""
        return (*self.terms, self.pooling)

    @property
    def _keeps_its_curve(self) -> bool:
        """Whether the baseline with `m_ref` is some system's rate, so that its coefficients apply."""
        return self.pooling.has_level and not any(term.by_age for term in self.terms)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        shared = self.baseline.parameters
        if not self.pooling.has_level:
            shared = [item for item in shared if item.name not in self.pooling.vary]
        return (*shared, *(item for part in self.parts for item in part.parameters))

    @property
    def spellings(self) -> tuple[Parameter, ...]:
        if self._keeps_its_curve:
            return (*self.baseline.spellings, *self.asked_for)
        return (*self.baseline.spellings[:2], *self.asked_for) if self.pooling.has_level else ()

    @cached_property
    def derived(self) -> tuple[Parameter, ...]:
        own = self.baseline.derived if self._keeps_its_curve else ()
        return (*own, *(item for part in self.parts for item in part.derived))

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        return self.baseline.coords | {dim: x for part in self.parts for dim, x in part.coords.items()}

    def _checked(self, values: Mapping[str, Any]) -> Params:
        if self._keeps_its_curve and values.keys() <= self.reported.keys() and not self.asked_for:
            # The baseline may take its values in other spellings, such as coefficients.
            own = self.baseline.point(
                {name: x for name, x in values.items() if name in self.baseline.reported}
            )
            values = {name: x for name, x in values.items() if name not in self.baseline.reported}
            values |= {name: x[0] for name, x in own.items()}
        return super().point(values)

    def point(self, values: Mapping[str, Any]) -> Params:
        check: Checker = self._checked
        for part in self.parts:
            check = partial(part.point, check=check)
        return check(values)

    def with_latent(self, p: Params, rng: np.random.Generator) -> Params:
        for part in self.parts:
            p = part.with_latent(p, rng)
        return p

    def with_systems(self, p: Params, rng: np.random.Generator) -> Params:
        return self.pooling.with_systems(p, rng)

    def complete(self, p: Params) -> Params:
        if self.pooling.has_level:
            p = super().complete(p)
        if self._keeps_its_curve:
            p = self.baseline.complete(p)
        for part in self.parts:
            p = part.complete(p)
        return p

    def first_power(self, p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        return self.baseline.first_power(p, xp)

    def log_reference_rate(self, p: dict[str, Any], xp: Ops) -> Any:
        log_rate = self.baseline.log_reference_rate(p, xp)
        if (term := term_of(self, AgeTerm)) is None:  # type: ignore[type-abstract]
            return log_rate
        # `m_ref` takes in the factors of all the bins up to the reference age, and the rate that of the last.
        bins = np.arange(int(term.across(np.zeros(1), np.array([self.ref_age]))[1][0]) + 1)
        edges, log_factor = np.append(term.edges[bins] / self.ref_age, 1.0), term.log_factor(bins, p, xp)
        rises = self.baseline.increment(edges[:-1], edges[1:], p, xp) * xp.exp(log_factor)
        return log_rate + log_factor[..., -1:] - xp.log(rises.sum(axis=-1, keepdims=True))

    def arrays(self, folds: Folds) -> Any:
        if any(term.changes for term in self.terms):
            return SpanTable.of(self.baseline, self.terms, folds)
        return CellTable.of(self.baseline, self.terms, folds) if self.terms else self.baseline.arrays(folds)

    def system_arrays(self) -> Any:
        """Return `arrays` with a fold for each system, in a form that takes its own β if it has one."""
        folds = partition.by_system(self.fleet)
        if "beta" in self.pooling.vary:
            return SpanTable.of(self.baseline, self.terms, folds, own=True)
        return self.arrays(folds)

    def shape_and_exposure(self, d: Any, p: dict[str, Any], xp: Ops, beta: Any = None) -> tuple[Any, Any]:
        """As for any model. With `system_arrays`, `beta` may be each system's own."""
        if self.terms or isinstance(d, SpanTable):
            return d.shape_and_exposure(self.baseline, self.terms, p, xp, beta)
        return self.baseline.shape_and_exposure(d, p, xp)

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        return self.pooling.pointwise(p, folds)

    def typical(
        self, p: Params, system: np.ndarray, unstated: Mapping[Term, np.ndarray] | None = None
    ) -> np.ndarray:
        """Return the fleet's level times the present factors of some systems, (systems,) or (D, systems).

        Where `unstated` is false for a term's column, that column is left out. The result is (D, systems).
        """
        level = np.repeat(p["m_ref"][:, None], system.shape[-1], axis=1)
        for term in self.terms:
            if term.present is not None:
                values = term.values[term.present[system]] * (unstated or {}).get(term, 1)
                level = level * np.exp(term.log_factor(values, rows(p), NUMPY))
        return level

    @property
    def systems_differ(self) -> bool:
        """Whether the systems' levels or shapes differ, by their terms or by the pooling."""
        return bool(self.pooling.vary) or self._terms_differ

    @property
    def _terms_differ(self) -> bool:
        return any(term.present is not None for term in self.terms)

    def draw_new(
        self,
        p: Params,
        count: int,
        rng: np.random.Generator,
        unstated: Mapping[Term, np.ndarray] | None = None,
    ) -> Own:
        """Draw the values of independent new systems. Each has the terms of one of the fleet's, at random."""
        like = np.zeros(count, dtype=int)
        if self._terms_differ:
            like = rng.integers(self.fleet.n_systems, size=(n_draws(p), count))
        return self.pooling.draw_around(p, self.typical(p, like, unstated), rng)

    def stating(self, values: Mapping[str, Any]) -> Model:
        model = copy.copy(self)
        model.pooling, rest = self.pooling.stating(values)
        model.pooling.model = model
        if values and not rest:
            return model
        if (covariates := term_of(self, Covariates)) is None:
            return super().stating(rest)
        model.terms = tuple(covariates.stating(rest) if term is covariates else term for term in self.terms)
        return model

    def scenario(self, p: Params, future: Future) -> Scenario | None:
        return self.pooling.scenario(p, future)

    def scenario_of_terms(self, p: Params, future: Future) -> Scenario | None:
        """As `scenario`, for what the pooling leaves to the terms."""
        return super().scenario(p, future)

    def poisson_given_draw(self, p: Params, system: np.ndarray) -> bool:
        if not self.minimal_repair or self.pooling.leaves_open(p, new=False):
            return False
        joining = np.count_nonzero(system == NEW)
        # A pooled posterior holds the values of one new system, and no more.
        if not joining or (joining == 1 and "new_m_ref" in p):
            return True
        return not (self._terms_differ or self.pooling.leaves_open(p, new=True))

    @property
    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """One system for each set of present factors, and the share of the fleet that has that set."""
        present = [term.present for term in self.terms if term.present is not None]
        if not present:
            return np.zeros(1, dtype=int), np.ones(1)
        system, kind = distinct(*present)
        return system, np.bincount(kind) / len(kind)

    def late_beta(self, p: Params) -> np.ndarray:
        if "beta" in self.pooling.vary and "beta" not in p:
            p = p | {"beta": np.exp(np.log(p["system_beta"]).mean(axis=1))}
        return self.baseline.late_beta(p)

    def findings(self, p: Params, level: float) -> list[str]:
        lines = self.baseline.findings(p, level) if self._keeps_its_curve else []
        lines += [line for term in self.terms for line in term.findings(p, level)]
        lines += [line for part in self.parts for line in (*part.cautions(self, p), *part.provisos)]
        return [*lines, *self.pooling.findings(p, level)]


def term_of(model: Model, kind: type[AnyTerm]) -> AnyTerm | None:
    """Return any model's term of one kind, if it has one."""
    terms = model.terms if isinstance(model, IntensityModel) else ()
    return next((term for term in terms if isinstance(term, kind)), None)
