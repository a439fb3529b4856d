"""The columns that play no role: covariates where each system has one value, and otherwise unused."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._common.errors import unknown
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.layouts import particulars
from bayesrepair.reading.layouts.log import Log, Sheet
from bayesrepair.reading.options import spell
from bayesrepair.reading.table import Column
from bayesrepair.reading.words import FREE_TEXT, LABELS

_OWN_COLUMNS = ("system", "time", "event", "failures", "cost", "component")  # of `Fleet.to_frame`


def typed(column: Column, decimal: str | None) -> np.ndarray | pd.Categorical:
    """Return numbers or truth values if all cells are such; otherwise text, as for the code 007."""
    codes, texts = column.distinct
    if all(text.casefold() in ("true", "false") for text in texts):
        return np.array([text.casefold() == "true" for text in texts], dtype=bool)[codes]
    values = None if any(re.match(r"0\d", text) for text in texts) else numbers.quietly(column, decimal)
    if (
        values is None
        or np.isnan(values).all()
        or any(text[-1:].isalpha() and text[:1].isdigit() for text in texts)
    ):
        return np.where(texts == "", None, texts)[codes]  # type: ignore[call-overload]
    whole = (values % 1 == 0).all() and (np.abs(values) < 2**53).all()
    values = values.astype(int) if whole else values
    return pd.Categorical(values) if column.categorical else values


def _per_system(sheet: Sheet, column: Column, n_systems: int) -> tuple[Column, np.ndarray]:
    """Return each system's first value, and the rows that differ from it."""
    rows = np.flatnonzero(~column.blank & ~sheet.table.bad)
    first = np.full(n_systems, -1)
    first[sheet.system[rows[::-1]]] = rows[::-1]
    codes = column.distinct[0]
    cells = np.append(column.cells.astype(object), "")[first]
    return Column(column.header, cells), rows[codes[rows] != codes[first[sheet.system[rows]]]]


def _describes_spans(column: Column) -> bool:
    """Say whether a column that changes may be a covariate, and not a label or a word on the failures."""
    remark, label = FREE_TEXT.fullmatch(headers.key(column.header)), LABELS.search(column.header.casefold())
    return not remark and not label and column.blank.mean() < 0.5


def covariates(
    log: Log, kept: np.ndarray, spent: Column | None, spans: bool
) -> tuple[pd.DataFrame, dict[str, Column]]:
    """Return a row for each of the `kept` systems and, if rows are `spans`, the columns that change.

    `spent` is a column that was used for the unit.
    """
    wanted = log.options.covariates
    # A column such as the mode may also be a covariate.
    also = (*particulars.ROLES, *(() if log.calendar else ("date",)))
    shared = [log.roles[role] for role in also if role in log.roles]
    free = [
        (sheet, column)
        for sheet in log.sheets[::-1]
        for column in sheet.table.columns
        if (column in shared or column not in (*sheet.roles.values(), spent)) and not column.blank.all()
    ]
    for name in wanted or ():
        if not any(headers.same(column.header, name) for _, column in free):
            raise unknown("covariate", name, [column.header for _, column in free])
    found: dict[str, np.ndarray | pd.Categorical] = {}
    changing, unused = {}, []
    for sheet, column in free:
        asked = any(headers.same(column.header, name) for name in wanted or ())
        values, differing = _per_system(sheet, column, len(log.names) + 1)  # the last is for no parent
        likely = wanted is None and column not in shared and _describes_spans(column)
        if spans and sheet is log.main and len(differing) and (asked or likely):
            own = column.header in (*_OWN_COLUMNS, "date")
            changing[column.header + "_covariate" * own] = column
            continue
        if asked:
            sheet.table.flag(
                differing,
                f"the covariate {shown(column.header)} changes within this system. Give it one value, or say "
                f"when it changes: in start-stop rows, or in {spell('change_table')}.",
                skippable=False,
            )
        usable = asked or (
            wanted is None and not len(differing) and not FREE_TEXT.fullmatch(headers.key(column.header))
        )
        name = f"{column.header}_covariate" if column.header in _OWN_COLUMNS else column.header
        if usable and name not in found:
            found[name] = typed(replace(column, cells=values.cells[log.parent[kept]]), log.options.decimal)
        elif column not in shared:
            unused.append(column.header or "(no name)")
    if unused:
        why = "" if wanted is not None else ", as they play no role and are no covariates"
        log.findings.note(f"Columns not used{why}: {quoted(unused)}.")
    found = {name: values for name, values in found.items() if name not in changing}
    return pd.DataFrame(found, index=pd.Index([log.names[i] for i in kept.tolist()], name="system")), changing
