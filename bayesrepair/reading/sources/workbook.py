"""Workbooks of any make: which sheets to read, and their tables."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import Protocol

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.notes import Cure
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import Findings, located, question, quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources import grid, limits
from bayesrepair.reading.table import UNSAVED, Column, Table, elapsed

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# OpenOffice gives an error cell the value 0, and shows the error only in its text.
_ERROR_AS_ZERO = re.compile(rb'office:value-type="float" office:value="0"([^<>]*><text:p>(?:#[A-Z]|Err:))')
_ESCAPE = re.compile("_x(00[0-9A-F]{2})_")  # how Excel stores a carriage return, or any other control


class Book(Protocol):
    """What is needed of a workbook."""

    kind: str
    visible: dict[str, bool]  # every sheet of cells, in order
    year_zero: int
    unsaved: bool  # a formula with no saved value has been met

    def rows(self, name: str, *, glance: bool = False) -> Iterable[Sequence[object]]: ...


class _CalamineBook:
    """A workbook whose formulas and number formats cannot be seen."""

    unsaved = False

    def __init__(self, data: bytes, kind: str, from_1904: bool) -> None:
        import python_calamine as calamine

        self.kind, self.year_zero = kind, 1904 if from_1904 else 1900
        self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.visible = {
            sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }

    def rows(self, name: str, *, glance: bool = False) -> Iterable[Sequence[object]]:
        from python_calamine import CellError

        sheet = self._book.get_sheet_by_name(name, load_merged_cells=False)
        limits.check_shape(*(last + 1 for last in sheet.end or (0, 0)))
        rows = sheet.to_python(skip_empty_area=False, nrows=10_000 if glance else None, preserve_errors=True)
        return ([cell.value if isinstance(cell, CellError) else cell for cell in row] for row in rows)


def _open_xlsx(data: bytes, archive: zipfile.ZipFile) -> Book:
    from bayesrepair.reading.sources import xlsx

    if book := xlsx.XlsxBook.open(data, archive):
        return book
    if xlsx.has_unsaved_formula(archive):
        raise DataError(f"it has a formula that was never calculated. {UNSAVED}")
    return _CalamineBook(data, xlsx.XlsxBook.kind, xlsx.workbook_sets(archive, "date1904"))


def _open_ods(data: bytes, archive: zipfile.ZipFile) -> Book:
    content, errors = _ERROR_AS_ZERO.subn(rb'office:value-type="string"\1', archive.read("content.xml"))
    if errors:
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as mended:
            for name in archive.namelist():
                mended.writestr(name, content if name == "content.xml" else archive.read(name))
        data = stream.getvalue()
    return _CalamineBook(data, "OpenDocument workbook", b'null-date table:date-value="1904' in content)


def _open(data: bytes) -> Book:
    if data.startswith(COMPOUND):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise DataError("it is a password-protected workbook. Save it without the password, or as CSV.")
        # The record DATEMODE, set to 1, comes soon after the one that opens the workbook.
        opening = data[max(data.find(b"\x09\x08\x10\x00\x00\x06\x05\x00"), 0) :][:4000]
        return _CalamineBook(data, "Excel 97 workbook", b"\x22\x00\x02\x00\x01\x00" in opening)
    archive = zipfile.ZipFile(io.BytesIO(data))
    # zipfile stops at the size that a member declares, so a false size gains nothing.
    limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
    if any(member.endswith("workbook.xml") for member in archive.namelist()):
        return _open_xlsx(data, archive)
    if "content.xml" in archive.namelist() and b"opendocument.spreadsheet" in archive.read("mimetype"):
        return _open_ods(data, archive)
    raise DataError("it is a zip archive but no .xlsx or .ods workbook. Unpack it, or save the table as CSV.")


def _as_typed(cell: object) -> object:
    if type(cell) is str and "_x00" in cell:
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), cell)
    return "" if cell is None else cell


def _rows(book: Book, name: str, *, glance: bool = False) -> Iterator[list[object]]:
    for row in book.rows(name, glance=glance):
        cells = list(map(_as_typed, row))
        while cells and cells[-1] == "":
            cells.pop()
        yield cells


def _sheets(names: list[str]) -> str:
    return f"{'sheets' if len(names) > 1 else 'sheet'} {quoted(names)}"


def _choose_sheets(book: Book, options: ReadOptions, findings: Findings) -> list[str]:
    if not (names := list(book.visible)):
        raise DataError("the workbook has no sheet of cells. Give one with the table of failures.")
    by_key = {str(i + 1): name for i, name in enumerate(names)}
    by_key |= {name.strip().casefold(): name for name in names}
    keys = [name.strip().casefold() for name in options.sheet or ()]
    if keys and (keys != ["all"] or "all" in by_key):
        for key, name in zip(keys, options.sheet or (), strict=True):
            if key not in by_key:
                raise unknown("sheet", name, names)
        return list(dict.fromkeys(by_key[key] for key in keys))
    of_systems = (options.system_sheet or "").strip().casefold()
    roster = by_key.get(of_systems) if options.system_table is None else None
    heads = {name: grid.head_of(_rows(book, name, glance=True), options) for name in names if name != roster}
    filled = [name for name, head in heads.items() if any(map(any, head))]
    if len(filled) < 2:
        return filled or (list(heads) or names)[:1]
    header_row = {name: grid.find_header(heads[name], options)[0] % len(heads[name]) for name in filled}
    logs = [name for name in filled if headers.is_log(heads[name][header_row[name]], options)]
    chosen = [name for name in (logs or filled) if book.visible[name]]
    if not chosen or (len(chosen) > 1 and not keys):
        listed = ", ".join(shown(name) + ("" if book.visible[name] else " (hidden)") for name in names[:20])
        cures = [
            Cure(f"If {shown(name)} has the failures", {"sheet": [name]})
            for name in (chosen or logs or filled)[:8]
        ]
        if chosen:
            cures.append(Cure("If they are parts of one log", {"sheet": ["all"]}))
        raise question(f"it has the sheets {listed}.", *cures)
    if others := [name for name in filled if name not in chosen]:
        findings.note(
            f"Read the {_sheets(chosen)}, and not {quoted(others)}.",
            Cure("If one lists every system", {"system_sheet": others[0] if len(others) == 1 else ...}),
        )
    return chosen


def _with_durations(column: Column, year_zero: int) -> Column:
    """Undo the dates that long durations become, where the cells' formats cannot be seen."""
    dated = np.array([isinstance(cell, date) for cell in column.cells], dtype=bool)
    if not dated.any() or max(cell.year for cell in column.cells[dated]) > 1925:
        return column
    # One early date may stand for "none", but several in the calendar's first year are lengths.
    lengths = len(days := set(column.cells[dated])) > 1 and all(day.year == year_zero for day in days)
    timed = any(isinstance(cell, time | timedelta) for cell in column.cells)
    if not (headers.role_of(column.header) in ("time", "gap") or timed or lengths):
        return column
    cells = column.cells.copy()
    cells[dated] = [elapsed(datetime.fromisoformat(cell.isoformat()), year_zero) for cell in cells[dated]]
    return Column(column.header, cells)


def _table(book: Book, sheet: str, name: str, options: ReadOptions, findings: Findings) -> Table:
    place = f"{name}, sheet {shown(sheet)}" if len(book.visible) > 1 else name
    with located(f"in sheet {shown(sheet)}, " if len(book.visible) > 1 else ""):
        table = grid.to_table(_rows(book, sheet), place, options, findings)
    table.year_zero, table.has_formulas = book.year_zero, book.unsaved
    if isinstance(book, _CalamineBook):
        table.columns = [_with_durations(column, book.year_zero) for column in table.columns]
    return table


def read_workbook(data: bytes, name: str, options: ReadOptions, findings: Findings) -> dict[str, Table]:
    """Return the table of each sheet that is to be read, by the sheet's name."""
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions. Threads share the filters, so no others are touched.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = _open(data)
            sheets = _choose_sheets(book, options, findings)
            findings.understood.setdefault("Form", f"{book.kind}, {_sheets(sheets)}")
            return {sheet: _table(book, sheet, name, options, findings) for sheet in sheets}
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can fail in any way, and a panic in Rust is no Exception
        raise DataError(
            f"the workbook is damaged or password-protected ({type(error).__name__}). Open it in a "
            "spreadsheet and save it again as .xlsx."
        ) from error
