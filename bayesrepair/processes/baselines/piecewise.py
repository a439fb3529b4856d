"""A power law whose shape changes at known or unknown ages."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.data.ages import age_from
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import is_timed
from bayesrepair.processes.baselines import segments
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter, beta
from bayesrepair.processes.poisson import PoissonModel, PoissonProcess
from bayesrepair.processes.priors.distributions import LogNormal, Uniform

JOINS = ("continuous", "jump", "restart")
MOST_UNKNOWN = 2

_BETA = beta("each segment's shape: above 1, the failure rate rises with age", dims=("segment",))
_TAU = Parameter("tau", "the age at each break", role="break", age=True, dims=("change",))
_STEPS = {
    "jump": "the failure rate just after each break, over that just before",
    "restart": "λ ref_age^β of each segment, over that of the one before",
}


class Piece(NamedTuple):
    """A segment (start, end], in which M rises as exp(log_level) (u - origin)^beta."""

    start: Any
    end: Any
    origin: Any
    beta: Any
    log_level: Any

    def clock(self, u: Any, xp: Ops) -> Any:
        """Return the segment's own time at `u`, held at its ends outside it."""
        late = xp.maximum(u, self.start)
        return (late if self.end is None else xp.minimum(late, self.end)) - self.origin

    def rise(self, lower: Any, upper: Any, xp: Ops) -> Any:
        """Return the segment's part of the rise of M, with a finite gradient where it has none."""
        low, high = self.clock(lower, xp), self.clock(upper, xp)
        some, late = high > low, low > 0
        top = xp.exp(xp.where(some, self.log_level + self.beta * xp.log(xp.where(some, high, 1.0)), 0.0))
        log_ratio = xp.log(xp.where(late, low, 1.0) / xp.where(late, high, 1.0))
        return xp.where(some, top * xp.where(late, -xp.expm1(self.beta * log_ratio), 1.0), 0.0)


@dataclass(frozen=True)
class Piecewise(PoissonProcess):
    """A power law with a shape `beta` of its own in each segment of age, under minimal repair.

    A failure exactly at a break belongs to the segment before it. `lam` and `eta` are the first segment's.

    Parameters
    ----------
    breaks : list of float, optional
        The known ages of the breaks, in increasing order: numbers in the fleet's unit, durations, or dates
        on which all systems have one age.
    n_breaks : {1, 2}, optional
        The number of breaks whose ages `tau` are unknown. With neither option there is one.
    join : {"continuous", "jump", "restart"}
        What happens at a break. "continuous": M(t) = λ_j t^β_j has no gap, so the failure rate changes by
        the ratio of the shapes. "jump": the failure rate changes by a free factor, `step`. "restart": the
        clock starts again, M(t) = M(τ) + λ_j (t - τ)^β_j; it needs known breaks.
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    """

    breaks: Any = None
    n_breaks: int | None = field(default=None, kw_only=True)
    join: str = field(default="continuous", kw_only=True)

    _key: ClassVar[str] = "piecewise"
    _has_beta = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.join not in JOINS:
            raise unknown("join", self.join, JOINS)
        if self.breaks is not None and self.n_breaks is not None:
            raise DataError("Give breaks (their ages are known) or n_breaks (they are not), but not both.")
        if self.breaks is not None:
            if is_timed(self.breaks):  # they become ages when the fleet is known
                breaks = tuple(self.breaks) if np.ndim(self.breaks) else (self.breaks,)
            else:
                breaks = _ordered("breaks", self.breaks)
            object.__setattr__(self, "breaks", breaks)
            return
        count = require.whole("n_breaks", 1 if self.n_breaks is None else self.n_breaks)
        if count > MOST_UNKNOWN:
            raise DataError(f"n_breaks must be 1 or 2; got {count}. For more, give their ages as breaks.")
        if self.join == "restart":
            raise DataError(
                'join="restart" needs known breaks: its likelihood grows without limit as a break nears '
                'a failure. Give breaks=[...], or use join="jump".'
            )
        object.__setattr__(self, "n_breaks", count)

    @property
    def _title(self) -> str:
        return "piecewise power law"

    def _filled(self, fleet: Fleet) -> Self:
        if is_timed(self.breaks):
            ages = [age_from(fleet, "A break", item) for item in self.breaks]
            return replace(self, breaks=ages)._filled(fleet)
        first, last = segments.observed_ages(fleet)
        for age in self.breaks or ():
            if not first < age < last:
                raise DataError(
                    f"The break at {age:g} is outside the observed ages. It must lie after {first:g} and "
                    f"before {last:g}, counted from new or from the last overhaul row."
                )
        return super()._filled(fleet)


class PiecewiseModel(PoissonModel, of=Piecewise):
    """`Piecewise`, bound to a fleet."""

    process: Piecewise
    starts_as_power_law: ClassVar[bool] = True

    @property
    def changes(self) -> int:
        """The number of breaks, known or not."""
        return self.process.n_breaks or len(self.process.breaks)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        items = [_BETA]
        if self.process.join in _STEPS:
            items.append(Parameter("step", _STEPS[self.process.join], LogNormal(0, 1), dims=("change",)))
        if self.process.n_breaks:
            items.append(replace(_TAU, prior=Uniform(*segments.observed_ages(self.fleet))))
        return tuple(items)

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return () if self.process.n_breaks else (_TAU,)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {"segment": list(range(1, self.changes + 2)), "change": list(range(1, self.changes + 1))}

    def point(self, values: Mapping[str, Any]) -> Params:
        point = super().point(values)
        if "tau" in point:
            ages = _ordered("tau", point["tau"][0])
            if self.process.breaks and not np.allclose(ages, self.process.breaks, rtol=1e-9, atol=0):
                raise DataError(f"tau is already set by breaks={list(self.process.breaks)}. Leave it out.")
        return point

    def complete(self, p: Params) -> Params:
        if self.process.breaks:
            tau = np.tile(self.process.breaks, (n_draws(p), 1))
        else:  # two breaks drawn from one prior come in either order
            tau = np.sort(p["tau"], axis=-1)
        return super().complete(p | {"tau": tau})

    def cuts(self, p: dict[str, Any]) -> list[Any]:
        """Return the breaks in u. A PyMC model passes them as "cuts", so that they are not compiled in."""
        if "cuts" in p:
            return [p["cuts"][..., j] for j in range(self.changes)]
        if self.process.breaks:
            return [np.float64(age / self.ref_age) for age in self.process.breaks]
        return [p["tau"][..., j] / self.ref_age for j in range(self.changes)]

    def chain(self, p: dict[str, Any], xp: Ops) -> list[Piece]:
        """Return the segments, joined to one another, with the first one's level set to 1."""
        cuts = self.cuts(p)
        pieces = [Piece(0.0, cuts[0], 0.0, p["beta"][..., 0], 0.0)]
        for j, (cut, end) in enumerate(zip(cuts, [*cuts[1:], None], strict=True)):
            before, beta = pieces[-1], p["beta"][..., j + 1]
            change = 0.0 if self.process.join == "restart" else (before.beta - beta) * xp.log(cut)
            if self.process.join == "jump":
                change = change + xp.log(before.beta / beta)
            if self.process.join != "continuous":
                change = change + xp.log(p["step"][..., j])
            origin = cut if self.process.join == "restart" else 0.0
            pieces.append(Piece(cut, end, origin, beta, before.log_level + change))
        return pieces

    def _pieces(self, p: dict[str, Any], xp: Ops) -> list[Piece]:
        """Return the segments, scaled so that M is 1 at u = 1."""
        pieces, zero, one = self.chain(p, xp), np.float64(0), np.float64(1)
        # Take out the largest term first: a steep segment would underflow.
        tops = []
        for piece in pieces:
            begun = piece.start < one
            top = piece.log_level + piece.beta * xp.log(xp.where(begun, piece.clock(one, xp), 1.0))
            tops.append(xp.where(begun, top, -np.inf))
        shift = reduce(xp.maximum, tops)
        total = sum(piece._replace(log_level=piece.log_level - shift).rise(zero, one, xp) for piece in pieces)
        return [piece._replace(log_level=piece.log_level - shift - xp.log(total)) for piece in pieces]

    def first_power(self, p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        first = self._pieces(p, xp)[0]
        return first.beta, first.log_level

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        return sum(piece.rise(lower, upper, xp) for piece in self._pieces(p, xp))

    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        first, *later = self._pieces(p, xp)
        log_rate = first.log_level + xp.log(first.beta) + (first.beta - 1) * xp.log(u)
        for piece in later:
            begun = u > piece.start
            log_clock = xp.log(xp.where(begun, u - piece.origin, 1.0))
            log_rate = xp.where(
                begun, piece.log_level + xp.log(piece.beta) + (piece.beta - 1) * log_clock, log_rate
            )
        return log_rate

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        pieces = self._pieces(p, NUMPY)
        rises = [piece.rise(lower, upper, NUMPY) for piece in pieces]
        left, u = share * sum(rises), upper
        for piece, rise in zip(pieces, rises, strict=True):
            low, high, part = piece.clock(lower, NUMPY), piece.clock(upper, NUMPY), np.minimum(left / rise, 1)
            clock = high * (part + (1 - part) * (low / high) ** piece.beta) ** (1 / piece.beta)
            # After a restart with a falling rate, a failure can come within rounding of the break.
            inside = np.maximum(piece.origin + clock, piece.start * (1 + 1e-15))
            u, left = np.where((left > 0) & (rise > 0), inside, u), left - rise
        return u

    @property
    def settings(self) -> dict[str, np.ndarray]:
        return {"cuts": np.array(self.process.breaks) / self.ref_age} if self.process.breaks else {}

    def late_beta(self, p: Params) -> np.ndarray:
        return p["beta"][:, -1]

    def findings(self, p: Params, level: float) -> list[str]:
        return segments.findings(self, p, level)


def _ordered(name: str, value: Any) -> tuple[float, ...]:
    ages = np.atleast_1d(require.numbers(name, value, positive=True))
    if ages.ndim > 1 or not ages.size:
        raise DataError(f"{name} must be a list of one or more ages; got {value!r}. PowerLaw() has no break.")
    if (np.diff(ages) <= 0).any():
        given = listing(f"{age:g}" for age in ages)
        raise DataError(f"{name} must be in increasing order, with no age twice; got {given}.")
    return tuple(ages.tolist())
