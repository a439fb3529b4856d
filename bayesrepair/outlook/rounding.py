"""Failure ages that were rounded so coarsely that cutting the record anywhere would mislead.

A stage that holds now one and now two of the possible ages shows bursts where there are none. And many
records then end at a failure, though none was stopped by it.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesrepair.data import ages, units
from bayesrepair.data.coarsening import unrounded
from bayesrepair.data.fleet import Fleet, with_failures
from bayesrepair.outlook.stages import STAGES

_CROWDED = 8  # after a step with so many failures, a last one with none shows that ages were rounded down
_FEWEST_MONTHS = 4  # failures in fewer could share a day of the month by chance


def _months(fleet: Fleet) -> np.ndarray | None:
    """Return the moments at which failures can be dated, if nine in ten have one day of the month."""
    records = fleet._records
    # With readings of a meter, an age can be exact though its date is not.
    if not ages.has_dates(fleet) or len(ages.dates_of(fleet)) > fleet.n_systems:
        return None
    some = slice(None, None, len(records.failures) // 2000 + 1)
    dated = ages.date_at(fleet, records.failures.cycle[some], records.failures.age[some])
    # The last day of a month is one before the first of the next.
    for shift in np.array([0, 1], "m8[D]"):
        month = (dated + shift).astype("M8[M]")
        if len(np.unique(month)) < _FEWEST_MONTHS:
            continue
        day = np.sort(dated + shift - month)[len(month) // 2] - shift
        if np.mean(dated - month == day) >= 0.9:
            ends = ages.date_at(fleet, records.windows.cycle, [records.windows.start, records.windows.end])
            first, last = ends.min().astype("M8[M]"), ends.max().astype("M8[M]")
            margin = np.timedelta64(2, "M")
            return (np.arange(first - margin, last + margin) + day).astype("M8[s]").astype(float)
    return None


@dataclass(frozen=True, eq=False)
class Rounding:
    """What rounding has done to a fleet.

    Attributes
    ----------
    step : array
        Each system's step, or 0 for all if it is too fine to matter.
    stopped : array
        Whether each cycle was stopped by a failure, and does not merely have one in its last step.
    down : bool
        Whether an age stands for the step that begins at it, and not the one that ends at it.
    months : array or None
        Where the steps are months of the calendar, and so unequal: their edges, in seconds since 1970.
    """

    step: np.ndarray
    stopped: np.ndarray
    down: bool = False
    months: np.ndarray | None = None

    @classmethod
    def of(cls, fleet: Fleet) -> "Rounding":
        records, months = fleet._records, _months(fleet)
        step = ages.resolution(fleet)
        if months is not None:
            step = np.maximum(step, ages.usage_of(fleet) * units.SECONDS["months"] / units.DAY)
        failures, stopped = records.failures, records.cycle_truncated
        # It matters once a step holds more of the fleet's failures than a stage's count varies by chance.
        # A lone age is a multiple of itself, which shows no rounding.
        in_step = len(failures) * step.sum() / fleet.exposure
        if len(failures) < 2 or in_step <= np.sqrt(len(failures) / STAGES):
            return cls(np.zeros(len(step)), stopped)
        # By chance alone, as many cycles would have a failure in the last step but one.
        early = (records.cycle_end[failures.cycle] - failures.age) / step[records.failure_system]
        before = failures.cycle[np.round(early) == 1]
        down = not stopped.any() and len(before) >= _CROWDED
        return cls(step, stopped & (stopped.sum() > 2 * len(np.unique(before))), down, months)


def spread_out(fleet: Fleet) -> Fleet:
    """Return the fleet with coarsely rounded failures spread over their steps, except those that stop it."""
    rounding, records = Rounding.of(fleet), fleet._records
    if not rounding.step.any():
        return fleet
    failures = records.failures
    if rounding.down:
        age = failures.age + rounding.step[records.failure_system]
        failures = replace(failures, age=np.minimum(age, records.windows.end[records.failure_window]))
        fleet = with_failures(fleet, failures)
    closes = (np.diff(failures.cycle, append=-1) != 0) & rounding.stopped[failures.cycle]
    age = np.where(closes, failures.age, unrounded(fleet, rounding.step))
    return with_failures(fleet, replace(failures, age=age))
