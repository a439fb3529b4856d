"""A plan with its systems numbered, and the means to read its columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.notes import Cure, Note
from bayesrepair.data.records import pairs
from bayesrepair.data.units import in_unit
from bayesrepair.reading.cells import dates, headers, numbers
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.plan import Plan, Sheet
from bayesrepair.reading.roles import lacking
from bayesrepair.reading.table import Column, Table, as_text
from bayesrepair.reading.words import TOTALS

Reader = Callable[[Table, Column], np.ndarray]
_RULES = ("```", "---", "===")


def _names(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's position among the distinct names, and the names. Flag rows that have none."""
    table, column = sheet.table, sheet.roles.get("system")
    if column is None:
        return np.zeros(len(table), dtype=int), np.array(["1"], dtype=object)
    codes, names = column.distinct
    fill_down = Cure("If it is that of the row above", {"fill_down": True})
    empty = Note(f"column {shown(column.header)} is empty. Name the system.", cures=[fill_down])
    table.flag(column.blank, empty)
    errors = pd.Index(names, dtype=object).isin(numbers.SPREADSHEET_ERRORS)
    table.flag(errors[codes], "the name is a spreadsheet's error value. Correct the formula.")
    joined = "".join(names.tolist())
    if any(rule in joined for rule in _RULES):
        rules = column.where(lambda name: name.startswith(_RULES))
        others = [other.blank for other in table.columns if other is not column]
        table.flag(np.all([rules, *others], axis=0), "this is a rule or a fence, not data. Remove it.")
    totals = len(table) > 1 and TOTALS.fullmatch(headers.key(names[codes[-1]]))
    if totals and np.ptp(table.rows[codes == codes[-1]]) == 0:
        table.flag(codes == codes[-1], "this looks like a row of totals. Remove it, or rename the system.")
    return codes, names


@dataclass(frozen=True, eq=False)
class Log:
    """What every layout works from."""

    plan: Plan
    names: list[str]  # in the order of the table of systems, if there is one
    system: np.ndarray  # of each row of the log
    listed: np.ndarray  # the system of each row of the table of systems
    parent: np.ndarray  # for each system, itself or the one that it is a copy of; -1 if it is in no table
    misnamed: np.ndarray  # the rows whose system is not known
    calendar: dates.Calendar

    @classmethod
    def of(cls, plan: Plan) -> Self:
        """Number the systems, and flag the rows whose names will not do."""
        table, register = plan.log.table, plan.register
        headed = plan.stack.systems if plan.stack else ()
        system, names = _names(plan.log)
        listed, known = np.empty(0, dtype=int), [*headed, *names.tolist()]
        if register:
            listed, registered = _names(register)
            if "system" not in plan.log.roles:
                if len(registered) != 1:
                    raise DataError(lacking(plan.log, "system", "no column names the systems."))
                names = registered
            again = pd.Index(listed).duplicated() & ~register.table.bad
            register.table.flag(again, "this system is listed twice. Keep one row.", skippable=False)
            missing = pd.Index(registered).get_indexer(names) < 0
            table.flag(
                missing[system] & ~table.bad,
                f"this system is not in {register.table.name}. Add it there, or correct its name.",
            )
            known = [*registered, *headed, *names]
        if register or headed:  # the systems of a register come first, so `listed` stands
            known = list(dict.fromkeys(known))
            system = pd.Index(known, dtype=object).get_indexer(pd.Index(names, dtype=object))[system]
        calendar = dates.Calendar(plan.options)
        return cls(plan, known, system, listed, np.arange(len(known)), table.bad.copy(), calendar)

    @property
    def table(self) -> Table:
        return self.plan.log.table

    @property
    def roles(self) -> Mapping[str, Column]:
        return self.plan.log.roles

    @property
    def options(self) -> ReadOptions:
        return self.plan.options

    @property
    def findings(self) -> Findings:
        return self.table.findings

    def listing(self, systems: np.ndarray, most: int = 5) -> str:
        """List the systems of a mask, or at some positions, for a message."""
        positions = np.flatnonzero(systems) if systems.dtype == bool else systems
        return quoted((self.names[i] for i in positions.tolist()), most)

    def each(self, pick: np.ufunc, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return each system's least (`np.fmin`) or greatest (`np.fmax`) value among some rows, or NaN."""
        result = np.full(len(self.names), np.nan)
        pick.at(result, self.system[rows], values[rows])
        return result

    @property
    def unreadable(self) -> np.ndarray:
        """Which systems have rows in the log, all of them set aside; or a row of their own that is."""
        n, table = len(self.names), self.table
        if not any(sheet.table.bad.any() for sheet in self.plan.sheets):
            return np.zeros(n, dtype=bool)
        # An order of another type shows that its system was there, even if its other cells are faulty.
        bad = table.bad if table.unwanted is None else (table.bad & ~table.unwanted) | self.misnamed
        rows = np.bincount(self.system, minlength=n)
        lost = (rows > 0) & (rows == np.bincount(self.system, bad, n))
        if register := self.plan.register:
            lost[self.listed[register.table.bad & (rows[self.listed] == 0)]] = True
        return lost

    def systems_in(self, sheet: Sheet) -> np.ndarray:
        """Return the system of each row of the log, or of the table of systems."""
        return self.system if sheet is self.plan.log else self.listed

    def having(self, role: str, test: Callable[[Column], np.ndarray]) -> np.ndarray:
        """Return which systems have a cell that passes a test, in the column of a role in either table."""
        found = np.zeros(len(self.names), dtype=bool)
        for sheet in self.plan.sheets:
            if role in sheet.roles:
                found[self.systems_in(sheet)[test(sheet.roles[role])]] = True
        return found

    def with_systems(self, names: list[str], parents: np.ndarray) -> tuple[Self, np.ndarray]:
        """Return the log with more systems, which have their `parents`' covariates, and their positions."""
        if taken := set(names).intersection(self.names):
            raise DataError(f"{shown(min(taken))} is needed as the name of an added system. Rename yours.")
        larger = replace(self, names=[*self.names, *names], parent=np.r_[self.parent, parents])
        return larger, len(self.names) + np.arange(len(names))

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
        fault = f"the value in column {shown(column.header)} is missing. Give a number."
        self.table.flag(missing, fault, skippable=skippable)
        self.table.bad |= before
        return values

    def one_each(
        self, sheet: Sheet, values: np.ndarray, what: str, known: np.ndarray, *, skippable: bool = False
    ) -> None:
        """Put each system's value into `known`, and flag the rows that contradict it."""
        given, system = np.flatnonzero(~np.isnan(values)), self.systems_in(sheet)
        first = np.full(len(known), np.nan)
        first[system[given[::-1]]] = values[given[::-1]]
        if skippable and (values[given] != first[system[given]]).any():  # the commonest value stands
            keys, sizes = np.unique(pairs(system[given], values[given]), return_counts=True)
            keys = keys[np.argsort(sizes, kind="stable")]
            first[keys.real.astype(int)] = keys.imag
        np.copyto(known, first, where=np.isnan(known))
        fault = f"this system's {what} differs from the one given elsewhere. Give one."
        sheet.table.flag(given[values[given] != known[system[given]]], fault, skippable=skippable)

    def facts(self, role: str, read: Reader, *, own: bool = True) -> np.ndarray:
        """Return each system's value of a role, or NaN: from the table of systems, or the log's `own`."""
        known = np.full(len(self.names), np.nan)
        for sheet in self.plan.sheets[0 if own else 1 :]:
            if role in sheet.roles:
                column = sheet.roles[role]
                # One order among many can be left out; a system's only row in the table of systems cannot.
                lone = sheet is self.plan.log and "date" in self.roles and role == "in_service"
                what = f"value in column {shown(column.header)}"
                self.one_each(sheet, read(sheet.table, column), what, known, skippable=lone)
        return known

    def option(self, name: str, convert: Callable[[list[Any]], np.ndarray] | None = None) -> np.ndarray:
        """Return an option's value for each system, NaN if none. It may be one value, or a mapping."""
        value, result = getattr(self.options, name), np.full(len(self.names), np.nan)
        if value is None:
            return result

        def as_ages(items: list[Any]) -> np.ndarray:
            return np.array([require.number(name, in_unit(name, item, self.plan.unit)) for item in items])

        convert = convert or as_ages
        if not hasattr(value, "items"):
            return np.full(len(self.names), convert([value])[0])
        positions, given = {system: i for i, system in enumerate(self.names)}, dict(value.items())
        for system in given:
            if as_text(system) not in positions:
                raise unknown(f"system in {name}", system, self.names)
        result[[positions[as_text(system)] for system in given]] = convert(list(given.values()))
        return result
