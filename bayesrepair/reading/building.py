"""Carry out a plan: the layout's events become a fleet, with its calendar, covariates and retirements."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._common.notes import Cure, spell
from bayesrepair._common.text import plural
from bayesrepair.data import dating
from bayesrepair.data.assemble import END, START, among
from bayesrepair.data.fleet import Fleet, with_records, with_retired
from bayesrepair.data.records import Dates
from bayesrepair.data.ties import untie
from bayesrepair.data.units import DAY
from bayesrepair.reading.audit.questions import audit
from bayesrepair.reading.findings import question, quoted, shown
from bayesrepair.reading.layouts import accounting, changing, groups, retirement
from bayesrepair.reading.layouts.base import Layout, Reading
from bayesrepair.reading.layouts.covariates import covariates
from bayesrepair.reading.layouts.draft import Entries, to_fleet
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.orders.clocks import AFTER_EXPORT, option_dates
from bayesrepair.reading.layouts.roles import choices
from bayesrepair.reading.outcome import Outcome
from bayesrepair.reading.plan import Plan
from bayesrepair.reading.planning.detection import LAYOUTS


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


def _with_retired(log: Log, fleet: Fleet, reading: Reading, kept: np.ndarray) -> Fleet:
    parent = log.parent[kept]
    gone = np.append(reading.retired, False)[parent] | retirement.by_event(log, reading.entries.draft)[kept]
    # Where the file marks all its systems, the word only ends the record, whatever `never_failed` adds.
    if not gone.any() or gone[parent >= 0].all():
        return fleet
    return with_retired(fleet, (fleet.systems[i] for i in np.flatnonzero(gone)))


def _completed(layout: Layout, log: Log, fleet: Fleet, reading: Reading, kept: np.ndarray) -> Fleet:
    """Give the fleet its calendar, its retirements and its covariates, and list the columns."""
    found = _filled(log, fleet, layout.calendar(reading, kept, log.parent))
    fleet = with_records(fleet, dates=found, downtime_unit=reading.entries.downtime_unit)
    since = layout.span_starts()
    steady, moving, verdicts = covariates(log, kept, since is not None)
    fleet = replace(_with_retired(log, fleet, reading, kept), covariates=steady)
    if moving and since is not None:
        fleet = changing.from_spans(log, fleet, kept, since, moving)
    log.findings.columns = log.plan.columns(verdicts)
    fleet, of_changes = changing.from_tables(log, fleet)
    log.findings.columns += of_changes
    return fleet


def _say_what_is_missing(log: Log, fleet: Fleet, entries: Entries, kept: np.ndarray) -> None:
    """Note the ends, the systems and the sizes that the fleet lacks."""
    plan, findings = log.plan, log.findings
    if plan.register and not plan.knows("end") and not plan.dated and fleet.failure_truncated:
        findings.assume(
            "end",
            "No column of the table of systems is known to hold end ages, so some systems end at their last "
            f"failure. If one does, name it: {spell('system_columns', {'end': 'NAME'})}.",
            *choices(plan.register.table, "end", plan.register.unused[:4], "system_columns"),
        )
    if not (entries.event == END).any() and not fleet._records.windows.counted.any():
        groups.warn_if_only_failed(log, fleet, entries, kept)
    for column in (sheet.roles["units"] for sheet in plan.sheets if "units" in sheet.roles):
        findings.assume(
            "size",
            f"Each cohort is one system, whose rate is that of all its units. Column {shown(column.header)} "
            "is kept as a covariate: for the rate of one unit, fit WithCovariates(PowerLaw(), "
            f"size={column.header!r}).",
        )
    troubled = np.flatnonzero(np.bincount(log.system, log.table.bad, len(log.names)))
    if log.options.skip_bad_rows and (
        gone := [log.names[i] for i in np.setdiff1d(troubled, kept) if log.names[i]]
    ):
        findings.note(f"Left out, with no row that could be used: {quoted(gone)}.")


def _doubt_shared_names(log: Log, entries: Entries) -> None:
    """Point out names that several files use over the same time, which one system's records would not."""
    if log.table.parts is None or "system" not in log.roles:
        return
    rows = pd.DataFrame({"system": log.system, "part": log.table.parts[1], "time": entries.time})[
        ~log.table.bad
    ]
    spans = rows.groupby(["system", "part"])["time"].agg(["min", "max"]).sort_values("min")
    overlaps = spans["min"] < spans["max"].groupby("system").cummax().groupby("system").shift()
    if len(shared := spans.index[overlaps].unique("system")):
        log.findings.assume(
            "keep_apart",
            f"Several files or sheets have rows for {quoted((log.names[i] for i in shared), 5)} over the "
            "same time. Each name was taken as one system.",
            Cure("If each file or sheet has systems of its own", {"keep_apart": True}),
        )


def _as_exported(log: Log, fleet: Fleet, reading: Reading, kept: np.ndarray) -> tuple[Fleet, Entries]:
    """Cut a log of ages at `export_date`, by the dates that stand beside them."""
    entries, dates, day = (
        reading.entries,
        fleet._records.dates,
        option_dates(log, "export_date", local=True)[kept],
    )
    if dates is None or np.isnan(dates.moment).any() or reading.local is None:
        raise question(
            "the dates do not give every system a calendar, so the ages cannot be cut at "
            f"{spell('export_date')}. Drop it.",
            Cure("To count time by the dates alone", {"layout": "dated"}),
        )
    position = np.full(len(log.names), -1)
    position[kept] = np.arange(len(kept))
    draft = entries.draft
    own = (position[draft.system] >= 0) & (draft.origin >= 0) & ~among(draft.event, (START, END))
    # A bare date takes in its own orders.
    late = reading.local[draft.origin[own]] - day[position[draft.system[own]]]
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
        Cure("To count time by the dates alone", {"layout": "dated"}),
        first=not (entries.event == END).any() and not log.options.layout,
    )
    return cut, entries.without(
        own & (draft.time > limit[position[draft.system]] * (1 + 1e-12)), AFTER_EXPORT
    )


def build(plan: Plan) -> Fleet | None:
    """Return the fleet, or None if the findings have a problem."""
    findings, options = plan.log.table.findings, plan.options
    findings.columns = plan.columns({})
    layout = LAYOUTS[plan.layout](Log.of(plan))
    reading = layout.read()
    log, draft = groups.add_never_failed(*groups.multiply(layout.log, reading.entries))
    entries = replace(reading.entries, draft=draft)
    reading = reading._replace(entries=entries)
    fleet, kept = to_fleet(log, draft, lambda: layout.cures(draft))
    if fleet is not None:
        fleet = _completed(layout, log, fleet, reading, kept)
        _say_what_is_missing(log, fleet, entries, kept)
        _doubt_shared_names(log, entries)
    audit(
        Outcome(
            plan, log.names, log.system, log.listed, entries.time, entries.event, reading.local,
            entries.downtime, entries.outage, draft, reading.timeline, fleet, kept,
        )
    )  # fmt: skip
    if fleet is None or findings.count:
        return None
    if options.export_date is not None and not plan.dated:
        fleet, entries = _as_exported(log, fleet, reading, kept)
    failures = fleet.n_failures
    fleet = untie(fleet, options.ties, width=options.tie_width) if options.ties else fleet
    findings.account = accounting.account(log, entries, fleet.n_failures, failures - fleet.n_failures)
    accounting.report(findings, log.table.name, findings.account)
    notes = dict.fromkeys((*findings.notes, *plan.assumptions))
    return replace(fleet, notes=(*sorted(notes, key=lambda note: -note.weight), *fleet.notes))
