"""Pictures of priors from earlier fleets."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.text import figure
from bayesrepair.bayes.history.borrowing import SHAPE, History
from bayesrepair.decisions.shared import share, span
from bayesrepair.plots import _style as style
from bayesrepair.processes.priors import prior_math
from bayesrepair.studies.sensitivity.result import Sensitivity, baseline

MOST_FLEETS = 40


def history(result: History, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each earlier fleet's estimate, above the prior that they give a new one.

    `parameter` is "beta" (the default) or, if the level was borrowed, "m_ref".
    """
    if not isinstance(result, History):
        raise DataError(
            f"This plot takes the result of bayesrepair.priors_from(); got {type(result).__name__}."
        )
    name = parameter or next(iter(result))
    if name not in result:
        raise unknown("borrowed parameter", name, result)
    fleets = result.fleets.dropna(subset=name)
    shown = fleets.nlargest(MOST_FLEETS, "failures").sort_values(name)
    priors = {"New: history alone": replace(result[name], weight=1), "New: with the vague part": result[name]}
    values = np.vstack(
        [
            shown[[name, f"{name}_lower", f"{name}_upper"]],
            *(prior_math.quantile(prior, [0.5, 0.05, 0.95]) for prior in priors.values()),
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
        ax.axvline(1, color=style.GREY, linestyle="--", linewidth=1)
    if len(shown) < len(fleets):
        ax.set_title(
            f"The {len(shown)} of {len(fleets):,} fleets with most failures", loc="left", fontsize="medium"
        )
    ax.set(xscale="log", xlabel=f"{what}: median and 90% interval", ylim=(len(rows) - 0.5, -0.5))
    reach = values.max() / values.min()
    ax.xaxis.set_major_locator(
        LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if reach < 15 else (1, 3) if reach < 1e4 else (1,))
    )
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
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
