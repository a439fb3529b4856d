"""Which layout a table has. Where a wrong guess would go unnoticed, ask."""

from dataclasses import replace

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.reading.cells import dates, events, headers, numbers
from bayesrepair.reading.findings import quoted
from bayesrepair.reading.layouts import doubts, open_ends, particulars, wide
from bayesrepair.reading.layouts.roles import Candidates, Roles, constant_within
from bayesrepair.reading.options import ReadOptions, spell
from bayesrepair.reading.table import Column, Table

_MARKS = ("event", "censored", "type", "cost", "component", *particulars.ROLES)
_ROLES = {
    "events": ("system", "time", "start", "end", "failures", *_MARKS),
    "counts": ("system", "start", "end", "failures"),
    "cumulative": ("system", "start", "end", "cumulative"),
    "start-stop": ("system", "start", "end", *_MARKS),
    "dated": ("system", "date", "clock", "in_service", "start", "end", "usage", "failures", *_MARKS),
}
_NEEDS = {
    "events": ("time",),
    "counts": ("end", "failures"),
    "cumulative": ("end", "cumulative"),
    "start-stop": ("start", "end"),
    "dated": ("date",),
}
_DATED_OPTIONS = ("in_service", "log_start", "export_date", "usage", "merge_same_day", "first_day")


def _dated_options(options: ReadOptions) -> list[str]:
    values = {name: getattr(options, name) for name in _DATED_OPTIONS}
    return [name for name, value in values.items() if value is not None and value is not False]


def _find_dates(found: Candidates, options: ReadOptions) -> None:
    """Go by the cells where a header such as "Time" or "Start" stands over dates or times of day."""
    for column in found.columns("time"):
        filled = [text for text in map(column.text, range(min(len(column.cells), 20))) if text]
        if "date" in found and filled and all(map(dates.is_clock, filled)):
            found.move(column, "time", "clock")
        elif dates.holds_dates(column) or (options.layout == "dated" and "date" not in found):
            found.move(column, "time", "date")
    if (
        any(role in found for role in ("date", "time", "gap", "failures", "cumulative"))
        or "date" in found.named
    ):
        return
    if starts := [column for column in found.columns("start") if dates.holds_dates(column)]:
        doubts.ask_if_spans_of_dates(found, starts[0])
        found.move(starts[0], "start", "date")
        return
    taken = [column for role in found.ranked for column in found.columns(role)]
    for column in found.table.columns[:100]:
        if column not in taken and dates.holds_dates(column):
            found.add("date", column)


def _find_events(found: Candidates, options: ReadOptions, dated: bool) -> None:
    """Sort out "Status" and "Type", either of which may hold events, order types or something else."""
    system, own = found.best("system"), options.events or ()
    repeats = system is None or len(system.words) < len(found.table)
    for column in found.columns("type") if "type" not in found.named and not options.types else ():
        plain = headers.role_of(column.header) != ("type", 0)
        share = events.known_share(column)
        spoken = events.names_failures(column) or events.uses(column, own)
        if plain and not spoken and repeats and constant_within(system, column):
            found.move(column, "type", None)
        elif events.uses(column, own) or (share > 0.5 and (spoken or not dated)):
            found.ranked["type"] = [pair for pair in found.ranked["type"] if pair[1] is not column]
            if "event" not in found.named and "censored" not in found:
                found.add("event", column, 2)
        elif plain and ("event" in found or "censored" in found) and not dated:
            found.move(column, "type", None)
    for rank, column in list(found.ranked.get("end", [])):
        if rank == 2 and len(column.words) == 2 and events.known_share(column) == 1:  # "Retired": yes or no
            found.move(column, "end", None)
    if "event" in found.named:
        return
    for column in found.columns("event"):
        if len(column.words) > 2 and not own and _counts_up(column, system, options):  # "Failure": 1, 2, 3
            found.move(column, "event", None)
    loose = [column for rank, column in found.ranked.get("event", []) if rank > 0]
    if options.types and "type" not in found and "type" not in found.named and "event" in found:
        found.move(found.columns("event")[0], "event", "type")
        return
    for column in loose:
        share = events.known_share(column, own)
        others = [other for other in found.columns("event") if other is not column]
        better = any(events.known_share(other, own) > share for other in others)
        # An order's status, such as "Closed" or "C", is no event.
        foreign = dated and not events.uses(column, own) and not (share > 0.5 and _speaks_of_failures(column))
        if better or foreign or ("censored" in found and share < 0.5):
            found.move(column, "event", None)


def _speaks_of_failures(column: Column) -> bool:
    return events.names_failures(column) or {events.key(word) for word in column.words} <= {"0", "1"}


def _counts_up(column: Column, system: Column | None, options: ReadOptions) -> bool:
    """Say whether a column goes 1, 2, 3, ... in each system, as beside the exact ages of a growth test."""
    totals = numbers.quietly(column, options.decimal)
    if totals is None:
        return False
    owner = system.distinct[0] if system else np.zeros(len(totals), dtype=int)
    order = np.lexsort((totals, owner))
    return np.array_equal(
        totals[order], np.arange(len(order)) - np.searchsorted(owner[order], owner[order]) + 1
    )


def _spans_ages(found: Candidates, options: ReadOptions) -> bool:
    """Say whether flagged rows run from one age to the next, so that a date only stands beside them."""
    flags = found.columns("event") + found.columns("censored")
    if "start" not in found or "end" not in found or not any(events.known_share(c) == 1 for c in flags):
        return False
    start, stop = (numbers.quietly(found.columns(role)[0], options.decimal) for role in ("start", "end"))
    if start is None or stop is None or not (start < stop).all():
        return False
    return bool(np.mean((start == 0) | np.isin(start, stop)) > 0.5)


def _guess(found: Candidates, options: ReadOptions) -> str | None:
    timed = any(role in found for role in ("time", "gap"))
    marked = "event" in found or "censored" in found
    aged = timed or ("end" in found and "failures" in found)
    if "date" in found and (
        _dated_options(options) or not (aged or ("date" not in found.named and _spans_ages(found, options)))
    ):
        return "dated"
    if not marked and (timed or "end" in found):
        letters = all(column.header in headers.LETTERS for column in found.table.columns)
        if "failures" in found and not letters and not ("time" in found and "end" in found):
            return "counts"
        if "cumulative" in found and not (
            "time" in found and _counts_up(found.columns("cumulative")[0], found.best("system"), options)
        ):
            return "cumulative"
    if "start" in found and "end" in found and "time" not in found:
        return "start-stop"
    if (
        "start" in found
        and "time" in found
        and not constant_within(found.best("system"), found.columns("start")[0])
    ):
        return "start-stop"
    return "events" if timed or ("end" in found and marked) else None


def _unrecognised(found: Candidates, options: ReadOptions) -> str:
    table = found.table
    if len(table.columns) == 1 and not headers.role_of(table.columns[0].header):
        return "list"
    if not table.has_header:
        if len(table) == 1:
            return "list"
        raise DataError(
            "it has no header. Add one, such as system,time,event, or give the columns by number: "
            f"{spell('columns', {'system': '1', 'time': '2'})}. For a list of ages set "
            f"{spell('layout', 'list')}, with {spell('decimal', ',')} if the commas are decimal marks; for "
            f"a column a system, {spell('layout', 'wide')}."
        )
    if wide.looks_wide(table, options):
        return "wide"
    doubts.guess_time(found, options)
    return "events"


def _dates_too(column: Column, found: Candidates) -> bool:
    """Say whether a column holds dates. Bare numbers pass where the orders are dated by numbers too."""
    if dates.holds_dates(column):
        return True
    numbered = "date" in found and not dates.holds_dates(found.columns("date")[0])
    return numbered and all(dates.parse(text, True) or len(text) > 8 for text in column.words[:20])


def _fit_roles(found: Candidates, layout: str, options: ReadOptions) -> bool:
    """Let columns stand in for the roles that a layout needs. Return whether the times are gaps."""
    wanted = "time" if layout == "events" else "end"
    gaps = bool(options.gaps)
    if layout == "dated":
        system = found.best("system")
        for role in {"start", "end"} - found.named:  # otherwise they are the dates of the job itself
            for column in found.columns(role):
                real = open_ends.blanked(column) if role == "end" else column
                if not constant_within(system, real) or not (real.blank.all() or _dates_too(real, found)):
                    found.move(column, role, None)
        return False
    if "gap" in found and ("gap" in found.named or (gaps and "time" not in found.named)):
        found.ranked.pop(wanted, None)
    for role in ("time", "gap", "end"):
        if wanted not in found and role in found:
            found.ranked[wanted] = found.ranked.pop(role)
            gaps = gaps or (role == "gap" and options.gaps is None and layout != "start-stop")
    if layout == "cumulative" and "cumulative" not in found:
        found.ranked["cumulative"] = found.ranked.pop("failures", [])
    return gaps


def detect(table: Table, options: ReadOptions) -> tuple[str, Candidates, Roles, bool]:
    """Return the layout, the candidates and the choice for each role, and whether times are gaps."""
    found = Candidates.of(table, options.columns, "columns", options.covariates or ())
    layout = options.layout
    if layout == "gaps":  # gaps may come as events, a list or a wide table
        layout, options = None, replace(options, gaps=True)
    if layout == "list" and table.has_header and len(table.columns) > 1:
        layout = "events"
    if layout not in ("wide", "list"):
        _find_dates(found, options)
        if layout == "counts" and "date" in found and "time" not in found and "end" not in found.named:
            layout = layout if "end" in found and not _dated_options(options) else "dated"
        dated = (layout or _guess(found, options)) == "dated"
        _find_events(found, options, dated)
        layout = layout or _guess(found, options) or _unrecognised(found, options)
    if layout != "dated" and (misplaced := _dated_options(options)):
        raise DataError(
            f"{spell(misplaced[0])} is for logs of dates, but this was read as the {layout} layout. "
            f"Drop it, or name the column of dates: {spell('columns', {'date': 'NAME'})}."
        )
    if layout in ("wide", "list"):
        return layout, found, {}, bool(options.gaps)
    gaps = _fit_roles(found, layout, options)
    if options.gaps and layout in ("dated", "start-stop"):
        raise DataError(f"the {layout} layout has no gaps between failures. Drop {spell('gaps')}.")
    roles = found.choose(_ROLES[layout])
    for role in _NEEDS[layout] + ("failures",) * (options.layout == "counts"):
        if role not in roles:
            raise DataError(
                f"the {layout} layout needs a column for the {role}, and none of "
                f"{quoted(c.header for c in table.columns)} is known as one. Name it: "
                f"{spell('columns', {role: 'NAME'})}."
            )
    roles |= found.choose({"date", *["failures"] * (layout == "start-stop")} & found.named)
    for role in found.named:
        if role in found and role not in roles:
            raise DataError(
                f"the {layout} layout has no use for a {role} column. Drop it, or set {spell('layout')}."
            )
    doubts.ask(found, roles, options, layout, gaps)
    particulars.find(found, roles, layout)
    return layout, found, roles, gaps
