"""Unused columns that may hold times: further failures, or the limits of observation."""

import re

import numpy as np

from bayesrepair._common.notes import Cure, spell
from bayesrepair.data.assemble import END
from bayesrepair.data.units import DAY, SECONDS
from bayesrepair.reading import words
from bayesrepair.reading.audit.survey import Doubt, Severity, Survey, Suspect
from bayesrepair.reading.cells import dates, headers
from bayesrepair.reading.findings import quoted, shown

_LEFT = "the day on which the system left the fleet"


def further_failures(survey: Survey) -> Doubt | None:
    """Doubt columns that carry on from the column of times, with a row a system."""
    dated, log = survey.plan.dated, survey.log
    if not (dated or survey.of_ages) or log.options.layout or survey.n_systems < len(survey.rows):
        return None
    place = {column: i for i, column in enumerate(log.table.columns)}
    first, run, before = log.roles["date" if dated else "time"], [], survey.time
    for suspect in survey.suspects:
        values = suspect.moments if dated else suspect.ages
        if values is None or place[suspect.column] < place[first] or np.isnan(values).all():
            continue
        later, earlier = values[~np.isnan(values)], before[~np.isnan(values)]
        if dated:  # the dates of an order's own progress follow within days
            near = np.median(later - earlier) > 30 * DAY and not suspect.called(words.OF_THE_JOB)
        else:
            near = np.median(later / earlier) < 20
        if near and (later >= earlier).all():
            run.append(suspect)
            before = values
    if not run:
        return None
    alike = len(run) > 1 and len({re.sub(r"\d+", "", s.column.header) for s in run}) == 1
    ragged = np.isnan(before).any()  # some systems have fewer than others
    if survey.plan.marked:
        likely = alike or (ragged and len(run) > 1)
    else:
        likely = alike or ragged or len(run) > 2 or not run[0].column.header
    if not likely:
        return None
    return Doubt(
        "further_failures",
        f"each system has one row, in which {quoted((s.name for s in run), 4)} carry on from "
        f"{shown(first.header)}.",
        Cure("If they hold further failures", {"layout": "rows"}, run[0].samples),
        Cure("If not", {"layout": survey.plan.layout}),
    )


def _chance_of_silence(survey: Survey, entry: np.ndarray) -> float:
    """Return the chance that no failure falls before its system's entry, were all watched from new."""
    ages, ends = survey.time[survey.failed], np.sort(survey.time[survey.last])
    gone = np.searchsorted(ends, ages)
    entered = np.searchsorted(np.sort(entry), ages) - gone
    return float(np.exp(np.log(entered / (len(ends) - gone)).sum()))


def _ask_for(
    role: str, suspect: Suspect, finding: str, meaning: str, severity: Severity = Severity.STOP
) -> Doubt:
    return Doubt(
        f"{role}_column",
        f"column {shown(suspect.name)} {finding}.",
        Cure(f"If it is {meaning}", {suspect.option: {role: suspect.name}}, suspect.samples),
        Cure("If not", {suspect.option: {role: ""}}),
        severity=severity,
    )


def _names_an_age(suspect: Suspect, bound: re.Pattern[str]) -> bool:
    """Say whether a header is a word for a start or an end, alone or with one for an age."""
    alone = len(headers.words_of(suspect.name)) == 1
    return suspect.called(bound) and (alone or suspect.called(words.AGE_WORD))


def start_ages(suspect: Suspect) -> Doubt | None:
    """Doubt a value for each system before which none of its rows falls, though those of others do."""
    survey, values = suspect.survey, suspect.ages
    if values is None or survey.plan.knows("start") or survey.options.start is not None:
        return None
    if survey.plan.gaps or not suspect.steady:
        return None
    entry = np.nan_to_num(survey.each(values))
    if not entry.any() or (entry >= survey.time[survey.first]).any():
        return None
    hinted = _names_an_age(suspect, words.OPENS)
    # Some systems watched from new, and the others silent until just then: a covariate is seldom so.
    mixed = entry.min() == 0
    hinted = hinted or (mixed and entry.sum() > 0.15 * survey.time[survey.last].sum())
    if not hinted and _chance_of_silence(survey, entry) > (0.05 if mixed else 0.002):
        return None
    return _ask_for(
        "start", suspect, "lies before each system's first row", "the age at which observation began"
    )


def span_starts(suspect: Suspect) -> Doubt | None:
    """Doubt a column that repeats the time of the row before, where reading it would change the exposure."""
    survey, values = suspect.survey, suspect.ages
    if values is None or not survey.of_ages or survey.plan.knows("start") or survey.plan.gaps:
        return None
    before = np.where(survey.first, 0, np.roll(survey.time, 1))
    follows = values == before
    if follows.all() or not ((values >= before) & (values <= survey.time)).all() or survey.first.all():
        return None
    if follows[~survey.first].mean() < 0.5 or (values == survey.time).mean() > 0.5:
        return None
    return _ask_for("start", suspect, "carries on from the row before", "where each row's span begins")


def end_ages(suspect: Suspect) -> Doubt | None:
    """Doubt a value for each system that follows its last failure about as closely as a next one would."""
    survey, values = suspect.survey, suspect.ages
    if values is None or not survey.of_ages or survey.options.end is not None:
        return None
    if survey.plan.knows("end") or (survey.event == END).any() or not suspect.steady:
        return None
    end, last = survey.each(values), survey.time[survey.last]
    if not (end >= last).all() or (end == last).all():
        return None
    hinted = _names_an_age(suspect, words.CLOSES)
    years = ((end > 1900) & (end < 2100)).all()
    close = (end - last).sum() / last.sum() * survey.failed.sum() < 2.5 * survey.n_systems
    follows = survey.n_systems < len(survey.rows) and (end.min() < last.max() or np.ptp(end) == 0)
    if not hinted and (years or not close or not (follows or suspect.called(words.AGE_WORD))):
        return None
    return _ask_for("end", suspect, "lies after each system's last row", "the age at which observation ended")


def service_dates(suspect: Suspect) -> Doubt | None:
    """In a dated log, doubt a date for each system that comes before all its orders, or after them."""
    survey = suspect.survey
    if not survey.plan.dated or not suspect.column.words:
        return None
    # A long register has a few slips.
    changes = (np.diff(suspect.codes) != 0)[~survey.first[1:]]
    if not suspect.steady and changes.sum() >= 0.02 * len(changes):
        return None
    if suspect.values is not None:
        years, ends = suspect.values, suspect.role == "end"
        if not (ends or suspect.called(words.BORN)) or not 1800 < np.nanmedian(years) < 2200:
            return None
        moments = (years + ends - 1970) * SECONDS["years"]  # a year of leaving counts to its close
    elif (found := suspect.moments) is not None:
        moments = found
    else:
        return None
    moment, sizes = survey.each(moments), np.bincount(survey.owner, ~np.isnan(moments))
    known = ~np.isnan(moment)
    # With one order a system, the date of reporting or closing it would look the same.
    if not known.any() or not ((sizes > 1).any() or suspect.values is not None or suspect.called(words.BORN)):
        return None
    if np.mean(moment[known] <= survey.time[survey.first][known]) > 0.7:
        if survey.plan.knows("in_service", "start") or survey.options.in_service is not None:
            return None
        # With the start of the log given, the failures and the exposure stand, and only the ages move.
        severity = Severity.STOP if survey.options.log_start is None else Severity.WARNING
        finding, meaning = "lies before the systems' orders", "the day on which the system entered service"
        if earlier := np.count_nonzero(survey.time < moment[survey.owner]):
            finding += f", but for {earlier:,} that would then need {spell('skip_bad_rows', True)}"
        return _ask_for("in_service", suspect, finding, meaning, severity)
    after = (moment >= survey.time[survey.last])[known].all() and (moment < survey.time.max()).any()
    if not after or survey.plan.knows("end"):
        return None
    return _ask_for("end", suspect, "lies after each system's orders", _LEFT)


def leaving_dates(survey: Survey) -> Doubt | None:
    """Doubt a date in the table of systems that only some have, all of them systems with no order."""
    log, register, clocks = survey.log, survey.plan.register, survey.entries.clocks
    if register is None or clocks is None or survey.plan.counted or survey.plan.knows("end"):
        return None
    ordered = np.bincount(log.system, minlength=len(log.names))[log.listed] > 0
    for column in register.unused:
        filled = ~dates.blanked(column).blank
        if (filled & ordered).any() or not (found := survey.dates_in(register.table, column)):
            continue
        during = (found[0] > clocks.start[log.listed]) & (found[0] < clocks.end[log.listed])
        if ordered.any() and during.any():
            suspect = Suspect(survey, column, register.option)
            return _ask_for("end", suspect, "has a date only for systems with no order", _LEFT)
    return None
