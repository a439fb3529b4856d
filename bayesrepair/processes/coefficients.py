"""Processes that are fitted in unit-free parameters, but known by coefficients in the user's time unit."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.base import Params
from bayesrepair.processes.poisson import PoissonProcess


@dataclass(frozen=True)
class CoefficientProcess(PoissonProcess):
    """Its `_derived` parameters are the coefficients, which together are another way to give a point."""

    @abstractmethod
    def _coefficients(self, p: Params) -> Params:
        """Return the coefficients, from the shape and `m_ref`."""

    @abstractmethod
    def _from_coefficients(self, values: dict[str, float]) -> dict[str, float]:
        """Return the shape and `m_ref`."""

    def _complete(self, p: Params, fleet: Fleet) -> Params:
        p = super()._complete(p, fleet)
        with np.errstate(all="ignore"):
            return p | self._coefficients(p)

    def _point(self, values: Mapping[str, Any], fleet: Fleet) -> Params:
        items = {item.name: item for item in self._derived()}
        if items.keys().isdisjoint(values):
            return super()._point(values, fleet)
        if items.keys() != values.keys():
            shape = listing(item.name for item in self._parameters())
            raise DataError(
                f"Give either all of {listing(items)}, or {shape} and a level; got {listing(values)}."
            )
        for name, value in values.items():
            signed = items[name].support == "real" and isinstance(value, int | float | np.number)
            require.number(name, abs(value) if signed else value)
        with np.errstate(all="ignore"):
            converted = self._from_coefficients({name: float(value) for name, value in values.items()})
        if not (np.isfinite(list(converted.values())).all() and converted["m_ref"] > 0):
            raise DataError(
                f"These coefficients give {converted['m_ref']:g} failures by age {self._scale:g}. "
                "Check them against the time unit."
            )
        return super()._point(converted, fleet)
