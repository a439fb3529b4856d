"""Tests of whether the failure rate changes with age."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import chdtr, chdtrc, ndtr

from bayesrepair._common.errors import unknown
from bayesrepair.classical.interevent import Runs, counts_left_out
from bayesrepair.classical.risk import ends_record
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.significance import ratio, sided, totals, verdicts, warn
from bayesrepair.processes.binding import require_fleet

EXACT_GAPS = 50  # up to here the reverse arrangements have their exact law
# A test gives its columns, and a sign that is positive for a rising rate.
Outcome = tuple[dict[str, np.ndarray], np.ndarray]


def _watched(fleet: Fleet, length: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Put the windows, of these lengths, end to end within each cycle.

    Returns the watched time before each window and in each cycle, and the cycle and watched time of each
    failure. A failure that ends its cycle's observation is fixed by that end, and so is left out.
    """
    records, free = fleet._records, ~ends_record(fleet)
    windows, failures, window = records.windows, records.failures, records.failure_window
    before = pd.Series(length).groupby(windows.cycle).cumsum().to_numpy() - length
    time = before[window] + (failures.age - windows.start[window])
    return before, np.bincount(windows.cycle, length, len(records.cycles)), failures.cycle[free], time[free]


def _laplace(fleet: Fleet, side: str) -> Outcome:
    windows, n_cycles = fleet._records.windows, len(fleet._records.cycles)
    length = windows.end - windows.start
    before, span, cycle, time = _watched(fleet, length)
    # A counted failure is scored at the middle of its window, which takes that window's spread away.
    count = windows.failures * windows.counted
    n = np.bincount(cycle, minlength=n_cycles) + np.bincount(windows.cycle, count, n_cycles)
    score = np.bincount(cycle, time, n_cycles) - n * span / 2
    score += np.bincount(windows.cycle, count * (before + length / 2), n_cycles)
    # The share of a cycle's variance that is lost so. It is 1 if the cycle is a single counted window.
    hidden = np.bincount(windows.cycle, windows.counted * (length / span[windows.cycle]) ** 3, n_cycles)
    used, score, variance = (
        totals(fleet, fleet._records.cycles.system, np.where(hidden < 1, values, 0))
        for values in (n, score / fleet.max_age, n * (span / fleet.max_age) ** 2 * (1 - hidden) / 12)
    )
    z = ratio(score, np.sqrt(variance))
    return {"failures": used.astype(int), "statistic": z, "p_value": sided(ndtr(z), ndtr(-z), side)}, z


def _handbook(fleet: Fleet, side: str) -> Outcome:
    windows = fleet._records.windows
    _, span, cycle, time = _watched(fleet, (windows.end - windows.start) * ~windows.counted)
    system = fleet._records.cycles.system[cycle]
    n = totals(fleet, system)
    chi2 = np.where(n > 0, totals(fleet, system, np.maximum(2 * np.log(span[cycle] / time), 0)), np.nan)
    # Late failures make the statistic small.
    p_value = sided(chdtrc(2 * n, chi2), chdtr(2 * n, chi2), side)
    return {"failures": n, "statistic": chi2, "dof": 2 * n, "p_value": p_value}, 2 * n - chi2


def _lewis_robinson(fleet: Fleet, side: str) -> Outcome:
    runs = Runs(fleet)
    n, length = runs.size.astype(float), runs.gaps.length / fleet.max_age
    centred = length - (runs.sum(length) / n)[runs.index]
    usable = (n >= 3) & (runs.sum(runs.ranks()[0] ** 2) > 0)
    # Laplace's statistic at the last failure, over the gaps' coefficient of variation, is this correlation
    # of the gaps with their order, times a constant. Over all orders its variance is 1 / (n - 1).
    correlation = ratio(-runs.sum(centred * runs.position), np.sqrt(runs.sum(centred**2) * (n**3 - n) / 12))
    score = (n - 1) * correlation
    used, classical, score, variance = (
        runs.total(np.where(usable, values, 0)) for values in (n, score * np.sqrt(1 + 1 / n), score, n - 1)
    )
    z = ratio(score, np.sqrt(variance))
    columns = {"failures": used.astype(int), "statistic": ratio(classical, np.sqrt(variance)), "z": z}
    return {**columns, "p_value": sided(ndtr(z), ndtr(-z), side)}, z


@cache
def _arrangement_cdf(n: int) -> np.ndarray:
    """Return P(R ≤ r) for n gaps: the k-th gap exceeds 0 to k - 1 earlier ones, each equally often."""
    mass = np.ones(1)
    for k in range(2, n + 1):
        mass = np.convolve(mass, np.full(k, 1 / k))
    return np.minimum(np.cumsum(mass), 1)


def _concordance(runs: Runs, rank: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Count in each run the pairs of gaps whose later one is longer, less those where it is shorter."""
    signs, size = np.zeros(len(rank)), runs.size[runs.index]
    rows = np.flatnonzero(size <= EXACT_GAPS)
    for lag in range(1, EXACT_GAPS):
        rows = rows[runs.position[rows] >= lag]
        signs[rows] += np.sign(rank[rows] - rank[rows - lag])
    net, pairs = runs.sum(signs), runs.size * (runs.size - 1) / 2
    untied = pairs - runs.sum(ties - 1) / 2
    for i in np.flatnonzero((runs.size > EXACT_GAPS) & (untied > 0)):
        part = slice(runs.first[i], runs.first[i] + runs.size[i])
        tau = stats.kendalltau(runs.position[part], rank[part], method="asymptotic").statistic
        net[i] = np.round(tau * np.sqrt(pairs[i] * untied[i]))
    return net


def _reverse_arrangement(fleet: Fleet, side: str) -> Outcome:
    runs = Runs(fleet)
    (rank, ties), n = runs.ranks(), runs.size.astype(float)
    variance = (n * (n - 1) * (2 * n + 5) - runs.sum((ties - 1) * (2 * ties + 5))) / 72
    usable = (n >= 3) & (variance > 0)
    used, mean, excess, variance, n_runs = (
        runs.total(np.where(usable, values, 0))
        for values in (n, n * (n - 1) / 4, _concordance(runs, rank, ties) / 2, variance, 1)
    )
    count, sd = np.where(used > 0, mean + excess, np.nan), np.sqrt(variance)
    # Many arrangements mean growing gaps, and so a falling rate.
    falling, rising = ndtr(ratio(0.5 - excess, sd)), ndtr(ratio(0.5 + excess, sd))
    exact = (n_runs == 1) & (used <= EXACT_GAPS)
    for size in np.unique(used[exact]):
        rows, cdf = exact & (used == size), _arrangement_cdf(int(size))
        rising[rows] = cdf[np.ceil(count[rows]).astype(int)]
        falling[rows] = cdf[np.ceil(2 * mean[rows] - count[rows]).astype(int)]
    p_value, z, dof = sided(falling, rising, side), ratio(excess + 0.5, sd), np.full(len(used), np.nan)
    sign = -ratio(excess, sd)
    tested = p_value[:-1][used[:-1] > 0]
    if len(tested):  # the fleet's row combines the systems' p-values by Fisher's method
        count[-1], dof[-1], z[-1] = -2 * np.log(np.maximum(tested, 1e-300)).sum(), 2 * len(tested), np.nan
        p_value[-1], sign[-1] = chdtrc(dof[-1], count[-1]), np.nansum(sign[:-1])
    return {"failures": used.astype(int), "statistic": count, "z": z, "dof": dof, "p_value": p_value}, sign


_GAPS = "3 complete gaps in a row, not all equal"
TESTS: dict[str, tuple[Callable[[Fleet, str], Outcome], str]] = {
    "laplace": (_laplace, "a failure before the end of observation, or counts in 2 windows"),
    "mil-hdbk-189": (_handbook, "a failure of known age before the end of observation"),
    "reverse-arrangement": (_reverse_arrangement, _GAPS),
    "lewis-robinson": (_lewis_robinson, _GAPS),
}


def trend_table(fleet: Fleet, test: str, level: float, side: str) -> pd.DataFrame:
    """Run one of `TESTS`."""
    require_fleet(fleet)
    run, needs = TESTS[test]
    columns, sign = run(fleet, side)
    return verdicts(fleet, columns, ("falling", "rising"), sign, level, needs)


def trend_test(fleet: Fleet, test: str = "laplace", *, level: float = 0.9, side: str = "two") -> pd.DataFrame:
    """Test whether the failure rate changes with age, in each system and in the fleet.

    Each system, and each overhaul cycle, may have its own rate.

    Parameters
    ----------
    fleet : Fleet
    test : {"laplace", "mil-hdbk-189", "reverse-arrangement", "lewis-robinson"}
        The first two test a constant-rate Poisson process. The last two test any renewal process, and use
        only complete gaps. Only "laplace" uses counts.
    level : float
        A row is significant if its p-value is below 1 - `level`.
    side : {"two", "lower", "upper"}
        As for a bound on β: "lower" looks only for a rising rate, "upper" only for a falling one.

    Returns
    -------
    DataFrame
        A row for each system, then "combined": ``failures`` used, ``statistic``, ``p_value``, the rate's
        ``direction`` ("rising" or "falling"), ``significant``, and a ``note`` on a row that has no test.
        Some tests add ``z`` or ``dof``.
    """
    name = str(test).lower().replace("_", "-").replace(" ", "-")
    if name not in TESTS:
        raise unknown("trend test", test, TESTS)
    table = trend_table(fleet, name, level, side)
    warn([] if name == "laplace" else counts_left_out(fleet))
    return table
