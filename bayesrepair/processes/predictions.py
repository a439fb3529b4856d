"""The one model's curves, forecasts and simulation under minimal repair.

One system's answers follow its terms as they change. The fleet's average takes each system's covariates at
each age, and a new system keeps the present ones of a system picked at random. The ages of those two have no
date, so their season stands at the year's mean.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.draws import NEW, Params, Systems, in_chunks, n_draws, rows, slices
from bayesrepair.processes.future import Future, Scenario, present_ages
from bayesrepair.processes.intensity import IntensityModel, term_of
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.poisson import MinimalRepairModel
from bayesrepair.processes.pooling.alike import Mixture, Own
from bayesrepair.processes.rate import Curve, Rate, SteppedCurve, draw_poisson
from bayesrepair.processes.spans import Pieces, Spans
from bayesrepair.processes.terms.covariates import Covariates
from bayesrepair.processes.terms.steps import Steps
from bayesrepair.processes.terms.term import AgeTerm, Term
from bayesrepair.processes.wrapper import Wrapper

_BLOCK = 1_000_000  # draws × systems held at once
Method = Callable[..., np.ndarray]  # of `Rate`: (rate, parameters, *columns, life) to (D, ages)


class _MeanLevel(Term):
    """The mean of several systems' levels, which changes at every age at which one of theirs does."""

    def __init__(self, ages: np.ndarray) -> None:
        self.values = np.arange(len(ages))
        self.steps = Steps(np.zeros(len(ages), dtype=int), np.r_[-np.inf, ages[1:]], self.values[:, None])

    def cut(self, spans: Spans) -> Pieces:
        return self.steps.cut(spans)

    def log_factor(self, values: Any, p: dict[str, Any], xp: Ops) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(xp.shared(p["mean_level"])[:, values])


class _Planned(NamedTuple):
    """Systems of a forecast whose terms the user stated, or whose dates are not the fleet's."""

    rate: Rate  # with a life for each
    unstated: dict[Term, np.ndarray]  # see `Stated`

    def take(self, some: np.ndarray | slice) -> "_Planned":
        rate = replace(self.rate, system=self.rate.system[some], offset=self.rate.offset[some])
        return _Planned(rate, {term: columns[some] for term, columns in self.unstated.items()})


class PoissonIntensityModel(IntensityModel, MinimalRepairModel, of=Wrapper):
    """An `IntensityModel` whose baseline is a Poisson process."""

    @cached_property
    def _curve(self) -> Curve:
        curve: Curve = self.baseline
        for term in self.terms:
            if isinstance(term, AgeTerm):
                curve = SteppedCurve(curve, term)
        return curve

    @cached_property
    def _changing(self) -> tuple[Term, ...]:
        """The terms that change over a life, apart from those that the curve holds."""
        return tuple(term for term in self.terms if term.changes and not term.by_age)

    @cached_property
    def as_today(self) -> Self:
        held = copy.copy(self)
        held._changing = ()
        return held

    def _along(self, system: np.ndarray, terms: tuple[Term, ...] | None = None) -> Rate:
        """Return the rate along the present cycles of these systems of the fleet."""
        records = self.fleet._records
        offset = records.cycles.offset[records.last_cycle[system]]
        return Rate(self._curve, self._changing if terms is None else terms, system, offset)

    def _with_own(self, p: Params, own: Own) -> Params:
        """Put some systems' own values among those that they share, as `Rate` takes them."""
        names = [*self.baseline.reported]
        names += [item.name for term in self.terms for item in (*term.parameters, *term.derived)]
        return rows({name: p[name] for name in names if name in p}) | own

    def _over_mixture(
        self, answer: Callable[[Params], np.ndarray], p: Params, mixture: Mixture, width: int, linear: bool
    ) -> np.ndarray:
        """Average an answer of `width` values over kinds of system."""
        own, share = mixture
        if linear and "beta" not in own:
            return answer(self._with_own(p, {"m_ref": own["m_ref"] @ share[:, None]}))

        def mean(part: Params) -> np.ndarray:
            # Each kind of system under each draw passes for a draw of its own.
            size = (n_draws(part), len(share))
            flat = {
                name: np.broadcast_to(value, size + value.shape[2:]).reshape(-1, 1, *value.shape[2:])
                for name, value in part.items()
            }
            return share @ in_chunks(answer, flat, width).reshape(*size, -1)

        return in_chunks(mean, self._with_own(p, own), width * len(share))

    def _over_fleet(
        self, method: Method, p: Params, columns: Sequence[np.ndarray], linear: bool
    ) -> np.ndarray:
        """Average over the fleet's systems, each under the covariates that it had at these ages."""
        size, width = self.fleet.n_systems, len(columns[0])
        everyone = np.arange(size)
        rate = self._along(everyone, tuple(term for term in self._changing if term.present is not None))

        def one_by_one(part: Params) -> np.ndarray:
            own = self._with_own(part, self.pooling.own(part, everyone))
            each = method(rate, own, *(np.tile(column, size) for column in columns), everyone.repeat(width))
            return each.reshape(-1, size, width).mean(axis=1)

        if not linear or "beta" in self.pooling.vary:
            return in_chunks(one_by_one, p, size * width)
        spans = rate.cut(everyone, np.zeros(size), np.full(size, np.inf))
        ages, which = np.unique(spans.start, return_inverse=True)
        mean_life = Rate(self._curve, (_MeanLevel(ages),))

        def as_one(part: Params) -> np.ndarray:
            shared = self._with_own(part, {"m_ref": np.ones((n_draws(part), 1))})
            level = self.pooling.own(part, everyone)["m_ref"][:, spans.system] * rate.factor(shared, spans)
            jump = level - np.where(np.diff(spans.system, prepend=-1) == 0, np.roll(level, 1, axis=1), 0)
            mean = np.maximum(np.cumsum(NUMPY.group_sum(jump, which, ages), axis=1), 0) / size
            return method(mean_life, shared | {"mean_level": mean[:, None]}, *columns, np.zeros(width, int))

        return in_chunks(as_one, p, 2 * len(spans))

    def _answer(
        self, method: Method, p: Params, system: Systems, *columns: np.ndarray, linear: bool = False
    ) -> np.ndarray:
        """Call a method of `Rate` for any kind of system. `linear` means proportional to the level."""
        columns = np.broadcast_arrays(*columns, *([] if system is None else [system]))[: len(columns)]
        width = len(columns[0])

        def mixed(kinds: Callable[[Params], Mixture], where: Any) -> np.ndarray:
            def answer(own: Params) -> np.ndarray:
                return method(Rate(self._curve), own, *(column[where] for column in columns))

            def average(part: Params) -> np.ndarray:
                return self._over_mixture(answer, part, kinds(part), width, linear)

            return in_chunks(average, p, self.fleet.n_systems if self.systems_differ else 1)

        if system is None:
            if any(term.present is not None for term in self._changing):
                return self._over_fleet(method, p, columns, linear)
            return mixed(self.pooling.members, slice(None))
        system = np.broadcast_to(system, width)
        new = system == NEW
        values = np.empty((n_draws(p), width))
        if new.any():
            values[:, new] = mixed(lambda part: self.pooling.newcomer(part, for_mean=linear), new)
        if not new.all():
            seen, life = np.unique(system[~new], return_inverse=True)
            own = self._with_own(p, self.pooling.own(p, seen))
            values[:, ~new] = method(self._along(seen), own, *(column[~new] for column in columns), life)
        return values

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._answer(Rate.expected, p, system, start, end, linear=True)

    def expected_in(self, p: Params, cycle: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        if not self._changing:
            return super().expected_in(p, cycle, start, end)
        cycles = self.fleet._records.cycles
        rate = Rate(self._curve, self._changing, cycles.system, cycles.offset)
        return rate.expected(self._with_own(p, self.pooling.of_each(p, cycles.system)), start, end, cycle)

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._answer(Rate.intensity, p, system, age, linear=True)

    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        return self._answer(Rate.reliability, p, system, start, end)

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        def method(rate: Rate, own: Params, counts: np.ndarray, life: Systems = None) -> np.ndarray:
            return rate.count_probability(own, counts, start, end, life)

        return self._answer(method, p, system, counts)

    def draw_counts(
        self,
        p: Params,
        system: np.ndarray,
        edges: np.ndarray,
        rng: np.random.Generator,
        planned: _Planned | None = None,
    ) -> np.ndarray:
        new, periods = system == NEW, edges.shape[1] - 1
        ages = present_ages(self.fleet, system)[:, None] + edges
        counts = np.empty((n_draws(p), len(system), periods))

        def fill(where: np.ndarray, own: Own, rate: Rate) -> None:
            rate = planned.take(where).rate if planned else rate
            start, end = ages[where, :-1].ravel(), ages[where, 1:].ravel()
            mean = rate.expected(self._with_own(p, own), start, end, np.arange(len(start)) // periods)
            counts[:, where] = draw_poisson(mean, rng).reshape(len(mean), -1, periods)

        if new.any():
            unstated = planned.take(new).unstated if planned else None
            fill(new, self.draw_new(p, int(new.sum()), rng, unstated), Rate(self._curve))
        if not new.all():
            fill(~new, self.pooling.of_each(p, system[~new], rng), self._along(system[~new]))
        return counts

    def scenario_of_terms(self, p: Params, future: Future) -> Scenario | None:
        covariates = term_of(self, Covariates)
        if future.covariates is None or covariates is None:
            super().scenario_of_terms(p, future)
            if not future.new.any() or all(term.present is not None for term in self._changing):
                return None
        terms = [term.ahead(future) for term in self._changing if term is not covariates]
        unstated: dict[Term, np.ndarray] = {}
        notes: tuple[str, ...] = ()
        if covariates is not None:
            ahead, unstated[covariates], notes = covariates.planned(future)
            terms.insert(0, ahead)
        planned = _Planned(Rate(self._curve, tuple(terms), future.lives, future.offset), unstated)

        def draw(some: slice, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return self.draw_counts(p, future.system[some], edges, rng, planned.take(some))

        return Scenario(draw, notes, average=partial(self._planned_average, p, future.system, planned))

    def _planned_average(
        self, p: Params, system: np.ndarray, planned: _Planned, running: np.ndarray, risk: bool
    ) -> np.ndarray:
        """As `Scenario.average`. Only the levels of new systems are drawn, and from a fixed seed."""
        found, ages, rng = np.empty(len(system)), present_ages(self.fleet, system), np.random.default_rng(0)
        method = Rate.reliability if risk else Rate.expected
        for new in (False, True):
            places = np.flatnonzero((system == NEW) == new)
            for some in (places[part] for part in slices(len(places), _BLOCK // n_draws(p))):
                rate, unstated = planned.take(some)
                own = (
                    self.draw_new(p, len(some), rng, unstated)
                    if new
                    else self.pooling.of_each(p, system[some])
                )
                spans = ages[some], ages[some] + running[some], np.arange(len(some))
                found[some] = method(rate, self._with_own(p, own), *spans).mean(axis=0)
        return 1 - found if risk else found

    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        everyone = np.arange(self.fleet.n_systems)
        p = self.pooling.with_members(p, rng)
        own = self._with_own(p, self.pooling.own(p, everyone))
        return self._along(everyone).simulate(own, self.pooling.watched(p, rng), rng)
