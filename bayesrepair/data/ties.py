"""Failures of one system at one recorded age."""

from dataclasses import replace

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.notes import Note
from bayesrepair._common.text import figure, plural
from bayesrepair.data.ages import as_span
from bayesrepair.data.fleet import Fleet, with_failures


def untie(fleet: Fleet, how: str, *, width: float | None = None) -> Fleet:
    """Return the fleet without tied failures, which renewal and Kijima processes cannot fit.

    Parameters
    ----------
    fleet : Fleet
        The record.
    how : {"merge", "spread"}
        "merge" counts a system's failures at one age as one, with their total cost, their longest downtime
        and the first one's component and mode. "spread" spaces them evenly over the `width` that ends at
        that age.
    width : float, optional
        For "spread", the resolution of the record in the fleet's unit, such as 1 for whole days.
    """
    if how not in ("merge", "spread"):
        raise unknown("way to untie failures", how, ("merge", "spread"))
    if (width is None) != (how == "merge"):
        raise DataError(
            '"spread" needs width, the resolution of the record (1 for whole days); "merge" takes none.'
        )
    failures, tied = fleet._records.failures, fleet._records.failures.tied
    if width is not None:
        width = require.number("width", as_span(fleet, width, "width"), positive=True)
    if not tied.any():
        return fleet
    group, first = np.cumsum(~tied) - 1, np.flatnonzero(~tied)
    count = plural(int(tied.sum()), "tied failure")
    if width is None:
        known = np.bincount(group, ~np.isnan(failures.cost)) > 0
        cost = np.where(known, np.bincount(group, np.nan_to_num(failures.cost)), np.nan)
        downtime = np.fmax.reduceat(failures.downtime, first)  # outages that begin together overlap
        failures = replace(failures.take(first), cost=cost, downtime=downtime)
        note = f"Merged {count} into the one before."
    else:
        # A group's failures spread back from its age, but not past the failure before or the window's start.
        before = np.where(np.diff(failures.cycle, prepend=-1) == 0, np.roll(failures.age, 1), 0)
        earliest = np.maximum(before, fleet._records.windows.start[fleet._records.failure_window])
        room, size = failures.age - earliest[first[group]], np.bincount(group)[group]
        following = size - 1 - (np.arange(len(group)) - first[group])
        age = failures.age - following / size * np.minimum(width, room)
        failures, note = replace(failures, age=age), f"Spread {count} over a width of {figure(width)}."
    return with_failures(replace(fleet, notes=(*fleet.notes, Note(note, "ties"))), failures)
