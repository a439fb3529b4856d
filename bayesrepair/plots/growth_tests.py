"""Pictures of growth programmes and demonstration tests."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayesrepair._common.text import figure
from bayesrepair.decisions.demonstration.result import DemonstrationTest
from bayesrepair.decisions.growth.goal import TimeToGoal
from bayesrepair.decisions.growth.plan import GrowthPlan
from bayesrepair.decisions.growth.progress import GrowthProgress, age_at
from bayesrepair.decisions.growth.projection import GrowthProjection
from bayesrepair.decisions.shared import share
from bayesrepair.fits.fit import Fit
from bayesrepair.mle.growth.bounds import MtbfBounds
from bayesrepair.mle.growth.projection import STAGES, CrowExtended
from bayesrepair.mle.growth.timeline import timeline
from bayesrepair.plots import _style as style

_SHARES = np.linspace(0.005, 1, 200)


def _label(text: str, unit: str | None) -> str:
    return f"{text} ({style.literal(unit)})" if unit else text


def operating_curve(
    result: DemonstrationTest, *, label: str | None = None, color: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the probability of passing a demonstration test against the true MTBF, with both risks."""
    style.expect(result, DemonstrationTest, "demonstration_test")
    ax, marks = style.axes(ax), result.mtbf * np.array([1, result.ratio])
    mtbf = 1.1 * max(*marks, result.operating_curve["mtbf"].max()) * _SHARES
    risks = f"consumer's risk {result.consumer_risk:.1%}, producer's {result.producer_risk:.1%}"
    name = f"{style.literal(label)}: {risks}" if label else risks.capitalize()
    (line,) = ax.plot(mtbf, result.pass_probability(mtbf), color=color, linewidth=1.8, label=name)
    ax.plot(marks, result.pass_probability(marks), "o", color=line.get_color())
    _goal(ax, result.mtbf, "Target", vertical=True)
    over = "" if result.age is None else f", averaged to age {figure(result.age, 4)}"
    ax.set(xlabel=_label(f"True MTBF{over}", result.unit), ylabel="Probability of passing", ylim=(0, 1.03))
    ax.set_xlim(left=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="lower right")
    return ax


def _goal(ax: Axes, value: float, name: str = "Goal", vertical: bool = False) -> None:
    label = f"{name}: {figure(value, 4)}"
    if label not in ax.get_legend_handles_labels()[1]:
        draw = ax.axvline if vertical else ax.axhline
        draw(value, label=label, **style.GUIDE)


def _fitted(ax: Axes, fit: Fit, x: np.ndarray, ages: np.ndarray, quantity: str, level: float) -> float:
    """Draw the fitted MTBF, dashed beyond the data, and return the height that it needs."""
    curve = fit.curve(quantity, ages, level=level)
    top = 1.5 * np.nan_to_num(max(curve["estimate"].iloc[-1], curve["estimate"].median()), posinf=1e300)
    centre, lower, upper = curve.clip(upper=100 * top).to_numpy().T
    seen = np.where(ages <= fit.fleet.max_age, centre, np.nan)
    line = style.band(ax, x, seen, lower, upper, label=f"Fitted, with its {share(level)} band")
    ax.plot(x, centre, color=line.get_color(), linestyle=":", linewidth=1.4)
    return top


def _observed(ax: Axes, times: np.ndarray, end: float) -> None:
    """Draw the plain MTBF of a few stretches of the test, which hold about equally many failures."""
    stretches = min(len(times) // 4, 8)
    if stretches > 1:
        edges = np.unique([0, *(part[-1] for part in np.array_split(np.sort(times), stretches)[:-1]), end])
        mtbf = np.diff(edges) / np.diff(np.searchsorted(np.sort(times), edges, side="right"))
        ax.hlines(mtbf, edges[:-1], edges[1:], color=style.BLACK, linewidth=1.2, label="Observed")


def _planned(ax: Axes, plan: GrowthPlan) -> float:
    time = plan.length * np.linspace(0, 1, 600)
    ax.plot(time, plan.mtbf(time), color=style.VERMILION, linewidth=1.8, label="Planned")
    _goal(ax, plan.goal)
    return 1.15 * plan.goal


def _progress(ax: Axes, result: GrowthProgress) -> float:
    fit, time = result.fit, result.table["time"].max() * _SHARES
    test = timeline(fit.fleet, concurrent=True)
    _observed(ax, test.times, test.end)
    return max(_planned(ax, result.plan), _fitted(ax, fit, time, age_at(fit, time), "mtbf", result.level))


def _to_goal(ax: Axes, result: TimeToGoal) -> float:
    now = result.fit.fleet.max_age
    ages = min(max(1.5 * now, 1.3 * result.age), 10 * now) * _SHARES
    top = _fitted(ax, result.fit, ages, ages, result.quantity, result.level)
    _goal(ax, result.goal)
    if 0 < result.age <= ages[-1]:
        ax.plot(result.age, result.goal, "o", color=style.VERMILION, label=f"Reached: {figure(result.age)}")
    return max(top, 1.3 * result.goal)


def _bounded(ax: Axes, result: MtbfBounds) -> float:
    end, estimate = result.total_time, result.estimate
    _observed(ax, timeline(result.fleet, concurrent=True).times, end)
    ax.plot(end * _SHARES, estimate * _SHARES ** (1 - result.beta), linewidth=1.8, label="Maximum likelihood")
    top = 1.1 * min(max(result.upper, estimate), 4 * estimate)
    ends = [result.lower, min(result.upper, 2 * top)]
    ax.plot([end, end], ends, "_-", markersize=10, label=f"Crow's exact {share(result.level)} bounds")
    return top


def growth(result: GrowthPlan | GrowthProgress | TimeToGoal | MtbfBounds, *, ax: Axes | None = None) -> Axes:
    """Draw the MTBF against test time: a plan, progress against it, the way to a goal, or Crow's bounds."""
    makers = "growth_plan(), growth_progress(), time_to_goal() or mle.mtbf_bounds"
    style.expect(result, GrowthPlan | GrowthProgress | TimeToGoal | MtbfBounds, makers)
    ax, time, name = style.axes(ax), "Total test time", "MTBF"
    before = ax.get_ylim()[1] if ax.has_data() else 0
    if isinstance(result, GrowthPlan):
        top, unit = _planned(ax, result), result.unit
    elif isinstance(result, GrowthProgress):
        top, unit = _progress(ax, result), result.fit.fleet.unit or result.plan.unit
    elif isinstance(result, TimeToGoal):
        top, unit = _to_goal(ax, result), result.fit.fleet.unit
        time, name = "Age", "Cumulative MTBF" if result.cumulative else name
    else:
        top, unit = _bounded(ax, result), result.fleet.unit
    ax.set(xlabel=_label(time, unit), ylabel=_label(name, unit), ylim=(0, max(top, before)))
    ax.set_xlim(left=0)
    style.legend(ax, loc="best")
    return ax


def growth_projection(
    result: GrowthProjection | CrowExtended, *, color: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the demonstrated, projected and potential MTBF. Both kinds of projection can share the axes."""
    style.expect(result, GrowthProjection | CrowExtended, "growth_projection() or mle.growth_projection")
    ax, rows = style.axes(ax, size=(style.SIZE[0], 2.8)), np.arange(len(STAGES))
    if isinstance(result, GrowthProjection):
        table, color = result.table, color or style.BLUE
        label = f"Posterior median and {share(result.level)} interval"
        ax.plot(table["median"], rows, "o", color=color, label=label)
        ax.hlines(rows, table["lower"], table["upper"], color=color, linewidth=2)
    else:
        values = [getattr(result, stage) for stage in STAGES]
        ax.plot(values, rows + 0.2, "D", color=color or style.VERMILION, label="Crow Extended")
    if result.goal is not None and math.isfinite(result.goal):
        _goal(ax, result.goal, vertical=True)
    ax.set_yticks(rows, [stage.capitalize() for stage in STAGES])
    ax.set(xlabel=style.with_unit("MTBF", result.fleet), ylim=(len(rows) - 0.4, -0.6))
    ax.update_datalim([(0, 0)])
    ax.autoscale(axis="x")
    ax.set_xlim(left=0)
    style.legend(ax, loc="upper right")
    return ax
