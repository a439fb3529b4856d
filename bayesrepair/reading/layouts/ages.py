"""The layouts whose rows give ages: events, gaps, lists, wide tables and start-stop rows."""

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END, FAILURE, START
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import quoted, row_list, shown
from bayesrepair.reading.layouts.draft import Draft, with_bounds
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.marks import marked
from bayesrepair.reading.options import spell


def from_gaps(log: Log, gaps: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Add up each system's gaps in the order of the rows, from its start."""
    log.findings.note(
        "Times were read as gaps: each counts from the row before, of the same system. "
        f"If they are ages, set {spell('gaps', False)}."
    )
    origin = np.nan_to_num(np.where(np.isnan(start), log.option("start"), start))[log.system]
    ages = origin + pd.Series(np.nan_to_num(gaps)).groupby(log.system).cumsum().to_numpy()
    # Rounding to 15 digits makes 0.1 + 0.2 the 0.3 at which the user says that observation ended.
    with np.errstate(all="ignore"):
        scale = 10.0 ** (14 - np.floor(np.log10(ages)))
        return np.where((scale >= 1) & (scale <= 1e22), np.round(ages * scale) / scale, ages)


def going_down(system: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the systems in which a time is below that of the row before."""
    if (system[1:] < system[:-1]).any():
        order = np.argsort(system, kind="stable")
        system, time = system[order], time[order]
    return np.unique(system[1:][(system[1:] == system[:-1]) & (time[1:] < time[:-1])])


def say_if_unsorted(log: Log, system: np.ndarray, time: np.ndarray) -> None:
    """Say how times that go down were read."""
    if log.options.gaps is None and not log.gaps and (down := going_down(system, time)).size:
        log.findings.note(
            f"Times go down within {plural(len(down), 'system')} "
            f"({quoted((log.names[i] for i in down), 3)}). They were read as ages in unsorted rows, and "
            f"sorted. If they are gaps between failures, set {spell('gaps', True)}."
        )


def _bounded(log: Log, draft: Draft, start: np.ndarray, end: np.ndarray) -> Draft:
    failed = draft.event == FAILURE
    say_if_unsorted(log, draft.system[failed], draft.time[failed])
    return with_bounds(log, draft, start, end)


def events(log: Log) -> Draft:
    """Read a row an event."""
    start, end = log.facts("start", log.ages), log.facts("end", log.ages)
    # A lone row with no time names a system that never failed, if its end is given elsewhere.
    excused = (np.bincount(log.system)[log.system] == 1) & ~np.isnan(np.fmax(end, log.option("end")))[
        log.system
    ]
    excused |= log.turned
    if excused.any():
        excused &= log.roles["time"].blank
        for role in {"event", "censored"} & set(log.roles):
            excused &= log.roles[role].blank
    time = log.required("time", skippable=not log.gaps, excused=excused)
    marks = {"event", "censored", "type"} & set(log.roles) or log.options.end_mark
    if not marks and not log.turned and len(log.table.columns) > 1:
        log.findings.note("No column tells failures from ends, so every row was read as a failure.")
    if (
        "system" in log.roles
        and headers.key(log.roles["system"].header) == "id"
        and len(log.names) == len(time) > 2
    ):
        log.findings.note(
            "Each row has its own id, and was read as a system of its own. If the ids only number the "
            f"failures of one system, set {spell('columns', {'system': ''})}."
        )
    draft = marked(log, from_gaps(log, time, start) if log.gaps else time, excused)
    return _bounded(log, draft, start, end)


def stacked(log: Log, kinds: np.ndarray) -> Draft:
    """Read the cells of a wide table or a list. `kinds` marks those that are a "start" or an "end"."""
    if log.options.types or log.options.events or log.options.end_mark:
        raise DataError(
            f"a list of ages has no types or event words. Drop {spell('types')}, {spell('events')} and "
            f"{spell('end_mark')}."
        )
    time = log.ages(log.table, log.roles["time"], skippable=not log.gaps)
    bounds = {role: log.facts(role, log.ages) for role in ("start", "end")}
    for role, known in bounds.items():
        log.one_each(log.main, np.where((kinds == role) & ~log.table.bad, time, np.nan), f"{role} age", known)
    log.watched.append(kinds != "")
    failed = np.flatnonzero((kinds == "") & ~np.isnan(time) & ~log.table.bad)
    last = np.full(len(log.names), -1)
    last[log.system[failed]] = failed
    holes = np.flatnonzero(np.isnan(time) & (kinds == "") & ~log.table.bad)
    holes = holes[(holes < last[log.system[holes]]) & ~log.roles["time"].blank[holes]]
    log.table.flag(
        holes,
        lambda i: (
            f"{shown(log.roles['time'].text(i))} stands among the ages. Give the age, or empty the cell."
        ),
        skippable=not log.gaps,
    )
    if log.gaps:
        time = from_gaps(log, np.where(kinds == "", time, 0), bounds["start"])
    return _bounded(log, Draft.of(log.system[failed], time[failed], FAILURE, failed), *bounds.values())


def _reach_lone_ends(log: Log, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Return the starts, with an end row of no length reaching back to its system's last stop."""
    sound = ~log.table.bad
    reach = np.full(len(log.names), np.nan)
    np.fmax.at(reach, log.system[sound & (stop > start)], stop[sound & (stop > start)])
    lone = sound & (stop == start) & (log.event == END) & (stop > reach[log.system])
    if lone.any():
        log.findings.note(
            f"An end of no length, in {row_list(log.table.rows[lone])}, was taken to mean that the system "
            "was watched from its last stop until then. If it was not, remove the row.",
            first=True,
        )
    return np.where(lone, reach[log.system], start)


def start_stop(log: Log) -> Draft:
    """Read a row a span, with the event at its stop, as in R's `survival`."""
    table = log.table
    marks = {"event", "censored", "type"} & set(log.roles) or log.options.end_mark
    if not marks and "event" not in (log.options.columns or {}):
        raise DataError(
            "it has starts and ends, but no column of events or counts. Name one: "
            f"{spell('columns', {'event': 'NAME'})}, or failures=NAME. If every span ends in a failure, set "
            f"{spell('columns', {'event': ''})}."
        )
    start, stop = log.required("start"), log.required("end")
    table.flag(
        stop < start, lambda i: f"the stop {stop[i]:.10g} is before the start {start[i]:.10g}. Correct one."
    )
    draft = marked(log, stop)
    if (odd := np.isin(draft.event, (START, COUNT))).any():
        word = (log.roles.get("event") or log.roles["censored"]).text
        table.flag(
            draft.origin[odd], lambda i: f"a span cannot end in {shown(word(i))}. Write failure or end."
        )
    start = _reach_lone_ends(log, start, stop)
    # A span whose event is left out was watched all the same.
    spans = np.flatnonzero(~table.bad & (stop > start))
    spans = spans[np.lexsort((stop[spans], start[spans], log.system[spans]))]
    same = np.r_[False, np.diff(log.system[spans]) == 0][: len(spans)]
    reach = np.roll(pd.Series(stop[spans]).groupby(log.system[spans]).cummax().to_numpy(), 1)
    overlaps = same & (start[spans] < reach)
    table.flag(
        spans[overlaps],
        lambda i: f"the span ({start[i]:.10g}, {stop[i]:.10g}] overlaps an earlier one. Correct its start.",
        skippable=False,
    )
    spans = spans[~overlaps]
    joined = np.r_[False, (np.diff(log.system[spans]) == 0) & (start[spans][1:] == stop[spans][:-1])][
        : len(spans)
    ]
    outages = same.any() and not joined.any() and (draft.event == FAILURE).all()
    if outages and not log.options.layout:
        raise DataError(
            "every span ends in a failure and none begins where another ends, so they may be outages rather "
            "than time under observation. If each failure happened at the start, set "
            f"{spell('layout', 'events')} and "
            f"{spell('columns', {'time': log.roles['start'].header, 'end': ''})}; if the systems were "
            f"watched only in these spans, {spell('layout', 'start-stop')}."
        )
    opens, closes = spans[~joined], spans[~np.roll(joined, -1)]
    draft = draft.take((draft.event != END) & ~table.bad[draft.origin])
    draft += Draft.of(log.system[opens], start[opens], START, opens)
    draft += Draft.of(log.system[closes], stop[closes], END, closes)
    return with_bounds(log, draft, *(log.facts(role, log.ages, own=False) for role in ("start", "end")))
