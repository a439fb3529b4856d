"""How parameter values travel: as arrays whose first axis is the draw. An estimate is one draw."""

from collections.abc import Callable
from typing import Any

import numpy as np

Params = dict[str, np.ndarray]
# None is the fleet's average; otherwise a position in `fleet.systems`, or NEW, for each age.
Systems = np.ndarray | None
NEW = -1  # a system not yet seen, at age 0

_CHUNK = 2_000_000  # values in one temporary array


def take(p: Params, draws: slice | np.ndarray) -> Params:
    """Return some of the draws."""
    return {name: value[draws] for name, value in p.items()}


def without_newcomer(p: Params) -> Params:
    """Drop the values that a pooled posterior has for one new system, so that several are independent."""
    return {name: value for name, value in p.items() if name not in ("new_m_ref", "new_beta")}


def n_draws(p: Params) -> int:
    """Return the number of draws."""
    return len(next(iter(p.values())))


def rows(p: Params) -> Params:
    """Give each parameter an axis for ages, after the draws: (D, 1) or (D, 1, K)."""
    return {name: value[:, None] for name, value in p.items()}


def longest(data: Any) -> int:
    """Return the length of a model's longest array, which is about the memory that one draw needs."""
    return max(map(len, data.values()))


def slices(count: int, step: int) -> list[slice]:
    """Cut so many places into runs of `step`, or of one if `step` is 0."""
    step = max(step, 1)
    return [slice(first, first + step) for first in range(0, count, step)]


def in_chunks(function: Callable[[Params], np.ndarray], p: Params, width: int) -> np.ndarray:
    """Apply a function to a few draws at a time, when each draw needs `width` values of memory."""
    return np.concatenate([function(take(p, some)) for some in slices(n_draws(p), _CHUNK // max(width, 1))])
