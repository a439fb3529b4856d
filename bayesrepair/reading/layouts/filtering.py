"""The row filter, `where`."""

import operator
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import END, OVERHAUL, START
from bayesrepair.reading.cells import events, headers, numbers
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.layouts.log import Sheet
from bayesrepair.reading.layouts.roles import constant_within, find_column
from bayesrepair.reading.options import ReadOptions, spell
from bayesrepair.reading.table import Column, Table, as_text

FILTERED = "not selected by where"
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# A header may have signs of its own in brackets, as "Status (1=open)" does.
_CONDITION = re.compile(r"((?:\([^()]*\)|\[[^][]*\]|[^=<>])+?)(!=|<=|>=|==?|<|>)(.*)", re.DOTALL)


@dataclass(frozen=True)
class Condition:
    """A column, a sign, and the values that go with them. Several values after "=" are alternatives."""

    name: str
    sign: str
    values: list[str]

    def column(self, table: Table) -> Column | None:
        """Return the column that is meant, if the table has it."""
        here = any(headers.same(column.header, self.name) for column in table.columns)
        return find_column(table, self.name) if here else None

    def holds(self, column: Column, options: ReadOptions, option: str = "where") -> np.ndarray:
        """Return which cells meet the condition."""
        if self.sign in _ORDERS:
            values = numbers.quietly(column, options.decimal)
            limits = numbers.quietly(Column("", np.array(self.values, dtype=object)), ".")
            if values is None or limits is None or np.isnan(limits).any():
                raise DataError(
                    f"{spell('where')} can use {self.sign} only between numbers, not for column "
                    f"{shown(column.header)} and {quoted(self.values)}. To choose dates, give "
                    f"{spell('log_start')} and {spell('export_date')}."
                )
            return np.all([_ORDERS[self.sign](values, limit) for limit in limits], axis=0)
        codes, texts = column.distinct
        keys, wanted = [_key(text) for text in texts], set(map(_key, self.values))
        if self.sign == "=" and wanted == {"all"} and "all" not in keys:
            return np.ones(len(codes), dtype=bool)
        # One slip among several values would lose rows unseen.
        for value in self.values if len(codes) and self.sign == "=" else ():
            if _key(value) not in keys:
                raise unknown(f"value of column {shown(column.header)} in {option}:", value, column.words)
        return np.array([(key in wanted) == (self.sign == "=") for key in keys], dtype=bool)[codes]


def _key(text: str) -> str:
    return re.sub(r"^(-?\d+)[.,]00?$", r"\1", " ".join(text.casefold().strip("$€£¥ ").split()))


def conditions(options: ReadOptions) -> list[Condition]:
    """Return the conditions of `where`, which is a mapping or a list of texts such as "Status!=void"."""
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    if isinstance(options.where, Mapping):
        for name, value in options.where.items():
            several = np.iterable(value) and not isinstance(value, str)
            found[str(name), "="] = [as_text(item) for item in (value if several else [value])]
    else:
        for text in options.where or ():
            if not (parts := _CONDITION.fullmatch(text[:300])):
                raise DataError(
                    f"{shown(text)} is no condition. Write it like {spell('where', ['Status=closed'])}, "
                    "or with !=, <, <=, > or >=."
                )
            found[parts[1].strip(), parts[2].replace("==", "=")].append(parts[3].strip())
    return [Condition(name, sign, values) for (name, sign), values in found.items()]


def _bounds(log: Sheet, options: ReadOptions) -> np.ndarray:
    """Return which rows start or end observation, or overhaul a system."""
    none = np.zeros(len(log.table), dtype=bool)
    for role in ("event", "censored"):
        if role in log.roles:
            scratch = Table("", [], log.table.rows, Findings())
            found = events.read_events(
                scratch, log.roles[role], options, none, censored=role == "censored", skippable=True
            )
            return np.isin(found, (START, END, OVERHAUL))
    return none


def _of_system(log: Sheet, column: Column) -> Column:
    """Give the empty cells of a column the value that their system has in its other rows."""
    owner = log.roles["system"].distinct[0]
    source = np.full(owner.max() + 1, -1)
    source[owner[~column.blank]] = np.flatnonzero(~column.blank)
    return Column(column.header, np.append(column.cells.astype(object), "")[source[owner]])


def _rows(
    log: Sheet, column: Column, condition: Condition, options: ReadOptions, chained: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that meet a condition, and those that fail it but say when a system was watched."""
    bounds, system = _bounds(log, options), log.roles.get("system")
    none = np.zeros(len(bounds), dtype=bool)
    if not (chained or bounds.any()) or column in (log.roles.get("event"), log.roles.get("censored")):
        return condition.holds(column, options), none
    if system and constant_within(system, column):
        if not (bounds.any() and column.blank[bounds].all()):
            return condition.holds(_of_system(log, column), options), none
        if (
            column not in log.roles.values()
            and len(set(system.distinct[0][~column.blank])) < (~column.blank).sum()
        ):
            log.table.findings.warn(
                log.table.name,
                f"column {shown(column.header)} is empty in the end rows, so where leaves out failures and "
                "keeps their systems as observed. If it describes whole systems, fill it in those rows too.",
            )
    meets = condition.holds(column, options) | bounds
    return meets, ~meets & chained


def select(
    log: Sheet, roster: Sheet | None, options: ReadOptions, chained: bool
) -> tuple[np.ndarray, np.ndarray, Sheet | None]:
    """Return the rows to keep, which of those record no event after all, and the systems that are left.

    In a `chained` table, of gaps or spans, a row passes its time on to the next, so it cannot just go.
    """
    table, system = log.table, log.roles.get("system")
    keep, muted = np.ones(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
    listed = np.ones(len(roster.table) if roster else 0, dtype=bool)
    for condition in conditions(options):
        column, other = condition.column(table), condition.column(roster.table) if roster else None
        if column is None and other is None:
            column = find_column(table, condition.name, "column in where,")
        if roster and column is system:
            other = other or roster.roles["system"]
        if other:
            listed &= condition.holds(other, options)
        if column and column is log.roles.get("time"):
            table.findings.warn(
                table.name,
                f"where leaves out failures by their age in {shown(column.header)}, but not the time in "
                "which they fell, so the failure rate may be too low. To cut the record at an age, use "
                "Fleet.truncate.",
            )
        if column:
            meets, needed = _rows(log, column, condition, options, chained)
            keep, muted = keep & (meets | needed), muted | needed
    if roster and not listed.all():
        codes, names = roster.roles["system"].distinct
        unwanted = set(names[codes[~listed]])
        if system:
            keep &= np.array([name not in unwanted for name in system.distinct[1]], bool)[system.distinct[0]]
        table.findings.note(f"Left out {plural(len(unwanted), 'system')} of {roster.table.name}, by where.")
        roster = roster.take(listed)
    if len(table) and not keep.any() and not (roster and len(roster.table)):
        raise DataError(f"no row meets every condition of {spell('where')}. Drop or correct one.")
    if lost := np.count_nonzero(~keep | muted):
        text = f"Left out {lost:,} of {plural(len(table), 'row')}, by where."
        if system and not roster:
            codes, names = system.distinct
            if len(gone := names[np.setdiff1d(codes, codes[keep])]):
                text += (
                    f" No row is left of {plural(len(gone), 'system')} ({quoted(gone, 3)}). To count such "
                    f"systems as observed with no failure, list the fleet in {spell('system_table')}."
                )
        table.findings.note(text)
    return keep, muted[keep], roster
