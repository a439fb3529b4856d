"""Predictions for processes in which a repair sets back the age that the hazard sees."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.limits import MAX_SIMULATED_EVENTS, check_events
from bayesrepair.data.fleet import Fleet, records_of, with_failures
from bayesrepair.data.records import Events
from bayesrepair.processes import missions
from bayesrepair.processes.base import NEW, Params, Process, Systems, n_draws, take
from bayesrepair.processes.histories import Histories, common_noise, random_noise
from bayesrepair.processes.level import rows
from bayesrepair.processes.poisson import draw_poisson
from bayesrepair.processes.spells import Spells, check_history
from bayesrepair.processes.units import whole

_POINTS = 2**13  # histories for one set of parameter values
FEW_DRAWS = 64  # up to this many draws share their random numbers, so that they can be differenced
_BATCH = 2**16  # histories in memory at once
_LONGEST_RECORD = 100_000  # failures of one simulated system


@dataclass(frozen=True)
class VirtualAgeProcess(Process):
    """A process whose intensity is a hazard at the virtual age. A subclass gives the hazard and the repair.

    Predictions that take no generator are repeatable: their random numbers come from `simulation_seed`.
    """

    simulation_seed: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "simulation_seed", require.whole("simulation_seed", self.simulation_seed, 0))

    @abstractmethod
    def _law(self, p: Params) -> Params:
        """Return only the parameters that the next six methods read."""

    @abstractmethod
    def _hazard(self, age: np.ndarray, p: Params) -> np.ndarray:
        """Return the cumulative hazard at a virtual age."""

    @abstractmethod
    def _age_at(self, hazard: np.ndarray, p: Params) -> np.ndarray:
        """Return the virtual age with this cumulative hazard."""

    @abstractmethod
    def _repair(self, base: np.ndarray, run: np.ndarray, p: Params) -> np.ndarray:
        """Return the virtual age after a repair, from that after the last one and the running time since."""

    @abstractmethod
    def _long_run(self, base: np.ndarray, duration: np.ndarray, p: Params) -> np.ndarray:
        """Return the failures expected in a time after a repair, in a history that has had many."""

    @abstractmethod
    def _long_run_reliability(
        self, base: np.ndarray, wait: np.ndarray, length: float, p: Params
    ) -> np.ndarray:
        """Return the reliability of a mission that starts long after such a repair."""

    def _service(self, base: np.ndarray, run: np.ndarray, p: Params) -> np.ndarray:
        """Return the same after preventive maintenance."""
        return base + run

    @property
    def _uses_pm(self) -> bool:
        return False

    @abstractmethod
    def _spell_ages(self, p: Params, spells: Spells, chosen: np.ndarray) -> np.ndarray:
        """Return the virtual age at the start of some spells: (D, chosen)."""

    @abstractmethod
    def _mean_function(self, p: Params, fleet: Fleet, age: np.ndarray) -> np.ndarray:
        """Return the expected failures from new: (D, T)."""

    def _bind(self, fleet: Fleet) -> Self:
        check_history(fleet, self._title)
        return super()._bind(fleet)

    def _present(self, p: Params, fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
        """Return each system's virtual age after its last repair (D, systems), and its time since."""
        spells = Spells.of(fleet, services=self._uses_pm)
        running = spells.running(fleet)
        return self._spell_ages(p, spells, running), spells.length[running]

    def _compensator(self, p: Params, fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
        """Return one draw's integrated intensity: in its window up to each failure, and in each window."""
        spells, law, units = Spells.of(fleet, services=self._uses_pm), self._law(p), whole(fleet)
        spell, window, lower, upper = spells.pieces(replace(units, window=np.arange(len(units.windows))))
        base = self._spell_ages(p, spells, spell)[0]
        with np.errstate(all="ignore"):
            rise = self._hazard(base + upper, law) - self._hazard(base + lower, law)
        totals = np.bincount(window, rise, len(units.windows))
        ends_in_failure = spells.failed[spell] & (np.diff(spell, append=-1) != 0)
        return (np.cumsum(rise) - (np.cumsum(totals) - totals)[window])[ends_in_failure], totals

    def _expected(
        self, p: Params, fleet: Fleet, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        ages, where = np.unique(np.r_[start, end], return_inverse=True)
        mean = self._mean_function(p, fleet, ages)
        with np.errstate(invalid="ignore"):
            rise = mean[:, where[len(start) :]] - mean[:, where[: len(start)]]
        return np.where(end > start, np.where(np.isnan(rise), np.inf, np.maximum(rise, 0)), 0.0)

    def _effort(self, p: Params, fleet: Fleet) -> tuple[int, int, int]:
        """Return the histories for each draw, the distinct ones in all, and the cap on their failures."""
        longest = int(np.bincount(records_of(fleet).failures.cycle, minlength=1).max())
        # A long history averages over its own failures, so fewer are needed.
        points = max(_POINTS >> (longest // 64).bit_length(), 256)
        each = points if n_draws(p) <= FEW_DRAWS else max(points // 64, 16)
        return each, points, max(200, 4 * longest)

    def _batches(
        self, p: Params, fleet: Fleet, state: tuple[np.ndarray, float] | None = None
    ) -> Iterator[tuple[slice, Histories]]:
        """Yield some draws at a time, with their histories from new or from each draw's `state`."""
        (each, points, cap), total = self._effort(p, fleet), n_draws(p)
        base, elapsed = state or (np.zeros(total), 0.0)
        for first in range(0, total, _BATCH // each):
            last = min(first + _BATCH // each, total)
            index = np.arange(first * each, last * each)
            draw, noise = index // each, common_noise(index % points, points, self.simulation_seed)
            law = take(self._law(p), draw)
            yield (
                slice(first, last),
                Histories(self, law, base[draw], np.full(len(draw), elapsed), noise, cap),
            )

    def _origins(
        self, p: Params, fleet: Fleet, start: np.ndarray, system: Systems
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Say where each prediction starts from: a named system's present, if early enough, or else new.

        Return the system or NEW (T,), its age (T,), and its state as `_present` gives it: (D, T) and (T,).
        """
        named = np.broadcast_to(NEW if system is None else system, start.shape)
        known = (named != NEW) & (start >= records_of(fleet).current_age[named])
        age, elapsed, base = np.zeros(len(start)), np.zeros(len(start)), np.zeros((n_draws(p), len(start)))
        if known.any():
            bases, runs = self._present(p, fleet)
            base[:, known], elapsed[known] = bases[:, named[known]], runs[named[known]]
            age[known] = records_of(fleet).current_age[named[known]]
        return np.where(known, named, NEW), age, base, elapsed

    def _reliability(
        self, p: Params, fleet: Fleet, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        named, origin, base, elapsed = self._origins(p, fleet, start, system)
        with np.errstate(all="ignore"):
            result = missions.runs_on(self, rows(self._law(p)), base + elapsed, end - start)
            for one in np.unique(named[start > origin]):
                later = np.flatnonzero((named == one) & (start > origin))
                state = base[:, later[0]], elapsed[later[0]]
                result[:, later] = self._later(p, fleet, state, (start - origin)[later], (end - start)[later])
        return result

    def _later(
        self,
        p: Params,
        fleet: Fleet,
        state: tuple[np.ndarray, float],
        wait: np.ndarray,
        length: np.ndarray,
    ) -> np.ndarray:
        """Return the reliability of missions that start after a wait: a mean over the virtual age by then."""
        result = np.empty((n_draws(p), len(wait)))
        for draws, histories in self._batches(p, fleet, state):
            size, smooth = draws.stop - draws.start, n_draws(p) <= FEW_DRAWS
            result[draws] = missions.reliability(histories, size, wait, length, smooth=smooth)
        return result

    def _count_probability(
        self, p: Params, fleet: Fleet, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        _, (origin,), base, (elapsed,) = self._origins(p, fleet, np.array([start]), system)
        state = base[:, 0], elapsed
        rng, result = np.random.default_rng(self.simulation_seed), np.empty((n_draws(p), len(counts)))
        with np.errstate(all="ignore"):
            for draws, histories in self._batches(p, fleet, state):
                edges = np.broadcast_to([start - origin, end - origin], (len(histories.base), 2))
                seen = _count(histories, edges, rng).reshape(draws.stop - draws.start, -1)
                some = (seen > 0).sum(axis=1)
                for column, count in enumerate(counts):
                    result[draws, column] = np.where(some > 0, (seen == count).sum(axis=1) / some, count == 1)
        # The chance of no failure is known more precisely than the rest.
        none = self._reliability(p, fleet, np.array([start]), np.array([end]), system)
        return np.where(counts == 0, none, (1 - none) * result)

    def _draw_counts(
        self, p: Params, fleet: Fleet, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        total, size = n_draws(p), len(system)
        cap = int(np.clip(MAX_SIMULATED_EVENTS / max(total * size, 1), self._effort(p, fleet)[2], None))
        result, step = np.empty((total, size, edges.shape[1] - 1)), max(_BATCH // max(size, 1), 1)
        with np.errstate(all="ignore"):
            for first in range(0, total, step):
                part = take(p, slice(first, first + step))
                base, elapsed = self._present(part, fleet)
                draw, column = np.divmod(np.arange(len(base) * size), size)
                known = system[column]
                histories = Histories(
                    self,
                    take(self._law(part), draw),
                    np.where(known == NEW, 0.0, base[draw, known]),
                    np.where(known == NEW, 0.0, elapsed[known]),
                    random_noise(rng),
                    min(cap, 10_000),
                )
                result[first : first + step] = _count(histories, edges[column], rng).reshape(
                    len(base), size, -1
                )
        return result

    def _simulate(self, p: Params, fleet: Fleet, rng: np.random.Generator) -> Fleet:
        ends = records_of(fleet).cycle_end
        zeros, cycles = np.zeros(len(ends)), np.arange(len(ends))
        if not self._uses_pm:
            rough = self._rough_counts(p, fleet, rng)
            check_events(rough.sum())
            _check_length(rough.max())
        law = take(self._law(p), np.zeros_like(cycles))
        spells = Spells.of(fleet, services=self._uses_pm)
        cycle, age = spells.cycle[spells.serviced], (spells.start + spells.length)[spells.serviced]
        rank = np.arange(len(cycle)) - np.searchsorted(cycle, cycle)
        cap = min(_LONGEST_RECORD, MAX_SIMULATED_EVENTS // len(ends)) + 1
        with np.errstate(all="ignore"):
            histories = Histories(self, law, zeros, zeros, random_noise(rng), cap)
            histories.log = log = [(cycles[:0], ends[:0])]
            for turn in range(rank.max(initial=-1) + 1):
                clock = ends.copy()
                clock[cycle[rank == turn]] = age[rank == turn]
                histories.advance(clock)
                histories.service(cycle[rank == turn], age[rank == turn])
            histories.advance(ends)
        _check_length(np.inf if (histories.count >= cap).any() else 0)
        cycle, age = (np.concatenate(column) for column in zip(*log, strict=True))
        order = np.argsort(cycle, kind="stable")
        cycle, age = cycle[order], np.maximum(age[order], 1e-290 * ends[cycle[order]])
        # Under a falling hazard a gap can be too short for floating point, and would read as a tie.
        while len(tied := np.flatnonzero((np.diff(cycle) == 0) & (np.diff(age) <= 0))):
            age[tied + 1] = np.nextafter(age[tied], np.inf)
        seen = age <= ends[cycle]
        return with_failures(fleet, Events.plain(cycle[seen], age[seen]))

    def _rough_counts(self, p: Params, fleet: Fleet, rng: np.random.Generator) -> np.ndarray:
        """Return the size of each cycle's count cheaply, to refuse an explosion before it takes minutes."""
        ends = records_of(fleet).cycle_end
        zeros, index = np.zeros(len(ends)), np.zeros(len(ends), dtype=int)
        with np.errstate(all="ignore"):
            histories = Histories(self, take(self._law(p), index), zeros, zeros, random_noise(rng), 200)
            histories.advance(ends)
            return histories.count + histories.overflow(ends)


def _check_length(failures: float) -> None:
    if not failures <= _LONGEST_RECORD:
        raise DataError(
            "The process explodes: these parameters give one system more failures than can be "
            f"simulated (at most {_LONGEST_RECORD:,}). Check the level and its time unit."
        )


def _count(histories: Histories, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Run histories through their periods, and return the failures in each: (histories, periods)."""
    counts, extra = np.empty(edges.shape), np.empty(edges.shape)
    for column, clock in enumerate(edges.T):
        histories.advance(clock)
        counts[:, column], extra[:, column] = histories.count, histories.overflow(clock)
    if not extra.any():
        return np.diff(counts)
    return np.diff(counts) + draw_poisson(
        np.nan_to_num(np.diff(extra), nan=np.inf, posinf=np.inf).clip(0), rng
    )
