"""An adaptive division of the breaks' range into cells, each with a normal approximation of the rest.

All breaks share one list of edges, and a cell is an interval for each unknown break. Edges go to the knots
at which the likelihood jumps, and are added wherever the posterior has mass, or may hide some.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrepair._common.errors import EstimationError
from bayesrepair.bayes.breaks.target import BreakPosterior
from bayesrepair.numerics.newton import Maxima, maximise_batch
from bayesrepair.processes.baselines.break_likelihood import knots
from bayesrepair.processes.baselines.segments import observed_ages
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed

# By the number of unknown breaks: evenly spaced edges and edges at knots to begin with, intervals split in
# one round, and the share of a break's posterior above which an interval is split.
_RESOLUTION = {0: (1, 0, 0, 1.0), 1: (64, 256, 48, 0.01), 2: (16, 24, 10, 0.03)}
_ROUNDS = 18
_MIN_CURVATURE = 0.05  # a proposal's standard deviation is at most 4.5 on the log scale


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells for a list of edges.

    Attributes
    ----------
    intervals : ndarray
        For each cell, the interval of each unknown break: (cells, unknown).
    peaks : Maxima
        The other parameters' mode and covariance, with the breaks at each cell's `centre`.
    """

    target: BreakPosterior
    edges: np.ndarray
    intervals: np.ndarray
    peaks: Maxima

    @cached_property
    def unknown(self) -> list[int]:
        """The positions of the breaks that are not fixed."""
        return _unknown(self.target)

    def _ends(self, side: int) -> np.ndarray:
        ends = np.tile([prior._support[0] for prior in self.target.tau_priors], (len(self.intervals), 1))
        ends[:, self.unknown] = self.edges[self.intervals + side]
        return ends

    @cached_property
    def low(self) -> np.ndarray:
        """Each break's least age: (cells, changes)."""
        return self._ends(0)

    @cached_property
    def width(self) -> np.ndarray:
        """The length of each break's interval, which is 0 if it is fixed."""
        return self._ends(1) - self.low

    @cached_property
    def _shared(self) -> np.ndarray:
        """Whether two breaks share an interval, so that only half of the square is in order."""
        return (np.diff(self.intervals) == 0).any(axis=1)

    @cached_property
    def centre(self) -> np.ndarray:
        """The centre of gravity of each cell."""
        thirds = np.arange(1, self.low.shape[1] + 1) / 3
        return self.low + self.width * np.where(self._shared[:, None], thirds, 0.5)

    @cached_property
    def log_volume(self) -> np.ndarray:
        """The log of each cell's length or area."""
        return np.log(self.width[:, self.unknown]).sum(axis=1) - math.log(2) * self._shared

    @cached_property
    def log_prior(self) -> np.ndarray:
        """The log of each cell's prior probability, by the midpoint rule."""
        return self.target.log_tau_prior(self.centre) + self.log_volume

    @cached_property
    def log_share(self) -> np.ndarray:
        """The log of each cell's posterior probability, by Laplace's approximation."""
        mass = self.log_prior + self.peaks.log_integral
        if not np.isfinite(mass).any():
            raise EstimationError(
                "The priors and the data rule each other out. Check the priors and their time unit."
            )
        return mass - special.logsumexp(mass)

    @cached_property
    def _table(self) -> np.ndarray:
        table = np.zeros((len(self.edges) - 1) ** len(self.unknown), dtype=int)
        table[self._key(self.intervals)] = np.arange(len(self.intervals))
        return table

    def _key(self, intervals: np.ndarray) -> np.ndarray:
        return intervals @ (len(self.edges) - 1) ** np.arange(len(self.unknown))

    def find(self, tau: np.ndarray) -> np.ndarray:
        """Return the cell that holds each draw of the breaks."""
        intervals = np.searchsorted(self.edges[1:-1], tau[:, self.unknown], side="right")
        return self._table[self._key(intervals)]

    def scatter(self, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw breaks evenly within these cells."""
        return np.sort(self.low[cell] + self.width[cell] * rng.random(self.low[cell].shape), axis=1)

    def nodes(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return at most so many cells, and log weights with which they sum the breaks out.

        If there are more, cells are picked in proportion to the root of their posterior probability, and
        each stands for those passed over.
        """
        if len(self.intervals) <= most:
            return np.arange(len(self.intervals)), self.log_prior
        size = np.exp(self.log_share / 2)
        chance = np.zeros(len(size))
        for _ in range(20):
            sure = chance >= 1
            chance = np.minimum(size * (most - sure.sum()) / max(size[~sure].sum(), 1e-300), 1)
        kept = np.flatnonzero(np.diff(np.floor(np.r_[0, np.cumsum(chance)] + 0.5)) > 0)
        return kept, self.log_prior[kept] - np.log(chance[kept])


def _unknown(target: BreakPosterior) -> list[int]:
    return [j for j, prior in enumerate(target.tau_priors) if not isinstance(prior, Fixed)]


def _first_edges(target: BreakPosterior, ages: np.ndarray, even: int, at_knots: int) -> np.ndarray:
    first, last = observed_ages(target.likelihood.model.fleet)
    edges = [np.linspace(first, last, even + 1), ages[np.linspace(0, len(ages) - 1, at_knots).astype(int)]]
    for prior in dict.fromkeys(target.tau_priors):
        edges.append(np.array(prior._support))
        if prior._support != (first, last):
            edges.append(prior_math.quantile(prior, special.ndtr(np.linspace(-5, 5, even // 2 + 3))))
    inside = np.unique(np.clip(np.concatenate(edges), first, last))
    # Edges that differ by rounding alone would leave an interval with no number inside it.
    return inside[np.r_[True, np.diff(inside) > 1e-12 * inside[1:]]]


def _solve(target: BreakPosterior, edges: np.ndarray, coarser: Cells | None) -> Cells:
    """Return the cells of these edges. Those that `coarser` has already are not solved again."""
    count = len(_unknown(target))
    intervals = np.zeros((1, 0), dtype=int)
    if count:
        pairs = np.triu_indices(len(edges) - 1) if count == 2 else [np.arange(len(edges) - 1)]
        intervals = np.column_stack(pairs)
    cells = Cells(target, edges, intervals, Maxima.starting_at(np.empty((0, 0))))
    possible = np.isfinite(cells.log_prior) & (np.diff(cells.centre) > 0).all(axis=1)
    cells = replace(cells, intervals=intervals[possible])
    tau = cells.centre
    if coarser is None:
        peaks, new = Maxima.starting_at(target.start(tau)), np.arange(len(tau))
    else:
        parent = coarser.find(tau)
        peaks = coarser.peaks.take(parent)
        new = np.flatnonzero((coarser.centre[parent] != tau).any(axis=1))
    if len(new):
        found = maximise_batch(
            lambda x, which: target.given_tau(x, tau[new[which]]),
            peaks.x[new],
            0.01,
            min_curvature=_MIN_CURVATURE,
        )
        peaks.put(new, found)
    return replace(cells, peaks=peaks)


def _splits(cells: Cells, ages: np.ndarray, most: int, largest: float) -> np.ndarray:
    """Return new edges, in the intervals that hold or may hide the most mass."""
    edges, width = cells.edges, np.diff(cells.edges)
    log_mass = np.full((len(cells.unknown), len(width)), -np.inf)
    for row, column in zip(log_mass, cells.intervals.T, strict=True):
        np.logaddexp.at(row, column, cells.log_share)
    possible = np.flatnonzero(np.isfinite(log_mass).any(axis=0))
    first, last = np.searchsorted(ages, edges[:-1], side="right"), np.searchsorted(ages, edges[1:])
    has_knots = last > first
    # The density may be as high as next door at an interval's end. Among knots a narrow peak may hide
    # between two centres, so there the slope to either neighbour counts, up or down.
    density = log_mass.max(axis=0)[possible] - np.log(width[possible])
    padded = np.pad(density, 1, mode="edge")
    rise = np.array([padded[:-2], padded[2:]]) - density
    # The most mass that each interval may hold.
    log_bound = np.full(len(width), -np.inf)
    log_bound[possible] = density + np.log(width[possible])
    log_bound[possible] += np.where(has_knots[possible], abs(rise), rise).max(axis=0, initial=0)
    wanted = np.flatnonzero((log_bound > math.log(largest)) & (width > 1e-9 * edges[1:]))
    chosen = wanted[np.argsort(-log_bound[wanted])[:most]]
    middle_knot = ages[np.minimum((first + last - 1) // 2, len(ages) - 1)]
    middle = np.where(has_knots, middle_knot, edges[:-1] + width / 2)
    apart = np.minimum(middle - edges[:-1], edges[1:] - middle) > 1e-12 * edges[1:]
    return np.where(apart, middle, edges[:-1] + width / 2)[chosen]


def divide(target: BreakPosterior, *, fine: bool = False) -> Cells:
    """Return cells that stand for the posterior of the breaks; `fine` ones if nothing will correct them."""
    even, at_knots, most, largest = _RESOLUTION[count := len(_unknown(target))]
    if fine and count == 1:
        even, at_knots = 4 * even, 4 * at_knots
    ages = knots(target.likelihood.model.fleet)
    quick = replace(target, likelihood=target.likelihood.rough())
    cells = _solve(quick, _first_edges(target, ages, even, at_knots), None)
    for _ in range(_ROUNDS if most else 0):
        if not len(splits := _splits(cells, ages, most, largest)):
            break
        cells = _solve(quick, np.union1d(cells.edges, splits), cells)
    return replace(cells, target=target)
