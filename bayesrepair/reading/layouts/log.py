"""A table of failures together with what is known about each of its systems."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data.assemble import FAILURE
from bayesrepair.data.records import pairs
from bayesrepair.data.units import in_unit
from bayesrepair.reading.cells import dates, headers, numbers
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.layouts.roles import Candidates, Roles
from bayesrepair.reading.options import ReadOptions, spell
from bayesrepair.reading.table import Column, Table, as_text

Reader = Callable[[Table, Column], np.ndarray]
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}


@dataclass(eq=False)
class Sheet:
    """A table, the role of each column, and the system of each row."""

    table: Table
    roles: Roles
    system: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))

    def take(self, keep: np.ndarray) -> "Sheet":
        """Return the sheet of some rows."""
        table = self.table.take(keep)
        new = dict(zip(self.table.columns, table.columns, strict=True))
        return Sheet(table, {role: new[column] for role, column in self.roles.items()})

    def names(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's position among the distinct names, and the names. Flag rows that have none."""
        table, column = self.table, self.roles.get("system")
        if column is None:
            return np.zeros(len(table), dtype=int), np.array(["1"], dtype=object)
        table.system = column
        codes, names = column.distinct
        table.flag(
            column.blank,
            f"column {shown(column.header)} is empty. Name the system, or if it is that of the row above, "
            f"set {spell('fill_down', True)}.",
        )
        errors = pd.Index(names, dtype=object).isin(_SPREADSHEET_ERRORS)
        table.flag(errors[codes], "the name is a spreadsheet's error value. Correct the formula.")
        rules = np.array([name.startswith(("```", "---", "===")) for name in names], dtype=bool)
        if rules.any():
            others = [other.blank for other in table.columns if other is not column]
            table.flag(
                np.all([rules[codes], *others], axis=0), "this is a rule or a fence, not data. Remove it."
            )
        totals = len(table) > 1 and headers.key(names[codes[-1]]) in ("total", "totals", "sum", "grandtotal")
        if totals and np.ptp(table.rows[codes == codes[-1]]) == 0:
            table.flag(
                codes == codes[-1], "this looks like a row of totals. Remove it, or rename the system."
            )
        return codes, names


def systems_sheet(table: Table, options: ReadOptions, dated: bool) -> Sheet:
    """Find the roles in a table that lists every system."""
    shared = {
        role: name
        for role, name in (options.columns or {}).items()
        if role == "system" and any(column.header == name for column in table.columns)
    }
    given = shared | (options.system_columns or {})
    found = Candidates.of(table, given, "system_columns", options.covariates or ())
    if (
        not dated and "end" not in found and "end" not in found.named
    ):  # a system's "Age" is where its record ends
        found.ranked["end"] = found.ranked.pop("time", [])
    roles = found.choose(("system", "start", "end", *(("in_service", "usage") if dated else ())))
    if "system" not in roles:
        raise DataError(
            f"none of the columns {quoted(column.header for column in table.columns)} is known to name the "
            f"systems. Name it: {spell('system_columns', {'system': 'NAME'})}."
        )
    return Sheet(table, roles)


@dataclass(eq=False)
class Log:
    """What every layout works from."""

    main: Sheet
    roster: Sheet | None
    options: ReadOptions
    gaps: bool
    names: list[str] = field(default_factory=list)
    unit: str | None = None
    downtime_unit: str | None = None
    # Of a dated log: what reads its dates, and each system's local moment of age 0 and age gained in a day.
    calendar: dates.Calendar | None = None
    steady: tuple[np.ndarray, np.ndarray] | None = None
    timeline: Any = None
    local: Any = None
    downtime: Any = None
    outage: Any = None
    turned: bool = False  # the file had a row a system, so an empty time only names its system
    muted: np.ndarray | bool = False  # the rows that `where` rejects, but whose time still counts
    # What the layout made of each row, for the account and for judging the unused columns.
    time: np.ndarray = field(init=False)
    event: np.ndarray = field(init=False)
    count: np.ndarray | None = None
    left_out: list[tuple[str, np.ndarray]] = field(default_factory=list)  # a reason, and its rows
    watched: list[np.ndarray] = field(default_factory=list)  # rows that only say when a system was watched
    parent: np.ndarray = field(init=False)  # for each system, itself or the one that it is a copy of

    def __post_init__(self) -> None:
        """List the systems, in the order of the table of systems if there is one."""
        codes, names = self.main.names()
        known = [*self.names, *names.tolist()]
        if roster := self.roster:
            listed_codes, listed = roster.names()
            if "system" not in self.roles and not self.names and len(listed) != 1:
                raise DataError(
                    f"no column names the systems. Name it: {spell('columns', {'system': 'NAME'})}."
                )
            names = names if "system" in self.roles else listed
            again = pd.Index(listed_codes).duplicated() & ~roster.table.bad
            roster.table.flag(again, "this system is listed twice. Keep one row.", skippable=False)
            missing = pd.Index(listed).get_indexer(names) < 0
            self.table.flag(
                missing[codes] & ~self.table.bad,
                f"this system is not in {roster.table.name}. Add it there, or correct its name.",
            )
            known = [*listed, *self.names, *names]
        self.names = list(dict.fromkeys(known))
        self.parent = np.arange(len(self.names))
        self.time, self.event = np.broadcast_to(np.nan, len(codes)), np.broadcast_to(FAILURE, len(codes))
        if not roster and len(known) == len(names):  # the log's own names are all there are
            self.main.system = codes
            return
        index = pd.Index(self.names, dtype=object)
        self.main.system = index.get_indexer(pd.Index(names, dtype=object))[codes]
        if roster:
            roster.system = index.get_indexer(pd.Index(listed, dtype=object))[listed_codes]

    @property
    def table(self) -> Table:
        return self.main.table

    @property
    def roles(self) -> Roles:
        return self.main.roles

    @property
    def system(self) -> np.ndarray:
        return self.main.system

    @property
    def findings(self) -> Findings:
        return self.table.findings

    @property
    def sheets(self) -> list[Sheet]:
        return [self.main, *([self.roster] if self.roster else [])]

    @property
    def unreadable(self) -> np.ndarray:
        """Which systems have rows in the log, all of them set aside; or a row of their own that is."""
        n = len(self.names)
        if not any(sheet.table.bad.any() for sheet in self.sheets):
            return np.zeros(n, dtype=bool)
        rows, bad = np.bincount(self.system, minlength=n), np.bincount(self.system, self.table.bad, n)
        lost = (rows > 0) & (rows == bad)
        if self.roster:
            lost[self.roster.system[self.roster.table.bad & (rows[self.roster.system] == 0)]] = True
        return lost

    def add_systems(self, names: list[str], parents: np.ndarray) -> np.ndarray:
        """Add systems with the covariates of their `parents` (none for -1), and return their positions."""
        if taken := set(names).intersection(self.names):
            raise DataError(f"{shown(min(taken))} is needed as the name of an added system. Rename yours.")
        self.names, self.parent = [*self.names, *names], np.r_[self.parent, parents]
        return np.arange(len(self.names) - len(names), len(self.names))

    def ages(self, table: Table, column: Column, *, skippable: bool = True) -> np.ndarray:
        """Return a column of ages, NaN where it is empty. Flag those that are negative."""
        values = numbers.numbers(table, column, self.options.decimal, skippable=skippable)
        table.flag(
            values < 0,
            lambda i: f"{column.text(i)} in column {shown(column.header)} is negative. It must be 0 or more.",
            skippable=skippable,
        )
        return values

    def required(
        self, role: str, *, skippable: bool = True, excused: np.ndarray | bool = False
    ) -> np.ndarray:
        """Return a column of numbers that every row must fill, but for those `excused`."""
        column, before = self.roles[role], self.table.bad.copy()
        self.table.bad[:] = False
        values = self.ages(self.table, column, skippable=skippable)
        missing = np.isnan(values) & ~self.table.bad & np.logical_not(excused)
        self.table.flag(
            missing,
            f"the value in column {shown(column.header)} is missing. Give a number.",
            skippable=skippable,
        )
        self.table.bad |= before
        return values

    def one_each(
        self, sheet: Sheet, values: np.ndarray, what: str, known: np.ndarray, *, skippable: bool = False
    ) -> None:
        """Put each system's value into `known`, and flag the rows that contradict it."""
        given = np.flatnonzero(~np.isnan(values))
        first = np.full(len(known), np.nan)
        first[sheet.system[given[::-1]]] = values[given[::-1]]
        if skippable and (values[given] != first[sheet.system[given]]).any():  # the commonest value stands
            keys, sizes = np.unique(pairs(sheet.system[given], values[given]), return_counts=True)
            keys = keys[np.argsort(sizes, kind="stable")]
            first[keys.real.astype(int)] = keys.imag
        np.copyto(known, first, where=np.isnan(known))
        sheet.table.flag(
            given[values[given] != known[sheet.system[given]]],
            f"this system's {what} differs from the one given elsewhere. Give one.",
            skippable=skippable,
        )

    def facts(self, role: str, read: Reader, *, own: bool = True) -> np.ndarray:
        """Return each system's value of a role, or NaN: from the table of systems, or the log's `own`."""
        known = np.full(len(self.names), np.nan)
        for sheet in self.sheets[0 if own else 1 :]:
            if role in sheet.roles:
                column = sheet.roles[role]
                # One order among many can be left out; a system's only row in the table of systems cannot.
                lone = sheet is self.main and "date" in self.roles and role == "in_service"
                what = f"value in column {shown(column.header)}"
                self.one_each(sheet, read(sheet.table, column), what, known, skippable=lone)
        return known

    def option(self, name: str, convert: Callable[[list[Any]], np.ndarray] | None = None) -> np.ndarray:
        """Return an option's value for each system, NaN if none. It may be one value, or a mapping."""
        value, result = getattr(self.options, name), np.full(len(self.names), np.nan)
        if value is None:
            return result
        convert = convert or (
            lambda items: np.array([require.number(name, in_unit(name, item, self.unit)) for item in items])
        )
        if not hasattr(value, "items"):
            return np.full(len(self.names), convert([value])[0])
        positions = {system: i for i, system in enumerate(self.names)}
        pairs = list(value.items())
        for system, _ in pairs:
            if as_text(system) not in positions:
                raise unknown(f"system in {name}", system, self.names)
        result[[positions[as_text(system)] for system, _ in pairs]] = convert([item for _, item in pairs])
        return result
