"""Which systems run for how long, and the failures that follow."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair._common.limits import check_size
from bayesrepair._common.text import plural
from bayesrepair.data.ages import as_age, as_span
from bayesrepair.data.fleet import Fleet, in_service, position_of
from bayesrepair.data.units import Time, Times, kinds_in
from bayesrepair.decisions import periods as calendar
from bayesrepair.decisions.periods import DatedPeriods
from bayesrepair.decisions.shared import beyond_data, caution, span
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.predictor import Forecaster, Formulas, n_futures, predictor_of
from bayesrepair.processes.draws import NEW, slices
from bayesrepair.processes.future import Future, Scenario, present_ages
from bayesrepair.processes.poisson import draw_poisson
from bayesrepair.processes.repair.histories import ServicePlan
from bayesrepair.processes.repair.virtual_age import VirtualAgeModel

_BLOCK = 1_000_000  # draws × systems × periods held at once
_MOST_SERVICES = 1000  # of one system in a forecast
# Multiples of the record's own failure rate from which a forecast gets a caution, and is of no use.
_RUNAWAY, _UNBOUNDED = 1e3, 1e6
_RUNS_AWAY = (
    "The fitted failure rate runs away: in one future of 20 it is over {:,.0f} times that of the record. "
    "That happens when failures crowd at the record's end, or far past the data. Check when observation "
    "began and ended, shorten the horizon, or use the outlook."
)

Horizon = Times | Mapping[Any, Time]


def _chosen(fleet: Fleet, systems: Iterable[object] | str | None, horizon: Horizon, new: int) -> np.ndarray:
    """Return the positions of the named systems, each once.

    By default they are those in service, and any retired one that `horizon` gives a value of its own.
    """
    if systems is not None:
        names = [systems] if isinstance(systems, str) or not isinstance(systems, Iterable) else systems
        return np.array(list(dict.fromkeys(position_of(fleet, name) for name in names)), dtype=int)
    runs = in_service(fleet)
    if isinstance(horizon, Mapping | pd.Series):
        runs = runs | pd.Index(fleet.systems).isin([str(name) for name in horizon.keys()])  # noqa: SIM118
    elif np.shape(horizon) == (fleet.n_systems + new,):  # type: ignore[arg-type]
        runs = np.ones_like(runs)
    return np.flatnonzero(runs)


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
    edges: np.ndarray  # (S, K + 1)
    horizon: float | None  # the horizon that all share, if they do
    future: Future
    dates: DatedPeriods | None = None  # the periods, if the user spoke of dates
    retired: tuple[str, ...] = ()  # the systems that were left out unasked
    services: ServicePlan | None = None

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
        futures = n_futures(fit)
        fleet, kind = fit.fleet, calendar.as_periods(periods)
        new = require.whole("new_systems", new_systems, 0)
        old = _chosen(fleet, systems, horizon, new)
        left_out = np.setdiff1d(np.arange(fleet.n_systems), old) if systems is None else ()
        retired = tuple(fleet.systems[i] for i in left_out)
        if not len(old) + new:
            why = ": all are retired" if retired else ""
            raise DataError(f"There is no system to forecast{why}. Name one in systems, or give new_systems.")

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
            return cls(fit, dates.edges(future, times - delay), common, future, dates, retired)
        edges = np.maximum(times[:, None] * np.linspace(0, 1, kind + 1) - delay[:, None], 0)
        return cls(fit, edges, common, future, retired=retired)

    def with_services(self, every: Time | None, leaves: float | None) -> "Schedule":
        """Check a user's plan of preventive maintenance, if there is one, and add it."""
        if every is None:
            if leaves is not None:
                raise DataError("leaves is what a service leaves of the age. Give service_every too.")
            return self
        model = self.fit._fitted.model if isinstance(self.fit, Fit) else None
        if not isinstance(model, VirtualAgeModel):
            raise DataError(
                "service_every needs a process in which age can be set back. Fit Kijima(), if the record has "
                "every failure's age since new."
            )
        if leaves is None and getattr(model.repairs, "pm", None) is None:
            raise DataError(
                "The fit does not say what a service does. Give leaves, the share of age that it leaves, or "
                'if the record has services, fit Kijima(pm="estimate").'
            )
        every = require.number("service_every", as_span(model.fleet, every, "service_every"), positive=True)
        if self.edges.max() > _MOST_SERVICES * every:
            raise DataError(f"service_every gives a system over {_MOST_SERVICES:,} services. Check its unit.")
        return replace(self, services=ServicePlan(every, None if leaves is None else age_left(leaves)))

    def with_attrition(self) -> "Schedule":
        """Let systems be retired on the way, as the fit foresees."""
        if not knows_retirement(self.fit):
            raise DataError("attrition needs a fit that says when systems are retired. Fit WithRetirement.")
        return replace(self, future=replace(self.future, attrition=True))

    def remaining(self, seed: int) -> np.ndarray:
        """Return the systems in service at each period's end, (D, K), in the futures of `blocks`."""
        scenario, rng = self.scenario, np.random.default_rng(seed)
        if scenario is None or scenario.in_service is None:
            raise DataError("This forecast retires no system. Fit WithRetirement, and give attrition=True.")
        blocks = self._slices(len(self.system), self.futures)
        return np.sum(
            [scenario.in_service(rows, self.edges[rows], rng).sum(axis=1) for rows in blocks], axis=0
        )

    @property
    def scenario(self) -> Scenario | None:
        """How the counts are drawn, if it takes more than the systems and their running times."""
        predictor: Any = predictor_of(self.fit)
        scenario = predictor.scenario(self.future)
        if self.services is None:
            return scenario
        if scenario:
            return scenario._replace(draw=partial(scenario.draw, plan=self.services))

        def draw(some: slice, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            system = self.system[some]
            return predictor.model.draw_counts(predictor.futures, system, edges, rng, self.services)

        return Scenario(draw)

    @property
    def system(self) -> np.ndarray:
        """Positions in the fleet, then `NEW` for each that joins: (S,)."""
        return self.future.system

    @property
    def labels(self) -> np.ndarray:
        """The periods' numbers from 1, or on the calendar their names."""
        return np.arange(1, self.periods + 1) if self.dates is None else self.dates.labels

    @property
    def futures(self) -> int:
        return n_futures(self.fit)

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
        found = (
            *beyond_data(self.fit.fleet, what, (ages + self.edges[running, -1]).max(), ages.min()),
            *(calendar.stale(self.future) if self.dates else ()),
            *(scenario.notes if scenario else ()),
        )
        return tuple(map(caution, found))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Sentences on who is left out, and on the services to come."""
        said = []
        if self.retired:
            said.append(
                f"This leaves out {plural(len(self.retired), 'retired system')} "
                f"({listing(self.retired, 3)}), whose past still counts. To run one, name it."
            )
        if self.services:
            said.append(
                f"Each system is serviced every {span(self.services.every, self.fit.fleet)}, counted from "
                "its last service or from new. One that is overdue is serviced at once."
            )
        return tuple(said)

    def _excess(self, totals: np.ndarray) -> float:
        """Return the 95% point of the failures in each future, over those at the record's own rate."""
        fleet = self.fit.fleet
        usual = (fleet.n_failures + 1) * self.edges[:, -1].sum() / fleet.exposure
        return float(np.quantile(totals, 0.95, method="inverted_cdf") / (usual + 1))

    def is_unbounded(self, totals: np.ndarray) -> bool:
        """Say whether the failures in each future are too many for any figure to be of use."""
        return not self._excess(totals) < _UNBOUNDED

    def runaway(self, totals: np.ndarray, refuse: str = "") -> tuple[str, ...]:
        """Return a caution if the failures in each future dwarf the record's.

        Where they are unbounded and `refuse` names the answer that was wanted, raise instead.
        """
        if not self.is_unbounded(totals):
            return (caution(_RUNS_AWAY.format(_RUNAWAY)),) if self._excess(totals) > _RUNAWAY else ()
        if refuse:
            raise EstimationError(f"No {refuse} is enough. {_RUNS_AWAY.format(_UNBOUNDED)}")
        return (caution(_RUNS_AWAY.format(_UNBOUNDED)),)

    def _by_formula(self, risk: bool) -> np.ndarray:
        """Return each system's expected failures or, with `risk`, its probability of any: (S,)."""
        predictor = predictor_of(self.fit)
        # New systems that run alike are worked out once.
        table = np.column_stack([self.ages, self.ages + self.edges[:, -1], self.system])
        table, row = np.unique(table, axis=0, return_inverse=True)
        start, end, system = table[:, 0], table[:, 1], table[:, 2].astype(int)
        if isinstance(predictor, Formulas):
            formula = predictor.failure_probability if risk else predictor.mean_count
            return formula(start, end, system)[row.ravel()]
        parts = []
        for rows in self._slices(len(table), self.futures):
            spans = start[rows], end[rows], system[rows]
            parts.append(
                (1 - predictor.survival(*spans) if risk else predictor.expected(*spans)).mean(axis=0)
            )
        return np.concatenate(parts)[row.ravel()]

    def _average(self, risk: bool) -> np.ndarray:
        """As `_by_formula`. Where there is no formula, futures are simulated from a fixed seed."""
        predictor, scenario = predictor_of(self.fit), self.scenario
        if predictor.closed_form and not scenario:
            return self._by_formula(risk)
        if scenario and scenario.average:
            return scenario.average(self.edges[:, -1], risk)
        counts = (block.sum(axis=2) for block in self.blocks(0))
        simulated = np.concatenate([(x > 0 if risk else x).mean(axis=0) for x in counts])
        if predictor.closed_form and self.future.covariates is None and not self.future.attrition:
            # Without stated covariates, a scenario only places new systems on the calendar.
            return np.where(self.system == NEW, simulated, self._by_formula(risk))
        return simulated

    @cached_property
    def expected(self) -> np.ndarray:
        """Each system's expected failures, whatever the forecast's seed: (S,)."""
        with np.errstate(over="ignore"):
            return np.minimum(self._average(risk=False), 1e200)

    @cached_property
    def risk(self) -> np.ndarray:
        """Each system's probability of at least one failure, whatever the forecast's seed: (S,)."""
        return self._average(risk=True)

    def _slices(self, rows: int, draws: int) -> list[slice]:
        return slices(rows, _BLOCK // (draws * self.periods))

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


def knows_retirement(fit: Forecaster) -> bool:
    """Say whether a forecast from this fit can have attrition."""
    return isinstance(fit, Fit) and "association" in fit._fitted.params


def age_left(leaves: object) -> float:
    """Check the share of age that a service or an overhaul leaves."""
    share = require.number("leaves", leaves)
    if share >= 1:
        raise DataError(
            f"leaves is the share of age that is left, from 0 (as new) to under 1; got {share:g}."
        )
    return share


def stream(seed: int) -> int:
    """Return a seed whose numbers are unrelated to those of a fit made with this one."""
    return int(require.generator(seed).integers(2**63))
