"""Fleets from lists of failure ages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.text import plural
from bayesrepair.data import units
from bayesrepair.data.assemble import COUNT, END, FAILURE, START, Rows, assemble
from bayesrepair.data.dating import steady
from bayesrepair.data.records import Records
from bayesrepair.data.rounding import snap

_LISTS = (list, tuple, np.ndarray, pd.Series, pd.Index)


def _by_system(what: str, value: Any, names: list[str]) -> dict[str, Any]:
    if hasattr(value, "items"):
        known = set(names)
        for name, _ in value.items():
            if str(name) not in known:
                raise unknown(f"system in {what}", name, names)
        return {str(name): item for name, item in value.items()}
    if np.ndim(value) == 0:
        return dict.fromkeys(names, value)
    if len(value) != len(names):
        raise DataError(
            f"{what} has {plural(len(value), 'value')} for {plural(len(names), 'system')}. "
            "Give one, or one for each."
        )
    return dict(zip(names, value, strict=True))


def _age(what: str, zero: np.datetime64, unit: str | None, value: Any) -> Any:
    """Return durations, and dates after that of age 0, as numbers."""
    if "date" in units.kinds_in(value):
        if np.isnat(zero):
            raise DataError(f"{what} is a date. Give the date on which its age was 0, as start=.")
        value = units.as_dates(what, value) - zero
    return units.in_unit(what, value, unit)


def _unchanged(value: Any) -> Any:
    return value


def _around_counts(
    system: int, windows: list[tuple[float, float, float]], opens: float, closes: float
) -> list[tuple[int, float, int, float]]:
    """Mark the counted windows, and a window of exact ages over whatever they leave of (opens, closes]."""
    marks = []
    opens, closes, *bounds = snap(np.array([opens, closes, *(age for row in windows for age in row[:2])]))
    windows = list(zip(bounds[::2], bounds[1::2], (row[2] for row in windows), strict=True))
    for lower, upper, failures in [*sorted(windows), (np.inf, np.inf, 0.0)]:
        if opens < min(lower, closes):
            marks += [(system, opens, START, 0.0), (system, min(lower, closes), END, 0.0)]
        if lower == np.inf:
            break
        if not lower < upper:
            raise ValueError(f"the window ({lower:g}, {upper:g}] has no length")
        marks += [(system, lower, START, 0.0), (system, upper, COUNT, failures), (system, upper, END, 0.0)]
        opens = max(opens, upper)
    return marks


def from_times(
    times: Any,
    end: Any,
    start: Any,
    counts: Mapping[Any, Sequence[tuple[float, float, int]]],
    unit: str | None,
) -> tuple[tuple[str, ...], Records, str | None]:
    """Return the names, the tables and the unit of the fleet that `Fleet.from_times` describes."""
    if isinstance(times, list | tuple) and times and all(isinstance(ages, _LISTS) for ages in times):
        times = {str(i + 1): ages for i, ages in enumerate(times)}
    if not isinstance(times, Mapping):
        times = {next(iter(counts)) if len(counts) == 1 else "1": times}
    # A system may be known by its counts alone.
    listed = {str(name) for name in times}
    times = {**times, **{name: () for name in counts if str(name) not in listed}}
    names = [str(name) for name in times]
    if len(set(names)) < len(names):
        raise DataError("Two systems have the same name when written as text. Rename one.")
    ends, starts = _by_system("end", end, names), _by_system("start", start, names)
    counted = _by_system("counts", counts, names)
    given = [*times.values(), *ends.values(), *starts.values(), *counted.values()]
    timed = any(map(units.is_timed, given))
    if unit is None and timed:
        # Days are our choice, so a bare number beside the durations could be in any unit.
        plain = [
            v for v in (*times.values(), *ends.values(), *starts.values()) if "number" in units.kinds_in(v)
        ]
        if any(value is not None and np.any(value) for value in plain):
            raise DataError(
                "Some ages are numbers and some durations or dates. Give the numbers' unit: unit=."
            )
        unit = "days"
    zero = np.full(len(names), np.datetime64("NaT", "ms"))
    blocks = [np.empty((0, 4))]
    for i, (name, ages) in enumerate(zip(names, times.values(), strict=True)):
        if timed and units.kinds_in(starts.get(name, 0)) == {"date"}:
            zero[i] = units.as_dates("start", starts[name])
        age = partial(_age, f"An age of system {name!r}", zero[i], unit) if timed else _unchanged
        try:
            ages = np.atleast_1d(np.asarray(age(ages), dtype=float))
            opens, ends[name] = float(age(starts.get(name, 0))), age(ends.get(name))
            windows = [(float(age(a)), float(age(b)), float(k)) for a, b, k in counted.get(name, ())]
            marks = [(i, opens, START, 0.0)] if opens else []
            closes = ages[np.isfinite(ages)].max(initial=0) if ends.get(name) is None else float(ends[name])
            if windows:
                marks = _around_counts(i, windows, opens, closes)
            elif ages.size or ends.get(name) is not None:
                marks.append((i, closes, END, 0))
            else:
                marks = []
            failed = np.column_stack(np.broadcast_arrays(i, ages, FAILURE, 0)).reshape(len(ages), 4)
            blocks += [failed, np.array(marks, dtype=float).reshape(-1, 4)]
        except DataError:
            raise
        except (TypeError, ValueError) as error:
            raise DataError(
                f"System {name!r}: {error}. Give its ages as a flat list of numbers, "
                "and its counts as (start, end, failures)."
            ) from None
        if not marks:
            raise DataError(f"System {name!r} has no failure and no end age. Give its end age.")
        if ends.get(name) is not None and float(ends[name]) <= opens:
            raise DataError(
                f"System {name!r} ends at {ends[name]}, which is not after its start at {opens:g}."
            )
    system, time, event, count = np.concatenate(blocks).T
    rows = Rows(names, system.astype(int), time, event.astype(int), lambda _: "In times", count)
    records, _ = assemble(rows)
    if not np.isnat(zero).all() and (seconds := units.seconds_in(unit)) is not None:
        records = replace(records, dates=steady(units.seconds_since_1970(zero), units.DAY / seconds))
    return tuple(names), records, unit
