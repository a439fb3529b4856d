"""Which column plays which role."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.notes import Cure, Note, spell
from bayesrepair.reading.cells import dates, durations, headers, numbers
from bayesrepair.reading.conditions import conditions_in
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.plan import Sheet
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import LETTERS, UNIT_WORDS

Roles = dict[str, Column]
_OPTIONAL = ("cost", "component", "clock")


def find_column(table: Table, name: str, kind: str = "column") -> Column:
    """Return the column that a user names, by its header or by its number from 1."""
    found = [column for column in table.columns if column.header == name]
    found = found or [column for column in table.columns if headers.same(column.header, name)]
    if not found and name in map(str, range(1, len(table.columns) + 1)):
        return table.columns[int(name) - 1]
    if not found:
        raise unknown(kind, name, [column.header for column in table.columns if column.header])
    if len(found) > 1:
        raise DataError(
            f"{len(found)} columns are called {shown(name)}. Give the number of the one you mean."
        )
    return found[0]


def name_in(table: Table, column: Column) -> str:
    """Return what an option must call a column: its header, or its number if that would not do."""
    alone = sum(other.header == column.header for other in table.columns) == 1
    return column.header if column.header and alone else str(table.columns.index(column) + 1)


def naming(table: Table, role: str, column: Column, when: str = "", option: str = "columns") -> Cure:
    """Return the cure that gives a column a role, with a few of its values."""
    name = name_in(table, column)
    return Cure(when or f"If it is {shown(name)}", {option: {role: name}}, tuple(column.words[:3]))


def choices(table: Table, role: str, columns: Iterable[Column], option: str = "columns") -> list[Cure]:
    """Return a cure for each of the first few columns that could play a role."""
    return [naming(table, role, column, option=option) for column in list(columns)[:8]]


def lacking(sheet: "Sheet | Candidates", role: str, text: str) -> Note:
    """Ask for the column of a role, and offer those that have no other, by their headers or by an option."""
    table, option, given = sheet.table, sheet.option, sheet.given
    free = (c for c in table.columns if not (headers.role_of(c.header) or c in given or c.blank.all()))
    return Note(
        f"{text} Name it: {spell(option, {role: 'NAME'})}.", cures=choices(table, role, free, option)[:5]
    )


def owners(system: Column | None, rows: int) -> np.ndarray:
    """Return a number for each row's system. With no column of systems, all rows are of one."""
    return system.codes if system else np.zeros(rows, dtype=int)


def constant_within(system: Column | None, column: Column) -> bool:
    """Say whether each system has one value in a column, empty cells aside."""
    filled = ~column.blank
    codes, owner = column.codes[filled], owners(system, len(filled))[filled]
    one = np.zeros(owner.max(initial=0) + 1, dtype=int)
    one[owner] = codes
    return bool((one[owner] == codes).all())


def _names_the_unit(column: Column) -> bool:
    if headers.key(column.header) in ("timeunit", "ageunit"):
        return True
    if not (UNIT_WORDS - {"of", "measure"}).intersection(headers.words_of(column.header)):
        return False
    words = column.words
    return 0 < len(words) < 9 and all(map(durations.unit_named, words)) and max(map(len, words)) > 1


@dataclass
class Candidates:
    """The columns that might play each role, and those chosen so far. `sheet` freezes the choice."""

    table: Table
    options: ReadOptions
    option: str  # the option by which a user names columns of this table
    named: set[str]  # the roles that the user gave to a column, or to none
    roles: Roles = field(default_factory=dict)
    # For each role, its candidates and how sure each header is: 0 at best, -1 if the user named it.
    ranked: dict[str, list[tuple[int, Column]]] = field(default_factory=dict)
    unit_columns: list[Column] = field(default_factory=list)  # whose cells name units
    given: list[Column] = field(default_factory=list)  # named for a role
    reserved: list[Column] = field(default_factory=list)  # named as covariates
    doubted: list[Column] = field(default_factory=list)  # the subject of a question already
    passed_over: dict[Column, str] = field(default_factory=dict)  # why it lost the role of its header

    @classmethod
    def of(
        cls,
        table: Table,
        options: ReadOptions,
        given: Mapping[str, str] | None = None,
        option: str = "columns",
    ) -> Self:
        """Gather the columns `given` for roles, by default in `columns`, then those with telling headers."""
        given = (options.columns or {}) if given is None else given
        self = cls(table, options, option, set(given))
        for role, name in given.items():
            if name:
                self.ranked[role] = [(-1, find_column(table, name))]
        taken = self.given = [found[0][1] for found in self.ranked.values()]
        if len(set(taken)) < len(taken):
            raise DataError(f"one column is given two roles. Correct {spell(option)}.")
        if {"event", "censored"} & set(self.ranked):
            self.named |= {"event", "censored"}
        reserved = options.covariates or ()
        self.reserved = [c for c in table.columns if any(headers.same(c.header, r) for r in reserved)]
        free = [c for c in table.columns if c not in taken and c not in self.reserved]
        present = {headers.role_of(column.header) for column in free} | set(self.ranked)
        letters_only = all(column.header.casefold() in LETTERS for column in free if column.header)
        others = present & {"system", "time", "event", "censored"}
        for column in free:
            role, rank = headers.ranked_role(column.header)
            letter = LETTERS.get(column.header.casefold())
            beside_others = letter == "time" or (letter == "censored" and "event" not in present)
            if letter and (letters_only or (others and beside_others)):
                role, rank = letter, 5
            if _names_the_unit(column):
                self.unit_columns.append(column)
            elif role in self.named:
                self.passed_over[column] = f"the {role} is settled by {option}"
            elif role:
                self.add(role, column, rank)
        return self

    def __contains__(self, role: str) -> bool:
        return bool(self.ranked.get(role))

    def columns(self, *roles: str) -> list[Column]:
        """Return the candidates for each of some roles, the surest first."""
        return [c for role in roles for _, c in sorted(self.ranked.get(role, []), key=lambda pair: pair[0])]

    def numbers(self, column: Column) -> np.ndarray | None:
        """Return a column's numbers, or None if any cell is something else. Nothing is reported."""
        return numbers.quietly(column, self.options.decimal)

    def moments(self, column: Column, most: int | None = None, **options: Any) -> np.ndarray:
        """Return the local time of each of the first rows, NaN where there is none. Nothing is reported."""
        column = column if most is None else Column(column.header, column.cells[:most])
        scratch = Table("", [column], self.table.rows[:most], Findings(), year_zero=self.table.year_zero)
        return dates.Calendar(replace(self.options, **options)).read(scratch, column)[1]

    def varies(self, column: Column) -> bool:
        """Say whether a column changes within a system."""
        return not constant_within(self.roles.get("system") or self.best("system"), column)

    def strays(self) -> list[Column]:
        """Return the columns that have no role, and that neither side has spoken of."""
        spent = {*self.roles.values(), *self.reserved, *self.doubted, *self.unit_columns}
        return [column for column in self.table.columns if column not in spent]

    def unclaimed(self) -> list[Column]:
        """Return the columns that are candidates for no role."""
        taken = set(self.columns(*self.ranked))
        return [column for column in self.table.columns if column not in taken]

    def doubt(self, question: str, *cures: Cure, about: Iterable[Column] = ()) -> None:
        """Put a question about some columns, and go on."""
        self.table.findings.guess(self.table.name, question, *cures)
        self.doubted += about

    def add(self, role: str, column: Column, rank: int = 0) -> None:
        """Make a column a candidate."""
        self.ranked.setdefault(role, []).append((rank, column))

    def move(self, column: Column, old: str, new: str) -> None:
        """Give a candidate another role."""
        rank = next(rank for rank, other in self.ranked[old] if other is column)
        self.ranked[old].remove((rank, column))
        if new not in self.named or rank < 0:
            self.add(new, column, rank)

    def drop(self, column: Column, role: str, reason: str) -> None:
        """Take a column out of the running for a role."""
        self.ranked[role] = [pair for pair in self.ranked[role] if pair[1] is not column]
        self.passed_over[column] = reason

    def best(self, role: str) -> Column | None:
        """Return the column for a role, and ask where there are equals."""
        if role not in self:
            return None
        top = min(rank for rank, _ in self.ranked[role])
        tied = [column for rank, column in self.ranked[role] if rank == top]
        if len(tied) == 1:
            return tied[0]
        if role == "system" and all(np.array_equal(c.codes, tied[0].codes) for c in tied):
            return tied[0]
        if role in _OPTIONAL:
            return None
        choice = min(tied, key=lambda column: np.count_nonzero(column.blank))
        if choice.words and not any(column.words for column in tied if column is not choice):
            return choice
        self.doubt(
            f"the columns {quoted((column.header for column in tied), 12)} could each be the {role}.",
            *choices(self.table, role, dict.fromkeys([choice, *tied]), self.option),
            about=tied,
        )
        self.ranked[role] = [pair for pair in self.ranked[role] if pair[1] is choice or pair[0] > top]
        return choice

    def choose(self, roles: Iterable[str]) -> None:
        """Give each of these roles to its best candidate, if it has one."""
        self.roles |= {role: column for role in roles if (column := self.best(role))}

    def warn_of_unused(self, layout: str, used: Iterable[str]) -> None:
        """Warn of each column that the user named for a role, if this layout has not `used` that role."""
        for role in sorted(self.named - set(used)):
            for column in self.columns(role)[:1]:
                self.table.findings.warn(
                    self.table.name,
                    f"column {shown(column.header)} is named as the {role}, but the {layout} layout has no "
                    f"use for one, and read it like any other. Remove it, or set {spell('layout')}.",
                    problem=True,
                )

    def sheet(self) -> Sheet:
        """Freeze the choice of roles, with the reason for which each other column has none."""
        options, roles = self.options, MappingProxyType(dict(self.roles))
        spoken_of = dict.fromkeys(options.covariates or (), "it is named as a covariate")
        spoken_of |= {condition.name: "it only serves to choose rows" for condition in conditions_in(options)}
        spoken_of |= dict.fromkeys(options.end_mark or (), "it only marks the ends")
        explained = dict.fromkeys(self.doubted, "there is a question about it")
        explained |= dict.fromkeys(self.unit_columns, "it gives the unit of no column that is used")
        for column in self.table.columns if spoken_of else ():
            for name, use in spoken_of.items():
                if headers.same(name, name_in(self.table, column)):
                    explained[column] = use
        passed_over: dict[Column, str] = {}
        for role in self.ranked:
            reason = f"{shown(roles[role].header)} is the {role}" if role in roles else ""
            passed_over |= dict.fromkeys(self.columns(role), reason or f"no {role} is read from it here")
        passed_over |= self.passed_over
        return Sheet(self.table, roles, self.option, frozenset(self.named), explained, passed_over)
