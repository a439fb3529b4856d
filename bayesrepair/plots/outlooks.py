"""Pictures of an outlook, and of a back-test."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.ticker import MaxNLocator

from bayesrepair._common.intervals import quantiles
from bayesrepair.decisions.forecasts import Forecast
from bayesrepair.decisions.shared import share
from bayesrepair.outlook.result import Outlook, stage_dates
from bayesrepair.plots import _style as style
from bayesrepair.studies.backtest.result import Backtest, span_names

_MOST_LABELS = 8


def outlook(result: Outlook, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Draw the fleet's failure rate in each stage of its record, and ahead, with what was observed."""
    style.expect(result, Outlook, "outlook")
    ax, table = style.axes(ax), result.rate_table(level=level)
    if (dates := stage_dates(result, table)) is not None:
        table["start"], table["end"] = date2num(dates[:-1]), date2num(dates[1:])
    past = table["observed"].notna()
    for rows, name, color in ((table[past], "So far", style.BLUE), (table[~past], "Ahead", style.VERMILION)):
        x = np.r_[rows["start"], rows["end"].iloc[-1]]
        curves = (np.r_[rows[column], rows[column].iloc[-1]] for column in ("median", "lower", "upper"))
        style.band(ax, x, *curves, label=f"{name}, {share(level)} band", color=color, step=True)
    middle = (table["start"] + table["end"]) / 2
    ax.plot(middle, table["observed"], "o", color=style.BLACK, markersize=4, label="Observed", clip_on=False)
    # The far end of the band must not flatten the record.
    usual = max(table["observed"].max(), table["median"].max(), table["upper"][~past].iloc[0])
    ax.set(
        xlabel=style.with_unit("Running time from the end of the record", result.fleet),
        ylabel=style.with_unit("Failure rate of a system", result.fleet, per=True),
        ylim=(0, 1.15 * np.clip(table["upper"].max(), usual, 2 * usual)),
    )
    if dates is not None:
        style.date_axis(ax)
    ax.margins(x=0)
    style.legend(ax, loc="upper center", ncols=3)
    return ax


def history_and_forecast(edges: np.ndarray, seen: np.ndarray, future: Forecast, ax: Axes) -> None:
    """Draw the failures `seen` between dates, and the forecast between the last two of those `edges`."""
    ax, x = style.axes(ax), date2num(edges)
    middle, width = (x[1:] + x[:-1]) / 2, 0.85 * np.diff(x)
    median, lower, upper = quantiles(future.total.values.ravel(), future.level, whole=True)
    ax.bar(middle[:-1], seen, width[:-1], color=style.BLUE, label="Happened")
    label = f"Forecast, with its {share(future.level)} interval"
    error = [[median - lower], [upper - median]]
    ax.bar(middle[-1], median, width[-1], yerr=error, capsize=3, color=style.ORANGE, label=label)
    style.date_axis(ax)
    ax.set(ylabel="Failures")
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.grid(axis="x", visible=False)
    style.legend_above(ax)


def backtest(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw each method's median and interval at each cut, against the failures that happened."""
    style.expect(result, Backtest, "backtest")
    ax, rows, names = style.axes(ax), result.forecasts, span_names(result)
    methods = rows.index.unique("method")
    for number, method in enumerate(methods):
        own, color = rows.xs(method, level="method"), style.color(number)
        x = own.index.to_numpy() + 0.7 * ((number + 0.5) / len(methods) - 0.5)
        ax.vlines(x, own["lower"], own["upper"], color=color, linewidth=2, label=style.literal(method, 24))
        ax.scatter(x, own["median"], 28, np.where(own["held"], color, "white"), edgecolors=color, zorder=3)
    actual = rows["actual"].groupby("cut").first()
    cuts = actual.index.to_numpy()
    ax.hlines(actual, cuts - 0.42, cuts + 0.42, color=style.BLACK, linewidth=1.5, label="Happened")
    step = math.ceil(len(cuts) / _MOST_LABELS)
    ax.set_xticks(cuts[::step], [name.replace(" to ", " to\n") for name in names[::step]], fontsize="small")
    usual = max(actual.max(), rows["median"].groupby("cut").median().max(), 1)
    ax.set(
        xlabel="The part of the record that was forecast",
        ylabel=f"Failures, with {share(result.level)} intervals (hollow: missed)",
        ylim=(0, 1.2 * max(usual, min(rows["upper"].max(), 3 * usual))),
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.grid(axis="x", visible=False)
    style.legend_above(ax)
    return ax
