"""Simulated records that stop as the real one did: at the same ages, or at the same count of failures.

A record that ends at a failure has one more late failure than a record of fixed length, and its length is
an outcome. Replicates of fixed length make it look like a misfit far more often than they should.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesrepair.classical.risk import ends_record
from bayesrepair.data.fleet import Fleet, with_failures, with_records
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model

_LONGEST = 10  # times the longest observed age; a rate that dies away may never bring the count


def stops_at_counts(model: Model) -> bool:
    """Say whether `replicator` follows a failure-truncated record to its count under this process."""
    return model.minimal_repair and not model.whole_systems


def _ample_ends(model: Model, p: Params, last: np.ndarray) -> np.ndarray:
    """Return ages by which these windows will almost surely have had as many failures as they did."""
    windows = model.fleet._records.windows.take(last)
    ample = windows.failures + 5 * np.sqrt(windows.failures) + 5
    low, high = windows.end, np.full(len(last), _LONGEST * model.fleet.max_age)
    for _ in range(40):
        middle = (low + high) / 2
        short = model.expected_in(p, windows.cycle, windows.start, middle)[0] < ample
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def replicator(model: Model, p: Params) -> Callable[[np.random.Generator], Fleet]:
    """Return a function that simulates the fleet again under one draw."""
    fleet = model.fleet
    if not (stops_at_counts(model) and fleet.failure_truncated):
        return lambda rng: model.simulate(p, rng)
    windows = fleet._records.windows
    last = fleet._records.failure_window[ends_record(fleet)]
    far, quota = windows.end.copy(), np.full(len(windows), np.inf)
    far[last], quota[last] = _ample_ends(model, p, last), windows.failures[last]
    longer = with_records(fleet, windows=replace(windows, end=far))

    def replicate(rng: np.random.Generator) -> Fleet:
        whole = model.on(longer).simulate(p, rng)
        window = whole._records.failure_window
        rank = 1 + np.arange(len(window)) - np.searchsorted(window, window)
        end, final = far.copy(), rank == quota[window]
        end[window[final]] = whole._records.failures.age[final]
        cut = with_records(whole, windows=replace(whole._records.windows, end=end))
        return with_failures(cut, whole._records.failures.take(rank <= quota[window]))

    return replicate
