"""Pictures of the mean cumulative function and of exposure."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.classical import mean_function
from bayesrepair.classical.risk import RiskSet, exposure_table, risk_set
from bayesrepair.classical.two_groups import MCFDifference
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.significance import warn
from bayesrepair.plots import _style as style
from bayesrepair.plots import overlay
from bayesrepair.processes.binding import require_fleet

_MOST_STEPS = 3000  # more than a picture has pixels across
_BANDED_GROUPS = 3  # more bands than this hide each other


def _thinned(ages: np.ndarray) -> np.ndarray:
    return ages if len(ages) <= _MOST_STEPS else np.linspace(ages[0], ages[-1], _MOST_STEPS)


def _draw(
    ax: Axes, table: pd.DataFrame, centre: str, counted: np.bool, banded: bool = True, **line: Any
) -> None:
    """Draw steps, or for counts join the ages at which the curve is known."""
    table = table.dropna()
    lower, upper = (table[end if banded else centre] for end in ("lower", "upper"))
    marks: dict[str, Any] = {"marker": "o", "markersize": 3} if counted and len(table) <= 60 else {}
    style.band(ax, table["time"], table[centre], lower, upper, step=not counted, **marks, **line)


def _ages(risk: RiskSet) -> np.ndarray:
    windows = risk.windows
    if windows.counted.any():
        return np.unique(np.r_[risk.age, windows.start, windows.end])
    return _thinned(np.unique(np.r_[windows.start.min(), risk.age, windows.end.max()]))


def mcf(
    fleet: Fleet,
    *,
    fit: Fit | None = None,
    level: float = 0.9,
    variance: str | None = None,
    of: str = "failures",
    by: mean_function.Grouping | None = None,
    color: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean cumulative function in its pointwise band, under the curve of a `fit` if one is given.

    `level`, `variance`, `of` and `by` are as in `bayesrepair.mle.mcf`. More than three groups get no bands.
    """
    if fit is not None and of == "cost":
        raise DataError("A fit describes failures, not their cost. Leave out fit, or of='cost'.")
    whole = {f"MCF, {100 * level:g}% band": mean_function.gather(fleet, of)} if by is None else {}
    groups = whole if by is None else mean_function.split(fleet, by, of)
    tables = [mean_function.bounded(risk, _ages(risk), level, "two", variance) for risk in groups.values()]
    warn(note for risk in groups.values() for note in mean_function.caveats(risk))
    ax, palette = style.axes(ax), [c for c in style.COLORS[:-1] if fit is None or c != style.VERMILION]
    for i, ((name, risk), table) in enumerate(zip(groups.items(), tables, strict=True)):
        line = {
            "color": color or palette[i % len(palette)],
            "linestyle": ("-", "--", ":")[i // len(palette) % 3],
        }
        label = style.literal(name, 30) if i < 3 * len(palette) else None
        _draw(
            ax, table, "mcf", risk.windows.counted.any(), len(groups) <= _BANDED_GROUPS, label=label, **line
        )
    if fit is not None:
        overlay.fitted_curve(ax, fit, "expected_failures", fleet, level)
    ax.set_ylim(bottom=0, auto=None)
    ax.set_ylabel(f"Cumulative {of} per system")
    overlay.age_axis(ax, fleet)
    title = style.literal(by) if isinstance(by, str) else None
    style.legend(ax, loc="upper left", title=title, title_fontsize="small", ncols=1 + (len(groups) > 10))
    return ax


def mcf_difference(difference: MCFDifference, *, ax: Axes | None = None) -> Axes:
    """Draw a result of `bayesrepair.mle.mcf_difference` in its pointwise band."""
    style.expect(difference, MCFDifference, "mle.mcf_difference")
    ax, fleet, table = style.axes(ax), difference.fleet, difference.table.sort_values("time")
    first, second = (style.literal(name, 24) for name in difference.groups)
    reach = 1.2 * table[["difference", "lower", "upper"]].abs().replace(np.inf, np.nan).max(axis=None)
    label = f"Group {first} minus group {second}, {100 * difference.level:g}% band"
    ax.axhline(0, color=style.GREY, linewidth=1)
    shown = table.assign(lower=table["lower"].clip(lower=-reach), upper=table["upper"].clip(upper=reach))
    _draw(ax, shown, "difference", fleet._records.windows.counted.any(), label=label)
    ax.set_ylabel(f"Difference in {difference.of} per system")
    overlay.age_axis(ax, fleet)
    style.legend_above(ax)
    return ax


def exposure(fleet: Fleet, quantity: str = "exposure", *, ax: Axes | None = None) -> Axes:
    """Draw a column of `bayesrepair.mle.exposure` against age: "exposure", "at_risk" or "rate"."""
    require_fleet(fleet)
    labels = {
        "exposure": style.with_unit("Cumulative exposure", fleet),
        "at_risk": "Systems at risk",
        "rate": style.with_unit("Cumulative failures / exposure", fleet, per=True),
    }
    if quantity not in labels:
        raise unknown("quantity", quantity, labels)
    risk = risk_set(fleet)
    warn(risk.notes)
    ax, table = style.axes(ax), exposure_table(risk, 0.9, "two")
    edges = _thinned(np.unique(np.r_[0, risk.windows.start, risk.windows.end]))
    if quantity == "exposure":
        ax.plot(edges, risk.exposure(edges), color=style.BLUE, linewidth=1.8)
    elif quantity == "at_risk":
        ax.stairs(risk.at_risk(edges[1:]), edges, color=style.BLUE, linewidth=1.8)
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    label = "At a failure or a count" if risk.windows.counted.any() else "At a failure"
    ax.plot(
        table["time"],
        table[quantity],
        marker="o",
        color=style.VERMILION,
        label=label,
        **overlay.dots(len(table)),
    )
    ax.set_ylim(bottom=0, auto=None)
    ax.set_ylabel(labels[quantity])
    overlay.age_axis(ax, fleet)
    style.legend_above(ax)
    return ax


def mcf_steps(groups: Iterable[tuple[object, pd.DataFrame]], ax: Axes) -> None:
    """Draw named tables from `mcf`, where their fleet is not at hand."""
    for name, rows in groups:
        curves = rows[["time", "mcf", "lower", "upper"]].to_numpy().T
        style.band(ax, *curves, label=style.literal(name, 40), step=True)
    ax.set(xlabel="Age", ylabel="Mean total for one system")
    style.legend(ax)
