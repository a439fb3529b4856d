"""How much longer a growth test must run to reach a goal."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.text import figure, percent
from bayesrepair.data.ages import as_span
from bayesrepair.data.units import Time
from bayesrepair.decisions.shared import Decision, beyond_data, share, span
from bayesrepair.fits.fit import Fit, require_fit

_STEPS = np.r_[np.linspace(0, 2, 40, endpoint=False), np.linspace(2, 10, 33)]  # in log age, from the present


def _crossing(margin: np.ndarray) -> np.ndarray:
    """Return the log age at which each row of log(MTBF / goal) (rows, steps) first reaches 0, or infinity.

    Lines join the points and carry on past the last, which is exact for a power law.
    """
    met, row = margin >= 0, np.arange(len(margin))
    after = np.where(met.any(axis=1), met.argmax(axis=1), len(_STEPS) - 1)
    low, rise = margin[row, after - 1], margin[row, after] - margin[row, after - 1]
    step = _STEPS[after - 1] - low / rise * (_STEPS[after] - _STEPS[after - 1])
    return np.where(after == 0, 0.0, np.where((rise > 1e-12) & ~np.isnan(step), step, np.inf))


@dataclass(frozen=True, eq=False, repr=False)
class TimeToGoal(Decision):
    """The further running time of each system until the MTBF reaches a goal, in the fleet's unit.

    It is 0 where the goal is met already, and infinite for "never".

    Attributes
    ----------
    further, lower, upper : float
        The posterior median and interval. For a classical fit: the estimate, and the times at which the
        MTBF's upper and lower bounds reach the goal.
    age : float
        The age at which the estimated (or median) MTBF reaches the goal. It may be past.
    draws : DataArray or None
        A posterior's draws (chain, draw) of the further time.
    """

    further: float
    lower: float
    upper: float
    age: float
    draws: xr.DataArray | None
    goal: float
    cumulative: bool
    level: float
    fit: Fit

    @property
    def _source(self) -> Fit:
        return self.fit

    def probability(self, further: float) -> float:
        """Return the posterior probability that the goal is reached within this further running time."""
        if self.draws is None:
            raise DataError("Only a posterior gives the time a probability. Make one with bayesrepair.fit().")
        time = require.number("further", as_span(self.fit.fleet, further, "further"))
        return float((self.draws <= time).mean())

    @property
    def probability_never(self) -> float:
        """The posterior probability that no length of test reaches the goal. NaN for a classical fit."""
        return math.nan if self.draws is None else float(np.isinf(self.draws.values).mean())

    @property
    def quantity(self) -> str:
        """The name of the MTBF that is judged, as a fit's `curve` takes it."""
        return "cumulative_mtbf" if self.cumulative else "mtbf"

    @property
    def table(self) -> pd.DataFrame:
        """The MTBF after a few further times; for a posterior, the probability of having reached the goal."""
        now = self.fit.fleet.max_age
        further = now * np.array([0, 0.5, 1, 2, 5, 10])
        table = self.fit.curve(self.quantity, now + further, level=self.level).reset_index(drop=True)
        table = table.rename(columns={"estimate": "mtbf"})
        table.insert(0, "further", further)
        return table if self.draws is None else table.assign(p_reached=list(map(self.probability, further)))

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions."""
        return (*beyond_data(self.fit.fleet, "The test", self.age), *self.fit._fitted.notes)

    def _blocks(self) -> list[str | pd.DataFrame]:
        fleet = self.fit.fleet
        goal = f"{'A cumulative' if self.cumulative else 'An'} MTBF of {span(self.goal, fleet)}"
        ends = " to ".join("never" if math.isinf(x) else figure(x) for x in (self.lower, self.upper))
        bounds = f"{share(self.level)}{' confidence' if self.draws is None else ''}: {ends}"
        if math.isinf(self.further):
            lead = f"{goal} is never reached on the present trend (further time, {bounds})."
        elif self.further:
            each = " on each system" if fleet.n_systems > 1 else ""
            further = span(self.further, fleet, 3, "time units")
            lead = f"{goal} takes a further {further} of testing{each} ({bounds})."
        else:
            lead = f"{goal} appears to be met already, since age {figure(self.age)} (further time, {bounds})."
        lines, table = [lead], self.table
        if not self.further and table["mtbf"].iloc[-1] < self.goal:
            lines.append("But the MTBF is falling, and on this trend it will drop below the goal.")
        if self.draws is not None:
            lines.append(
                f"The probability that it is met already is {percent(self.probability(0))}, and that it "
                f"never will be, {percent(self.probability_never)}."
            )
        return [*lines, table, "This takes growth to go on as it has so far.", *self.notes]

    def _content(self) -> dict[str, Any]:
        found = self._figures("probability_never", "table", "notes")
        return {name: value for name, value in found.items() if name != "draws"}


def require_growth(fit: Fit) -> None:
    """Refuse anything but the fit of a rate that depends on test time."""
    require_fit(fit)
    model = fit._fitted.model
    # A rate that wanders would touch any goal by chance, and then leave it.
    if not model.minimal_repair or any(item.latent for item in model.reported.values()):
        raise DataError(
            f"Growth is a failure rate that falls with test time, which the {model.title} "
            "process does not describe. Fit the power law, or another rate shape."
        )


def time_to_goal(fit: Fit, goal: Time, *, cumulative: bool = False, level: float = 0.9) -> TimeToGoal:
    """Say how much longer a test must run for the MTBF to reach a goal.

    Parameters
    ----------
    fit : Fit
        A posterior, or a classical fit: maximum likelihood gives Crow's answer, and least squares Duane's.
    goal : float
        The MTBF to reach, in the fleet's unit.
    cumulative : bool
        Judge the MTBF averaged from age 0, age / M(age), instead of the present one.
    level : float
        The probability, or confidence, of the bounds.
    """
    require_growth(fit)
    goal = require.number("goal", as_span(fit.fleet, goal, "goal"), positive=True)
    level = require.probability("level", level)
    now, quantity = fit.fleet.max_age, "cumulative_mtbf" if cumulative else "mtbf"

    def margins(ages: np.ndarray) -> np.ndarray:
        return np.log(fit.curve(quantity, ages, level=level).to_numpy().T / goal)

    draws = None
    with np.errstate(all="ignore"):
        if fit._fitted.bayesian:
            mtbf = fit.mtbf(now * np.exp(_STEPS), cumulative=cumulative)
            times = now * np.expm1(_crossing(np.log(mtbf.values.reshape(-1, len(_STEPS)) / goal)))
            times.flags.writeable = False
            draws = mtbf.isel(time=0, drop=True).copy(data=times.reshape(mtbf.shape[:2])).rename("further")
            further, lower, upper = quantiles(times, level, whole=True).tolist()
        else:
            further, upper, lower = (now * np.expm1(_crossing(margins(now * np.exp(_STEPS))))).tolist()
        age = now + further if further else now * math.exp(-_crossing(-margins(now * np.exp(-_STEPS)))[0])
    return TimeToGoal(further, lower, upper, age, draws, goal, cumulative, level, fit)
