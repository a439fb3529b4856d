"""The table of systems, from a second file or from another sheet of the log's workbook."""

from dataclasses import replace

import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Note
from bayesrepair.reading.findings import Findings, quoted
from bayesrepair.reading.layouts.roles import Candidates, Roles, lacking
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.planning import particulars
from bayesrepair.reading.sources.opening import Source, name_of
from bayesrepair.reading.table import Table


def is_given(options: ReadOptions) -> bool:
    """Say whether there is a table of systems."""
    return options.system_table is not None or options.system_sheet is not None


def _located(error: DataError, name: str) -> DataError:
    note = Note.of(error)
    return DataError(note.but(text=f"in the table of systems ({name}), {note.text}"))


def load(source: Source, options: ReadOptions, findings: Findings) -> Table:
    """Return its cells. `source` is that of the log."""
    own = ReadOptions(
        sheet=None if options.system_sheet is None else [options.system_sheet],
        columns=options.system_columns,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    of_log = dict(findings.understood)
    try:
        if options.system_table is not None:
            source = Source.open(options.system_table)
        if isinstance(source.content, pd.DataFrame):
            source = replace(source, name="the table of systems")
        return source.table(own, findings)
    except DataError as error:
        raise _located(
            error, source.name if options.system_table is None else name_of(options.system_table)
        ) from None
    finally:
        findings.understood = of_log


def detect(table: Table, options: ReadOptions, dated: bool) -> tuple[Candidates, Roles]:
    """Find its roles."""
    shared = {
        role: name
        for role, name in (options.columns or {}).items()
        if role == "system" and any(column.header == name for column in table.columns)
    }
    try:
        found = Candidates.of(
            table, shared | (options.system_columns or {}), "system_columns", options.covariates or ()
        )
    except DataError as error:
        raise _located(error, table.name) from None
    particulars.drop_flags_of_retirement(found)
    if not dated and "end" not in found and "end" not in found.named:
        found.ranked["end"] = found.ranked.pop("time", [])  # a system's "Age" is where its record ends
    roles = found.choose(
        ("system", "start", "end", "status", "units", *(("in_service", "usage") if dated else ()))
    )
    if "system" not in roles:
        text = (
            f"none of the columns {quoted(column.header for column in table.columns)} is known to name the "
            "systems."
        )
        raise _located(DataError(lacking(table, "system", text, "system_columns")), table.name)
    if "status" not in found.named and (status := particulars.status_column(found, roles, options)):
        roles["status"] = status
    return found, roles
