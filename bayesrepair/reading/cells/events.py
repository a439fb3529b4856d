"""Event words: F, suspension, 1, true and the like."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from bayesrepair._common.errors import unknown
from bayesrepair.data.assemble import END, EVENT_NAMES, FAILURE, START
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.options import ReadOptions, spell
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import EVENTS, FLAGS

IGNORE, UNKNOWN = -1, -2
_MEANINGS = {name: event for event, name in enumerate(EVENT_NAMES)} | {"ignore": IGNORE}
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
    return key(word) in ("end", "suspension", "suspended", "censored")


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


def _ask_what_one_means(table: Table, header: str) -> None:
    table.findings.ask(
        table.name,
        f"programs differ on what 1 means in a column called {shown(header)}. If it is a failure, set "
        f"{spell('columns', {'event': header})}; if it is censored, "
        f"{spell('columns', {'censored': header})}.",
    )


def _ask_if_no_failure(table: Table, column: Column, keys: set[str], meanings: set[int]) -> None:
    header = column.header
    if not meanings & {FAILURE, UNKNOWN} and len(keys) > 1 and (letters := sorted(keys & {"e", "c"})):
        table.findings.ask(
            table.name,
            f"column {shown(header)} has {quoted(column.words)} and no word for a failure. Say what they "
            f"mean, such as {spell('events', {letters[-1].upper(): 'failure'})}.",
        )


def read_events(
    table: Table,
    column: Column,
    options: ReadOptions,
    excused: np.ndarray,
    *,
    censored: bool,
    skippable: bool,
) -> np.ndarray:
    """Return each row's event. In a `censored` column a true flag is an end; words keep their meaning."""
    codes, texts = column.distinct
    keys = [key(text) for text in texts]
    own = _own_words(options)
    flags = FLAGS | ({"f": False} if "t" in keys else {})
    present = set(keys) - set(own) - {""}
    named = bool({"event", "censored"} & {role for role, name in (options.columns or {}).items() if name})
    by_header = censored if named else _one_ends(column.header, censored)
    if by_header is None and not own and present & set(flags):
        _ask_what_one_means(table, column.header)
    censored = censored if by_header is None else by_header
    words = EVENTS | {flag: END if value == censored else FAILURE for flag, value in flags.items()}
    if present == {"f", "t"} and not censored and "fail" not in column.header.casefold():
        cure = spell("events", {"F": "failure", "T": "end"})
        if headers.key(column.header) == "event":
            table.findings.note(f"T was read as true, a failure, and F as an end. If not, set {cure}.")
        else:
            table.findings.ask(
                table.name,
                f"F in column {shown(column.header)} may be a failure, or false. Set {cure}, or the reverse.",
            )
    if present == {"1", "2"}:
        # Asking only what 2 means would invite an answer under which every row is a failure.
        table.findings.ask(
            table.name,
            f"column {shown(column.header)} holds 1 and 2. Say what each means; in R's survival it is "
            f"{spell('events', {'1': 'end', '2': 'failure'})}.",
        )
        words["2"] = FAILURE
    if {"s", "e", "f"} <= present:
        words["s"] = START
        table.findings.note(
            f"With F and E beside it, S was read as the start of observation. If it is a suspension, "
            f"set {spell('events', {'S': 'end'})}."
        )
    if present & {"f", "failure", "failed"} and (mended := present & {"repair", "repaired"}):
        table.findings.note(
            "Rows of failure and of repair both count as failures. If a repair only closes the failure "
            f"before it, set {spell('events', {min(mended): 'ignore'})}."
        )
    if censored and present & set(flags):
        table.findings.note(
            f"In column {shown(column.header)}, 1 or true is an end, and 0 or false a failure."
        )
    meanings = [own.get(word, words.get(word, UNKNOWN)) for word in keys]
    _ask_if_no_failure(table, column, present, set(meanings))
    events = np.array(meanings, dtype=int)[codes]

    def fault(i: int) -> str:
        if not (word := column.text(i)):
            return f"column {shown(column.header)} is empty. Write failure or end."
        return (
            f"{shown(word)} in column {shown(column.header)} is not a known event. Write failure, end, "
            f"start, pm or overhaul, or say which it is, such as {spell('events', {word[:30]: 'failure'})}."
        )

    table.flag((events == UNKNOWN) & ~excused, fault, skippable=skippable)
    return events
