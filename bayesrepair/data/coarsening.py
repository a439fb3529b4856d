"""Ages that were rounded when they were written down: undoing that at random, and doing it to simulations.

An age is taken to stand for the step that ends at it, since a window of observation includes only its end.
"""

from dataclasses import replace

import numpy as np

from bayesrepair.data.fleet import Fleet, with_failures
from bayesrepair.data.records import pairs


def unrounded(fleet: Fleet, step: np.ndarray) -> np.ndarray:
    """Return the failure ages, each moved to a random place within its system's `step`, and sorted again.

    That makes a rounded Poisson process a Poisson process once more. The same fleet gives the same ages.
    """
    records = fleet._records
    age, window = records.failures.age, records.failure_window
    if not step.any():
        return age
    room = np.minimum(step[records.failure_system], age - records.windows.start[window])
    moved = age - room * np.random.default_rng(0).random(len(age))
    return np.sort(pairs(window, moved)).imag


def rounded(fleet: Fleet, step: np.ndarray, *, ties: bool) -> Fleet:
    """Round a simulated fleet's failure ages to each system's `step`. Without `ties`, merge any that meet."""
    records = fleet._records
    failures, size = records.failures, step[records.failure_system]
    if not size.any():
        return fleet
    with np.errstate(invalid="ignore", divide="ignore"):
        age = np.where(size > 0, size * np.ceil(failures.age / size), failures.age)
    failures = replace(failures, age=np.minimum(age, records.windows.end[records.failure_window]))
    return with_failures(fleet, failures if ties else failures.take(~failures.tied), records.windows.failures)


def merged_share(fleet: Fleet, step: np.ndarray) -> float:
    """Return about what share of gaps is missing from a record that never has two failures in one `step`."""
    records = fleet._records
    if len(records.failures) < 2 or records.failures.tied.any():
        return 0.0
    # Gaps of one step are about as common as those of none would have been.
    gap = np.diff(records.failures.age)
    return float(np.mean((gap > 0) & (gap < 1.5 * step[records.failure_system[1:]])))
