"""Which layout a table has, and which column plays which role in it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, spell
from bayesrepair.data import units
from bayesrepair.reading.cells import dates, events, headers
from bayesrepair.reading.findings import question, quoted, shown
from bayesrepair.reading.layouts.ages import EventsLayout, StartStopLayout
from bayesrepair.reading.layouts.base import Layout
from bayesrepair.reading.layouts.counts import CountsLayout, CumulativeLayout
from bayesrepair.reading.layouts.dated import DatedLayout
from bayesrepair.reading.layouts.periods import PeriodsLayout
from bayesrepair.reading.layouts.wide import ListLayout, StackedLayout, WideLayout, looks_wide
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.planning import doubts, optional
from bayesrepair.reading.roles import Candidates, constant_within, lacking, owners
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import LETTERS

_OF_AGES = (EventsLayout, StartStopLayout, CountsLayout, CumulativeLayout, ListLayout, WideLayout)
LAYOUTS: dict[str, type[Layout]] = {kind.name: kind for kind in (*_OF_AGES, DatedLayout, PeriodsLayout)}
# `export_date` is not among these, as it can also cut a log of ages that has dates beside them.
_FOR_DATED_LOGS = ("in_service", "log_start", "usage", "merge_same_day", "first_day", "retired_at")


class Detected(NamedTuple):
    """A layout, the roles of the columns, and whether times are gaps."""

    layout: type[Layout]
    found: Candidates
    gaps: bool


def _dated_options(options: ReadOptions) -> list[str]:
    """Return the options that were given, and are only for logs of dates."""
    values = {name: getattr(options, name) for name in _FOR_DATED_LOGS}
    given = [name for name, value in values.items() if value is not None and value is not False]
    return [*given, "export_date"] if options.ends_at_last else given


def _find_dates(found: Candidates, dated: bool) -> None:
    """Go by the cells where a header such as "Time" or "Start" stands over dates or times of day."""
    for column in found.columns("time"):
        if "date" in found and dates.has_clocks(column):
            found.move(column, "time", "clock")
        elif dates.holds_dates(column) or (dated and "date" not in found):
            found.move(column, "time", "date")
    if not found.columns("date", "time", "gap", "failures", "cumulative") and "date" not in found.named:
        if starts := [column for column in found.columns("start") if dates.holds_dates(column)]:
            doubts.ask_if_spans_of_dates(found, starts[0])
            found.move(starts[0], "start", "date")
            return
        for column in found.unclaimed()[:100]:
            if dates.holds_dates(column):
                found.add("date", column)
    optional.prefer_failure_to_recovery(found)


def _sort_types(found: Candidates, dated: bool) -> None:
    """Sort out "Type", which may hold order types, events or a kind of system."""
    system, own = found.best("system"), found.options.events or ()
    repeats = system is None or len(system.words) < len(found.table)
    for column in found.columns("type"):
        plain = headers.ranked_role(column.header) != ("type", 0)
        spoken = events.names_failures(column) or events.uses(column, own)
        if plain and not spoken and repeats and constant_within(system, column):
            found.drop(column, "type", "each system has one value, so it holds no types of order")
        elif events.uses(column, own) or (events.known_share(column) > 0.5 and (spoken or not dated)):
            found.drop(column, "type", "it holds event words")
            if "event" not in found.named and "censored" not in found:
                found.add("event", column, 2)
        elif plain and found.columns("event", "censored") and not dated:
            found.drop(column, "type", "another column gives the events")


def _sort_events(found: Candidates, dated: bool) -> None:
    """Sort out "Status", which may hold events, order types or something else."""
    own = found.options.events or ()
    for column in found.columns("event"):
        if len(column.words) > 2 and not own and _counts_up(found, column):  # "Failure": 1, 2, 3
            found.drop(column, "event", "it only numbers the failures")
    if found.options.types and "type" not in found and "type" not in found.named and "event" in found:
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


def _counts_up(found: Candidates, column: Column) -> bool:
    """Say whether a column goes 1, 2, 3, ... in each system, as beside the exact ages of a growth test."""
    if (totals := found.numbers(column)) is None:
        return False
    owner = owners(found.best("system"), len(totals))
    order = np.lexsort((totals, owner))
    place = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    return np.array_equal(totals[order], place + 1)


def _spans_ages(found: Candidates) -> bool:
    """Say whether flagged rows run from one age to the next, so that a date only stands beside them."""
    flags = found.columns("event", "censored")
    if "start" not in found or "end" not in found or not any(events.known_share(c) == 1 for c in flags):
        return False
    start, stop = (found.numbers(found.columns(role)[0]) for role in ("start", "end"))
    if start is None or stop is None or not (start < stop).all():
        return False
    return bool(np.mean((start == 0) | np.isin(start, stop)) > 0.5)


def _true_ages(found: Candidates) -> bool:
    """Say whether a column beside the dates surely holds ages, and not the hours of a job or the like."""
    if not (columns := found.columns("time", "gap")):
        return False
    column = columns[0]
    stated, wanted = headers.unit_of(column.header), units.of_time(found.options.unit)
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
    return doubts.share_against_dates(found, column, system) < 0.05


def _goes_by_dates(found: Candidates) -> bool:
    if "date" not in found:
        return False
    if _dated_options(found.options):
        return True
    if "date" not in found.named and _spans_ages(found):
        return False
    if found.options.export_date is not None:
        return not _true_ages(found)
    return not ("time" in found or "gap" in found or ("end" in found and "failures" in found))


def _guess(found: Candidates) -> type[Layout] | None:
    timed, marked = found.columns("time", "gap"), found.columns("event", "censored")
    if _goes_by_dates(found):
        return DatedLayout
    if not marked and (timed or "end" in found):
        letters = all(column.header in LETTERS for column in found.table.columns)
        if "failures" in found and not letters and not ("time" in found and "end" in found):
            return CountsLayout
        if (totals := found.columns("cumulative")) and not ("time" in found and _counts_up(found, totals[0])):
            return CumulativeLayout
    if (starts := found.columns("start")) and (
        found.varies(starts[0]) if "time" in found else "end" in found
    ):
        return StartStopLayout
    return EventsLayout if timed or ("end" in found and marked) else None


def _unrecognised(found: Candidates) -> type[Layout]:
    table = found.table
    if len(table.columns) == 1 and not headers.role_of(table.columns[0].header):
        return ListLayout
    if not table.has_header:
        if len(table) == 1:
            return ListLayout
        by_number = {"system": "1", "time": "2"}
        raise question(
            "it has no header. Add one, such as system,time,event, or give the columns by number.",
            Cure("If the first names the system and the second has ages", {"columns": by_number}),
            Cure("For a list of ages", {"layout": "list"}),
            Cure("For a list whose commas are decimal marks", {"layout": "list", "decimal": ","}),
            Cure("For a column a system", {"layout": "wide"}),
        )
    if looks_wide(found):
        return WideLayout
    doubts.guess_time(found)
    return EventsLayout


def _layout(found: Candidates) -> type[Layout]:
    """Return the layout that the user asked for, or else that the candidates suggest."""
    table, options = found.table, found.options
    layout = LAYOUTS.get(options.layout or "")
    if layout is ListLayout and table.has_header and len(table.columns) > 1:
        layout = EventsLayout
    if layout and issubclass(layout, StackedLayout):
        return layout
    _find_dates(found, layout is DatedLayout)
    if layout is CountsLayout and "date" in found and "time" not in found and "end" not in found.named:
        by_age = "end" in found and not _dated_options(options) and options.export_date is None
        layout = CountsLayout if by_age else PeriodsLayout
    dated = (layout or _guess(found) or EventsLayout).dated
    if "type" not in found.named and not options.types:
        _sort_types(found, dated)
    optional.drop_flags_of_retirement(found)
    if "event" not in found.named:
        _sort_events(found, dated)
    return layout or _guess(found) or _unrecognised(found)


def _check_options(layout: type[Layout], found: Candidates) -> None:
    options = found.options
    misplaced = _dated_options(options)
    if options.export_date is not None and ("date" not in found or issubclass(layout, StackedLayout)):
        misplaced.append("export_date")
    if misplaced and not layout.dated:
        text = (
            f"{spell(misplaced[0])} is for logs of dates, but this was read as the {layout.name} layout. "
            "Drop it, unless a column holds dates."
        )
        raise DataError(lacking(found, "date", text))
    if options.gaps and (layout.dated or layout is StartStopLayout):
        raise DataError(f"the {layout.name} layout has no gaps between failures. Drop {spell('gaps')}.")
    if options.start_at_first and (layout.dated or layout.spans):
        raise DataError(
            f"{spell('start_at_first')} is for failures at ages, not the {layout.name} layout. Drop it."
        )
    if misplaced and not options.layout and _true_ages(found):
        found.table.findings.assume(
            "layout",
            f"Column {shown(found.columns('time', 'gap')[0].header)} seems to hold ages, "
            f"but {spell(misplaced[0])} is for logs of dates, so time was counted by the calendar. To go by "
            "the ages, drop that option.",
            Cure("To go by the dates", {"layout": "dated"}),
        )


def _choose(layout: type[Layout], found: Candidates) -> None:
    """Choose the column for each role, and refuse a table that lacks one or is given one too many."""
    found.choose(layout.roles)
    for role in layout.needs:
        if role not in found.roles:
            text = (
                f"the {layout.name} layout needs a column for the {role}, and none of "
                f"{quoted(c.header for c in found.table.columns)} is known as one."
            )
            raise DataError(lacking(found, role, text))
    found.choose(role for role in layout.roles_if_named if role in found.named)
    for role in sorted(found.named):
        if role in found and role not in found.roles:
            raise DataError(
                f"the {layout.name} layout has no use for a {role} column. Drop it, or set {spell('layout')}."
            )


def detect(table: Table, options: ReadOptions) -> Detected:
    """Find the layout and the roles. Where a wrong guess would go unnoticed, ask."""
    if options.layout == "gaps":  # gaps may come as events, a list or a wide table
        options = replace(options, layout=None, gaps=True)
    found = Candidates.of(table, options)
    layout = _layout(found)
    _check_options(layout, found)
    if issubclass(layout, StackedLayout):
        found.warn_of_unused(layout.name, ["time", "gap"])
        return Detected(layout, found, bool(options.gaps))
    gaps = layout.fit_roles(found)
    _choose(layout, found)
    doubts.ask(found, layout, gaps)
    optional.find(found, layout)
    return Detected(PeriodsLayout if layout.dated and PeriodsLayout.fits(found) else layout, found, gaps)
