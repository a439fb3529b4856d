"""A column a system, and the bare list of ages. Both are stacked into a row a failure."""

import re
from abc import abstractmethod
from collections import Counter

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.data.assemble import FAILURE
from bayesrepair.reading.cells import headers
from bayesrepair.reading.cells.events import IGNORE
from bayesrepair.reading.findings import ColumnUse, quoted, shown
from bayesrepair.reading.layouts.ages import EventsLayout, from_gaps
from bayesrepair.reading.layouts.entries import Draft, Entries
from bayesrepair.reading.layouts.marks import refuse_marks
from bayesrepair.reading.plan import Stack
from bayesrepair.reading.roles import Candidates, Roles
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import COUNTER, FAILURE_LABEL


def _bound(label: str) -> str:
    """Return "start" or "end" if a row's label says so."""
    if headers.key(label) in ("censored", "censor", "suspension", "suspended", "endoftest"):
        return "end"
    role = headers.role_of(label)
    return role if role in ("start", "end") else ""


def _labels(table: Table) -> Column | None:
    """Return the column that labels the rows instead of holding a system: the first, or else the last."""
    first, last = table.columns[0], table.columns[-1]
    if last is not first and any(map(_bound, last.words)) and not any(map(_bound, first.words)):
        return last
    texts = [text for text in map(first.text, range(len(table))) if text]
    counts = len(texts) > 2 and texts == [str(i + 1) for i in range(len(texts))]
    labelled = counts or COUNTER.fullmatch(headers.key(first.header)) or any(map(_bound, texts))
    return first if labelled and len(table.columns) > 1 else None


def looks_wide(found: Candidates) -> bool:
    """Say whether there is good evidence for a column a system, beyond all cells being numbers."""
    table, options, labels = found.table, found.options, _labels(found.table)
    columns = [column for column in table.columns if column is not labels]
    if labels and any(map(_bound, labels.words)):
        return True
    names = [headers.words_of(column.header) for column in columns]
    if not all(names):
        return False
    stems = {re.sub(r"\d+|\b\w\b", "", " ".join(words)).strip() for words in names}
    values = list(map(found.numbers, columns))
    if len(stems) == 1 and len(columns) > 1 and any(ages is None for ages in values):
        return not any(ages is None for ages in values[::2]) or not any(ages is None for ages in values[1::2])
    ages = [column[~np.isnan(column)] for column in values if column is not None]
    if len(ages) < len(columns):
        return False
    rising = all((np.diff(own) >= 0).all() for own in ages)
    ragged = len({len(own) for own in ages}) > 1
    # Headers such as V1, V2, V3 are alike too, but then a column of systems or events repeats itself.
    varied = all((2 * len(set(own)) > len(own) or not len(own)) and (own > 0).all() for own in ages)
    alike = len(stems) == 1 and stems.pop() not in ("v", "x", "col", "column", "var", "field")
    return varied and (alike or ((rising or bool(options.gaps)) and (ragged or options.end is not None)))


class StackedLayout(EventsLayout):
    """Ages side by side, which detection stacks into a row for each."""

    @classmethod
    @abstractmethod
    def stack(cls, table: Table) -> tuple[Table, Roles, Stack]:
        """Return the table with a row for each cell, its roles, and what its margins said."""

    def read(self) -> Entries:
        log, column = self.log, self.log.roles["time"]
        assert log.plan.stack is not None
        refuse_marks(log, "a list of ages has")
        labels, skippable = log.plan.stack.labels, not log.plan.gaps
        time = log.ages(log.table, column, skippable=skippable)
        bounds = {role: log.facts(role, log.ages) for role in ("start", "end")}
        for role, known in bounds.items():
            labelled = np.where((labels == role) & ~log.table.bad, time, np.nan)
            log.one_each(log.plan.log, labelled, f"{role} age", known)
        plain = (labels == "") & ~log.table.bad
        failed, holes = np.flatnonzero(plain & ~np.isnan(time)), np.flatnonzero(plain & np.isnan(time))
        last = np.full(len(log.names), -1)
        last[log.system[failed]] = failed
        log.table.flag(
            holes[(holes < last[log.system[holes]]) & ~column.blank[holes]],
            lambda i: f"{shown(column.text(i))} stands among the ages. Give the age, or empty the cell.",
            skippable=skippable,
        )
        if log.plan.gaps:
            time = from_gaps(log, np.where(labels == "", time, 0), bounds["start"])
        draft = Draft.of(log.system[failed], time[failed], FAILURE, failed)
        time, event = np.where(plain, time, np.nan), np.where(plain, FAILURE, IGNORE)
        entries = Entries(draft, time, event, only_watched=labels != "")
        return self._bounded(entries, *bounds.values())


class ListLayout(StackedLayout):
    """The ages of one system, in reading order."""

    name = "list"

    @classmethod
    def stack(cls, table: Table) -> tuple[Table, Roles, Stack]:
        header = table.columns[0].header if table.has_header else "ages"
        if table.has_header and not headers.role_of(header):
            table.findings.note(f"Took {shown(header)} as the heading of a list of failure ages.")
        cells = np.stack([column.cells.astype(object) for column in table.columns], axis=1).ravel()
        ages = Column(header, cells, made_from=tuple(column.header for column in table.columns))
        rows = np.repeat(table.rows, len(table.columns))
        stacked = Table(table.name, [ages], rows, table.findings, table.delimiter)
        return stacked, {"time": ages}, Stack(np.full(len(rows), ""))


class WideLayout(StackedLayout):
    """A column a system."""

    name = "wide"

    @classmethod
    def stack(cls, table: Table) -> tuple[Table, Roles, Stack]:
        margin = _labels(table)
        columns = [column for column in table.columns if column is not margin]
        names, units = zip(*(headers.split_unit(column.header) for column in columns), strict=True)
        if "" in names:
            raise DataError(
                f"column {table.columns.index(columns[names.index('')]) + 1} has no name. Name its system."
            )
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise DataError(f"more than one column is called {quoted(twice)}. Give each system one column.")
        labels = cls._bounds(table, margin) if margin else np.full(len(table), "", dtype=object)
        filled = [np.flatnonzero(~column.blank) for column in columns]
        closes_all = all(len(rows) and rows[-1] == len(table) - 1 for rows in filled)
        if "end" not in labels and closes_all and len({len(rows) for rows in filled}) > 1:
            raise DataError(
                f"row {table.rows[-1]} stands apart, with a value for every system, so it may hold end ages. "
                "Label it 'end' in a first column; or, if it holds failures, close up the empty cells "
                "above it."
            )
        cells = np.concatenate([column.cells.astype(object) for column in columns])
        kept = np.flatnonzero(np.concatenate([~column.blank & ~table.bad for column in columns]))
        owner, row = np.divmod(kept, max(len(table), 1))
        roles = {
            "system": Column("system", np.array(names, dtype=object)[owner], made_from=()),
            "time": Column("ages", cells[kept], made_from=tuple(column.header for column in columns)),
        }
        stacked = Table(table.name, list(roles.values()), table.rows[row], table.findings, table.delimiter)
        margins = (ColumnUse(table.name, margin.header, "row labels"),) if margin else ()
        return stacked, roles, Stack(labels[row], names, frozenset(filter(None, units)), margins)

    @staticmethod
    def _bounds(table: Table, margin: Column) -> np.ndarray:
        """Return "start", "end" or "" for each row, and flag the labels that are not known."""
        labels = np.array([_bound(margin.text(i)) for i in range(len(table))], dtype=object)
        table.flag(
            (labels == "") & ~margin.where(lambda text: FAILURE_LABEL.fullmatch(headers.key(text))),
            lambda i: (
                f"the label {shown(margin.text(i))} is not known. Label the row start or end, or with a "
                "number."
            ),
        )
        if not labels.any() and margin.header:
            table.findings.note(f"Took column {shown(margin.header)} as row labels, not as a system.")
        return labels
