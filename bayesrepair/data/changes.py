"""Covariates that change over a system's life."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.data import ages, units
from bayesrepair.data.records import Changes, pairs
from bayesrepair.data.rounding import ROUND_OFF

if TYPE_CHECKING:
    from bayesrepair.data.fleet import Fleet

PLACES = ("system", "time", "date")  # the columns of a table of changes that are no covariates
EVENT = "covariates"  # marks the rows of the events layout that hold them


def names(fleet: "Fleet") -> list[str]:
    """Return the covariates that change."""
    table = fleet._records.changes
    return [] if table is None else list(pd.unique(table.name))


def _series(values: np.ndarray, own: Changes) -> pd.Series:
    series = pd.Series(values).infer_objects()
    return series.astype("category") if own.categorical.any() else series


def categories(table: pd.DataFrame) -> set[str]:
    """Return the columns that say of themselves that they hold categories."""
    return {str(name) for name, kind in table.dtypes.items() if isinstance(kind, pd.CategoricalDtype)}


def history(fleet: "Fleet", name: str) -> tuple[np.ndarray, np.ndarray, pd.Series]:
    """Return each step's system, start and value. A system's first begins at -∞, and may have no value."""
    records, n = fleet._records, fleet.n_systems
    assert records.changes is not None
    own = records.changes.take(records.changes.name == name)
    window = np.searchsorted(records.window_system, np.arange(n))
    entry = records.cycles.offset[records.windows.cycle[window]] + records.windows.start[window]
    # The values before a system was first watched are not known, and are taken to be its first.
    opens = (np.diff(own.system, prepend=-1) > 0) & (own.since <= entry[own.system] * (1 + ROUND_OFF))
    lacking = np.setdiff1d(np.arange(n), own.system[opens])
    system = np.r_[own.system, lacking]
    since = np.r_[np.where(opens, -np.inf, own.since), np.full(len(lacking), -np.inf)]
    order = np.lexsort((since, system))
    values = np.r_[own.value, np.full(len(lacking), None)][order]
    return system[order], since[order], _series(values, own)


def gather(
    parts: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]], categorical: set[str]
) -> Changes | None:
    """Make the table from each covariate's systems, times and values. At one time, the last row counts."""
    columns = []
    for name, (system, since, value) in parts.items():
        order = np.lexsort((since, system))
        system, since, value = system[order], np.maximum(since[order], 0), value[order].astype(object)
        final = np.r_[np.diff(pairs(system, since)) != 0, True][: len(system)]
        system, since, value = system[final], since[final], value[final]
        value[pd.isna(value)] = None
        fresh = value != np.where(np.diff(system, prepend=-1) > 0, None, np.roll(value, 1))
        label, named = np.full(fresh.sum(), name, dtype=object), np.full(fresh.sum(), name in categorical)
        columns.append((system[fresh], since[fresh], label, value[fresh], named))
    return Changes(*map(np.concatenate, zip(*columns, strict=True))) if columns else None


def _systems(fleet: "Fleet", table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a row for each system that a row concerns, and that system's position."""
    if "system" not in table:
        rows = np.repeat(np.arange(len(table)), fleet.n_systems)
        return table.iloc[rows], np.tile(np.arange(fleet.n_systems), len(table))
    named = table["system"].map(lambda x: str(int(x)) if isinstance(x, float) and x.is_integer() else str(x))
    position = pd.Index(fleet.systems).get_indexer(named)
    if (position < 0).any():
        raise unknown("system in the table of changes", named.iloc[int(position.argmin())], fleet.systems)
    return table, position


def moments(name: str, column: pd.Series) -> np.ndarray:
    """Return a column of dates as seconds since 1970."""
    codes, distinct = pd.factorize(column)
    if (codes < 0).any():
        raise DataError(f"{name} is blank in row {column.index[int(codes.argmin())]}. Give a date.")
    return units.seconds_since_1970([units.as_dates(name, item) for item in distinct])[codes]


def times(fleet: "Fleet", name: str, column: pd.Series) -> np.ndarray:
    """Return a column of ages or durations as numbers in the fleet's unit."""
    given = units.in_unit(name, column.to_numpy(), ages.time_unit(fleet))
    numbers = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").to_numpy(dtype=float)
    if (bad := np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0)))).size:
        raise DataError(
            f"{name} is {column.iloc[bad[0]]!r} in row {column.index[bad[0]]}. Give a number, 0 or more; "
            "dates go in a column named date."
        )
    return numbers


def _check_unrepeated(fleet: "Fleet", name: str, rows: pd.DataFrame) -> None:
    distinct = rows.drop_duplicates()
    if (twice := distinct[distinct.duplicated(["system", "since"])]).size:
        raise DataError(
            f"The table of changes gives {name} two values at one time, for system "
            f"{listing(fleet.systems[i] for i in twice['system'].unique())}. Keep one."
        )


def from_table(fleet: "Fleet", given: Any, *, complete: bool = False) -> Changes | None:
    """Return the fleet's changes, with a table's added. A blank is no change or, if `complete`, no value."""
    try:
        table = pd.DataFrame(given).rename(columns=str)
    except (TypeError, ValueError):
        raise DataError(f"The changes must be a data frame; got {type(given).__name__}.") from None
    columns = [name for name in table if name not in PLACES]
    placed = "time" in table or "date" in table
    if not (columns and len(table) and placed and table.columns.is_unique):
        raise DataError(
            "A table of changes needs rows, a column time or date, and one column for each covariate; it "
            f"has {listing(table.columns) or 'no columns'}. Without a column system, a row is for all."
        )
    table, system = _systems(fleet, table)
    if "time" in table:
        since = times(fleet, "time", table["time"])
    else:
        since = ages.dates_of(fleet).time_at(system, moments("date", table["date"]))
    old, parts = fleet._records.changes, {}
    for name in names(fleet):
        assert old is not None
        own = old.take(old.name == name)
        parts[name] = own.system, own.since, own.value
    for column in fleet.covariates:
        if str(column) in columns:
            values = fleet.covariates[column].to_numpy(dtype=object)
            parts[str(column)] = np.arange(len(values)), np.full(len(values), -np.inf), values
    for name in columns:
        rows = pd.DataFrame({"system": system, "since": since, "value": table[name].to_numpy(dtype=object)})
        rows = rows[complete | (rows["value"].notna() & (rows["value"] != ""))]
        if rows.empty:
            raise DataError(f"The column {name!r} of the table of changes is empty. Fill it, or remove it.")
        _check_unrepeated(fleet, name, rows)
        if name in parts:
            rows = pd.concat([pd.DataFrame(dict(zip(rows, parts[name], strict=True))), rows])
        parts[name] = rows["system"].to_numpy(), rows["since"].to_numpy(), rows["value"].to_numpy(object)
    before = set() if old is None else set(old.name[old.categorical])
    return gather(parts, before | categories(table) | categories(fleet.covariates))


def to_table(fleet: "Fleet") -> pd.DataFrame:
    """Return a row for each time at which a system's covariates change, with all their values from then."""
    table = fleet._records.changes
    if table is None:
        return pd.DataFrame(columns=["system", "time"])
    keys = np.unique(pairs(table.system, table.since))
    system = keys.real.astype(int)
    frame = pd.DataFrame({"system": np.array(fleet.systems, dtype=object)[system], "time": keys.imag})
    if ages.has_dates(fleet):
        frame["date"] = ages.as_datetimes(ages.dates_of(fleet).moment_at(system, keys.imag))
    for name in names(fleet):
        own = table.take(table.name == name)
        row = np.searchsorted(pairs(own.system, own.since), keys, side="right") - 1
        known = (row >= 0) & (own.system[row] == system)
        frame[name] = _series(np.where(known, own.value[row], None), own)  # type: ignore[call-overload]
    return frame
