"""Covariates that change: from rows that are spans, from rows of their own, or from a table of changes."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair.data import ages, changes
from bayesrepair.data.fleet import Fleet, with_records
from bayesrepair.reading.cells import dates, numbers
from bayesrepair.reading.cells.headers import key
from bayesrepair.reading.findings import ColumnUse, Findings, located, quoted, shown
from bayesrepair.reading.layouts.categories import in_one_case
from bayesrepair.reading.layouts.covariates import typed
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.plan import Sheet
from bayesrepair.reading.roles import Candidates, Roles
from bayesrepair.reading.sources.opening import Source, name_of
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import FROM, UNTIL

_UNTIL = "end of the change"


def from_spans(
    log: Log, fleet: Fleet, kept: np.ndarray, since: np.ndarray, found: dict[str, Column]
) -> Fleet:
    """Give the fleet these columns, whose values hold through their rows' spans."""
    sound = np.flatnonzero(~log.table.bad & ~np.isnan(since))
    rows = pd.DataFrame({"parent": log.system[sound], "row": sound})
    pairs = pd.DataFrame({"parent": log.parent[kept], "system": np.arange(len(kept))}).merge(rows)
    system, row = pairs["system"].to_numpy(), pairs["row"].to_numpy()
    table = pd.DataFrame({name: typed(column, log.options.decimal) for name, column in found.items()})
    parts = {name: (system, since[row], table[name].to_numpy(dtype=object)[row]) for name in found}
    log.findings.note(f"Kept as covariates that change from one row's span to the next: {quoted(found)}.")
    return with_records(fleet, changes=changes.gather(parts, changes.categories(table)))


def _places(table: Table, options: ReadOptions, hints: dict[str, str], ends: bool) -> dict[str, Column]:
    """Return the columns of a table of changes that say for which system, and when, a row holds."""
    headers = {column.header for column in table.columns}
    given = {role: header for role, header in hints.items() if header in headers}
    found = Candidates.of(table, options, given)
    found.choose(("system", "time", "date", "start", *(["end"] if ends else [])))
    roles = found.roles
    # A covariate may be called "current", so a column of numbers is an end only beside a start.
    if "end" in roles and "start" not in roles and not dates.has_dates(dates.blanked(roles["end"])):
        del roles["end"]
    if "start" in roles and not roles.keys() & {"time", "date"}:
        roles["time"] = roles.pop("start")
    for role, pattern in (("date", FROM), ("end", UNTIL)) if ends else ():  # such as "Valid from"
        called = (column for column in found.strays() if pattern.search(key(column.header)))
        fitting = (column for column in called if dates.has_dates(dates.blanked(column)))
        if role not in roles and (role == "end" or "time" not in roles) and (column := next(fitting, None)):
            roles[role] = column
    if not roles.keys() & {"time", "date"}:  # so that the refusal lists the column under its own header
        roles.pop("end", None)
    return roles


def _as_frame(table: Table, options: ReadOptions, roles: Roles | None = None) -> pd.DataFrame:
    """Return a table of changes with the columns that `Fleet.with_changes` takes, and perhaps `_UNTIL`."""
    roles, calendar = roles or _places(table, options, {}, False), dates.Calendar(options)
    frame = pd.DataFrame(index=table.rows)
    for role, column in sorted(roles.items(), key=lambda pair: pair[0] == "end"):
        if role == "system":
            frame[role] = column.texts[column.codes]
        elif role != "start":
            column = dates.blanked(column) if role == "end" else column
            dated = role == "date" or numbers.quietly(column, options.decimal) is None
            dated = "time" not in frame if role == "end" else dated
            name = _UNTIL if role == "end" else "date" if dated else "time"
            if dated:
                frame[name] = ages.as_datetimes(calendar.read(table, column, skippable=False)[1])
            else:
                frame[name] = numbers.numbers(table, column, options.decimal, skippable=False)
    for column in table.columns:
        if column not in roles.values() and not column.blank.all():
            frame[column.header] = typed(in_one_case(column, options, table.findings), options.decimal)
    return frame


def _with_returns(log: Log, fleet: Fleet, frame: pd.DataFrame, header: str) -> pd.DataFrame:
    """Add a row for each end of a change, from which the value that it interrupted holds again."""
    when = "time" if "time" in frame else "date"
    if (backwards := frame[_UNTIL] < frame[when]).any():
        raise DataError(f"row {frame.index[backwards][0]} ends before it starts. Correct one of the two.")
    if "system" not in frame:
        frame = frame.merge(pd.DataFrame({"system": fleet.systems}), how="cross")
    # A change may take one day, and the next one may begin on the day after an end date.
    slack = pd.Timedelta(days=1) if when == "date" else 0
    frame = frame.assign(**{_UNTIL: frame[_UNTIL].mask(frame[_UNTIL] == frame[when], frame[when] + slack)})
    returns, lasting = [], set()
    for name in frame.columns.difference([*changes.PLACES, _UNTIL]):
        before = fleet.covariates[name].dropna() if name in fleet.covariates else {}
        for system, own in frame.dropna(subset=name).sort_values(when).groupby("system"):
            for end in own[_UNTIL].dropna():
                if own[when].between(end, end + slack).any():
                    continue
                running = own.loc[(own[when] < end) & ~(own[_UNTIL] <= end), name]
                if len(running) or system in before:
                    value = running.iloc[-1] if len(running) else before[system]
                    returns.append({"system": system, when: end, name: value})
                else:
                    lasting.add(name)
    if returns:
        log.findings.note(f"After the {shown(header)} of a change, the value from before it holds again.")
    if lasting:
        log.findings.assume(
            "change_table",
            f"Nothing says what {quoted(sorted(lasting))} is after the {shown(header)} of a change, so the "
            "changed value was taken to last. Give the usual value in the table of systems, or add a row "
            "from that end.",
        )
    frame = frame.drop(columns=_UNTIL)
    return pd.concat([frame, pd.DataFrame(returns)]) if returns else frame


def _in_known_spelling(frame: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
    """Spell each category as the fleet's covariates do, where only the letter case differs."""
    for name in frame.columns.intersection(fleet.covariates.columns):
        known = {value.casefold(): value for value in fleet.covariates[name] if isinstance(value, str)}
        texts = {value for value in frame[name] if isinstance(value, str) and value.casefold() in known}
        if texts:
            usual = {text: known[text.casefold()] for text in texts}
            frame = frame.assign(**{name: frame[name].replace(usual)})
    return frame


def from_tables(log: Log, fleet: Fleet) -> tuple[Fleet, list[ColumnUse]]:
    """Give the fleet the changes in its own rows and those of `change_table`, whose columns are returned."""
    options, stated = log.options, log.plan.changes

    def kept(frame: pd.DataFrame) -> pd.DataFrame:
        """Leave out the systems that reading left out, which are no slip in the table."""
        gone = set(log.names) - set(fleet.systems)
        return frame[~frame["system"].isin(gone)] if "system" in frame else frame

    if stated is not None and len(frame := kept(_as_frame(stated, options))) and not log.findings.count:
        fleet = with_records(fleet, changes=changes.from_table(fleet, frame, complete=True))
    if options.change_table is None:
        return fleet, []
    hints = {str(role): log.roles[role].header for role in ("system", "time", "date") if role in log.roles}
    with located(f"in change_table ({name_of(options.change_table)}): "):
        table = Source.open(options.change_table).second_table(options, log.findings)
        roles = _places(table, options, hints, True)
        frame = kept(_as_frame(table, options, roles))
        if "system" not in frame and fleet.n_systems > 1:
            for name, column in frame.items():
                if column.notna().any() and column.dropna().isin(fleet.systems).all():
                    raise DataError(f"the column {shown(name)} holds the systems' names. Call it system.")
            log.findings.note("No column of the table of changes names systems, so each row is for all.")
        uses = Sheet(table, roles).uses({c: "" for c in table.columns if not c.blank.all()})
        if log.findings.count:
            return fleet, uses
        frame = frame if options.match_case else _in_known_spelling(frame, fleet)
        if _UNTIL in frame:
            frame = _with_returns(log, fleet, frame, roles["end"].header)
        return fleet.with_changes(frame), uses


def read_plan(source: Any) -> pd.DataFrame:
    """Read a table of future values, as `forecast` takes it."""
    options, findings = ReadOptions(), Findings()
    with located(f"{name_of(source)}: "):
        frame = _as_frame(Source.open(source).table(options, findings), options)
    if findings.count:
        raise findings.error()
    return frame.replace({"system": {"": None}})
