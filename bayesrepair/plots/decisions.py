"""Pictures of forecasts and decisions."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesrepair._common.errors import DataError
from bayesrepair._common.text import figure, percent
from bayesrepair.decisions.forecasts import Forecast
from bayesrepair.decisions.overhaul import Overhaul, per_time
from bayesrepair.decisions.shared import share
from bayesrepair.decisions.spares import Spares
from bayesrepair.decisions.warranty import Warranty
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.plots import _style as style


def forecast(
    result: Forecast, *, cumulative: bool = True, color: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a fan chart of the fleet's failures, up to the end of each period or within each.

    The fan is as fine as the forecast's `periods`.
    """
    style.expect(result, Forecast, "forecast")
    ax, schedule = style.axes(ax), result._schedule
    kind = "Plug-in" if result.plug_in else "Posterior"
    for level, alpha in ((min(0.5, result.level / 1.8), 0.3), (result.level, 0.15)):
        table = result.period_table(level=level, cumulative=cumulative)
        x = np.r_[0, table["end"]] if schedule.dates is None else schedule.dates.dates.to_numpy()
        median, lower, upper = (
            np.r_[0 if cumulative else table[c].iloc[0], table[c]] for c in ("median", "lower", "upper")
        )
        if level < result.level:
            (line,) = ax.plot(
                x,
                median,
                color=color,
                drawstyle="default" if cumulative else "steps-pre",
                label=f"{kind} median",
            )
        ax.fill_between(
            x,
            lower,
            upper,
            step=None if cumulative else "pre",
            color=line.get_color(),
            alpha=alpha,
            linewidth=0,
            label=f"{level:.0%} interval",
        )
    running = style.with_unit("Further running time", schedule.fit.fleet)
    ax.set(
        xlabel="Share of each system's horizon" if schedule.horizon is None else running,
        ylabel="Failures in the fleet, " + ("cumulative" if cumulative else "in each period"),
    )
    if schedule.dates is not None:
        style.date_axis(ax)
    ax.margins(x=0, y=0.05 if cumulative else 0.25)
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax, loc="upper left", ncols=1 if cumulative else 3)
    return ax


def overhaul(
    result: Overhaul, *, label: str = "Expected cost", color: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the cost rate against the overhaul age, with its band, the optimum and today's interval."""
    style.expect(result, Overhaul, "optimal_overhaul")
    ax, curve, fleet = style.axes(ax), result.curve, result._source.fleet
    top = max(2.5 * result.cost_rate, 1.15 * np.nan_to_num(result.cost_rate + result.saving))
    top = max(top, ax.get_ylim()[1]) if ax.has_data() else top
    # Far off the page, a huge value would upset the drawing of the rest.
    shown = curve.clip(upper=100 * top)
    name = f"{style.literal(label)}, {share(result.level)} band"
    line = style.band(
        ax, curve.index, shown["expected"], shown["lower"], shown["upper"], label=name, color=color
    )
    if math.isfinite(result.age):
        ax.plot(
            result.age, result.cost_rate, "o", color=line.get_color(), label=f"Best age: {figure(result.age)}"
        )
    if result.current_interval is not None:
        today = f"Today: {figure(result.current_interval)}"
        if today not in ax.get_legend_handles_labels()[1]:
            ax.axvline(result.current_interval, label=today, **style.GUIDE)
    ax.set(
        xlabel=style.with_unit("Running time between overhauls", fleet),
        ylabel=f"Cost {style.literal(per_time(result))}",
        xlim=(0, max(result.max_age, 1.03 * (result.current_interval or 0))),
        ylim=(0, top),
    )
    style.legend(ax, loc="lower left")
    return ax


def overhaul_optimum(result: Overhaul, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior distribution of the best overhaul age, and the probability that lies beyond it."""
    style.expect(result, Overhaul, "optimal_overhaul")
    if not isinstance(result.optimum, xr.DataArray):
        raise DataError(
            "Only a posterior gives the optimum a distribution. For a classical fit, use interval()."
        )
    ax, draws = style.axes(ax), result.optimum.values.ravel()
    counts, edges = np.histogram(draws[np.isfinite(draws)], np.linspace(0, result.max_age, 41))
    beyond = (
        f"Not shown: {percent(np.isinf(draws).mean())} beyond {figure(result.max_age)}, "
        f"including {percent(result.probability_never)} that never pays"
    )
    ax.stairs(counts / len(draws), edges, fill=True, color=style.BLUE, alpha=0.5)
    if math.isfinite(result.age):
        ax.axvline(result.age, color=style.VERMILION, label=f"Least expected cost: {figure(result.age)}")
    ax.set(
        xlabel=style.with_unit("Best overhaul age", result._source.fleet),
        ylabel="Probability",
        xlim=(0, result.max_age),
    )
    ax.set_ylim(bottom=0)
    ax.set_title(beyond, loc="left", fontsize="medium")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax)
    return ax


def spares(result: Spares, *, color: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the probability that each stock is enough."""
    style.expect(result, Spares, "spares")
    ax = style.axes(ax)
    kind = "Posterior" if predictor_of(result._source).bayesian else "Plug-in"
    (line,) = ax.plot(
        result.table["service_level"], ".-", color=color, label=f"{kind}: stock {result.stock:,}"
    )
    ax.plot(result.stock, result.achieved, "o", markersize=10, fillstyle="none", color=line.get_color())
    ax.axhline(result.service_level, **style.GUIDE)
    ax.set(xlabel="Spares in stock", ylabel="Probability that they are enough", ylim=(0, 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="lower right")
    return ax


def warranty(result: Warranty, *, color: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the probability that each reserve covers the warranty's cost."""
    style.expect(result, Warranty, "warranty")
    ax = style.axes(ax)
    shares = np.linspace(0, max(0.995, result.reserve_level), 400)
    costs = np.quantile(result.cost.values, shares, method="inverted_cdf")
    kind = "Posterior" if predictor_of(result._source).bayesian else "Plug-in"
    (line,) = ax.step(
        costs, shares, where="post", color=color, label=f"{kind}: reserve {figure(result.reserve, 4)}"
    )
    ax.plot(result.reserve, result.reserve_level, "o", color=line.get_color())
    ax.axhline(result.reserve_level, **style.GUIDE)
    ax.set(xlabel="Reserve", ylabel="Probability that it covers the claims", ylim=(0, 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="lower right")
    return ax


def forecast_total(result: Forecast, ax: Axes) -> None:
    """Draw the probability of each total number of failures, with the interval marked."""
    draws, (lower, upper) = result.total.values.ravel(), result.interval()
    first, last = np.quantile(draws, [0.002, 0.99], method="inverted_cdf")
    last = max(min(last, upper + 1.5 * (upper - lower)), upper, first + 3)
    step = np.ceil((last - first + 1) / 45)
    edges = np.arange(first - 0.5, last + step, step)
    ax, middle = style.axes(ax), (edges[:-1] + edges[1:]) / 2
    chance, inside = np.histogram(draws, edges)[0] / len(draws), (edges[1:] > lower) & (edges[:-1] < upper)
    label = f"{100 * result.level:g}% interval: {figure(lower)} to {figure(upper)}"
    ax.bar(middle[inside], chance[inside], 0.9 * step, color=style.BLUE, label=label)
    ax.bar(middle[~inside], chance[~inside], 0.9 * step, color=style.BLUE, alpha=0.3)
    ax.set(xlabel="Failures in the fleet", ylabel="Probability")
    ax.margins(y=0.18)
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="upper right")
