"""What every process can do.

Parameter values travel as `Params`: arrays whose first axis is the draw. An estimate is one draw.
Below, D is the number of draws and T the number of ages. Ages are in the fleet's unit.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.discovery import import_all
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes import units as partition
from bayesrepair.processes.units import Units

Params = dict[str, np.ndarray]
# None is the fleet's average; otherwise a position in `fleet.systems`, or NEW, for each age.
Systems = np.ndarray | None
NEW = -1  # a system not yet seen, at age 0

_CHUNK = 2_000_000  # values in one temporary array
_REGISTRY: dict[str, type["Process"]] = {}


@dataclass(frozen=True)
class Parameter:
    """A named quantity of a process."""

    name: str
    meaning: str
    support: Literal["positive", "real", "unit"] = "positive"
    dims: tuple[str, ...] = ()


def take(p: Params, draws: slice | np.ndarray) -> Params:
    """Return some of the draws."""
    return {name: value[draws] for name, value in p.items()}


def n_draws(p: Params) -> int:
    """Return the number of draws."""
    return len(next(iter(p.values())))


def in_chunks(function: Callable[[Params], np.ndarray], p: Params, width: int) -> np.ndarray:
    """Apply a function to a few draws at a time, when each draw needs `width` values of memory."""
    step = max(1, _CHUNK // max(width, 1))
    return np.concatenate([function(take(p, slice(i, i + step))) for i in range(0, n_draws(p), step)])


@dataclass(frozen=True)
class Process(ABC):
    """A description of how failures arise. It holds no data and no priors.

    Parameters
    ----------
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    """

    ref_age: float | None = field(default=None, kw_only=True)

    _key: ClassVar[str]  # the name in analysis files, saved fits and on the command line
    _poisson: ClassVar[bool] = False  # whether counts in disjoint spans are independent Poisson
    _whole_systems: ClassVar[bool] = False  # whether the likelihood splits by system only
    _weibull_first_failure: ClassVar[bool] = False  # whether `beta` and `eta` are the first failure's law

    def __init_subclass__(cls) -> None:
        if "_key" in vars(cls):
            _REGISTRY[cls._key] = cls

    def __post_init__(self) -> None:
        if self.ref_age is not None:
            object.__setattr__(self, "ref_age", require.number("ref_age", self.ref_age, positive=True))

    @property
    def _title(self) -> str:
        """The name in a sentence."""
        return self._key.replace("_", " ")

    @property
    def _scale(self) -> float:
        """The reference age of a bound process."""
        assert self.ref_age is not None
        return self.ref_age

    def _bind(self, fleet: Fleet) -> Self:
        """Check that the process suits the fleet, and fill in what depends on it."""
        return self if self.ref_age is not None else replace(self, ref_age=fleet.max_age)

    @abstractmethod
    def _parameters(self) -> tuple[Parameter, ...]:
        """Return the parameters that take a prior, apart from the level."""

    def _levels(self) -> tuple[Parameter, ...]:
        """Return the spellings of the level, of which one takes a prior. There may be none."""
        return ()

    def _derived(self) -> tuple[Parameter, ...]:
        """Return what is reported but takes no prior."""
        return ()

    def _reported(self) -> dict[str, Parameter]:
        return {item.name: item for item in (*self._parameters(), *self._levels(), *self._derived())}

    def _coords(self, fleet: Fleet) -> dict[str, list[Any]]:
        """Return the labels along each dimension of the parameters."""
        return {}

    def _complete(self, p: Params, fleet: Fleet) -> Params:
        """From the parameters and one spelling of the level, fill in all that is reported."""
        return p

    def _point(self, values: Mapping[str, Any], fleet: Fleet) -> Params:
        """Check a user's parameter values, and return them as one draw, not yet completed."""
        known, coords = self._reported(), self._coords(fleet)
        point = {}
        for name, value in values.items():
            if name not in known:
                raise unknown("parameter", name, known)
            item = known[name]
            shape = tuple(len(coords[dim]) for dim in item.dims)
            try:
                array = np.broadcast_to(np.asarray(value, dtype=float), shape)
            except (TypeError, ValueError):
                wanted = f"{shape[0]} numbers, one for each {item.dims[0]}" if shape else "one number"
                raise DataError(f"{name} needs {wanted}; got {value!r}.") from None
            require.numbers(
                name, abs(array) if item.support == "real" else array, positive=item.support == "positive"
            )
            if item.support == "unit" and (array > 1).any():
                raise DataError(f"{name} must lie between 0 and 1; got {value!r}.")
            point[name] = array[None]
        if missing := [item.name for item in self._parameters() if item.name not in point]:
            raise DataError(f"The {self._title} process needs a value for {listing(missing)}.")
        levels = [item.name for item in self._levels()]
        if levels and sum(name in point for name in levels) != 1:
            raise DataError(f"Give the level in exactly one spelling: {listing(levels)}.")
        return point

    @abstractmethod
    def _pointwise(self, p: Params, fleet: Fleet, units: Units) -> np.ndarray:
        """Return each unit's log-likelihood, in the fleet's time unit: (D, units)."""

    def _loglik(self, p: Params, fleet: Fleet) -> np.ndarray:
        """Return the log-likelihood: (D,)."""
        return self._pointwise(p, fleet, partition.whole(fleet))[:, 0]

    def _units(self, fleet: Fleet) -> Units:
        return partition.choose(fleet, whole_systems=self._whole_systems)

    @abstractmethod
    def _expected(
        self, p: Params, fleet: Fleet, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        """Return the expected failures in (start, end] of a system run from new: (D, T)."""

    @abstractmethod
    def _intensity(self, p: Params, fleet: Fleet, age: np.ndarray, system: Systems = None) -> np.ndarray:
        """Return the slope of the expected failures: (D, T)."""

    @abstractmethod
    def _reliability(
        self, p: Params, fleet: Fleet, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        """Return the probability of no failure in (start, end]: (D, T)."""

    @abstractmethod
    def _count_probability(
        self, p: Params, fleet: Fleet, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        """Return the probability of each of the counts in (start, end]: (D, counts)."""

    @abstractmethod
    def _draw_counts(
        self, p: Params, fleet: Fleet, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the future failures of S systems in K periods, given their histories: (D, S, K).

        `edges` is (S, K + 1): running times from each system's present age. Each NEW is another system.
        """

    def _poisson_given_draw(self, p: Params, system: np.ndarray) -> bool:
        """Say whether each draw leaves these systems' future counts independent and Poisson."""
        return self._poisson

    def _without_newcomer(self, p: Params) -> Params:
        """Drop any values that were drawn for one new system, so that several new ones are independent."""
        return p

    @abstractmethod
    def _simulate(self, p: Params, fleet: Fleet, rng: np.random.Generator) -> Fleet:
        """Return the fleet's windows filled with new failures, under one draw."""

    def _late_beta(self, p: Params, fleet: Fleet) -> np.ndarray:
        """Return the power-law shape at the longest observed age: (D,). Above 1, the rate is rising."""
        step = 1e-4
        rate = self._intensity(p, fleet, fleet.max_age * np.exp([-step, 0]))
        with np.errstate(divide="ignore", invalid="ignore"):
            return 1 + np.round(np.diff(np.log(rate))[:, 0] / step, 9)

    def _findings(self, p: Params, fleet: Fleet, level: float) -> list[str]:
        """Return sentences on what these draws say, beyond the trend. One draw is a classical estimate."""
        return []

    def _to_dict(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, Process):
                return value._to_dict()
            return list(value) if isinstance(value, tuple) else value

        return {"name": self._key} | {item.name: plain(getattr(self, item.name)) for item in fields(self)}


def registry() -> dict[str, type[Process]]:
    """Return every process by its key."""
    import_all("bayesrepair.processes")
    return dict(sorted(_REGISTRY.items()))


def from_dict(description: Mapping[str, Any]) -> Process:
    """Make a process from ``{"name": key, option: value, ...}``. An option may be another such mapping."""
    options, known = dict(description), registry()
    name = str(options.pop("name", "power_law")).replace("-", "_")
    if name not in known:
        raise unknown("process", name, known)
    valid = [item.name for item in fields(known[name])]
    for option, value in options.items():
        if option not in valid:
            raise unknown(f"option of the {name} process", option, valid)
        if option == "process":
            options[option] = from_dict(value if isinstance(value, Mapping) else {"name": value})
    try:
        return known[name](**options)
    except TypeError as error:
        raise DataError(f"The {name} process cannot be made from these options: {error}.") from None


def require_fleet(fleet: object) -> None:
    """Refuse anything else, such as the data frame that a fleet is read from."""
    if not isinstance(fleet, Fleet):
        raise DataError(f"Expected a Fleet; got {type(fleet).__name__}. Make one with bayesrepair.read().")


def bound(fleet: Fleet, process: Process | None) -> Process:
    """Check the first two arguments of a fit, and return the process bound to the fleet."""
    from bayesrepair.processes.power_law import PowerLaw

    require_fleet(fleet)
    if process is not None and not isinstance(process, Process):
        raise DataError(f"Expected a process, such as bayesrepair.PowerLaw(); got {process!r}.")
    return (process or PowerLaw())._bind(fleet)
