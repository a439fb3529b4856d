"""The monitor's control chart and its CUSUM."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesrepair._common.errors import unknown
from bayesrepair.plots import _style as style
from bayesrepair.studies.monitor.result import Monitor


def _chart(result: Monitor, group: object, ax: Axes | None) -> tuple[Axes, pd.DataFrame]:
    """Return axes of time, and the history of the fleet or of one group."""
    style.expect(result, Monitor, "monitor")
    table, groups = result.history, list(dict.fromkeys(result.history.get("group", ())))
    if groups or group is not None:
        group = [*result.alerts["group"], *groups][0] if group is None else str(group)
        if group not in groups:
            raise unknown("group", group, groups)
        table = table[table["group"] == group]
    ax = style.axes(ax)
    ax.set(
        xlim=(table["start"].iloc[0], table["end"].iloc[-1]),
        xlabel=style.with_unit("Running time from the end of the record", result.fleet),
    )
    if table["start"].dtype.kind == "M":
        style.date_axis(ax)
    if groups:
        ax.set_title(style.literal(f"{result.by} {group}"), loc="right", fontsize="medium", pad=20)
    return ax, table


def monitor(result: Monitor, *, group: object = None, ax: Axes | None = None) -> Axes:
    """Draw the control chart: each period's failures, with the number expected and its upper limit.

    Where groups were monitored, it shows `group`, or else the one with the first alert.
    """
    ax, table = _chart(result, group, ax)
    edges = np.r_[table["start"], table["end"].iloc[-1:]]
    middle = table["start"] + (table["end"] - table["start"]) / 2
    ax.axvspan(*edges[-2:], color=style.GREY, alpha=0.15, linewidth=0)
    for name, color, line in (("expected", style.BLUE, "-"), ("limit", style.VERMILION, "--")):
        steps = np.r_[table[name], table[name].iloc[-1]]
        ax.plot(edges, steps, line, drawstyle="steps-post", color=color, label=name.capitalize())
    ax.plot(middle, table["observed"], "o-", color=style.BLACK, markersize=4, linewidth=0.7, label="Observed")
    over = table["observed"] > table["limit"]
    ax.plot(middle[over], table["observed"][over], "o", color=style.VERMILION)
    ax.set(ylabel="Failures in each period", ylim=(0, None))
    style.legend_above(ax)
    return ax


def cusum(result: Monitor, *, group: object = None, ax: Axes | None = None) -> Axes:
    """Draw the CUSUM of the fleet's failures, or of a group's, as it stood at the end of each period."""
    ax, table = _chart(result, group, ax)
    ax.plot(table["end"], table["cusum"], "o-", color=style.BLUE, markersize=3, clip_on=False, label="CUSUM")
    ax.axhline(1, color=style.VERMILION, linestyle="--", label="Limit")
    ax.set(ylabel="Evidence of a lasting rise, over its limit", ylim=(0, 1.1 * max(table["cusum"].max(), 1)))
    style.legend_above(ax)
    return ax
