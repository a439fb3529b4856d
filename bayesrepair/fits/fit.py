"""What a user can ask of any fit, classical or Bayesian."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.results import Result
from bayesrepair._common.text import percent
from bayesrepair.data.ages import age_from, ages_from, as_span
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import Time, Times
from bayesrepair.fits.fitted import Fitted, Scale
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.processes.draws import Params
from bayesrepair.processes.process import Process

Which = str | Mapping[str, Any] | None


@dataclass(frozen=True, repr=False)
class Trend(Result):
    """Whether the failure rate is rising at the longest observed age.

    Attributes
    ----------
    probability : float
        P(β > 1) under a posterior. For a classical fit, the one-sided confidence that β > 1.
        NaN where the process or its fixed values rule out a trend.
    bayesian : bool
        Which of the two it is.
    between_systems : bool
        True where each system has only one total, so that no system's own rate is seen to change.
    """

    probability: float
    bayesian: bool
    between_systems: bool = False

    def _blocks(self) -> list[str]:
        if np.isnan(self.probability):
            return ["The trend of the failure rate is assumed, not estimated."]
        direction, sure = (
            ("rising", self.probability) if self.probability >= 0.5 else ("falling", 1 - self.probability)
        )
        if self.between_systems:
            how = "more" if self.probability >= 0.5 else "less"
            seen = f"the older ones failed {how} often ({percent(sure)})" if sure >= 0.9 else "none is clear"
            return [
                f"With one total a system, the trend is only a comparison between systems: {seen}. They may "
                "differ in more than age, so this does not show how one system's rate changes."
            ]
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


def only_totals(fleet: Fleet) -> bool:
    """Say whether there are several systems, and all that is known of each is one count."""
    windows = fleet._records.windows
    return 1 < fleet.n_systems == len(windows) and bool(windows.counted.all())


class Fit(Forecaster):
    """A process fitted to a fleet.

    Ages and durations are numbers in the fleet's unit, or timedeltas.
    A posterior answers with draws (chain, draw, time), and a
    classical fit with numbers. Where systems differ, `system` names one, or is "new" for one not yet
    seen; the default is the fleet's average. For a curve it may also state a new system's covariates, as
    in ``{"site": "coast"}``.
    """

    fleet: Fleet
    process: Process
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    @abstractmethod
    def _fitted(self) -> Fitted: ...

    @property
    def _predictor(self) -> Fitted:
        return self._fitted

    def __getstate__(self) -> dict[str, Any]:
        """Leave out all that is cached, so that a copy with another process works it out anew."""
        return {name: value for name, value in vars(self).items() if name in self.__dataclass_fields__}

    @abstractmethod
    def trend(self) -> Trend:
        """Say how sure it is that the failure rate is rising: P(β > 1), with its meaning in words."""

    def _answer(self, name: str, t: np.ndarray, origin: Any, system: object) -> Any:
        values = self._fitted.quantity(name, t, origin, system)(self._fitted.params)
        return self._fitted.wrap(values, "time", np.broadcast_arrays(t, origin)[0])

    def expected_failures(self, t: Times, *, start: Times = 0, system: Which = None) -> Any:
        """Return one system's expected failures between ages `start` and `t`."""
        return self._answer("expected_failures", ages_from(self.fleet, "t", t), start, system)

    def intensity(self, t: Times, *, system: Which = None) -> Any:
        """Return the failure rate at age `t`, in failures a unit of time."""
        return self._answer("intensity", ages_from(self.fleet, "t", t), 0, system)

    def mtbf(self, t: Times, *, cumulative: bool = False, system: Which = None) -> Any:
        """Return the mean time between failures at age `t`: 1 / intensity, or t / M(t) if `cumulative`."""
        name = "cumulative_mtbf" if cumulative else "mtbf"
        return self._answer(name, ages_from(self.fleet, "t", t, positive=cumulative), 0, system)

    def reliability(self, duration: Times, age: Times = 0, *, system: Which = None) -> Any:
        """Return the probability of no failure in a mission of this `duration` that starts at `age`."""
        duration = as_span(self.fleet, duration, "duration")
        return self._answer("reliability", require.numbers("duration", duration), age, system)

    def count_probability(
        self, n: ArrayLike, duration: Time, age: Time = 0, *, system: str | None = None
    ) -> Any:
        """Return the probability of exactly `n` failures in a `duration` that starts at `age`.

        A posterior answers with draws (chain, draw, n); their mean is the predictive probability.
        """
        counts, start = require.numbers("n", n), age_from(self.fleet, "age", age)
        if (counts != np.floor(counts)).any():
            raise DataError(f"n must be whole numbers; got {n!r}.")
        end = start + require.number("duration", as_span(self.fleet, duration, "duration"))
        values = self._fitted.model.count_probability(
            self._fitted.params, counts.ravel(), start, end, self._fitted.system(system)
        )
        return self._fitted.wrap(values, "n", counts.astype(int))

    def curve(
        self,
        quantity: str,
        t: Times,
        *,
        age: Time = 0,
        level: float = 0.9,
        side: str = "two",
        system: Which = None,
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
        t = as_span(self.fleet, t, "t") if quantity == "reliability" else t
        times = ages_from(self.fleet, "t", t, positive=quantity == "cumulative_mtbf").ravel()
        scale: Scale = "probability" if quantity == "reliability" else "log"
        band = self._fitted.band(self._fitted.quantity(quantity, times, age, system), level, side, scale)
        return pd.DataFrame(
            band.T, index=pd.Index(times, name="time"), columns=["estimate", "lower", "upper"]
        )

    def first_failure(self, *, level: float = 0.9, side: str = "two") -> pd.DataFrame:
        """Return the Weibull law of a new system's first failure: its shape, scale, median and B10 life."""
        if not self._fitted.model.weibull_first_failure:
            raise EstimationError(
                f"The first failure of the {self._fitted.model.title} process has no `beta` and `eta`. "
                "reliability(duration) gives its survival curve."
            )

        def law(p: Params) -> np.ndarray:
            shape, scale = p["beta"], p["eta"]
            lives = scale[:, None] * (-np.log([0.5, 0.9])) ** (1 / shape[:, None])
            return np.column_stack([shape, scale, lives])

        index = ["shape", "scale", "median", "B10"]
        return pd.DataFrame(
            self._fitted.band(law, level, side).T, index=index, columns=["estimate", "lower", "upper"]
        )


def require_fit(fit: object, name: str = "") -> None:
    """Refuse anything but a fit. `name` says which, where there are several."""
    if isinstance(fit, Forecaster) and not isinstance(fit, Fit):
        raise DataError(
            f"This needs a rate whose shape lasts, which the {type(fit).__name__.lower()} does not claim. "
            "Give it a fit, such as bayesrepair.fit(fleet), or --process power_law on the command line."
        )
    if not isinstance(fit, Fit):
        raise DataError(
            f"Expected a fit{f' as {name}' if name else ''}; got {type(fit).__name__}. "
            "Make one with bayesrepair.fit() or bayesrepair.mle.fit()."
        )
