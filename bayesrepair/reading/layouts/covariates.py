"""The columns that play no role: covariates where each system has one value, and otherwise unused."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._common.errors import unknown
from bayesrepair._common.notes import spell
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.layouts.categories import in_one_case
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.plan import Sheet
from bayesrepair.reading.table import Column
from bayesrepair.reading.words import FREE_TEXT, LABELS

_OWN_COLUMNS = ("system", "time", "event", "failures", "cost", "component")  # of `Fleet.to_frame`
_MAY_BE_COVARIATES = ("mode", "downtime", "down", "restored", "status", "units")  # beside their roles


def typed(column: Column, decimal: str | None) -> np.ndarray | pd.Categorical:
    """Return numbers or truth values if all cells are such; otherwise text, as for codes like 007 and 12h."""
    codes, texts = column.distinct
    if all(text.casefold() in ("true", "false") for text in texts):
        return np.array([text.casefold() == "true" for text in texts], dtype=bool)[codes]
    coded = any(re.match(r"0\d", text) or (text[:1].isdigit() and text[-1].isalpha()) for text in texts)
    if coded or (values := numbers.quietly(column, decimal)) is None or np.isnan(values).all():
        return np.where(texts == "", None, texts)[codes]  # type: ignore[call-overload]
    whole = (values % 1 == 0).all() and (np.abs(values) < 2**53).all()
    values = values.astype(int) if whole else values
    return pd.Categorical(values) if column.categorical else values


def _per_system(log: Log, sheet: Sheet, column: Column) -> tuple[Column, np.ndarray]:
    """Return each system's first value, and the rows that differ from it in more than letter case."""
    rows, system = np.flatnonzero(~column.blank & ~sheet.table.bad), log.systems_in(sheet)
    first = np.full(len(log.names) + 1, -1)  # the last is for a system with no parent
    first[system[rows[::-1]]] = rows[::-1]
    codes, source = column.codes, first[system[rows]]
    differing = rows[codes[rows] != codes[source]]
    # Merging cases is slow, so it is tried only if the first difference is one of case.
    if any(column.text(i).casefold() == column.text(first[system[i]]).casefold() for i in differing[:1]):
        codes = in_one_case(column, log.options, Findings()).codes
        differing = rows[codes[rows] != codes[source]]
    return column.take(first), differing


def _describes_spans(column: Column) -> bool:
    """Say whether a column that changes may be a covariate, and not a label or a word on the failures."""
    remark, label = FREE_TEXT.fullmatch(headers.key(column.header)), LABELS.search(column.header.casefold())
    return not remark and not label and column.blank.mean() < 0.5


class FoundCovariates(NamedTuple):
    """What the columns with no role came to."""

    steady: pd.DataFrame  # a row for each system of the fleet
    changing: dict[str, Column]  # from span to span
    verdicts: dict[Column, str]  # for each column that was tried, why it is no covariate; "" if it is one


def _free(log: Log) -> list[tuple[Sheet, Column]]:
    """Return the columns that could be covariates, and refuse a name in `covariates` that is none of them."""
    also = _MAY_BE_COVARIATES if log.plan.dated else (*_MAY_BE_COVARIATES, "date")
    free = []
    for sheet in log.plan.sheets[::-1]:
        spent = [column for role, column in sheet.roles.items() if role not in also]
        free += [(sheet, c) for c in sheet.table.columns if c not in spent and not c.blank.all()]
    for name in log.options.covariates or ():
        if not any(headers.same(column.header, name) for _, column in free):
            raise unknown("covariate", name, [column.header for _, column in free])
    return free


def _why_none(column: Column, changes: bool, wanted: list[str] | None) -> str:
    """Return why a column that the user did not ask for is no covariate; "" if it is one."""
    if wanted is not None:
        return "it is not among the covariates that were named"
    if FREE_TEXT.fullmatch(headers.key(column.header)):
        return "it is free text" if column.header else "it has no header"
    return "it changes within a system, so it is no covariate" if changes else ""


def covariates(log: Log, kept: np.ndarray, spans: bool) -> FoundCovariates:
    """Find the covariates of the `kept` systems. If rows are `spans`, some may change."""
    options, wanted = log.options, log.options.covariates
    steady: dict[str, np.ndarray | pd.Categorical] = {}
    changing, verdicts, unused = {}, {}, []
    for sheet, column in _free(log):
        asked = any(headers.same(column.header, name) for name in wanted or ())
        asked, has_role = asked or column is sheet.roles.get("units"), column in sheet.roles.values()
        values, differing = _per_system(log, sheet, column)
        likely = wanted is None and not has_role and _describes_spans(column)
        if spans and sheet is log.plan.log and len(differing) and (asked or likely):
            name = f"{column.header}_covariate" if column.header in (*_OWN_COLUMNS, "date") else column.header
            changing[name], verdicts[column] = in_one_case(column, options, log.findings), ""
            continue
        if asked:
            sheet.table.flag(
                differing,
                f"the covariate {shown(column.header)} changes within this system. Give it one value, or say "
                f"when it changes: in start-stop rows, or in {spell('change_table')}.",
                skippable=False,
            )
        name = f"{column.header}_covariate" if column.header in _OWN_COLUMNS else column.header
        verdicts[column] = "" if asked else _why_none(column, bool(len(differing)), wanted)
        if not verdicts[column] and name in steady:
            verdicts[column] = "another column has its name"
        if not verdicts[column]:
            values = in_one_case(replace(column, cells=values.cells[log.parent[kept]]), options, log.findings)
            steady[name] = typed(values, options.decimal)
        elif not has_role:
            unused.append(column.header or "(no name)")
    if unused:
        why = "" if wanted is not None else ", as they play no role and are no covariates"
        log.findings.note(f"Columns not used{why}: {quoted(unused)}.")
    for column in (sheet.roles["units"] for sheet in log.plan.sheets if "units" in sheet.roles):
        log.findings.assume(
            "size",
            f"Each cohort is one system, whose rate is that of all its units. Column {shown(column.header)} "
            "is kept as a covariate: for the rate of one unit, fit WithCovariates(PowerLaw(), "
            f"size={column.header!r}).",
        )
    steady = {name: values for name, values in steady.items() if name not in changing}
    index = pd.Index([log.names[i] for i in kept.tolist()], name="system")
    return FoundCovariates(pd.DataFrame(steady, index=index), changing, verdicts)
