"""Tests of whether a fleet's systems share the power law's shape, and its level.

With a few failures a system, the χ² law finds differences that are not there, and the more surely the more
systems there are. So the p-values are simulated, given the counts that say nothing about the question.

The likelihoods of R simulated fleets are maximised together, on one grid of B values of β.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import EstimationError
from bayesrepair._common.text import plural
from bayesrepair.classical.risk import ends_record
from bayesrepair.data.fleet import Fleet, headline
from bayesrepair.fits.significance import Significance, rejects
from bayesrepair.mle.power_law_likelihood import PowerIncrements, shape_term
from bayesrepair.processes.baselines.power_law import age_at_share
from bayesrepair.processes.binding import require_fleet
from bayesrepair.processes.ops import NUMPY

_FACTORS = np.exp(np.linspace(-4, 4, 129))  # on the common β: the range in which each β is sought


class _Sample(NamedTuple):
    """Each window's failures, and the sum of the logs of their exact ages: (R, windows)."""

    counts: np.ndarray
    log_ages: np.ndarray
    log_exposure: np.ndarray | None = None  # (B, R, systems), where the windows' ends are drawn too


def _at_peak(values: np.ndarray, loglik: np.ndarray) -> np.ndarray:
    """Return `values` at the β where `loglik` peaks. Both are (B, ...), and are interpolated by parabolas."""
    best = np.clip(loglik.argmax(axis=0, keepdims=True), 1, len(loglik) - 2)
    neighbours = np.concatenate([best - 1, best, best + 1])
    left, middle, right = np.take_along_axis(loglik, neighbours, axis=0)
    shift = np.clip((right - left) / np.maximum(2 * (2 * middle - left - right), 1e-9), -1, 1)
    left, middle, right = np.take_along_axis(values, neighbours, axis=0)
    return middle + shift * (right - left) / 2 + shift**2 * (left + right - 2 * middle) / 2


def _highest(loglik: np.ndarray) -> np.ndarray:
    return _at_peak(loglik, loglik)


@dataclass(frozen=True, eq=False)
class _BetaGrid:
    """A fleet's windows under B values of β, of which `beta` is the middle one and serves for simulation."""

    fleet: Fleet
    beta: float = 1.0

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        windows = self.fleet._records.windows
        return windows.start / self.fleet.max_age, windows.end / self.fleet.max_age

    @property
    def _betas(self) -> np.ndarray:
        return self.beta * _FACTORS[:, None, None]

    def _log_increments_to(self, end: np.ndarray) -> np.ndarray:
        """Return the log of the exposure of windows with these ends (R, windows): (B, R, windows)."""
        return PowerIncrements(self._ends[0], end, 1.0).log_increment(self._betas)

    def _system_totals(self, log_increments: np.ndarray) -> np.ndarray:
        first = np.searchsorted(self.fleet._records.window_system, np.arange(self.fleet.n_systems))
        return np.logaddexp.reduceat(log_increments, first, axis=-1)

    @cached_property
    def _log_increments(self) -> np.ndarray:
        return self._log_increments_to(self._ends[1])

    @cached_property
    def _fixed_exposure(self) -> np.ndarray:
        return self._system_totals(self._log_increments)

    def log_exposure(self, sample: _Sample) -> np.ndarray:
        """Return the log of each system's exposure: (B, R or 1, systems)."""
        return self._fixed_exposure if sample.log_exposure is None else sample.log_exposure

    def by_system(self, values: np.ndarray) -> np.ndarray:
        return NUMPY.group_sum(values, self.fleet._records.window_system, self.fleet.systems)

    def _at_best_levels(
        self, sample: _Sample, total: Callable[[np.ndarray], np.ndarray], log_exposure: np.ndarray
    ) -> np.ndarray:
        """Return the log-likelihood of each set of windows that shares a level. `total` sums over a set."""
        counted, count = self.fleet._records.windows.counted, total(sample.counts)
        in_counts = total(sample.counts * counted * self._log_increments) if counted.any() else 0
        shape = shape_term(self._betas, total(sample.counts * ~counted), total(sample.log_ages), in_counts)
        return shape - count * log_exposure + special.xlogy(count, count)

    def own_levels(self, sample: _Sample) -> np.ndarray:
        """Return each system's log-likelihood at its own best level: (B, R, systems)."""
        return self._at_best_levels(sample, self.by_system, self.log_exposure(sample))

    def one_level(self, sample: _Sample) -> np.ndarray:
        """Return the fleet's log-likelihood at its best common level: (B, R)."""
        log_total = special.logsumexp(self.log_exposure(sample), axis=-1, keepdims=True)
        return self._at_best_levels(sample, partial(np.sum, axis=-1, keepdims=True), log_total)[..., 0]

    def overdispersion(self, sample: _Sample) -> np.ndarray:
        """Return the score for a spread of levels: Σ (count - expected)² - count, at the common estimates."""
        counts = self.by_system(sample.counts)
        log_exposure = _at_peak(self.log_exposure(sample), self.one_level(sample)[..., None])
        expected = counts.sum(axis=1, keepdims=True) * special.softmax(log_exposure, axis=1)
        return ((counts - expected) ** 2 - counts).sum(axis=1)

    def centred(self, profile: Callable[[Self], np.ndarray]) -> Self:
        """Return the grid around the peak of a profile log-likelihood of β, (B, 1)."""
        grid = self
        for _ in range(2):
            log_factor = _at_peak(np.log(_FACTORS), profile(grid)[:, 0])
            grid = replace(grid, beta=grid.beta * np.exp(log_factor))
        return grid

    def sample(self, window: np.ndarray, log_age: np.ndarray) -> _Sample:
        """Total failures (R, failures) by their windows."""
        size = (len(window), len(self.fleet._records.windows))
        cell = (window + size[1] * np.arange(size[0])[:, None]).ravel()
        log_age = np.where(self.fleet._records.windows.counted[window], 0, log_age).ravel()
        return _Sample(*(np.bincount(cell, x, size[0] * size[1]).reshape(size) for x in (None, log_age)))

    def draw(self, group: np.ndarray, owner: np.ndarray, size: int, rng: np.random.Generator) -> _Sample:
        """Scatter each failure over the windows of its `owner`. `group` is each window's owner."""
        log_increment = self._log_increments[len(_FACTORS) // 2, 0]
        first = np.searchsorted(group, np.arange(group[-1] + 1))
        # Each owner's shares add up to 1, so the windows of owner i divide up the range from i to i + 1.
        so_far = np.cumsum(np.exp(log_increment - np.logaddexp.reduceat(log_increment, first)[group]))
        window = np.searchsorted(so_far, owner + rng.random((size, len(owner))))
        window = np.clip(window, first[owner], np.r_[first[1:], len(group)][owner] - 1)
        start, end = (x[window] for x in self._ends)
        age = age_at_share(start, end, 1 - rng.random(window.shape), self.beta)
        return self.sample(window, np.log(np.maximum(age, 1e-300)))

    def rerun(self, counts: np.ndarray, stops: np.ndarray, size: int, rng: np.random.Generator) -> _Sample:
        """Simulate fleets at the common level. The windows in `stops` run until they reach their `counts`."""
        (start, end), increment = self._ends, np.exp(self._log_increments[len(_FACTORS) // 2, 0])
        level = counts.sum() / increment.sum()
        drawn, ends = rng.poisson(level * increment, (size, len(increment))), np.tile(end, (size, 1))
        drawn[:, stops] = counts[stops] - 1
        waits = rng.gamma(counts[stops], size=(size, len(stops))) / level
        last = (start[stops] ** self.beta + waits) ** (1 / self.beta)
        ends[:, stops] = np.maximum(last, start[stops] * (1 + 1e-12) + 1e-300)
        cell = np.repeat(np.arange(drawn.size), (drawn * ~self.fleet._records.windows.counted).ravel())
        age = age_at_share(
            start[cell % len(increment)], ends.ravel()[cell], 1 - rng.random(len(cell)), self.beta
        )
        log_ages = np.zeros(drawn.shape)
        np.add.at(log_ages.ravel(), cell, np.log(np.maximum(age, 1e-300)))
        drawn[:, stops] += 1
        log_ages[:, stops] += np.log(ends[:, stops])
        return _Sample(drawn, log_ages, self._system_totals(self._log_increments_to(ends)))


def _observed(grid: _BetaGrid, keep: np.ndarray | slice) -> _Sample:
    """Return the fleet's own record, with the failures of known age that `keep` picks."""
    records, windows = grid.fleet._records, grid.fleet._records.windows
    log_age = np.log(records.failures.age[keep] / grid.fleet.max_age)
    exact = grid.sample(records.failure_window[None, keep], log_age)
    return _Sample(exact.counts + windows.failures * windows.counted, exact.log_ages)


def _test(
    what: str,
    statistic: Callable[[_Sample], np.ndarray],
    seen: _Sample,
    draw: Callable[[int, np.random.Generator], _Sample],
    level: float,
    replicates: int | None,
    seed: int | None,
    kind: str = "Likelihood-ratio",
) -> Significance:
    require.probability("level", level)
    width = int(max(seen.counts.sum(), seen.counts.size * len(_FACTORS)))
    default = 1999 if width <= 20_000 else 199
    replicates = require.whole("replicates", default if replicates is None else replicates)
    rng = require.generator(seed)
    observed, batch = float(statistic(seen)[0]), max(1, 1_000_000 // width)
    beyond = sum(
        int(np.sum(statistic(draw(min(batch, replicates - done), rng)) >= observed - 1e-6))
        for done in range(0, replicates, batch)
    )
    p_value = (1 + beyond) / (1 + replicates)
    significant = bool(rejects(p_value, level))
    return Significance(
        f"{kind} test of a common {what} ({plural(replicates, 'simulation')})",
        observed,
        p_value,
        significant,
        f"The systems {'differ' if significant else 'do not clearly differ'} in their {what}.",
    )


def common_beta_test(
    fleet: Fleet, *, level: float = 0.9, replicates: int | None = None, seed: int | None = None
) -> Significance:
    """Test whether all systems share the power law's β, while each keeps its own level.

    This is Crow's likelihood-ratio test, extended to late entry, gaps and counts. A failure that ends an
    observation is left out, because it was not free to come earlier.

    Parameters
    ----------
    fleet : Fleet
    level : float
        The result is significant if its p-value is below 1 - `level`.
    replicates : int, optional
        The simulations behind the p-value: by default 1,999, or 199 for a large fleet.
    seed : int, optional
        The same seed gives the same p-value.
    """
    require_fleet(fleet)
    seen = _observed(_BetaGrid(fleet), ~ends_record(fleet))
    grid = _BetaGrid(fleet).centred(lambda grid: grid.own_levels(seen).sum(axis=2))
    if np.count_nonzero(np.ptp(grid.own_levels(seen), axis=0) > 1e-6) < 2:
        raise EstimationError(
            "Comparing β needs two systems or more whose failures say something about it: an exact age "
            "before the end of observation, or counts in several windows."
        )
    owner = np.repeat(fleet._records.window_system, seen.counts[0])

    def statistic(sample: _Sample) -> np.ndarray:
        each = grid.own_levels(sample)
        return 2 * np.maximum(_highest(each).sum(axis=1) - _highest(each.sum(axis=2)), 0)

    draw = partial(grid.draw, fleet._records.window_system, owner)
    return _test("β", statistic, seen, draw, level, replicates, seed)


def common_level_test(
    fleet: Fleet, *, level: float = 0.9, replicates: int | None = None, seed: int | None = None
) -> Significance:
    """Test whether all systems share the power law's level, given that they share its β.

    Unlike `equal_rates_test`, it allows for a trend with age. The arguments are those of `common_beta_test`.
    If any record ends at a failure, it is a score test, whose simulations keep that record's count and draw
    its end.
    """
    require_fleet(fleet)
    if fleet.n_systems < 2 or fleet.n_failures < 2:
        raise EstimationError(
            f"Comparing levels needs two systems and two failures; this fleet has {headline(fleet)}"
        )
    stops = fleet._records.failure_window[ends_record(fleet)]
    if len(stops) == fleet.n_failures:
        raise EstimationError(
            "Every failure ends its system's record, so differences in level cannot be told from the shape. "
            "If the systems were watched for longer, give their end ages."
        )
    seen = _observed(_BetaGrid(fleet), slice(None))
    grid = _BetaGrid(fleet).centred(lambda grid: grid.one_level(seen))
    if len(stops):
        # The likelihood ratio's mean depends on the rule that ended each record, which the data do not give.
        # The score's is 0 under any rule.
        rerun = partial(grid.rerun, seen.counts[0], stops)
        return _test("level", grid.overdispersion, seen, rerun, level, replicates, seed, "Score")

    def statistic(sample: _Sample) -> np.ndarray:
        gain = _highest(grid.own_levels(sample).sum(axis=2)) - _highest(grid.one_level(sample))
        return 2 * np.maximum(gain, 0)

    draw = partial(grid.draw, np.zeros(len(fleet._records.windows), int), np.zeros(fleet.n_failures, int))
    return _test("level", statistic, seen, draw, level, replicates, seed)
