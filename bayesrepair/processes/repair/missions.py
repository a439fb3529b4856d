"""Mission reliability from a later age: a mean over the virtual ages that histories have by then."""

import numpy as np

from bayesrepair.processes.draws import Params, take
from bayesrepair.processes.repair.histories import Histories, RepairLaw


def runs_on(model: RepairLaw, p: Params, age: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """Return the probability of running on from a virtual age for a duration, without a failure."""
    chance = np.exp(model.hazard(age, p) - model.hazard(age + duration, p))
    return np.where(duration > 0, np.nan_to_num(chance), 1.0)


def _forced(
    histories: Histories, base: np.ndarray, last: np.ndarray, clock: float, lengths: np.ndarray
) -> np.ndarray:
    """Return each history's estimate, made smooth in the parameters: (histories, lengths).

    A plain history jumps as a failure crosses the mission's start, which ruins a numerical derivative.
    Here every failure is forced to come before the start, and the history is weighted by that chance.
    """
    model, p = histories.model, histories.p
    live, weight, total = np.arange(len(base)), np.ones(len(base)), np.zeros((len(base), len(lengths)))
    for rank in range(2 * histories.cap):
        now = model.hazard(base + np.maximum(-last, 0), p)
        fails = -np.expm1(now - model.hazard(base + clock - last, p))
        ends = np.flatnonzero(fails < 1)
        law, age = take(p, ends[:, None]), (base + clock - last)[ends, None]
        total[live[ends]] += (weight * (1 - fails))[ends, None] * runs_on(model, law, age, lengths)
        uniform = -np.expm1(-histories.noise(live, np.full(len(live), rank)))
        run = np.clip(model.age_at(now - np.log1p(-uniform * fails), p) - base, 0, clock - last)
        keep = weight * fails > 1e-12
        if not keep.any():
            break
        base, last = model.repair(base, run, p)[keep], (last + run)[keep]
        live, weight, p = live[keep], (weight * fails)[keep], take(p, keep)
    return np.where(lengths > 0, total, 1.0)


def reliability(
    histories: Histories, size: int, wait: np.ndarray, length: np.ndarray, *, smooth: bool
) -> np.ndarray:
    """Return the reliability of missions after a wait, from `size` draws' fresh histories: (size, T)."""
    first = histories.base.copy(), histories.last.copy()
    result = np.empty((size, len(wait)))
    for clock in np.unique(wait):
        histories.advance(clock)
        columns, stopped = np.flatnonzero(wait == clock), histories.stopped
        if smooth and not len(stopped):
            for some in np.array_split(columns, len(columns) // 32 + 1):
                chance = _forced(histories, *first, clock, length[some])
                result[:, some] = chance.reshape(size, -1, len(some)).mean(axis=1)
            continue
        for column in columns:
            chance = runs_on(histories.model, histories.p, histories.virtual_age(clock), length[column])
            if len(stopped) and length[column] > 0:
                state = histories.base[stopped], clock - histories.last[stopped]
                late = histories.model.long_run_reliability(
                    *state, length[column], take(histories.p, stopped)
                )
                chance[stopped] = np.nan_to_num(late)
            result[:, column] = chance.reshape(size, -1).mean(axis=1)
    return result
