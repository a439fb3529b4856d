"""From a fleet's covariate columns to a design matrix whose columns have no unit."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.data import ages, changes
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes import timeline
from bayesrepair.processes.spans import Spans
from bayesrepair.processes.terms import dated_changes
from bayesrepair.processes.terms.steps import Steps

MOST_CATEGORIES = 200  # beyond this a column is a label, such as a serial number, and not a covariate


class Regressor(NamedTuple):
    """One column of the design matrix.

    It is a scaled number, a category against its baseline, a dated change, the product of others, or a size.
    """

    column: str
    category: str | None = None
    baseline: str | None = None
    mean: float = 0.0
    sd: float = 1.0
    when: dated_changes.When | None = None  # for a dated change, which is 0 before and 1 after
    factors: tuple[Any, ...] = ()  # for an interaction, the regressors that it is the product of
    size: bool = False  # whether it is the log of a size, whose effect is 1

    @classmethod
    def restored(cls, stored: Sequence[Any]) -> "Regressor":
        """Make a regressor from what a file holds."""
        plain = cls(*stored)
        return plain._replace(factors=tuple(map(cls.restored, plain.factors)))

    @property
    def label(self) -> str:
        if self.factors:
            return ":".join(factor.label for factor in self.factors)
        return self.column if self.category is None else f"{self.column}={self.category}"

    @property
    def numeric(self) -> bool:
        if self.factors:
            return any(factor.numeric for factor in self.factors)
        return self.category is None and self.when is None


def with_products(matrix: np.ndarray, regressors: Sequence[Regressor]) -> np.ndarray:
    """Return a design matrix whose interactions are worked out afresh from its other columns."""
    matrix = matrix.copy()
    for j, regressor in enumerate(regressors):
        if regressor.factors:
            matrix[:, j] = matrix[:, list(map(regressors.index, regressor.factors))].prod(axis=1)
    return matrix


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """The value of each regressor, in a column of its own."""

    present: np.ndarray  # a row for each system, as it is now
    steps: Steps  # each system's rows over time
    seen: np.ndarray  # the rows that held at some time while a system was watched

    @property
    def changes(self) -> bool:
        """Whether any system ever has another row than its present one."""
        return not np.array_equal(self.steps.values, self.present)


_DESIGNS: WeakKeyDictionary[Fleet, dict[tuple[Regressor, ...], DesignMatrix]] = WeakKeyDictionary()


class _Column(NamedTuple):
    """A covariate's values, each of which holds for a system from a time on."""

    system: np.ndarray
    since: np.ndarray
    values: pd.Series
    weight: np.ndarray  # 1 for each system, or if the column changes, the time for which it was watched


def category(value: object) -> str:
    """Write a category the same way, whether a file gave it as 2, 2.0 or "2"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def _watched(fleet: Fleet, steps: Steps) -> np.ndarray:
    """Return the time for which each step was watched."""
    pieces = steps.cut(Spans.watched(fleet))
    return np.bincount(pieces.row, pieces.end - pieces.start, len(steps.system))


def _column(fleet: Fleet, name: str) -> _Column:
    columns = {str(column): column for column in fleet.covariates}
    if name in changes.names(fleet):
        system, since, values = changes.history(fleet, name)
        weight = _watched(fleet, Steps(system, since, np.empty((len(system), 0))))
        column = _Column(system, since, values, weight)
    elif name in columns:
        n = fleet.n_systems
        column = _Column(np.arange(n), np.full(n, -np.inf), fleet.covariates[columns[name]], np.ones(n))
    elif known := [*columns, *changes.names(fleet)]:
        raise unknown("covariate", name, known)
    else:
        raise DataError(
            f"The fleet has no covariates, so none called {name!r}. "
            "Add that column to the data, with one value for each system."
        )
    absent = column.values.isna().to_numpy() | column.values.isin(["", np.inf, -np.inf]).to_numpy()
    if absent.any():
        raise DataError(
            f"The covariate {name!r} is missing or infinite for system "
            f"{listing(fleet.systems[i] for i in np.unique(column.system[absent]))}"
            f"{'' if name in columns else ', over some of the watched time'}. "
            "Fill it in, or leave those systems out with fleet.select()."
        )
    return column


def _code_column(fleet: Fleet, name: str, baseline: str | None) -> list[Regressor]:
    column = _column(fleet, name)
    watched = column.weight > 0
    system, values, weight = column.system[watched], column.values[watched], column.weight[watched]
    if values.dtype.kind in "mM":
        raise DataError(
            f"The covariate {name!r} holds dates or durations. Turn it into a number, such as years."
        )
    numbers = pd.to_numeric(values.astype(object), errors="coerce").astype(float)
    numeric = bool(np.isfinite(numbers).all())
    distinct = values.nunique()
    if distinct == 1 or (numeric and np.ptp(numbers) <= 1e-12 * numbers.abs().max()):
        raise DataError(
            f"The covariate {name!r} is constant: every system has {category(values.iloc[0])}. "
            "Its effect cannot be told from the level, so leave it out."
        )
    if baseline is None and distinct > 2 and not isinstance(values.dtype, pd.CategoricalDtype):
        if numeric:
            if name not in changes.names(fleet):
                return [Regressor(name, mean=float(numbers.mean()), sd=float(numbers.std()))]
            mean = float(np.average(numbers, weights=weight))
            return [
                Regressor(name, mean=mean, sd=float(np.average((numbers - mean) ** 2, weights=weight) ** 0.5))
            ]
        if numbers.notna().mean() > 0.5:
            odd = int(np.argmin(np.isfinite(numbers)))
            raise DataError(
                f"The covariate {name!r} is mostly numbers, but system {fleet.systems[system[odd]]} has "
                f"{values.iloc[odd]!r}. Correct it, or name a baseline to take the column as categories."
            )
    names = values.map(category).to_numpy(dtype=str)
    categories = [
        str(item) for item in dict.fromkeys(names[np.argsort(numbers.to_numpy() if numeric else names)])
    ]
    if len(categories) > MOST_CATEGORIES or len(categories) == len(values) == fleet.n_systems > 3:
        raise DataError(
            f"The covariate {name!r} has {len(categories):,} categories for {fleet.n_systems:,} systems. "
            "Merge them into a few, or let systems differ with Hierarchical."
        )
    if baseline is not None and baseline not in categories:
        raise unknown(f"baseline of {name}", baseline, categories)
    baseline = categories[0] if baseline is None else baseline
    return [Regressor(name, item, baseline) for item in categories if item != baseline]


def _interactions(name: str, plain: Mapping[str, list[Regressor]]) -> list[Regressor]:
    """For a name like "site:load", return each regressor of one column times each of the other."""
    parts = [part.strip() for part in name.split(":")]
    if len(set(parts)) < len(parts) or not plain.keys() >= set(parts):
        raise DataError(
            f"The interaction {name!r} needs different columns, each also named alone, as in "
            f"{[*dict.fromkeys(parts), name]}. Otherwise it would depend on the choice of baseline."
        )
    return [
        Regressor(name, sd=math.prod(factor.sd for factor in factors), factors=factors)
        for factors in itertools.product(*(plain[part] for part in parts))
    ]


def code(fleet: Fleet, columns: Sequence[str], baselines: Mapping[str, str]) -> tuple[Regressor, ...]:
    """Return these columns' regressors. Text, a Categorical or any column of two values gives categories."""
    known = {*map(str, fleet.covariates), *changes.names(fleet)}
    plain = {x: _code_column(fleet, x, baselines.get(x)) for x in columns if x in known or ":" not in x}
    return tuple(regressor for name in columns for regressor in plain.get(name) or _interactions(name, plain))


def encode(regressors: Sequence[Regressor], values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the design's columns for values of one covariate, and which values they can express."""
    first = regressors[0]
    if first.category is not None:
        names = values.map(category).to_numpy(dtype=str)
        known = np.isin(names, [str(first.baseline), *(str(x.category) for x in regressors)])
        return np.column_stack([names == x.category for x in regressors]).astype(float), known
    numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(dtype=float)
    if first.size:
        known = np.isfinite(numbers) & (numbers > 0) & (values.dtype.kind not in "mMb")
        return np.log(np.where(known, numbers, 1))[:, None], known
    known = np.isfinite(numbers) if first.numeric else np.isin(numbers, (0, 1))
    return ((numbers - first.mean) / first.sd)[:, None], known


def _steps(fleet: Fleet, regressors: Sequence[Regressor]) -> tuple[Steps, np.ndarray]:
    """Return one covariate's part of the design, and the time of each system that counts as the present."""
    now, name, everyone = fleet._records.current_time, regressors[0].column, np.arange(fleet.n_systems)
    if regressors[0].factors:
        return Steps.constant(np.zeros((fleet.n_systems, len(regressors)))), now  # see `with_products`
    if regressors[0].when is not None:
        # A system that left the record before a change would have it by now.
        today = ages.dates_of(fleet).time_at(everyone, timeline.last_moment(fleet))
        return dated_changes.steps(fleet, name, regressors[0].when), np.maximum(today, now)
    system, since, values, _ = _column(fleet, name)
    matrix, known = encode(regressors, values)
    if not known.all():
        odd = int(np.argmin(known))
        if regressors[0].size:
            raise DataError(
                f"A size must be a number above 0, but system {fleet.systems[system[odd]]} has {name} = "
                f"{category(values.iloc[odd])}. Correct it, or leave that system out with fleet.select()."
            )
        raise DataError(
            f"System {fleet.systems[system[odd]]} has {name} = {category(values.iloc[odd])}, unlike the "
            "watched part of the fleet that this process was first fitted to. Correct it, or make a new "
            "WithCovariates for this fleet."
        )
    return Steps.sorted(system, since, matrix), now


def design(fleet: Fleet, regressors: tuple[Regressor, ...]) -> DesignMatrix:
    """Return the design matrix, which is kept for as long as the fleet lives."""
    known, everyone = _DESIGNS.setdefault(fleet, {}), np.arange(fleet.n_systems)
    if regressors not in known:
        parts = [(Steps.constant(np.empty((fleet.n_systems, 0))), np.zeros(fleet.n_systems))]
        for name in dict.fromkeys(regressor.column for regressor in regressors):
            parts.append(_steps(fleet, [regressor for regressor in regressors if regressor.column == name]))
        steps = Steps.joined([part for part, _ in parts])
        present = np.hstack([part.values[part.after(everyone, now)] for part, now in parts])
        steps = replace(steps, values=with_products(steps.values, regressors))
        present = with_products(present, regressors)
        known[regressors] = DesignMatrix(present, steps, steps.values[_watched(fleet, steps) > 0])
    return known[regressors]


def check_rank(matrix: np.ndarray, regressors: Sequence[Regressor], rows: str = "systems") -> None:
    """Refuse regressors that are constant or determine each other, and name them."""
    if len(regressors) >= len(matrix):
        raise DataError(
            f"The covariates {listing(dict.fromkeys(x.column for x in regressors))} are collinear: "
            f"{len(matrix)} {rows} cannot separate {len(regressors)} effects and a level. Use fewer."
        )
    centred = matrix - matrix.mean(axis=0)
    _, sizes, directions = np.linalg.svd(centred / np.sqrt(len(matrix)), full_matrices=False)
    # The threshold also catches a column that is another in other units, rounded to six digits.
    if sizes[-1] < 1e-5:
        tied = [
            regressor
            for regressor, weight in zip(regressors, directions[-1], strict=True)
            if abs(weight) > 1e-3
        ]
        if len(tied) == 1:
            raise DataError(f"The covariate {tied[0].label!r} is constant in this fleet. Leave it out.")
        raise DataError(
            f"The covariates {listing(x.label for x in tied)} are collinear: one follows from the "
            "rest, so their effects cannot be told apart. Leave one out."
        )
