"""The piecewise likelihood at many different breaks, at a cost that does not grow with the failures.

Exact failures enter through running sums over their sorted ages, and windows through the number of systems
at risk between their distinct edges. Ages are u = age / ref_age.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import special

from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import pairs
from bayesrepair.processes.baselines.piecewise import PiecewiseModel
from bayesrepair.processes.draws import Params, in_chunks
from bayesrepair.processes.ops import LOG_ZERO, NUMPY, finite_log

_CACHE_SHARE = 40  # chunks this much below the usual size stay in the processor's cache


def _rise(log_level: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return exp(log_level) (exp(high) - exp(low)), precise even as β nears 0."""
    return -np.exp(log_level + high) * np.expm1(low - high)


def knots(fleet: Fleet) -> np.ndarray:
    """Return the ages between which the likelihood is smooth in a break, in the fleet's unit."""
    records = fleet._records
    return np.unique(np.r_[records.failures.age, records.windows.start, records.windows.end])


@dataclass(frozen=True, eq=False)
class BreakLikelihood:
    """A fleet reduced to what a piecewise process needs of it.

    Attributes
    ----------
    ages, log_sums : ndarray
        The sorted exact failures, and the sums of their logarithms before each.
    edges, at_risk : ndarray
        Ages from 0, and the systems watched between each and the next.
    count, count_start, count_end : ndarray
        The failures in each distinct counted window that has any, and its ends.
    """

    model: PiecewiseModel
    constant: float
    ages: np.ndarray
    log_sums: np.ndarray
    edges: np.ndarray
    at_risk: np.ndarray
    count: np.ndarray
    count_start: np.ndarray
    count_end: np.ndarray

    @classmethod
    def of(cls, model: PiecewiseModel) -> Self:
        """Reduce a fleet, for a bound process."""
        scale, windows = model.ref_age, model.fleet._records.windows
        ages = np.sort(model.fleet._records.failures.age) / scale
        # The edge at 1 gives M(ref_age), by which the level is stated.
        edges, place = np.unique(np.r_[0, scale, windows.start, windows.end] / scale, return_inverse=True)
        at_risk = np.cumsum(np.bincount(place[2:], np.repeat([1, -1], len(windows)), len(edges)))[:-1]
        counted = windows.take(windows.counted & (windows.failures > 0))
        spans, which = np.unique(pairs(counted.start / scale, counted.end / scale), return_inverse=True)
        constant = -len(ages) * math.log(scale) - special.gammaln(counted.failures + 1).sum()
        count = np.bincount(which, counted.failures, len(spans)).astype(float)
        log_sums = np.r_[0, np.cumsum(np.log(ages))]
        return cls(model, constant, ages, log_sums, edges, at_risk, count, spans.real, spans.imag)

    @property
    def width(self) -> int:
        """How many numbers one evaluation handles in each segment."""
        return len(self.edges) + 2 * len(self.count)

    def rough(self, bins: int = 96) -> Self:
        """Return a quick approximation, with the number at risk averaged within bins of age."""
        if len(self.edges) <= bins:
            return self
        edges = np.union1d(np.quantile(self.edges, np.linspace(0, 1, bins), method="nearest"), self.edges[1])
        edges = np.union1d(edges, 1.0)
        watched = np.interp(edges, self.edges, np.r_[0, np.cumsum(self.at_risk * np.diff(self.edges))])
        return replace(self, edges=edges, at_risk=np.diff(watched) / np.diff(edges))

    def exact_failures(self, cuts: list[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each segment's number of exact failures, and the sum of their log ages."""
        before = (np.searchsorted(self.ages, cut, side="right") for cut in cuts)
        ranks: list[Any] = [0, *before, len(self.ages)]
        return [
            (np.subtract(last, first), self.log_sums[last] - self.log_sums[first])
            for first, last in pairwise(ranks)
        ]

    def totals(self, p: Params) -> tuple[np.ndarray, np.ndarray]:
        """Return the shape term s and the log exposure g of `ScaledModel`: each (D,)."""
        if self.model.process.join == "restart":  # its clocks differ by segment, so running sums do not serve
            return self.model.totals(p)
        with np.errstate(all="ignore"):
            shape, log_total = in_chunks(self._some, p, _CACHE_SHARE * self.width).T
        return shape, log_total

    @cached_property
    def _log_edges(self) -> np.ndarray:
        return finite_log(np.r_[self.edges, self.count_start, self.count_end])[:, None]

    def _some(self, p: Params) -> np.ndarray:
        pieces, cuts, x = self.model.chain(p, NUMPY), self.model.cuts(p), self._log_edges
        n, c, one = len(self.edges), len(self.count), np.searchsorted(self.edges, 1.0)
        ends = [LOG_ZERO, *map(np.log, cuts), x[n - 1]]
        shift = reduce(
            np.maximum, (k.log_level + k.beta * end for k, end in zip(pieces, ends[1:], strict=True))
        )
        shape, rises, counted = self.constant, np.zeros(1), np.zeros(1)
        for j, (piece, (exact, log_sum)) in enumerate(zip(pieces, self.exact_failures(cuts), strict=True)):
            log_level = piece.log_level - shift
            shape = shape + exact * (log_level + np.log(piece.beta)) + (piece.beta - 1) * log_sum
            power = piece.beta * np.minimum(np.maximum(x, ends[j]), ends[j + 1])
            rises = rises + _rise(log_level, power[: n - 1], power[1:n])
            counted = counted + _rise(log_level, power[n : n + c], power[n + c :])
        log_unit = np.log(rises[:one].sum(axis=0))
        shape = shape + self.count @ np.log(counted) - self.model.fleet.n_failures * log_unit
        return np.column_stack([shape, np.log(self.at_risk @ rises) - log_unit])

    def __call__(self, p: Params) -> np.ndarray:
        """Return the log-likelihood: (D,). Without a level in `p`, the best one is taken."""
        n, (shape, log_total) = self.model.fleet.n_failures, self.totals(p)
        name = next((item.name for item in self.model.spellings if item.name in p), None)
        with np.errstate(all="ignore"):
            if name is None:
                return shape - n * log_total + special.xlogy(n, n) - n
            a, b = self.line(name, p, log_total)
            log_m = a + b * np.log(p[name])
            return shape + n * log_m - np.exp(log_m + log_total)

    def line(self, name: str, p: Params, log_total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a and b such that log m_ref = a + b log(level), for one spelling of the level."""
        return self.model.spelling_line(name, p, log_total, math.log(self.model.ref_age), NUMPY)
