"""Columns that may mark each system's last row as the end of observation, where no event column does."""

import math

import numpy as np

from bayesrepair._common.notes import Cure
from bayesrepair.reading import words
from bayesrepair.reading.audit.survey import Doubt, Suspect
from bayesrepair.reading.cells import events, headers
from bayesrepair.reading.findings import quoted, shown

_ALL_LAST = "in each system's last row and in no other"


def _chance(marked: int, last: int, rows: int) -> float:
    """Return the chance that so many rows, picked at random, are all last rows."""
    ways = [math.lgamma(n + 1) - math.lgamma(n - marked + 1) for n in (last, rows)]  # log n! / (n - marked)!
    return math.exp(ways[0] - ways[1])


def _marks(suspect: Suspect) -> tuple[np.ndarray, str]:
    """Return which of the column's texts look like marks of an end, and where they stand."""
    survey, texts = suspect.survey, suspect.texts
    n, rows = survey.n_systems, len(survey.rows)
    # An end may share its age with the last failure, and come before it in the file.
    last = survey.time == survey.time[survey.last][survey.owner]
    # For each distinct text, how often it stands in a last row, and how often in another.
    closing = np.bincount(suspect.codes[last], minlength=len(texts))
    elsewhere = np.bincount(suspect.codes[~last], minlength=len(texts))
    # Unlike `steady`, this counts an empty cell as a value, since it may be the mark.
    steady = not (np.diff(suspect.codes) != 0)[~survey.first[1:]].any()
    marks, only = np.zeros(len(texts), dtype=bool), "and in no other"
    only_last = (closing > 0) & (elsewhere == 0)
    gone = np.zeros(len(texts), dtype=bool)
    if only_last.sum() < 1000:  # more than that are order numbers or free text
        gone[only_last] = [bool(words.END_MARK.fullmatch(text.casefold())) for text in texts[only_last]]
    if gone.sum() > 1 and not steady:
        return gone, f"in last rows {only}"
    for code in np.argsort(-closing, kind="stable")[:5]:
        text = texts[code]
        nothing = events.key(text.lstrip("$€£")) in ("0", "-1")
        # A column that numbers the failures closes each system alike if they failed equally often.
        if not closing[code] or (headers.looks_numeric(text) and not nothing):
            continue
        if words.UNDER_WAY.fullmatch(text.casefold()) or (not text and survey.plan.dated):
            continue
        systems = len(np.unique(survey.owner[last & (suspect.codes == code)]))
        chance = _chance(int(closing[code]), int(last.sum()), rows) * np.count_nonzero(closing + elsewhere)
        marks[code] = True
        if not elsewhere[code]:
            if systems == n > 1 and (not survey.plan.dated or chance < 0.05):
                return marks, _ALL_LAST
            if not steady and (
                words.END_MARK.fullmatch(text.casefold()) or (chance < 0.005 and 2 * systems > n)
            ):
                return marks, f"in the last row of {systems:,} of {n:,} systems {only}"
        share = elsewhere[code] / max(elsewhere.sum(), 1)
        if nothing and systems == n > 1 and share <= 0.5 and share**n < 0.05 and not steady:
            return marks, "in each system's last row, and in few others"
        marks[code] = False
    # One code for a failure, and several for the ways in which observation ends.
    if np.count_nonzero(elsewhere) == 1 and elsewhere.sum() > 1 and 1 < only_last.sum() + (n > 2) < 6:
        plain = not any(words.UNDER_WAY.fullmatch(text.casefold()) for text in texts[only_last])
        # In a few rows, names and free text fall so by chance.
        coded = suspect.values is not None or max(map(len, texts)) == 1
        plain &= coded or _chance(int(closing[only_last].sum()), int(last.sum()), rows) < 0.02
        if plain and texts[elsewhere > 0][0] and closing[only_last].sum() >= max(2, 0.75 * n):
            marks = only_last & (not suspect.numbers_rows and not steady)
    return marks, f"in last rows {only}"


def closing_marks(suspect: Suspect) -> Doubt | None:
    """Catch ends marked by a cost or a count of 0, by codes, or by a word of another language."""
    survey, options = suspect.survey, suspect.survey.options
    counted = survey.plan.counted and not survey.plan.dated
    if survey.plan.knows("event", "censored") or options.end_mark or "type" in survey.roles:
        return None
    if survey.start_stop or survey.n_systems == len(survey.rows):
        return None
    if counted:  # only a column of 0 and 1 that was taken for counts may be one of events
        flags = suspect.column is survey.roles.get("failures") and set(suspect.column.words) == {"0", "1"}
        if options.layout or survey.plan.knows("start") or not flags:
            return None
    elif options.end is not None or "end" in survey.roles:
        return None
    marks, place = _marks(suspect)
    if not marks.any() or (counted and place != _ALL_LAST):
        return None
    name, found = suspect.name, suspect.texts[marks].tolist()
    cure: dict[str, object] = {"end_mark": {name: found[0]}}
    if (len(found) > 1 and len(suspect.texts) < 13) or counted:
        meanings = {word: "end" if word in found else "failure" for word in suspect.column.words}
        cure = {"columns": {"event": name}, "events": meanings}
    return Doubt(
        "end_marks",
        f"column {shown(name)} is {quoted(found) if any(found) else 'empty'} {place}, so those last rows may "
        "be ends of observation.",
        Cure("If they are", cure, suspect.samples),
        Cure("If not", {"layout": "counts"} if counted else {"columns": {"event": ""}}),
    )
