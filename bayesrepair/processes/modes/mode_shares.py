"""A fleet's failures sorted by mode, and what they say of each mode's share and shape.

Given how many failures a mode had, their ages depend on its β alone. So the likelihood has three separate
parts: the fleet's count, the modes' shares of it, and each mode's β.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, optimize

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import pairs
from bayesrepair.processes.draws import in_chunks
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.pooling import frailty

OTHER = "other"
COLUMNS = ("mode", "component")
MOST_MODES = 10_000  # that are kept apart
_STEP = 0.02
LOG_BETAS = np.arange(-750, 301) * _STEP  # β from 3e-7 to 403
_METROPOLIS_STEPS = 5
_TAILS = 6  # degrees of freedom of the proposals


def labels_of(fleet: Fleet, column: str) -> np.ndarray:
    """Return the text that names each exact failure's mode; empty where there is none."""
    return getattr(fleet._records.failures, column)


def common_modes(fleet: Fleet, column: str, fewest: int) -> tuple[str, ...]:
    """Return the modes with at least `fewest` failures, the most frequent first."""
    counts = pd.Series(labels_of(fleet, column), dtype=object).value_counts()
    kept = [(-n, str(name)) for name, n in counts.items() if n >= fewest]
    return tuple(name for _, name in sorted(kept) if name.casefold() not in ("", OTHER))


def mode_codes(fleet: Fleet, column: str, modes: Sequence[str]) -> np.ndarray:
    """Return each exact failure's position in `modes`. Any other is that of "other", or -1 without it."""
    codes = pd.Index(list(modes), dtype=object).get_indexer(pd.Index(labels_of(fleet, column), dtype=object))
    return np.where(codes < 0, modes.index(OTHER) if OTHER in modes else -1, codes)


def has_modes(fleet: Fleet, column: str = "mode") -> bool:
    """Say whether any failure names its mode."""
    return bool((labels_of(fleet, column) != "").any())


def require_modes(fleet: Fleet, column: str) -> None:
    """Refuse a record in which no failure names its mode."""
    if not has_modes(fleet, column):
        raise DataError(
            f"No failure in the record names its {column}. Give the data a column `{column}`, or say which "
            f"column it is when reading: columns={{'{column}': ...}}."
        )


def check_mode_count(count: int) -> None:
    """Refuse more modes than can be kept apart."""
    if count > MOST_MODES:
        raise DataError(
            f"There are {count:,} modes to keep apart; the limit is {MOST_MODES:,}. If they are free text, "
            "group them into fewer."
        )


def choose(fleet: Fleet, column: str, given: Sequence[str] | None, fewest: int) -> tuple[str, ...]:
    """Return the modes to keep apart, and then "other" if any failure is left."""
    if given is None:
        require_modes(fleet, column)
    names = tuple(given or common_modes(fleet, column, fewest))
    check_mode_count(len(names) - (OTHER in names))
    if (mode_codes(fleet, column, names) < 0).any():
        names += (OTHER,)
    if len(names) < 2:
        why = f"No mode has {fewest} failures: lower min_failures, or fit"
        raise DataError(
            f"ByMode needs two or more modes, and every failure is {names[0]!r}. "
            f"{why if names[0] == OTHER else 'Fit'} the process without ByMode."
        )
    return names


def exposure_table(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Tabulate log Σ (end^β - start^β) against log β, as the pieces of a cubic spline: (4, pieces).

    The spans are not empty, and the last ends at 1. The table makes a mode's cost free of their number.
    """
    spans, copies = np.unique(pairs(start, end), return_counts=True)
    with np.errstate(divide="ignore"):
        log_end, log_ratio = np.log(spans.imag), np.log(spans.real / spans.imag)

    def total(part: dict[str, np.ndarray]) -> np.ndarray:
        return -(np.exp(part["beta"] * log_end) * np.expm1(part["beta"] * log_ratio)) @ copies

    values = in_chunks(total, {"beta": np.exp(LOG_BETAS)[:, None]}, len(spans))
    return interpolate.CubicSpline(LOG_BETAS, np.log(values)).c


def log_exposure(table: Any, log_beta: Any, xp: Ops = NUMPY) -> Any:
    """Read an `exposure_table`. Past its ends, the value at the end holds."""
    position = xp.clip((log_beta - LOG_BETAS[0]) / _STEP, 0, len(LOG_BETAS) - 1.000001)
    piece = position.astype("int64")
    x = (position - piece) * _STEP
    return ((table[0][piece] * x + table[1][piece]) * x + table[2][piece]) * x + table[3][piece]


def shape_terms(d: dict[str, Any], log_beta: Any, xp: Ops = NUMPY) -> Any:
    """Return the log density of each mode's ages, as shares of the longest, given their number: (..., K)."""
    own = d["counts"] * (log_beta - log_exposure(d["table"], log_beta, xp))
    return own + (xp.exp(log_beta) - 1) * d["log_ages"]


def fold_terms(d: dict[str, Any], log_level: Any, betas: Any, xp: Ops) -> tuple[Any, Any]:
    """Return each fold's log-likelihood and expected count, given the modes' log M(longest age) and β."""
    rises = xp.power(d["end"], betas[..., None]) - xp.power(d["start"], betas[..., None])
    each = (xp.exp(log_level)[..., None] * rises).sum(axis=-2)
    mean = xp.group_sum(each[..., d["window_span"]], d["window_fold"], d["constant"])
    rates = xp.dot(log_level + xp.log(betas), d["mode_counts"]) + xp.dot(betas - 1, d["mode_log_ages"])
    return d["constant"] + rates - mean, mean


def concentration(cv: Any) -> Any:
    """Return the parameter of the shares' Dirichlet law. The floor keeps its gamma functions precise."""
    return 1 / (cv**2 + 1e-6)


def share_term(counts: Any, alpha: Any, xp: Ops = NUMPY) -> Any:
    """Return the log probability of a sequence of modes with these counts (..., K), whatever the shares."""
    alpha = alpha + 0 * counts
    each = (xp.gammaln(alpha + counts) - xp.gammaln(alpha)).sum(axis=-1)
    return each + xp.gammaln(alpha.sum(axis=-1)) - xp.gammaln((alpha + counts).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class ModeRecord:
    """The failures of K modes. `code` is the mode of each exact failure."""

    fleet: Fleet
    code: np.ndarray
    size: int

    @cached_property
    def log_age(self) -> np.ndarray:
        """The log of each failure's age, as a share of the longest observed."""
        return np.log(self.fleet._records.failures.age / self.fleet.max_age)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.code, minlength=self.size).astype(float)

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The data for `shape_terms`."""
        windows, longest = self.fleet._records.windows, self.fleet.max_age
        return {
            "counts": self.counts,
            "log_ages": np.bincount(self.code, self.log_age, self.size).astype(float),
            "table": exposure_table(windows.start / longest, windows.end / longest),
        }

    @cached_property
    def best_cv(self) -> float:
        """The spread of the shares under which the counts are likeliest."""
        found = optimize.minimize_scalar(
            lambda x: -share_term(self.counts, concentration(math.exp(x))), bounds=(-7, 4), method="bounded"
        )
        return math.exp(found.x)

    def _labels_alone(self, counts: np.ndarray) -> np.ndarray:
        return share_term(counts, concentration(self.best_cv))

    @cached_property
    def constant(self) -> float:
        """The part of the log-likelihood that depends on no parameter."""
        unit = self.fleet.n_failures * math.log(self.fleet.max_age)
        return float(-unit - self._labels_alone(self.counts))

    def fold_arrays(self, folds: Folds) -> dict[str, np.ndarray]:
        """Return the data for `fold_terms`."""
        windows, longest = folds.windows, self.fleet.max_age
        cell, size = folds.failure * self.size + self.code, len(folds) * self.size
        counts = np.bincount(cell, minlength=size).reshape(len(folds), -1).astype(float)
        labels = self._labels_alone(self.counts) - self._labels_alone(self.counts - counts)
        spans, span = np.unique(pairs(windows.start, windows.end) / longest, return_inverse=True)
        return {
            "mode_counts": counts.T,
            "mode_log_ages": np.bincount(cell, self.log_age, size).reshape(counts.shape).T.astype(float),
            "constant": -folds.counts * math.log(longest) - labels,
            "start": spans.real,
            "end": spans.imag,
            "window_span": span,
            "window_fold": folds.window,
        }

    @cached_property
    def own_betas(self) -> np.ndarray:
        """The maximum-likelihood β of each mode by itself; NaN where it has none."""
        loglik, column = shape_terms(self.arrays, LOG_BETAS[:, None]), np.arange(self.size)
        best = loglik.argmax(axis=0)
        inner = np.clip(best, 1, len(LOG_BETAS) - 2)
        before, top, after = (loglik[inner + k, column] for k in (-1, 0, 1))
        with np.errstate(all="ignore"):
            vertex = LOG_BETAS[inner] + _STEP * (before - after) / (2 * (before - 2 * top + after))
            # Under late entry the likelihood levels off as β falls to 0, and rounding can pass for a peak.
            return np.where(top > np.maximum(loglik[0], loglik[-1]) + 1e-6, np.exp(vertex), np.nan)

    def _integrate(self, log_beta: np.ndarray, spread: np.ndarray, *start: np.ndarray) -> frailty.Quadrature:
        def loglik(draws: np.ndarray, score: np.ndarray) -> np.ndarray:
            return shape_terms(self.arrays, np.nan_to_num(log_beta[draws] + spread[draws] * score))

        return frailty.integrate(loglik, *start)

    @cached_property
    def site(self) -> tuple[np.ndarray, np.ndarray]:
        """The precision, and precision × centre, of a normal likelihood of each log β. It is only a guide."""
        zeros, ones = np.zeros((1, self.size)), np.ones((1, self.size))
        precision, shift = frailty.gaussian_site(
            *self._integrate(zeros[:, :1], ones[:, :1], zeros, ones).moments, 1.0
        )
        return precision[0], shift[0]

    def scores(self, beta: np.ndarray, spread: np.ndarray) -> frailty.Quadrature:
        """Return the law of each mode's standard score of log β, given D typical β and spreads."""
        (precision, shift), log_beta, spread = self.site, np.log(beta)[:, None], spread[:, None]
        variance = 1 / (1 + spread**2 * precision)
        centre = spread * variance * (shift - precision * log_beta)
        return self._integrate(log_beta, spread, centre, np.sqrt(variance))

    def draw_betas(self, beta: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw each mode's β: (D, K).

        The quadrature's nodes already have the right moments. A few Metropolis steps, which accept about
        nine proposals in ten, make their law continuous.
        """
        law, log_beta = self.scores(beta, spread), np.log(beta)[:, None]
        (mean, sd), score = law.moments, law.draw(rng)

        def weight(z: np.ndarray) -> np.ndarray:
            proposal = -(_TAILS + 1) / 2 * np.log1p(((z - mean) / sd) ** 2 / _TAILS)
            return shape_terms(self.arrays, log_beta + spread[:, None] * z) - z**2 / 2 - proposal

        with np.errstate(all="ignore"):
            held = weight(score)
            for _ in range(_METROPOLIS_STEPS):
                offer = mean + sd * rng.standard_t(_TAILS, mean.shape)
                offered = weight(offer)
                taken = offered - held > -rng.standard_exponential(mean.shape)
                score, held = np.where(taken, offer, score), np.where(taken, offered, held)
        return np.exp(np.clip(log_beta + spread[:, None] * score, *LOG_BETAS[[0, -1]]))
