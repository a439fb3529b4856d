"""The compiled event loop of a block diagram."""

from contextlib import suppress

import numba
import numpy as np

from bayesrepair._common.code_cache import CodeCache

WEIBULL, LOGNORMAL, GAMMA = range(3)


@numba.njit(inline="always")
def _brings_down(part: int, parent: np.ndarray, spare: np.ndarray, down: np.ndarray) -> bool:
    """Count a failed part against its blocks, and say whether the system fails with it."""
    block = parent[part]
    while block >= 0:
        down[block] += 1
        if down[block] != spare[block] + 1:
            return False
        block = parent[len(parent) - len(spare) + block]
    return True


@numba.njit(inline="always")
def _mend(part: int, parent: np.ndarray, spare: np.ndarray, down: np.ndarray) -> None:
    """Take a renewed part off its blocks' counts of failed members."""
    block = parent[part]
    while block >= 0:
        down[block] -= 1
        if down[block] != spare[block]:
            return
        block = parent[len(parent) - len(spare) + block]


@numba.njit(nogil=True, error_model="numpy")
def run(
    law: np.ndarray,
    shape: np.ndarray,
    scale: np.ndarray,
    parent: np.ndarray,
    spare: np.ndarray,
    member: np.ndarray,
    every: np.ndarray,
    on_failure: np.ndarray,
    ages: np.ndarray,
    mission: float,
    histories: int,
    budget: int,
    log: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Run histories from new, under one set of parameter values.

    Parameters
    ----------
    law, shape, scale : (parts,)
    parent : (parts + blocks,)
        The block that holds each part, then each block; -1 for the outermost.
    spare : (blocks,)
        How many members each block can lose.
    member, every, on_failure : (services, parts), (services,), (services,)
    ages : (T,)
        In increasing order.
    budget : int
        The number of events at which to give up.
    log : (rows, 2)
        Receives each event's time, and its part or else the number of parts plus its service.

    Returns
    -------
    The system failures that each part caused between successive ages (T, parts); for each age, the sum
    of the squared counts, the histories with no failure yet, and those with a failure in the mission that
    starts then (3, T); and the number of events.
    """
    n_parts, n_services, n_ages, horizon = len(law), len(every), len(ages), ages[-1] + mission
    caused, tally = np.zeros((n_ages, n_parts)), np.zeros((3, n_ages))
    due, down = np.empty(n_parts + n_services), np.zeros(len(spare), np.int64)
    failed, todo = np.zeros(n_parts, np.bool_), np.empty(n_parts, np.int64)  # todo lists the parts to renew
    stamp = np.zeros(n_parts, np.int64)  # the turn in which each part was last listed
    size, serviced = np.zeros(n_services, np.int64), np.empty((n_services, n_parts), np.int64)
    # A Weibull life that outlasts its service interval is never seen to end, which saves computing it.
    # What is left of its exponential variate is a fresh one, which saves drawing the next.
    unseen, left = np.empty(n_parts), np.empty(n_parts)
    for part in range(n_parts):
        longest = horizon
        for service in range(n_services):
            if member[service, part]:
                serviced[service, size[service]] = part
                size[service] += 1
                longest = min(longest, every[service])
        unseen[part], left[part] = (longest / scale[part]) ** shape[part], rng.standard_exponential()
    events, turn, redundant = 0, 0, spare.sum() > 0
    for _ in range(histories):
        now, count, passed, waiting, listed, turn = 0.0, 0, 0, 0, n_parts, turn + 1
        for part in range(n_parts):
            todo[part], stamp[part] = part, turn
        while True:
            for service in range(n_services):
                whole = listed >= size[service]
                for i in range(size[service] if whole else 0):
                    whole &= stamp[serviced[service, i]] == turn
                if whole:
                    due[n_parts + service] = now + every[service]
            for i in range(listed):
                part = todo[i]
                if law[part] == WEIBULL:
                    if left[part] >= unseen[part]:
                        life = np.inf
                        left[part] -= unseen[part]
                    else:
                        life = np.exp(np.log(left[part]) / shape[part])
                        left[part] = rng.standard_exponential()
                elif law[part] == LOGNORMAL:
                    life = np.exp(shape[part] * rng.standard_normal())
                else:
                    life = rng.standard_gamma(shape[part])
                due[part] = now + scale[part] * life
                if failed[part]:
                    failed[part] = False
                    _mend(part, parent, spare, down)

            event, now, listed, turn = 0, np.inf, 0, turn + 1
            for item in range(len(due)):
                event, now = (item, due[item]) if due[item] < now else (event, now)
            while passed < n_ages and ages[passed] < now:
                tally[0, passed] += count * count
                tally[1, passed] += count == 0
                passed += 1
            if now > horizon:
                break
            if events < len(log):
                log[events, 0], log[events, 1] = now, event
            events += 1
            if events >= budget:
                return caused, tally, events
            if event >= n_parts:
                listed = size[event - n_parts]
                for i in range(listed):
                    todo[i] = serviced[event - n_parts, i]
                    stamp[todo[i]] = turn
                continue
            due[event], failed[event] = np.inf, True
            if not _brings_down(event, parent, spare, down):
                continue
            count += 1
            if passed < n_ages:
                caused[passed, event] += 1
            while waiting < passed:
                tally[2, waiting] += now <= ages[waiting] + mission
                waiting += 1
            todo[0], stamp[event], listed = event, turn, 1
            for part in range(n_parts if redundant else 0):
                if failed[part] and part != event:
                    todo[listed], stamp[part], listed = part, turn, listed + 1
            for j in range(listed):
                for service in range(n_services):
                    for i in range(size[service] if on_failure[service] and member[service, todo[j]] else 0):
                        part = serviced[service, i]
                        if stamp[part] != turn:
                            todo[listed], stamp[part], listed = part, turn, listed + 1
    return caused, tally, events


# Nothing is kept if Numba finds no folder to write to, or if NUMBA_DISABLE_JIT left `run` as plain Python.
with suppress(RuntimeError, AttributeError):
    run._cache = CodeCache(run.py_func)
