"""Poisson processes whose systems differ: what covariates and pooling have in common.

A subclass says which values each system has of its own. The answers for one system, for the fleet's
average and for a new system follow from that here.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.processes.base import NEW, Parameter, Params, Systems, in_chunks, n_draws
from bayesrepair.processes.level import rows
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.poisson import PoissonProcess, draw_poisson
from bayesrepair.processes.units import Units

# Values by system, each (D, systems, ...): always "m_ref", and "beta" if it differs. Where a level is not
# known but gamma-distributed, "m_ref" is its mean and "dispersion" its squared coefficient of variation.
Own = dict[str, np.ndarray]
Mixture = tuple[Own, np.ndarray]  # kinds of system, and the share of each

TINY = 1e-100  # stands for a dispersion of 0, where the gamma formulas are 0 / 0


@dataclass(frozen=True)
class Wrapper(PoissonProcess):
    """A process that takes its shape from another."""

    process: PoissonProcess

    @property
    def _shape(self) -> PoissonProcess:
        """The innermost process."""
        return getattr(self.process, "_shape", self.process)

    def _parameters(self) -> tuple[Parameter, ...]:
        return self.process._parameters()

    def _levels(self) -> tuple[Parameter, ...]:
        return self.process._levels()

    def _derived(self) -> tuple[Parameter, ...]:
        return self.process._derived()

    def _coords(self, fleet: Fleet) -> dict[str, list[Any]]:
        return self.process._coords(fleet)

    def _mean(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self.process._mean(u, p, xp)

    def _log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self.process._log_rate(u, p, xp)

    def _increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self.process._increment(lower, upper, p, xp)

    def _invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        return self.process._invert(lower, upper, share, p)

    def _first_power(self, p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        return self.process._first_power(p, xp)

    def _arrays(self, fleet: Fleet, units: Units) -> dict[str, np.ndarray]:
        return self.process._arrays(fleet, units)

    def _terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        return self.process._terms(d, p, xp)


@dataclass(frozen=True)
class _Tabulated(Wrapper):
    """The shape under parameters that are tables: (D, 1 or systems, ...)."""

    def _local(self, p: Params, fleet: Fleet, system: Systems) -> Params:
        if system is None:
            return p
        return {name: value[:, system] if value.shape[1] > 1 else value for name, value in p.items()}

    def _dispersion(self, p: Params, fleet: Fleet, system: Systems) -> np.ndarray:
        return np.maximum(self._local({"dispersion": p["dispersion"]}, fleet, system)["dispersion"], TINY)

    def _reliability(
        self, p: Params, fleet: Fleet, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        if "dispersion" not in p:
            return super()._reliability(p, fleet, start, end, system)
        dispersion = self._dispersion(p, fleet, system)
        return np.exp(-np.log1p(dispersion * self._expected(p, fleet, start, end, system)) / dispersion)

    def _count_probability(
        self, p: Params, fleet: Fleet, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        if "dispersion" not in p:
            return super()._count_probability(p, fleet, counts, start, end, system)
        # Below this floor the negative binomial is the Poisson law, and its beta function loses digits.
        size = 1 / np.maximum(self._dispersion(p, fleet, system), 1e-12)
        mean = np.minimum(self._expected(p, fleet, np.array([start]), np.array([end]), system), 1e300)
        ways = -special.betaln(size, counts + 1) - np.log(size + counts)
        return np.exp(ways + special.xlogy(counts, mean / (size + mean)) - size * np.log1p(mean / size))


@dataclass(frozen=True)
class Varying(Wrapper):
    """A Poisson process in which each system has values of its own."""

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
            raise DataError(
                f"ref_age is given as both {self.ref_age:g} and {self.process.ref_age:g}. Give one."
            )

    def _bind(self, fleet: Fleet) -> Self:
        inner = replace(self.process, ref_age=self.ref_age or self.process.ref_age)._bind(fleet)
        return replace(self, process=inner, ref_age=inner.ref_age)

    def _complete(self, p: Params, fleet: Fleet) -> Params:
        return self.process._complete(super()._complete(p, fleet), fleet)

    def _late_beta(self, p: Params, fleet: Fleet) -> np.ndarray:
        return self.process._late_beta(p, fleet)

    def _findings(self, p: Params, fleet: Fleet, level: float) -> list[str]:
        return self.process._findings(p, fleet, level)

    @abstractmethod
    def _own(self, p: Params, fleet: Fleet, system: np.ndarray) -> Own:
        """Return the values of these systems of the fleet."""

    @abstractmethod
    def _newcomer(self, p: Params, fleet: Fleet) -> Mixture:
        """Return what a new system may be."""

    def _possible_newcomers(self, p: Params, fleet: Fleet) -> Mixture:
        """As `_newcomer`, for probabilities, which can be averaged over tails where a mean is infinite."""
        return self._newcomer(p, fleet)

    def _poisson_given_draw(self, p: Params, system: np.ndarray) -> bool:
        return not (system == NEW).any()

    @abstractmethod
    def _draw_new(self, p: Params, fleet: Fleet, count: int, rng: np.random.Generator) -> Own:
        """Draw the values of `count` independent new systems."""

    def _draw_own(self, p: Params, fleet: Fleet, system: np.ndarray, rng: np.random.Generator) -> Own:
        """Draw the values of these systems, as far as `p` and their histories leave them open."""
        return self._own(p, fleet, system)

    def _members(self, p: Params, fleet: Fleet) -> Mixture:
        """Return the fleet's systems."""
        return self._own(p, fleet, np.arange(fleet.n_systems)), np.full(fleet.n_systems, 1 / fleet.n_systems)

    @property
    def _tabulated(self) -> _Tabulated:
        return _Tabulated(self._shape, ref_age=self.ref_age)

    def _table(self, p: Params, own: Own) -> Params:
        """Put the systems' own values among those that they share."""
        return rows({name: p[name] for name in self._shape._reported() if name in p}) | own

    def _local(self, p: Params, fleet: Fleet, system: Systems) -> Params:
        if system is None or (system == NEW).any():
            raise NotImplementedError("The fleet's average and a new system are mixtures of systems.")
        return self._table(p, self._own(p, fleet, system))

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
        fleet: Fleet,
        system: Systems,
        *columns: np.ndarray,
        linear: bool = False,
    ) -> np.ndarray:
        """Call a method of the tabulated shape. `linear` says that it is proportional to the level."""
        columns = np.broadcast_arrays(*columns, *([] if system is None else [system]))[: len(columns)]
        width = len(columns[0])

        def mixed(kinds: Callable[[Params, Fleet], Mixture], where: Any) -> np.ndarray:
            def answer(table: Params) -> np.ndarray:
                return method(table, fleet, *(column[where] for column in columns))

            def average(part: Params) -> np.ndarray:
                return self._average(answer, part, kinds(part, fleet), width, linear)

            return in_chunks(average, p, fleet.n_systems)

        if system is None:
            return mixed(self._members, slice(None))
        system = np.broadcast_to(system, width)
        new = system == NEW
        values = np.empty((n_draws(p), width))
        if new.any():
            values[:, new] = mixed(self._newcomer if linear else self._possible_newcomers, new)
        if not new.all():
            seen, row = np.unique(system[~new], return_inverse=True)
            table = self._table(p, self._own(p, fleet, seen))
            values[:, ~new] = method(table, fleet, *(column[~new] for column in columns), row)
        return values

    def _expected(
        self, p: Params, fleet: Fleet, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        return self._answer(self._tabulated._expected, p, fleet, system, start, end, linear=True)

    def _intensity(self, p: Params, fleet: Fleet, age: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._answer(self._tabulated._intensity, p, fleet, system, age, linear=True)

    def _reliability(
        self, p: Params, fleet: Fleet, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        return self._answer(self._tabulated._reliability, p, fleet, system, start, end)

    def _count_probability(
        self, p: Params, fleet: Fleet, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        def method(table: Params, fleet: Fleet, counts: np.ndarray, row: Systems = None) -> np.ndarray:
            return self._tabulated._count_probability(table, fleet, counts, start, end, row)

        return self._answer(method, p, fleet, system, counts)

    def _draw_counts(
        self, p: Params, fleet: Fleet, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        new, periods = system == NEW, edges.shape[1] - 1
        ages = np.where(new, 0.0, records_of(fleet).current_age[system])[:, None] + edges
        counts = np.empty((n_draws(p), len(system), periods))

        def fill(where: np.ndarray, own: Own, row: np.ndarray) -> None:
            start, end = ages[where, :-1].ravel(), ages[where, 1:].ravel()
            mean = self._tabulated._expected(self._table(p, own), fleet, start, end, np.repeat(row, periods))
            counts[:, where] = draw_poisson(mean, rng).reshape(len(mean), -1, periods)

        if joining := int(new.sum()):
            fill(new, self._draw_new(p, fleet, joining, rng), np.arange(joining))
        if not new.all():
            seen, row = np.unique(system[~new], return_inverse=True)
            fill(~new, self._draw_own(p, fleet, seen, rng), row)
        return counts

    def _simulate(self, p: Params, fleet: Fleet, rng: np.random.Generator) -> Fleet:
        own = self._own(p, fleet, np.arange(fleet.n_systems))
        return self._tabulated._simulate(self._table(p, own), fleet, rng)


def describe(draws: np.ndarray, level: float) -> tuple[float, float, float]:
    """Return the median and the central interval of draws."""
    centre, lower, upper = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2])
    return float(centre), float(lower), float(upper)
