"""A system as a block diagram: its parts, their lives and their maintenance, checked against each other."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.text import Printable, figure, plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.diagrams.blocks import KOutOfN, Life, Service, is_redundant, names
from bayesrepair.diagrams.notation import read_diagram

POLICY = (
    "A failed part that the system can do without stays failed until the system fails or the part is "
    "serviced. When the system fails, every failed part is renewed."
)


@dataclass(frozen=True, repr=False)
class Diagram(Printable):
    """A system as a block diagram. Repair takes no time, and makes a part as good as new.

    A failed part that the system can do without stays failed until the system fails or the part is
    serviced. When the system fails, every failed part is renewed. Parts fail independently.

    Parameters
    ----------
    structure : Series, Parallel or KOutOfN
        Each part appears once, by name.
    identical : mapping, optional
        Named sets of parts that share a distribution: ``{"front brake": ["left front", "right front"]}``.
    lives : mapping, optional
        A `Life`, or a distribution's name, for any part or set. The others are Weibull, to be fitted.
    services : list of Service, optional
        Preventive maintenance.
    """

    structure: KOutOfN
    _: KW_ONLY
    identical: Mapping[str, Sequence[str]] = field(default_factory=dict)
    lives: Mapping[str, Life | str] = field(default_factory=dict)
    services: Sequence[Service] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.structure, KOutOfN):
            raise DataError(
                f"A diagram's structure is a Series, Parallel or KOutOfN; got {self.structure!r}."
            )
        for option in ("identical", "lives"):
            if not isinstance(getattr(self, option), Mapping):
                raise DataError(f"{option} must be a mapping by name; got {getattr(self, option)!r}.")
        services = [self.services] if isinstance(self.services, Service) else self.services
        if not isinstance(services, Sequence) or not all(isinstance(item, Service) for item in services):
            raise DataError(f"services must be a list of Service; got {self.services!r}.")
        sets = {name: names(f"The set {name!r}", parts) for name, parts in self.identical.items()}
        object.__setattr__(self, "services", tuple(services))
        object.__setattr__(self, "identical", sets)
        object.__setattr__(self, "lives", dict(self.lives))
        self._check_names()

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Diagram":
        """Read a diagram from a TOML file."""
        return read_diagram(path, cls)

    def simulate(self, end: ArrayLike, *, unit: str | None = None, seed: int | None = None) -> Fleet:
        """Simulate the logs of systems watched from new to the ages `end`, with failed parts and services.

        Every life must be stated, and the parts in series.
        """
        from bayesrepair.diagrams.running import simulate_log  # loads Numba

        return simulate_log(self, end, unit, seed)

    def _check_names(self) -> None:
        shared = [part for parts in self.identical.values() for part in parts]
        labels = [*self.parts, *self.identical, *(item.name for item in self.services if item.name)]
        for fault, items in (("name", labels), ("member of a set of identical parts", shared)):
            if twice := [name for name, count in Counter(items).items() if count > 1]:
                raise DataError(f"{twice[0]!r} appears twice as a {fault} in the diagram. Give it once.")
        for part in shared:
            if part not in self.parts:
                raise unknown("part", part, self.parts)
        for name, life in self.lives.items():
            if name in shared:
                raise DataError(f"{name!r} shares the life of {self._kind_of[name]!r}. Give the life there.")
            if name not in self._lives:
                raise unknown("part", name, self._lives)
            if not isinstance(life, Life | str):
                raise DataError(
                    f"The life of {name!r} must be a Life or a distribution's name; got {life!r}."
                )
        _ = self._lives, self._serviced

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """The parts' names."""
        return tuple(x for block in self.structure._nested() for x in block.members if isinstance(x, str))

    @cached_property
    def _kind_of(self) -> dict[str, str]:
        """The name under which each part's life goes: its set's, or its own."""
        shared = {part: name for name, parts in self.identical.items() for part in parts}
        return {part: shared.get(part, part) for part in self.parts}

    @cached_property
    def _lives(self) -> dict[str, Life]:
        given = {kind: self.lives.get(kind, "weibull") for kind in self._kind_of.values()}
        return {kind: life if isinstance(life, Life) else Life(str(life)) for kind, life in given.items()}

    @cached_property
    def _serviced(self) -> list[tuple[str, ...]]:
        """The parts of each service."""
        known = {part: (part,) for part in self.parts} | dict(self.identical)
        for service in self.services:
            for name in service.parts:
                if name not in known:
                    raise unknown("part to service", name, known)
        return [tuple(dict.fromkeys(x for name in item.parts for x in known[name])) for item in self.services]

    def _blocks(self) -> list[str | pd.DataFrame]:
        lines = [f"Block diagram of {plural(len(self.parts), 'part')}: {self.structure!r}."]
        for kind, life in self._lives.items():
            members = f" ({listing(self.identical[kind])})" if kind in self.identical else ""
            lines.append(f"{kind}{members}: {life!r}{'' if life._stated else ', to be fitted'}.")
        for service, parts in zip(self.services, self._serviced, strict=True):
            when = [f"after {figure(service.every, 4)}"] if service.every else []
            if service.on_failure:
                when.append("when one of them fails")
            lines.append(f"Renewed {' and '.join(when) or 'only as logged'}: {listing(parts)}.")
        return [*lines, POLICY] if is_redundant(self.structure) else lines
