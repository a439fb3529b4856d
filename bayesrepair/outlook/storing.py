"""An outlook's futures, to and from the plain values and arrays of a saved file."""

from dataclasses import fields
from typing import Any

import numpy as np

from bayesrepair.data.fleet import Fleet
from bayesrepair.outlook.curve import AgeCurve
from bayesrepair.outlook.effects import Effects
from bayesrepair.outlook.futures import Futures, Paths
from bayesrepair.outlook.levels import Levels

_PARTS: dict[str, Any] = {
    "curve": AgeCurve,
    "levels": Levels,
    "paths": Paths,
    "nodes": Paths,
    "effects": Effects,
}


def flattened(futures: Futures) -> dict[str, Any]:
    """Return the fields by name, with those of a part under names such as "paths.season"."""
    values: dict[str, Any] = {"seed": futures.seed, "knots": futures.knots, "notes": futures.notes}
    for name in _PARTS:
        if (part := getattr(futures, name)) is not None:
            values |= {f"{name}.{item.name}": getattr(part, item.name) for item in fields(part)}
    return values


def restored(fleet: Fleet, values: dict[str, Any]) -> Futures:
    """Undo `flattened`."""
    parts = _first_layout(values) if "likeness" in values else {}
    for name, kind in _PARTS.items():
        if own := {key.split(".")[1]: x for key, x in values.items() if key.startswith(f"{name}.")}:
            parts[name] = kind(**own)
    return Futures(fleet, values["seed"], values["knots"], notes=tuple(values["notes"]), **parts)


def _first_layout(old: dict[str, Any]) -> dict[str, Any]:
    """Return the parts of an outlook that was saved with a shape and half-life for each draw."""
    pairs = np.column_stack([old["likeness"], old["memory"]])
    pairs, method, draws = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    levels = Levels(
        weight=draws / draws.sum(),
        shape=pairs[:, 0],
        memory=pairs[:, 1].astype(int),
        candidate=np.zeros(len(pairs), dtype=int),
        ratio=np.ones(len(pairs)),
        failures=old["failures"],
        average=old["average"],
        prior=np.ones((1, len(old["level"]))),
        exposure=old["size"],
        total=float(old["size"] @ old["level"]),
    )
    paths = Paths(old["path"], old["new_beta"], old["new_path"], method.ravel(), old.get("season"))
    return {"curve": AgeCurve(old["beta"]), "levels": levels, "paths": paths, "nodes": paths}
