"""Failure ages that were rounded so coarsely that cutting the record anywhere would mislead.

A stage that holds now one and now two of the possible ages shows bursts where there are none. And many
records then end at a failure, though none was stopped by it.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesrepair.bayes.outlook.stages import STAGES
from bayesrepair.data.ages import resolution
from bayesrepair.data.coarsening import unrounded
from bayesrepair.data.fleet import Fleet, records_of, with_failures

_CROWDED = 8  # after a step with so many failures, a last one with none shows that ages were rounded down


@dataclass(frozen=True, eq=False)
class Rounding:
    """What rounding has done to a fleet.

    Attributes
    ----------
    step : array
        Each system's step, or 0 for all if it is too fine to matter.
    stopped : array
        Whether each cycle was stopped by a failure, and does not merely have one in its last step.
    down : bool
        Whether an age stands for the step that begins at it, and not the one that ends at it.
    """

    step: np.ndarray
    stopped: np.ndarray
    down: bool = False

    @classmethod
    def of(cls, fleet: Fleet) -> "Rounding":
        records, step = records_of(fleet), resolution(fleet)
        failures, stopped = records.failures, records.cycle_truncated
        # It matters once a step holds more of the fleet's failures than a stage's count varies by chance.
        if len(failures) * step.sum() / fleet.exposure <= np.sqrt(len(failures) / STAGES):
            return cls(np.zeros(len(step)), stopped)
        # By chance alone, as many cycles would have a failure in the last step but one.
        early = (records.cycle_end[failures.cycle] - failures.age) / step[records.failure_system]
        before = failures.cycle[np.round(early) == 1]
        down = not stopped.any() and len(before) >= _CROWDED
        return cls(step, stopped & (stopped.sum() > 2 * len(np.unique(before))), down)


def spread_out(fleet: Fleet) -> Fleet:
    """Return the fleet with coarsely rounded failures spread over their steps, except those that stop it."""
    rounding, records = Rounding.of(fleet), records_of(fleet)
    if not rounding.step.any():
        return fleet
    failures = records.failures
    if rounding.down:
        age = failures.age + rounding.step[records.failure_system]
        failures = replace(failures, age=np.minimum(age, records.windows.end[records.failure_window]))
        fleet = with_failures(fleet, failures)
    closes = (np.diff(failures.cycle, append=-1) != 0) & rounding.stopped[failures.cycle]
    age = np.where(closes, failures.age, unrounded(fleet, rounding.step))
    return with_failures(fleet, replace(failures, age=age))
