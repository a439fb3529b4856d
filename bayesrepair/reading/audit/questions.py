"""Put the audit's five questions to a plan that has been carried out."""

from collections.abc import Iterator

import numpy as np

from bayesrepair._common.notes import Note
from bayesrepair.reading.audit import agreement, failures, observation, possibility, uniformity
from bayesrepair.reading.audit.survey import Doubt, Severity, Survey, Suspect
from bayesrepair.reading.audit.unused import counts, ends, times
from bayesrepair.reading.outcome import Outcome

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
    log = survey.log
    marks = [
        log.roles[role] for role in ("cost", "component", "mode", "downtime", "failures") if role in log.roles
    ]
    listed = survey.of_the_systems()
    if not (survey.suspects or listed or (marks and not survey.settled)) or not len(survey.rows):
        return
    if doubt := times.further_failures(survey, survey.suspects):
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
    if "mode" in log.roles and not survey.settled:
        modes = Suspect(survey, log.roles["mode"])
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


def _record(outcome: Outcome, doubt: Doubt) -> None:
    findings, source = outcome.findings, outcome.table.name
    note = Note(doubt.text, doubt.kind, cures=doubt.cures)
    if doubt.severity == Severity.STOP:
        findings.guess(source, note)
    elif doubt.severity >= Severity.WARNING:
        findings.warn(source, note, problem=doubt.severity == Severity.PROBLEM)
    else:
        text = doubt.text[0].upper() + doubt.text[1:]
        findings.note(note.but(text=text), first=doubt.severity == Severity.ASSUMPTION)


def audit(outcome: Outcome) -> None:
    """Record in the outcome's findings whatever casts doubt on it. Nothing else is changed."""
    survey = Survey(outcome)
    with np.errstate(all="ignore"):
        doubts = [] if outcome.plan.stacked else list(_of_the_columns(survey))
        if outcome.fleet is not None:
            doubts += _of_the_result(survey)
    for doubt in filter(None, doubts):
        _record(outcome, doubt)
