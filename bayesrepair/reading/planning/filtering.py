"""The row filters, `where` and `types`."""

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, spell
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import END, OVERHAUL, START
from bayesrepair.reading.cells import events, headers
from bayesrepair.reading.conditions import Condition, conditions_in, keeps_all, meets
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.plan import Sheet
from bayesrepair.reading.roles import constant_within, find_column
from bayesrepair.reading.table import Column, Table


def _column(condition: Condition, table: Table) -> Column | None:
    """Return the column that a condition means, if the table has it."""
    here = any(headers.same(column.header, condition.name) for column in table.columns)
    return find_column(table, condition.name) if here else None


def _bounds(log: Sheet, options: ReadOptions) -> np.ndarray:
    """Return which rows start or end observation, or overhaul a system."""
    none = np.zeros(len(log.table), dtype=bool)
    for role in ("event", "censored"):
        if role in log.roles:
            found = events.read_events(log.table.silent(), log.roles[role], options, none, role, True)
            return np.isin(found, (START, END, OVERHAUL))
    return none


def of_other_types(log: Sheet, options: ReadOptions) -> np.ndarray | None:
    """Return the orders that `types` leaves out, if it is given."""
    if "type" not in log.roles or not len(log.table) or options.types in (None, [], ["all"]):
        return None
    wanted = set(map(events.key, options.types or ()))
    counts = log.roles["type"].where(lambda text: events.key(text) in wanted or events.plainly_ends(text))
    # A stray delimiter moves a row's type into the next column, and that fault must not be excused.
    place = log.table.columns.index(log.roles["type"])
    for column in log.table.columns[place + 1 : place + 3]:
        if (moved := column.where(lambda text: events.key(text) in wanted)).mean() < 0.1:
            counts |= moved
    return ~counts & ~_bounds(log, options)


def _of_system(log: Sheet, column: Column) -> Column:
    """Give the empty cells of a column the value that their system has in its other rows."""
    owner = log.roles["system"].codes
    source = np.full(owner.max() + 1, -1)
    source[owner[~column.blank]] = np.flatnonzero(~column.blank)
    return column.take(source[owner])


def _rows(
    log: Sheet, column: Column, condition: Condition, options: ReadOptions, chained: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that meet a condition, and those that fail it but say when a system was watched."""
    bounds, system = _bounds(log, options), log.roles.get("system")
    none = np.zeros(len(bounds), dtype=bool)
    if not (chained or bounds.any()) or column in (log.roles.get("event"), log.roles.get("censored")):
        return meets(condition, column, options), none
    if system and constant_within(system, column):
        if not (bounds.any() and column.blank[bounds].all()):
            return meets(condition, _of_system(log, column), options), none
        filled = system.codes[~column.blank]
        if column not in log.roles.values() and len(set(filled)) < len(filled):
            log.table.warn(
                f"column {shown(column.header)} is empty in the end rows, so where leaves out failures and "
                "keeps their systems as observed. If it describes whole systems, fill it in those rows too.",
            )
    met = meets(condition, column, options) | bounds
    return met, ~met & chained


def _say_what_is_left(table: Table, system: Column | None, keep: np.ndarray, lost: int) -> None:
    text = f"Left out {lost:,} of {plural(len(table), 'row')}, by where."
    if system and len(gone := system.texts[np.setdiff1d(system.codes, system.codes[keep])]):
        table.findings.note(
            f"{text} No row is left of {plural(len(gone), 'system')} ({quoted(gone, 3)}).",
            Cure("To count such systems as observed with no failure", {"system_table": ...}),
        )
    else:
        table.findings.note(text)


def select(
    log: Sheet, register: Sheet | None, options: ReadOptions, chained: bool
) -> tuple[np.ndarray, np.ndarray, Table | None]:
    """Return the rows to keep, which of those record no event after all, and the systems that are left.

    In a `chained` table, of gaps or spans, a row passes its time on to the next, so it cannot just go.
    """
    table, system = log.table, log.roles.get("system")
    keep, muted = np.ones(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
    listed = np.ones(len(register.table) if register else 0, dtype=bool)
    for condition in conditions_in(options):
        column, other = _column(condition, table), _column(condition, register.table) if register else None
        if column is None and other is None:
            column = find_column(table, condition.name, "column in where,")
        if all(keeps_all(condition, own) for own in (column, other) if own):
            continue
        if register and column is system:
            other = other or register.roles["system"]
        if other:
            listed &= meets(condition, other, options)
        if column and column is log.roles.get("time"):
            table.warn(
                f"where leaves out failures by their age in {shown(column.header)}, but not the time in "
                "which they fell, so the failure rate may be too low. To cut the record at an age, use "
                "Fleet.truncate.",
            )
        if column:
            met, needed = _rows(log, column, condition, options, chained)
            keep, muted = keep & (met | needed), muted | needed
    if register and not listed.all():
        codes, names = register.roles["system"].distinct
        unwanted = set(names[codes[~listed]])
        if system:
            keep &= ~system.where(unwanted.__contains__)
        table.findings.note(f"Left out {plural(len(unwanted), 'system')} of {register.table.name}, by where.")
    if len(table) and not keep.any() and not listed.any():
        raise DataError(f"no row meets every condition of {spell('where')}. Drop or correct one.")
    if lost := np.count_nonzero(~keep | muted):
        _say_what_is_left(table, None if register else system, keep, int(lost))
    return keep, muted[keep], register.table.take(listed) if register else None
