"""What is to be done about each failure mode, joined to a test's failures."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.text import plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.mle.growth.timeline import GrowthTimeline, timeline
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Prior
from bayesrepair.processes.priors.notation import as_prior
from bayesrepair.reading.findings import Findings, quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources.opening import Source
from bayesrepair.reading.table import as_text

GivenModes: TypeAlias = pd.DataFrame | Mapping[Any, Any] | str | os.PathLike[str]
CLASSES = {"A": "never fixed", "BC": "fixed during the test", "BD": "to be fixed after it"}
_EXAMPLE = '{"seal": 0.7, "fan": "A"}'
_HEADERS = {
    "mode": ("mode", "failure mode", "component"),
    "class": ("class", "classification", "type"),
    "effectiveness": ("effectiveness", "effectiveness factor", "ef", "fef"),
}


@dataclass(frozen=True)
class Programme:
    """A test whose failures are sorted by mode.

    `modes` has a row for each mode that was seen: `class`, `failures`, the total test time at the `first`,
    and for a BD mode the mean `effectiveness`, whose prior is in `fixes`.
    """

    test: GrowthTimeline
    classes: np.ndarray  # of each failure
    modes: pd.DataFrame
    fixes: tuple[Prior, ...]
    notes: tuple[str, ...]

    @property
    def delayed(self) -> pd.DataFrame:
        """The rows of the BD modes."""
        return self.modes[self.modes["class"] == "BD"]

    def census(self) -> str:
        """Count the failures of each class, in a sentence."""
        parts = [
            f"{rows['failures'].sum():,} in {plural(len(rows), f'{name} mode')} ({CLASSES[str(name)]})"
            for name, rows in self.modes.groupby("class")
        ]
        return f"Failures: {'; '.join(parts)}."


def _columns(source: Any) -> dict[str, Any]:
    if isinstance(source, pd.DataFrame):
        indexed = source.index.name or not pd.api.types.is_integer_dtype(source.index)
        columns = {str(source.index.name or "mode"): source.index} if indexed else {}
        return columns | {str(name): column for name, column in source.items()}
    findings = Findings()
    try:
        table = Source.open(source).table(ReadOptions(), findings)
        if findings.count:
            raise findings.error()
    except DataError as error:
        raise DataError(f"In the table of modes, {error}") from None
    return {column.header: column.cells for column in table.columns}


def _rows(given: GivenModes) -> list[tuple[Any, Any, Any]]:
    """Return each mode's name, class and effectiveness, as they were written."""
    if isinstance(given, Mapping | pd.Series):
        return [
            (mode, value, "") if str(value).strip().upper() in CLASSES else (mode, "BD", value)
            for mode, value in given.items()
        ]
    if not isinstance(given, pd.DataFrame | str | os.PathLike):
        raise DataError(f"modes must be a table, its path, or a mapping like {_EXAMPLE}; got {given!r}.")
    columns = {name.strip().lower().replace("_", " "): cells for name, cells in _columns(given).items()}
    found = {role: [columns[name] for name in names if name in columns] for role, names in _HEADERS.items()}
    if not all(found.values()):
        raise DataError(
            f"The table of modes needs the columns mode, class and effectiveness; it has {quoted(columns)}."
        )
    return list(zip(*(cells[0] for cells in found.values()), strict=True))


def _effectiveness(cell: Any) -> Prior:
    if not (text := as_text(cell)):
        raise DataError("a BD mode needs the effectiveness of its fix, such as 0.7.")
    if isinstance(cell, str):
        try:
            cell = float(text.removesuffix("%").replace(",", ".")) / (100 if text.endswith("%") else 1)
        except ValueError:
            cell = text
    prior = as_prior(cell)
    if isinstance(prior, Prior):
        prior = prior._within(0, 1)
        if prior._support[0] >= 0 and prior._support[1] <= 1:
            return prior
    raise DataError(f"the effectiveness must lie between 0 and 1, such as 0.7 or 70%; got {text}.")


def _decisions(given: GivenModes) -> tuple[dict[str, str], dict[str, Prior]]:
    """Return each mode's class, and each BD mode's effectiveness."""
    classes: dict[str, str] = {}
    fixes: dict[str, Prior] = {}
    for name, kind, cell in _rows(given):
        mode, kind = as_text(name), as_text(kind).upper()
        try:
            if mode in classes:
                raise DataError("it has two rows. Keep one.")
            if kind not in CLASSES:
                choices = ", ".join(f"{key} ({meaning})" for key, meaning in CLASSES.items())
                raise DataError(f"the class is {shown(kind)}. Choose from: {choices}.")
            if kind == "BD":
                fixes[mode] = _effectiveness(cell)
            elif as_text(cell) not in ("", "0"):
                raise DataError(
                    f"only a BD mode has an effectiveness. Clear it, or change the class from {kind}."
                )
        except DataError as error:
            raise DataError(f"Mode {shown(mode)}: {error}") from None
        classes[mode] = kind
    return classes, fixes


def programme(fleet: Fleet, modes: GivenModes, concurrent: bool) -> Programme:
    """Join a test to its table of modes, and refuse any failure that the table does not classify."""
    test, (classes, fixes) = timeline(fleet, concurrent), _decisions(modes)
    failures = fleet._records.failures
    names = pd.Series(failures.mode, name="mode")
    if (blank := names == "").any():
        raise DataError(
            f"{plural(int(blank.sum()), 'failure')} of {len(names):,} "
            f"{'has' if blank.sum() == 1 else 'have'} no mode, the first at age "
            f"{failures.age[blank].min():g}. Give each one, in a column named mode."
        )
    if missing := [name for name in names.unique() if name not in classes]:
        raise DataError(f"The table of modes lacks {quoted(missing)}. Give each a class: A, BC or BD.")
    table = pd.Series(test.times).groupby(names).agg(failures="size", first="min").sort_values("first")
    table.insert(0, "class", table.index.map(classes))
    delayed = [name for name in table.index if name in fixes]
    if not delayed:
        raise EstimationError(
            "No BD mode was seen, so there is no delayed fix to project. For the MTBF as it stands, use "
            "bayesrepair.mle.mtbf_bounds() or a fit."
        )
    shares = (np.arange(1024) + 0.5) / 1024
    table["effectiveness"] = pd.Series(
        {name: prior_math.quantile(fixes[name], shares).mean() for name in delayed}
    )
    unseen = [name for name in fixes if name not in table.index]
    notes = (f"BD modes with no failure in the test take no part: {quoted(unseen)}.",) if unseen else ()
    return Programme(
        test, names.map(classes).to_numpy(), table, tuple(fixes[name] for name in delayed), notes
    )
