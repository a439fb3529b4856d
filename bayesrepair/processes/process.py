"""What a user types to choose a model: frozen settings, and nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

from bayesrepair._common import require
from bayesrepair._common.discovery import import_all
from bayesrepair._common.errors import DataError, unknown
from bayesrepair.data.ages import age_from
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import is_timed

USERS_OWN = "own_shape"  # the key of every rate shape that is not the package's

_REGISTRY: dict[str, type["Process"]] = {}


@dataclass(frozen=True)
class Process:
    """A description of how failures arise. It holds no data and no priors.

    Parameters
    ----------
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    """

    ref_age: float | None = field(default=None, kw_only=True)

    _key: ClassVar[str] = USERS_OWN  # the name in analysis files, saved fits and on the command line
    _has_beta: ClassVar[bool] = False  # whether it has a `beta`, of which each system may have its own
    # The keys of the wrappers that it takes, if it is not Poisson.
    _wrapped_by: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        if "_key" in vars(cls):
            _REGISTRY[cls._key] = cls

    def __post_init__(self) -> None:
        if self.ref_age is not None and not is_timed(self.ref_age):
            object.__setattr__(self, "ref_age", require.number("ref_age", self.ref_age, positive=True))

    @property
    def _title(self) -> str:
        return self._key.replace("_", " ")

    def _filled(self, fleet: Fleet) -> Self:
        """Check that the process suits the fleet, and fill in the settings that depend on it."""
        if isinstance(self.ref_age, float):
            return self
        age = fleet.max_age if self.ref_age is None else self.ref_age
        return replace(self, ref_age=age_from(fleet, "ref_age", age, positive=True))

    def _described(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, Process):
                return value._described()
            return list(value) if isinstance(value, tuple) else value

        return {"name": self._key} | {item.name: plain(getattr(self, item.name)) for item in fields(self)}


def layers(process: Any) -> list[Any]:
    """Return a process, the one that it wraps, and so on. The last is the baseline."""
    inner = getattr(process, "process", None)
    return [process, *(layers(inner) if isinstance(inner, Process) else ())]


def stated_ref_age(process: Process) -> Any:
    """Return the `ref_age` that any layer of a process gives, or None. Refuse two that differ."""
    given = list(dict.fromkeys(layer.ref_age for layer in layers(process) if layer.ref_age is not None))
    if len(given) > 1:
        first, second, *_ = (str(age).removesuffix(".0") for age in given)
        raise DataError(f"ref_age is given as both {first} and {second}. Give one.")
    return given[0] if given else None


def includes(process: object, kind: type[Process]) -> bool:
    """Say whether a process is of this kind, or wraps one that is."""
    return any(isinstance(layer, kind) for layer in layers(process))


def registry() -> dict[str, type[Process]]:
    """Return each of the package's processes by its key."""
    import_all("bayesrepair.processes")
    return dict(sorted(_REGISTRY.items()))


def from_dict(
    description: Mapping[str, Any], own: Callable[[dict[str, Any]], Process] | None = None
) -> Process:
    """Make a process from ``{"name": key, option: value, ...}``. An option may be another such mapping.

    `own` makes a user's shape from its options. No description can name any other class.
    """
    options, known = dict(description), registry()
    name = str(options.pop("name", "power_law")).replace("-", "_")
    if name == USERS_OWN and own:
        return own(options)
    if name not in known:
        raise unknown("process", name, known)
    valid = [item.name for item in fields(known[name])]
    for option, value in options.items():
        if option not in valid:
            raise unknown(f"option of the {name} process", option, valid)
        if option == "process":
            options[option] = from_dict(value if isinstance(value, Mapping) else {"name": value}, own)
    try:
        return known[name](**options)
    except TypeError as error:
        raise DataError(f"The {name} process cannot be made from these options: {error}.") from None
