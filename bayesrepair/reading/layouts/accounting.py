"""The account of rows, and the warning when `skip_bad_rows` costs much."""

from collections import Counter

import numpy as np

from bayesrepair._common.notes import spell
from bayesrepair._common.text import plural
from bayesrepair.data.assemble import COUNT, END, FAILURE, OVERHAUL, PM, START, among
from bayesrepair.reading.findings import RowAccount, is_much
from bayesrepair.reading.layouts.entries import Entries
from bayesrepair.reading.layouts.log import Log

UNREADABLE = "faulty"
_WATCHED = "time under observation"
_USES = {
    FAILURE: "failures",
    COUNT: "counts of failures",
    PM: "preventive maintenance",
    OVERHAUL: "overhauls",
}


def _sorted_rows(log: Log, entries: Entries, failures: int, merged: int) -> RowAccount:
    """Sort the log's rows by what they became. `merged` failures were lost to ties afterwards."""
    plan, draft = log.plan, entries.draft
    entry = "cell" if plan.across or plan.stacked else "row"
    free = np.ones(len(log.table), dtype=bool)

    def claim(where: np.ndarray) -> int:
        before = np.count_nonzero(free)
        free[where] = False
        return int(before - np.count_nonzero(free))

    own = draft.origin >= 0
    used, left_out = Counter[str](), Counter(plan.left_out)
    if log.table.unwanted is not None:
        left_out["of another type"] += claim(log.table.bad & log.table.unwanted)
    left_out[UNREADABLE] += claim(log.table.bad)
    for event, label in _USES.items():
        used[label] = claim(draft.origin[own & (draft.event == event)])
    for reason, where in entries.left_out:
        left_out[reason] += claim(where)
    used[_WATCHED] = claim(draft.origin[own]) + claim(among(entries.event, (START, END)))
    if entries.only_watched is not None:
        used[_WATCHED] += claim(entries.only_watched)
    counted = np.count_nonzero(~log.table.bad[draft.origin[draft.event == FAILURE]])
    if used["failures"] == counted:  # otherwise a row of several failures may be merged with itself
        used["failures"] -= merged
        left_out["merged as a tie"] = merged
    # The empty cells of a list are no entries.
    if entry == "row":
        left_out["with nothing to count"] = int(free.sum())
    if plan.changes is not None:
        used["values of covariates"] = len(plan.changes)
    return RowAccount(used.total() + left_out.total(), failures, dict(+used), dict(+left_out), entry)


def account(log: Log, entries: Entries, failures: int, merged: int) -> None:
    """Record the account, also as a note if rows were left out, and warn if many could not be read."""
    found = log.findings.account = _sorted_rows(log, entries, failures, merged)
    if found.left_out:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in found.left_out.items())
        log.findings.note(
            f"Of {plural(found.rows, found.entry)}, {sum(found.used.values()):,} went into the fleet and "
            f"gave {plural(found.failures, 'failure')}. Left out: {reasons}."
        )
    lost = found.left_out.get(UNREADABLE, 0)
    if is_much(lost, wanted := lost + sum(found.used.values())):
        log.table.warn(
            f"the option {spell('skip_bad_rows', True)} left out {lost:,} of {plural(wanted, found.entry)} "
            f"({lost / wanted:.0%}), so the failure rate may be far off. So many faulty rows usually share "
            "one cause: check the file without that option to see it.",
            problem=True,
        )
