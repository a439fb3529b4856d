"""The checks that look back past the latest period: the CUSUM, and repeat failures.

They return tables like those of `latest`, with the `start` of what they count. R is the number of series, and
P that of the steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair.data import ages
from bayesrepair.data.by_period import window_parts
from bayesrepair.data.fleet import Fleet
from bayesrepair.outlook.curve import AgeCurve
from bayesrepair.outlook.futures import Futures
from bayesrepair.outlook.levels import whole_record
from bayesrepair.outlook.rounding import Rounding
from bayesrepair.outlook.seasons import mean_factor

RATIOS = np.array([1.25, 1.6, 2.5, 5.0])  # the rises that are looked for
_BEFORE = 1 / 3  # the least share of the steps that must precede a rise, to show the usual rate
_FEWEST = 4  # failures in a series that is worth a CUSUM


def dispersion(count: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Return each series' variance over Poisson's, at least 1, from differences between neighbours: (R,).

    A lasting change is one difference among many, so it hardly counts. Both arguments are (R, P).
    """
    share = base[:, 1:] / np.maximum(base[:, 1:] + base[:, :-1], 1e-300)
    both = count[:, 1:] + count[:, :-1]
    binomial = (both * share * (1 - share)).sum(axis=1)
    return np.maximum(((count[:, 1:] - both * share) ** 2).sum(axis=1) / np.maximum(binomial, 1e-9), 1)


def log_ratios(count: np.ndarray, base: np.ndarray, ratio: float) -> np.ndarray:
    """Return the log-likelihood ratio for a rate that has been `ratio` times higher since each step: (R, P).

    Counts are Poisson, in proportion to `base`. Their total is taken as given, so the usual rate need not be
    known. Where the past is long, the greatest of these is Page's CUSUM, S = max(0, S + count - k).
    """
    since, base_since = (np.cumsum(x[:, ::-1], axis=1)[:, ::-1] for x in (count, base))
    share = base_since / np.maximum(base_since[:, :1], 1e-300)
    return since * np.log(ratio) - since[:, :1] * np.log1p((ratio - 1) * share)


def cusum(count: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Return the log evidence for a rise from each step, averaged over `RATIOS`: (R, P).

    In a steady series, the greatest passes h with probability about exp(-h) at most (Ville's inequality).
    """
    each = np.array([log_ratios(count, base, ratio) for ratio in RATIOS]) / dispersion(count, base)[:, None]
    watched = np.cumsum(base > 0, axis=1)
    early = watched - (base > 0) < _BEFORE * watched[:, -1:]
    return np.where(early, -np.inf, special.logsumexp(each, axis=0) - np.log(len(RATIOS)))


def _rises(count: np.ndarray, base: np.ndarray, of_fleet: np.ndarray | float = 1.0) -> pd.DataFrame:
    """Return each series' likeliest rise. A part must have risen both in itself and against `of_fleet`."""
    weight, rows = count.sum(axis=1) / max(count.sum(), 1), np.flatnonzero(count.sum(axis=1) >= _FEWEST)
    count, base = count[rows], base[rows]
    evidence = np.minimum(cusum(count, base), cusum(count, base * of_fleet))
    start, step = evidence.argmax(axis=1), np.arange(count.shape[1])
    after, late = step >= start[:, None], step >= (start[:, None] + len(step)) // 2
    usual = base * ((count * ~after).sum(axis=1) / np.maximum((base * ~after).sum(axis=1), 1e-300))[:, None]
    observed, expected = (count * after).sum(axis=1), (usual * after).sum(axis=1)
    # A rise that is over is no news: its later half must keep a third of its excess rate.
    excess = (
        (observed - expected) * (base * late).sum(axis=1) / np.maximum((base * after).sum(axis=1), 1e-300)
    )
    lasts = (((count - usual) * late).sum(axis=1) > excess / 3) & (base[:, -1] > 0)
    tail = np.where(lasts, np.exp(-evidence.max(axis=1).clip(0)), 1)
    found = {"observed": observed, "expected": expected, "start": start, "p": tail, "weight": weight[rows]}
    return pd.DataFrame(found, rows)


def closing_failures(fleet: Fleet) -> np.ndarray:
    """Say which exact failures end an undated record, and so were bound to fall in its last period."""
    records = fleet._records
    stopped = Rounding.of(fleet).stopped[records.last_cycle] & (not ages.has_dates(fleet))
    return (np.diff(records.failure_system, append=-1) != 0) & stopped[records.failure_system]


@dataclass(frozen=True, eq=False)
class CusumSteps:
    """The last P equal steps of a record. `edges` is (P + 1, systems): cumulative times.

    `shown` has the same edges as dates, or else as running time from the end of the record.
    """

    fleet: Fleet
    futures: Futures
    edges: np.ndarray
    shown: np.ndarray

    @cached_property
    def step(self) -> np.ndarray:
        """Each exact failure's step; -1 before the first."""
        records = self.fleet._records
        time = (records.cycles.offset[records.failures.cycle] + records.failures.age) * (1 - 1e-12)
        return sum((time > edge[records.failure_system] for edge in self.edges[:-1]), np.array(-1))

    def _count(self, series: np.ndarray, size: int) -> np.ndarray:
        inside = (self.step >= 0) & (series >= 0) & ~closing_failures(self.fleet)
        width = len(self.edges) - 1
        cell = (series * width + self.step)[inside]
        return np.bincount(cell, minlength=size * width).reshape(size, width).astype(float)

    @cached_property
    def _by_system(self) -> tuple[np.ndarray, np.ndarray]:
        """Each system's failures, and what its level, its ageing and the season account for: (systems, P)."""
        records, size, futures = self.fleet._records, self.fleet.n_systems, self.futures
        count, longest = self._count(records.failure_system, size), futures.fleet.max_age
        # A rate that has merely stopped falling has not risen.
        curve = futures.curve if futures.curve.beta > 1 or futures.curve.bend is not None else AgeCurve()
        base = np.zeros_like(count)
        for step, (start, end, counted) in enumerate(window_parts(records, self.edges)):
            worn = np.minimum(curve.exposure(start / longest, end / longest), 1e100)
            base[:, step] = np.bincount(records.window_system, worn, size)
            count[:, step] += np.bincount(records.window_system, counted, size)
        if (season := futures.nodes.season) is not None and ages.has_dates(self.fleet):
            moments = self.shown.astype("M8[s]").astype(float)
            base *= mean_factor(season.mean(axis=0)[None], moments[:-1], moments[1:]).T
        watched = base.any(axis=1)
        if count.any():
            base[watched] *= whole_record(count[watched].T, base[watched].T)[:, None]
        # A record that was stopped by a failure is short because its failures came fast. Only the short ones
        # lie wholly in the latest steps, so a pooled level would take their luck for a rise.
        stopped = records.failure_system[closing_failures(self.fleet)]
        base[stopped] *= (count.sum(axis=1) / np.maximum(base.sum(axis=1), 1e-300))[stopped, None]
        return count, base

    @cached_property
    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for the fleet: (1, P)."""
        count, base = self._by_system
        return count.sum(axis=0)[None], base.sum(axis=0)[None]

    @property
    def _of_fleet(self) -> np.ndarray:
        return (self.totals[0] + 0.5) / np.maximum(self.totals[1], 1e-300)

    def whole(self) -> pd.DataFrame:
        return _rises(*self.totals)

    def systems(self) -> pd.DataFrame:
        table = _rises(*self._by_system, self._of_fleet)
        return table.assign(system=np.array(self.fleet.systems, dtype=object)[table.index])

    def modes(self) -> pd.DataFrame:
        labels = pd.Series(self.fleet._records.failures.mode)
        code, names = pd.factorize(labels.where(labels != ""))
        count = self._count(code, len(names))
        # Modes are compared with the failures that have one, lest better coding pass for a rise.
        named = (count.sum(axis=0) + 0.5) / np.maximum(self.totals[1], 1e-300)
        table = _rises(count, np.broadcast_to(self.totals[1], count.shape), named)
        return table.assign(mode=np.asarray(names, dtype=object)[table.index])

    def repeats(self, first: int, latest: int, soon: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Test the failures that came within `soon` of the one before, from the step `first` on.

        Return the tests, for the fleet and each system with a repeat from the step `latest` on, and the
        repeats. If n failures fall at random in a time L, each of their n - 1 gaps is under w with
        probability 1 - (1 - w/L)^n, whatever the rate. Ties do not count, since rounding makes them.
        """
        records, size = self.fleet._records, self.fleet.n_systems
        failures, system, recent = records.failures, records.failure_system, self.step >= first
        gap = np.diff(failures.age, prepend=np.nan)
        follows = np.roll(recent, 1) & (np.diff(records.failure_window, prepend=-1) == 0)
        again = np.flatnonzero(recent & follows & (gap > 0) & (gap <= soon * (1 + 1e-9)))
        start, end, _ = next(window_parts(records, self.edges[[first, -1]]))
        watched = np.maximum(np.bincount(records.window_system, end - start, size), 1e-300)
        count = np.bincount(system[recent], minlength=size)
        table = pd.DataFrame({"system": self.fleet.systems, "gaps": np.maximum(count - 1, 0)})
        table["observed"] = np.bincount(system[again], minlength=size)
        table["expected"] = table["gaps"] * (1 - (1 - np.minimum(soon / watched, 1)) ** count)
        table["latest"] = np.bincount(system[again], self.step[again] >= latest, size)
        total = table.sum(numeric_only=True)
        table = pd.concat([total.to_frame().T, table], ignore_index=True)
        table = table[table["latest"] > 0].assign(start=first)
        table["weight"] = table["gaps"] / total["gaps"] / 2
        # Ageing and the season crowd failures a little, so chance is given a margin. The tail is binomial.
        chance = np.minimum(1.25 * table["expected"] / table["gaps"], 1)
        table["p"] = special.betainc(table["observed"], table["gaps"] - table["observed"] + 1, chance)
        listed = {"system": np.array(self.fleet.systems, dtype=object)[system], "age": failures.age}
        if ages.has_dates(self.fleet):
            listed["date"] = ages.date_at(self.fleet, failures.cycle, failures.age)
        listed |= {"gap": gap, "mode": failures.mode, "previous_mode": np.roll(failures.mode, 1)}
        again = again[np.argsort(listed.get("date", self.step)[again], kind="stable")[::-1]]
        return table, pd.DataFrame({name: values[again] for name, values in listed.items()})
