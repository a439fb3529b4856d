"""Checks of arguments. Each error gives the valid range and the value received."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesrepair._common.errors import DataError, unknown

SIDES = ("two", "lower", "upper")


def numbers(name: str, value: ArrayLike, *, positive: bool = False) -> np.ndarray:
    """Return finite numbers that are not negative (or are positive) as a float array."""
    try:
        # NumPy would take a duration's or a date's ticks for the number.
        given = np.asarray(value)
        items = given.flat if given.dtype == object else ()
        if given.dtype.kind in "mM" or any(isinstance(x, np.timedelta64 | np.datetime64) for x in items):
            raise TypeError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a number or a list of numbers; got {value!r}.") from None
    bad = ~np.isfinite(array) | ((array <= 0) if positive else (array < 0))
    if bad.any():
        rule = "greater than 0" if positive else "0 or more"
        raise DataError(f"{name} must be finite and {rule}; got {array[bad].flat[0]:g}.")
    return array


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """Return one finite number that is not negative (or is positive)."""
    array = numbers(name, value, positive=positive)
    if array.ndim:
        raise DataError(f"{name} must be a single number; got {value!r}.")
    return float(array)


def probability(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1."""
    if not isinstance(value, int | float | np.number) or not 0 < value < 1:
        raise DataError(f"{name} must lie between 0 and 1, such as 0.9; got {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise DataError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def costs(repair_cost: float | None, overhaul_cost: float | None) -> tuple[float, float] | None:
    """Return the costs of a repair and of an overhaul, or None if neither is given."""
    if repair_cost is None and overhaul_cost is None:
        return None
    if repair_cost is None or overhaul_cost is None:
        raise DataError("The overhaul age needs both repair_cost and overhaul_cost. Give both, or neither.")
    return number("repair_cost", repair_cost), number("overhaul_cost", overhaul_cost, positive=True)


def seed(value: int | None) -> int:
    """Return the user's seed, or a fresh one that a result can show so that it can be repeated."""
    return int(np.random.default_rng().integers(2**31)) if value is None else whole("seed", value, 0)


def generator(seed: int | None) -> np.random.Generator:
    """Return the random generator for a seed."""
    return np.random.default_rng(None if seed is None else whole("seed", seed, 0))


def tails(level: float, side: str = "two") -> tuple[float, float]:
    """Return the probabilities at an interval's ends. ``side="lower"`` asks for a lower bound alone."""
    level = probability("level", level)
    if side not in SIDES:
        raise unknown("side", side, SIDES)
    return {"two": ((1 - level) / 2, (1 + level) / 2), "lower": (1 - level, 1.0), "upper": (0.0, level)}[side]
