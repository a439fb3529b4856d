"""Processes that are fitted in unit-free parameters, but known by coefficients in the user's time unit."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair.numerics.transforms import REAL
from bayesrepair.processes.draws import Params
from bayesrepair.processes.poisson import PoissonModel


class CoefficientModel(PoissonModel):
    """Its `derived` parameters are the coefficients, which together are another way to give a point."""

    @abstractmethod
    def coefficients(self, p: Params) -> Params:
        """Return the coefficients, from the shape and `m_ref`."""

    @abstractmethod
    def from_coefficients(self, values: dict[str, float]) -> dict[str, float]:
        """Return the shape and `m_ref`."""

    def complete(self, p: Params) -> Params:
        p = super().complete(p)
        with np.errstate(all="ignore"):
            return p | self.coefficients(p)

    def point(self, values: Mapping[str, Any]) -> Params:
        items = {item.name: item for item in self.derived}
        if items.keys().isdisjoint(values):
            return super().point(values)
        if items.keys() != values.keys():
            shape = listing(item.name for item in self.parameters)
            raise DataError(
                f"Give either all of {listing(items)}, or {shape} and a level; got {listing(values)}."
            )
        for name, value in values.items():
            signed = items[name].range == REAL and isinstance(value, int | float | np.number)
            require.number(name, abs(value) if signed else value)
        with np.errstate(all="ignore"):
            converted = self.from_coefficients({name: float(value) for name, value in values.items()})
        if not (np.isfinite(list(converted.values())).all() and converted["m_ref"] > 0):
            raise DataError(
                f"These coefficients give {converted['m_ref']:g} failures by age {self.ref_age:g}. "
                "Check them against the time unit."
            )
        return super().point(converted)
