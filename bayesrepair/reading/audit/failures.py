"""Is each row a failure? It may be a line of an order, planned work, or a return to service."""

from collections.abc import Iterator

import numpy as np

from bayesrepair._common.notes import Cure
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import FAILURE
from bayesrepair.reading import words
from bayesrepair.reading.audit.survey import Doubt, Severity, Survey, Suspect, plain
from bayesrepair.reading.cells import durations, events, headers
from bayesrepair.reading.findings import quoted, row_list, shown, tally


def repeated_rows(survey: Survey) -> Doubt | None:
    """Say that orders which repeat another in every cell were kept."""
    table = survey.table
    if not survey.plan.dated or survey.options.drop_repeats or not (again := table.repeats()).any():
        return None
    return Doubt(
        "repeated_rows",
        f"kept {plural(int(again.sum()), 'repeated row')}, the same in every cell as an earlier one "
        f"({row_list(table.rows[again])}).",
        Cure("To leave them out", {"drop_repeats": True}),
        severity=Severity.ASSUMPTION if again.mean() > 0.02 else Severity.DETAIL,
    )


def lines_of_one_order(suspect: Suspect) -> Doubt | None:
    """Doubt a number that neighbouring rows of one system share, and that other rows do not."""
    survey = suspect.survey
    if survey.plan.spans or survey.plan.knows("order") or not 1 < len(suspect.texts) < len(survey.table):
        return None
    label = suspect.called(words.LABELS)
    remark = suspect.called(words.REMARKS) and not label
    hinted = suspect.called(words.ORDER) and not remark
    if 30 * len(suspect.texts) < len(survey.rows) or (suspect.steady and not hinted):
        return None
    sample = suspect.column.words[:200]
    numbered = sum(any(map(str.isdigit, text)) and 2 < len(text) < 40 for text in sample) > 0.8 * len(sample)
    measured = suspect.role or suspect.called(words.MEASURES)
    if remark or not (hinted or label or (numbered and not measured)):
        return None
    rows = np.flatnonzero(survey.failed & (suspect.texts != "")[suspect.codes])
    codes, inside, gaps = suspect.codes[rows], np.diff(survey.owner[rows]) == 0, np.diff(survey.time[rows])
    again = inside & (np.diff(codes) == 0)
    extra, distinct = int(again.sum()), np.count_nonzero(np.bincount(codes))
    # Values that come back later, or in other systems, describe orders and do not name them.
    if not extra or len(rows) - extra - distinct > 0.25 * distinct or suspect.moments is not None:
        return None
    between = gaps[inside & ~again]
    close = not len(between) or 3 * np.median(gaps[again]) <= np.mean(between)
    if not (close or hinted) or (repeats := survey.table.repeats())[survey.rows[rows[1:][again]]].all():
        return None
    severity = Severity.PROBLEM if extra > 0.05 * len(rows) else Severity.ASSUMPTION
    if close and not survey.plan.marked and extra > max(0.1 * len(rows), 0 if hinted else 1):
        severity = Severity.STOP
    example = np.flatnonzero(again & ~repeats[survey.rows[rows[1:]]])[0]
    lines = survey.rows[rows[codes == codes[example]]]
    return Doubt(
        "lines_of_one_order",
        f"column {shown(suspect.name)} repeats within systems, as {shown(suspect.texts[codes[example]])} "
        f"does in {row_list(survey.table.rows[lines])}, so {plural(len(rows), 'row')} may be the "
        f"lines of {plural(len(rows) - extra, 'order')}.",
        Cure("To count each order as one failure", {"columns": {"order": suspect.name}}, suspect.samples),
        Cure("If each row is a failure", {"columns": {"order": ""}}),
        severity=severity,
    )


def called_off(suspect: Suspect) -> Doubt | None:
    """Doubt a status, or a flag, which says that some orders were cancelled."""
    survey, texts = suspect.survey, suspect.texts
    if len(texts) > 50 or not survey.failed.any():
        return None
    header = plain(" ".join(headers.words_of(suspect.column.header)))
    if words.CALLED_OFF.search(header) or words.STRUCK_OUT.fullmatch(header.removeprefix("is ")):
        marks = [not words.NO.fullmatch(events.key(text)) for text in texts]
    else:
        # Free text may mention anything; a status is a few words. "Rejected" may describe a whole system.
        most = 1 if suspect.called(words.REMARKS) else 4
        weak = not suspect.called(words.REMARKS) and (not suspect.steady or "stat" in header)
        marks = [
            len(word.split()) <= most
            and bool(words.CALLED_OFF.search(word) or (weak and words.STRUCK_OUT.fullmatch(word)))
            for word in map(plain, texts)
        ]
    sizes = np.where(marks, suspect.failures, 0)
    if not sizes.any():
        return None
    name, found = suspect.name, texts[sizes > 0].tolist()
    unwanted = [f"{name}!={word}" for word in found]
    if len(found) > 3 and "" in texts:  # such as the date of cancelling
        unwanted = [f"{name}="]
    return Doubt(
        "called_off",
        f"column {shown(name)} is {quoted(found, 3)} in {plural(int(sizes.sum()), 'row')}, which may be no "
        "failures.",
        Cure("To leave those out", {"where": unwanted}),
        suspect.as_it_stands("To count them"),
    )


def changes_of_state(suspect: Suspect) -> Doubt | None:
    """Doubt two values that take turns in each system, as going down and coming up do."""
    survey = suspect.survey
    if len(suspect.tally) != 2 or suspect.steady or survey.plan.spans or survey.vouched(suspect.column):
        return None
    if survey.plan.knows("event", "censored") and suspect.column is not survey.roles.get("event"):
        return None
    codes, gaps = suspect.codes[survey.failed], np.diff(survey.time[survey.failed])
    inside = np.diff(survey.owner[survey.failed]) == 0
    turns = inside & (np.diff(codes) != 0)
    down, up = np.unique(codes)
    named = [code for code in (down, up) if words.UP.fullmatch(plain(suspect.texts[code]))]
    named = named if any(words.DOWN.fullmatch(plain(text)) for text in suspect.tally) else []
    # An outage is mostly far shorter than the run after it. A value that nothing follows is a run.
    after = {code: gaps[turns & (codes[:-1] == code)] for code in (down, up)}
    lasts = {code: np.median(lengths) if len(lengths) else np.inf for code, lengths in after.items()}
    down, up = sorted(lasts, key=lambda code: code in named if named else lasts[code])
    brief = 10 * lasts[down] < min(lasts[up], np.ptp(survey.time)) and len(after[down]) > 1
    likely = brief or (turns.sum() >= 12 and 3 * lasts[down] < lasts[up])
    if not named and (turns.sum() < 0.85 * inside.sum() or not likely):
        return None
    meanings = {suspect.texts[down]: "failure", suspect.texts[up]: "restored"}
    return Doubt(
        "changes_of_state",
        f"column {shown(suspect.name)} goes from {shown(suspect.texts[down])} to {shown(suspect.texts[up])} "
        "within systems, so two rows may be one outage.",
        Cure("If they are", {"columns": {"event": suspect.name}, "events": meanings}),
        suspect.as_it_stands("If each row is a failure"),
        severity=Severity.STOP if named or brief else Severity.PROBLEM,
    )


def two_words_for_a_failure(survey: Survey) -> Doubt | None:
    """Doubt an event column in which a word such as "repaired" may only close the failure before it."""
    column = survey.roles.get("event")
    if column is None or column.cells.dtype != object or survey.options.events:
        return None
    if sum(words.EVENTS.get(events.key(text)) == FAILURE for text in column.words[:20]) < 2:
        return None
    return changes_of_state(Suspect(survey, column))


def _ask_which_kinds(suspect: Suspect, others: list[str], why: str, severity: Severity) -> Doubt:
    """Ask whether the rows with some values are failures. Unlike `where`, `types` keeps their systems."""
    log, name = suspect.survey.log, suspect.name
    rest = [text for text in suspect.texts.tolist() if text not in others]
    cures, splits = [], [(rest, others)]
    if severity != Severity.STOP and len(rest) == 1:  # either value may be that of the failures
        splits.append((others, rest))
    for kept, dropped in splits:
        options: dict[str, object] = {"columns": {"type": name}, "types": kept}
        if "type" in log.roles or suspect.column in log.roles.values() or len(kept) > 4 or "" in kept:
            options = {"where": [f"{name}!={text}" for text in dropped]}
        cures.append(Cure(f"To leave out {quoted(dropped)}", options))
    counts = f" ({tally(suspect.tally)})" if suspect.tally else ""
    return Doubt(
        "kinds_of_row",
        f"rows count as failures whatever column {shown(name)} says{counts}{why}.",
        *cures,
        suspect.as_it_stands("If all are failures"),
        severity=severity,
    )


def planned_work(suspect: Suspect) -> Doubt | None:
    """Doubt rows that their own words, or a flag under such a header, call planned."""
    survey, texts = suspect.survey, suspect.texts
    if len(texts) > 50 or survey.vouched(suspect.column):
        return None
    present = texts[suspect.failures > 0].tolist()
    cells = {text: plain(text) for text in present}
    unplanned = suspect.called(words.UNPLANNED)
    if _is_flag(present) and (unplanned or suspect.called(words.PLANNED, words.UPKEEP)):
        planned = [text for text, cell in cells.items() if bool(words.YES.fullmatch(cell)) != unplanned]
    elif suspect.steady and not suspect.called(words.KINDS) and len(survey.rows) > survey.n_systems:
        return None  # how a system is maintained
    else:
        short = {text: cell for text, cell in cells.items() if len(cell.split()) < 4}
        planned = [
            t for t, cell in short.items() if words.PLANNED.search(cell) and not words.UNPLANNED.search(cell)
        ]
    upkeep = not planned and len(cells) < 5 and "am" not in cells.values()  # beside AM, PM is a shift
    vague = [text for text, cell in cells.items() if upkeep and words.UPKEEP.search(cell)]
    if not (planned := planned or vague) or len(planned) == len(present):
        return None
    share = np.isin(texts, planned)[suspect.codes[survey.failed]].mean()
    # A failure may be found at an inspection, and a user who chose the types has said which rows count.
    sure = not (vague or survey.plan.marked or "type" in survey.roles or suspect.called(words.REMARKS))
    sure = sure and suspect.column not in survey.roles.values() and not suspect.called(words.FOUND)
    severity = Severity.ASSUMPTION if share < 0.05 else Severity.STOP if sure else Severity.PROBLEM
    return _ask_which_kinds(suspect, planned, f", though {quoted(planned)} may mark planned work", severity)


def _is_flag(texts: list[str]) -> bool:
    return all(words.YES.fullmatch(cell) or words.NO.fullmatch(cell) for cell in map(plain, texts))


def _sets_apart(suspect: Suspect, text: str) -> str:
    """Say how the rows with one value differ from the others as planned work would, if they do."""
    survey = suspect.survey
    marked = survey.failed & (suspect.texts == text)[suspect.codes]
    steps = np.diff(survey.time[marked])[np.diff(survey.owner[marked]) == 0]
    if len(steps) > 3 and 0 < np.quantile(steps, 0.9) < 1.3 * np.quantile(steps, 0.1):
        return "comes at a steady beat"
    if survey.entries.downtime is not None:
        downtime = survey.entries.downtime[survey.rows]
        own, other = (downtime[rows & (downtime > 0)] for rows in (marked, survey.failed & ~marked))
        if min(len(own), len(other)) > 1 and np.quantile(own, 0.25) > 3 * np.quantile(other, 0.75):
            return "has far longer downtime"
    return ""


def _may_sort_rows(suspect: Suspect) -> bool:
    """Say whether a column has a few words, or flags, that are not known to say something else."""
    return (
        len(suspect.tally) > 1
        and (suspect.called(words.KINDS) or not suspect.steady)
        and not suspect.called(words.REMARKS, words.MEASURES, words.DESCRIBES)
        and (suspect.values is None or set(suspect.tally) == {"0", "1"})
        and suspect.moments is None
        and not all(map(durations.unit_named, suspect.tally))
        and not all(words.DONE.fullmatch(plain(text)) for text in suspect.tally)
    )


def kinds_of_row(survey: Survey, suspects: list[Suspect]) -> Iterator[Doubt]:
    """Doubt the columns of a few values that vary within systems, where nothing says what each row is."""
    if survey.plan.marked or survey.plan.spans:
        return
    sorting = list(filter(_may_sort_rows, suspects))
    chosen = "type" in survey.roles or survey.plan.filtered
    few = len(sorting) < 3  # an export with many such columns is a form about each failure
    for suspect in sorting:
        kinds, called = suspect.tally, suspect.called(words.KINDS)
        common = [text for text, size in kinds.most_common() if size > 0.1 * kinds.total()]
        open_to_doubt = not (chosen or suspect.steady) and len(kinds) < 6 and len(common) > 1
        signs = [(text, sign) for text in common if open_to_doubt and (sign := _sets_apart(suspect, text))]
        if signs:
            text, sign = signs[0]
            yield _ask_which_kinds(suspect, [text], f", though {shown(text)} {sign}", Severity.PROBLEM)
        elif survey.plan.dated and open_to_doubt and few and len(kinds) == 2 and kinds[common[1]] > 1:
            yield _ask_which_kinds(suspect, common[1:], "", Severity.PROBLEM)
        elif survey.plan.dated and (called or (few and 2 * len(kinds) < kinds.total())):
            usual = max(filter(None, kinds), key=kinds.__getitem__)
            yield Doubt(
                "kinds_of_row",
                f"orders of every {shown(suspect.name)} count: {tally(kinds)}.",
                Cure("To read only some", {"where": [f"{suspect.name}={usual}"]}),
                suspect.as_it_stands("If all are failures"),
                severity=Severity.ASSUMPTION if called and len(common) > 1 else Severity.DETAIL,
            )
