"""Who was being watched at each age, and the exposure that they built up."""

import bisect
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair._common.text import figure, plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import Windows, pairs
from bayesrepair.processes.binding import require_fleet


@dataclass(frozen=True, eq=False)
class RiskSet:
    """Windows, and the jumps in them: a failure at its age, or a count at the end of its window."""

    windows: Windows
    window_system: np.ndarray
    age: np.ndarray
    system: np.ndarray
    size: np.ndarray  # failures, or their cost
    component: np.ndarray
    notes: tuple[str, ...]

    @cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct ages of the jumps, and each jump's position among them."""
        return np.unique(self.age, return_inverse=True)

    @cached_property
    def window_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of steps up to each window's start, and up to its end."""
        times = self.steps[0]
        return times.searchsorted(self.windows.start, "right"), times.searchsorted(self.windows.end, "right")

    @property
    def each(self) -> np.ndarray | float:
        """The size of one failure in each jump: a count of k is k jumps of 1, and a cost is one jump."""
        return 1.0 if self.windows.counted.any() else self.size

    def at_risk(self, age: np.ndarray) -> np.ndarray:
        """Count the windows (start, end] that hold each age."""
        return np.sort(self.windows.start).searchsorted(age) - np.sort(self.windows.end).searchsorted(age)

    def exposure(self, age: np.ndarray) -> np.ndarray:
        """Sum the time watched up to each age."""
        edges = np.unique(np.r_[self.windows.start, self.windows.end])
        return np.interp(age, edges, np.r_[0, np.cumsum(np.diff(edges) * self.at_risk(edges[1:]))])

    def within_windows(self, increments: np.ndarray, n_systems: int) -> np.ndarray:
        """Sum a value given at each step over each system's windows."""
        running = np.r_[0, np.cumsum(increments)]
        opens, closes = self.window_steps
        return np.bincount(self.window_system, running[closes] - running[opens], n_systems)

    def keep_jumps(self, rows: np.ndarray) -> "RiskSet":
        """Keep some of the jumps, and all of the windows."""
        names = ("age", "system", "size", "component")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def ends_record(fleet: Fleet) -> np.ndarray:
    """Mark each failure of known age that ends its cycle's observation, and so could be nowhere else."""
    records = fleet._records
    cycle = records.failures.cycle
    return (np.diff(cycle, append=-1) != 0) & records.cycle_truncated[cycle]


def _placeable(windows: Windows) -> np.ndarray:
    """Mark the windows that an estimate by age can use.

    A count is comparable only with counts over the very same ages. Exact windows come first, then the
    counted spans that most systems share. The choice ignores the failures, so it adds no bias.
    """
    keep = ~windows.counted
    if keep.all():
        return keep
    spans, which, shared = np.unique(
        pairs(windows.start, windows.end)[windows.counted], return_inverse=True, return_counts=True
    )
    exact_start, exact_end = np.sort(windows.start[keep]), np.sort(windows.end[keep])
    free = exact_start.searchsorted(spans.imag) == exact_end.searchsorted(spans.real, "right")
    edges: list[float] = []  # start, end, start, end, ... of the spans taken
    for i in np.flatnonzero(free)[np.argsort(-shared[free], kind="stable")]:
        place = bisect.bisect_right(edges, spans[i].real)
        free[i] = place % 2 == 0 and (place == len(edges) or spans[i].imag <= edges[place])
        if free[i]:
            edges[place:place] = spans[i].real, spans[i].imag
    keep[windows.counted] = free[which]
    return keep


def _costs(fleet: Fleet) -> np.ndarray:
    if fleet._records.windows.counted.any():
        raise EstimationError("Failures known only as counts have no costs. Use of='failures'.")
    cost = fleet._records.failures.cost
    if (bad := ~(np.isfinite(cost) & (cost >= 0))).any():
        names = listing(fleet.systems[i] for i in np.unique(fleet._records.failure_system[bad]))
        raise DataError(
            f"No cost of 0 or more is given for {plural(int(bad.sum()), 'failure')} (systems: {names}). "
            "Fill the cost column on every failure row."
        )
    return cost


def risk_set(fleet: Fleet, *, cost: bool = False) -> RiskSet:
    """Gather what an estimate by age needs. Its notes say what had to be left out."""
    require_fleet(fleet)
    every, failures = fleet._records.windows, fleet._records.failures
    size = _costs(fleet) if cost else np.ones(len(failures))
    keep, notes = _placeable(every), []
    if not keep.all():
        if not len(failures) and (every.end - every.start)[keep].sum() < fleet.exposure / 2:
            raise EstimationError(
                "The systems' counts cover different spans of age, so their failures cannot be put in order "
                "without a model. Fit a process, which takes any counts, or select systems inspected alike."
            )
        notes.append(
            f"Left out {plural(int((~keep).sum()), 'counted window')} with "
            f"{plural(int(every.failures[~keep].sum()), 'failure')}: other records divide those ages "
            "differently, so the counts cannot be placed. A fitted process uses them all."
        )
    counted = keep & every.counted
    return RiskSet(
        every.take(keep),
        fleet._records.window_system[keep],
        np.r_[failures.age, every.end[counted]],
        np.r_[fleet._records.failure_system, fleet._records.window_system[counted]],
        np.r_[size, every.failures[counted]],
        np.r_[failures.component, np.full(counted.sum(), "", object)]
        if counted.any()
        else failures.component,
        tuple(notes),
    )


def unwatched(risk: RiskSet) -> list[str]:
    """Say at which ages nobody was watched, if there are any."""
    start, end = np.sort(risk.windows.start), np.r_[0, np.sort(risk.windows.end)[:-1]]
    if not (holes := start > end).any():
        return []
    spans = listing((f"{figure(a)} to {figure(b)}" for a, b in zip(end[holes], start[holes], strict=True)), 3)
    return [f"No system was watched at ages {spans}, so the mean cumulative function adds nothing there."]


def rate_limits(
    failures: np.ndarray, time: np.ndarray, stopped: np.ndarray, level: float, side: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return exact χ² limits of a constant rate. `stopped` marks exposure that ends at a failure."""

    def quantile(shape: np.ndarray, tail: float) -> np.ndarray:
        distinct, which = np.unique(shape, return_inverse=True)
        return np.where(distinct > 0, gammaincinv(np.maximum(distinct, 1), tail), 0)[which]

    low, high = require.tails(level, side)
    return quantile(failures, low) / time, quantile(failures + ~stopped, high) / time


def exposure_table(risk: RiskSet, level: float, side: str) -> pd.DataFrame:
    """Tabulate the exposure at each step."""
    times, step = risk.steps
    failures = np.cumsum(np.bincount(step, risk.size, len(times))).astype(int)
    time = risk.exposure(times)
    stopped = ~np.isin(times, risk.windows.end[risk.windows.counted])
    lower, upper = rate_limits(failures, time, stopped, level, side)
    columns = {"time": times, "at_risk": risk.at_risk(times), "failures": failures, "exposure": time}
    return pd.DataFrame({**columns, "rate": failures / time, "lower": lower, "upper": upper})
