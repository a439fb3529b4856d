"""From rows of events, in any order, to the checked tables of a fleet. Every layout ends up here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.notes import Note
from bayesrepair.data.records import Cycles, Events, Records, Windows, pairs, picked
from bayesrepair.data.rounding import snap

# Rows at one time take effect in this order, which is what makes a window (start, end].
FAILURE, PM, COUNT, END, OVERHAUL, START = range(6)
EVENT_NAMES = ("failure", "pm", "count", "end", "overhaul", "start")


class RowError(DataError):
    """Some rows share a fault. A reader can set them aside and look for the next."""

    rows: np.ndarray
    fault: str
    skippable: bool  # leaving the rows out does not change what the others mean
    consequence: bool  # the fault could arise from other rows having been set aside


@dataclass(frozen=True)
class Rows:
    """Events on each system's cumulative clock.

    A COUNT row says that `count` failures, of unknown ages, came since the previous START or COUNT row.
    """

    names: Sequence[str]
    system: np.ndarray  # positions in `names`
    time: np.ndarray
    event: np.ndarray
    place: Callable[[int], str]  # names a row, by position, as its author knows it
    count: np.ndarray | None = None
    cost: np.ndarray | None = None
    component: np.ndarray | None = None
    mode: np.ndarray | None = None
    downtime: np.ndarray | None = None

    def refuse(
        self, rows: np.ndarray, fault: str, *, skippable: bool = False, consequence: bool = False
    ) -> None:
        """Raise for these rows, if there are any, naming the first."""
        if len(rows):
            row = int(rows.min())
            more = f" ({len(rows) - 1:,} more like it.)" if len(rows) > 1 else ""
            place = f"{self.place(row)}, system {self.names[self.system[row]]!r}, time {self.time[row]:g}"
            error = RowError(f"{place}: {fault}{more}")
            error.rows, error.fault, error.skippable, error.consequence = rows, fault, skippable, consequence
            raise error


def _check_values(rows: Rows) -> None:
    if not len(rows.time):
        raise DataError("There are no rows. Give at least one system with a failure or an end age.")
    rows.refuse(np.flatnonzero(~np.isfinite(rows.time)), "the time is missing or infinite. Give a number.")
    rows.refuse(np.flatnonzero(rows.time < 0), "the time is negative. Ages count up from 0.")
    rows.refuse(
        np.flatnonzero((rows.time == 0) & (rows.event == FAILURE)),
        "a failure at age 0 has no running time before it. Give its true age, or remove it.",
        skippable=True,
    )
    counted = np.flatnonzero(rows.event == COUNT)
    count = np.full(len(counted), np.nan) if rows.count is None else rows.count[counted]
    rows.refuse(
        counted[~((count >= 0) & (count < 1e15) & (count == np.floor(count)))],
        "the count of failures must be a whole number, 0 or more.",
    )


def among(event: np.ndarray, kinds: Sequence[int]) -> np.ndarray:
    """Mark the events of a few kinds, several times as fast as `np.isin`."""
    return np.logical_or.reduce([event == kind for kind in kinds])


def _order(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows' order by system, time and event, and the events in it. A clean table is in order."""
    rising = rows.event[1:] >= rows.event[:-1]
    for key in (rows.time, rows.system):
        rising = (key[1:] > key[:-1]) | (key[1:] == key[:-1]) & rising
    if rising.all():
        return np.arange(len(rows.time)), rows.event
    order = np.lexsort((rows.event, rows.time, rows.system))
    return order, rows.event[order]


def _one_age(records: Records) -> Records:
    """Undo the round-off that is left when the time of an overhaul is taken from the times after it."""
    if not (largest := records.cycles.offset.max()):
        return records
    windows, failures, pm = records.windows, records.failures, records.pm
    parts = [windows.start, windows.end, failures.age, pm.age]
    ages = snap(np.concatenate(parts), slack=2 * np.spacing(largest))
    start, end, failed, serviced = np.split(ages, np.cumsum([len(part) for part in parts[:-1]]))
    if (start >= end).any() or (failed <= start[records.failure_window]).any():
        return records
    windows, failures = replace(windows, start=start, end=end), replace(failures, age=failed)
    return Records(records.cycles, windows, failures, replace(pm, age=serviced))


def _spans(rows: Rows, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each watched span's closing row, and its start on the cumulative clock, from the sorted rows."""
    system = rows.system[marks]
    # A failure or an overhaul closes the record only where it is the system's last row.
    last = np.r_[system[1:] != system[:-1], True][: len(marks)]
    marks = marks[among(rows.event[marks], (START, END, COUNT)) | last]
    system, time, event = rows.system[marks], rows.time[marks], rows.event[marks]
    first = np.r_[True, system[1:] != system[:-1]][: len(marks)]
    last = np.roll(first, -1)
    before = np.where(first, -1, np.roll(event, 1))
    start = np.where(first, 0.0, np.roll(time, 1))
    rows.refuse(
        marks[(event == START) & (before == START)],
        "this window overlaps the one before, which is still open. Add an end row before it.",
    )
    rows.refuse(
        marks[(event == END) & (before == END)],
        "two end rows with no start between. Remove one, or add a start row.",
    )
    rows.refuse(
        marks[(event == COUNT) & (before == END)],
        "a count follows an end row. Add a start row for its window.",
    )
    rows.refuse(
        marks[(event == START) & last],
        "this start row opens a window that never closes. Add a later end row.",
        consequence=True,
    )
    closes = (event != START) & (before != END)
    rows.refuse(
        marks[(event == COUNT) & (time == start)],
        "this counted window has no length. Its end must follow its start.",
    )
    closes &= time > start
    return marks[closes], start[closes]


def _cycles(rows: Rows, overhauls: np.ndarray) -> Cycles:
    keys = pairs(rows.system[overhauls], rows.time[overhauls])
    rows.refuse(overhauls[1:][np.diff(keys) == 0], "two overhauls at one time. Remove one.")
    n = len(rows.names)
    if not len(keys):
        return Cycles(np.arange(n), np.zeros(n))
    keys = np.unique(np.r_[pairs(np.arange(n), np.zeros(n)), keys])
    return Cycles(keys.real.astype(int), keys.imag.copy())


def assemble(rows: Rows) -> tuple[Records, tuple[str, ...]]:
    """Check the rows. Return a fleet's tables, and notes on them."""
    _check_values(rows)
    rows = replace(rows, time=snap(rows.time), event=rows.event.astype(np.int8))
    order, event = _order(rows)
    closing, start = _spans(rows, order[event != PM])
    cycles = _cycles(rows, order[event == OVERHAUL])
    cycle_keys = pairs(cycles.system, cycles.offset)

    # Cut each span at the overhauls inside it.
    first = np.searchsorted(cycle_keys, pairs(rows.system[closing], start), side="right") - 1
    parts = np.searchsorted(cycle_keys, pairs(rows.system[closing], rows.time[closing])) - first
    rows.refuse(
        closing[(parts > 1) & (rows.event[closing] == COUNT)],
        "an overhaul falls inside this counted window. Give the counts before and after it.",
    )
    span = np.repeat(np.arange(len(closing)), parts)
    step = np.arange(len(span)) - np.repeat(np.cumsum(parts) - parts, parts)
    cycle, closing = first[span] + step, closing[span]
    offset = cycles.offset[cycle]
    start = np.maximum(start[span], offset)
    end = np.where(step == parts[span] - 1, rows.time[closing], np.roll(cycles.offset, -1)[cycle])
    system, counted = rows.system[closing], rows.event[closing] == COUNT

    failed = order[event == FAILURE]
    owner, time = rows.system[failed], rows.time[failed]
    if np.array_equal(system, np.arange(len(rows.names))):  # a window each, as is usual
        window = np.where(time <= end[owner], owner, len(end))
    else:
        window = np.searchsorted(pairs(system, end), pairs(owner, time))
    inside = (np.r_[system, -1][window] == owner) & (np.r_[start, 0][window] < time)
    rows.refuse(
        failed[~inside],
        "this failure lies outside its system's windows (start, end]. Correct its time, the start or the "
        "end.",
        skippable=True,
    )
    rows.refuse(
        failed[counted[window]],
        "this failure lies inside a counted window. Give counts or ages there, not both.",
    )
    watched = np.bincount(system, minlength=len(rows.names)) > 0
    rows.refuse(
        np.flatnonzero([] if watched.all() else ~watched[rows.system]),
        "this system is never observed. Give it an end row at an age above 0, or remove it.",
        skippable=True,
        consequence=True,
    )

    def events(which: np.ndarray) -> Events:
        owner, time = rows.system[which], rows.time[which]
        if len(cycles) > len(rows.names):
            owner = np.searchsorted(cycle_keys, pairs(owner, time)) - (time > 0)
            time = time - cycles.offset[owner]
        known = {"cost": rows.cost, "component": rows.component, "downtime": rows.downtime}
        known["mode"] = rows.component if rows.mode is None else rows.mode
        given = {
            name: picked(values, which, len(which)) for name, values in known.items() if values is not None
        }
        return replace(Events.plain(owner, time), **given)

    serviced = order[event == PM]
    last_end = np.zeros(len(rows.names))
    last_end[system] = end
    notes: tuple[str, ...] = ()
    if (late := serviced[rows.time[serviced] > last_end[rows.system[serviced]]]).size:
        names = listing(rows.names[i] for i in np.unique(rows.system[late]))
        text = (
            f"Preventive maintenance falls after the end of the record of {names}, and does not extend it. "
            "Add an end row if observation went on."
        )
        notes = (Note(text, "late_maintenance"),)
    failures = np.bincount(window, minlength=len(end))
    if rows.count is not None:
        failures[counted] = rows.count[closing[counted]]
    windows = Windows(cycle, start - offset, end - offset, failures, counted)
    return _one_age(Records(cycles, windows, events(failed), events(serviced))), notes
