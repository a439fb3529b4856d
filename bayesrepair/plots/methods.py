"""Pictures of block diagrams, and of the five methods side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter, PercentFormatter

from bayesrepair.diagrams.prediction import DiagramSimulation
from bayesrepair.plots import _style as style
from bayesrepair.studies.methods import APPROACHES, METHODS, FiveMethods

_MOST_BARS = 20


def five_methods(result: FiveMethods, *, ax: Axes | None = None) -> Axes:
    """Draw each method's expected failures and interval at each age, on a log scale, with any truth."""
    style.expect(result, FiveMethods, "five_methods")
    ax, table = style.axes(ax, size=(8.0, 4.6)), result.table.dropna(subset="estimate")
    ages, handles = np.unique(table["age"]), {}
    for (method, approach), rows in table.groupby(["method", "approach"], sort=False):
        i, j = METHODS.index(method), APPROACHES.index(approach)
        x, color = np.searchsorted(ages, rows["age"]) + 0.165 * (i - 2) + 0.065 * (j - 0.5), style.color(i)
        ax.vlines(x, rows["lower"], rows["upper"], color=color, linewidth=1.2)
        ax.plot(
            x, rows["estimate"], "o", color=color, markerfacecolor=color if j else "white", markersize=4.5
        )
        handles[method] = Line2D([], [], color=color, linewidth=3)
    for approach, face in zip(APPROACHES, ("white", style.GREY), strict=True):
        handles[approach] = Line2D([], [], linestyle="", marker="o", color=style.GREY, markerfacecolor=face)
    if "truth" in table:
        x, truth = np.arange(len(ages)), table.groupby("age")["truth"].first()
        ax.hlines(truth, x - 0.45, x + 0.45, color=style.BLACK, linewidth=1, zorder=1)
        handles["truth"] = Line2D([], [], color=style.BLACK, linewidth=1)
    ax.set_yscale("log")
    ax.set_xticks(range(len(ages)), [f"{age:,g}" for age in ages])
    ax.xaxis.grid(False)
    if np.ptp(np.log10(ax.get_ylim())) < 4:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    ax.set(
        xlabel=style.with_unit("Age", result.fleet),
        ylabel=f"Expected failures, with {result.level:.0%} interval",
    )
    ax.legend(
        handles.values(), handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False
    )
    return ax


def part_shares(result: DiagramSimulation, *, ax: Axes | None = None) -> Axes:
    """Draw each part's share of the system's failures by the greatest simulated age, largest first."""
    style.expect(result, DiagramSimulation, "simulate_diagram")
    ax, shares = style.axes(ax), result.shares.iloc[-1].fillna(0).sort_values(ascending=False)
    labels, values = (
        [style.literal(name, 30) for name in shares.index[:_MOST_BARS]],
        list(shares[:_MOST_BARS]),
    )
    if len(shares) > _MOST_BARS:
        labels, values = [*labels, f"{len(shares) - _MOST_BARS} others"], [*values, shares[_MOST_BARS:].sum()]
    ax.barh(range(len(values)), values, color=style.BLUE)
    ax.set_yticks(range(len(values)), labels)
    ax.set_ylim(len(values) - 0.4, -0.6)
    ax.yaxis.grid(False)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    unit = f" {style.literal(result.unit)}" if result.unit else ""
    ax.set_xlabel(f"Share of the system's failures by age {shares.name:,g}{unit}")
    return ax
