"""The parts into which a log-likelihood is split, for leave-one-out comparison."""

import math
from dataclasses import dataclass

import numpy as np

from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.data.records import Windows, pairs

FEWEST_SYSTEMS = 8  # with fewer, leaving one out changes the posterior too much to approximate
MOST_UNITS = 1000


@dataclass(frozen=True, eq=False)
class Units:
    """A partition of a fleet's windows and failures.

    Attributes
    ----------
    kind : str
        "fleet", "system", "group of systems" or "age block".
    windows : Windows
        The fleet's windows, cut at the edges of any age blocks.
    window, failure : ndarray
        The unit of each of those windows, and of each failure of known age.
    system : ndarray or None
        The unit of each system; None for age blocks.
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
        """The number of failures in each unit."""
        return np.bincount(self.window, self.windows.failures, len(self))


def _of_systems(fleet: Fleet, kind: str, labels: tuple[str, ...], unit: np.ndarray) -> Units:
    return Units(
        kind,
        labels,
        records_of(fleet).windows,
        unit[records_of(fleet).window_system],
        unit[records_of(fleet).failure_system],
        unit,
    )


def whole(fleet: Fleet) -> Units:
    """Return the fleet as one unit."""
    return _of_systems(fleet, "fleet", ("fleet",), np.zeros(fleet.n_systems, dtype=int))


def by_system(fleet: Fleet) -> Units:
    """Return a unit for each system, however many there are."""
    return _of_systems(fleet, "system", fleet.systems, np.arange(fleet.n_systems))


def _groups(fleet: Fleet) -> Units:
    unit = np.arange(fleet.n_systems) * MOST_UNITS // fleet.n_systems
    return _of_systems(fleet, "group of systems", tuple(f"group {i + 1}" for i in range(MOST_UNITS)), unit)


def _age_blocks(fleet: Fleet) -> Units:
    old = records_of(fleet).windows
    n_blocks = math.ceil(min(max(fleet.n_failures, 24), 100) / fleet.n_systems)
    edges = np.linspace(old.start.min(), fleet.max_age, n_blocks + 1)
    last = np.searchsorted(edges, old.end) - 1
    # A count cannot be cut, so it goes whole to the block in which it ends.
    first = np.where(old.counted, last, np.searchsorted(edges, old.start, side="right") - 1)
    parts = last - first + 1
    row = np.repeat(np.arange(len(old)), parts)
    block = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(parts) - parts, parts)
    cycle, counted = old.cycle[row], old.counted[row]
    start = np.where(block == first[row], old.start[row], edges[block])
    end = np.minimum(old.end[row], edges[block + 1])
    piece = np.searchsorted(
        pairs(cycle, end), pairs(records_of(fleet).failures.cycle, records_of(fleet).failures.age)
    )
    failures = np.where(counted, old.failures[row], np.bincount(piece, minlength=len(row)))
    keys, unit = np.unique(records_of(fleet).window_system[row] * n_blocks + block, return_inverse=True)
    labels = tuple(f"{fleet.systems[key // n_blocks]}, block {key % n_blocks + 1}" for key in keys)
    return Units("age block", labels, Windows(cycle, start, end, failures, counted), unit, unit[piece], None)


def choose(fleet: Fleet, *, whole_systems: bool = False) -> Units:
    """Return systems; age blocks if they are too few and may be cut; groups if they are too many."""
    if fleet.n_systems > MOST_UNITS:
        return _groups(fleet)
    return by_system(fleet) if whole_systems or fleet.n_systems >= FEWEST_SYSTEMS else _age_blocks(fleet)
