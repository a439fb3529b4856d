"""The power-law process, also called Crow-AMSAA or the Weibull process."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrepair.processes.draws import Params
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import Ops, finite_log
from bayesrepair.processes.parameter import Parameter, beta
from bayesrepair.processes.poisson import PoissonModel, PoissonProcess


@dataclass(frozen=True)
class PowerLaw(PoissonProcess):
    """Expected failures M(t) = λ t^β, under minimal repair.

    The failure rate rises with age if `beta` is above 1, and falls if it is below.

    Parameters
    ----------
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    """

    ref_age: float | None = None

    _key: ClassVar[str] = "power_law"
    _has_beta = True


class PowerLawModel(PoissonModel, of=PowerLaw):
    """`PowerLaw`, bound to a fleet."""

    process: PowerLaw
    starts_as_power_law: ClassVar[bool] = True
    weibull_first_failure: ClassVar[bool] = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (beta("the shape, which is above 1 if the failure rate rises with age"),)

    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return xp.log(p["beta"]) + (p["beta"] - 1) * xp.log(u)

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        late = lower > 0
        log_ratio = xp.log(xp.where(late, lower, 1.0) / xp.where(late, upper, 1.0))
        return xp.power(upper, p["beta"]) * xp.where(late, -xp.expm1(p["beta"] * log_ratio), 1.0)

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        return age_at_share(lower, upper, share, p["beta"])

    def late_beta(self, p: Params) -> np.ndarray:
        return p["beta"]

    def prepare(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.log(upper), finite_log(lower / upper)

    def rise(self, spans: tuple[Any, ...], p: dict[str, Any], xp: Ops) -> Any:
        log_end, log_ratio = spans
        return -xp.exp(p["beta"] * log_end) * xp.expm1(p["beta"] * log_ratio)

    def merged_ages(self, u: np.ndarray, fold: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # The log rate is linear in log age, so a fold's failures count as that many at their geometric mean.
        count = np.bincount(fold).astype(float)
        used = np.flatnonzero(count)
        return np.exp(np.bincount(fold, np.log(u))[used] / count[used]), count[used], used

    def arrays(self, folds: Folds) -> dict[str, np.ndarray]:
        """Return the sufficient statistics. They are a short cut: a `SpanTable` gives the same likelihood."""
        windows, size = folds.windows, len(folds)
        counted = windows.counted & (windows.failures > 0)
        count, count_fold = windows.failures[counted].astype(float), folds.window[counted]
        log_end, log_ratio = self.prepare(windows.start / self.ref_age, windows.end / self.ref_age)
        exact = np.bincount(folds.failure, minlength=size).astype(float)
        log_ages = np.bincount(folds.failure, np.log(self.fleet._records.failures.age / self.ref_age), size)
        log_factorials = np.bincount(count_fold, special.gammaln(count + 1), size)
        arrays = {
            "counts": folds.counts,
            "exact": exact,
            "constant": -math.log(self.ref_age) * exact - log_factorials - log_ages,
            "log_ages": (log_ages + np.bincount(count_fold, count * log_end[counted], size)).astype(float),
            "log_end": log_end,
            "log_ratio": log_ratio,
            "count": count,
            "count_log_ratio": log_ratio[counted],
        }
        return arrays | ({"window_fold": folds.window, "count_fold": count_fold} if size > 1 else {})

    def shape_and_exposure(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        beta = p["beta"]
        counted = d["count"] * xp.log(-xp.expm1(beta * d["count_log_ratio"]))
        shape = d["constant"] + d["exact"] * xp.log(beta) + beta * d["log_ages"]
        exposure = self.rise((d["log_end"], d["log_ratio"]), p, xp)
        return (
            shape + xp.group_sum(counted, d.get("count_fold"), d["counts"]),
            xp.group_sum(exposure, d.get("window_fold"), d["counts"]),
        )


def age_at_share(lower: np.ndarray, upper: np.ndarray, share: np.ndarray, shape: Any) -> np.ndarray:
    """Return the age by which a power law expects this share of its failures in (lower, upper]."""
    return upper * (share + (1 - share) * (lower / upper) ** shape) ** (1 / shape)
