"""The bins of age in which a drifting level is constant, and the random walk across them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

REACH = 3  # how many times the length of its span the walk goes on, on either side
_SLACK = 1e-9  # of a bin: an age on an edge must fall to the same side in every time unit


@dataclass(frozen=True)
class Bins:
    """`count` equal bins (lower, upper] from `start` to `end`, and more of that width on both sides.

    The first of all reaches back to age 0, and the last has no end.
    """

    start: float
    end: float
    count: int

    @property
    def width(self) -> float:
        return (self.end - self.start) / self.count

    @cached_property
    def core(self) -> slice:
        """The bins from `start` to `end`."""
        before = min(math.ceil(self.start / self.width - _SLACK), REACH * self.count)
        return slice(before, before + self.count)

    def __len__(self) -> int:
        return self.core.stop + REACH * self.count

    @cached_property
    def edges(self) -> np.ndarray:
        inner = self.start + self.width * (np.arange(1, len(self)) - self.core.start)
        return np.r_[0, inner, np.inf]

    def _index(self, age: Any, slack: float) -> np.ndarray:
        position = np.floor((age - self.start) / self.width + slack) + self.core.start
        return np.clip(position, 0, len(self) - 1).astype(int)

    def of(self, age: Any) -> np.ndarray:
        """Return the bin that holds each age."""
        return self._index(age, -_SLACK)

    def across(self, lower: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and the last bin of each span (lower, upper]."""
        last = self.of(upper)
        return np.minimum(self._index(lower, _SLACK), last), last


@dataclass(frozen=True)
class Walk:
    """The log factor in the bins from `first` up to `stop`, as a sum of cosine waves.

    Cosines are the principal components of a random walk about its mean, and independent bursts are
    independent in any basis. So the waves' sizes are independent and normal, and a sampler needs one number
    for each, not a step and a burst. The mean itself is no part of the model: the level takes it up.
    """

    bins: Bins
    first: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.first - 1

    @cached_property
    def _frequency(self) -> np.ndarray:
        return np.pi * np.arange(1, len(self) + 1) / (len(self) + 1)

    @cached_property
    def waves(self) -> np.ndarray:
        """Orthonormal waves, which are 0 in the other bins: (waves, all bins)."""
        size, waves = len(self) + 1, np.zeros((len(self), len(self.bins)))
        waves[:, self.first : self.stop] = np.cos(np.outer(self._frequency, np.arange(size) + 0.5))
        return waves * math.sqrt(2 / size)

    @cached_property
    def power(self) -> np.ndarray:
        """The variance of each wave in a walk whose `drift` is 1."""
        return 1 / (4 * np.sin(self._frequency / 2) ** 2 * self.bins.count)

    def variance(self, drift: np.ndarray, burst: np.ndarray) -> np.ndarray:
        """Return the variance of each wave's size: (D, waves)."""
        return drift[:, None] ** 2 * self.power + burst[:, None] ** 2

    def extend(
        self, sizes: np.ndarray, drift: np.ndarray, burst: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tell the walk from the bursts, given the waves' sizes (D, waves), and draw both in every other bin.

        Return the walk, which averages 0 over the core, and the walk with the bursts: each (D, all bins).
        """
        share = 1 - burst[:, None] ** 2 / self.variance(drift, burst)
        lasting = share * sizes + np.sqrt(share) * burst[:, None] * rng.standard_normal(sizes.shape)
        walk, first, stop = lasting @ self.waves, self.first, self.stop
        steps = drift[:, None] / math.sqrt(self.bins.count) * rng.standard_normal(walk.shape)
        walk[:, stop:] = walk[:, [stop - 1]] + steps[:, stop:].cumsum(axis=1)
        walk[:, :first] = walk[:, [first]] + steps[:, :first].cumsum(axis=1)[:, ::-1]
        # The data say nothing of the bursts' mean, so it keeps its prior.
        bursts = burst[:, None] * rng.standard_normal(walk.shape)
        bursts[:, first:stop] = bursts[:, first:stop].mean(axis=1, keepdims=True)
        bursts += (sizes - lasting) @ self.waves
        walk -= walk[:, self.bins.core].mean(axis=1, keepdims=True)
        return walk, walk + bursts
