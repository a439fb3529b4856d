"""The families of prior distributions."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True, repr=False)
class Prior(ABC):
    """A belief about one parameter."""

    _positive: ClassVar[tuple[str, ...]] = ()  # the arguments that must exceed 0

    def __post_init__(self) -> None:
        for item in fields(self):
            value, name = getattr(self, item.name), f"{type(self).__name__}'s {item.name}"
            number = isinstance(value, Real) and not isinstance(value, np.timedelta64)
            if not number or not (math.isfinite(value) or value == item.default):
                raise DataError(f"{name} must be a finite number; got {value!r}.")
            if item.name in self._positive:
                require.number(name, value, positive=True)
            object.__setattr__(self, item.name, float(value))
        lower, upper = getattr(self, "lower", 0), getattr(self, "upper", 1)
        if lower >= upper:
            raise DataError(
                f"{type(self).__name__}'s lower must be below its upper; got {lower:g} and {upper:g}."
            )

    def _arguments(self) -> dict[str, float]:
        return {
            item.name: getattr(self, item.name)
            for item in fields(self)
            if math.isfinite(getattr(self, item.name))
        }

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value:.6g}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    @property
    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def _tail_rate(self) -> float:
        """The r for which the upper tail falls like exp(-r x)."""
        return math.inf

    @property
    def _tail_power(self) -> float:
        """The k for which the upper tail falls like x^-k. Infinite if it falls faster than any power."""
        return math.inf

    @property
    def _order(self) -> float:
        """The a for which the density near 0 goes as x^(a - 1). Infinite if it vanishes faster than that."""
        return math.inf if self._support[0] > 0 else 1.0

    def _within(self, lower: float, upper: float) -> "Prior":
        """Return the form that this belief takes for a parameter with this range."""
        return self

    @abstractmethod
    def _density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density inside the support."""

    @abstractmethod
    def _quantile(self, q: np.ndarray) -> np.ndarray: ...

    def _pymc(self) -> tuple[str, dict[str, float]]:
        """Return the PyMC distribution's name and arguments."""
        return type(self).__name__, self._arguments()

    def interval(self, level: float = 0.9) -> tuple[float, float]:
        """Return the central interval that holds this share of the prior."""
        lower, upper = self._quantile(np.array(require.tails(level)))
        return float(lower), float(upper)


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """The parameter's logarithm is normal, with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float
    _positive = ("sigma",)

    @property
    def _tail_rate(self) -> float:
        return 0.0

    @property
    def _order(self) -> float:
        return math.inf

    def _density(self, x: np.ndarray) -> np.ndarray:
        score = (np.log(x) - self.mu) / self.sigma
        return -0.5 * score**2 - np.log(x) - math.log(self.sigma) - _LOG_ROOT_2PI

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return np.exp(self.mu + self.sigma * special.ndtri(q))


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """A gamma distribution with mean `shape` / `rate`."""

    shape: float
    rate: float
    _positive = ("shape", "rate")

    @property
    def _tail_rate(self) -> float:
        return self.rate

    @property
    def _order(self) -> float:
        return self.shape

    def _density(self, x: np.ndarray) -> np.ndarray:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return constant + special.xlogy(self.shape - 1, x) - self.rate * x

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return special.gammaincinv(self.shape, q) / self.rate

    def _pymc(self) -> tuple[str, dict[str, float]]:
        return "Gamma", {"alpha": self.shape, "beta": self.rate}


@dataclass(frozen=True, repr=False)
class InverseGamma(Prior):
    """Its reciprocal is Gamma(`alpha`, `beta`). On an MTBF, it is like `alpha` failures in a time `beta`."""

    alpha: float
    beta: float
    _positive = ("alpha", "beta")

    @property
    def _tail_rate(self) -> float:
        return 0.0

    @property
    def _tail_power(self) -> float:
        return self.alpha

    @property
    def _order(self) -> float:
        return math.inf

    def _density(self, x: np.ndarray) -> np.ndarray:
        return Gamma(self.alpha, self.beta)._density(1 / x) - 2 * np.log(x)

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return self.beta / np.maximum(special.gammainccinv(self.alpha, q), 1e-290)


@dataclass(frozen=True, repr=False)
class Weibull(Prior):
    """A Weibull distribution with shape `alpha` and scale `beta`."""

    alpha: float
    beta: float
    _positive = ("alpha", "beta")

    @property
    def _tail_rate(self) -> float:
        return math.inf if self.alpha > 1 else 1 / self.beta if self.alpha == 1 else 0.0

    @property
    def _order(self) -> float:
        return self.alpha

    def _density(self, x: np.ndarray) -> np.ndarray:
        z = x / self.beta
        return math.log(self.alpha / self.beta) + special.xlogy(self.alpha - 1, z) - z**self.alpha

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return self.beta * (-np.log1p(-q)) ** (1 / self.alpha)


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """Every value from `lower` to `upper` is as likely as any other."""

    lower: float
    upper: float

    @property
    def _support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _density(self, x: np.ndarray) -> np.ndarray:
        return np.full_like(x, -math.log(self.upper - self.lower))

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return self.lower + q * (self.upper - self.lower)


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """A beta distribution on 0 to 1, with mean `alpha` / (`alpha` + `beta`)."""

    alpha: float
    beta: float
    _positive = ("alpha", "beta")

    @property
    def _support(self) -> tuple[float, float]:
        return 0.0, 1.0

    @property
    def _order(self) -> float:
        return self.alpha

    def _density(self, x: np.ndarray) -> np.ndarray:
        return (
            special.xlogy(self.alpha - 1, x)
            + special.xlog1py(self.beta - 1, -x)
            - special.betaln(self.alpha, self.beta)
        )

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return special.betaincinv(self.alpha, self.beta, q)


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """A normal distribution, cut to `lower` and `upper` and to the range of its parameter."""

    mu: float
    sigma: float
    lower: float = -math.inf
    upper: float = math.inf
    _positive = ("sigma",)

    @property
    def _support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _within(self, lower: float, upper: float) -> Prior:
        return replace(self, lower=max(lower, self.lower), upper=min(upper, self.upper))

    def _scipy(self) -> Any:
        from scipy import stats  # slow to import, and needed by no other prior

        return stats.truncnorm(*((np.array(self._support) - self.mu) / self.sigma), self.mu, self.sigma)

    def _density(self, x: np.ndarray) -> np.ndarray:
        middle = self._quantile(np.array(0.5))
        fall = ((x - self.mu) ** 2 - (middle - self.mu) ** 2) / (2 * self.sigma**2)
        return self._scipy().logpdf(middle) - fall

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return self._scipy().ppf(q)

    def _pymc(self) -> tuple[str, dict[str, float]]:
        return "TruncatedNormal" if np.isfinite(self._support).any() else "Normal", self._arguments()


@dataclass(frozen=True, repr=False)
class StudentT(Prior):
    """Student's t with `nu` degrees of freedom, cut to `lower` and `upper` and to the range of its parameter.

    Its heavy tails give way to data that disagree with it, where a normal prior would force a compromise.
    """

    nu: float
    mu: float = 0.0
    sigma: float = 1.0
    lower: float = -math.inf
    upper: float = math.inf
    _positive = ("nu", "sigma")

    @property
    def _support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def _tail_rate(self) -> float:
        return 0.0 if self.upper == math.inf else math.inf

    @property
    def _tail_power(self) -> float:
        return self.nu if self.upper == math.inf else math.inf

    def _within(self, lower: float, upper: float) -> Prior:
        cut = replace(self, lower=max(lower, self.lower), upper=min(upper, self.upper))
        if np.ptp(cut._shares) < 1e-9:
            raise DataError(
                f"{self!r} has almost no weight between {cut.lower:g} and {cut.upper:g}. Move it."
            )
        return cut

    @property
    def _shares(self) -> np.ndarray:
        """The shares of the whole distribution that lie below `lower` and below `upper`."""
        return special.stdtr(self.nu, (np.array(self._support) - self.mu) / self.sigma)

    def _density(self, x: np.ndarray) -> np.ndarray:
        width = self.sigma * math.sqrt(self.nu)
        constant = special.betaln(0.5, self.nu / 2) + math.log(width * np.ptp(self._shares))
        return -(self.nu + 1) * np.log(np.hypot(1, (x - self.mu) / width)) - constant

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        low, high = self._shares
        return np.clip(
            self.mu + self.sigma * special.stdtrit(self.nu, low + q * (high - low)), *self._support
        )


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The size of a normal variable with mean 0 and standard deviation `sigma`."""

    sigma: float
    _positive = ("sigma",)

    def _density(self, x: np.ndarray) -> np.ndarray:
        return -0.5 * (x / self.sigma) ** 2 + math.log(2 / self.sigma) - _LOG_ROOT_2PI

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return self.sigma * special.ndtri((1 + q) / 2)


@dataclass(frozen=True, repr=False)
class Fixed(Prior):
    """The parameter is known to be `value`."""

    value: float

    @property
    def _support(self) -> tuple[float, float]:
        return self.value, self.value

    def _density(self, x: np.ndarray) -> np.ndarray:
        return np.zeros_like(x)

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return np.full(np.shape(q), self.value)


@dataclass(frozen=True, repr=False)
class Reference(Prior):
    """The improper density 1 / x. ``priors="reference"`` puts it on β and on the level: 1 / (β m)."""

    @property
    def _tail_rate(self) -> float:
        return 0.0

    @property
    def _order(self) -> float:
        return 0.0

    def _density(self, x: np.ndarray) -> np.ndarray:
        return -np.log(x)

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        raise DataError(
            "The reference prior is improper, so it has no quantiles or draws. Use a proper prior."
        )


@dataclass(frozen=True, repr=False)
class Between(Prior):
    """Sure, with this `probability`, that the parameter lies between `lower` and `upper`.

    The rest is split evenly between the two sides. It becomes a lognormal for a positive parameter,
    a beta for one from 0 to 1, and a normal for one of either sign.
    """

    lower: float
    upper: float
    probability: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        require.probability("Between's probability", self.probability)

    def _within(self, lower: float, upper: float) -> Prior:
        if self.lower <= lower or self.upper >= upper:
            raise DataError(
                f"{self!r} must lie strictly inside {lower:g} to {upper:g}, to leave room on both sides."
            )
        tails = np.array(require.tails(self.probability))
        width = 2 * special.ndtri(tails[1])
        if lower == -math.inf:
            return Normal((self.lower + self.upper) / 2, (self.upper - self.lower) / width)
        if upper == math.inf:
            return LogNormal(math.log(self.lower * self.upper) / 2, math.log(self.upper / self.lower) / width)
        from scipy.optimize import brentq

        def alpha(beta: float) -> float:
            return special.btdtria(tails[0], beta, self.lower)

        beta = math.exp(
            brentq(lambda x: special.betainc(alpha(math.exp(x)), math.exp(x), self.upper) - tails[1], -5, 18)
        )
        return Beta(alpha(beta), beta)

    def _usual(self) -> Prior:
        return self._within(0 if self.lower > 0 else -math.inf, math.inf)

    def _density(self, x: np.ndarray) -> np.ndarray:
        return self._usual()._density(x)

    def _quantile(self, q: np.ndarray) -> np.ndarray:
        return self._usual()._quantile(q)
