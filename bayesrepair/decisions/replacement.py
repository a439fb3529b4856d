"""Which systems to replace, and what that buys."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.notes import spell
from bayesrepair._common.text import figure, percent
from bayesrepair.data.units import Time
from bayesrepair.decisions import shared
from bayesrepair.decisions.choosing import Limit, sizes_of, units_of
from bayesrepair.decisions.forecasts import MOST_LISTED, describe
from bayesrepair.decisions.keep_or_renew import KeepOrRenew
from bayesrepair.decisions.repairs import MEASURES, has_values
from bayesrepair.decisions.schedule import Horizon, Schedule
from bayesrepair.decisions.shared import MOST_ROWS
from bayesrepair.fits.predictor import Forecaster

Prices: TypeAlias = float | str | Mapping[Any, float] | pd.Series | None
_POINTS = 200  # of the curve
_NOW_OR_NEVER = (
    "The saving sets replacing now against keeping until the horizon. It ignores what either system is then "
    "worth, and that replacing later might be better still."
)


@dataclass(frozen=True, eq=False, repr=False)
class Replacement(shared.Decision):
    """A list of systems to replace. Amounts are over the horizon, in the measure `by`.

    Attributes
    ----------
    table : DataFrame
        A row for each system, worst first: what is `expected` if it is kept, and `if_new`; the difference,
        `avoided`; `per_unit`, which is that for each unit of `per`; whether it is `chosen`; and its `age`,
        `past_failures` and attributes. With prices and costs, `saving` is the cost avoided less the `price`,
        and `p_pays` the probability that it turns out above 0. That is blank past row 5,000, unless chosen.
    by : str
        "failures", "cost" or "downtime".
    per : str
        "price", the column of sizes, or "system".
    avoided, spent : float
        What the chosen are expected to avoid, and their sum of `per`.
    saving, probability : float or None
        As `saving` and `p_pays`, for the chosen together.
    curve : DataFrame
        `spent` and `avoided`, added up down the list for as long as a new system does better.
    unit : str or None
        That of downtime.
    """

    table: pd.DataFrame
    by: str
    per: str
    avoided: float
    spent: float
    saving: float | None
    probability: float | None
    curve: pd.DataFrame
    unit: str | None
    level: float
    seed: int
    notes: tuple[str, ...]
    _courses: KeepOrRenew
    _chosen: np.ndarray  # (S,), in the schedule's order
    _size: pd.Series | None
    _drawn: np.ndarray | None  # `draws`, if the table needed them

    @cached_property
    def draws(self) -> xr.DataArray:
        """What the chosen avoid in each simulated future: (chain, draw)."""
        drawn = self._drawn
        if drawn is None:
            drawn = self._courses.avoided(self.by, np.flatnonzero(self._chosen), self._chosen)[0]
        return shared.labelled(self._source, drawn, self.by)

    def interval(self, *, level: float | None = None, side: str = "two") -> tuple[float, float]:
        """Return the bounds of what the chosen avoid. They allow for luck, and so may be below 0."""
        draws, level = self.draws.values.ravel(), self.level if level is None else level
        _, lower, upper = quantiles(draws, level, side, limits=(-np.inf, np.inf), whole=self.by == "failures")
        return float(lower), float(upper)

    @property
    def _source(self) -> Forecaster:
        return self._courses.kept.schedule.fit

    def _content(self) -> dict[str, Any]:
        (lower, upper), table = self.interval(), self.table
        listed = table[table["chosen"] | (np.arange(len(table)) < MOST_LISTED)]
        return self._figures() | {"table": listed, "n_ranked": len(table), "lower": lower, "upper": upper}

    def _answer(self) -> str:
        chosen, whom = self.table[self.table["chosen"]], describe(self._courses.kept.schedule)
        if chosen.empty:
            why = "None is both affordable and worse than a new one."
            if not (self.table["avoided"] > 0).any():
                why = f"A new one is expected to bring no less than any of them, in {self.by}."
            elif self.saving is not None and not (self.table["saving"] > 0).any():
                why = "No new one is expected to save its price in repairs."
            return f"For {whom}: replace none. {why}"
        extent = [listing(chosen.index)]
        if self._size is not None:
            part = self._size[chosen.index].sum() / self._size.sum()
            extent.append(f"{figure(100 * part, 2)}% of the {self._size.name}")
        if "price" in chosen:
            extent.append(f"at a price of {figure(chosen['price'].sum())}")
        what = {"failures": "failures", "cost": "in repair costs"}.get(self.by)
        what = what or (f"{self.unit} of downtime" if self.unit else "in downtime")
        (lower, upper), total = self.interval(), self.table["expected"].sum()
        return (
            f"For {whom}: replace {len(chosen):,} now ({'; '.join(extent)}). That is expected to avoid "
            f"{figure(self.avoided)} {what} ({shared.share(self.level)}: {figure(lower)} to "
            f"{figure(upper)}), or {percent(self.avoided / total)} of the {figure(total)} expected if all "
            "are kept."
        )

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = [self._answer()]
        if self.saving is not None and self.probability is not None and self.table["chosen"].any():
            blocks.append(
                f"Net of the price, it is expected to {'save' if self.saving > 0 else 'lose'} "
                f"{figure(abs(self.saving))}. It pays with probability {percent(self.probability)}."
            )
        each = "" if self.per == "system" else f", for each unit of {self.per}"
        first = f"The first {MOST_ROWS}" if len(self.table) > MOST_ROWS else "The systems"
        blocks += [f"{first}, by the {self.by} avoided{each}:", self.table.head(MOST_ROWS)]
        return [*blocks, *dict.fromkeys((*shared.provisos(self._source), *self.notes))]


def _table(schedule: Schedule, columns: dict[str, np.ndarray], price: Prices) -> pd.DataFrame:
    """Add each system's age, past failures and attributes, but for a column that is already the `price`."""
    fleet = schedule.fit.fleet
    past = {"age": schedule.ages, "past_failures": fleet.summary()["failures"].to_numpy()[schedule.system]}
    table = pd.DataFrame(columns | past, pd.Index(schedule.names, name="system"))
    attributes = fleet.covariates.rename(columns=str).drop(columns=[price] if isinstance(price, str) else [])
    attributes = attributes.reset_index(drop=True).reindex(schedule.system).set_axis(table.index)
    return table.join(attributes.rename(columns={name: f"{name} (attribute)" for name in table}))


def _curve(spent: np.ndarray, avoided: np.ndarray) -> pd.DataFrame:
    curve = pd.DataFrame({"spent": np.r_[0, spent], "avoided": np.r_[0, avoided]}).cumsum()
    # It bends most at its start, so that is where its points are closest.
    points = np.unique((len(spent) * np.linspace(0, 1, _POINTS) ** 2).round().astype(int))
    return curve.iloc[points].reset_index(drop=True)


def replacement(
    fit: Forecaster,
    horizon: Horizon,
    share: float | None = None,
    *,
    count: int | None = None,
    budget: float | None = None,
    by: str | None = None,
    per: str | None = None,
    size: str | None = None,
    price: Prices = None,
    price_per_size: Prices = None,
    new: Mapping[str, Any] | None = None,
    repair_cost: ArrayLike | None = None,
    discount_rate: float = 0,
    year: Time | None = None,
    systems: Iterable[object] | str | None = None,
    level: float = 0.9,
    seed: int | None = None,
) -> Replacement:
    """Rank the systems by what a new one in each place would avoid, and choose from the top.

    A system that is no worse than a new one is never chosen.

    Parameters
    ----------
    fit : Outlook or Fit
    horizon, systems
        As in `forecast`. Nothing after the horizon counts.
    share, count, budget : float, int and float
        One limit: a share of the fleet's size (or number), a number of systems, or a sum of prices. With
        none, the chosen are those expected to pay, or without prices and costs a share of 0.02.
    by : {"failures", "cost", "downtime"}, optional
        What is to be avoided. By default, cost if there are prices and costs, and otherwise failures.
    per : {"price", "size", "system"}, optional
        What that is divided by, to rank. By default, the first of these that is known.
    size : str, optional
        A column such as length. By default, the fit's own.
    price, price_per_size : float, str or mapping, optional
        The net price of a replacement, whole or for a unit of size: one for all, a column, or one by system.
    new : mapping, optional
        The attributes in which new systems differ from the old, such as ``{"material": "PVC"}``.
    repair_cost, discount_rate, year
        As in `budget`.
    level : float
        The probability of the interval.
    seed : int, optional
        The same seed gives the same interval and probabilities. The list does not depend on it.

    Examples
    --------
    >>> import bayesrepair as br
    >>> view = br.outlook(br.datasets.load("valve_seats"), seed=1)
    >>> print(br.replacement(view, 365, count=3, seed=1))
    For 41 systems over the next 365 days: replace 3 now ...
    """
    level, seed = require.probability("level", level), require.seed(seed)
    limit, rate = Limit.of(share, count, budget), shared.yearly_rate(discount_rate)
    if not isinstance(new := {} if new is None else new, Mapping) or not all(map(np.isscalar, new.values())):
        raise DataError(f'new must give each attribute one value, like {{"material": "PVC"}}; got {new!r}.')
    schedule = Schedule.make(fit, horizon, systems)
    # A forecast of one new system checks the stated attributes, and knows where the data say little of it.
    one_new = Schedule.make(fit, min(schedule.edges.max(), fit.fleet.max_age), [], 1, covariates=new or None)
    sizes, cautions = sizes_of(schedule, size)
    units = units_of(schedule, sizes, price, price_per_size)
    if (per := per or list(units)[-1]) not in units:
        raise DataError(f"per must be {' or '.join(units)}, which is all that is known here; got {per!r}.")
    if budget is not None and "price" not in units:
        raise DataError(f"A budget needs prices. Give {spell('price')} or {spell('price_per_size')}.")

    # Prices can be weighed against repairs only where those have costs.
    costed = repair_cost is not None or has_values(fit.fleet._records.failures.cost)
    weighed = costed and "price" in units
    if (by := by or ("cost" if weighed else "failures")) not in MEASURES:
        raise unknown("measure", by, MEASURES)
    if (rate or repair_cost is not None) and not (weighed or by == "cost"):
        raise DataError(
            f"{spell('discount_rate' if rate else 'repair_cost')} bears on costs, and none are compared. "
            "Rank by cost, or give both a price and the cost of repairs."
        )
    courses = KeepOrRenew.of(
        schedule, new, dict.fromkeys([by, "cost"] if weighed else [by]), repair_cost, seed
    )
    courses = courses.discounted(rate, year) if rate else courses
    cautions += schedule.cautions("The forecast") + one_new.cautions("A new system")
    cautions += schedule.runaway(courses.kept.counts)
    shared.warn(cautions)

    kept, if_new = courses.expected(by)
    # Under a constant rate, rounding must not pass for a gain.
    avoided = np.where(np.isclose(kept, if_new, rtol=1e-9, atol=0), 0, kept - if_new)
    columns = {"expected": kept, "if_new": if_new, "avoided": avoided}
    if per != "system":
        columns["per_unit"] = avoided / units[per]
    if "price" in units:
        columns["price"] = units["price"]
    if weighed:
        columns["saving"] = np.subtract(*(courses.expected("cost") if by != "cost" else (kept, if_new)))
        columns["saving"] -= units["price"]
    order = np.argsort(-avoided / units[per], kind="stable")
    worse = order[avoided[order] > 0]
    chosen, notes = limit.choose(worse, units, columns.get("saving"))

    saving = probability = draws = None
    if weighed:
        asked = np.union1d(np.flatnonzero(chosen), order[:MOST_LISTED])
        draws, columns["p_pays"] = courses.avoided("cost", asked, chosen, units["price"])
        saving = float(columns["saving"][chosen].sum())
        probability = float(np.mean(draws > units["price"][chosen].sum()))
        notes += (_NOW_OR_NEVER,)
    return Replacement(
        _table(schedule, columns | {"chosen": chosen}, price).iloc[order],
        by,
        str(sizes.name) if per == "size" and sizes is not None else per,
        float(avoided[chosen].sum()),
        float(units[per][chosen].sum()),
        saving,
        probability,
        _curve(units[per][worse], avoided[worse]),
        courses.kept.outages.unit if by == "downtime" else None,
        level,
        seed,
        (*cautions, *notes, *courses.notes, *schedule.assumptions),
        courses,
        chosen,
        sizes,
        draws if by == "cost" else None,
    )
