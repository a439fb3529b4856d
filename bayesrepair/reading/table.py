"""A table of cells that remembers its row numbers, whatever it was read from."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.files import FORMULA_STARTS
from bayesrepair._common.notes import Cure
from bayesrepair.reading.findings import Findings, shown

UNSAVED = "The formula has no saved value: open the workbook in a spreadsheet and save it."
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class Unsaved(str):
    """The text of a formula whose value the workbook does not hold."""


def as_text(cell: object) -> str:
    """Return a cell as the text that its author saw: trimmed, and "" if it is empty."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE).replace("\xa0", " ")
        text = cell.strip()
        # The two ways to stop a spreadsheet from interpreting a text.
        if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
            return text[1:]
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating):
        return "" if cell != cell else str(cell).removesuffix(".0")
    return str(cell)


def elapsed(cell: datetime, year_zero: int) -> datetime | timedelta:
    """Return the duration that was taken for a date, as 410 hours are under the format h:mm."""
    if year_zero == 1904:
        return cell - datetime(1904, 1, 1)
    if cell.date() == date(1900, 2, 28):  # Excel has a 29 February 1900, so this is day 59 or day 60
        return cell
    return cell - datetime(1899, 12, 31 if cell < datetime(1900, 3, 1) else 30)


def _tidy_already(values: np.ndarray) -> bool:
    """Say whether `as_text` would change none of these values, without a call for each."""
    if pd.api.types.infer_dtype(values, skipna=False) != "string":
        return False
    joined = "\0" + "\0".join(values.tolist()) + "\0"
    edges = ("\0 ", " \0", "\0'", "\0=")
    return (
        joined.isascii()
        and joined.replace("\0", "").isprintable()
        and not any(edge in joined for edge in edges)
    )


@dataclass(frozen=True, eq=False)
class Column:
    """A header and its cells: an array of numbers, or of objects with "" for an empty cell."""

    header: str
    cells: np.ndarray
    categorical: bool = False  # the source says that even its numbers are names
    unit: str | None = None  # where the source held durations, the unit in which the cells now give them
    made_from: tuple[str, ...] | None = None  # where the reader made it, the headers in the file that it took

    @classmethod
    def of_codes(cls, header: str, codes: np.ndarray, values: np.ndarray, categorical: bool) -> "Column":
        """Make a column of `values[codes]`, which are numbered in order of first appearance."""
        column = cls(header, values[codes], categorical)
        vars(column)["_factors"] = codes, values
        return column

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        return pd.factorize(self.cells, use_na_sentinel=False)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's position among the distinct texts, and those texts in order of first appearance."""
        codes, values = self._factors
        if _tidy_already(values):
            return codes, values
        merged, texts = pd.factorize(np.array([as_text(value) for value in values], dtype=object))
        return merged[codes], texts

    @property
    def codes(self) -> np.ndarray:
        """Each cell's position among the `texts`."""
        return self.distinct[0]

    @property
    def texts(self) -> np.ndarray:
        """The distinct texts, the empty one too."""
        return self.distinct[1]

    @cached_property
    def words(self) -> list[str]:
        """The distinct texts that are not empty."""
        return list(filter(None, self.texts.tolist()))

    @cached_property
    def blank(self) -> np.ndarray:
        """Which cells are empty."""
        if self.cells.dtype != object:
            return np.isnan(self.cells)
        return (self.texts == "")[self.codes]

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        """Return which cells' texts pass a test, which is run once for each distinct text."""
        return np.array([bool(test(text)) for text in self.texts], dtype=bool)[self.codes]

    def text(self, position: int) -> str:
        """Return one cell as text."""
        return as_text(self.cells[position])

    def take(self, rows: np.ndarray) -> "Column":
        """Return the column of the cells at some positions, with an empty one for the position -1."""
        return replace(self, cells=np.append(self.cells.astype(object), "")[rows])

    def emptied(self, where: np.ndarray) -> "Column":
        """Return the column with the cells of a mask empty; itself if there are none."""
        return replace(self, cells=np.where(where, "", self.cells.astype(object))) if where.any() else self


@dataclass(eq=False)
class Table:
    """Columns of one length, with the number by which the author knows each row."""

    name: str
    columns: list[Column]
    rows: np.ndarray
    findings: Findings
    delimiter: str | None = None
    has_header: bool = True
    system: Column | None = None  # for messages, once it is known
    has_formulas: bool = False  # some have no saved value
    year_zero: int | None = 1900  # from which a spreadsheet's day numbers count; None if its parts differ
    parts: tuple[tuple[str, ...], np.ndarray] | None = None  # if joined: the parts' names, and each row's
    unwanted: np.ndarray | None = None  # rows that will not be counted, so that their faults do not matter
    bad: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.bad = np.zeros(len(self.rows), dtype=bool)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, keep: np.ndarray) -> "Table":
        """Return the table of some rows."""
        columns = [replace(column, cells=column.cells[keep]) for column in self.columns]
        parts = self.parts and (self.parts[0], self.parts[1][keep])
        unwanted = None if self.unwanted is None else self.unwanted[keep]
        return replace(
            self, columns=columns, rows=self.rows[keep], system=None, parts=parts, unwanted=unwanted
        )

    def silent(self) -> "Table":
        """Return the table with findings of its own, in which a column can be tried without complaint."""
        return replace(self, findings=Findings())

    def repeats(self) -> np.ndarray:
        """Return which rows repeat an earlier one in every cell."""
        codes = pd.DataFrame({j: column.codes for j, column in enumerate(self.columns)})
        return codes.duplicated().to_numpy()

    def refuse_unsaved(self, column: Column) -> None:
        """Raise if a column holds formulas with no value, which would pass for words."""
        if self.has_formulas:
            for row, cell in zip(self.rows, column.cells, strict=True):
                if isinstance(cell, Unsaved):
                    raise DataError(
                        f"row {row} has {shown(cell)} in column {shown(column.header)}. {UNSAVED}"
                    )

    def ask(self, text: str, *cures: Cure) -> None:
        """Record a problem that belongs to no single row."""
        self.findings.ask(self.name, text, *cures)

    def warn(self, text: str, *cures: Cure, problem: bool = False) -> None:
        """Record a doubt that could overturn the answer, but must not stop the reading."""
        self.findings.warn(self.name, text, *cures, problem=problem)

    def flag(self, where: np.ndarray, fault: str | Callable[[int], str], *, skippable: bool = True) -> None:
        """Record a problem in the rows of a mask, or at positions, and set those rows aside."""
        positions = np.flatnonzero(where) if where.dtype == bool else where

        def describe(positions: np.ndarray, i: int) -> tuple[str, str]:
            at = int(positions[i])
            return self.system.text(at) if self.system else "", fault if isinstance(fault, str) else fault(at)

        self.bad[positions] = True
        if skippable and self.unwanted is not None:
            positions = positions[~self.unwanted[positions]]
        for part, name in enumerate(self.parts[0] if self.parts else [self.name]):
            own = positions[self.parts[1][positions] == part] if self.parts else positions
            self.findings.flag(name, self.rows[own], partial(describe, own), skippable)
