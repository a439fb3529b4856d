"""Excel workbooks. Formulas are never evaluated: their saved values are read."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import openpyxl

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.options import ReadOptions, spell
from bayesrepair.reading.sources import grid, limits
from bayesrepair.reading.sources.table import Table


def _survey(archive: zipfile.ZipFile) -> bool:
    """Refuse sheets that are too large before the slow parser sees them. Return whether any has a formula."""
    # zipfile stops at the size that a member declares, so a false size gains nothing.
    limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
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


def _rows(sheet: Any, formulas: Any = None) -> Iterator[list[object]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    if formulas is None:
        rows = sheet.iter_rows(values_only=True)
    else:
        # A formula with no saved value must be reported, not taken for an empty cell.
        formulas.reset_dimensions()
        rows = (
            [
                str(formula) if formula and cell.value is None and cell.data_type == "n" else cell.value
                for cell, formula in zip(cells, written, strict=True)
            ]
            for cells, written in zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
        )
    for row in rows:
        cells = ["" if cell is None else cell for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        yield cells


def _choose_sheet(book: Any, options: ReadOptions, findings: Findings) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if options.sheet is not None:
        by_key = {str(i + 1): name for i, name in enumerate(names)}
        by_key |= {name.strip().casefold(): name for name in names}
        if options.sheet.strip().casefold() not in by_key:
            raise unknown("sheet", options.sheet, names)
        return by_key[options.sheet.strip().casefold()]
    heads = {name: grid.head_of(_rows(book[name]), options) for name in names if name != options.system_sheet}
    filled = [name for name, head in heads.items() if any(map(any, head))] or list(heads)[:1]
    if len(filled) == 1:
        return filled[0]
    logs = [
        name
        for name in filled
        if headers.is_log(heads[name][grid.find_header(heads[name], options)[0] % len(heads[name])], options)
    ]
    if len(logs) != 1:
        example = spell("sheet", (logs or filled or names)[0])
        raise DataError(f"it has the sheets {quoted(names)}. Choose the one with the failures: {example}.")
    findings.note(
        f"Read the sheet {shown(logs[0])}, and not {quoted(name for name in filled if name != logs[0])}. "
        f"If one lists every system, give {spell('system_sheet')}."
    )
    return logs[0]


def _read(data: bytes, name: str, options: ReadOptions, findings: Findings) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(data))
    has_formulas = _survey(archive)
    if not any(member.endswith("workbook.xml") for member in archive.namelist()):
        raise DataError(
            "it is a zip archive but no .xlsx workbook. Unpack it, or save the table as .xlsx or CSV."
        )
    load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
    book = load(io.BytesIO(data), data_only=True)
    sheet = _choose_sheet(book, options, findings)
    formulas = load(io.BytesIO(data))[sheet] if has_formulas else None
    findings.understood.setdefault("Form", f"Excel workbook, sheet {shown(sheet)}")
    place = f"{name}, sheet {shown(sheet)}" if len(book.worksheets) > 1 else name
    return grid.to_table(_rows(book[sheet], formulas), place, options, findings)


def read_workbook(data: bytes, name: str, options: ReadOptions, findings: Findings) -> Table:
    """Read one sheet of an .xlsx or .xlsm workbook."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not concern us
            return _read(data, name, options, findings)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # a damaged archive or its XML can fail in any way
        raise DataError(
            f"the workbook is damaged ({type(error).__name__}). Open it in a spreadsheet and save it again."
        ) from error
