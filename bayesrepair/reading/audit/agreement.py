"""Do two sources of one fact agree? Downtime and timestamps, a meter and dates, a status and an end date."""

from collections.abc import Iterator

import numpy as np

from bayesrepair._common.notes import Cure
from bayesrepair.data.assemble import END, FAILURE
from bayesrepair.data.units import DAY
from bayesrepair.reading import words
from bayesrepair.reading.audit.survey import Doubt, Readings, Severity, Survey, Suspect
from bayesrepair.reading.cells import dates, headers
from bayesrepair.reading.findings import quoted, row_list, shown

_FAR = 1.25  # a reading that is out of order by less than this factor does little harm


def _differ(stated: np.ndarray, timed: np.ndarray, moment: np.ndarray | None, length: float) -> np.ndarray:
    """Return which downtimes differ from their timestamps by more than rounding. All are in seconds.

    `moment` is when each outage began, and `length` is that of the unit in which the downtime was stated.
    """
    slack = length * (0.1 if (stated % length > 1e-6 * length).any() else 1) + 60
    if not (timed % DAY > 0).any() or (moment is not None and not (moment % DAY > 0).any()):
        slack += DAY
    apart = np.abs(stated - timed)
    return (apart > np.maximum(slack, 0.1 * timed)) & (apart != 3600)  # the clocks may have changed


def _outages(survey: Survey) -> Iterator[tuple[Suspect, np.ndarray]]:
    """Yield each column that may say when service was restored, and each row's seconds until then."""
    if survey.entries.outage is not None:
        yield Suspect(survey, survey.roles["restored"]), survey.entries.outage[survey.rows]
    elif survey.entries.local is not None and not survey.plan.knows("restored"):
        for suspect in survey.suspects:
            if suspect.dates:
                yield suspect, suspect.dates[1] - survey.entries.local[survey.rows]


def downtime_and_timestamps(survey: Survey) -> Doubt | None:
    """Doubt a column of downtime that is not the time from going down to being restored."""
    entries, length, column = survey.entries, survey.downtime_seconds, survey.roles.get("downtime")
    if entries.downtime is None or not length or column is None or survey.vouched(column):
        return None
    for until, seconds in _outages(survey):
        both = (entries.downtime[survey.rows] >= 0) & (seconds >= 0) & (survey.event == FAILURE)
        rows, timed = survey.rows[both], seconds[both]
        stated = entries.downtime[rows] * length
        differ = _differ(stated, timed, None if entries.local is None else entries.local[rows], length)
        # A date with no role is that of restoration only if most rows bear that out.
        borne_out = np.count_nonzero((np.abs(stated - timed) < 0.1 * timed) & ~differ) > max(len(rows) / 2, 2)
        if not differ.any() or (entries.outage is None and not borne_out):
            continue
        named = {} if entries.outage is not None else {"restored": until.name}
        much = np.abs(stated - timed)[differ].sum() > 0.05 * min(stated.sum(), timed.sum())
        return Doubt(
            "downtime_against_timestamps",
            f"column {shown(column.header)} disagrees with the time until {shown(until.column.header)} in "
            f"{row_list(survey.table.rows[rows[differ]])}. It was used, and adds up to "
            f"{stated.sum() / 3600:,.1f} hours. The timestamps give {timed.sum() / 3600:,.1f}.",
            Cure("To go by the timestamps", {"columns": {"downtime": ""} | named}),
            Cure("To go by the column", {"columns": {"restored": ""}}),
            severity=Severity.PROBLEM if much else Severity.DETAIL,
        )
    return None


def _slips(readings: Readings) -> np.ndarray:
    """Return which readings lie far outside those before and after them, while those two agree."""
    age, follows = readings.age, readings.follows
    before = np.r_[0, np.where(follows, age[:-1], 0)]
    after = np.r_[np.where(follows, age[1:], np.inf), np.inf]
    high = (before <= after) & (age > _FAR * after)
    return high | ((before <= after) & (after < np.inf) & (_FAR * age < before) & ~np.roll(high, 1))


def _leaps(readings: Readings) -> np.ndarray:
    """Return which readings are several times the one before, and imply ten times the usual usage."""
    age, follows = readings.age, readings.follows
    usage = np.diff(age) / (np.diff(readings.moment) + DAY)
    running = usage[follows & (usage > 0)]
    if len(running) < 3:
        return np.zeros(len(age), dtype=bool)
    usual = np.fmax(np.median(running), np.where(np.roll(follows, 1), np.roll(usage, 1), 0))
    # Soon after new, a short run multiplies the reading.
    large = np.diff(age) > 3 * np.median(age)
    return np.r_[False, follows & large & (age[1:] > 6 * age[:-1]) & (usage > 10 * usual)]


def meter_and_dates(survey: Survey) -> Doubt | None:
    """Doubt a reading with a digit too many or too few, and a meter that was replaced."""
    log, readings, column = survey.log, survey.readings, survey.roles.get("time")
    if readings is None or column is None or survey.vouched(column):
        return None
    age, follows = readings.age, readings.follows
    falls, owner = np.r_[False, follows & (_FAR * age[1:] < age[:-1])], np.r_[0, np.cumsum(~follows)]
    latest = age[np.r_[~follows, True]][owner]
    slips = _slips(readings)
    if falls.any():
        # Where the ages run one way down the file, it is a date that is out of place, which changes no age.
        steps = np.diff(age[np.lexsort((readings.row, owner))]) * follows
        mixed = np.isin(owner, np.intersect1d(owner[1:][steps > 0], owner[1:][steps < 0]))
        falls, slips = falls & mixed, slips & (mixed | (age > 3 * latest))
    if (odd := slips).any():
        fault = "is far from the readings before and after it by date. Correct it"
    elif (odd := falls).any():
        fault = (
            "is far below the reading before it. If the meter was replaced, add the old one's last reading"
        )
    elif (odd := _leaps(readings)).any():
        fault = "implies ten times the usual usage since the reading before. Check it"
    else:
        return None
    rows, suspect = np.sort(readings.row[odd]), Suspect(survey, column)
    others = f" The same goes for {row_list(log.table.rows[rows[1:]])}." if len(rows) > 1 else ""
    cures = [suspect.as_it_stands("If the ages are right")]
    if odd is not falls and len(rows) < 6:
        without = [f"{suspect.name}!={column.text(row)}" for row in rows]
        when = "To go on without those rows" if others else "To go on without that row"
        cures.insert(0, Cure(when, {"where": without}))
    invented = np.maximum(age - latest, 0)[slips].sum()  # time that would wrongly count as observed
    return Doubt(
        "meter_against_dates",
        f"in row {log.table.rows[rows[0]]}, the {column.text(rows[0])} in column {shown(suspect.name)} "
        f"{fault}.{others}",
        *cures,
        severity=Severity.STOP if invented > 0.1 * survey.fleet.exposure else Severity.PROBLEM,
    )


def status_and_end_date(survey: Survey) -> Doubt | None:
    """Doubt systems with no end date whose status is otherwise that of the systems with one."""
    log, register = survey.log, survey.plan.register
    if register is None or survey.entries.orders is None or "end" not in register.roles:
        return None
    ended = ~dates.blanked(register.roles["end"]).blank
    for column in register.unused:
        codes, texts = column.distinct
        if not 1 < len(texts) < 7 or ended.sum() < 2:
            continue
        share = np.bincount(codes, ended) / np.bincount(codes)
        gone = (share > 0.6)[codes]
        if gone.all() or ended[~gone].any() or not (undated := gone & ~ended).any():
            continue
        suspect, names = Suspect(survey, column, register.option), log.listed[undated]
        return Doubt(
            "status_against_end",
            f"column {shown(column.header)} is {quoted(texts[share > 0.6])} for the systems with a date in "
            f"{shown(register.roles['end'].header)}, and also for {log.listing(names, 8)}, "
            "which have none and are watched to the end. If they are gone, give their end dates.",
            suspect.as_it_stands("If they are still in service"),
            severity=Severity.PROBLEM,
        )
    return None


def _which_to_go_by(role: str, suspect: Suspect, fault: str) -> Doubt:
    ours = Suspect(suspect.survey, suspect.survey.roles[role])
    return Doubt(
        f"{role}_column",
        f"column {shown(ours.name)} {fault}, so the {'dates of' if role == 'date' else 'ages at'} failure "
        f"may be those in {shown(suspect.name)}.",
        *(Cure(f"To go by {shown(s.name)}", {"columns": {role: s.name}}, s.samples) for s in (suspect, ours)),
    )


def true_time(suspect: Suspect) -> Doubt | None:
    """Doubt the column of times where it stands still or falls, and another rises."""
    survey, log, values = suspect.survey, suspect.survey.log, suspect.ages
    if values is None or not survey.of_ages or survey.plan.gaps or "time" in survey.plan.log.named:
        return None
    if np.isnan(values).any() or len(suspect.texts) < 3 or suspect.numbers_rows:
        return None
    header, written = log.roles["time"].header, np.lexsort((survey.rows, survey.owner))
    inside = ~survey.first[1:]
    ours, theirs = np.diff(survey.time[written])[inside], np.diff(values[written])[inside]
    if not inside.any():
        # With a row a system the cells cannot tell, but "age" beside a time is the age on entering a study.
        timed = headers.key(suspect.column.header).endswith("time") and suspect.called(words.AGE_WORD)
        known = headers.key(suspect.column.header).startswith(("repair", "down", "lead", "wait"))
        if headers.key(header) != "age" or not timed or known:
            return None
        fault = "may be each system's age on entry"
    elif not ours.any() and (theirs != 0).mean() > 0.5:
        fault = "never changes within a system"
    else:
        ends_last = survey.plan.marked and (survey.last | (survey.event != END)).all()
        # Order numbers rise through the whole file; ages start again with each system.
        through = (np.diff(values[np.argsort(survey.rows)]) > 0).all()
        if len(ours) < 3 or (ours < 0).mean() < 0.25 or (theirs <= 0).any() or log.options.gaps is not None:
            return None
        if (ends_last and (survey.event == END).any()) or (through and not suspect.called(words.AGE_WORD)):
            return None
        fault = "goes up and down within systems"
    return _which_to_go_by("time", suspect, fault)


def true_date(suspect: Suspect) -> Doubt | None:
    """Doubt the column of dates where it stands still in each system, and another moves."""
    survey = suspect.survey
    inside = ~survey.first[1:]
    if not survey.plan.dated or "date" in survey.plan.log.named or np.diff(survey.time)[inside].any():
        return None
    if inside.sum() < 2 or suspect.steady or not dates.holds_dates(suspect.column):
        return None
    return _which_to_go_by("date", suspect, "never changes within a system")
