"""Make the plan: tidy the table, reshape it, filter it, detect its layout, and settle the unit."""

from collections import Counter
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.reading.account import ColumnUse
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import Findings, shown
from bayesrepair.reading.layouts.accounting import UNREADABLE
from bayesrepair.reading.layouts.ages import StartStopLayout
from bayesrepair.reading.layouts.conditions import FILTERED
from bayesrepair.reading.layouts.roles import Candidates, Roles
from bayesrepair.reading.layouts.wide import StackedLayout
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.plan import Plan, Sheet
from bayesrepair.reading.planning import across, cohorts, filtering, register, tidying, units
from bayesrepair.reading.planning.detection import Detected, detect
from bayesrepair.reading.sources.opening import Source
from bayesrepair.reading.table import Table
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
    if not len(table) and not register.is_given(options) and options.end is None:
        raise DataError("it has a header but no rows that can be read. Give at least one failure or end age.")
    return table, gone


def _selected(
    table: Table, systems: Table | None, options: ReadOptions
) -> tuple[Table, np.ndarray, Table | None]:
    """Apply `where`. Return the rows left, those kept only for their time, and the systems left."""
    # The filter must know the systems and the end rows, but questions are for the rows that pass it.
    try:
        first = detect(table.silent(), options)
        roles, dated, chained = first.roles, first.layout.dated, _chained(first)
    except DataError:
        roles, dated, chained = {}, False, False
    listed = None if systems is None else Sheet(systems, register.detect(systems.silent(), options, dated)[1])
    keep, muted, systems = filtering.select(Sheet(table, roles), listed, options, chained)
    return table.take(keep), muted, systems


def _chained(detected: Detected) -> bool:
    """Say whether each row passes its time on to the next, so that none can just be left out."""
    return detected.gaps or detected.layout is StartStopLayout


def _frozen(found: Candidates, table: Table, roles: Roles, options: ReadOptions) -> Sheet:
    spoken_of = dict.fromkeys(options.covariates or (), "it is named as a covariate")
    spoken_of |= {
        condition.name: "it only serves to choose rows" for condition in filtering.conditions(options)
    }
    spoken_of |= dict.fromkeys(options.end_mark or (), "it only marks the ends")
    return replace(found, table=table).sheet(roles, spoken_of)


def _first_impression(header: str) -> str:
    """Say what is known of a column before the layout is."""
    return f"it may be the {found[0]}" if (found := headers.role_of(header)) else "its header is not known"


def _listed(roles: Roles) -> str:
    return ", ".join(f"{role} = {shown(column.header)}" for role, column in roles.items())


def make_plan(source: Source, options: ReadOptions, findings: Findings) -> Plan:
    """Settle how a source will be read. Questions go into the findings, unless they leave no way on."""
    whole = source.table(options, findings)
    findings.columns = [
        ColumnUse(whole.name, c.header, "", _first_impression(c.header)) for c in whole.columns
    ]
    table, earlier_notes = tidying.take_notes(whole)
    set_aside = (
        [ColumnUse(table.name, EARLIER_NOTES, "notes of an earlier reading")] if table is not whole else []
    )
    table, gone = _tidied(table, options)
    table, changes = tidying.take_changes(table)
    if changes is not None:
        set_aside += [
            ColumnUse(table.name, c.header, "covariate")
            for c in changes.columns
            if c.header not in ("system", "time")
        ]
    reshaped = cohorts.reshape(table, options) or across.reshape(table, options)
    if reshaped:
        table, options = reshaped.table, reshaped.options
    systems = register.load(source, options, findings) if register.is_given(options) else None
    if options.merge_names:
        known = (
            [] if systems is None else register.detect(systems.silent(), options, False)[1]["system"].words
        )
        table = tidying.merge_names(table, known, options)
    muted: np.ndarray | bool = False
    if options.where:
        rows = len(table)
        table, muted, systems = _selected(table, systems, options)
        gone[FILTERED] = rows - len(table)

    layout, found, roles, gaps = detected = detect(table, options)
    findings.understood["Layout"] = (reshaped.name if reshaped else layout.name) + (
        ", with gaps between failures" if gaps else ""
    )
    if roles and not (reshaped and reshaped.cells):
        findings.understood["Columns"] = _listed(roles)
    stack = None
    if issubclass(layout, StackedLayout):
        skipped = findings.skipped
        table, roles, stack, margins = layout.stack(table)
        set_aside += margins
        gone[UNREADABLE] += findings.skipped - skipped
    elif not _chained(detected):
        table = replace(table, unwanted=filtering.of_other_types(Sheet(table, roles), options))
    for role in {"system", "event", "censored", "type", "component", "mode"} & set(roles):
        table.refuse_unsaved(roles[role])
    sheets, candidates = [(table, roles)], [found]
    if systems is not None:
        found, roles = register.detect(systems, options, layout.dated)
        findings.understood["Systems"] = f"{systems.name}: {_listed(roles)}"
        sheets, candidates = [*sheets, (systems, roles)], [*candidates, found]
    for table, roles in sheets:
        table.system = roles.get("system")

    units.convert_downtime(*sheets[0], options)
    unit = (
        units.of_dates(sheets, options)
        if layout.dated
        else units.of_ages(sheets, options, stack.units if stack else frozenset())
    )
    log, *listed = (_frozen(found, *sheet, options) for found, sheet in zip(candidates, sheets, strict=True))
    return Plan(
        layout.name,
        log,
        listed[0] if listed else None,
        options,
        dated=layout.dated,
        spans=layout.spans,
        counted=layout.counted,
        gaps=gaps,
        unit=unit,
        filters=tuple(filtering.conditions(options)),
        muted=muted,
        stack=stack,
        across=bool(reshaped and reshaped.cells),
        changes=changes,
        left_out=MappingProxyType(gone),
        set_aside=tuple(set_aside),
        assumptions=(*earlier_notes, *findings.notes),
    )
