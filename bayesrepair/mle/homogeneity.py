"""Tests of whether a fleet's systems share the power law's shape, and its level.

With a few failures a system, the χ² law finds differences that are not there, and the more surely the more
systems there are. So the p-values are simulated, given the counts that say nothing about the question.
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
from bayesrepair.processes.baselines.power_law import age_at_share
from bayesrepair.processes.binding import require_fleet
from bayesrepair.processes.ops import NUMPY

_FACTORS = np.exp(np.linspace(-4, 4, 129))  # on the common β: the range in which each β is sought


class _Sample(NamedTuple):
    """Each window's failures, and the sum of the logs of their exact ages: (replicates, windows)."""

    counts: np.ndarray
    log_ages: np.ndarray
    log_exposure: np.ndarray | None = None  # (replicates, systems, βs), where the windows' ends are drawn too


def _vertex(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return where a parabola through three evenly spaced values peaks, in steps from the middle one."""
    return np.clip((right - left) / np.maximum(2 * (2 * middle - left - right), 1e-9), -1, 1)


def _peak(values: np.ndarray) -> np.ndarray:
    """Return the maximum along an evenly spaced last axis, refined by a parabola through its neighbours."""
    best = values.argmax(axis=-1)[..., None]
    inside = np.clip(best, 1, values.shape[-1] - 2)
    left, middle, right, top = (
        np.take_along_axis(values, i, axis=-1)[..., 0] for i in (inside - 1, inside, inside + 1, best)
    )
    curvature = np.maximum(2 * middle - left - right, 1e-300)
    return top + np.where((best == inside)[..., 0], (right - left) ** 2 / (8 * curvature), 0)


@dataclass(frozen=True, eq=False)
class _BetaGrid:
    """A fleet's windows under many values of β, around `beta`."""

    fleet: Fleet
    beta: float = 1.0

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        windows = self.fleet._records.windows
        return windows.start / self.fleet.max_age, windows.end / self.fleet.max_age

    def _log_increments_to(self, end: np.ndarray) -> np.ndarray:
        """Return log(end^β - start^β) for windows with these ends (..., windows): (..., windows, βs)."""
        start, end, betas = self._ends[0][:, None], end[..., None], self.beta * _FACTORS
        with np.errstate(divide="ignore"):
            return betas * np.log(end) + np.log(-np.expm1(betas * np.log(start / end)))

    def _system_totals(self, log_increments: np.ndarray) -> np.ndarray:
        first = np.searchsorted(self.fleet._records.window_system, np.arange(self.fleet.n_systems))
        return np.logaddexp.reduceat(log_increments, first, axis=-2)

    @cached_property
    def _log_increments(self) -> np.ndarray:
        """The log of each window's exposure: (windows, βs)."""
        return self._log_increments_to(self._ends[1])

    @cached_property
    def _fixed_exposure(self) -> np.ndarray:
        return self._system_totals(self._log_increments)

    def log_exposure(self, sample: _Sample) -> np.ndarray:
        """Return the log of each system's exposure: (..., systems, βs)."""
        return self._fixed_exposure if sample.log_exposure is None else sample.log_exposure

    def by_system(self, values: np.ndarray) -> np.ndarray:
        return NUMPY.group_sum(values, self.fleet._records.window_system, self.fleet.systems)

    def shape(self, sample: _Sample) -> np.ndarray:
        """Return each system's log-likelihood without its level and exposure: (replicates, systems, βs)."""
        counted, betas = self.fleet._records.windows.counted, self.beta * _FACTORS
        total = self.by_system(sample.counts * ~counted)[..., None] * np.log(betas)
        total += self.by_system(sample.log_ages)[..., None] * betas
        if counted.any():
            total += self.by_system((sample.counts * counted)[:, None] * self._log_increments.T).swapaxes(
                1, 2
            )
        return total

    def own_levels(self, sample: _Sample) -> np.ndarray:
        """Return each system's log-likelihood at its own best level."""
        counts = self.by_system(sample.counts)[..., None]
        return self.shape(sample) - counts * self.log_exposure(sample) + special.xlogy(counts, counts)

    def one_level(self, sample: _Sample) -> np.ndarray:
        """Return the fleet's log-likelihood at its best common level: (replicates, βs)."""
        count = sample.counts.sum(axis=1, keepdims=True)
        log_total = special.logsumexp(self.log_exposure(sample), axis=-2)
        return self.shape(sample).sum(axis=1) - count * log_total + special.xlogy(count, count)

    def overdispersion(self, sample: _Sample) -> np.ndarray:
        """Return the score for a spread of levels: Σ (count - expected)² - count, at the common estimates."""
        values, counts = self.one_level(sample), self.by_system(sample.counts)
        exposure = np.broadcast_to(self.log_exposure(sample), (*counts.shape, len(_FACTORS)))
        row, i = np.arange(len(values)), np.clip(values.argmax(axis=1), 1, len(_FACTORS) - 2)
        shift = _vertex(*(values[row, i + j] for j in (-1, 0, 1)))[:, None]
        left, middle, right = (exposure[row, :, i + j] for j in (-1, 0, 1))
        at_peak = middle + shift * (right - left) / 2 + shift**2 * (left + right - 2 * middle) / 2
        total = counts.sum(axis=1)
        return ((counts - total[:, None] * special.softmax(at_peak, axis=1)) ** 2).sum(axis=1) - total

    def centred(self, profile: Callable[[Self], np.ndarray]) -> Self:
        """Return the grid around the peak of a profile likelihood of β."""
        grid = self
        for _ in range(2):
            values = profile(grid)[0]
            i = int(np.clip(values.argmax(), 1, len(values) - 2))
            shift = _vertex(*values[i - 1 : i + 2])
            grid = replace(grid, beta=grid.beta * _FACTORS[i] * (_FACTORS[1] / _FACTORS[0]) ** shift)
        return grid

    def sample(self, window: np.ndarray, log_age: np.ndarray) -> _Sample:
        """Total failures (replicates, failures) by their windows."""
        size = (len(window), len(self.fleet._records.windows))
        cell = (window + size[1] * np.arange(size[0])[:, None]).ravel()
        log_age = np.where(self.fleet._records.windows.counted[window], 0, log_age).ravel()
        return _Sample(*(np.bincount(cell, x, size[0] * size[1]).reshape(size) for x in (None, log_age)))

    def draw(self, group: np.ndarray, owner: np.ndarray, size: int, rng: np.random.Generator) -> _Sample:
        """Scatter each failure over the windows of its `owner`. `group` is each window's owner."""
        log_increment = self._log_increments[:, len(_FACTORS) // 2]
        first = np.searchsorted(group, np.arange(group[-1] + 1))
        so_far = np.cumsum(np.exp(log_increment - np.logaddexp.reduceat(log_increment, first)[group]))
        window = np.searchsorted(so_far, owner + rng.random((size, len(owner))))
        window = np.clip(window, first[owner], np.r_[first[1:], len(group)][owner] - 1)
        start, end = (x[window] for x in self._ends)
        age = age_at_share(start, end, 1 - rng.random(window.shape), self.beta)
        return self.sample(window, np.log(np.maximum(age, 1e-300)))

    def rerun(self, counts: np.ndarray, stops: np.ndarray, size: int, rng: np.random.Generator) -> _Sample:
        """Simulate fleets at the common level. The windows in `stops` run until they reach their `counts`."""
        (start, end), increment = self._ends, np.exp(self._log_increments[:, len(_FACTORS) // 2])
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
    fleet, windows = grid.fleet, grid.fleet._records.windows
    exact = grid.sample(
        fleet._records.failure_window[None, keep],
        np.log(fleet._records.failures.age[keep] / fleet.max_age),
    )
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
    grid = _BetaGrid(fleet).centred(lambda grid: grid.own_levels(seen).sum(axis=1))
    if np.count_nonzero(np.ptp(grid.own_levels(seen)[0], axis=1) > 1e-6) < 2:
        raise EstimationError(
            "Comparing β needs two systems or more whose failures say something about it: an exact age "
            "before the end of observation, or counts in several windows."
        )
    owner = np.repeat(fleet._records.window_system, seen.counts[0])

    def statistic(sample: _Sample) -> np.ndarray:
        each = grid.own_levels(sample)
        return 2 * np.maximum(_peak(each).sum(axis=1) - _peak(each.sum(axis=1)), 0)

    def draw(size: int, rng: np.random.Generator) -> _Sample:
        return grid.draw(fleet._records.window_system, owner, size, rng)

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
        return 2 * np.maximum(_peak(grid.own_levels(sample).sum(axis=1)) - _peak(grid.one_level(sample)), 0)

    def draw(size: int, rng: np.random.Generator) -> _Sample:
        one_group = np.zeros(len(fleet._records.windows), int)
        return grid.draw(one_group, np.zeros(fleet.n_failures, int), size, rng)

    return _test("level", statistic, seen, draw, level, replicates, seed)
