"""Reading a fleet from a file or a data frame: source → table → layout → events → fleet."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Note, warn
from bayesrepair.data.assemble import END
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.data.ties import untie
from bayesrepair.reading import plan as planned
from bayesrepair.reading.audit.questions import audit
from bayesrepair.reading.cells import durations, headers
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.layouts import (
    accounting,
    across,
    ages,
    changing,
    counts,
    filtering,
    groups,
    particulars,
    tidying,
    wide,
)
from bayesrepair.reading.layouts.covariates import covariates
from bayesrepair.reading.layouts.detection import detect
from bayesrepair.reading.layouts.draft import Draft, to_fleet
from bayesrepair.reading.layouts.log import Log, Sheet, systems_sheet
from bayesrepair.reading.layouts.orders import dated
from bayesrepair.reading.layouts.roles import Candidates, name_in
from bayesrepair.reading.options import ReadOptions, spell
from bayesrepair.reading.outcome import Outcome
from bayesrepair.reading.sources.opening import Source, name_of
from bayesrepair.reading.table import Table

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


def _table(source: Source, options: ReadOptions, findings: Findings, gone: Counter[str]) -> Table:
    """Return the rows of the log, and count those that are `gone` already."""
    table = source.table(options, findings)
    gone[accounting.UNREADABLE] = findings.skipped
    findings.understood["Rows"] = f"{len(table) + findings.skipped:,}"
    table, rows = tidying.fill_down(table, options) if options.fill_down else table, len(table)
    table = tidying.drop_repeats(table) if options.drop_repeats else table
    gone["repeated"] = rows - len(table)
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


def _selected(
    source: Source, table: Table, options: ReadOptions
) -> tuple[Table, np.ndarray | bool, Sheet | None]:
    """Apply `where`. Return the rows left, those kept only for their time, and the table of systems."""
    # The filter must know the systems and the end rows, but questions are for the rows that pass it.
    try:
        layout, _, roles, gaps = detect(replace(table, findings=Findings()), options)
    except DataError:
        layout, roles, gaps = options.layout or "events", {}, False
    roster = _roster(source, options, table.findings, layout)
    chained = gaps or layout == "start-stop"
    keep, muted, roster = filtering.select(Sheet(table, roles), roster, options, chained)
    return table.take(keep), muted, roster


def _finish(log: Log, fleet: Fleet, kept: np.ndarray, found: Candidates, layout: str) -> Fleet:
    """Add the covariates, and note what is odd about the fleet as a whole."""
    findings, roster, records = log.findings, log.roster, records_of(fleet)
    since = changing.span_starts(log, layout)
    steady, moving = covariates(log, kept, found.unit_column, since is not None)
    fleet = replace(fleet, covariates=steady)
    if moving and since is not None:
        fleet = changing.from_spans(log, fleet, kept, since, moving)
    if roster and "end" not in roster.roles and layout != "dated" and fleet.failure_truncated:
        findings.note(
            "No column of the table of systems is known to hold end ages, so some systems end at their last "
            f"failure. If one does, name it: {spell('system_columns', {'end': 'NAME'})}.",
            first=True,
        )
    if not (log.event == END).any() and not records.windows.counted.any():
        failures = np.bincount(records.failure_system, minlength=fleet.n_systems)
        groups.mention_missing(log, failures, layout != "dated" and bool(records.cycle_truncated.all()))
    troubled = np.flatnonzero(np.bincount(log.system, log.table.bad, len(log.names)))
    if log.options.skip_bad_rows and (
        gone := [log.names[i] for i in np.setdiff1d(troubled, kept) if log.names[i]]
    ):
        findings.note(f"Left out, with no row that could be used: {quoted(gone)}.")
    return fleet


def _outcome(
    log: Log, found: Candidates, layout: str, draft: Draft, fleet: Fleet | None, kept: np.ndarray
) -> Outcome:
    options = log.options
    filters = tuple(planned.Condition(c.name, c.sign, tuple(c.values)) for c in filtering.conditions(options))
    spoken = [*(c.name for c in filters), *(options.end_mark or ()), *(options.covariates or ())]

    def sheet(own: Sheet, option: str, named: Any, spent: list[Any]) -> planned.Sheet:
        table = own.table
        spent += [c for c in table.columns if any(headers.same(name, name_in(table, c)) for name in spoken)]
        return planned.Sheet(table, own.roles, option, frozenset(named), dict.fromkeys(spent, "named"))

    plan = planned.Plan(
        layout,
        sheet(log.main, "columns", found.named, [*found.doubted, found.unit_column]),
        log.roster and sheet(log.roster, "system_columns", options.system_columns or (), []),
        options,
        dated=layout == "dated",
        spans=layout in ("start-stop", "counts", "cumulative"),
        counted=layout in ("counts", "cumulative"),
        stacked=layout not in _READERS,
        gaps=log.gaps,
        unit=log.unit,
        filters=filters,
    )
    listed = log.roster.system if log.roster else np.empty(0, dtype=int)
    return Outcome(
        plan,
        log.names,
        log.system,
        listed,
        log.time,
        log.event,
        log.local,
        log.downtime,
        log.outage,
        draft,
        log.timeline,
        fleet,
        kept,
    )


def _read(source: Source, options: ReadOptions, findings: Findings) -> Fleet | None:
    gone = Counter[str]()
    table, stated = changing.take_stated(_table(source, options, findings, gone))
    if turned := across.turn(table, options):
        table, options = turned
    rows, roster = len(table), None
    muted: np.ndarray | bool = False
    if options.where:
        table, muted, roster = _selected(source, table, options)
        gone[filtering.FILTERED] = rows - len(table)
    layout, found, roles, gaps = detect(table, options)
    findings.understood["Layout"] = ("rows" if turned else layout) + ", with gaps between failures" * gaps
    if roles and not turned:
        findings.understood["Columns"] = ", ".join(f"{role} = {shown(c.header)}" for role, c in roles.items())
    roster = roster or _roster(source, options, findings, layout)
    names: list[str] = []
    wide_units: set[str] = set()
    if layout == "wide":
        skipped = findings.skipped
        table, kinds, names, wide_units = wide.stack_wide(table)
        gone[accounting.UNREADABLE] += findings.skipped - skipped
        roles = dict(zip(("system", "time"), table.columns, strict=True))
    elif layout == "list":
        table = wide.stack_list(table)
        roles, kinds = {"time": table.columns[0]}, np.full(len(table), "")
    for role in {"system", "event", "censored", "type", "component", "mode"} & set(roles):
        table.refuse_unsaved(roles[role])
    log = Log(Sheet(table, roles), roster, options, gaps, names, turned=bool(turned), muted=muted)
    if layout != "dated":
        durations.to_one_unit([(sheet.table, sheet.roles) for sheet in log.sheets], options)
        log.unit = tidying.settle_unit(log, found.unit_column, wide_units)
    draft = _READERS[layout](log) if layout in _READERS else ages.stacked(log, kinds)
    draft = groups.add_never_failed(log, groups.multiply(log, draft), layout == "dated")
    fleet, kept = to_fleet(log, draft, lambda: _hint(log, draft))
    if fleet is None:
        audit(_outcome(log, found, layout, draft, None, kept))
        return None
    fleet = particulars.with_calendar(log, draft, fleet, kept, layout)
    fleet, failures = _finish(log, fleet, kept, found, layout), fleet.n_failures
    fleet = changing.from_tables(log, fleet, stated)
    fleet = untie(fleet, options.ties, width=options.tie_width) if options.ties else fleet
    audit(_outcome(log, found, layout, draft, fleet, kept))
    if findings.count:
        return None
    entry = "cell" if turned or layout not in _READERS else "row"
    findings.account = accounting.account(
        log, draft, gone, fleet.n_failures, failures - fleet.n_failures, entry
    )
    if stated is not None:
        findings.account = changing.with_stated(findings.account, len(stated))
    accounting.report(findings, table.name, findings.account)
    return replace(fleet, notes=(*findings.notes, *fleet.notes))


def examine(source: Any, options: ReadOptions) -> tuple[Fleet | None, Findings]:
    """Read as far as possible. There is a fleet only if there is no problem."""
    findings, fleet = Findings(options.skip_bad_rows), None
    try:
        fleet = _read(Source.open(source), options, findings)
    except DataError as error:
        findings.ask(name_of(source), Note.of(error))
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
        "events", "gaps", "list", "wide", "counts", "cumulative", "start-stop", "dated" or "rows".
    columns : mapping, optional
        The column for a role, such as ``{"system": "Serial", "time": "Odometer"}``.
    unit : str, optional
        The unit of the ages, for labels. Dates and durations are converted to it.
    start, end : float or mapping, optional
        The ages at which observation began and ended, for systems that give none.
    system_table : path or DataFrame, optional
        A row for each system, with its start, end, in-service date or covariates.
    change_table : path or DataFrame, optional
        Covariates that change: a row for each system and each time or date from which new values hold.
    where : str, list or mapping, optional
        Read only some rows: ``"Status!=cancelled"``, ``["Site=north", "Size>=100"]`` or
        ``{"Status": ["closed", "done"]}``.
    **options
        The others in the manual's page on reading, such as ``sheet``, ``decimal``, ``types``,
        ``in_service``, ``export_date``, ``day_first`` and ``skip_bad_rows``.

    Raises
    ------
    DataError
        If the data are wrong or ambiguous. It names the rows and the cure; `check_data` lists them all.

    Warns
    -----
    AnalysisWarning
        If a doubt remains that could change the answer, or `skip_bad_rows` left out much of the file.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesrepair as br
    >>> rows = [("A", 120, "failure"), ("A", 410, "failure"), ("A", 500, "end"), ("B", 450, "end")]
    >>> fleet = br.read(pd.DataFrame(rows, columns=["system", "time", "event"]), unit="hours")
    >>> fleet.n_systems, fleet.n_failures
    (2, 2)
    """
    fleet, findings = examine(source, ReadOptions.of(options))
    if fleet is None:
        raise findings.error()
    for caution in findings.cautions:
        warn(caution)
    return fleet
