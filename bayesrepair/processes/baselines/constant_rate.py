"""The homogeneous Poisson process."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesrepair._common.intervals import stated
from bayesrepair.processes.baselines.rate_shape import RateShape, ShapeModel
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.level import LEVELS
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import Parameter


@dataclass(frozen=True)
class ConstantRate(RateShape):
    """A failure rate that does not change with age: M(t) = λ t.

    The level is its only parameter. `lam` is the rate, and `eta` the mean time between failures.

    Parameters
    ----------
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    """

    _key: ClassVar[str] = "constant_rate"

    def mean(self, u: Any, xp: Any) -> Any:
        return u

    def rate(self, u: Any, xp: Any) -> Any:
        return 1.0


class ConstantRateModel(ShapeModel, of=ConstantRate):
    """`ConstantRate`, bound to a fleet."""

    process: ConstantRate
    starts_as_power_law: ClassVar[bool] = True

    @property
    def spellings(self) -> tuple[Parameter, ...]:
        rate = Parameter("lam", "the failure rate", role="level")
        gap = Parameter("eta", "the mean time between failures", role="level", age=True)
        return (*LEVELS[:2], rate, gap, *self.asked_for)

    def first_power(self, p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        return 1.0, 0.0

    def merged_ages(self, u: np.ndarray, fold: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        used, count = np.unique(fold, return_counts=True)
        return np.ones(len(used)), count.astype(float), used

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        return lower + share * (upper - lower)

    def late_beta(self, p: Params) -> np.ndarray:
        return np.ones(n_draws(p))

    def findings(self, p: Params, level: float) -> list[str]:
        if "eta" not in p:
            return []
        value = stated(p["eta"], level)
        return [
            f"The mean time between failures is {value}{f' {self.fleet.unit}' if self.fleet.unit else ''}."
        ]
