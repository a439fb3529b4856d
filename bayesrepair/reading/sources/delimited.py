"""Text files: their delimiter and their quotes."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import Findings, question
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources import encodings, grid, limits
from bayesrepair.reading.table import Table

# Where several fit equally well, the first is taken.
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_BULK_LINES = 5000
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x1a]")


def _lines(data: bytes, delimiter: str) -> Iterator[str]:
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", "replace", newline="")
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    for line in lines:
        if len(line) > limits.MAX_COLUMNS:  # refuse a line of countless cells before it is split
            limits.check_shape(1, line.count(delimiter) // 2)
        yield line


def _rows(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _merit(data: bytes, delimiter: str, options: ReadOptions) -> tuple[int, bool]:
    """Rank a delimiter by the known headers that it reveals, then by whether the rows match the header."""
    try:
        head = grid.head_of(_rows(_lines(data, delimiter), delimiter), options)
    except csv.Error:
        return 0, False
    at, known = grid.find_header(head, options)
    if at >= len(head):
        return 0, False
    width = len(grid.header_at(head, at, delimiter) if known else head[max(at, 0)])
    below = [row for row in head[at + 1 :] if any(row)]
    fitting = sum(len(row) >= min(width, 2) and not any(row[width:]) for row in below)
    fits = 2 * fitting >= len(below)
    if options.layout == "list" and not known:  # its lines may be of any length
        numbers_first = width > 1 and headers.looks_numeric(head[at][0])
        return 0, numbers_first or any(len(row) > 1 for row in head[at + 1 :] or head)
    if delimiter == " " and not below and known:  # a lone header of several words
        return 0, False
    return (known if fits or (known > 1 and delimiter != " ") else 0), fits and width > 1


def _delimiter(data: bytes, options: ReadOptions) -> str:
    if options.delimiter is None:
        start = data[:2_000_000]
        choices = [mark for mark in _DELIMITERS if mark == "\t" or mark.encode() in start]
        merits = {mark: _merit(start, mark, options) for mark in choices}
        # Spaces are common inside cells, so they divide only what nothing else does.
        if any(fits for mark, (_, fits) in merits.items() if mark != " "):
            merits.pop(" ", None)
        best = max(merits, key=merits.__getitem__)
        # With a decimal comma and no header, "50,6" is one number.
        if best != "," or re.search(rb'[A-Za-z"]', start):
            return best
        if options.decimal == ",":
            return "\t"
        pairs_only = b"." not in start and not re.search(rb",[^\r\n]*,", start)
        if re.search(rb"\d,\d", start) and (b", " in start or (pairs_only and options.layout == "list")):
            raise question(
                "its commas may stand between numbers or inside them.",
                Cure("If between", {"delimiter": ","}),
                Cure("If inside, with one number on each line", {"decimal": ","}),
            )
        return best
    by_name = {name: mark for mark, name in _DELIMITERS.items()} | {"\\t": "\t"}
    delimiter = by_name.get(options.delimiter, options.delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise DataError(f"delimiter must be one character, 'tab' or 'space'; got {options.delimiter!r}.")
    return delimiter


def _well_quoted(lines: Iterable[str], delimiter: str) -> bool:
    try:
        deque(_rows(lines, delimiter, strict=True), maxlen=0)
    except csv.Error:
        return False
    return True


def _with_doubled_quotes(data: bytes, delimiter: str) -> bytes:
    """Double the quotes that MySQL and Spark put a backslash before, if only that makes the file sound."""
    if b'\\"' not in data or _well_quoted(_lines(data, delimiter), delimiter):
        return data
    doubled = re.sub(rb'\\([\\"])', lambda found: b'""' if found[1] == b'"' else found[1], data)
    return doubled if _well_quoted(_lines(doubled, delimiter), delimiter) else data


def _checked_rows(data: bytes, delimiter: str) -> Iterator[list[str]]:
    """Yield the rows. A stray quote is forgiven only if it swallows no line."""
    number = done = 0  # the rows and the lines that have been read
    with suppress(csv.Error):
        for row in (rows := _rows(_lines(data, delimiter), delimiter, strict=True)):
            number, done = number + 1, rows.line_num
            yield row
        return
    rest, done = list(islice(_lines(data, delimiter), done, None)), 0
    with suppress(csv.Error):
        for row in (rows := _rows(rest, delimiter)):
            broken = any("\n" in cell or "\r" in cell for cell in row)
            if broken and not _well_quoted(rest[done : rows.line_num], delimiter):
                break
            number, done = number + 1, rows.line_num
            yield row
        else:
            return
    raise DataError(
        f'row {number + 1} has a quote (") that is never closed, or a cell of over '
        f"{csv.field_size_limit():,} characters. Close or remove the quote."
    )


def _in_bulk(data: bytes, delimiter: str, first: int, width: int) -> list[np.ndarray] | None:
    """Read a large, regular file with pandas, which is quicker but cannot say which rows are at fault."""
    lines = data.count(b"\n") + (not data.endswith(b"\n"))
    plain = delimiter in ",;|\t" and b'"' not in data and data.count(b"\r") == data.count(b"\r\n")
    if lines < _BULK_LINES or not plain or data.count(delimiter.encode()) > lines * width:
        return None
    limits.check_shape(lines - first, width)
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=delimiter,
            header=None,
            names=range(width),
            skiprows=first,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
        )
    except ValueError:
        return None
    return [frame[j].to_numpy() for j in range(width)] if len(frame) == lines - first else None


def read_text(data: bytes, name: str, options: ReadOptions, findings: Findings) -> Table:
    """Read CSV, TSV or text in columns."""
    text, encoding = encodings.decode(data, options, findings)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00").replace(grid.CARRIAGE_RETURN, "")
    if 0 < text.count("\x00") < 3 and (line := text.count("\n", 0, text.index("\x00"))):
        raise DataError(f"line {line + 1} has a NUL character, so the file may be damaged. Remove it.")
    if "\x00" in text or len(_CONTROLS.findall(text[:2000])) > 2:
        raise DataError("it is not a text file, a workbook or Parquet. Save the table as one of those.")
    if re.match(r"\s*(<[!?a-zA-Z]|[\[{]\s*[\[{\"])", text[:2000]):
        raise DataError("it looks like HTML, XML or JSON. Save the table as CSV or as an .xlsx workbook.")
    if not re.search(r"[^\s,;]", text):
        text = ""
    limits.check_shape(max(text.count("\n"), text.count("\r")) - 1, 1)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's way to name the delimiter
        text = text[declared.end() :]
    data = text.encode(errors="replace")
    del text
    delimiter = declared[1] if declared and declared[1] in _DELIMITERS else _delimiter(data, options)
    data = _with_doubled_quotes(data, delimiter)
    table = grid.to_table(
        _checked_rows(data, delimiter), name, options, findings, delimiter, partial(_in_bulk, data, delimiter)
    )
    between = f", {_DELIMITERS.get(delimiter, delimiter)}-separated" if len(table.columns) > 1 else ""
    findings.understood.setdefault("Form", f"text, {encoding}{between}")
    return table
