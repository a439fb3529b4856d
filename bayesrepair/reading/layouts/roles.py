"""Which column plays which role."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.notes import Cure, Note, spell
from bayesrepair.reading.cells import dates, durations, headers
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


def lacking(table: Table, role: str, text: str, option: str = "columns") -> Note:
    """Ask for the column of a role, and offer those whose headers suggest no other."""
    free = (c for c in table.columns if not headers.role_of(c.header) and not c.blank.all())
    return Note(
        f"{text} Name it: {spell(option, {role: 'NAME'})}.", cures=choices(table, role, free, option)[:5]
    )


def has_dates(column: Column) -> bool:
    """Say whether the cells that are filled hold dates, however far down they begin."""
    return dates.holds_dates(Column("", np.array(column.words[:40], dtype=object)))


def has_clocks(column: Column) -> bool:
    """Say whether a column holds times of day."""
    filled = [text for text in map(column.text, range(min(len(column.cells), 20))) if text]
    return bool(filled) and all(map(dates.is_clock, filled))


def moments_of(table: Table, column: Column, options: ReadOptions, most: int | None = None) -> np.ndarray:
    """Return the local time of each of the first rows, NaN where there is none. Nothing is reported."""
    column = column if most is None else Column(column.header, column.cells[:most])
    scratch = Table("", [column], table.rows[:most], Findings(), year_zero=table.year_zero)
    return dates.Calendar(options).read(scratch, column)[1]


def constant_within(system: Column | None, column: Column) -> bool:
    """Say whether each system has one value in a column, empty cells aside."""
    filled = ~column.blank
    codes = column.distinct[0][filled]
    owner = system.distinct[0][filled] if system else np.zeros(len(codes), dtype=int)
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
    """For each role, the columns that might play it and how sure each header is: 0 at best, -1 if named."""

    table: Table
    option: str  # the option by which a user names columns of this table
    ranked: dict[str, list[tuple[int, Column]]] = field(default_factory=dict)
    named: set[str] = field(default_factory=set)
    unit_columns: list[Column] = field(default_factory=list)  # whose cells name units
    given: list[Column] = field(default_factory=list)  # named for a role
    reserved: list[Column] = field(default_factory=list)  # named as covariates
    doubted: list[Column] = field(default_factory=list)  # the subject of a question already
    passed_over: dict[Column, str] = field(default_factory=dict)  # why it lost the role of its header

    @classmethod
    def of(
        cls, table: Table, given: Mapping[str, str] | None, option: str, reserved: Iterable[str] = ()
    ) -> "Candidates":
        """Gather the columns that the user named, then those whose headers suggest a role."""
        self = cls(table, option, named=set(given or ()))
        for role, name in (given or {}).items():
            if name:
                self.ranked[role] = [(-1, find_column(table, name))]
        taken = self.given = [found[0][1] for found in self.ranked.values()]
        if len(set(taken)) < len(taken):
            raise DataError(f"one column is given two roles. Correct {spell(option)}.")
        if {"event", "censored"} & set(self.ranked):
            self.named |= {"event", "censored"}
        reserved = list(reserved)
        self.reserved = [c for c in table.columns if any(headers.same(c.header, r) for r in reserved)]
        free = [c for c in table.columns if c not in taken and c not in self.reserved]
        known = {column: headers.role_of(column.header) for column in free}
        present = {found[0] for found in known.values() if found} | set(self.ranked)
        letters_only = all(column.header.casefold() in LETTERS for column in free if column.header)
        for column, found in known.items():
            letter = LETTERS.get(column.header.casefold())
            beside_others = letter == "time" or (letter == "censored" and "event" not in present)
            if letter and (
                letters_only or (present & {"system", "time", "event", "censored"} and beside_others)
            ):
                found = (letter, 5)
            if _names_the_unit(column):
                self.unit_columns.append(column)
            elif found and found[0] in self.named:
                self.passed_over[column] = f"the {found[0]} is settled by {option}"
            elif found:
                self.add(found[0], column, found[1])
        return self

    def __contains__(self, role: str) -> bool:
        return bool(self.ranked.get(role))

    def columns(self, role: str) -> list[Column]:
        """Return a role's candidates, the surest first."""
        return [column for _, column in sorted(self.ranked.get(role, []), key=lambda pair: pair[0])]

    def strays(self, roles: Mapping[str, Column]) -> list[Column]:
        """Return the columns that play none of these roles, and that neither side has spoken of."""
        spent = {*roles.values(), *self.reserved, *self.doubted, *self.unit_columns}
        return [column for column in self.table.columns if column not in spent]

    def unclaimed(self) -> list[Column]:
        """Return the columns that are candidates for no role."""
        taken = {column for pairs in self.ranked.values() for _, column in pairs}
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
        if role == "system" and all(np.array_equal(c.distinct[0], tied[0].distinct[0]) for c in tied):
            return tied[0]
        if role in _OPTIONAL:
            return None
        choice = min(tied, key=lambda column: np.count_nonzero(column.blank))
        self.doubt(
            f"the columns {quoted((column.header for column in tied), 12)} could each be the {role}.",
            *choices(self.table, role, dict.fromkeys([choice, *tied]), self.option),
            about=tied,
        )
        self.ranked[role] = [pair for pair in self.ranked[role] if pair[1] is choice or pair[0] > top]
        return choice

    def choose(self, roles: Iterable[str]) -> Roles:
        """Return the column for each of these roles that has one."""
        return {role: column for role in roles if (column := self.best(role))}

    def sheet(self, roles: Roles, spoken_of: Mapping[str, str]) -> Sheet:
        """Freeze a choice of roles. `spoken_of` maps the columns that other options name to their use."""
        explained = dict.fromkeys(self.doubted, "there is a question about it")
        explained |= dict.fromkeys(self.unit_columns, "it gives the unit of no column that is used")
        for column in self.table.columns if spoken_of else ():
            for name, use in spoken_of.items():
                if headers.same(name, name_in(self.table, column)):
                    explained[column] = use
        passed_over = {
            column: f"{shown(roles[role].header)} is the {role}"
            if role in roles
            else f"no {role} is read from it here"
            for role in self.ranked
            for column in self.columns(role)
        }
        passed_over |= self.passed_over
        return Sheet(
            self.table,
            MappingProxyType(dict(roles)),
            self.option,
            frozenset(self.named),
            explained,
            passed_over,
        )
