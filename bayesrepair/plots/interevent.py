"""Pictures of the gaps between failures, and of the wait for the next one."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayesrepair._common.text import figure, plural
from bayesrepair.classical import by_age
from bayesrepair.classical.interevent import counts_left_out, find_gaps
from bayesrepair.classical.renewal import RenewalFit, quantile_pairs
from bayesrepair.classical.risk import risk_set
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.fits.significance import warn
from bayesrepair.plots import _style as style
from bayesrepair.plots import overlay


def _local_rate(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of spans of age with about equally many failures, and the rate in each."""
    risk = risk_set(fleet)
    spans = int(np.clip(np.sqrt(len(risk.age)) / 1.5, 1, 15))
    inner = np.quantile(risk.age, np.arange(1, spans) / spans, method="lower") if len(risk.age) else []
    edges = np.unique(np.r_[risk.windows.start.min(), inner, risk.windows.end.max()])
    failures = np.bincount(edges.searchsorted(risk.age) - 1, risk.size, len(edges) - 1)
    return edges, np.where(failures > 0, failures, np.nan) / np.diff(risk.exposure(edges))


def _against_age(fleet: Fleet, fit: Fit | None, level: float, ax: Axes | None, power: int) -> Axes:
    """Draw the gaps (`power` 1) or their reciprocals (-1) on a log scale."""
    found = find_gaps(fleet)
    ax, whole, tied = style.axes(ax), found.failed & found.start_known, found.length == 0
    ax.set_yscale("log")
    cut: dict[str, Any] = {
        "marker": "^" if power > 0 else "v",
        "color": style.GREY,
        "markerfacecolor": "none",
    }
    name = "Gap" if power > 0 else "1 / gap"
    hidden = f" ({plural(int(tied.sum()), 'tie')} not shown)" if tied.any() else ""
    for rows, look in (
        (~whole, {**cut, "label": f"Incomplete ({'at least' if power > 0 else 'at most'})"}),
        (whole & ~tied, {"marker": "o", "color": style.BLUE, "label": name + hidden}),
    ):
        if rows.any():
            ax.plot(found.age[rows], found.length[rows] ** power, **look, **overlay.dots(len(found)))
    if fit is None:
        edges, rate = _local_rate(fleet)
        label = "Exposure / failures" if power > 0 else "Failures / exposure"
        ax.stairs(rate**-power, edges, baseline=None, color=style.BLACK, linewidth=1.6, label=label, zorder=4)
    else:
        overlay.fitted_curve(ax, fit, "mtbf" if power > 0 else "intensity", fleet, level)
    ax.set_ylabel(style.with_unit("Gap and MTBF" if power > 0 else "Failure rate", fleet, per=power < 0))
    overlay.age_axis(ax, fleet)
    style.legend_above(ax)
    return ax


def gaps(fleet: Fleet, *, fit: Fit | None = None, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Draw each gap at the age where it ends, with the MTBF: that of a `fit`, or else in spans of age."""
    ax = _against_age(fleet, fit, level, ax, 1)
    warn(counts_left_out(fleet))
    return ax


def reciprocal_gaps(
    fleet: Fleet, *, fit: Fit | None = None, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Draw 1 / gap at the age where each gap ends, with the rate of a `fit`, or else of spans of age."""
    ax = _against_age(fleet, fit, level, ax, -1)
    warn(counts_left_out(fleet))
    return ax


def renewal_qq(fit: RenewalFit, *, ax: Axes | None = None) -> Axes:
    """Draw the complete gaps against the quantiles of a result of `bayesrepair.mle.fit_renewal`.

    The plotting positions are the middles of the Kaplan-Meier curve's steps, so censored gaps count.
    """
    style.expect(fit, RenewalFit, "mle.fit_renewal")
    seen, expected = quantile_pairs(fit)
    ax = style.axes(ax, size=(5.0, 4.6))
    ends = [min(seen[0], expected[0]), max(seen[-1], expected[-1])]
    ax.plot(ends, ends, color=style.GREY, linewidth=1, label="Perfect fit")
    ax.plot(expected, seen, marker="o", color=style.BLUE, label="Complete gap", **overlay.dots(len(seen)))
    if ends[0] > 0 and ends[1] > 100 * ends[0]:
        ax.set(xscale="log", yscale="log")
    ax.set_xlabel(style.with_unit(f"Quantile of the {fit.name} law", fit.fleet))
    ax.set_ylabel(style.with_unit("Gap", fit.fleet))
    style.legend(ax, loc="upper left")
    return ax


def _curves(ax: Axes, table: pd.DataFrame, key: str, label: str, level: float) -> None:
    """Draw a line for each value of one of a table's two keys, in bands if they are few."""
    parts = table.groupby(key, sort=False)
    banded = len(parts) <= 3
    for i, (value, part) in enumerate(parts):
        part = part.droplevel(key).sort_index()
        ends = [part[end if banded else "estimate"] for end in ("lower", "upper")]
        style.band(
            ax,
            part.index,
            part["estimate"],
            *ends,
            label=label.format(figure(value, 4)),
            color=style.color(i),
        )
    style.legend(ax, title=f"{100 * level:g}% bands" if banded else None, title_fontsize="small")


def next_failure_curve(
    fit: Fit,
    age: ArrayLike | None = None,
    *,
    duration: ArrayLike | None = None,
    curve: str = "survival",
    level: float = 0.9,
    system: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the law of the time to the next failure; see `bayesrepair.mle.next_failure_curve`."""
    table = by_age.next_failure_curve(fit, age, duration=duration, curve=curve, level=level, system=system)
    ax = style.axes(ax)
    _curves(ax, table, "age", "From age {}", level)
    labels = {
        "survival": "Probability of no failure yet",
        "distribution": "Probability of a failure by then",
        "density": style.with_unit("Density", fit.fleet, per=True),
        "log_survival": "Log probability of no failure yet",
    }
    ax.set(xlabel=style.with_unit("Time to the next failure", fit.fleet), ylabel=labels[curve])
    ax.set_xlim(left=0, auto=None)
    if curve != "log_survival":
        ax.set_ylim(0, None if curve == "density" else 1)
    return ax


def next_failure_percentiles(
    fit: Fit,
    age: ArrayLike | None = None,
    *,
    percent: ArrayLike = (10, 50, 90),
    level: float = 0.9,
    system: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw percentiles of the time to the next failure against age; by default, over the observed ages."""
    require_fit(fit)
    ages = fit.fleet.max_age * np.linspace(0, 1, 25) ** 1.5 if age is None else age
    table = by_age.next_failure_percentiles(fit, ages, percent=percent, level=level, system=system)
    ax = style.axes(ax)
    ax.set_yscale("log")
    _curves(ax, table.where(table > 0), "percent", "{}% fail sooner", level)
    ax.set_ylabel(style.with_unit("Time to the next failure", fit.fleet))
    overlay.age_axis(ax, fit.fleet)
    return ax
