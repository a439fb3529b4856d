"""Poisson processes whose systems differ: what covariates and pooling have in common.

A subclass says which values each system has of its own. The answers for one system, for the fleet's
average and for a new system follow from that here.

Where covariates change, a system's own level is that under its present ones, and its `course` says how far
it stood from that at other times. A new system keeps present values. The season shows in one system's
answers; the ages of the fleet's average and of a new system have no date, so they take the year's mean.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.processes.course import Course, Track
from bayesrepair.processes.draws import NEW, Params, Systems, in_chunks, n_draws, rows
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.future import Future, Scenario
from bayesrepair.processes.model import model_for
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.poisson import PoissonModel, PoissonProcess, draw_poisson
from bayesrepair.processes.tabulated import CHANGING, Tabulated, mean_life
from bayesrepair.processes.terms import future_values
from bayesrepair.processes.terms.future_values import Plan

# Values by system, each (D, systems, ...): always "m_ref", and "beta" if it differs. Where a level is not
# known but gamma-distributed, "m_ref" is its mean and "dispersion" its squared coefficient of variation.
Own = dict[str, np.ndarray]
Mixture = tuple[Own, np.ndarray]  # kinds of system, and the share of each


@dataclass(frozen=True)
class Varying(PoissonProcess):
    """A Poisson process in which each system has values of its own."""

    process: PoissonProcess

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        if reason := getattr(self.process, "_stands_alone", None):
            raise DataError(f"{name} cannot wrap the {self.process._title} process: {reason}")
        if not isinstance(self.process, PoissonProcess):
            title = getattr(self.process, "_title", None)
            raise DataError(
                f"{name} needs a Poisson process, such as PowerLaw() or Piecewise(). The {title} process is "
                "not one: its rate depends on each system's repairs. Fit it to each group of systems."
                if isinstance(title, str)
                else f"{name} takes a process first, such as bayesrepair.PowerLaw(); got {self.process!r}."
            )
        inner: Any = self.process
        while isinstance(inner, Varying):
            if type(inner) is type(self):
                raise DataError(f"{name} cannot wrap another {name}. Give all its options to one.")
            inner = inner.process
        if None not in (self.ref_age, self.process.ref_age) and self.ref_age != self.process.ref_age:
            first, second = (str(age).removesuffix(".0") for age in (self.ref_age, self.process.ref_age))
            raise DataError(f"ref_age is given as both {first} and {second}. Give one.")

    def _filled(self, fleet: Fleet) -> Self:
        inner = replace(self.process, ref_age=self.ref_age or self.process.ref_age)._filled(fleet)
        return replace(self, process=inner, ref_age=inner.ref_age)


class WrapperModel(PoissonModel):
    """A process that takes its shape from another."""

    process: Varying

    @cached_property
    def inner(self) -> PoissonModel:
        """The model that this one wraps."""
        return model_for(self.process.process, self.fleet)

    @property
    def shape(self) -> PoissonModel:
        return self.inner.shape

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.inner.parameters

    @property
    def spellings(self) -> tuple[Parameter, ...]:
        return self.inner.spellings

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return self.inner.derived

    @property
    def coords(self) -> dict[str, list[Any]]:
        return self.inner.coords

    def mean(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self.inner.mean(u, p, xp)

    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self.inner.log_rate(u, p, xp)

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self.inner.increment(lower, upper, p, xp)

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        return self.inner.invert(lower, upper, share, p)

    def first_power(self, p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        return self.inner.first_power(p, xp)

    def arrays(self, folds: Folds) -> dict[str, np.ndarray]:
        return self.inner.arrays(folds)

    def terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        return self.inner.terms(d, p, xp)


class VaryingModel(WrapperModel):
    """A Poisson model in which each system has values of its own."""

    vary: tuple[str, ...] = ("m_ref",)  # what differs between systems

    def complete(self, p: Params) -> Params:
        return self.inner.complete(super().complete(p))

    def late_beta(self, p: Params) -> np.ndarray:
        return self.inner.late_beta(p)

    def findings(self, p: Params, level: float) -> list[str]:
        if not (covariates := self.covariates):
            return self.inner.findings(p, level)
        return [*covariates.sentences(p, level), *covariates.cautions(self, p), *covariates.provisos]

    @property
    def covariates(self) -> Any:
        """The `WithCovariatesModel` that this model is or wraps, or None."""
        return self.inner.covariates if isinstance(self.inner, VaryingModel) else None

    @cached_property
    def course(self) -> Course | None:
        """What changes over the systems' lives, if anything does."""
        return self.covariates.changing if self.covariates else None

    @cached_property
    def as_today(self) -> Self:
        held = copy.copy(self)
        held.course = None
        return held

    @abstractmethod
    def own(self, p: Params, system: np.ndarray) -> Own:
        """Return the values of these systems of the fleet."""

    @abstractmethod
    def newcomer(self, p: Params) -> Mixture:
        """Return what a new system may be."""

    def _possible_newcomers(self, p: Params) -> Mixture:
        """As `newcomer`, for probabilities, which can be averaged over tails where a mean is infinite."""
        return self.newcomer(p)

    def poisson_given_draw(self, p: Params, system: np.ndarray) -> bool:
        return not (system == NEW).any()

    @abstractmethod
    def draw_new(self, p: Params, count: int, rng: np.random.Generator) -> Own:
        """Draw the values of `count` independent new systems."""

    def _draw_own(self, p: Params, system: np.ndarray, rng: np.random.Generator) -> Own:
        """Draw the values of these systems, as far as `p` and their histories leave them open."""
        return self.own(p, system)

    def members(self, p: Params) -> Mixture:
        """Return the fleet's systems."""
        return self.own(p, np.arange(self.fleet.n_systems)), np.full(
            self.fleet.n_systems, 1 / self.fleet.n_systems
        )

    def _along(self, system: np.ndarray, *, season: bool = True) -> Tabulated:
        """Return the shape along the present cycles of these systems of the fleet."""
        if self.course is None:
            return Tabulated(self.shape)
        records, course = records_of(self.fleet), self.course if season else self.course.without_season()
        return Tabulated(self.shape, Track(course, system, records.cycles.offset[records.last_cycle[system]]))

    def _table(self, p: Params, own: Own) -> Params:
        """Put the systems' own values among those that they share."""
        return rows({name: p[name] for name in (*self.shape.reported, *CHANGING) if name in p}) | own

    def local(self, p: Params, system: Systems) -> Params:
        if system is None or (system == NEW).any():
            raise NotImplementedError("The fleet's average and a new system are mixtures of systems.")
        return self._table(p, self.own(p, system))

    def _average(
        self, answer: Callable[[Params], np.ndarray], p: Params, mixture: Mixture, width: int, linear: bool
    ) -> np.ndarray:
        own, share = mixture
        if linear and "beta" not in own:
            return answer(self._table(p, {"m_ref": own["m_ref"] @ share[:, None]}))

        def mean(table: Params) -> np.ndarray:
            # Each kind of system under each draw passes for a draw of its own.
            size = (n_draws(table), len(share))
            flat = {
                name: np.broadcast_to(value, size + value.shape[2:]).reshape(-1, 1, *value.shape[2:])
                for name, value in table.items()
            }
            return share @ in_chunks(answer, flat, width).reshape(*size, -1)

        return in_chunks(mean, self._table(p, own), width * len(share))

    def _lived(
        self, method: Callable[..., np.ndarray], p: Params, columns: Sequence[np.ndarray], linear: bool
    ) -> np.ndarray:
        """Average over the fleet's systems, each under the covariates that it had at these ages."""
        size, width = self.fleet.n_systems, len(columns[0])
        shape = self._along(np.arange(size), season=False)

        def average(part: Params) -> np.ndarray:
            table = self._table(part, self.own(part, np.arange(size)))
            if linear and "beta" not in self.vary:
                return method(*mean_life(shape, table), *columns, np.zeros(width, dtype=int))
            lives = np.repeat(np.arange(size), width)
            each = method(shape, table, *(np.tile(column, size) for column in columns), lives)
            return each.reshape(-1, size, width).mean(axis=1)

        return in_chunks(average, p, size * (4 if linear and "beta" not in self.vary else width))

    def _answer(
        self,
        method: Callable[..., np.ndarray],
        p: Params,
        system: Systems,
        *columns: np.ndarray,
        linear: bool = False,
    ) -> np.ndarray:
        """Call a method of `Tabulated`. `linear` says that it is proportional to the level."""
        columns = np.broadcast_arrays(*columns, *([] if system is None else [system]))[: len(columns)]
        width = len(columns[0])

        def mixed(kinds: Callable[[Params], Mixture], where: Any) -> np.ndarray:
            def answer(table: Params) -> np.ndarray:
                return method(Tabulated(self.shape), table, *(column[where] for column in columns))

            def average(part: Params) -> np.ndarray:
                return self._average(answer, part, kinds(part), width, linear)

            return in_chunks(average, p, self.fleet.n_systems)

        if system is None:
            changes = self.course is not None and self.course.shift.any()
            return self._lived(method, p, columns, linear) if changes else mixed(self.members, slice(None))
        system = np.broadcast_to(system, width)
        new = system == NEW
        values = np.empty((n_draws(p), width))
        if new.any():
            values[:, new] = mixed(self.newcomer if linear else self._possible_newcomers, new)
        if not new.all():
            seen, row = np.unique(system[~new], return_inverse=True)
            table = self._table(p, self.own(p, seen))
            values[:, ~new] = method(self._along(seen), table, *(column[~new] for column in columns), row)
        return values

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._answer(Tabulated.expected, p, system, start, end, linear=True)

    def expected_in(self, p: Params, cycle: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        if self.course is None:
            return super().expected_in(p, cycle, start, end)
        cycles = records_of(self.fleet).cycles
        own = self.own(p, np.arange(self.fleet.n_systems))
        table = self._table(p, {name: values[:, cycles.system] for name, values in own.items()})
        shape = Tabulated(self.shape, Track(self.course, cycles.system, cycles.offset))
        return shape.expected(table, start, end, cycle)

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._answer(Tabulated.intensity, p, system, age, linear=True)

    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        return self._answer(Tabulated.reliability, p, system, start, end)

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        def method(shape: Tabulated, table: Params, counts: np.ndarray, row: Systems = None) -> np.ndarray:
            return shape.count_probability(table, counts, start, end, row)

        return self._answer(method, p, system, counts)

    def draw_counts(
        self, p: Params, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return self.draw_planned(p, system, edges, rng, None)

    def scenario(self, p: Params, future: Future) -> Scenario | None:
        joining = self.course is not None and self.course.dates is not None and future.new.any()
        if not self.covariates or (future.covariates is None and not joining):
            return super().scenario(p, future)
        plan = future_values.make(future, self.covariates.coding, self.covariates.design, self.course)

        def draw(some: slice, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return self.draw_planned(p, future.system[some], edges, rng, plan.take(some))

        return Scenario(draw, plan.notes)

    def stating(self, p: Params, values: Mapping[str, Any]) -> Params:
        if not self.covariates or not self.covariates.coding:
            return super().stating(p, values)
        future = Future(self.fleet, np.array([NEW]), ["new"], np.zeros(1), values)
        plan = future_values.make(future, self.covariates.coding, self.covariates.design, None)
        level = p["m_ref"] * np.exp(p["effect"] @ plan.track.course.steps.values[-1])
        return self.without_newcomer(p) | {"m_ref": level, "effect": p["effect"] * plan.open[0]}

    def draw_planned(
        self, p: Params, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator, plan: Plan | None
    ) -> np.ndarray:
        """A `plan`, with a life for each of these systems, replaces the course that they would follow."""
        new, periods = system == NEW, edges.shape[1] - 1
        ages = np.where(new, 0.0, records_of(self.fleet).current_age[system])[:, None] + edges
        counts = np.empty((n_draws(p), len(system), periods))

        def fill(where: np.ndarray, own: Own, shape: Tabulated) -> None:
            if plan is not None:
                shape = Tabulated(self.shape, plan.take(where).track)
            start, end = ages[where, :-1].ravel(), ages[where, 1:].ravel()
            mean = shape.expected(self._table(p, own), start, end, np.arange(len(start)) // periods)
            counts[:, where] = draw_poisson(mean, rng).reshape(len(mean), -1, periods)

        if joining := int(new.sum()):
            if plan is None or "effect" not in p:
                own = self.draw_new(p, joining, rng)
            else:
                own = self.draw_new(p | {"effect": np.zeros_like(p["effect"])}, joining, rng)
                own["m_ref"] = own["m_ref"] * self.covariates.borrowed(p, plan.open[new], rng)
            fill(new, own, Tabulated(self.shape))
        if not new.all():
            seen, row = np.unique(system[~new], return_inverse=True)
            own = {name: values[:, row] for name, values in self._draw_own(p, seen, rng).items()}
            fill(~new, own, self._along(system[~new]))
        return counts

    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        everyone = np.arange(self.fleet.n_systems)
        return self._along(everyone).simulate(self._table(p, self.own(p, everyone)), rng)
