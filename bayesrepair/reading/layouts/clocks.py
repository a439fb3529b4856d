"""When each system of a dated log was new, and from when to when it was watched."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, Note, spell
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import END, FAILURE, OVERHAUL, START
from bayesrepair.data.units import DAY
from bayesrepair.reading.cells import dates
from bayesrepair.reading.findings import Findings, is_much, question, row_list, shown
from bayesrepair.reading.layouts import retirement
from bayesrepair.reading.layouts.entries import Clocks, Draft, Entries
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.table import Column, Table

AFTER_EXPORT = "dated after export_date"


def likely_start(local: np.ndarray) -> tuple[float, str]:
    """Return when a log seems to begin, stray early orders aside, and a clause on its first order."""
    first, usual, last = np.quantile(local, [0, 0.01, 1], method="lower")
    text = f"first order is of {dates.written(first)}"
    if usual - first <= 0.1 * (last - first):
        return first, text
    return usual, f"{text}, but 99% are of {dates.written(usual)} or later"


def either(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the first values, and the second where those are missing."""
    return np.where(np.isnan(first), second, first)


def option_dates(log: Log, name: str, local: bool = False) -> np.ndarray:
    """Return an option's date for each system, as an instant or a `local` time; NaN if it has none."""
    if name == "export_date" and log.options.ends_at_last:
        return np.full(len(log.names), np.nan)

    def convert(items: list[Any]) -> np.ndarray:
        column = Column(name, np.array([str(item) for item in items], dtype=object))
        scratch = Table("option", [column], np.arange(len(items)), Findings())
        instants = log.calendar.read(scratch, column)[local]
        if scratch.findings.count or np.isnan(instants).any():
            text = column.text(int(np.argmax(np.isnan(instants))))
            raise DataError(f"{spell(name)} must be a date, written like 2024-03-31; got {shown(text)}.")
        return instants

    return log.option(name, convert)


def given_dates(log: Log, role: str) -> np.ndarray:
    """Return each system's date in the column of a role, NaN if it has none."""

    def read(table: Table, column: Column) -> np.ndarray:
        real = dates.blanked(column) if role == "end" else column
        if real is not column:
            example = column.text(int(np.argmax(real.blank & ~column.blank)))
            log.findings.note(f"In column {shown(column.header)}, {shown(example)} was taken to mean no end.")
        return log.calendar.read(table, real)[0]

    return log.facts(role, read)


def _during_the_day(instant: np.ndarray, local: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return which moments fall after a midnight, on its day. A bare date takes in its own orders."""
    return (instant > day) & (instant - local % DAY == day)


def _window(
    log: Log, entries: Entries, local: np.ndarray, log_start: np.ndarray, export: np.ndarray
) -> tuple[Entries, np.ndarray]:
    """Leave out the rows before `log_start` and after `export_date`.

    Also return the systems whose record stood closed when the log began.
    """
    if (export < log_start).any():
        raise DataError(f"{spell('export_date')} is before {spell('log_start')}. Correct one of them.")
    draft = entries.draft
    opens, closes = log_start[draft.system], export[draft.system]
    early = (draft.time < opens) & (draft.event != OVERHAUL)  # an overhaul still sets the age
    late = (draft.time > closes) & ~_during_the_day(draft.time, local[draft.origin], closes)
    late |= (draft.time == closes) & (draft.event == START)
    for outside, reason in ((early, "before log_start"), (late, "after export_date")):
        if outside.any():
            rows = np.unique(draft.origin[outside])
            log.findings.note(
                f"Left out {plural(len(rows), 'order')} dated {reason} ({row_list(log.table.rows[rows])}). "
                "Their systems stay in the fleet."
            )
    entries = entries.without(early, "dated before log_start").without(late[~early], AFTER_EXPORT)
    return entries, draft.take(early).closed(len(log.names))


def _within_their_year(log: Log, zero: np.ndarray, draft: Draft) -> np.ndarray:
    """Move age 0 forward of mid-year, for a system with only a year of entry and an order early in it."""
    vague = log.having("in_service", lambda column: column.where(dates.YEAR.fullmatch))
    vague &= ~np.isnan(zero)
    if not vague.any():
        return zero
    january = np.where(vague, zero, 0).astype("M8[s]").astype("M8[Y]").astype("M8[s]").astype(float)
    that_year = draft.take(vague[draft.system] & (draft.time >= january[draft.system]))
    first = that_year.earliest(len(zero), FAILURE)
    if (early := first <= zero).any():
        log.findings.note(
            f"With an order in the first half of their year of entry, {log.listing(early)} were "
            "taken as new midway between 1 January and that order."
        )
    return np.where(early, (january + first) / 2, zero)


def say_ages_unknown(log: Log, assumed: np.ndarray, mixed: bool, how: str) -> None:
    """Say from when the `assumed` systems' ages count. It is worse where they are `mixed` with true ages."""
    text = (
        f"True ages are unknown for {'every system' if assumed.all() else log.listing(assumed)}: with "
        f"no in-service date, each was taken as new at {how}. A trend is then one in time since that day, "
        "not in age."
    )
    cures = [
        Cure("To list each system's in-service date", {"system_table": ...}),
        Cure("If they share one", {"in_service": ...}),
    ]
    if mixed and (column := next(filter(None, (s.roles.get("in_service") for s in log.plan.sheets)), None)):
        cures.append(Cure("To leave those systems out", {"where": [f"{column.header}!="]}))
    if mixed and is_much(int(assumed.sum()), len(assumed)):
        log.table.warn(Note(text, "in_service", cures=cures))
    else:
        log.findings.assume("in_service", text, *cures)


def _own_ends(log: Log, export: np.ndarray, last: float) -> np.ndarray:
    """Return each system's own end date, NaN if it has none. `last` is the moment of the log's last order."""
    own = given_dates(log, "end")
    # A simulated log may lie in the future itself.
    unreached = dates.now() if last < time.time() else last + 30 * 365 * DAY
    if (planned := (own > unreached) & np.isnan(export)).any():
        log.findings.note(
            f"The end date of {log.listing(planned)}, {dates.written(own[planned][0])}, has not come "
            "yet, so it was taken to mean no end."
        )
    return np.where(planned, np.nan, own)


def _undated_retirements(log: Log, undated: np.ndarray, last_order: np.ndarray) -> np.ndarray:
    """Return when the systems left whose status says only that they are gone; NaN for any other."""
    if undated.any() and log.options.retired_at is None and not log.options.ends_at_last:
        sheet = next(sheet for sheet in log.plan.sheets if "status" in sheet.roles)
        log.table.ask(
            f"by column {shown(sheet.roles['status'].header)}, {log.listing(undated)} left the fleet, "
            "but no date says when. Time after that would count as free of failures. Add a column of end "
            "dates.",
            Cure("To end each at its last order", {"retired_at": "last"}),
            Cure("If they ran until the export", {"retired_at": "export"}),
            Cure("If they are still in service", {sheet.option: {"status": ""}}),
        )
    return np.where(undated & (log.options.retired_at == "last"), last_order, np.nan)


def _ends(
    log: Log, start: np.ndarray, export: np.ndarray, draft: Draft, instant: np.ndarray, local: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return when each system's record ends (NaN where an end row says so), and whether it is gone then."""
    n, sound = len(log.names), np.flatnonzero(~log.table.bad & ~np.isnan(instant))
    moment, owner, own_last = instant[sound], log.system[sound], log.each(np.fmax, instant, sound)
    last = moment.max(initial=-np.inf)
    own, closed = _own_ends(log, export, last), draft.closed(n)
    # A status tells of today, so a system that left after the export was still there then.
    disposed = retirement.by_status(log) & ~(np.fmax(own, own_last - DAY) > export)
    retired = disposed | retirement.by_end_date(log, own, export, last)
    own = either(own, _undated_retirements(log, disposed & np.isnan(own) & ~closed, np.fmax(own_last, start)))
    end = np.fmin(own, export)
    if log.options.ends_at_last:
        end = either(end, own_last)
        log.findings.note("Each system with no end date was taken as observed until its own last order.")
    if (late := _during_the_day(moment, local[sound], end[owner])).any():
        end[np.isin(end, end[owner[late]])] += DAY
        log.findings.note(
            "Orders fall during the last day of observation, so it runs to the end of that day."
        )
    if (unended := np.isnan(end) & ~closed).any():
        cure = Cure("To say when the log ends", {"export_date": ...})
        if not len(sound):
            raise question("it has no dated rows that can be used. Add some.", cure)
        end[unended] = last
        log.findings.assume(
            "export_date",
            f"With no end date, {'every system' if unended.all() else log.listing(unended)} was taken "
            f"as observed until the log's last order, of {dates.written(local[sound].max())}.",
            cure,
        )
    return np.where(closed, np.nan, end), retired


def settle(log: Log, entries: Entries, local: np.ndarray) -> tuple[Clocks, Entries]:
    """Return each system's dates, and the entries that lie in the log's window, with the retirements."""
    draft, instant = entries.draft, entries.time
    n, sound = len(log.names), np.flatnonzero(~log.table.bad & ~np.isnan(instant))
    own_start = draft.earliest(n, START)
    own_start[own_start >= draft.earliest(n, END)] = np.nan
    start = either(given_dates(log, "start"), own_start)
    log_start, export = (option_dates(log, name) for name in ("log_start", "export_date"))
    zero = _within_their_year(log, given_dates(log, "in_service"), draft)
    zero = either(zero, option_dates(log, "in_service"))
    since_new = ~np.isnan(zero) & np.isnan(start) & np.isnan(log_start)
    if (borrowed := np.isnan(zero) & ~np.isnan(start)).any():
        log.findings.note(f"The start date was taken as the date of age 0 for {log.listing(borrowed)}.")
    zero = either(zero, start)
    start, known = np.fmax(start, log_start), ~np.isnan(zero)
    if len(sound) and (known & np.isnan(log_start)).any() and np.nanmin(zero) < instant[sound].min():
        text = (
            "The log was taken to hold every failure since each system entered service. Its first order is "
            f"of {dates.written(local[sound].min())}."
        )
        cure = Cure("If it begins later than that service", {"log_start": ...})
        log.findings.note(Note(text, "log_start"), cure, weighty=since_new.any())
    zero = either(zero, log_start)
    from_first_order = np.isnan(zero)
    zero = either(zero, log.each(np.fmin, instant, sound))
    if (lost := np.isnan(zero) & ~log.unreadable).any():
        log.table.ask(
            f"there is no order and no in-service date for {log.listing(lost)}.",
            Cure("If the table of systems cannot give that date", {"in_service": ...}),
        )
    if (assumed := ~known & ~np.isnan(zero)).any():
        how = "its own first order" if np.isnan(log_start).all() else "the start of the log"
        say_ages_unknown(log, assumed, known.any(), how)
    entries, shut = _window(log, entries, local, log_start, export)
    end, retired = _ends(log, np.fmax(start, zero), export, entries.draft, instant, local)
    reopens = entries.draft.earliest(n, START)
    start = np.where(shut, either(reopens, start), start)
    end = np.where(shut & np.isnan(reopens), start, end)
    return Clocks(zero, np.fmax(start, zero), end, from_first_order, since_new), replace(
        entries, retired=retired
    )
