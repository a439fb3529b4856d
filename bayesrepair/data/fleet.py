"""The repair history of a set of systems."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import bayesrepair
from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.notes import Note, Weight
from bayesrepair._common.text import Printable, figure, plural
from bayesrepair.data import ages, changes
from bayesrepair.data.by_period import by_period
from bayesrepair.data.dating import until
from bayesrepair.data.export import to_frame
from bayesrepair.data.records import CARRIED_OVER, Cycles, Events, Records, pairs
from bayesrepair.data.times import from_times
from bayesrepair.data.units import kinds_in


@dataclass(frozen=True, eq=False, repr=False)
class Fleet(Printable):
    """The repair history of one or more systems.

    Make one with `bayesrepair.read`, `Fleet.from_frame` or `Fleet.from_times`.

    Attributes
    ----------
    systems : tuple of str
        The systems' names, in order of first appearance.
    covariates : DataFrame
        A row for each system, in that order. It may have no columns.
    unit : str or None
        The unit of every age, for labels.
    notes : tuple of str
        What was assumed while reading. Those that could change an answer are repeated with it.
    retired : tuple of str
        The systems that the data say are gone. Forecasts and decisions learn from them, but leave them out.
    currency : str or None
        The sign or code of the costs, where the data give one.
    """

    systems: tuple[str, ...]
    _records: Records
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    unit: str | None = None
    notes: tuple[str, ...] = ()
    retired: tuple[str, ...] = ()
    currency: str | None = None

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Any) -> "Fleet":
        """Make a fleet from a data frame, with the layouts and options of `bayesrepair.read`."""
        return bayesrepair.read(frame, **options)

    @classmethod
    def from_times(
        cls,
        times: Mapping[Any, ArrayLike] | Sequence[ArrayLike] | ArrayLike,
        end: Mapping[Any, float] | ArrayLike | None = None,
        start: Mapping[Any, float] | ArrayLike = 0,
        *,
        counts: Mapping[Any, Sequence[tuple[float, float, int]]] | None = None,
        unit: str | None = None,
    ) -> "Fleet":
        """Make a fleet from failure ages.

        Parameters
        ----------
        times : mapping or list
            Each system's failure ages, or a bare list for one system. Lists in a list are systems 1, 2, ...
        end : number, list or mapping, optional
            The age at which observation ended. Without one, a system ends at its last failure.
        start : number, list or mapping
            The age at which the record of exact ages began.
        counts : mapping, optional
            For any system, ``(start, end, failures)`` of windows where only the count is known, such as
            ``{"A": [(0, 500, 3)]}`` for three failures before a record that starts at 500.
        unit : str, optional
            The unit of the ages. Durations and dates are converted to it, or else to days. With dates,
            `start` is the date of age 0.
        """
        systems, records, unit = from_times(times, end, start, counts or {}, unit)
        return Fleet(systems, records, unit=unit)

    @property
    def n_systems(self) -> int:
        """The number of machines. Overhauls do not add to it."""
        return len(self.systems)

    @cached_property
    def n_failures(self) -> int:
        """The number of failures, with or without known ages."""
        return int(self._records.windows.failures.sum())

    @cached_property
    def max_age(self) -> float:
        """The longest observed age."""
        return float(self._records.windows.end.max())

    @property
    def exposure(self) -> float:
        """The total time under observation."""
        return float((self._records.windows.end - self._records.windows.start).sum())

    @property
    def failure_truncated(self) -> tuple[str, ...]:
        """The systems whose observation, or one of whose cycles, ends at a failure."""
        records = self._records
        return tuple(self.systems[i] for i in np.unique(records.cycles.system[records.cycle_truncated]))

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the names, windows and failure ages. The order of systems does not affect it."""
        fleet = subset(self, np.array(sorted(range(self.n_systems), key=self.systems.__getitem__)))
        records, digest = fleet._records, hashlib.sha256("\0".join(fleet.systems).encode(errors="replace"))
        for array in (records.window_system, *records.windows.arrays().values(), records.failures.age):
            digest.update(array.astype("<f8").tobytes())
        return digest.hexdigest()

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.systems)}

    def summary(self) -> pd.DataFrame:
        """Return a row for each system: failures, exposure, present age, and how its record ends."""
        records, n = self._records, self.n_systems
        windows, system = records.windows, records.window_system
        return pd.DataFrame(
            {
                "failures": np.bincount(system, windows.failures, n).astype(int),
                "exposure": np.bincount(system, windows.end - windows.start, n),
                "age": records.current_age,
                "cycles": np.bincount(records.cycles.system, minlength=n),
                "failure_truncated": np.bincount(records.cycles.system, records.cycle_truncated, n) > 0,
            },
            index=pd.Index(self.systems, name="system"),
        )

    def by_period(self, period: Any = "month", by: str | None = None) -> pd.DataFrame:
        """Return each period's `failures`, `exposure`, `cost`, `downtime`, `mtbf` and `mttr`.

        A repair counts whole in the period of its failure. Sums and `mttr` leave out blanks, and failures
        that were only counted are spread evenly over their window. Times are in the fleet's unit; downtime
        that cannot be turned into it stays in its own, which `attrs["downtime_unit"]` names.

        Parameters
        ----------
        period : {"day", "week", "month", "quarter", "year"}, float or duration
            A period of the calendar, or a length of each system's cumulative running time.
        by : str, optional
            "system", "mode", "component" or a covariate. Each mode has the whole fleet's exposure.
        """
        return by_period(self, period, by)

    def to_frame(self) -> pd.DataFrame:
        """Return the fleet in the events layout, which `Fleet.from_frame` reads back."""
        return to_frame(self)

    @property
    def changes(self) -> pd.DataFrame:
        """The covariates that change: a row for each `system` and `time` from which new values hold."""
        return changes.to_table(self)

    def with_changes(self, table: pd.DataFrame | Mapping[str, ArrayLike]) -> "Fleet":
        """Return the fleet with covariates that change over its systems' lives.

        Parameters
        ----------
        table : DataFrame
            A row gives new values from its `time` (on the system's cumulative clock) or its `date` on. Every
            column but those and `system` is a covariate, and a blank leaves it as it was. Without `system`,
            a row is for all. A column of `covariates` with the same name gives the values to start with.
        """
        changed = with_records(self, changes=changes.from_table(self, table))
        moved = [name for name in self.covariates if str(name) in changes.names(changed)]
        return replace(changed, covariates=self.covariates.drop(columns=moved))

    def select(self, systems: Iterable[object] | str) -> "Fleet":
        """Return the fleet of the named systems."""
        names = [systems] if isinstance(systems, str) else list(systems)
        if not names:
            raise DataError("select() got no systems. Name at least one.")
        return subset(self, np.array(list(dict.fromkeys(position_of(self, name) for name in names))))

    def truncate(self, age: Any) -> "Fleet":
        """Return what had been seen by an age, in every overhaul cycle.

        A count cannot be split, so a counted window that straddles the age is left out, as is a system
        not yet observed by then. The new fleet's notes say so.

        Parameters
        ----------
        age : float, duration, date or mapping
            One age for all, or an age for each named system, in the fleet's unit. A date, if the fleet has
            dates, gives what had been seen by then.
        """
        limit, dated = _limits(self, age)
        cut, windows = limit[self._records.windows.cycle], self._records.windows
        if not ((windows.start < cut) & ~(windows.counted & (windows.end > cut))).any():
            raise DataError(
                f"No whole window was observed by {'' if dated.any() else 'age '}{age}. Choose a later age."
            )
        return cut_cycles(self, limit, ~dated | (limit > 0))

    def _blocks(self) -> list[str]:
        windows, system = self._records.windows, self._records.window_system
        first = np.r_[True, windows.cycle[1:] != windows.cycle[:-1]]
        gap = ~first & (windows.start > np.r_[0, windows.end[:-1]])
        truncated = self._records.cycles.system[self._records.cycle_truncated]
        groups = {
            "Time-truncated (observation ends after the last failure)": np.setdiff1d(system, truncated),
            "Failure-truncated (observation ends at a failure)": truncated,
            "Delayed entry": system[first & (windows.start > 0)],
            "Gaps in the record": system[gap],
            "Failures known only as counts": system[windows.counted],
            "Overhauled (age restarts at 0)": self._records.cycles.system[self._records.cycles.offset > 0],
            "Retired": np.flatnonzero(~in_service(self)),
            "No failure": np.setdiff1d(system, system[windows.failures > 0]),
        }
        lines = [f"Fleet of {headline(self)}"]
        for label, members in groups.items():
            if len(members):
                lines.append(f"{label}: {listing(self.systems[i] for i in np.unique(members))}.")
        if ties := int(self._records.failures.tied.sum()):
            lines.append(f"Ties: {plural(ties, 'failure')} at the same age as the one before.")
        if services := int(np.sum(self._records.pm.mode != CARRIED_OVER)):
            lines.append(f"Preventive maintenance: {plural(services, 'row')}, not counted as failures.")
        if ages.has_dates(self):
            first, last = (ages.date_at(self, windows.cycle, age) for age in (windows.start, windows.end))
            lines.append(f"Dates: {first.min().astype('M8[D]')} to {last.max().astype('M8[D]')}.")
        if self.covariates.shape[1]:
            lines.append(f"Covariates: {listing(self.covariates.columns)}.")
        if changing := changes.names(self):
            lines.append(f"Covariates that change: {listing(changing)}.")
        return [*lines, *sorted(self.notes, key=lambda note: -Note.of(note).weight)]


def cut_cycles(fleet: Fleet, limit: np.ndarray, begun: np.ndarray) -> Fleet:
    """Return what had been seen by an age in each cycle, and only the cycles that had `begun`."""
    records, notes = fleet._records, fleet.notes
    old, cycles, cut = records.windows, records.cycles, limit[records.windows.cycle]
    straddles = old.counted & (old.start < cut) & (old.end > cut)
    windows = replace(old, end=np.minimum(old.end, cut)).take((old.start < cut) & ~straddles)
    if straddles.any():
        lost = plural(int(old.failures[straddles].sum()), "failure")
        text = f"Left out {plural(int(straddles.sum()), 'counted window')} with {lost}, across the cut."
        notes += (Note(text, "counts_across_cut", Weight.ASSUMPTION),)
    seen = np.unique(cycles.system[windows.cycle])
    if len(seen) < fleet.n_systems:
        unseen = np.setdiff1d(np.arange(fleet.n_systems), seen)
        text = f"Left out, as not yet observed at the cut: {listing(fleet.systems[i] for i in unseen)}."
        notes += (Note(text, "unseen_at_cut"),)
    failures, pm = (
        events.take(events.age <= limit[events.cycle]) for events in (records.failures, records.pm)
    )
    # A system that was watched past the cut was still in service then.
    last = np.diff(records.window_system, append=-1) != 0  # each system's last window
    retired = tuple(fleet.systems[i] for i in np.flatnonzero(~in_service(fleet) & (old.end <= cut)[last]))
    reached = np.zeros(fleet.n_systems)  # each system's cumulative time at the cut
    np.maximum.at(reached, cycles.system[begun], (cycles.offset + limit)[begun])
    tables: dict[str, Any] = {"windows": windows, "pm": pm}
    if records.dates is not None:
        tables["dates"] = until(records.dates, reached)
    if (known := records.changes) is not None:
        tables["changes"] = known.take(known.since <= reached[known.system])
    cut_short = with_records(replace(fleet, notes=notes, retired=retired), **tables)
    return subset(with_failures(cut_short, failures), seen, begun)


def _limits(fleet: Fleet, age: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the age at which `truncate` cuts each cycle, and whether a date gave it."""
    records = fleet._records
    system = records.cycles.system
    limit, dated = np.full(len(system), np.inf), np.zeros(len(system), dtype=bool)
    cuts = [(np.arange(len(system)), age)]
    if isinstance(age, Mapping):
        first = np.searchsorted(system, np.arange(fleet.n_systems + 1))
        places = (position_of(fleet, name) for name in age)
        cuts = [
            (np.arange(first[i], first[i + 1]), value) for i, value in zip(places, age.values(), strict=True)
        ]
    for cycles, value in cuts:
        if kinds_in(value) == {"date"} and not np.ndim(value):
            limit[cycles], dated[cycles] = ages.age_on(fleet, cycles, value, "age"), True
        else:
            limit[cycles] = require.number("age", ages.as_age(fleet, value), positive=True)
    if np.isnan(limit).any():
        raise DataError(f"age must be a number, a duration or a date; got {age!r}.")
    return records.snapped(limit), dated


def with_records(fleet: Fleet, **tables: Any) -> Fleet:
    """Return the fleet with some of its tables replaced."""
    return replace(fleet, _records=replace(fleet._records, **tables))


def with_retired(fleet: Fleet, names: Iterable[str]) -> Fleet:
    """Return the fleet with these systems retired. A mark that every system has only ends the record."""
    gone = set(names)
    retired = tuple(name for name in fleet.systems if name in gone)
    return replace(fleet, retired=retired if len(retired) < fleet.n_systems else ())


def in_service(fleet: Fleet) -> np.ndarray:
    """Say for each system, in the order of `fleet.systems`, whether it is not retired."""
    gone = set(fleet.retired)
    return np.array([name not in gone for name in fleet.systems], dtype=bool)


def position_of(fleet: Fleet, system: object) -> int:
    """Return a system's position in `fleet.systems`."""
    if str(system) not in fleet._positions:
        raise unknown("system", system, fleet.systems)
    return fleet._positions[str(system)]


def subset(fleet: Fleet, keep: np.ndarray, cycles: np.ndarray | bool = True) -> Fleet:
    """Return the fleet of the systems at these positions, with all their cycles or those of a mask."""
    records = fleet._records

    def positions(kept: np.ndarray, size: int) -> np.ndarray:
        """Return the new position of each of `size` old rows; -1 for those that are not kept."""
        new = np.full(size, -1)
        new[kept] = np.arange(len(kept))
        return new

    def rows_of(parent: np.ndarray) -> np.ndarray:
        """Return the rows whose parent is kept, in the order of the parents' new positions."""
        return np.argsort(parent, kind="stable")[np.count_nonzero(parent < 0) :]

    def follow(table: Any, column: str, new: np.ndarray) -> Any:
        if table is None:
            return None
        parent = new[getattr(table, column)]
        return replace(table, **{column: parent}).take(rows_of(parent))

    new_system = positions(keep, fleet.n_systems)
    rows = rows_of(np.where(cycles, new_system[records.cycles.system], -1))
    new_cycle = positions(rows, len(records.cycles))
    tables = {
        name: follow(getattr(records, name), "cycle", new_cycle) for name in ("windows", "failures", "pm")
    }
    tables |= {name: follow(getattr(records, name), "system", new_system) for name in ("dates", "changes")}
    tables["cycles"] = Cycles(new_system[records.cycles.system[rows]], records.cycles.offset[rows])
    return replace(
        fleet,
        systems=tuple(fleet.systems[i] for i in keep),
        retired=tuple(fleet.systems[i] for i in keep[~in_service(fleet)[keep]]),
        _records=replace(records, **tables),
        covariates=fleet.covariates.iloc[keep] if fleet.covariates.shape[1] else fleet.covariates,
    )


def with_failures(fleet: Fleet, failures: Events, counts: np.ndarray | None = None) -> Fleet:
    """Put other exact failures, and optionally other counts, in the same windows."""
    windows = fleet._records.windows
    window = np.searchsorted(pairs(windows.cycle, windows.end), pairs(failures.cycle, failures.age))
    exact = np.bincount(window, minlength=len(windows))
    total = np.where(windows.counted, windows.failures if counts is None else counts, exact)
    return with_records(fleet, windows=replace(windows, failures=total), failures=failures)


def headline(fleet: Fleet) -> str:
    """Describe the fleet in one sentence."""
    return (
        f"{plural(fleet.n_systems, 'system')}, {plural(fleet.n_failures, 'failure')}, "
        f"observed up to age {figure(fleet.max_age, 4)}{f' {fleet.unit}' if fleet.unit else ''}."
    )
