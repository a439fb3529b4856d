"""A fleet's plain history, period by period."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.limits import check_size
from bayesrepair._common.notes import spell
from bayesrepair.data import ages, units
from bayesrepair.data.records import Records

if TYPE_CHECKING:
    from bayesrepair.data.fleet import Fleet

BLANK = "(blank)"
# pandas' code for each period of the calendar, and the form of its name. A week is named by its Monday.
_CALENDAR = {"day": ("D", "%Y-%m-%d"), "week": ("W", ""), "month": ("M", "%Y-%m")}
_CALENDAR |= {"quarter": ("Q", "%Y-Q%q"), "year": ("Y", "%Y")}


def group_labels(fleet: "Fleet", by: str) -> pd.Series:
    """Return each system's value in a column of the covariates, or with "system" its name."""
    known = {str(name).casefold(): name for name in fleet.covariates.columns}
    if by in fleet.covariates.columns or str(by).casefold() in known:
        return fleet.covariates[by if by in fleet.covariates.columns else known[str(by).casefold()]]
    if by == "system":
        return pd.Series(fleet.systems, fleet.systems)
    raise DataError(
        f"{unknown('column to group by', by, [*map(str, fleet.covariates.columns), 'system'])} Such a "
        f"column has one value for each system. To take orders of one kind, give {spell('where')} in reading."
    )


def numbered(labels: Any) -> tuple[np.ndarray, list[str]]:
    """Return each label's position among the distinct ones, and their names in order of first appearance."""
    code, values = pd.factorize(pd.Series(labels, dtype=object).fillna(""))
    return code, [str(x).removesuffix(".0") if isinstance(x, float) else str(x) or BLANK for x in values]


def window_parts(records: Records, edges: Iterable[np.ndarray]) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield for each period the ages between which each window lies in it, and its part of any count.

    An edge holds each system's cumulative time. Failures that were only counted are spread evenly.
    """
    windows, offset = records.windows, records.cycles.offset[records.windows.cycle]
    counted_rate = windows.failures * windows.counted / (windows.end - windows.start)
    cuts = (np.clip(time[records.window_system] - offset, windows.start, windows.end) for time in edges)
    for start, end in pairwise(cuts):
        yield start, end, counted_rate * (end - start)


def _periods(fleet: "Fleet", period: Any) -> tuple[pd.Index, Iterable[np.ndarray], np.ndarray]:
    """Return the periods' names, their edges as `window_parts` takes them, and each failure's period."""
    records, everyone = fleet._records, np.arange(fleet.n_systems)
    windows, failures, offset = records.windows, records.failures, records.cycles.offset
    if isinstance(period, str) and not units.is_timed(period):
        if (name := period.strip().lower().removesuffix("s")) not in _CALENDAR:
            raise unknown("period", period, [*_CALENDAR, "a length of running time"])
        if records.dates is None:
            raise DataError(
                f"The fleet has no dates, and so no {name}s. Give a length of running time, such as "
                f"{float(f'{fleet.max_age / 10:.1g}'):g}, or read the fleet from a dated log."
            )
        (code, form), dates = _CALENDAR[name], ages.dates_of(fleet)
        first = ages.date_at(fleet, windows.cycle, windows.start).min()
        struck = ages.date_at(fleet, failures.cycle, failures.age)
        # A record that ends at the midnight on which a period begins has that period only if it failed then.
        last = ages.date_at(fleet, windows.cycle, windows.end).max() - np.timedelta64(1, "ms")
        periods = pd.period_range(first, struck.max(initial=max(first, last)), freq=code)
        starts = periods.start_time.to_numpy().astype("M8[s]")
        edges = (dates.time_at(everyone, moment) for moment in starts.astype(float))
        names = periods.strftime(form) if form else periods.start_time.strftime("%Y-%m-%d")
        return names, (*edges, everyone + np.inf), np.searchsorted(starts, struck, side="right") - 1
    length = require.number("period", ages.as_span(fleet, period, "period"), positive=True)
    first, last = (offset[windows.cycle] + age for age in (windows.start, windows.end))
    check_size(100 * (last.max() - first.min()) / length, "This history", "Give a longer period.")
    times = length * np.arange(first.min() // length, np.ceil(last.max() / length - 1e-9) + 1)
    place = np.searchsorted(times[1:-1], (offset[failures.cycle] + failures.age) * (1 - 1e-12))
    return pd.Index(times[:-1]), (np.broadcast_to(time, len(everyone)) for time in times), place


def by_period(fleet: "Fleet", period: Any, by: str | None) -> pd.DataFrame:
    """Return the table of `Fleet.by_period`."""
    records, (periods, edges, place) = fleet._records, _periods(fleet, period)
    group, names = np.zeros(fleet.n_systems, int), [""]
    if of_failure := by in ("mode", "component"):
        labels = getattr(records.failures, str(by))
        if not (labels != "").any():
            raise DataError(f"No failure in the record names its {by}. Give the data a column `{by}`.")
        # A failure that was only counted has no mode.
        code, names = numbered(np.append(labels, "") if records.windows.counted.any() else labels)
        column, of_window = code[: len(labels)], np.full(len(records.windows), code[-1])
    else:
        if by is not None:
            group, names = numbered(group_labels(fleet, by))
        column, of_window = group[records.failure_system], group[records.window_system]
    size, cell = len(periods) * len(names), place * len(names) + column
    check_size(6.0 * size, "This history", "Give a longer period, or select fewer systems.")
    exposure, counted = np.zeros((2, len(periods), len(names)))
    for row, (start, end, count) in enumerate(window_parts(records, edges)):
        exposure[row] = (end - start).sum() if of_failure else np.bincount(of_window, end - start, len(names))
        counted[row] = np.bincount(of_window, count, len(names))
    failures = np.bincount(cell, minlength=size) + (counted.ravel() if counted.any() else 0)
    heading = f"{by}_group" if by in ("period", "failures", "exposure", "cost", "downtime") else by
    index = pd.MultiIndex.from_product([periods, names], names=["period", heading])
    table = pd.DataFrame({"failures": failures, "exposure": exposure.ravel()}, index)
    downtime, unit = ages.downtime_as_age(fleet)
    for name, values in (("cost", records.failures.cost), ("downtime", downtime)):
        given = np.bincount(cell, ~np.isnan(values), size)
        known = (given > 0) | ((failures == 0) & given.any())
        table[name] = np.where(known, np.bincount(cell, np.nan_to_num(values), size), np.nan)
    table["mtbf"] = table["exposure"] / np.where(failures > 0, failures, np.nan)
    table["mttr"] = table["downtime"] / np.where(given > 0, given, np.nan)
    table.attrs = {"unit": ages.time_unit(fleet), "downtime_unit": unit}
    return table.droplevel(1) if by is None else table[(exposure.ravel() > 0) | (failures > 0)]
