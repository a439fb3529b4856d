"""Dated rows that give the number of failures in a period, as monthly returns do."""

import re

import numpy as np

from bayesrepair._common.notes import Cure
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END, START
from bayesrepair.data.units import DAY, SECONDS
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layouts import retirement
from bayesrepair.reading.layouts.clocks import either, given_dates, option_dates, say_ages_unknown
from bayesrepair.reading.layouts.counts import whole_counts
from bayesrepair.reading.layouts.dated import DatedLayout
from bayesrepair.reading.layouts.entries import Clocks, Draft, Entries
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.marks import refuse_marks
from bayesrepair.reading.roles import Candidates, owners

_MONTH = SECONDS["months"]


def _moved(local: np.ndarray, step: float) -> np.ndarray:
    """Return the moments a step later, by the calendar if that is a number of months."""
    months = round(step / _MONTH)
    if not months or abs(step - months * _MONTH) > 2.5 * DAY:
        return local + step
    month = local.astype("M8[s]").astype("M8[M]")
    later = month + np.timedelta64(months, "M")
    return local + (later.astype("M8[s]") - month.astype("M8[s]")).astype(float)


def beat(system: np.ndarray, local: np.ndarray, least: int) -> float:
    """Return the steady step between each system's dates, or NaN unless there are `least` such steps."""
    rows = np.flatnonzero(~np.isnan(local))
    rows = rows[np.lexsort((local[rows], system[rows]))]
    steps = np.diff(local[rows])[np.diff(system[rows]) == 0]
    steady = len(steps) >= least and steps.min() > 0 and steps.max() < 1.12 * steps.min()
    return float(np.median(steps)) if steady else np.nan


def _spans(log: Log, instant: np.ndarray, local: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows that are periods, in order, with their starts and ends.

    Where the dates keep no steady beat, nothing says when a system's first period starts.
    """
    rows = np.flatnonzero(~log.table.bad & ~np.isnan(instant))
    rows = rows[np.lexsort((instant[rows], log.system[rows]))]
    first, moment = np.diff(log.system[rows], prepend=-1) != 0, local[rows]
    step, day = beat(log.system[rows], moment, 1), moment.astype("M8[s]").astype("M8[D]")
    steady = not np.isnan(step)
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
        "the row's date.",
        Cure("If they all came on that date", {"layout": "dated"}),
    )
    offset = instant[rows] - local[rows]
    start = start + np.where(first | (how == "begins"), offset, np.roll(offset, 1))
    end += np.where(np.roll(first, -1) | (how == "ends"), offset, np.roll(offset, -1))
    return rows, start, end


class PeriodsLayout(DatedLayout):
    """A row a period, with a date and its number of failures."""

    name = "dated counts"
    needs = ("date", "failures")
    spans = counted = True

    @staticmethod
    def fits(found: Candidates) -> bool:
        """Say whether a dated log that nobody has described holds counts, at a steady beat."""
        roles = found.roles
        if found.options.layout or "failures" not in roles or {"event", "censored", "type"} & set(roles):
            return False
        return not np.isnan(
            beat(owners(roles.get("system"), len(found.table)), found.moments(roles["date"]), 3)
        )

    def _on_the_calendar(
        self, instant: np.ndarray, local: np.ndarray, excused: np.ndarray
    ) -> tuple[Clocks, Entries]:
        """Return each system's dates, and a counted window for each period that lies wholly in the log's."""
        log, table, n = self.log, self.log.table, len(self.log.names)
        rows, start, end = _spans(log, instant, local)
        refuse_marks(log, "counts have")
        count, system, time = whole_counts(log, "failures"), log.system[rows], np.full(len(table), np.nan)
        time[rows] = end
        zero = either(given_dates(log, "in_service"), option_dates(log, "in_service"))
        log_start, export = (option_dates(log, name) for name in ("log_start", "export_date"))
        start = np.fmax(either(start, np.fmax(given_dates(log, "start"), log_start)[system]), zero[system])
        if np.isnan(start).any():
            log.table.ask(
                "nothing says when each system's first period begins.",
                Cure("If it is when the log begins", {"log_start": ...}),
                Cure("If it is when the systems were new", {"in_service": ...}),
            )
        outside = (start < log_start[system]) | (end <= log_start[system]) | (end > export[system] + DAY)
        left_out = (("not between log_start and export_date", rows[outside]),)
        if outside.any():
            log.findings.note(
                f"Left out {plural(int(outside.sum()), 'period')} not wholly between log_start and "
                "export_date."
            )
        early = rows[~outside & (end <= start)]
        table.flag(early, "this period ends before the system's record begins. Correct a date.")
        keep = ~outside & ~table.bad[rows] & ~np.isnan(start)
        rows, system, start, end = rows[keep], system[keep], start[keep], end[keep]
        draft = Draft.of(system, start, START, rows) + Draft.of(system, end, END, rows)
        draft += Draft.of(system, end, COUNT, rows, count=count[rows])
        begins, none = draft.earliest(n, START), np.zeros(n, dtype=bool)
        if (assumed := np.isnan(zero) & ~np.isnan(begins)).any():
            say_ages_unknown(log, assumed, False, "the start of its first period")
        zero = np.where(np.isnan(begins), np.nan, either(zero, begins))
        left = retirement.by_end_date(log, given_dates(log, "end"), export, end.max(initial=-np.inf))
        retired = retirement.by_status(log) | left
        entries = Entries(draft, time, np.full(len(table), COUNT), left_out=left_out, retired=retired)
        return Clocks(zero, begins, np.full(n, np.nan), none, none), entries
