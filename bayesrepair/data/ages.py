"""A fleet's ages, to and from durations and dates."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.notes import warn
from bayesrepair.data import units
from bayesrepair.data.records import Dates
from bayesrepair.data.rounding import grid_step

if TYPE_CHECKING:
    from bayesrepair.data.fleet import Fleet


def has_dates(fleet: "Fleet") -> bool:
    """Say whether every system's ages can be turned into dates."""
    dates = fleet._records.dates
    return dates is not None and not np.isnan(dates.moment).any()


def dates_of(fleet: "Fleet") -> Dates:
    """Return a fleet's calendar, or refuse and say how to give it one."""
    dates = fleet._records.dates
    if dates is None:
        raise DataError(
            "The fleet has no dates. Read it from a dated log, or give a column `date` beside the ages."
        )
    if (undated := dates.system[np.isnan(dates.moment)]).size:
        raise DataError(
            f"There is no date for {listing(fleet.systems[i] for i in undated)}. Give a date in at least one "
            "row of each system, or select the other systems."
        )
    return dates


def usage_of(fleet: "Fleet") -> np.ndarray:
    """Return the age that each system gains in a day, on average."""
    dates = dates_of(fleet)
    return dates.usage[np.searchsorted(dates.system, np.arange(fleet.n_systems))]


def date_at(fleet: "Fleet", cycle: ArrayLike, age: ArrayLike) -> np.ndarray:
    """Return the dates, as datetime64[ms], on which cycles reach ages. The two broadcast together."""
    cycles, cycle = fleet._records.cycles, np.asarray(cycle)
    return as_datetimes(dates_of(fleet).moment_at(cycles.system[cycle], cycles.offset[cycle] + age))


def as_datetimes(seconds: np.ndarray) -> np.ndarray:
    """Turn seconds since 1970 into datetime64[ms]; NaT where they are missing or absurd.

    They are rounded to the second, or an age that was written with a few decimals could miss its midnight.
    """
    return np.where(np.abs(seconds) < 1e15, np.round(seconds) * 1000, np.nan).astype("datetime64[ms]")


def age_on(fleet: "Fleet", cycle: ArrayLike, date: Any, name: str = "date") -> np.ndarray:
    """Return the ages of cycles on dates; negative before a cycle begins. The two broadcast together."""
    cycles, cycle = fleet._records.cycles, np.asarray(cycle)
    moment = units.seconds_since_1970(units.as_dates(name, date))
    return dates_of(fleet).time_at(cycles.system[cycle], moment) - cycles.offset[cycle]


def calendar_unit(fleet: "Fleet") -> str | None:
    """Return the unit of time in which the dates show the ages to pass, if they pass with the calendar."""
    if (dates := fleet._records.dates) is None:
        return None
    possible = [units.of_time(fleet.unit)] if fleet.unit else list(units.SECONDS)
    fits = (unit for unit in possible if unit and np.allclose(dates.usage * units.SECONDS[unit], units.DAY))
    return next(fits, None)


def time_unit(fleet: "Fleet") -> str | None:
    """Return the unit of the ages: the one stated, or else the one that the dates show."""
    return fleet.unit or calendar_unit(fleet)


def as_age(fleet: "Fleet | None", value: Any, name: str = "age", *, ahead: bool = False) -> Any:
    """Turn durations or dates into numbers in the fleet's unit. Numbers and None come back as they are.

    A mapping is converted value by value, and its keys name systems. A date becomes the age of the system's
    present cycle or, with `ahead`, what it gains from the end of its record. Where that differs between
    systems, one date becomes a mapping from their names.
    """
    if isinstance(value, Mapping):
        ages = {key: as_age(fleet, item, name, ahead=ahead) for key, item in value.items()}
        return {key: age.get(str(key), np.nan) if isinstance(age, dict) else age for key, age in ages.items()}
    kinds = units.kinds_in(value)
    if "date" in kinds:
        return _dated(fleet, value, name, ahead)
    if "duration" not in kinds:
        return value
    age = units.in_unit(name, value, time_unit(fleet) if fleet else None)
    if ahead and fleet and fleet._records.dates is not None and calendar_unit(fleet) is None:
        warn(
            f"{name} was taken as {fleet.unit} of running, and these systems do not run all the time. "
            "For a span of the calendar, give the date on which it ends.",
            stacklevel=3,
        )
    return age


def ages_from(fleet: "Fleet | None", name: str, value: Any, *, positive: bool = False) -> np.ndarray:
    """Check ages that hold for every system, given as numbers, durations or dates. Return numbers."""
    given = as_age(fleet, value, name)
    if isinstance(given, Mapping) and units.kinds_in(value) == {"date"}:
        raise DataError(
            f"{name} is a date, but on that date the systems differ in age. Give a number or a duration."
        )
    return require.numbers(name, given, positive=positive)


def age_from(fleet: "Fleet | None", name: str, value: Any, *, positive: bool = False) -> float:
    """Check one age that holds for every system, and return it as a number."""
    ages = ages_from(fleet, name, value, positive=positive)
    return require.number(name, value if ages.ndim else ages)


def as_span(fleet: "Fleet | None", value: Any, name: str) -> Any:
    """Turn a length of running time, such as a mission's, into numbers. No date can stand for one."""
    if "date" in units.kinds_in(value):
        raise DataError(f"{name} is a length of time, so it cannot be a date. Give a number or a duration.")
    return as_age(fleet, value, name)


def _dated(fleet: "Fleet | None", value: Any, name: str, ahead: bool) -> Any:
    if fleet is None or fleet._records.dates is None:
        raise DataError(
            f"{name} is a date, but the fleet has no dates. Give a number, or read the fleet from a dated "
            "log or with a column `date` beside the ages."
        )
    records, dates = fleet._records, units.as_dates(name, value)
    ages = age_on(fleet, records.last_cycle, dates[..., None]) - (records.current_age if ahead else 0)
    if np.allclose(ages, ages[..., :1], rtol=1e-9, atol=0):
        return ages[..., 0][()]
    if dates.ndim:
        raise DataError(f"On these dates the systems differ in age. Give {name} as numbers, or as one date.")
    return dict(zip(fleet.systems, ages.tolist(), strict=True))


def downtime_in(fleet: "Fleet", unit: str | None) -> np.ndarray:
    """Return each exact failure's downtime in a unit, such as "days" or the fleet's own; NaN where blank."""
    own = fleet._records.downtime_unit or time_unit(fleet)
    if unit == own or (unit == fleet.unit and fleet._records.downtime_unit is None):
        return fleet._records.failures.downtime
    have, want = units.seconds_in(own), units.seconds_in(unit or time_unit(fleet))
    if have is None or want is None:
        raise DataError(
            f"Downtime is in {own or 'the unit of the ages, which is not stated'}, and cannot be turned into "
            f"{unit or 'the unit of the ages'}. State the units when reading: unit= and downtime_unit=."
        )
    return fleet._records.failures.downtime * have / want


def downtime_as_age(fleet: "Fleet") -> tuple[np.ndarray, str | None]:
    """Return each exact failure's downtime and its unit, which is that of the ages wherever it can be."""
    try:
        return downtime_in(fleet, time_unit(fleet)), time_unit(fleet)
    except DataError:
        return fleet._records.failures.downtime, fleet._records.downtime_unit


def resolution(fleet: "Fleet") -> np.ndarray:
    """Return, for each system, the step to which its failure ages were rounded; 0 if they seem exact.

    It is the same for all, unless ages came from dates and each system's own usage.
    """
    records = fleet._records
    failures, dates = records.failures, records.dates
    time = records.cycles.offset[failures.cycle] + failures.age
    restarted = records.cycles.offset.any()
    step = np.full(fleet.n_systems, max(grid_step(time), grid_step(failures.age) if restarted else 0))
    if dates is not None and has_dates(fleet) and len(dates) == fleet.n_systems and len(failures):
        days = dates.moment_at(records.failure_system, time) / units.DAY
        step = np.maximum(step, min(grid_step(np.round(days - np.floor(days.min()), 9)), 7) * dates.usage)
    return step
