"""The one call from a fleet to its answers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.execution import as_executor
from bayesrepair._common.limits import LARGE_FLEET
from bayesrepair.analysis.evidence import Settings, gather
from bayesrepair.analysis.groups import analyse_groups
from bayesrepair.analysis.period import default_horizon
from bayesrepair.analysis.result import FleetAnalysis
from bayesrepair.data.ages import as_age
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import kinds_in
from bayesrepair.decisions.schedule import Horizon
from bayesrepair.outlook.attributes import Register
from bayesrepair.processes.binding import require_fleet

_ENGINES = ("nuts", "exact")


def analyse(
    fleet: Fleet,
    horizon: Horizon | None = None,
    *,
    by: str | None = None,
    size: str | None = None,
    currency: str | None = None,
    engine: str | None = None,
    level: float = 0.9,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Any:
    """Say whether a fleet is getting worse, what comes next, what deserves attention, and how surely.

    It fits the power law and cross-checks it, checks the fit, forecasts with the outlook and back-tests that,
    and looks at systems, modes, seasons, cost and downtime where the data have them.

    Parameters
    ----------
    fleet : Fleet
        The repair history.
    horizon : float, duration or date, optional
        The period to forecast, in the fleet's unit. By default, a round period of up to a third of the
        record, and on the calendar a year at most.
    by : str, optional
        A covariate, such as a site or a class of asset. Each of its groups is analysed alone, and ranked.
    size : str, optional
        A covariate to which a system's rate is proportional, such as a pipe's length.
    currency : str, optional
        The sign or code to write with costs, if the data do not give it.
    engine : {"nuts", "exact"}, optional
        How the power law is fitted. By default NUTS, but exactly for groups or over 2,000 systems.
    level : float
        The probability of the intervals.
    seed : int, optional
        The same seed gives the same result, on any executor.
    executor : concurrent.futures.Executor or Dask client, optional
        Where the groups are analysed.
    progress : bool, optional
        Whether to show progress. By default, a long run does in a terminal or a notebook.

    Returns
    -------
    FleetAnalysis, or with `by` a GroupAnalysis

    Examples
    --------
    >>> import bayesrepair as br
    >>> found = br.analyse(br.datasets.load("valve_seats"), horizon=365, engine="exact", seed=1)
    >>> print(found.findings[0])
    It is probably getting worse. The probability that the failure rate is rising with age is 98%.
    """
    require_fleet(fleet)
    level, seed, executor = require.probability("level", level), require.seed(seed), as_executor(executor)
    if engine not in (None, *_ENGINES):
        raise unknown("engine for analyse", engine, _ENGINES)
    horizon = default_horizon(fleet) if horizon is None else horizon
    fleet = fleet if currency is None else replace(fleet, currency=str(currency))
    default = "nuts" if by is None and fleet.n_systems <= LARGE_FLEET else "exact"
    settings = Settings(engine or default, size, level, seed)
    if by is None:
        return FleetAnalysis(**vars(gather(fleet, horizon, settings, progress)))
    Register.of(fleet, None, size)  # so that a wrong size is one error, and not a note on every group
    return analyse_groups(fleet, by, _common_horizon(fleet, horizon), settings, executor, progress)


def _common_horizon(fleet: Fleet, horizon: Any) -> Any:
    """Check the horizon once, so that a wrong one is one error and not a note on every group."""
    converted = as_age(fleet, horizon, "horizon", ahead=True)
    if kinds_in(horizon) == {"date"}:
        return horizon
    if np.ndim(converted) or isinstance(converted, Mapping):
        raise DataError("Groups are ranked over one period. Give one horizon, not one for each system.")
    return require.number("horizon", converted, positive=True)
