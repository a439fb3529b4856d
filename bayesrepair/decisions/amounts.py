"""Random amounts, such as costs, drawn from a record's own values.

The values' weights are in doubt (Rubin's Bayesian bootstrap). So zeros, credits and the one dear repair all
keep their weight, which a fitted curve would not promise. D is the number of futures.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesrepair.processes.draws import in_chunks

_GROUPS = 48  # of each kind, where there are too many different values to weigh them one by one
_MOST_DRAWN = 1e15  # beyond this a count overflows NumPy's multinomial, and its noise is below rounding
_ONE_BY_ONE = 32  # amounts; the sum of more is quicker to draw from a multinomial


def _multinomial(count: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    whole = np.minimum(count, _MOST_DRAWN)
    return rng.multinomial(whole.astype(np.int64), weights) * np.minimum(count / whole, 1e200)[:, None]


@dataclass(frozen=True, eq=False)
class Categories:
    """R sets of probabilities for G categories: `weights` is (R, G), and each row adds up to 1."""

    weights: np.ndarray

    @cached_property
    def _cumulative(self) -> np.ndarray:
        # Shifting each row up by its position lets one search serve them all.
        steps = np.minimum(self.weights.cumsum(axis=1), 1)
        steps += np.arange(len(steps))[:, None]
        return steps.ravel()

    def pick(self, row: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one category from each of these rows."""
        width = self.weights.shape[1]
        place = np.searchsorted(self._cumulative, row + rng.random(len(row)), side="right")
        return np.minimum(place - row * width, width - 1)

    def share_out(
        self, row: np.ndarray, count: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Split each positive count by the weights of its row.

        Return three arrays with an entry for each part: the position of its count, its category and its size.
        """
        few = count < self.weights.shape[1]
        single, many = np.repeat(np.flatnonzero(few), count[few].astype(int)), np.flatnonzero(~few)
        drawn = _multinomial(count[many], self.weights[row[many]], rng)
        which, category = np.nonzero(drawn)
        return (
            np.r_[single, many[which]],
            np.r_[self.pick(row[single], rng), category],
            np.r_[np.ones(len(single)), drawn[which, category]],
        )


class Law(Protocol):
    """The distribution of one amount in each future."""

    @property
    def mean(self) -> np.ndarray:
        """The mean in each future: (D,)."""

    @property
    def expected(self) -> float:
        """The mean over all futures, by formula."""

    def total(self, future: np.ndarray, count: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the sum of `count` amounts in each of these futures."""


@dataclass(frozen=True, eq=False)
class Exponential:
    """Exponential amounts, with a `mean` for each future."""

    mean: np.ndarray

    @property
    def expected(self) -> float:
        return float(np.median(self.mean))  # with one repair on record, the mean is infinite

    def total(self, future: np.ndarray, count: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(np.minimum(count, 1e200)) * self.mean[future]


@dataclass(frozen=True, eq=False)
class Weighted(Categories):
    """G `values` and their `weights` in each future: both (D, G)."""

    values: np.ndarray
    expected: float

    @property
    def mean(self) -> np.ndarray:
        return (self.values * self.weights).sum(axis=1)

    def total(self, future: np.ndarray, count: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        def of_many(part: dict[str, np.ndarray]) -> np.ndarray:
            row = part["future"]
            return (_multinomial(part["count"], self.weights[row], rng) * self.values[row]).sum(axis=1)

        few = count <= _ONE_BY_ONE
        owner = np.repeat(np.flatnonzero(few), count[few].astype(int))
        row = future[owner]
        sums = np.bincount(owner, self.values[row, self.pick(row, rng)], len(count)).astype(float)
        if not few.all():
            many = {"future": future[~few], "count": count[~few]}
            sums[~few] = in_chunks(of_many, many, self.values.shape[1])
        return sums


def _grouped(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values and their counts. Of very many, near neighbours are joined at their mean."""
    values, counts = np.unique(known, return_counts=True)
    if len(values) <= 3 * _GROUPS:
        return values, counts.astype(float)
    sizes = abs(values[values != 0])
    steps = np.geomspace(max(sizes.min(), 1e-4 * sizes.max()), sizes.max(), _GROUPS)
    even = np.linspace(values[0], values[-1], _GROUPS)
    edges = np.r_[np.quantile(known, np.arange(1, _GROUPS) / _GROUPS), even, steps, -steps, 0, 5e-324]
    group = np.unique(np.searchsorted(np.sort(edges), values, side="right"), return_inverse=True)[1]
    joined = np.bincount(group, counts)
    return np.bincount(group, counts * values) / joined, joined


def _mean_excess(known: np.ndarray) -> float:
    """Return how far a value above the greatest lies from it: the further, the more the top few differ."""
    top = np.sort(known[known > 0])[-int(np.sqrt(len(known))) - 1 :]
    # Hill's estimate of the tail's index is the mean of these steps. The widest may only part two kinds of
    # repair, so it is censored at the next. One value says nothing of the tail.
    steps = np.sort(np.diff(np.log(top)) * np.arange(len(top) - 1, 0, -1))
    if len(steps) > 2:
        index = (steps[:-1].sum() + steps[-2]) / (len(steps) - 1)
    else:
        index = steps.mean() if len(steps) else 1.0
    return float(max(known.max(), 0) * index)


def as_seen(known: np.ndarray, size: int) -> Weighted:
    """Return the record's values, with their frequencies taken as the truth in all `size` futures."""
    values, counts = _grouped(known)
    weights, values = (np.broadcast_to(x, (size, len(x))) for x in (counts / counts.sum(), values))
    return Weighted(weights, values, float(known.mean()))


def doubted(
    known: np.ndarray, size: int, rng: np.random.Generator, among: np.ndarray | None = None
) -> Weighted:
    """Return the law of one amount under the posterior, with one amount's weight for a value not yet seen.

    The bootstrap alone never exceeds the greatest value, though the next one is as likely to fall above it as
    between any two neighbours (Hill, 1968). So the unseen value lies there. If `known` is part of a larger
    sample, `among`, that goes higher, the unseen value is drawn from that sample instead.
    """
    values, counts = _grouped(known)
    if among is not None and among.max() > known.max():
        unseen, unseen_mean = rng.choice(among, size), among.mean()
    else:
        # The greatest value borders only one gap between values, and the least stands for all below it too.
        counts[-1] -= 0.5
        counts[0] += 0.5
        excess = _mean_excess(known)
        unseen, unseen_mean = known.max() + excess * rng.standard_exponential(size), known.max() + excess
    table = np.column_stack([np.broadcast_to(values, (size, len(values))), unseen])
    expected = (counts @ values + unseen_mean) / (counts.sum() + 1)
    return Weighted(rng.dirichlet(np.r_[counts, 1], size), table, float(expected))
