"""Put every unused column to each test."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from bayesrepair.reading.audit.unused import counts, ends, times
from bayesrepair.reading.audit.unused.survey import Survey, Suspect
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layouts.marks import tally
from bayesrepair.reading.options import spell
from bayesrepair.reading.outcome import Outcome
from bayesrepair.reading.table import Column

# A column gets one question, from the first test that doubts it.
_TESTS = (
    counts.called_off,
    counts.at_risk,
    times.true_time,
    times.true_date,
    ends.closing_marks,
    times.start_ages,
    times.end_ages,
    times.service_dates,
    times.span_starts,
)
_KINDS = re.compile(r"\b(type|kind|status|state|stage)$")


def _mention_kinds(suspects: list[Suspect]) -> None:
    """Point out columns that sort the orders into kinds, all of which count."""
    for suspect in suspects:
        if suspect.called(_KINDS) and 1 < len(suspect.texts) < 13:
            sizes = np.bincount(suspect.codes[suspect.survey.failed], minlength=len(suspect.texts))
            kinds = +Counter(dict(zip(suspect.texts.tolist(), sizes.tolist(), strict=True)))
            if len(kinds) > 1 and kinds.most_common(1)[0][0]:
                example = spell("where", [f"{suspect.name}={kinds.most_common(1)[0][0]}"])
                suspect.survey.log.findings.note(
                    f"Orders of every {shown(suspect.name)} count: {tally(kinds)}. To read only some, set "
                    f"{example}."
                )


def _of_the_systems(log: Outcome) -> list[Column]:
    """Return the unused columns of the table of systems, with a cell for each row of the log."""
    if (roster := log.plan.register) is None:
        return []
    row = np.full(len(log.names), -1)
    row[log.listed] = np.arange(len(roster.table))
    return [
        replace(column, cells=np.append(column.cells.astype(object), "")[row[log.system]])
        for column in roster.unused
        if column.header
    ]


def judge(log: Outcome) -> None:
    """Ask about each column that could change the number of failures or the exposure."""
    unused = log.plan.log.unused
    marks = [
        log.roles[role] for role in ("cost", "component", "mode", "downtime", "failures") if role in log.roles
    ]
    listed = _of_the_systems(log)
    if not unused and not listed and (not marks or {"event", "censored"} & set(log.roles)):
        return
    survey, name = Survey(log), log.table.name
    if not len(survey.rows):
        return
    suspects = [Suspect(survey, column) for column in unused]
    with np.errstate(all="ignore"):
        doubts = [times.further_failures(survey, suspects)]
        if not doubts[0]:
            doubts = [next(filter(None, (test(suspect) for test in _TESTS)), None) for suspect in suspects]
            suspects = [suspect for suspect, doubt in zip(suspects, doubts, strict=True) if not doubt]
            for suspect in (Suspect(survey, column, "system_columns") for column in listed):
                doubts.append(times.start_ages(suspect) or times.service_dates(suspect))
            doubts.append(counts.counts(suspects))
            doubts += [ends.closing_marks(Suspect(survey, column)) for column in marks]
    for doubt in filter(None, doubts):
        if doubt.mild:
            log.findings.warn(name, doubt.text)
        else:
            log.findings.guess(name, doubt.text)
    if log.plan.dated:
        _mention_kinds(suspects)
