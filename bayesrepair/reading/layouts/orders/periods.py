"""Dated rows that give the number of failures in a period, as monthly returns do."""

import re

import numpy as np

from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END, START
from bayesrepair.data.units import DAY
from bayesrepair.reading.cells import dates, headers
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layouts.counts import refuse_marks
from bayesrepair.reading.layouts.draft import Draft
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.orders.clocks import Clocks, either, given_dates, option_dates
from bayesrepair.reading.options import spell

_MONTH = 365.25 / 12 * DAY


def _moved(local: np.ndarray, step: float) -> np.ndarray:
    """Return the moments a step later, by the calendar if that is a number of months."""
    months = round(step / _MONTH)
    if not months or abs(step - months * _MONTH) > 2.5 * DAY:
        return local + step
    month = local.astype("M8[s]").astype("M8[M]")
    later = month + np.timedelta64(months, "M")
    return local + (later.astype("M8[s]") - month.astype("M8[s]")).astype(float)


def spans(
    log: Log, instant: np.ndarray, local: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Return the rows that are periods, in order, with their starts and ends; None for a log of orders.

    Where the dates keep no steady beat, nothing says when a system's first period starts.
    """
    asked = log.options.layout == "counts"
    marked = {"event", "censored", "type"} & set(log.roles) or log.options.layout
    if not asked and (marked or "failures" not in log.roles):
        return None
    rows = np.flatnonzero(~log.table.bad & ~np.isnan(instant))
    rows = rows[np.lexsort((instant[rows], log.system[rows]))]
    first, moment = np.diff(log.system[rows], prepend=-1) != 0, local[rows]
    steps = np.diff(moment)[~first[1:]]
    steady = len(steps) > (0 if asked else 2) and steps.min() > 0 and steps.max() < 1.12 * steps.min()
    if not steady and not asked:
        return None
    step, day = float(np.median(steps)) if steady else np.nan, moment.astype("M8[s]").astype("M8[D]")
    header = " ".join(headers.words_of(log.roles["date"].header))
    if step > 360 * DAY and all(text.endswith("-07-02") for text in np.unique(day).astype(str)):  # bare years
        moment, opens = day.astype("M8[Y]").astype("M8[s]").astype(float), True
    else:
        opens = bool(re.search("start|begin|commenc", header)) or (day == day.astype("M8[M]")).all()
    if steady and opens:
        end = np.where(np.roll(first, -1), _moved(moment, step), np.roll(moment, -1))
        start, how = moment, "begins"
    else:
        end = moment + DAY * (moment % DAY == 0).all()
        start, how = np.where(first, _moved(end, -step) if steady else np.nan, np.roll(end, 1)), "ends"
    log.findings.note(
        f"Column {shown(log.roles['failures'].header)} was read as the failures of a period that {how} on "
        f"the row's date. If they all came on that date, set {spell('layout', 'dated')}."
    )
    offset = instant[rows] - local[rows]
    return (
        rows,
        start + np.where(first | (how == "begins"), offset, np.roll(offset, 1)),
        end + np.where(np.roll(first, -1) | (how == "ends"), offset, np.roll(offset, -1)),
    )


def counted(
    log: Log, calendar: dates.Calendar, rows: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[Clocks, Draft]:
    """Return each system's dates, and a counted window for each period that lies wholly in the log's."""
    refuse_marks(log)
    table, system, n = log.table, log.system[rows], len(log.names)
    count = log.required("failures")
    table.flag(
        (count % 1 > 0) | (count >= 1e15),
        lambda i: f"the count {log.roles['failures'].text(i)} is not a whole number of failures. Correct it.",
    )
    log.time, log.event = np.full(len(table), np.nan), np.full(len(table), COUNT)
    log.time[rows] = end
    zero = either(given_dates(log, calendar, "in_service"), option_dates(log, calendar, "in_service"))
    log_start, export = (option_dates(log, calendar, name) for name in ("log_start", "export_date"))
    start = np.fmax(
        either(start, np.fmax(given_dates(log, calendar, "start"), log_start)[system]), zero[system]
    )
    if np.isnan(start).any():
        log.findings.ask(
            table.name,
            f"nothing says when each system's first period begins. Give {spell('log_start')} or "
            f"{spell('in_service')}.",
        )
    outside = (start < log_start[system]) | (end <= log_start[system]) | (end > export[system] + DAY)
    if outside.any():
        log.left_out.append(("not between log_start and export_date", rows[outside]))
        log.findings.note(
            f"Left out {plural(int(outside.sum()), 'period')} not wholly between log_start and export_date."
        )
    table.flag(
        rows[~outside & (end <= start)], "this period ends before the system's record begins. Correct a date."
    )
    keep = ~outside & ~table.bad[rows] & ~np.isnan(start)
    rows, system, start, end = rows[keep], system[keep], start[keep], end[keep]
    draft = Draft.of(system, start, START, rows) + Draft.of(system, end, END, rows)
    draft += Draft.of(system, end, COUNT, rows, count=count[rows])
    begins = draft.extreme(np.fmin, (START,), n)
    if (np.isnan(zero) & ~np.isnan(begins)).any():
        log.findings.note(
            "True ages are unknown: with no in-service date, a system was taken as new when its first period "
            f"began. Give in-service dates in {spell('system_table')} or as {spell('in_service')}.",
            first=True,
        )
    none = np.zeros(n, dtype=bool)
    zero = np.where(np.isnan(begins), np.nan, either(zero, begins))
    return Clocks(zero, begins, np.full(n, np.nan), none, none), draft
