"""The time until the next failure."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.text import figure, plural
from bayesrepair.decisions.schedule import Schedule
from bayesrepair.decisions.shared import MOST_ROWS, Decision, beyond_data, provisos, share, span
from bayesrepair.fits.predictor import Forecaster, predictor_of
from bayesrepair.processes.draws import slices
from bayesrepair.processes.future import present_ages
from bayesrepair.processes.waits import solve_waits

_BLOCK = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class NextFailure(Decision):
    """Predictive quantiles of the running time until the next failure, in the fleet's unit.

    Attributes
    ----------
    median, lower, upper : float
        The wait for the first failure among the systems, if all of them run.
    table : DataFrame
        Each system's `age`, and the `median`, `lower` and `upper` of its own wait.
    notes : tuple of str
        Assumptions.
    """

    median: float
    lower: float
    upper: float
    table: pd.DataFrame
    level: float
    notes: tuple[str, ...]
    _fit: Forecaster

    @property
    def _source(self) -> Forecaster:
        return self._fit

    def _content(self) -> dict[str, Any]:
        return {"systems" if name == "table" else name: x for name, x in self._figures().items()}

    def _blocks(self) -> list[str | pd.DataFrame]:
        fleet, n = self._fit.fleet, len(self.table)
        who = f"among {plural(n, 'system')}" if n > 1 else f"of system {self.table.index[0]}"
        blocks: list[str | pd.DataFrame] = [
            f"The median wait for the next failure {who} is {span(self.median, fleet, 3)} "
            f"({share(self.level)}: {figure(self.lower)} to {figure(self.upper)}).",
            *provisos(self._fit),
            *self.notes,
            *beyond_data(fleet, "The longest wait", (self.table["age"] + self.table["upper"]).max()),
        ]
        if n > MOST_ROWS:
            blocks.append(f"The {MOST_ROWS} systems likely to fail soonest:")
        return [*blocks, self.table.nsmallest(MOST_ROWS, "median")] if n > 1 else blocks


def next_failure(
    fit: Forecaster,
    *,
    systems: Iterable[object] | str | None = None,
    new_systems: int = 0,
    level: float = 0.9,
) -> NextFailure:
    """Predict the running time until each system's next failure, and until the fleet's.

    Parameters
    ----------
    fit : Outlook or Fit
        The outlook, a posterior, or a classical fit for the plug-in answer.
    systems : list of str, optional
        The systems to consider, each from its present age; by default all that are not retired.
    new_systems : int
        How many systems of age 0 to add.
    level : float
        The probability that a wait falls between its bounds.
    """
    predictor = predictor_of(fit)
    targets = 1 - np.array([0.5, *require.tails(level)])
    schedule = Schedule.make(fit, 0, systems, new_systems)
    fleet, size = fit.fleet, schedule.futures if predictor.bayesian else 1
    # New systems are all alike, so one stands for them.
    distinct, row, copies = np.unique(schedule.system, return_inverse=True, return_counts=True)
    groups = slices(len(distinct), _BLOCK // (3 * size))

    def draws(system: np.ndarray, wait: np.ndarray) -> np.ndarray:
        age = present_ages(fleet, system)
        return predictor.survival(age, age + wait, system)

    def own_waits(group: np.ndarray) -> np.ndarray:
        system, target = np.repeat(group, 3), np.tile(targets, len(group))
        return solve_waits(lambda wait, rows: draws(system[rows], wait).mean(axis=0), target, fleet)

    def all_survive(waits: np.ndarray, _: np.ndarray) -> np.ndarray:
        # Systems are independent given a draw, so the product comes before the average.
        product = np.ones((size, len(waits)))
        for group in groups:
            each = draws(np.tile(distinct[group], len(waits)), np.repeat(waits, len(distinct[group])))
            product *= (each.reshape(len(product), len(waits), -1) ** copies[group]).prod(axis=2)
        return product.mean(axis=0)

    own = np.concatenate([own_waits(distinct[group]) for group in groups]).reshape(-1, 3)
    median, lower, upper = solve_waits(all_survive, targets, fleet)
    table = pd.DataFrame(
        np.column_stack([schedule.ages, own[row]]),
        index=pd.Index(schedule.names, name="system"),
        columns=["age", "median", "lower", "upper"],
    )
    return NextFailure(float(median), float(lower), float(upper), table, level, schedule.assumptions, fit)
