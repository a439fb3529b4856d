"""What a layout must provide, and what most of them share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from bayesrepair._common.notes import Cure
from bayesrepair.data import dating
from bayesrepair.data.assemble import START
from bayesrepair.data.records import Dates
from bayesrepair.reading.findings import row_list, shown
from bayesrepair.reading.layouts import downtime, retirement
from bayesrepair.reading.layouts.entries import Draft, Entries
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.roles import Candidates

# The roles of any log whose rows have an event each.
OF_EVENTS = (
    *("status", "event", "censored", "type", "cost", "component", "mode", "order"),
    *("downtime", "downtime_unit", "down", "down_clock", "restored", "restored_clock"),
)


class Layout(ABC):
    """One way to lay out a log. The class tells detection what it needs, and an instance reads the rows."""

    name: ClassVar[str]
    roles: ClassVar[tuple[str, ...]] = ()  # for which it has a use
    needs: ClassVar[tuple[str, ...]] = ()
    roles_if_named: ClassVar[tuple[str, ...]] = ("date",)  # which a header alone does not give
    dated: ClassVar[bool] = False  # these three are explained in `Plan`
    spans: ClassVar[bool] = False
    counted: ClassVar[bool] = False

    def __init__(self, log: Log) -> None:
        self.log = log

    @classmethod
    def fit_roles(cls, found: Candidates) -> bool:
        """Let columns stand in for the roles that the layout needs. Return whether the times are gaps."""
        wanted, gaps = "end" if cls.spans else "time", bool(found.options.gaps)
        if "gap" in found and ("gap" in found.named or (gaps and "time" not in found.named)):
            found.ranked.pop(wanted, None)
        for role in ("time", "gap", "end"):
            if wanted not in found and role in found:
                found.ranked[wanted] = found.ranked.pop(role)
                gaps = gaps or (role == "gap" and found.options.gaps is None)
        return gaps

    @classmethod
    def may_have_ends(cls, found: Candidates) -> bool:
        """Say whether an unknown column of flags could tell this log's failures from its ends."""
        return True

    @abstractmethod
    def read(self) -> Entries:
        """Turn the rows into events, and flag those that are faulty."""

    def span_starts(self) -> np.ndarray | None:
        """Return the age from which each row's covariates hold; None if rows are no spans of age."""
        return None

    def cures(self, draft: Draft) -> list[Cure]:
        """Return the usual cures for rows that contradict each other."""
        log = self.log
        if log.table.parts and "system" in log.roles and not log.options.keep_apart:
            return [Cure("If each file or sheet has systems of its own", {"keep_apart": True})]
        return []

    def _at_ages(self, entries: Entries) -> Entries:
        """Complete the entries of a layout whose rows give ages, perhaps with dates beside them."""
        log = self.log
        local = downtime.moments(log, "date", local=True) if "date" in log.roles else None
        return replace(entries, local=local, retired=entries.retired | retirement.by_end_age(log))

    def calendar(self, entries: Entries, kept: np.ndarray, parent: np.ndarray) -> Dates | None:
        """Return the dates of the `kept` systems, as far as the log has any. `parent` is as in `Log`."""
        log, draft = self.log, entries.draft
        if entries.local is None:
            return None
        position = np.full(len(parent), -1)
        position[kept] = np.arange(len(kept))
        dated = (draft.origin >= 0) & (position[draft.system] >= 0) & ~log.table.bad[draft.origin]
        if self.spans:  # the date of a span is that of its end
            dated &= draft.event != START
        rows = draft.take(dated)
        local = entries.local[rows.origin]
        found, odd = dating.from_readings(position[rows.system], rows.time, local, len(kept), log.plan.unit)
        if len(odd):
            log.findings.note(
                f"The dates in column {shown(log.roles['date'].header)} run against the ages in "
                f"{row_list(log.table.rows[rows.origin[odd]])}, and were not used there."
            )
        return found
