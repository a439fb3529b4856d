"""Put the audit's five questions to a plan that has been carried out."""

from collections.abc import Iterator

import numpy as np

from bayesrepair._common.notes import Note
from bayesrepair.data.fleet import Fleet
from bayesrepair.reading.audit import agreement, failures, observation, possibility, uniformity
from bayesrepair.reading.audit.survey import Doubt, Severity, Survey, Suspect
from bayesrepair.reading.audit.unused import counts, ends, times
from bayesrepair.reading.findings import capitalised
from bayesrepair.reading.layouts.entries import Entries
from bayesrepair.reading.layouts.log import Log

# Tests of which systems there are.
_OF_THE_SYSTEMS = (observation.missing_ends, observation.only_those_that_failed, uniformity.shared_names)
# Tests of a column with no role. It gets one question, from the first that doubts it.
_OF_A_COLUMN = (
    uniformity.currency_column,
    uniformity.unit_column,
    failures.called_off,
    counts.at_risk,
    agreement.true_time,
    agreement.true_date,
    failures.changes_of_state,
    ends.closing_marks,
    failures.planned_work,
    times.start_ages,
    times.end_ages,
    times.service_dates,
    times.span_starts,
    failures.lines_of_one_order,
)


def _of_the_columns(survey: Survey) -> Iterator[Doubt | None]:
    """Ask about each column that could change the number of failures or the time observed."""
    roles = survey.roles
    marks = [roles[role] for role in ("cost", "component", "mode", "downtime", "failures") if role in roles]
    listed = survey.of_the_systems()
    if not (survey.suspects or listed or (marks and not survey.plan.marked)) or not len(survey.rows):
        return
    if doubt := times.further_failures(survey):
        yield doubt
        return
    passed = []
    for suspect in survey.suspects:
        if doubt := next(filter(None, (test(suspect) for test in _OF_A_COLUMN)), None):
            yield doubt
        else:
            passed.append(suspect)
    for suspect in listed:
        yield times.start_ages(suspect) or times.service_dates(suspect)
    yield counts.counts(passed)
    yield from failures.kinds_of_row(survey, passed)
    for column in marks:
        yield ends.closing_marks(Suspect(survey, column))
    if "mode" in roles and not survey.plan.marked:
        modes = Suspect(survey, roles["mode"])
        yield failures.changes_of_state(modes) or failures.planned_work(modes)


def _of_the_result(survey: Survey) -> Iterator[Doubt | None]:
    """Ask whether the fleet can be true. One slip gets one question, though it may fail several tests."""
    yield failures.repeated_rows(survey)
    yield failures.two_words_for_a_failure(survey)
    yield uniformity.currencies(survey)
    yield uniformity.similar_names(survey)
    yield agreement.status_and_end_date(survey)
    yield times.leaving_dates(survey)
    yield agreement.downtime_and_timestamps(survey) or possibility.downtime(survey)
    meter = agreement.meter_and_dates(survey)
    yield meter or possibility.running_hours(survey)
    yield (
        meter
        or possibility.future(survey)
        or observation.young_log(survey)
        or observation.late_first_readings(survey)
        or observation.silence_in_dates(survey)
        or observation.silence_in_ages(survey)
    )
    yield observation.leavers(survey)


def audit(log: Log, entries: Entries, fleet: Fleet | None, kept: np.ndarray) -> None:
    """Record in the log's findings whatever casts doubt on the result. Nothing else is changed.

    `fleet` is None if no row could be used, and may be incomplete while there are problems.
    """
    survey, doubts = Survey(log, entries, fleet, kept), list[Doubt | None]()
    with np.errstate(all="ignore"):
        if fleet is not None:
            doubts += (test(survey) for test in _OF_THE_SYSTEMS)
        if not log.plan.stacked:
            doubts += _of_the_columns(survey)
        if fleet is not None:
            doubts += _of_the_result(survey)
    for doubt in filter(None, doubts):
        note = Note(doubt.text, doubt.kind, cures=doubt.cures)
        if doubt.severity == Severity.STOP:
            log.findings.guess(log.table.name, note)
        elif doubt.severity >= Severity.WARNING:
            log.table.warn(note, problem=doubt.severity == Severity.PROBLEM)
        else:
            log.findings.note(capitalised(note), weighty=doubt.severity == Severity.ASSUMPTION)
