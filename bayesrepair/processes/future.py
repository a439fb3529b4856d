"""The systems of a forecast, and their places on the calendar."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import Dates
from bayesrepair.data.units import DAY
from bayesrepair.processes import timeline
from bayesrepair.processes.draws import NEW

NO_COVARIATES = (
    "Values of covariates were given, but the fit has none. Fit WithCovariates(PowerLaw(), [...]), "
    "or drop them."
)


def present_ages(fleet: Fleet, system: np.ndarray) -> np.ndarray:
    """Return the age at which each system of a forecast starts: its present one, or 0 if it is `NEW`."""
    return np.where(system == NEW, 0.0, fleet._records.current_age[system])


@dataclass(frozen=True, eq=False)
class Future:
    """The systems of a forecast, and what its user said of them.

    Attributes
    ----------
    system : ndarray
        Positions in the fleet, then `NEW` for each that joins.
    delay : ndarray
        The running time, from the end of the fleet's record, after which each joins; 0 for the fleet's own.
    covariates : mapping, DataFrame or None
        As `forecast` takes them.
    attrition : bool
        Whether systems may be retired on the way.
    """

    fleet: Fleet
    system: np.ndarray
    names: Sequence[str]
    delay: np.ndarray
    covariates: Any = None
    attrition: bool = False

    @property
    def new(self) -> np.ndarray:
        return self.system == NEW

    @property
    def lives(self) -> np.ndarray:
        """Each system's position in the fleet, as if the new ones were added to its end."""
        return np.where(self.new, self.fleet.n_systems + np.cumsum(self.new) - 1, self.system)

    @property
    def offset(self) -> np.ndarray:
        """The cumulative time at which each one's present cycle began."""
        records = self.fleet._records
        return np.where(self.new, 0.0, records.cycles.offset[records.last_cycle][self.system])

    @property
    def now(self) -> np.ndarray:
        """Each one's cumulative time at the start of the forecast."""
        return np.where(self.new, 0.0, self.fleet._records.current_time[self.system])

    @property
    def dates(self) -> Dates:
        """The calendar of the `lives`. A new system is used as much as the fleet's are on average."""
        old, lives = ages.dates_of(self.fleet), self.lives[self.new]
        usage = np.full(len(lives), ages.usage_of(self.fleet).mean())
        joins = timeline.last_moment(self.fleet) + self.delay[self.new] / usage * DAY
        added = (lives, np.zeros(len(lives)), joins, usage)
        return Dates(*map(np.concatenate, zip(old.arrays().values(), added, strict=True)))


class Scenario(NamedTuple):
    """How to draw a `Future` that a system's position and running times do not describe in full.

    `draw(some, edges, rng)` is as `draw_counts`, for a slice of the future's systems. The slices must come
    in order. Under attrition, `in_service` says in the same way whether each is running at the end of each
    period. From equal generators, the two give the same futures.

    Where there is a formula, `average(running, risk)` gives each system's expected failures in its running
    time, or with `risk` its probability of any.
    """

    draw: Callable[[slice, np.ndarray, np.random.Generator], np.ndarray]
    notes: tuple[str, ...] = ()
    in_service: Callable[[slice, np.ndarray, np.random.Generator], np.ndarray] | None = None
    average: Callable[[np.ndarray, bool], np.ndarray] | None = None
