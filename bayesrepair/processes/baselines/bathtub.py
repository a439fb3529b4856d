"""The bathtub rate: early failures that die away, and wear that sets in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from bayesrepair.processes.baselines.rate_shape import RateShape
from bayesrepair.processes.priors.distributions import Beta, Normal, Uniform


@dataclass(frozen=True)
class Bathtub(RateShape):
    """The sum of two power laws: a falling rate with β `early`, and a rising one with β `late`.

    `share` is the falling one's part of the failures by `ref_age`. Holding `early` below 1 and `late` above
    it keeps the two from changing places.

    Parameters
    ----------
    ref_age : float, optional
        The age at which `m_ref` and `share` are stated. By default, the longest observed age.
    """

    _key: ClassVar[str] = "bathtub"
    parameters: ClassVar[Mapping[str, Any]] = {
        "share": Uniform(0, 1),
        "early": Beta(2, 2),
        "late": Normal(2.5, 2, lower=1),
    }
    _meanings: ClassVar[Mapping[str, str]] = {
        "share": "the share of failures by the reference age that are early failures",
        "early": "β of the early failures, below 1",
        "late": "β of wear, above 1",
    }

    def mean(self, u: Any, xp: Any, share: Any, early: Any, late: Any) -> Any:
        return share * u**early + (1 - share) * u**late

    def rate(self, u: Any, xp: Any, share: Any, early: Any, late: Any) -> Any:
        return share * early * u ** (early - 1) + (1 - share) * late * u ** (late - 1)
