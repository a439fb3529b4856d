"""The laws of a gap or a life, at scale 1. Each has one shape parameter k."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrepair._common.errors import unknown
from bayesrepair.numerics.transforms import REAL
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors.distributions import LogNormal


class GapLaw(ABC):
    """Methods that take `xp` serve NumPy and PyTensor alike."""

    title: ClassVar[str]
    shape: ClassVar[Parameter]
    typical: ClassVar[str]  # the measure of size that is least correlated with the shape
    spellings: ClassVar[tuple[Parameter, ...]] = ()  # of the scale, beyond those that every law has

    @abstractmethod
    def log_density(self, z: Any, k: Any, xp: Ops) -> Any:
        """Return the log density at z > 0."""

    @abstractmethod
    def hazard(self, z: Any, k: Any, xp: Ops) -> Any:
        """Return the cumulative hazard, -log survival, at z > 0."""

    @abstractmethod
    def log_mean(self, k: Any, xp: Ops) -> Any:
        """Return the log of the mean."""

    @abstractmethod
    def inverse(self, hazard: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return the z with this cumulative hazard."""

    @abstractmethod
    def partial_mean(self, z: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return the integral of x f(x) up to z."""


class _Weibull(GapLaw):
    title, typical = "Weibull", "scale"
    shape = Parameter(
        "shape", "the Weibull shape: above 1, the hazard rises with the time since repair", LogNormal(0, 0.75)
    )

    def log_density(self, z: Any, k: Any, xp: Ops) -> Any:
        return xp.log(k) + (k - 1) * xp.log(z) - z**k

    def hazard(self, z: Any, k: Any, xp: Ops) -> Any:
        return z**k

    def log_mean(self, k: Any, xp: Ops) -> Any:
        return xp.gammaln(1 + 1 / k)

    def inverse(self, hazard: np.ndarray, k: np.ndarray) -> np.ndarray:
        return hazard ** (1 / k)

    def partial_mean(self, z: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.exp(self.log_mean(k, NUMPY) + np.log(special.gammainc(1 + 1 / k, z**k)))


class _LogNormal(GapLaw):
    title, typical = "lognormal", "scale"
    shape = Parameter("sigma", "the standard deviation of the log gap", LogNormal(0, 0.75))
    spellings = (Parameter("mu", "the mean of the log gap: the log of the scale", role="level", range=REAL),)

    def log_density(self, z: Any, k: Any, xp: Ops) -> Any:
        return -0.5 * (xp.log(z) / k) ** 2 - xp.log(z * k) - 0.5 * math.log(2 * math.pi)

    def hazard(self, z: Any, k: Any, xp: Ops) -> Any:
        w = xp.log(z) / k
        if xp is NUMPY:
            return -special.log_ndtr(-w)
        # erfc underflows in the far tail, where the first terms of its expansion are exact enough.
        near, far = xp.minimum(w, 25.0), xp.maximum(w, 25.0)
        tail = far**2 / 2 + xp.log(far * math.sqrt(2 * math.pi)) + far**-2 - 2.5 * far**-4
        return xp.where(w < 25, -xp.log(xp.erfc(near / math.sqrt(2)) / 2), tail)

    def log_mean(self, k: Any, xp: Ops) -> Any:
        return k**2 / 2

    def inverse(self, hazard: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.exp(-k * special.ndtri_exp(-hazard))

    def partial_mean(self, z: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.exp(k**2 / 2 + special.log_ndtr(np.log(z) / k - k))


class _Gamma(GapLaw):
    title, typical = "gamma", "mean_gap"
    shape = Parameter(
        "shape", "the gamma shape: above 1, the hazard rises with the time since repair", LogNormal(0, 0.75)
    )
    spellings = (Parameter("rate", "1 / scale", role="level"),)

    def log_density(self, z: Any, k: Any, xp: Ops) -> Any:
        return (k - 1) * xp.log(z) - z - xp.gammaln(k)

    def hazard(self, z: Any, k: Any, xp: Ops) -> Any:
        if xp is not NUMPY:
            return self._integrated_hazard(z, k, xp)
        z, k = np.broadcast_arrays(z, k)
        hazard = -np.log1p(-special.gammainc(k, z))
        if (late := hazard > 5).any():
            z, k = z[late], k[late]
            # Where the survival underflows, the hazard rate is close to 1 - (k - 1) / z.
            tail = np.log1p((1 - k) / z) - self.log_density(z, k, xp)
            survival = special.gammaincc(k, z)
            hazard[late] = np.where(survival > 1e-300, -np.log(survival), tail)
        return hazard

    def _integrated_hazard(self, z: Any, k: Any, xp: Ops) -> Any:
        """Return the cumulative hazard by Gauss-Legendre quadrature of the density of log z, for one k.

        PyTensor's incomplete gamma function has a gradient in k too slow to sample with.
        """
        nodes, weights = np.polynomial.legendre.leggauss(96)
        peak = xp.maximum(z, k)
        low = xp.maximum(xp.log(z), xp.log(k) - 36 / k - 9 / xp.sqrt(k))
        half, top = (xp.log(peak + 40 + 10 * xp.sqrt(k)) - low) / 2, k * xp.log(peak) - peak
        s = low[:, None] + half[:, None] * (nodes + 1)
        area = half * (weights * xp.exp(k * s - xp.exp(s) - top[:, None])).sum(axis=1)
        return xp.gammaln(k) - top - xp.log(area)

    def log_mean(self, k: Any, xp: Ops) -> Any:
        return xp.log(k)

    def inverse(self, hazard: np.ndarray, k: np.ndarray) -> np.ndarray:
        return special.gammainccinv(k, np.exp(-np.minimum(hazard, 700))) + np.maximum(hazard - 700, 0)

    def partial_mean(self, z: np.ndarray, k: np.ndarray) -> np.ndarray:
        return k * special.gammainc(k + 1, z)


GAP_LAWS: dict[str, GapLaw] = {"weibull": _Weibull(), "lognormal": _LogNormal(), "gamma": _Gamma()}


def law_name(distribution: object) -> str:
    """Check a user's name for a law."""
    if str(distribution).lower() not in GAP_LAWS:
        raise unknown("distribution", distribution, GAP_LAWS)
    return str(distribution).lower()
