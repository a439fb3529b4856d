"""The difference between the mean cumulative functions of two groups of systems."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing, unknown
from bayesrepair._common.results import Result, blocks_of
from bayesrepair._common.text import estimate, figure
from bayesrepair.classical import mean_function
from bayesrepair.classical.risk import RiskSet
from bayesrepair.data.ages import ages_from
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import Times
from bayesrepair.fits.significance import Significance, ratio, rejects, sided


@dataclass(frozen=True, eq=False, repr=False)
class MCFDifference(Result):
    """The first group's mean cumulative function minus the second's.

    Attributes
    ----------
    groups : tuple
        The two groups' names.
    table : DataFrame
        ``time``, ``difference``, ``se``, ``lower`` and ``upper``. The bounds are pointwise.
    test : Significance
        The test that the two functions are the same at all ages.
    """

    groups: tuple[Any, Any]
    table: pd.DataFrame
    test: Significance
    level: float
    of: str
    fleet: Fleet
    notes: tuple[str, ...]

    def _blocks(self) -> list[str]:
        lines = blocks_of(self.test)
        if not self.test.significant:
            lines.append("It can miss curves that part and meet again, so look at the difference by age too.")
        for row in self.table.dropna().tail(1).itertuples():
            lines.append(
                f"{self.of.capitalize()} per system by age {figure(row.time, 4)}, {self.groups[0]} minus "
                f"{self.groups[1]}: {estimate(row.difference, row.lower, row.upper, self.level)}."
            )
        return [*lines, *self.notes]


def _score(risk: RiskSet, other: RiskSet) -> tuple[float, float, float, int]:
    """Return a group's weighted failures, their robust and Poisson variances, and its number of systems.

    A failure's weight is the share of all the systems then watched that belong to the other group.
    """
    (times, step), (at_risk, rise) = risk.steps, mean_function.increments(risk)
    others = other.at_risk(times)
    weight = others / (at_risk + others)
    n = int(risk.window_system.max()) + 1
    seen = np.bincount(risk.system, weight[step] * risk.size, n)
    residual = seen - risk.within_windows(weight * rise, n)
    poisson = np.sum(weight[step] ** 2 * risk.size * risk.each)
    return seen.sum(), residual @ residual * n / max(n - 1, 1), poisson, n


def _test(first: RiskSet, second: RiskSet, poisson: bool) -> tuple[float, float]:
    """Return the pseudo-score statistic and its degrees of freedom."""
    score, robust, if_poisson, n = np.array([_score(first, second), _score(second, first)]).T  # each (2,)
    variance = if_poisson if poisson else robust
    if variance.sum() <= 1e-20 * if_poisson.sum():
        raise EstimationError(
            "The groups cannot be compared: no failure came at an age when both were watched."
            if if_poisson.sum() == 0
            else "The systems of each group are all alike, so the variance is 0. Use variance='poisson'."
        )
    # Welch's degrees of freedom: with the normal law, a few systems a group give too many false alarms.
    dof = np.inf if poisson else variance.sum() ** 2 / np.sum(ratio(variance**2, n - 1))
    return (score[0] - score[1]) / np.sqrt(variance.sum()), dof


def _choose(risks: dict[Any, RiskSet], groups: Sequence[Any] | None) -> tuple[Any, Any]:
    names = {str(name): name for name in risks}
    given = list(names) if groups is None else np.atleast_1d(np.array(groups, object))
    chosen = [str(name) for name in given]
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise DataError(f"A difference needs two groups. Give groups=(a, b), from: {listing(names)}.")
    for name in chosen:
        if name not in names:
            raise unknown("group", name, names)
    return names[chosen[0]], names[chosen[1]]


def _check_counts(first: RiskSet, second: RiskSet) -> None:
    for one, other in ((first, second), (second, first)):
        edges = np.r_[one.age, one.windows.start, one.windows.end]
        if mean_function.inside_counts(other, edges).any():
            raise EstimationError(
                "The groups' counts cover different spans of age, so they cannot be compared age by age. "
                "Fit a process with the group as a covariate."
            )


def mcf_difference(
    fleet: Fleet,
    by: mean_function.Grouping,
    *,
    groups: Sequence[Any] | None = None,
    age: Times | None = None,
    level: float = 0.9,
    side: str = "two",
    variance: str | None = None,
    of: str = "failures",
) -> MCFDifference:
    """Compare the mean cumulative functions of two groups of systems, with Lawless and Nadeau's test.

    Parameters
    ----------
    fleet : Fleet
    by : str or mapping
        A covariate, or each system's group.
    groups : pair, optional
        Which two to compare, and in which order. By default the only two, sorted.
    age : number or list, optional
        The table's ages, in the fleet's unit. By default every failure age that both groups reached.
    level, variance, of
        As in `mcf`.
    side : {"two", "lower", "upper"}
        "lower" gives a lower bound, and tests whether the first group is higher; "upper" is the reverse.
    """
    low, high = require.tails(level, side)
    if isinstance(by, str) and by == "component" and by not in fleet.covariates:
        raise DataError(
            "Components share their systems, so they are not independent groups. Use mcf(by=...)."
        )
    risks = mean_function.split(fleet, by, of)
    names = _choose(risks, groups)
    first, second = (risks[name] for name in names)
    _check_counts(first, second)
    poisson = "poisson" in [mean_function.pick_variance(variance, risk) for risk in (first, second)]

    if age is None:
        times = np.union1d(first.age, second.age)
        times = times[times <= min(first.windows.end.max(), second.windows.end.max())]
    else:
        times = ages_from(fleet, "age", age).ravel()
    a, b = (mean_function.curve(risk, times, "poisson" if poisson else None) for risk in (first, second))
    difference, se = a["mcf"] - b["mcf"], np.hypot(a["se"], b["se"])
    table = pd.DataFrame({"time": times, "difference": difference, "se": se})
    table["lower"] = difference + (stats.norm.ppf(low) * se if low > 0 else -np.inf)
    table["upper"] = difference + (stats.norm.ppf(high) * se if high < 1 else np.inf)

    statistic, dof = _test(first, second, poisson)
    p_value = float(sided(stats.t.cdf(statistic, dof), stats.t.sf(statistic, dof), side))
    significant = bool(rejects(p_value, level))
    more, fewer = names if statistic > 0 else names[::-1]
    conclusion = (
        f"Group {more} has more {of} per system than group {fewer}, age for age."
        if significant
        else f"The test finds no clear difference in {of} between groups {names[0]} and {names[1]}."
    )
    basis = "Poisson variance" if poisson else f"robust variance, {dof:.1f} degrees of freedom"
    test = Significance(f"Lawless-Nadeau test ({basis})", float(statistic), p_value, significant, conclusion)
    notes = dict.fromkeys(note for risk in (first, second) for note in mean_function.caveats(risk))
    return MCFDifference(names, table, test, level, of, fleet, tuple(notes))
