"""One log from several sheets or files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.text import plural
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources import limits
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import LETTERS


def _by_header(table: Table) -> dict[tuple[str, int], Column]:
    seen: Counter[str] = Counter()
    found = {}
    for column in table.columns:
        seen[name := " ".join(column.header.casefold().split())] += 1
        found[name, seen[name]] = column
    return found


def _role(header: str, options: ReadOptions) -> str:
    named = (role for role, name in (options.columns or {}).items() if name and headers.same(header, name))
    return next(named, "") or LETTERS.get(header.casefold()) or headers.role_of(header)


def join(parts: Sequence[tuple[str, Table]], name: str, kind: str, options: ReadOptions) -> Table:
    """Stack labelled tables whose columns match by header. `kind` is "sheet" or "file"."""
    labels, tables = zip(*parts, strict=True)
    if len(tables) == 1:
        return tables[0]
    found = [_by_header(table) for table in tables]
    every = {key: next(own[key] for own in found if key in own) for own in found for key in own}
    sizes, findings = [len(table) for table in tables], tables[0].findings
    limits.check_shape(sum(sizes), len(every))
    roles = {_role(column.header, options) for column in every.values()}
    columns = []
    for key, column in every.items():
        if lacking := [table for table, own in zip(tables, found, strict=True) if key not in own]:
            if _role(column.header, options) or roles == {""}:
                raise DataError(
                    f"{lacking[0].name} has no column {shown(column.header)}, though another {kind} has. "
                    f"Its own are {quoted(c.header for c in lacking[0].columns)}. Give all the same headers, "
                    "or leave it out."
                )
            findings.note(
                f"Column {shown(column.header)} is not in every {kind}, and is empty for the others."
            )
        cells = [
            own[key].cells if key in own else np.full(n, "", object)
            for own, n in zip(found, sizes, strict=True)
        ]
        if len({part.dtype for part in cells}) > 1:
            cells = [part.astype(object) for part in cells]
        columns.append(replace(column, cells=np.concatenate(cells)))
    part = np.repeat(np.arange(len(tables)), sizes)
    # Each part may be one system's record. With the names in a column, the layouts ask about that.
    named = (*(options.columns or {}).values(), *(options.covariates or ()))
    wanted = any(headers.same(kind, given) for given in named)
    if (wanted or ("system" not in roles and options.layout != "wide")) and (kind, 1) not in every:
        columns.append(Column(kind, np.array(labels, dtype=object)[part]))
    findings.note(f"Joined {plural(len(tables), kind)} into one log: {quoted(labels)}.")
    places: list[str] = []
    place = []
    for table in tables:  # a file may itself be several sheets
        own_places, own_place = table.parts or ((table.name,), np.zeros(len(table), dtype=int))
        place.append(own_place + len(places))
        places += own_places
    years, delimiters = {table.year_zero for table in tables}, {table.delimiter for table in tables}
    return Table(
        name,
        columns,
        np.concatenate([table.rows for table in tables]),
        findings,
        delimiters.pop() if len(delimiters) == 1 else None,
        all(table.has_header for table in tables),
        has_formulas=any(table.has_formulas for table in tables),
        year_zero=years.pop() if len(years) == 1 else None,
        parts=(tuple(places), np.concatenate(place)),
    )
