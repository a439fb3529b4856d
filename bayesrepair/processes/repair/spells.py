"""A record cut into spells: the runs from one repair or service to the next."""

from dataclasses import dataclass

import numpy as np

from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import NO_EVENTS, Columns, pairs
from bayesrepair.processes.folds import Folds


def check_history(fleet: Fleet, title: str) -> None:
    """Refuse a record from which the time since each repair cannot be read."""
    windows = fleet._records.windows
    previous = np.where(np.diff(windows.cycle, prepend=-1) == 0, np.roll(windows.end, 1), 0)
    faults = {
        "failures known only as counts": windows.counted,
        "unobserved history (delayed entry or a gap in the record)": windows.start > previous,
    }
    for fault, rows in faults.items():
        if rows.any():
            names = listing(repr(fleet.systems[i]) for i in np.unique(fleet._records.window_system[rows]))
            raise DataError(
                f"The {title} process needs every failure's age since new. The virtual age is "
                f"hidden by {fault} in system {names}. Use the power law, or select the other systems."
            )
    if (tied := fleet._records.failures.tied).any():
        names = listing(repr(fleet.systems[i]) for i in np.unique(fleet._records.failure_system[tied]))
        raise TiedFailures(
            f"There are tied failures in system {names} "
            f"(first at age {fleet._records.failures.age[tied][0]:g}), and "
            f"a gap of length 0 makes the likelihood of the {title} process unbounded. Merge them with "
            'bayesrepair.untie(fleet, "merge") or --ties merge, or spread them with '
            'untie(fleet, "spread", width=1) or --ties spread --tie-width 1.'
        )


class TiedFailures(DataError, EstimationError):
    """Ties are at once a flaw of the record and the reason that no estimate exists."""


@dataclass(frozen=True, eq=False)
class Spells(Columns):
    """Sorted by cycle and age. Each cycle's last spell is still running, and may have no length."""

    cycle: np.ndarray
    start: np.ndarray
    length: np.ndarray
    failed: np.ndarray  # ends with a failure
    serviced: np.ndarray  # ends with preventive maintenance

    @classmethod
    def of(cls, fleet: Fleet, *, services: bool = False) -> "Spells":
        """Cut at each failure and, with `services`, at each age with preventive maintenance."""
        failures, ends = fleet._records.failures, fleet._records.cycle_end
        services_done = fleet._records.pm if services else NO_EVENTS
        pm = np.unique(pairs(services_done.cycle, services_done.age))
        pm = pm[pm.imag <= ends[pm.real.astype(int)]]
        keys = np.r_[pairs(failures.cycle, failures.age), pm, pairs(np.arange(len(ends)), ends)]
        order = np.argsort(keys, kind="stable")
        cycle, end = keys.real[order].astype(int), keys.imag[order]
        start = np.where(np.diff(cycle, prepend=-1) == 0, np.roll(end, 1), 0.0)
        failed = order < len(failures)
        return cls(cycle, start, end - start, failed, ~failed & (order < len(failures) + len(pm)))

    def running(self, fleet: Fleet) -> np.ndarray:
        """Return the spell that each system is in at the end of its record."""
        return np.searchsorted(self.cycle, fleet._records.last_cycle, side="right") - 1

    def pieces(self, folds: Folds) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Cut at the folds' edges too. Return each piece's spell, fold, and start and end in its spell."""
        windows = folds.windows
        starts, ends = pairs(self.cycle, self.start), pairs(windows.cycle, windows.end)
        cuts = np.unique(np.r_[starts, ends])
        inside = np.flatnonzero(np.diff(cuts.real) == 0)
        lower, upper = cuts[inside], cuts[inside + 1]
        spell = np.searchsorted(starts, lower, side="right") - 1
        fold = folds.window[np.searchsorted(ends, upper)]
        return spell, fold, lower.imag - self.start[spell], upper.imag - self.start[spell]
