"""Failure rates whose logarithm is a polynomial in age."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from bayesrepair.numerics.transforms import REAL
from bayesrepair.processes.baselines.coefficients import CoefficientModel
from bayesrepair.processes.draws import Params
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.poisson import PoissonProcess
from bayesrepair.processes.priors.distributions import Normal

# A slope of 4 is a rate 55 times as high at the reference age as at 0.
_SHAPE = (
    Parameter(
        "slope",
        "the straight-line rise of the log failure rate from age 0 to the reference age",
        Normal(0, 2.5),
        range=REAL,
        trend=True,
    ),
    Parameter(
        "bend",
        "the log rate's curve: above 0 a bathtub, below 0 a hump",
        Normal(0, 1),
        range=REAL,
        trend=True,
    ),
    Parameter(
        "twist",
        "the log rate's S-shape: above 0 it rises, dips and rises again",
        Normal(0, 0.75),
        range=REAL,
        trend=True,
    ),
)
_COEFFICIENTS = (
    Parameter("a", "the log of the failure rate at age 0", range=REAL),
    Parameter("b", "the coefficient of t in the log failure rate", range=REAL),
    Parameter("c", "the coefficient of t² in the log failure rate", range=REAL),
    Parameter("d", "the coefficient of t³ in the log failure rate", range=REAL),
)
# What each shape parameter adds to the coefficients of u, u² and u³. These are Legendre's polynomials on
# [0, 1], whose weights are nearly uncorrelated, as those of plain powers are not.
_BASIS = np.array([[1.0, 0, 0], [-6, 6, 0], [12, -30, 20]])
_PROBES = np.linspace(0, 1, 33)
_MOST_PANELS = 64


@cache
def _rule(nodes: int, panels: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Legendre points and weights on [0, 1]."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    points = ((x + 1) / 2 + np.arange(panels)[:, None]).ravel() / panels
    return points, np.tile(weights, panels) / (2 * panels)


def _horner(powers: list[Any], u: Any) -> Any:
    value = powers[-1] * u
    for weight in powers[-2::-1]:
        value = (value + weight) * u
    return value


def _peak(powers: list[Any], xp: Ops) -> Any:
    """Return about the polynomial's highest value on [0, 1]. Taking it off keeps a sharp peak finite."""
    if xp is not NUMPY:
        return 0.0
    return _horner([np.asarray(weight)[..., None] for weight in powers], _PROBES).max(axis=-1)


def _gauss(powers: list[Any], peak: Any, lower: Any, upper: Any, rule: tuple[Any, Any], xp: Ops) -> Any:
    width = upper - lower
    u = lower[..., None] + width[..., None] * rule[0]
    log_rate = _horner([weight[..., None] for weight in powers], u) - np.asarray(peak)[..., None]
    return width * (xp.exp(log_rate) * rule[1]).sum(axis=-1)


def _integral(powers: list[Any], lower: Any, upper: Any, xp: Ops) -> Any:
    """Integrate the exponential of a polynomial with no constant term, less its `_peak`."""
    if xp is not NUMPY:  # a graph sees observed ages only, and cannot adapt to its values
        return _gauss(powers, 0.0, lower, upper, _rule(64), xp)
    powers = [np.asarray(weight) for weight in powers]
    # A sharp peak needs more points, and one too sharp for them gets no answer.
    needed = np.sqrt(sum(abs(weight) for weight in powers)) / 8
    resolved = needed <= _MOST_PANELS
    x, weights = _rule(24, math.ceil(np.max(needed, initial=1, where=resolved)))
    peak, total = _peak(powers, xp), np.zeros(np.broadcast(lower, upper, *powers).shape)
    step = max(1, 500_000 // max(total.size, 1))
    # Past the reference age, each piece reaches half as far again as the last.
    pieces = math.ceil(math.log(np.max(upper, initial=1), 1.5))
    for first, last in pairwise([0, *1.5 ** np.arange(pieces), np.inf]):
        start, end = np.clip(lower, first, last), np.clip(upper, first, last)
        if np.any(end > start):
            for i in range(0, len(x), step):
                part = _gauss(powers, peak, start, end, (x[i : i + step], weights[i : i + step]), xp)
                total += np.where(end > start, part, 0)
    return np.where(resolved, total, np.nan)


@dataclass(frozen=True)
class LogPolynomial(PoissonProcess):
    """A failure rate whose logarithm is a polynomial in age."""

    @property
    def _title(self) -> str:
        return self._key.replace("_", "-")


class LogPolynomialModel(CoefficientModel):
    """The part that the three degrees share."""

    _degree: ClassVar[int]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _SHAPE[: self._degree]

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return _COEFFICIENTS[: self._degree + 1]

    def _powers(self, p: dict[str, Any]) -> list[Any]:
        """Return the log rate's coefficients of u, u², ..."""
        shape = [p[item.name] for item in self.parameters]
        return [sum(shape[i] * _BASIS[i, j] for i in range(j, self._degree)) for j in range(self._degree)]

    def _log_total(self, p: dict[str, Any], xp: Ops) -> Any:
        """Return the log of the integral over [0, 1] that scales the mean function."""
        powers = self._powers(p)
        return _peak(powers, xp) + xp.log(_integral(powers, xp.zeros(()), xp.ones(()), xp))

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        powers = self._powers(p)
        return _integral(powers, lower, upper, xp) / _integral(powers, xp.zeros(()), xp.ones(()), xp)

    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return _horner(self._powers(p), u) - self._log_total(p, xp)

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        """Take Newton's steps inside a shrinking bracket, since each integral is dear."""
        powers = self._powers(p)
        whole, peak = _integral(powers, lower, upper, NUMPY), _peak(powers, NUMPY)
        low, high, u, moved = lower, upper, lower + share * (upper - lower), upper - lower
        for _ in range(200):
            excess = _integral(powers, lower, u, NUMPY) - share * whole
            done = abs(excess) <= 1e-11 * whole
            if done.all():
                break
            low, high = np.where(excess < 0, u, low), np.where(excess < 0, high, u)
            step = u - excess / np.exp(_horner(powers, u) - peak)
            step = np.where((step > low) & (step < high) & (abs(step - u) < moved), step, (low + high) / 2)
            u, moved = np.where(done, u, step), 0.7 * abs(step - u)
        return u

    def late_beta(self, p: Params) -> np.ndarray:
        slopes = [(i + 1) * weight for i, weight in enumerate(self._powers(p))]
        return 1 + _horner(slopes, self.fleet.max_age / self.ref_age)

    def coefficients(self, p: Params) -> Params:
        first = np.log(p["m_ref"] / self.ref_age) - self._log_total(p, NUMPY)
        rest = [weight / self.ref_age ** (i + 1) for i, weight in enumerate(self._powers(p))]
        return {item.name: value for item, value in zip(self.derived, [first, *rest], strict=True)}

    def from_coefficients(self, values: dict[str, float]) -> dict[str, float]:
        n = self._degree
        powers = [values[item.name] * self.ref_age ** (i + 1) for i, item in enumerate(self.derived[1:])]
        weights = np.linalg.solve(_BASIS[:n, :n].T, powers)
        shape = {item.name: weight for item, weight in zip(self.parameters, weights, strict=True)}
        return shape | {"m_ref": self.ref_age * np.exp(values["a"] + self._log_total(shape, NUMPY))}


def _log_exprel(x: Any, xp: Ops) -> Any:
    """Return log((exp(x) - 1) / x), smooth through 0 and finite far out."""
    small = xp.abs(x) < 1e-3
    size = xp.where(small, 1.0, xp.abs(x))
    return xp.where(small, x / 2 + x**2 / 24, xp.maximum(x, 0) + xp.log(-xp.expm1(-size) / size))


@dataclass(frozen=True)
class LogLinear(LogPolynomial):
    """The failure rate exp(a + b t) of Cox and Lewis.

    The prior goes on `slope`, which is b × `ref_age`. With b below 0, a system's total failures are finite.

    Parameters
    ----------
    ref_age : float, optional
        The age at which `m_ref` and `slope` are stated. By default, the longest observed age.
    """

    _key: ClassVar[str] = "log_linear"


class LogLinearModel(LogPolynomialModel, of=LogLinear):
    """`LogLinear`, bound to a fleet."""

    process: LogLinear
    _degree: ClassVar[int] = 1

    def _log_total(self, p: dict[str, Any], xp: Ops) -> Any:
        return _log_exprel(p["slope"], xp)

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        width = upper - lower
        return width * xp.exp(self.log_rate(lower, p, xp) + _log_exprel(p["slope"] * width, xp))

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        # Measure from the end where the rate is highest, so that nothing overflows.
        rising, fall = p["slope"] > 0, np.maximum(abs(p["slope"]) * (upper - lower), 1e-100)
        part = -np.log1p(np.where(rising, 1 - share, share) * np.expm1(-fall)) / fall
        return lower + (upper - lower) * np.where(rising, 1 - part, part)


@dataclass(frozen=True)
class LogQuadratic(LogPolynomial):
    """The failure rate exp(a + b t + c t²): a bathtub or a hump. The priors go on `slope` and `bend`.

    Parameters
    ----------
    ref_age : float, optional
        The age at which `m_ref` and the shape are stated. By default, the longest observed age.
    """

    _key: ClassVar[str] = "log_quadratic"


class LogQuadraticModel(LogPolynomialModel, of=LogQuadratic):
    """`LogQuadratic`, bound to a fleet."""

    process: LogQuadratic
    _degree: ClassVar[int] = 2


@dataclass(frozen=True)
class LogCubic(LogPolynomial):
    """The failure rate exp(a + b t + c t² + d t³). The priors go on `slope`, `bend` and `twist`.

    Parameters
    ----------
    ref_age : float, optional
        The age at which `m_ref` and the shape are stated. By default, the longest observed age.
    """

    _key: ClassVar[str] = "log_cubic"


class LogCubicModel(LogPolynomialModel, of=LogCubic):
    """`LogCubic`, bound to a fleet."""

    process: LogCubic
    _degree: ClassVar[int] = 3
