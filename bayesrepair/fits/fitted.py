"""A model with values for its parameters: what the package, and not its user, may ask of a fit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data.ages import ages_from
from bayesrepair.data.fleet import position_of
from bayesrepair.fits.misfit import Misfit, find_misfits, misfit_lines
from bayesrepair.processes.draws import NEW, Params, Systems, without_newcomer
from bayesrepair.processes.future import Future, Scenario
from bayesrepair.processes.model import Model

Quantity = Callable[[Params], np.ndarray]  # from D draws to (D, T) values
Scale = Literal["log", "linear", "probability"]
# The least and the greatest value of a quantity on each scale.
LIMITS = {"log": (0.0, math.inf), "linear": (-math.inf, math.inf), "probability": (0.0, 1.0)}


class Fitted(ABC):
    """Posterior draws, or an estimate. Either is a `Predictor`.

    Attributes
    ----------
    params : Params
        All that is reported, with the chains run together. An estimate is one draw.
    shape : (int, int)
        The number of chains, and of futures in each.
    """

    bayesian: ClassVar[bool]
    shape: tuple[int, int]

    def __init__(self, model: Model, params: Params) -> None:
        self.model, self.fleet, self.params = model, model.fleet, params

    @abstractmethod
    def wrap(self, values: np.ndarray, dim: str, labels: np.ndarray) -> Any:
        """Turn (D, T) values into the user's answer. `labels` has no axis if the user gave one number."""

    @abstractmethod
    def band(self, quantity: Quantity, level: float, side: str = "two", scale: Scale = "log") -> np.ndarray:
        """Return a quantity's estimate, lower bound and upper bound: (3, T).

        A classical fit applies the delta method on `scale`.
        """

    def system(self, system: object) -> Systems:
        """Return the position of the system that a user named."""
        if system is None:
            return None
        new = system == "new" and "new" not in self.fleet.systems
        return np.array([NEW if new else position_of(self.fleet, system)])

    def quantity(self, name: str, t: np.ndarray, origin: Any = 0, system: object = None) -> Quantity:
        """Return a curve at the ages `t`, as a function of the parameters."""
        if isinstance(system, Mapping):
            curve = self._curve(self.model.stating(system), name, t, origin, np.array([NEW]))
            return lambda p: curve(without_newcomer(p))
        return self._curve(self.model, name, t, origin, self.system(system))

    def _curve(self, model: Model, name: str, t: np.ndarray, origin: Any, which: Systems) -> Quantity:
        origin = ages_from(self.fleet, "age" if name == "reliability" else "start", origin)
        try:
            origin, t = (np.ravel(array) for array in np.broadcast_arrays(origin, t))
        except ValueError:
            raise DataError(
                f"Got {origin.size} starting ages for {t.size} values. Give one, or one for each."
            ) from None
        if name != "reliability" and (t < origin).any():
            raise DataError(f"start must not be after t; got start {origin.max():g} and t {t.min():g}.")

        def ratio(top: Any, bottom: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                return top / bottom

        quantities: dict[str, Quantity] = {
            "expected_failures": lambda p: model.expected(p, origin, t, which),
            "intensity": lambda p: model.intensity(p, t, which),
            "mtbf": lambda p: ratio(1, model.intensity(p, t, which)),
            "cumulative_mtbf": lambda p: ratio(t - origin, model.expected(p, origin, t, which)),
            "reliability": lambda p: model.reliability(p, origin, origin + t, which),
        }
        if name not in quantities:
            raise unknown("quantity", name, quantities)
        return quantities[name]

    @property
    def closed_form(self) -> bool:
        return self.model.minimal_repair

    @cached_property
    def misfits(self) -> tuple[Misfit, ...]:
        """The ways in which the data plainly depart from the fit."""
        return find_misfits(self.model, self.params)

    @property
    def notes(self) -> tuple[str, ...]:
        return misfit_lines(self.model.title, self.misfits)

    def is_poisson(self, system: np.ndarray) -> bool:
        return self.model.poisson_given_draw(self.params, system)

    def expected(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        return self.model.expected(self.params, start, end, system)

    def survival(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        return self.model.reliability(without_newcomer(self.params), start, end, system)

    @property
    def futures(self) -> Params:
        """One set of parameters for each simulated future."""
        size = math.prod(self.shape)
        return {name: np.broadcast_to(x, (size, *x.shape[1:])) for name, x in self.params.items()}

    def scenario(self, future: Future) -> Scenario | None:
        return self.model.scenario(self.futures, future)

    def draw_counts(self, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.model.draw_counts(self.futures, system, edges, rng)
