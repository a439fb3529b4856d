"""Event words: F, suspension, 1, true and the like."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from bayesrepair._common.errors import unknown
from bayesrepair._common.notes import Cure, Note
from bayesrepair.data.assemble import END, EVENT_NAMES, FAILURE, START
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import EVENTS, FLAGS, GONE, PLAIN_ENDS

IGNORE, UNKNOWN, BACK_UP = -1, -2, -3
_MEANINGS = {name: event for event, name in enumerate(EVENT_NAMES)}
_MEANINGS |= {"retired": END, "restored": BACK_UP, "ignore": IGNORE}
_LEGEND = re.compile(
    r"\b([01]) *(?:[=:-]|if |for |is |means ) *([^\W\d][^\d,;/)\]]*)|([^\W\d][^\d,;/(\[=]*)= *([01])\b"
)


def key(word: str) -> str:
    """Return a word without case or spaces, and 1.0 as 1."""
    word = "".join(unicodedata.normalize("NFKC", word).casefold().replace("_", " ").split()).removesuffix(".")
    whole, _, fraction = word.replace(",", ".").partition(".")
    if whole.isdigit() and not fraction.strip("0"):
        return whole
    return word.replace("-", "") if word[:1].isalpha() else word


def known_share(column: Column, own: Iterable[str] = ()) -> float:
    """Return the share of a column's cells that are event words, flags or the user's `own` words."""
    codes, texts = column.distinct
    if len(texts) > 1000 or not len(codes):
        return 0.0
    known = {*EVENTS, *FLAGS, *map(key, own)}
    return float(np.array([key(text) in known for text in texts])[codes].mean())


def names_failures(column: Column) -> bool:
    """Say whether a column has a word for a failure, as opposed to a bare flag."""
    return any(EVENTS.get(key(text)) == FAILURE for text in column.words[:1000])


def uses(column: Column, own: Iterable[str]) -> bool:
    """Say whether a column has any of the user's own event words."""
    keys = set(map(key, own))
    return bool(keys) and any(key(text) in keys for text in column.words[:1000])


def plainly_ends(word: str) -> bool:
    """Say whether a word can only mean the end of observation."""
    return key(word) in PLAIN_ENDS


def says_gone(column: Column, options: ReadOptions) -> np.ndarray:
    """Return which cells say that their system has left the fleet."""
    own = {key(word): meaning.casefold() for word, meaning in (options.events or {}).items()}
    return column.where(
        lambda text: own[key(text)] == "retired" if key(text) in own else GONE.fullmatch(key(text))
    )


def _own_words(options: ReadOptions) -> dict[str, int]:
    for meaning in (options.events or {}).values():
        if meaning.casefold() not in _MEANINGS:
            raise unknown("meaning of an event word", meaning, _MEANINGS)
    return {key(word): _MEANINGS[meaning.casefold()] for word, meaning in (options.events or {}).items()}


def _one_ends(header: str, censored: bool) -> bool | None:
    """Say whether 1 is an end under this header, or None if unclear. A legend in it outranks its name."""
    legend = [(a or d, key(b or c)) for a, b, c, d in _LEGEND.findall(header[:200].casefold())]
    senses = {
        (EVENTS[word] == END) == (flag == "1") for flag, word in legend if EVENTS.get(word) in (FAILURE, END)
    }
    if len(senses) == 1:
        return senses.pop()
    vague = headers.key(header).startswith("cens") and headers.key(header) != "censored"
    return None if vague or any(FLAGS.get(word) != (flag == "1") for flag, word in legend) else censored


def _meanings_of_flags(
    table: Table, column: Column, options: ReadOptions, present: set[str], censored: bool
) -> dict[str, int]:
    """Return the event for 1, 0, true, false and the like, and ask where that is unclear."""
    header, findings = column.header, table.findings
    flags = FLAGS | ({"f": False} if "t" in map(key, column.words) else {})
    named = bool({"event", "censored"} & {role for role, name in (options.columns or {}).items() if name})
    by_header = censored if named else _one_ends(header, censored)
    if by_header is None and not options.events and present & set(flags):
        table.ask(
            f"programs differ on what 1 means in a column called {shown(header)}.",
            Cure("If it is a failure", {"columns": {"event": header}}),
            Cure("If it is censored", {"columns": {"censored": header}}),
        )
    censored = censored if by_header is None else by_header
    if present == {"f", "t"} and not censored and "fail" not in header.casefold():
        cure = Cure("If F is a failure", {"events": {"F": "failure", "T": "end"}})
        if headers.key(header) == "event":
            findings.assume("events", "T was read as true, a failure, and F as an end.", cure)
        else:
            reverse = Cure("If it is false", {"events": {"F": "end", "T": "failure"}})
            table.ask(f"F in column {shown(header)} may be a failure, or false.", cure, reverse)
    if censored and present & set(flags):
        findings.note(f"In column {shown(header)}, 1 or true is an end, and 0 or false a failure.")
    return {flag: END if value == censored else FAILURE for flag, value in flags.items()}


def _meanings_in_company(table: Table, column: Column, present: set[str]) -> dict[str, int]:
    """Return the event for each word whose meaning depends on the other words `present`."""
    findings = table.findings
    if present & {"f", "failure", "failed"} and (mended := present & {"repair", "repaired"}):
        findings.assume(
            "events",
            "Rows of failure and of repair both count as failures.",
            Cure("If a repair only closes the failure before it", {"events": {min(mended): "ignore"}}),
            Cure("If it is a failure of its own", {"events": {min(mended): "failure"}}),
        )
    if present == {"1", "2"}:
        # Asking only what 2 means would invite an answer under which every row is a failure.
        table.ask(
            f"column {shown(column.header)} holds 1 and 2.",
            Cure("If 2 is a failure, as in R's survival", {"events": {"1": "end", "2": "failure"}}),
            Cure("If 1 is", {"events": {"1": "failure", "2": "end"}}),
        )
        return {"2": FAILURE}
    if {"s", "e", "f"} <= present:
        findings.assume(
            "events",
            "With F and E beside it, S was read as the start of observation.",
            Cure("If it is a suspension", {"events": {"S": "end"}}),
            Cure("If it is the start", {"events": {"S": "start"}}),
        )
        return {"s": START}
    return {}


def read_events(
    table: Table, column: Column, options: ReadOptions, excused: np.ndarray, role: str, skippable: bool
) -> np.ndarray:
    """Return each row's event. Under the role "censored" a true flag is an end; words keep their meaning."""
    codes, texts = column.distinct
    keys, own = [key(text) for text in texts], _own_words(options)
    present, name = set(keys) - set(own) - {""}, shown(column.header)
    words = EVENTS | _meanings_of_flags(table, column, options, present, role == "censored")
    words |= _meanings_in_company(table, column, present) | own
    meanings, letters = [words.get(word, UNKNOWN) for word in keys], present & {"e", "c"}
    if letters and len(present) > 1 and not {FAILURE, UNKNOWN} & set(meanings):
        letter = max(letters).upper()
        table.ask(
            f"column {name} has {quoted(column.words)} and no word for a failure.",
            Cure(f"If {letter} is a failure", {"events": {letter: "failure"}}),
            Cure(f"If {letter} is a suspension", {"events": {letter: "end"}}),
        )
    events = np.array(meanings, dtype=int)[codes]

    def fault(i: int) -> str:
        if not (word := column.text(i)):
            return f"column {name} is empty. Write failure or end."
        choices = {
            "failure": "If it is a failure",
            "end": "If it ends the record",
            "ignore": "To leave it out",
        }
        return Note(
            f"{shown(word)} in column {name} is not a known event. Write failure, end, start, pm or "
            "overhaul.",
            cures=[Cure(when, {"events": {word[:60]: meaning}}) for meaning, when in choices.items()],
        )

    table.flag((events == UNKNOWN) & ~excused, fault, skippable=skippable)
    return events
