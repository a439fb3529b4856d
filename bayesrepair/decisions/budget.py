"""The sum to set aside for repairs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.text import estimate, figure
from bayesrepair.data import units
from bayesrepair.data.units import Time
from bayesrepair.decisions.forecasts import Forecast, describe, repairs_of
from bayesrepair.decisions.mode_split import coming_values
from bayesrepair.decisions.repairs import Repairs
from bayesrepair.decisions.schedule import Schedule
from bayesrepair.decisions.shared import (
    MOST_ROWS,
    Decision,
    age_in_a_year,
    labelled,
    provisos,
    require_resolved,
    share,
    wild_mean,
    yearly_rate,
)
from bayesrepair.fits.predictor import Forecaster, predictor_of
from bayesrepair.processes.draws import NEW
from bayesrepair.processes.timeline import record_ends

_STEPS, _SYSTEMS = 32, 32  # parts of the horizon, and systems, from which the failures' timing is judged


@dataclass(frozen=True, eq=False, repr=False)
class Budget(Decision):
    """The cost of a forecast's repairs, in the currency of the data.

    Attributes
    ----------
    amount : float
        The sum that covers them with probability `confidence`.
    expected : float
        Their mean cost.
    draws : DataArray
        Their cost in each simulated future, (chain, draw). With a `discount_rate`, all costs are present
        values.
    table : DataFrame
        For each period: the cost's `mean`, `median`, `lower` and `upper`, and its own `budget`. Those
        budgets add up to more than `amount`, since not every period will be a bad one.
    classical : Series
        The `expected` cost and the `amount` if the record's average failure rate and costs go on: the
        compound Poisson mean and variance, with the errors of both estimates, under a gamma law.
    notes : tuple of str
        Cautions and assumptions.
    """

    amount: float
    confidence: float
    expected: float
    draws: xr.DataArray
    discount_rate: float
    table: pd.DataFrame
    classical: pd.Series
    level: float
    seed: int
    notes: tuple[str, ...]
    _schedule: Schedule

    def interval(self, *, level: float | None = None, side: str = "two") -> tuple[float, float]:
        """Return the bounds of the cost."""
        level = self.level if level is None else level
        _, lower, upper = quantiles(self.draws.values.ravel(), level, side, limits=(-math.inf, math.inf))
        return float(lower), float(upper)

    @property
    def _source(self) -> Forecaster:
        return self._schedule.fit

    def _content(self) -> dict[str, Any]:
        lower, upper = self.interval()
        return self._figures() | {"median": float(self.draws.median()), "lower": lower, "upper": upper}

    def _blocks(self) -> list[str | pd.DataFrame]:
        cost = estimate(float(self.draws.median()), *self.interval(), self.level)
        blocks: list[str | pd.DataFrame] = [
            f"Budget {figure(self.amount)} for the repairs of {describe(self._schedule)}: it is enough with "
            f"probability {share(self.confidence)}.",
            f"The cost will be about {cost}, and {figure(self.expected)} on average.",
        ]
        if self.classical.notna().all():
            blocks.append(
                "If the record's average failure rate and costs simply went on, the classical figures would "
                f"be {figure(self.classical['expected'])} on average, and a budget of "
                f"{figure(self.classical['amount'])}."
            )
        blocks += [*provisos(self._source), *self.notes]
        return [*blocks, self.table] if 1 < len(self.table) <= MOST_ROWS else blocks


def _behind(schedule: Schedule) -> np.ndarray:
    """Return the years by which each system's forecast starts before the end of the fleet's record."""
    if schedule.dates is None:
        return np.zeros(len(schedule.system))
    ends = record_ends(schedule.fit.fleet)
    return np.where(schedule.system == NEW, 0, ends.max() - ends[schedule.system]) / units.SECONDS["years"]


def _timing(repairs: Repairs, some: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Return the expected cost, up to a factor, between some systems' running times: (D or 1, spans).

    `cuts` is (some, periods, steps + 1), and the spans follow its order.
    """
    schedule, fit = repairs.schedule, repairs.schedule.fit
    if scenario := schedule.scenario:
        # Stated covariates show in the simulated counts alone.
        rng = repairs.rng("timing")
        edges = np.column_stack([cuts[..., :-1].reshape(len(some), -1), cuts[:, -1, -1]])
        counts = (scenario.draw(slice(i, i + 1), own[None], rng) for i, own in zip(some, edges, strict=True))
        return np.hstack([np.minimum(each, 1e100).mean(axis=0) for each in counts])
    start, end = (schedule.ages[some, None, None] + x for x in (cuts[..., :-1], cuts[..., 1:]))
    spans = start.ravel(), end.ravel(), np.repeat(schedule.system[some], start[0].size)
    if model := repairs.modes.model:
        # A dear mode that is growing falls later than the failures as a whole.
        prices = np.maximum(repairs.model("cost").mode_expected, 0)
        return model.expected(model.weighted(coming_values(repairs.modes, fit), prices[None]), *spans)
    return predictor_of(fit).expected(*spans)


def _discounts(repairs: Repairs, rate: float, years: np.ndarray) -> np.ndarray:
    """Return each period's discount factor, averaged over its expected costs: (D or 1, periods)."""
    schedule = repairs.schedule
    running = np.flatnonzero(schedule.edges[:, -1] > 0)
    if not len(running):
        return np.ones((1, schedule.periods))
    some = running[np.unique(np.linspace(0, len(running) - 1, _SYSTEMS).round().astype(int))]
    steps, edges = math.ceil(_STEPS / schedule.periods), schedule.edges[some]
    cuts = edges[:, :-1, None] + np.diff(edges)[..., None] * np.linspace(0, 1, steps + 1)
    runs = np.diff(cuts) > 0
    costs = np.minimum(_timing(repairs, some, cuts), 1e100).reshape(-1, *runs.shape) + 1e-100 * runs
    waited = schedule.future.delay[some, None, None] + (cuts[..., :-1] + cuts[..., 1:]) / 2
    waited = np.maximum(waited / years[some, None, None] - _behind(schedule)[some, None, None], 0)
    factor = (1 + rate) ** -waited
    return np.einsum("dspt,spt->dp", costs, factor) / np.maximum(costs.sum(axis=(1, 3)), 1e-300)


def _classical(repairs: Repairs, known: np.ndarray, discount: float, confidence: float) -> pd.Series:
    """Return `Budget.classical`, from the `known` costs and the horizon's mean `discount` factor."""
    seen, names = repairs.fleet.n_failures, ["expected", "amount"]
    count = seen * repairs.schedule.edges[:, -1].sum() / repairs.fleet.exposure
    mean = count * known.mean()
    if not mean > 0:
        return pd.Series(np.nan, names)
    variance = count * np.mean(known**2) + count**2 * (known.mean() ** 2 / seen + known.var() / len(known))
    amount = special.gammaincinv(mean**2 / variance, confidence) * variance / mean
    return pd.Series([mean * discount, amount * discount], names)


def budget(
    future: Forecast,
    confidence: float = 0.9,
    *,
    discount_rate: float = 0,
    year: Time | None = None,
    repair_cost: ArrayLike | None = None,
) -> Budget:
    """Find the sum that covers a forecast's repairs with a given probability.

    Parameters
    ----------
    future : Forecast
        What `forecast` returned, from the outlook or from a fit. Its periods, level and seed are used.
    confidence : float
        The probability that the budget is enough.
    discount_rate : float
        A year's rate, such as 0.05, at which costs are brought back to the end of the record.
    year : float, optional
        The age that a system gains in a year. By default the dates give it, or else the ages' unit of time.
    repair_cost : float or list of float, optional
        The cost of a repair, or a sample of past costs. By default, the data's `cost` column.

    Examples
    --------
    >>> import bayesrepair as br
    >>> view = br.outlook(br.datasets.load("pump_orders"), seed=1)
    >>> plan = br.budget(br.forecast(view, horizon=365, seed=1), confidence=0.9)
    >>> enough_in_nine_years_of_ten = plan.amount
    """
    repairs = repairs_of(future).priced(repair_cost)
    confidence = require.probability("confidence", confidence)
    schedule, rate = repairs.schedule, yearly_rate(discount_rate)
    schedule.runaway(repairs.counts.sum(axis=1), refuse="budget")
    require_resolved(schedule.futures, confidence, "confidence")
    costs, model = repairs.sums("cost", "period"), repairs.model("cost")
    notes = future.notes + model.notes
    overall = 1.0
    if rate:
        years, assumed = age_in_a_year(repairs.fleet, year, needed="The discount rate is for a year")
        years = np.where(schedule.system == NEW, years.mean(), years[schedule.system])
        factors = _discounts(repairs, rate, years)
        weights = np.median(repairs.counts, axis=0) + 1e-9
        costs, overall = costs * factors, float(np.average(factors.mean(axis=0), weights=weights))
        notes += (f"Costs are present values, discounted at {share(rate)} a year. {assumed}".strip(),)
    total, table = costs.sum(axis=1), future.period_table()
    table[["mean", "median", "lower", "upper"]] = np.vstack([costs.mean(0), quantiles(costs, future.level)]).T
    table["budget"] = np.quantile(costs, confidence, axis=0, method="inverted_cdf")
    return Budget(
        float(np.quantile(total, confidence, method="inverted_cdf")),
        confidence,
        float(total.mean()),
        labelled(schedule.fit, total, "cost"),
        rate,
        table,
        _classical(repairs, model.known, overall, confidence),
        future.level,
        future.seed,
        notes + wild_mean(abs(total) * (np.median(total) > 0), "The average cost"),
        schedule,
    )
