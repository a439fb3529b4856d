"""A growth test as one stream of failures, which is what Crow's formulas take."""

from dataclasses import dataclass

import numpy as np

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.notes import spell
from bayesrepair._common.text import figure
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.binding import require_fleet


@dataclass(frozen=True)
class GrowthTimeline:
    """Each failure's place in the total running time of all the systems, in the order of the records."""

    times: np.ndarray
    end: float

    @property
    def failure_terminated(self) -> bool:
        """Whether a failure ended the test."""
        return bool((self.times == self.end).any())

    def shape(self, unbiased: bool, what: str) -> float:
        """Return the power law's shape for these failures. `what` names them in an error."""
        # A failure that ends the test could be nowhere else, so it does not count towards an unbiased shape.
        spent = 1 + self.failure_terminated if unbiased else 0
        total = np.log(self.end / self.times).sum()
        if len(self.times) <= spent or total == 0:
            raise EstimationError(
                f"There are too few {what} before the end of the test for a classical estimate: it needs "
                f"{1 + unbiased}. The Bayesian functions have no such need."
            )
        return float((len(self.times) - spent) / total)


def timeline(fleet: Fleet, concurrent: bool) -> GrowthTimeline:
    """Put all the systems on one clock, or say why they cannot be."""
    require_fleet(fleet)
    records = fleet._records
    windows, ends, ages = records.windows, np.sort(records.cycle_end), records.failures.age
    watched = np.bincount(windows.cycle, windows.end - windows.start, len(ends))
    if (
        windows.counted.any()
        or len(ends) > fleet.n_systems
        or not np.allclose(watched, records.cycle_end, 1e-9, 0)
    ):
        raise EstimationError(
            "A growth test needs every failure's exact age, and every system watched from age 0 with no gap "
            "or overhaul. For the MTBF of other data, use a fit's curve('mtbf', age)."
        )
    if ends[0] < ends[-1] and not concurrent:
        raise DataError(
            f"The systems end at different ages, from {figure(ends[0], 4)} to {figure(ends[-1], 4)}. If they "
            f"started together and had each fix together, set {spell('concurrent', True)} to add up their "
            "running times. Otherwise give one system whose ages are the total test time at each failure."
        )
    at = np.r_[ages, ends[-1]]
    stopped = np.searchsorted(ends, at)
    total = np.r_[0, ends.cumsum()][stopped] + at * (len(ends) - stopped)
    return GrowthTimeline(total[:-1], float(total[-1]))
