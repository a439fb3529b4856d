"""A piecewise fit's curve, with its breaks under it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesrepair._common.errors import unknown
from bayesrepair.checks.break_count import BreakProbabilities
from bayesrepair.fits.fit import Fit
from bayesrepair.plots import _style as style
from bayesrepair.plots import curves
from bayesrepair.processes.baselines.segments import observed_ages
from bayesrepair.summaries.segment_table import parameter_band, require_breaks

_CURVES = {"cumulative": curves.cumulative, "intensity": curves.intensity}
_COLORS = (style.VERMILION, style.GREEN)
_BINS = 100


def _panel(ax: Axes) -> Axes:
    """Add a low panel under the axes, and hand it their age axis."""
    if (place := ax.get_subplotspec()) is None:
        panel = ax.inset_axes((0, -0.32, 1, 0.27), sharex=ax)
    else:
        grid = place.subgridspec(2, 1, height_ratios=(3.5, 1), hspace=0.05)
        ax.set_subplotspec(grid[0])
        panel = ax.figure.add_subplot(grid[1], sharex=ax)
    style.axes(panel)
    panel.set_xlabel(ax.get_xlabel())
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)
    return panel


def breaks(
    fit: Fit,
    curve: str = "cumulative",
    *,
    until: float | None = None,
    level: float = 0.9,
    system: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a piecewise fit's curve, and under it the posterior of each unknown break.

    A classical fit shows each break's confidence interval there. Known breaks are only marked.

    Parameters
    ----------
    fit : Posterior or ClassicalFit
    curve : {"cumulative", "intensity"}
        The upper picture. The other arguments are its own.

    Returns
    -------
    Axes
        The upper picture's. The lower panel takes part of its place in the figure.
    """
    require_breaks(fit)
    if curve not in _CURVES:
        raise unknown("curve", curve, _CURVES)
    tau, (centre, lower, upper) = fit._fitted.params["tau"], parameter_band(fit, "tau", level)
    uncertain = np.flatnonzero(upper > lower).tolist()
    ax = style.axes(ax, size=(7.0, 5.2) if uncertain else style.SIZE)
    _CURVES[curve](fit, until=until, level=level, system=system, ax=ax)
    for j, age in enumerate(centre):
        ax.axvline(age, color=_COLORS[j % 2] if j in uncertain else style.GREY, linestyle="--", linewidth=1)
    if not uncertain:
        return ax
    panel, edges = _panel(ax), np.linspace(*observed_ages(fit.fleet), _BINS + 1)
    for j in uncertain:
        label, color = f"Break {j + 1}" if len(centre) > 1 else None, _COLORS[j % 2]
        if fit._fitted.bayesian:
            share = np.histogram(tau[:, j], edges)[0] / len(tau)
            panel.stairs(share, edges, fill=True, color=color, alpha=0.6, label=label)
        else:
            panel.plot([lower[j], upper[j]], [j, j], color=color, linewidth=3, alpha=0.6)
            panel.plot(centre[j], j, "o", color=color, label=label)
    if fit._fitted.bayesian:
        panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        panel.set_ylabel("Probability\nof the break")
    else:
        panel.set(yticks=[], ylim=(len(centre), -1), ylabel=f"Break,\n{100 * level:g}% limits")
    if len(centre) > 1:  # room for the legend
        panel.set_ylim(top=1.4 * panel.get_ylim()[1])
    style.legend(panel, loc="upper center", ncols=2)
    return ax


def break_probabilities(result: BreakProbabilities, *, ax: Axes | None = None) -> Axes:
    """Draw the probability of 0, 1 and 2 breaks, under the priors as given, narrower and wider."""
    style.expect(result, BreakProbabilities, "break_probabilities")
    ax, table = style.axes(ax, size=(6.0, 3.6)), result.table
    bars = {
        "narrow": ("Priors half as wide", style.SKY),
        "probability": ("As given", style.BLUE),
        "wide": ("Twice as wide", style.GREY),
    }
    for i, (column, (label, color)) in enumerate(bars.items()):
        ax.bar(table.index + 0.25 * (i - 1), table[column], 0.23, label=label, color=color)
    ax.hlines(table["prior"], table.index - 0.4, table.index + 0.4, style.BLACK, ":", label="Before the data")
    ax.set(xticks=table.index, xlabel="Number of breaks", ylabel="Probability", ylim=(0, 1.2))
    ax.set_yticks(np.linspace(0, 1, 5))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="upper center", ncols=2)
    return ax
