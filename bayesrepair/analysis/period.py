"""The period to forecast when the user names none."""

import math

import numpy as np

from bayesrepair.data import ages, units
from bayesrepair.data.fleet import Fleet, records_of

_CALENDAR_DAYS = (365, 91, 30, 7)


def default_horizon(fleet: Fleet) -> float:
    """Return a round period of up to a third of a typical record; on the calendar, a year at most."""
    records = records_of(fleet)
    most = (
        float(np.median(np.bincount(records.window_system, records.windows.end - records.windows.start))) / 3
    )
    seconds = units.seconds_in(ages.time_unit(fleet))
    # Hours are usually hours of running, of which a year holds no fixed number.
    if seconds and (seconds >= units.DAY or ages.calendar_unit(fleet)):
        for days in _CALENDAR_DAYS:
            length = days * units.DAY / seconds
            if (length := round(length) if length > 0.95 else float(f"{length:.2g}")) <= most:
                return float(length)
    decade = 10.0 ** math.floor(math.log10(most))
    return float(f"{decade * max(step for step in (1, 2, 5) if step * decade <= most * (1 + 1e-9)):.1g}")
