"""A failure rate whose level wanders with age around a trend."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.text import figure
from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import is_timed
from bayesrepair.numerics.transforms import REAL
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.draws import Params
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.model import model_for
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.poisson import PoissonProcess
from bayesrepair.processes.priors.distributions import LogNormal
from bayesrepair.processes.spans import Spans
from bayesrepair.processes.terms.drift_bins import REACH, Bins, Walk
from bayesrepair.processes.terms.term import AgeTerm, Term
from bayesrepair.processes.wrapper import Wrapper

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


@dataclass(frozen=True, repr=False)
class Drifting(Wrapper):
    """A failure rate that wanders around a trend, and goes on wandering in forecasts.

    The rate of `process` is multiplied by a factor that is the same for all systems of the same age, and
    constant within a bin of age. Its logarithm is a random walk, whose change over the whole span has the
    standard deviation `drift`, plus an independent burst in each bin with the standard deviation `burst`. A
    posterior has the `walk`, and with the bursts the `log_factor`, by the age at which each `bin` starts.

    Parameters
    ----------
    process : Process, optional
        The trend: the power law (the default), another rate shape, or `Piecewise` with known breaks. It
        may have other terms, or pooling.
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
    _depth: ClassVar[int] = 10

    def __post_init__(self) -> None:
        super().__post_init__()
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

    def _factors(self) -> Iterator[str]:
        yield "drift"

    def _add_terms(self, terms: tuple[Term, ...], baseline: ScaledModel) -> tuple[Term, ...]:
        assert self.span and self.bins
        return (*terms, Drift(baseline.fleet, Bins(self.span[0], self.span[1], self.bins), baseline.ref_age))

    def _settled(self, fleet: Fleet) -> Self:
        if is_timed(self.span):
            return replace(self, span=ages.ages_from(fleet, "span", self.span).tolist())._settled(fleet)
        trend = model_for(self.process, fleet)
        if trend.reported.breaks:
            raise DataError(
                "Drifting needs known breaks: the walk itself follows a change at an unknown age. "
                "Give breaks=[...], or use Drifting(PowerLaw())."
            )
        if taken := trend.reported.keys() & {item.name for item in (*SPREADS, *_PATHS)}:
            raise DataError(f"Drifting has a {min(taken)} of its own. Rename that of {trend.title}.")
        start, end = self.span or (fleet._records.first_age, fleet.max_age)
        bins = self.bins or _BINS
        if self.bins is None and self.span is None:
            bins, end = _whole_steps(start, end, float(np.median(ages.resolution(fleet))))
        if fleet.max_age > end + REACH * (end - start):
            raise DataError(
                f"The span ends at {end:g}, but the record goes on to age {fleet.max_age:g}. "
                "Check its unit, or leave it out."
            )
        return replace(self, bins=bins, span=(start, end))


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


class Drift(AgeTerm):
    """The factor exp(`log_factor`) in each bin of age."""

    def __init__(self, fleet: Fleet, bins: Bins, ref_age: float) -> None:
        self.fleet, self.bins, self.ref_age = fleet, bins, ref_age
        self.edges, self.values = bins.edges, np.arange(len(bins))

    def across(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.bins.across(start, end)

    def row_at(self, instants: Spans) -> np.ndarray:
        return self.bins.of(instants.end)

    def log_factor(self, values: Any, p: dict[str, Any], xp: Ops) -> Any:
        return xp.clip(xp.shared(p["log_factor"]), -_LOG_LIMIT, _LOG_LIMIT)[..., values]

    @cached_property
    def rounding(self) -> np.ndarray | None:
        # Rounded ages lie late in their bins. Taken at their word, many of them would be fitted by a trend
        # that soars within each bin, and a walk that undoes it. That is slight until some bin has a
        # failure for each step.
        step, records = ages.resolution(self.fleet), self.fleet._records
        if not step.all():
            return None
        filled = np.bincount(self.bins.of(records.failures.age), step[records.failure_system], 1)
        crowded = filled.max() > 0.999 * self.bins.width
        return step if crowded else None

    def walk(self, *, from_new: bool) -> Walk:
        """Return the part of the walk that the data bear on; with `from_new`, that `m_ref` depends on too."""
        start, end = self.fleet._records.first_age, self.fleet.max_age
        if from_new:
            start, end = 0, max(end, self.ref_age)
        first, last = self.bins.across(start, end)
        return Walk(self.bins, min(int(first), self.bins.core.start), max(int(last) + 1, self.bins.core.stop))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SPREADS

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return _PATHS

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {"bin": [float(f"{edge:.12g}") for edge in self.edges[:-1]]}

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

    def findings(self, p: Params, level: float) -> list[str]:
        first, last = self.bins.across(self.fleet._records.first_age, self.fleet.max_age)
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
        width = f"{figure(self.bins.width)} {self.fleet.unit or 'time units'}"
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
