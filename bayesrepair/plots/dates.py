"""Pictures on the calendar."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesrepair.data import ages
from bayesrepair.fits.fit import Fit
from bayesrepair.plots import _style as style
from bayesrepair.processes.terms import dated_changes
from bayesrepair.summaries import seasons
from bayesrepair.summaries.ratios import covariates_of


def seasonality(result: seasons.Seasonality | Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the season's factor for each month, from `seasonality` or from a fit that it takes."""
    found = result if isinstance(result, seasons.Seasonality) else seasons.seasonality(result)
    ax, table, x = style.axes(ax), found.table, np.arange(12)
    ax.axhline(1, **style.GUIDE)
    label = f"Fitted, with {100 * found.level:g}% intervals"
    style.band(ax, x, table["estimate"], table["lower"], table["upper"], label=label, color=style.BLUE)
    ax.plot(x, table["observed"], "o", color=style.BLACK, markersize=4, label="Each month alone")
    ax.set_xticks(x, [name[:3] for name in table.index])
    ax.set(ylabel="Factor on the failure rate", xlim=(-0.4, 11.4))
    ax.set_ylim(bottom=0)
    style.legend_above(ax, 2)
    return ax


def calendar(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the fleet's failures in each month beside those that a fit expects, and mark dated changes."""
    table = seasons.monthly(fit)
    ax = style.axes(ax)
    edges = np.r_[table.index.to_numpy(), (table.index[-1] + pd.DateOffset(months=1)).to_datetime64()]
    seen, expected = (np.r_[table[name], table[name].iloc[-1]] for name in ("failures", "expected"))
    ax.fill_between(edges, seen, step="post", color=style.GREY, alpha=0.35, linewidth=0, label="Seen")
    ax.plot(edges, expected, drawstyle="steps-post", color=style.BLUE, linewidth=1.4, label="Fitted")
    covariates = covariates_of(fit)
    changes = covariates.dated if covariates else []
    for i, term in enumerate(changes):
        assert term.when is not None
        moments = dated_changes.moments(fit.fleet, term.column, term.when)
        dates = ages.as_datetimes(np.unique(moments[~np.isnan(moments)]))
        # A date for each system is a tick along the top, where lines would hide the picture.
        ax.vlines(
            dates,
            0 if len(dates) == 1 else 0.95,
            1,
            transform=ax.get_xaxis_transform(),
            color=style.color(i + 1),
            linewidth=1.4,
            label=style.literal(term.column, 24),
        )
    ax.set(ylabel="Failures in the fleet, each month", xlim=(edges[0], edges[-1]))
    ax.set_ylim(0, 1.1 * max(seen.max(), expected.max(), 1))
    style.date_axis(ax)
    style.legend_above(ax, 4)
    return ax
