"""Pictures of priors: their sensitivity analysis, and those from earlier fleets."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.text import figure
from bayesrepair.bayes.history.borrowing import SHAPE, History
from bayesrepair.decisions.shared import share, span
from bayesrepair.plots import _style as style
from bayesrepair.plots.mean_function import mcf
from bayesrepair.processes.priors import prior_math
from bayesrepair.studies.sensitivity.result import Sensitivity, baseline
from bayesrepair.studies.sensitivity.tipping import symbol_of

MOST_FLEETS = 40


def quantities(result: Sensitivity) -> list[str]:
    """Return what `sensitivity` can draw, the shape parameters first."""
    table = result.table
    single = [name for name in ("p_rising", "overhaul_age") if name in table and table[name].notna().any()]
    return [name for name in table if f"{name}_lower" in table] + single


def sensitivity(result: Sensitivity, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw one conclusion under each set of priors.

    `quantity` is a shape parameter (by default the first), "forecast", "p_rising" or "overhaul_age".
    """
    style.expect(result, Sensitivity, "prior_sensitivity")
    table, known, fleet = result.table, quantities(result), baseline(result).fleet
    quantity = quantity or known[0]
    if quantity not in known:
        raise unknown("quantity", quantity, known)
    ax = style.axes(ax, size=(style.SIZE[0], 1.2 + 0.4 * len(table)))
    rows, values = np.arange(len(table)), table[quantity].to_numpy()
    colors = [style.color(row) for row in range(len(table))]
    item = next(iter(result.fits.values()))._fitted.model.reported.get(quantity.partition("[")[0])
    label = {
        "p_rising": "Probability that the failure rate is rising",
        "forecast": f"Failures in the next {style.literal(span(result.horizon, fleet))}",
        "overhaul_age": style.with_unit("Best overhaul age", fleet),
    }.get(
        quantity,
        style.literal(quantity.replace(item.name, item.symbol) if item else quantity),
    )
    if item and item.role == "break":
        label = style.with_unit(f"Age at break {quantity[len(item.name) + 1 : -1]}", fleet)
    if f"{quantity}_lower" in table:
        ax.hlines(rows, table[f"{quantity}_lower"], table[f"{quantity}_upper"], colors=colors, linewidth=2)
        label += f": median and {share(result.level)} interval"
    ax.scatter(values, rows, color=colors, zorder=3, clip_on=False)
    for row in rows[np.isinf(values)]:
        ax.text(
            0.99, row, "none pays", transform=ax.get_yaxis_transform(), ha="right", va="center", c=colors[row]
        )
    marks = [1.0] if item and item.exponent else []
    if quantity == "p_rising":
        marks = [1 - result.threshold, result.threshold]
        ax.set_xlim(0, 1)
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    elif quantity == "overhaul_age":
        ax.set_xlim(0, 3 * fleet.max_age)
    elif quantity == "forecast":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    for mark in marks:
        ax.axvline(mark, **style.GUIDE)
    names = [
        style.literal(name, 30) + (" (rejected)" if out else "") for name, out in table["rejected"].items()
    ]
    ax.set_yticks(rows, names)
    ax.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    return ax


def prior_predictive(result: Sensitivity, prior: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the failures that one set of priors (by default the first) expects, beside what was observed."""
    style.expect(result, Sensitivity, "prior_sensitivity")
    names, fleet = list(result.fits), baseline(result).fleet
    proper = list(result.prior_curves.index.unique(0))
    prior = next(iter(proper or names)) if prior is None else prior
    if prior not in names:
        raise unknown("set of priors", prior, names)
    if prior not in proper:
        raise DataError(
            f"The priors named {prior!r} are improper, so they predict nothing. Choose another set."
        )
    ax, curve = style.axes(ax), result.prior_curves.loc[prior]
    label = f"{style.literal(prior, 30)}: {share(result.level)} band"
    label += ", scaled to the observed count" if curve["scaled"].all() else ""
    mcf(fleet, level=result.level, color=style.BLACK, ax=ax)
    observed = ax.get_ylim()[1]
    top = 2.5 * max(observed, np.nan_to_num(curve["median"].iloc[-1], posinf=0))
    shown = curve[["median", "lower", "upper"]].clip(upper=100 * top)
    style.band(ax, curve.index, *shown.to_numpy().T, label=label, color=style.color(names.index(prior)))
    ax.set(xlabel=style.with_unit("Age", fleet), ylabel="Failures a system")
    ax.set_ylim(0, max(observed, min(top, 1.3 * curve["upper"].max())))
    style.legend(ax, loc="upper left")
    return ax


def tipping_point(result: Sensitivity, *, ax: Axes | None = None) -> Axes:
    """Draw the probability of a rising failure rate as the centre of the prior on the trend moves."""
    style.expect(result, Sensitivity, "prior_sensitivity")
    tipping = result.tipping_point
    if tipping is None:
        raise DataError("The baseline assumes the trend instead of estimating it, so nothing can tip.")
    ax, curve = style.axes(ax), tipping.curve
    ax.plot(curve, color=style.BLUE, linewidth=1.8)
    for mark, name in ((tipping.threshold, "rising"), (1 - tipping.threshold, "falling")):
        ax.axhline(mark, **style.GUIDE)
        ax.text(1.01, mark, name, transform=ax.get_yaxis_transform(), va="center", color=style.GREY)
    points = [(tipping.start, "Baseline", style.BLUE), (tipping.median, "Tipping point", style.VERMILION)]
    for x, name, color in points:
        if not math.isnan(x):
            ax.plot(x, np.interp(x, curve.index, curve), "o", color=color, label=f"{name}: {figure(x, 2)}")
    if symbol_of(tipping) == "β":
        style.log_axis(ax, (1, 2, 3, 5, 7) if curve.index[-1] < 30 * curve.index[0] else (1, 2, 5))
    ax.set(
        xlabel=f"Median of the prior on {symbol_of(tipping)}",
        ylabel="Probability that the rate is rising",
        ylim=(-0.02, 1.02),
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax)
    return ax


def history(result: History, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each earlier fleet's estimate, above the prior that they give a new one.

    `parameter` is "beta" (the default) or, if the level was borrowed, "m_ref".
    """
    style.expect(result, History, "priors_from")
    name = parameter or next(iter(result))
    if name not in result:
        raise unknown("borrowed parameter", name, result)
    fleets = result.fleets.dropna(subset=name)
    shown = fleets.nlargest(MOST_FLEETS, "failures").sort_values(name)
    priors = {"New: history alone": replace(result[name], weight=1), "New: with the vague part": result[name]}
    values = np.vstack(
        [
            shown[[name, f"{name}_lower", f"{name}_upper"]],
            *(prior_math.band(prior, result.probability) for prior in priors.values()),
        ]
    )
    rows, colors = np.arange(len(values)), [style.BLUE] * len(shown) + [style.VERMILION] * len(priors)
    ax = style.axes(ax, size=(style.SIZE[0], 1.2 + 0.28 * len(rows)))
    ax.hlines(rows, values[:, 1], values[:, 2], colors=colors, linewidth=2)
    ax.scatter(values[:, 0], rows, color=colors, zorder=3)
    labels = [
        f"{style.literal(label, 24)} ({count:,} failures)" for label, count in shown["failures"].items()
    ]
    ax.set_yticks(rows, [*labels, *priors])
    what = f"Expected failures by age {figure(result.age, 4)} {style.literal(result.unit or '')}".rstrip()
    if name == SHAPE:
        what = "β"
        ax.axvline(1, **style.GUIDE)
    if len(shown) < len(fleets):
        ax.set_title(
            f"The {len(shown)} of {len(fleets):,} fleets with most failures", loc="left", fontsize="medium"
        )
    ax.set(xlabel=f"{what}: median and {share(result.probability)} interval", ylim=(len(rows) - 0.5, -0.5))
    reach = values.max() / values.min()
    style.log_axis(ax, (1, 1.5, 2, 3, 5, 7) if reach < 15 else (1, 3) if reach < 1e4 else (1,))
    return ax


def history_weight(result: Sensitivity, quantity: str = "forecast", *, ax: Axes | None = None) -> Axes:
    """Draw one conclusion against the weight given to earlier fleets: "forecast", or a shape parameter."""
    if not isinstance(result, Sensitivity) or result.by_weight is None:
        raise DataError("This plot takes a bayesrepair.prior_sensitivity() of priors made by priors_from().")
    table = result.by_weight
    if f"{quantity}_lower" not in table:
        raise unknown("quantity", quantity, [name for name in table if f"{name}_lower" in table])
    ax, bounds = style.axes(ax), (table[f"{quantity}_{end}"] for end in ("lower", "upper"))
    label = f"Median and {share(result.level)} interval"
    style.band(ax, table.index, table[quantity], *bounds, label=label, marker="o", clip_on=False)
    names = {"forecast": f"Failures in the next {span(result.horizon, baseline(result).fleet)}", SHAPE: "β"}
    ax.set(xlabel="Weight given to history", ylabel=style.literal(names.get(quantity, quantity)), xlim=(0, 1))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax)
    return ax
