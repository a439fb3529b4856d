"""How systems differ beyond what the terms explain. The base of every kind is that they do not."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.draws import Params
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.future import Future, Scenario
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.model import model_for
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.part import Part
from bayesrepair.processes.poisson import PoissonProcess
from bayesrepair.processes.process import layers
from bayesrepair.processes.wrapper import Wrapper

if TYPE_CHECKING:
    from bayesrepair.processes.intensity import IntensityModel

# Values by system, each (D, systems, ...): always "m_ref", and "beta" if it differs. Where a level is not
# known but gamma-distributed, "m_ref" is its mean and "dispersion" its squared coefficient of variation.
Own = dict[str, np.ndarray]
Mixture = tuple[Own, np.ndarray]  # kinds of system, and the share of each

_MAY_VARY = ("m_ref", "beta")


@dataclass(frozen=True, repr=False)
class PerSystem(Wrapper):
    """A process in which each system has its own level, its own β, or both."""

    process: PoissonProcess = field(default_factory=PowerLaw)
    vary: Sequence[str] = ("m_ref",)

    _depth: ClassVar[int] = 90

    def __post_init__(self) -> None:
        super().__post_init__()
        names = list(self.vary) if isinstance(self.vary, list | tuple | set) else [self.vary]
        names = ["m_ref" if name in ("level", "lam", "eta", "n_expected") else name for name in names]
        for name in names or [""]:
            if name not in _MAY_VARY:
                raise unknown("parameter to vary", name, _MAY_VARY)
        *inner, baseline = layers(self.process)
        if any(isinstance(layer, PerSystem) for layer in inner):
            raise DataError("Systems are either pooled or unpooled. Use one of Hierarchical and Unpooled.")
        if "beta" in names and not baseline._has_beta:
            raise DataError(f'The {baseline._title} process has no beta to vary. Use vary=["m_ref"].')
        object.__setattr__(self, "vary", tuple(name for name in _MAY_VARY if name in names))

    def _factors(self) -> Iterator[str]:
        own = " and ".join("β" if name == "beta" else "level" for name in self.vary)
        yield f"each system's own {own} ({self._key})"


class Pooling(Part):
    """Systems that are alike, but for their terms.

    A system's *typical* level is the fleet's times its terms' present factors: what would be expected of it
    before its own history is seen.

    Attributes
    ----------
    vary : tuple of str
        What each system has of its own, of "m_ref" and "beta".
    """

    has_level: ClassVar[bool] = True  # whether the fleet has a level, which takes a prior

    def __init__(self, model: "IntensityModel", vary: Sequence[str] = ()) -> None:
        self.model, self.fleet, self.vary = model, model.fleet, tuple(vary)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {"system": list(self.fleet.systems)} if self.vary else {}

    @property
    def without(self) -> Any:
        """The same model with no pooling."""
        pooled = next(layer for layer in layers(self.model.process) if isinstance(layer, PerSystem))
        return model_for(pooled.process, self.fleet)

    def own_parameter(self, name: str) -> Parameter:
        """Return one of the baseline's parameters, with a value for each system."""
        item = self.model.baseline.reported[name]
        return replace(
            item, name=f"system_{name}", meaning=f"each system's {name}", dims=("system", *item.dims)
        )

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        """Return each fold's log-likelihood: (D, folds)."""
        return ScaledModel.pointwise(self.model, p, folds)

    def typical(self, p: Params, system: np.ndarray) -> np.ndarray:
        """Return the typical levels of these systems of the fleet: (D, systems)."""
        return self.model.typical(p, system)

    def own(self, p: Params, system: np.ndarray, rng: np.random.Generator | None = None) -> Own:
        """Return the values of these systems of the fleet. With `rng`, draw any that `p` leaves open."""
        return {"m_ref": self.model.typical(p, system)}

    def of_each(self, p: Params, system: np.ndarray, rng: np.random.Generator | None = None) -> Own:
        """As `own`, for systems in any order and with repeats."""
        seen, place = np.unique(system, return_inverse=True)
        return {name: values[:, place] for name, values in self.own(p, seen, rng).items()}

    def members(self, p: Params) -> Mixture:
        """Return the fleet's systems."""
        if not self.vary:
            return self.newcomer(p)
        size = self.fleet.n_systems
        return self.own(p, np.arange(size)), np.full(size, 1 / size)

    def newcomer(self, p: Params, *, for_mean: bool = True) -> Mixture:
        """Return what a new system may be. A probability can be averaged over tails where a mean cannot."""
        system, share = self.model.kinds
        return {"m_ref": self.model.typical(p, system)}, share

    def draw_around(self, p: Params, typical: np.ndarray, rng: np.random.Generator) -> Own:
        """Draw the values of independent systems with no history, given their typical levels (D, systems)."""
        return {"m_ref": typical}

    def with_members(self, p: Params, rng: np.random.Generator) -> Params:
        """Draw afresh any values of the fleet's systems that `p` lacks, as a simulation needs."""
        return p

    def watched(self, p: Params, rng: np.random.Generator) -> Fleet:
        """Return the fleet whose windows a simulation fills, given `with_members`."""
        return self.fleet

    def stating(self, values: Mapping[str, Any]) -> tuple[Self, Mapping[str, Any]]:
        """Return a copy for a new system with these values of columns, and those left for the terms."""
        return copy.copy(self), values

    def scenario(self, p: Params, future: Future) -> Scenario | None:
        """As `Model.scenario`."""
        return self.model.scenario_of_terms(p, future)

    def with_systems(self, p: Params, rng: np.random.Generator) -> Params:
        """Add to posterior draws whatever was integrated out of them."""
        return p

    def leaves_open(self, p: Params, *, new: bool) -> bool:
        """Say whether a draw leaves open the values of the fleet's systems, or with `new` of new ones."""
        return False
