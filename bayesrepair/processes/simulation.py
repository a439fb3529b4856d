"""Simulated fleets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet, with_failures
from bayesrepair.data.records import NO_EVENTS, Cycles, Records, Windows
from bayesrepair.data.units import in_unit
from bayesrepair.processes.binding import bind
from bayesrepair.processes.level import with_mtbf
from bayesrepair.processes.process import Process


def empty_fleet(end: ArrayLike, start: ArrayLike = 0, inspections: ArrayLike | None = None) -> Fleet:
    """Return systems "1", "2", ... watched over (start, end], with no failure yet."""
    ends, starts = np.atleast_1d(require.numbers("end", end, positive=True)), require.numbers("start", start)
    if ends.ndim > 1 or not ends.size or starts.shape not in ((), ends.shape):
        raise DataError("end needs an age for each system, and start one age, or one for each system.")
    starts = np.broadcast_to(starts, ends.shape).copy()
    if (starts >= ends).any():
        late = int(np.argmax(starts >= ends))
        raise DataError(
            f"System {late + 1} starts at {starts[late]:g}, which is not before its end at {ends[late]:g}."
        )
    n = len(ends)
    cuts = np.unique(
        require.numbers("inspections", [] if inspections is None else inspections, positive=True)
    )
    edges = np.clip(np.r_[0, cuts, np.inf], starts[:, None], ends[:, None])
    system, step = np.nonzero(np.diff(edges) > 0)
    counted = np.full(len(system), inspections is not None)
    windows = Windows(system, edges[system, step], edges[system, step + 1], np.zeros_like(system), counted)
    records = Records(Cycles(np.arange(n), np.zeros(n)), windows, NO_EVENTS, NO_EVENTS)
    return Fleet(tuple(str(i + 1) for i in range(n)), records)


def stopped(fleet: Fleet, count: int) -> Fleet:
    """End the record of each system at its failure number `count`, if it has so many."""
    system = fleet._records.failure_system
    rank = np.arange(len(system)) - np.searchsorted(system, system)
    last = np.flatnonzero(rank == count - 1)
    return fleet.truncate({fleet.systems[system[i]]: fleet._records.failures.age[i] for i in last})


def simulate(
    process: Process,
    parameters: Mapping[str, Any],
    end: ArrayLike | Fleet,
    *,
    start: ArrayLike = 0,
    inspections: ArrayLike | None = None,
    stop_after: int | None = None,
    covariates: pd.DataFrame | Mapping[str, ArrayLike] | None = None,
    unit: str | None = None,
    seed: int | None = None,
) -> Fleet:
    """Simulate a fleet's failures.

    Parameters
    ----------
    process : Process
        How failures arise.
    parameters : mapping
        The true values, with the level in any one spelling: ``{"beta": 1.5, "lam": 1e-4}``.
    end : list of float, or Fleet
        Each system's last observed age. A fleet lends its systems, windows, gaps and overhauls.
    start : float or list of float
        The age at which observation begins.
    inspections : list of float, optional
        Ages at which failures are counted. With these, no failure's age is recorded.
    stop_after : int, optional
        End a system's observation at this failure, if it comes before the system's end.
    covariates : DataFrame or mapping, optional
        Columns with a value for each system.
    unit : str, optional
        The unit of the ages, for labels. Durations are converted to it.
    seed : int, optional
        The same seed gives the same fleet.

    Examples
    --------
    >>> import bayesrepair as br
    >>> fleet = br.simulate(br.PowerLaw(), {"beta": 2, "eta": 300}, end=[900, 1000, 1200], seed=1)
    >>> fleet.n_systems
    3
    """
    if isinstance(end, Fleet):
        if np.any(start) or inspections is not None or stop_after is not None:
            raise DataError(
                "A fleet given as end brings its own windows. Leave out start, inspections and stop_after."
            )
        no_counts = np.zeros(len(end._records.windows), dtype=int)
        fleet = with_failures(replace(end, notes=(), unit=unit or end.unit), NO_EVENTS, no_counts)
    else:
        given = {"end": end, "start": start, "inspections": inspections}
        fleet = replace(
            empty_fleet(*(in_unit(name, value, unit) for name, value in given.items())), unit=unit
        )
    if stop_after is not None and inspections is not None:
        raise DataError("stop_after needs the failures' ages, which inspections hide. Give one or the other.")
    if covariates is not None:
        table = pd.DataFrame(covariates)
        if len(table) != fleet.n_systems:
            raise DataError(
                f"covariates has {len(table)} rows for {fleet.n_systems} systems. Give one for each."
            )
        fleet = replace(fleet, covariates=table.set_axis(pd.Index(fleet.systems, name="system")))
    model, rng = with_mtbf(bind(process, fleet), parameters), require.generator(seed)
    fleet = model.simulate(model.complete(model.with_latent(model.point(parameters), rng)), rng)
    return fleet if stop_after is None else stopped(fleet, require.whole("stop_after", stop_after))
