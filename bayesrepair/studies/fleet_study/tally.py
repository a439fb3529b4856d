"""Running sums of how a method's answers compare with the truth. Their size does not grow with the fleets."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

_SUMS = ("fleets", "answered", "suspect", "covered", "detected", "error", "error2", "error4")


Key = tuple[str, str]  # a method and a quantity
FAILURES = ("", "failures")  # the key under which the fleets' own counts are tallied


@dataclass(frozen=True)
class Histogram:
    """How often each value occurred, to three significant digits."""

    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    counts: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Count values that are not negative."""
        with np.errstate(all="ignore"):
            scale = 10.0 ** (2 - np.floor(np.log10(values)))
            rounded = np.round(values * scale) / scale
        return cls(*np.unique(np.where(np.isfinite(rounded), rounded, values), return_counts=True))

    def __add__(self, other: Self) -> Self:
        values, position = np.unique(np.r_[self.values, other.values], return_inverse=True)
        return type(self)(values, np.bincount(position, np.r_[self.counts, other.counts], len(values)))

    def quantile(self, share: float) -> float:
        """Return the least value with this share of the values at or below it."""
        if not len(self.values):
            return math.nan
        total = np.cumsum(self.counts)
        return float(self.values[np.searchsorted(total, min(share, 1) * total[-1])])

    def median(self) -> tuple[float, float]:
        """Return the median and its standard error, from the order statistics two errors either side."""
        step = 1 / math.sqrt(max(self.counts.sum(), 1))
        return self.quantile(0.5), (self.quantile(0.5 + step) - self.quantile(0.5 - step)) / 4


def _share(count: float, total: float) -> tuple[float, float]:
    if not total:
        return math.nan, math.nan
    # Half a success and half a failure keep the error above 0 when every fleet agrees.
    padded = (count + 0.5) / (total + 1)
    return count / total, math.sqrt(padded * (1 - padded) / total)


def _mean(total: float, squares: float, n: float) -> tuple[float, float]:
    if n < 2:
        return (total if n else math.nan), math.nan
    mean = total / n
    variance = (squares / n - mean * mean) / (n - 1)
    return mean, math.sqrt(max(variance, 0)) if math.isfinite(variance) else math.inf


@dataclass(frozen=True)
class MethodTally:
    """The score of one method on one quantity, over some fleets. Tallies add."""

    sums: np.ndarray  # in the order of _SUMS; NaN where a measure does not apply
    widths: Histogram
    errors: Histogram

    @classmethod
    def of(
        cls, answers: np.ndarray, truth: np.ndarray, *, detected: float = math.nan, suspect: int = 0
    ) -> Self:
        """Score estimates (1, fleets), or estimates and limits (3, fleets). NaN means that there is none.

        In `detected` fleets the method found an effect, and in `suspect` ones it failed its diagnostics.
        """
        answered = ~np.isnan(answers).any(axis=0)
        (estimate, *limits), true = answers[:, answered], truth[answered]
        covered, widths = math.nan, np.empty(0)
        with np.errstate(over="ignore", invalid="ignore"):
            if limits:
                lower, upper = limits
                covered = ((lower <= true) & (true <= upper)).sum()
                widths = np.where(np.isinf(upper), np.inf, upper - lower)
            error = np.where(estimate == true, 0.0, estimate - true)
            moments = [error.sum(), (error**2).sum(), (error**4).sum()]
        sums = np.array([len(truth), answered.sum(), suspect, covered, detected, *moments], dtype=float)
        return cls(sums, Histogram.of(widths), Histogram.of(np.abs(error)))

    def __add__(self, other: Self) -> Self:
        with np.errstate(over="ignore", invalid="ignore"):
            return type(self)(self.sums + other.sums, self.widths + other.widths, self.errors + other.errors)

    def measures(self) -> dict[str, float]:
        """Return each measure with its Monte Carlo standard error, and the counts of fleets."""
        s = dict(zip(_SUMS, self.sums.tolist(), strict=True))
        square, square_se = _mean(s["error2"], s["error4"], s["answered"])
        rmse = math.sqrt(square)
        pairs = {
            "coverage": _share(s["covered"], s["answered"]),
            "width": self.widths.median(),
            "bias": _mean(s["error"], s["error2"], s["answered"]),
            "rmse": (rmse, square_se / (2 * rmse) if 0 < rmse < math.inf else square_se),
            "median_error": self.errors.median(),
            # A fleet with no estimate detects nothing, so it counts against the power.
            "power": _share(s["detected"], s["fleets"]),
        }
        row: dict[str, float] = {}
        for name, (value, error) in pairs.items():
            row |= {name: value, f"{name}_se": error}
        return row | {
            "replicates": int(s["fleets"]),
            "no_estimate": int(s["fleets"] - s["answered"]),
            "failed_diagnostics": int(s["suspect"]),
        }

    def to_lists(self) -> list[list[float]]:
        """Return the state as plain numbers."""
        parts = (self.sums, self.widths.values, self.widths.counts, self.errors.values, self.errors.counts)
        return [part.tolist() for part in parts]

    @classmethod
    def from_lists(cls, state: list[Any]) -> Self:
        """Undo `to_lists`."""
        sums, *rest = (np.array(part, dtype=float) for part in state)
        return cls(sums.reshape(len(_SUMS)), Histogram(*rest[:2]), Histogram(*rest[2:]))


Tallies = dict[Key, MethodTally]


def merge(total: Tallies, part: Tallies) -> Tallies:
    """Add a chunk's tallies to those so far."""
    return {key: total[key] + tally for key, tally in part.items()} if total else part


def _detected(name: str, answers: np.ndarray, truth: np.ndarray, null: float) -> int:
    """Count the intervals wholly on the truth's side of `null`, or on either side if that is the truth."""
    above, below = answers[1] > null, answers[2] < null
    if name == "beta" and null == 1:  # only a rising rate is wear-out
        found = above
    else:
        found = np.where(np.isclose(truth, null, atol=0), above | below, np.where(truth > null, above, below))
    return int((found & ~np.isnan(answers).any(axis=0)).sum())


@dataclass(frozen=True)
class ChunkOutcome:
    """What happened in a chunk of fleets, and what each method made of it."""

    failures: np.ndarray
    truth: dict[str, np.ndarray]  # by quantity
    answers: dict[Key, np.ndarray]
    suspect: dict[str, int] = field(default_factory=dict)  # by method
    breaks_found: dict[Key, int] = field(default_factory=dict)  # fleets in which a break was detected

    def score(self, quantities: tuple[str, ...], nulls: dict[str, float]) -> Tallies:
        """Tally these quantities for each method that answers them. A power is that to exclude `nulls`."""
        zero = np.zeros(len(self.failures))
        answers, truth = dict(self.answers), self.truth | {"overhaul_loss": zero}
        methods = list(dict.fromkeys(method for method, _ in answers))
        if "mtbf" in quantities:
            with np.errstate(divide="ignore", over="ignore"):
                truth["mtbf"] = 1 / truth["intensity"]
                for method in methods:
                    if (method, "intensity") in answers:
                        answers[method, "mtbf"] = 1 / answers[method, "intensity"][[0, 2, 1]]
        tallies = {FAILURES: MethodTally.of(self.failures[None].astype(float), zero)}
        for method, name in itertools.product(methods, quantities):
            if (method, name) in answers:
                found, detected = answers[method, name], self.breaks_found.get((method, name), math.nan)
                if name in nulls:
                    detected = _detected(name, found, truth[name], nulls[name])
                tallies[method, name] = MethodTally.of(
                    found, truth[name], detected=detected, suspect=self.suspect.get(method, 0)
                )
        return tallies
