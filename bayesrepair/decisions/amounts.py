"""What one repair costs, or how long it takes: a law for each future, learnt from the record.

The law is the record's own values, with weights that are in doubt (Rubin's Bayesian bootstrap). So zeros,
credits and the one dear repair all keep their weight, which a fitted curve would not promise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesrepair.processes.draws import in_chunks

_GROUPS = 48  # of each kind, where there are too many different values to weigh them one by one
_ALL_GROUPS = 600  # the same, for all modes together
_MOST_REPAIRS = 1e15  # beyond this a count overflows NumPy's multinomial, and its noise is below rounding


class Law(Protocol):
    """The law of one repair's amount in each of D futures."""

    @property
    def mean(self) -> np.ndarray:
        """The mean in each future: (D,)."""

    def total(self, future: np.ndarray, count: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the sum of `count` repairs in each of these futures."""

    def single(self, future: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one repair in each of these futures."""


def totals(law: Law, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the sum for each count of repairs, (D, ...)."""
    sums, some = np.zeros(counts.shape), np.nonzero(counts)
    if len(some[0]):
        sums[some] = law.total(some[0], counts[some], rng)
    return sums


@dataclass(frozen=True, eq=False)
class Exponential:
    """Exponential amounts, with a `mean` for each future."""

    mean: np.ndarray

    def total(self, future: np.ndarray, count: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(np.minimum(count, 1e200)) * self.mean[future]

    def single(self, future: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_exponential(len(future)) * self.mean[future]


@dataclass(frozen=True, eq=False)
class Weighted:
    """Some values and their probabilities in each future: both (D, G)."""

    values: np.ndarray
    weights: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return (self.values * self.weights).sum(axis=1)

    def total(self, future: np.ndarray, count: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        def some(part: dict[str, np.ndarray]) -> np.ndarray:
            row, whole = part["future"], np.minimum(part["count"], _MOST_REPAIRS)
            drawn = rng.multinomial(whole.astype(np.int64), self.weights[row])
            return (drawn * self.values[row]).sum(axis=1) * np.minimum(part["count"] / whole, 1e200)

        return in_chunks(some, {"future": future, "count": count}, self.values.shape[1])

    def single(self, future: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        first, last = future.min(), future.max() + 1
        # Shifting each future's cumulative weights up by its position lets one search serve them all.
        steps = np.minimum(self.weights[first:last].cumsum(axis=1), 1) + np.arange(last - first)[:, None]
        place = np.searchsorted(steps.ravel(), future - first + rng.random(len(future)), side="right")
        width = steps.shape[1]
        return self.values[future, np.clip(place - (future - first) * width, 0, width - 1)]

    def scaled(self, factor: np.ndarray) -> "Weighted":
        """Multiply each future's values."""
        return Weighted(self.values * factor[:, None], self.weights)


def mixture(laws: list[Weighted], shares: np.ndarray) -> Weighted:
    """Return the law of a repair of any mode, given the modes' shares (D, K)."""
    weights = [law.weights * shares[:, [k]] for k, law in enumerate(laws)]
    return Weighted(np.hstack([law.values for law in laws]), np.hstack(weights))


def _grouped(known: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values and their counts. Of very many, near neighbours are joined at their mean."""
    values, counts = np.unique(known, return_counts=True)
    if len(values) <= 3 * groups:
        return values, counts.astype(float)
    sizes = abs(values[values != 0])
    steps = np.geomspace(max(sizes.min(), 1e-4 * sizes.max()), sizes.max(), groups)
    even = np.linspace(values[0], values[-1], groups)
    edges = np.r_[np.quantile(known, np.arange(1, groups) / groups), even, steps, -steps, 0, 5e-324]
    group = np.unique(np.searchsorted(np.sort(edges), values, side="right"), return_inverse=True)[1]
    joined = np.bincount(group, counts)
    return np.bincount(group, counts * values) / joined, joined


def _beyond(known: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a value above the greatest. The more spread out the greatest few are, the further it lies."""
    top = np.sort(known[known > 0])[-int(np.sqrt(len(known))) - 1 :]
    # Hill's estimate of the tail's index is the mean of these steps. The widest may only part two kinds of
    # repair, so it is censored at the next. One value says nothing of the tail.
    steps = np.sort(np.diff(np.log(top)) * np.arange(len(top) - 1, 0, -1))
    if len(steps) > 2:
        reach = (steps[:-1].sum() + steps[-2]) / (len(steps) - 1)
    else:
        reach = steps.mean() if len(steps) else 1.0
    return known.max() + max(known.max(), 0) * reach * rng.standard_exponential(size)


def _weighted(
    values: np.ndarray, counts: np.ndarray, more: list[tuple[np.ndarray, float]], rng: np.random.Generator
) -> Weighted:
    """Draw the weights. `more` has further values, one for each future, and their weights in repairs."""
    size = len(more[0][0])
    table = np.column_stack([np.broadcast_to(values, (size, len(values))), *(x for x, _ in more)])
    return Weighted(table, rng.dirichlet(np.r_[counts, [weight for _, weight in more]], size))


def _with_tail(
    known: np.ndarray, groups: int, other: tuple[np.ndarray, float], rng: np.random.Generator
) -> Weighted:
    """As `_weighted`, with one repair's weight beyond the greatest value.

    The bootstrap alone never exceeds that value, though the next repair is as likely to fall above it as
    between any two neighbours (Hill, 1968). It borders only one such gap, and so keeps half its weight.
    """
    values, counts = _grouped(known, groups)
    counts[-1] -= 0.5
    return _weighted(values, counts, [(_beyond(known, len(other[0]), rng), 1.0), other], rng)


def as_seen(known: np.ndarray, size: int, groups: int = _GROUPS) -> Weighted:
    """Return the record's values, with their frequencies taken as the truth."""
    values, counts = _grouped(known, groups)
    return Weighted(*(np.broadcast_to(x, (size, len(x))) for x in (values, counts / counts.sum())))


def doubted(known: np.ndarray, size: int, rng: np.random.Generator) -> Weighted:
    """Return the law of one repair under the posterior. The least value stands for all below it too."""
    return _with_tail(known, _GROUPS, (np.full(size, known.min()), 0.5), rng)


def _scales(amounts: np.ndarray, code: np.ndarray, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and standard deviation of each mode's log scale, by Bühlmann-Straub credibility."""
    logs, code = np.log(amounts[amounts > 0]), code[amounts > 0]
    counts = np.bincount(code, minlength=modes)
    seen = np.count_nonzero(counts)
    if seen < 2:
        return np.zeros(modes), np.zeros(modes)
    means = np.bincount(code, logs - logs.mean(), modes) / np.maximum(counts, 1)
    within = ((logs - logs.mean() - means[code]) ** 2).sum() / max(len(logs) - seen, 1)
    between = max(counts @ means**2 - (seen - 1) * within, 0) / (len(logs) - counts @ counts / len(logs))
    trust = counts * between / (counts * between + within + 1e-300)
    centre = trust @ means / max(trust.sum(), 1e-300)
    return centre + trust * (means - centre), np.sqrt((1 - trust) * between)


def by_mode(
    amounts: np.ndarray, code: np.ndarray, modes: int, size: int, rng: np.random.Generator | None
) -> Iterator[Weighted]:
    """Yield each mode's law; without `rng`, as seen. `amounts` has NaN where it is blank.

    A mode has its own values, and one repair's weight of the other modes', brought to its own scale. A mode
    with no value is like the whole record.
    """
    code, known = code[~np.isnan(amounts)], amounts[~np.isnan(amounts)]
    groups = int(np.clip(_ALL_GROUPS // modes, 6, _GROUPS))
    scale, doubt = _scales(known, code, modes)
    relative = known / np.exp(scale[code])
    for k in range(modes):
        own = known[code == k]
        if rng is None:
            yield as_seen(own if len(own) else known, size, groups)
        elif not len(own):
            yield doubted(known, size, rng)
        else:
            other = (rng.choice(relative, size) * rng.lognormal(scale[k], doubt[k], size), 1.0)
            if k == code[known.argmax()]:
                yield _with_tail(own, groups, other, rng)
            else:
                yield _weighted(*_grouped(own, groups), [other], rng)
