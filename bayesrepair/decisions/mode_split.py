"""Each failure mode's share of the failures to come.

D is the number of futures, S that of a schedule's systems, and K that of the modes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrepair._common.errors import unknown
from bayesrepair._common.limits import MAX_STORED_VALUES, check_size
from bayesrepair.data.fleet import Fleet
from bayesrepair.decisions import mode_drift
from bayesrepair.decisions.amounts import Categories
from bayesrepair.decisions.growth.mode_rates import draw_mode_rates
from bayesrepair.decisions.schedule import Schedule
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.predictor import Forecaster, predictor_of
from bayesrepair.processes.draws import NEW, Params
from bayesrepair.processes.modes import mode_shares
from bayesrepair.processes.modes.by_mode import ByMode, ByModeModel
from bayesrepair.processes.modes.by_system import SystemModesModel
from bayesrepair.processes.modes.mode_shares import OTHER, common_modes, labels_of, mode_codes, require_modes

_RARE = 20  # failures; a mode with more goes by its own count, lest a crowd of rare ones pull it down
_AGE_GROUPS = 6  # of systems that are taken to have the same shares under `ByMode`
_DRAWS_FOR_MEAN = 500


def own_modes(fit: Forecaster) -> ByModeModel | None:
    """Return the fit's model, if that has modes of its own."""
    model = fit._fitted.model if isinstance(fit, Fit) else None
    return model if isinstance(model, ByModeModel) else None


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes that are kept apart, named by `column`, and each exact failure's position among them.

    `model` is the fit's, if these are its own modes.
    """

    fleet: Fleet
    column: str
    names: tuple[str, ...]
    code: np.ndarray
    model: ByModeModel | None = None

    @classmethod
    def of(cls, fit: Forecaster, column: str | None = None) -> "Modes":
        """Take the fit's own, or else the record's. With none, or too many, all failures are "other"."""
        if (model := own_modes(fit)) and column in (None, model.by_mode.column):
            return cls(fit.fleet, model.by_mode.column, model.modes, model.record.code, model)
        column = column or ByMode.column
        names = common_modes(fit.fleet, column, ByMode.min_failures)
        names = names if len(names) <= mode_shares.MOST_MODES else ()
        if not names or (mode_codes(fit.fleet, column, names) < 0).any():
            names += (OTHER,)
        return cls(fit.fleet, column, names, mode_codes(fit.fleet, column, names))

    def require(self) -> "Modes":
        """Refuse a record that names no mode, or too many."""
        require_modes(self.fleet, self.column)
        if not self.model:
            mode_shares.check_mode_count(len(common_modes(self.fleet, self.column, ByMode.min_failures)))
        return self

    def position(self, mode: object) -> int:
        """Return the position of the mode that a user named."""
        if str(mode) not in self.names:
            raise unknown("mode", mode, self.names)
        return self.names.index(str(mode))

    @property
    def counts(self) -> np.ndarray:
        """Each mode's failures so far: (K,)."""
        return np.bincount(self.code, minlength=len(self.names))

    def rare(self) -> pd.DataFrame | None:
        """Return the `size` and the `position` of each rare label, if "other" holds one that failed once."""
        labels = pd.Series(labels_of(self.fleet, self.column), dtype=object)
        table = pd.Series(self.code).groupby(labels).agg(size="size", position="first")
        table = table[(table["size"] <= _RARE) & ~table.index.str.casefold().isin(["", OTHER])]
        singles = table["position"][table["size"] == 1]
        return table if OTHER in self.names and (singles == self.position(OTHER)).any() else None

    def with_unseen(self, relative: np.ndarray) -> np.ndarray | None:
        """Draw the shares, (N, K), with the modes yet to fail added to "other". None if none are due.

        Rare modes were sorted by their own counts: those kept apart were unlucky, and those in "other" lucky.
        `relative`, (N, K), moves the common modes, which stay as they were on average.
        """
        if (rare := self.rare()) is None:
            return None
        counts, position = rare["size"].to_numpy(), rare["position"].to_numpy()
        (size, width), rng = relative.shape, np.random.default_rng(0)  # the seed must not sway a ranking
        seen, unseen = draw_mode_rates(counts, size, rng, position)
        rates = np.pad(seen, [(0, 0), (0, width - seen.shape[1])])
        rates[:, self.position(OTHER)] += unseen
        # The rare modes and the unseen ones share the rate that the rare ones have shown together.
        rates *= (rng.gamma(counts.sum(), size=size) / rates.sum(axis=1))[:, None]
        rest = self.counts - np.bincount(position, counts, width)
        rates += rng.gamma(rest.sum(), size=(size, 1)) * _normalised(rest * relative)
        return _normalised(rates)

    def mean_with_unseen(self) -> np.ndarray | None:
        """Return the mean of `with_unseen`: (K,)."""
        shares = self.with_unseen(np.ones((_DRAWS_FOR_MEAN, len(self.names))))
        return None if shares is None else shares.mean(axis=0)


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum(axis=-1, keepdims=True) + 1e-300)


def coming_values(modes: Modes, fit: Forecaster) -> Params:
    """Return the values of a fit of `ByMode`, with the shares of the failures to come for the record's."""
    model = modes.model
    assert model is not None and isinstance(fit, Fit)
    p = model.complete(fit._fitted.params)
    if fit._fitted.bayesian:
        shares = modes.with_unseen(p["mode_share"] / p["mode_share"].mean(axis=0))
    else:
        shares = modes.mean_with_unseen()
    # A mode that the user named, and that has not failed, keeps the fit's share.
    return p if shares is None else model.weighted(p, np.where(modes.counts > 0, shares / p["mode_share"], 1))


class OwnModes(NamedTuple):
    """Each system's recent `failures` by mode, (S, K), and what the fleet's shares count for."""

    failures: sparse.csr_array
    concentration: float


@dataclass(frozen=True, eq=False)
class ModeSplit:
    """How a schedule's failures divide among the modes.

    Systems fall into G groups, by age or by being new. A failure repeats one of its system's `own` modes, or
    else takes its group's shares.

    Attributes
    ----------
    group : (S,)
    shares : (G, periods or 1, D, K)
    mean : (G, K)
        The expected shares over the whole horizon, whatever the seed.
    """

    group: np.ndarray
    shares: np.ndarray
    mean: np.ndarray
    own: OwnModes | None = None

    @classmethod
    def of(cls, modes: Modes, schedule: Schedule, rng: np.random.Generator) -> "ModeSplit":
        """Follow the fit's own modes, or else the record's recent shares."""
        size, width = schedule.futures, len(modes.names)
        if width == 1:
            return cls(np.zeros(len(schedule.system), int), np.ones((1, 1, size, 1)), np.ones((1, 1)))
        check_size(size * width, "A forecast by mode", "Use fewer draws.")
        if not modes.model:
            return cls._drifting(modes, schedule, rng)
        check_size(size * width * schedule.periods, "A forecast by mode", "Ask for fewer periods.")
        if isinstance(modes.model, SystemModesModel):
            return SplitBySystem.from_fit(modes.model, modes, schedule)
        return cls._fitted(modes.model, modes, schedule)

    @classmethod
    def _fitted(cls, model: ByModeModel, modes: Modes, schedule: Schedule) -> "ModeSplit":
        """Follow the modes' curves, for a few groups of systems of like age."""
        p, ages = coming_values(modes, schedule.fit), schedule.ages[:, None] + schedule.edges
        shape = schedule.periods, schedule.futures, len(modes.names)
        most = int(np.clip(MAX_STORED_VALUES / 20 / math.prod(shape), 1, _AGE_GROUPS))
        distinct, rank = np.unique(ages[:, 0], return_inverse=True)
        group = rank * min(most, len(distinct)) // len(distinct)
        shares, mean = np.empty((group.max() + 1, *shape)), np.empty((group.max() + 1, shape[-1]))
        for number in range(len(shares)):
            edges = ages[group == number].T
            for period in range(schedule.periods):
                shares[number, period] = model.shares(p, edges[period], edges[period + 1])
            # A draw that brings more failures counts for more.
            weight = np.clip(model.expected(p, edges[0, :1], edges[-1, :1]), 1e-100, 1e100)[:, 0]
            mean[number] = np.average(model.shares(p, edges[0], edges[-1]), axis=0, weights=weight)
        return cls(group, shares, mean)

    @classmethod
    def _drifting(cls, modes: Modes, schedule: Schedule, rng: np.random.Generator) -> "ModeSplit":
        """Follow the record, with one group for the fleet's systems and one for new ones."""
        fleet, new, running = modes.fleet, schedule.system == NEW, schedule.edges[:, -1]
        history = mode_drift.ModeHistory(fleet, modes.code, len(modes.names), mode_drift.TUNING)
        kinds, group = np.unique(new, return_inverse=True)
        unseen, ahead = modes.mean_with_unseen(), running.mean() * fleet.n_systems / fleet.exposure
        shares, means = np.empty((len(kinds), 1, schedule.futures, len(modes.names))), []
        in_doubt = predictor_of(schedule.fit).bayesian
        for number, is_new in enumerate(kinds):
            failures, mean = history.when_young(running[new].max()) if is_new else history.present
            mean = _normalised(mean if unseen is None else mean * unseen / modes.counts)
            means.append(mean)
            shares[number] = history.draw(mean, failures, ahead, schedule.futures, rng) if in_doubt else mean
        own = None
        if not new.all() and (found := history.by_system()):
            own = OwnModes(sparse.csr_array(found[0][schedule.system] * ~new[:, None]), found[1])
            own.failures.eliminate_zeros()
        return cls(group, shares, np.array(means), own)

    @cached_property
    def _table(self) -> Categories:
        return Categories(self.shares.reshape(-1, self.shares.shape[-1]))

    def mean_shares(self, systems: slice) -> np.ndarray:
        """Return the expected shares at some of the systems: (some, K)."""
        shares = self.mean[self.group[systems]]
        if self.own is None:
            return shares
        return _normalised(self.own.failures[systems].toarray() + self.own.concentration * shares)

    def draw(
        self,
        future: np.ndarray,
        system: np.ndarray,
        period: np.ndarray,
        count: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Split positive counts, sorted by future and system, as `Categories.share_out` does."""
        _, periods, futures, modes = self.shares.shape
        if modes == 1:
            return np.arange(len(count)), np.zeros(len(count), int), count
        row = (self.group[system] * periods + np.minimum(period, periods - 1)) * futures + future
        if self.own is None:
            return self._table.share_out(row, count, rng)
        # A system has one draw of its shares in each future, for all the periods.
        cell = np.cumsum(np.r_[False, (np.diff(future) != 0) | (np.diff(system) != 0)])[: len(count)]
        first = np.flatnonzero(np.diff(cell, prepend=-1))
        # Each failure repeats one of its system's own modes with the probability `chance`.
        past = self.own.failures.sum(axis=1)[system[first]]
        chance = rng.beta(past + 1e-9, self.own.concentration) * (past > 0)
        repeats = rng.binomial(np.minimum(count, 1e15).astype(np.int64), chance[cell]).astype(float)
        rest, some = np.flatnonzero(count > repeats), np.flatnonzero(repeats)
        which, mode, size = self._table.share_out(row[rest], (count - repeats)[rest], rng)
        used, cell = np.unique(cell[some], return_inverse=True)
        choices, weights = self._own_shares(future[first[used]], system[first[used]], rng)
        own_which, choice, own_size = Categories(weights).share_out(cell, repeats[some], rng)
        own_mode = choices[cell[own_which], choice]
        return np.r_[rest[which], some[own_which]], np.r_[mode, own_mode], np.r_[size, own_size]

    def _own_shares(
        self, future: np.ndarray, system: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return these systems' own modes, and a draw of their shares: both (systems, most modes of one)."""
        assert self.own is not None
        table = self.own.failures
        starts, lengths = table.indptr[system], np.diff(table.indptr)[system]
        row, column = np.nonzero(np.arange(lengths.max(initial=1)) < lengths[:, None])
        entry = starts[row] + column
        mode = table.indices[entry]
        choices, weights = (np.zeros((len(system), lengths.max(initial=1)), kind) for kind in (int, float))
        # Own modes drift with the fleet's. Only systems in service have any, and they are group 0.
        drift = self.shares[0, 0, future[row], mode] / self.mean[0, mode]
        choices[row, column], weights[row, column] = mode, (rng.gamma(table.data[entry]) + 1e-100) * drift
        return choices, _normalised(weights)


@dataclass(frozen=True, eq=False)
class SplitBySystem(ModeSplit):
    """The split under `Hierarchical(ByMode())`. The one group's `shares` are those of all systems together.

    Attributes
    ----------
    rates : callable
        From a system's place in the schedule, and T spans of age, to its modes' weights in them: (D, T, K).
    ages : (S, periods + 1)
    each_mean : (S, K)
        Each system's expected shares.
    """

    rates: Callable[..., np.ndarray] = field(kw_only=True)
    ages: np.ndarray = field(kw_only=True)
    each_mean: np.ndarray = field(kw_only=True)

    @classmethod
    def from_fit(cls, model: SystemModesModel, modes: Modes, schedule: Schedule) -> "SplitBySystem":
        """Follow the levels from which the systems' counts were drawn."""
        assert isinstance(schedule.fit, Fit)
        p, lives = model.settled(schedule.fit._fitted.futures), schedule.future.lives
        ages, unseen = schedule.ages[:, None] + schedule.edges, modes.mean_with_unseen()
        weights = np.ones(len(modes.names))
        if unseen is not None:
            np.divide(unseen * modes.counts.sum(), modes.counts, out=weights, where=modes.counts > 0)

        def rates(place: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
            levels = model.levels(p, lives[place], drawn=True)[0]
            return model.rises(p | {"mode_m_ref": levels * weights}, start, end) + 1e-200

        total, means = np.zeros(1), []
        for place, edges in enumerate(ages):
            own = rates(place, edges[:1], edges[-1:])[:, 0]
            total = total + own
            means.append(own.mean(axis=0))
        shares, mean = _normalised(total)[None, None], _normalised(total.mean(axis=0))[None]
        each_mean = _normalised(np.array(means))
        return cls(np.zeros(len(ages), int), shares, mean, rates=rates, ages=ages, each_mean=each_mean)

    def mean_shares(self, systems: slice) -> np.ndarray:
        return self.each_mean[systems]

    def draw(
        self,
        future: np.ndarray,
        system: np.ndarray,
        period: np.ndarray,
        count: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parts = [(system[:0], system[:0], count[:0])]
        for place in np.unique(system):
            rows, edges = np.flatnonzero(system == place), self.ages[place]
            shares = _normalised(self.rates(place, edges[:-1], edges[1:])[future[rows], period[rows]])
            which, mode, size = Categories(shares).share_out(np.arange(len(rows)), count[rows], rng)
            parts.append((rows[which], mode, size))
        which, mode, size = map(np.concatenate, zip(*parts, strict=True))
        return which, mode, size
