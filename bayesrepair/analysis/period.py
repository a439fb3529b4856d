"""The period to forecast when the user names none, and who may not run in it."""

import math

import numpy as np

from bayesrepair.data import ages, units
from bayesrepair.data.fleet import Fleet, in_service, records_of

_CALENDAR_DAYS = (365, 91, 30, 7)
_EARLY = 0.1  # of the log's length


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


def ended_early(fleet: Fleet) -> list[str]:
    """Return the systems whose record stops long before the fleet's last date, but that are not retired."""
    if not ages.has_dates(fleet):
        return []
    records = records_of(fleet)
    first = ages.date_at(fleet, records.windows.cycle, records.windows.start).min()
    last = ages.date_at(fleet, records.last_cycle, records.current_age)
    # A record that ends at a failure only lacks its end date.
    early = (last < last.max() - (last.max() - first) * _EARLY) & ~records.cycle_truncated[records.last_cycle]
    return [fleet.systems[i] for i in np.flatnonzero(early & in_service(fleet))]
