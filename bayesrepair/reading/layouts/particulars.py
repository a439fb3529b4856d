"""What a log tells besides ages: each failure's mode and downtime, and each system's calendar.

None of it changes a count or an exposure, so a cell that cannot be read becomes a blank, with a note.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesrepair.data import dating, units
from bayesrepair.data.assemble import START
from bayesrepair.data.fleet import Fleet, with_records
from bayesrepair.data.records import Dates
from bayesrepair.reading.cells import dates, durations, headers, numbers
from bayesrepair.reading.findings import Findings, quoted, row_list, shown
from bayesrepair.reading.layouts.draft import Draft
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.roles import Candidates, Roles, constant_within
from bayesrepair.reading.options import spell
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import CAUSE, DOWNTIME, MODE, RESTORED

ROLES: tuple[str, ...] = ("mode", "downtime", "down", "restored")


def _called(pattern: re.Pattern[str], column: Column) -> bool:
    words = headers.words_of(column.header)
    bare = "".join(word for word in words if not units.of_time(word) and word != "in")
    return bool(pattern.fullmatch("".join(words)) or (len(words) > 1 and pattern.fullmatch(bare)))


def find(found: Candidates, roles: Roles, layout: str) -> None:
    """Give these roles to the columns whose headers suggest them, where the user has not spoken."""
    free = [column for column in found.table.columns if column not in (*roles.values(), found.unit_column)]

    def varies(column: Column) -> bool:
        return not constant_within(roles.get("system"), column)

    def give(role: str, columns: list[Column]) -> None:
        columns = [column for column in columns if column in free and not column.blank.all()]
        if role not in roles and role not in found.named and len(columns) == 1:
            roles[role] = columns[0]
            free.remove(columns[0])

    def with_role(role: str, rank: int | None = None) -> list[Column]:
        known = ((column, headers.role_of(column.header) or ("", 0)) for column in free)
        return [column for column, (own, tier) in known if own == role and rank in (tier, None)]

    if not free:
        return
    restored = [column for column in free if _called(RESTORED, column) and dates.holds_dates(column)]
    give("date", with_role("date", 0))
    give("date", with_role("date", 1))
    # One date for each system, such as that of its purchase, is the date of no age.
    give("date", [column for column in found.columns("date") if column not in restored and varies(column)])
    if layout in ("counts", "cumulative"):
        return
    # Beside the failed parts, a plain "mode" that a system has in all its rows is how it is run.
    how_run = [c for c in free if headers.key(c.header) == "mode" and not (c.blank.any() or varies(c))]
    modes = [c for c in free if _called(MODE, c) and not ("component" in roles and c in how_run)]
    give("mode", [column for column in modes if column.header == "mode"] or modes)
    give("mode", [c for c in free if _called(CAUSE, c) and "component" not in roles])
    downtimes = [c for c in free if _called(DOWNTIME, c) and not dates.holds_dates(c)]
    for pattern in (r"downtime \(\w+s\)", "downtime", "(?s).*"):  # first as `Fleet.to_frame` writes it
        give("downtime", [column for column in downtimes if re.fullmatch(pattern, column.header)])
    if "date" in roles or "down" in roles:
        give("restored", restored)
    if layout == "dated" and "restored" not in roles:
        starts, ends = ([c for c in with_role(role) if dates.holds_dates(c)] for role in ("start", "end"))
        if starts or (headers.role_of(roles["date"].header) or [""])[0] == "start":
            give("restored", [column for column in ends if varies(column)])
            give("down", starts if "restored" in roles else [])


def _quietly(log: Log, role: str, read: Callable[[Table, Column], np.ndarray]) -> np.ndarray | None:
    """Return a column's values, NaN where unreadable; None if the whole column is in doubt."""
    column, findings = log.roles[role], Findings()
    table = replace(log.table, findings=findings)
    values, name = read(table, column), shown(column.header)
    if questions := [problem.problem for problem in findings.problems(1) if problem.row is None]:
        if role in (log.options.columns or {}):
            log.findings.ask(log.table.name, questions[0])
        log.findings.note(f"Column {name} was not used: {questions[0]}")
        return None
    for note in findings.notes:
        log.findings.note(note)
    if (unread := table.bad & ~log.table.bad).any():
        example = shown(column.text(int(np.argmax(unread))))
        log.findings.note(
            f"Column {name} was taken as blank where it cannot be read, as in {example}: "
            f"{row_list(table.rows[unread])}."
        )
    return np.where(table.bad, np.nan, values)


def _moments(log: Log, role: str, local: bool = False) -> np.ndarray | None:
    calendar = log.calendar or dates.Calendar(log.options)
    return _quietly(log, role, lambda table, column: calendar.read(table, column)[local])


def _outages(log: Log, instant: np.ndarray) -> np.ndarray | None:
    """Return the seconds from each row's failure until service was restored."""
    since = "down" if "down" in log.roles else "date"
    if "restored" not in log.roles or since not in log.roles:
        if {"down", "restored"} & set(log.roles):
            log.findings.ask(
                log.table.name,
                "downtime from timestamps needs both of them: "
                f"{spell('columns', {'down': 'NAME', 'restored': 'NAME'})}.",
            )
        return None
    down = instant if log.calendar and since == "date" else _moments(log, since)
    restored = _moments(log, "restored")
    return None if down is None or restored is None else restored - down


def _stated(log: Log, seconds: np.ndarray | None) -> np.ndarray | None:
    """Return a column of downtime, and set its unit."""
    column, options = log.roles["downtime"], log.options
    worded = units.of_time(headers.unit_of(column.header))
    timed = durations.unit_in(column)
    unit = options.downtime_unit or timed or worded

    def read(table: Table, column: Column) -> np.ndarray:
        column = durations.in_numbers(table, column, unit, options.decimal) if timed and unit else column
        return numbers.numbers(table, column, options.decimal)

    if (values := _quietly(log, "downtime", read)) is None:
        return None
    name = shown(column.header)
    if unit is None and seconds is not None and (both := (values > 0) & (seconds > 0)).any():
        length = np.median(seconds[both] / values[both])
        unit = next((word for word, size in units.SECONDS.items() if 0.8 < length / size < 1.25), None)
        if unit:
            log.findings.note(f"Column {name} is in {unit}, as {shown(log.roles['restored'].header)} shows.")
    if unit is None:
        log.findings.note(
            f"Column {name} names no unit, so it was taken in that of the ages. If it has another, set "
            f"{spell('downtime_unit', 'hours')}."
        )
    log.downtime_unit = unit
    return values


def _downtime(log: Log, instant: np.ndarray) -> np.ndarray | None:
    named = log.options.columns or {}
    seconds = log.outage = _outages(log, instant)
    values = None
    if "downtime" in log.roles and ("downtime" in named or "restored" not in named):
        values = _stated(log, seconds)
    elif seconds is not None:
        log.downtime_unit = log.options.downtime_unit or "hours"
        values = seconds / units.SECONDS[log.downtime_unit]
        since, until = log.roles.get("down") or log.roles["date"], log.roles["restored"]
        log.findings.note(f"Downtime is the time from {shown(since.header)} to {shown(until.header)}.")
    if values is not None and (negative := (values < 0) & ~log.table.bad).any():
        log.findings.note(
            f"The downtime is negative in {row_list(log.table.rows[negative])}: taken as blank."
        )
        values[negative] = np.nan
    return values


def of_rows(log: Log, time: np.ndarray) -> dict[str, np.ndarray]:
    """Return each row's component, mode and downtime, as far as the log has them."""
    known = {}
    for role in {"component", "mode"} & set(log.roles):
        codes, texts = log.roles[role].distinct
        known[role] = texts[codes]
    if "component" in known:
        known.setdefault("mode", known["component"])
    if (downtime := _downtime(log, time)) is not None:
        known["downtime"] = log.downtime = downtime
    return known


def _beside_ages(log: Log, draft: Draft, kept: np.ndarray, layout: str) -> Dates | None:
    if "date" not in log.roles or (moment := _moments(log, "date", local=True)) is None:
        return None
    log.local = moment
    position = np.full(len(log.names), -1)
    position[kept] = np.arange(len(kept))
    # The date of a row that spans ages is that of its end.
    dated = (draft.origin >= 0) & ((draft.event != START) | (layout == "events"))
    rows = draft.take(dated & (position[draft.system] >= 0) & ~log.table.bad[draft.origin])
    found, odd = dating.from_readings(
        position[rows.system], rows.time, moment[rows.origin], len(kept), log.unit
    )
    if len(odd):
        log.findings.note(
            f"The dates in column {shown(log.roles['date'].header)} run against the ages in "
            f"{row_list(log.table.rows[rows.origin[odd]])}, and were not used there."
        )
    return found


def with_calendar(log: Log, draft: Draft, fleet: Fleet, kept: np.ndarray, layout: str) -> Fleet:
    """Give the fleet its dates and the unit of its downtime. `kept` are its systems' places in the log."""
    if log.steady is None:
        found = _beside_ages(log, draft, kept, layout)
    else:
        found = dating.steady(*(np.append(values, np.nan)[log.parent[kept]] for values in log.steady))
    if found is not None and np.isnan(found.moment).any():
        undated = quoted((fleet.systems[i] for i in found.system[np.isnan(found.moment)]), 5)
        found = dating.filled(found)
        log.findings.note(
            f"There is no date for {undated}, so nothing can be asked by date."
            if np.isnan(found.moment).any()
            else f"Age 0 has one date for all dated systems, which was taken for {undated} too."
        )
    return with_records(fleet, dates=found, downtime_unit=log.downtime_unit)
