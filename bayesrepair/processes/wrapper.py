"""Processes that wrap another, to add a term or to let systems differ. Any nesting of them is one model."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.poisson import PoissonProcess
from bayesrepair.processes.process import Process, layers, stated_ref_age

if TYPE_CHECKING:
    from bayesrepair.processes.intensity import IntensityModel
    from bayesrepair.processes.level import ScaledModel
    from bayesrepair.processes.pooling.alike import Pooling
    from bayesrepair.processes.terms.term import Term


def optional() -> Any:
    """Declare a setting that is printed and stored only if it is given, so that older files still match."""
    return field(default=None, kw_only=True, metadata={"optional": True})


@dataclass(frozen=True, repr=False)
class Wrapper(PoissonProcess):
    """The settings of a term or of a kind of pooling. A subclass gives `_add_terms` or `_pooling`."""

    process: Process

    _depth: ClassVar[int] = 50  # whatever their order as typed, wrappers are nested with the least innermost

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        if not isinstance(self.process, Process):
            raise DataError(
                f"{name} takes a process first, such as bayesrepair.PowerLaw(); got {self.process!r}."
            )
        baseline = baseline_of(self.process)
        if not takes(baseline, self._key):
            others = " or ".join(key.title().replace("_", "") for key in baseline._wrapped_by)
            cure = f"Wrap it in {others} only" if others else "Fit it to each group of systems"
            raise DataError(
                f"{name} cannot wrap the {baseline._title} process: it needs a Poisson process with one "
                f"rate. {cure}, or give {name} another process, such as PowerLaw()."
            )
        if any(type(inner) is type(self) for inner in layers(self.process)):
            raise DataError(f"{name} cannot wrap another {name}. Give all its options to one.")
        stated_ref_age(self)

    def _unset(self) -> set[str]:
        return {x.name for x in fields(self) if x.metadata.get("optional") and getattr(self, x.name) is None}

    def __repr__(self) -> str:
        shown = [item.name for item in fields(self) if item.repr and item.name not in self._unset()]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def __str__(self) -> str:
        factors = [factor for layer in wrappers_of(self) for factor in layer._factors()]
        return f"Failure rate = {' × '.join([baseline_of(self)._title, *factors])}"

    def _described(self) -> dict[str, Any]:
        return {name: value for name, value in super()._described().items() if name not in self._unset()}

    def _filled(self, fleet: Fleet) -> Any:
        process: Any = replace(baseline_of(self), ref_age=stated_ref_age(self))._filled(fleet)
        for layer in wrappers_of(self):
            process = replace(layer, process=process, ref_age=process.ref_age)._settled(fleet)
        return process

    def _settled(self, fleet: Fleet) -> Self:
        """Check this layer against the fleet, and fill in its settings. Those within it are filled in."""
        return self

    def _factors(self) -> Iterator[str]:
        """Name what this layer multiplies the rate by."""
        yield self._key.removeprefix("with_").replace("_", " ")

    def _add_terms(self, terms: tuple["Term", ...], baseline: "ScaledModel") -> tuple["Term", ...]:
        """Return the terms of the layers within, with this one's."""
        return terms

    def _pooling(self, model: "IntensityModel") -> "Pooling | None":
        """Return how systems differ, if this layer says."""
        return None


def baseline_of(process: Process) -> Process:
    """Return the process inside all the wrappers."""
    return next(layer for layer in layers(process) if not isinstance(layer, Wrapper))


def takes(process: Process, wrapper: str) -> bool:
    """Say whether a process's baseline goes with the wrapper that has this key."""
    baseline = baseline_of(process)
    return isinstance(baseline, PoissonProcess) or wrapper in baseline._wrapped_by


def wrappers_of(process: Process) -> list[Wrapper]:
    """Return a process's wrappers in the order in which they act, however they were nested."""
    return sorted((x for x in layers(process) if isinstance(x, Wrapper)), key=lambda layer: layer._depth)


def formula_of(process: Process) -> list[str]:
    """Return the line that shows a fit's terms, if it has any."""
    return [f"{process}."] if isinstance(process, Wrapper) else []
