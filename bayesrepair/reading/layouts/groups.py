"""Systems that have no rows of their own: those that one end row stands for, and `never_failed`."""

from dataclasses import replace

import numpy as np

from bayesrepair._common.notes import Cure, spell
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END, FAILURE, OVERHAUL, START
from bayesrepair.reading.findings import question, shown
from bayesrepair.reading.layouts.entries import Draft, Entries
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.sources import limits


def _copies(log: Log, draft: Draft, parents: np.ndarray, names: list[str]) -> tuple[Log, Draft]:
    """Return, for a new system of each name, the rows that say when its parent was watched."""
    rows = np.flatnonzero(np.isin(draft.event, (START, END, OVERHAUL)))
    rows = rows[np.argsort(draft.system[rows], kind="stable")]
    first, last = (np.searchsorted(draft.system[rows], parents, side) for side in ("left", "right"))
    sizes = last - first
    limits.check_shape(int(sizes.sum()), 1)
    picked = rows[np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())]
    log, added = log.with_systems(names, log.parent[parents])
    return log, replace(draft.take(picked), system=np.repeat(added, sizes))


def _part_ends(log: Log, draft: Draft, grouped: np.ndarray) -> tuple[Log, Draft]:
    """Give each end row a system of its own, where a name such as "others" has several and no start."""
    n, ends = len(log.names), draft.event == END
    only_ends, has_group = np.bincount(draft.system, ~ends, n) == 0, np.bincount(draft.system, grouped, n) > 0
    rows = np.flatnonzero((only_ends & has_group & (np.bincount(draft.system, ends, n) > 1))[draft.system])
    if not len(rows):
        return log, draft
    system, numbers = draft.system.copy(), log.table.rows[draft.origin[rows]]
    names = [f"{log.names[i]} (row {row})" for i, row in zip(system[rows], numbers, strict=True)]
    log, system[rows] = log.with_systems(names, system[rows])
    return log, replace(draft, system=system)


def multiply(log: Log, entries: Entries) -> tuple[Log, Draft]:
    """Make as many systems of an end row as its count says."""
    draft = entries.draft
    if entries.count is None or "failures" not in log.roles:
        return log, draft
    size = np.append(np.where(entries.event == END, np.nan_to_num(entries.count), 0), 0)[draft.origin]
    size = np.minimum(np.where(draft.event == END, size, 0), limits.MAX_ROWS + 1).astype(int)
    if not (size > 1).any():
        return log, draft
    log, draft = _part_ends(log, draft, size > 1)
    n = len(log.names)
    each = np.ones(n, dtype=int)
    np.maximum.at(each, draft.system, size)
    limits.check_shape(int(each.sum()), 1)
    differs = draft.origin[(size > 0) & (size != each[draft.system])]
    fault = "this system's end rows have different counts. Give each its own name."
    log.table.flag(differs, fault, skippable=False)
    groups, header = np.flatnonzero(each > 1), shown(log.roles["failures"].header)
    log.findings.note(
        f"An end row stands for as many systems as column {header} says: "
        f"{each[groups].sum():,} for {log.listing(groups)}."
    )
    failed = np.bincount(draft.system, np.isin(draft.event, (FAILURE, COUNT)), n) > 0
    if (mixed := groups[failed[groups]]).size:
        log.table.warn(
            f"the end row of {log.listing(mixed)} stands for several systems, and all "
            "the failures under that name went to one of them. That is right for the fleet's rate, but not "
            "for comparing systems.",
            Cure(f"If {header} is no count", {"columns": {"failures": ""}}),
        )
    names = [f"{log.names[i]} #{copy}" for i in groups for copy in range(2, each[i] + 1)]
    log, copies = _copies(log, draft, np.repeat(np.arange(n), each - 1), names)
    return log, draft + copies


def add_never_failed(log: Log, draft: Draft) -> tuple[Log, Draft]:
    """Add the systems that `never_failed` counts. They share the one window that all the others have."""
    if not (more := log.options.never_failed) or not len(draft):
        return log, draft
    limits.check_shape(more, 1)
    n = len(log.names)
    present = np.bincount(draft.system, minlength=n) > 0
    start = np.nan_to_num(draft.earliest(n, START)[present])
    end = draft.latest(n, END)[present]
    given = log.options.start, log.options.end
    if (start == start[0]).all() and (end == end[0]).all():
        window = start[0], end[0]
    elif log.options.end is not None and not any(hasattr(age, "items") for age in given):  # not by system
        window = np.nan_to_num(log.option("start")[0]), log.option("end")[0]
    else:
        if log.plan.dated:
            shared = Cure("If there are no in-service dates", {"log_start": ...})
        else:
            shared = Cure("If they all ran to one age", {"end": ...})
        raise question(
            f"{spell('never_failed')} needs one span of ages for the added systems, but those in the file "
            "differ.",
            shared,
            Cure("To list every system", {"system_table": ...}),
        )
    log, added = log.with_systems([f"never failed #{i + 1}" for i in range(more)], np.full(more, -1))
    log.findings.note(f"Added {plural(more, 'system')} with no failure, observed to age {window[1]:.10g}.")
    for event, age in zip((START, END), window, strict=True):
        draft += Draft.of(added, np.full(more, float(age)), event, -1)
    return log, draft
