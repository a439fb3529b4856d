"""Tables by age for any fitted process: its rate, and the time to its next failure."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.limits import check_size
from bayesrepair.data.ages import ages_from, as_span
from bayesrepair.data.units import Times
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.fits.fitted import Quantity
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.waits import solve_waits

CURVES = ("survival", "distribution", "density", "log_survival")
_COLUMNS = ["estimate", "lower", "upper", "predictive"]


def _ages(fit: Fit, age: Times | None) -> np.ndarray:
    require_fit(fit)
    ages = ages_from(fit.fleet, "age", fit.fleet.max_age if age is None else age).ravel()
    if not len(ages):
        raise DataError("age is empty. Give at least one.")
    return ages


def _crossed(fit: Fit, ages: np.ndarray, others: np.ndarray, name: str) -> pd.MultiIndex:
    if not len(others):
        raise DataError(f"{name} is empty. Give at least one.")
    check_size(
        4.0 * n_draws(fit._fitted.params) * len(ages) * len(others), "This table", "Ask for fewer ages."
    )
    return pd.MultiIndex.from_product([ages, others], names=["age", name])


def _summarise(fit: Fit, quantity: Quantity, level: float, side: str, probability: bool) -> np.ndarray:
    """Return the estimate and its bounds, and for a posterior the mean over its draws."""
    band = fit._fitted.band(quantity, level, side, "probability" if probability else "log")
    return np.vstack([band, quantity(fit._fitted.params).mean(axis=0)]) if fit._fitted.bayesian else band


def age_table(
    fit: Fit,
    age: Times | None = None,
    *,
    level: float = 0.9,
    side: str = "two",
    system: str | None = None,
) -> pd.DataFrame:
    """Tabulate a fitted process's failure rate, cumulative mean and mean gap.

    Parameters
    ----------
    fit
        A classical fit or a posterior, whose estimates are medians.
    age : number or list, optional
        In the fleet's unit. By default, fifths of the longest observed age.
    level, side, system
        As in the fit's ``curve``.

    Returns
    -------
    DataFrame
        By age: ``rate``, ``expected_failures`` and ``mtbf`` (1 / rate), each with ``_lower`` and ``_upper``.
    """
    require_fit(fit)
    ages = _ages(fit, fit.fleet.max_age * np.arange(1, 6) / 5 if age is None else age)
    columns: dict[str, np.ndarray] = {}
    for name, quantity in {
        "rate": "intensity",
        "expected_failures": "expected_failures",
        "mtbf": "mtbf",
    }.items():
        band = fit.curve(quantity, ages, level=level, side=side, system=system).to_numpy().T
        columns |= dict(zip((name, f"{name}_lower", f"{name}_upper"), band, strict=True))
    return pd.DataFrame(columns, index=pd.Index(ages, name="age"))


def next_failure_percentiles(
    fit: Fit,
    age: Times | None = None,
    *,
    percent: ArrayLike = (10, 50, 90),
    level: float = 0.9,
    side: str = "two",
    system: str | None = None,
    constant_rate: bool = False,
) -> pd.DataFrame:
    """Tabulate percentiles of the time from an age to the next failure.

    Parameters
    ----------
    fit
        A classical fit or a posterior.
    age : number or list, optional
        In the fleet's unit. By default, the longest observed age.
    percent : number or list
        Between 0 and 100.
    level, side, system
        As in the fit's ``curve``.
    constant_rate : bool
        Hold the rate at its value at `age`, as some programs do. By default the percentile is exact: for a
        Poisson process, the x with M(age + x) - M(age) = -ln(1 - p).

    Returns
    -------
    DataFrame
        By age and percent: ``estimate``, ``lower`` and ``upper``. A posterior adds ``predictive``, the
        percentile with the parameters' uncertainty included, which is the one to plan on.
    """
    ages, percents = _ages(fit, age), require.numbers("percent", percent, positive=True).ravel()
    if (percents >= 100).any():
        raise DataError(f"percent must lie between 0 and 100, such as 50; got {percents.max():g}.")
    index = _crossed(fit, ages, percents, "percent")
    n_columns = 3 + fit._fitted.bayesian
    column = np.repeat(np.arange(n_columns), len(index))
    start, share = (np.tile(index.get_level_values(i).to_numpy(), n_columns) for i in (0, 1))

    def survival(wait: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # A bound on a percentile is where the same bound on the survival curve crosses its probability.
        quantity = fit._fitted.quantity("reliability", wait, start[rows], system)
        if constant_rate:
            rate = fit._fitted.quantity("intensity", start[rows], 0, system)
            quantity = lambda p: np.exp(-rate(p) * wait)  # noqa: E731
        return _summarise(fit, quantity, level, side, True)[column[rows], np.arange(len(rows))]

    wait = solve_waits(survival, 1 - share / 100, fit.fleet, ages.max())
    if side != "two":  # the open end, where the survival curve's bound is 0 or 1 throughout
        wait[column == (2 if side == "lower" else 1)] = np.inf if side == "lower" else 0
    return pd.DataFrame(wait.reshape(n_columns, -1).T, index=index, columns=_COLUMNS[:n_columns])


def _density(fit: Fit, start: np.ndarray, wait: np.ndarray, system: str | None) -> Quantity:
    """Take the slope of the survival curve: rate × survival holds only for one Poisson system."""
    step = 1e-4 * np.where(wait > 0, wait, 1e-3 * fit.fleet.max_age / max(fit.fleet.n_failures, 1))
    early, late = np.maximum(wait - step, 0), wait + step
    before, after = (fit._fitted.quantity("reliability", end, start, system) for end in (early, late))

    def slope(p: Params) -> np.ndarray:
        return np.maximum(before(p) - after(p), 0) / (late - early)

    return slope


def next_failure_curve(
    fit: Fit,
    age: Times | None = None,
    *,
    duration: Times | None = None,
    curve: str = "survival",
    level: float = 0.9,
    side: str = "two",
    system: str | None = None,
) -> pd.DataFrame:
    """Tabulate the law of the time from an age to the next failure.

    Parameters
    ----------
    fit
        A classical fit or a posterior.
    age : number or list, optional
        In the fleet's unit. By default, the longest observed age.
    duration : number or list, optional
        Times from that age. By default 100, up to the longest 95th percentile.
    curve : {"survival", "distribution", "density", "log_survival"}
    level, side, system
        As in the fit's ``curve``.

    Returns
    -------
    DataFrame
        By age and duration: ``estimate``, ``lower`` and ``upper``. A posterior adds ``predictive``, the curve
        with the parameters' uncertainty included.
    """
    if curve not in CURVES:
        raise unknown("curve", curve, CURVES)
    ages = _ages(fit, age)
    if duration is None:
        reach = next_failure_percentiles(fit, ages, percent=95, system=system)["estimate"].max()
        duration = (reach if 0 < reach < np.inf else fit.fleet.max_age) * np.arange(1, 101) / 100
    index = _crossed(
        fit, ages, require.numbers("duration", as_span(fit.fleet, duration, "duration")).ravel(), "duration"
    )
    start, wait = (index.get_level_values(i).to_numpy() for i in (0, 1))
    survival = fit._fitted.quantity("reliability", wait, start, system)
    if curve == "density":
        values = _summarise(fit, _density(fit, start, wait, system), level, side, False)
    elif curve == "distribution":
        values = 1 - _summarise(
            fit, survival, level, {"lower": "upper", "upper": "lower"}.get(side, side), True
        )
        values[[1, 2]] = values[[2, 1]]
    else:
        values = _summarise(fit, survival, level, side, True)
        with np.errstate(divide="ignore"):
            values = np.log(values) if curve == "log_survival" else values
    return pd.DataFrame(values.T, index=index, columns=_COLUMNS[: len(values)])
