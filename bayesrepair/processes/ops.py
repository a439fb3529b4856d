"""The array operations with which a process writes its formulas once, for NumPy and PyTensor."""

from typing import Any

import numpy as np
from scipy import special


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
