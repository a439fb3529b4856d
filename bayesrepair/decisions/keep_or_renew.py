"""The repairs of some systems if they are kept, beside those of new ones in their places."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesrepair._common.errors import listing
from bayesrepair.data.units import Time
from bayesrepair.decisions.mode_split import own_modes
from bayesrepair.decisions.repair_model import Scales
from bayesrepair.decisions.repairs import Repairs
from bayesrepair.decisions.schedule import Schedule, stream
from bayesrepair.decisions.shared import age_in_a_year, share
from bayesrepair.decisions.successors import Successors

_STEPS = 12  # parts of the horizon, each discounted from its middle


@dataclass(frozen=True, eq=False)
class KeepOrRenew:
    """Two courses for each of S systems, in the same D futures.

    Attributes
    ----------
    kept : Repairs
        Its `stated` models of cost and downtime serve both courses.
    stated : mapping
        The attributes in which the new systems differ.
    notes : tuple of str
        What is assumed.
    discount : (2, S)
        The factor on each system's costs if it is kept, and if it is new.
    """

    kept: Repairs
    stated: Mapping[str, Any]
    notes: tuple[str, ...]
    discount: np.ndarray

    @classmethod
    def of(
        cls,
        schedule: Schedule,
        stated: Mapping[str, Any],
        measures: Iterable[str],
        repair_cost: ArrayLike | None,
        seed: int,
    ) -> "KeepOrRenew":
        """Learn what these measures need."""
        # The fleet's failures are never drawn: the model of a repair needs only about how many will come.
        total = np.full((schedule.futures, 1), schedule.expected.sum())
        kept = Repairs(schedule, total, seed).priced(repair_cost)
        models = {name: kept.model(name) for name in measures if name != "failures"}
        # An outage that is already under way is none that a replacement avoids.
        outages = None
        if "downtime" in models:
            outages = replace(kept.outages, remaining=0 * kept.outages.remaining)
        but = f", except that {listing(f'{name} is {x}' for name, x in stated.items())}" if stated else ""
        notes = [
            f"A new system is taken to start at age 0 with the old one's attributes{but}, and to fail as the "
            "record says such a system does. Where the trouble lies in the place or the duty, and no "
            "attribute shows that, it will avoid less."
        ]
        for name, model in models.items():
            notes += model.notes
            if model.systems.differ:
                notes.append(
                    f"Each kind of repair is taken to bring the same {name} in a new system as in the old."
                )
        kept = replace(kept, stated=models, stated_outages=outages)
        return cls(kept, stated, tuple(notes), np.ones((2, len(schedule.system))))

    @cached_property
    def renewed(self) -> Repairs:
        """The new systems' repairs, at a scale of 1. Their own seed keeps their luck apart from the old."""
        kept, alike = self.kept, Scales.alike(self.kept.fleet.n_systems)
        models = {name: replace(model, systems=alike) for name, model in kept.stated.items()}
        return replace(
            kept, schedule=Successors.of(kept.schedule, self.stated), seed=stream(kept.seed), stated=models
        )

    def _factors(self, measure: str) -> np.ndarray:
        """Return the factors on the amounts of `kept` and of `renewed`: (2, S)."""
        factors = self.discount.copy() if measure == "cost" else np.ones_like(self.discount)
        if measure != "failures":
            # How dear or long a system's repairs are goes with its place, so a new one keeps that scale.
            factors[1] *= self.kept.model(measure).systems.expected(self.kept.schedule.system)
        return factors

    def _with_schedule(self, **changes: Any) -> "KeepOrRenew":
        return replace(self, kept=replace(self.kept, schedule=replace(self.kept.schedule, **changes)))

    def expected(self, measure: str) -> np.ndarray:
        """Return each system's expected measure if kept, and if new, whatever the seed: (2, S)."""
        return self._factors(measure) * [
            course.schedule.expected if measure == "failures" else course.expected_by(measure, "system")
            for course in (self.kept, self.renewed)
        ]

    def discounted(self, rate: float, year: Time | None) -> "KeepOrRenew":
        """Bring each system's costs back to the present, by when they are expected to fall."""
        schedule = self.kept.schedule
        ages, assumed = age_in_a_year(self.kept.fleet, year, needed="The discount rate is for a year")
        years = schedule.edges[:, -1] / ages[schedule.system]
        # Only a fit of modes can tell that the dear failures come later than the rest.
        measure = "cost" if own_modes(schedule.fit) else "failures"
        present, so_far = np.zeros((2, *self.discount.shape))
        for step in range(1, _STEPS + 1):
            before = so_far
            so_far = self._with_schedule(edges=schedule.edges * step / _STEPS).expected(measure)
            present += (so_far - before) * (1 + rate) ** (-years * (step - 0.5) / _STEPS)
        said = f"Costs are present values, discounted at {share(rate)} a year. {assumed}".strip()
        discount = np.divide(present, so_far, out=np.ones_like(so_far), where=so_far > 0)
        return replace(self, discount=discount, notes=(*self.notes, said))

    def avoided(
        self, measure: str, places: np.ndarray, chosen: np.ndarray, price: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate both courses of the systems at these places.

        Return what the `chosen` avoid together, (D,), and the probability that each avoids more than its
        `price`, (S,), which is NaN for those that were not simulated.
        """
        old, factors = self.kept.schedule, self._factors(measure)
        total, pays = np.zeros(old.futures), np.full(len(chosen), np.nan)
        if not len(places):
            return total, pays
        system, names = old.system[places], [old.future.names[i] for i in places]
        future = replace(old.future, system=system, names=names, delay=np.zeros(len(places)))
        some = self._with_schedule(edges=old.edges[places], future=future)
        courses = (course.each_system(measure) for course in (some.kept, some.renewed))
        for (rows, kept), (_, new) in zip(*courses, strict=True):
            few = places[rows]
            gain = kept * factors[0, few] - new * factors[1, few]
            total += gain[:, chosen[few]].sum(axis=1)
            if price is not None:
                pays[few] = (gain > price[few]).mean(axis=0)
        return total, pays
