"""Doubts over which columns name the systems and give the times. Each is put as a question."""

import numpy as np

from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.text import plural
from bayesrepair.reading.cells import dates, events, headers, numbers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.layouts.roles import Candidates, Roles, constant_within, name_in
from bayesrepair.reading.options import ReadOptions, spell
from bayesrepair.reading.table import Column
from bayesrepair.reading.words import LABELS, MACHINE, REMARKS


def ask_if_spans_of_dates(found: Candidates, start: Column) -> None:
    """Refuse to date events by their start where start-stop rows, with the event at the stop, hold dates."""
    stops = [column for column in found.columns("end") if dates.holds_dates(column)]
    marks = found.columns("event") + found.columns("censored")
    if stops and any(len(column.words) > 1 and events.known_share(column) == 1 for column in marks):
        raise DataError(
            f"each row's event may belong to the date in {shown(start.header)} or to that in "
            f"{shown(stops[0].header)}. Name one, such as {spell('columns', {'date': stops[0].header})}."
        )


def guess_time(found: Candidates, options: ReadOptions) -> None:
    """Ask which column holds the times, and go on with the likeliest."""
    table = found.table
    numeric = [
        column
        for column in found.strays({})
        if not any(column in found.columns(role) for role in found.ranked)
        and not column.blank.all()
        and numbers.quietly(column, options.decimal) is not None
    ]
    numeric.sort(key=lambda column: (_is_label(column), "0" in column.words, -len(column.words)))
    names = [name_in(table, column) for column in numeric]
    question = (
        f"none of the columns {quoted((c.header for c in table.columns if c.header), 12)} is known to hold "
        f"ages or dates. {f'Those with numbers are {quoted(names, 12)}. ' if names else ''}Name the one that "
        f"does, such as {spell('columns', {'time': names[0] if names else 'NAME'})}. For a column a system, "
        f"set {spell('layout', 'wide')}; for a row a system, {spell('layout', 'rows')}."
    )
    if not numeric or "time" in found.named:
        raise DataError(question)
    found.doubt(question)
    found.add("time", numeric[0])


def _is_label(column: Column) -> bool:
    return LABELS.search(" ".join(headers.words_of(column.header))) is not None


def _could_name_systems(found: Candidates, roles: Roles, options: ReadOptions) -> list[Column]:
    """Return the columns of names or whole numbers that have no other meaning, the likeliest first."""
    table, fit = found.table, []
    for column in found.strays(roles):
        if headers.role_of(column.header) or REMARKS.search(headers.key(column.header)):
            continue
        repeats = len(column.words) < len(table)
        if len(column.words) > 1 and (repeats or "system" not in roles) and not dates.holds_dates(column):
            values = numbers.quietly(column, options.decimal)
            if values is None or (repeats and not np.any(values % 1 > 0)):
                fit.append(column)
    return sorted(fit, key=lambda c: (c.blank.any(), len(c.words) == len(table), not _is_label(c)))


def _ask_about_systems(found: Candidates, roles: Roles, options: ReadOptions) -> None:
    """Refuse to merge systems, or to take subsystems or record numbers for them."""
    table, system = found.table, roles.get("system")
    opening, otherwise = "no column is known to name the systems.", "there is one system"
    if system is None:
        others = _could_name_systems(found, roles, options)
    elif rivals := [
        other
        for rank, other in found.ranked["system"]
        if rank < 2 and 1 < len(other.words) < len(table) and not constant_within(system, other)
    ]:
        found.doubt(
            f"the columns {quoted(c.header for c in (system, *rivals))} could each name the systems. Name "
            f"the one with the machines, such as {spell('columns', {'system': rivals[0].header})}.",
            *rivals,
        )
        return
    elif headers.key(system.header) == "id" and len(system.words) == len(table) > 2:
        marked = {"event", "censored", "failures"} & set(roles)
        others = [] if marked else _could_name_systems(found, roles, options)
        others = [column for column in others if not column.blank.any()]
        opening, otherwise = (
            f"column {shown(system.header)} may only number the rows.",
            "each row is a system",
        )
    elif len(system.words) == 1:
        others = _could_name_systems(found, roles, options)
        others = [column for column in others if MACHINE.fullmatch(headers.key(column.header))]
        opening = f"column {shown(system.header)} is {shown(system.words[0])} in every row."
    else:
        return
    if others:
        name = name_in(table, others[0])
        sizes = (f"{shown(name_in(table, c))} ({plural(len(c.words), 'name')})" for c in others)
        choice = f"The candidates are {listing(sizes, 12)}. " * (len(others) > 1)
        found.doubt(
            f"{opening} {choice}If {shown(name)} names the systems, set "
            f"{spell('columns', {'system': name})}; if {otherwise}, "
            f"{spell('columns', {'system': system.header if system else ''})}."
        )
        roles["system"] = others[0]


def _ask_about_flags(found: Candidates, roles: Roles, layout: str) -> None:
    """Refuse to count every row as a failure beside a column of flags under a header that is not known."""
    table = found.table
    single = "system" in roles and len(roles["system"].words) == len(table)
    for column in found.strays(roles):
        varies = len(column.words) > 1 and (layout != "dated" or events.names_failures(column))
        if (
            varies
            and events.known_share(column) == 1
            and (single or not constant_within(roles.get("system"), column))
        ):
            name = name_in(table, column)
            found.doubt(
                f"column {shown(name)} may tell failures from ends. If 1 is a failure, or it holds "
                f"words, set {spell('columns', {'event': name})}; if 1 is an end, "
                f"{spell('columns', {'censored': name})}; if every row is a failure, "
                f"{spell('columns', {'event': ''})}.",
                column,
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
        found.doubt(
            f"column {shown(name)} does not rise with {shown(date.header)}, so it may not hold ages. To go "
            f"by the dates set {spell('layout', 'dated')}; to go by that column, "
            f"{spell('columns', {'time': name})}, with {spell('gaps', True)} if it holds gaps."
        )


def ask(found: Candidates, roles: Roles, options: ReadOptions, layout: str, gaps: bool) -> None:
    """Put each doubt that the options do not settle. Where no column names the systems, guess one."""
    unmarked = not {"event", "censored"} & (set(roles) | found.named)
    # Windows have no ends to mark, but ages beside a frequency look like windows.
    if (
        unmarked
        and layout != "cumulative"
        and not (layout == "counts" and (options.layout or "start" in roles))
    ):
        _ask_about_flags(found, roles, layout)
    if "system" not in found.named:
        _ask_about_systems(found, roles, options)
    if layout == "events" and "date" in found and not (gaps or options.layout or "time" in found.named):
        _ask_if_not_a_meter(found, roles, options)
