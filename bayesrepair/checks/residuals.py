"""A fleet's failures on the clock of a process's expected failures, and measures of how odd they look.

If the process is right, failures on that clock are a Poisson process of rate 1, whatever the process.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import special

from bayesrepair._common.errors import EstimationError
from bayesrepair._common.execution import progress_bar
from bayesrepair._common.text import figure
from bayesrepair.classical.adequacy import kaplan_meier
from bayesrepair.classical.laws import Sample
from bayesrepair.classical.risk import ends_record
from bayesrepair.data.ages import resolution
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import pairs
from bayesrepair.fits.fit import Fit
from bayesrepair.processes.draws import Params, n_draws, take
from bayesrepair.processes.model import Model

# Each measure, and what a large value says.
MEASURES = {
    "cramer_von_mises": "failures do not fall over age as the fitted curve says",
    "neyman": "the failure rate has humps or dips that the fitted curve lacks",
    "kolmogorov_smirnov": "the gaps between failures are too bunched or too regular",
    "chi_square": "the counts at inspections stray from the fitted curve",
    "between_systems": "the systems' totals differ more than the process allows",
}
_MOST_CLASSES = 30


@dataclass(frozen=True, eq=False)
class Residuals:
    """Expected failures from each window's start: to each failure of known age, and to the window's end."""

    fleet: Fleet
    to_failure: np.ndarray
    to_end: np.ndarray

    @classmethod
    def of(cls, model: Model, p: Params) -> "Residuals":
        """Rescale a fleet under one draw. A process whose rate depends on history has a `compensator`."""
        fleet = model.fleet
        if not model.minimal_repair:
            return cls(fleet, *cast(Any, model).compensator(p))
        windows, n = fleet._records.windows, len(fleet._records.failures)
        row = np.r_[fleet._records.failure_window, np.arange(len(windows))]
        end = np.r_[fleet._records.failures.age, windows.end]
        expected = model.expected_in(p, windows.cycle[row], windows.start[row], end)[0]
        return cls(fleet, expected[:n], expected[n:])

    @classmethod
    def typical(cls, fit: Fit) -> "Residuals":
        """Rescale a fit's own fleet under its estimate, or under the mean of up to 100 of its draws."""
        size = n_draws(fit._fitted.params)
        draws = range(0, size, math.ceil(size / 100))
        records = fit.fleet._records
        to_failure, to_end = np.zeros(len(records.failures)), np.zeros(len(records.windows))
        for i in draws:
            one = cls.of(fit._fitted.model, take(fit._fitted.params, slice(i, i + 1)))
            to_failure += one.to_failure / len(draws)
            to_end += one.to_end / len(draws)
        return cls(fit.fleet, to_failure, to_end)

    @cached_property
    def _clock(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each failure's time, each cycle's length, and which failures are their cycle's last.

        The clock runs only while exact ages are recorded.
        """
        windows, cycle = self.fleet._records.windows, self.fleet._records.failures.cycle
        length = np.where(windows.counted, 0, self.to_end)
        before = np.cumsum(length) - length
        before -= before[np.searchsorted(windows.cycle, windows.cycle)]
        total = np.bincount(windows.cycle, length, len(self.fleet._records.cycles))
        time = before[self.fleet._records.failure_window] + self.to_failure
        return time, total, np.diff(cycle, append=-1) != 0

    @cached_property
    def gaps(self) -> Sample:
        """The gaps between failures, with each cycle's unfinished one as censored."""
        (time, total, last), cycle = self._clock, self.fleet._records.failures.cycle
        complete = time - np.where(np.roll(last, 1), 0, np.roll(time, 1))
        left = total.copy()
        left[cycle[last]] -= time[last]
        return Sample(np.maximum(complete, 0), left[(left > 0) & ~self.fleet._records.cycle_truncated])

    @cached_property
    def _shares(self) -> np.ndarray:
        """How far through its cycle each failure is, sorted. These are uniform, but for one that ends it."""
        (time, total, _), cycle = self._clock, self.fleet._records.failures.cycle
        free = ~ends_record(self.fleet)
        return np.sort(time[free] / total[cycle[free]])

    def _cramer_von_mises(self) -> float:
        if not (n := len(self._shares)):
            return math.nan
        return float(1 / (12 * n) + np.sum((self._shares - (np.arange(n) + 0.5) / n) ** 2))

    def _neyman(self) -> float:
        """Return Neyman's smooth statistic of orders 2 to 4.

        Order 1 is the trend, which the fit has absorbed. Under a posterior's draws it would be only noise.
        """
        if not (n := len(self._shares)):
            return math.nan
        sums = np.polynomial.legendre.legvander(2 * self._shares - 1, 4).sum(axis=0)
        return float(sums[2:] ** 2 @ (2 * np.arange(2, 5) + 1) / n)

    def _kolmogorov_smirnov(self) -> float:
        if not len(self.to_failure):
            return math.nan
        gaps, before, after = kaplan_meier(self.gaps)
        law = -np.expm1(-gaps)
        return float(max((law - before).max(), (after - law).max()))

    def _chi_square(self) -> float:
        """Return Pearson's statistic on the counted spans of age, pooled over systems."""
        windows = self.fleet._records.windows
        counted = windows.counted
        spans, cell = np.unique(pairs(windows.start + windows.end, windows.end)[counted], return_inverse=True)
        if len(spans) < 2:
            return math.nan
        if len(spans) > _MOST_CLASSES:
            cell = cell * _MOST_CLASSES // len(spans)
        seen, expected = np.bincount(cell, windows.failures[counted]), np.bincount(cell, self.to_end[counted])
        return float(np.sum((seen - expected) ** 2 / np.maximum(expected, 1e-300)))

    def _between_systems(self) -> float:
        """Return the Poisson deviance of the totals. Pearson's would be inflated by failure truncation."""
        if self.fleet.n_systems < 2:
            return math.nan
        expected = np.bincount(self.fleet._records.window_system, self.to_end)
        return float(2 * special.kl_div(system_counts(self.fleet), expected).sum())

    def measures(self) -> np.ndarray:
        """Return the `MEASURES`, with NaN for any that this kind of record does not have."""
        with np.errstate(all="ignore"):
            by_age = [self._cramer_von_mises(), self._neyman(), self._kolmogorov_smirnov()]
            return np.array([*by_age, self._chi_square(), self._between_systems()])


def system_counts(fleet: Fleet) -> np.ndarray:
    """Return each system's failures."""
    return np.bincount(fleet._records.window_system, fleet._records.windows.failures, fleet.n_systems)


def applicable(observed: np.ndarray) -> np.ndarray:
    """Mark the measures that the data have, and refuse data that have none."""
    if np.isnan(observed).all():
        raise EstimationError(
            "There is nothing to check the process against: that needs failure ages, counts over two or "
            "more spans of age, or two or more systems."
        )
    return ~np.isnan(observed)


def caveats(fleet: Fleet, *, to_counts: bool = False) -> list[str]:
    """Say how the replicates differ from the record."""
    notes = []
    if fleet.failure_truncated and not to_counts:
        notes.append(
            "A record that ends at a failure is replicated over the same ages, not to the same count."
        )
    if step := resolution(fleet).max():
        notes.append(f"Failure ages are rounded to {figure(step)}, and so are those of the simulated fleets.")
    return notes


def with_progress(replicates: Sequence[int], progress: bool | None) -> Iterator[int]:
    """Yield the replicates, and show how far the work is."""
    with progress_bar(len(replicates), 0, progress) as advance:
        for replicate in replicates:
            yield replicate
            advance(1)
