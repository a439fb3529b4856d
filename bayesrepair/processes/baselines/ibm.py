"""The IBM model: early defects that are found and removed, over a constant rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesrepair.processes.baselines.coefficients import CoefficientModel
from bayesrepair.processes.baselines.rate_shape import RateShape, ShapeModel
from bayesrepair.processes.draws import Params
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors.distributions import LogNormal, Uniform


@dataclass(frozen=True)
class IBM(RateShape):
    """The failure rate a + b c exp(-c t): `b` defects, each found at rate `c`, over a lasting rate `a`.

    The priors go on `share`, the defects' share of the failures by `ref_age`, and on `decay`, which is
    c × `ref_age`.

    Parameters
    ----------
    ref_age : float, optional
        The age at which `m_ref` and the shape are stated. By default, the longest observed age.
    """

    _key: ClassVar[str] = "ibm"
    # By default, early defects mostly show in the first seventh of the reference age.
    parameters: ClassVar[Mapping[str, Any]] = {"share": Uniform(0, 1), "decay": LogNormal(2, 1)}
    _meanings: ClassVar[Mapping[str, str]] = {
        "share": "the share of failures by the reference age that come from early defects",
        "decay": "how many times the rate from early defects falls by e, by the reference age",
    }

    def mean(self, u: Any, xp: Any, share: Any, decay: Any) -> Any:
        return (1 - share) * u + share * xp.expm1(-decay * u) / xp.expm1(-decay)

    def rate(self, u: Any, xp: Any, share: Any, decay: Any) -> Any:
        return 1 - share - share * decay * xp.exp(-decay * u) / xp.expm1(-decay)

    @property
    def _title(self) -> str:
        return "IBM"


class IBMModel(CoefficientModel, ShapeModel, of=IBM):
    """`IBM`, bound to a fleet."""

    process: IBM

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return (
            Parameter("a", "the failure rate that lasts"),
            Parameter("b", "early defects in a new system"),
            Parameter("c", "the rate at which each defect is found"),
        )

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        decay, width = p["decay"], upper - lower
        early = xp.exp(-decay * lower) * xp.expm1(-decay * width) / xp.expm1(-decay)
        return (1 - p["share"]) * width + p["share"] * early

    def coefficients(self, p: Params) -> Params:
        return {
            "a": p["m_ref"] * (1 - p["share"]) / self.ref_age,
            "b": -p["m_ref"] * p["share"] / np.expm1(-p["decay"]),
            "c": p["decay"] / self.ref_age,
        }

    def from_coefficients(self, values: dict[str, float]) -> dict[str, float]:
        decay = values["c"] * self.ref_age
        early = -values["b"] * np.expm1(-decay)
        m_ref = values["a"] * self.ref_age + early
        return {"share": early / m_ref, "decay": decay, "m_ref": m_ref}
