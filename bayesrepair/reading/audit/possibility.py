"""Is it possible? No more downtime or running time than there was time, and nothing in the future."""

import numpy as np

from bayesrepair._common.notes import Cure
from bayesrepair.data import units
from bayesrepair.data.assemble import FAILURE
from bayesrepair.data.units import DAY
from bayesrepair.reading.audit.survey import Doubt, Severity, Survey, Suspect
from bayesrepair.reading.cells import dates
from bayesrepair.reading.findings import row_list, shown


def future(survey: Survey) -> Doubt | None:
    """Doubt rows whose dates have not come yet. A simulated log may lie wholly in the future."""
    log, entries, now = survey.log, survey.entries, dates.now()
    given = log.options.export_date is not None and not log.options.ends_at_last
    if entries.local is None or given or survey.plan.counted:
        return None
    sound = ~log.table.bad
    ahead = sound & (entries.local > now)
    if not ahead.any() or not (past := entries.local[sound & (entries.local <= now)]).size:
        return None
    failed, last = (entries.event[ahead] == FAILURE).any(), entries.local[ahead].max()
    watched = entries.clocks is not None and (entries.clocks.end > now).any()
    if ahead.sum() > 10 * len(past) or not (failed or watched):
        return None
    # Orders that go on at the same pace past today are likelier simulated than planned.
    thinner = 3 * ahead.sum() * np.ptp(past) < len(past) * (last - past.max())
    return Doubt(
        "future",
        f"column {shown(log.roles['date'].header)} lies in the future in {row_list(log.table.rows[ahead])}, "
        f"as late as {dates.written(last)}. Time that has not passed would count as observed.",
        Cure("To end the log at its last date in the past", {"export_date": dates.written(past.max())}),
        Cure("If it was exported on another day", {"export_date": ...}),
        severity=Severity.STOP if watched and (thinner or not failed) else Severity.PROBLEM,
    )


def _downtime_against_time(survey: Survey, suspect: Suspect) -> Doubt | None:
    records, unit = survey.fleet._records, survey.fleet.unit
    windows, failures = records.windows, records.failures
    bare = records.downtime_unit is None
    length = units.seconds_in(records.downtime_unit or unit)
    total, observed = float(np.nansum(failures.downtime)), survey.fleet.exposure
    if length and records.dates is not None:
        offset = records.cycles.offset[windows.cycle]
        ages = offset + np.stack([windows.start, windows.end])
        bounds = records.dates.moment_at(records.window_system, ages)
        observed = float(np.ptp(bounds, axis=0).sum()) / length
    elif not bare:
        # Running hours stand still in an outage, so only days and longer units are calendar time.
        age = units.seconds_in(unit) or 0.0
        observed *= age / length if length and age >= DAY else np.nan
    elif not length:
        return None
    # With no unit stated, outages that run on past the next failure also show that it is the wrong one.
    room = np.diff(failures.age)
    followed = (np.diff(failures.cycle) == 0) & (room > 0) & (failures.downtime[:-1] > 0)
    overlaps = np.count_nonzero(followed & (failures.downtime[:-1] > room))
    crowded = bare and survey.plan.dated and (total > observed / 3 or overlaps > max(1, followed.sum() / 4))
    if not (total > observed or crowded):
        return None
    cures = [
        Cure(f"If it is in {word}", {"downtime_unit": word}, suspect.samples)
        for word in ("minutes", "hours", "days")
        if bare
    ]
    unit = records.downtime_unit or unit
    return Doubt(
        "too_much_downtime",
        f"column {shown(suspect.name)} {'names no unit. Read in ' + str(unit) + ', it ' if bare else ''}"
        f"gives {total:,.0f} {unit} of downtime in {observed:,.0f} {unit} observed."
        + ("" if bare else " Check its unit, and its largest values."),
        *cures or [suspect.as_it_stands("If it is right")],
        Cure("To go on without it", {"columns": {"downtime" if bare else survey.downtime_role: ""}}),
        severity=Severity.STOP if bare and survey.plan.dated and total > observed else Severity.PROBLEM,
    )


def downtime(survey: Survey) -> Doubt | None:
    """Doubt more downtime than there was time, and an outage that ends in the future."""
    log, entries, role = survey.log, survey.entries, survey.downtime_role
    if entries.downtime is None or role not in log.roles or survey.vouched(log.roles[role]):
        return None
    suspect, length = Suspect(survey, log.roles[role]), survey.downtime_seconds
    if entries.local is not None and length and survey.fleet._records.downtime_unit:
        restored, now = entries.local + entries.downtime * length, dates.now()
        if (ahead := (restored > now) & (entries.local < now - 4 * DAY) & (entries.event == FAILURE)).any():
            return Doubt(
                "future",
                f"by column {shown(suspect.name)}, the outage in {row_list(log.table.rows[ahead])} ends in "
                "the future. If it is still open, empty that cell.",
                suspect.as_it_stands("If it is right"),
                severity=Severity.PROBLEM,
            )
    return _downtime_against_time(survey, suspect)


def running_hours(survey: Survey) -> Doubt | None:
    """Doubt ages in a unit of time that pass faster than the calendar does."""
    log, length, unit = survey.log, units.seconds_in(survey.fleet.unit), survey.fleet.unit
    calendar, column = survey.fleet._records.dates, log.roles.get("time")
    if length and survey.plan.dated and calendar and (usage := calendar.usage.max()) * length > 1.001 * DAY:
        return Doubt(
            "too_much_running",
            f"system {shown(survey.fleet.systems[calendar.system[calendar.usage.argmax()]])} has a usage of "
            f"{usage:.4g} {unit} a day, which is more than a day holds. Give usage for a day, or name its "
            "period in the header, as in 'Hours per month'.",
            severity=Severity.PROBLEM,
        )
    if not length or column is None or survey.vouched(column) or (readings := survey.readings) is None:
        return None
    gained, passed = np.diff(readings.age), np.diff(readings.moment)
    # A date may be a day out, a month is three days longer than another, and an age may be rounded.
    fast = np.flatnonzero(readings.follows & ((gained - 1) * length > 1.1 * passed + DAY))
    if not len(fast):
        return None
    worst = fast[np.argmax(gained[fast] * length - passed[fast])]
    return Doubt(
        "too_much_running",
        f"column {shown(column.header)} runs faster than the calendar in "
        f"{row_list(log.table.rows[readings.row[fast + 1]])}: it gains as much as {gained[worst]:,.0f} "
        f"{unit} in {passed[worst] / DAY:,.0f} days. Correct those readings, their dates or the unit.",
        Suspect(survey, column).as_it_stands("If they are right"),
        severity=Severity.PROBLEM if len(fast) > 0.02 * len(gained) else Severity.ASSUMPTION,
    )
