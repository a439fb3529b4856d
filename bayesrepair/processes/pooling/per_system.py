"""What partial pooling and no pooling have in common: a level or a β for each system."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes import folds as partition
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.poisson import PoissonProcess
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.varying import Varying, VaryingModel

OWN = ("m_ref", "beta")


@dataclass(frozen=True)
class PerSystem(Varying):
    """A process in which each system has its own level, its own β, or both."""

    process: PoissonProcess = field(default_factory=PowerLaw)
    vary: Sequence[str] = ("m_ref",)

    def __post_init__(self) -> None:
        super().__post_init__()
        names = list(self.vary) if isinstance(self.vary, list | tuple | set) else [self.vary]
        names = ["m_ref" if name in ("level", "lam", "eta", "n_expected") else name for name in names]
        for name in names or [""]:
            if name not in OWN:
                raise unknown("parameter to vary", name, OWN)
        shape: Any = self.process
        while isinstance(shape, Varying):
            shape = shape.process
        if "beta" in names and not shape._has_beta:
            raise DataError(f'The {shape._title} process has no beta to vary. Use vary=["m_ref"].')
        object.__setattr__(self, "vary", tuple(name for name in OWN if name in names))

    def _filled(self, fleet: Fleet) -> Self:
        inner: Any = self.process
        while isinstance(inner, Varying):
            if isinstance(inner, PerSystem):
                raise DataError(
                    "Systems are either pooled or unpooled. Use one of Hierarchical and Unpooled."
                )
            inner = inner.process
        return super()._filled(fleet)


class PerSystemModel(VaryingModel):
    """`PerSystem`, bound to a fleet."""

    process: PerSystem

    def __init__(self, process: PerSystem, fleet: Fleet) -> None:
        super().__init__(process, fleet)
        self.vary = tuple(process.vary)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return super().coords | {"system": list(self.fleet.systems)}

    def _own_parameter(self, name: str) -> Parameter:
        item = self.shape.reported[name]
        return replace(
            item, name=f"system_{name}", meaning=f"each system's {name}", dims=("system", *item.dims)
        )

    def system_arrays(self) -> dict[str, np.ndarray]:
        """Return the data for `system_terms`."""
        if self.covariates and self.covariates.changing:
            return self.covariates.span_arrays(partition.by_system(self.fleet), own_beta="beta" in self.vary)
        if "beta" in self.vary:
            return frailty.own_shape_arrays(self.shape)
        return self.shape.arrays(partition.by_system(self.fleet))

    def system_terms(self, d: dict[str, Any], p: dict[str, Any], beta: Any, xp: Ops) -> tuple[Any, Any]:
        """Return each system's shape term and exposure. `beta` is each one's own, if they differ.

        Covariates that change are counted in both. Those that never do are left for the level.
        """
        if "cells" in d:
            return self.covariates.span_terms(d, p, xp, beta)
        if "beta" in self.vary:
            return frailty.own_shape_terms(self.shape, d, p, beta, xp)
        return self.shape.terms(d, p, xp)
