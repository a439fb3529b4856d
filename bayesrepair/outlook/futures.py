"""The outlook as a `Predictor`: its draws, and the formulas that need none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet
from bayesrepair.outlook.curve import AgeCurve, exposure
from bayesrepair.outlook.effects import Effects
from bayesrepair.outlook.levels import Levels, with_fixed_total
from bayesrepair.outlook.seasons import mean_factor
from bayesrepair.outlook.stages import moments
from bayesrepair.processes.draws import NEW, slices
from bayesrepair.processes.future import Future, Scenario, present_ages
from bayesrepair.processes.poisson import draw_poisson
from bayesrepair.processes.terms import future_values

_GROUP = 256  # systems whose levels are drawn together
_KEPT = 25_000_000  # draws of levels that are kept; any others are drawn again from the seed
_BLOCK = 250_000  # values in one temporary array of a formula
_PIECES = 12  # at least, into which a new system's horizon is cut to follow the season
_NO_ATTRIBUTES = (
    "Values of covariates were given, but the outlook uses none. Make it with them, or drop them."
)


@dataclass(frozen=True, eq=False)
class Paths:
    """What all systems share in D futures, over J steps. Rates are factors on the age curve, at a level of 1.

    Attributes
    ----------
    path : (D, J)
        The rate of the fleet's own systems.
    new_beta, new_path : (D,) and (D, J)
        The exponent of the age curve, and the rate, of an average system that joins.
    method : (D,)
        Which of the methods of `Levels` holds.
    season : (D, half months) or None
        The factor on the rate through four years of the calendar, which then repeat.
    """

    path: np.ndarray
    new_beta: np.ndarray
    new_path: np.ndarray
    method: np.ndarray
    season: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Futures:
    """The futures of a fleet, in steps of running time from the end of each system's record.

    Attributes
    ----------
    seed : int
        From which the systems' levels are drawn when they are needed.
    knots : (J,)
        The running time at which each step begins, over the longest observed age. The last never ends.
    paths, nodes : Paths
        The draws, and the fixed paths over which the formulas integrate.
    """

    fleet: Fleet
    seed: int
    knots: np.ndarray
    curve: AgeCurve
    levels: Levels
    paths: Paths
    nodes: Paths
    effects: Effects | None = None
    notes: tuple[str, ...] = ()
    bayesian: bool = field(default=True, init=False)
    closed_form: bool = field(default=True, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(self.paths.path)

    @cached_property
    def _kept(self) -> dict[int, np.ndarray]:
        return {}

    @cached_property
    def _curve_error(self) -> np.ndarray:
        """The error of a bend, which systems of like age share, as a part of their levels: (S, R)."""
        ages = self.fleet._records.current_age / self.fleet.max_age
        return self.curve.error_ahead(ages, self.levels.exposure * self.levels.mean)

    def _group(self, number: int) -> np.ndarray:
        """Return the levels of one group of systems: (systems, D)."""
        if number in self._kept:
            return self._kept[number]
        rng, method = np.random.default_rng([self.seed, number]), self.paths.method
        shape, mean = self.levels.posterior(slice(number * _GROUP, (number + 1) * _GROUP))
        drawn = np.maximum(rng.standard_gamma(shape[:, method]), 1e-30) * (mean / shape)[:, method]
        if self.fleet.n_systems <= _GROUP:
            # The path already holds the doubt about the fleet's total, so the levels only share it out. In a
            # larger fleet they add next to nothing to that doubt.
            drawn = with_fixed_total(drawn.T, self.levels.mean, self.levels.exposure).T
        if (error := self._curve_error[number * _GROUP : (number + 1) * _GROUP]).size:
            normals = np.random.default_rng(self.seed + 1).standard_normal((error.shape[1], len(method)))
            drawn *= np.exp(error @ normals - (error**2).sum(axis=1, keepdims=True) / 2)
        if len(self._kept) * drawn.size > _KEPT:
            self._kept.popitem()
        self._kept[number] = kept = drawn.astype(np.float32)
        return kept

    def drawn_levels(self, system: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield places in `system`, a group at a time, with the draws of their levels: (places, D)."""
        group, member = np.divmod(system, _GROUP)
        for number in np.unique(group[system != NEW]):
            places = np.flatnonzero(group == number)
            yield places, self._group(int(number))[member[places]]

    @cached_property
    def _newcomer(self) -> np.ndarray:
        """The mean and the mean square of what size and attributes do to a new system's rate."""
        if self.effects is None:
            return np.ones(2)
        return self.effects.newcomers(np.full((1, self.effects.logs.shape[1]), np.nan))[:, 0]

    def _new_shape(self, method: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Return the gamma shape of a new system's level, given the two moments of its attributes' factor."""
        # Long records need little help from the prior, so they can differ by far more than its shape says.
        variety = np.maximum(self.levels.variety, 1 / self.levels.shape)[method]
        return 1 / (np.multiply.outer(1 + variety, factor[1] / factor[0] ** 2) - 1)

    def _steps(self, start: np.ndarray, end: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Cut spans of age at the knots, as far as any reaches. Return the wear there: (T, steps + 1)."""
        start, end, now = (x[:, None] / self.fleet.max_age for x in (start, end, now))
        steps = max(1, np.searchsorted(self.knots, (end - now).max()))
        return self.curve.wear(np.clip(now + np.r_[-np.inf, self.knots[1:steps], np.inf], start, end))

    def _season(
        self, paths: Paths, start: np.ndarray, end: np.ndarray, system: np.ndarray
    ) -> np.ndarray | float:
        if paths.season is None:
            return 1.0
        cycle = self.fleet._records.last_cycle[system]
        return mean_factor(paths.season, *moments(self.fleet, cycle, start, end))

    def _of_new(self, paths: Paths, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the expected failures of a new system with a factor of 1: (T, D)."""
        spans, row = np.unique(np.column_stack([start, end]), axis=0, return_inverse=True)
        cuts = self._steps(spans[:, 0], spans[:, 1], np.zeros(len(spans)))
        mean = np.zeros((len(spans), len(paths.path)))
        for step in range(cuts.shape[1] - 1):
            inside = cuts[:, step + 1] > cuts[:, step]
            lower, upper = cuts[inside, step, None], cuts[inside, step + 1, None]
            mean[inside] += exposure(lower, upper, paths.new_beta) * paths.new_path[:, step]
        return mean[row.ravel()]

    @np.errstate(over="ignore")
    def _shared(self, paths: Paths, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        """Return the expected failures at a level of 1, or for a new system at its mean level: (T, D)."""
        mean, new = np.empty((len(system), len(paths.path))), system == NEW
        if new.any():
            mean[new] = self._of_new(paths, start[new], end[new]) * self._newcomer[0]
        if not new.all():
            start, end, system = start[~new], end[~new], system[~new]
            cuts = self._steps(start, end, self.fleet._records.current_age[system])
            worn = np.minimum(exposure(cuts[:, :-1], cuts[:, 1:], self.curve.beta), 1e200)
            mean[~new] = worn @ paths.path[:, : worn.shape[1]].T * self._season(paths, start, end, system)
        return mean

    def _at_nodes(
        self, start: np.ndarray, end: np.ndarray, system: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some of the spans at a time, with their expected failures on each node: (some, nodes)."""
        level = np.r_[self.levels.mean, 1.0]  # the last is that of `NEW`
        for some in slices(max(len(system), 1), _BLOCK // len(self.nodes.path)):
            yield (
                some,
                self._shared(self.nodes, start[some], end[some], system[some]) * level[system[some], None],
            )

    def mean_count(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        """Return the expected failures in T spans of age, over all futures: (T,)."""
        return np.concatenate([mean.mean(axis=1) for _, mean in self._at_nodes(start, end, system)])

    def failure_probability(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        """Return the probability of a failure in each of T spans of age, over all futures: (T,)."""
        parts = self._at_nodes(start, end, system)
        return np.concatenate(
            [self._risk(mean, system[some], self._newcomer[:, None]) for some, mean in parts]
        )

    @np.errstate(over="ignore")
    def _risk(self, mean: np.ndarray, system: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Return the probability of a failure, where the count on each node is negative binomial.

        `mean` is as from `_at_nodes`, and `factor` as in `_draw_means`.
        """
        method, new = self.nodes.method, system == NEW
        shape, level = self.levels.posterior(system)
        if self.fleet.n_systems <= _GROUP:
            shape = self.levels.shape_of_share(system)
        # This shape has the variance of the level times the lognormal error of a bend.
        shape = 1 / (
            (1 + 1 / shape) * np.exp((self._curve_error[system] ** 2).sum(axis=1, keepdims=True)) - 1
        )
        level, shape = level[:, method], shape[:, method]
        level /= level.mean(axis=1, keepdims=True)
        level[new], shape[new] = 1, self._new_shape(method, factor).T
        return -np.expm1(-shape * np.log1p(mean * level / shape)).mean(axis=1)

    def renewed(
        self, horizon: np.ndarray, system: np.ndarray, stated: pd.DataFrame | None = None
    ) -> np.ndarray:
        """Return the expected failures of new systems that take these ones' places and run for `horizon`.

        Each starts at age 0 with no history. It has the size and attributes of the one that it replaces,
        except as `stated` in a table with a row for each, or one for all.
        """
        factor = np.ones(len(system))
        if self.effects is not None:
            logs = self.effects.as_new(system)
            given = np.nan if stated is None else self.effects.stated(self.fleet, stated)
            factor = self.effects.factor(np.where(np.isnan(given), logs, given))
        elif stated is not None:
            raise DataError(_NO_ATTRIBUTES)
        now = self.fleet._records.current_age[system]
        for rows in slices(len(system), _BLOCK // len(self.nodes.path)):
            season = self._season(self.nodes, now[rows], (now + horizon)[rows], system[rows])
            factor[rows] *= (self._of_new(self.nodes, 0 * now[rows], horizon[rows]) * season).mean(axis=1)
        return factor

    def draw_renewed(self, horizon: np.ndarray, mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the failures of new systems for which `renewed` gave this `mean`: (D, S, 1)."""
        new, edges = np.full(len(mean), NEW), np.column_stack([0 * horizon, horizon])
        average = self.mean_count(0 * horizon, horizon, new) / self._newcomer[0]
        factor = np.divide(mean, average, out=np.ones(len(mean)), where=mean > 0)
        return draw_poisson(self._draw_means(new, edges, np.array([factor, factor**2]), rng), rng)

    def is_poisson(self, system: np.ndarray) -> bool:
        return not (system == NEW).any()

    @np.errstate(over="ignore")
    def expected(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        mean = self._shared(self.paths, start, end, system)
        for places, level in self.drawn_levels(system):
            mean[places] *= level
        return mean.T

    def survival(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        hazard, new = self.expected(start, end, system), system == NEW
        if new.any():
            shape = self._new_shape(self.paths.method, self._newcomer)[:, None]
            hazard[:, new] = shape * np.log1p(hazard[:, new] / shape)
        return np.exp(-hazard)

    def draw_counts(self, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return draw_poisson(self._draw_means(system, edges, self._newcomer[:, None], rng), rng)

    def _draw_means(
        self, system: np.ndarray, edges: np.ndarray, factor: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw expected failures, (D, S, K). `factor` is as `_newcomer`, for each new system or for all."""
        new, periods = system == NEW, edges.shape[1] - 1
        ages = present_ages(self.fleet, system)[:, None] + edges
        mean = self.expected(ages[:, :-1].ravel(), ages[:, 1:].ravel(), np.repeat(system, periods))
        mean = mean.reshape(-1, len(system), periods)
        if new.any():
            shape = self._new_shape(self.paths.method, factor)
            level = np.maximum(rng.gamma(shape, 1 / shape, (len(shape), new.sum())), 1e-100)
            mean[:, new] *= (level * factor[0] / self._newcomer[0])[..., None]
        return mean

    def _stated(self, future: Future) -> np.ndarray:
        """Return what stated attributes do, (2, S): as `_newcomer`, or for a known system as a ratio."""
        if future.covariates is None:
            return np.where(future.new, self._newcomer[:, None], 1)
        if self.effects is None:
            raise DataError(_NO_ATTRIBUTES)
        stated, new = self.effects.stated(self.fleet, future_values.lasting(future)), future.new
        factor, own = np.empty((2, len(new))), self.effects.logs[future.system[~new]]
        factor[:, new] = self.effects.newcomers(stated[new])
        changed = np.where(np.isnan(stated[~new]), own, stated[~new])
        factor[:, ~new] = self.effects.factor(changed) / self.effects.factor(own)
        return factor

    def scenario(self, future: Future) -> Scenario | None:
        """Apply stated attributes, and give new systems their season, which their ages alone do not tell."""
        seasonal = self.paths.season is not None and future.new.any()
        if future.covariates is None and not seasonal:
            return None
        factor, dates, lives = self._stated(future), future.dates if seasonal else None, future.lives

        def in_season(paths: Paths, some: slice, edges: np.ndarray) -> np.ndarray | float:
            """Return the season's factor on the new ones among some systems: (D, new ones, periods)."""
            new = future.new[some]
            if paths.season is None or dates is None or not new.any():
                return 1.0
            # A new system's rate changes fast with its age, so each piece of a period counts by its failures.
            lengths = np.diff(edges[new])
            pieces = math.ceil(_PIECES / lengths.shape[1])
            ages = edges[new, :-1] + np.multiply.outer(np.linspace(0, 1, pieces + 1), lengths)
            weight = self.curve.exposure(ages[:-1] / self.fleet.max_age, ages[1:] / self.fleet.max_age)
            weight = weight.clip(1e-200, 1e200)
            when = dates.moment_at(lives[some][new, None], ages)  # (pieces + 1, new ones, periods)
            mean = np.zeros((lengths.size, len(paths.season)))
            for start, end, share in zip(when[:-1], when[1:], weight / weight.sum(axis=0), strict=True):
                mean += share.reshape(-1, 1) * mean_factor(paths.season, start.ravel(), end.ravel())
            return mean.T.reshape(-1, *lengths.shape)

        def draw(some: slice, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            new = future.new[some]
            mean = self._draw_means(future.system[some], edges, factor[:, some][:, new], rng)
            mean[:, ~new] *= factor[0, some][~new, None]
            mean[:, new] *= in_season(self.paths, some, edges)
            return draw_poisson(mean, rng)

        def average(running: np.ndarray, risk: bool) -> np.ndarray:
            ages, edges = present_ages(self.fleet, future.system), np.column_stack([0 * running, running])
            ratio, found = factor[0] / np.where(future.new, self._newcomer[0], 1), []
            for some, mean in self._at_nodes(ages, ages + running, future.system):
                new = future.new[some]
                mean *= ratio[some, None]
                mean.T[:, new, None] *= in_season(self.nodes, some, edges[some])
                found.append(
                    self._risk(mean, future.system[some], factor[:, some][:, new])
                    if risk
                    else mean.mean(axis=1)
                )
            return np.concatenate(found)

        return Scenario(draw, average=average)
