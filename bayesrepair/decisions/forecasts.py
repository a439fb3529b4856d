"""The failures still to come."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.text import estimate, figure, percent, plural
from bayesrepair.data.units import Time, Times
from bayesrepair.decisions.repairs import Repairs
from bayesrepair.decisions.schedule import Horizon, Schedule, knows_retirement, stream
from bayesrepair.decisions.shared import MOST_ROWS, Decision, labelled, provisos, span, warn
from bayesrepair.fits.predictor import Forecaster, predictor_of

MOST_LISTED = 5000  # in a report or in JSON
_ALL_KEPT = "Every system is taken to run to the end. To let some be retired, ask for attrition."
_BOUNDS = ["median", "lower", "upper"]


def describe(schedule: Schedule) -> str:
    """Say who runs for how long: ``3 systems and 2 new ones over the next 500 hours``."""
    new, old = schedule.n_new, len(schedule.system) - schedule.n_new
    who = " and ".join(plural(n, noun) for n, noun in ((old, "system"), (new, "new system")) if n)
    if schedule.dates is not None:
        first, last = schedule.dates.dates[[0, -1]].date
        return f"{who} from {first} to {last}"
    if schedule.horizon is None:
        total = span(schedule.edges[:, -1].sum(), schedule.fit.fleet, bare="time units")
        return f"{who} over {total} of running in all"
    return f"{who} over the next {span(schedule.horizon, schedule.fit.fleet, bare='time units')}"


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Decision):
    """Simulated futures of a fleet, one for each posterior draw.

    Attributes
    ----------
    by_period : DataArray
        The fleet's failures in each period: (chain, draw, period).
    level : float
        The probability of the intervals that are shown by default.
    seed : int
        The seed that repeats these draws.
    notes : tuple of str
        Cautions, such as that the horizon reaches far past the data.
    """

    by_period: xr.DataArray
    level: float
    seed: int
    notes: tuple[str, ...]
    _repairs: Repairs

    @property
    def _schedule(self) -> Schedule:
        return self._repairs.schedule

    @property
    def plug_in(self) -> bool:
        """Whether the forecast comes from a classical fit, and so ignores the estimates' uncertainty."""
        return not predictor_of(self._schedule.fit).bayesian

    @cached_property
    def total(self) -> xr.DataArray:
        """The fleet's failures over the whole horizon: (chain, draw)."""
        return labelled(self._schedule.fit, self._repairs.counts.sum(axis=1), "failures")

    def breakdown(self, measure: str, by: str) -> xr.DataArray:
        """Return the "failures", "cost" or "downtime" of each "system", "mode" or "period".

        The parts, (chain, draw, `by`), add up to `total`, `cost` or `downtime`, draw by draw. Downtime
        belongs to the period of its failure.
        """
        repairs, labels = self._repairs, self._schedule.labels
        if by != "period":
            names = repairs.modes.require().names if by == "mode" else self._schedule.names
            labels = np.array(names, dtype=object)
        draws = labelled(self._source, repairs.sums(measure, by), measure, **{by: labels})
        unit = measure == "downtime" and repairs.outages.unit
        return draws.assign_attrs(units=unit) if unit else draws

    @cached_property
    def by_system(self) -> xr.DataArray:
        """Each system's failures, (chain, draw, system), which add up to `total` draw by draw."""
        return self.breakdown("failures", "system")

    @cached_property
    def by_mode(self) -> xr.DataArray:
        """Each failure mode's failures, (chain, draw, mode), which add up to `total` draw by draw.

        Unless the fit is of `ByMode`, the modes' shares follow the record's recent ones, and may drift.
        """
        return self.breakdown("failures", "mode")

    @cached_property
    def cost(self) -> xr.DataArray:
        """What the failures of `total` cost, as the data's `cost` column suggests: (chain, draw)."""
        return labelled(self._source, self._repairs.sums("cost", "period").sum(axis=1), "cost")

    @cached_property
    def downtime(self) -> xr.DataArray:
        """The time that systems are down, added up over the fleet: (chain, draw). See `availability`.

        It is in the fleet's unit if that is one of time, and otherwise as recorded; ``attrs["units"]`` says.
        """
        draws = labelled(self._source, self._repairs.sums("downtime", "period").sum(axis=1), "downtime")
        return draws.assign_attrs(units=unit) if (unit := self._repairs.outages.unit) else draws

    @cached_property
    def remaining(self) -> xr.DataArray:
        """Under `attrition`, the systems in service at the end of each period: (chain, draw, period)."""
        schedule = self._schedule
        return labelled(
            schedule.fit, schedule.remaining(stream(self.seed)), "systems", period=schedule.labels
        )

    @property
    def mean_error(self) -> float:
        """The Monte Carlo standard error of the mean of `total`, with the futures taken as independent."""
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.total.values.std() / np.sqrt(self.total.size))

    def _bounds(self, counts: np.ndarray, level: float | None, side: str = "two") -> np.ndarray:
        return quantiles(counts, self.level if level is None else level, side, whole=True)

    def interval(self, *, level: float | None = None, side: str = "two") -> tuple[float, float]:
        """Return the bounds of the fleet's count. Both belong to the interval."""
        _, lower, upper = self._bounds(self.total.values.ravel(), level, side)
        return float(lower), float(upper)

    def system_table(self, *, level: float | None = None) -> pd.DataFrame:
        """Return a row for each system: its age, running time, count, and the probability of any failure.

        `mean` and `p_failure` do not change with the forecast's seed, so rank the systems by them.
        """
        schedule = self._schedule
        blocks = self._repairs.each_system("failures")
        bounds = np.hstack([self._bounds(counts, level) for _, counts in blocks])
        return pd.DataFrame(
            np.vstack([schedule.ages, schedule.edges[:, -1], schedule.expected, bounds, schedule.risk]).T,
            index=pd.Index(schedule.names, name="system"),
            columns=["age", "horizon", "mean", *_BOUNDS, "p_failure"],
        )

    def period_table(self, *, level: float | None = None, cumulative: bool = False) -> pd.DataFrame:
        """Return the fleet's count in each period, or with `cumulative` up to its end.

        `end` is in the fleet's unit, or a share of the horizon where each system has its own. A forecast
        to a date, or by the calendar, has the dates `start` and `end` instead. Under attrition, `remaining`
        is the mean number of systems in service at the period's end.
        """
        schedule = self._schedule
        counts = self._repairs.counts.cumsum(axis=1) if cumulative else self._repairs.counts
        if schedule.dates is None:
            horizon = 1 if schedule.horizon is None else schedule.horizon
            table = pd.DataFrame({"end": np.linspace(0, horizon, schedule.periods + 1)[1:]})
        else:
            table = pd.DataFrame({"start": schedule.dates.dates[:-1], "end": schedule.dates.dates[1:]})
        table[["mean", *_BOUNDS]] = np.vstack([counts.mean(0), self._bounds(counts, level)]).T
        if schedule.future.attrition:
            table["remaining"] = self.remaining.values.mean(axis=(0, 1))
        return table.set_axis(pd.Index(schedule.labels, name="period"))

    @property
    def _source(self) -> Forecaster:
        return self._schedule.fit

    def _content(self) -> dict[str, Any]:
        return self._figures() | {
            "horizon": self._schedule.horizon,
            "total": self.period_table(cumulative=True)[["mean", *_BOUNDS]].iloc[-1],
            "periods": self.period_table(),
            "systems": self.system_table() if listable(self) else None,
        }

    def _blocks(self) -> list[str | pd.DataFrame]:
        schedule, total = self._schedule, self.total.values.ravel()
        median, lower, upper = self._bounds(total, None)
        title = "Plug-in forecast" if self.plug_in else "Forecast"
        if schedule.is_unbounded(total):
            return [f"{title} of failures for {describe(schedule)}: it has no useful bound.", *self.notes]
        answer = (
            f"{title} of failures for {describe(schedule)}: {estimate(median, lower, upper, self.level)}."
        )
        if lower == 0:
            answer += f" The probability of none is {percent(np.mean(total == 0))}."
        if not predictor_of(schedule.fit).closed_form:
            answer += f" The mean is {figure(total.mean())} (Monte Carlo error {figure(self.mean_error, 2)})."
        if schedule.future.attrition:
            median, lower, upper = self._bounds(self.remaining.values[..., -1].ravel(), None)
            left = estimate(median, lower, upper, self.level)
            answer += f" That allows for retirements: {left} will remain in service."
        blocks: list[str | pd.DataFrame] = [answer, *provisos(schedule.fit), *self.notes]
        most_periods = MOST_ROWS + 1 if schedule.dates else MOST_ROWS  # a year can touch 13 months
        if 1 < schedule.periods <= most_periods:
            blocks.append(self.period_table())
        if 1 < len(schedule.system) <= MOST_ROWS:
            blocks.append(self.system_table())
        return blocks


def listable(future: Forecast) -> bool:
    """Whether the systems are few enough to list unasked."""
    return len(future._schedule.system) <= MOST_LISTED


def forecast(
    fit: Forecaster,
    horizon: Horizon,
    *,
    systems: Iterable[object] | str | None = None,
    new_systems: int = 0,
    joining: Times = 0,
    periods: int | str = 1,
    covariates: pd.DataFrame | Mapping[str, Any] | None = None,
    service_every: Time | None = None,
    leaves: float | None = None,
    attrition: bool = False,
    level: float = 0.9,
    seed: int | None = None,
) -> Forecast:
    """Predict the number of failures, for each system from its present age and for the fleet.

    All systems share each posterior draw, so the total has the right spread.

    Parameters
    ----------
    fit : Outlook or Fit
        The outlook or a posterior. A classical fit gives the plug-in forecast, as one chain of 4000 draws.
    horizon : float, duration, date, list or mapping
        Further running time, in the fleet's unit: one for all, or one for each system. In a mapping
        the key "new" serves the new systems; in a list they come last. One date is the end for all.
    systems : list of str, optional
        The systems to forecast. By default, all but the retired ones that have no horizon of their own.
        An empty list leaves only the new ones.
    new_systems : int
        How many systems join the fleet at age 0.
    joining : float, date or list
        How far into the horizon, or on which date, each new system starts.
    periods : int or {"month", "quarter", "year"}
        The number of equal periods into which the horizon is cut, or a period of the calendar.
    covariates : mapping or DataFrame, optional
        Values that covariates have from now on: ``{"load": 120}``, or ``{"load": {"A": 120, "new": 90}}``.
        A table has a column for each, and may have `system` and one of `after` (running time), `time` or
        `date`. Otherwise each system keeps its own, and a new one takes those of one picked at random.
    service_every : float or duration, optional
        For a fit of `Kijima`, the running time between services from now on. By default there are none.
    leaves : float, optional
        The share of age that such a service leaves. By default, it does what the fit's own services do.
    attrition : bool
        For a fit of `WithRetirement`, let systems be retired on the way. By default all run to the end.
    level : float
        The probability of the intervals shown.
    seed : int, optional
        The same seed gives the same draws.

    Examples
    --------
    >>> import bayesrepair as br
    >>> post = br.fit(br.datasets.load("crow_three"), engine="exact", seed=1)
    >>> future = br.forecast(post, horizon=1000, seed=1)
    >>> print(future)
    Forecast of failures for 3 systems over the next 1,000 hours: ...
    >>> chance_of_over_20 = float((future.total > 20).mean())
    """
    level, seed = require.probability("level", level), require.seed(seed)
    schedule = Schedule.make(fit, horizon, systems, new_systems, joining, periods, covariates=covariates)
    schedule = schedule.with_services(service_every, leaves)
    schedule = schedule.with_attrition() if attrition else schedule
    kept = (_ALL_KEPT,) if knows_retirement(fit) and not attrition else ()
    repairs = Repairs.draw(schedule, seed)
    cautions = schedule.cautions("The forecast") + schedule.runaway(repairs.counts.sum(axis=1))
    warn(cautions)
    by_period = labelled(fit, repairs.counts, "failures", period=schedule.labels)
    return Forecast(by_period, level, seed, (*cautions, *schedule.assumptions, *kept), repairs)


def repairs_of(future: Forecast) -> Repairs:
    """Return a forecast's repairs, and refuse anything but a forecast."""
    if not isinstance(future, Forecast):
        raise DataError(
            f"Expected a forecast; got {type(future).__name__}. "
            "Make one with bayesrepair.forecast(fit, horizon)."
        )
    return future._repairs
