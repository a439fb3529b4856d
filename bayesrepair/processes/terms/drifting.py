"""A failure rate whose level wanders with age around a trend."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.text import figure
from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.data.units import is_timed
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.draws import Params
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.level import LEVELS
from bayesrepair.processes.model import model_for
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import REAL, Parameter
from bayesrepair.processes.poisson import PoissonProcess
from bayesrepair.processes.priors.distributions import LogNormal
from bayesrepair.processes.process import Process
from bayesrepair.processes.terms.drift_bins import REACH, Bins, Walk
from bayesrepair.processes.varying import WrapperModel

SPREADS = (
    Parameter(
        "drift",
        "the standard deviation of the change in the log level from one end of the record to the other",
        LogNormal(math.log(0.7), 0.8),
        role="spread",
    ),
    Parameter(
        "burst",
        "the standard deviation of the log of the burst in one bin of age",
        LogNormal(math.log(0.1), 1.2),
        role="spread",
    ),
)
_PATHS = tuple(
    Parameter(name, meaning, role="effect", range=REAL, dims=("bin",), latent=True)
    for name, meaning in (
        ("walk", "the log of the lasting factor on the trend"),
        ("log_factor", "the log of the whole factor on the trend: the walk and the burst"),
    )
)
_BINS, _MOST_BINS = 20, 100
_SOME, _MUCH = 1.5, 2.0  # the level's highest over its lowest; the default priors alone reach no verdict
_FEW = 30  # failures
_LOG_LIMIT = 300.0  # a walk far out in its prior's tail must not overflow


@dataclass(frozen=True)
class Drifting(Process):
    """A failure rate that wanders around a trend, and goes on wandering in forecasts.

    The rate of `process` is multiplied by a factor that is the same for all systems of the same age, and
    constant within a bin of age. Its logarithm is a random walk, whose change over the whole span has the
    standard deviation `drift`, plus an independent burst in each bin with the standard deviation `burst`. A
    posterior has the `walk`, and with the bursts the `log_factor`, by the age at which each `bin` starts.

    Parameters
    ----------
    process : Process, optional
        The trend: the power law (the default), another rate shape, or `Piecewise` with known breaks.
    bins : int, optional
        How many bins the span has, from 2 to 100. By default 20, or fewer if failure ages are coarsely
        rounded.
    span : (float, float), optional
        The ages that the bins divide, in the fleet's unit. By default, the first and the last observed.
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    """

    process: PoissonProcess = field(default_factory=PowerLaw)
    _: KW_ONLY
    bins: int | None = None
    span: Sequence[float] | None = None

    _key: ClassVar[str] = "drifting"
    _stands_alone: ClassVar[str] = (
        "it has one rate for all systems. Fit each group of systems apart, or forecast with "
        "bayesrepair.outlook(), which has both a drift and a level for each system."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.process, PoissonProcess):
            got = f"the {self.process._title} process" if isinstance(self.process, Process) else None
            raise DataError(
                f"Drifting needs a trend, such as bayesrepair.PowerLaw(); got {got or repr(self.process)}."
            )
        if None not in (self.ref_age, self.process.ref_age) and self.ref_age != self.process.ref_age:
            raise DataError(f"ref_age is given as both {self.ref_age} and {self.process.ref_age}. Give one.")
        if self.bins is not None:
            object.__setattr__(self, "bins", require.whole("bins", self.bins, 2))
        if (self.bins or 0) > _MOST_BINS:
            raise DataError(f"bins must be at most {_MOST_BINS}; got {self.bins}.")
        if self.span is not None and not is_timed(self.span):
            span = require.numbers("span", self.span)
            if span.shape != (2,) or span[0] >= span[1]:
                raise DataError(f"span needs a first age and a later one, like (0, 1000); got {self.span!r}.")
            object.__setattr__(self, "span", tuple(span.tolist()))

    @property
    def _title(self) -> str:
        return f"drifting {self.process._title}"

    def _filled(self, fleet: Fleet) -> Self:
        if is_timed(self.span):
            return replace(self, span=ages.ages_from(fleet, "span", self.span).tolist())._filled(fleet)
        inner = replace(self.process, ref_age=self.ref_age or self.process.ref_age)._filled(fleet)
        trend = model_for(inner, fleet)
        if trend.shape is not trend:
            raise DataError(
                f"Drifting needs one trend for all systems, which the {inner._title} process is not. "
                "bayesrepair.outlook() forecasts with both a drift and a level for each system."
            )
        if trend.breaks:
            raise DataError(
                "Drifting needs known breaks: the walk itself follows a change at an unknown age. "
                "Give breaks=[...], or use Drifting(PowerLaw())."
            )
        if taken := trend.reported.keys() & {item.name for item in (*SPREADS, *_PATHS)}:
            raise DataError(f"Drifting has a {min(taken)} of its own. Rename that of {inner._title}.")
        start, end = self.span or (float(records_of(fleet).windows.start.min()), fleet.max_age)
        bins = self.bins or _BINS
        if self.bins is None and self.span is None:
            bins, end = _whole_steps(start, end, float(np.median(ages.resolution(fleet))))
        if fleet.max_age > end + REACH * (end - start):
            raise DataError(
                f"The span ends at {end:g}, but the record goes on to age {fleet.max_age:g}. "
                "Check its unit, or leave it out."
            )
        return replace(self, process=inner, bins=bins, span=(start, end), ref_age=inner.ref_age)


def _whole_steps(start: float, end: float, step: float) -> tuple[int, float]:
    """Return the number of bins and the span's end, for failure ages that are rounded to `step`.

    Bins that held now two and now three of the possible ages would show bursts where there are none.
    """
    steps = (end - start) / step if step else math.inf
    if not 2 <= steps < 50 * _BINS:
        return _BINS, end
    each = math.ceil(steps / _BINS - 1e-6)
    bins = math.ceil(steps / each - 1e-6)
    return bins, start + bins * each * step


def _merged(*columns: np.ndarray, weights: np.ndarray | None = None) -> list[np.ndarray]:
    """Return the distinct rows of some columns, sorted, and as a last column the weight of each."""
    order = np.lexsort(columns[::-1])
    new = np.arange(len(order)) == 0
    for column in columns:
        new[1:] |= np.diff(column[order]) != 0
    total = np.bincount(np.cumsum(new) - 1, None if weights is None else weights[order])
    return [*(column[order[new]] for column in columns), total.astype(float)]


class DriftingModel(WrapperModel, of=Drifting):
    """`Drifting`, bound to a fleet. The factor is scaled, so that `m_ref` stays the expected failures."""

    process: Drifting  # type: ignore[assignment]

    @cached_property
    def bins(self) -> Bins:
        """The bins, in u."""
        assert self.process.span and self.process.bins
        start, end = self.process.span
        return Bins(start / self.ref_age, end / self.ref_age, self.process.bins)

    def walk(self, *, from_new: bool) -> Walk:
        """Return the part of the walk that the data bear on; with `from_new`, that `m_ref` depends on too."""
        start, end = records_of(self.fleet).windows.start.min(), self.fleet.max_age
        if from_new:
            start, end = 0, max(end, self.ref_age)
        first, last = self.bins.across(start / self.ref_age, end / self.ref_age)
        return Walk(self.bins, min(int(first), self.bins.core.start), max(int(last) + 1, self.bins.core.stop))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.inner.parameters, *SPREADS)

    @property
    def spellings(self) -> tuple[Parameter, ...]:
        return LEVELS[:2]

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return _PATHS

    @property
    def coords(self) -> dict[str, list[Any]]:
        return super().coords | {"bin": [float(f"{x:.12g}") for x in self.bins.edges[:-1] * self.ref_age]}

    def extended(self, p: Params, walk: Walk, sizes: np.ndarray, rng: np.random.Generator) -> Params:
        """Add the walk and the factor in every bin, given the sizes of the waves in some."""
        lasting, whole = walk.extend(sizes, p["drift"], p["burst"], rng)
        return p | {"walk": lasting, "log_factor": whole}

    def with_latent(self, p: Params, rng: np.random.Generator) -> Params:
        if "log_factor" in p:
            return p
        walk = self.walk(from_new=False)
        variance = walk.variance(p["drift"], p["burst"])
        return self.extended(p, walk, np.sqrt(variance) * rng.standard_normal(variance.shape), rng)

    @staticmethod
    def _log_factor(p: dict[str, Any], xp: Ops) -> Any:
        """Return it as (D, bins), or for PyTensor (bins,)."""
        values = p["log_factor"]
        return xp.clip(values[:, 0] if values.ndim == 3 else values, -_LOG_LIMIT, _LOG_LIMIT)

    def _rise(self, lower: Any, upper: Any, p: Params) -> np.ndarray:
        """Return the rise of the trend times the factor, not yet scaled."""
        lower, upper = (np.ravel(x).astype(float) for x in np.broadcast_arrays(lower, upper))
        first, last = self.bins.across(lower, upper)
        edges, factor = self.bins.edges[: last.max(initial=0) + 2], np.exp(self._log_factor(p, NUMPY))

        def within(start: np.ndarray, end: np.ndarray, which: np.ndarray) -> np.ndarray:
            return self.inner.increment(start, end, p, NUMPY) * factor[:, which]

        rise = within(lower, np.where(first == last, upper, edges[first + 1]), first)
        if len(longer := np.flatnonzero(first < last)):
            first, last = first[longer], last[longer]
            by_end = within(edges[:-2], edges[1:-1], np.arange(len(edges) - 2)).cumsum(axis=1)
            rise[:, longer] += (
                by_end[:, last - 1] - by_end[:, first] + within(edges[last], upper[longer], last)
            )
        return rise

    def mean(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self.increment(0.0, u, p, xp)

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self._rise(lower, upper, p) / self._rise(0.0, 1.0, p)

    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        factor = self._log_factor(p, xp)[:, self.bins.of(u)]
        return self.inner.log_rate(u, p, xp) + factor - np.log(self._rise(0.0, 1.0, p))

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        edges, (first, last) = self.bins.edges, self.bins.across(lower, upper)
        target = share * self._rise(lower, upper, p)[0]
        by_edge = self._rise(0.0, edges[:-1], p)[0]
        which = np.clip(np.searchsorted(by_edge, self._rise(0.0, lower, p)[0] + target) - 1, first, last)
        start = np.where(which == first, lower, edges[which])
        end = np.where(which == last, upper, edges[which + 1])
        left = (target - self._rise(lower, start, p)[0]) / self._rise(start, end, p)[0]
        return self.inner.invert(start, end, np.clip(np.nan_to_num(left), 1e-300, 1), p)

    def late_beta(self, p: Params) -> np.ndarray:
        return self.inner.late_beta(p)

    def arrays(self, folds: Folds) -> dict[str, np.ndarray]:
        """Reduce the failures to a count for each bin, and the windows to distinct pieces of bins.

        The pieces add up to rows: one for each fold's exposure, one for each distinct count that spans
        several bins, and last the ages from 0 to `ref_age`.
        """
        bins, windows, n = self.bins, folds.windows, len(folds)
        start, end = windows.start / self.ref_age, windows.end / self.ref_age
        first, last = bins.across(start, end)
        counts = np.where(windows.counted, windows.failures, 0).astype(float)
        short, long = (counts > 0) & (first == last), (counts > 0) & (first < last)
        exact = bins.of(records_of(self.fleet).failures.age / self.ref_age)
        cell = np.r_[folds.failure * len(bins) + exact, (folds.window * len(bins) + last)[short]]
        seen = np.bincount(cell, np.r_[np.ones(len(exact)), counts[short]]).astype(float)
        cell = np.flatnonzero(seen)
        count_fold, *spans, count = _merged(folds.window[long], start[long], end[long], weights=counts[long])
        fold, start, end, copies = _merged(folds.window, start, end)
        row, copies = np.r_[fold, n + np.arange(len(count) + 1)], np.r_[copies, np.ones(len(count) + 1)]
        cut = bins.cut(np.r_[start, spans[0], 0], np.r_[end, spans[1], 1])
        pieces = _merged(row[cut.span], cut.bin, cut.lower, cut.upper, weights=copies[cut.span])
        d = dict(zip(("row", "bin", "lower", "upper", "copies"), pieces, strict=True))
        d |= {"rows": np.arange(n + len(count) + 1), "fold_row": np.arange(n), "counts": folds.counts}
        d |= {"count_row": n + np.arange(len(count)), "count": count}
        d |= {"seen": seen[cell], "seen_bin": cell % len(bins)}
        if n > 1:
            d |= {"count_fold": count_fold, "seen_fold": cell // len(bins)}
        trend = self.inner.arrays(folds)
        if not self.inner.parameters:
            return d | {"constant": np.ravel(self.inner.terms(trend, {}, NUMPY)[0])}
        return d | {f"trend_{name}": array for name, array in trend.items()}

    def trend_terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        """Return all that needs no factor: each fold's shape term, and each piece's rise of the trend.

        The shape term lacks the log means of the counts that span several bins.
        """
        rise = d["copies"] * self.inner.increment(d["lower"], d["upper"], p, xp)
        trend = {name.removeprefix("trend_"): x for name, x in d.items() if name.startswith("trend_")}
        shape = self.inner.terms(trend, p, xp)[0] if trend else d["constant"]
        return shape - self._counted(d, xp.group_sum(rise, d["row"], d["rows"]), xp), rise

    @staticmethod
    def _counted(d: dict[str, Any], totals: Any, xp: Ops) -> Any:
        return xp.group_sum(
            d["count"] * xp.log(totals[..., d["count_row"]]), d.get("count_fold"), d["counts"]
        )

    def terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        (shape, rise), factor = self.trend_terms(d, p, xp), self._log_factor(p, xp)
        totals = xp.group_sum(rise * xp.exp(factor)[..., d["bin"]], d["row"], d["rows"])
        seen = xp.group_sum(d["seen"] * factor[..., d["seen_bin"]], d.get("seen_fold"), d["counts"])
        scale = totals[..., -1][..., None]
        return (
            shape + seen + self._counted(d, totals, xp) - d["counts"] * xp.log(scale),
            totals[..., d["fold_row"]] / scale,
        )

    def findings(self, p: Params, level: float) -> list[str]:
        start = records_of(self.fleet).windows.start.min() / self.ref_age
        first, last = self.bins.across(start, self.fleet.max_age / self.ref_age)
        walk = np.clip(p["walk"][:, first : last + 1], -_LOG_LIMIT, _LOG_LIMIT)
        swing = np.exp(np.ptp(walk, axis=1))
        _, lower, upper = quantiles(swing, level)
        verdict = "It is unclear how far the level has drifted around that trend"
        if lower > _MUCH:
            verdict = "The level has drifted widely around that trend"
        elif upper < _MUCH:
            verdict = "The level has kept close to that trend"
        elif lower > _SOME:
            verdict = "The level has drifted around that trend"
        width = f"{figure(self.bins.width * self.ref_age)} {self.fleet.unit or 'time units'}"
        sentences = [
            f"{verdict}: at its highest it was {stated(swing, level)} times its lowest. At the oldest age it "
            f"is {stated(np.exp(walk[:, -1] - walk.mean(axis=1)), level)} times its average, and forecasts "
            "let it wander on.",
            f"Bursts of {width} move the rate up or down by a typical factor of "
            f"{stated(np.exp(np.minimum(p['burst'], _LOG_LIMIT)), level)}.",
        ]
        if self.fleet.n_failures < _FEW:
            sentences.append(
                "With so few failures, the sizes of the drift and the bursts are largely the priors'."
            )
        return sentences
