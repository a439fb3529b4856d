"""The one style of every picture. It is set on the axes, so the user's rcParams stay as they are."""

from types import UnionType
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
# Yellow comes last because it is faint on white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLORS[:-1]
GREY = "#808080"
GUIDE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}  # a line to read values against
SIZE = (7.0, 4.2)  # inches


def expect(result: object, kind: type | UnionType, maker: str) -> None:
    """Refuse anything but the result that a plot draws, and name the function that makes one."""
    if not isinstance(result, kind):
        raise DataError(f"This plot takes the result of bayesrepair.{maker}(); got {type(result).__name__}.")


def axes(ax: Axes | None = None, *, size: tuple[float, float] = SIZE) -> Axes:
    """Return styled axes, on a new figure if `ax` is None."""
    if ax is None:
        # Reports pass their own axes, and so never start pyplot or a window system.
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    if not ax.has_data():  # a second picture on the same axes goes on to the next colour
        ax.set_prop_cycle(color=COLORS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def color(index: int) -> str:
    """Return the palette's colour for the series at a position."""
    return COLORS[index % len(COLORS)]


def literal(text: object, most: int = 60) -> str:
    """Return a user's text so that it is drawn as typed, cut to `most` characters."""
    plain = "".join(char if char.isprintable() else " " for char in str(text))
    if len(plain) > most:
        plain = plain[: most - 1] + "…"
    # Dollars start mathematics, and legends skip a label that starts with an underscore.
    return ("\N{ZERO WIDTH SPACE}" if plain.startswith("_") else "") + plain.replace("$", r"\$")


def with_unit(label: str, fleet: Fleet, *, per: bool = False) -> str:
    """Return an axis label such as ``Age (hours)``, or with `per` ``Failure rate (1/hours)``."""
    if not fleet.unit:
        return label
    return f"{label} ({'1/' if per else ''}{literal(fleet.unit)})"


def date_axis(ax: Axes) -> None:
    """Label the horizontal axis, on which dates have been drawn."""
    locator = dates.AutoDateLocator(minticks=4, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set_xlabel("Date")


def log_axis(ax: Axes, steps: tuple[float, ...]) -> None:
    """Give the horizontal axis a log scale, with plain numbers at these `steps` of each decade."""
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def band(
    ax: Axes,
    x: ArrayLike,
    centre: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    label: str | None = None,
    color: str | None = None,
    step: bool = False,
    **line: Any,
) -> Line2D:
    """Draw a line in its band. With `step`, each value holds until the next `x`.

    The band is left out where either of its ends is not finite.
    """
    x, centre, lower, upper = (np.asarray(values, dtype=float) for values in (x, centre, lower, upper))
    style = {"linewidth": 1.8, "drawstyle": "steps-post" if step else "default", **line}
    (drawn,) = ax.plot(x, centre, label=label, color=color, **style)
    ax.fill_between(
        x, lower, upper, step="post" if step else None, color=drawn.get_color(), alpha=0.18, linewidth=0
    )
    return drawn


def legend(ax: Axes, **options: Any) -> None:
    """Draw the legend, if anything has a label."""
    if ax.get_legend_handles_labels()[1]:
        ax.legend(**{"fontsize": "small", "framealpha": 0.85, "edgecolor": "none", **options})


def legend_above(ax: Axes, columns: int = 3) -> None:
    """Put the legend where it cannot hide any data."""
    legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2)
