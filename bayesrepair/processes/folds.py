"""The parts into which a log-likelihood is split, for leave-one-out comparison."""

import math
from dataclasses import dataclass

import numpy as np

from bayesrepair._common.errors import EstimationError
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import Windows, pairs
from bayesrepair.processes.spans import cut_at

FEWEST_SYSTEMS = 8  # with fewer, leaving one out changes the posterior too much to approximate
MOST_FOLDS = 1000


@dataclass(frozen=True, eq=False)
class Folds:
    """A partition of a fleet's windows and failures.

    Attributes
    ----------
    kind : str
        "fleet", "system", "group of systems" or "age block".
    windows : Windows
        The fleet's windows, cut at the edges of any age blocks.
    window, failure : ndarray
        The fold of each of those windows, and of each failure of known age.
    system : ndarray or None
        The fold of each system; None for age blocks.
    """

    kind: str
    labels: tuple[str, ...]
    windows: Windows
    window: np.ndarray
    failure: np.ndarray
    system: np.ndarray | None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def counts(self) -> np.ndarray:
        """The number of failures in each fold."""
        return np.bincount(self.window, self.windows.failures, len(self))

    def whole_systems(self) -> np.ndarray:
        """Return `system`, for a likelihood that cannot be cut within a system."""
        if self.system is None:
            raise EstimationError("This likelihood splits into whole systems, not blocks of age.")
        return self.system


def of_systems(fleet: Fleet, kind: str, labels: tuple[str, ...], fold: np.ndarray) -> Folds:
    """Return folds of whole systems, given the fold of each."""
    records = fleet._records
    return Folds(
        kind, labels, records.windows, fold[records.window_system], fold[records.failure_system], fold
    )


def whole(fleet: Fleet) -> Folds:
    """Return the fleet as one fold."""
    return of_systems(fleet, "fleet", ("fleet",), np.zeros(fleet.n_systems, dtype=int))


def by_system(fleet: Fleet) -> Folds:
    """Return a fold for each system, however many there are."""
    return of_systems(fleet, "system", fleet.systems, np.arange(fleet.n_systems))


def _groups(fleet: Fleet) -> Folds:
    fold = np.arange(fleet.n_systems) * MOST_FOLDS // fleet.n_systems
    return of_systems(fleet, "group of systems", tuple(f"group {i + 1}" for i in range(MOST_FOLDS)), fold)


def _age_blocks(fleet: Fleet) -> Folds:
    old, exact = fleet._records.windows, fleet._records.failures
    n_blocks = math.ceil(min(max(fleet.n_failures, 24), 100) / fleet.n_systems)
    edges = np.linspace(old.start.min(), fleet.max_age, n_blocks + 1)
    last = np.searchsorted(edges, old.end) - 1
    # A count cannot be cut, so it goes whole to the block in which it ends.
    first = np.where(old.counted, last, np.searchsorted(edges, old.start, side="right") - 1)
    row, start, end, block = cut_at(old.start, old.end, first, last, lambda _, block: edges[block])
    cycle, counted = old.cycle[row], old.counted[row]
    piece = np.searchsorted(pairs(cycle, end), pairs(exact.cycle, exact.age))
    failures = np.where(counted, old.failures[row], np.bincount(piece, minlength=len(row)))
    keys, fold = np.unique(fleet._records.window_system[row] * n_blocks + block, return_inverse=True)
    labels = tuple(f"{fleet.systems[key // n_blocks]}, block {key % n_blocks + 1}" for key in keys)
    return Folds("age block", labels, Windows(cycle, start, end, failures, counted), fold, fold[piece], None)


def choose(fleet: Fleet, *, whole_systems: bool = False) -> Folds:
    """Return systems; age blocks if they are too few and may be cut; groups if they are too many."""
    if fleet.n_systems > MOST_FOLDS:
        return _groups(fleet)
    return by_system(fleet) if whole_systems or fleet.n_systems >= FEWEST_SYSTEMS else _age_blocks(fleet)
