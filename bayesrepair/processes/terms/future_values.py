"""The values that covariates will have in a forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.text import figure
from bayesrepair.data import changes
from bayesrepair.processes.future import Future
from bayesrepair.processes.terms import coding
from bayesrepair.processes.terms.coding import DesignMatrix, Regressor
from bayesrepair.processes.terms.steps import Steps

_CLOCKS = ("after", "time", "date")


def _table(future: Future) -> pd.DataFrame:
    """Return what the user stated as a table, with a column for each covariate."""
    given = future.covariates
    if isinstance(given, pd.DataFrame):
        return (given.reset_index() if given.index.name == "system" else given).rename(columns=str)
    if not isinstance(given, Mapping) or any(np.ndim(x) and not hasattr(x, "items") for x in given.values()):
        raise DataError(
            'covariates must be a data frame, or map names to values like {"load": 120} or '
            f'{{"load": {{"A": 120, "new": 90}}}}; got {given!r}.'
        )
    rows = [
        {"system": system, str(name): x}
        for name, value in given.items()
        for system, x in (value.items() if hasattr(value, "items") else [(None, value)])
    ]
    return pd.DataFrame(rows, dtype=object)


def _concerned(future: Future, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Pair each row of the table with each system that it concerns. Rows for one system come last."""
    places: dict[str | None, list[int]] = {name: [i] for i, name in enumerate(future.names)}
    groups: dict[str | None, list[int]] = {None: list(range(len(future.names)))}
    if "new" not in future.fleet.systems and future.new.any():
        groups["new"] = np.flatnonzero(future.new).tolist()
    found = []
    for row, cell in enumerate(table.get("system", [None] * len(table))):
        name = None if pd.isna(cell) else coding.category(cell)
        if name not in places and name not in groups and name not in future.fleet.systems:
            raise unknown("system in covariates", name, [*future.names, *filter(None, groups)])
        rank = 2 if name in places else name is not None
        found += [(rank, row, i) for i in places.get(name) or groups.get(name, [])]
    _, row, place = np.array(sorted(found), dtype=int).reshape(-1, 3).T
    return row, place


def _since(future: Future, table: pd.DataFrame, place: np.ndarray) -> np.ndarray:
    """Return the cumulative time from which each row holds. The past cannot be changed."""
    now, clock = future.now[place], next((name for name in _CLOCKS if name in table), None)
    if clock is None:
        return now
    if clock == "date":
        since = future.dates.time_at(future.lives[place], changes.moments("date", table["date"]))
    else:
        since = changes.times(future.fleet, clock, table[clock])
        since = since + (now - future.delay[place] if clock == "after" else 0)
    return since


def _encoded(regressors: Sequence[Regressor], values: pd.Series) -> np.ndarray:
    matrix, known = coding.encode(regressors, values)
    if not known.all():
        first, value = regressors[0], values.iloc[int(known.argmin())]
        if first.category is not None:
            raise unknown(
                f"category of {first.column}", value, [first.baseline, *(x.category for x in regressors)]
            )
        wanted = "a number above 0" if first.size else "a number" if first.numeric else "True or False"
        raise DataError(f"covariates gives {first.column} the value {value!r}. Give {wanted}.")
    return matrix


def _outside(regressor: Regressor, stated: np.ndarray, seen: np.ndarray) -> list[str]:
    """Return a caution if a stated number lies well outside those that the fit has seen."""
    beyond = np.abs(stated - (seen.min() + seen.max()) / 2) - np.ptp(seen) / 2
    if regressor.size or not regressor.numeric or beyond.max(initial=0) <= 0.1 * np.ptp(seen):
        return []
    value, low, high = (
        figure(regressor.mean + regressor.sd * x) for x in (stated[beyond.argmax()], seen.min(), seen.max())
    )
    return [
        f"The forecast has {regressor.column} at {value}, but the data have it from {low} to {high}. That "
        "far out it rests on the same ratio for every step, which the data cannot check."
    ]


class Stated(NamedTuple):
    """The covariates of a forecast's `lives`."""

    design: DesignMatrix  # a new system's present row is 0, so that its steps give the whole factor
    unstated: np.ndarray  # (forecast's systems, regressors): true where a new one takes after the fleet's
    notes: tuple[str, ...]


def stated(future: Future, regressors: Sequence[Regressor], design: DesignMatrix) -> Stated:
    """Lay the user's values over those that the systems would have otherwise."""
    n, joining, lives = future.fleet.n_systems, int(future.new.sum()), future.lives
    old, blank = design.steps, np.zeros((joining, len(regressors)))
    steps = Steps(
        np.r_[old.system, n + np.arange(joining)],
        np.r_[old.since, np.full(joining, -np.inf)],
        np.vstack([old.values, blank]),
    )
    columns = {
        regressor.column: [j for j, x in enumerate(regressors) if x.column == regressor.column]
        for regressor in regressors
    }
    parts = {name: replace(steps, values=steps.values[:, own]) for name, own in columns.items()}
    unstated, notes = np.tile(future.new[:, None], len(regressors)), []
    table = pd.DataFrame() if future.covariates is None else _table(future)
    row, place = _concerned(future, table)
    table = table.iloc[row]
    when = _since(future, table, place)
    for name in table.columns.difference(["system", *_CLOCKS], sort=False):
        if name not in (plain := dict.fromkeys(x.column for x in regressors if not x.factors)):
            raise unknown("covariate of this fit", name, plain)
        given = np.flatnonzero(table[name].notna())
        given = given[np.argsort(when[given], kind="stable")]
        own, at, since = columns[name], place[given], np.maximum(when, future.now[place])[given]
        values = _encoded([regressors[j] for j in own], table[name].iloc[given])
        notes += _outside(regressors[own[0]], values[:, 0], design.seen[:, own[0]])
        first = np.full(n + joining, np.inf)
        np.minimum.at(first, lives[at], since)
        if (late := np.flatnonzero(future.new & np.isfinite(first[lives]) & (first[lives] > 0))).size:
            who = listing(future.names[i] for i in late.tolist())
            raise DataError(
                f"covariates changes {name} for {who}, but gives no value to start with. Add a row for the "
                "time of joining."
            )
        unstated[at[:, None], own] = False
        kept = steps.since < first[steps.system]
        parts[name] = Steps.sorted(
            np.r_[steps.system[kept], lives[at]],
            np.r_[steps.since[kept], since],
            np.vstack([parts[name].values[kept], values]),
        )
    steps = Steps.joined(list(parts.values()))
    steps = replace(steps, values=coding.with_products(steps.values, regressors))
    planned = DesignMatrix(np.vstack([design.present, blank]), steps, design.seen)
    return Stated(planned, unstated, tuple(notes))


def lasting(future: Future) -> pd.DataFrame:
    """Return stated values that hold for the whole forecast: a row for each of its systems, blank if none."""
    table = _table(future)
    if clocks := [name for name in _CLOCKS if name in table]:
        raise DataError(
            f"covariates has the column {clocks[0]}, but these values cannot change during the forecast. "
            "Leave it out, or fit WithCovariates."
        )
    row, place = _concerned(future, table)
    values = table.drop(columns="system", errors="ignore").iloc[row]
    return values.groupby(place).last().reindex(range(len(future.names)))
