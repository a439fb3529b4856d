"""The outlook as a `Predictor`."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.outlook.seasons import mean_factor, moments
from bayesrepair.outlook.stages import exposure
from bayesrepair.processes.draws import NEW
from bayesrepair.processes.future import NO_COVARIATES, Future, Scenario
from bayesrepair.processes.poisson import draw_poisson

_GROUP = 256  # systems whose levels are drawn together
_KEPT = 25_000_000  # draws of levels that are kept; any others are drawn again from the seed


@dataclass(frozen=True, eq=False)
class Futures:
    """D futures of S systems, over J steps of running time from the end of each one's record.

    Rates are in failures for each unit of `exposure`, at a level of 1.

    Attributes
    ----------
    beta : float
        The exponent of the fleet's age curve.
    knots : (J,)
        The running time at which each step begins, over the longest observed age. The last never ends.
    path : (D, J)
        The rate that the fleet's systems share.
    new_beta, new_path : (D,) and (D, J)
        The exponent and the rate of systems that join.
    likeness, memory : (D,)
        The shape of the levels' gamma distribution, and which row of `failures` and `average` applies.
    failures, average : (half-lives, S)
        Each system's discounted failures, and those of an average system in its place.
    level, size : (S,)
        Each system's expected level, and its exposure so far.
    season : (D, half months) or None
        The factor on the rate through four years of the calendar, which then repeat.
    """

    fleet: Fleet
    seed: int
    beta: float
    knots: np.ndarray
    path: np.ndarray
    new_beta: np.ndarray
    new_path: np.ndarray
    likeness: np.ndarray
    memory: np.ndarray
    failures: np.ndarray
    average: np.ndarray
    level: np.ndarray
    size: np.ndarray
    season: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    bayesian: bool = field(default=True, init=False)
    closed_form: bool = field(default=True, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(self.path)

    @cached_property
    def known_variety(self) -> np.ndarray:
        """The squared coefficient of variation of the levels of the fleet's own systems, in each future."""
        variety = np.empty(len(self.likeness))
        for k, h in set(zip(self.likeness.tolist(), self.memory.tolist(), strict=True)):
            shape, rate = k + self.failures[h], k + self.average[h]
            found = np.mean(shape * (shape + 1) / rate**2) / np.mean(shape / rate) ** 2 - 1
            variety[(self.likeness == k) & (self.memory == h)] = found
        return variety

    @cached_property
    def variety(self) -> np.ndarray:
        """The squared coefficient of variation of a new system's level, in each future.

        Long records need little help from the prior, so they can differ by far more than its shape says.
        """
        return np.maximum(self.known_variety, 1 / self.likeness)

    @cached_property
    def _kept(self) -> dict[int, np.ndarray]:
        return {}

    @cached_property
    def _edges(self) -> np.ndarray:
        n = self.fleet.n_systems
        return np.linspace(0, n, -(-n // _GROUP) + 1).astype(int)

    def _group(self, number: int) -> np.ndarray:
        """Return the levels of one group of systems: (systems, D)."""
        if number in self._kept:
            return self._kept[number]
        rows, rng = slice(*self._edges[number : number + 2]), np.random.default_rng([self.seed, number])
        shape, rate = (x[:, rows].T[:, self.memory] + self.likeness for x in (self.failures, self.average))
        drawn = np.maximum(rng.standard_gamma(shape), 1e-100) / rate
        # The path already holds the doubt about the fleet's total, so the levels only share it out.
        drawn *= self.size[rows] @ self.level[rows] / (self.size[rows] @ drawn)
        if len(self._kept) * _GROUP * len(self.path) > _KEPT:
            self._kept.popitem()
        self._kept[number] = kept = drawn.astype(np.float32)
        return kept

    def levels(self, system: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield places in `system`, a group at a time, with the draws of their levels: (places, D)."""
        group = np.searchsorted(self._edges, system, side="right") - 1
        for number in np.unique(group[system != NEW]):
            places = np.flatnonzero(group == number)
            yield places, self._group(int(number))[system[places] - self._edges[number]]

    def _steps(self, start: np.ndarray, end: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Cut spans of age at the knots, as far as any reaches: (T, steps + 1), over the longest age."""
        start, end, now = (x[:, None] / self.fleet.max_age for x in (start, end, now))
        steps = max(1, np.searchsorted(self.knots, (end - now).max()))
        return np.clip(now + np.r_[-np.inf, self.knots[1:steps], np.inf], start, end)

    def _newcomer(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        spans, row = np.unique(np.column_stack([start, end]), axis=0, return_inverse=True)
        cuts = self._steps(spans[:, 0], spans[:, 1], np.zeros(len(spans)))
        mean = np.zeros((len(spans), len(self.path)))
        for step in range(cuts.shape[1] - 1):
            inside = cuts[:, step + 1] > cuts[:, step]
            lower, upper = cuts[inside, step, None], cuts[inside, step + 1, None]
            mean[inside] += exposure(lower, upper, self.new_beta) * self.new_path[:, step]
        return mean[row.ravel()]

    def is_poisson(self, system: np.ndarray) -> bool:
        return not (system == NEW).any()

    def expected(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        mean, new = np.empty((len(system), len(self.path))), system == NEW
        now = records_of(self.fleet).current_age[system]
        with np.errstate(over="ignore"):
            for places, level in self.levels(system):
                cuts = self._steps(start[places], end[places], now[places])
                worn = np.minimum(exposure(cuts[:, :-1], cuts[:, 1:], self.beta), 1e200)
                mean[places] = worn @ self.path[:, : worn.shape[1]].T * level
            if self.season is not None and not new.all():
                cycle = records_of(self.fleet).last_cycle[system[~new]]
                mean[~new] *= mean_factor(self.season, *moments(self.fleet, cycle, start[~new], end[~new]))
            if new.any():
                mean[new] = self._newcomer(start[new], end[new])
        return mean.T

    def survival(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        hazard, new = self.expected(start, end, system), system == NEW
        if new.any():
            hazard[:, new] = np.log1p(hazard[:, new] * self.variety[:, None]) / self.variety[:, None]
        return np.exp(-hazard)

    def draw_counts(self, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return draw_poisson(self._draw_means(system, edges, rng), rng)

    def scenario(self, future: Future) -> Scenario | None:
        """Give new systems the season in which they run, which their ages alone do not tell."""
        if future.covariates is not None:
            raise DataError(NO_COVARIATES)
        if (season := self.season) is None or not future.new.any():
            return None
        dates, lives = future.dates, future.lives

        def draw(some: slice, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            mean, new = self._draw_means(future.system[some], edges, rng), future.new[some]
            if new.any():
                when = dates.moment_at(lives[some][new, None], edges[new])
                factor = mean_factor(season, when[:, :-1].ravel(), when[:, 1:].ravel())
                mean[:, new] *= factor.T.reshape(len(mean), len(when), -1)
            return draw_poisson(mean, rng)

        return Scenario(draw)

    def _draw_means(self, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        new, periods = system == NEW, edges.shape[1] - 1
        ages = np.where(new, 0.0, records_of(self.fleet).current_age[system])[:, None] + edges
        mean = self.expected(ages[:, :-1].ravel(), ages[:, 1:].ravel(), np.repeat(system, periods))
        mean = mean.reshape(-1, len(system), periods)
        if new.any():
            k = 1 / self.variety[:, None]
            mean[:, new] *= np.maximum(rng.gamma(k, 1 / k, (len(k), new.sum())), 1e-100)[..., None]
        return mean
