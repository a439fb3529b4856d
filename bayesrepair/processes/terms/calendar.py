"""Dated changes and a yearly season, which multiply the failure rate at every age alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.intervals import stated
from bayesrepair.data import ages, units
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.course import Course
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import model_for
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import REAL, Parameter
from bayesrepair.processes.poisson import PoissonModel, PoissonProcess
from bayesrepair.processes.priors.distributions import Normal
from bayesrepair.processes.terms import coding, dated_changes, season, separation
from bayesrepair.processes.terms.coding import Term
from bayesrepair.processes.terms.covariates import WithCovariates, WithCovariatesModel, check_design
from bayesrepair.processes.varying import Varying

YEARS_AHEAD = 10  # past the record; after that the season stands at its mean, so that far ages stay cheap
_HARMONICS = 2  # enough for a sharp winter, or for two peaks a year


@dataclass(frozen=True)
class WithCalendar(Varying):
    """A process whose failure rate also depends on the date. The fleet must have dates.

    Each change multiplies the rate from its date on by `rate_ratio`, whose logarithm `effect` takes the
    prior. The season multiplies it by a smooth curve that averages 1 over the year. The level is that of a
    system before any change.

    Parameters
    ----------
    process : Process, optional
        The power law (the default) or another Poisson process. It may be `Hierarchical` or `WithCovariates`.
    changes : mapping, optional
        For each change's name, its date: ``{"seals": "2021-06-01"}``. For a retrofit, give a mapping from
        systems to their own dates, or the name of a covariate that holds them. A system with no date has
        not had the change.
    season : bool or int
        Whether the rate follows the time of year. A number from 1 to 6 sets how many harmonics the curve
        has; True is 2.
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    """

    process: PoissonProcess = field(default_factory=PowerLaw)
    changes: Mapping[str, Any] | Sequence[tuple[str, Any]] = field(default=(), kw_only=True)
    season: bool | int = field(default=False, kw_only=True)
    # Set by the first fleet. A part of that fleet may lack some of the systems that have dates.
    _checked: bool = field(default=False, kw_only=True, repr=False)

    _key: ClassVar[str] = "with_calendar"

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            given = dict(self.changes or ())
        except (TypeError, ValueError):
            raise DataError(
                f'changes must map names to dates, like {{"seals": "2021-06-01"}}; got {self.changes!r}.'
            ) from None
        changes = tuple((str(name), dated_changes.as_when(str(name), when)) for name, when in given.items())
        if (
            not isinstance(self.season, int | np.integer | np.bool_)
            or not 0 <= self.season <= season.MOST_HARMONICS
        ):
            raise DataError(
                f"season must be True, False, or a number of harmonics from 1 to {season.MOST_HARMONICS}; "
                f"got {self.season!r}."
            )
        if not changes and not self.season:
            raise DataError('WithCalendar needs changes, like {"seals": "2021-06-01"}, or season=True.')
        object.__setattr__(self, "changes", changes)
        object.__setattr__(self, "season", np.asarray(self.season).item())

    @property
    def _title(self) -> str:
        return f"calendar-adjusted {self.process._title}"

    @property
    def _terms(self) -> tuple[Term, ...]:
        own = tuple(Term(name, when=when) for name, when in dict(self.changes).items())
        return (*(self.process._coding if isinstance(self.process, WithCovariates) else ()), *own)

    def _filled(self, fleet: Fleet) -> Any:
        ages.dates_of(fleet)
        filled = super()._filled(fleet)
        if isinstance(pooled := filled.process, Varying) and not isinstance(pooled, WithCovariates):
            # Every nesting is one model, and it is computed with the pooling outside.
            return replace(pooled, process=replace(filled, process=pooled.process))._filled(fleet)
        columns = filled.process.columns if isinstance(filled.process, WithCovariates) else ()
        for name, when in dict(self.changes).items():
            if name in columns:
                raise DataError(f"{name!r} names both a change and a covariate. Rename the change.")
            if not isinstance(when, str) and not self._checked:
                for system in dict(when).keys() - set(fleet.systems):
                    raise unknown(f"system in the dates of {name!r}:", system, fleet.systems)
            _check_sides(fleet, Term(name, when=when))
        if filled._terms:
            check_design(fleet, filled._terms)
        return replace(filled, _checked=True)


def _check_sides(fleet: Fleet, term: Term) -> None:
    """Refuse a change with no watched time on one side of it."""
    sides = np.unique(coding.design(fleet, (term,)).seen)
    if len(sides) < 2:
        first, last = dated_changes.first_moment(fleet), dated_changes.last_moment(fleet)
        record = f"{dated_changes.day(first)} to {dated_changes.day(last)}"
        raise DataError(
            f"No system was watched {'before' if sides[0] else 'after'} the change {term.column!r}, so there "
            f"is nothing to compare. The record runs from {record}. Check the date, or leave the change out."
        )


class WithCalendarModel(WithCovariatesModel, of=WithCalendar):
    """`WithCalendar`, bound to a fleet. It takes in any covariates, as further columns of one design."""

    process: WithCalendar  # type: ignore[assignment]

    @cached_property
    def inner(self) -> PoissonModel:
        wrapped = self.process.process
        return model_for(wrapped.process if isinstance(wrapped, WithCovariates) else wrapped, self.fleet)

    @cached_property
    def coding(self) -> tuple[Term, ...]:
        return self.process._terms

    @property
    def harmonics(self) -> int:
        """The season's number of harmonics; 0 if there is none."""
        return _HARMONICS if self.process.season is True else int(self.process.season)

    @cached_property
    def changing(self) -> Course | None:
        if not self.harmonics:
            return super().changing
        until = dated_changes.last_moment(self.fleet) + YEARS_AHEAD * units.SECONDS["years"]
        return Course(self.design.steps, self.design.matrix, ages.dates_of(self.fleet), until)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        meaning = "the weight of each yearly wave in the log of the failure rate"
        waves = Parameter("season", meaning, Normal(0, 0.5), role="effect", range=REAL, dims=("wave",))
        return (*super().parameters, *[waves] * bool(self.harmonics))

    @property
    def coords(self) -> dict[str, list[Any]]:
        return super().coords | ({"wave": season.labels(self.harmonics)} if self.harmonics else {})

    def log_season(self, p: dict[str, Any], xp: Ops) -> Any:
        return season.log_factors(p["season"], self.harmonics, xp) if self.harmonics else None

    def cautions(self, fitted: PoissonModel, p: Params) -> list[str]:
        """Say where the record cannot bear out a ratio or the season. `fitted` is this model, or wraps it."""
        notes = []
        for term in self.coding:
            if term.when is not None:
                column = coding.design(self.fleet, (term,)).steps
                notes += separation.from_ageing(self.fleet, term.column, column)
                notes += separation.bad_spell(fitted, p, term.column, column)
        return notes + (separation.of_season(self.fleet) if self.harmonics else [])

    @property
    def provisos(self) -> list[str]:
        own = [term.column for term in self.coding if term.when and not dated_changes.fleet_wide(term.when)]
        return [separation.PICKED.format(listing(map(repr, own)))] if own else []

    def sentences(self, p: Params, level: float) -> list[str]:
        return [*super().sentences(p, level), *([describe_season(p, level)] if self.harmonics else [])]


def describe_season(p: Params, level: float) -> str:
    """Say which months are the worst and the best, and by how much."""
    months = season.by_month(season.factors(p["season"]))
    typical = np.median(months, axis=0)
    high, low = int(typical.argmax()), int(typical.argmin())
    return (
        f"The season is highest in {season.MONTHS[high]} and lowest in {season.MONTHS[low]}; the ratio of "
        f"their failure rates is {stated(months[:, high] / months[:, low], level)}."
    )
