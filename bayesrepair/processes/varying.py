"""Poisson processes whose systems differ: what covariates and pooling have in common.

A subclass says which values each system has of its own. The answers for one system, for the fleet's
average and for a new system follow from that here.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.model import model_for
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.params import NEW, Params, Systems, in_chunks, n_draws, rows
from bayesrepair.processes.poisson import PoissonModel, PoissonProcess, draw_poisson

# Values by system, each (D, systems, ...): always "m_ref", and "beta" if it differs. Where a level is not
# known but gamma-distributed, "m_ref" is its mean and "dispersion" its squared coefficient of variation.
Own = dict[str, np.ndarray]
Mixture = tuple[Own, np.ndarray]  # kinds of system, and the share of each

TINY = 1e-100  # stands for a dispersion of 0, where the gamma formulas are 0 / 0


@dataclass(frozen=True)
class Varying(PoissonProcess):
    """A Poisson process in which each system has values of its own."""

    process: PoissonProcess

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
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


class _Tabulated(WrapperModel):
    """The shape under parameters that are tables: (D, 1 or systems, ...)."""

    @cached_property
    def inner(self) -> PoissonModel:
        return super().inner.shape

    def local(self, p: Params, system: Systems) -> Params:
        if system is None:
            return p
        return {name: value[:, system] if value.shape[1] > 1 else value for name, value in p.items()}

    def _dispersion(self, p: Params, system: Systems) -> np.ndarray:
        return np.maximum(self.local({"dispersion": p["dispersion"]}, system)["dispersion"], TINY)

    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        if "dispersion" not in p:
            return super().reliability(p, start, end, system)
        dispersion = self._dispersion(p, system)
        return np.exp(-np.log1p(dispersion * self.expected(p, start, end, system)) / dispersion)

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        if "dispersion" not in p:
            return super().count_probability(p, counts, start, end, system)
        # Below this floor the negative binomial is the Poisson law, and its beta function loses digits.
        size = 1 / np.maximum(self._dispersion(p, system), 1e-12)
        mean = np.minimum(self.expected(p, np.array([start]), np.array([end]), system), 1e300)
        ways = -special.betaln(size, counts + 1) - np.log(size + counts)
        return np.exp(ways + special.xlogy(counts, mean / (size + mean)) - size * np.log1p(mean / size))


class VaryingModel(WrapperModel):
    """A Poisson model in which each system has values of its own."""

    vary: tuple[str, ...] = ("m_ref",)  # what differs between systems

    def complete(self, p: Params) -> Params:
        return self.inner.complete(super().complete(p))

    def late_beta(self, p: Params) -> np.ndarray:
        return self.inner.late_beta(p)

    def findings(self, p: Params, level: float) -> list[str]:
        return self.inner.findings(p, level)

    @property
    def covariates(self) -> Any:
        """The `WithCovariatesModel` that this model is or wraps, or None."""
        return self.inner.covariates if isinstance(self.inner, VaryingModel) else None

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

    @cached_property
    def _tabulated(self) -> _Tabulated:
        return _Tabulated(self.process, self.fleet)

    def _table(self, p: Params, own: Own) -> Params:
        """Put the systems' own values among those that they share."""
        return rows({name: p[name] for name in self.shape.reported if name in p}) | own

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

    def _answer(
        self,
        method: Callable[..., np.ndarray],
        p: Params,
        system: Systems,
        *columns: np.ndarray,
        linear: bool = False,
    ) -> np.ndarray:
        """Call a method of the tabulated shape. `linear` says that it is proportional to the level."""
        columns = np.broadcast_arrays(*columns, *([] if system is None else [system]))[: len(columns)]
        width = len(columns[0])

        def mixed(kinds: Callable[[Params], Mixture], where: Any) -> np.ndarray:
            def answer(table: Params) -> np.ndarray:
                return method(table, *(column[where] for column in columns))

            def average(part: Params) -> np.ndarray:
                return self._average(answer, part, kinds(part), width, linear)

            return in_chunks(average, p, self.fleet.n_systems)

        if system is None:
            return mixed(self.members, slice(None))
        system = np.broadcast_to(system, width)
        new = system == NEW
        values = np.empty((n_draws(p), width))
        if new.any():
            values[:, new] = mixed(self.newcomer if linear else self._possible_newcomers, new)
        if not new.all():
            seen, row = np.unique(system[~new], return_inverse=True)
            table = self._table(p, self.own(p, seen))
            values[:, ~new] = method(table, *(column[~new] for column in columns), row)
        return values

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._answer(self._tabulated.expected, p, system, start, end, linear=True)

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._answer(self._tabulated.intensity, p, system, age, linear=True)

    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        return self._answer(self._tabulated.reliability, p, system, start, end)

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        def method(table: Params, counts: np.ndarray, row: Systems = None) -> np.ndarray:
            return self._tabulated.count_probability(table, counts, start, end, row)

        return self._answer(method, p, system, counts)

    def draw_counts(
        self, p: Params, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        new, periods = system == NEW, edges.shape[1] - 1
        ages = np.where(new, 0.0, records_of(self.fleet).current_age[system])[:, None] + edges
        counts = np.empty((n_draws(p), len(system), periods))

        def fill(where: np.ndarray, own: Own, row: np.ndarray) -> None:
            start, end = ages[where, :-1].ravel(), ages[where, 1:].ravel()
            mean = self._tabulated.expected(self._table(p, own), start, end, np.repeat(row, periods))
            counts[:, where] = draw_poisson(mean, rng).reshape(len(mean), -1, periods)

        if joining := int(new.sum()):
            fill(new, self.draw_new(p, joining, rng), np.arange(joining))
        if not new.all():
            seen, row = np.unique(system[~new], return_inverse=True)
            fill(~new, self._draw_own(p, seen, rng), row)
        return counts

    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        own = self.own(p, np.arange(self.fleet.n_systems))
        return self._tabulated.simulate(self._table(p, own), rng)
