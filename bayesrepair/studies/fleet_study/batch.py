"""Many power-law fleets with the same windows, reduced to their sufficient statistics.

Below, R is the number of fleets. Ages are divided by the reference age, and β is (R, points).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesrepair._common.limits import check_events

_NORMAL = 10_000  # a sum of more terms is drawn from the normal distribution


@dataclass(frozen=True)
class SharedWindows:
    """Distinct windows of age (start, end], and how many systems pass through each: all (windows,)."""

    start: np.ndarray
    end: np.ndarray
    copies: np.ndarray

    @classmethod
    def of(cls, start: np.ndarray, end: np.ndarray) -> Self:
        """Merge equal spans."""
        distinct, copies = np.unique(np.column_stack([start, end]), axis=0, return_counts=True)
        return cls(distinct[:, 0], distinct[:, 1], copies)

    def log_increment(self, i: int, beta: np.ndarray) -> np.ndarray:
        """Return log(end^β - start^β) for one span."""
        log_end = beta * np.log(self.end[i])
        if not self.start[i]:
            return log_end
        return log_end + np.log(-np.expm1(beta * np.log(self.start[i] / self.end[i])))

    def log_total(self, beta: np.ndarray) -> np.ndarray:
        """Return log Σ (end^β - start^β) over all systems."""
        if len(self.end) == 1:
            return self.log_increment(0, beta) + np.log(self.copies[0])
        # Measured against the oldest age, no power overflows.
        top, total = beta * np.log(self.end.max()), np.zeros_like(beta)
        for i, copies in enumerate(self.copies):
            total += copies * np.exp(self.log_increment(i, beta) - top)
        return top + np.log(total)


def _truncated_sum(counts: np.ndarray, limit: np.ndarray, rng: np.random.Generator) -> float:
    """Draw a sum of unit exponentials, of which `counts[i]` are truncated above at `limit[i]`."""
    if counts.sum() <= _NORMAL:
        return -np.log1p(np.repeat(np.expm1(-limit), counts) * rng.random(counts.sum())).sum()
    mean, variance = 1 - limit / np.expm1(limit), 1 - (limit / 2 / np.sinh(limit / 2)) ** 2
    return rng.normal(counts @ mean, np.sqrt(counts @ variance))


@dataclass(frozen=True)
class FleetBatch:
    """The failures of R fleets."""

    windows: SharedWindows
    counts: np.ndarray  # (R, windows), summed over each window's copies
    log_ages: np.ndarray | None  # (R,): Σ log age of the failures; None if only the counts are known

    @classmethod
    def simulate(
        cls,
        windows: SharedWindows,
        beta: np.ndarray,
        m_ref: np.ndarray,
        counted: bool,
        rng: np.random.Generator,
    ) -> Self:
        """Draw a fleet for each pair of true values."""
        log_increment = np.column_stack([windows.log_increment(i, beta) for i in range(len(windows.end))])
        mean = m_ref[:, None] * windows.copies * np.exp(log_increment)
        check_events(mean.sum(axis=1).max())
        counts = rng.poisson(mean)
        if counted:
            return cls(windows, counts, None)
        # From new, -β log(age / end) is a unit exponential, so a window's sum is one Gamma draw.
        log_ratios = rng.standard_gamma(counts[:, windows.start == 0].sum(axis=1))
        if (late := windows.start > 0).any():
            limit = beta[:, None] * np.log(windows.end[late] / windows.start[late])
            log_ratios += [_truncated_sum(*fleet, rng) for fleet in zip(counts[:, late], limit, strict=True)]
        return cls(windows, counts, counts @ np.log(windows.end) - log_ratios / beta)

    @property
    def n(self) -> np.ndarray:
        """Each fleet's number of failures: (R,)."""
        return self.counts.sum(axis=1)

    def take(self, rows: np.ndarray) -> Self:
        """Return some of the fleets."""
        log_ages = None if self.log_ages is None else self.log_ages[rows]
        return replace(self, counts=self.counts[rows], log_ages=log_ages)

    def shape_term(self, beta: np.ndarray) -> np.ndarray:
        """Return s(β) in the log-likelihood  n log m_ref + s - m_ref Σ (end^β - start^β) + constant."""
        if self.log_ages is not None:
            return self.n[:, None] * np.log(beta) + beta * self.log_ages[:, None]
        total = np.zeros_like(beta)
        for i, counts in enumerate(self.counts.T):
            total += counts[:, None] * self.windows.log_increment(i, beta)
        return total

    def profile(self, beta: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of β at its best level, up to a constant."""
        return self.shape_term(beta) - self.n[:, None] * self.windows.log_total(beta)


def among_nans(values: np.ndarray, exists: np.ndarray) -> np.ndarray:
    """Put the answers of some fleets, which are on the last axis, among NaNs for the rest."""
    whole = np.full((*values.shape[:-1], len(exists)), np.nan)
    whole[..., exists] = values
    return whole


def log_rate(beta: np.ndarray, age: float) -> np.ndarray:
    """Return the log of the intensity at an age, for `m_ref` = 1."""
    return np.log(beta) + (beta - 1) * np.log(age)
