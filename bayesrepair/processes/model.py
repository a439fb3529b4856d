"""A process bound to a fleet: all that the rest of the package may ask of one.

Below, D is the number of draws and T the number of ages. Ages are in the fleet's unit.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.data.ages import ages_from
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import is_timed
from bayesrepair.numerics.transforms import POSITIVE
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, Systems
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.future import NO_COVARIATES, Future, Scenario
from bayesrepair.processes.parameter import Parameter, ParameterSet
from bayesrepair.processes.process import USERS_OWN, Process, layers

_MODELS: dict[tuple[type[Process], type[Process] | None], type["Model"]] = {}


class Model(ABC):
    """A subclass names the process that it serves: ``class PowerLawModel(PoissonModel, of=PowerLaw)``.

    The model of a wrapper may serve only those that are `around` one kind of process.
    """

    minimal_repair: ClassVar[bool] = False  # whether a failure leaves the rate as it was
    whole_systems: bool = False  # whether the likelihood splits by system only
    weibull_first_failure: ClassVar[bool] = False  # with the shape `beta` and the scale `eta`

    def __init_subclass__(cls, of: type[Process] | None = None, around: type[Process] | None = None) -> None:
        if of is not None:
            _MODELS[of, around] = cls

    def __init__(self, process: Process, fleet: Fleet) -> None:
        assert process.ref_age is not None
        self.process, self.fleet, self.ref_age = process, fleet, process.ref_age

    def on(self, fleet: Fleet) -> Self:
        """Return the same model of other data, such as a simulation. Parameters keep their meaning."""
        return type(self)(self.process, fleet)

    @property
    def as_today(self) -> "Model":
        """The model for lives still to begin: covariates stay as they now are, and there is no season."""
        return self

    @property
    def title(self) -> str:
        """The name in a sentence."""
        return self.process._title

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """Return the parameters that take a prior, apart from the level."""

    @property
    def spellings(self) -> tuple[Parameter, ...]:
        """Return the spellings of the level, of which one takes a prior. There may be none."""
        return ()

    @property
    def derived(self) -> tuple[Parameter, ...]:
        """Return what is reported but takes no prior."""
        return ()

    @cached_property
    def reported(self) -> ParameterSet:
        """All three kinds, by name."""
        return ParameterSet(self.parameters, (*self.spellings, *self.derived), self.coords)

    @property
    def coords(self) -> dict[str, list[Any]]:
        """Return the labels along each dimension of the parameters."""
        return {}

    def with_latent(self, p: Params, rng: np.random.Generator) -> Params:
        """Add to values of the parameters a draw of whatever is `latent`, unless they have it."""
        return p

    def with_systems(self, p: Params, rng: np.random.Generator) -> Params:
        """Add to posterior draws whatever was integrated out of them."""
        return p

    def complete(self, p: Params) -> Params:
        """From the parameters and one spelling of the level, fill in all that is reported."""
        return p

    def point(self, values: Mapping[str, Any]) -> Params:
        """Check a user's parameter values, and return them as one draw, not yet completed."""
        known = self.reported
        point = {}
        for name, value in values.items():
            if name not in known:
                raise unknown("parameter", name, known)
            item = known[name]
            shape = self.reported.shape_of(item)
            if is_timed(value):
                value = ages_from(self.fleet if item.age else None, name, value)
            try:
                array = np.broadcast_to(np.asarray(value, dtype=float), shape)
            except (TypeError, ValueError):
                wanted = f"{shape[0]} numbers, one for each {item.dims[0]}" if shape else "one number"
                raise DataError(f"{name} needs {wanted}; got {value!r}.") from None
            _check_range(item, array, value)
            point[name] = array[None]
        if missing := [item.name for item in self.parameters if item.name not in point]:
            raise DataError(f"The {self.title} process needs a value for {listing(missing)}.")
        levels = [item.name for item in self.spellings]
        if levels and sum(name in point for name in levels) != 1:
            raise DataError(f"Give the level in exactly one spelling: {listing(levels)}.")
        return point

    @abstractmethod
    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        """Return each fold's log-likelihood, in the fleet's time unit: (D, folds)."""

    def loglik(self, p: Params) -> np.ndarray:
        """Return the log-likelihood: (D,)."""
        return self.pointwise(p, partition.whole(self.fleet))[:, 0]

    @property
    def folds(self) -> Folds:
        """The parts into which the log-likelihood is split, to be left out one at a time."""
        return partition.choose(self.fleet, whole_systems=self.whole_systems)

    @abstractmethod
    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        """Return the expected failures in (start, end] of a system run from new: (D, T)."""

    def expected_in(self, p: Params, cycle: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """As `expected`, for ages in any of the fleet's cycles and not only its systems' present ones."""
        return self.expected(p, start, end, self.fleet._records.cycles.system[cycle])

    @abstractmethod
    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        """Return the slope of the expected failures: (D, T)."""

    @abstractmethod
    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        """Return the probability of no failure in (start, end]: (D, T)."""

    @abstractmethod
    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        """Return the probability of each of the counts in (start, end]: (D, counts)."""

    @abstractmethod
    def draw_counts(
        self, p: Params, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the future failures of S systems in K periods, given their histories: (D, S, K).

        `edges` is (S, K + 1): running times from each system's present age. Each NEW is another system.
        """

    def scenario(self, p: Params, future: Future) -> Scenario | None:
        """Return how to draw a future with stated covariates or dates; None if `draw_counts` will do."""
        if future.covariates is not None:
            raise DataError(NO_COVARIATES)
        return None

    def stating(self, values: Mapping[str, Any]) -> "Model":
        """Return the model in which a new system has these values of the covariates."""
        raise DataError(NO_COVARIATES)

    def poisson_given_draw(self, p: Params, system: np.ndarray) -> bool:
        """Say whether each draw leaves these systems' future counts independent and Poisson."""
        return self.minimal_repair

    @abstractmethod
    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        """Return the fleet's windows filled with new failures, under one draw."""

    def late_beta(self, p: Params) -> np.ndarray:
        """Return the power-law shape at the longest observed age: (D,). Above 1, the rate is rising."""
        step = 1e-4
        rate = self.intensity(p, self.fleet.max_age * np.exp([-step, 0]))
        with np.errstate(divide="ignore", invalid="ignore"):
            return 1 + np.round(np.diff(np.log(rate))[:, 0] / step, 9)

    def findings(self, p: Params, level: float) -> list[str]:
        """Return sentences on what these draws say, beyond the trend. One draw is a classical estimate."""
        return []


def _check_range(item: Parameter, array: np.ndarray, given: object) -> None:
    lower, upper = item.range
    require.numbers(item.name, array if lower == 0 else abs(array), positive=item.range == POSITIVE)
    if (array < lower).any() or (array > upper).any():
        raise DataError(f"{item.name} must lie between {lower:g} and {upper:g}; got {given!r}.")


def model_for(process: Process, fleet: Fleet) -> Any:
    """Return the model of a process whose settings are all filled in. `bind` checks and fills them first."""
    kinds = type(process).__mro__
    if process._key == USERS_OWN:
        # A bundled shape's short cuts do not hold for a user's changed copy of it.
        kinds = tuple(kind for kind in kinds if "_key" not in vars(kind) or vars(kind)["_key"] == USERS_OWN)
    inner = [kind for layer in layers(process)[1:] for kind in type(layer).__mro__]
    for key in itertools.product(kinds, [*inner, None]):
        if key in _MODELS:
            return _MODELS[key](process, fleet)
    raise DataError(
        f"{type(process).__name__} has no formulas. To add a process, subclass bayesrepair.RateShape."
    )
