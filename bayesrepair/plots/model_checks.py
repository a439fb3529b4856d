"""Pictures of whether a process fits, and of which fits best."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, unknown
from bayesrepair.checks.predictive import PredictiveCheck
from bayesrepair.checks.residuals import Residuals
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.plots import _style as style

_MOST_POINTS = 2000
_MOST_NAMES = 20
_NO_AGES = "Gaps need failures of known age, and this fleet has none."


def residual_qq(fit: Fit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Plot the gaps of M(t) between failures against the exponential law that they should follow.

    Unfinished gaps enter as censored. The band is pointwise, and takes the parameters as known.
    """
    require_fit(fit)
    tails, sample = require.tails(level), Residuals.typical(fit).gaps
    gaps = np.sort(sample.complete)
    if not len(gaps):
        raise EstimationError(_NO_AGES)
    # Each sorted gap exceeds the last by an exponential time, divided by the number still running.
    running = (
        np.arange(len(gaps), 0, -1.0) + len(sample.censored) - np.sort(sample.censored).searchsorted(gaps)
    )
    mean, variance = np.cumsum(1 / running), np.cumsum(1 / running**2)
    shown = np.unique(mean.searchsorted(np.linspace(0, mean[-1], _MOST_POINTS)))
    gaps, mean, variance = (v[shown] if len(v) > _MOST_POINTS else v for v in (gaps, mean, variance))
    lower, upper = (special.gammaincinv(mean**2 / variance, tail) * variance / mean for tail in tails)
    ax = style.axes(ax)
    style.band(ax, mean, mean, lower, upper, label=f"If the process is right ({100 * level:g}%)")
    ax.plot(mean, gaps, "o", color=style.BLACK, markersize=3.5, label="Gaps")
    ax.set(xlabel="Exponential quantile", ylabel="Gap, in expected failures", xlim=(0, None), ylim=(0, None))
    style.legend(ax, loc="upper left")
    return ax


def _curve(ax: Axes, table: pd.DataFrame, label: str) -> None:
    style.band(ax, table.index, table["median"], table["lower"], table["upper"], label=label, step=True)
    ax.step(table.index, table["observed"], where="post", color=style.BLACK, linewidth=1.3, label="Observed")


def _cumulative(ax: Axes, check: PredictiveCheck, label: str) -> None:
    _curve(ax, check.cumulative, label)
    ax.set(xlabel=style.with_unit("Age", check.fit.fleet), ylabel="Failures in the whole fleet")


def _gaps(ax: Axes, check: PredictiveCheck, label: str) -> None:
    _curve(ax, check.gaps, label)
    ax.set(xlabel="Gap, in expected failures", ylabel="Share of gaps this short")


def _systems(ax: Axes, check: PredictiveCheck, label: str) -> None:
    table = check.systems.sort_values(["median", "observed"])
    table = table.iloc[np.unique(np.linspace(0, len(table) - 1, _MOST_POINTS).round().astype(int))]
    x, few = np.arange(1, len(table) + 1), len(table) <= _MOST_NAMES
    ax.vlines(x, table["lower"], table["upper"], style.BLUE, lw=7 if few else 2.5, alpha=0.35, label=label)
    ax.plot(x, table["observed"], "o", color=style.BLACK, markersize=5 if few else 3, label="Observed")
    ax.set(xlabel="System, by simulated median", ylabel="Failures", xlim=(0.5, len(x) + 0.5), xticks=[])
    top = max(table[["upper", "observed"]].to_numpy().max(), 1)
    ax.set_ylim(-0.04 * top, 1.25 * top)  # leaves room for the legend
    if few:
        ax.set_xticks(x, [style.literal(name, 16) for name in table.index], rotation=45, ha="right")


def predictive_check(check: PredictiveCheck, kind: str = "cumulative", *, ax: Axes | None = None) -> Axes:
    """Plot the data over the band of fleets simulated from the fit.

    Parameters
    ----------
    check : PredictiveCheck
        From `bayesrepair.predictive_check`.
    kind : {"cumulative", "systems", "gaps"}
        Failures by age, each system's count, or the gaps of M(t).
    """
    style.expect(check, PredictiveCheck, "predictive_check")
    kinds = {"cumulative": _cumulative, "systems": _systems, "gaps": _gaps}
    if kind not in kinds:
        raise unknown("kind", kind, kinds)
    if kind == "gaps" and check.gaps.empty:
        raise EstimationError(_NO_AGES)
    ax = style.axes(ax)
    kinds[kind](ax, check, f"Simulated ({100 * check.level:g}%)")
    if kind != "gaps":
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax, loc="lower right" if kind == "gaps" else "upper left")
    return ax


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot how far each fit in a table from `bayesrepair.compare` is behind the best."""
    if not isinstance(table, pd.DataFrame) or not {"difference", "note"} <= set(table.columns):
        raise DataError("Expected the table that bayesrepair.compare() returns.")
    ax = style.axes(ax, size=(style.SIZE[0], 1.3 + 0.4 * len(table)))
    y, doubtful = np.arange(len(table)), (table["note"] != "").to_numpy()
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    if "difference_se" in table:
        ax.errorbar(table["difference"], y, xerr=2 * table["difference_se"], fmt="none", color=style.BLUE)
        ax.set_xlabel("Behind the best in leave-one-out elpd (± 2 standard errors)")
    else:
        ax.plot(table["difference"], y, "o", color=style.BLUE, label="AIC")
        ax.plot(table["bic"] - table["bic"].min(), y, "x", color=style.VERMILION, markersize=10, label="BIC")
        ax.set_xlabel("Behind the best")
    ax.plot(table["difference"], y, "o", color=style.BLUE)
    if doubtful.any():
        behind = table["difference"][doubtful]
        ax.plot(behind, y[doubtful], "o", color=style.BLUE, markerfacecolor="white", label="See its note")
    for row in y[table["difference"].isna()]:
        ax.annotate("Not ranked", (0, row), (6, 0), textcoords="offset points", va="center", color=style.GREY)
    ax.set_yticks(y, [style.literal(name) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    style.legend(ax)
    return ax
