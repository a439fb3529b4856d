"""The one Poisson likelihood, and the tables of data from which it is computed.

The rate is a level m, times a baseline with the mean function M, times a factor f for each term. Each factor
is constant on a span of age. With k failures in a fold, the log-likelihood is k log m + s - m g, where

    the shape term  s = Σ exact failures log(M' f)  +  Σ counted windows (count × log Σ f ΔM  -  log count!)
    the exposure    g = Σ spans f ΔM

A table is made once for a fleet. Its methods take `xp`, and so serve NumPy and PyTensor alike: for PyTensor,
`converted` first turns every array into a tensor. Ages in a table are shares of the reference age.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair.processes import folds as partition
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.spans import Spans, distinct

if TYPE_CHECKING:
    from bayesrepair.processes.level import ScaledModel
    from bayesrepair.processes.poisson import PoissonModel
    from bayesrepair.processes.terms.term import Term

Array = Any  # of NumPy, or of PyTensor
Values = dict[str, Array]  # parameters, which broadcast against a last axis of rows


@dataclass(frozen=True, eq=False)
class ArrayTable:
    """Arrays, and tables or tuples of them."""

    def values(self) -> Iterator[Array]:
        """Yield every array, at any depth."""
        todo: list[Any] = [self]
        while todo:
            item = todo.pop()
            if isinstance(item, ArrayTable):
                todo += vars(item).values()
            elif isinstance(item, dict | tuple):
                todo += item.values() if isinstance(item, dict) else item
            elif item is not None:
                yield item


def converted(data: Any, convert: Callable[[str, np.ndarray], Any], name: str = "") -> Any:
    """Return a table, dict or tuple with `convert(name, array)` in place of each array, at any depth."""

    def inner(key: object, value: Any) -> Any:
        return converted(value, convert, f"{name}_{key}" if name else str(key))

    if isinstance(data, ArrayTable):
        return replace(
            data, **{item.name: inner(item.name, getattr(data, item.name)) for item in fields(data)}
        )
    if isinstance(data, dict):
        return {key: inner(key, value) for key, value in data.items()}
    if isinstance(data, tuple):
        return tuple(inner(i, value) for i, value in enumerate(data))
    return None if data is None else convert(name, data)


def _of_system(baseline: "PoissonModel", p: Values, beta: Array, system: Array) -> Values:
    """Return the parameters for rows that belong to these systems, where each has its own `beta`."""
    if beta is None:
        return p
    return p | {"beta": beta[..., system, :] if baseline.reported["beta"].dims else beta[..., system]}


def _group(index: np.ndarray, groups: int) -> np.ndarray | None:
    """Return the argument of `group_sum`, for which None is one group, and quicker."""
    return index if groups > 1 else None


@dataclass(frozen=True, eq=False)
class SpanSums(ArrayTable):
    """Several sums Σ f ΔM, each over spans of its own.

    A *part* is all the spans of one sum that have the same factors, so that those are applied once.
    """

    spans: tuple[Array, ...]  # the distinct spans, as the baseline's `prepare` gives them
    system: Array | None  # whose β each takes, where systems have their own
    span: Array | None  # the span of each entry below, if entries share spans
    copies: Array  # how many equal spans each entry stands for
    part: Array | None  # the part of each entry
    rows: tuple[Array, ...]  # for each term, the row of its values in each part
    total: Array | None  # the sum to which each part adds
    sums: Array  # an entry for each sum

    @classmethod
    def of(
        cls, baseline: "PoissonModel", terms: Sequence["Term"], spans: Spans, total: np.ndarray, own: bool
    ) -> Self:
        """Cut spans by the terms, and merge equal pieces. `total` numbers each span's sum, from 0."""
        size = int(total.max(initial=-1)) + 1
        by_life = [term for term in terms if not term.by_age]
        spans = spans.cut(by_life)
        # Merging before the cuts by age keeps a fleet of equal windows as cheap as one system.
        kept, group = distinct(total[spans.source], *spans.rows.T, spans.start, spans.end)
        total, copies = total[spans.source[kept]], np.bincount(group).astype(float)
        spans = spans.chosen(kept).cut(terms[len(by_life) :])
        kept, group = distinct(total[spans.source], *spans.rows.T, spans.start, spans.end)
        copies = np.bincount(group, copies[spans.source]).astype(float)
        spans, total = spans.take(kept), total[spans.source[kept]]
        one_each, span = np.arange(len(spans)), None
        if any(term.changes for term in by_life) or (terms and size > 1 and not own):
            # Systems that entered service together share their pieces, and one rise of M serves them all.
            one_each, span = distinct(spans.system * own, spans.start, spans.end)
        prepared = baseline.prepare(*(ages[one_each] / baseline.ref_age for ages in (spans.start, spans.end)))
        system = spans.system[one_each] if own else None
        if not terms:
            return cls(prepared, system, span, copies, None, (), _group(total, size), np.zeros(size))
        first, part = distinct(total, *spans.rows.T)
        rows = tuple(spans.rows[first].T)
        return cls(prepared, system, span, copies, part, rows, _group(total[first], size), np.zeros(size))

    @property
    def totals(self) -> np.ndarray:
        """`total`, even if there is one sum."""
        return np.zeros_like(self.rows[0]) if self.total is None else self.total

    def parts(self, baseline: "PoissonModel", p: Values, xp: Ops, beta: Array = None) -> Array:
        """Return each part's Σ ΔM, before any factor: (..., parts)."""
        rise = baseline.rise(self.spans, _of_system(baseline, p, beta, self.system), xp)
        entries = self.copies * (rise if self.span is None else rise[..., self.span])
        return entries if self.part is None else xp.group_sum(entries, self.part, self.rows[0])

    def evaluate(
        self, baseline: "PoissonModel", factors: Sequence[Array], p: Values, xp: Ops, beta: Array = None
    ) -> Array:
        """Return the sums, (..., sums), given each term's factor for every row of its values."""
        parts = self.parts(baseline, p, xp, beta)
        for factor, row in zip(factors, self.rows, strict=True):
            parts = parts * factor[..., row]
        return xp.group_sum(parts, self.total, self.sums)


@dataclass(frozen=True, eq=False)
class Tally(ArrayTable):
    """Numbers of failures, each with its fold and one thing that they have in common."""

    count: Array
    fold: Array | None
    where: Any  # an age, a span or a term's row: see `SpanTable`

    def total(self, values: Array, folds: Array, xp: Ops) -> Array:
        """Add up, in each fold, a value for every failure."""
        return xp.group_sum(self.count * values, self.fold, folds)


class _Observed(NamedTuple):
    """The failures of known age, the spans with `size` failures counted, and each fold's constant term."""

    failures: Spans
    failure_fold: np.ndarray
    counts: Spans
    size: np.ndarray
    count_fold: np.ndarray
    constant: np.ndarray

    @classmethod
    def of(cls, baseline: "PoissonModel", folds: Folds, step: np.ndarray | None) -> "_Observed":
        """Given each system's `step` of rounding, a failure is a count of 1 in the step that ends at it."""
        fleet, records = baseline.fleet, baseline.fleet._records
        counted = np.flatnonzero(folds.windows.counted & (folds.windows.failures > 0))
        count, fold = folds.windows.failures[counted].astype(float), folds.window[counted]
        failures, counts = Spans.at_failures(fleet), Spans.watched(fleet, folds.windows).chosen(counted)
        log_factorials = np.bincount(fold, special.gammaln(count + 1), len(folds))
        if step is None:
            log_unit = math.log(baseline.ref_age) * np.bincount(folds.failure, minlength=len(folds))
            return cls(failures, folds.failure, counts, count, fold, -log_unit - log_factorials)
        start = np.maximum(
            failures.end - step[failures.system], records.windows.start[records.failure_window]
        )
        # Divided by its width, a step's mean is a rate, so the likelihood compares with other models'.
        log_widths = np.bincount(folds.failure, np.log(failures.end - start), len(folds))
        counts = Spans.of(
            np.r_[counts.system, failures.system],
            np.r_[counts.offset, failures.offset],
            np.r_[counts.start, start],
            np.r_[counts.end, failures.end],
        )
        count, fold, none = np.r_[count, np.ones(len(start))], np.r_[fold, folds.failure], np.arange(0)
        return cls(failures.take(none), none, counts, count, fold, -log_widths - log_factorials)


@dataclass(frozen=True, eq=False)
class SpanTable(ArrayTable):
    """A fleet's record, cut wherever a term changes.

    Attributes
    ----------
    counts, constant : array
        Each fold's failures, and the part of its shape term that no parameter changes.
    settings : dict
        The baseline's numbers that are no parameters, such as known breaks.
    term_values : tuple of array
        Each term's `values`.
    exact : Tally
        The failures of known age, by that age.
    in_rows : tuple of Tally
        For each term, the failures by its row. Those of `long_counts` are left out, as their row is unknown.
    short_counts, long_counts : Tally or None
        The counted windows in which no term changes, by their spans, and the others, by their `SpanSums`.
    exposure : SpanSums
        A sum for each fold.
    scale : SpanSums or None
        Under a term of age alone, the sum from new to the reference age. The rate is divided by it, so that
        the level stays the failures expected by then.
    """

    counts: Array
    constant: Array
    settings: dict[str, Array]
    term_values: tuple[Array, ...]
    exact: Tally
    in_rows: tuple[Tally, ...]
    short_counts: Tally | None
    long_counts: Tally | None
    exposure: SpanSums
    scale: SpanSums | None

    @classmethod
    def of(cls, baseline: "PoissonModel", terms: Sequence["Term"], folds: Folds, own: bool = False) -> Self:
        """Make the table. Terms of age alone come last. With `own`, each fold is a system with its own β."""
        groups = len(folds) + own  # with `own`, even a single system must be numbered
        by_age: list[Any] = [term for term in terms if term.by_age]
        seen = _Observed.of(baseline, folds, by_age[0].rounding if by_age else None)
        failures, counts, count, fold = seen.failures, seen.counts, seen.size, seen.count_fold
        age, weight, merged = baseline.merged_ages(failures.end / baseline.ref_age, seen.failure_fold)
        exact = Tally(weight, _group(merged, groups), age)
        pieces = counts.cut(terms)
        short = np.bincount(pieces.source, minlength=len(counts)) == 1

        def by_row(term: "Term", short_rows: np.ndarray) -> Tally:
            row = np.r_[term.row_at(failures), short_rows]
            key = np.r_[seen.failure_fold, fold[short]] * len(term.values) + row
            group, keys = pd.factorize(key, sort=True)  # by hashing, which is quicker than sorting them all
            total = np.bincount(group, np.r_[np.ones(len(failures)), count[short]]).astype(float)
            return Tally(total, _group(keys // len(term.values), groups), keys % len(term.values))

        def by_window(chosen: np.ndarray, *apart: np.ndarray) -> Tally:
            first, group = distinct(*(key[chosen] for key in (fold, counts.start, counts.end, *apart)))
            kept = np.flatnonzero(chosen)[first]
            total = np.bincount(group, count[chosen]).astype(float)
            return Tally(total, _group(fold[kept], groups), counts.chosen(kept))

        short_counts = long_counts = scale = None
        # Even if all counts are 0, so that simulated fleets share one compiled model.
        if len(counts) or folds.windows.counted.any():
            tally = by_window(short)
            ends = tally.where.start / baseline.ref_age, tally.where.end / baseline.ref_age
            short_counts = replace(tally, where=baseline.prepare(*ends))
            if any(term.changes for term in terms):
                # Equal windows have equal means only if every term goes by age alone.
                tally = by_window(~short) if len(by_age) == len(terms) else by_window(~short, counts.source)
                sums = SpanSums.of(baseline, terms, tally.where, tally.where.source, own)
                # They are numbered even if there is one or none: a plain sum over none would give log 0.
                long_counts = replace(tally, where=replace(sums, total=sums.totals))
        if by_age:
            system = np.arange(len(folds) if own else 1)
            new = np.zeros(len(system))
            scale = SpanSums.of(
                baseline, by_age, Spans.of(system, new, new, new + baseline.ref_age), system, own
            )
        return cls(
            counts=folds.counts,
            constant=seen.constant,
            settings=baseline.settings,
            term_values=tuple(term.values for term in terms),
            exact=exact,
            in_rows=tuple(map(by_row, terms, pieces.rows[short[pieces.source]].T)),
            short_counts=short_counts,
            long_counts=long_counts,
            exposure=SpanSums.of(
                baseline, terms, Spans.watched(baseline.fleet, folds.windows), folds.window, own
            ),
            scale=scale,
        )

    def baseline_term(self, baseline: "PoissonModel", p: Values, xp: Ops, beta: Array = None) -> Array:
        """Return the part of each fold's shape term that needs no factor."""
        log_rate = baseline.log_rate(self.exact.where, _of_system(baseline, p, beta, self.exact.fold), xp)
        shape = self.constant + self.exact.total(log_rate, self.counts, xp)
        if (short := self.short_counts) is not None:
            rise = baseline.rise(short.where, _of_system(baseline, p, beta, short.fold), xp)
            shape = shape + short.total(xp.log(rise), self.counts, xp)
        return shape

    def shape_and_exposure(
        self, baseline: "PoissonModel", terms: Sequence["Term"], p: Values, xp: Ops, beta: Array = None
    ) -> tuple[Array, Array]:
        """Return each fold's s and g. `beta` is each system's own, (..., systems[, segments]), or None."""
        p = p | self.settings
        logs = [term.log_factor(values, p, xp) for term, values in zip(terms, self.term_values, strict=True)]
        factors = [xp.exp(log_factor) for log_factor in logs]
        shape = self.baseline_term(baseline, p, xp, beta)
        for failures, log_factor in zip(self.in_rows, logs, strict=True):
            shape = shape + failures.total(log_factor[..., failures.where], self.counts, xp)
        if self.long_counts is not None:
            mean = self.long_counts.where.evaluate(baseline, factors, p, xp, beta)
            shape = shape + self.long_counts.total(xp.log(mean), self.counts, xp)
        exposure = self.exposure.evaluate(baseline, factors, p, xp, beta)
        if self.scale is None:
            return shape, exposure
        scale = self.scale.evaluate(baseline, factors[-len(self.scale.rows) :], p, xp, beta)
        return shape - self.counts * xp.log(scale), exposure / scale


@dataclass(frozen=True, eq=False)
class CellTable(ArrayTable):
    """A short cut for terms that never change. It serves any baseline, even one with imperfect repair.

    A *cell* is the systems of one fold that have the same factors. The baseline gives each cell's shape term
    and exposure as if it were a fold, and the factors then act as a level does.
    """

    counts: Array  # each fold's failures
    baseline: Any  # the baseline's arrays, by cell
    cell_counts: Array
    term_values: tuple[Array, ...]  # each term's values, by cell
    fold: Array | None  # of each cell; None if the cells are the folds

    @classmethod
    def of(cls, baseline: "ScaledModel", terms: Sequence["Term"], folds: Folds) -> Self:
        """Make the table."""
        fleet, fold = baseline.fleet, None
        present: list[Any] = [term.present for term in terms]
        if folds.system is None or folds.kind == "system":
            cells, system = folds, np.empty(len(folds), dtype=int)
            system[folds.window] = fleet._records.cycles.system[folds.windows.cycle]
        else:
            system, cell = distinct(folds.system, *present)
            cells, fold = partition.of_systems(fleet, "cell", ("",) * len(system), cell), folds.system[system]
        values = tuple(term.values[row[system]] for term, row in zip(terms, present, strict=True))
        return cls(folds.counts, baseline.arrays(cells), cells.counts, values, fold)

    def shape_and_exposure(
        self, baseline: "ScaledModel", terms: Sequence["Term"], p: Values, xp: Ops, beta: None = None
    ) -> tuple[Array, Array]:
        """Return each fold's s and g."""
        shape, exposure = baseline.shape_and_exposure(self.baseline, p, xp)
        for term, values in zip(terms, self.term_values, strict=True):
            log_factor = term.log_factor(values, p, xp)
            shape, exposure = shape + self.cell_counts * log_factor, exposure * xp.exp(log_factor)
        if self.fold is None:
            return shape, exposure
        return xp.group_sum(shape, self.fold, self.counts), xp.group_sum(exposure, self.fold, self.counts)
