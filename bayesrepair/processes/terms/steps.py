"""Values that change in steps over each system's life."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayesrepair.data.records import pairs
from bayesrepair.processes.spans import Pieces, Spans, cut_at

_NEAR = 1e-10  # times that differ by less than this share are one time, reached by two calculations


@dataclass(frozen=True, eq=False)
class Steps:
    """Rows sorted by system and time. Each holds over (since, next], and a system's first since -∞."""

    system: np.ndarray
    since: np.ndarray  # on the system's cumulative clock
    values: np.ndarray  # (rows, columns)

    @classmethod
    def constant(cls, values: np.ndarray) -> Self:
        """Make steps of a row for each system, which never changes."""
        return cls(np.arange(len(values)), np.full(len(values), -np.inf), values)

    @classmethod
    def sorted(cls, system: np.ndarray, since: np.ndarray, values: np.ndarray) -> Self:
        """Make steps of rows in any order. Of rows at one time the last counts."""
        _, last = np.unique(pairs(system, since)[::-1], return_index=True)
        system, since, values = system[::-1][last], since[::-1][last], values[::-1][last]
        differs = np.r_[True, (np.diff(system) != 0) | (values[1:] != values[:-1]).any(axis=1)]
        return cls(system[differs], since[differs], values[differs])

    @classmethod
    def joined(cls, parts: Sequence["Steps"]) -> Self:
        """Put columns side by side, with a step wherever any of them has one."""
        keys = np.unique(np.concatenate([part.keys for part in parts]))
        system, since = keys.real.astype(int), keys.imag.copy()
        return cls(system, since, np.hstack([part.values[part.after(system, since)] for part in parts]))

    @cached_property
    def keys(self) -> np.ndarray:
        return pairs(self.system, self.since)

    def after(self, system: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the rows that hold just after these times."""
        return np.searchsorted(self.keys, pairs(system, time), side="right") - 1

    def before(self, system: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the rows that hold up to these times."""
        return np.searchsorted(self.keys, pairs(system, time * (1 - _NEAR))) - 1

    def cut(self, spans: Spans) -> Pieces:
        """Cut spans at the steps."""
        first = self.after(spans.system, (spans.offset + spans.start) * (1 + _NEAR))
        last = self.before(spans.system, spans.offset + spans.end)
        return cut_at(spans.start, spans.end, first, last, lambda i, row: self.since[row] - spans.offset[i])
