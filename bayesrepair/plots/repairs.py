"""Pictures of failure modes, budgets, availability and replacements."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.text import figure, percent
from bayesrepair.decisions.availability import Availability
from bayesrepair.decisions.budget import Budget
from bayesrepair.decisions.mode_ranking import ModeRanking, fit_curves
from bayesrepair.decisions.replacement import Replacement
from bayesrepair.decisions.shared import share
from bayesrepair.plots import _style as style

_AGES = 120
_REACH = 10  # times what the chosen take; on a longer axis they would vanish into the corner


def modes(result: ModeRanking, *, most: int = 15, ax: Axes | None = None) -> Axes:
    """Draw what each of the first `most` modes is expected to bring, with its interval and its trend."""
    style.expect(result, ModeRanking, "rank_modes")
    table = result.table.head(require.whole("most", most))
    ax, y = style.axes(ax, size=(7.0, max(2.4, 1.2 + 0.28 * len(table)))), np.arange(len(table))
    growing, fading = table.index.isin(result.growing), table.index.isin(result.fading)
    # The hatching tells the kinds apart in print too.
    for rows, label, color, hatch in (
        (growing, "Growing with age", style.VERMILION, "//"),
        (~growing & ~fading, "No clear trend", "#B0B0B0", ""),
        (fading, "Fading", style.SKY, ".."),
    ):
        if rows.any():
            values = table[result.by][rows]
            ax.barh(y[rows], values, 0.7, label=label, color=color, hatch=hatch, edgecolor="white", lw=0)
    interval = f"{share(result.level)} interval"
    ax.hlines(y, table["lower"], table["upper"], color=style.BLACK, linewidth=1, label=interval)
    ax.set_yticks(y, [style.literal(name, 30) for name in table.index])
    unit = f" ({style.literal(result.unit)})" if result.by == "downtime" and result.unit else ""
    ax.set(xlabel=f"Expected {result.by}{unit}", ylim=(len(table) - 0.4, -0.6))
    if len(table) < len(result.table):
        ax.set_title(f"The first {len(table)} of {len(result.table):,} modes", loc="left", fontsize="medium")
    _plain_numbers(ax)
    ax.grid(False, axis="y")
    style.legend(ax, loc="lower right")
    return ax


def mode_curves(result: ModeRanking, *, most: int = 5, ax: Axes | None = None) -> Axes:
    """Draw the first `most` modes' expected failures of one system against age, beside the observed means.

    Where no system was observed from new, both count from the earliest observed age.
    """
    style.expect(result, ModeRanking, "rank_modes")
    curves, most = fit_curves(result), require.whole("most", most)
    if curves is None:
        raise DataError("The record has only one mode. plots.cumulative draws its curve.")
    ax, fleet = style.axes(ax), curves.model.fleet
    windows, failures = fleet._records.windows, fleet._records.failures
    starts, ends = np.sort(windows.start), np.sort(windows.end)
    at_risk = np.searchsorted(starts, failures.age) - np.searchsorted(ends, failures.age)
    ages = np.linspace(starts[0], ends[-1], _AGES)
    levels, betas = curves.model.own(curves.params)
    for i, name in enumerate(result.table.index.intersection(curves.model.modes, sort=False)[:most]):
        k = curves.model.modes.index(name)
        mean = levels[:, [k]] * (ages / curves.model.ref_age) ** betas[:, [k]]
        centre, lower, upper = quantiles(mean - mean[:, :1], result.level)
        style.band(ax, ages, centre, lower, upper, label=style.literal(name, 30), color=style.color(i))
        own = curves.model.record.code == k
        seen = np.bincount(np.searchsorted(ages, failures.age[own]), 1 / at_risk[own], _AGES).cumsum()
        ax.step(ages, seen, where="post", color=style.color(i), linewidth=0.9)
    ax.set(xlabel=style.with_unit("Age", fleet), ylabel="Failures of one system", xlim=ages[[0, -1]])
    ax.set_ylim(bottom=0)
    style.legend(ax, loc="upper left", title="Smooth: fitted. Steps: observed", title_fontsize="small")
    return ax


def _plain_numbers(ax: Axes) -> None:
    most = 6 if ax.get_xlim()[1] < 1e7 else 4  # long numbers would run into each other
    ax.xaxis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter("{x:,.10g}")


def budget(result: Budget, *, color: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the probability that each budget is enough."""
    style.expect(result, Budget, "budget")
    ax, shares = style.axes(ax), np.linspace(0.001, max(0.99, result.confidence), 400)
    (line,) = ax.plot(np.quantile(result.draws.values, shares, method="inverted_cdf"), shares, color=color)
    label = f"Enough with probability {share(result.confidence)}: {figure(result.amount)}"
    ax.plot(result.amount, result.confidence, "o", color=line.get_color(), label=label)
    average = f"Average cost: {figure(result.expected)}"
    ax.axvline(result.expected, color=line.get_color(), linestyle=":", linewidth=1, label=average)
    ax.set(
        xlabel="Budget (present value)" if result.discount_rate else "Budget",
        ylabel="Probability that it is enough",
        ylim=(0, 1.03),
    )
    _plain_numbers(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="lower right")
    return ax


def availability(result: Availability, *, ax: Axes | None = None) -> Axes:
    """Draw the probability of reaching each availability, for the fleet and its least available system."""
    style.expect(result, Availability, "availability")
    ax, shares = style.axes(ax), np.linspace(0.01, 0.999, 400)
    curves = {"The fleet" if len(result.table) > 1 else "The system": result.draws}
    if 1 < len(result.table) <= 1000:
        worst = result.table["mean"].idxmin()
        curves[f"System {style.literal(worst, 30)} alone"] = result.by_system.sel(system=worst)
    for label, draws in curves.items():
        ax.plot(np.quantile(draws.values, shares), 1 - shares, label=label)
    if result.target is not None and result.probability is not None:
        label = f"Target {share(result.target)}: met with probability {percent(result.probability)}"
        ax.axvline(result.target, label=label, **style.GUIDE)
    ax.set(xlabel="Availability", ylabel="Probability of reaching it", ylim=(0, 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="lower left")
    return ax


def replacement(result: Replacement, *, ax: Axes | None = None) -> Axes:
    """Draw what is avoided against what is spent, down the list, and the chosen with their interval."""
    style.expect(result, Replacement, "replacement")
    ax, curve = style.axes(ax), result.curve
    if result.spent:
        curve = curve.iloc[: curve["spent"].searchsorted(_REACH * result.spent) + 1]
    (line,) = ax.plot(curve["spent"], curve["avoided"], label="Expected, going down the list")
    if result.by == "cost" and result.per == "price":
        ax.axline((0, 0), slope=1, label="Break-even", **style.GUIDE)
    if count := result.table["chosen"].sum():
        label = f"The {count:,} chosen, with a {share(result.level)} interval"
        ax.plot(result.spent, result.avoided, "o", color=line.get_color(), label=label)
        ax.vlines(result.spent, *result.interval(), color=line.get_color())
    spent = {"price": "Spent on replacements", "system": "Systems replaced"}
    unit = f" ({style.literal(result.unit)})" if result.unit else ""
    ax.set_xlabel(spent.get(result.per, f"Total {style.literal(result.per)} replaced"))
    ax.set(ylabel=f"{result.by.capitalize()} avoided{unit}", xlim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=result.per == "system"))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,.10g}")
    style.legend(ax, loc="lower right")
    return ax
