"""The column tables inside a fleet. Ages count from the start of their overhaul cycle."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bayesrepair.data.rounding import ROUND_OFF
from bayesrepair.data.units import DAY


def picked(array: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Return some rows of a column, `size` of them. One value broadcast to every row stays so, at no cost."""
    return np.broadcast_to(array[:1], size) if array.strides == (0,) and len(array) else array[rows]


# The mode of the row that holds what was left of an outage when the log began. It is no failure.
CARRIED_OVER = "outage from before the log"


@dataclass(frozen=True, eq=False)
class Columns:
    """Read-only arrays of one length."""

    def __post_init__(self) -> None:
        for array in self.arrays().values():
            array.flags.writeable = False

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the columns by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, rows: np.ndarray) -> Self:
        """Return the rows picked by a mask or by positions."""
        size = int(np.count_nonzero(rows)) if rows.dtype == bool else len(rows)
        return type(self)(**{name: picked(array, rows, size) for name, array in self.arrays().items()})


@dataclass(frozen=True, eq=False)
class Cycles(Columns):
    """Lives from new or from an overhaul, sorted by system. Every system has at least one."""

    system: np.ndarray
    offset: np.ndarray  # the system's cumulative time when the cycle began


@dataclass(frozen=True, eq=False)
class Windows(Columns):
    """Watched spans (start, end], sorted by cycle and age."""

    cycle: np.ndarray
    start: np.ndarray
    end: np.ndarray
    failures: np.ndarray  # how many fell in the window, whether or not their ages are known
    counted: np.ndarray  # true where only that number is known


@dataclass(frozen=True, eq=False)
class Events(Columns):
    """Failures, or preventive maintenance, at known ages; sorted by cycle and age."""

    cycle: np.ndarray
    age: np.ndarray
    cost: np.ndarray  # NaN where none is given
    component: np.ndarray  # objects: text, empty where none is given
    mode: np.ndarray  # likewise; the component, where the record has no modes of its own
    downtime: np.ndarray  # in `Records.downtime_unit`; NaN where none is given

    @classmethod
    def plain(cls, cycle: np.ndarray, age: np.ndarray) -> Self:
        """Make events of which nothing is known but their ages."""
        blank, nameless = (np.broadcast_to(value, len(age)) for value in (np.nan, np.array("", dtype=object)))
        return cls(cycle, age, blank, nameless, nameless, blank)

    @property
    def tied(self) -> np.ndarray:
        """Whether each event has the age of the one before it, in the same cycle."""
        return np.diff(pairs(self.cycle, self.age), prepend=-1) == 0


NO_EVENTS = Events.plain(np.empty(0, dtype=int), np.empty(0))


@dataclass(frozen=True, eq=False)
class Dates(Columns):
    """Readings that tie each system's cumulative time to the calendar, sorted by system and time.

    Time runs steadily from one reading to the next, and at the system's `usage` before the first and after
    the last. Every system has a reading, and one is enough where its usage never changes.
    """

    system: np.ndarray
    time: np.ndarray
    moment: np.ndarray  # local time, in seconds since 1970; NaN for a system with no date
    usage: np.ndarray  # the system's mean age gained in a day

    def _along(
        self,
        known: np.ndarray,
        wanted: np.ndarray,
        slope: np.ndarray,
        system: ArrayLike,
        at: ArrayLike,
        per: float = 1,
    ) -> np.ndarray:
        """Interpolate the column `wanted` where the column `known` is `at`, within each `system`.

        Outside a system's readings, `wanted` rises by `slope` for every `per` of `known`.
        """
        system, at = np.broadcast_arrays(system, at)
        shape, system, at = at.shape, system.ravel(), at.ravel()
        keys = pairs(self.system, np.nan_to_num(known))
        after = np.searchsorted(keys, pairs(system, np.nan_to_num(at)), side="right")
        owner = np.r_[self.system, -1]
        has_left, has_right = owner[after - 1] == system, owner[after] == system
        left, between = np.where(has_left, after - 1, after), has_left & has_right
        rise, run = (column[after[between]] - column[left[between]] for column in (wanted, known))
        rate = slope[left]
        rate[between] = rise / (run / per)
        return (wanted[left] + (at - known[left]) / per * rate).reshape(shape)

    def moment_at(self, system: ArrayLike, time: ArrayLike) -> np.ndarray:
        """Return the seconds since 1970 at which systems reach cumulative times."""
        return self._along(self.time, self.moment, DAY / self.usage, system, time)

    def time_at(self, system: ArrayLike, moment: ArrayLike) -> np.ndarray:
        """Return the systems' cumulative times at moments, in seconds since 1970."""
        return self._along(self.moment, self.time, self.usage, system, moment, DAY)


@dataclass(frozen=True, eq=False)
class Changes(Columns):
    """Covariates' values, each from a cumulative time on. Each name's rows are sorted by system and time."""

    system: np.ndarray
    since: np.ndarray
    name: np.ndarray  # objects: text
    value: np.ndarray  # objects: numbers or text, and None where it is not known
    categorical: np.ndarray  # true where even a number only names a category


@dataclass(frozen=True, eq=False)
class Records:
    """A fleet's tables, and the look-ups between them."""

    cycles: Cycles
    windows: Windows
    failures: Events
    pm: Events
    dates: Dates | None = None
    downtime_unit: str | None = None  # None where it is the unit of the ages
    changes: Changes | None = None

    @cached_property
    def window_system(self) -> np.ndarray:
        """The system of each window."""
        return self.cycles.system[self.windows.cycle]

    @cached_property
    def failure_system(self) -> np.ndarray:
        """The system of each exact failure."""
        return self.cycles.system[self.failures.cycle]

    @cached_property
    def failure_window(self) -> np.ndarray:
        """The window of each exact failure."""
        windows = self.windows
        return np.repeat(np.arange(len(windows)), np.where(windows.counted, 0, windows.failures))

    @cached_property
    def cycle_end(self) -> np.ndarray:
        """The last observed age of each cycle; 0 if it was never watched."""
        end = np.zeros(len(self.cycles))
        np.maximum.at(end, self.windows.cycle, self.windows.end)
        return end

    @cached_property
    def cycle_truncated(self) -> np.ndarray:
        """Whether each cycle ends at a failure."""
        failures = self.failures
        last = failures.cycle[failures.age == self.cycle_end[failures.cycle]]
        return np.bincount(last, minlength=len(self.cycles)) > 0

    @cached_property
    def last_cycle(self) -> np.ndarray:
        """Each system's present cycle."""
        return np.searchsorted(self.cycles.system, np.arange(self.cycles.system[-1] + 1), side="right") - 1

    @property
    def current_age(self) -> np.ndarray:
        """Each system's age since its last overhaul, at the end of its record."""
        return self.cycle_end[self.last_cycle]

    @property
    def current_time(self) -> np.ndarray:
        """Each system's cumulative time at the end of its record."""
        return self.cycles.offset[self.last_cycle] + self.current_age

    @property
    def first_age(self) -> float:
        """The earliest age at which any system was watched."""
        return float(self.windows.start.min())

    def snapped(self, age: np.ndarray) -> np.ndarray:
        """Return an age for each cycle, moved to any recorded age that it misses by round-off alone."""
        age, failures, windows = age.copy(), self.failures, self.windows
        known = (failures.cycle, failures.age), (windows.cycle, windows.start), (windows.cycle, windows.end)
        for cycle, recorded in known:
            near = np.abs(recorded - age[cycle]) <= ROUND_OFF * (recorded + self.cycles.offset[cycle])
            age[cycle[near]] = recorded[near]
        return age


def pairs(group: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Join two keys into one. NumPy orders complex numbers by real part, then imaginary part."""
    joined = np.empty(len(group), dtype=complex)
    joined.real, joined.imag = group, value
    return joined
