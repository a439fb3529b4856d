"""Coordinates without bounds or units, in which likelihoods are climbed and differentiated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model
from bayesrepair.processes.parameter import Parameter, Range

_Map = Callable[[np.ndarray], np.ndarray]
# To a coordinate and back. A bound that an estimate may reach is folded, so that a maximum on it is an
# ordinary smooth peak.
_CHARTS: dict[str, tuple[_Map, _Map]] = {
    "positive": (np.log, np.exp),
    "real": (np.positive, np.positive),
    "fraction": (lambda value: np.arcsin(np.sqrt(value)), lambda x: np.sin(x) ** 2),
    "from zero": (np.sqrt, np.square),
}


@dataclass(frozen=True)
class Axis:
    """One free number: a parameter, or one element of it."""

    name: str
    index: int
    label: str
    chart: str
    range: Range

    @property
    def folded(self) -> bool:
        """Whether the coordinate turns back at a bound."""
        return self.chart in ("fraction", "from zero")


@dataclass(frozen=True, eq=False)
class Space:
    """Some free numbers, and one draw that supplies all the others."""

    base: Params
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, items: Sequence[Parameter], model: Model, base: Params, held: Sequence[str]) -> "Space":
        """Free every element of the `items` that are not `held`."""
        axes = []
        for item in items:
            if item.name not in held:
                for i, label in enumerate(model.labels(item.name)):
                    kind, value = item.range.kind, item.range.standard(base[item.name].flat[i])
                    axes.append(
                        Axis(
                            item.name,
                            i,
                            label,
                            "from zero" if kind == "positive" and value == 0 else kind,
                            item.range,
                        )
                    )
        return cls({item.name: base[item.name] for item in items}, tuple(axes))

    def __len__(self) -> int:
        return len(self.axes)

    def params(self, x: np.ndarray) -> Params:
        """Turn coordinates (D, axes) into D draws."""
        p = {name: np.repeat(value.astype(float), len(x), axis=0) for name, value in self.base.items()}
        with np.errstate(over="ignore"):
            for axis, column in zip(self.axes, x.T, strict=True):
                p[axis.name].reshape(len(x), -1)[:, axis.index] = axis.range.restore(
                    _CHARTS[axis.chart][1](column)
                )
        return p

    def coordinates(self, p: Params) -> np.ndarray:
        """Turn D draws into coordinates (D, axes)."""
        size = len(next(iter(p.values()), [0]))
        with np.errstate(divide="ignore"):
            columns = [
                _CHARTS[a.chart][0](a.range.standard(p[a.name].reshape(size, -1)[:, a.index]))
                for a in self.axes
            ]
        return np.reshape(columns, (len(self), size)).T

    def find(self, name: str, index: int) -> int | None:
        """Return the position of an element among the axes, if it is free."""
        return next((i for i, a in enumerate(self.axes) if (a.name, a.index) == (name, index)), None)
