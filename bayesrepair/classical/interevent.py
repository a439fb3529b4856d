"""The gaps between failures: their table, their summary, and whether one gap depends on the last."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesrepair._common.errors import EstimationError
from bayesrepair._common.text import plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import Columns
from bayesrepair.fits.significance import ratio, sided, system_table, totals, verdicts, warn
from bayesrepair.processes.binding import require_fleet

# Gaps are differences of ages, so two that are equal on paper differ by rounding of about this relative size.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Gaps(Columns):
    """Stretches without a failure, in order within each run of unbroken exact observation."""

    run: np.ndarray
    system: np.ndarray
    age: np.ndarray  # at the stretch's end
    length: np.ndarray
    failed: np.ndarray  # it ends at a failure
    start_known: np.ndarray  # it begins at a failure, or at age 0

    def complete(self) -> "Gaps":
        """Keep the gaps whose two ends were both seen."""
        return self.take(self.failed & self.start_known)


def find_gaps(fleet: Fleet) -> Gaps:
    """Cut the exact windows at their failures."""
    require_fleet(fleet)
    exact = ~fleet._records.windows.counted
    if not exact.any():
        raise EstimationError(
            "Gaps need failure ages, and this fleet has only counts. Rates, the mean cumulative function, "
            "the Laplace test and fitted processes all take counts."
        )
    windows = fleet._records.windows.take(exact)
    opens = np.r_[True, (np.diff(windows.cycle) != 0) | (windows.start[1:] != windows.end[:-1])]
    start, end = windows.start[opens], windows.end[np.roll(opens, -1)]
    failure_run = np.repeat(np.cumsum(opens) - 1, windows.failures)
    # Each run has a stretch for each of its failures, and then one to its end.
    run = np.repeat(np.arange(len(start)), np.bincount(failure_run, minlength=len(start)) + 1)
    first = np.diff(run, prepend=-1) > 0
    failed, age = ~np.roll(first, -1), end[run]
    age[failed] = fleet._records.failures.age
    length = age - np.where(first, start[run], np.roll(age, 1))
    system = fleet._records.window_system[exact][opens][run]
    return Gaps(run, system, age, length, failed, ~first | (start[run] == 0)).take(failed | (length > 0))


def counts_left_out(fleet: Fleet, where: str = "") -> list[str]:
    """Say how many failures have no age, if any. `where` ends the sentence."""
    missing = fleet.n_failures - len(fleet._records.failures)
    return [f"Left out {plural(missing, 'failure')} known only as counts{where}."] if missing else []


class Runs:
    """The complete gaps of each run. Under a renewal process, all orders within a run are equally likely."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.gaps = fleet, find_gaps(fleet).complete()
        opens = np.diff(self.gaps.run, prepend=-1) > 0
        self.index, self.first = np.cumsum(opens) - 1, np.flatnonzero(opens)
        self.size = np.diff(self.first, append=len(opens))
        self.position = np.arange(len(opens)) - self.first[self.index]

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each gap within runs."""
        return np.bincount(self.index, values, len(self.size))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each run within systems, and then over the fleet."""
        return totals(self.fleet, self.gaps.system[self.first], values)

    def ranks(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each gap's mid-rank in its run, centred on 0, and the number of gaps equal to it."""
        order = np.argsort(self.gaps.length)
        order = order[np.argsort(self.index[order], kind="stable")]
        grows = np.diff(self.gaps.length[order], prepend=0) > ROUNDING * self.fleet.max_age
        first = np.flatnonzero(grows | (self.position == 0))
        equal = np.diff(first, append=len(order))
        rank, ties = np.empty((2, len(order)))
        rank[order] = np.repeat(self.position[first] + (equal - 1) / 2, equal)
        ties[order] = np.repeat(equal, equal)
        return rank - (self.size[self.index] - 1) / 2, ties


def gaps(fleet: Fleet) -> pd.DataFrame:
    """Tabulate the times between failures. `bayesrepair.write_csv` saves the table.

    Returns
    -------
    DataFrame
        A row for each gap: ``system``, ``age`` at its end, its length ``gap``, ``censored`` (observation
        ended before the next failure), ``start_known`` (false for the first after a late start or a break in
        the record) and ``normalised`` (the gap divided by its system's MTBF; NaN if that has no failure).
    """
    found, windows = find_gaps(fleet), fleet._records.windows
    warn(counts_left_out(fleet))
    failures = totals(fleet, fleet._records.window_system, windows.failures)
    mtbf = ratio(totals(fleet, fleet._records.window_system, windows.end - windows.start), failures)
    return pd.DataFrame(
        {
            "system": np.array(fleet.systems, dtype=object)[found.system],
            "age": found.age,
            "gap": found.length,
            "censored": ~found.failed,
            "start_known": found.start_known,
            "normalised": found.length / mtbf[found.system],
        }
    )


def gap_summary(fleet: Fleet) -> pd.DataFrame:
    """Summarise the times between failures.

    Returns
    -------
    DataFrame
        A row for each system, then "combined": the numbers of ``complete`` and ``incomplete`` gaps, and the
        ``mean``, ``sd`` and coefficient of variation ``cv`` of the complete ones. Long gaps are the likeliest
        to be cut short, so this mean is lower than the MTBF of `rates`.
    """
    found = find_gaps(fleet)
    warn(counts_left_out(fleet))
    whole = found.complete()
    n = totals(fleet, whole.system)
    mean = ratio(totals(fleet, whole.system, whole.length), n)
    squares = totals(fleet, whole.system, (whole.length - mean[whole.system]) ** 2)
    squares[-1] = np.sum((whole.length - mean[-1]) ** 2)
    sd = np.sqrt(ratio(squares, n - 1))
    incomplete = totals(fleet, found.system) - n
    return system_table(
        fleet, {"complete": n, "incomplete": incomplete, "mean": mean, "sd": sd, "cv": ratio(sd, mean)}
    )


def serial_test(fleet: Fleet, *, level: float = 0.9, side: str = "two") -> pd.DataFrame:
    """Test whether each gap depends on the one before, by the correlation of their ranks.

    A trend also makes neighbouring gaps alike, so test for that first.

    Parameters
    ----------
    fleet : Fleet
    level : float
        A row is significant if its p-value is below 1 - `level`.
    side : {"two", "lower", "upper"}
        As for a bound on the correlation: "lower" looks only for a positive one, "upper" for a negative one.

    Returns
    -------
    DataFrame
        A row for each system, then "combined": ``gaps`` used, ``correlation`` (0 on average for independent
        gaps), the normal ``statistic``, ``p_value``, ``direction``, ``significant`` and ``note``.
    """
    runs = Runs(fleet)
    warn(counts_left_out(fleet))
    rank, n = runs.ranks()[0], runs.size.astype(float)
    s2, s4 = runs.sum(rank**2), runs.sum(rank**4)
    usable = (n >= 4) & (s2 > 0)
    # The exact mean and variance of the lag-1 correlation over all orders of a run's gaps.
    excess = ratio(runs.sum(rank * np.roll(rank, 1) * (runs.position > 0)), s2) + 1 / n
    variance = ratio(n - (n + 1) * ratio(s4, s2**2), n * (n - 1)) - 1 / n**2
    used, score, spread = (runs.total(np.where(usable, x, 0)) for x in (n, n * excess, n**2 * variance))
    z = ratio(score, np.sqrt(spread))
    columns = {
        "gaps": used.astype(int),
        "correlation": ratio(score, used),
        "statistic": z,
        "p_value": sided(ndtr(z), ndtr(-z), side),
    }
    return verdicts(
        fleet, columns, ("negative", "positive"), z, level, "4 complete gaps in a row, not all equal"
    )
