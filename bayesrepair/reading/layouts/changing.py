"""Covariates that change: from rows that are spans, from rows of their own, or from a table of changes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair.data import ages, changes
from bayesrepair.data.fleet import Fleet, with_records
from bayesrepair.reading.account import RowAccount
from bayesrepair.reading.cells import numbers
from bayesrepair.reading.cells.dates import Calendar
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.layouts.covariates import typed
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.roles import Candidates
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources.opening import Source, name_of
from bayesrepair.reading.table import Column, Table


def span_starts(log: Log, layout: str) -> np.ndarray | None:
    """Return the age from which each row's values hold, in the layouts whose rows are spans."""
    if layout not in ("start-stop", "counts", "cumulative") or log.gaps:
        return None
    start, end = (
        numbers.quietly(log.roles[role], log.options.decimal) if role in log.roles else None
        for role in ("start", "end")
    )
    if end is None:
        return None
    if start is None or layout == "cumulative":
        ordered = pd.Series(end).sort_values(kind="stable")
        start = ordered.groupby(log.system[ordered.index]).shift(fill_value=0).sort_index().to_numpy()
    return np.where(end > start, start, np.nan)


def from_spans(
    log: Log, fleet: Fleet, kept: np.ndarray, since: np.ndarray, found: dict[str, Column]
) -> Fleet:
    """Give the fleet these columns, whose values hold through their rows' spans."""
    rows = pd.DataFrame({"parent": log.system, "row": np.arange(len(since))})[
        ~log.table.bad & ~np.isnan(since)
    ]
    pairs = pd.DataFrame({"parent": log.parent[kept], "system": np.arange(len(kept))}).merge(rows)
    system, row = pairs["system"].to_numpy(), pairs["row"].to_numpy()
    table = pd.DataFrame({name: typed(column, log.options.decimal) for name, column in found.items()})
    parts = {name: (system, since[row], table[name].to_numpy(dtype=object)[row]) for name in found}
    log.findings.note(f"Kept as covariates that change from one row's span to the next: {quoted(found)}.")
    return with_records(fleet, changes=changes.gather(parts, changes.categories(table)))


def take_stated(table: Table) -> tuple[Table, Table | None]:
    """Set apart the rows in which `Fleet.to_frame` writes changes, with the columns that only they fill."""
    named = {column.header: column for column in table.columns}
    if not {"system", "time", "event"} <= named.keys():
        return table, None
    codes, texts = named["event"].distinct
    if not (stated := (texts == changes.EVENT)[codes]).any():
        return table, None
    own = [name for name, column in named.items() if column.blank[~stated].all()]
    rest, rows = table.take(~stated), table.take(stated)
    return (
        replace(rest, columns=[column for column in rest.columns if column.header not in own]),
        replace(rows, columns=[x for x in rows.columns if x.header in ("system", "time", *own)]),
    )


def with_stated(account: RowAccount, rows: int) -> RowAccount:
    """Add those rows to the account."""
    return replace(account, rows=account.rows + rows, used=account.used | {"values of covariates": rows})


def as_frame(table: Table, options: ReadOptions, hints: dict[str, str] | None = None) -> pd.DataFrame:
    """Return a table of changes with the columns that `Fleet.with_changes` takes.

    `hints` gives the headers that the log has for its roles.
    """
    headers = {column.header for column in table.columns}
    given = {role: header for role, header in (hints or {}).items() if header in headers}
    found = Candidates.of(table, given, "columns", options.covariates or ())
    roles = found.choose(("system", "time", "date", "start"))
    if "start" in roles and not roles.keys() & {"time", "date"}:
        roles["time"] = roles.pop("start")
    frame = pd.DataFrame(index=table.rows)
    for role, column in roles.items():
        if role == "system":
            frame[role] = _names(column)
        elif role == "date" or (role == "time" and numbers.quietly(column, options.decimal) is None):
            frame["date"] = ages.as_datetimes(Calendar(options).read(table, column, skippable=False)[1])
        elif role == "time":
            frame[role] = numbers.numbers(table, column, options.decimal, skippable=False)
    for column in table.columns:
        if column not in roles.values() and not column.blank.all():
            frame[column.header] = typed(column, options.decimal)
    return frame


def _names(column: Column) -> np.ndarray:
    codes, texts = column.distinct
    return texts[codes]


def from_tables(log: Log, fleet: Fleet, stated: Table | None) -> Fleet:
    """Give the fleet the changes in its own rows, and those of `change_table`."""
    options = log.options

    def kept(frame: pd.DataFrame) -> pd.DataFrame:
        """Leave out the systems that reading left out, which are no slip in the table."""
        gone = set(log.names) - set(fleet.systems)
        return frame[~frame["system"].isin(gone)] if "system" in frame else frame

    if stated is not None and len(frame := kept(as_frame(stated, options))) and not log.findings.count:
        fleet = with_records(fleet, changes=changes.from_table(fleet, frame, complete=True))
    if options.change_table is None:
        return fleet
    hints = {str(role): log.roles[role].header for role in ("system", "time", "date") if role in log.roles}
    try:
        own, understood = (
            ReadOptions(encoding=options.encoding, decimal=options.decimal),
            dict(log.findings.understood),
        )
        frame = as_frame(Source.open(options.change_table).table(own, log.findings), options, hints)
        log.findings.understood = understood
        if "system" not in frame and fleet.n_systems > 1:
            _check_for_all(frame, fleet)
            log.findings.note("No column of the table of changes names systems, so each row is for all.")
        return fleet if log.findings.count else fleet.with_changes(kept(frame))
    except DataError as error:
        raise DataError(f"in change_table ({name_of(options.change_table)}): {error}") from None


def _check_for_all(frame: pd.DataFrame, fleet: Fleet) -> None:
    for name, column in frame.items():
        if isinstance(column.iloc[0], str) and column.isin(fleet.systems).all():
            raise DataError(f"the column {shown(str(name))} holds the systems' names. Call it system.")


def read_plan(source: Any) -> pd.DataFrame:
    """Read a table of future values, as `forecast` takes it."""
    options, findings = ReadOptions(), Findings()
    try:
        frame = as_frame(Source.open(source).table(options, findings), options)
    except DataError as error:
        raise DataError(f"{name_of(source)}: {error}") from None
    if findings.count:
        raise findings.error()
    return frame.replace({"system": {"": None}})
