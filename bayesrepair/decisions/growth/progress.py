"""A growth test so far, against its plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.text import estimate, figure, percent
from bayesrepair.data.units import canonical
from bayesrepair.decisions.growth.goal import require_growth
from bayesrepair.decisions.growth.plan import GrowthPlan
from bayesrepair.decisions.shared import Decision, beyond_data, span
from bayesrepair.decisions.targets import mtbf_target
from bayesrepair.fits.fit import Fit
from bayesrepair.mle.growth.timeline import timeline


def age_at(fit: Fit, total: np.ndarray) -> np.ndarray:
    """Return the systems' age at each total test time. From now on, all of them run."""
    ends = np.r_[0, np.sort(fit.fleet._records.cycle_end)]
    totals = ends.cumsum() + ends * np.arange(len(ends))[::-1]
    return np.interp(total, totals, ends) + np.maximum(total - totals[-1], 0) / (len(ends) - 1)


@dataclass(frozen=True, eq=False, repr=False)
class GrowthProgress(Decision):
    """The fitted MTBF against the planned one.

    Attributes
    ----------
    table : DataFrame
        For "now" and the plan's "end": the total test `time`, the `planned` MTBF, the fitted `mtbf` with its
        `lower` and `upper` bounds, and the `probability` (or one-sided confidence) that it meets the plan.
    """

    table: pd.DataFrame
    plan: GrowthPlan
    level: float
    notes: tuple[str, ...]
    fit: Fit

    @property
    def _source(self) -> Fit:
        return self.fit

    def _blocks(self) -> list[str | pd.DataFrame]:
        now, end = self.table.loc["now"], self.table.loc["end"]
        kind = "probability" if self.fit._fitted.bayesian else "one-sided confidence"

        def mtbf(row: Any) -> str:
            return estimate(row["mtbf"], row["lower"], row["upper"], self.level)

        lines = [
            f"After {span(now['time'], self.fit.fleet)} of testing the MTBF is {mtbf(now)}, against a "
            f"planned {figure(now['planned'])}. The {kind} that it is on plan or ahead is "
            f"{percent(now['probability'])}."
        ]
        if end["time"] > now["time"]:
            lines.append(
                f"If growth goes on as it has, the MTBF at {span(end['time'], self.fit.fleet)} will be "
                f"{mtbf(end)}. The {kind} that it meets the goal of {figure(end['planned'])} is "
                f"{percent(end['probability'])}."
            )
        return [*lines, *self.notes]

    def _content(self) -> dict[str, Any]:
        return self._figures() | {"table": self.table.to_dict("index")}


def growth_progress(
    fit: Fit, plan: GrowthPlan, *, concurrent: bool = False, level: float = 0.9
) -> GrowthProgress:
    """Compare a test with its plan: now, and at the plan's end if growth goes on as it has.

    Parameters
    ----------
    fit : Fit
        A posterior or a classical fit of the test so far.
    plan : GrowthPlan
        From `growth_plan`, in the fleet's unit.
    concurrent : bool
        Add up the running times of systems that started together but end at different ages.
    level : float
        The probability, or confidence, of the bounds.
    """
    require_growth(fit)
    if not isinstance(plan, GrowthPlan):
        raise DataError(f"plan must come from bayesrepair.growth_plan(); got {type(plan).__name__}.")
    if plan.unit and fit.fleet.unit and canonical(plan.unit) != canonical(fit.fleet.unit):
        raise DataError(
            f"The plan is in {plan.unit} and the test in {fit.fleet.unit}. State the plan in the latter."
        )
    times = np.array([timeline(fit.fleet, concurrent).end, plan.length])
    ages, planned = age_at(fit, times), plan.mtbf(np.minimum(times, plan.length))
    found = [
        mtbf_target(fit, target, age=age, level=level) for target, age in zip(planned, ages, strict=True)
    ]
    table = pd.DataFrame(
        [
            (t, x.target, x.estimate, x.lower, x.upper, x.probability)
            for t, x in zip(times, found, strict=True)
        ],
        index=["now", "end"],
        columns=["time", "planned", "mtbf", "lower", "upper", "probability"],
    )
    notes = (*beyond_data(fit.fleet, "The plan", ages[1]), *fit._fitted.notes)
    return GrowthProgress(table, plan, level, notes, fit)
