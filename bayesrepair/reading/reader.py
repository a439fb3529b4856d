"""Reading a fleet from a file or a data frame: source → table → layout → events → fleet."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.ties import untie
from bayesrepair.reading.cells import durations
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.layouts import ages, counts, dated, tidying, wide
from bayesrepair.reading.layouts.covariates import covariates
from bayesrepair.reading.layouts.detection import detect
from bayesrepair.reading.layouts.draft import Draft, to_fleet
from bayesrepair.reading.layouts.log import Log, Sheet, systems_sheet
from bayesrepair.reading.options import ReadOptions, spell
from bayesrepair.reading.sources.opening import Source, name_of
from bayesrepair.reading.sources.table import Table

_READERS: dict[str, Callable[[Log], Draft]] = {
    "events": ages.events,
    "start-stop": ages.start_stop,
    "counts": counts.counts,
    "cumulative": counts.counts,
    "dated": dated.dated,
}


def _roster(source: Source, options: ReadOptions, findings: Findings, layout: str) -> Sheet | None:
    """Read the table of systems, from a second file or from another sheet of the same workbook."""
    if options.system_table is None and options.system_sheet is None:
        return None
    own = ReadOptions(
        sheet=None if options.system_sheet is None else [options.system_sheet],
        columns=options.system_columns,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    try:
        if options.system_table is not None:
            source = Source.open(options.system_table)
        if isinstance(source.content, pd.DataFrame):
            source = replace(source, name="the table of systems")
        of_log = dict(findings.understood)
        sheet = systems_sheet(source.table(own, findings), options, layout == "dated")
        findings.understood = of_log
    except DataError as error:
        name = source.name if options.system_table is None else name_of(options.system_table)
        raise DataError(f"in the table of systems ({name}), {error}") from None
    roles = ", ".join(f"{role} = {shown(column.header)}" for role, column in sheet.roles.items())
    findings.understood["Systems"] = f"{sheet.table.name}: {roles}"
    return sheet


def _table(source: Source, options: ReadOptions, findings: Findings) -> Table:
    table = source.table(options, findings)
    table = tidying.fill_down(table, options) if options.fill_down else table
    table = tidying.drop_repeats(table) if options.drop_repeats else table
    findings.understood["Rows"] = f"{len(table):,}"
    if (
        not len(table)
        and options.system_table is None
        and options.system_sheet is None
        and options.end is None
    ):
        raise DataError("it has a header but no rows that can be read. Give at least one failure or end age.")
    return table


def _hint(log: Log, draft: Draft) -> str:
    """Name the usual causes of rows that contradict each other."""
    hint, own = "", draft.origin >= 0
    if "time" in log.roles and not log.gaps and ages.going_down(draft.system[own], draft.time[own]).size:
        hint += f" If the times are gaps between failures, set {spell('gaps', True)}."
    return hint


def _read(source: Source, options: ReadOptions, findings: Findings) -> Fleet | None:
    table = _table(source, options, findings)
    layout, found, roles, gaps = detect(table, options)
    findings.understood["Layout"] = layout + (", with gaps between failures" if gaps else "")
    if roles:
        findings.understood["Columns"] = ", ".join(f"{role} = {shown(c.header)}" for role, c in roles.items())
    roster = _roster(source, options, findings, layout)
    names: list[str] = []
    wide_units: set[str] = set()
    if layout == "wide":
        table, kinds, names, wide_units = wide.stack_wide(table)
        roles = dict(zip(("system", "time"), table.columns, strict=True))
    elif layout == "list":
        table = wide.stack_list(table)
        roles, kinds = {"time": table.columns[0]}, np.full(len(table), "")
    for role in {"system", "event", "censored", "type", "component"} & set(roles):
        table.refuse_unsaved(roles[role])
    log = Log(Sheet(table, roles), roster, options, gaps, names)
    if layout != "dated":
        durations.to_one_unit([(sheet.table, sheet.roles) for sheet in log.sheets], options)
        log.unit = tidying.settle_unit(log, found.unit_column, wide_units)
    elif not options.drop_repeats:
        tidying.report_repeats(table)
    draft = _READERS[layout](log) if layout in _READERS else ages.stacked(log, kinds)
    fleet, kept = to_fleet(log, draft, lambda: _hint(log, draft))
    if fleet is None:
        return None
    table_of_covariates = covariates(log, kept, found.unit_column)
    tidying.report_lookalikes(findings, fleet.systems)
    if roster and "end" not in roster.roles and layout != "dated" and fleet.failure_truncated:
        findings.note(
            "No column of the table of systems is known to hold end ages, so some systems end at their last "
            f"failure. If one does, name it: {spell('system_columns', {'end': 'NAME'})}.",
            first=True,
        )
    troubled = np.flatnonzero(np.bincount(log.system, table.bad, len(log.names)))
    if options.skip_bad_rows and (
        gone := [log.names[i] for i in np.setdiff1d(troubled, kept) if log.names[i]]
    ):
        findings.note(f"Left out, with no row that could be used: {quoted(gone)}.")
    fleet = replace(fleet, covariates=table_of_covariates, notes=(*findings.notes, *fleet.notes))
    return untie(fleet, options.ties, width=options.tie_width) if options.ties else fleet


def examine(source: Any, options: ReadOptions) -> tuple[Fleet | None, Findings]:
    """Read as far as possible. There is a fleet only if there is no problem."""
    findings, fleet = Findings(options.skip_bad_rows), None
    try:
        fleet = _read(Source.open(source), options, findings)
    except DataError as error:
        findings.ask(name_of(source), str(error))
    except MemoryError:
        findings.ask(
            name_of(source), "it does not fit in memory. Remove the columns you do not need, or split it."
        )
    return (None if findings.count else fleet), findings


def read(source: Any, **options: Any) -> Fleet:
    """Read a fleet from a file or a data frame.

    The form, the layout and the columns are detected. Whatever was assumed is in the fleet's ``notes``,
    and shows when it is printed.

    Parameters
    ----------
    source : path, "-", open file, DataFrame or list
        CSV, TSV or other text, an .xlsx, .xls or .ods workbook, or Parquet. ``"-"`` is standard input.
        The files of a list, or of a pattern such as ``"orders/*.csv"``, are joined into one log.
    layout : str, optional
        "events", "gaps", "list", "wide", "counts", "cumulative", "start-stop" or "dated".
    columns : mapping, optional
        The column for a role, such as ``{"system": "Serial", "time": "Odometer"}``.
    unit : str, optional
        The unit of the ages, for labels. Dates and durations are converted to it.
    start, end : float or mapping, optional
        The ages at which observation began and ended, for systems that give none.
    system_table : path or DataFrame, optional
        A row for each system, with its start, end, in-service date or covariates.
    **options
        The others in the manual's page on reading, such as ``sheet``, ``decimal``, ``types``,
        ``in_service``, ``export_date``, ``day_first`` and ``skip_bad_rows``.

    Raises
    ------
    DataError
        If the data are wrong or ambiguous. It names the rows and the cure; `check_data` lists them all.
    """
    fleet, findings = examine(source, ReadOptions.of(options))
    if fleet is None:
        raise findings.error()
    return fleet
