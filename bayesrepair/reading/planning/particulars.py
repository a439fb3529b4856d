"""The roles that no layout needs: mode, cost, downtime and its timestamps, a status, a column of units."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesrepair._common.notes import Cure, Note
from bayesrepair.data import units
from bayesrepair.data.units import DAY
from bayesrepair.reading import words
from bayesrepair.reading.cells import dates, durations, events, headers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.layouts.base import Layout
from bayesrepair.reading.layouts.open_ends import blanked
from bayesrepair.reading.layouts.roles import (
    Candidates,
    Roles,
    choices,
    constant_within,
    has_clocks,
    has_dates,
    moments_of,
    naming,
)
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.table import Column

_SAMPLE = 200  # the rows on which two columns of dates are compared


def _called(pattern: re.Pattern[str], column: Column) -> bool:
    parts = headers.words_of(column.header)
    bare = "".join(word for word in parts if not units.of_time(word) and word != "in")
    return bool(pattern.fullmatch("".join(parts)) or (len(parts) > 1 and pattern.fullmatch(bare)))


def _suggests(column: Column, role: str, rank: int | None = None) -> bool:
    own, tier = headers.role_of(column.header) or ("", 0)
    return own == role and rank in (tier, None)


def _are_flags(column: Column) -> bool:
    return 0 < len(column.words) <= 2 and all(events.key(word) in words.FLAGS for word in column.words)


def _earlier_dates(
    found: Candidates, column: Column, others: Iterable[Column], options: ReadOptions
) -> list[Column]:
    """Return the columns whose dates come shortly before this one's, as a failure does before its repair."""
    earlier, system = [], found.best("system")
    for other in others:
        if other is not column and dates.holds_dates(other) and other.blank.mean() <= column.blank.mean():
            lag = moments_of(found.table, column, options, _SAMPLE) - moments_of(
                found.table, other, options, _SAMPLE
            )
            lag = lag[~np.isnan(lag)]
            moves = not constant_within(system, other) or (system and len(system.words) == len(found.table))
            if moves and len(lag) and np.mean(lag >= 0) > 0.95 and 0 < np.median(lag) < 90 * DAY:
                earlier.append(other)
    return earlier


def prefer_failure_to_recovery(found: Candidates, options: ReadOptions) -> None:
    """Do not date the failures by a column such as "Recovery timestamp", if another has earlier dates."""
    if "date" in found.named:
        return
    for column in found.columns("date"):
        if _called(words.RESTORED, column):
            others = [*found.columns("date"), *found.columns("start"), *found.unclaimed()[:100]]
            if earlier := _earlier_dates(found, column, others, options):
                found.drop(column, "date", "it dates the recovery, not the failure")
                if "date" not in found:
                    found.ranked["start"] = [
                        pair for pair in found.ranked.get("start", []) if pair[1] not in earlier
                    ]
                    found.ranked["date"] = [(2, other) for other in earlier]
                if len(left := found.columns("date")) == 1:
                    found.table.findings.note(
                        f"Failures are dated by {shown(left[0].header)}, as {shown(column.header)} dates "
                        "the recovery.",
                        naming(found.table, "date", left[0], "To confirm it"),
                    )


def drop_flags_of_retirement(found: Candidates) -> None:
    """Keep a column "Retired" of yes or no from being taken for the end."""
    for rank, column in list(found.ranked.get("end", [])):
        if rank == 2 and (_are_flags(column) or (len(column.words) == 2 and events.known_share(column) == 1)):
            found.drop(column, "end", "it holds flags, not ages or dates")


def status_column(found: Candidates, roles: Roles, options: ReadOptions) -> Column | None:
    """Return the column that says of some systems that they are gone, by a word or by a flag."""
    for column in found.table.columns:
        if column in roles.values() or len(column.words) > 12:
            continue
        key = headers.key(column.header)
        if _are_flags(column):
            marked = bool(words.IS_GONE.fullmatch(key) or words.IS_ACTIVE.fullmatch(key))
        else:  # "Action: scrapped" tells of a part
            gone = words.GONE if words.STATUS.search(key) else words.SURELY_GONE
            marked = not words.REMARKS.search(key) and any(map(gone.fullmatch, map(events.key, column.words)))
        if marked and constant_within(roles.get("system"), column):
            return column
    return None


@dataclass
class _Search:
    """Gives roles to the columns that are still free, where the user has not spoken."""

    found: Candidates
    roles: Roles
    options: ReadOptions

    @property
    def free(self) -> list[Column]:
        taken = (*self.roles.values(), *self.found.unit_columns)
        return [column for column in self.found.table.columns if column not in taken]

    def called(self, pattern: re.Pattern[str]) -> list[Column]:
        return [column for column in self.free if _called(pattern, column)]

    def varies(self, column: Column) -> bool:
        return not constant_within(self.roles.get("system"), column)

    def wants(self, role: str) -> bool:
        return role not in self.roles and role not in self.found.named

    def give(self, role: str, columns: Iterable[Column]) -> None:
        """Give a role to the only one of these columns that is not empty."""
        if self.wants(role) and len(filled := [column for column in columns if not column.blank.all()]) == 1:
            self.roles[role] = filled[0]

    def offer(self, role: str, columns: list[Column]) -> None:
        """Give a role to the only one of these columns, and name the choice where there are several."""
        self.give(role, columns)
        if self.wants(role) and len(filled := [column for column in columns if not column.blank.all()]) > 1:
            self.found.table.findings.assume(
                role,
                f"The columns {quoted(column.header for column in filled)} could each be the {role}, so "
                "none was used.",
                *choices(self.found.table, role, filled),
                Cure("If none is", {"columns": {role: ""}}),
            )

    def holds_moments(self, column: Column) -> bool:
        """Say whether a column holds dates, also as day numbers or as seconds since 1970."""
        real = blanked(column)
        if has_dates(real):
            return True
        sample = Column("", np.array(real.words[:20], dtype=object))
        long = bool(real.words) and min(map(len, sample.words)) > 4
        return (
            long and not np.isnan(moments_of(self.found.table, sample, self.options, len(sample.cells))).any()
        )

    def date_beside_ages(self) -> None:
        for rank in (0, 1):
            self.give("date", (column for column in self.free if _suggests(column, "date", rank)))
        # One date for each system, such as that of its purchase, is the date of no age.
        dated = (c for c in self.found.columns("date") if c in self.free and not _called(words.RESTORED, c))
        self.give("date", filter(self.varies, dated))

    def mode(self) -> None:
        modes = self.called(words.MODE)
        if (
            "component" in self.roles
        ):  # a plain "mode" that a system has in all its rows is then how it is run
            modes = [c for c in modes if headers.key(c.header) != "mode" or c.blank.any() or self.varies(c)]
        self.give("mode", [column for column in modes if column.header == "mode"] or modes)
        if "component" not in self.roles:
            self.give("mode", self.called(words.CAUSE))
            if self.options.modes:
                self.give("mode", self.called(words.DESCRIPTION))

    def cost(self) -> None:
        # One cost for each system, such as its price, is a covariate.
        costs = [column for column in self.called(words.ANY_COST) if self.varies(column)]
        self.offer(
            "cost",
            [
                c
                for c in costs
                if c not in self.found.reserved and any(map(str.isdigit, "".join(c.words[:20])))
            ],
        )

    def downtime(self) -> None:
        for pattern in (words.DOWNTIME, words.REPAIR_TIME):
            columns = [column for column in self.called(pattern) if not dates.holds_dates(column)]
            for own in (r"downtime \(\w+s\)", "downtime"):  # as `Fleet.to_frame` writes it
                self.give("downtime", (column for column in columns if re.fullmatch(own, column.header)))
            self.offer("downtime", columns)
            if any(not column.blank.all() for column in columns):
                return

    def timestamps(self, dated: bool) -> None:
        roles = self.roles
        if self.wants("restored") and ("date" in roles or "down" in roles):
            self.give("restored", filter(self.holds_moments, self.called(words.RESTORED)))
        if not dated or not self.wants("restored"):
            return
        starts, ends = ([c for c in self.free if _suggests(c, role)] for role in ("start", "end"))
        begun = [column for column in starts if dates.holds_dates(column)]
        start_clocks = list(filter(has_clocks, starts))
        if begun or start_clocks or _suggests(roles["date"], "start"):
            self.give("restored", (c for c in ends if self.holds_moments(c) and self.varies(c)))
            self.give("down", begun if "restored" in roles else [])
        if "restored" in roles:
            self.give("down_clock" if "down" in roles else "clock", start_clocks)
        elif len(start_clocks) == 1 and "down" not in roles:  # one date, and two times of day
            self.give("restored", filter(has_clocks, dict.fromkeys(ends + self.called(words.RESTORED))))
            self.give("down", start_clocks if "restored" in roles else [])

    def clocks(self) -> None:
        """Give each date the time of day that shares its header's other words, or that stands beside it."""
        clock_of = {"date": "clock", "down": "down_clock", "restored": "restored_clock"}
        days = {clock: self.roles[role] for role, clock in clock_of.items() if role in self.roles}
        days = {clock: day for clock, day in days.items() if self.wants(clock) and not has_clocks(day)}
        if not days or not (clocks := list(filter(has_clocks, self.free))):
            return
        for role, day in days.items():
            stem = set(headers.words_of(day.header)) - words.DATE_WORDS
            self.give(
                role, (c for c in clocks if set(headers.words_of(c.header)) - words.CLOCK_WORDS == stem)
            )
        # A length of time is written like a time of day, but would not stand beside both dates of an outage.
        columns = self.found.table.columns
        after = dict(pairwise(columns))
        beside = {
            role: after[day]
            for role, day in days.items()
            if after.get(day) in clocks and after[day] in self.free
        }
        if "restored_clock" in (beside | self.roles) and {"clock", "down_clock"} & set(beside | self.roles):
            self.roles.update(beside | self.roles)

    def units(self, dated: bool) -> None:
        """Tell whose unit a column of units gives: by its header, or else by the column that it follows."""
        measured = {
            self.roles[role]: role for role in ("time", "start", "end", "downtime") if role in self.roles
        }
        columns = self.found.table.columns
        for column in self.found.unit_columns:
            own = set(headers.words_of(column.header)) - words.UNIT_WORDS
            named = [
                role for other, role in measured.items() if own and own <= set(headers.words_of(other.header))
            ]
            if own - {"time", "age"} and not named:
                continue
            before = columns[columns.index(column) - 1] if column is not columns[0] else None
            owner = named[0] if named else measured.get(before) if before else None
            if owner == "downtime" or (dated and "downtime" in self.roles and not before):
                self.give(
                    "downtime_unit",
                    [column] if all(durations.unit_named(w) in units.SECONDS for w in column.words) else [],
                )
            elif not dated:
                self.give("unit", [column])

    def doubt_a_late_date(self) -> None:
        """Warn where the date was taken from a vague header, and another column has earlier ones."""
        date, table = self.roles["date"], self.found.table
        if (
            "date" in self.found.named
            or date in self.found.doubted
            or not words.FINISHED.search(headers.key(date.header))
        ):
            return
        others = [self.roles["down"]] if "down" in self.roles else self.free[:100]
        if earlier := _earlier_dates(self.found, date, others, self.options):
            text = (
                f"the failures were dated by {shown(date.header)}, but {quoted(c.header for c in earlier)} "
                "comes before it, so that may be when the work was done."
            )
            cures = [
                *choices(table, "date", earlier),
                naming(table, "date", date, "If the failures came then"),
            ]
            table.findings.warn(table.name, Note(text, "date", cures=cures), problem=True)


def find(found: Candidates, roles: Roles, layout: type[Layout], options: ReadOptions) -> None:
    """Add these roles to `roles`, for the columns whose headers or cells suggest them."""
    search = _Search(found, roles, options)
    if not layout.dated:
        search.date_beside_ages()
    if not layout.counted:
        search.mode()
        if not layout.spans:
            search.cost()
        search.downtime()
        search.timestamps(layout.dated)
        search.clocks()
    search.units(layout.dated)
    if layout.dated:
        search.doubt_a_late_date()
    if search.wants("status") and "system" in roles and (status := status_column(found, roles, options)):
        roles["status"] = status
