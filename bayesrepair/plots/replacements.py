"""The picture of a replacement list."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayesrepair.decisions.replacement import Replacement
from bayesrepair.decisions.shared import share
from bayesrepair.plots import _style as style
from bayesrepair.plots.decisions import _expect

_REACH = 10  # times what the chosen take; on a longer axis they would vanish into the corner


def replacement(result: Replacement, *, ax: Axes | None = None) -> Axes:
    """Draw what is avoided against what is spent, down the list, and the chosen with their interval."""
    _expect(result, Replacement, "replacement")
    ax, curve = style.axes(ax), result.curve
    if result.spent:
        curve = curve.iloc[: curve["spent"].searchsorted(_REACH * result.spent) + 1]
    (line,) = ax.plot(curve["spent"], curve["avoided"], label="Expected, going down the list")
    if result.by == "cost" and result.per == "price":
        ax.axline((0, 0), slope=1, color=style.GREY, linestyle="--", linewidth=1, label="Break-even")
    if count := result.table["chosen"].sum():
        label = f"The {count:,} chosen, with a {share(result.level)} interval"
        ax.plot(result.spent, result.avoided, "o", color=line.get_color(), label=label)
        ax.vlines(result.spent, *result.interval(), color=line.get_color())
    spent = {"price": "Spent on replacements", "system": "Systems replaced"}
    unit = f" ({style.literal(result.unit)})" if result.unit else ""
    ax.set_xlabel(spent.get(result.per, f"Total {style.literal(result.per)} replaced"))
    ax.set(ylabel=f"{result.by.capitalize()} avoided{unit}", xlim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=result.per == "system"))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    style.legend(ax, loc="lower right")
    return ax
