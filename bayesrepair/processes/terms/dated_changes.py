"""Dated changes, such as a new seal: covariates that are 0 before their date and 1 after it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data import ages, units
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.terms.steps import Steps
from bayesrepair.reading.cells import dates as written

# One ISO date for the fleet; the name of a covariate that holds each system's; or (system, date) pairs.
When = str | tuple[tuple[str, str], ...]


def _iso(name: str, value: Any) -> str:
    date = units.as_dates(name, value)
    if date.ndim or np.isnat(date):
        raise DataError(f"{name} must be one date, such as '2024-03-31'; got {value!r}.")
    return str(np.datetime_as_string(date, unit="auto"))


def _blank(value: Any) -> bool:
    return np.ndim(value) == 0 and (pd.isna(value) or value == "")


def as_when(name: str, value: Any) -> When:
    """Check what a user gave for a change, and return it as plain text."""
    what = f"The date of {name!r}"
    if isinstance(value, str) and units.kinds_in(value) != {"date"} and not value[:1].isdigit():
        return value
    if isinstance(value, list | tuple) and all(isinstance(x, list | tuple) and len(x) == 2 for x in value):
        value = dict(value)
    if not isinstance(value, Mapping | pd.Series):
        return _iso(what, value)
    own = tuple((str(key), _iso(f"{what} for {key}", x)) for key, x in value.items() if not _blank(x))
    if not own:
        raise DataError(f"The change {name!r} has no date for any system. Give one, or leave it out.")
    return own


def fleet_wide(when: When) -> bool:
    """Say whether all systems changed on one date."""
    return isinstance(when, str) and units.kinds_in(when) == {"date"}


def _column(fleet: Fleet, name: str, header: str) -> np.ndarray:
    """Read a covariate's dates, in which the day may come first or the month."""
    columns = {str(column): column for column in fleet.covariates}
    if header not in columns:
        raise DataError(f"The change {name!r} needs a date. {unknown('column of dates', header, columns)}")
    cells = ["" if _blank(cell) else str(cell) for cell in fleet.covariates[columns[header]]]
    texts = set(cells) - {""}
    readings: list[dict[str, datetime | None]] = [
        {text: written.parse(text, day_first) for text in texts} for day_first in (True, False)
    ]
    whole = [reading for reading in readings if all(reading.values())]
    if not whole or whole[0] != whole[-1]:
        odd = [text for text in texts if readings[0][text] is None or readings[0][text] != readings[1][text]]
        fault = "may have the day or the month first" if whole else "is not a date like the others"
        raise DataError(f"{min(odd)!r} in the column {header!r} {fault}. Write the dates like 2024-03-31.")
    moments = {text: moment.replace(tzinfo=None) for text, moment in whole[0].items() if moment}
    return units.seconds_since_1970([moments.get(cell) for cell in cells])


def moments(fleet: Fleet, name: str, when: When) -> np.ndarray:
    """Return each system's date of a change, in seconds since 1970; NaN if it has none."""
    if not isinstance(when, str):
        own = dict(when)
        return units.seconds_since_1970([own.get(system) for system in fleet.systems])
    return (
        np.full(fleet.n_systems, units.seconds_since_1970(when))
        if fleet_wide(when)
        else _column(fleet, name, when)
    )


def steps(fleet: Fleet, name: str, when: When) -> Steps:
    """Return a change as a covariate."""
    moment, n = moments(fleet, name, when), fleet.n_systems
    changed = np.flatnonzero(~np.isnan(moment))
    since = ages.dates_of(fleet).time_at(changed, moment[changed])
    # A system that entered service after the date has had the change from new.
    since = np.r_[np.full(n, -np.inf), np.where(since > 0, since, -np.inf)]
    return Steps.sorted(
        np.r_[np.arange(n), changed], since, np.r_[np.zeros(n), np.ones(len(changed))][:, None]
    )
