"""What each row of a log records: its event, order type, cost and other downtime."""

import re
from collections import Counter

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.notes import Cure, Note, spell
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END, FAILURE, PM, among
from bayesrepair.data.records import pairs
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.cells.events import BACK_UP, IGNORE, key, plainly_ends, read_events
from bayesrepair.reading.conditions import FILTERED, Condition, meets
from bayesrepair.reading.findings import quoted, row_list, shown, tally
from bayesrepair.reading.layouts import categories, downtime
from bayesrepair.reading.layouts.entries import Draft, Entries
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.roles import constant_within, find_column, lacking, naming
from bayesrepair.reading.sources import limits
from bayesrepair.reading.words import EVENTS, FREQUENCY


def _events(log: Log, excused: np.ndarray) -> np.ndarray:
    table, columns = log.table, {role: log.roles[role] for role in ("event", "censored") if role in log.roles}
    skippable = not log.plan.gaps
    found = [read_events(table, own, log.options, excused, role, skippable) for role, own in columns.items()]
    if len(found) == 2:
        first, second = (shown(column.header) for column in columns.values())
        text = f"columns {first} and {second} disagree on whether this is a failure. Correct one."
        cures = [naming(table, role, own, f"To go by {shown(own.header)}") for role, own in columns.items()]
        differ = (found[0] == FAILURE) & (found[1] == END) | (found[0] == END) & (found[1] == FAILURE)
        table.flag(differ, Note(text, cures=cures), skippable=False)
    if not found and log.options.events:
        raise DataError(lacking(log.plan.log, "event", "no column holds event words."))
    event = found[0] if found else np.full(len(table), FAILURE)
    if ignored := np.count_nonzero((event == IGNORE) & ~excused):
        log.findings.note(f"Left out {plural(int(ignored), 'row')} whose event is to be ignored.")
    return np.where(excused, IGNORE, event)


def _mark_ends(log: Log, time: np.ndarray, event: np.ndarray) -> None:
    """Make an end of each system's last row, where it has the value of `end_mark`."""
    latest, marked = log.each(np.fmax, time), np.zeros(len(time), dtype=bool)
    for name, value in (log.options.end_mark or {}).items():
        column = find_column(log.table, name)
        marked |= meets(Condition(name, "=", (value,)), column, log.options, "end_mark")
    rows = np.flatnonzero(marked & (time == latest[log.system]) & (event == FAILURE))[::-1]
    ends = rows[np.unique(log.system[rows], return_index=True)[1]]
    event[ends] = END
    log.findings.note(
        f"By end_mark, the last row of {len(ends):,} of {plural(len(log.names), 'system')} is an end. The "
        f"mark was not heeded in {plural(int(marked.sum()) - len(ends), 'other row')}."
    )


def _other_types(log: Log, orders: np.ndarray) -> np.ndarray:
    """Return which of the `orders` are of a type that is no failure. Ask, if the user has not said."""
    wanted, column = log.options.types, log.roles.get("type")
    none = np.zeros(len(orders), dtype=bool)
    if column is None:
        if wanted and wanted != ["all"]:
            raise DataError(lacking(log.plan.log, "type", "no column holds order types."))
        return none
    codes, texts = column.distinct
    sizes = np.bincount(codes[orders], minlength=len(texts))
    counts = Counter({text: int(size) for text, size in zip(texts, sizes, strict=True) if size})
    if not wanted and len(counts) > 1:
        # A word for a failure goes before a commoner one, such as that for planned work.
        likeliest = sorted(counts, key=lambda text: (EVENTS.get(key(text)) != FAILURE, -counts[text]))
        log.table.ask(
            f"column {shown(column.header)} has the types {tally(counts)}. Say which are failures.",
            *(Cure(f"If only {shown(text)} is", {"types": [text]}) for text in likeliest[:4] if text),
            Cure("If several are", {"types": ...}, tuple(likeliest[:12])),
            Cure("If all are", {"types": ["all"]}),
        )
    if not wanted or wanted == ["all"]:
        if counts and (wanted or len(counts) == 1):
            log.findings.note(f"Orders of every type count as failures: {tally(counts)}.")
        return none
    present, keys = {key(text) for text in texts}, {key(word) for word in wanted}
    for word in wanted:
        if key(word) not in present:
            raise unknown("order type", word, column.words)
    if others := Counter({text: count for text, count in counts.items() if key(text) not in keys}):
        log.findings.note(f"Left out {plural(others.total(), 'order')} of other types: {tally(others)}.")
    return orders & ~column.where(lambda text: key(text) in keys)


def _may_be_totals(log: Log, count: np.ndarray, time: np.ndarray, failed: np.ndarray) -> bool:
    """Say whether the counts could be running totals, or each system's total in all its rows."""
    rows = np.flatnonzero(failed & ~np.isnan(count))
    rows = rows[np.lexsort((count[rows], time[rows], log.system[rows]))]
    steps = np.diff(count[rows])[np.diff(log.system[rows]) == 0]
    steady = constant_within(log.roles.get("system"), log.roles["failures"])
    return bool(len(steps)) and ((steps > 0).all() or steady)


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
        fault, when = "is not 1 at every failure", "If a row stands for that many failures"
    elif not named and groups.any() and not plain:
        # An end row may repeat how many failures the rows above it list.
        listed = np.bincount(log.system, failed, len(log.names))[log.system]
        if (count == listed)[groups].all():
            return np.where(event == END, np.nan, count)
        fault = "is above 1 at an end. Failures of unknown ages need the event 'count'"
        when = "If such a row stands for that many systems"
    else:
        if several.any():
            log.findings.note(
                f"Each failure row stands for as many failures as column {shown(column.header)} says."
            )
        return count
    log.table.ask(
        f"column {shown(column.header)} {fault}.",
        naming(table, "failures", column, when),
        Cure("To ignore the column", {"columns": {"failures": ""}}),
    )
    return np.where(event == COUNT, count, 1)


def _costs(log: Log) -> np.ndarray:
    """Return each row's cost. A word such as "TBD" is no cost yet, but a garbled number is a fault."""
    table, column = log.table, numbers.with_credits(log.roles["cost"])
    if numbers.quietly(column, log.options.decimal) is None:
        wrong = numbers.convert(column, ".")[1]
        if (worded := wrong & column.where(lambda text: not re.search(r"[\d=]", text))).any():
            log.findings.assume(
                "cost",
                f"Column {shown(column.header)} has {quoted(dict.fromkeys(column.cells[worded]), 3)} in "
                f"{row_list(table.rows[worded])}, where the cost was taken as unknown. The orders still "
                "count.",
            )
            column = column.emptied(worded)
    return numbers.numbers(table, column, log.options.decimal, skippable=not log.plan.gaps)


def _one_failure_an_order(log: Log, entries: Entries) -> Entries:
    """Merge the rows that share a system and an order's number."""
    column, draft = log.roles["order"], entries.draft
    # A row with no number is an order of its own.
    number = np.where(column.blank[draft.origin], -1 - np.arange(len(draft)), column.codes[draft.origin])
    merged = entries.merged(pairs(draft.system, number), "merged into an earlier line of the same order")
    if lines := len(draft) - len(merged.draft):
        log.findings.note(
            f"Merged {plural(lines, 'row')} into an earlier one with the same {shown(column.header)}."
        )
    return merged


def marked(log: Log, time: np.ndarray, excused: np.ndarray | None = None) -> Entries:
    """Return an event for each sound row. `excused` rows only name a system."""
    table, n = log.table, len(log.table)
    excused = np.zeros(n, dtype=bool) if excused is None else excused
    event = _events(log, excused)
    ignored = (event == IGNORE) & ~excused
    if log.options.end_mark:
        _mark_ends(log, time, event)
    muted = log.plan.muted & among(event, (FAILURE, PM))
    event[muted] = IGNORE
    count = _counts(log, event, time)
    shared = {"cost": _costs(log)} if "cost" in log.roles else {}
    down = downtime.of_rows(log, time, event)
    if down.values is not None:
        shared["downtime"] = down.values
    if "type" in log.roles and not log.plan.marked:
        event[log.roles["type"].where(plainly_ends) & (event == FAILURE)] = END
    readable = ~table.bad if table.unwanted is None else ~table.bad | table.unwanted
    if not log.options.types and not log.options.skip_bad_rows:  # rows with no system may be of other types
        readable |= log.misnamed
    other_type = _other_types(log, (event == FAILURE) & readable)
    event[other_type] = IGNORE
    repeats = np.where(event == FAILURE, np.nan_to_num(count, nan=1), event >= 0) * ~table.bad
    repeats = np.minimum(repeats, limits.MAX_ROWS + 1).astype(int)
    limits.check_shape(int(repeats.sum()), 1)
    counts = (repeats > 0) & among(event, (FAILURE, PM))
    if "cost" in shared and (credits := counts & (shared["cost"] < 0)).any():
        log.findings.note(f"The cost is negative in {row_list(table.rows[credits])}, and is kept so.")
    # The failures that one row stands for share its cost and its downtime.
    given = {name: values / np.maximum(repeats, 1) for name, values in shared.items()}
    given |= categories.of_failures(log, (event == FAILURE) & ~table.bad)
    draft = Draft.of(log.system, time, event, np.arange(n), count=count, **given)
    left_out = {
        "with an event to be ignored": ignored,
        FILTERED: muted,
        "with a count of 0": (event == FAILURE) & (count == 0),
        "of another type": other_type,
    }
    entries = Entries(
        draft if (repeats == 1).all() else draft.take(np.repeat(np.arange(n), repeats)),
        time,
        event,
        count,
        down.values,
        down.unit,
        down.seconds,
        only_watched=excused | (event == BACK_UP),
        left_out=tuple(left_out.items()),
    )
    return _one_failure_an_order(log, entries) if "order" in log.roles else entries


def has_marks(log: Log) -> bool:
    """Say whether anything tells a row's event."""
    return log.plan.marked or "type" in log.roles or bool(log.options.end_mark)


def refuse_marks(log: Log, what: str) -> None:
    """Refuse the options that need a row an event."""
    for name in ("types", "events", "end_mark", "modes"):
        if getattr(log.options, name):
            raise DataError(f"{what} no types or event words. Drop {spell(name)}.")
