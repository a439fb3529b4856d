"""A fit's curves, in their bands, over the data."""

import math

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesrepair._common.errors import DataError
from bayesrepair.data.ages import age_from
from bayesrepair.data.fleet import Fleet, subset
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.plots import _style as style
from bayesrepair.plots import overlay
from bayesrepair.processes.draws import Params
from bayesrepair.processes.pooling.retirement import watched_times

_MOST_POINTS = 3000
_LEVELS = {"Half the typical failure rate": 0.5, "Typical": 1.0, "Twice the typical rate": 2.0}


def _data(fit: Fit, system: str | None) -> Fleet | None:
    """Return the records that belong under a curve. A new system has none."""
    require_fit(fit)
    which = fit._fitted.system(system)
    return fit.fleet if which is None else None if which[0] < 0 else subset(fit.fleet, which)


def _curve(
    ax: Axes, fit: Fit, quantity: str, ages: np.ndarray, level: float, system: str | None
) -> np.ndarray:
    curve = fit.curve(quantity, ages, level=level, system=system).to_numpy().T
    label = f"{'Posterior median' if fit._fitted.bayesian else 'Estimate'}, {100 * level:g}% band"
    style.band(ax, ages, *curve, label=label, color=style.BLUE, zorder=3)
    if ages[-1] > fit.fleet.max_age:
        ax.axvline(fit.fleet.max_age, color=style.GREY, linestyle=":", linewidth=1, label="End of the data")
    if system is not None:
        ax.set_title(f"System {style.literal(system)}", fontsize="medium")
    return curve


def _last_age(fit: Fit, until: float | None) -> float:
    return fit.fleet.max_age if until is None else age_from(fit.fleet, "until", until, positive=True)


def _mean_count(fleet: Fleet, ages: np.ndarray) -> np.ndarray:
    """Return the mean cumulative function, with each count spread evenly over its window.

    `bayesrepair.mle.mcf` assumes nothing of the kind, and so cannot use counts over differing spans.
    """
    windows, exact = fleet._records.windows, np.sort(fleet._records.failures.age)
    starts, ends = np.sort(windows.start), np.sort(windows.end)

    def at_risk(age: np.ndarray) -> np.ndarray:
        return np.maximum(starts.searchsorted(age) - ends.searchsorted(age), 1)

    edges, place = np.unique(np.r_[windows.start, windows.end], return_inverse=True)
    density = windows.counted * windows.failures / (windows.end - windows.start)
    rise = np.cumsum(np.bincount(place, np.r_[density, -density]))[:-1] * np.diff(edges) / at_risk(edges[1:])
    steps = np.r_[0, np.cumsum(1 / at_risk(exact))]
    return steps[exact.searchsorted(ages, "right")] + np.interp(ages, edges, np.r_[0, np.cumsum(rise)])


def _observed(fit: Fit, fleet: Fleet, system: str | None) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the mean cumulative failures at each failure or inspection, and their label."""
    windows = fleet._records.windows
    ages = np.unique(np.r_[fleet._records.failures.age, windows.end[windows.counted]])
    ages = ages[:: math.ceil(len(ages) / _MOST_POINTS) or 1]
    mean = _mean_count(fleet, ages)
    starts, ends = np.sort(windows.start), np.r_[0, np.sort(windows.end)[:-1]]
    unseen = starts > ends
    if not unseen.any():
        return ages, mean, "Observed"
    # Nobody counted the failures at those ages, so the data would lie below any curve.
    missed = np.median(
        fit._fitted.quantity("expected_failures", starts[unseen], ends[unseen], system)(fit._fitted.params),
        axis=0,
    )
    filled = mean + np.r_[0, missed.cumsum()][np.searchsorted(starts[unseen], ages)]
    return ages, filled, "Observed, with unwatched ages filled from the fit"


def cumulative(
    fit: Fit,
    *,
    log: bool = False,
    until: float | None = None,
    level: float = 0.9,
    system: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one system's expected failures against age, over the observed mean.

    The band is that of the expectation, so single failures may stray outside it. Failures known only as a
    count are spread evenly over their window.

    Parameters
    ----------
    fit : Posterior or ClassicalFit
    log : bool
        Whether to use log-log axes, on which a power law is straight with slope β.
    until : float, optional
        The last age to draw, in the fleet's unit. By default, the longest observed.
    level : float
        The band's probability.
    system : str, optional
        One system, where they differ.
    """
    fleet = _data(fit, system)
    last, first = _last_age(fit, until), 0.0
    ax = style.axes(ax)
    if fleet:
        ages, mean, label = _observed(fit, fleet, system)
        shown = (mean > 0) & (ages <= last)
        ax.plot(
            ages[shown],
            mean[shown],
            marker="o",
            color=style.BLACK,
            label=label,
            **overlay.dots(4 * len(ages)),
        )
        first = ages[shown].min(initial=last)
    grid = np.geomspace(min(first or last, last / 10) * 0.8, last, 160) if log else np.linspace(0, last, 161)
    _curve(ax, fit, "expected_failures", grid, level, system)
    overlay.age_axis(ax, fit.fleet)
    ax.set_ylim(bottom=0)
    if log:
        ax.set(xscale="log", yscale="log")
        ax.autoscale()
    ax.set_ylabel("Cumulative failures per system")
    style.legend(ax, loc="upper left")
    return ax


def _binned_rates(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of age bins, and the failures over the exposure in each."""
    records, windows = fleet._records, fleet._records.windows
    bins = int(np.clip(math.sqrt(fleet.n_failures), 2, 20))
    edges = np.linspace(records.first_age, fleet.max_age, bins + 1)
    failures = np.bincount(np.searchsorted(edges, records.failures.age) - 1, minlength=bins).astype(float)
    exposure = np.zeros_like(failures)
    # A count is spread evenly over its window.
    density = np.where(windows.counted, windows.failures / (windows.end - windows.start), 0)
    for i in range(bins):
        inside = np.maximum(np.minimum(windows.end, edges[i + 1]) - np.maximum(windows.start, edges[i]), 0)
        exposure[i], failures[i] = inside.sum(), failures[i] + inside @ density
    return edges, failures / np.where(exposure > 0, exposure, np.nan)


def intensity(
    fit: Fit,
    *,
    until: float | None = None,
    level: float = 0.9,
    system: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the failure rate against age, over the observed rate in bins of age.

    The arguments are those of `cumulative`.
    """
    fleet, last = _data(fit, system), _last_age(fit, until)
    ax = style.axes(ax)
    rates = np.zeros(1)
    if fleet:
        edges, rates = _binned_rates(fleet)
        ax.stairs(rates, edges, baseline=None, color=style.BLACK, linewidth=1, label="Observed")
    ages = last * np.linspace(0.004, 1, 200)
    _, _, upper = _curve(ax, fit, "intensity", ages, level, system)
    # A falling rate is unbounded at age 0, which would flatten the rest of the picture.
    seen = np.r_[upper[ages > 0.04 * last], rates]
    ax.set_ylim(0, 1.25 * seen[np.isfinite(seen)].max(initial=0) or None)
    overlay.age_axis(ax, fit.fleet)
    ax.set_xlim(0, 1.02 * last)
    ax.set_ylabel(style.with_unit("Failure rate", fit.fleet, per=True))
    style.legend(ax, loc="upper center", ncols=3)
    return ax


def retirement(fit: Fit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Draw the share of good, typical and bad systems that stay in service, from a fit of `WithRetirement`.

    Any covariates are at the fleet's mean of each number, and the baseline of each category.
    """
    require_fit(fit, "fit")
    if "association" not in fit._fitted.params:
        raise DataError("This plot needs a fit of WithRetirement.")
    ax, time = style.axes(ax), np.linspace(0, watched_times(fit.fleet)[1].max(), 81)
    for label, multiple in _LEVELS.items():

        def staying(p: Params, multiple: float = multiple) -> np.ndarray:
            rise = (time / fit._fitted.model.ref_age) ** p["retirement_beta"][:, None]
            return np.exp(-(p["retirement_hazard"] * multiple ** p["association"])[:, None] * rise)

        style.band(ax, time, *fit._fitted.band(staying, level, scale="probability"), label=label)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.set(xlim=(0, time[-1]), ylim=(0, 1.02), xlabel=style.with_unit("Running time", fit.fleet))
    ax.set_ylabel(f"Still in service, with {100 * level:g}% bands")
    style.legend(ax, loc="lower left")
    return ax
