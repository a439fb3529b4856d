"""What each row of a log records: its event, order type, cost and other particulars."""

from collections import Counter

import numpy as np

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END, FAILURE, PM, among
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.cells.events import IGNORE, key, plainly_ends, read_events
from bayesrepair.reading.findings import row_list, shown
from bayesrepair.reading.layouts import particulars
from bayesrepair.reading.layouts.draft import Draft
from bayesrepair.reading.layouts.filtering import FILTERED, Condition
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.roles import constant_within, find_column
from bayesrepair.reading.options import spell
from bayesrepair.reading.sources import limits
from bayesrepair.reading.words import FREQUENCY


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
    log.left_out.append(("with an event to be ignored", ignored))
    log.watched.append(excused)
    return np.where(excused, IGNORE, event)


def _mark_ends(log: Log, time: np.ndarray, event: np.ndarray) -> None:
    """Make an end of each system's last row, where it has the value of `end_mark`."""
    latest = np.full(len(log.names), -np.inf)
    np.fmax.at(latest, log.system, time)
    marked = np.zeros(len(time), dtype=bool)
    for name, value in (log.options.end_mark or {}).items():
        column = find_column(log.table, name)
        marked |= Condition(name, "=", [value]).holds(column, log.options, "end_mark")
    rows = np.flatnonzero(marked & (time == latest[log.system]) & (event == FAILURE))[::-1]
    ends = rows[np.unique(log.system[rows], return_index=True)[1]]
    event[ends] = END
    log.findings.note(
        f"By end_mark, the last row of {len(ends):,} of {plural(len(log.names), 'system')} is an end. The "
        f"mark was not heeded in {plural(int(marked.sum()) - len(ends), 'other row')}."
    )


def tally(counts: Counter[str]) -> str:
    """List words with their counts, the commonest first."""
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
            f"column {shown(column.header)} has the types {tally(counts)}. Say which are failures, such as "
            f"{spell('types', [counts.most_common(1)[0][0][:30]])}, or {spell('types', ['all'])}.",
        )
    if not wanted or wanted == ["all"]:
        if counts and (wanted or len(counts) == 1):
            log.findings.note(f"Orders of every type count as failures: {tally(counts)}.")
        return
    present, keys = {key(text) for text in texts}, {key(word) for word in wanted}
    for word in wanted:
        if key(word) not in present:
            raise unknown("order type", word, column.words)
    unwanted = orders & ~np.array([key(text) in keys for text in texts], dtype=bool)[codes]
    event[unwanted] = IGNORE
    log.left_out.append(("of another type", unwanted))
    if others := Counter({text: count for text, count in counts.items() if key(text) not in keys}):
        log.findings.note(f"Left out {plural(others.total(), 'order')} of other types: {tally(others)}.")


def _may_be_totals(log: Log, count: np.ndarray, time: np.ndarray, failed: np.ndarray) -> bool:
    """Say whether the counts could be running totals, or each system's total in all its rows."""
    rows = np.flatnonzero(failed & ~np.isnan(count))
    rows = rows[np.lexsort((count[rows], time[rows], log.system[rows]))]
    steps = np.diff(count[rows])[np.diff(log.system[rows]) == 0]
    return bool(len(steps)) and (
        (steps > 0).all() or constant_within(log.roles.get("system"), log.roles["failures"])
    )


def _counts(log: Log, event: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the number of failures that each row stands for; at an end, the number of systems."""
    table, column = log.table, log.roles.get("failures")
    if column is None:
        return np.full(len(table), np.nan)
    count, failed = log.ages(table, column), event == FAILURE
    table.flag(
        among(event, (FAILURE, COUNT, END)) & (count % 1 > 0),
        lambda i: (
            f"{column.text(i)} in column {shown(column.header)} is not a whole number of "
            f"{'systems' if event[i] == END else 'failures'}. Correct it."
        ),
    )
    several, groups = failed & ~np.isnan(count) & (count != 1), (event == END) & (count > 1)
    named = column.header == "n" or "failures" in (log.options.columns or {})
    plain = FREQUENCY.fullmatch(headers.key(column.header))
    if not named and several.any() and (not plain or _may_be_totals(log, count, time, failed)):
        fault = "is not 1 at every failure. If a row stands for that many failures"
    elif not named and groups.any() and not plain:
        # An end row may repeat how many failures the rows above it list.
        listed = np.bincount(log.system, failed, len(log.names))[log.system]
        if (count == listed)[groups].all():
            return np.where(event == END, np.nan, count)
        fault = (
            "is above 1 at an end. Failures of unknown ages need the event 'count'. If such a row stands for "
            "that many systems"
        )
    else:
        if several.any():
            log.findings.note(
                f"Each failure row stands for as many failures as column {shown(column.header)} says."
            )
        log.left_out.append(("with a count of 0", failed & (count == 0)))
        return count
    log.findings.ask(
        table.name,
        f"column {shown(column.header)} {fault}, set {spell('columns', {'failures': column.header})}; to "
        f"ignore the column, {spell('columns', {'failures': ''})}.",
    )
    return np.where(event == COUNT, count, 1)


def marked(log: Log, time: np.ndarray, excused: np.ndarray | None = None) -> Draft:
    """Return an event for each sound row. `excused` rows only name a system."""
    table, n = log.table, len(log.table)
    event = _events(log, np.zeros(n, dtype=bool) if excused is None else excused)
    if log.options.end_mark:
        _mark_ends(log, time, event)
    log.left_out.append((FILTERED, muted := log.muted & among(event, (FAILURE, PM))))
    event[muted] = IGNORE
    extra = {"count": _counts(log, event, time)}
    if "cost" in log.roles:
        costs = numbers.with_credits(log.roles["cost"])
        extra["cost"] = numbers.numbers(table, costs, log.options.decimal, skippable=not log.gaps)
    extra |= particulars.of_rows(log, time)
    _filter_types(log, event)
    log.time, log.event, log.count = time, event, extra["count"]
    repeats = np.where(event == FAILURE, np.nan_to_num(extra["count"], nan=1), event >= 0) * ~table.bad
    repeats = np.minimum(repeats, limits.MAX_ROWS + 1).astype(int)
    limits.check_shape(int(repeats.sum()), 1)
    if "downtime" in extra:
        extra["downtime"] = extra["downtime"] / np.maximum(repeats, 1)
    if "cost" in extra:
        extra["cost"] = extra["cost"] / np.maximum(repeats, 1)
        if (credits := (extra["cost"] < 0) & (repeats > 0) & among(event, (FAILURE, PM))).any():
            log.findings.note(f"The cost is negative in {row_list(table.rows[credits])}, and is kept so.")
    draft = Draft.of(log.system, time, event, np.arange(n), **extra)
    return draft if (repeats == 1).all() else draft.take(np.repeat(np.arange(n), repeats))
