"""The age at which to overhaul."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.text import estimate, figure, percent
from bayesrepair.data.ages import as_span
from bayesrepair.data.units import Time
from bayesrepair.decisions import shared
from bayesrepair.decisions.cost_rate import CostRate
from bayesrepair.decisions.mode_split import Modes
from bayesrepair.decisions.repair_model import RepairModel, require_values
from bayesrepair.decisions.schedule import age_left
from bayesrepair.decisions.shared import Decision, share, span
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.fits.monte_carlo import reseeded
from bayesrepair.fits.predictor import Forecaster, n_futures
from bayesrepair.mle import fitting
from bayesrepair.mle.result import ClassicalFit
from bayesrepair.processes.repair.kijima import Kijima
from bayesrepair.processes.wrapper import baseline_of

_METHODS = ("expected_cost", "upper_bound")
_DOUBT = 0.1  # above this probability of no wear-out, the answer leads with the doubt
_RERUNS = 3
_NEAR = 0.02  # ages that cost no more than this share above the least are as good in practice
_COST_FACTORS = np.array([0.25, 0.5, 1, 2, 4])  # on the cost of an overhaul


@dataclass(frozen=True, eq=False, repr=False)
class Overhaul(Decision):
    """When to overhaul. Ages are in the fleet's unit, and cost rates are for one system a unit of time.

    Attributes
    ----------
    age : float
        The running time between overhauls of least expected cost; `math.inf` if none pays up to `max_age`.
    cost_rate : float
        The expected cost rate at that age, or at `max_age` if there is none.
    optimum : DataArray or float
        The best age under each posterior draw, (chain, draw), `inf` where it lies beyond `max_age`.
        For a classical fit it is `age`.
    probability_never : float
        The posterior probability that no overhaul pays at any age: P(β ≤ 1) under the power law. Processes
        with imperfect repair look only as far as `max_age`. NaN for a classical fit.
    current_interval : float or None
        Today's overhaul age, if it was given.
    saving : float
        The expected cost rate at `current_interval` less `cost_rate`; NaN without one. It can be negative
        if that interval lies beyond `max_age`.
    probability_saving : float
        The posterior probability that the change saves anything; NaN for a classical fit.
    run_to_failure : float
        The expected cost rate of a system that runs from new to `max_age`, with one overhaul at the end, as
        the plan has too. Under wear-out, a run with no end has no finite cost rate.
    yearly_saving : float
        What the plan saves against that for one system in a year, over the same time from new. It is negative
        if partial overhauls take longer than that to pay. NaN if nothing tells the length of a year.
    notes : tuple of str
        Cautions and assumptions.
    """

    age: float
    cost_rate: float
    optimum: xr.DataArray | float
    probability_never: float
    current_interval: float | None
    saving: float
    probability_saving: float
    level: float
    notes: tuple[str, ...]
    _cost: CostRate
    _mean: np.ndarray  # the expected cost rate on the search's grid
    run_to_failure: float
    _year: float  # the age gained in one
    method: str = _METHODS[0]

    @property
    def yearly_saving(self) -> float:
        return self._saved * self._year

    @property
    def _saved(self) -> float:
        """What the plan saves against `run_to_failure`, in a unit of time."""
        return float(self._plans["saved"][_COST_FACTORS == 1].item())

    @property
    def by_cost_ratio(self) -> pd.DataFrame:
        """The `age`, `cost_rate` and `yearly_saving` if an overhaul cost a quarter to four times as much.

        The index is the cost of an overhaul over that of a repair.
        """
        return self._plans[["age", "cost_rate"]].assign(yearly_saving=self._plans["saved"] * self._year)

    @cached_property
    def _plans(self) -> pd.DataFrame:
        """As `by_cost_ratio`, with what is `saved` in a unit of time."""
        cost = self._cost
        extra = np.outer(_COST_FACTORS - 1, cost.of_overhauls(cost.grid))  # (factors, grid)
        curves = self._mean + extra
        with np.errstate(divide="ignore"):
            ratios = pd.Index(_COST_FACTORS * cost.overhaul_cost / cost.repair_cost, name="cost_ratio")
        table = pd.DataFrame({"age": cost.each_best(curves), "cost_rate": curves.min(axis=1)}, ratios)
        table.loc[_COST_FACTORS == 1] = self.age, self.cost_rate
        head_start = cost.head_start(cost.fit._fitted.params, table["age"].to_numpy().clip(max=self.max_age))
        saved = self.run_to_failure + extra[:, -1] - (table["cost_rate"] - head_start)
        return table.assign(saved=saved.where(np.isfinite(table["age"]), 0))

    @property
    def max_age(self) -> float:
        """The greatest age searched."""
        return self._cost.max_age

    @cached_property
    def curve(self) -> pd.DataFrame:
        """The cost rate by overhaul `age`: `expected`, and its band from `lower` to `upper`."""
        cost = self._cost
        shown = cost.grid >= min(self.age / 10, self.max_age / 100)
        ages = cost.grid[shown]
        _, lower, upper = cost.fit._fitted.band(lambda p: cost(p, ages), self.level)
        columns = {"expected": self._mean[shown], "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=pd.Index(ages, name="age"))

    def interval(self, *, level: float | None = None) -> tuple[float, float]:
        """Return bounds on the true optimum. `inf` stands for any age beyond `max_age`, or none.

        A classical fit uses the delta method, and has no upper bound unless wear-out is established. Its
        bounds are NaN with no finite `age`, under imperfect repair, and for Crow's method.
        """
        level, cost = self.level if level is None else level, self._cost
        if isinstance(self.optimum, xr.DataArray):
            _, lower, upper = quantiles(self.optimum.values.ravel(), level, whole=True)
            return float(lower), float(upper)
        tail = require.tails(level)[1]
        if math.isinf(self.age) or not cost.fit._fitted.model.minimal_repair or self.method == "upper_bound":
            return math.nan, math.nan
        with np.errstate(invalid="ignore"):
            _, lower, upper = cost.fit._fitted.band(
                lambda p: cost.each_best(cost(p, cost.grid))[:, None], level
            )[:, 0]
        unbounded = upper > self.max_age or cost.fit.trend().probability < tail
        return float(lower), math.inf if unbounded else float(upper)

    @cached_property
    def age_error(self) -> float:
        """The Monte Carlo standard error of `age` where M(T) is simulated; otherwise 0."""
        cost = self._cost
        if cost.fit._fitted.model.minimal_repair:
            return 0.0
        others = (replace(cost, fit=reseeded(cost.fit, i)) for i in range(1, _RERUNS + 1))
        ages = [self.age, *(each.best(each(each.fit._fitted.params, each.grid)) for each in others)]
        capped = np.minimum(ages, self.max_age)
        # Runs that all land on one grid point still leave the age open within its cell.
        cell = capped[0] * math.log(cost.grid[-1] / cost.grid[-2])
        return float(max(capped.std(ddof=1), cell / math.sqrt(12)))

    def _none_found(self, rate: str) -> str:
        """Tell an optimum that lies beyond the search from none at all."""
        fit = self._cost.fit
        limit = f"{span(self.max_age, fit.fleet)}, the limit of the search"
        answer = f"No overhaul pays up to age {limit}: the expected cost is least there, at {rate}."
        if not fit._fitted.model.minimal_repair or self.probability_never > _DOUBT:
            return answer
        if not fit._fitted.bayesian and self._cost.never(self._mean[None])[0]:
            return f"{answer} At these estimates none pays at any age."
        return (
            f"The best overhaul age is beyond {limit}, where the expected cost is {rate} and still falling. "
            "Raise max_age to look for it."
        )

    def _answer(self) -> str:
        fleet = self._cost.fit.fleet
        rate = f"{figure(self.cost_rate, 4)} {per_time(self)}"
        if math.isinf(self.age):
            return self._none_found(rate)
        noise = f" (Monte Carlo error {figure(self.age_error, 2)})" if self.age_error else ""
        near = np.r_[self._cost.grid[self._mean <= self.cost_rate * (1 + _NEAR)], self.age]
        when, kind = ("at age", "Ages") if self._cost.leaves == 0 else ("every", "Intervals")
        return (
            f"Overhaul {when} {span(self.age, fleet)}{noise}, for an expected cost of {rate}. {kind} from "
            f"{figure(near.min())} to {span(near.max(), fleet, 3)} cost at most {share(_NEAR)} more."
        )

    def _worth(self) -> str:
        saved = self._saved
        if math.isnan(self._year):
            amount = f"{figure(abs(saved))} {per_time(self)}"
        else:
            amount = f"{figure(abs(self.yearly_saving))} a year"
        life = span(self.max_age, self._cost.fit.fleet)
        if saved < 0:
            return (
                f"The plan is for a system that is kept for good. One that is kept for only {life} from new "
                f"costs {amount} less if it is run to failure."
            )
        return (
            f"Against running to failure for {life} from new, that saves {amount} for each system, or "
            f"{saved / self.run_to_failure:.0%} of the cost."
        )

    def _certainty(self) -> list[str]:
        fit, never = self._cost.fit, self.probability_never
        reach = "" if fit._fitted.model.minimal_repair else f" by age {span(self.max_age, fit.fleet)}"
        if not fit._fitted.bayesian:
            rising = fit.trend().probability
            doubt = (
                f"The data do not settle whether the systems wear out (one-sided confidence that they do: "
                f"{percent(rising)}), and without wear-out no overhaul pays."
            )
            lines = [doubt] if _DOUBT / 2 < rising < 1 - _DOUBT / 2 else []
        elif _DOUBT < never < 1 - _DOUBT:
            question = "the systems wear out" if fit._fitted.model.minimal_repair else "to overhaul"
            hedge = (
                "" if math.isinf(self.age) else " The age above is a hedge against wear-out, not proof of it."
            )
            lines = [
                f"The data do not settle whether {question}: the probability that overhauling "
                f"never pays{reach} is {percent(never)}.{hedge}"
            ]
        else:
            lines = [f"The probability that overhauling never pays{reach} is {percent(never)}."]
        lower, upper = self.interval()
        if math.isfinite(upper):
            end = span(upper, fit.fleet, 3)
            lines.append(f"The true optimum lies between {figure(lower)} and {end} ({share(self.level)}).")
        elif math.isfinite(lower):
            lines.append(
                f"The true optimum is above {span(lower, fit.fleet, 3)} ({share((1 + self.level) / 2)}), and "
                "may lie beyond the search."
            )
        return lines

    def _against(self, current: float) -> str:
        fit = self._cost.fit
        today = f"interval of {span(current, fit.fleet)}"
        if self.saving < 0 and current > self.max_age:
            return (
                f"Today's {today} lies beyond the search, and costs {figure(-self.saving)} {per_time(self)} "
                "less than any age within it. Keep it, or raise max_age."
            )
        change = "the change" if math.isfinite(self.age) else f"running on to {figure(self.max_age, 4)}"
        chance = ""
        if fit._fitted.bayesian:
            chance = f" The probability of a saving is {percent(self.probability_saving)}."
        return (
            f"Against today's {today}, {change} is expected to save {figure(self.saving)} {per_time(self)}, "
            f"or {self.saving / (self.cost_rate + self.saving):.1%} of the cost.{chance}"
        )

    @property
    def _source(self) -> Forecaster:
        return self._cost.fit

    def _content(self) -> dict[str, Any]:
        lower, upper = self.interval()
        costs = {"repair_cost": self._cost.repair_cost, "overhaul_cost": self._cost.overhaul_cost}
        return (
            self._figures("max_age", "age_error", "yearly_saving", "by_cost_ratio")
            | costs
            | {"lower": lower, "upper": upper}
        )

    def _blocks(self) -> list[str | pd.DataFrame]:
        fit = self._cost.fit._fitted
        blocks: list[str | pd.DataFrame] = [self._answer(), *self._certainty()]
        if math.isfinite(self.age):
            blocks.append(self._worth())
        if self.current_interval is not None:
            blocks.append(self._against(self.current_interval))
        if not fit.bayesian and self.method != "upper_bound":
            blocks.append(shared.PLUG_IN)
        blocks += [*fit.notes, *self.notes]
        if np.isfinite(self.by_cost_ratio["age"]).any():
            key = "The plan at other costs of an overhaul, in repairs; inf means that none pays:"
            blocks += [key, self.by_cost_ratio.dropna(axis=1).rename(index=figure)]
        return blocks


def cost_at(result: Overhaul, age: float) -> float:
    """Return the expected cost rate of overhauling at another age."""
    return float(np.interp(age, result._cost.grid, result._mean))


def per_time(result: Overhaul) -> str:
    """Return the words for a cost's unit of time."""
    unit = result._cost.fit.fleet.unit
    return f"per {unit.removesuffix('s') if len(unit) > 3 else unit}" if unit else "per unit of time"


def _leaves(fit: Fit, leaves: float | str) -> tuple[float | None, str]:
    """Return the share of age that an overhaul leaves, as `CostRate` takes it, and what to say of it."""
    process = baseline_of(fit.process)
    # What the record's services leave: a share, "estimate", or None if the fit does not say.
    serviced = process.pm if isinstance(process, Kijima) and process.kind == 2 else None
    if not isinstance(leaves, str):
        left = age_left(leaves)
    elif leaves != "fit":
        raise DataError(f'leaves must be a share of age, such as 0.3, or "fit"; got {leaves!r}.')
    elif serviced is None:
        raise DataError(
            'leaves="fit" needs a fit that says what share of all age a service leaves: '
            'Kijima(2, pm="estimate"), of a record with services. Otherwise give leaves as a number.'
        )
    elif serviced == "estimate":
        found = stated(fit._fitted.params["q_pm"], 0.9)
        return None, f"An overhaul leaves the same share of age as the record's services: {found}."
    else:
        left = age_left(serviced)
    if left:
        said = f"An overhaul leaves {share(left)} of the age. Costs are those of a long run of overhauls."
        return left, said
    hint = "An overhaul is taken to leave a system as new, whatever the record's services leave."
    return 0.0, hint if serviced is not None and leaves != "fit" else ""


def _learn_price(cost: CostRate, level: float) -> tuple[CostRate, tuple[str, ...]]:
    """Return the cost rate with a repair priced as `budget` prices it, and what to say of that."""
    fit, fleet, modes = cost.fit, cost.fit.fleet, Modes.of(cost.fit)
    records, rng = fleet._records, np.random.default_rng(0)  # the same fit must give the same plan
    require_values(records.failures.cost, "cost")
    model = RepairModel.learn(fit, records.failures.cost, modes, fleet.n_failures, rng)
    system, failures = np.unique(
        records.failure_system if cost.system is None else cost.system, return_counts=True
    )
    shares = modes.counts / modes.counts.sum()
    mean = float(model.mode_expected @ shares * np.average(model.systems.expected(system), weights=failures))
    if not mean > 0:
        raise DataError(f"The data's costs have a mean of {figure(model.known.mean())}. Give repair_cost.")
    prices = (
        np.maximum(model.mode_means, 0)
        * model.systems.average(system, failures, n_futures(fit), rng)[:, None]
    )
    prices = prices if fit._fitted.bayesian else prices[:1]
    relative = prices / (prices @ shares).mean()
    note = f"A repair is taken to cost {figure(mean, 4)} on average."
    if np.ptp(relative @ shares) > 1e-9:
        _, lower, upper = quantiles(relative @ shares * mean, level)
        note = (
            f"A repair is taken to cost {estimate(mean, lower, upper, level)} on average, which allows for "
            "one dearer than any so far. The bounds take in that doubt."
        )
    priced = replace(cost, repair_cost=mean, relative=relative if modes.model else relative @ shares[:, None])
    return priced, (*model.described("cost", fleet.n_failures).notes, note)


def _at_upper_bound(fit: Fit, level: float) -> tuple[ClassicalFit, str]:
    """Crow's cautious plan: refit the level with β held at its exact one-sided bound, and say so."""
    if not isinstance(fit, ClassicalFit) or fit.process._key != "power_law" or fit.fixed:
        raise DataError(
            "method='upper_bound' needs a classical power-law fit with nothing fixed: "
            "bayesrepair.mle.fit(fleet). A posterior already allows for the doubt about β."
        )
    bound = fit.interval("beta", level, method="exact", side="upper")[1]
    note = (
        f"Crow's method: the plan and its costs take β = {figure(bound, 4)}, the {share(level)} upper "
        f"confidence bound, as the truth. The estimate is {figure(fit['beta'])}. {fit.trend()!r}"
    )
    return fitting.fit(fit.fleet, fit.process, fixed={"beta": bound}), note


def _search(cost: CostRate, current: float | None, year: float, level: float) -> Overhaul:
    """Find the best age, and weigh it against the `current` interval and against running to failure."""
    fit, n = cost.fit, len(cost.grid)
    # One call serves the grid and today's interval, so that a simulated M(T) is consistent between them.
    values = cost(fit._fitted.params, np.r_[cost.grid, current or cost.max_age])
    costs, today = values[:, :n], values[:, n]
    age = cost.best(costs)
    chosen = min(age, cost.max_age)
    if fit._fitted.model.minimal_repair:
        best = cost(fit._fitted.params, np.array([chosen]))[:, 0]
    else:
        best = costs[:, np.searchsorted(cost.grid, chosen)]
    # A system that is left alone starts new, which one in a settled cycle of partial overhauls does not.
    left_alone = costs[:, -1]
    if cost.leaves != 0:
        left_alone = replace(cost, leaves=0.0)(fit._fitted.params, cost.grid[-1:])
    bayesian = fit._fitted.bayesian
    # The draws that make the cost climb after the optimum are the ones that set it.
    after = costs[:, min(int(np.searchsorted(cost.grid, 1.25 * chosen)), n - 1)]
    gained = 1 - (np.mean(fit._fitted.params["q_pm"]) if cost.leaves is None else cost.leaves)
    oldest = (chosen if current else age) / gained  # the age that a system reaches before each overhaul
    notes = shared.beyond_data(fit.fleet, "The plan", oldest) + shared.wild_mean(after, "The expected cost")
    if math.isfinite(age) and fit.fleet.max_age < oldest <= shared.FAR * fit.fleet.max_age:
        longest = span(fit.fleet.max_age, fit.fleet)
        notes += (f"No system was observed past age {longest}: the plan assumes that the trend goes on.",)
    if not fit.fleet.n_failures:
        notes += ("No failure was seen, so what this says of wear-out rests on the priors.",)
    return Overhaul(
        age=age,
        cost_rate=float(best.mean()),
        optimum=shared.labelled(fit, cost.each_best(costs), "age") if bayesian else age,
        probability_never=float(cost.never(costs).mean()) if bayesian else math.nan,
        current_interval=current,
        saving=float(np.mean(today - best)) if current else math.nan,
        probability_saving=float(np.mean(today > best)) if current and bayesian else math.nan,
        level=level,
        notes=notes,
        _cost=cost,
        _mean=costs.mean(axis=0),
        run_to_failure=float(left_alone.mean()),
        _year=year,
    )


def optimal_overhaul(
    fit: Fit,
    repair_cost: float | None = None,
    overhaul_cost: float | None = None,
    *,
    leaves: float | str = 0,
    discount_rate: float = 0,
    year: Time | None = None,
    current_interval: Time | None = None,
    max_age: Time | None = None,
    system: str | None = None,
    method: str = "expected_cost",
    level: float = 0.9,
) -> Overhaul:
    """Find the running time T between overhauls that has the least expected cost in the long run.

    By default an overhaul leaves a system as good as new, and the cost rate is (repair_cost M(T) +
    overhaul_cost) / T, with M(T) the expected failures by age T. It needs a fit: the outlook does not claim
    that the rate's shape lasts.

    Parameters
    ----------
    fit : Fit
        A posterior, over which the cost is averaged, or a classical fit, whose estimates are plugged in.
    repair_cost, overhaul_cost : float
        The cost of one repair and of one overhaul, in the same currency. Without `repair_cost`, it is learnt
        from the data's `cost` column, as for a budget.
    leaves : float or "fit"
        The share of its age that an overhaul leaves a system. "fit" takes it from ``Kijima(pm="estimate")``.
    discount_rate : float
        A year's rate, such as 0.04. Cost rates are then the steady spending of the same present value.
    year : float, optional
        The age that a system gains in a year. By default the dates give it, or else the ages' unit of time.
    current_interval : float, optional
        Today's overhaul age, to report the saving against.
    max_age : float, optional
        Where the search stops. By default, three times the longest observed age.
    system : str, optional
        One system, or "new", where systems differ. By default, the fleet's average.
    method : {"expected_cost", "upper_bound"}
        "upper_bound" is Crow's cautious method for a classical power-law fit: it plans as if β were at
        its one-sided upper confidence bound.
    level : float
        The probability of the bands, and the confidence of that bound.

    Examples
    --------
    >>> import bayesrepair as br
    >>> post = br.fit(br.datasets.load("crow_three"), engine="exact", seed=1)
    >>> plan = br.optimal_overhaul(post, repair_cost=1, overhaul_cost=4)
    >>> print(f"Overhaul at about {plan.age / 1000:.0f} thousand hours")
    Overhaul at about 3 thousand hours
    """
    require_fit(fit)
    level = require.probability("level", level)
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if current_interval is not None:
        current_interval = require.number(
            "current_interval", as_span(fit.fleet, current_interval, "current_interval"), positive=True
        )
    if overhaul_cost is None:
        raise DataError("Give overhaul_cost: the cost of one overhaul.")
    (left, on_leaves), yearly = _leaves(fit, leaves), shared.yearly_rate(discount_rate)
    years, on_year = shared.age_in_a_year(
        fit.fleet, year, needed="The discount rate is for a year" if yearly else ""
    )
    which = fit._fitted.system(system)
    year = float(years.mean() if which is None or which[0] < 0 else years[which[0]])
    cost = CostRate(
        fit,
        0 if repair_cost is None else require.number("repair_cost", repair_cost),
        require.number("overhaul_cost", overhaul_cost, positive=True),
        shared.search_limit(fit.fleet, max_age),
        which,
        leaves=left,
        rate=math.log1p(yearly) / year if yearly else 0,
    )
    cost, on_price = _learn_price(cost, level) if repair_cost is None else (cost, ())
    on_method = ""
    if method == "upper_bound":
        held, on_method = _at_upper_bound(fit, level)
        cost = replace(cost, fit=held)
    result = _search(cost, current_interval, year, level)
    on_rate = f"Costs are discounted at {share(yearly)} a year." if yearly else ""
    notes = (on_method, *result.notes, *on_price, on_leaves, f"{on_rate} {on_year}".strip())
    return replace(result, method=method, notes=tuple(filter(None, notes)))
