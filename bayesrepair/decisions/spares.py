"""The spares to hold."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.text import figure, plural
from bayesrepair.decisions.forecasts import describe
from bayesrepair.decisions.repairs import Repairs
from bayesrepair.decisions.schedule import Horizon, Schedule, stream
from bayesrepair.decisions.shared import (
    Decision,
    first_count,
    provisos,
    require_resolved,
    resolves,
    share,
    warn,
    wild_mean,
)
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.processes.modes.mode_shares import COLUMNS, labels_of

_ROWS = 60
_MOST_STOCK = 2**50

# From stocks to the probability that each is enough, and to the expected shortage.
Demand = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False, repr=False)
class Spares(Decision):
    """The stock that covers a lead time, at one spare a failure.

    Attributes
    ----------
    stock : int
        The fewest spares that meet the service level.
    achieved : float
        The probability that they are enough. It is at least `service_level`.
    expected_demand : float
        The expected failures in the lead time.
    table : DataFrame
        By `stock`: the `service_level`, and the `expected_shortage` in spares.
    notes : tuple of str
        Cautions.
    mode : str or None
        The failure mode, or the part, that the spares are for; None for all failures.
    """

    stock: int
    achieved: float
    service_level: float
    expected_demand: float
    table: pd.DataFrame
    notes: tuple[str, ...]
    _schedule: Schedule
    mode: str | None = None

    @property
    def _source(self) -> Forecaster:
        return self._schedule.fit

    def _blocks(self) -> list[str | pd.DataFrame]:
        row = int(self.table.index.searchsorted(self.stock))
        part = "" if self.mode is None else f" of {self.mode!r}"
        return [
            f"Stock {plural(self.stock, 'spare')}{part} for {describe(self._schedule)}. The probability that "
            f"this is enough is {min(self.achieved, 0.9999):.2%}, against a target of "
            f"{share(self.service_level)}. The expected demand is {figure(self.expected_demand)}.",
            *provisos(self._schedule.fit),
            *self.notes,
            self.table.iloc[max(row - 3, 0) : row + 4],
        ]


def _poisson_mixture(means: np.ndarray) -> Demand:
    """Return the demand that is Poisson in each future, about these means: (D, 1)."""

    def demand(stock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        beyond = special.pdtrc(stock, means)
        reached = np.where(stock > 0, special.pdtrc(np.maximum(stock - 1, 0), means), 1.0)
        return 1 - beyond.mean(axis=0), np.maximum(means * reached - stock * beyond, 0).mean(axis=0)

    return demand


def _simulated(counts: np.ndarray) -> Demand:
    return lambda stock: ((counts <= stock).mean(axis=0), np.maximum(counts - stock, 0).mean(axis=0))


def _fewest(demand: Demand, probability: float) -> int:
    """Return the least stock that is enough with this probability; `_MOST_STOCK` if none is."""
    return first_count(lambda stock: not demand(np.array([stock]))[0][0] < probability, _MOST_STOCK)


def _means_by_mode(repairs: Repairs, service_level: float) -> np.ndarray | None:
    """Return the mean of each mode's Poisson demand in each future, (D, K); None to go by simulated counts.

    Where systems keep to their own modes, the means leave out a little of the doubt. They then serve only
    for a service level that the simulation cannot resolve.
    """
    futures = len(repairs.counts)
    simulate = resolves(futures, service_level) and repairs.split.own
    if simulate or (means := repairs.schedule.poisson_means()) is None:
        require_resolved(futures, service_level, "service level")
        return None
    return np.minimum(means.sum(axis=1, keepdims=True), 1e300) * repairs.fleet_shares()


def stock_by_mode(repairs: Repairs, service_level: float) -> np.ndarray:
    """Return the fewest spares for each mode."""
    counts = repairs.sums("failures", "mode")
    stocks = np.minimum(np.quantile(counts, service_level, axis=0, method="inverted_cdf"), _MOST_STOCK)
    if (each := _means_by_mode(repairs, service_level)) is None:
        return stocks.astype(np.int64)
    # The simulation has nearly always found the exact answer, which is quick to confirm.
    enough = [
        special.pdtr(np.maximum(stocks - less, 0), each).mean(axis=0) >= service_level for less in (0, 1)
    ]
    for k in np.flatnonzero(~enough[0] | (enough[1] & (stocks > 0))):
        stocks[k] = _fewest(_poisson_mixture(each[:, [k]]), service_level)
    return stocks.astype(np.int64)


def _of_mode(repairs: Repairs, mode: str) -> tuple[Repairs, int]:
    """Find a mode's position among the fit's own modes, or else among those of a column that has the name."""
    if mode not in repairs.modes.names:
        columns = (name for name in COLUMNS if mode in set(labels_of(repairs.fleet, name)))
        if column := next(columns, None):
            repairs = replace(repairs, column=column)
            if mode not in repairs.modes.require().names:
                raise DataError(
                    f"{mode!r} is not kept apart, but counts as 'other'. To keep it, fit ByMode with "
                    f"column={column!r} and min_failures=1."
                )
    return repairs, repairs.modes.require().position(mode)


def spares(
    fit: Forecaster,
    lead_time: Horizon,
    *,
    service_level: float = 0.95,
    mode: str | None = None,
    systems: Iterable[object] | str | None = None,
    new_systems: int = 0,
    seed: int | None = None,
) -> Spares:
    """Find the fewest spares that last until the next delivery, with a given probability.

    Parameters
    ----------
    fit : Outlook or Fit
        The outlook, a posterior, or a classical fit for the plug-in answer.
    lead_time : float, list or mapping
        Running time until the delivery, in the fleet's unit: one for all, or one for each system.
    service_level : float
        The probability that no failure has to wait for a spare.
    mode : str, optional
        Stock for one failure mode or component. `rank_modes` gives the stock for each.
    systems, new_systems
        The systems that draw on the stock, as in `forecast`.
    seed : int, optional
        For demand that must be simulated. With the same seed, `forecast` has the same futures.

    Examples
    --------
    >>> import bayesrepair as br
    >>> post = br.fit(br.datasets.load("crow_three"), engine="exact", seed=1)
    >>> stock = br.spares(post, lead_time=500, service_level=0.96)
    >>> print(stock.stock)
    14
    """
    service_level, seed = require.probability("service_level", service_level), require.seed(seed)
    schedule = Schedule.make(fit, lead_time, systems, new_systems, name="lead_time")
    notes = schedule.cautions("The lead time")
    warn(notes)
    notes += schedule.assumptions
    if mode is None:
        means = schedule.poisson_means()
        counts = schedule.summed(stream(seed)) if means is None else np.minimum(means, 1e300)
        if means is None:
            require_resolved(len(counts), service_level, "service level")
    else:
        repairs, k = _of_mode(Repairs.draw(schedule, seed), mode := str(mode))
        means = _means_by_mode(repairs, service_level)
        counts = (repairs.sums("failures", "mode") if means is None else means)[:, [k]]
    demand = _simulated(counts) if means is None else _poisson_mixture(counts)
    notes += schedule.runaway(counts, refuse="stock") or wild_mean(counts, "The expected demand", least=100)
    stock = _fewest(demand, service_level)
    if stock >= _MOST_STOCK:
        raise EstimationError("No stock is enough: this far past the data the forecast has no useful bound.")
    top = min(max(_fewest(demand, 1 - (1 - service_level) / 10), stock + 3), 3 * stock + 3)
    spread = np.linspace(min(_fewest(demand, 0.01), stock), top, _ROWS).round()
    stocks = np.unique(np.r_[spread, np.arange(max(stock - 3, 0), stock + 4)]).astype(np.int64)
    enough, short = demand(stocks)
    table = pd.DataFrame(
        {"service_level": enough, "expected_shortage": short}, pd.Index(stocks, name="stock")
    )
    expected = float(demand(np.zeros(1))[1][0])
    achieved = float(enough[stocks == stock][0])
    return Spares(stock, achieved, service_level, expected, table, notes, schedule, mode)
