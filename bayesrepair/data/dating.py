"""From dates that stand beside ages to each system's calendar."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair.data.records import Dates
from bayesrepair.data.rounding import grid_step
from bayesrepair.data.units import DAY, SECONDS, seconds_in


def steady(zero: np.ndarray, usage: np.ndarray | float) -> Dates:
    """Return the calendar of systems that gain `usage` a day from age 0 at `zero`, in seconds since 1970."""
    n = len(zero)
    return Dates(np.arange(n), np.zeros(n), np.array(zero, dtype=float), np.full(n, usage, dtype=float))


def _by_the_calendar(rows: pd.DataFrame, n_systems: int, unit: str | None) -> Dates | None:
    """Return a steady calendar if the ages are calendar time, to within the rounding of ages and dates."""
    times = rows.groupby("system")["time"]
    spans = times.max() - times.min()
    stated = seconds_in(unit)
    if not (spans > 0).any():  # one reading a system: hours may be running hours, but days are days
        lengths = [stated] if stated and stated >= DAY else []
    else:
        lengths = [stated] if stated else [] if unit else list(SECONDS.values())
    step = min(grid_step(rows["time"].to_numpy()), 1.0)
    whole_days = (rows["moment"] % DAY == 0).all()
    for length in lengths:
        zero = (rows["moment"] - rows["time"] * length).groupby(rows["system"]).agg(["min", "max"])
        # Months and years differ in length by up to three days, and a change of the clocks adds an hour.
        slack = (DAY if whole_days else 3660) + step * length + (3 * DAY if length > 7 * DAY else 0)
        covered = spans.max() * length > 5 * slack or stated
        if covered and (zero["max"] - zero["min"] <= slack).all():
            # A bare date is the midnight before its event.
            best = zero["max"] if whole_days else (zero["min"] + zero["max"]) / 2
            return steady(np.round(best.reindex(range(n_systems)).to_numpy()), DAY / length)
    return None


def from_readings(
    system: np.ndarray, time: np.ndarray, moment: np.ndarray, n_systems: int, unit: str | None
) -> tuple[Dates | None, np.ndarray]:
    """Return the calendar that rows of ages and moments give, if any, and the rows that go against it."""
    rows = pd.DataFrame({"system": system, "time": time, "moment": moment}).dropna()
    if rows.empty:
        return None, np.empty(0, dtype=int)
    if (dates := _by_the_calendar(rows, n_systems, unit)) is not None:
        return dates, np.empty(0, dtype=int)
    rows = rows.sort_values(["system", "time", "moment"])
    # Where two readings disagree, nothing says which is the slip, so neither is used.
    latest = rows.groupby("system")["moment"].cummax()
    earliest = rows[::-1].groupby("system")["moment"].cummin()[::-1]
    against = (rows["moment"] < latest) | (rows["moment"] > earliest)
    odd, rows = rows.index[against].to_numpy(), rows[~against]
    rows = rows.drop_duplicates(["system", "time"], keep="last").drop_duplicates(
        ["system", "moment"], keep="last"
    )
    if not rows["system"].duplicated().any():
        return None, odd
    undated = pd.DataFrame({"system": np.setdiff1d(np.arange(n_systems), rows["system"]), "time": 0.0})
    rows = pd.concat([rows, undated]).sort_values("system", kind="stable")
    columns = (rows[name].to_numpy() for name in ("system", "time", "moment"))
    return _with_usage(Dates(*columns, usage=np.full(len(rows), np.nan))), odd  # type: ignore[misc]


def _with_usage(dates: Dates) -> Dates:
    """Set each system's usage from its first and last readings; with one reading, it has the fleet's."""
    first = np.flatnonzero(np.diff(dates.system, prepend=-1))
    last = np.r_[first[1:], len(dates)] - 1
    gained, days = dates.time[last] - dates.time[first], (dates.moment[last] - dates.moment[first]) / DAY
    measured = last > first
    if not measured.any():
        return dates
    usage = np.full(len(first), gained[measured].sum() / days[measured].sum())
    usage[measured] = gained[measured] / days[measured]
    return replace(dates, usage=usage[dates.system])


def until(dates: Dates, time: np.ndarray) -> Dates:
    """Return the calendar as it stood at each system's cumulative time, so that later usage is not known."""
    first = np.diff(dates.system, prepend=-1) > 0
    later = (dates.time >= time[dates.system]) & ~first
    if not later.any():
        return dates
    cut = later & ~np.roll(later, 1) & (np.roll(dates.time, 1) < time[dates.system])
    moved = np.where(cut, time[dates.system], dates.time)
    dates = replace(dates, time=moved, moment=dates.moment_at(dates.system, moved))
    return _with_usage(dates.take(~later | cut))


def filled(dates: Dates) -> Dates:
    """Give the systems with no date the one calendar that all the others share, if there is one."""
    known = dates.take(~np.isnan(dates.moment))
    if len(known) < 2 or known.time.any() or np.ptp(known.moment) > DAY or np.ptp(known.usage) > 0:
        return dates
    return steady(np.nan_to_num(dates.moment, nan=known.moment.max()), known.usage[0])
