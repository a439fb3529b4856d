"""Units of age, and the durations and dates that users give in place of ages."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common.errors import DataError

# What a user may give for an age: a number in the fleet's unit, a duration such as "52 weeks", or a date.
Time = float | datetime.timedelta | np.timedelta64 | datetime.date | np.datetime64 | str
Times = Time | Sequence[Time] | ArrayLike

DAY = 86_400.0
SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}
_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "wk wks week",
    "months": "mo month",
    "years": "y yr yrs year",
    "km": "kms kilometres kilometers",
    "miles": "mi mile",
    "cycles": "cycle",
    "landings": "",
}
_CANONICAL = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_RUNNING = re.compile("^(operating|running|run|engine|flight|flying|service|calendar)[ _]", re.IGNORECASE)
_SPAN = re.compile(r"\s*(\d+\.?\d*|\.\d+) ?([A-Za-z]+)\s*")  # 52 weeks


def is_unit(text: str) -> bool:
    """Say whether a text is a unit that we know."""
    return text.casefold() in _CANONICAL


def canonical(text: str) -> str:
    """Return a unit's usual name, or the text itself if it is none that we know."""
    return _CANONICAL.get(text.casefold(), text)


def of_time(unit: str | None) -> str | None:
    """Return the usual name of a unit of time, such as "h" or "Operating hours"; None for any other unit."""
    name = canonical(_RUNNING.sub("", (unit or "").strip()))
    return name if name in SECONDS else None


def seconds_in(unit: str | None) -> float | None:
    """Return the length of a unit of time; None for any other unit."""
    return SECONDS.get(of_time(unit) or "")


def _kind_of_one(value: Any) -> str:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "duration"
    if isinstance(value, datetime.date | np.datetime64):
        return "date"
    if isinstance(value, str):
        if (found := _SPAN.fullmatch(value)) and seconds_in(found[2]):
            return "duration"
        if re.match(r"\d{4}-\d\d-\d\d", value):
            return "date"
    return "number"


def _items(value: Any) -> np.ndarray:
    """Return an array of the values. NumPy would cast a list of unlike ones to one type, changing some."""
    if not isinstance(value, list | tuple):
        try:
            return np.asarray(value)
        except (TypeError, ValueError):  # no array at all: whoever wanted a number says so
            return np.empty(0)
    parts = [_items(item) if isinstance(item, list | tuple | np.ndarray) else item for item in value]
    if parts and all(isinstance(part, np.ndarray) and part.shape == parts[0].shape for part in parts):
        flat = [item for part in parts for item in part.flat]
        return np.fromiter(flat, object, len(flat)).reshape(len(parts), *parts[0].shape)
    return np.fromiter(value, object, len(value))


def kinds_in(value: Any) -> set[str]:
    """Return which of "number", "duration" and "date" a value, or an array of them, holds."""
    if value is None or isinstance(value, int | float):
        return {"number"}
    if isinstance(value, list | tuple) and value and set(map(type, value)) <= {int, float, np.float64}:
        return {"number"}
    items = _items(value)
    if items.dtype.kind in "OU":
        return set(map(_kind_of_one, items.flat))
    return {{"m": "duration", "M": "date"}.get(items.dtype.kind, "number")}


def is_timed(value: Any) -> bool:
    """Say whether a value holds a duration or a date, which only a fleet can turn into an age."""
    return bool(kinds_in(value) - {"number"})


def _length(name: str, value: Any, unit: float) -> Any:
    """Return durations in a unit of so many seconds."""
    if isinstance(value, str) and (found := _SPAN.fullmatch(value)):
        return float(found[1]) * SECONDS[canonical(_RUNNING.sub("", found[2]))] / unit
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(seconds=1) / unit
    tick = np.datetime_data(value.dtype)[0]
    if tick == "generic":
        raise DataError(f"{name} is a timedelta64 with no unit. Give one, as in np.timedelta64(52, 'W').")
    if tick in "YM":  # NumPy relates these to each other alone
        return value / np.timedelta64(1, "M") * SECONDS["months"] / unit
    return value / np.timedelta64(1, "s") / unit


def in_unit(name: str, value: Any, unit: str | None) -> Any:
    """Return durations as numbers in a unit of time. Anything else comes back as it is."""
    if "duration" not in kinds_in(value):
        return value
    if (seconds := seconds_in(unit)) is None:
        cure = f"are in {unit}, which is no unit of time. Give a number of {unit}"
        unknown = "have no unit. Give a number, or state the unit when reading, as in unit='days'"
        raise DataError(f"{name} is a duration, but the ages {cure if unit else unknown}.")
    items = _items(value)
    if items.dtype.kind == "m":
        return _length(name, items, seconds)
    each = [_length(name, item, seconds) if _kind_of_one(item) == "duration" else item for item in items.flat]
    return np.reshape(each, items.shape)[()]


def seconds_since_1970(dates: Any) -> np.ndarray:
    """Return dates as the package stores them, and NaN for None."""
    return (np.asarray(dates, dtype="datetime64[ms]") - np.datetime64(0, "ms")) / np.timedelta64(1, "s")


def as_dates(name: str, value: Any) -> np.ndarray:
    """Return dates, or ISO texts, as datetime64[ms]. A time with a zone keeps what its own clock says."""
    items = _items(value)
    if items.dtype.kind == "M":
        return items.astype("datetime64[ms]")
    try:
        if kinds_in(items) - {"date"}:
            raise ValueError
        stamps = [pd.Timestamp(str(item) if isinstance(item, str) else item) for item in items.flat]
        dates = [stamp.tz_localize(None).to_datetime64().astype("datetime64[ms]") for stamp in stamps]
    except ValueError:
        raise DataError(f"{name} must be a date, such as '2024-03-31'; got {value!r}.") from None
    return np.array(dates, dtype="datetime64[ms]").reshape(items.shape)
