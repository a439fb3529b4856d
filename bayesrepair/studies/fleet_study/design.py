"""What a study simulates and asks: its settings, and the cells of its grid."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair.bayes.resolve import GivenPriors, Priors, resolve
from bayesrepair.data.changes import moments
from bayesrepair.data.dating import steady
from bayesrepair.data.fleet import Fleet, with_failures, with_records
from bayesrepair.data.records import Events
from bayesrepair.data.units import kinds_in
from bayesrepair.decisions.shared import SEARCH
from bayesrepair.processes.binding import bind
from bayesrepair.processes.intensity import term_of
from bayesrepair.processes.priors.distributions import LogNormal
from bayesrepair.processes.priors.notation import as_prior, stored
from bayesrepair.processes.process import Process
from bayesrepair.processes.simulation import empty_fleet
from bayesrepair.processes.terms.covariates import Covariates, comparison
from bayesrepair.studies.fleet_study.quantities import STANDARD, Element, changes_at
from bayesrepair.studies.fleet_study.truth import Truth

WRONG = "posterior: confidently wrong"
IN_SERVICE = "in_service"  # a covariate of dates that puts the systems on the calendar, with ages in days
_WRONG_SPREAD = 0.1  # of log β: sure to within about ±17%


@dataclass(frozen=True)
class Observation:
    """How a fleet of any size and age is watched."""

    start: float
    stagger: float
    inspections: tuple[float, ...] | None
    covariates: dict[str, list[Any]]

    @property
    def from_new(self) -> bool:
        """Whether every failure's age is recorded from age 0, as the exact interval of β requires."""
        return not self.start and self.inspections is None

    def fleet(self, systems: int, end: float) -> Fleet:
        """Return the systems, with no failure yet."""
        if self.start >= end:
            raise DataError(f"start must be before end; got {self.start:g} and {end:g}.")
        ends = end - (end - self.start) * self.stagger * np.linspace(0, 1, systems)
        fleet = empty_fleet(ends, self.start, self.inspections)
        if not self.covariates:
            return fleet
        columns = {name: [x[i % len(x)] for i in range(systems)] for name, x in self.covariates.items()}
        if kinds_in(columns.get(IN_SERVICE, 0)) == {"date"}:
            zero = moments(IN_SERVICE, pd.Series(columns[IN_SERVICE]))
            fleet = with_records(fleet, dates=steady(zero, 1.0))
        return replace(fleet, covariates=pd.DataFrame(columns, pd.Index(fleet.systems, name="system")))


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """All that decides a study's table."""

    process: Process
    truths: tuple[Truth, ...]
    systems: tuple[int, ...]
    ends: tuple[float, ...]
    layout: Observation
    priors: dict[str, GivenPriors]  # by method
    wrong_prior: bool
    planning: bool  # only the posterior's answers are wanted
    quantities: tuple[str, ...]
    horizon: float | None
    age: float | None
    costs: tuple[float, float] | None  # of a repair and of an overhaul
    max_age: float | None
    level: float
    replicates: int
    engine: str | None
    draws: int
    seed: int
    elements: dict[str, Element] = field(default_factory=dict)  # of the quantities that are parameters
    against: dict[str, float] | None = None  # the user's own `nulls`
    stop_after: int | None = None

    @property
    def nulls(self) -> dict[str, float]:
        """The value that an interval must exclude to detect an effect, for each quantity that has one."""
        known = {name: item.no_effect for name, item in self.elements.items() if item.no_effect is not None}
        return {"beta": 1.0} | known | (self.against or {})

    def is_break(self, quantity: str) -> bool:
        """Say whether a quantity is the age of a break."""
        return quantity in self.elements and self.elements[quantity].parameter.role == "break"

    def detects(self, quantity: str) -> str | None:
        """Say what a quantity's power is the power to detect. None if it has no power."""
        if quantity not in self.nulls:
            return "the break" if self.is_break(quantity) else None
        if quantity == "beta" and self.nulls[quantity] == 1:
            return "wear-out"
        return f"that {STANDARD.get(quantity, quantity)} is not {self.nulls[quantity]:,.6g}"

    @property
    def comparisons(self) -> str:
        """A sentence on what the rate ratios compare, if there are any. A user may expect the reverse."""
        fleet = self.layout.fleet(max(self.systems), max(self.ends))
        term = term_of(bind(self.process, fleet), Covariates)
        named = [f"{x.column} ({comparison(x, 1)})" for x in (term.regressors if term else ())]
        return f"A rate ratio is that for {listing(named)}." if named else ""

    @property
    def answers(self) -> tuple[str, ...]:
        """What each method must answer. The MTBF follows from the intensity, and the loss from the age."""
        source = {"mtbf": "intensity", "overhaul_loss": "overhaul_age"}
        return tuple(dict.fromkeys(source.get(name, name) for name in self.quantities))

    def cells(self) -> list["Cell"]:
        """Return the grid, in the order of the table."""
        grid = itertools.product(self.truths, self.ends, self.systems)
        # A cell is sent to workers, so it carries no truth but its own.
        return [Cell(replace(self, truths=(truth,)), systems, end) for truth, end, systems in grid]

    def settings(self) -> dict[str, Any]:
        """Return plain values that differ whenever two designs do."""

        def written(priors: GivenPriors) -> Any:
            if isinstance(priors, Mapping):
                return {name: stored(as_prior(prior)) for name, prior in priors.items()}
            return priors

        plain = {item.name: getattr(self, item.name) for item in fields(self)} | vars(self.layout)
        del plain["layout"], plain["truths"], plain["elements"]
        return plain | {
            "process": self.process._described(),
            "truth": [truth.fingerprint() for truth in self.truths],
            "priors": [[name, written(priors)] for name, priors in self.priors.items()],
        }


@dataclass(frozen=True, eq=False)
class Cell:
    """One truth, fleet size and observed age. Ages are in the user's unit."""

    design: StudyDesign
    systems: int
    end: float

    @property
    def truth(self) -> Truth:
        """The true parameters."""
        return self.design.truths[0]

    @property
    def horizon(self) -> float:
        """The running time that is forecast."""
        return self.design.horizon or self.end / 2

    @property
    def age(self) -> float:
        """The age at which the intensity and the MTBF are judged."""
        return self.design.age or self.end

    @property
    def max_age(self) -> float:
        """The age at which a system is overhauled at the latest."""
        return self.design.max_age or SEARCH * self.end

    @property
    def shares(self) -> np.ndarray:
        """The probabilities of the estimate and of an interval's two ends."""
        return np.array([0.5, *require.tails(self.design.level)])

    def fleet(self) -> Fleet:
        """Return the cell's systems, with no failure yet."""
        return self.design.layout.fleet(self.systems, self.end)

    def generator(self, chunk: int) -> np.random.Generator:
        """Return a chunk's random numbers. They depend on the cell itself, not on its place in the grid."""
        key = f"{self.truth.name}|{self.systems}|{self.end!r}|{chunk}"
        return np.random.default_rng([self.design.seed, *key.encode(errors="replace")])

    def priors(self, fleet: Fleet) -> dict[str, GivenPriors]:
        """Return each Bayesian method's priors."""
        if not self.design.wrong_prior:
            return self.design.priors
        model, values = self.truth.draw(501, fleet, np.random.default_rng(0))
        beta = float(np.median(model.late_beta(values)))
        # A factor of two towards, and usually past, the opposite conclusion.
        wrong = LogNormal(math.log(beta / 2 if beta > 1 else 2 * max(beta, 0.05)), _WRONG_SPREAD)
        base = self.design.priors["posterior"]
        return self.design.priors | {WRONG: {**(base if isinstance(base, Mapping) else {}), "beta": wrong}}

    def resolved(self, fleet: Fleet) -> dict[str, Priors]:
        """Return each Bayesian method's priors, checked and with the defaults filled in."""
        windows = fleet._records.windows
        # Whether a reference prior's posterior is proper depends on the failures, so every window gets one.
        exact = ~windows.counted
        failures = Events.plain(windows.cycle[exact], (windows.start + windows.end)[exact] / 2)
        sample = with_failures(fleet, failures, np.ones(len(windows), dtype=int))
        model = bind(self.design.process, fleet).on(sample)
        return {name: resolve(model, priors) for name, priors in self.priors(fleet).items()}

    def has_no_effect(self, quantity: str) -> bool:
        """Say whether the truth leaves nothing to detect, so that every detection is a false alarm."""
        model, values = self.truth.draw(20, self.fleet(), np.random.default_rng(0))
        null, element = self.design.nulls.get(quantity), self.design.elements.get(quantity)
        if element is not None and null is None:  # a break
            return bool(np.allclose(changes_at(model, values, element), 0))
        if element is not None:
            true = element.values(model, values)
        elif quantity == "beta":
            true = model.late_beta(values)
            if null == 1:  # only a rising rate is wear-out
                return bool((true <= 1).all())
        else:
            rate = model.intensity(values, np.array([self.age]))
            true = 1 / rate if quantity == "mtbf" else rate
        return null is not None and bool(np.allclose(true, null, atol=0))

    def label(self) -> dict[str, Any]:
        """Return the columns that name the cell."""
        end = int(self.end) if self.end.is_integer() and self.end < 1e15 else self.end
        return {"truth": self.truth.name, "systems": self.systems, "end": end}


def name_methods(priors: Any) -> dict[str, GivenPriors]:
    """Return the priors of each Bayesian method, from one set of priors or from several by name."""

    def is_set(item: Any) -> bool:
        if isinstance(item, str):
            return item in ("default", "reference")
        return item is None or (isinstance(item, Mapping) and "family" not in item)

    if not isinstance(priors, Mapping) or not any(map(is_set, priors.values())):
        return {"posterior": priors}
    if not all(map(is_set, priors.values())):
        raise DataError(
            'priors must be one set, such as {"beta": ...}, or named sets, like {"expert": {"beta": ...}}, '
            "but not a mixture of the two."
        )
    others = {f"posterior: {name}": item for name, item in priors.items() if name != "posterior"}
    methods = {"posterior": priors.get("posterior")} | others
    if WRONG in methods:
        raise DataError("The study adds a prior named 'confidently wrong' itself. Give yours another name.")
    return methods
