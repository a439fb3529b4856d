"""The processes whose systems are partially pooled."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Self

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.pooling.alike import PerSystem, Pooling
from bayesrepair.processes.pooling.groups import GroupPooling
from bayesrepair.processes.pooling.partial import PartialPooling
from bayesrepair.processes.pooling.retirement import RetirementPooling
from bayesrepair.processes.process import Process, layers
from bayesrepair.processes.terms import nesting
from bayesrepair.processes.wrapper import Wrapper, optional

if TYPE_CHECKING:
    from bayesrepair.processes.intensity import IntensityModel


@dataclass(frozen=True, repr=False)
class Hierarchical(PerSystem):
    """Systems that differ but are alike, so that one with few failures borrows from the rest.

    The systems' levels are gamma-distributed with mean `m_ref` and coefficient of variation `level_cv`.
    Their log β are normal around log `beta` with standard deviation `beta_spread`; in a piecewise process,
    one factor scales a system's β in every segment. A posterior has each system's `system_m_ref` and
    `system_beta`, and `new_m_ref` and `new_beta` for a system not yet seen.

    Parameters
    ----------
    process : Process, optional
        The power law (the default), a piecewise or another Poisson process. It may have any terms.
    vary : list of {"m_ref", "beta"}
        What differs between systems: the level (the default), the shape, or both.
    groups : str, optional
        A column of `fleet.covariates`, such as "site". Each of its groups then has a lognormal factor on the
        level, with mean 1 and coefficient of variation `group_cv`, and `level_cv` is the spread within them.
    ref_age : float, optional
        The age at which the levels are stated. By default, the longest observed age.
    """

    groups: str | None = optional()

    _key: ClassVar[str] = "hierarchical"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.groups, str | None):
            raise DataError(f'groups names one column, such as "site"; got {self.groups!r}.')
        if self.groups is not None and "m_ref" not in self.vary:
            raise DataError('Groups differ in their levels, so vary must include "m_ref".')

    def _settled(self, fleet: Fleet) -> Self:
        if self.groups is not None:
            nesting.groups_in(fleet, self.groups)
            if any(self.groups in getattr(layer, "columns", ()) for layer in layers(self)):
                raise DataError(f"{self.groups!r} is given both as groups and as a covariate. Keep one.")
        return self

    def _factors(self) -> Iterator[str]:
        if self.groups is not None:
            yield f"each group's own level ({self.groups})"
        yield from super()._factors()

    @property
    def _title(self) -> str:
        return f"hierarchical {self.process._title}"

    def _pooling(self, model: "IntensityModel") -> Pooling:
        return (PartialPooling if self.groups is None else GroupPooling)(model, self.vary)


class _GroupsAndRetirement(GroupPooling, RetirementPooling):
    """Retirement goes by a system's level against that of its own group."""


@dataclass(frozen=True, repr=False)
class WithRetirement(Wrapper):
    """The joint frailty model, for a fleet whose worst systems are retired first.

    A system whose level is u times that of a typical one is retired at the hazard u^α h(t) exp(c z). α is
    `association`: 0 if retirement has nothing to do with health. h is the Weibull hazard of cumulative
    running time t, with the shape `retirement_beta` and the scale `retirement_eta`. Any covariates z have
    the `retirement_effect` c. The likelihood is that of the failures and of `fleet.retired` together.

    Parameters
    ----------
    process : Process, optional
        `Hierarchical` (the default), around a Poisson process with any terms.
    early_ends : bool, optional
        Also take as retired every system whose record ends before the fleet's: by date if there are dates,
        and otherwise by age. That is wrong for undated systems that entered service at different times.
    ref_age : float, optional
        The age at which the levels and `retirement_hazard` are stated. By default, the longest observed age.
    """

    process: Process = field(default_factory=Hierarchical)
    early_ends: bool | None = optional()

    _key: ClassVar[str] = "with_retirement"
    _depth: ClassVar[int] = 95

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any(isinstance(x, Hierarchical) and "m_ref" in x.vary for x in layers(self.process)):
            raise DataError(
                "WithRetirement needs systems whose levels are pooled, as in "
                "WithRetirement(Hierarchical(PowerLaw()))."
            )
        if not isinstance(self.early_ends, bool | None):
            raise DataError(f"early_ends must be True or False; got {self.early_ends!r}.")

    @property
    def _title(self) -> str:
        return f"retirement-adjusted {self.process._title}"

    def _factors(self) -> Iterator[str]:
        return iter(())

    def _pooling(self, model: "IntensityModel") -> Pooling:
        grouped = isinstance(model.pooling, GroupPooling)
        return (_GroupsAndRetirement if grouped else RetirementPooling)(model, model.pooling.vary)
