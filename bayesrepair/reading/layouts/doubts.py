"""Tables that could be read, but probably not as their author meant. Each doubt is put as a question."""

import re

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.reading.cells import dates, events, headers, numbers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.layouts.roles import Candidates, Roles, constant_within
from bayesrepair.reading.options import ReadOptions, spell
from bayesrepair.reading.sources.table import Column, Table

_REMARKS = re.compile(
    "note|comment|remark|descr|text|cause|mode|reason|action|symptom|detail|cost|part|component"
)
_NUMBERED_AGE = re.compile(
    r"(failure|fail|repair|event|ttf|tbf|[ft])(age|time|no)?\d+|\d+(st|nd|rd|th)failure"
)


def _name(table: Table, column: Column) -> str:
    return column.header or str(table.columns.index(column) + 1)


def ask_if_a_row_a_system(table: Table) -> None:
    """Refuse a table whose failures run across the page, which would pass for covariates."""
    across = [c.header for c in table.columns if _NUMBERED_AGE.fullmatch(headers.key(c.header))]
    if len(across) > 1:
        raise DataError(
            f"the columns {quoted(across, 3)} seem to hold one failure each, with a row a system. Transpose "
            "the table, so that each system has a column and its end age a row labelled 'end'. If they hold "
            f"something else, name the column of ages: {spell('columns', {'time': 'NAME'})}."
        )


def ask_if_spans_of_dates(found: Candidates, start: Column) -> None:
    """Refuse to date events by their start where start-stop rows, with the event at the stop, hold dates."""
    stops = [column for column in found.columns("end") if dates.holds_dates(column)]
    marks = found.columns("event") + found.columns("censored")
    if stops and any(len(column.words) > 1 and events.known_share(column) == 1 for column in marks):
        raise DataError(
            f"each row's event may belong to the date in {shown(start.header)} or to that in "
            f"{shown(stops[0].header)}. Name one, such as {spell('columns', {'date': stops[0].header})}."
        )


def _ask_about_flags(table: Table, roles: Roles, strays: list[Column], layout: str) -> None:
    """Refuse to count every row as a failure beside a column of flags under a header that is not known."""
    single = "system" in roles and len(roles["system"].words) == len(table)
    for column in strays:
        varies = len(column.words) > 1 and (layout != "dated" or events.names_failures(column))
        if (
            varies
            and events.known_share(column) == 1
            and (single or not constant_within(roles.get("system"), column))
        ):
            name = _name(table, column)
            raise DataError(
                f"column {shown(name)} may tell failures from ends. If 1 is a failure, or it holds "
                f"words, set {spell('columns', {'event': name})}; if 1 is an end, "
                f"{spell('columns', {'censored': name})}; if every row is a failure, "
                f"{spell('columns', {'event': ''})}."
            )


def _closing_mark(column: Column, owner: np.ndarray, last: np.ndarray) -> str | None:
    """Return the text that stands once in each system, at its greatest age, and nowhere else."""
    codes, texts = column.distinct
    n_systems = owner.max() + 1
    for code in np.flatnonzero(np.bincount(codes) == n_systems)[:20]:
        marked, text = codes == code, texts[code]
        # A column that numbers the failures closes each system alike if they failed equally often.
        counter = headers.looks_numeric(text) and events.key(text) not in ("0", "-1")
        if not counter and last[marked].all() and len(np.unique(owner[marked])) == n_systems:
            return str(text)
    return None


def _ask_about_closing_marks(
    table: Table, roles: Roles, columns: list[Column], options: ReadOptions, layout: str
) -> None:
    """Catch ends marked by a cost or a count of 0, by -1, or by a word of another language."""
    if not columns or "system" not in roles or not 1 < len(roles["system"].words) < len(table):
        return
    ages = numbers.quietly(roles["end" if layout == "counts" else "time"], options.decimal)
    if ages is None:
        return
    owner = roles["system"].distinct[0]
    greatest = np.full(owner.max() + 1, -np.inf)
    np.fmax.at(greatest, owner, ages)
    for column in columns:
        if (mark := _closing_mark(column, owner, ages == greatest[owner])) is not None:
            name = _name(table, column)
            words = {word: "failure" for word in column.words[:3] if word != mark} | {mark: "end"}
            cure = f"set {spell('columns', {'event': name})} and {spell('events', words)}"
            if not mark or len(column.words) > 3:
                cure = "add a column of events"
            otherwise = spell("layout", "counts") if layout == "counts" else spell("columns", {"event": ""})
            raise DataError(
                f"column {shown(name)} is {shown(mark) if mark else 'empty'} in each system's last row and "
                f"in no other, so those rows may be ends of observation. If they are, {cure}; if not, set "
                f"{otherwise}."
            )


def _ask_about_systems(found: Candidates, roles: Roles, strays: list[Column], options: ReadOptions) -> None:
    """Refuse to merge systems, or to take subsystems or record numbers for them."""
    table, system = found.table, roles.get("system")
    if system is not None:
        for rank, other in found.ranked["system"]:
            if rank < 2 and 1 < len(other.words) < len(table) and not constant_within(system, other):
                raise DataError(
                    f"the columns {shown(system.header)} and {shown(other.header)} could each name the "
                    "systems. Name the one with the machines, such as "
                    f"{spell('columns', {'system': other.header})}."
                )
        numbers_the_rows = headers.key(system.header) == "id" and len(system.words) == len(table) > 2
        if not numbers_the_rows or {"event", "censored", "failures"} & set(roles):
            return
    for column in strays:
        known = headers.role_of(column.header) or _REMARKS.search(headers.key(column.header))
        repeats = len(column.words) < len(table)
        if (
            not known
            and len(column.words) > 1
            and column is not found.unit_column
            and (repeats or not system)
        ):
            values = numbers.quietly(column, options.decimal)
            if values is None or (repeats and not np.any(values % 1 > 0)):
                name = _name(table, column)
                if system:
                    raise DataError(
                        f"column {shown(system.header)} may only number the rows. If {shown(name)} names the "
                        f"systems, set {spell('columns', {'system': name})}; if each row is a system, "
                        f"{spell('columns', {'system': system.header})}."
                    )
                raise DataError(
                    f"no column is known to name the systems. If {shown(name)} does, set "
                    f"{spell('columns', {'system': name})}; if there is one system, "
                    f"{spell('columns', {'system': ''})}."
                )


def _ask_if_not_a_meter(found: Candidates, roles: Roles, options: ReadOptions) -> None:
    """Beside a date, "Hours" may be a meter's reading or the length of a job. A meter rises with the date."""
    ages = numbers.quietly(roles["time"], options.decimal)
    date, rows = found.columns("date")[0], min(len(found.table), 5000)
    if ages is None:
        return
    owner = roles["system"].distinct[0][:rows] if "system" in roles else np.zeros(rows)
    shares = []
    for day_first in (True, False):
        moments = [dates.parse(date.text(i), day_first) for i in range(rows)]
        day = np.array([moment.toordinal() if moment else np.nan for moment in moments])
        order = np.lexsort((ages[:rows], day, owner))
        later = (np.diff(owner[order]) == 0) & (np.diff(day[order]) > 0)
        if later.any():
            shares.append(np.mean(np.diff(ages[order])[later] <= 0))
    if shares and min(shares) > 0.2:
        name = roles["time"].header
        raise DataError(
            f"column {shown(name)} does not rise with {shown(date.header)}, so it may not hold ages. To go "
            f"by the dates set {spell('layout', 'dated')}; to go by that column, "
            f"{spell('columns', {'time': name})}, with {spell('gaps', True)} if it holds gaps."
        )


def ask(found: Candidates, roles: Roles, options: ReadOptions, layout: str, gaps: bool) -> None:
    """Raise `DataError` over the first doubt that the options do not settle."""
    table, kept = found.table, options.covariates or ()
    strays = [
        c
        for c in table.columns
        if c not in roles.values() and not any(headers.same(c.header, k) for k in kept)
    ]
    unmarked = not {"event", "censored"} & (set(roles) | found.named)
    if unmarked and layout == "events" and "time" not in found.named:
        ask_if_a_row_a_system(table)
    if unmarked and layout in ("events", "start-stop", "dated"):
        _ask_about_flags(table, roles, strays, layout)
    if unmarked and not gaps and not {"type", "start"} & set(roles):
        if layout == "events" and "end" not in roles and options.end is None:
            marks = [roles[role] for role in ("cost", "component") if role in roles]
            _ask_about_closing_marks(table, roles, strays + marks, options, layout)
        elif layout == "counts" and not options.layout and set(roles["failures"].words) == {"0", "1"}:
            _ask_about_closing_marks(table, roles, [roles["failures"]], options, layout)
    if "system" not in found.named:
        _ask_about_systems(found, roles, strays, options)
    if layout == "events" and "date" in found and not (gaps or options.layout or "time" in found.named):
        _ask_if_not_a_meter(found, roles, options)
