"""No pooling: each system's level, and perhaps its shape, rests on its own history alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, longest, rows
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.part import Checker
from bayesrepair.processes.pooling.alike import Own, PerSystem, Pooling
from bayesrepair.processes.wrapper import Wrapper

if TYPE_CHECKING:
    from bayesrepair.processes.intensity import IntensityModel


@dataclass(frozen=True, repr=False)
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
        if isinstance(self.process, Wrapper):
            raise DataError(
                "Without pooling each system has its own level, which leaves nothing for covariates to "
                "explain, and it takes no other term. Use Hierarchical."
            )

    @property
    def _title(self) -> str:
        return f"unpooled {self.process._title}"

    def _pooling(self, model: "IntensityModel") -> Pooling:
        return NoPooling(model, self.vary)


class NoPooling(Pooling):
    """Each system's values are parameters, with priors of their own."""

    has_level: ClassVar[bool] = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            map(self.own_parameter, ["beta", "n_expected"] if "beta" in self.vary else ["n_expected"])
        )

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return Parameter("m_ref", "the mean of the systems' m_ref", role="level"), self.own_parameter("m_ref")

    def _shape_and_exposure(self, d: Any, p: Params) -> tuple[np.ndarray, np.ndarray]:
        shared = rows({item.name: p[item.name] for item in self.model.parameters if not item.by_system})
        with np.errstate(all="ignore"):
            return self.model.shape_and_exposure(d, shared, NUMPY, p.get("system_beta"))

    def point(self, values: Mapping[str, Any], check: Checker) -> Params:
        if "system_m_ref" not in values or "system_n_expected" in values:
            return check(values)
        point = check({**values, "system_n_expected": 1})
        exposure = self._shape_and_exposure(self.model.system_arrays(), point)[1]
        return point | {"system_n_expected": point["system_m_ref"] * exposure}

    def complete(self, p: Params) -> Params:
        d = self.model.system_arrays()
        levels = in_chunks(
            lambda x: x["system_n_expected"] / self._shape_and_exposure(d, x)[1], p, longest(d)
        )
        return p | {"system_m_ref": levels, "m_ref": levels.mean(axis=1)}

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        d, counts = self.model.system_arrays(), partition.by_system(self.fleet).counts

        def totals(part: Params) -> np.ndarray:
            (shape, exposure), expected = self._shape_and_exposure(d, part), part["system_n_expected"]
            with np.errstate(all="ignore"):
                each = np.where(counts > 0, counts * np.log(expected / exposure), 0) + shape - expected
            return NUMPY.group_sum(each, folds.whole_systems(), folds.labels)

        return in_chunks(totals, p, longest(d))

    def own(self, p: Params, system: np.ndarray, rng: np.random.Generator | None = None) -> Own:
        return {name: p[f"system_{name}"][:, system] for name in self.vary}

    def newcomer(self, *_: Any, **__: Any) -> NoReturn:
        raise EstimationError(
            "Without pooling, the fleet says nothing about a new system. Fit Hierarchical to predict one."
        )

    def draw_around(self, *_: Any) -> NoReturn:
        self.newcomer()

    def leaves_open(self, p: Params, *, new: bool) -> bool:
        return new

    def findings(self, p: Params, level: float) -> list[str]:
        whose = " The trend is that of their geometric mean β." if "beta" in self.vary else ""
        return [f"Each system has its own {' and '.join(self.vary)}; compare_systems() lists them.{whose}"]
