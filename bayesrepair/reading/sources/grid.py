"""From rows of cells to a table: find the header, and set aside what is not data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice, pairwise, tee, zip_longest

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, Note, spell
from bayesrepair.data import units
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import Findings, question, row_list
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources import limits
from bayesrepair.reading.table import Column, Table, as_text

CARRIAGE_RETURN = "_x000D_"  # as a workbook stores it, and pandas passes it on to frames and text files
EMPTY = "it is empty. Give a table with a row for each failure, under system,time,event."
_HEAD_ROWS = 60  # how far down the header is looked for


def find_header(head: Sequence[Sequence[str]], options: ReadOptions) -> tuple[int, int]:
    """Return the header's position, and how many of its cells are known names.

    With no known name it is the first row that is about as full as the fullest.
    """
    if options.header_row is not None:
        at = options.header_row - 1
        return at, headers.score(head[at], options) if 0 <= at < len(head) else 0
    filled = [sum(map(bool, row)) for row in head]
    fullest = max(filled, default=0)
    # A title such as "Unit, hours" can score as well as the header, but no number follows it directly.
    numeric = [any(map(headers.looks_numeric, row)) for row in head]
    used = [i for i, count in enumerate(filled) if count]
    leads = {i for i, after in pairwise(used) if numeric[after]}
    scores = [headers.score(row, options) for row in head]
    candidates = [
        i for i in used if scores[i] > 1 or (scores[i] and not numeric[i] and 2 * filled[i] > fullest)
    ]
    if candidates:
        # Cells such as "part" and "count" can score too, but a row with several numbers is data.
        wordy = [i for i in candidates if 3 * sum(map(headers.looks_numeric, head[i])) < filled[i]]
        first = next((i for i in wordy if filled[i] >= fullest), len(head))
        candidates = [i for i in candidates if i <= first or i in wordy]
        at = max(candidates, key=lambda i: (scores[i], i in leads, -i))
        return at, scores[at]
    full = [i for i in used if filled[i] == fullest or (filled[i] == fullest - 1 and not head[i][0])]
    at = full[0] if full else 0
    # One row with a cell too many must not pass for the header.
    above = [i for i in used if i < at and filled[i] > 1 and i in leads and not numeric[i]]
    return (above[-1] if above and numeric[at] else at), 0


def header_at(head: Sequence[Sequence[str]], at: int, delimiter: str | None) -> Sequence[str]:
    """Return a row as the header. R numbers its rows in a first column that has no cell in the header."""
    below = [row for row in head[at + 1 :] if any(row)]
    numbered = all(len(row) == len(head[at]) + 1 and row[0] == str(i + 1) for i, row in enumerate(below))
    return ["", *head[at]] if numbered and len(below) > 2 and delimiter in (" ", "\t") else head[at]


def head_of(rows: Iterable[Sequence[object]], options: ReadOptions) -> list[list[str]]:
    """Return the first rows as text."""
    head = []
    for row in islice(rows, max(_HEAD_ROWS, min(options.header_row or 0, 10_000))):
        limits.check_shape(1, len(row))
        head.append([as_text(cell) for cell in row])
    return head


def _gather(rows: Iterable[Sequence[object]], width: int) -> list[np.ndarray]:
    """Turn rows into columns a block at a time, keeping one copy of a text that a block repeats."""
    rows, total = iter(rows), 0
    blocks: list[list[np.ndarray]] = []
    while block := list(islice(rows, max(50, 4000 // width))):
        width, total = max(width, *map(len, block)), total + len(block)
        limits.check_shape(total, width)
        columns = [np.fromiter(cells, object, len(block)) for cells in zip_longest(*block, fillvalue="")]
        for j, cells in enumerate(columns):
            codes, values = pd.factorize(cells, use_na_sentinel=False)
            columns[j] = values[codes]
        blocks.append(columns or [np.full(len(block), "", dtype=object)])
    return [
        np.concatenate(
            [np.empty(0, object)]
            + [block[j] if j < len(block) else np.full(len(block[0]), "", dtype=object) for block in blocks]
        )
        for j in range(width)
    ]


def drop_empty(table: Table) -> Table:
    """Leave out the rows with nothing in them, and the nameless columns with nothing in them."""
    table.columns = [column for column in table.columns if column.header or not column.blank.all()]
    empty = np.ones(len(table), dtype=bool)
    for column in table.columns:
        empty &= column.blank
        if not empty.any():
            return table
    return table.take(~empty)


def _drop_repeated_headers(table: Table) -> Table:
    again = np.ones(len(table), dtype=bool)
    for column in table.columns:
        again[again] = column.cells[again] == column.header
    if not again.any() or all(headers.looks_numeric(column.header) for column in table.columns):
        return table
    table.findings.note(f"The header comes again in {row_list(table.rows[again])}, which is not data.")
    return table.take(~again)


def _lift_units(table: Table) -> Table:
    """Join a row of units, directly under the header, to the header. Drop a rule of dashes there."""
    texts = [column.text(0) if len(table) > 1 else "" for column in table.columns]
    if any(texts) and not "".join(texts).strip("-–—=_:$€£% "):
        return table.take(np.arange(1, len(table)))
    bare = [text.strip("()[]") for text in texts]
    worded = any(units.is_unit(text) and (len(text) > 1 or text == "h") for text in bare)
    if not worded or any(character.isdigit() for text in texts for character in text):
        return table
    lifted = [j for j, text in enumerate(bare) if units.is_unit(text)]
    below = range(1, min(len(table), 20))
    if not all(any(headers.looks_numeric(table.columns[j].text(i)) for i in below) for j in lifted):
        return table
    for j in lifted:
        table.columns[j] = Column(f"{table.columns[j].header} ({bare[j]})", table.columns[j].cells)
    table.findings.note(f"Took row {table.rows[0]} of {table.name} as the units of its columns.")
    return table.take(np.arange(1, len(table)))


def _drop_long_rows(table: Table, width: int) -> Table:
    extra = table.columns[width:]
    long = ~np.all([column.blank for column in extra], axis=0)
    fault = Note(
        f"there are more cells than the header's {width}. Put quotes round any text or number that holds the "
        "delimiter."
    )
    if 2 * long.sum() > len(table) and all(map(headers.looks_numeric, extra[0].words[:20])):
        fault = fault.but(cures=[Cure("If a row lists all the failures of a system", {"layout": "rows"})])
    table.flag(long, fault)
    return replace(table, columns=table.columns[:width]).take(~long)


def _is_data(rows: Sequence[Sequence[str]]) -> bool:
    """Say whether the first of these rows, which has no known name in it, is data rather than a header."""
    first, *rest = ([headers.looks_numeric(cell) for cell in row if cell] for row in rows if any(row))
    return all(first) or (any(first) and first in rest[:1])


def to_table(
    rows: Iterable[Sequence[object]],
    name: str,
    options: ReadOptions,
    findings: Findings,
    delimiter: str | None = None,
    in_bulk: Callable[[int, int], list[np.ndarray] | None] | None = None,
) -> Table:
    """Make a table from every row of a file or a sheet, empty ones included.

    `in_bulk` is a quicker way, which may decline, to get the columns from a first row and a width.
    """
    rows, peek = tee(rows)
    head = head_of(peek, options)
    del peek  # or every row would be kept for it
    if not any(map(any, head)):
        if any(as_text(cell) for row in islice(rows, len(head) + 100_000) for cell in row):
            cure = Cure("To say where the header is", {"header_row": ...})
            raise question(f"the first {len(head)} rows are empty.", cure)
        raise DataError(EMPTY)
    at, known = find_header(head, options)
    if at >= len(head):
        raise DataError(f"there is no row {at + 1} to take the header from. Correct {spell('header_row')}.")
    has_header = at >= 0 and bool(
        known or options.header_row or options.layout == "wide" or not _is_data(head[at:])
    )
    if not has_header and at > 0:
        # With no header to mark where the data begin, only rows without a number are titles.
        at = next(i for i, row in enumerate(head) if any(map(headers.looks_numeric, row)))
    if titles := [i + 1 for i in range(at) if any(head[i])]:
        findings.note(f"Took {row_list(np.array(titles))} of {name} as a title, not data.")
    header, first = (header_at(head, at, delimiter), at + 1) if has_header else ([], max(at, 0))
    width = max(len(header), 1)
    regular = 0 < max(map(len, head[first:]), default=0) <= width
    cells = in_bulk(first, width) if in_bulk and regular else None
    cells = cells or _gather(islice(rows, first, None), width)
    columns = [Column(*pair) for pair in zip_longest(header, cells, fillvalue="")]  # type: ignore[arg-type]
    table = Table(name, columns, np.arange(len(cells[0])) + first + 1, findings, delimiter, has_header)
    if not has_header:
        table = drop_empty(table)
        table.columns = [Column(str(j + 1), column.cells) for j, column in enumerate(table.columns)]
        return table
    findings.understood.setdefault("Header", f"row {at + 1}")
    if delimiter and len(columns) > len(header) and options.layout != "rows":
        table = _drop_long_rows(table, len(header))
    return _lift_units(_drop_repeated_headers(drop_empty(table)))
