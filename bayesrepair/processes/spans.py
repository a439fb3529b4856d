"""Spans (start, end] of age, and their cutting wherever a term of the failure rate changes.

A term changes on a system's cumulative clock, which overhauls do not reset. A failure at the very time of a
change belongs to the span before it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from bayesrepair._common.limits import check_size
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import Columns, Windows


class Pieces(NamedTuple):
    """The parts into which one term cuts some spans, in their order."""

    span: np.ndarray  # the position of the span that each came from
    start: np.ndarray
    end: np.ndarray
    row: np.ndarray  # the row of the term's values that holds throughout it


class Cutter(Protocol):
    """Whatever changes in steps."""

    def cut(self, spans: "Spans") -> Pieces:
        """Cut spans at each step. A span with no length gives one piece."""


@dataclass(frozen=True, eq=False)
class Spans(Columns):
    """Spans of age, in the fleet's unit, each within one overhaul cycle of one system."""

    source: np.ndarray  # the position of the span that each was cut from, or its own
    system: np.ndarray
    offset: np.ndarray  # the system's cumulative time at age 0
    start: np.ndarray
    end: np.ndarray
    rows: np.ndarray  # (spans, terms): the row of each term that has cut them

    @classmethod
    def of(cls, system: np.ndarray, offset: np.ndarray, start: np.ndarray, end: np.ndarray) -> Self:
        """Make spans that no term has cut."""
        rows = np.empty((len(start), 0), dtype=int)
        # Columns are made read-only, which a view keeps from the caller's own arrays.
        return cls(np.arange(len(start)), system.view(), offset.view(), start.view(), end.view(), rows)

    @classmethod
    def watched(cls, fleet: Fleet, windows: Windows | None = None) -> Self:
        """Return a fleet's windows, or these parts of them."""
        cycles = fleet._records.cycles
        windows = fleet._records.windows if windows is None else windows
        return cls.of(cycles.system[windows.cycle], cycles.offset[windows.cycle], windows.start, windows.end)

    @classmethod
    def at_failures(cls, fleet: Fleet) -> Self:
        """Return a span with no length at each failure of known age."""
        records = fleet._records
        age = records.failures.age
        return cls.of(records.failure_system, records.cycles.offset[records.failures.cycle], age, age)

    def chosen(self, positions: np.ndarray) -> Self:
        """Return some of the spans, numbered afresh."""
        return replace(self.take(positions), source=np.arange(len(positions)))

    def cut(self, terms: Iterable[Cutter]) -> "Spans":
        """Cut the spans by each term in turn, and add its column to `rows`."""
        spans = self
        for term in terms:
            span, start, end, row = term.cut(spans)
            rows = np.column_stack([spans.rows[span], row])
            spans = Spans(spans.source[span], spans.system[span], spans.offset[span], start, end, rows)
        return spans


def ranges(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the whole numbers from each `first` to its `last`. Return the range of each, and the numbers."""
    size = last - first + 1
    check_size(float(size.sum()), "Cutting the ages at every change", "Use fewer systems, or shorter spans.")
    row = np.repeat(np.arange(len(size)), size)
    return row, np.arange(len(row)) + (first + size - np.cumsum(size))[row]


def cut_at(
    start: np.ndarray,
    end: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    begins: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Pieces:
    """Cut spans that run from step `first` to step `last`. `begins(span, step)` is a step's first age."""
    span, step = ranges(np.minimum(first, last), last)
    lower, upper = start[span], end[span]
    later = np.flatnonzero(step > first[span])
    lower[later] = upper[later - 1] = np.clip(begins(span[later], step[later]), lower[later], upper[later])
    return Pieces(span, lower, upper, step)


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group equal rows of columns. Return a row of each group, in sorted order, and each row's group."""
    order = np.lexsort(columns[::-1])
    opens_group = np.arange(len(order)) == 0
    for column in columns:
        ordered = column[order]
        opens_group[1:] |= ordered[1:] != ordered[:-1]
    group = np.empty(len(order), dtype=int)
    group[order] = np.cumsum(opens_group) - 1
    return order[opens_group], group
