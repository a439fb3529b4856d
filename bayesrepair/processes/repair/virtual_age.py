"""Predictions for processes in which a repair sets back the age that the hazard sees."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.limits import MAX_SIMULATED_EVENTS, check_events
from bayesrepair.data.fleet import Fleet, with_failures
from bayesrepair.data.records import CARRIED_OVER, Events
from bayesrepair.processes.draws import NEW, Params, Systems, n_draws, rows, take
from bayesrepair.processes.folds import whole
from bayesrepair.processes.model import Model
from bayesrepair.processes.process import Process, layers
from bayesrepair.processes.rate import draw_poisson, guarded_rise
from bayesrepair.processes.repair import missions
from bayesrepair.processes.repair.histories import (
    Histories,
    RepairLaw,
    ServicePlan,
    common_noise,
    random_noise,
)
from bayesrepair.processes.repair.spells import Spells, check_history

_POINTS = 2**13  # histories for one set of parameter values
FEW_DRAWS = 64  # up to this many draws share their random numbers, so that they can be differenced
_BATCH = 2**16  # histories in memory at once
_LONGEST_RECORD = 100_000  # failures of one simulated system
_SETTLED = 0.005  # overhaul cycles have settled once so small a share of the first one's age is left
_MOST_SETTLING, _CYCLES_AVERAGED = 40, 4


@dataclass(frozen=True)
class VirtualAgeProcess(Process):
    """A process whose intensity is a hazard at the virtual age.

    Predictions that take no generator are repeatable: their random numbers come from `simulation_seed`.
    """

    simulation_seed: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "simulation_seed", require.whole("simulation_seed", self.simulation_seed, 0))

    def _filled(self, fleet: Fleet) -> Self:
        check_history(fleet, self._title)
        return super()._filled(fleet)


class VirtualAgeModel(RepairLaw, Model):
    """A subclass gives the hazard and the repair.

    Where systems differ, it also overrides `_of_system`, `_runs_on` and the two `_law_by` methods.
    """

    process: VirtualAgeProcess

    @property
    def repairs(self) -> Any:
        """The settings of the process itself, inside any wrappers."""
        return layers(self.process)[-1]

    @abstractmethod
    def law(self, p: Params) -> Params:
        """Return only the parameters that the methods of `RepairLaw` read."""

    @property
    def _uses_pm(self) -> bool:
        return False

    @abstractmethod
    def _spell_ages(self, p: Params, spells: Spells, chosen: np.ndarray) -> np.ndarray:
        """Return the virtual age at the start of some spells: (D, chosen)."""

    @abstractmethod
    def _mean_function(self, p: Params, age: np.ndarray) -> np.ndarray:
        """Return the expected failures from new: (D, T)."""

    def _of_system(self, p: Params, system: int | None) -> Params:
        """Return the values from which `_law_by_history` simulates one system, or the fleet's average."""
        return p

    def _law_by_history(self, p: Params, each: int) -> Params:
        """Return the `law` of `each` histories for every draw, a draw after another."""
        return take(self.law(p), np.repeat(np.arange(n_draws(p)), each))

    def _law_by_cycle(self, p: Params, rng: np.random.Generator) -> Params:
        """Return the `law` of each cycle of a fleet that is to be simulated under one draw."""
        return self._law_by_history(p, len(self.fleet._records.cycles))

    def _runs_on(self, p: Params, system: Systems, age: np.ndarray, duration: np.ndarray) -> np.ndarray:
        """Return the probability of no failure in T durations, from these virtual ages: (D, T)."""
        return missions.runs_on(self, rows(self.law(p)), age, duration)

    def _present(self, p: Params) -> tuple[np.ndarray, np.ndarray]:
        """Return each system's virtual age after its last repair (D, systems), and its time since."""
        spells = Spells.of(self.fleet, services=self._uses_pm)
        running = spells.running(self.fleet)
        return self._spell_ages(p, spells, running), spells.length[running]

    def compensator(self, p: Params) -> tuple[np.ndarray, np.ndarray]:
        """Return one draw's integrated intensity: in its window up to each failure, and in each window."""
        spells, law, folds = Spells.of(self.fleet, services=self._uses_pm), self.law(p), whole(self.fleet)
        spell, window, lower, upper = spells.pieces(replace(folds, window=np.arange(len(folds.windows))))
        base = self._spell_ages(p, spells, spell)[0]
        with np.errstate(all="ignore"):
            rise = self.hazard(base + upper, law) - self.hazard(base + lower, law)
        totals = np.bincount(window, rise, len(folds.windows))
        ends_in_failure = spells.failed[spell] & (np.diff(spell, append=-1) != 0)
        return (np.cumsum(rise) - (np.cumsum(totals) - totals)[window])[ends_in_failure], totals

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        ages, where = np.unique(np.r_[start, end], return_inverse=True)
        mean = self._mean_function(self._of_system(p, one_system(system)), ages)
        with np.errstate(invalid="ignore"):
            return guarded_rise(mean[:, where[len(start) :]] - mean[:, where[: len(start)]], start, end)

    def _effort(self, p: Params) -> tuple[int, int, int]:
        """Return the histories for each draw, the distinct ones in all, and the cap on their failures."""
        most = int(np.bincount(self.fleet._records.failures.cycle, minlength=1).max())
        # A long history averages over its own failures, so fewer are needed.
        points = max(_POINTS >> (most // 64).bit_length(), 256)
        each = points if n_draws(p) <= FEW_DRAWS else max(points // 64, 16)
        return each, points, max(200, 4 * most)

    def _batches(
        self, p: Params, state: tuple[np.ndarray, float] | None = None
    ) -> Iterator[tuple[slice, Histories]]:
        """Yield some draws at a time, with their histories from new or from each draw's `state`."""
        (each, points, cap), total = self._effort(p), n_draws(p)
        base, elapsed = state or (np.zeros(total), 0.0)
        for first in range(0, total, _BATCH // each):
            last = min(first + _BATCH // each, total)
            index = np.arange(first * each, last * each)
            draw, noise = index // each, common_noise(index % points, points, self.repairs.simulation_seed)
            law = self._law_by_history(take(p, slice(first, last)), each)
            histories = Histories(self, law, base[draw], np.full(len(draw), elapsed), noise, cap)
            yield slice(first, last), histories

    def _origins(
        self, p: Params, start: np.ndarray, system: Systems
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Say where each prediction starts from: a named system's present, if early enough, or else new.

        Return the age there (T,), and the system's state as `_present` gives it: (D, T) and (T,).
        """
        named = np.broadcast_to(NEW if system is None else system, start.shape)
        known = (named != NEW) & (start >= self.fleet._records.current_age[named])
        age, elapsed, base = np.zeros(len(start)), np.zeros(len(start)), np.zeros((n_draws(p), len(start)))
        if known.any():
            bases, runs = self._present(p)
            base[:, known], elapsed[known] = bases[:, named[known]], runs[named[known]]
            age[known] = self.fleet._records.current_age[named[known]]
        return age, base, elapsed

    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        origin, base, elapsed = self._origins(p, start, system)
        named, wait = np.broadcast_to(NEW if system is None else system, start.shape), start - origin
        with np.errstate(all="ignore"):
            result = self._runs_on(p, None if system is None else named, base + elapsed, end - start)
            for one, age in set(zip(named[wait > 0], origin[wait > 0], strict=True)):
                later = np.flatnonzero((named == one) & (origin == age) & (wait > 0))
                own = self._of_system(p, None if system is None else one)
                state = base[:, later[0]], elapsed[later[0]]
                result[:, later] = self._later(own, state, wait[later], (end - start)[later])
        return result

    def _later(
        self,
        p: Params,
        state: tuple[np.ndarray, float],
        wait: np.ndarray,
        length: np.ndarray,
    ) -> np.ndarray:
        """Return the reliability of missions that start after a wait: a mean over the virtual age by then."""
        result = np.empty((n_draws(p), len(wait)))
        for draws, histories in self._batches(p, state):
            size, smooth = draws.stop - draws.start, n_draws(p) <= FEW_DRAWS
            result[draws] = missions.reliability(histories, size, wait, length, smooth=smooth)
        return result

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        (origin,), base, (elapsed,) = self._origins(p, np.array([start]), system)
        state = base[:, 0], elapsed
        rng, result = np.random.default_rng(self.repairs.simulation_seed), np.empty((n_draws(p), len(counts)))
        with np.errstate(all="ignore"):
            for draws, histories in self._batches(self._of_system(p, one_system(system)), state):
                edges = np.broadcast_to([start - origin, end - origin], (len(histories.base), 2))
                seen = _count(histories, edges, rng).reshape(draws.stop - draws.start, -1)
                some = (seen > 0).sum(axis=1)
                for column, count in enumerate(counts):
                    result[draws, column] = np.where(some > 0, (seen == count).sum(axis=1) / some, count == 1)
        # The chance of no failure is known more precisely than the rest.
        none = self.reliability(p, np.array([start]), np.array([end]), system)
        return np.where(counts == 0, none, (1 - none) * result)

    def draw_counts(
        self,
        p: Params,
        system: np.ndarray,
        edges: np.ndarray,
        rng: np.random.Generator,
        plan: ServicePlan | None = None,
    ) -> np.ndarray:
        """As for any model. With a `plan`, services follow on from each system's last, or from new.

        If `p` has `levels`, (D, S), they are the systems' own `m_ref`.
        """
        total, size = n_draws(p), len(system)
        since_service = np.where(system == NEW, 0.0, _since_service(self.fleet)[system])
        cap = int(np.clip(MAX_SIMULATED_EVENTS / max(total * size, 1), self._effort(p)[2], None))
        result, step = np.empty((total, size, edges.shape[1] - 1)), max(_BATCH // max(size, 1), 1)
        with np.errstate(all="ignore"):
            for first in range(0, total, step):
                part = take(p, slice(first, first + step))
                base, elapsed = self._present(part)
                draw, column = np.divmod(np.arange(len(base) * size), size)
                known, law = system[column], take(self.law(part), draw)
                if "levels" in part:
                    law["m_ref"] = part["levels"].ravel()
                histories = Histories(
                    self,
                    law,
                    np.where(known == NEW, 0.0, base[draw, known]),
                    np.where(known == NEW, 0.0, elapsed[known]),
                    random_noise(rng),
                    min(cap, 10_000),
                )
                counts = _count(histories, edges[column], rng, plan, since_service[column])
                result[first : first + step] = counts.reshape(len(base), size, -1)
        return result

    def between_overhauls(
        self, p: Params, times: np.ndarray, leaves: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        """Return the expected failures by each of the rising `times` after an overhaul: (D, T).

        The last time is that of the next overhaul. Each leaves the share `leaves`, (D,), of the virtual age.
        The cycle is one of a long run of them, so the first few from new are run and discarded.
        """
        size, (_, points, cap) = n_draws(p), self._effort(p)
        p = self._of_system(p, one_system(system))
        each = 8 if "levels" in p else 2  # a draw needs more histories to span the systems' levels
        each = points // 8 if size <= FEW_DRAWS else each
        draw = np.repeat(np.arange(size), each)
        law = self._law_by_history(p, each)
        base, total = np.zeros(len(draw)), np.zeros((len(draw), len(times)))
        distinct, seed = each if size <= FEW_DRAWS else len(draw), self.repairs.simulation_seed
        with np.errstate(all="ignore"):
            settling = int(min(np.ceil(np.log(_SETTLED) / np.log(leaves.mean())), _MOST_SETTLING))
            for cycle in range(-settling, _CYCLES_AVERAGED):
                # Shuffling the quasi-random points keeps a history's cycles independent.
                order = np.random.default_rng([seed, _CYCLES_AVERAGED - cycle]).permutation(distinct)
                noise = common_noise(np.resize(order + cycle * each, len(draw)) % points, points, seed)
                histories = Histories(self, law, base, np.zeros(len(draw)), noise, cap)
                if cycle >= 0:
                    for column, clock in enumerate(times):
                        histories.advance(clock)
                        total[:, column] += histories.compensator(clock)
                histories.advance(times[-1])
                base = leaves[draw] * histories.virtual_age(times[-1])
        return total.reshape(size, each, -1).mean(axis=1) / _CYCLES_AVERAGED

    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        ends = self.fleet._records.cycle_end
        zeros, cycles = np.zeros(len(ends)), np.arange(len(ends))
        law = self._law_by_cycle(p, rng)
        if not self._uses_pm:
            rough = self._rough_counts(law, rng)
            check_events(rough.sum())
            _check_length(rough.max())
        spells = Spells.of(self.fleet, services=self._uses_pm)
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
        return with_failures(self.fleet, Events.plain(cycle[seen], age[seen]))

    def _rough_counts(self, law: Params, rng: np.random.Generator) -> np.ndarray:
        """Return the size of each cycle's count cheaply, to refuse an explosion before it takes minutes."""
        ends = self.fleet._records.cycle_end
        zeros = np.zeros(len(ends))
        with np.errstate(all="ignore"):
            histories = Histories(self, law, zeros, zeros, random_noise(rng), 200)
            histories.advance(ends)
            return histories.count + histories.overflow(ends)


def one_system(system: Systems) -> int | None:
    """Return the system that all the entries name."""
    return None if system is None else int(system[0])


def _check_length(failures: float) -> None:
    if not failures <= _LONGEST_RECORD:
        raise DataError(
            "The process explodes: these parameters give one system more failures than can be "
            f"simulated (at most {_LONGEST_RECORD:,}). Check the level and its time unit."
        )


def _since_service(fleet: Fleet) -> np.ndarray:
    """Return each system's running time since its last preventive maintenance, or since new."""
    records = fleet._records
    last = np.zeros(len(records.cycles))
    services = records.pm.take(records.pm.mode != CARRIED_OVER)
    np.maximum.at(last, services.cycle, services.age)
    return records.current_age - last[records.last_cycle]


def _count(
    histories: Histories,
    edges: np.ndarray,
    rng: np.random.Generator,
    plan: ServicePlan | None = None,
    since_service: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Run histories through their periods, and return the failures in each: (histories, periods)."""
    counts, extra = np.empty(edges.shape), np.empty(edges.shape)
    # A service that is overdue is done at once.
    due = np.maximum(np.full(len(edges), plan.every if plan else np.inf) - since_service, 0)
    for column, clock in enumerate(edges.T):
        while plan and len(rows := np.flatnonzero(due < clock)):
            histories.advance(np.minimum(due, clock))
            histories.service(rows, due[rows], plan.leaves)
            due[rows] += plan.every
        histories.advance(clock)
        counts[:, column], extra[:, column] = histories.count, histories.overflow(clock)
    if not extra.any():
        return np.diff(counts)
    past_cap = np.nan_to_num(np.diff(extra), nan=np.inf, posinf=np.inf).clip(0)
    return np.diff(counts) + draw_poisson(past_cap, rng)
