"""The picture of a small-fleet study."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesrepair._common.errors import unknown
from bayesrepair._common.text import plural
from bayesrepair.plots import _style as style
from bayesrepair.studies.fleet_study.result import Study, axes_of, rows_of

_NOUNS = {"beta": "β", "intensity": "failure rate", "mtbf": "MTBF", "forecast": "forecast count"}
_NOUNS["overhaul_loss"] = "overhaul age"
_MEASURES = {
    "coverage": "Coverage of {}",
    "width": "Median interval width of {}",
    "bias": "Bias of {}",
    "rmse": "RMSE of {}",
    "median_error": "Median error of {}",
    "power": "Power to detect {}",
    "no_estimate": "Fleets with no estimate of {}",
}
_LOSSES = {"bias": "Mean", "rmse": "Root mean square", "median_error": "Median"}
# A method keeps its colour and marker from picture to picture.
_LOOKS = {
    "posterior": (style.BLUE, "o"),
    "mle": (style.VERMILION, "s"),
    "mle profile": (style.ORANGE, "^"),
    "mle exact": (style.GREEN, "D"),
    "posterior: confidently wrong": (style.GREY, "x"),
}
_SPARE = ((style.PURPLE, "v"), (style.SKY, "P"), (style.BLACK, "*"), (style.PURPLE, "<"), (style.SKY, ">"))


def _cell_labels(cells: pd.DataFrame) -> list[str]:
    words = {
        "truth": lambda name: style.literal(name, 36),
        "end": lambda age: f"to age {age:,.6g}",
        "systems": lambda n: plural(n, "system"),
    }
    return [", ".join(words[name](value) for name, value in row.items()) for row in cells.to_dict("records")]


def study(
    result: Study,
    quantity: str = "forecast",
    measure: str = "coverage",
    *,
    methods: list[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one measure of a small-fleet study: a row for each cell, and a mark for each method.

    Bars reach two Monte Carlo standard errors to each side.

    Parameters
    ----------
    result : Study
        From `bayesrepair.small_fleet_study`.
    quantity : str
        "beta", "intensity", "mtbf", "forecast", "overhaul_loss", or a parameter that the study scored.
    measure : str
        "coverage", "width", "bias", "rmse", "median_error", "power" or "no_estimate".
    methods : list of str, optional
        The methods to show; by default all.
    ax : Axes, optional
        Where to draw.
    """
    style.expect(result, Study, "small_fleet_study")
    parts = dict(list(rows_of(result, quantity, measure).groupby("method", sort=False)))
    for name in methods or []:
        if name not in parts:
            raise unknown("method", name, parts)
    parts = {name: part for name, part in parts.items() if measure != "power" or part[measure].notna().any()}
    cells, shown = parts["posterior"][axes_of(result)], [x for x in methods or parts if x in parts]
    ax = style.axes(ax, size=size_of(result))
    own = [name for name in parts if name not in _LOOKS]
    looks = _LOOKS | {name: _SPARE[i % len(_SPARE)] for i, name in enumerate(own)}
    for i, name in enumerate(shown):
        value = parts[name][measure].to_numpy(float)
        error = 2 * parts[name][f"{measure}_se"].to_numpy() if measure != "no_estimate" else 0 * value
        ax.errorbar(
            np.where(np.isfinite(value), value, np.nan),
            np.arange(len(cells)) + (i - (len(shown) - 1) / 2) * 0.7 / max(len(shown), 4),
            xerr=np.where(np.isfinite(error), error, 0),
            color=looks[name][0],
            fmt=looks[name][1],
            markersize=5,
            label=style.literal(name),
        )
    ax.set_yticks(range(len(cells)), _cell_labels(cells))
    ax.set_yticks(np.arange(1, len(cells)) - 0.5, minor=True)
    ax.set_ylim(len(cells) - 0.5, -0.5)
    ax.tick_params(axis="y", which="both", length=0)
    ax.grid(visible=False, axis="y")
    ax.grid(which="minor", axis="y", color="#CCCCCC", linewidth=0.6)
    loss = quantity == "overhaul_loss" and measure in _LOSSES
    named = result._design.detects(quantity) if measure == "power" else _NOUNS.get(quantity, quantity)
    noun = style.literal(str(named), 80)
    ax.set_xlabel(
        f"{_LOSSES[measure]} excess cost of the {noun}" if loss else _MEASURES[measure].format(noun)
    )
    values = pd.concat(parts[name][measure] for name in shown)
    values = values[np.isfinite(values)]
    if measure in ("coverage", "power") or loss:
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=None if loss else 0))
    elif measure != "no_estimate" and values.min() > 0 and values.max() > 50 * values.min():
        ax.set_xscale("log")
    if measure == "coverage":
        ax.axvline(result.level, color=style.BLACK, linewidth=1, linestyle="--", label="promised")
        ax.set_xlim(right=1.01)
    elif measure == "bias" and ax.get_xscale() == "linear":
        ax.axvline(0, color=style.BLACK, linewidth=1)
    style.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, columnspacing=1, handletextpad=0.3)
    return ax


def size_of(result: Study) -> tuple[float, float]:
    """Return a figure size, in inches, that gives each cell its room."""
    return style.SIZE[0], min(1.6 + 0.55 * len(result._design.cells()), 40)
