"""Text that sorts failures or systems into kinds: its letter case, and modes found by keywords."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.notes import Cure
from bayesrepair._common.text import plural
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.roles import lacking
from bayesrepair.reading.table import Column

_UNMATCHED = "other"


def in_one_case(column: Column, options: ReadOptions, findings: Findings) -> Column:
    """Return the column with its commonest spelling for all texts that differ only in case or spaces."""
    if column.cells.dtype != object or options.match_case:
        return column
    codes, texts = column.distinct
    keys = [" ".join(text.casefold().split()) for text in texts]
    if len(set(keys)) == len(keys):
        return column
    usual: dict[str, str] = {}
    for i in np.argsort(-np.bincount(codes), kind="stable"):
        usual.setdefault(keys[i], texts[i])
    merged = np.array([usual[key] for key in keys], dtype=object)
    changed = np.flatnonzero(merged != texts)
    findings.note(
        f"In column {shown(column.header)}, texts that differ only in letter case or spaces were taken as "
        f"one: {listing((f'{shown(texts[i])} as {shown(merged[i])}' for i in changed), 4)}.",
        Cure("To keep them apart", {"match_case": True}),
    )
    return replace(column, cells=merged[codes])


def _by_keywords(log: Log, column: Column, failed: np.ndarray) -> np.ndarray:
    """Return each row's mode, by the first keyword that begins a word of its text."""
    codes, texts = column.distinct
    sizes, rule_of = np.bincount(codes[failed], minlength=len(texts)), np.full(len(texts), -1)
    rules = list((log.options.modes or {}).items())

    def caught(rule: int) -> str:
        own = np.flatnonzero((rule_of == rule) & (sizes > 0))
        commonest = texts[own[np.argsort(-sizes[own], kind="stable")[:3]]]
        share = f"{plural(int(sizes[own].sum()), 'order')} ({sizes[own].sum() / max(sizes.sum(), 1):.0%})"
        return f"{share}, such as {quoted(commonest)}" if len(own) else "nothing"

    for rule, (keyword, mode) in enumerate(rules):
        if not mode or not all(words := [word.strip() for word in keyword.split("|")]):
            raise DataError(
                f"each rule of modes needs a keyword and a mode; got {shown(f'{keyword}={mode}')}."
            )
        # Chinese and Japanese have no spaces, so only a Latin letter before the keyword hides it.
        pattern = re.compile(f"(?<![a-z])({'|'.join(map(re.escape, words))})", re.IGNORECASE)
        rule_of[[i for i in np.flatnonzero(rule_of < 0) if pattern.search(texts[i])]] = rule
        log.findings.note(f"Mode {shown(mode)}: the keyword {shown(keyword)} caught {caught(rule)}.")
    if sizes[rule_of < 0].any():
        common = Counter[str]()
        for i in np.flatnonzero(rule_of < 0):
            common.update(dict.fromkeys(re.findall(r"[^\W\d_]{4,}", texts[i].casefold()), int(sizes[i])))
        words = [f"{word} ({count:,})" for word, count in (+common).most_common(8)]
        advice = f" Their commonest words are {listing(words)}." if words else ""
        log.findings.note(f"Mode {_UNMATCHED!r}: no keyword caught {caught(-1)}.{advice}")
    modes = np.array([*(mode for _, mode in rules), _UNMATCHED], dtype=object)[rule_of]
    return np.where(texts == "", "", modes)[codes]


def of_failures(log: Log, failed: np.ndarray) -> dict[str, np.ndarray]:
    """Return each row's component and mode, as far as the log has them."""
    known, source = {}, log.roles.get("mode") or log.roles.get("component")
    if log.options.modes:
        if source is None:
            raise DataError(
                lacking(log.plan.log, "mode", "no column is known to hold the text for the modes.")
            )
        known["mode"] = _by_keywords(log, source, failed)
    for role in ("component", "mode"):
        if role in log.roles and role not in known:
            codes, texts = in_one_case(log.roles[role], log.options, log.findings).distinct
            known[role] = texts[codes]
    return {"mode": known["component"]} | known if "component" in known else known
