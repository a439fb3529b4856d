"""Time out of service: what the record shows, and what each system loses in a future.

On the "running" clock a system's age stands still while it is repaired, so each outage adds its whole length.
On the "calendar" clock time runs on, a failure can fall within an outage, and time is down only once.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data import ages, units
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import CARRIED_OVER
from bayesrepair.processes.draws import NEW

CLOCKS = ("calendar", "running")
MOST_PLACED = 200  # outages of a kind; with more, the last one's overhang is too small to matter
_MOST_DOWN = 0.9  # a system's usual share of time down is taken to be at most this


def _added(system: np.ndarray, start: np.ndarray, length: np.ndarray, shortest: float) -> np.ndarray:
    """Return the time down that each outage adds to its system's earlier ones.

    Where only the day is known, outages shorter than a day (`shortest`) cannot be seen to overlap.
    """
    order = np.lexsort((-np.nan_to_num(length), start, system))
    system, start, length = system[order], start[order], length[order]
    reach = pd.Series(np.where(length >= shortest, start + length, -np.inf)).groupby(system).cummax()
    covered = reach.groupby(system).shift(fill_value=-np.inf).to_numpy() - start
    added = np.empty(len(order))
    added[order] = length - np.clip(np.where(covered > 1e-12 * abs(start), covered, 0), 0, length)
    return added


@dataclass(frozen=True, eq=False)
class Outages:
    """A record's outages. All times are in `unit`, which is that of the ages wherever it can be.

    Attributes
    ----------
    length, added : ndarray
        For each exact failure: its downtime, and the part that no earlier outage covers. NaN where blank.
    pace : ndarray or None
        The time that passes as each system gains one unit of age; None where nothing tells.
    remaining : ndarray
        How long each system stays down after the end of its record.
    open_failure : ndarray
        For each system that stays down, the position of the failure that keeps it so.
    watched : float
        The fleet's observed time, on the clock.
    """

    fleet: Fleet
    clock: str
    unit: str | None
    length: np.ndarray
    added: np.ndarray
    pace: np.ndarray | None
    remaining: np.ndarray
    open_failure: np.ndarray
    watched: float

    @classmethod
    def of(cls, fleet: Fleet, clock: str | None = None) -> "Outages":
        """By default the clock is the calendar's if the fleet has dates, or ages in days or longer units."""
        if clock not in (None, *CLOCKS):
            raise unknown("clock", clock, CLOCKS)
        records, age_unit = fleet._records, ages.time_unit(fleet)
        unit: str | None
        try:
            unit, length, as_ages = age_unit, ages.downtime_in(fleet, age_unit), True
        except DataError:
            unit, length, as_ages = records.downtime_unit, records.failures.downtime, False
        require.numbers("downtime", length[~np.isnan(length)])
        seconds, n = units.seconds_in(unit), fleet.n_systems
        dated = ages.has_dates(fleet) and seconds is not None
        if clock is None:
            clock = "calendar" if dated or (as_ages and (seconds or 0) >= units.DAY) else "running"
        remaining, open_failure, pace = np.zeros(n), np.zeros(n, int), np.ones(n) if as_ages else None
        if clock == "running" or not (dated or as_ages):
            return cls(fleet, clock, unit, length, length, pace, remaining, open_failure, fleet.exposure)

        def moment(cycle: np.ndarray, age: np.ndarray) -> np.ndarray:
            """Return the time on the calendar, in `unit`. Without dates it is each system's own."""
            time = records.cycles.offset[cycle] + age
            if not (dated and seconds):
                return time
            return ages.dates_of(fleet).moment_at(records.cycles.system[cycle], time) / seconds

        system, windows = records.failure_system, records.windows
        start, shortest = moment(records.failures.cycle, records.failures.age), 0.0
        if dated and seconds:
            day = units.DAY / seconds
            pace, days = day / ages.usage_of(fleet), (start - start[:1]) / day
            # A log that has dates but no times puts every failure at the same hour.
            if np.allclose(days, np.round(days), rtol=0, atol=1e-6):
                shortest = day * (1 - 1e-9)
        added = _added(system, start, length, shortest)

        overhang = start + length - moment(records.last_cycle, records.current_age)[system]
        np.fmax.at(remaining, system, overhang)
        last_to_end = np.flatnonzero((overhang > 0) & (overhang == remaining[system]))
        open_failure[system[last_to_end]] = last_to_end
        watched = (moment(windows.cycle, windows.end) - moment(windows.cycle, windows.start)).sum()
        return cls(fleet, clock, unit, length, added, pace, remaining, open_failure, float(watched))

    def spans(self, system: np.ndarray, running: np.ndarray) -> np.ndarray:
        """Return the time on the clock in which these systems gain these ages."""
        if self.pace is None:
            raise DataError(
                f"Downtime is in {self.unit}, and the ages are in {self.fleet.unit or 'no stated unit'}, "
                "so no share of time follows. State unit= when reading, or give the data dates and use the "
                "calendar clock."
            )
        # A new system has the fleet's mean usage, as it has in a forecast to a date.
        return running * np.where(system == NEW, 1 / np.mean(1 / self.pace), self.pace[system])

    def _carried_over(self) -> float:
        """Return the time down, within the record, of outages that began before it."""
        records = self.fleet._records
        total = records.pm.downtime[records.pm.mode == CARRIED_OVER].sum()
        recorded, wanted = units.seconds_in(records.downtime_unit), units.seconds_in(self.unit)
        return float(total * recorded / wanted if recorded and wanted else total)

    def observed(self, level: float) -> tuple[float, float, float]:
        """Return the record's share of time up, with the F interval for exponential times up and down."""
        known = self.added[~np.isnan(self.added)]
        if not len(known):
            return np.nan, np.nan, np.nan
        down = max(known.mean() * self.fleet.n_failures - self.remaining.sum(), 0) + self._carried_over()
        up = max(self.watched - down, 0) if self.clock == "calendar" else self.watched
        ratios = special.fdtri(2 * self.fleet.n_failures, 2 * len(known), require.tails(level)[::-1])
        estimate, lower, upper = up / (up + down * np.r_[1, ratios])
        return float(estimate), float(lower), float(upper)


def cut_to_span(
    future: np.ndarray,
    system: np.ndarray,
    length: np.ndarray,
    lumped: np.ndarray,
    span: np.ndarray,
    before: np.ndarray,
    usual: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the time down that each outage brings before the end of its system's span on the calendar.

    A system that is down cannot go down again. So its failures, whose rate was learnt on the calendar, fall
    in the time that it is usually up, and each puts off the rest by its length. Where that does not fill the
    span, the remainder is down for a share between this future's and the usual one. All this narrows the
    spread of the time down, by about the usual share of time up.

    Parameters
    ----------
    future, system, length, lumped : (outages,)
        `lumped` marks a length that is the sum of very many, which is spread over the span and not placed.
    span, before, usual : (systems,)
        Each one's horizon, the part of it that an open outage takes, and its expected share of time down.
    """
    # From here, each outage has the values of its cell, which is its system in its future.
    cell = (future - future.min(initial=np.iinfo(int).max)) * len(span) + system
    usual = np.minimum(usual, _MOST_DOWN)[system]
    room, up = (span - before)[system], span[system] * (1 - usual)
    length = np.minimum(length, 1e6 * span[system])
    down = np.bincount(cell, length)[cell]
    remainder = room - up - down
    # The harmonic mean, since a future with next to no time down is one in which the rate has fallen.
    share = down / (up + down)
    in_remainder = remainder * 2 * share * usual / (share + usual + 1e-100)
    factor = np.where(remainder > 0, 1 + in_remainder / (down + 1e-100), room / (up + down))
    # Where they do fill it, each is placed at a random share of the time up, after the cell's earlier ones.
    when = rng.random(len(cell))
    order = np.argsort(cell + when)
    placed = np.minimum(length, room)[order]
    running, first = placed.cumsum() - placed, np.diff(cell[order], prepend=-1) != 0
    earlier = np.empty(len(cell))
    earlier[order] = running - np.maximum.accumulate(np.where(first, running, 0))
    cut = np.clip(room - when * up - earlier, 0, length)
    return np.where((remainder > 0) | (np.bincount(cell, lumped)[cell] > 0), length * factor, cut)
