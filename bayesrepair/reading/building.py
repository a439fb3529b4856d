"""Carry out a plan: the layout's events become a fleet, with its calendar, covariates and retirements."""

from dataclasses import replace
from itertools import compress

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, Note, spell
from bayesrepair._common.text import plural
from bayesrepair.data import dating
from bayesrepair.data.assemble import END, START, RowError, Rows, among, assemble
from bayesrepair.data.fleet import Fleet, with_records, with_retired
from bayesrepair.data.records import Dates
from bayesrepair.data.ties import untie
from bayesrepair.data.units import DAY
from bayesrepair.reading.audit.questions import audit
from bayesrepair.reading.cells import numbers
from bayesrepair.reading.findings import question, quoted
from bayesrepair.reading.layouts import accounting, changing, groups, retirement
from bayesrepair.reading.layouts.base import Layout
from bayesrepair.reading.layouts.clocks import AFTER_EXPORT, option_dates
from bayesrepair.reading.layouts.covariates import covariates
from bayesrepair.reading.layouts.entries import Draft, Entries
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.plan import Plan
from bayesrepair.reading.planning.detection import LAYOUTS


def _report(log: Log, draft: Draft, error: RowError, cures: list[Cure]) -> None:
    table, origin, owner = log.table, draft.origin[error.rows], draft.system[error.rows]
    troubled = np.bincount(log.system[table.bad], minlength=len(log.names)) > 0
    if error.consequence and not log.options.skip_bad_rows:  # it may only follow from a row set aside
        origin, owner = origin[~troubled[owner]], owner[~troubled[owner]]
    time = dict(zip(draft.origin[error.rows].tolist(), draft.time[error.rows].tolist(), strict=True))
    table.flag(
        np.unique(origin[origin >= 0]),
        lambda i: Note(f"at age {time[i]:.10g}, {error.fault}", cures=[] if error.consequence else cures),
        skippable=error.skippable and not log.plan.gaps,
    )
    if (added := np.setdiff1d(owner[origin < 0], owner[origin >= 0])).size:
        log.table.ask(f"for {log.listing(added, 8)}, {error.fault}")


def _assembled(log: Log, draft: Draft, layout: Layout) -> tuple[Fleet | None, np.ndarray]:
    """Assemble the rows, setting aside those at fault until all faults are known.

    Return the fleet, if any rows are left, and the positions of its systems in the log.
    """
    given = draft
    for _ in range(50):
        if not len(draft):
            break
        present = np.bincount(draft.system, minlength=len(log.names)) > 0
        names = list(compress(log.names, present.tolist()))
        system = (np.cumsum(present) - 1)[draft.system]
        particulars = draft.count, draft.cost, draft.component, draft.mode, draft.downtime
        try:
            records, notes = assemble(Rows(names, system, draft.time, draft.event, str, *particulars))
            currency = numbers.currency_of(log.roles["cost"], log.table) if "cost" in log.roles else None
            fleet = Fleet(tuple(names), records, unit=log.plan.unit, notes=notes, currency=currency)
            return fleet, np.flatnonzero(present)
        except RowError as error:
            _report(log, draft, error, layout.cures(given))
            faulty = draft.origin[error.rows]
            keep = ~np.isin(draft.origin, faulty[faulty >= 0])
            keep[error.rows] = False
            draft = draft.take(keep)
    if not log.findings.count:
        raise DataError(
            "it has no rows that can be used. Give at least one system with a failure or an end age."
        )
    return None, np.empty(0, dtype=int)


def _filled(log: Log, fleet: Fleet, found: Dates | None) -> Dates | None:
    """Give the systems with no date the calendar that the others share, if they share one."""
    if found is None or not np.isnan(found.moment).any():
        return found
    undated = quoted((fleet.systems[i] for i in found.system[np.isnan(found.moment)]), 5)
    found = dating.filled(found)
    log.findings.note(
        f"There is no date for {undated}, so nothing can be asked by date."
        if np.isnan(found.moment).any()
        else f"Age 0 has one date for all dated systems, which was taken for {undated} too."
    )
    return found


def _completed(layout: Layout, log: Log, fleet: Fleet, entries: Entries, kept: np.ndarray) -> Fleet:
    """Give the fleet its calendar, its retirements and its covariates, and list the columns."""
    found = _filled(log, fleet, layout.calendar(entries, kept, log.parent))
    fleet = with_records(fleet, dates=found, downtime_unit=entries.downtime_unit)
    parent = log.parent[kept]
    gone = np.append(entries.retired, False)[parent] | retirement.by_event(log, entries.draft)[kept]
    # Where the file marks all its systems, the word only ends the record, whatever `never_failed` adds.
    if gone.any() and not gone[parent >= 0].all():
        fleet = with_retired(fleet, compress(fleet.systems, gone))
    since = layout.span_starts()
    steady, moving, verdicts = covariates(log, kept, since is not None)
    fleet = replace(fleet, covariates=steady)
    if moving and since is not None:
        fleet = changing.from_spans(log, fleet, kept, since, moving)
    log.findings.columns = log.plan.columns(verdicts)
    fleet, of_changes = changing.from_tables(log, fleet)
    log.findings.columns += of_changes
    if log.options.skip_bad_rows:
        lost = np.setdiff1d(log.system[log.table.bad], kept)
        if names := [log.names[i] for i in lost if log.names[i]]:
            log.findings.note(f"Left out, with no row that could be used: {quoted(names)}.")
    return fleet


def _as_exported(log: Log, fleet: Fleet, entries: Entries, kept: np.ndarray) -> tuple[Fleet, Entries]:
    """Cut a log of ages at `export_date`, by the dates that stand beside them."""
    dates, day = fleet._records.dates, option_dates(log, "export_date", local=True)[kept]
    by_dates = Cure("To count time by the dates alone", {"layout": "dated"})
    if dates is None or np.isnan(dates.moment).any() or entries.local is None:
        raise question(
            "the dates do not give every system a calendar, so the ages cannot be cut at "
            f"{spell('export_date')}. Drop it.",
            by_dates,
        )
    position = np.full(len(log.names), -1)
    position[kept] = np.arange(len(kept))
    draft = entries.draft
    own = (position[draft.system] >= 0) & (draft.origin >= 0) & ~among(draft.event, (START, END))
    # A bare date takes in its own orders.
    late = entries.local[draft.origin[own]] - day[position[draft.system[own]]]
    if ((late > 0) & (late < DAY)).any():
        day = np.where(day % DAY == 0, day + DAY, day)
    cuts = {
        name: np.datetime64(round(moment), "s")
        for name, moment in zip(fleet.systems, day, strict=True)
        if not np.isnan(moment)
    }
    cut = fleet.truncate(next(iter(cuts.values())) if np.ptp(day) == 0 else cuts)
    limit = np.where(np.isnan(day), np.inf, dates.time_at(np.arange(len(kept)), day))
    log.findings.note(
        "The ages were cut at export_date, which leaves out "
        f"{plural(fleet.n_failures - cut.n_failures, 'failure')}. A record that ends earlier is not made "
        "longer.",
        by_dates,
        weighty=not (entries.event == END).any() and not log.options.layout,
    )
    beyond = own & (draft.time > limit[position[draft.system]] * (1 + 1e-12))
    return cut, entries.without(beyond, AFTER_EXPORT)


def build(plan: Plan) -> Fleet | None:
    """Return the fleet, or None if the findings have a problem."""
    findings, options = plan.log.table.findings, plan.options
    findings.columns = plan.columns({})
    layout = LAYOUTS[plan.layout](Log.of(plan))
    entries = layout.read()
    log, draft = groups.add_never_failed(*groups.multiply(layout.log, entries))
    entries = replace(entries, draft=draft)
    fleet, kept = _assembled(log, draft, layout)
    if fleet is not None:
        fleet = _completed(layout, log, fleet, entries, kept)
    audit(log, entries, fleet, kept)
    if fleet is None or findings.count:
        return None
    if options.export_date is not None and not plan.dated:
        fleet, entries = _as_exported(log, fleet, entries, kept)
    failures = fleet.n_failures
    fleet = untie(fleet, options.ties, width=options.tie_width) if options.ties else fleet
    accounting.account(log, entries, fleet.n_failures, failures - fleet.n_failures)
    notes = dict.fromkeys((*findings.notes, *plan.assumptions))
    return replace(fleet, notes=(*sorted(notes, key=lambda note: -note.weight), *fleet.notes))
