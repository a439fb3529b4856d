"""What each row of a log records: its event, order type, cost and component."""

from collections import Counter

import numpy as np

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END, FAILURE, PM
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.cells.events import IGNORE, key, plainly_ends, read_events
from bayesrepair.reading.findings import row_list, shown
from bayesrepair.reading.layouts.draft import Draft
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.options import spell
from bayesrepair.reading.sources import limits


def _events(log: Log, excused: np.ndarray) -> np.ndarray:
    table = log.table
    found = [
        read_events(
            table, log.roles[role], log.options, excused, censored=role == "censored", skippable=not log.gaps
        )
        for role in ("event", "censored")
        if role in log.roles
    ]
    if len(found) == 2:
        table.flag(
            (found[0] == FAILURE) & (found[1] == END) | (found[0] == END) & (found[1] == FAILURE),
            f"columns {shown(log.roles['event'].header)} and {shown(log.roles['censored'].header)} disagree "
            f"on whether this is a failure. Correct one, or name the one to go by: {spell('columns')}.",
            skippable=False,
        )
    if not found and log.options.events:
        raise DataError(f"no column holds event words. Name it: {spell('columns', {'event': 'NAME'})}.")
    event = found[0] if found else np.full(len(table), FAILURE)
    if (ignored := (event == IGNORE) & ~excused).any():
        log.findings.note(f"Left out {plural(int(ignored.sum()), 'row')} whose event is to be ignored.")
    return np.where(excused, IGNORE, event)


def _tally(counts: Counter[str]) -> str:
    return listing(
        (f"{shown(word) if word else 'none'} ({count:,})" for word, count in counts.most_common()), 12
    )


def _filter_types(log: Log, event: np.ndarray) -> None:
    """Keep as failures only the orders of the wanted types."""
    wanted, column = log.options.types, log.roles.get("type")
    if column is None:
        if wanted and wanted != ["all"]:
            raise DataError(f"no column holds order types. Name it: {spell('columns', {'type': 'NAME'})}.")
        return
    codes, texts = column.distinct
    if not {"event", "censored"} & set(log.roles):
        event[np.array([plainly_ends(text) for text in texts], dtype=bool)[codes] & (event == FAILURE)] = END
    orders = (event == FAILURE) & ~log.table.bad
    sizes = np.bincount(codes[orders], minlength=len(texts))
    counts = Counter({text: int(size) for text, size in zip(texts, sizes, strict=True) if size})
    if not wanted and len(counts) > 1:
        log.findings.ask(
            log.table.name,
            f"column {shown(column.header)} has the types {_tally(counts)}. Say which are failures, such as "
            f"{spell('types', [counts.most_common(1)[0][0][:30]])}, or {spell('types', ['all'])}.",
        )
    if not wanted or wanted == ["all"]:
        if counts and (wanted or len(counts) == 1):
            log.findings.note(f"Orders of every type count as failures: {_tally(counts)}.")
        return
    present, keys = {key(text) for text in texts}, {key(word) for word in wanted}
    for word in wanted:
        if key(word) not in present:
            raise unknown("order type", word, column.words)
    event[orders & ~np.array([key(text) in keys for text in texts], dtype=bool)[codes]] = IGNORE
    if others := Counter({text: count for text, count in counts.items() if key(text) not in keys}):
        log.findings.note(f"Left out {plural(others.total(), 'order')} of other types: {_tally(others)}.")


def _counts(log: Log, event: np.ndarray) -> np.ndarray:
    """Return the number of failures that each row stands for."""
    table, column = log.table, log.roles.get("failures")
    count = np.full(len(table), np.nan) if column is None else log.ages(table, column)
    if column is None:
        return count
    table.flag(
        np.isin(event, (FAILURE, COUNT)) & (count % 1 > 0),
        lambda i: (
            f"{column.text(i)} in column {shown(column.header)} is not a whole number of failures. Correct "
            "it."
        ),
    )
    several = (event == FAILURE) & ~np.isnan(count) & (count != 1)
    if several.any() and column.header != "n" and "failures" not in (log.options.columns or {}):
        log.findings.ask(
            table.name,
            f"column {shown(column.header)} is not 1 at every failure. If a row stands for that many "
            f"failures, set {spell('columns', {'failures': column.header})}; if not, "
            f"{spell('columns', {'failures': ''})}.",
        )
        return np.where(event == FAILURE, 1, count)
    if several.any():
        log.findings.note(
            f"Each failure row stands for as many failures as column {shown(column.header)} says."
        )
    table.flag(
        (event == END)
        & (count > 1)
        & (column.header == "n" or headers.key(column.header).startswith("freq")),
        "this end row stands for several systems. Give each system its own name and row.",
        skippable=False,
    )
    return count


def marked(log: Log, time: np.ndarray, excused: np.ndarray | None = None) -> Draft:
    """Return an event for each sound row. `excused` rows only name a system."""
    table, n = log.table, len(log.table)
    event = _events(log, np.zeros(n, dtype=bool) if excused is None else excused)
    extra = {"count": _counts(log, event)}
    if "cost" in log.roles:
        extra["cost"] = numbers.numbers(table, log.roles["cost"], log.options.decimal, skippable=not log.gaps)
    if "component" in log.roles:
        codes, texts = log.roles["component"].distinct
        extra["component"] = texts[codes]
    _filter_types(log, event)
    repeats = np.where(event == FAILURE, np.nan_to_num(extra["count"], nan=1), event >= 0) * ~table.bad
    repeats = np.minimum(repeats, limits.MAX_ROWS + 1).astype(int)
    limits.check_shape(int(repeats.sum()), 1)
    if "cost" in extra:
        extra["cost"] = extra["cost"] / np.maximum(repeats, 1)
        if (credits := (extra["cost"] < 0) & (repeats > 0) & np.isin(event, (FAILURE, PM))).any():
            log.findings.note(f"The cost is negative in {row_list(table.rows[credits])}, and is kept so.")
    return Draft.of(log.system, time, event, np.arange(n), **extra).take(np.repeat(np.arange(n), repeats))
