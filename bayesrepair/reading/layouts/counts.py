"""The layouts whose rows give numbers of failures: for each window, or as running totals."""

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.data.assemble import COUNT, END, START
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layouts.ages import from_gaps, say_if_unsorted
from bayesrepair.reading.layouts.draft import Draft, with_bounds
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.roles import constant_within
from bayesrepair.reading.options import spell


def _differences(log: Log, totals: np.ndarray, rows: np.ndarray, first: np.ndarray) -> np.ndarray:
    before = np.full(len(totals), np.nan)
    before[rows] = np.where(first, 0, np.roll(totals[rows], 1))
    log.table.flag(
        totals < before,
        lambda i: (
            f"the running total falls from {before[i]:g} to {totals[i]:g}. Correct it; or, if these are "
            f"counts for each window, set {spell('layout', 'counts')}."
        ),
        skippable=False,
    )
    return totals - before


def _say_how_counted(log: Log, count: np.ndarray, first: np.ndarray) -> None:
    if log.options.layout or "start" in log.roles:
        return
    steps = np.diff(count)[~first[1:]]
    rising = len(steps) > 1 and (steps >= 0).all() and steps.any()
    log.findings.note(
        f"Column {shown(log.roles['failures'].header)} was read as the failures since the row before, of "
        "unknown ages."
        + (
            f" It never falls: if it is a running total, set {spell('layout', 'cumulative')}."
            if rising
            else ""
        )
    )


def refuse_marks(log: Log) -> None:
    """Refuse the options that need a row an event."""
    for name in ("types", "events", "end_mark"):
        if getattr(log.options, name):
            raise DataError(f"counts have no types or event words. Drop {spell(name)}.")


def counts(log: Log) -> Draft:
    """Read a row a window. Without a start, each window begins where the last ended."""
    table, system = log.table, log.system
    refuse_marks(log)
    role = "cumulative" if "cumulative" in log.roles else "failures"
    # Beside running totals, a start that never changes is the system's and not the window's.
    own_start = "start" in log.roles and not (
        role == "cumulative" and constant_within(log.roles.get("system"), log.roles["start"])
    )
    entry, last = log.facts("start", log.ages, own=not own_start), log.facts("end", log.ages, own=False)
    # A row that is left out would otherwise lengthen the next window, or hide its own failures.
    skippable = own_start == (role == "failures") and not log.gaps
    end, count = log.required("end", skippable=skippable), log.required(role, skippable=skippable)
    table.flag(
        (count % 1 > 0) | (count >= 1e15),
        lambda i: f"the count {log.roles[role].text(i)} is not a whole number of failures. Correct it.",
        skippable=skippable,
    )
    if own_start:
        start = log.required("start", skippable=skippable)
        end = start + end if log.gaps else end
        table.flag(
            end <= start,
            lambda i: (
                f"the window ({start[i]:.10g}, {end[i]:.10g}] has no length. Its end must follow its start."
            ),
            skippable=skippable,
        )
    else:
        say_if_unsorted(log, system[~table.bad], end[~table.bad])
        end = from_gaps(log, end, entry) if log.gaps else end
    log.time, log.event = end, np.full(len(table), COUNT)
    # Tables of totals often open with a row of 0 failures at age 0, which says nothing.
    rows = np.flatnonzero(~table.bad & ((end > 0) | (count > 0)))
    rows = rows[np.lexsort((end[rows], system[rows]))]
    first = np.r_[True, np.diff(system[rows]) != 0][: len(rows)]
    if role == "cumulative":
        count = np.maximum(_differences(log, count, rows, first), 0)
    else:
        _say_how_counted(log, count[rows], first)
    draft = Draft.of(system[rows], end[rows], COUNT, rows, count=count[rows])
    if own_start:
        draft += Draft.of(system[rows], start[rows], START, rows)
    closing = rows if own_start else rows[np.roll(first, -1)]
    return with_bounds(log, draft + Draft.of(system[closing], end[closing], END, closing), entry, last)
