"""No pooling: each system's level, and perhaps its shape, rests on its own history alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

import numpy as np

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, rows
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.pooling.per_system import PerSystem, PerSystemModel
from bayesrepair.processes.varying import Own, Varying


@dataclass(frozen=True)
class Unpooled(PerSystem):
    """Systems that learn nothing from each other about what varies, for comparison with `Hierarchical`.

    Each system has an independent prior on `system_n_expected`, the failures expected in its own windows,
    and on `system_beta` if that varies. `m_ref` is the mean of the systems' `system_m_ref`. Nothing can be
    said of a system not yet seen.

    Parameters
    ----------
    process : Process
        The power law, a piecewise process with known breaks, or another Poisson process.
    vary : list of {"m_ref", "beta"}
        The level alone (the default), or the level and the shape.
    ref_age : float, optional
        The age at which the levels are stated. By default, the longest observed age.
    """

    _key: ClassVar[str] = "unpooled"

    def __post_init__(self) -> None:
        super().__post_init__()
        if "m_ref" not in self.vary:
            raise DataError('Without pooling each system has its own level. Use vary=["m_ref", "beta"].')
        if isinstance(self.process, Varying):
            raise DataError(
                "Without pooling each system has its own level, which leaves nothing for covariates or "
                "another pooling to explain. Use Hierarchical."
            )

    @property
    def _title(self) -> str:
        return f"unpooled {self.process._title}"


class UnpooledModel(PerSystemModel, of=Unpooled):
    """`Unpooled`, bound to a fleet."""

    process: Unpooled
    whole_systems: ClassVar[bool] = True

    @property
    def shared(self) -> list[Parameter]:
        return [item for item in self.inner.parameters if item.name not in self.vary]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        own = ["beta", "n_expected"] if "beta" in self.vary else ["n_expected"]
        return (*self.shared, *map(self._own_parameter, own))

    @property
    def spellings(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return (
            Parameter("m_ref", "the mean of the systems' m_ref", role="level"),
            self._own_parameter("m_ref"),
        )

    def point(self, values: Mapping[str, Any]) -> Params:
        if "system_m_ref" not in values or "system_n_expected" in values:
            return super().point(values)
        point = super().point({**values, "system_n_expected": 1})
        exposure = self._each(self.system_arrays(), point)[1]
        return point | {"system_n_expected": point["system_m_ref"] * exposure}

    def _each(self, d: dict[str, np.ndarray], p: Params) -> tuple[np.ndarray, np.ndarray]:
        shared = rows({item.name: p[item.name] for item in self.shared})
        with np.errstate(all="ignore"):
            return self.system_terms(d, shared, p.get("system_beta"), NUMPY)

    def complete(self, p: Params) -> Params:
        d = self.system_arrays()
        levels = in_chunks(
            lambda x: x["system_n_expected"] / self._each(d, x)[1], p, max(map(len, d.values()))
        )
        return p | {"system_m_ref": levels, "m_ref": levels.mean(axis=1)}

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        if folds.system is None:
            raise EstimationError("An unpooled likelihood is split into whole systems, not blocks of age.")
        d, counts = self.system_arrays(), partition.by_system(self.fleet).counts

        def totals(part: Params) -> np.ndarray:
            (shape, exposure), expected = self._each(d, part), part["system_n_expected"]
            with np.errstate(all="ignore"):
                each = np.where(counts > 0, counts * np.log(expected / exposure), 0) + shape - expected
            return NUMPY.group_sum(each, folds.system, folds.labels)

        return in_chunks(totals, p, max(map(len, d.values())))

    def own(self, p: Params, system: np.ndarray) -> Own:
        return {name: p[f"system_{name}"][:, system] for name in self.vary}

    def newcomer(self, *_: Any) -> NoReturn:
        raise EstimationError(
            "Without pooling, the fleet says nothing about a new system. Fit Hierarchical to predict one."
        )

    def draw_new(self, *_: Any) -> NoReturn:
        self.newcomer()

    def late_beta(self, p: Params) -> np.ndarray:
        if "beta" in self.vary:
            p = p | {"beta": np.exp(np.log(p["system_beta"]).mean(axis=1))}
        return super().late_beta(p)

    def findings(self, p: Params, level: float) -> list[str]:
        whose = " The trend is that of their geometric mean β." if "beta" in self.vary else ""
        return [f"Each system has its own {' and '.join(self.vary)}; compare_systems() lists them.{whose}"]
