"""The period that is monitored, and where it cuts a record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import spell
from bayesrepair._common.text import figure
from bayesrepair.data import ages, units
from bayesrepair.data.fleet import Fleet, in_service, with_records
from bayesrepair.decisions.periods import is_date, moment_of
from bayesrepair.decisions.shared import span
from bayesrepair.outlook.rounding import Rounding
from bayesrepair.processes.timeline import day
from bayesrepair.studies.backtest.cuts import Case, case, extent, moment

_ENOUGH = 10  # failures that a default period should hold
_MOST_STEPS = 60  # that the CUSUM looks back over
STEPS_IN_PERIOD = 12  # at most; a long period is cut up, so that a rise can be dated within it


def _usual_length(fleet: Fleet, record: float, a_day: float | None) -> float:
    """Return the shortest round period that holds enough failures, up to a third of the record."""
    if a_day:
        lengths = a_day * np.array([30, 91, 365] if record >= 90 * a_day else [1, 7])
    else:
        lengths = np.outer(10 ** np.floor(np.log10(record) - np.array([2, 1, 0])), [1, 2, 5]).ravel()
        lengths = lengths[lengths >= record / 30]
    lengths = lengths[3 * lengths <= record] if 3 * lengths[0] <= record else np.array([record / 4])
    enough = lengths[fleet.n_failures * lengths / record >= _ENOUGH].min(initial=lengths[-1])
    windows = fleet._records.windows
    counted = (windows.end - windows.start)[windows.counted]
    return float(max(enough, np.median(counted) if len(counted) else 0))


@dataclass(frozen=True)
class Period:
    """The latest `length` of running time, in so many of the CUSUM's `steps`. `usual` is the default length.

    On a calendar it lasts so many `seconds`, up to the moment `end`. Without dates those are 0, and it is the
    last of each system's record.
    """

    length: float
    usual: float
    words: str
    seconds: float = 0.0
    end: float = 0.0

    @classmethod
    def of(cls, fleet: Fleet, last: Any) -> "Period":
        """Check a user's `last`, or choose one."""
        a_day, end = None, 0.0
        if ages.has_dates(fleet) or is_date(last):
            a_day, end = float(ages.usage_of(fleet).mean()), moment(fleet, 1)
            record = (end - moment(fleet, 0)) / units.DAY * a_day
            if not is_date(last):
                last = units.in_unit("last", last, "days") * a_day if units.is_timed(last) else last
            elif (last := (end - moment_of("last", last)) / units.DAY * a_day) <= 0:
                raise DataError(f"last must be a date before the end of the record, {day(end)}.")
        else:
            record = float(np.median(np.diff(extent(fleet._records), axis=0)))
            last = ages.as_age(fleet, last, "last")
        usual, rounded = _usual_length(fleet, record, a_day), float(Rounding.of(fleet).step.mean())
        shortest = 0.9 * rounded  # so that 30 days pass for a month
        usual = usual if usual >= shortest else rounded
        length = require.number("last", usual if last is None else last, positive=True)
        if length < shortest:
            step = span(rounded, fleet, bare="time units")
            raise DataError(f"Failures are recorded to the nearest {step}, so last must be at least that.")
        if a_day is None:
            whose = " of each system" if fleet.n_systems > 1 else ""
            return cls(length, usual, f"the last {span(length, fleet, bare='time units')}{whose}")
        days = length / a_day
        return cls(length, usual, f"the {figure(days)} days to {day(end)}", round(days * units.DAY, 3), end)

    @property
    def steps(self) -> int:
        return int(np.clip(round(self.length / self.usual), 1, STEPS_IN_PERIOD))

    def cut(self, fleet: Fleet) -> tuple[Case, np.ndarray, np.ndarray]:
        """Return the record cut before this period, and the edges of the CUSUM's P steps, up to its end.

        The edges come as each system's cumulative times, (P + 1, systems), and as users see them, (P + 1,).
        """
        if self.seconds:
            # A failure at the very end of the log is news, though a back-test would leave it out.
            windows = fleet._records.windows
            closes = ages.date_at(fleet, windows.cycle, windows.end) == ages.as_datetimes(np.array(self.end))
            later = np.where(closes, np.nextafter(windows.end, np.inf), windows.end)
            fleet = with_records(fleet, windows=replace(windows, end=later))
            begins, ends = moment(fleet, 0), moment(fleet, 1)
            periods = (self.end - begins) / self.seconds
            seen = min((self.end - self.seconds - begins) / (ends - begins), 1)
        else:
            (first, end), length = extent(fleet._records), self.length * in_service(fleet)
            periods, seen = np.max(end - first) / self.length, np.maximum(1 - length / (end - first), 0)
        if periods <= 1 or (known := case(fleet, seen, 1)) is None:
            raise DataError(
                f"To judge {self.words}, some system must have been watched both before that period and in "
                f"it. Give another with {spell('last')}."
            )
        count = self.steps * int(np.clip(periods + 1e-9, 2, _MOST_STEPS // self.steps))
        back = np.arange(-count, 1) / self.steps
        if not self.seconds:
            return known, end + np.outer(back, length), self.length * back
        moments, everyone = self.end + self.seconds * back, np.arange(fleet.n_systems)
        times = np.array([ages.dates_of(fleet).time_at(everyone, x) for x in moments])
        return known, times, ages.as_datetimes(moments)
