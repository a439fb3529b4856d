"""A row a system, with its failures across the page. It is turned into a row a failure."""

import re
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure
from bayesrepair.reading.cells import dates, headers, numbers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.layouts.roles import Candidates, name_in
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import NUMBERED_FAILURE, ORDINAL, SERIES

_OF_SYSTEM = ("system", "start", "end", "in_service", "usage", "status")


class Reshaped(NamedTuple):
    """A table in a form that a layout reads, and the options that describe it."""

    name: str  # of the form that it had
    table: Table
    options: ReadOptions
    cells: bool  # its rows were cells in the file


def _number(column: Column) -> int:
    return int(re.sub(r"\D", "", headers.key(column.header)) or 0)


def _ragged(columns: list[Column]) -> bool:
    """Say whether the rows are filled from the left, and not all to the same length."""
    filled = np.stack([~column.blank for column in columns], axis=1)
    return bool((filled[:, 1:] <= filled[:, :-1]).all() and not filled.all())


def _follows(first: Column, column: Column) -> bool:
    return column.header == first.header or ORDINAL.fullmatch(headers.key(column.header)) is not None


def _run(found: Candidates) -> list[Column]:
    """Return the columns numbered as failures, or a column of ages and the nameless ones after it."""
    columns = [c for c in found.table.columns if c not in found.given]
    heads = [c for role in ("time", "gap", "date", "failures") for c in found.columns(role)]
    # Two such columns are the start and stop of R's survival, but a third makes them a series.
    series = [c for c in columns if SERIES.fullmatch(headers.key(c.header))]
    if len(series) > 2 and any(_number(column) == 3 for column in series):
        return sorted(series, key=_number)
    if len(numbered := [c for c in columns if NUMBERED_FAILURE.fullmatch(headers.key(c.header))]) > 1:
        # The first failure's header may be just "time", if the numbers begin at 2.
        numbered, before = (
            sorted(numbered, key=_number),
            found.table.columns.index(min(numbered, key=_number)) - 1,
        )
        head = [
            c for c in found.table.columns[before : before + 1] if c in heads and _number(numbered[0]) == 2
        ]
        return [*head, *numbered]
    for first in heads:
        after = found.table.columns[found.table.columns.index(first) + 1 :]
        if after and not any(column.header for column in after):
            return [first, *after]
        # The later ones may be headed "2nd", "next 2" or, as pandas has it, "time.1".
        if len(later := list(takewhile(partial(_follows, first), after))) > 1 and _ragged(later):
            return [first, *later]
    return []


def _values(columns: list[Column], options: ReadOptions) -> np.ndarray | None:
    values = [numbers.quietly(column, options.decimal) for column in columns]
    return None if any(item is None for item in values) else np.stack(values, axis=1)  # type: ignore[arg-type]


def _dated(columns: list[Column]) -> bool:
    return dates.holds_dates(columns[0]) and all(c.blank[:40].all() or dates.holds_dates(c) for c in columns)


def _system(found: Candidates, run: list[Column]) -> Column | None:
    first = found.table.columns[0]
    if "system" in found or "system" in found.named:
        return found.best("system")
    return first if first not in run and not any(first in found.columns(r) for r in _OF_SYSTEM) else None


def _are_gaps(run: list[Column], options: ReadOptions) -> bool:
    if options.gaps is not None:
        return options.gaps
    return (headers.role_of(re.sub(r"\d", "", run[0].header)) or ("",))[0] == "gap"


def _looks_across(found: Candidates, options: ReadOptions) -> bool:
    """Say whether headers and cells agree that a row holds all the failures of a system."""
    if {"event", "censored"} & found.named or "event" in found or "censored" in found:
        return False
    if not (run := _run(found)) or ({"time", "date"} & found.named and run[1].header):
        return False
    if _values(run, options) is None and not _dated(run):
        return False
    system = _system(found, run)
    if system and len(system.words) < len(found.table):
        return False
    filled = np.stack([~column.blank for column in run], axis=1)
    if not run[1].header and len(run) == 2 and filled.all():  # one nameless column may be anything
        return False
    return bool(run[1].header or (filled[:, 1:] <= filled[:, :-1]).all())


def _failure_columns(found: Candidates, options: ReadOptions) -> list[Column]:
    if run := _run(found):
        return run
    taken = [c for role in (*_OF_SYSTEM, "failures", "cost") for c in found.columns(role)[:1]]
    taken += [] if "system" in found or "system" in found.named else found.table.columns[:1]
    free = [c for c in found.table.columns if c not in taken and c not in found.reserved]
    run = [c for c in free if dates.holds_dates(c)]
    run = run or [c for c in free if numbers.quietly(c, options.decimal) is not None]
    if not run:
        raise DataError("no column after the system's name holds failure ages or dates. Correct the layout.")
    return run


def _ask_if_falling(table: Table, run: list[Column], values: np.ndarray) -> None:
    if (falls := (np.diff(values, axis=1) < 0).any(axis=1)).any():
        table.findings.ask(
            table.name,
            f"the columns {quoted((name_in(table, c) for c in run), 3)} seem to hold one failure each, but "
            f"go down across row {table.rows[falls][0]}.",
            Cure("If they are gaps between failures", {"gaps": True}),
            Cure("If they are ages in any order", {"gaps": False}),
            Cure("If they are no failures at all", {"layout": "events"}),
        )


def _unstack(found: Candidates, options: ReadOptions) -> tuple[Table, dict[str, str], bool]:
    """Return a row a failure, the roles of its columns, and whether the times are gaps."""
    table, run = found.table, _failure_columns(found, options)
    system, dated, gaps = _system(found, run), _dated(run), _are_gaps(run, options)
    if options.gaps is None and not gaps and (values := _values(run, options)) is not None:
        _ask_if_falling(table, run, values)
    rest = [column for column in table.columns if column not in (*run, system)]
    roles = {role: name for role, name in (options.columns or {}).items() if role in _OF_SYSTEM}
    roles = dict.fromkeys(("event", "failures", "cost", "component", "type", "gap"), "") | roles
    roles |= {"system": "system", "time": "", "date": ""}
    # Beside the failures, a system's "Age" is where its record ends.
    ages = [column for column in found.columns("time") if column in rest]
    if not dated and "end" not in found and "end" not in found.named and ages:
        roles["end"] = ages[0].header
        table.findings.note(f"Took column {shown(ages[0].header)} as the age at which observation ended.")
    filled = np.stack([~column.blank for column in run], axis=1)
    filled[:, 0] |= ~filled.any(axis=1)  # a system that never failed keeps one empty cell
    row, place = np.nonzero(filled)
    unit = None if dated else headers.unit_of(run[0].header)
    header = "failure dates" if dated else f"failure ages ({unit})" if unit else "failure ages"
    roles["date" if dated else "time"] = header
    names = system.cells if system else np.arange(1, len(table) + 1)
    cells = np.stack([column.cells.astype(object) for column in run], axis=1)[row, place]
    stacked = table.take(row)
    others = [new for old, new in zip(table.columns, stacked.columns, strict=True) if old in rest]
    named = Column("system", names[row], made_from=(system.header,) if system else ())
    stacked.columns = [
        named,
        Column(header, cells, made_from=tuple(column.header for column in run)),
        *others,
    ]
    table.findings.note(
        f"Read a row a system, with a failure in each of the columns "
        f"{quoted((name_in(table, c) for c in run), 4)}."
    )
    return stacked, roles, gaps


def reshape(table: Table, options: ReadOptions) -> Reshaped | None:
    """If the table has a row a system, return a row a failure and the options that read that."""
    if options.layout not in (None, "rows", "gaps") or not len(table):
        return None
    if options.layout == "gaps":
        options = replace(options, gaps=True)
    found = Candidates.of(table, options.columns, "columns", options.covariates or ())
    if options.layout != "rows" and not _looks_across(found, options):
        return None
    table, roles, gaps = _unstack(found, options)
    layout = "dated" if roles["date"] else "events"
    return Reshaped("rows", table, replace(options, columns=roles, gaps=gaps, layout=layout), True)
