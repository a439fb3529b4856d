"""Pictures with an interval on each row: systems, and covariates."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesrepair._common import require
from bayesrepair._common.text import capitalised, percent
from bayesrepair.fits.fit import Fit
from bayesrepair.plots import _style as style
from bayesrepair.summaries import ratios, systems
from bayesrepair.summaries.systems import extremes, quantity_label


def _rows_axes(ax: Axes | None, labels: list[str], notes: list[str], heading: str) -> Axes:
    """Return axes with these rows from the top down, and a column of notes on the right."""
    ax = style.axes(ax, size=(style.SIZE[0], 1.5 + 0.27 * len(labels)))
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    place = {"xytext": (8, 0), "textcoords": "offset points", "fontsize": "small"}
    for row, note in enumerate(notes):
        ax.annotate(note, (1, row), xycoords=("axes fraction", "data"), va="center", **place)  # type: ignore[arg-type]
    ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", **place)  # type: ignore[arg-type]
    return ax


def _draw_intervals(
    ax: Axes, y: np.ndarray, table: pd.DataFrame, color: str, label: str | None, marker: str = "o"
) -> None:
    """Draw the `estimate`, `lower` and `upper` of each row at the heights `y`."""
    ax.hlines(y, table["lower"], table["upper"], color=color, linewidth=2)
    ax.plot(table["estimate"], y, marker, color=color, markersize=5, label=label)


def forest(
    result: systems.SystemComparison | Fit, *, alone: bool = True, most: int = 24, ax: Axes | None = None
) -> Axes:
    """Draw each system's interval, worst first, with the probability that it is worse than the rest.

    Parameters
    ----------
    result : SystemComparison, Posterior or ClassicalFit
        The result of `compare_systems`, or a fit that it takes.
    alone : bool
        Under partial pooling, also draw what each system's own failures would say without it.
    most : int
        In a fleet with more systems than this, draw only the worst and the best.
    ax : Axes, optional
    """
    found = result if isinstance(result, systems.SystemComparison) else systems.compare_systems(result)
    table, overall = extremes(found, require.whole("most", most, 4)), found.overall
    hidden = len(found.table) - len(table)
    labels = [style.literal(name, 30) for name in table.index]
    notes = ["" if np.isnan(chance) else percent(chance) for chance in table["p_worse"]]
    y = np.arange(len(table))
    if hidden:
        gap = most - most // 4
        labels.insert(gap, f"({hidden:,} more)")
        notes.insert(gap, "")
        y[gap:] += 1
    names = {"average": "Fleet average", "new": style.literal(f"New {found.by or 'system'}", 30)}
    ax = _rows_axes(ax, labels + [names[name] for name in overall.index], notes, "P(worse)")
    ax.axvline(overall.loc["average", "estimate"], **style.GUIDE)
    ax.axhline(len(labels) - 0.5, color=style.GREY, linewidth=0.6)
    _draw_intervals(ax, len(labels) + np.arange(len(overall)), overall, style.BLACK, None, "D")
    alone = alone and "alone" in table
    _draw_intervals(ax, y - 0.12 if alone else y, table, style.BLUE, "Partially pooled" if alone else None)
    if alone:
        # An interval from one failure may run off to infinity, and must not squeeze the rest.
        widest = max(table["upper"].max(), overall["upper"].max())
        right = 1.04 * max(widest, min(np.nan_to_num(table["alone_upper"].max(), posinf=1e300), 1.6 * widest))
        upper = table["alone_upper"].clip(upper=2 * right)
        ax.hlines(y + 0.2, table["alone_lower"], upper, color=style.ORANGE, linewidth=1)
        ax.plot(table["alone"], y + 0.2, "s", color=style.ORANGE, markersize=3, label="Own failures alone")
        ax.set_xlim(-0.02 * right, right)
        style.legend_above(ax, 2)
    label = quantity_label(found)
    if found.quantity != "beta":  # a capital β would pass for a B
        label = capitalised(label)
    ax.set_xlabel(f"{style.literal(label, 80)}, with {100 * found.level:g}% intervals")
    return ax


def rate_ratios(result: ratios.RateRatios | Fit, *, ax: Axes | None = None) -> Axes:
    """Draw each covariate's rate ratio and its interval, from `rate_ratios` or from a fit that it takes."""
    found = result if isinstance(result, ratios.RateRatios) else ratios.rate_ratios(result)
    table = found.table
    notes = [f"{ratio:.3g}" for ratio in table["estimate"]]
    ax = _rows_axes(ax, [style.literal(label, 40) for label in found._subjects], notes, "Ratio")
    ax.axvline(1, **style.GUIDE)
    _draw_intervals(
        ax, np.arange(len(table)), table[["estimate", "lower", "upper"]].clip(1e-6, 1e6), style.BLUE, None
    )
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 4:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlabel(f"Factor on the failure rate, with {100 * found.level:g}% intervals")
    return ax


def ranking(table: pd.DataFrame, label: str, ax: Axes, *, reference: float | None = None) -> None:
    """Draw each row's `estimate`, `lower` and `upper`, with its past `failures` beside it."""
    names = [style.literal(name, 30) for name in table.index]
    ax = _rows_axes(ax, names, [f"{count:,}" for count in table["failures"]], "Failures\nso far")
    _draw_intervals(ax, np.arange(len(table)), table, style.BLUE, None)
    if reference is not None:
        ax.axvline(reference, **style.GUIDE)
    ax.set(xlabel=style.literal(label, 80), xlim=0)
