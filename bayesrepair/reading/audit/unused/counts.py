"""Unused columns that may change the number of failures: counts, and marks of orders that were called off."""

import re
import unicodedata

import numpy as np

from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END
from bayesrepair.reading.audit.unused.survey import Doubt, Suspect
from bayesrepair.reading.cells import events, headers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.options import spell
from bayesrepair.reading.words import LABELS, REMARKS

# A header is never needed for a doubt. It adds those that the cells alone would not raise.
_COUNTS = re.compile(
    r"\b(qty|quantity|counts?|freq\w*|multiplicity|weights?$|wt$|claims|failures|faults|break(s|downs?)|incidents"
    r"|occurrences|anzahl|nombre|cantidad)\b|^n$|^(n|no|num|number) (of )?(units|systems|machines|events)$"
)
_NUMBER_OF = re.compile(r"^(n|no|nr|num|number) of ")  # of leaks if it varies; of cylinders if it does not
_RATINGS = re.compile(r"\b(weight|wt)$|\w (freq\w*|count)$")  # "mains frequency", "blade count"
_WEIGHTS = re.compile(r"^weights$|^(case|sampl\w+|survey|row|prob\w*) (weights?|wt)$")
_AT_RISK = re.compile(r"at risk|exposure|population|fleet size|^((n|no|num|number) (of )?)?(units|systems)$")
_MEASURES = re.compile(
    r"down ?time|duration|labou?r|\b(outage|delay|ttr|mttr|price|hours|hrs|h|minutes|mins?|days|time|priority"
    r"|shift|crew|year|month|week|day|weekday|quarter)\b"
)
_CALLED_OFF = re.compile(
    r"\b(cancel\w*|canc|cncl|cnld|cxl|void(ed)?|storn\w+|annul+(e|ee|ato|ata|erad|eret)|anula\w+|anulowan\w+"
    r"|geannuleerd|отмен\w+|аннулир\w+)\b|取消|キャンセル|취소"
)
_STRUCK_OUT = re.compile(
    r"can|rejected|duplicated?|dup|deleted|dlfl|withdrawn|aborted|abandoned|declined|denied|invalid|abgelehnt"
    r"|(entered |raised |created )?in error|false alarm|no fault found|nff|not (required|done)"
)


def _periodic(suspect: Suspect) -> bool:
    """Say whether the rows come at a steady beat, as inspections and monthly returns do."""
    survey = suspect.survey
    steps = np.diff(survey.time)[~survey.first[1:]]
    return len(steps) > 2 and steps.min() > 0 and steps.max() < 1.12 * steps.min()


def _ends_stand_for_many(suspect: Suspect, values: np.ndarray) -> Doubt | None:
    survey = suspect.survey
    ends = values[survey.event == END]
    if not survey.failed.any() or not (ends > 1).any() or suspect.numbers_rows:
        return None
    failures = np.bincount(survey.owner, survey.failed)[survey.owner][survey.event == END]
    # A system that failed would have a name of its own.
    if (failures[ends > 1] > 0).any():
        return None
    hinted, most = suspect.called(_COUNTS), np.nanmax(ends)
    if not hinted and most < 4 and suspect.steady:
        return None
    return Doubt(
        f"column {shown(suspect.name)} is 1 at every failure and up to {most:.0f} at an end. If an end row "
        f"stands for that many systems, set {spell('columns', {'failures': suspect.name})}; if not, "
        f"{spell('columns', {'failures': ''})}.",
        mild=not hinted and most < 4,
    )


def _weights(suspect: Suspect) -> Doubt | None:
    """Doubt fractions under a header such as "case weight". A machine's own weight is a covariate."""
    if not suspect.called(_WEIGHTS) and (
        suspect.steady or headers.key(suspect.column.header) not in ("weight", "wt")
    ):
        return None
    return Doubt(
        f"column {shown(suspect.name)} may hold weights, which cannot be used: every row counts once. To go "
        f"on so, set {spell('columns', {'failures': ''})}.",
        mild=suspect.survey.settled,
    )


def at_risk(suspect: Suspect) -> Doubt | None:
    """Beside counts of failures, doubt a column that may say how many systems they came from."""
    values = suspect.values if suspect.called(_AT_RISK) else None
    if values is None or not (suspect.survey.event == COUNT).all() or not (values > 1).any():
        return None
    return Doubt(
        f"column {shown(suspect.name)} may say how many systems each count comes from. That cannot be used: "
        "each name is one system, so the rate is that of its whole group, and a group that grows imitates "
        f"wear-out. To go on so, set {spell('where', [f'{suspect.name}=all'])}.",
        mild=suspect.steady,
    )


def _count(suspect: Suspect) -> Doubt | None:
    survey, values, hinted = suspect.survey, suspect.values, suspect.called(_COUNTS)
    if values is None or survey.plan.knows("failures", "cumulative") or (values < 0).any():
        return None
    if suspect.steady:
        hinted = (hinted and not suspect.called(_RATINGS)) or suspect.called(_WEIGHTS)
    else:
        hinted = hinted or suspect.called(_NUMBER_OF)
    role = headers.role_of(suspect.column.header)
    if (
        role
        and role[0] not in ("failures", "event")
        and not (role[0] == "cumulative" and not suspect.numbers_rows)
    ):
        return None
    if not hinted and (role or any(map(suspect.called, (LABELS, REMARKS, _MEASURES)))):
        return None
    at_failures = values[survey.failed & ~np.isnan(values)]
    if (values % 1 > 0).any():
        return _weights(suspect)
    if (at_failures == 1).all():
        return _ends_stand_for_many(suspect, values)
    # A plain flag says something else about an order. Those that may mark ends are asked about elsewhere.
    if np.nanmax(values) == 1 and (survey.plan.knows("event") or not (hinted or _periodic(suspect))):
        return None
    alone = survey.n_systems == len(values)
    if suspect.numbers_rows and not hinted:
        return None
    if suspect.steady and not hinted and not (alone and not survey.settled and at_failures.min() == 0):
        return None
    small = at_failures.min() <= 3 and np.median(at_failures) <= 5 and at_failures.max() <= 100
    if survey.settled:
        # A failure row stands for at least one, and a covariate does not vanish where nothing failed.
        others = values[~survey.failed]
        vanishes = len(others) and not (others > 1).any() and (not survey.start_stop or hinted)
        vanishes = vanishes or (len(others) and not (others > 0).any())
        if at_failures.min() == 0 or (survey.start_stop and not (vanishes or hinted)):
            return None
    if not (small or (hinted and at_failures.min() < 100) or (not survey.settled and _periodic(suspect))):
        return None
    name = suspect.name
    cure = f"If a row stands for that many failures, set {spell('columns', {'failures': name})}"
    if survey.of_ages and not survey.settled and not survey.log.options.layout:
        cure += (
            f", with {spell('layout', 'events')} if they came at that very age and not since the row before"
        )
    ends = np.nan_to_num(values[survey.event == END]).max(initial=0)
    if groups := bool(ends > 3 * at_failures.max()):
        cure = cure.replace("failures, set", f"failures, or at an end for up to {ends:.0f} systems, set", 1)
    return Doubt(
        f"column {shown(name)} holds whole numbers from {at_failures.min():.0f} to {at_failures.max():.0f}, "
        f"which may be counts: {plural(int(at_failures.sum()), 'failure')} in "
        f"{plural(len(at_failures), 'row')}. {cure}; if each row is one failure, "
        f"{spell('columns', {'failures': ''})}.",
        mild=survey.settled and not (groups and hinted),
    )


def counts(suspects: list[Suspect]) -> Doubt | None:
    """Doubt the columns of small whole numbers in one question, since one answer settles them all."""
    doubts = [(suspect, _count(suspect)) for suspect in sorted(suspects, key=lambda s: not s.called(_COUNTS))]
    found = sorted(((s.name, doubt) for s, doubt in doubts if doubt), key=lambda pair: pair[1].mild)
    if not found:
        return None
    (_, doubt), *others = found
    rest = f" The same goes for {quoted((name for name, _ in others), 12)}." if others else ""
    return doubt._replace(text=doubt.text + rest)


def _plain(text: str) -> str:
    """Return a text in lower case, without accents."""
    letters = unicodedata.normalize("NFD", text.casefold().replace("_", " "))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


def called_off(suspect: Suspect) -> Doubt | None:
    """Doubt a status, or a flag, which says that some orders were cancelled."""
    survey, texts = suspect.survey, suspect.texts
    if len(texts) > 50 or not survey.failed.any():
        return None
    header = _plain(" ".join(headers.words_of(suspect.column.header)))
    if _CALLED_OFF.search(header) or _STRUCK_OUT.fullmatch(header.removeprefix("is ")):
        marks = [events.key(text) not in ("", "0", "n", "no", "false", "nein", "non") for text in texts]
    else:
        # Free text may mention anything; a status is a few words. "Rejected" may describe a whole system.
        most = 1 if suspect.called(REMARKS) else 4
        weak = not suspect.called(REMARKS) and (not suspect.steady or "stat" in header)
        marks = [
            len(word.split()) <= most
            and bool(_CALLED_OFF.search(word) or (weak and _STRUCK_OUT.fullmatch(word)))
            for word in map(_plain, texts)
        ]
    sizes = np.bincount(suspect.codes[survey.failed], minlength=len(texts)) * np.array(marks)
    if not sizes.any():
        return None
    name, words = suspect.name, texts[sizes > 0].tolist()
    unwanted = [f"{name}!={word}" for word in words]
    if len(words) > 3 and "" in texts:  # such as the date of cancelling
        unwanted = [f"{name}="]
    return Doubt(
        f"column {shown(name)} is {quoted(words, 3)} in {plural(int(sizes.sum()), 'row')}, which may be no "
        f"failures. To leave those out, set {spell('where', unwanted)}; to count them, "
        f"{spell('where', [f'{name}=all'])}."
    )
