"""The layouts whose rows give numbers of failures: for each window, or as running totals."""

from typing import ClassVar

import numpy as np

from bayesrepair._common.notes import Cure, Note
from bayesrepair.data.assemble import COUNT, END, START
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layouts.ages import SpansLayout, from_gaps, interval, say_if_unsorted
from bayesrepair.reading.layouts.entries import Draft, Entries, with_bounds
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.marks import refuse_marks
from bayesrepair.reading.roles import Candidates, constant_within


def whole_counts(log: Log, role: str, skippable: bool = True) -> np.ndarray:
    """Return a column of counts that every row must fill."""
    count = log.required(role, skippable=skippable)
    log.table.flag(
        (count % 1 > 0) | (count >= 1e15),
        lambda i: f"the count {log.roles[role].text(i)} is not a whole number of failures. Correct it.",
        skippable=skippable,
    )
    return count


class CountsLayout(SpansLayout):
    """A row a window, with its number of failures."""

    name = "counts"
    roles: ClassVar[tuple[str, ...]] = ("system", "start", "end", "failures", "unit", "status", "units")
    needs: ClassVar[tuple[str, ...]] = ("end", "failures")
    counted = True

    @classmethod
    def may_have_ends(cls, found: Candidates) -> bool:
        # Windows have no ends to mark, but ages beside a frequency look like windows.
        return not found.options.layout and "start" not in found.roles

    @property
    def rows_stand_alone(self) -> bool:
        """Whether a row can be left out, without lengthening the next window or hiding its own failures."""
        return self.rows_have_starts and not self.log.plan.gaps

    def read(self) -> Entries:
        log, table, system = self.log, self.log.table, self.log.system
        refuse_marks(log, "counts have")
        own_start, skippable = self.rows_have_starts, self.rows_stand_alone
        entry, last = log.facts("start", log.ages, own=not own_start), log.facts("end", log.ages, own=False)
        end, count = log.required("end", skippable=skippable), whole_counts(log, self.needs[1], skippable)
        if own_start:
            start = log.required("start", skippable=skippable)
            end = start + end if log.plan.gaps else end
            table.flag(
                end <= start,
                lambda i: (
                    f"the window {interval(start[i], end[i])} has no length. Its end must follow its start."
                ),
                skippable=skippable,
            )
        else:
            say_if_unsorted(log, system[~table.bad], end[~table.bad])
            end = from_gaps(log, end, entry) if log.plan.gaps else end
        # Tables of totals often open with a row of 0 failures at age 0, which says nothing.
        rows = np.flatnonzero(~table.bad & ((end > 0) | (count > 0)))
        rows = rows[np.lexsort((end[rows], system[rows]))]
        first = np.diff(system[rows], prepend=-1) != 0
        draft = Draft.of(system[rows], end[rows], COUNT, rows, count=self._in_windows(count, rows, first))
        if own_start:
            draft += Draft.of(system[rows], start[rows], START, rows)
        closing = rows if own_start else rows[np.roll(first, -1)]
        draft = with_bounds(log, draft + Draft.of(system[closing], end[closing], END, closing), entry, last)
        return self._at_ages(Entries(draft, end, np.full(len(table), COUNT)))

    def _in_windows(self, count: np.ndarray, rows: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Return the failures in the windows of the sorted `rows`. `first` marks each system's first."""
        log = self.log
        if not log.options.layout and "start" not in log.roles:
            steps = np.diff(count[rows])[~first[1:]]
            text = (
                f"Column {shown(log.roles['failures'].header)} was read as the failures since the row "
                "before, of unknown ages."
            )
            if len(steps) > 1 and (steps >= 0).all() and steps.any():
                total = Cure("If it is a running total", {"layout": "cumulative"})
                log.findings.assume(
                    "layout", f"{text} It never falls.", total, Cure("If not", {"layout": "counts"})
                )
            else:
                log.findings.note(text)
        return count[rows]


class CumulativeLayout(CountsLayout):
    """A row an age, with the running total of failures."""

    name = "cumulative"
    roles = ("system", "start", "end", "cumulative", "unit", "status", "units")
    needs = ("end", "cumulative")

    @classmethod
    def fit_roles(cls, found: Candidates) -> bool:
        if "cumulative" not in found:
            found.ranked["cumulative"] = found.ranked.pop("failures", [])
        return super().fit_roles(found)

    @classmethod
    def may_have_ends(cls, found: Candidates) -> bool:
        return False

    @property
    def rows_have_starts(self) -> bool:
        # A start that never changes is the system's, and not the window's.
        roles = self.log.roles
        return "start" in roles and not constant_within(roles.get("system"), roles["start"])

    @property
    def rows_stand_alone(self) -> bool:
        return not self.rows_have_starts and not self.log.plan.gaps

    def _in_windows(self, count: np.ndarray, rows: np.ndarray, first: np.ndarray) -> np.ndarray:
        before = np.full(len(count), np.nan)
        before[rows] = np.where(first, 0, np.roll(count[rows], 1))
        self.log.table.flag(
            count < before,
            lambda i: Note(
                f"the running total falls from {before[i]:g} to {count[i]:g}. Correct it.",
                cures=[Cure("If these are counts for each window", {"layout": "counts"})],
            ),
            skippable=False,
        )
        return np.maximum(count - before, 0)[rows]
