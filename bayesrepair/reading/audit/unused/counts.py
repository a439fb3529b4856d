"""Unused columns that may change the number of failures: counts, weights and numbers at risk."""

import numpy as np

from bayesrepair._common.notes import Cure
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END
from bayesrepair.reading import words
from bayesrepair.reading.audit.survey import Doubt, Severity, Suspect
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.layouts.periods import beat

_NO_COUNTS = {"columns": {"failures": ""}}


def _ends_stand_for_many(suspect: Suspect, values: np.ndarray) -> Doubt | None:
    survey = suspect.survey
    ends = values[survey.event == END]
    if not survey.failed.any() or not (ends > 1).any() or suspect.numbers_rows:
        return None
    failures = np.bincount(survey.owner, survey.failed)[survey.owner][survey.event == END]
    # A system that failed would have a name of its own.
    if (failures[ends > 1] > 0).any():
        return None
    hinted, most = suspect.called(words.COUNT_WORD), np.nanmax(ends)
    if not hinted and most < 4 and suspect.steady:
        return None
    return Doubt(
        "counts",
        f"column {shown(suspect.name)} is 1 at every failure and up to {most:.0f} at an end.",
        Cure("If an end row stands for that many systems", {"columns": {"failures": suspect.name}}),
        Cure("If not", _NO_COUNTS),
        severity=Severity.WARNING if not hinted and most < 4 else Severity.STOP,
    )


def _weights(suspect: Suspect) -> Doubt | None:
    """Doubt fractions under a header such as "case weight". A machine's own weight is a covariate."""
    if not suspect.called(words.WEIGHTS) and (
        suspect.steady or headers.key(suspect.column.header) not in ("weight", "wt")
    ):
        return None
    return Doubt(
        "weights",
        f"column {shown(suspect.name)} may hold weights, which cannot be used: every row counts once.",
        Cure("To go on so", _NO_COUNTS),
        severity=Severity.WARNING if suspect.survey.plan.marked else Severity.STOP,
    )


def at_risk(suspect: Suspect) -> Doubt | None:
    """Beside counts of failures, doubt a column that may say how many systems they came from."""
    values = suspect.values if suspect.called(words.AT_RISK) else None
    if values is None or not (suspect.survey.event == COUNT).all() or not (values > 1).any():
        return None
    return Doubt(
        "at_risk",
        f"column {shown(suspect.name)} may say how many systems each count comes from. That cannot be used: "
        "each name is one system, so the rate is that of its whole group, and a group that grows imitates "
        "wear-out.",
        suspect.as_it_stands("To go on so"),
        severity=Severity.WARNING if suspect.steady else Severity.STOP,
    )


def _count(suspect: Suspect) -> Doubt | None:
    survey, values, hinted = suspect.survey, suspect.values, suspect.called(words.COUNT_WORD)
    if values is None or survey.plan.knows("failures", "cumulative") or (values < 0).any():
        return None
    if suspect.steady:
        hinted = (hinted and not suspect.called(words.RATINGS)) or suspect.called(words.WEIGHTS)
    else:
        hinted = hinted or suspect.called(words.NUMBER_OF)
    running_total = suspect.role == "cumulative" and not suspect.numbers_rows
    if suspect.role not in ("", "failures", "event") and not running_total:
        return None
    if not hinted and (suspect.role or suspect.called(words.LABELS, words.REMARKS, words.MEASURES)):
        return None
    at_failures = values[survey.failed & ~np.isnan(values)]
    if (values % 1 > 0).any():
        return _weights(suspect)
    if (at_failures == 1).all():
        return _ends_stand_for_many(suspect, values)
    periodic = not np.isnan(beat(survey.owner, survey.time, 3))  # as inspections and monthly returns are
    # A plain flag says something else about an order. Those that may mark ends are asked about elsewhere.
    if np.nanmax(values) == 1 and (survey.plan.knows("event") or not (hinted or periodic)):
        return None
    alone = survey.n_systems == len(values)
    if suspect.numbers_rows and not hinted:
        return None
    if suspect.steady and not hinted and not (alone and not survey.plan.marked and at_failures.min() == 0):
        return None
    small = at_failures.min() <= 3 and np.median(at_failures) <= 5 and at_failures.max() <= 100
    if survey.plan.marked:
        # A failure row stands for at least one, and a covariate does not vanish where nothing failed.
        others = values[~survey.failed]
        vanishes = len(others) and not (others > 1).any() and (not survey.start_stop or hinted)
        vanishes = vanishes or (len(others) and not (others > 0).any())
        if at_failures.min() == 0 or (survey.start_stop and not (vanishes or hinted)):
            return None
    if not (small or (hinted and at_failures.min() < 100) or (not survey.plan.marked and periodic)):
        return None
    ends = np.nan_to_num(values[survey.event == END]).max(initial=0)
    groups = bool(ends > 3 * at_failures.max())
    meaning = "If a row stands for that many failures"
    meaning += f", or at an end for up to {ends:.0f} systems" if groups else ""
    counted = {"columns": {"failures": suspect.name}}
    cures = [Cure(meaning, counted, suspect.samples)]
    if survey.of_ages and not survey.plan.marked and not survey.options.layout:
        cures = [
            Cure(f"{meaning} since the row before", counted, suspect.samples),
            Cure("If they came at that very age", {**counted, "layout": "events"}),
        ]
    return Doubt(
        "counts",
        f"column {shown(suspect.name)} holds whole numbers from {at_failures.min():.0f} to "
        f"{at_failures.max():.0f}, which may be counts: {plural(int(at_failures.sum()), 'failure')} in "
        f"{plural(len(at_failures), 'row')}.",
        *cures,
        Cure("If each row is one failure", _NO_COUNTS),
        severity=Severity.WARNING if survey.plan.marked and not (groups and hinted) else Severity.STOP,
    )


def counts(suspects: list[Suspect]) -> Doubt | None:
    """Doubt the columns of small whole numbers in one question, since one answer settles them all."""
    hinted_first = sorted(suspects, key=lambda suspect: not suspect.called(words.COUNT_WORD))
    found = [(suspect.name, doubt) for suspect in hinted_first if (doubt := _count(suspect))]
    found.sort(key=lambda pair: -pair[1].severity)
    if not found:
        return None
    (_, doubt), *others = found
    rest = f" The same goes for {quoted((name for name, _ in others), 12)}." if others else ""
    return Doubt(doubt.kind, doubt.text + rest, *doubt.cures, severity=doubt.severity)
