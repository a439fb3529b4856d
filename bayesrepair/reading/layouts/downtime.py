"""Each failure's downtime, and the timestamps beside it.

None of it changes a count or an exposure, so a cell that cannot be read becomes a blank, with a note.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesrepair._common.notes import Cure, Note
from bayesrepair._common.text import plural
from bayesrepair.data import units
from bayesrepair.data.assemble import FAILURE
from bayesrepair.data.units import DAY
from bayesrepair.reading.cells import dates, durations, headers, numbers
from bayesrepair.reading.cells.events import BACK_UP
from bayesrepair.reading.findings import row_list, shown
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.roles import lacking
from bayesrepair.reading.table import Column, Table

_LONGEST_OUTAGE = 10 * 365 * DAY


class Downtime(NamedTuple):
    """Each row's downtime, its unit (None for that of the ages), and the seconds between its timestamps."""

    values: np.ndarray | None = None
    unit: str | None = None
    seconds: np.ndarray | None = None


def _quietly(log: Log, role: str, read: Callable[[Table], np.ndarray]) -> np.ndarray | None:
    """Return the values of a role, NaN where unreadable; None if the whole column is in doubt."""
    column, table = log.roles[role], log.table.silent()
    values, name = read(table), shown(column.header)
    if questions := [Note.of(found.problem) for found in table.findings.problems(1) if found.row is None]:
        if role in (log.options.columns or {}):
            log.table.ask(questions[0])
        log.findings.note(questions[0].but(text=f"Column {name} was not used: {questions[0].text}"))
        return None
    for note in table.findings.notes:
        log.findings.note(note)
    if (unread := table.bad & ~log.table.bad).any():
        example = shown(column.text(int(np.argmax(unread))))
        log.findings.note(
            f"Column {name} was taken as blank where it cannot be read, as in {example}: "
            f"{row_list(table.rows[unread])}."
        )
    return np.where(table.bad, np.nan, values)


def timestamps(log: Log, role: str) -> Column:
    """Return the column of the date, of going down or of being restored, joined with its time of day."""
    roles = log.roles
    day, clock = roles[role], roles.get(dates.CLOCK_OF[role])
    if role == "date" and clock is None and "down" in roles and dates.has_clocks(roles["down"]):
        clock = roles["down"]
    elif role != "date" and "date" in roles and dates.has_clocks(day):
        day, clock = roles["date"], day
    elif role == "restored":
        day = dates.blanked(day)
    if clock is None:
        return day
    cells = []
    for i in range(len(log.table)):
        date, hour = day.text(i).removesuffix(" 00:00:00"), clock.text(i)
        if hour == "" and clock is roles[role]:
            date = ""
        cells.append(f"{date} {hour}" if date and hour and ":" not in date else date)
    return Column(roles[role].header, np.array(cells, dtype=object))


def moments(log: Log, role: str, local: bool = False) -> np.ndarray | None:
    """Return the instants, or the `local` times, in the column of a role."""
    return _quietly(
        log, role, lambda table: log.calendar.read(table, timestamps(log, role), exact=True)[local]
    )


def _between_timestamps(log: Log, instant: np.ndarray) -> np.ndarray | None:
    """Return the seconds from each row's failure until service was restored."""
    since = "down" if "down" in log.roles else "date"
    if "restored" not in log.roles or since not in log.roles:
        if {"down", "restored"} & set(log.roles):
            role = "down" if "restored" in log.roles else "restored"
            text = f"downtime from timestamps needs both of them, and no column is known as {role}."
            log.table.ask(lacking(log.plan.log, role, text))
        return None
    read_already = log.plan.dated and since == "date" and not log.calendar.whole_days
    down, restored = instant if read_already else moments(log, since), moments(log, "restored")
    if down is None or restored is None:
        return None
    column, last = log.roles["restored"], np.fmax.reduce(down, initial=-np.inf)
    if dates.has_clocks(column):  # a clock that reads earlier has passed midnight
        return np.where(restored < down, restored + DAY, restored) - down
    # A simulated log may lie in the future itself.
    horizon = min(last + _LONGEST_OUTAGE, dates.now() if last < time.time() - 30 * DAY else np.inf)
    if (still_down := (restored > horizon) | (dates.blanked(column).blank & ~column.blank)).any():
        log.findings.note(
            f"In column {shown(column.header)}, {shown(column.text(int(np.argmax(still_down))))} stands in "
            f"for a time that is not known: {plural(int(still_down.sum()), 'outage')} still open "
            f"({row_list(log.table.rows[still_down])}), with no downtime yet."
        )
    return np.where(still_down, np.nan, restored - down)


def _timed(log: Log, seconds: np.ndarray) -> Downtime:
    unit = log.options.downtime_unit or "hours"
    return Downtime(seconds / units.SECONDS[unit], unit, seconds)


def _until_back_up(log: Log, time: np.ndarray, event: np.ndarray) -> Downtime:
    """Return the time from each failure to the row that says its system is up again."""
    rows = np.flatnonzero(((event == FAILURE) | (event == BACK_UP)) & ~log.table.bad)
    rows = rows[np.lexsort((time[rows], log.system[rows]))]
    down, up = rows[:-1], rows[1:]
    paired = (event[down] == FAILURE) & (event[up] == BACK_UP) & (log.system[down] == log.system[up])
    values = np.full(len(time), np.nan)
    values[down[paired]] = time[up[paired]] - time[down[paired]]
    log.findings.note("Downtime is the time from each failure to the row that restores its system.")
    return _timed(log, values) if log.plan.dated else Downtime(values)


def _stated(log: Log, seconds: np.ndarray | None) -> Downtime:
    """Read a column of downtime, and settle its unit."""
    column, options = log.roles["downtime"], log.options
    timed = durations.unit_in(column)
    unit = options.downtime_unit or timed or units.of_time(headers.unit_of(column.header))

    def read(table: Table) -> np.ndarray:
        bare = durations.in_numbers(table, column, unit, options.decimal) if timed and unit else column
        return numbers.numbers(table, bare, options.decimal)

    if (values := _quietly(log, "downtime", read)) is None:
        return Downtime(seconds=seconds)
    name = shown(column.header)
    if unit is None and seconds is not None and (both := (values > 0) & (seconds > 0)).any():
        length = np.median(seconds[both] / values[both])
        unit = next((word for word, size in units.SECONDS.items() if 0.8 < length / size < 1.25), None)
        if unit:
            log.findings.note(f"Column {name} is in {unit}, as {shown(log.roles['restored'].header)} shows.")
    if unit is None:
        cures = (
            Cure(f"If it is in {word}", {"downtime_unit": word}, tuple(column.words[:3]))
            for word in ("hours", "minutes", "days")
        )
        text = f"Column {name} names no unit, so it was taken in that of the ages."
        log.findings.assume("downtime_unit", text, *cures)
    return Downtime(values, unit, seconds)


def of_rows(log: Log, time: np.ndarray, event: np.ndarray) -> Downtime:
    """Return each row's downtime: from its own column, from two timestamps, or from the row that ends it."""
    named, seconds = log.options.columns or {}, _between_timestamps(log, time)
    if "downtime" in log.roles and ("downtime" in named or "restored" not in named):
        found = _stated(log, seconds)
    elif seconds is not None:
        found = _timed(log, seconds)
        since, until = log.roles.get("down") or log.roles["date"], log.roles["restored"]
        log.findings.note(f"Downtime is the time from {shown(since.header)} to {shown(until.header)}.")
    else:
        return _until_back_up(log, time, event) if (event == BACK_UP).any() else Downtime()
    if found.values is not None and (negative := (found.values < 0) & ~log.table.bad).any():
        log.findings.note(
            f"The downtime is negative in {row_list(log.table.rows[negative])}: taken as blank."
        )
        found.values[negative] = np.nan
    return found
