"""What the audit's tests look at, and what they return. Each view is worked out only if a test needs it."""

import re
import unicodedata
from collections import Counter
from copy import copy
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrepair._common.notes import Cure
from bayesrepair.data import units
from bayesrepair.data.assemble import COUNT, FAILURE, among
from bayesrepair.data.fleet import Fleet
from bayesrepair.reading import words
from bayesrepair.reading.cells import dates, headers, numbers
from bayesrepair.reading.layouts.entries import Entries
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.roles import constant_within, name_in
from bayesrepair.reading.table import Column, Table

_FEW = 12  # the most values that a column of kinds has


class Severity(IntEnum):
    """What a doubt leads to."""

    DETAIL = 0
    ASSUMPTION = 1  # a note that goes with every answer
    WARNING = 2
    PROBLEM = 3  # a warning that `check` reports as a problem: the reading may still be right
    STOP = 4  # the reading would be wrong


class Doubt:
    """A finding, and the options that settle it."""

    def __init__(self, kind: str, text: str, *cures: Cure, severity: Severity = Severity.STOP) -> None:
        self.kind, self.text, self.cures, self.severity = kind, text, cures, severity


class Readings(NamedTuple):
    """The rows that have both an age and a date, sorted by system and date."""

    row: np.ndarray  # the position in the table
    age: np.ndarray
    moment: np.ndarray  # in seconds since 1970
    follows: np.ndarray  # for each row but the first, whether the one before it is of the same system


def plain(text: str) -> str:
    """Return a text as words in lower case, without accents."""
    letters = unicodedata.normalize("NFD", re.sub("[-_]", " ", text.casefold()))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


def _order(system: np.ndarray, value: np.ndarray) -> np.ndarray | slice:
    """Return what sorts rows by system and value. Many files are sorted already."""
    steps = np.diff(system)
    if ((steps > 0) | ((steps == 0) & (np.diff(value) >= 0))).all():
        return slice(None)
    return np.lexsort((value, system))


class Survey:
    """A plan that has been carried out, and its sound rows sorted by system and time."""

    def __init__(self, log: Log, entries: Entries, fleet: Fleet | None, kept: np.ndarray) -> None:
        self.log, self.entries, self._fleet = log, entries, fleet
        self.plan, self.table, self.roles, self.options = log.plan, log.table, log.roles, log.options
        self.kept = kept  # for each system of the fleet, its position in the log's names

    @cached_property
    def rows(self) -> np.ndarray:
        """Their positions in the table."""
        rows = np.flatnonzero(~self.table.bad & np.isfinite(self.entries.time))
        return rows[_order(self.log.system[rows], self.entries.time[rows])]

    @cached_property
    def time(self) -> np.ndarray:
        """The age or, in a dated log, the seconds since 1970."""
        return self.entries.time[self.rows]

    @cached_property
    def event(self) -> np.ndarray:
        return self.entries.event[self.rows]

    @cached_property
    def failed(self) -> np.ndarray:
        return among(self.event, (FAILURE, COUNT))

    @cached_property
    def first(self) -> np.ndarray:
        """Which rows are the first of their system."""
        return np.diff(self.log.system[self.rows], prepend=-1) != 0

    @property
    def last(self) -> np.ndarray:
        """Which rows are the last of their system."""
        return np.roll(self.first, -1)

    @cached_property
    def owner(self) -> np.ndarray:
        """Each row's system, numbered from 0 among those that have a row."""
        return np.cumsum(self.first) - 1

    @property
    def n_systems(self) -> int:
        return int(np.count_nonzero(self.first))

    @property
    def fleet(self) -> Fleet:
        """The result, for the tests that are put only when there is one."""
        assert self._fleet is not None
        return self._fleet

    @property
    def downtime_role(self) -> str:
        """The role of the column that gives the downtime."""
        return "downtime" if "downtime" in self.roles else "restored"

    @property
    def downtime_seconds(self) -> float | None:
        """The length of the downtime's unit, if that is a unit of time."""
        return units.seconds_in(self.fleet._records.downtime_unit or self.fleet.unit)

    @cached_property
    def suspects(self) -> list["Suspect"]:
        """The log's columns that play no role."""
        return [Suspect(self, column) for column in self.plan.log.unused]

    def of_the_systems(self) -> list["Suspect"]:
        """Return the unused columns of the table of systems, with a cell for each row of the log."""
        if (register := self.plan.register) is None:
            return []
        row = np.full(len(self.log.names), -1)
        row[self.log.listed] = np.arange(len(register.table))
        spread = (column.take(row[self.log.system]) for column in register.unused)
        return [Suspect(self, column, register.option) for column in spread if column.header]

    @cached_property
    def readings(self) -> Readings | None:
        """A meter's readings with their dates, which may stand under a header that is not known."""
        if not self.of_ages or self.plan.gaps or self.plan.stacked:
            return None
        if self.entries.local is not None:
            moment = self.entries.local[self.rows]
        else:
            found = [s.moments for s in self.suspects if s.moments is not None and not s.steady]
            if len(found) != 1 or "date" in self.plan.log.named:
                return None
            moment = found[0]
        dated = np.flatnonzero(~np.isnan(moment))
        dated = dated[_order(self.owner[dated], moment[dated])]
        follows = np.diff(self.owner[dated]) == 0
        return Readings(self.rows[dated], self.time[dated], moment[dated], follows) if follows.any() else None

    def dates_in(self, table: Table, column: Column) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the instants and local times in a column with no role; None if it holds no dates."""
        if not any(map(dates.is_date, column.words[:3])):
            return None
        # The log has settled the order of day and month, and the zone. This column must not change them.
        return copy(self.log.calendar).read(table.silent(), dates.blanked(column))

    def vouched(self, column: Column) -> bool:
        """Say whether the user has said that a column is right as it stands."""
        return any(given.is_all and headers.same(given.name, column.header) for given in self.plan.filters)

    @property
    def of_ages(self) -> bool:
        """Whether each row is one event at an age."""
        return not self.plan.dated and not self.plan.spans

    @property
    def start_stop(self) -> bool:
        """Whether each row is a span with an event at its stop."""
        return self.plan.spans and not self.plan.counted

    def each(self, values: np.ndarray) -> np.ndarray:
        """Return each system's greatest value, or NaN."""
        return np.fmax.reduceat(values, np.flatnonzero(self.first))


@dataclass(eq=False)
class Suspect:
    """One column, in the order of a survey."""

    survey: Survey
    column: Column
    option: str = "columns"  # which gives it a role

    @property
    def name(self) -> str:
        """What an option calls it."""
        return name_in(self.survey.table, self.column) if self.option == "columns" else self.column.header

    @property
    def role(self) -> str:
        """The role that its header suggests, if any."""
        return headers.role_of(self.column.header)

    def called(self, *patterns: re.Pattern[str]) -> bool:
        """Say whether the header, as words in lower case, has any of these patterns in it."""
        header = plain(" ".join(headers.words_of(self.column.header)))
        return any(pattern.search(header) for pattern in patterns)

    def as_it_stands(self, when: str) -> Cure:
        """Return the cure by which a user vouches for the column."""
        return Cure(when, {"where": [f"{self.name}=all"]})

    @property
    def samples(self) -> tuple[str, ...]:
        """Its first few values."""
        return tuple(self.column.words[:3])

    @cached_property
    def failures(self) -> np.ndarray:
        """How many failures have each of the `texts`."""
        return np.bincount(self.codes[self.survey.failed], minlength=len(self.texts))

    @cached_property
    def tally(self) -> Counter[str]:
        """How many failures have each text, the empty one too; nothing unless the texts are few."""
        if len(self.texts) > _FEW:
            return Counter()
        return +Counter(dict(zip(self.texts.tolist(), self.failures.tolist(), strict=True)))

    @property
    def few_words(self) -> list[str]:
        """The texts of the rows that count, if they are few."""
        if len(self.texts) > _FEW:
            return []
        used = np.bincount(self.codes[self.survey.event >= 0], minlength=len(self.texts)) > 0
        return list(filter(None, self.texts[used].tolist()))

    @cached_property
    def codes(self) -> np.ndarray:
        """Each cell's position among the `texts`."""
        return self.column.codes[self.survey.rows]

    @property
    def texts(self) -> np.ndarray:
        """The distinct cells."""
        return self.column.texts

    @cached_property
    def values(self) -> np.ndarray | None:
        """The numbers, NaN where a cell is empty; None unless there are some, and nothing else."""
        values = numbers.quietly(self.column, self.survey.options.decimal)
        return None if values is None or np.isnan(values := values[self.survey.rows]).all() else values

    @property
    def ages(self) -> np.ndarray | None:
        """The numbers, if they could be ages."""
        if self.survey.plan.dated or self.role not in ("", "time", "gap", "start", "end"):
            return None
        if self.called(words.LABELS, words.REMARKS) and not self.called(words.AGE_WORD):
            return None
        return None if self.values is None or (self.values < 0).any() else self.values

    @cached_property
    def dates(self) -> list[np.ndarray] | None:
        """Its instants and its local times, in seconds since 1970; None if it holds no dates."""
        found = self.survey.dates_in(self.survey.table, self.column)
        return None if found is None else [own[self.survey.rows] for own in found]

    @property
    def moments(self) -> np.ndarray | None:
        """Its instants, if it holds dates."""
        return self.dates[0] if self.dates else None

    @cached_property
    def steady(self) -> bool:
        """Whether each system has one value, as a covariate does."""
        return constant_within(self.survey.roles.get("system"), self.column)

    @cached_property
    def numbers_rows(self) -> bool:
        """Whether it goes up by 1 from row to row, in each system or through the file."""
        if self.values is None:
            return False
        survey, filled = self.survey, ~np.isnan(self.values)
        values, owner = self.values[filled], survey.owner[filled]
        if len(values) > 2 and (np.diff(np.sort(values)) == 1).all() and np.ptp(values) > 2:
            return True
        if len(values) > 2 and (np.diff(values[np.argsort(survey.rows[filled])]) == 1).all():
            return True
        for rows in (slice(None), survey.failed[filled]):
            inside = np.diff(owner[rows]) == 0
            firsts = values[rows][np.r_[True, ~inside][: len(owner[rows])]]
            if inside.any() and (np.diff(values[rows])[inside] == 1).all() and np.ptp(firsts) == 0:
                return True
        return False
