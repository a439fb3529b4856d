"""Which systems run for how long, and the failures that follow."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.limits import check_size
from bayesrepair.data.ages import as_age
from bayesrepair.data.fleet import Fleet, position_of, records_of
from bayesrepair.data.units import Time, Times, kinds_in
from bayesrepair.decisions import periods as calendar
from bayesrepair.decisions.periods import Calendar
from bayesrepair.decisions.shared import beyond_data
from bayesrepair.fits.predictor import Forecaster, predictor_of, scenario_of
from bayesrepair.processes.draws import NEW
from bayesrepair.processes.future import Future, Scenario
from bayesrepair.processes.poisson import draw_poisson

_BLOCK = 1_000_000  # draws × systems × periods held at once

Horizon = Times | Mapping[Any, Time]


def positions(fleet: Fleet, systems: Iterable[object] | str | None) -> np.ndarray:
    """Return the positions of the named systems, each once; by default, of all."""
    if systems is None:
        return np.arange(fleet.n_systems)
    names = [systems] if isinstance(systems, str) or not isinstance(systems, Iterable) else systems
    return np.array(list(dict.fromkeys(position_of(fleet, name) for name in names)), dtype=int)


def present_ages(fleet: Fleet, system: np.ndarray) -> np.ndarray:
    """Return the age of each system, or 0 for a new one."""
    return np.where(system == NEW, 0.0, records_of(fleet).current_age[system])


def _running_times(fleet: Fleet, old: np.ndarray, new: int, horizon: Horizon, name: str) -> np.ndarray:
    horizon = horizon.to_dict() if isinstance(horizon, pd.Series) else horizon
    horizon = as_age(fleet, horizon, name, ahead=True)
    if isinstance(horizon, Mapping):
        given: dict[str, Any] = {str(key): value for key, value in horizon.items()}
        for key in given.keys() - {"new"}:
            position_of(fleet, key)
        wanted = [fleet.systems[i] for i in old] + ["new"] * new
        if missing := [key for key in dict.fromkeys(wanted) if key not in given]:
            raise DataError(
                f"{name} has no value for {listing(missing)}. Give 0 for a system that will stand idle, "
                "or choose some with systems=."
            )
        return require.numbers(name, [given[key] for key in wanted])
    times = require.numbers(name, horizon)
    if times.shape not in ((), (len(old) + new,)):
        raise DataError(
            f"{name} has {times.size} values for {len(old) + new} systems. Give one, or one for each."
        )
    return np.broadcast_to(times, len(old) + new)


def _names(fleet: Fleet, old: np.ndarray, new: int) -> list[str]:
    prefix = "new"
    while any(f"{prefix} {i + 1}" in fleet.systems for i in range(new)):
        prefix += "+"
    return [fleet.systems[i] for i in old] + [f"{prefix} {i + 1}" for i in range(new)]


def _delays(fleet: Fleet, joining: Any, new: int) -> np.ndarray:
    if kinds_in(joining) == {"date"}:
        delay = calendar.running_until(fleet, "joining", joining)
    else:
        delay = require.numbers("joining", as_age(fleet, joining, "joining", ahead=True))
    if delay.shape not in ((), (new,)) or (delay.any() and not new):
        raise DataError(
            f"joining gives {delay.size} times for {new} new systems. Set new_systems, and give one "
            "time, or one for each."
        )
    return np.broadcast_to(delay, new)


@dataclass(frozen=True, eq=False)
class Schedule:
    """S systems' running times, from their present ages, at the edges of K periods."""

    fit: Forecaster
    system: np.ndarray  # (S,): positions in the fleet, then NEW for each that joins
    edges: np.ndarray  # (S, K + 1)
    horizon: float | None  # the horizon that all share, if they do
    future: Future
    dates: Calendar | None = None  # the periods, if the user spoke of dates

    @classmethod
    def make(
        cls,
        fit: Forecaster,
        horizon: Horizon,
        systems: Iterable[object] | str | None = None,
        new_systems: int = 0,
        joining: Times = 0,
        periods: int | str = 1,
        name: str = "horizon",
        covariates: Any = None,
    ) -> "Schedule":
        """Check a user's description of the future. `name` is what the caller calls the horizon."""
        futures = math.prod(predictor_of(fit).shape)
        old, new = positions(fit.fleet, systems), require.whole("new_systems", new_systems, 0)
        fleet, kind = fit.fleet, calendar.as_periods(periods)
        if not len(old) + new:
            raise DataError("There is no system to forecast. Name one in systems, or give new_systems.")

        def check_room(periods: int) -> None:
            widest = max(len(old) + new, futures)
            check_size(5.0 * widest * periods, "This forecast", "Ask for fewer periods or new systems.")

        check_room(1 if isinstance(kind, str) else kind)
        system, delay = np.r_[old, np.full(new, NEW)], np.r_[np.zeros(len(old)), _delays(fleet, joining, new)]
        future = Future(fleet, system, _names(fleet, old, new), delay, covariates)
        if to_date := calendar.is_date(horizon):
            times = calendar.running_through(future, name, horizon)
        else:
            times = _running_times(fleet, old, new, horizon, name)
        if (delay > times).any():
            raise DataError(f"joining must fall within the {name}; got {delay[delay > times][0]:g}.")
        common = float(times[0]) if np.allclose(times, times[0], rtol=1e-9 * to_date, atol=0) else None
        if to_date or isinstance(kind, str):
            dates = calendar.periods_of(future, times - delay, kind)
            check_room(len(dates.moments) - 1)
            return cls(fit, system, dates.edges(future, times - delay), common, future, dates)
        edges = np.maximum(times[:, None] * np.linspace(0, 1, kind + 1) - delay[:, None], 0)
        return cls(fit, system, edges, common, future)

    @property
    def scenario(self) -> Scenario | None:
        """How the counts are drawn, if it takes more than the systems and their running times."""
        return scenario_of(predictor_of(self.fit), self.future)

    @property
    def labels(self) -> np.ndarray:
        """The periods' numbers from 1, or on the calendar their names."""
        return np.arange(1, self.periods + 1) if self.dates is None else self.dates.labels

    @property
    def futures(self) -> int:
        return math.prod(predictor_of(self.fit).shape)

    @property
    def n_new(self) -> int:
        return int(np.count_nonzero(self.system == NEW))

    @property
    def periods(self) -> int:
        return self.edges.shape[1] - 1

    @property
    def ages(self) -> np.ndarray:
        return present_ages(self.fit.fleet, self.system)

    @property
    def names(self) -> list[str]:
        """The systems' names. Those that join are "new 1", "new 2", ..., apart from any name in the fleet."""
        return list(self.future.names)

    def cautions(self, what: str) -> tuple[str, ...]:
        """Return a sentence for each way in which the schedule goes far outside what was observed."""
        running, scenario = self.edges[:, -1] > 0, self.scenario
        if not running.any():
            return ()
        ages = self.ages[running]
        return (
            *beyond_data(self.fit.fleet, what, (ages + self.edges[running, -1]).max(), ages.min()),
            *(calendar.stale(self.future) if self.dates else ()),
            *(scenario.notes if scenario else ()),
        )

    def _slices(self, rows: int, draws: int) -> list[slice]:
        step = max(1, _BLOCK // (draws * self.periods))
        return [slice(i, i + step) for i in range(0, rows, step)]

    def blocks(self, seed: int) -> Iterator[np.ndarray]:
        """Yield the counts (D, some systems, K) in order. A seed gives the same counts each time."""
        predictor, rng = predictor_of(self.fit), np.random.default_rng(seed)
        scenario = self.scenario
        for rows in self._slices(len(self.system), self.futures):
            if scenario:
                yield scenario.draw(rows, self.edges[rows], rng)
            else:
                yield predictor.draw_counts(self.system[rows], self.edges[rows], rng)

    def poisson_means(self) -> np.ndarray | None:
        """Return the total's mean for each of the fit's draws, (D, K), if given a draw it is Poisson."""
        predictor = predictor_of(self.fit)
        if not predictor.is_poisson(self.system) or self.scenario:
            return None
        # New systems that run alike count once.
        table = np.column_stack([self.system, self.ages[:, None] + self.edges])
        table, copies = np.unique(table, axis=0, return_counts=True)
        total = np.zeros((self.futures if predictor.bayesian else 1, self.periods))
        for rows in self._slices(len(table), len(total)):
            system, ages = np.repeat(table[rows, 0].astype(int), self.periods), table[rows, 1:]
            mean = predictor.expected(ages[:, :-1].ravel(), ages[:, 1:].ravel(), system)
            total += np.einsum("dsk,s->dk", mean.reshape(len(total), -1, self.periods), copies[rows])
        return total

    def summed(self, seed: int) -> np.ndarray:
        """Draw the total in each period, (D, K), as the sum of `blocks`."""
        return sum((block.sum(axis=1) for block in self.blocks(seed)), np.zeros(1))

    def totals(self, seed: int) -> np.ndarray:
        """Draw the total in each period, (D, K), without drawing each system's count if that can be done."""
        means = self.poisson_means()
        if means is None:
            return self.summed(seed)
        shape = (self.futures, self.periods)
        return draw_poisson(np.broadcast_to(means, shape), np.random.default_rng(seed))


def stream(seed: int) -> int:
    """Return a seed whose numbers are unrelated to those of a fit made with this one."""
    return int(require.generator(seed).integers(2**63))
