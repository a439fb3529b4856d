"""The mean cumulative function (MCF): failures, or cost, per system up to each age."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing, unknown
from bayesrepair.classical.risk import RiskSet, risk_set, unwatched
from bayesrepair.data.ages import ages_from
from bayesrepair.data.fleet import Fleet, position_of, subset
from bayesrepair.data.units import Times
from bayesrepair.fits.significance import warn
from bayesrepair.processes.binding import require_fleet

VARIANCES = ("lawless-nadeau", "poisson")
MAX_GROUPS = 200
FEW_SYSTEMS = 10  # fewer cannot measure their own spread, and the Lawless-Nadeau bounds are too narrow
NOT_GIVEN = "(not given)"
Grouping = str | Mapping[Any, Any]


def increments(risk: RiskSet) -> tuple[np.ndarray, np.ndarray]:
    """Return the number at risk and the Nelson-Aalen rise at each step."""
    times, step = risk.steps
    opened, closed = (np.bincount(edge, minlength=len(times) + 1) for edge in risk.window_steps)
    at_risk = np.cumsum(opened - closed)[:-1]
    return at_risk, np.bincount(step, risk.size, len(times)) / at_risk


def _lawless_nadeau(risk: RiskSet, at_risk: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """Return the sum over systems of their squared residuals, at each step.

    With drift = Σ rise / at_risk, a system's residual is ``offset - open * drift``, and both coefficients
    change only at its own failures and window edges. So three running sums replace a systems-by-ages matrix.
    """
    n_steps, step = len(rise), risk.steps[1]
    drift = np.r_[0, np.cumsum(rise / at_risk)]
    opens, closes = risk.window_steps
    when = np.r_[step, opens, closes]
    system = np.r_[risk.system, risk.window_system, risk.window_system]
    order = np.argsort(system * (n_steps + 1) + when, kind="stable")
    when, system = when[order], system[order]
    d_offset = np.r_[risk.size / at_risk[step], drift[opens], -drift[closes]][order]
    d_open = np.repeat([0.0, 1.0, -1.0], [len(step), len(opens), len(opens)])[order]

    open_after = np.cumsum(d_open)  # every system's windows close, so this restarts by itself
    offset_after = np.cumsum(d_offset)
    first = np.flatnonzero(np.diff(system, prepend=-1))
    offset_after -= np.repeat((offset_after - d_offset)[first], np.diff(first, append=len(system)))
    offset_before, edges = offset_after - d_offset, np.flatnonzero(order >= len(step))

    def running(change: np.ndarray, when: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(when, change, n_steps + 1))[:-1]

    squares = running(d_offset * (offset_after + offset_before), when)
    d_cross = d_offset * open_after
    d_cross[edges] += offset_before[edges] * d_open[edges]
    open_squares = running(d_open[edges] * (2 * open_after[edges] - d_open[edges]), when[edges])
    variance = squares + drift[1:] * (drift[1:] * open_squares - 2 * running(d_cross, when))
    # Where every system has the same count the variance is 0, and rounding must not make it negative.
    return np.where(variance > 1e-12 * squares, variance, 0)


def pick_variance(variance: str | None, risk: RiskSet) -> str:
    """Resolve the default variance, and refuse one that the data cannot give."""
    alone = risk.window_system[0] == risk.window_system[-1]
    if variance is None:
        return "poisson" if alone else "lawless-nadeau"
    if variance not in VARIANCES:
        raise unknown("variance", variance, VARIANCES)
    if alone and variance != "poisson":
        raise EstimationError(
            "The Lawless-Nadeau variance measures the spread between systems, and here is only one. "
            "Use variance='poisson'."
        )
    return variance


def variance_for_pictures(fleet: Fleet) -> str:
    """Choose the variance of a band that is drawn without the user's say."""
    return "poisson" if fleet.n_systems < FEW_SYSTEMS else "lawless-nadeau"


def inside_counts(risk: RiskSet, age: np.ndarray) -> np.ndarray:
    """Mark the ages strictly inside a counted window, where the MCF is not known."""
    counted = risk.windows.take(risk.windows.counted)
    return np.sort(counted.start).searchsorted(age) > np.sort(counted.end).searchsorted(age, "right")


def curve(risk: RiskSet, age: np.ndarray | None, variance: str | None) -> pd.DataFrame:
    """Tabulate the MCF and its standard error at its own steps, or at given ages."""
    (times, step), (at_risk, rise) = risk.steps, increments(risk)
    if pick_variance(variance, risk) == "poisson":
        spread = np.cumsum(np.bincount(step, risk.size * risk.each, len(times)) / at_risk**2)
    else:
        spread = _lawless_nadeau(risk, at_risk, rise)
    mean, se = np.cumsum(rise), np.sqrt(spread)
    if age is not None:
        known = (age <= risk.windows.end.max()) & ~inside_counts(risk, age)
        done = times.searchsorted(age, "right")
        mean, se = (np.where(known, np.r_[0, values][done], np.nan) for values in (mean, se))
        times, at_risk = age, risk.at_risk(age)
    return pd.DataFrame({"time": times.copy(), "at_risk": at_risk, "mcf": mean, "se": se}, copy=False)


def bounded(
    risk: RiskSet, age: np.ndarray | None, level: float, side: str, variance: str | None
) -> pd.DataFrame:
    """Tabulate the MCF with its bounds."""
    table = curve(risk, age, variance)
    mean, se = table["mcf"].to_numpy(), table["se"].to_numpy()
    relative = se / np.where(mean > 0, mean, 1)
    for name, tail in zip(("lower", "upper"), require.tails(level, side), strict=True):
        if 0 < tail < 1:
            table[name] = mean * np.exp(ndtri(tail) * relative)
        else:
            table[name] = mean * 0 + (np.inf if tail else 0)  # NaN where the MCF is
    return table


def _codes(labels: pd.Series, by: Grouping) -> tuple[np.ndarray, list[Any]]:
    """Return each label's position among the groups, and the groups' names."""
    missing = labels.isna() | (labels.astype(object) == "")
    try:
        codes, names = pd.factorize(labels.mask(missing), sort=True)
    except TypeError:
        raise DataError("The groups' names must be numbers or text.") from None
    if len(names) > MAX_GROUPS:
        what = repr(by) if isinstance(by, str) else "The mapping"
        raise DataError(f"{what} has {len(names):,} values; the limit is {MAX_GROUPS} groups. Merge some.")
    groups = [*names.tolist(), NOT_GIVEN] if missing.any() else names.tolist()
    return np.where(codes < 0, len(names), codes), groups


def split(fleet: Fleet, by: Grouping, of: str) -> dict[Any, RiskSet]:
    """Return the risk set of each group of systems, or of each component."""
    require_fleet(fleet)
    if isinstance(by, Mapping | pd.Series):
        given = {position_of(fleet, name): group for name, group in by.items()}
        if absent := [name for i, name in enumerate(fleet.systems) if i not in given]:
            raise DataError(f"by gives no group for: {listing(absent)}. Add them, or use fleet.select().")
        labels = pd.Series([given[i] for i in range(fleet.n_systems)])
    elif by in list(fleet.covariates.columns):
        labels = fleet.covariates[by]
    elif by == "component":
        risk = gather(fleet, of)
        if not (risk.component != "").any():
            raise DataError("No failure names a component. Add a component column.")
        codes, names = _codes(pd.Series(risk.component), by)
        return {name: risk.keep_jumps(codes == i) for i, name in enumerate(names)}
    else:
        raise unknown("grouping", by, [*fleet.covariates.columns, "component"])
    codes, names = _codes(labels, by)
    return {name: gather(subset(fleet, np.flatnonzero(codes == i)), of) for i, name in enumerate(names)}


def gather(fleet: Fleet, of: str) -> RiskSet:
    """Return the risk set of the failures or of their cost."""
    if of not in ("failures", "cost"):
        raise unknown("quantity", of, ("failures", "cost"))
    return risk_set(fleet, cost=of == "cost")


def caveats(risk: RiskSet) -> list[str]:
    """Say what an MCF of this risk set leaves out."""
    return [*risk.notes, *unwatched(risk)]


def mcf(
    fleet: Fleet,
    age: Times | None = None,
    *,
    level: float = 0.9,
    side: str = "two",
    variance: str | None = None,
    of: str = "failures",
    by: Grouping | None = None,
) -> pd.DataFrame:
    """Estimate the mean cumulative function, by Nelson and Aalen's method.

    Parameters
    ----------
    fleet : Fleet
        Each overhaul cycle counts from age 0. Counts enter at the end of their windows.
    age : number or list, optional
        Ages at which to evaluate it, in the fleet's unit. By default, every failure age. It is NaN past the
        longest observed age and inside a counted window.
    level, side
        The pointwise bounds' confidence, and "two", "lower" or "upper". They are symmetric in log MCF.
    variance : {"lawless-nadeau", "poisson"}, optional
        The first holds even if systems differ or failures cluster. It is the default, except for one system.
        With fewer than about ten systems its bounds are too narrow.
    of : {"failures", "cost"}
        What to accumulate.
    by : str or mapping, optional
        A covariate, "component", or each system's group. It adds the column ``group``.

    Returns
    -------
    DataFrame
        ``time``, ``at_risk``, ``mcf`` (per system), ``se``, ``lower`` and ``upper``.
    """
    require_fleet(fleet)
    ages = None if age is None else ages_from(fleet, "age", age).ravel()
    groups = {None: gather(fleet, of)} if by is None else split(fleet, by, of)
    tables = []
    for risk in groups.values():
        # A group that never failed has no step, and gets a row at its last age so that it is not lost.
        quiet = by is not None and ages is None and not len(risk.age)
        tables.append(
            bounded(risk, risk.windows.end.max(keepdims=True) if quiet else ages, level, side, variance)
        )
    warn(note for risk in groups.values() for note in caveats(risk))
    if by is None:
        return tables[0]
    for name, table in zip(groups, tables, strict=True):
        table.insert(0, "group", name)
    return pd.concat(tables, ignore_index=True)
