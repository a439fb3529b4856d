"""A diagram written in TOML."""

import os
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.diagrams.blocks import TOO_DEEP, KOutOfN, Life, Parallel, Series, Service

T = TypeVar("T")
_BLOCK_KEYS = ("series", "parallel", "k", "of")


def _table(what: str, value: Any, keys: Iterable[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise DataError(f"{what} must be a table; got {value!r}.")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown(f"key of {what}", key, keys)
    return value


def _block(value: Any) -> KOutOfN:
    table = _table("a block", value, _BLOCK_KEYS)
    members = next((table[key] for key in ("series", "parallel", "of") if key in table), None)
    if set(table) not in ({"series"}, {"parallel"}, {"k", "of"}) or not isinstance(members, list):
        raise DataError(
            f"A block is series = [...], parallel = [...], or k = 2 with of = [...]; got {table!r}."
        )
    inner = [member if isinstance(member, str) else _block(member) for member in members]
    return (
        KOutOfN(table["k"], *inner) if "k" in table else (Series if "series" in table else Parallel)(*inner)
    )


def _life(name: str, value: Any) -> Life:
    try:
        return Life(value) if isinstance(value, str) else Life(**_table("a life", value))
    except (DataError, TypeError) as error:
        raise DataError(f"The life of {name!r}: {error}") from None


def _diagram(table: dict[str, Any], make: Callable[..., T]) -> T:
    _table("a diagram", table, (*_BLOCK_KEYS, "identical", "lives", "services"))
    services = table.get("services", [])
    keys = ("parts", "every", "on_failure", "name")
    return make(
        _block({key: value for key, value in table.items() if key in _BLOCK_KEYS}),
        identical=table.get("identical", {}),
        lives={name: _life(name, value) for name, value in _table("lives", table.get("lives", {})).items()},
        services=[
            Service(_table("a service", item, keys).pop("parts", []), **item)
            for item in (services if isinstance(services, list) else [services])
        ],
    )


def read_diagram(path: str | os.PathLike[str], make: Callable[..., T]) -> T:
    """Read a diagram's file, and return what `make` makes of its structure and options."""
    try:
        return _diagram(tomllib.loads(Path(path).read_text(encoding="utf-8-sig")), make)
    except OSError as error:
        raise DataError(f"Cannot read the diagram {path}: {error.strerror}.") from None
    except RecursionError:
        raise DataError(f"{path}: {TOO_DEEP}") from None
    except (DataError, tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise DataError(f"{path}: {error}") from None
