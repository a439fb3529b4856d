"""The rows of a log as they were read, against which an unused column is judged."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrepair.data.assemble import COUNT, FAILURE
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.layouts.roles import constant_within, name_in
from bayesrepair.reading.outcome import Outcome
from bayesrepair.reading.table import Column


class Doubt(NamedTuple):
    """A question, with the options that answer it. A `mild` one only warns."""

    text: str
    mild: bool = False


@dataclass(eq=False)
class Survey:
    """The sound rows of a log, sorted by system and time."""

    log: Outcome

    def __post_init__(self) -> None:
        log, self.plan = self.log, self.log.plan
        rows = np.flatnonzero(~log.table.bad & np.isfinite(log.time))
        self.rows = rows[np.lexsort((log.time[rows], log.system[rows]))]
        self.time, self.event = log.time[self.rows], log.event[self.rows]
        self.failed = np.isin(self.event, (FAILURE, COUNT))
        self.first = np.diff(log.system[self.rows], prepend=-1) != 0
        self.last = np.roll(self.first, -1)
        self.owner = np.cumsum(self.first) - 1
        self.n_systems = int(self.first.sum())

    @property
    def of_ages(self) -> bool:
        """Whether each row is one event at an age."""
        return not self.plan.dated and not self.plan.spans

    @property
    def start_stop(self) -> bool:
        """Whether each row is a span with an event at its stop."""
        return self.plan.spans and not self.plan.counted

    @property
    def settled(self) -> bool:
        """Whether an event column says what each row is."""
        return "event" in self.log.roles or "censored" in self.log.roles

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
        return name_in(self.survey.log.table, self.column) if self.option == "columns" else self.column.header

    def called(self, pattern: re.Pattern[str]) -> bool:
        """Say whether the header, as words in lower case, has the pattern in it."""
        return pattern.search(" ".join(headers.words_of(self.column.header))) is not None

    @cached_property
    def codes(self) -> np.ndarray:
        """Each cell's position among the `texts`."""
        return self.column.distinct[0][self.survey.rows]

    @property
    def texts(self) -> np.ndarray:
        """The distinct cells."""
        return self.column.distinct[1]

    @cached_property
    def values(self) -> np.ndarray | None:
        """The numbers, NaN where a cell is empty; None unless there are some, and nothing else."""
        values = numbers.quietly(self.column, self.survey.log.options.decimal)
        return None if values is None or np.isnan(values := values[self.survey.rows]).all() else values

    @cached_property
    def steady(self) -> bool:
        """Whether each system has one value, as a covariate does."""
        return constant_within(self.survey.log.roles.get("system"), self.column)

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
