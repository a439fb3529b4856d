"""The pieces of a block diagram."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair.bayes.resolve import each, is_fixed, resolve
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params
from bayesrepair.processes.priors.distributions import Fixed
from bayesrepair.processes.repair.gap_laws import law_name
from bayesrepair.processes.repair.renewal import Renewal, RenewalModel
from bayesrepair.processes.simulation import empty_fleet

_DEEPEST = 100  # levels of blocks; far more would overflow Python's stack
TOO_DEEP = f"Blocks nest at most {_DEEPEST} levels deep. Flatten them: Series('a', 'b', 'c') is one level."


def names(what: str, value: object) -> tuple[str, ...]:
    """Check one part's name, or a list of them."""
    items = [value] if isinstance(value, str) else value
    if not (isinstance(items, Sequence) and items and all(isinstance(x, str) and x for x in items)):
        raise DataError(f"{what} needs a part's name, or a list of names; got {value!r}.")
    return tuple(dict.fromkeys(items))


@dataclass(frozen=True, init=False, repr=False)
class KOutOfN:
    """A block that works while at least `k` of its members do. A member is a part's name or another block."""

    k: int
    members: tuple["str | KOutOfN", ...]
    _depth: int

    def __init__(self, k: int, *members: "str | KOutOfN") -> None:
        if not members:
            raise DataError("A block needs at least one member: a part's name or another block.")
        for member in members:
            if not isinstance(member, str | KOutOfN) or not member:
                raise DataError(f"Each member of a block is a part's name or another block; got {member!r}.")
        if require.whole("k", k) > len(members):
            raise DataError(f"k must be at most the block's {len(members)} members; got {k}.")
        depth = 1 + max((member._depth for member in members if isinstance(member, KOutOfN)), default=0)
        if depth > _DEEPEST:
            raise DataError(TOO_DEEP)
        object.__setattr__(self, "_depth", depth)
        object.__setattr__(self, "k", int(k))
        object.__setattr__(self, "members", members)

    def _nested(self) -> Iterator["KOutOfN"]:
        """Yield this block, then all those inside it."""
        yield self
        for member in self.members:
            if isinstance(member, KOutOfN):
                yield from member._nested()

    def __repr__(self) -> str:
        shown = (self.k, *self.members) if type(self) is KOutOfN else self.members
        return f"{type(self).__name__}({', '.join(map(repr, shown))})"


class Series(KOutOfN):
    """A block that works while all its members do. A member is a part's name or another block."""

    def __init__(self, *members: str | KOutOfN) -> None:
        super().__init__(len(members), *members)


class Parallel(KOutOfN):
    """A block that works while any of its members does. A member is a part's name or another block."""

    def __init__(self, *members: str | KOutOfN) -> None:
        super().__init__(1, *members)


def is_redundant(structure: KOutOfN) -> bool:
    """Say whether the system can run with any part failed."""
    return any(block.k < len(block.members) for block in structure._nested())


@dataclass(frozen=True)
class Service:
    """Preventive maintenance that makes some parts as good as new.

    Parameters
    ----------
    parts : str or list of str
        Parts, or sets of identical parts.
    every : float, optional
        The running time, in the fleet's unit, since the parts were last all new together.
    on_failure : bool
        Whether replacing a failed one of the parts renews them all.
    name : str, optional
        What the log's `component` column calls this service.
    """

    parts: str | Sequence[str]
    every: float | None = field(default=None, kw_only=True)
    on_failure: bool = field(default=False, kw_only=True)
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", names("A service", self.parts))
        if self.every is not None:
            interval = require.number("The service interval `every`", self.every, positive=True)
            object.__setattr__(self, "every", interval)
        if not isinstance(self.on_failure, bool):
            raise DataError(f"on_failure must be true or false; got {self.on_failure!r}.")
        if not isinstance(self.name, str | None):
            raise DataError(f"A service's name must be text; got {self.name!r}.")
        if self.every is None and not self.on_failure and not self.name:
            raise DataError(
                "This service never happens. Give it every=, on_failure=True, or a name in the log."
            )


@dataclass(frozen=True, init=False, repr=False)
class Life:
    """The distribution of a part's life: stated, to be fitted, or some of each.

    Parameters
    ----------
    distribution : {"weibull", "lognormal", "gamma"}
    **values : float or prior
        Any parameters of `Renewal`, such as `shape` and `scale`, or `mu` and `sigma`, in the fleet's unit.
        A number states the value. A prior is used by a Bayesian fit. The rest are fitted.
    """

    distribution: str
    values: dict[str, Any]

    def __init__(self, distribution: str = "weibull", **values: Any) -> None:
        object.__setattr__(self, "distribution", law_name(distribution))
        resolved = resolve(self._model, values)
        object.__setattr__(self, "values", {name: each(resolved[name])[0] for name in values})
        if "n_gaps" in values and is_fixed(resolved["n_gaps"]):
            raise DataError("n_gaps depends on the log. State a life's level as scale or mean_gap.")

    @property
    def _process(self) -> Renewal:
        return Renewal(self.distribution, ref_age=1)

    @property
    def _model(self) -> RenewalModel:
        return bind(self._process, empty_fleet(1))

    @property
    def _held(self) -> dict[str, float]:
        return {name: prior.value for name, prior in self.values.items() if isinstance(prior, Fixed)}

    @cached_property
    def _stated(self) -> Params | None:
        """The shape `k` and the `scale` as one draw, if nothing is left to fit."""
        if len(self._held) < 2:
            return None
        model = self._model
        return model.law(model.complete(model.point(self._held)))

    def __repr__(self) -> str:
        values = (
            f"{name}={x:g}" if isinstance(x, Real) else f"{name}={x}"
            for name, x in (self.values | self._held).items()
        )
        return f"Life({', '.join([repr(self.distribution), *values])})"
