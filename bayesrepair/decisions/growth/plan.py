"""The curve that a growth programme is planned to follow."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure
from bayesrepair.data.units import Time, in_unit


@dataclass(frozen=True, eq=False, repr=False)
class GrowthPlan(Result):
    """An MTBF that grows from `initial` to `goal` over a total test time of `length`."""

    initial: float
    goal: float
    length: float
    unit: str | None

    @abstractmethod
    def mtbf(self, t: ArrayLike) -> Any:
        """Return the planned MTBF after a total test time `t`."""

    @abstractmethod
    def expected_failures(self, t: ArrayLike) -> Any:
        """Return the failures expected in a total test time `t`, if the MTBF follows the curve."""

    @abstractmethod
    def _basis(self) -> str: ...

    @property
    def table(self) -> pd.DataFrame:
        """The planned MTBF and the failures expected, at each fifth of the test."""
        t = self.length * np.arange(1, 6) / 5
        return pd.DataFrame({"time": t, "mtbf": self.mtbf(t), "failures": self.expected_failures(t)})

    def _time(self, value: float) -> str:
        return f"{figure(value, 4)} {self.unit or ''}".rstrip()

    def _blocks(self) -> list[str | pd.DataFrame]:
        return [
            f"The MTBF is planned to grow from {figure(self.initial, 4)} to {self._time(self.goal)} over a "
            f"test of {self._time(self.length)}, with {figure(self.expected_failures(self.length))} failures "
            "expected.",
            self._basis(),
            self.table,
        ]

    def _content(self) -> dict[str, Any]:
        return figures(self, "table")


@dataclass(frozen=True, eq=False, repr=False)
class IdealisedPlan(GrowthPlan):
    """The idealised curve: `initial` is the average over the `first_phase`, and a power law follows."""

    first_phase: float
    growth_rate: float

    def _average(self, t: np.ndarray) -> np.ndarray:
        return self.initial * np.maximum(t / self.first_phase, 1) ** self.growth_rate

    def mtbf(self, t: ArrayLike) -> Any:
        t = require.numbers("t", t)
        return self._average(t) / (1 - self.growth_rate * (t > self.first_phase))

    def expected_failures(self, t: ArrayLike) -> Any:
        t = require.numbers("t", t)
        return t / self._average(t)

    def _basis(self) -> str:
        return (
            f"This is the idealised curve, with a growth rate of {figure(self.growth_rate)} after a first "
            f"phase of {self._time(self.first_phase)}."
        )

    def _content(self) -> dict[str, Any]:
        return {"curve": "idealised"} | super()._content()


@dataclass(frozen=True, eq=False, repr=False)
class Pm2Plan(GrowthPlan):
    """The PM2 curve: a share of the initial rate is `addressed`, by fixes of a mean `effectiveness`."""

    addressed: float
    effectiveness: float

    @property
    def potential(self) -> float:
        """The MTBF that endless testing would approach."""
        return self.initial / (1 - self.addressed * self.effectiveness)

    @property
    def _scale(self) -> float:
        return (1 / self.initial - 1 / self.goal) / (self.length * (1 / self.goal - 1 / self.potential))

    def mtbf(self, t: ArrayLike) -> Any:
        found = 1 - 1 / (1 + self._scale * require.numbers("t", t))
        return self.initial / (1 - self.addressed * self.effectiveness * found)

    def expected_modes(self, t: ArrayLike) -> Any:
        """Return how many modes that will be fixed are expected to have shown by a total test time `t`."""
        return self.addressed / (self.initial * self._scale) * np.log1p(self._scale * require.numbers("t", t))

    def expected_failures(self, t: ArrayLike) -> Any:
        return require.numbers("t", t) / self.potential + self.effectiveness * self.expected_modes(t)

    @property
    def table(self) -> pd.DataFrame:
        """The planned MTBF, and the failures and modes expected, at each fifth of the test."""
        table = super().table
        return table.assign(modes=self.expected_modes(table["time"]))

    def _basis(self) -> str:
        return (
            f"This is the PM2 curve: fixes of mean effectiveness {self.effectiveness:g} address "
            f"{100 * self.addressed:g}% of the initial failure rate. The growth potential is "
            f"{self._time(self.potential)}, and the goal is {self.goal / self.potential:.0%} of it."
        )

    def _content(self) -> dict[str, Any]:
        return {"curve": "pm2", "potential": self.potential} | super()._content()


def _idealised(given: dict[str, Any], first_phase: float, unit: str | None) -> IdealisedPlan:
    missing = [name for name, value in given.items() if value is None]
    if len(missing) != 1:
        found = f"{listing(missing)} are missing" if missing else "all are given"
        raise DataError(f"Leave out exactly one of {listing(given)}, to solve for it; {found}.")
    initial, goal, length, rate = given.values()
    if length is not None and length <= first_phase:
        raise DataError(f"length must exceed first_phase, {first_phase:g}; got {length:g}.")
    if rate is None:
        reach, gain = length / first_phase, goal / initial
        rate = optimize.brentq(lambda a: reach**a - gain * (1 - a), 0, 1, xtol=1e-14)
    elif length is None:
        with np.errstate(over="ignore"):
            length = float(first_phase * np.power(goal * (1 - rate) / initial, 1 / rate))
        if not first_phase < length < math.inf:
            why = "is never reached" if math.isinf(length) else "is passed as soon as the first phase ends"
            raise DataError(f"At a growth rate of {rate:g}, the goal {why}. Change the rate or the goal.")
    gain = (length / first_phase) ** rate / (1 - rate)
    return IdealisedPlan(initial or goal / gain, goal or initial * gain, length, unit, first_phase, rate)


def _pm2(given: dict[str, Any], shares: dict[str, Any], unit: str | None) -> Pm2Plan:
    if given.pop("growth_rate") is not None:
        raise DataError(
            "The PM2 curve has no growth_rate. Leave it out, or give first_phase for the idealised curve."
        )
    if missing := [name for name, value in (given | shares).items() if value is None]:
        raise DataError(f"The PM2 curve also needs {listing(missing)}.")
    addressed = 1.0 if shares["addressed"] == 1 else require.probability("addressed", shares["addressed"])
    effectiveness = require.probability("effectiveness", shares["effectiveness"])
    plan = Pm2Plan(**given, unit=unit, addressed=addressed, effectiveness=effectiveness)
    if plan.goal >= plan.potential * (1 - 1e-12):
        raise DataError(
            f"No test reaches a goal of {plan.goal:g}: the growth potential is {plan.potential:.6g}. "
            "Raise the initial MTBF, the share addressed or the effectiveness."
        )
    return plan


def growth_plan(
    *,
    initial: Time | None = None,
    goal: Time | None = None,
    length: Time | None = None,
    first_phase: Time | None = None,
    growth_rate: float | None = None,
    addressed: float | None = None,
    effectiveness: float | None = None,
    unit: str | None = None,
) -> GrowthPlan:
    """Plan how the MTBF is to grow: by the idealised curve, or by PM2.

    Parameters
    ----------
    initial, goal : float
        The MTBF at the start and at the end, in the unit of the test time.
    length : float
        The total test time, of all the systems together.
    first_phase, growth_rate : float
        For the idealised curve: the time over which the MTBF averages `initial`, and 1 - β after it. Leave
        out one of `initial`, `goal`, `length` and `growth_rate`, and it is solved for.
    addressed, effectiveness : float
        For PM2: the share of the initial failure rate whose modes get a fix, and the share of a mode's rate
        that a fix removes on average.
    unit : str, optional
        The unit of time, for labels.
    """
    given: dict[str, Any] = {
        name: None if value is None else require.number(name, in_unit(name, value, unit), positive=True)
        for name, value in {"initial": initial, "goal": goal, "length": length}.items()
    }
    if initial is not None and goal is not None and given["goal"] <= given["initial"]:
        raise DataError(f"goal must exceed the initial MTBF, {given['initial']:g}; got {given['goal']:g}.")
    given["growth_rate"] = None if growth_rate is None else require.probability("growth_rate", growth_rate)
    if (first_phase is None) == (addressed is None and effectiveness is None):
        raise DataError(
            "Give either first_phase, for the idealised curve, or addressed and effectiveness, for PM2."
        )
    if first_phase is None:
        return _pm2(given, {"addressed": addressed, "effectiveness": effectiveness}, unit)
    first_phase = require.number("first_phase", in_unit("first_phase", first_phase, unit), positive=True)
    return _idealised(given, first_phase, unit)
