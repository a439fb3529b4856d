"""Steps that come before any layout: names filled down, repeated rows, and the unit."""

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.text import plural
from bayesrepair.data import units
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import quoted, row_list
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.roles import Candidates
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.table import Column, Table


def fill_down(table: Table, options: ReadOptions) -> Table:
    """Give each row with no system that of the row above, as merged cells mean it."""
    column = Candidates.of(table, options.columns, "columns").best("system")
    if column is not None:
        above = np.maximum.accumulate(np.where(column.blank, 0, np.arange(len(table))))
        table.columns[table.columns.index(column)] = Column(column.header, column.cells[above])
    return table


def drop_repeats(table: Table) -> Table:
    """Leave out repeated rows, and say so."""
    if not (again := table.repeats()).any():
        return table
    table.findings.note(
        f"Left out {plural(int(again.sum()), 'repeated row')} ({row_list(table.rows[again])})."
    )
    return table.take(~again)


def settle_unit(log: Log, unit_column: Column | None, from_headers: set[str]) -> str | None:
    """Return the unit that the options or the table give, and refuse a table that mixes units."""
    found = from_headers | {units.canonical(word) for word in (unit_column.words if unit_column else ())}
    for sheet in log.sheets:
        ages = (sheet.roles[role] for role in ("time", "start", "end") if role in sheet.roles)
        found |= {unit for column in ages if (unit := headers.unit_of(column.header))}
    if len(found) > 1 and sum(map(units.is_unit, found)) > 1:
        raise DataError(f"its ages are in different units: {quoted(sorted(found))}. Convert them to one.")
    unit = max(sorted(found), key=units.is_unit, default=None)
    if log.options.unit and unit and units.canonical(log.options.unit) != unit:
        log.findings.note(
            f"The table's unit, {unit}, was relabelled {log.options.unit}. No age was converted."
        )
    return log.options.unit or unit
