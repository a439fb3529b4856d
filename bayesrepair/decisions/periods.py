"""A forecast's periods on the calendar."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.notes import Cure, Note
from bayesrepair._common.text import plural
from bayesrepair.data import ages, units
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import DAY
from bayesrepair.processes import timeline
from bayesrepair.processes.future import Future

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_LAST_YEAR = 2260  # pandas' timestamps reach no further
_STALE = 31 * DAY


def as_periods(periods: object) -> int | str:
    """Return a number of equal periods, or the name of a period of the calendar."""
    if not isinstance(periods, str):
        return require.whole("periods", periods)
    name = periods.strip().lower().removesuffix("ly").removesuffix("s")
    if name not in _MONTHS_IN:
        raise DataError(f"periods must be a whole number, or one of {listing(_MONTHS_IN)}; got {periods!r}.")
    return name


def is_date(value: Any) -> bool:
    """Say whether a value is one date."""
    return units.kinds_in(value) == {"date"} and not np.ndim(value)


def moment_of(name: str, value: Any) -> np.ndarray:
    """Return dates as seconds since 1970."""
    return units.seconds_since_1970(units.as_dates(name, value))


def _month(moment: float) -> int:
    """Return the number of months since January 1970."""
    return int(ages.as_datetimes(np.asarray(moment)).astype("datetime64[M]").astype(int))


@dataclass(frozen=True, eq=False)
class DatedPeriods:
    """The moments, in seconds since 1970, at which K periods begin and end. `kind` is as the user gave it."""

    moments: np.ndarray
    kind: int | str

    @classmethod
    def make(cls, first: float, last: float, kind: int | str) -> "DatedPeriods":
        """Cut a span into equal periods, or at the starts of months, quarters or years."""
        if not last < moment_of("date", f"{_LAST_YEAR}-01-01"):
            raise DataError(f"The forecast runs past the year {_LAST_YEAR}. Check the horizon and its unit.")
        if not isinstance(kind, str):
            return cls(np.linspace(first, last, kind + 1), kind)
        months = np.arange(_month(first), _month(last) + 1).astype("datetime64[M]")
        starts = moment_of("date", months[months.astype(int) % _MONTHS_IN[kind] == 0])
        # A record to 31 December has an odd day left of its year, which is no period of its own.
        return cls(np.r_[first, starts[(starts > first + DAY + 1) & (starts < last - DAY - 1)], last], kind)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The edges, for people: without the time of day where that is a small part of a period."""
        dates = pd.DatetimeIndex(ages.as_datetimes(np.round(self.moments)))
        return dates.normalize() if np.diff(self.moments).mean() >= 7 * DAY else dates

    @property
    def labels(self) -> np.ndarray:
        """Each period's name, such as 2025-03, 2025-Q1 or 2025; or its number, if the periods are equal."""
        if not isinstance(self.kind, str):
            return np.arange(1, self.kind + 1)
        middle = pd.DatetimeIndex(ages.as_datetimes((self.moments[1:] + self.moments[:-1]) / 2))
        form = {"month": "{0.year}-{0.month:02}", "quarter": "{0.year}-Q{0.quarter}", "year": "{0.year}"}
        return np.array([form[self.kind].format(date) for date in middle], dtype=object)

    def edges(self, future: Future, running: np.ndarray) -> np.ndarray:
        """Return each system's running time at the edges of the periods, given its whole `running`."""
        edges = future.dates.time_at(future.lives[:, None], self.moments) - future.now[:, None]
        edges = np.clip(edges, 0, running[:, None])
        edges[:, 0], edges[:, -1] = 0, running
        return edges


def _need_dates(fleet: Fleet, why: str) -> None:
    if fleet._records.dates is None:
        raise DataError(
            f"{why}, but the fleet has no dates. Give a number, or read the fleet from a dated log or with a "
            "column `date` beside the ages."
        )


def _ahead(name: str, running: np.ndarray, fleet: Fleet) -> np.ndarray:
    if (running < -1e-9 * fleet.max_age).any():
        end = timeline.day(timeline.last_moment(fleet))
        raise DataError(f"{name} is a date before the end of the record, {end}. Give a later one.")
    return np.maximum(running, 0)


def running_until(fleet: Fleet, name: str, dates: Any) -> np.ndarray:
    """Return how long a system of the fleet's mean usage runs from the end of the record to these dates."""
    _need_dates(fleet, f"{name} is a date")
    days = (moment_of(name, dates) - timeline.last_moment(fleet)) / DAY
    return _ahead(name, days * ages.usage_of(fleet).mean(), fleet)


def running_through(future: Future, name: str, date: Any) -> np.ndarray:
    """Return each system's running time to a date. A new one's includes the wait before it joins."""
    _need_dates(future.fleet, f"{name} is a date")
    running = future.dates.time_at(future.lives, moment_of(name, date)) - future.now
    return _ahead(name, running + future.delay, future.fleet)


def periods_of(future: Future, running: np.ndarray, kind: int | str) -> DatedPeriods:
    """Return the periods in which the systems do their running, from the earliest end of a record."""
    _need_dates(future.fleet, f"periods is {kind!r}")
    dates, runs = future.dates, running > 0
    begins, ends = (dates.moment_at(future.lives, future.now + time) for time in (0, running))
    begins = np.where(future.new, timeline.last_moment(future.fleet), begins)
    first, last = (begins[runs].min(), ends[runs].max()) if runs.any() else (begins.max(),) * 2
    return DatedPeriods.make(first, last, kind)


def stale(future: Future) -> tuple[str, ...]:
    """Return a caution if some of the systems' records stop well before the fleet's."""
    ends = timeline.record_ends(future.fleet)
    early = [i for i in future.system[~future.new] if ends[i] < ends.max() - _STALE]
    if not early:
        return ()
    text = (
        f"The record of {plural(len(early), 'system')} ({listing(future.fleet.systems[i] for i in early)}) "
        f"stops well before {timeline.day(ends.max())}, as early as "
        f"{timeline.day(ends[early].min())}. The forecast counts failures from there on."
    )
    return (Note(text, "stale", cures=[Cure("If they are retired, to leave them out", {"systems": ...})]),)
