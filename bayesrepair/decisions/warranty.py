"""Warranty claims, their cost, and the reserve to set aside."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.limits import check_size
from bayesrepair._common.text import figure, plural
from bayesrepair.data.ages import as_span, has_dates
from bayesrepair.data.units import Time
from bayesrepair.decisions.periods import moment_of, running_until
from bayesrepair.decisions.repairs import Repairs
from bayesrepair.decisions.schedule import Schedule
from bayesrepair.decisions.shared import (
    Decision,
    age_in_a_year,
    labelled,
    provisos,
    share,
    span,
    warn,
    wild_mean,
)
from bayesrepair.fits.predictor import Forecaster, predictor_of
from bayesrepair.processes.timeline import last_moment

_POOLED = 1000  # units; among more, their differences in cost average out
_MOST_ROWS = 36


@dataclass(frozen=True, eq=False, repr=False)
class Warranty(Decision):
    """Claims under a warranty that pays for every repair.

    Attributes
    ----------
    reserve : float
        The sum that covers all units' claims with probability `reserve_level`.
    failures, cost : DataArray
        Draws of all units' claims and of their cost: (chain, draw).
    table : DataFrame
        The `mean`, `median`, `lower` and `upper` of failures and cost, for one new unit and for all units.
    by_month : DataFrame or None
        With `sales`, for each month until the last warranty ends: the units `sold`, the mean `failures`, and
        the cost's `mean`, `median`, `lower` and `upper`.
    notes : tuple of str
        Cautions and assumptions.
    """

    reserve: float
    reserve_level: float
    failures: xr.DataArray
    cost: xr.DataArray
    table: pd.DataFrame
    by_month: pd.DataFrame | None
    period: float
    level: float
    seed: int
    notes: tuple[str, ...]
    _schedule: Schedule
    _wild: bool  # whether a few extreme draws set the means

    @property
    def _source(self) -> Forecaster:
        return self._schedule.fit

    def _content(self) -> dict[str, Any]:
        return self._figures() | {"table": self.table.to_dict("index")}

    def _blocks(self) -> list[str | pd.DataFrame]:
        fit, centre = self._schedule.fit, self.table["median" if self._wild else "mean"]
        new, old = self._schedule.n_new, len(self._schedule.system) - self._schedule.n_new
        kinds = {plural(new, "new unit"): new, f"{plural(old, 'system')} in service": old}
        who = [words for words, count in kinds.items() if count]
        blocks: list[str | pd.DataFrame] = [
            f"Reserve {figure(self.reserve, 4)} for {' and '.join(who)} under a warranty of "
            f"{span(self.period, fit.fleet)}: it is enough with probability {share(self.reserve_level)}. The "
            f"{'median' if self._wild else 'expected'} cost is {figure(centre['cost in all'], 4)}.",
            f"A new unit {'has a median of' if self._wild else 'is expected to have'} "
            f"{figure(centre['failures a unit'])} failures, costing {figure(centre['cost a unit'])}. "
            f"The table's intervals hold {share(self.level)}.",
            *provisos(fit),
            *self.notes,
            self.table,
        ]
        if self.by_month is not None and len(self.by_month) <= _MOST_ROWS:
            blocks += ["The claims and their cost in each month:", self.by_month]
        return blocks


def _monthly(sales: Any) -> pd.Series:
    """Return the units sold in each month, by the calendar's months or numbered from 1."""
    if isinstance(sales, pd.Series) and pd.api.types.is_integer_dtype(sales.index):
        sales = sales.to_numpy()
    dated = isinstance(sales, Mapping | pd.Series)
    sold = require.numbers("sales", list(dict(sales).values()) if dated else sales).ravel()
    if (sold != np.floor(sold)).any() or not sold.any():
        raise DataError("sales must be whole numbers of units, one for each month, and not all 0.")
    if not dated:
        return pd.Series(sold.astype(int), np.arange(1, len(sold) + 1))
    try:
        months = pd.PeriodIndex([pd.Period(str(month), "M") for month in dict(sales)])
    except ValueError:
        raise DataError('The keys of sales must be months, such as "2025-03".') from None
    by_month = pd.Series(sold.astype(int), months).groupby(level=0).sum()
    return by_month.reindex(pd.period_range(months.min(), months.max()), fill_value=0)


def _selling(
    fit: Forecaster, period: float, sold: pd.Series, systems: list[str] | None, month: float
) -> tuple[Schedule, pd.Series]:
    """Return a schedule by month, in which a unit gains the age `month`, and the sales of all its months."""
    fleet, first, wait = fit.fleet, sold.index[0], 0.0
    on_calendar = isinstance(first, pd.Period) and has_dates(fleet)
    if on_calendar and moment_of("sales", first.start_time) > last_moment(fleet):
        wait = float(running_until(fleet, "sales", first.start_time))
    months, units = len(sold) + int(np.ceil(period / month - 0.5)), int(sold.sum())
    check_size(5.0 * months * max(units, 4000), "This warranty", "Check the period, or leave out sales.")
    delay = wait + month * np.repeat(np.arange(len(sold)) + 0.5, sold)  # units are sold in mid-month
    schedule = Schedule.make(fit, period, systems, units, name="period")
    delay = np.r_[np.zeros(len(schedule.system) - units), delay]
    edges = np.clip(np.r_[0, wait + month * np.arange(1, months + 1)] - delay[:, None], 0, period)
    schedule = replace(schedule, edges=edges, future=replace(schedule.future, delay=delay))
    return schedule, sold.reindex([first + i for i in range(months)], fill_value=0)


def _summary(repairs: Repairs, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of the failures and their cost, (D, 2), and their mean, median and bounds, (2, 4)."""
    draws = np.column_stack([repairs.sums(name, "period").sum(axis=1) for name in ("failures", "cost")])
    means = draws.mean(axis=0)
    if predictor_of(repairs.schedule.fit).closed_form:
        means = np.array([repairs.expected_by(name, "mode").sum() for name in ("failures", "cost")])
    return draws, np.vstack([means, quantiles(draws, level, whole=True)]).T


def warranty(
    fit: Forecaster,
    period: Time,
    *,
    units: int = 1,
    sales: ArrayLike | Mapping[Any, int] | None = None,
    year: Time | None = None,
    cover_fleet: bool = False,
    repair_cost: ArrayLike | None = None,
    reserve_level: float = 0.95,
    level: float = 0.9,
    seed: int | None = None,
) -> Warranty:
    """Predict the failures and cost of a warranty, for one unit and for a fleet.

    Parameters
    ----------
    fit : Outlook or Fit
        The outlook, a posterior, or a classical fit for the plug-in answer.
    period : float
        The running time from new that the warranty covers, in the fleet's unit. A repair does not renew it.
    units : int
        How many new units are covered.
    sales : list or mapping, optional
        In place of `units`, those sold in each month from now on, or by month: ``{"2025-03": 40}``.
    year : float, optional
        With `sales`, the age that a unit gains in a year. By default the dates give it, or the ages' unit.
    cover_fleet : bool
        Also cover the fleet's own systems that are not retired, for whatever remains of their period.
    repair_cost : float or list of float, optional
        The cost of a repair, or a sample of past costs. By default, the data's `cost` column.
    reserve_level : float
        The probability with which the reserve covers the cost.
    level : float
        The probability of the intervals in the table.
    seed : int, optional
        The same seed gives the same draws, which for up to 1,000 units are those of `forecast`.
    """
    predictor_of(fit)  # refuses anything but a fit or an outlook
    fleet, seed = fit.fleet, require.seed(seed)
    systems: list[str] | None = None if cover_fleet else []
    period = require.number("period", as_span(fleet, period, "period"), positive=True)
    units = require.whole("units", units, 0 if cover_fleet else 1)
    level = require.probability("level", level)
    reserve_level = require.probability("reserve_level", reserve_level)
    sold, assumed = None, ""
    if sales is None:
        schedule = Schedule.make(fit, period, systems, units, name="period")
    elif units > 1:
        raise DataError("Give units or sales, not both.")
    else:
        years, assumed = age_in_a_year(fleet, year, needed="Sales are by the month")
        schedule, sold = _selling(fit, period, _monthly(sales), systems, years.mean() / 12)
    if cover_fleet:
        left = np.maximum(period - schedule.future.now, 0)
        schedule = replace(schedule, edges=np.minimum(schedule.edges, left[:, None]), horizon=None)
    repairs = Repairs.draw(schedule, seed, pooled=len(schedule.system) > _POOLED).priced(repair_cost)
    cautions = schedule.cautions("The warranty") + schedule.runaway(repairs.counts.sum(axis=1), "reserve")
    warn(cautions)
    draws, in_all = _summary(repairs, level)
    alone, a_unit = _summary(Repairs.draw(Schedule.make(fit, period, [], 1), seed).priced(repair_cost), level)
    table = pd.DataFrame(
        np.vstack([a_unit, in_all]),
        index=["failures a unit", "cost a unit", "failures in all", "cost in all"],
        columns=["mean", "median", "lower", "upper"],
    )
    by_month = None
    if sold is not None:
        costs = repairs.sums("cost", "period")
        by_month = pd.DataFrame({"sold": sold, "failures": repairs.counts.mean(axis=0)}).rename_axis("month")
        by_month[table.columns] = np.vstack([costs.mean(axis=0), quantiles(costs, level)]).T
    wild = wild_mean(draws[:, 0], "The expected cost", 100) or wild_mean(alone[:, 0], "A unit's mean", 100)
    notes = (*repairs.model("cost").notes, *cautions, *schedule.assumptions, assumed, *wild)
    return Warranty(
        reserve=float(quantiles(draws[:, 1], reserve_level, "upper", whole=True)[2]),
        reserve_level=reserve_level,
        failures=labelled(fit, draws[:, 0], "failures"),
        cost=labelled(fit, draws[:, 1], "cost"),
        table=table,
        by_month=by_month,
        period=period,
        level=level,
        seed=seed,
        notes=tuple(filter(None, notes)),
        _schedule=schedule,
        _wild=bool(wild),
    )
