"""The period to forecast when the user names none, and who may not run in it."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair.data import ages, units
from bayesrepair.data.fleet import Fleet, in_service

_CALENDAR_DAYS = (365, 91, 30, 7)
_JUST_JOINED = 0.1  # of a usual record
_UNLIKELY = 7  # failures; a silence in which so many were due is no chance
_EARLY = 0.1  # of the log's length


def default_horizon(fleet: Fleet) -> float:
    """Return a round period of up to a third of a typical record; on the calendar, a year at most."""
    records = fleet._records
    lengths = np.bincount(records.window_system, records.windows.end - records.windows.start)
    # Systems that have only just joined are no measure of the record, however many they are.
    most = float(np.median(lengths[lengths >= _JUST_JOINED * np.average(lengths, weights=lengths)])) / 3
    seconds = units.seconds_in(ages.time_unit(fleet))
    # Hours are usually hours of running, of which a year holds no fixed number.
    if seconds and (seconds >= units.DAY or ages.calendar_unit(fleet)):
        for days in _CALENDAR_DAYS:
            length = days * units.DAY / seconds
            if (length := round(length) if length > 0.95 else float(f"{length:.2g}")) <= most:
                return float(length)
    return round_down(most)


def round_down(most: float) -> float:
    """Return the greatest of 1, 2 or 5 times a power of ten that is not above a number."""
    decade = 10.0 ** math.floor(math.log10(most))
    return float(f"{decade * max(step for step in (1, 2, 5) if step * decade <= most * (1 + 1e-9)):.1g}")


def dates_covered(fleet: Fleet) -> tuple[np.datetime64, np.datetime64]:
    """Return the first and the last moment of a dated record."""
    windows = fleet._records.windows
    first, last = (ages.date_at(fleet, windows.cycle, age) for age in (windows.start, windows.end))
    return first.min(), last.max()


def closed_on(group: Fleet, today: np.datetime64, log: np.timedelta64) -> np.datetime64 | None:
    """Return the day on which a group's records stop, if that is long before `today`, the end of the log."""
    first, last = dates_covered(group)
    if today - last <= np.clip(log * _EARLY, np.timedelta64(31, "D"), np.timedelta64(365, "D")):
        return None
    # Records that end at a failure may only lack their end dates.
    if group.failure_truncated and group.n_failures * (today - last) < _UNLIKELY * (last - first):
        return None
    return last.astype("M8[D]")


def running_between(group: Fleet, today: np.datetime64, date: Any) -> dict[str, float]:
    """Return the running time of each system in service from `today` to a date, wherever its record ends."""
    times = ages.usage_of(group) * ((units.as_dates("horizon", date) - today) / np.timedelta64(1, "D"))
    return {group.systems[i]: times[i] for i in np.flatnonzero(in_service(group))}


def fallen_silent(fleet: Fleet) -> pd.Series:
    """Return the past failures of each system in service whose silence since its last one is no chance."""
    records, table = fleet._records, fleet.summary()
    last = np.zeros(fleet.n_systems)
    times = records.cycles.offset[records.failures.cycle] + records.failures.age
    np.maximum.at(last, records.failure_system, times)
    silence = records.current_time - last
    # The bar rises with the number of systems, of which one is always the quietest.
    bar = _UNLIKELY + np.log(fleet.n_systems)
    silent = table["failures"] * silence > bar * (table["exposure"] - silence).clip(lower=0)
    return table["failures"][silent & in_service(fleet)]


def ended_early(fleet: Fleet) -> list[str]:
    """Return the systems whose record stops long before the fleet's last date, but that are not retired."""
    if not ages.has_dates(fleet):
        return []
    records = fleet._records
    first = dates_covered(fleet)[0]
    last = ages.date_at(fleet, records.last_cycle, records.current_age)
    # A record that ends at a failure only lacks its end date.
    early = (last < last.max() - (last.max() - first) * _EARLY) & ~records.cycle_truncated[records.last_cycle]
    return [fleet.systems[i] for i in np.flatnonzero(early & in_service(fleet))]
