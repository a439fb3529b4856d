"""A row a system, with its failures across the page. It is turned into a row a failure."""

import re
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure
from bayesrepair.reading.cells import dates, headers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.roles import Candidates, name_in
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


def _filled(columns: list[Column]) -> np.ndarray:
    """Return which cells are filled, by row and column."""
    return np.stack([~column.blank for column in columns], axis=1)


def _from_the_left(filled: np.ndarray) -> bool:
    return bool((filled[:, 1:] <= filled[:, :-1]).all())


def _follows(first: Column, column: Column) -> bool:
    return column.header == first.header or ORDINAL.fullmatch(headers.key(column.header)) is not None


def _run(found: Candidates) -> list[Column]:
    """Return the columns numbered as failures, or a column of ages and the nameless ones after it."""
    columns = [c for c in found.table.columns if c not in found.given]
    heads = found.columns("time", "gap", "date", "failures")
    # Two such columns are the start and stop of R's survival, but a third makes them a series.
    series = [c for c in columns if SERIES.fullmatch(headers.key(c.header))]
    if len(series) > 2 and any(_number(column) == 3 for column in series):
        return sorted(series, key=_number)
    if len(numbered := [c for c in columns if NUMBERED_FAILURE.fullmatch(headers.key(c.header))]) > 1:
        numbered.sort(key=_number)
        # The first failure's header may be just "time", if the numbers begin at 2.
        before = found.table.columns[: found.table.columns.index(numbered[0])][-1:]
        return [c for c in before if c in heads and _number(numbered[0]) == 2] + numbered
    for first in heads:
        after = found.table.columns[found.table.columns.index(first) + 1 :]
        if after and not any(column.header for column in after):
            return [first, *after]
        # The later ones may be headed "2nd", "next 2" or, as pandas has it, "time.1".
        later = list(takewhile(partial(_follows, first), after))
        if len(later) > 1 and _from_the_left(filled := _filled(later)) and not filled.all():
            return [first, *later]
    return []


def _values(found: Candidates, columns: list[Column]) -> np.ndarray | None:
    values = [own for own in map(found.numbers, columns) if own is not None]
    return np.stack(values, axis=1) if len(values) == len(columns) else None


def _dated(columns: list[Column]) -> bool:
    return dates.holds_dates(columns[0]) and all(c.blank[:40].all() or dates.holds_dates(c) for c in columns)


def _system(found: Candidates, run: list[Column]) -> Column | None:
    first = found.table.columns[0]
    if "system" in found or "system" in found.named:
        return found.best("system")
    return first if first not in run and first not in found.columns(*_OF_SYSTEM) else None


def _are_gaps(run: list[Column], options: ReadOptions) -> bool:
    if options.gaps is not None:
        return options.gaps
    return headers.role_of(re.sub(r"\d", "", run[0].header)) == "gap"


def _looks_across(found: Candidates) -> bool:
    """Say whether headers and cells agree that a row holds all the failures of a system."""
    if {"event", "censored"} & found.named or found.columns("event", "censored"):
        return False
    if not (run := _run(found)) or ({"time", "date"} & found.named and run[1].header):
        return False
    if _values(found, run) is None and not _dated(run):
        return False
    system = _system(found, run)
    if system and len(system.words) < len(found.table):
        return False
    if run[1].header:
        return True
    filled = _filled(run)
    return _from_the_left(filled) and not (len(run) == 2 and filled.all())  # one full column may be anything


def _failure_columns(found: Candidates) -> list[Column]:
    if run := _run(found):
        return run
    taken = [c for role in (*_OF_SYSTEM, "failures", "cost") for c in found.columns(role)[:1]]
    taken += [] if "system" in found or "system" in found.named else found.table.columns[:1]
    free = [c for c in found.table.columns if c not in taken and c not in found.reserved]
    run = [c for c in free if dates.holds_dates(c)]
    run = run or [c for c in free if found.numbers(c) is not None]
    if not run:
        raise DataError("no column after the system's name holds failure ages or dates. Correct the layout.")
    return run


def _ask_if_falling(table: Table, run: list[Column], values: np.ndarray) -> None:
    if (falls := (np.diff(values, axis=1) < 0).any(axis=1)).any():
        table.ask(
            f"the columns {quoted((name_in(table, c) for c in run), 3)} seem to hold one failure each, but "
            f"go down across row {table.rows[falls][0]}.",
            Cure("If they are gaps between failures", {"gaps": True}),
            Cure("If they are ages in any order", {"gaps": False}),
            Cure("If they are no failures at all", {"layout": "events"}),
        )


def _unstack(found: Candidates) -> Reshaped:
    """Return a row a failure, and the options that name its columns."""
    table, options, run = found.table, found.options, _failure_columns(found)
    system, dated, gaps = _system(found, run), _dated(run), _are_gaps(run, options)
    if options.gaps is None and not gaps and (values := _values(found, run)) is not None:
        _ask_if_falling(table, run, values)
    found.warn_of_unused("rows", [*_OF_SYSTEM, "time", "gap", "date", "failures"])
    rest = [column for column in table.columns if column not in (*run, system)]
    roles = {role: name for role, name in (options.columns or {}).items() if role in _OF_SYSTEM}
    roles = dict.fromkeys(("event", "failures", "cost", "component", "type", "gap"), "") | roles
    roles |= {"system": "system", "time": "", "date": ""}
    # Beside the failures, a system's "Age" is where its record ends.
    ages = [column for column in found.columns("time") if column in rest]
    if not dated and "end" not in found and "end" not in found.named and ages:
        roles["end"] = ages[0].header
        table.findings.note(f"Took column {shown(ages[0].header)} as the age at which observation ended.")
    filled = _filled(run)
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
    stacked.columns = [named, Column(header, cells, made_from=tuple(c.header for c in run)), *others]
    table.findings.note(
        f"Read a row a system, with a failure in each of the columns "
        f"{quoted((name_in(table, c) for c in run), 4)}."
    )
    options = replace(options, columns=roles, gaps=gaps, layout="dated" if dated else "events")
    return Reshaped("rows", stacked, options, True)


def reshape(table: Table, options: ReadOptions) -> Reshaped | None:
    """If the table has a row a system, return a row a failure and the options that read that."""
    if options.layout not in (None, "rows", "gaps") or not len(table):
        return None
    if options.layout == "gaps":
        options = replace(options, gaps=True)
    found = Candidates.of(table, options)
    return _unstack(found) if options.layout == "rows" or _looks_across(found) else None
