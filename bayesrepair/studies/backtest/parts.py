"""Scoring the parts of a forecast: single systems, modes, cost and downtime."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data.fleet import Fleet
from bayesrepair.decisions.forecasts import Forecast, forecast
from bayesrepair.decisions.outages import Outages
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.studies.backtest.cuts import Case
from bayesrepair.studies.backtest.scoring import inside, score

PARTS = ("systems", "modes", "cost", "downtime")
_MOST_SYSTEMS, _MOST_MODES = 500, 8


class Happened(NamedTuple):
    """What happened in one part after a cut, by name. A score counts it in multiples of `unit`."""

    actual: pd.Series
    unit: float = 1.0


def _values(fleet: Fleet, part: str) -> pd.Series:
    """Return a part's value at every exact failure, NaN if blank. For "systems", return their names."""
    failures = fleet._records.failures
    if part == "systems":
        return pd.Series(fleet.systems if fleet.n_systems > 1 else [])
    if part == "modes":
        return pd.Series(failures.mode).where(failures.mode != "")
    if part == "downtime" and not np.isnan(failures.downtime).all():
        return pd.Series(Outages.of(fleet).added)
    return pd.Series(getattr(failures, part))


def recorded(fleet: Fleet, parts: Iterable[str] | str | None) -> dict[str, pd.Series]:
    """Check the parts that were asked for, and return the `_values` of each."""
    names, found = list(parts) if isinstance(parts, Iterable) and not isinstance(parts, str) else [parts], {}
    for part in PARTS if "all" in names else filter(None, names):
        if part not in PARTS:
            raise unknown("part", part, [*PARTS, "all"])
        if (values := _values(fleet, part)).notna().any():
            found[part] = values
        elif "all" not in names:
            lack = "only one system" if part == "systems" else f"no {part}"
            raise DataError(f"The record has {lack}, so that part cannot be scored. Leave it out of parts.")
    return found


def outcomes(case: Case, values: dict[str, pd.Series]) -> dict[str, Happened]:
    """Return what happened in each part that can be scored at this cut."""
    found, past = {}, case.past._records.failures
    for part, column in values.items():
        if part == "systems":
            running = np.flatnonzero(case.horizon > 0)
            some = running[:: -(-len(running) // _MOST_SYSTEMS)]
            found[part] = Happened(pd.Series(case.actual[some], some))
            continue
        later = column[case.later]
        if part == "modes":
            # Failures that were only counted have no mode, so the modes' true counts would be unknown.
            modes = pd.Series(past.mode[past.mode != ""]).value_counts().index[:_MOST_MODES]
            if len(modes) and len(later) == case.actual.sum():
                found[part] = Happened(later.value_counts().reindex(modes, fill_value=0))
        elif not np.isnan(getattr(past, part)).all() and (later.notna().any() or not case.actual.any()):
            # A failure with no recorded amount is taken to be like the others of its period.
            total = later.mean() * case.actual.sum() if case.actual.any() else 0.0
            found[part] = Happened(pd.Series([total]), column.mean() or 1.0)
    return found


def judge_parts(
    source: Forecaster, future: Forecast, case: Case, happened: dict[str, Happened], level: float
) -> Iterator[dict[str, object]]:
    """Yield each part's mean `held` and `score` at one cut."""
    for part, (actual, unit) in happened.items():
        if part == "systems":
            names = [case.past.systems[i] for i in actual.index]
            drawn = forecast(source, case.horizon[actual.index], systems=names, seed=future.seed).by_system
        elif part == "modes":
            # A forecast may gather rare modes under one name.
            actual = actual[actual.index.isin(future.by_mode["mode"].values)]
            if actual.empty:
                continue
            drawn = future.by_mode.sel(mode=list(actual.index))
        else:
            drawn = getattr(future, part)
        pairs = list(zip(drawn.values.reshape(-1, len(actual)).T / unit, actual / unit, strict=True))
        held, error = np.mean([(inside(*pair, level), score(*pair)) for pair in pairs], axis=0)
        yield {"part": part, "held": held, "score": error}
