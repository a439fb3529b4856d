"""Which column plays which role."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data import units
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.options import spell
from bayesrepair.reading.table import Column, Table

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


def constant_within(system: Column | None, column: Column) -> bool:
    """Say whether each system has one value in a column, empty cells aside."""
    filled = ~column.blank
    codes = column.distinct[0][filled]
    owner = system.distinct[0][filled] if system else np.zeros(len(codes), dtype=int)
    one = np.zeros(owner.max(initial=0) + 1, dtype=int)
    one[owner] = codes
    return bool((one[owner] == codes).all())


def _names_the_unit(column: Column) -> bool:
    if (key := headers.key(column.header)) not in ("unit", "units", "uom"):
        return key in ("timeunit", "ageunit")
    words = column.words
    return 0 < len(words) < 9 and all(map(units.is_unit, words)) and max(map(len, words)) > 1


@dataclass
class Candidates:
    """For each role, the columns that might play it and how sure each header is: 0 at best, -1 if named."""

    table: Table
    option: str  # the option by which a user names columns of this table
    ranked: dict[str, list[tuple[int, Column]]] = field(default_factory=dict)
    named: set[str] = field(default_factory=set)
    unit_column: Column | None = None
    given: list[Column] = field(default_factory=list)  # named for a role
    reserved: list[Column] = field(default_factory=list)  # named as covariates
    doubted: list[Column] = field(default_factory=list)  # the subject of a question already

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
        letters_only = all(column.header.casefold() in headers.LETTERS for column in free if column.header)
        for column, found in known.items():
            letter = headers.LETTERS.get(column.header.casefold())
            beside_others = letter == "time" or (letter == "censored" and "event" not in present)
            if letter and (
                letters_only or (present & {"system", "time", "event", "censored"} and beside_others)
            ):
                found = (letter, 5)
            if _names_the_unit(column):
                self.unit_column = column
            elif found and found[0] not in self.named:
                self.add(found[0], column, found[1])
        return self

    def __contains__(self, role: str) -> bool:
        return bool(self.ranked.get(role))

    def columns(self, role: str) -> list[Column]:
        """Return a role's candidates, the surest first."""
        return [column for _, column in sorted(self.ranked.get(role, []), key=lambda pair: pair[0])]

    def strays(self, roles: Roles) -> list[Column]:
        """Return the columns that play none of these roles, and that neither side has spoken of."""
        spent = {*roles.values(), *self.reserved, *self.doubted, self.unit_column}
        return [column for column in self.table.columns if column not in spent]

    def doubt(self, question: str, *columns: Column) -> None:
        """Put a question about some columns, and go on."""
        self.table.findings.guess(self.table.name, question)
        self.doubted += columns

    def add(self, role: str, column: Column, rank: int = 0) -> None:
        """Make a column a candidate."""
        self.ranked.setdefault(role, []).append((rank, column))

    def move(self, column: Column, old: str, new: str | None) -> None:
        """Give a candidate another role, or none."""
        rank = next(rank for rank, other in self.ranked[old] if other is column)
        self.ranked[old].remove((rank, column))
        if new and (new not in self.named or rank < 0):
            self.add(new, column, rank)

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
            f"the columns {quoted((column.header for column in tied), 12)} could each be the {role}. "
            f"Name one, such as {spell(self.option, {role: name_in(self.table, choice)})}.",
            *tied,
        )
        self.ranked[role] = [pair for pair in self.ranked[role] if pair[1] is choice or pair[0] > top]
        return choice

    def choose(self, roles: Iterable[str]) -> Roles:
        """Return the column for each of these roles that has one."""
        return {role: column for role in roles if (column := self.best(role))}
