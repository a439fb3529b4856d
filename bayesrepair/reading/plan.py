"""The plan: what will be done with a table. Detection makes it, and nothing changes it afterwards."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.table import Column, Table


@dataclass(frozen=True)
class Condition:
    """One condition of `where`. Several values after "=" are alternatives."""

    name: str
    sign: str
    values: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table, and the role of each of its columns."""

    table: Table
    roles: Mapping[str, Column]
    option: str = "columns"  # the option by which a user names its columns
    named: frozenset[str] = frozenset()  # the roles that the user gave to a column, or to none
    # The columns with no role that the user has spoken of, or is being asked about, and the reason for each.
    explained: Mapping[Column, str] = field(default_factory=dict)

    @property
    def unused(self) -> list[Column]:
        """The columns that hold something, have no role, and that nobody has spoken of."""
        spent = {*self.roles.values(), *self.explained}
        return [column for column in self.table.columns if column not in spent and not column.blank.all()]


@dataclass(frozen=True, eq=False)
class Plan:
    """How a log will be read."""

    layout: str  # the name of the class in `layouts` that carries the plan out
    log: Sheet  # the rows that pass the filters, with one event, span or count in each
    register: Sheet | None  # the table of systems
    options: ReadOptions
    dated: bool = False  # rows are placed by their dates, and not by ages
    spans: bool = False  # each row covers a span of time
    counted: bool = False  # each row gives a number of failures of unknown ages
    stacked: bool = False  # the file had only ages, side by side, which were stacked into one column
    gaps: bool = False  # each time counts from the row before
    unit: str | None = None  # of the fleet's ages
    filters: tuple[Condition, ...] = ()

    @property
    def sheets(self) -> list[Sheet]:
        """The log, and the table of systems if there is one."""
        return [self.log, self.register] if self.register else [self.log]

    def knows(self, *roles: str) -> bool:
        """Say whether a column has one of these roles, or the user said that none does."""
        return any(role in sheet.roles or role in sheet.named for sheet in self.sheets for role in roles)
