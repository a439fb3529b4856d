"""Warranty claims, their cost, and the reserve to set aside."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.text import figure, plural
from bayesrepair.data.ages import as_span
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.data.units import Time
from bayesrepair.decisions import amounts
from bayesrepair.decisions.schedule import Schedule, stream
from bayesrepair.decisions.shared import Decision, labelled, provisos, share, span, warn, wild_mean
from bayesrepair.fits.predictor import Forecaster, predictor_of


@dataclass(frozen=True, eq=False, repr=False)
class Warranty(Decision):
    """Claims under a warranty that pays for every repair.

    Attributes
    ----------
    reserve : float
        The sum that covers all units' claims with probability `reserve_level`.
    failures, cost : DataArray
        Draws of all units' claims and of their cost: (chain, draw).
    table : DataFrame
        The `mean`, `median`, `lower` and `upper` of failures and cost, for one new unit and for all units.
    notes : tuple of str
        Cautions and assumptions.
    """

    reserve: float
    reserve_level: float
    failures: xr.DataArray
    cost: xr.DataArray
    table: pd.DataFrame
    period: float
    level: float
    seed: int
    notes: tuple[str, ...]
    _schedule: Schedule
    _wild: bool  # whether a few extreme draws set the means

    @property
    def _source(self) -> Forecaster:
        return self._schedule.fit

    def _content(self) -> dict[str, Any]:
        return self._figures() | {"table": self.table.to_dict("index")}

    def _blocks(self) -> list[str | pd.DataFrame]:
        fit, centre = self._schedule.fit, self.table["median" if self._wild else "mean"]
        new, old = self._schedule.n_new, len(self._schedule.system) - self._schedule.n_new
        who = [plural(new, "new unit")] * bool(new) + [f"{plural(old, 'system')} in service"] * bool(old)
        return [
            f"Reserve {figure(self.reserve, 4)} for {' and '.join(who)} under a warranty of "
            f"{span(self.period, fit.fleet)}: it is enough with probability {share(self.reserve_level)}. The "
            f"{'median' if self._wild else 'expected'} cost is {figure(centre['cost in all'], 4)}.",
            f"A new unit {'has a median of' if self._wild else 'is expected to have'} "
            f"{figure(centre['failures a unit'])} failures, costing {figure(centre['cost a unit'])}. "
            f"The table's intervals hold {share(self.level)}.",
            *provisos(fit),
            *self.notes,
            self.table,
        ]


def repair_costs(fleet: Fleet, repair_cost: ArrayLike | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return a sample of repair costs, and what to say about it."""
    if repair_cost is not None:
        costs = require.numbers("repair_cost", repair_cost).ravel()
        if not costs.size:
            raise DataError("repair_cost is empty. Give one cost, or a list of past costs.")
        return costs, ()
    costs = records_of(fleet).failures.cost[~np.isnan(records_of(fleet).failures.cost)]
    if not costs.size:
        raise DataError("The data give no cost for any failure. Give repair_cost, or add a cost column.")
    note = (
        f"Repair costs are drawn from the {len(costs):,} in the data, whose mean is {figure(costs.mean())}."
    )
    if missing := fleet.n_failures - len(costs):
        note += f" Failures with no cost ({missing:,}) are taken to be like the rest."
    return costs, (note,)


def _bills(
    counts: np.ndarray, costs: np.ndarray, bayesian: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the cost of each count of repairs, (D, columns), and return it with each draw's mean cost.

    A posterior also doubts how common each cost is, by the Bayesian bootstrap.
    """
    law = amounts.as_seen(costs, len(counts))
    if bayesian:
        law = replace(law, weights=rng.dirichlet(law.weights[0] * len(costs), len(counts)))
    return amounts.totals(law, counts, rng), law.mean


def warranty(
    fit: Forecaster,
    period: Time,
    *,
    units: int = 1,
    cover_fleet: bool = False,
    repair_cost: ArrayLike | None = None,
    reserve_level: float = 0.95,
    level: float = 0.9,
    seed: int | None = None,
) -> Warranty:
    """Predict the failures and cost of a warranty, for one unit and for a fleet.

    Parameters
    ----------
    fit : Fit
        A posterior, or a classical fit for the plug-in answer.
    period : float
        The running time from new that the warranty covers, in the fleet's unit. A repair does not renew it.
    units : int
        How many new units are covered.
    cover_fleet : bool
        Also cover the fitted fleet's own systems, for whatever remains of their period.
    repair_cost : float or list of float, optional
        The cost of a repair, or a sample of past costs. By default, the data's `cost` column.
    reserve_level : float
        The probability with which the reserve covers the cost.
    level : float
        The probability of the intervals in the table.
    seed : int, optional
        The same seed gives the same draws.
    """
    bayesian = predictor_of(fit).bayesian
    seed = require.seed(seed)
    fleet, rng = fit.fleet, np.random.default_rng(stream(seed))
    period = require.number("period", as_span(fleet, period, "period"), positive=True)
    units = require.whole("units", units, 0 if cover_fleet else 1)
    level, reserve_level = (
        require.probability("level", level),
        require.probability("reserve_level", reserve_level),
    )
    costs, notes = repair_costs(fleet, repair_cost)
    schedule = Schedule.make(fit, period, None if cover_fleet else [], units, name="period")
    if cover_fleet:
        used = schedule.future.now
        schedule = replace(schedule, edges=np.maximum(schedule.edges - used[:, None], 0), horizon=None)
    cautions = schedule.cautions("The warranty")
    warn(cautions)
    one = Schedule.make(fit, period, [], 1)
    seeds = rng.integers(2**63, size=2).tolist()
    alone = units == 1 and not cover_fleet
    counts = np.hstack(
        [plan.totals(s) for plan, s in zip([one] if alone else [one, schedule], seeds, strict=False)]
    )
    cautions += schedule.runaway(counts[:, -1], refuse="reserve")
    bills, mean_cost = _bills(counts, costs, bayesian, rng)
    draws = np.column_stack([counts[:, 0], bills[:, 0], counts[:, -1], bills[:, -1]])
    # Expected values need no noise from the counts where their means are known.
    exact = [plan.poisson_means() for plan in (one, schedule)]
    expected = [(counts[:, i] if m is None else m[:, 0]) for i, m in zip((0, -1), exact, strict=True)]
    means = [np.mean(each * price) for each in expected for price in (1, mean_cost)]
    table = pd.DataFrame(
        np.vstack([means, quantiles(draws, level, whole=True)]).T,
        index=["failures a unit", "cost a unit", "failures in all", "cost in all"],
        columns=["mean", "median", "lower", "upper"],
    )
    wild = wild_mean(expected[1], "The expected cost", 100) or wild_mean(expected[0], "A unit's mean", 100)
    return Warranty(
        reserve=float(quantiles(draws[:, 3], reserve_level, "upper", whole=True)[2]),
        reserve_level=reserve_level,
        failures=labelled(fit, draws[:, 2], "failures"),
        cost=labelled(fit, draws[:, 3], "cost"),
        table=table,
        period=period,
        level=level,
        seed=seed,
        notes=(*notes, *cautions, *schedule.assumptions, *wild),
        _schedule=schedule,
        _wild=bool(wild),
    )
