"""The array operations with which a process writes its formulas once, for NumPy and PyTensor."""

from typing import Any

import numpy as np
from scipy import special

TINY = 1e-100  # stands for a dispersion of 0, where the gamma formulas are 0 / 0
LOG_ZERO = -1e100  # stands for log 0, whose gradient would be 0 × ∞


def finite_log(x: np.ndarray) -> np.ndarray:
    """Return log x, with `LOG_ZERO` at 0."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(x), LOG_ZERO)


class Ops:
    """NumPy's functions, and a few more. `bayes.builders.graph` has the PyTensor twin."""

    module: Any = np

    def __getattr__(self, name: str) -> Any:
        # PyTensor has special functions, such as erf and gammainc, beside the others.
        found = getattr(special if self.module is np and not hasattr(np, name) else self.module, name)
        setattr(self, name, found)  # on small arrays, looking it up again costs as much as calling it
        return found

    def power(self, base: Any, exponent: Any) -> Any:
        """Raise to a positive power, with a finite gradient where the base is 0."""
        positive = base > 0
        return self.where(positive, self.exp(exponent * self.log(self.where(positive, base, 1.0))), 0.0)

    def shared(self, vector: Any) -> Any:
        """Drop the axis of rows from a vector parameter that all rows share: (D, 1, K) becomes (D, K)."""
        return vector[:, 0]

    def weighted(self, matrix: Any, weights: Any) -> Any:
        """Return each row's sum under a shared vector of weights. `matrix` is ([D,] rows, K)."""
        if matrix.ndim == 3:
            return np.einsum("drk,dk->dr", matrix, self.shared(weights))
        return self.shared(weights) @ matrix.T

    def group_sum(self, values: Any, group: Any, like: Any) -> Any:
        """Sum the last axis by `group`, into as many groups as `like` is long. None means one group."""
        if group is None:
            return values.sum(axis=-1, keepdims=True)
        return self._scatter(values, group, like)

    def _scatter(self, values: Any, group: Any, like: Any) -> Any:
        total = np.zeros((*values.shape[:-1], len(like)))
        if len(group):
            if (np.diff(group) < 0).any():
                order = np.argsort(group, kind="stable")
                values, group = values[..., order], group[order]
            first = np.flatnonzero(np.r_[True, np.diff(group) > 0])
            total[..., group[first]] = np.add.reduceat(values, first, axis=-1)
        return total


NUMPY = Ops()
