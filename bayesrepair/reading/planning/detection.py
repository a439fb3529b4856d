"""Which layout a table has, and which column plays which role in it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, spell
from bayesrepair.data import units
from bayesrepair.reading.cells import dates, events, headers, numbers
from bayesrepair.reading.findings import question, quoted, shown
from bayesrepair.reading.layouts.ages import EventsLayout, StartStopLayout
from bayesrepair.reading.layouts.base import Layout
from bayesrepair.reading.layouts.counts import CountsLayout, CumulativeLayout
from bayesrepair.reading.layouts.dated import DatedLayout
from bayesrepair.reading.layouts.periods import PeriodsLayout
from bayesrepair.reading.layouts.roles import Candidates, Roles, constant_within, has_clocks, lacking
from bayesrepair.reading.layouts.wide import ListLayout, StackedLayout, WideLayout, looks_wide
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.planning import doubts, particulars
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import LETTERS

_ALL: tuple[type[Layout], ...] = (
    EventsLayout,
    StartStopLayout,
    CountsLayout,
    CumulativeLayout,
    DatedLayout,
    PeriodsLayout,
    ListLayout,
    WideLayout,
)
LAYOUTS = {layout.name: layout for layout in _ALL}
# `export_date` is not among these, as it can also cut a log of ages that has dates beside them.
_FOR_DATED_LOGS = ("in_service", "log_start", "usage", "merge_same_day", "first_day", "retired_at")


class Detected(NamedTuple):
    """A layout, the candidates and the choice for each role, and whether times are gaps."""

    layout: type[Layout]
    found: Candidates
    roles: Roles
    gaps: bool


def _dated_options(options: ReadOptions) -> list[str]:
    given = [
        name
        for name in _FOR_DATED_LOGS
        if getattr(options, name) is not None and getattr(options, name) is not False
    ]
    return (
        [*given, "export_date"]
        if isinstance(options.export_date, str) and options.export_date == "last"
        else given
    )


def _find_dates(found: Candidates, options: ReadOptions, dated: bool) -> None:
    """Go by the cells where a header such as "Time" or "Start" stands over dates or times of day."""
    for column in found.columns("time"):
        if "date" in found and has_clocks(column):
            found.move(column, "time", "clock")
        elif dates.holds_dates(column) or (dated and "date" not in found):
            found.move(column, "time", "date")
    placed = any(role in found for role in ("date", "time", "gap", "failures", "cumulative"))
    if not placed and "date" not in found.named:
        if starts := [column for column in found.columns("start") if dates.holds_dates(column)]:
            doubts.ask_if_spans_of_dates(found, starts[0])
            found.move(starts[0], "start", "date")
            return
        for column in found.unclaimed()[:100]:
            if dates.holds_dates(column):
                found.add("date", column)
    particulars.prefer_failure_to_recovery(found, options)


def _sort_types(found: Candidates, options: ReadOptions, dated: bool) -> None:
    """Sort out "Type", which may hold order types, events or a kind of system."""
    system, own = found.best("system"), options.events or ()
    repeats = system is None or len(system.words) < len(found.table)
    for column in found.columns("type"):
        plain = headers.role_of(column.header) != ("type", 0)
        spoken = events.names_failures(column) or events.uses(column, own)
        if plain and not spoken and repeats and constant_within(system, column):
            found.drop(column, "type", "each system has one value, so it holds no types of order")
        elif events.uses(column, own) or (events.known_share(column) > 0.5 and (spoken or not dated)):
            found.drop(column, "type", "it holds event words")
            if "event" not in found.named and "censored" not in found:
                found.add("event", column, 2)
        elif plain and ("event" in found or "censored" in found) and not dated:
            found.drop(column, "type", "another column gives the events")


def _sort_events(found: Candidates, options: ReadOptions, dated: bool) -> None:
    """Sort out "Status", which may hold events, order types or something else."""
    system, own = found.best("system"), options.events or ()
    for column in found.columns("event"):
        if len(column.words) > 2 and not own and _counts_up(column, system, options):  # "Failure": 1, 2, 3
            found.drop(column, "event", "it only numbers the failures")
    if options.types and "type" not in found and "type" not in found.named and "event" in found:
        found.move(found.columns("event")[0], "event", "type")
        return
    for column in [column for rank, column in found.ranked.get("event", []) if rank > 0]:
        share = events.known_share(column, own)
        others = [other for other in found.columns("event") if other is not column]
        better = any(events.known_share(other, own) > share for other in others)
        # An order's status, such as "Closed" or "C", is no event.
        foreign = dated and not events.uses(column, own) and not (share > 0.5 and _speaks_of_failures(column))
        if better or foreign or ("censored" in found and share < 0.5):
            found.drop(column, "event", "its words do not tell failures from ends")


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


def _true_ages(found: Candidates, options: ReadOptions) -> bool:
    """Say whether a column beside the dates surely holds ages, and not the hours of a job or the like."""
    if not (columns := found.columns("time") + found.columns("gap")):
        return False
    column = columns[0]
    stated, wanted = headers.unit_of(column.header), units.of_time(options.unit)
    if {"time", "gap"} & found.named:
        return True
    if "date" in found.named or (stated and wanted and stated != wanted):
        return False
    # Every system of a log of ages has an end row, and few of a log of orders have.
    system = found.best("system")
    for flags in found.columns("event"):
        ends = flags.where(lambda text: events.plainly_ends(text) or text == "0")
        if ends.sum() >= (len(system.words) if system else 1) and not column.blank.any():
            return True
    return doubts.share_against_dates(found, column, system, options) < 0.05


def _goes_by_dates(found: Candidates, options: ReadOptions) -> bool:
    if "date" not in found:
        return False
    if _dated_options(options):
        return True
    if "date" not in found.named and _spans_ages(found, options):
        return False
    if options.export_date is not None:
        return not _true_ages(found, options)
    return not ("time" in found or "gap" in found or ("end" in found and "failures" in found))


def _guess(found: Candidates, options: ReadOptions) -> type[Layout] | None:
    timed, marked = "time" in found or "gap" in found, "event" in found or "censored" in found
    if _goes_by_dates(found, options):
        return DatedLayout
    if not marked and (timed or "end" in found):
        letters = all(column.header in LETTERS for column in found.table.columns)
        if "failures" in found and not letters and not ("time" in found and "end" in found):
            return CountsLayout
        if "cumulative" in found and not (
            "time" in found and _counts_up(found.columns("cumulative")[0], found.best("system"), options)
        ):
            return CumulativeLayout
    if "start" in found and "end" in found and "time" not in found:
        return StartStopLayout
    if (
        "start" in found
        and "time" in found
        and not constant_within(found.best("system"), found.columns("start")[0])
    ):
        return StartStopLayout
    return EventsLayout if timed or ("end" in found and marked) else None


def _unrecognised(found: Candidates, options: ReadOptions) -> type[Layout]:
    table = found.table
    if len(table.columns) == 1 and not headers.role_of(table.columns[0].header):
        return ListLayout
    if not table.has_header:
        if len(table) == 1:
            return ListLayout
        raise question(
            "it has no header. Add one, such as system,time,event, or give the columns by number.",
            Cure(
                "If the first names the system and the second has ages",
                {"columns": {"system": "1", "time": "2"}},
            ),
            Cure("For a list of ages", {"layout": "list"}),
            Cure("For a list whose commas are decimal marks", {"layout": "list", "decimal": ","}),
            Cure("For a column a system", {"layout": "wide"}),
        )
    if looks_wide(table, options):
        return WideLayout
    doubts.guess_time(found, options)
    return EventsLayout


def _layout(found: Candidates, options: ReadOptions) -> type[Layout]:
    """Return the layout that the user asked for, or else that the candidates suggest."""
    layout, table = LAYOUTS.get(options.layout or ""), found.table
    if layout is ListLayout and table.has_header and len(table.columns) > 1:
        layout = EventsLayout
    if layout and issubclass(layout, StackedLayout):
        return layout
    _find_dates(found, options, layout is DatedLayout)
    if layout is CountsLayout and "date" in found and "time" not in found and "end" not in found.named:
        by_age = "end" in found and not _dated_options(options) and options.export_date is None
        layout = CountsLayout if by_age else PeriodsLayout
    dated = (layout or _guess(found, options) or EventsLayout).dated
    if "type" not in found.named and not options.types:
        _sort_types(found, options, dated)
    particulars.drop_flags_of_retirement(found)
    if "event" not in found.named:
        _sort_events(found, options, dated)
    return layout or _guess(found, options) or _unrecognised(found, options)


def _check_options(layout: type[Layout], found: Candidates, options: ReadOptions) -> None:
    misplaced = _dated_options(options)
    if options.export_date is not None and ("date" not in found or issubclass(layout, StackedLayout)):
        misplaced.append("export_date")
    if misplaced and not layout.dated:
        text = (
            f"{spell(misplaced[0])} is for logs of dates, but this was read as the {layout.name} layout. "
            "Drop it, unless a column holds dates."
        )
        raise DataError(lacking(found.table, "date", text))
    if options.gaps and (layout.dated or layout is StartStopLayout):
        raise DataError(f"the {layout.name} layout has no gaps between failures. Drop {spell('gaps')}.")
    if options.start_at_first and (layout.dated or layout.spans):
        raise DataError(
            f"{spell('start_at_first')} is for failures at ages, not the {layout.name} layout. Drop it."
        )
    if misplaced and not options.layout and _true_ages(found, options):
        found.table.findings.assume(
            "layout",
            f"Column {shown((found.columns('time') + found.columns('gap'))[0].header)} seems to hold ages, "
            f"but {spell(misplaced[0])} is for logs of dates, so time was counted by the calendar. To go by "
            "the ages, drop that option.",
            Cure("To go by the dates", {"layout": "dated"}),
        )


def _choose(layout: type[Layout], found: Candidates) -> Roles:
    """Return the column for each role, and refuse a table that lacks one or is given one too many."""
    roles = found.choose(layout.roles)
    for role in layout.needs:
        if role not in roles:
            text = (
                f"the {layout.name} layout needs a column for the {role}, and none of "
                f"{quoted(c.header for c in found.table.columns)} is known as one."
            )
            raise DataError(lacking(found.table, role, text))
    roles |= found.choose(found.named.intersection(layout.roles_if_named))
    for role in found.named:
        if role in found and role not in roles:
            raise DataError(
                f"the {layout.name} layout has no use for a {role} column. Drop it, or set {spell('layout')}."
            )
    return roles


def detect(table: Table, options: ReadOptions) -> Detected:
    """Find the layout and the roles. Where a wrong guess would go unnoticed, ask."""
    found = Candidates.of(table, options.columns, "columns", options.covariates or ())
    if options.layout == "gaps":  # gaps may come as events, a list or a wide table
        options = replace(options, layout=None, gaps=True)
    layout = _layout(found, options)
    _check_options(layout, found, options)
    if issubclass(layout, StackedLayout):
        return Detected(layout, found, {}, bool(options.gaps))
    gaps = layout.fit_roles(found, options)
    roles = _choose(layout, found)
    doubts.ask(found, roles, options, layout, gaps)
    particulars.find(found, roles, layout, options)
    if layout.dated and PeriodsLayout.fits(table, roles, options):
        layout = PeriodsLayout
    return Detected(layout, found, roles, gaps)
