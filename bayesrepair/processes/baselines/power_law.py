"""The power-law process, also called Crow-AMSAA or the Weibull process."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesrepair.processes.draws import Params
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import Parameter, beta
from bayesrepair.processes.poisson import PoissonModel, PoissonProcess

_LOG_ZERO = -1e100  # stands for log 0, whose gradient would be 0 × ∞


def _log_ratio(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(start / end), _LOG_ZERO)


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

    def mean(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return xp.power(u, p["beta"])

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

    def arrays(self, folds: Folds) -> dict[str, np.ndarray]:
        """Reduce exact failures to their sufficient statistics, and take every logarithm once."""
        d = super().arrays(folds)
        exact = np.bincount(folds.failure, minlength=len(folds)).astype(float)
        log_age = np.bincount(folds.failure, np.log(d["age"]), len(folds)).astype(float)
        count_fold = d.get("count_fold", np.zeros(len(d["count"]), dtype=int))
        arrays = {
            "counts": d["counts"],
            "exact": exact,
            "constant": d["constant"] - log_age,
            "log_ages": log_age + np.bincount(count_fold, d["count"] * np.log(d["count_end"]), len(folds)),
            "log_end": np.log(d["end"]),
            "log_ratio": _log_ratio(d["start"], d["end"]),
            "count": d["count"],
            "count_log_ratio": _log_ratio(d["count_start"], d["count_end"]),
        }
        return arrays | {name: d[name] for name in ("window_fold", "count_fold") if name in d}

    def terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        beta = p["beta"]
        counted = d["count"] * xp.log(-xp.expm1(beta * d["count_log_ratio"]))
        shape = d["constant"] + d["exact"] * xp.log(beta) + beta * d["log_ages"]
        exposure = -xp.exp(beta * d["log_end"]) * xp.expm1(beta * d["log_ratio"])
        return (
            shape + xp.group_sum(counted, d.get("count_fold"), d["counts"]),
            xp.group_sum(exposure, d.get("window_fold"), d["counts"]),
        )


def age_at_share(lower: np.ndarray, upper: np.ndarray, share: np.ndarray, shape: Any) -> np.ndarray:
    """Return the age by which a power law expects this share of its failures in (lower, upper]."""
    return upper * (share + (1 - share) * (lower / upper) ** shape) ** (1 / shape)
