"""Exposure, and failure rates taken as constant: their limits, and whether systems share one."""

from itertools import islice

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import xlogy

from bayesrepair._common import require
from bayesrepair._common.errors import EstimationError
from bayesrepair.classical.mean_function import increments
from bayesrepair.classical.replay import replays
from bayesrepair.classical.risk import exposure_table, rate_limits, risk_set
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.significance import Significance, rejects, system_table, totals, warn
from bayesrepair.processes.binding import require_fleet

_FEW_STOPPED = 0.05  # up to this share of failure-truncated cycles, the MCF can be taken as known


def _counts(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """Return the failures and exposure of each system, and then of the fleet."""
    require_fleet(fleet)
    windows, system = fleet._records.windows, fleet._records.window_system
    failures = totals(fleet, system, windows.failures).astype(int)
    return failures, totals(fleet, system, windows.end - windows.start)


def _stopped(fleet: Fleet) -> np.ndarray:
    """Mark each system, and then the fleet, whose every watched cycle ends at a failure."""
    records = fleet._records
    timed = (records.cycle_end > 0) & ~records.cycle_truncated
    return totals(fleet, records.cycles.system, timed) == 0


def exposure(fleet: Fleet, *, level: float = 0.9, side: str = "two") -> pd.DataFrame:
    """Tabulate the fleet's exposure at each failure age, and at the end of each counted window.

    Returns
    -------
    DataFrame
        ``time``, ``at_risk``, and up to that age: ``failures``, ``exposure`` (time watched, summed over the
        systems), and their ratio ``rate`` with its χ² limits ``lower`` and ``upper``.
    """
    risk = risk_set(fleet)
    table = exposure_table(risk, level, side)
    warn(risk.notes)
    return table


def rates(fleet: Fleet, *, level: float = 0.9, side: str = "two") -> pd.DataFrame:
    """Estimate a constant failure rate and its MTBF, with exact χ² limits.

    Parameters
    ----------
    fleet : Fleet
        Any kind of observation.
    level, side
        The limits' confidence, and "two", "lower" or "upper". The side applies to the rate and to the MTBF
        alike: "lower" gives a lower bound on each.

    Returns
    -------
    DataFrame
        A row for each system, then "combined": ``failures``, ``exposure``, ``rate`` (per unit of age) and
        ``mtbf``, each with ``_lower`` and ``_upper``. The rate's upper limit has 2n degrees of freedom if
        observation stopped at a failure, else 2n + 2.
    """
    failures, time = _counts(fleet)
    stopped = _stopped(fleet)
    lower, upper = rate_limits(failures, time, stopped, level, side)
    least, most = rate_limits(
        failures, time, stopped, level, {"lower": "upper", "upper": "lower"}.get(side, side)
    )
    with np.errstate(divide="ignore"):
        mtbf = {"mtbf": time / failures, "mtbf_lower": 1 / most, "mtbf_upper": 1 / least}
    rate = {"rate": failures / time, "rate_lower": lower, "rate_upper": upper}
    return system_table(fleet, {"failures": failures, "exposure": time, **rate, **mtbf})


def _comparable(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    require_fleet(fleet)
    if fleet.n_systems < 2:
        raise EstimationError("Comparing rates needs two systems or more; this fleet has one.")
    if not fleet.n_failures:
        raise EstimationError("Comparing rates needs at least one failure; this fleet has none.")
    failures, time = _counts(fleet)
    return failures[:-1], time[:-1]


def _as_unequal(
    failures: np.ndarray, expected: np.ndarray, stopped: np.ndarray, replicates: int, seed: int | None
) -> int:
    """Simulate fleets whose systems have one rate, and count those that look as unequal as this one."""
    rng, beyond, statistic = require.generator(seed), 0, _deviance(failures, expected)
    order = np.lexsort((stopped, failures, expected))  # so that the order of the systems does not matter
    failures, expected, stopped = failures[order], expected[order], stopped[order]
    batch = max(1, 500_000 // len(expected))
    for done in range(0, replicates, batch):
        shape = (min(batch, replicates - done), len(expected))
        if stopped.any():
            # A system that stops at a failure has a fixed count, and a random exposure.
            counts = np.where(stopped, failures, rng.poisson(expected, shape))
            means = np.where(stopped, rng.gamma(failures, size=shape), expected)
            means *= (counts.sum(axis=1) / means.sum(axis=1))[:, None]
        else:
            counts = rng.multinomial(round(failures.sum()), expected / expected.sum(), shape[0])
            means = expected
        beyond += int(np.sum(_deviance(counts, means) >= statistic * (1 - 1e-9)))
    return beyond


def _deviance(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.maximum(2 * xlogy(counts, counts / np.where(expected > 0, expected, 1)).sum(axis=-1), 0)


def equal_rates_test(
    fleet: Fleet,
    *,
    adjust_for_age: bool = False,
    level: float = 0.9,
    replicates: int | None = None,
    seed: int | None = None,
) -> Significance:
    """Test by the likelihood ratio whether all systems have the same failure rate.

    Parameters
    ----------
    fleet : Fleet
    adjust_for_age : bool
        Expect of each system the rise of the fleet's MCF over its windows, in place of a constant rate. A
        trend then does not make old and young systems look different.
    level : float
        The result is significant if its p-value is below 1 - `level`.
    replicates, seed
        Simulate the p-value with this many replicates. By default it comes from the χ² law where the counts
        are large enough for that, and otherwise from 1,999 replicates (199 in a large fleet).
    """
    failures, time = _comparable(fleet)
    expected, stopped = fleet.n_failures * time / time.sum(), _stopped(fleet)[:-1]
    replay = adjust_for_age and fleet._records.cycle_truncated.mean() > _FEW_STOPPED
    if adjust_for_age:
        if stopped.all() and failures.max() == 1:
            raise EstimationError(
                "Every system stops at its first failure, so differences between systems cannot be told from "
                "a trend. Give the ages at which observation ended, or leave out adjust_for_age."
            )
        risk = risk_set(fleet)
        warn(risk.notes)
        expected = risk.within_windows(increments(risk)[1], fleet.n_systems)
        failures = np.bincount(risk.system, risk.size, fleet.n_systems)
        failures, expected, stopped = (values[expected > 0] for values in (failures, expected, stopped))
        if len(expected) < 2:
            raise EstimationError("No failure came at an age when two systems were watched.")
    statistic, dof = float(_deviance(failures, expected)), len(expected) - 1
    # Each system adds about 1 / (6 expected) too much, which in a large fleet outgrows the χ² law's spread.
    large = expected.min() >= 5 and np.sum(1 / (6 * expected)) < 0.1 * np.sqrt(2 * dof)
    if replicates is None and large and not replay:
        p_value, basis = float(stats.chi2.sf(statistic, dof)), f"χ² on {dof:,} degrees of freedom"
    else:
        default = 1999 if (fleet.n_failures if replay else fleet.n_systems) <= 2000 else 199
        replicates = require.whole("replicates", default if replicates is None else replicates)
        if replay:
            fleets = islice(
                replays(risk, fleet._records.cycle_truncated, require.generator(seed)), replicates
            )
            beyond = sum(float(_deviance(*one)) >= statistic * (1 - 1e-9) for one in fleets)
        else:
            beyond = _as_unequal(failures, expected, stopped, replicates, seed)
        p_value, basis = (1 + beyond) / (1 + replicates), f"{replicates:,} simulations"
    significant = bool(rejects(p_value, level))
    conclusion = (
        "The systems' failure rates differ" if significant else "The systems' rates do not clearly differ"
    )
    return Significance(
        f"Likelihood-ratio test of equal rates ({basis})",
        statistic,
        p_value,
        significant,
        conclusion + (", age for age." if adjust_for_age else "."),
    )


def analysis_of_means(fleet: Fleet, *, level: float = 0.9, side: str = "two") -> pd.DataFrame:
    """Find the systems whose rates stand out from the fleet's.

    Parameters
    ----------
    fleet : Fleet
    level : float
        If all systems share one constant rate, all lie within their limits with at least this probability.
        The limits are exact binomial ones, with Bonferroni's correction.
    side : {"two", "lower", "upper"}
        Which decision limits to set. "upper" looks only for high rates.

    Returns
    -------
    DataFrame
        A row for each system: ``rate``, ``fleet_rate``, the limits ``lower`` and ``upper``, and ``verdict``
        ("high", "low" or "").
    """
    low, high = require.tails(level, side)
    failures, time = _comparable(fleet)
    count, n = stats.binom(fleet.n_failures, time / time.sum()), fleet.n_systems
    least = count.ppf(low / n) if low > 0 else np.zeros(n)
    most = count.isf((1 - high) / n) if high < 1 else np.full(n, np.inf)
    return pd.DataFrame(
        {
            "rate": failures / time,
            "fleet_rate": fleet.n_failures / time.sum(),
            "lower": least / time,
            "upper": most / time,
            "verdict": np.select([failures > most, failures < least], ["high", "low"], ""),
        },
        index=pd.Index(fleet.systems, name="system"),
    )
