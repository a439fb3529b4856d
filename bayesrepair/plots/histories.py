"""Pictures with a line for each system."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from bayesrepair._common.errors import EstimationError
from bayesrepair.classical import constant_rates
from bayesrepair.classical.mean_function import variance_for_pictures
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.significance import warn
from bayesrepair.plots import _style as style
from bayesrepair.plots import overlay
from bayesrepair.plots.mean_function import mcf
from bayesrepair.processes.binding import require_fleet

_COLORED = (style.BLUE, style.GREEN, style.PURPLE, style.ORANGE, style.SKY)  # the mean takes the others


def events(fleet: Fleet, *, ax: Axes | None = None) -> Axes:
    """Draw each system's record as a line, broken where nobody watched, with its failures on it.

    Time runs on through overhauls. A large fleet is sorted by the length of its records.
    """
    require_fleet(fleet)
    ax = style.axes(ax, size=overlay.system_size(fleet))
    windows, cycles, n = fleet._records.windows, fleet._records.cycles, fleet.n_systems
    last = fleet._records.current_time
    few = n <= overlay.NAMED_SYSTEMS
    order = np.arange(n) if few else np.argsort(-last, kind="stable")
    row = np.argsort(order)[cycles.system] + 1  # of each cycle
    start, end = (cycles.offset[windows.cycle] + edge for edge in (windows.start, windows.end))
    y, counted = row[windows.cycle], windows.counted

    watched = {
        "color": style.GREY if few else "#DDDDDD",
        "linewidth": 1.2 if few else 0.6,
        "label": "Watched",
    }
    tallied = {"color": style.SKY, "linewidth": 3 if few else 0.8, "label": "Failures counted"}
    for rows, line in ((~counted, watched), (counted, tallied)):
        overlay.strokes(ax, [start[rows], end[rows]], [y[rows]] * 2, solid_capstyle="butt", **line)
    if few:
        ax.plot(np.r_[start, end], np.r_[y, y], "|", color=style.GREY, markersize=7 if n <= 20 else 4)
    # A count is written out where its window is wide enough to hold it.
    for i in np.flatnonzero(counted & (end - start > 0.025 * last.max()) & (n <= 20)):
        place = ((start[i] + end[i]) / 2, y[i])
        ax.annotate(
            str(windows.failures[i]), place, (0, 3), textcoords="offset points", ha="center", size="small"
        )

    failures = fleet._records.failures
    look = overlay.dots(len(failures) // n if few else max(len(failures), 6 * n))
    overhauled = np.flatnonzero(cycles.offset > 0)
    for cycle, age, marker, color, label in (
        (fleet._records.pm.cycle, fleet._records.pm.age, "^", style.GREEN, "Preventive maintenance"),
        (failures.cycle, failures.age, "o", style.VERMILION, "Failure"),
        (overhauled, np.zeros(len(overhauled)), "D", style.BLUE, "Overhaul"),
    ):
        if len(cycle):
            ax.plot(cycles.offset[cycle] + age, row[cycle], marker=marker, color=color, label=label, **look)
    overlay.system_axis(ax, [fleet.systems[i] for i in order], "longest record first")
    ax.set_xlabel(style.with_unit("Running time" if len(overhauled) else "Age", fleet))
    ax.set_xlim(0, 1.02 * last.max())
    style.legend_above(ax)
    return ax


def _staircases(fleet: Fleet) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each window's path of age and cumulative failures, and its system. A count is a slope."""
    windows, n = fleet._records.windows, len(fleet._records.windows)
    total = np.cumsum(windows.failures)
    after = total - (total - windows.failures)[windows.cycle.searchsorted(windows.cycle)]
    before, window = after - windows.failures, fleet._records.failure_window
    number = before[window] + np.arange(len(window)) - window.searchsorted(window)
    owner = np.r_[np.arange(n), np.repeat(window, 2), np.arange(n)]
    x = np.r_[windows.start, np.repeat(fleet._records.failures.age, 2), windows.end]
    y = np.r_[before, np.column_stack([number, number + 1]).ravel(), after]
    points = np.column_stack([x, y])[np.argsort(owner, kind="stable")]
    return np.split(points, np.cumsum(np.bincount(owner))[:-1]), fleet._records.window_system


def _named(name: str) -> str:
    return f"System {name}" if name.isdigit() and len(name) < 20 else style.literal(name, 24)


def system_counts(
    fleet: Fleet, *, fit: Fit | None = None, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Draw each system's cumulative failures, with their mean: the MCF, or that of a `fit`.

    Each overhaul cycle starts again from 0. `level` is the probability of the mean's band.
    """
    require_fleet(fleet)
    ax, n = style.axes(ax), fleet.n_systems
    paths, system = _staircases(fleet)
    if n <= len(_COLORED):
        for i, name in enumerate(fleet.systems):
            own = [paths[k] for k in np.flatnonzero(system == i)]
            ax.add_collection(LineCollection(own, colors=_COLORED[i], linewidths=1.2, label=_named(name)))
    else:
        alpha = float(np.clip(3 / np.sqrt(n), 0.03, 0.6))
        ax.add_collection(
            LineCollection(paths, colors=style.BLUE, linewidths=0.8, alpha=alpha, rasterized=n > 500)
        )
        ax.plot([], [], color=style.BLUE, linewidth=0.8, label=f"Each of {n:,} systems")
    if fit is not None:
        overlay.fitted_curve(ax, fit, "expected_failures", fleet, level)
    elif len(fleet._records.cycles) > 1:
        try:
            mcf(fleet, level=level, variance=variance_for_pictures(fleet), color=style.BLACK, ax=ax)
        except EstimationError as error:
            warn([f"The mean is not drawn. {error}"])
    ax.autoscale()
    ax.set_ylim(0, max(1, ax.get_ylim()[1]))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylabel("Cumulative failures")
    overlay.age_axis(ax, fleet)
    style.legend(ax, loc="upper left")
    return ax


def analysis_of_means(fleet: Fleet, *, level: float = 0.9, side: str = "two", ax: Axes | None = None) -> Axes:
    """Draw each system's rate within the decision limits of `bayesrepair.mle.analysis_of_means`."""
    table = constant_rates.analysis_of_means(fleet, level=level, side=side)
    ax, n = style.axes(ax, size=overlay.system_size(fleet)), len(table)
    few = n <= overlay.NAMED_SYSTEMS
    if not few:
        table = table.iloc[np.argsort(-fleet.summary()["exposure"].to_numpy(), kind="stable")]
    rate, row, out = table["rate"].to_numpy(), np.arange(1, n + 1), (table["verdict"] != "").to_numpy()
    # A system barely watched has a limit so wide that it would squeeze all the others.
    right = 1.08 * max(rate.max(), np.quantile(table["upper"], 0.9) if side != "lower" else 0)
    lower, upper = (np.repeat(np.minimum(table[end].to_numpy(), right), 2) for end in ("lower", "upper"))
    edges = np.repeat(row, 2) + np.tile([-0.5, 0.5], n)
    label = f"{100 * level:g}% decision limits"
    ax.fill_betweenx(edges, lower, upper, color=style.SKY, alpha=0.25, linewidth=0, label=label)
    ax.axvline(table["fleet_rate"].iloc[0], color=style.GREY, linewidth=1.2, label="Fleet's rate")
    ax.plot(rate[~out], row[~out], marker="o", color=style.BLUE, clip_on=False, **overlay.dots(n))
    if out.any():
        ax.plot(rate[out], row[out], "D", color=style.VERMILION, markersize=5, clip_on=False, label="Outside")
    if not few and out.sum() <= 8:
        for i in np.flatnonzero(out):
            name = style.literal(table.index[i], 16)
            ax.annotate(
                name, (rate[i], row[i]), (5, 0), textcoords="offset points", va="center", size="x-small"
            )
    overlay.system_axis(ax, list(table.index), "most exposure first")
    ax.set_xlim(-0.015 * right, right)
    ax.set_xlabel(style.with_unit("Failure rate", fleet, per=True))
    style.legend_above(ax)
    return ax
