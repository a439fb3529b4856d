"""Make the plan: tidy the table, reshape it, filter it, detect its layout, and settle the unit."""

from collections import Counter
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.reading.cells import headers
from bayesrepair.reading.conditions import FILTERED, conditions_in
from bayesrepair.reading.findings import ColumnUse, Findings, shown
from bayesrepair.reading.layouts.accounting import UNREADABLE
from bayesrepair.reading.layouts.ages import StartStopLayout
from bayesrepair.reading.layouts.wide import StackedLayout
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.plan import Plan, Sheet
from bayesrepair.reading.planning import across, cohorts, filtering, register, tidying, units
from bayesrepair.reading.planning.detection import Detected, detect
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.sources.opening import Source
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import EARLIER_NOTES


def _tidied(table: Table, options: ReadOptions) -> tuple[Table, Counter[str]]:
    """Return the rows of the log, and how many are gone for each reason."""
    findings, rows = table.findings, len(table)
    findings.understood["Rows"] = f"{rows + findings.skipped:,}"
    table = tidying.drop_totals(table, options)
    gone = Counter({UNREADABLE: findings.skipped, "a row of totals": rows - len(table)})
    table = tidying.fill_down(table, options) if options.fill_down else table
    table, rows = tidying.keep_apart(table, options) if options.keep_apart else table, len(table)
    table = tidying.drop_repeats(table) if options.drop_repeats else table
    gone["repeated"] = rows - len(table)
    elsewhere = options.system_table, options.system_sheet, options.end  # which can stand in for rows
    if not len(table) and all(given is None for given in elsewhere):
        raise DataError("it has a header but no rows that can be read. Give at least one failure or end age.")
    return table, gone


def _selected(
    table: Table, systems: Table | None, options: ReadOptions
) -> tuple[Table, np.ndarray, Table | None]:
    """Apply `where`. Return the rows left, those kept only for their time, and the systems left."""
    # The filter must know the systems and the end rows, but questions are for the rows that pass it.
    try:
        first = detect(table.silent(), options)
        roles, dated, chained = first.found.roles, first.layout.dated, _chained(first)
    except DataError:
        roles, dated, chained = {}, False, False
    listed = None
    if systems is not None:
        listed = Sheet(systems, register.detect(systems.silent(), options, dated).roles)
    keep, muted, systems = filtering.select(Sheet(table, roles), listed, options, chained)
    return table.take(keep), muted, systems


def _chained(detected: Detected) -> bool:
    """Say whether each row passes its time on to the next, so that none can just be left out."""
    return detected.gaps or detected.layout is StartStopLayout


def _first_impression(column: Column) -> str:
    """Say what is known of a column before the layout is."""
    return f"it may be the {role}" if (role := headers.role_of(column.header)) else "its header is not known"


def _listed(roles: Roles) -> str:
    return ", ".join(f"{role} = {shown(column.header)}" for role, column in roles.items())


def make_plan(source: Source, options: ReadOptions, findings: Findings) -> Plan:
    """Settle how a source will be read. Questions go into the findings, unless they leave no way on."""
    whole = source.table(options, findings)
    findings.columns = [ColumnUse(whole.name, c.header, "", _first_impression(c)) for c in whole.columns]
    table, earlier_notes = tidying.take_notes(whole)
    set_aside = []
    if table is not whole:
        set_aside.append(ColumnUse(table.name, EARLIER_NOTES, "notes of an earlier reading"))
    table, gone = _tidied(table, options)
    table, changes = tidying.take_changes(table)
    for column in [] if changes is None else changes.columns:
        if column.header not in ("system", "time"):
            set_aside.append(ColumnUse(table.name, column.header, "covariate"))
    reshaped = cohorts.reshape(table, options) or across.reshape(table, options)
    if reshaped:
        table, options = reshaped.table, reshaped.options
    systems = register.load(source, options, findings)
    if options.merge_names:
        listed = None if systems is None else register.detect(systems.silent(), options, False)
        table = tidying.merge_names(table, listed.roles["system"].words if listed else [], options)
    muted: np.ndarray | bool = False
    if options.where:
        rows = len(table)
        table, muted, systems = _selected(table, systems, options)
        gone[FILTERED] = rows - len(table)

    layout, log, gaps = detected = detect(table, options)
    name, from_cells = reshaped.name if reshaped else layout.name, bool(reshaped and reshaped.cells)
    findings.understood["Layout"] = f"{name}, with gaps between failures" if gaps else name
    if log.roles and not from_cells:
        findings.understood["Columns"] = _listed(log.roles)
    stack = None
    if issubclass(layout, StackedLayout):
        skipped = findings.skipped
        log.table, log.roles, stack = layout.stack(table)
        set_aside += stack.margins
        gone[UNREADABLE] += findings.skipped - skipped
    elif not _chained(detected):
        log.table = replace(table, unwanted=filtering.of_other_types(Sheet(table, log.roles), options))
    for role, column in log.roles.items():
        if role in ("system", "event", "censored", "type", "component", "mode"):
            log.table.refuse_unsaved(column)
    sheets = [log]
    if systems is not None:
        sheets.append(register.detect(systems, options, layout.dated))
        findings.understood["Systems"] = f"{systems.name}: {_listed(sheets[1].roles)}"
    for sheet in sheets:
        sheet.table.system = sheet.roles.get("system")

    units.convert_downtime(log)
    if layout.dated:
        unit = units.of_dates(sheets, options)
    else:
        unit = units.of_ages(sheets, options, stack.units if stack else ())
    return Plan(
        layout.name,
        log.sheet(),
        None if systems is None else sheets[1].sheet(),
        options,
        dated=layout.dated,
        spans=layout.spans,
        counted=layout.counted,
        gaps=gaps,
        unit=unit,
        filters=tuple(conditions_in(options)),
        muted=muted,
        stack=stack,
        across=from_cells,
        changes=changes,
        left_out=MappingProxyType(gone),
        set_aside=tuple(set_aside),
        assumptions=(*earlier_notes, *findings.notes),
    )
