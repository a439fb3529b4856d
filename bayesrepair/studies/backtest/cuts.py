"""Cutting a record into a past, and the failures that followed it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet, cut_cycles
from bayesrepair.data.records import Records
from bayesrepair.outlook.rounding import Rounding


@dataclass(frozen=True, eq=False)
class Case:
    """What was known at a cut. For each system, the running time to forecast and the failures in it.

    `later` marks those failures among the whole record's exact ones. `size` is each system's, or 1.
    """

    past: Fleet
    horizon: np.ndarray
    actual: np.ndarray
    later: np.ndarray | None = None
    size: np.ndarray | float = 1.0


def extent(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """Return the cumulative times at which each system's record begins and ends."""
    windows, system = records.windows, records.window_system
    offset, everyone = records.cycles.offset[windows.cycle], np.arange(system[-1] + 1)
    first, last = np.searchsorted(system, everyone), np.searchsorted(system, everyone, side="right") - 1
    return (offset + windows.start)[first], (offset + windows.end)[last]


def moment(fleet: Fleet, share: float | np.ndarray) -> float:
    """Return the seconds since 1970 at a share of a dated fleet's record."""
    dates, everyone = ages.dates_of(fleet), np.arange(fleet.n_systems)
    first, last = (dates.moment_at(everyone, time) for time in extent(fleet._records))
    return float(first.min() + share * (last.max() - first.min()))


def _ages_at(fleet: Fleet, share: float | np.ndarray, rounding: Rounding) -> np.ndarray:
    """Return each cycle's age at a share of the record, moved to the nearer end of a step or a count."""
    records = fleet._records
    windows, (first, last) = records.windows, extent(records)
    if ages.has_dates(fleet):
        # One date for all, or a system's late failures would inform another's earlier forecast.
        dates, everyone = ages.dates_of(fleet), np.arange(fleet.n_systems)
        origin, time = (dates.time_at(everyone, moment(fleet, x)) for x in (0, share))
    else:
        origin, time = np.zeros(len(first)), first + share * (last - first)
    # Part of a step would have all of that step's failures, or none. The slack settles a tie in any unit.
    if (months := rounding.months) is not None:
        whole = np.searchsorted(months, dates.moment_at(everyone, last) + 0.5) - 1 - rounding.down
        nearest = np.abs(months - moment(fleet, share)).argmin()
        time = dates.time_at(everyone, months[np.minimum(nearest, whole)])
    elif (step := rounding.step).any():
        whole = np.floor((last - origin) / step + 1e-9) - rounding.down
        time = origin + step * np.minimum(np.floor((time - origin) / step + 0.5 + 1e-9), whole)
    age = records.snapped(time[records.cycles.system] - records.cycles.offset)
    cut = age[windows.cycle]
    inside = windows.counted & (windows.start < cut) & (cut < windows.end)
    nearer = np.where(cut - windows.start < windows.end - cut, windows.start, windows.end)
    age[windows.cycle[inside]] = nearer[inside]
    return age


def case(fleet: Fleet, seen: float | np.ndarray, until: float, size: pd.Series | None = None) -> Case | None:
    """Cut a record at one share and follow it to another. Return None if either part is empty.

    A system is followed only as far as its next overhaul or gap, which no forecast knows of. Without dates,
    `seen` may be a share for each system.
    """
    records = fleet._records
    windows, failures, cycles = records.windows, records.failures, records.cycles
    rounding = Rounding.of(fleet)
    cut, stop = (_ages_at(fleet, share, rounding) for share in (seen, until))
    # The last window of each unbroken run of them.
    closes = np.r_[(windows.cycle[1:] != windows.cycle[:-1]) | (windows.start[1:] > windows.end[:-1]), True]
    run_end = windows.end[closes][np.cumsum(closes) - closes]
    begun = windows.start < cut[windows.cycle]
    reach = np.full(len(cycles), -np.inf)
    np.maximum.at(reach, windows.cycle[begun], run_end[begun])
    stop = np.maximum(np.minimum(stop, reach), cut)
    if not (stop > cut).any():
        return None

    later = (failures.age > cut[failures.cycle]) & (failures.age <= stop[failures.cycle])
    # A failure that ends a record is certain to be there, and so tests nothing. One tied with it does.
    later &= (np.diff(failures.cycle, append=-1) == 0) | ~rounding.stopped[failures.cycle]
    boxed = windows.counted & ~begun & (windows.end <= stop[windows.cycle])
    actual = np.bincount(records.failure_system[later], minlength=fleet.n_systems)
    actual = actual + np.bincount(records.window_system[boxed], windows.failures[boxed], fleet.n_systems)
    horizon, known = np.bincount(cycles.system, stop - cut), np.unique(records.window_system[begun])
    past = cut_cycles(replace(fleet, notes=()), cut, cut > 0)
    sizes = 1.0 if size is None else size.to_numpy()[known]
    return Case(past, horizon[known], actual[known].astype(int), later, sizes)


def recent(fleet: Fleet) -> tuple[float, float]:
    """Return the failures and the running time in the last third of each system's record."""
    records = fleet._records
    windows, failures = records.windows, records.failures
    first, last = extent(records)
    length, rounding = (last - first) / 3, Rounding.of(fleet)
    if (step := rounding.step).any():
        length = step * np.maximum(np.round(length / step), 1)
    # The slack keeps out the failures of the step before, in any unit and though months differ in length.
    slack = step[records.failure_system] * (1e-9 if rounding.months is None else 0.2)
    since = (last - length)[records.cycles.system] - records.cycles.offset
    time = np.maximum(windows.end - np.maximum(windows.start, since[windows.cycle]), 0)
    boxed = (windows.failures * time / (windows.end - windows.start))[windows.counted].sum()
    return float(boxed + (failures.age > since[failures.cycle] + slack).sum()), float(time.sum())
