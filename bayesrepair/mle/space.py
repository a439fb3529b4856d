"""Coordinates without bounds or units, in which likelihoods are maximised and differentiated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesrepair.numerics.differences import Function
from bayesrepair.numerics.transforms import ARCSINE, IDENTITY, LOG, SQUARE_ROOT, Range, Transform
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.model import Model
from bayesrepair.processes.parameter import Parameter


@dataclass(frozen=True)
class Coordinate:
    """One free number: a parameter, or the element of it at the flat position `index`."""

    name: str
    index: int
    label: str
    range: Range
    transform: Transform  # of the value on its standard range

    @property
    def folded(self) -> bool:
        """Whether the coordinate turns back at a bound."""
        return self.transform in (ARCSINE, SQUARE_ROOT)


def _transform(limits: Range, value: float) -> Transform:
    """Choose a transform that reaches any bound on which the estimate may lie."""
    if limits.kind == "positive":
        return SQUARE_ROOT if limits.standard(value) == 0 else LOG
    return ARCSINE if limits.kind == "fraction" else IDENTITY


@dataclass(frozen=True, eq=False)
class Space:
    """Some free numbers, and one draw that supplies all the others."""

    base: Params
    axes: tuple[Coordinate, ...]

    @classmethod
    def of(cls, items: Sequence[Parameter], model: Model, base: Params, held: Sequence[str]) -> "Space":
        """Free every element of the `items` that are not `held`."""
        axes = [
            Coordinate(item.name, i, label, item.range, _transform(item.range, base[item.name].flat[i]))
            for item in items
            if item.name not in held
            for i, label in enumerate(model.reported.labels(item.name))
        ]
        return cls({item.name: base[item.name] for item in items}, tuple(axes))

    def __len__(self) -> int:
        return len(self.axes)

    def params(self, x: np.ndarray) -> Params:
        """Turn coordinates (D, axes) into D draws."""
        p = {name: value.astype(float).repeat(len(x), axis=0) for name, value in self.base.items()}
        with np.errstate(over="ignore"):
            for axis, column in zip(self.axes, x.T, strict=True):
                values = axis.range.restore(axis.transform.inverse(column))
                p[axis.name].reshape(len(x), -1)[:, axis.index] = values
        return p

    def function(self, of_draws: Callable[[Params], np.ndarray]) -> Function:
        """Turn a function of draws, such as a log-likelihood, into one of coordinates (D, axes)."""
        return lambda x: of_draws(self.params(x))

    def coordinates(self, p: Params) -> np.ndarray:
        """Turn D draws into coordinates (D, axes)."""
        size = n_draws(p) if p else 1
        with np.errstate(divide="ignore"):
            columns = [
                a.transform.forward(a.range.standard(p[a.name].reshape(size, -1)[:, a.index]))
                for a in self.axes
            ]
        return np.reshape(columns, (len(self), size)).T

    def find(self, name: str, index: int) -> int | None:
        """Return the position of an element among the axes, if it is free."""
        return next((i for i, a in enumerate(self.axes) if (a.name, a.index) == (name, index)), None)
