"""The table of systems, from a second file or from another sheet of the log's workbook."""

from dataclasses import replace

import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair.reading.findings import Findings, located, quoted
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.planning import optional
from bayesrepair.reading.roles import Candidates, lacking
from bayesrepair.reading.sources.opening import Source, name_of
from bayesrepair.reading.table import Table


def load(source: Source, options: ReadOptions, findings: Findings) -> Table | None:
    """Return its cells, if there is one. `source` is that of the log."""
    given, sheet = options.system_table, options.system_sheet
    if given is None and sheet is None:
        return None
    with located(f"in the table of systems ({source.name if given is None else name_of(given)}), "):
        source = source if given is None else Source.open(given)
        if isinstance(source.content, pd.DataFrame):
            source = replace(source, name="the table of systems")
        return source.second_table(options, findings, sheet=sheet, columns=options.system_columns)


def detect(table: Table, options: ReadOptions, dated: bool) -> Candidates:
    """Find its roles."""
    given, name = options.system_columns or {}, (options.columns or {}).get("system")
    if name is not None and any(column.header == name for column in table.columns):
        given = {"system": name} | given
    with located(f"in the table of systems ({table.name}), "):
        found = Candidates.of(table, options, given, "system_columns")
        optional.drop_flags_of_retirement(found)
        if not dated and "end" not in found and "end" not in found.named:
            found.ranked["end"] = found.ranked.pop("time", [])  # a system's "Age" is where its record ends
        found.choose(
            ("system", "start", "end", "status", "units", *(("in_service", "usage") if dated else ()))
        )
        if "system" not in found.roles:
            text = (
                f"none of the columns {quoted(c.header for c in table.columns)} is known to name the systems."
            )
            raise DataError(lacking(found, "system", text))
    optional.find_status(found)
    return found
