"""Whether a user's two formulas describe one rate. Both engines share them, so no cross-check could tell."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors import prior_math

_POINTS = 16
# Irregular, so that no age falls on a kink at a round number. Forecasts go past the reference age.
_AGES = np.geomspace(0.0113, 1.9371, 40)
_STEP, _TOLERANCE = 1e-5, 1e-4


def check_shape(name: str, parameters: Sequence[Parameter], formula: Callable[..., Any]) -> None:
    """Refuse a mean that does not start at 0 and rise, and a rate that is not its derivative.

    The first point tried is the priors' medians, and the others are drawn from their central 90%.
    """
    rng = np.random.default_rng(0)
    p = {}
    for item in parameters:
        assert item.prior is not None
        shares = np.r_[0.5, rng.uniform(0.05, 0.95, _POINTS - 1)]
        p[item.name] = prior_math.quantile(item.prior, shares)[:, None]

    def at(method: str, u: np.ndarray) -> np.ndarray:
        values = formula(method, u, p, NUMPY)
        if np.shape(values) not in ((len(u),), (_POINTS, len(u))):
            raise DataError(f"{name}.{method} must return one value for each u. Work element by element.")
        return np.broadcast_to(values, (_POINTS, len(u)))

    def refuse(wrong: np.ndarray, u: np.ndarray, method: str, fault: str, *shown: np.ndarray) -> None:
        for i, j in np.argwhere(wrong)[:1]:
            where = ", ".join([f"u = {u[j]:.3g}", *(f"{key} = {x[i, 0]:.3g}" for key, x in p.items())])
            raise DataError(f"{name}.{method} at {where} {fault.format(*(f'{x[i, j]:.6g}' for x in shown))}")

    with np.errstate(all="ignore"):
        mean, rate, one, zero = at("mean", _AGES), at("rate", _AGES), at("mean", np.ones(1)), np.zeros(1)
        # Far out in a prior a formula may overflow. That is no mistake, and it leaves nothing to compare.
        usable = ~(np.isinf(mean) | np.isinf(rate)).any(axis=1, keepdims=True)
        usable[0] = True
        for method, values in (("mean", mean), ("rate", rate)):
            fault = "is {}. Check the formula, and that each prior allows only values that suit it."
            refuse(usable & ~np.isfinite(values), _AGES, method, fault, values)
        start = at("mean", zero)
        start = np.where(np.isnan(start), at("mean", zero + 1e-300), start)
        fault = "is {}, but no failure is expected by age 0. Subtract the value at u = 0."
        refuse(usable & ~(abs(start) <= 1e-9 * abs(one)), zero, "mean", fault, start)
        noise = 1e-13 * np.maximum(abs(mean), abs(one))
        fault = "is {}, no more than at an earlier age. Expected failures must rise with age."
        refuse(usable & (np.diff(mean, prepend=0) < -noise), _AGES, "mean", fault, mean)
        refuse(usable & ~(one > 0), np.ones(1), "mean", fault, one)
        step = _STEP * _AGES
        slope = (at("mean", _AGES + step) - at("mean", _AGES - step)) / (2 * step)
        wrong = abs(rate - slope) > _TOLERANCE * abs(slope) + (noise + 1e-9 * step * one) / step
        fault = (
            "is {}, but the slope of mean is {} there. rate must be the derivative of mean with respect to u."
        )
        refuse(usable & wrong, _AGES, "rate", fault, rate, slope)
