"""The plan: what will be done with a table. Detection makes it, and nothing changes it afterwards."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesrepair._common.notes import Note
from bayesrepair.reading.conditions import Condition
from bayesrepair.reading.findings import ColumnUse
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.table import Column, Table


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table, and the role of each of its columns."""

    table: Table
    roles: Mapping[str, Column]
    option: str = "columns"  # the option by which a user names its columns
    named: frozenset[str] = frozenset()  # the roles that the user gave to a column, or to none
    # The columns with no role that the user has spoken of, or is being asked about, and the reason for each.
    explained: Mapping[Column, str] = field(default_factory=dict)
    # The columns whose headers suggest a role that they did not get, and the reason for each.
    passed_over: Mapping[Column, str] = field(default_factory=dict)

    @property
    def given(self) -> list[Column]:
        """The columns that the user named for their roles."""
        return [column for role, column in self.roles.items() if role in self.named]

    @property
    def unused(self) -> list[Column]:
        """The columns that hold something, have no role, and that nobody has spoken of."""
        spent = {*self.roles.values(), *self.explained}
        return [column for column in self.table.columns if column not in spent and not column.blank.all()]

    def uses(self, covariates: Mapping[Column, str]) -> list[ColumnUse]:
        """List the columns. `covariates` has "" for each covariate, and for others why they are none."""
        roles, found = {column: role for role, column in self.roles.items()}, []
        for column in self.table.columns:
            role = roles.get(column) or ("covariate" if covariates.get(column) == "" else "")
            reasons = [own[column] for own in (self.explained, self.passed_over, covariates) if column in own]
            reason = "it is empty" if not role and column.blank.all() else "; ".join(reasons)
            reason = "" if role else reason or "its header is not known"
            for header in [column.header] if column.made_from is None else column.made_from:
                found.append(ColumnUse(self.table.name, header, role, reason))
        return found


@dataclass(frozen=True, eq=False)
class Stack:
    """What the margins of a wide table said, before its cells were stacked into one column."""

    labels: np.ndarray  # for each cell, "start", "end" or ""
    systems: tuple[str, ...] = ()  # also those with no cell
    units: frozenset[str] = frozenset()
    margins: tuple[ColumnUse, ...] = ()  # the column of row labels, if there is one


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
    gaps: bool = False  # each time counts from the row before
    unit: str | None = None  # of the fleet's ages
    filters: tuple[Condition, ...] = ()
    muted: np.ndarray | bool = False  # the rows that a filter rejects, but whose time still counts
    stack: Stack | None = None
    across: bool = False  # the file had a row a system, so a row with no time only names its system
    changes: Table | None = None  # the rows in which `Fleet.to_frame` gives covariates that change
    left_out: Mapping[str, int] = field(default_factory=dict)  # how many rows are gone already, by reason
    set_aside: tuple[ColumnUse, ...] = ()  # the file's columns that are not in `log`
    assumptions: tuple[Note, ...] = ()  # also those that an earlier reading wrote into the file

    @property
    def stacked(self) -> bool:
        """Whether the file had only ages, side by side."""
        return self.stack is not None

    @property
    def sheets(self) -> list[Sheet]:
        """The log, and the table of systems if there is one."""
        return [self.log, self.register] if self.register else [self.log]

    @property
    def marked(self) -> bool:
        """Whether a column of events says what each row is."""
        return "event" in self.log.roles or "censored" in self.log.roles

    @property
    def filtered(self) -> bool:
        """Whether `where` chooses rows, and does not only vouch for columns."""
        return not all(condition.is_all for condition in self.filters)

    def knows(self, *roles: str) -> bool:
        """Say whether a column has one of these roles, or the user said that none does."""
        return any(role in sheet.roles or role in sheet.named for sheet in self.sheets for role in roles)

    def columns(self, covariates: Mapping[Column, str]) -> list[ColumnUse]:
        """List every column with its role, or why it has none. See `Sheet.uses`."""
        of_systems = self.register.uses(covariates) if self.register else []
        return [*self.log.uses(covariates), *self.set_aside, *of_systems]
