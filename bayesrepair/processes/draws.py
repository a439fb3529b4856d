"""How parameter values travel: as arrays whose first axis is the draw. An estimate is one draw."""

from collections.abc import Callable

import numpy as np

Params = dict[str, np.ndarray]
# None is the fleet's average; otherwise a position in `fleet.systems`, or NEW, for each age.
Systems = np.ndarray | None
NEW = -1  # a system not yet seen, at age 0

_CHUNK = 2_000_000  # values in one temporary array


def take(p: Params, draws: slice | np.ndarray) -> Params:
    """Return some of the draws."""
    return {name: value[draws] for name, value in p.items()}


def n_draws(p: Params) -> int:
    """Return the number of draws."""
    return len(next(iter(p.values())))


def rows(p: Params) -> Params:
    """Give each parameter an axis for ages, after the draws: (D, 1) or (D, 1, K)."""
    return {name: value[:, None] for name, value in p.items()}


def in_chunks(function: Callable[[Params], np.ndarray], p: Params, width: int) -> np.ndarray:
    """Apply a function to a few draws at a time, when each draw needs `width` values of memory."""
    step = max(1, _CHUNK // max(width, 1))
    return np.concatenate([function(take(p, slice(i, i + step))) for i in range(0, n_draws(p), step)])
