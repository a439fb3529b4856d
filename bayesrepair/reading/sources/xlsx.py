"""The cells of .xlsx workbooks. Formulas are never evaluated: their saved values are read."""

import html
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property, lru_cache, partial
from typing import Any

import openpyxl
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

from bayesrepair.reading.sources import limits
from bayesrepair.reading.table import Unsaved, elapsed


def _survey(archive: zipfile.ZipFile) -> bool:
    """Refuse sheets that are too large before the slow parser sees them. Return whether any has a formula."""
    formulas = False
    for name in archive.namelist():
        if "worksheets/" in name:
            with archive.open(name) as part:
                tail, rows, cells = b"", 0, 0
                for chunk in iter(partial(part.read, 1 << 20), b""):
                    formulas = formulas or re.search(rb"[<:]f[ >]", tail + chunk) is not None
                    rows += chunk.count(b"<row")
                    cells += sum(chunk.count(b"<c" + after) for after in (b" ", b">", b"/"))
                    limits.check_shape(rows, cells // (rows + 1))
                    tail = chunk[-2:]
    return formulas


@lru_cache(maxsize=256)
def _shows_time_alone(number_format: str) -> bool:
    """Say whether a format shows days, hours or minutes with no year and no month's name."""
    codes = re.sub(r'"[^"]*"|\[[^]]*]|\\.|AM/PM', "", number_format).lower()
    return is_date_format(number_format) and "y" not in codes and "mmm" not in codes


def _part(archive: zipfile.ZipFile, ending: str) -> str:
    return "".join(
        archive.read(name).decode(errors="replace") for name in archive.namelist() if name.endswith(ending)
    )


def workbook_sets(archive: zipfile.ZipFile, setting: str) -> bool:
    """Say whether one of the workbook's settings is on."""
    return re.search(f'{setting}="(1|true)"', _part(archive, "workbook.xml")) is not None


def has_unsaved_formula(archive: zipfile.ZipFile) -> bool:
    """Say whether any formula lacks its value."""
    value = b"0?" if workbook_sets(archive, "fullCalcOnLoad") else b""
    unsaved = re.compile(rb"</f>(<v ?/>|<v>%b</v>)?</c>" % value)
    return any(unsaved.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)


class XlsxBook:
    """An .xlsx or .xlsm workbook."""

    kind = "Excel workbook"
    unsaved = False

    @classmethod
    def open(cls, data: bytes, archive: zipfile.ZipFile) -> "XlsxBook | None":
        """Return None for what openpyxl refuses though Excel does not: Strict Open XML, and odd styles."""
        has_formulas = _survey(archive)
        try:
            book = cls(data, archive, has_formulas)
        except (TypeError, ValueError, LookupError, OSError):
            return None
        return book if book.visible else None

    def __init__(self, data: bytes, archive: zipfile.ZipFile, has_formulas: bool) -> None:
        self._has_formulas = has_formulas
        self._load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        self._data, self._book = data, self._load(io.BytesIO(data), data_only=True)
        self.visible = {sheet.title: sheet.sheet_state == "visible" for sheet in self._book.worksheets}
        self.year_zero = 1904 if self._book.epoch.year == 1904 else 1900
        # Programs that cannot calculate, such as XlsxWriter, save 0 and ask the spreadsheet to work it out.
        self._uncalculated = workbook_sets(archive, "fullCalcOnLoad")
        styles = _part(archive, "styles.xml")
        formats = [BUILTIN_FORMATS.get(int(code), "") for code in re.findall(r'numFmtId="(\d+)"', styles)]
        formats += map(html.unescape, re.findall(r'formatCode="([^"]*)"', styles))
        self._has_times = any(map(_shows_time_alone, formats))

    @cached_property
    def _formulas(self) -> Any:
        return self._load(io.BytesIO(self._data))

    def _value(self, cell: Any) -> object:
        """Return a cell's value. Under the format h:mm, 410 hours would pass for a date in January 1900."""
        value = cell.value
        if isinstance(value, datetime) and value.year < 1950 and _shows_time_alone(cell.number_format):
            return elapsed(value, self.year_zero)
        return value

    def _with_formulas(self, name: str) -> list[list[object]]:
        """Return the rows. A formula with no saved value gives its own text, so that it is reported."""
        self._formulas[name].reset_dimensions()
        rows, zeros, calculated = [], [], set()
        written = self._formulas[name].iter_rows()
        for cells, sources in zip(self._book[name].iter_rows(), written, strict=True):
            rows.append(row := [self._value(cell) for cell in cells])
            for j, (cell, source) in enumerate(zip(cells, sources, strict=True)):
                if source.data_type == "f":
                    text = Unsaved(getattr(source.value, "text", source.value))
                    if cell.value is None and cell.data_type == "n":
                        row[j], self.unsaved = text, True
                    elif self._uncalculated and str(cell.value) in ("0", "00:00:00", "0:00:00"):
                        zeros.append((row, j, text))
                    else:
                        calculated.add(j)
        for row, j, text in zeros:
            if j not in calculated:
                row[j], self.unsaved = text, True
        return rows

    def rows(self, name: str, *, glance: bool = False) -> Iterator[list[object]]:
        """Yield a sheet's rows. A `glance` is quick, and good only for finding the header."""
        sheet = self._book[name]
        sheet.reset_dimensions()  # the size that a sheet declares is often wrong
        if self._has_formulas and not glance:
            yield from self._with_formulas(name)
        elif self._has_times and not glance:
            yield from ([self._value(cell) for cell in cells] for cells in sheet.iter_rows())
        else:
            yield from sheet.iter_rows(values_only=True)
