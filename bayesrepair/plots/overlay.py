"""A fitted process's curve over a picture of the data, and other parts that those pictures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.plots import _style as style

NAMED_SYSTEMS = 45  # more names than this do not fit along an axis


def fitted_curve(ax: Axes, fit: Fit, quantity: str, fleet: Fleet, level: float) -> None:
    """Draw a fit's curve in its band, over the fleet's observed ages."""
    require_fit(fit)
    first = fleet._records.first_age
    ages = first + (fleet.max_age - first) * np.linspace(0.005, 1, 120)
    curve = fit.curve(quantity, ages, level=level)
    label = f"Fit: {fit._fitted.model.title}, {100 * level:g}% band"
    style.band(ax, ages, *curve.to_numpy().T, label=label, color=style.VERMILION, zorder=4)


def dots(count: int) -> dict[str, Any]:
    """Return a marker style that stays legible, and small on disk, with this many points."""
    size, alpha = (5, 0.9) if count <= 100 else (3, 0.55) if count <= 2000 else (1.5, 0.3)
    return {"linestyle": "", "markersize": size, "alpha": alpha, "rasterized": count > 2000}


def age_axis(ax: Axes, fleet: Fleet) -> None:
    """Label the horizontal axis as age, and start it at 0."""
    overhauled = len(fleet._records.cycles) > fleet.n_systems
    ax.set_xlabel(style.with_unit("Age since overhaul" if overhauled else "Age", fleet))
    ax.set_xlim(left=0, auto=None)


def system_axis(ax: Axes, names: list[str], order: str) -> None:
    """Put one system on each row, from the top. `order` describes the rows when they are too many to name."""
    if len(names) <= NAMED_SYSTEMS:
        ax.set_yticks(np.arange(1, len(names) + 1), [style.literal(name, 24) for name in names])
        ax.tick_params(axis="y", length=0, labelsize="medium" if len(names) <= 20 else "x-small")
        ax.set_ylabel("System")
    else:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_ylabel(f"{len(names):,} systems, {order}")
    margin = max(0.6, 0.02 * len(names))
    ax.set_ylim(len(names) + margin, 1 - margin)
    ax.grid(False, axis="y")


def system_size(fleet: Fleet) -> tuple[float, float]:
    """Return the size of a figure with a row for each system."""
    return style.SIZE[0], float(np.clip(1.6 + 0.16 * fleet.n_systems, 2.4, 6.5))


def strokes(ax: Axes, x: list[np.ndarray], y: list[np.ndarray], **line: Any) -> None:
    """Draw many short lines, each through its points of `x` and `y`, as a few artists."""
    xs, ys = (np.column_stack([*parts, np.full(len(parts[0]), np.nan)]) for parts in (x, y))
    for done in range(0, len(xs), 5000):  # the renderer refuses one very long path
        ax.plot(xs[done : done + 5000].ravel(), ys[done : done + 5000].ravel(), **line)
        line.pop("label", None)
