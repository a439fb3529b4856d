"""What a user can ask of any fit, classical or Bayesian."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, unknown
from bayesrepair._common.text import Printable, percent
from bayesrepair.data.fleet import Fleet, position_of
from bayesrepair.processes.base import NEW, Params, Process, Systems

Quantity = Callable[[Params], np.ndarray]  # from D draws to (D, T) values
Scale = Literal["log", "linear", "probability"]


@dataclass(frozen=True, repr=False)
class Trend(Printable):
    """Whether the failure rate is rising at the longest observed age.

    Attributes
    ----------
    probability : float
        P(β > 1) under a posterior. For a classical fit, the one-sided confidence that β > 1.
        NaN where the process or its fixed values rule out a trend.
    bayesian : bool
        Which of the two it is.
    """

    probability: float
    bayesian: bool

    def _blocks(self) -> list[str]:
        if np.isnan(self.probability):
            return ["The trend of the failure rate is assumed, not estimated."]
        direction, sure = (
            ("rising", self.probability) if self.probability >= 0.5 else ("falling", 1 - self.probability)
        )
        if not self.bayesian:
            verdict = (
                f"The failure rate appears to be {direction}" if sure >= 0.95 else "No trend is established"
            )
            return [f"{verdict} (one-sided confidence that it is rising: {percent(self.probability)})."]
        if sure < 0.8:
            return [
                f"It is unclear whether the failure rate is rising ({percent(self.probability)}) or falling."
            ]
        word = "almost certainly" if sure > 0.995 else "probably" if round(sure, 2) >= 0.9 else "possibly"
        return [f"The failure rate is {word} {direction} ({percent(sure)})."]


class Fit(Printable):
    """A process fitted to a fleet.

    Ages and durations are in the fleet's unit. A posterior answers with draws (chain, draw, time), and a
    classical fit with numbers. Where systems differ, `system` names one, or is "new" for one not yet
    seen; the default is the fleet's average.
    """

    fleet: Fleet
    process: Process
    _bayesian: ClassVar[bool]

    @property
    @abstractmethod
    def _params(self) -> Params:
        """All that is reported, chains run together; one draw for a classical fit."""

    @abstractmethod
    def _wrap(self, values: np.ndarray, dim: str, labels: np.ndarray) -> Any:
        """Turn (D, T) values into the user's answer. `labels` has no axis if the user gave one number."""

    @abstractmethod
    def _band(self, quantity: Quantity, level: float, side: str = "two", scale: Scale = "log") -> np.ndarray:
        """Return a quantity's estimate, lower bound and upper bound: (3, T).

        A classical fit applies the delta method on `scale`.
        """

    @abstractmethod
    def trend(self) -> Trend:
        """Say how sure it is that the failure rate is rising: P(β > 1), with its meaning in words."""

    def _system(self, system: object) -> Systems:
        if system is None:
            return None
        new = system == "new" and "new" not in self.fleet.systems
        return np.array([NEW if new else position_of(self.fleet, system)])

    def _quantity(self, name: str, t: np.ndarray, origin: Any = 0, system: object = None) -> Quantity:
        process, fleet, which = self.process, self.fleet, self._system(system)
        origin = require.numbers("age" if name == "reliability" else "start", origin)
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
            "expected_failures": lambda p: process._expected(p, fleet, origin, t, which),
            "intensity": lambda p: process._intensity(p, fleet, t, which),
            "mtbf": lambda p: ratio(1, process._intensity(p, fleet, t, which)),
            "cumulative_mtbf": lambda p: ratio(t - origin, process._expected(p, fleet, origin, t, which)),
            "reliability": lambda p: process._reliability(p, fleet, origin, origin + t, which),
        }
        if name not in quantities:
            raise unknown("quantity", name, quantities)
        return quantities[name]

    def _answer(self, name: str, t: np.ndarray, origin: Any, system: object) -> Any:
        values = self._quantity(name, t, origin, system)(self._params)
        return self._wrap(values, "time", np.broadcast_arrays(t, origin)[0])

    def expected_failures(self, t: ArrayLike, *, start: ArrayLike = 0, system: str | None = None) -> Any:
        """Return one system's expected failures between ages `start` and `t`."""
        return self._answer("expected_failures", require.numbers("t", t), start, system)

    def intensity(self, t: ArrayLike, *, system: str | None = None) -> Any:
        """Return the failure rate at age `t`, in failures a unit of time."""
        return self._answer("intensity", require.numbers("t", t), 0, system)

    def mtbf(self, t: ArrayLike, *, cumulative: bool = False, system: str | None = None) -> Any:
        """Return the mean time between failures at age `t`: 1 / intensity, or t / M(t) if `cumulative`."""
        name = "cumulative_mtbf" if cumulative else "mtbf"
        return self._answer(name, require.numbers("t", t, positive=cumulative), 0, system)

    def reliability(self, duration: ArrayLike, age: ArrayLike = 0, *, system: str | None = None) -> Any:
        """Return the probability of no failure in a mission of this `duration` that starts at `age`."""
        return self._answer("reliability", require.numbers("duration", duration), age, system)

    def count_probability(
        self, n: ArrayLike, duration: float, age: float = 0, *, system: str | None = None
    ) -> Any:
        """Return the probability of exactly `n` failures in a `duration` that starts at `age`.

        A posterior answers with draws (chain, draw, n); their mean is the predictive probability.
        """
        counts, start = require.numbers("n", n), require.number("age", age)
        if (counts != np.floor(counts)).any():
            raise DataError(f"n must be whole numbers; got {n!r}.")
        end = start + require.number("duration", duration)
        values = self.process._count_probability(
            self._params, self.fleet, counts.ravel(), start, end, self._system(system)
        )
        return self._wrap(values, "n", counts.astype(int))

    def curve(
        self,
        quantity: str,
        t: ArrayLike,
        *,
        age: float = 0,
        level: float = 0.9,
        side: str = "two",
        system: str | None = None,
    ) -> pd.DataFrame:
        """Tabulate a quantity with its bounds: posterior quantiles, or the delta method.

        Parameters
        ----------
        quantity : str
            "expected_failures", "intensity", "mtbf", "cumulative_mtbf" or "reliability".
        t : float or list of float
            Ages; for "reliability", durations.
        age : float
            Where the mission, or the count of failures, starts.
        level : float
            The probability, or confidence, of the bounds.
        side : {"two", "lower", "upper"}
            Which bounds.
        system : str, optional
            One system, where they differ.

        Returns
        -------
        DataFrame
            `estimate` (a posterior's median), `lower` and `upper`, indexed by `time`.
        """
        times = require.numbers("t", t, positive=quantity == "cumulative_mtbf").ravel()
        scale: Scale = "probability" if quantity == "reliability" else "log"
        band = self._band(self._quantity(quantity, times, age, system), level, side, scale)
        return pd.DataFrame(
            band.T, index=pd.Index(times, name="time"), columns=["estimate", "lower", "upper"]
        )

    def first_failure(self, *, level: float = 0.9, side: str = "two") -> pd.DataFrame:
        """Return the Weibull law of a new system's first failure: its shape, scale, median and B10 life."""
        if not self.process._weibull_first_failure:
            raise EstimationError(
                f"The first failure of the {self.process._title} process has no `beta` and `eta`. "
                "reliability(duration) gives its survival curve."
            )

        def law(p: Params) -> np.ndarray:
            lives = p["eta"][:, None] * (-np.log([0.5, 0.9])) ** (1 / p["beta"][:, None])
            return np.column_stack([p["beta"], p["eta"], lives])

        index = ["shape", "scale", "median", "B10"]
        return pd.DataFrame(
            self._band(law, level, side).T, index=index, columns=["estimate", "lower", "upper"]
        )


def require_fit(fit: object, name: str = "") -> None:
    """Refuse anything but a fit. `name` says which, where there are several."""
    if not isinstance(fit, Fit):
        raise DataError(
            f"Expected a fit{f' as {name}' if name else ''}; got {type(fit).__name__}. "
            "Make one with bayesrepair.fit() or bayesrepair.mle.fit()."
        )
