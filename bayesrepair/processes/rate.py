"""The failure rate of some lives under minimal repair: its expected counts, probabilities and simulation.

A *life* is one overhaul cycle of a system, past or to come. Here every parameter is (D, 1, ...) if the lives
share it, and (D, lives, ...) if each has its own. `m_ref` is a life's level under its system's present terms.
If `dispersion` is given, the level is not known but gamma-distributed, with that squared coefficient of
variation. `life` says to which life each age belongs, and may be None if they share everything.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy import special

from bayesrepair._common.limits import check_events
from bayesrepair.data.fleet import Fleet, with_failures
from bayesrepair.data.records import Events, pairs
from bayesrepair.processes.draws import Params, Systems, in_chunks
from bayesrepair.processes.ops import NUMPY, TINY, Ops
from bayesrepair.processes.spans import Spans

if TYPE_CHECKING:
    from bayesrepair.processes.terms.term import AgeTerm, Term

_HUGE_MEAN = 1e15  # NumPy refuses Poisson means near 1e19; beyond this the noise is below rounding


def draw_poisson(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw counts, as floats, so that a far tail of the posterior cannot overflow."""
    return np.where(mean < _HUGE_MEAN, rng.poisson(np.fmin(mean, _HUGE_MEAN)), mean)


def guarded_rise(rise: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the expected failures in spans (start, end], from a difference of the mean function.

    Rounding can take that below 0, and far past the data both its terms can overflow.
    """
    return np.where(end > start, np.where(np.isnan(rise), np.inf, np.maximum(rise, 0)), 0.0)


def count_probability(
    counts: np.ndarray, mean: np.ndarray, dispersion: np.ndarray | None = None
) -> np.ndarray:
    """Return the Poisson probability of each count or, with a gamma level, the negative binomial one."""
    mean = np.minimum(mean, 1e300)
    if dispersion is None:
        return np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
    # Below this floor the negative binomial is the Poisson law, and its beta function loses digits.
    size = 1 / np.maximum(dispersion, 1e-12)
    ways = -special.betaln(size, counts + 1) - np.log(size + counts)
    return np.exp(ways + special.xlogy(counts, mean / (size + mean)) - size * np.log1p(mean / size))


class Curve(Protocol):
    """A mean function of u = age / `ref_age` that is 1 at u = 1. `PoissonModel` describes the methods."""

    ref_age: float

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any: ...
    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any: ...
    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray: ...


class SteppedCurve:
    """A curve times a term of age alone, scaled to be a `Curve` again. It is for NumPy only.

    Running sums over the term's bins make a span cost the same however many bins it covers.
    """

    def __init__(self, curve: Curve, term: "AgeTerm") -> None:
        self.curve, self.term, self.ref_age = curve, term, curve.ref_age
        self.edges = term.edges / curve.ref_age

    def _factor(self, p: Params) -> np.ndarray:
        """Return the term's factor in every bin: (D, bins)."""
        return np.exp(self.term.log_factor(self.term.values, p, NUMPY))

    def _by_edge(self, p: Params, factor: np.ndarray, bins: int) -> np.ndarray:
        """Return the unscaled rise from new to the end of each of the first bins: (bins, D, 1 or ages)."""
        edges = self.edges[: bins + 1, None, None]
        rises = self.curve.increment(edges[:-1], edges[1:], p, NUMPY)
        return np.cumsum(rises * factor.T[:bins, :, None], axis=0)

    def _rise(self, lower: Any, upper: Any, p: Params, factor: np.ndarray) -> np.ndarray:
        """Return the unscaled rise over each span: (D, spans)."""
        lower, upper = (np.ravel(x).astype(float) for x in np.broadcast_arrays(lower, upper))
        first, last = self.term.across(lower * self.ref_age, upper * self.ref_age)
        longer = first < last
        head = self.curve.increment(lower, np.where(longer, self.edges[first + 1], upper), p, NUMPY)
        if not longer.any():
            return head * factor[:, first]
        tail = self.curve.increment(np.where(longer, self.edges[last], lower), upper, p, NUMPY)
        by_edge = self._by_edge(p, factor, last.max())
        column = np.arange(by_edge.shape[2])
        before, after = (by_edge[np.where(longer, bin, 0), :, column].T for bin in (first, last - 1))
        return head * factor[:, first] + np.where(longer, after - before + tail * factor[:, last], 0)

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        def scaled(part: Params) -> np.ndarray:
            factor = self._factor(part)
            return self._rise(lower, upper, part, factor) / self._rise(0.0, 1.0, part, factor)

        return in_chunks(scaled, p, len(self.edges) * (p["beta"].shape[1] if "beta" in p else 1))

    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        factor, row = self._factor(p), self.term.across(u * self.ref_age, u * self.ref_age)[1]
        return self.curve.log_rate(u, p, xp) + np.log(factor[:, row] / self._rise(0.0, 1.0, p, factor))

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        first, last = self.term.across(lower * self.ref_age, upper * self.ref_age)
        factor = self._factor(p)
        target = share * self._rise(lower, upper, p, factor)[0]
        from_new = self._rise(0.0, lower, p, factor)[0] + target
        passed = self._by_edge(p, factor, last.max(initial=1))[:, 0] < from_new
        which = np.clip(passed.sum(axis=0), first, last)
        start = np.where(which == first, lower, self.edges[which])
        end = np.where(which == last, upper, self.edges[which + 1])
        left = (target - self._rise(lower, start, p, factor)[0]) / self._rise(start, end, p, factor)[0]
        return self.curve.invert(start, end, np.clip(np.nan_to_num(left), 1e-300, 1), p)


def _local(p: Params, life: Systems) -> Params:
    """Return the parameters that hold at each age, given its life."""
    if life is None:
        return p
    return {name: value[:, life] if value.shape[1] > 1 else value for name, value in p.items()}


def _summed(
    columns: Callable[[Params], np.ndarray], p: Params, size: int, first: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Add up the `size` columns that a function gives, from each `first` up to but not including its `last`.

    Differences of one running sum would be quicker, but one huge column would spoil all that follow it.
    """
    bounds = np.column_stack([first, last]).ravel()

    def sums(some: Params) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.pad(columns(some), [(0, 0), (0, 1)])
            return np.where(last > first, np.add.reduceat(values, bounds, axis=1)[:, ::2], 0.0)

    return in_chunks(sums, p, max(size, len(bounds)))


@dataclass(frozen=True, eq=False)
class Rate:
    """A curve, and the terms that change along some lives.

    Attributes
    ----------
    system, offset : ndarray
        Where there are such terms: each life's system, and its cumulative time at age 0.
    """

    curve: Curve
    terms: tuple["Term", ...] = ()
    system: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=int))
    offset: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @cached_property
    def _steady(self) -> "Rate":
        return Rate(self.curve)

    def cut(self, life: Systems, start: np.ndarray, end: np.ndarray) -> Spans:
        """Cut spans of these lives' ages wherever a term changes."""
        return Spans.of(self.system[life], self.offset[life], start, end).cut(self.terms)

    def factor(self, p: Params, spans: Spans) -> np.ndarray:
        """Return the factor on each span's rate, over that of its system at present: (D, spans)."""
        factor = np.ones((1, 1))
        for term, row in zip(self.terms, spans.rows.T, strict=True):
            factor = factor * term.change(p, row, spans.system)
        return factor

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, life: Systems = None) -> np.ndarray:
        """Return the expected failures in spans (start, end]: (D, spans)."""
        if not self.terms:
            local, scale = _local(p, life), self.curve.ref_age
            with np.errstate(all="ignore"):
                rise = local["m_ref"] * self.curve.increment(start / scale, end / scale, local, NUMPY)
            return guarded_rise(rise, start, end)
        # Spans may overlap, as those of a curve do, so each stretch between their ends is worked out once.
        start, end, lives = np.broadcast_arrays(start, end, np.asarray(life))
        ends, place = np.unique(np.r_[pairs(lives, start), pairs(lives, end)], return_inverse=True)
        lives, age = ends.real.astype(int), ends.imag
        spans = self.cut(lives, age, np.where(np.diff(lives, append=-1) == 0, np.roll(age, -1), age))
        spans = spans.take(spans.end > spans.start)

        def each(some: Params) -> np.ndarray:
            rise = self._steady.expected(some, spans.start, spans.end, lives[spans.source])
            return rise * self.factor(some, spans)

        return _summed(each, p, len(spans), *np.searchsorted(spans.source, place).reshape(2, -1))

    def intensity(self, p: Params, age: np.ndarray, life: Systems = None) -> np.ndarray:
        """Return the failure rate: (D, ages)."""
        local, scale = _local(p, life), self.curve.ref_age
        with np.errstate(all="ignore"):
            log_rate = self.curve.log_rate(age / scale, local, NUMPY)
            # At age 0 a power of exactly 1 gives 0 × ∞; its limit is the value just after.
            if np.isnan(log_rate).any():
                log_rate = self.curve.log_rate(np.maximum(age / scale, 1e-300), local, NUMPY)
            rate = local["m_ref"] / scale * np.exp(log_rate)
        return rate * self.factor(p, self.cut(life, age, age)) if self.terms else rate

    @staticmethod
    def _dispersion(p: Params, life: Systems) -> np.ndarray | None:
        return _local({"dispersion": p["dispersion"]}, life)["dispersion"] if "dispersion" in p else None

    def reliability(self, p: Params, start: np.ndarray, end: np.ndarray, life: Systems = None) -> np.ndarray:
        """Return the probability of no failure in each span: (D, spans)."""
        mean, dispersion = self.expected(p, start, end, life), self._dispersion(p, life)
        if dispersion is None:
            return np.exp(-mean)
        dispersion = np.maximum(dispersion, TINY)
        return np.exp(-np.log1p(dispersion * mean) / dispersion)

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, life: Systems = None
    ) -> np.ndarray:
        """Return the probability of each of the counts in one span: (D, counts)."""
        mean = self.expected(p, np.array([start]), np.array([end]), life)
        return count_probability(counts, mean, self._dispersion(p, life))

    def simulate(self, p: Params, fleet: Fleet, rng: np.random.Generator) -> Fleet:
        """Fill a fleet's windows with new failures, under one draw. Here the lives are its systems."""
        windows, scale = fleet._records.windows, self.curve.ref_age
        spans = Spans.watched(fleet).cut(self.terms)
        mean = (self._steady.expected(p, spans.start, spans.end, spans.system) * self.factor(p, spans))[0]
        check_events(mean.sum())
        drawn = rng.poisson(mean)
        counts = np.bincount(spans.source, drawn, len(windows)).astype(int)
        span = np.repeat(np.arange(len(spans)), np.where(windows.counted[spans.source], 0, drawn))
        start, end, cycle = spans.start[span], spans.end[span], windows.cycle[spans.source[span]]
        local = _local(p, spans.system[span])
        with np.errstate(all="ignore"):
            u = self.curve.invert(start / scale, end / scale, 1 - rng.random(len(span)), local)
        age = np.clip(u.ravel() * scale, np.maximum(np.nextafter(start, np.inf), 1e-290 * end), end)
        order = np.lexsort((age, cycle))
        return with_failures(fleet, Events.plain(cycle[order], age[order]), counts)
