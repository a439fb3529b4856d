"""The one call that monitors a fleet, or each of its groups."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.execution import as_executor, run_all
from bayesrepair._common.notes import collecting
from bayesrepair.data import ages, units
from bayesrepair.data.by_period import group_labels, numbered
from bayesrepair.data.fleet import Fleet, subset
from bayesrepair.outlook.attributes import Columns, Register
from bayesrepair.processes.binding import require_fleet
from bayesrepair.studies.monitor.alerts import Watch, watch_over
from bayesrepair.studies.monitor.period import Period
from bayesrepair.studies.monitor.result import Monitor


def _group(fleet: Fleet, watch: Watch) -> tuple[list[pd.DataFrame], list[str]]:
    """As `watch_over`. A group that cannot be judged has only a note, and the others go on."""
    with collecting():
        try:
            return watch_over(fleet, watch)
        except (DataError, EstimationError) as error:
            return [], [f"It was not monitored. {error}"]


def _groups(
    fleet: Fleet, by: str, watch: Watch, executor: Any, progress: bool | None
) -> tuple[list[pd.DataFrame], list[str]]:
    """Monitor each group with an equal part of the false alarms, and join their tables."""
    (code, names), bare = numbered(group_labels(fleet, by)), replace(fleet, notes=())
    each = replace(watch, false_alarms=watch.false_alarms / len(names), whole="group")
    tasks = ((subset(bare, np.flatnonzero(code == i)), each) for i in range(len(names)))
    found, notes = {}, []
    outcomes = run_all(_group, tasks, len(names), executor, progress, "Groups")
    for name, (tables, said) in zip(names, outcomes, strict=True):
        notes += [f"{by} {name}: {note}" for note in said]
        if tables:
            found[name] = tables
    if not found:
        raise DataError(f"No group can be monitored. {notes[0]}")
    alerts, *others = (
        pd.concat(parts, keys=list(found), names=["group"]).reset_index("group")
        for parts in zip(*found.values(), strict=True)
    )
    alerts["words"] = [f"{by} {name}: {words}" for name, words in alerts[["group", "words"]].to_numpy()]
    return [alerts.assign(p=alerts["p"] * len(names)).sort_values("p", kind="stable"), *others], notes


def monitor(
    fleet: Fleet,
    last: units.Time | None = None,
    *,
    by: str | None = None,
    false_alarms: float = 0.1,
    soon: units.Time | None = None,
    covariates: Columns = None,
    size: str | None = None,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Monitor:
    """Forecast the latest period from the record before it, and give an alert wherever more came.

    It looks at the fleet, each system, each mode and each mode of each system, and at the cost and downtime
    of their repairs. A CUSUM looks for a slow rise, and another check for failures soon after a repair.

    Parameters
    ----------
    fleet : Fleet
        The whole history, with the latest period.
    last : float, duration or date, optional
        The length of that period in the fleet's unit, or the date after which it begins. Without dates, it
        is the last running time of each system. By default, a round period that holds ten failures.
    by : str, optional
        A covariate, such as a site. Each of its groups is monitored alone, over one period.
    false_alarms : float
        The greatest share of runs with any alert in a steady fleet, over all its groups.
    soon : float or duration, optional
        The running time within which a failure is a repeat. By default, a tenth of the default period or of
        a system's mean time between failures, whichever is less.
    covariates, size : optional
        As `outlook` takes them.
    seed : int, optional
        The same seed gives the same result, on any executor.
    executor : concurrent.futures.Executor or Dask client, optional
        Where the groups are monitored.
    progress : bool, optional
        Whether to show progress. By default, a long run of groups does in a terminal or a notebook.

    Examples
    --------
    >>> import bayesrepair as br
    >>> print(br.monitor(br.datasets.load("valve_seats"), last=100, seed=1))
    No alert for the last 100 days of each system. ...
    """
    require_fleet(fleet)
    rate, seed = require.probability("false_alarms", false_alarms), require.seed(seed)
    executor, period = as_executor(executor), Period.of(fleet, last)
    if soon is None:
        soon = float(f"{min(period.usual, fleet.exposure / max(fleet.n_failures, 1)) / 10:.1g}")
    soon = require.number("soon", ages.as_span(fleet, soon, "soon"), positive=True)
    # Columns are judged on the whole record: one that was filled in later has seen the latest period.
    watch = Watch(period, soon, rate, list(Register.of(fleet, covariates, size).attributes), size, seed)
    tables, notes = watch_over(fleet, watch) if by is None else _groups(fleet, by, watch, executor, progress)
    alerts, table, history, repeats = (x.reset_index(drop=True) for x in tables)
    table.attrs["downtime_unit"] = ages.downtime_as_age(fleet)[1]
    return Monitor(
        fleet, alerts, table, history, repeats, period.length, period.words, rate, seed, by, tuple(notes)
    )
