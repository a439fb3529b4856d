"""Stretches with no orders, in which the log may not have been kept."""

import numpy as np

from bayesrepair.data.assemble import END, FAILURE
from bayesrepair.data.units import DAY
from bayesrepair.reading.cells import dates
from bayesrepair.reading.findings import is_much
from bayesrepair.reading.layouts.draft import Draft
from bayesrepair.reading.layouts.orders.clocks import Clocks, either, likely_start, names
from bayesrepair.reading.options import spell
from bayesrepair.reading.outcome import Outcome

_STEEPEST = 5  # wear-out with this β is taken to be the most that could explain a quiet youth


def ask_if_log_is_young(log: Outcome, draft: Draft, clocks: Clocks, local: np.ndarray) -> None:
    """Refuse to take years before the log's first order as free of failures, when they cannot have been."""
    failed = draft.take((draft.event == FAILURE) & clocks.since_new[draft.system])
    if len(failed) < 3:
        return
    begins, first = likely_start(local[draft.origin[draft.event == FAILURE]])
    end = either(clocks.end, draft.extreme(np.fmax, (FAILURE, END), len(clocks.zero)))
    span = np.nan_to_num(np.maximum(end - clocks.zero, 0))[clocks.since_new]
    before = np.clip(begins - clocks.zero[clocks.since_new], 0, span)
    if not is_much(before.sum() / DAY, span.sum() / DAY):
        return
    expected = min((before**_STEEPEST).sum() / (span**_STEEPEST).sum(), 1 - 1e-9)
    seen = max(float(np.mean(local[failed.origin] < begins)), 1e-12)
    if seen >= expected:
        return
    # Chernoff's bound on the chance that so few failures fall in that time.
    surprise = len(failed) * (
        seen * np.log(seen / expected) + (1 - seen) * np.log((1 - seen) / (1 - expected))
    )
    text = (
        f"the log seems younger than its systems, which entered service from "
        f"{dates.written(clocks.zero[clocks.since_new].min())} on. {first}, so "
        f"{before.sum() / span.sum():.0%} of their time would count as free of failures, which imitates "
        "wear-out. Give the day on which the log begins, such as "
        f"{spell('log_start', dates.written(begins))}; if it does hold every failure, a day before any "
        "system entered service."
    )
    if surprise > np.log(1e6) and len(failed) >= 10:
        log.findings.ask(log.table.name, text)
    elif surprise > np.log(1e3):
        log.findings.warn(log.table.name, text)


def mention_leavers(log: Outcome, draft: Draft, clocks: Clocks) -> None:
    """Point out the systems that probably left the fleet, or joined the log late."""
    n = len(clocks.zero)
    count = np.bincount(draft.system[draft.event == FAILURE], minlength=n)
    with np.errstate(all="ignore"):
        active = (draft.extreme(np.fmax, (FAILURE,), n) - clocks.start) / (clocks.end - clocks.start)
        # At a steady rate, all of k failures fall in the first share s of a record with chance s^k.
        silent = (count > 0) & (active < 0.9) & (n * active**count < 1e-4)
    if silent.any():
        log.findings.note(
            f"The orders of {names(log.names, silent)} stop long before observation ends, which looks like a "
            "falling failure rate. If they left the fleet, give their end dates in "
            f"{spell('system_table')}, or end each system at its last order with "
            f"{spell('export_date', 'last')}.",
            first=True,
        )
