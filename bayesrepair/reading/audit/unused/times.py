"""Unused columns that may hold times: the true ages, further failures, or the limits of observation."""

import re
from dataclasses import replace

import numpy as np

from bayesrepair.data.assemble import END
from bayesrepair.data.units import DAY
from bayesrepair.reading.audit.unused.survey import Doubt, Survey, Suspect
from bayesrepair.reading.cells import dates, headers
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.layouts.open_ends import blanked
from bayesrepair.reading.options import spell
from bayesrepair.reading.words import LABELS, REMARKS

_AGE = re.compile(
    r"(?<!down)(?<!down )time\b|\b(age|hours|hrs|h|days|km|miles|mileage|odo\w*|cycles|meter)\b"
)
_OPENS = re.compile(
    r"\b(start\w*|ent(er|ry|ered)|begin|initial|first|from|since|purchase\w*|acqui\w+|trunc\w*|left|t0"
    r"|bought|joined|prior|previous|install\w*|onset|began)\b"
)
_CLOSES = re.compile(
    r"\b(end|last|final|total|current|now|today|until|observed|exposure|tau|follow ?up|cens\w*)\b"
)
_OF_THE_JOB = re.compile("clos|complet|finish|due|next|end|until|expir|warrant|insp|updat|modif|paid|invoic")
_BORN = re.compile(r"install|instal|commission|in service|built|laid|construct|baujahr|inbetrieb")


def _ages(suspect: Suspect) -> np.ndarray | None:
    """Return the column's numbers, if they could be ages."""
    role = (headers.role_of(suspect.column.header) or ("time",))[0]
    if suspect.survey.plan.dated or role not in ("time", "gap", "start", "end"):
        return None
    if (suspect.called(LABELS) or suspect.called(REMARKS)) and not suspect.called(_AGE):
        return None
    values = suspect.values
    return None if values is None or (values < 0).any() else values


def true_time(suspect: Suspect) -> Doubt | None:
    """Doubt the column of times where it stands still or falls, and another rises."""
    survey, log, values = suspect.survey, suspect.survey.log, _ages(suspect)
    if values is None or not survey.of_ages or survey.plan.gaps or "time" in survey.plan.log.named:
        return None
    if np.isnan(values).any() or len(suspect.texts) < 3 or suspect.numbers_rows:
        return None
    header, written = log.roles["time"].header, np.lexsort((survey.rows, survey.owner))
    inside = ~survey.first[1:]
    ours, theirs = np.diff(survey.time[written])[inside], np.diff(values[written])[inside]
    if not inside.any():
        # With a row a system the cells cannot tell, but "age" beside a time is the age on entering a study.
        timed = headers.key(suspect.column.header).endswith("time") and suspect.called(_AGE)
        known = headers.key(suspect.column.header).startswith(("repair", "down", "lead", "wait"))
        if headers.key(header) != "age" or not timed or known:
            return None
        fault = "may be each system's age on entry"
    elif not ours.any() and (theirs != 0).mean() > 0.5:
        fault = "never changes within a system"
    else:
        ends_last = survey.settled and (survey.last | (survey.event != END)).all()
        # Order numbers rise through the whole file; ages start again with each system.
        through = (np.diff(values[np.argsort(survey.rows)]) > 0).all()
        if len(ours) < 3 or (ours < 0).mean() < 0.25 or (theirs <= 0).any() or log.options.gaps is not None:
            return None
        if (ends_last and (survey.event == END).any()) or (through and not suspect.called(_AGE)):
            return None
        fault = "goes up and down within systems"
    return Doubt(
        f"column {shown(header)} {fault}, so the ages at failure may be those in {shown(suspect.name)}. Name "
        f"the one to go by: {spell('columns', {'time': suspect.name})} or "
        f"{spell('columns', {'time': header})}."
    )


def true_date(suspect: Suspect) -> Doubt | None:
    """Doubt the column of dates where it stands still in each system, and another moves."""
    survey, log = suspect.survey, suspect.survey.log
    inside = ~survey.first[1:]
    if not survey.plan.dated or "date" in survey.plan.log.named or np.diff(survey.time)[inside].any():
        return None
    if inside.sum() < 2 or suspect.steady or not dates.holds_dates(suspect.column):
        return None
    header = log.roles["date"].header
    return Doubt(
        f"column {shown(header)} never changes within a system, so the dates of failure may be those in "
        f"{shown(suspect.name)}. Name the one to go by: {spell('columns', {'date': suspect.name})} or "
        f"{spell('columns', {'date': header})}."
    )


def _moments(suspect: Suspect) -> np.ndarray | None:
    """Return the column's dates, if it holds any."""
    log, words = suspect.survey.log, suspect.column.words[:3]
    if suspect.values is not None or not any(dates.parse(w, True) or dates.parse(w, False) for w in words):
        return None
    scratch = replace(log.table, findings=Findings())
    return dates.Calendar(log.options).read(scratch, blanked(suspect.column))[0][suspect.survey.rows]


def further_failures(survey: Survey, suspects: list[Suspect]) -> Doubt | None:
    """Doubt columns that carry on from the column of times, with a row a system."""
    dated, log = survey.plan.dated, survey.log
    if not (dated or survey.of_ages) or log.options.layout or survey.n_systems < len(survey.rows):
        return None
    place = {column: i for i, column in enumerate(log.table.columns)}
    first, run, before = log.roles["date" if dated else "time"], [], survey.time
    for suspect in suspects:
        values = _moments(suspect) if dated else _ages(suspect)
        if values is None or place[suspect.column] < place[first] or np.isnan(values).all():
            continue
        later, earlier = values[~np.isnan(values)], before[~np.isnan(values)]
        if dated:  # the dates of an order's own progress follow within days
            near = np.median(later - earlier) > 30 * DAY and not suspect.called(_OF_THE_JOB)
        else:
            near = np.median(later / earlier) < 20
        if near and (later >= earlier).all():
            run.append(suspect)
            before = values
    stems = {re.sub(r"\d+", "", s.column.header) for s in run}
    if run and not survey.settled and not run[0].column.header:
        stems, run = {""}, run * (1 + (len(run) == 1))
    ragged = np.isnan(before).any() and (len(run) > 1 or not survey.settled)
    if not run or not (ragged or (len(run) > 1 and len(stems) == 1) or (len(run) > 2 and not survey.settled)):
        return None
    return Doubt(
        f"each system has one row, in which {quoted(dict.fromkeys(s.name for s in run), 4)} carry on from "
        f"{shown(first.header)}. If they hold further failures, set "
        f"{spell('layout', 'rows')}; if not, {spell('layout', survey.plan.layout)}."
    )


def _chance_of_silence(survey: Survey, entry: np.ndarray) -> float:
    """Return the chance that no failure falls before its system's entry, were all watched from new."""
    ages, ends = survey.time[survey.failed], np.sort(survey.time[survey.last])
    gone = np.searchsorted(ends, ages)
    entered = np.searchsorted(np.sort(entry), ages) - gone
    return float(np.exp(np.log(entered / (len(ends) - gone)).sum()))


def _ask_for(role: str, suspect: Suspect, finding: str, meaning: str) -> Doubt:
    return Doubt(
        f"column {shown(suspect.name)} {finding}. If it is {meaning}, set "
        f"{spell(suspect.option, {role: suspect.name})}; if not, {spell(suspect.option, {role: ''})}."
    )


def start_ages(suspect: Suspect) -> Doubt | None:
    """Doubt a value for each system before which none of its rows falls, though those of others do."""
    survey, values = suspect.survey, _ages(suspect)
    if values is None or survey.plan.knows("start") or survey.log.options.start is not None:
        return None
    if survey.plan.gaps or not suspect.steady:
        return None
    entry = np.nan_to_num(survey.each(values))
    if not entry.any() or (entry >= survey.time[survey.first]).any():
        return None
    hinted = suspect.called(_OPENS) and (suspect.called(_AGE) or len(headers.words_of(suspect.name)) == 1)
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
    survey, values = suspect.survey, _ages(suspect)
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
    survey, values = suspect.survey, _ages(suspect)
    if values is None or not survey.of_ages or survey.log.options.end is not None:
        return None
    if survey.plan.knows("end") or (survey.event == END).any() or not suspect.steady:
        return None
    end, last = survey.each(values), survey.time[survey.last]
    if not (end >= last).all() or (end == last).all():
        return None
    hinted = suspect.called(_CLOSES) and (suspect.called(_AGE) or len(headers.words_of(suspect.name)) == 1)
    years = ((end > 1900) & (end < 2100)).all()
    close = (end - last).sum() / last.sum() * survey.failed.sum() < 2.5 * survey.n_systems
    follows = survey.n_systems < len(survey.rows) and (end.min() < last.max() or np.ptp(end) == 0)
    if not hinted and (years or not close or not (follows or suspect.called(_AGE))):
        return None
    return _ask_for("end", suspect, "lies after each system's last row", "the age at which observation ended")


def service_dates(suspect: Suspect) -> Doubt | None:
    """In a dated log, doubt a date for each system that comes before all its orders, or after them."""
    survey, log = suspect.survey, suspect.survey.log
    if not survey.plan.dated or not suspect.column.words:
        return None
    # A long register has a few slips.
    changes = (np.diff(suspect.codes) != 0)[~survey.first[1:]]
    if not suspect.steady and changes.sum() >= 0.02 * len(changes):
        return None
    if suspect.values is not None:
        role = (headers.role_of(suspect.column.header) or ("",))[0]
        if not (suspect.called(_BORN) or role == "end") or not 1800 < np.nanmedian(suspect.values) < 2200:
            return None
        moments = (suspect.values - 1970 + (role == "end")) * 365.25 * 86400
    elif (found := _moments(suspect)) is not None:
        moments = found
    else:
        return None
    moment, sizes = survey.each(moments), np.bincount(survey.owner, ~np.isnan(moments))
    known = ~np.isnan(moment)
    # With one order a system, the date of reporting or closing it would look the same.
    if not known.any() or not ((sizes > 1).any() or suspect.values is not None or suspect.called(_BORN)):
        return None
    if np.mean(moment[known] <= survey.time[survey.first][known]) > 0.7:
        if not survey.plan.knows("in_service", "start") and log.options.in_service is None:
            meaning = "the day on which the system entered service"
            doubt = _ask_for("in_service", suspect, "lies before the systems' orders", meaning)
            if earlier := np.count_nonzero(survey.time < moment[survey.owner]):
                doubt = Doubt(
                    f"{doubt.text} If you use it, the {earlier:,} orders from before that day need "
                    f"{spell('skip_bad_rows', True)}."
                )
            # With the start of the log given, the failures and the exposure stand, and only the ages move.
            return doubt._replace(mild=log.options.log_start is not None)
    elif (moment >= survey.time[survey.last])[known].all() and (moment < survey.time.max()).any():
        meaning = "the day on which the system left the fleet"
        return (
            None
            if survey.plan.knows("end")
            else _ask_for("end", suspect, "lies after each system's orders", meaning)
        )
    return None
