"""Dated changes and a yearly season, which multiply the failure rate at every age alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data import ages, units
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes import timeline
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.poisson import PoissonProcess
from bayesrepair.processes.terms import coding, dated_changes, season
from bayesrepair.processes.terms.coding import Regressor
from bayesrepair.processes.terms.covariates import Covariates, WithCovariates, check_design
from bayesrepair.processes.terms.term import Term
from bayesrepair.processes.wrapper import Wrapper

YEARS_AHEAD = 10  # past the record; after that the season stands at its mean, so that far ages stay cheap
_HARMONICS = 2  # enough for a sharp winter, or for two peaks a year


@dataclass(frozen=True, repr=False)
class WithCalendar(Wrapper):
    """A process whose failure rate also depends on the date. The fleet must have dates.

    Each change multiplies the rate from its date on by `rate_ratio`, whose logarithm `effect` takes the
    prior. The season multiplies it by a smooth curve that averages 1 over the year. The level is that of a
    system before any change.

    Parameters
    ----------
    process : Process, optional
        The power law (the default) or another Poisson process. It may have other terms, or pooling.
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
    _depth: ClassVar[int] = 21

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
    def _regressors(self) -> tuple[Regressor, ...]:
        """The changes, after any covariates: they share one design matrix, and one vector of effects."""
        own = tuple(Regressor(name, when=when) for name, when in dict(self.changes).items())
        return (*(self.process._coding if isinstance(self.process, WithCovariates) else ()), *own)

    def _factors(self) -> Iterator[str]:
        if self.changes:
            yield f"dated changes ({', '.join(dict(self.changes))})"
        if self.season:
            yield "season"

    def _settled(self, fleet: Fleet) -> Self:
        ages.dates_of(fleet)
        columns = self.process.columns if isinstance(self.process, WithCovariates) else ()
        for name, when in dict(self.changes).items():
            if name in columns:
                raise DataError(f"{name!r} names both a change and a covariate. Rename the change.")
            if not isinstance(when, str) and not self._checked:
                for system in dict(when).keys() - set(fleet.systems):
                    raise unknown(f"system in the dates of {name!r}:", system, fleet.systems)
            _check_sides(fleet, Regressor(name, when=when))
        if self._regressors:
            check_design(fleet, self._regressors)
        return replace(self, _checked=True)

    def _add_terms(self, terms: tuple[Term, ...], baseline: ScaledModel) -> tuple[Term, ...]:
        fleet = baseline.fleet
        if self.changes:
            others = (term for term in terms if not isinstance(term, Covariates))
            size = self.process.size if isinstance(self.process, WithCovariates) else None
            terms = (*others, Covariates(fleet, self._regressors, size))
        if not self.season:
            return terms
        until = timeline.last_moment(fleet) + YEARS_AHEAD * units.SECONDS["years"]
        harmonics = _HARMONICS if self.season is True else int(self.season)
        return (*terms, season.Season(ages.dates_of(fleet), harmonics, until))


def _check_sides(fleet: Fleet, change: Regressor) -> None:
    """Refuse a change with no watched time on one side of it."""
    sides = np.unique(coding.design(fleet, (change,)).seen)
    if len(sides) < 2:
        record = (
            f"{timeline.day(timeline.first_moment(fleet))} to {timeline.day(timeline.last_moment(fleet))}"
        )
        raise DataError(
            f"No system was watched {'before' if sides[0] else 'after'} the change {change.column!r}, so "
            f"there is nothing to compare. The record runs from {record}. Check the date, or leave the "
            "change out."
        )
