"""Where a dated fleet's record lies on the calendar. A moment is a number of seconds since 1970."""

import numpy as np

from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import seconds_since_1970


def record_ends(fleet: Fleet) -> np.ndarray:
    """Return the moment at which each system's record ends, in seconds since 1970."""
    return ages.dates_of(fleet).moment_at(np.arange(fleet.n_systems), fleet._records.current_time)


def last_moment(fleet: Fleet) -> float:
    """Return the end of the fleet's record."""
    return float(record_ends(fleet).max())


def first_moment(fleet: Fleet) -> float:
    """Return the start of the fleet's record."""
    windows = fleet._records.windows
    return float(seconds_since_1970(ages.date_at(fleet, windows.cycle, windows.start).min()))


def day(moment: float) -> str:
    """Write a moment as its date."""
    return str(ages.as_datetimes(np.array(moment)).astype("datetime64[D]"))
