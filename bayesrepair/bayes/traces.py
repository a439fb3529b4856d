"""The draws of a `build` model that a user extended and sampled."""

from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.bayes import compat
from bayesrepair.bayes.resolve import Priors
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model

_STATISTICS = ("diverging", "energy")
_MOST_CHECKED = 200  # of the user's own scalars; a quantity recorded for every row would take minutes


def _group(trace: Any, name: str) -> dict[str, np.ndarray]:
    """Return a group's arrays from either stack's container, with chain and draw first where it has them."""
    found = getattr(getattr(trace, name, None), "data_vars", {})
    return {
        str(key): x.transpose("chain", "draw", ..., missing_dims="ignore").to_numpy()
        for key, x in found.items()
    }


def _check_same_model(model: Model, p: Params, trace: Any) -> None:
    """Refuse draws of another fleet, process or reference age, where the trace lets that be seen."""
    seen = _group(trace, "observed_data").get("failures")
    same = seen is None or np.array_equal(seen, model.folds.counts)
    names = [item.name for item in model.spellings]
    if same and len(names) > 1 and p.keys() >= set(names[:2]):
        # The first two spellings of the level differ by the fleet's exposure under the shape.
        again = model.complete({name: x for name, x in p.items() if name not in (names[0], *names[2:])})
        with np.errstate(all="ignore"):
            gap = np.nanmedian(abs(np.log(again[names[0]] / p[names[0]])))
        tolerance = 0.05 if model.reported.breaks else 1e-6  # the model takes a break at its cell's centre
        same = bool(gap < tolerance)
    if not same:
        raise DataError(
            f"These draws are not of the {model.title} process on this fleet. Give from_trace the fleet and "
            "the process that you gave to bayesrepair.build."
        )


def read_trace(
    trace: Any, model: Model, priors: Priors, rng: np.random.Generator
) -> tuple[Params, Params, Params]:
    """Return all that the model reports, the user's own variables and the sampler's statistics, by chain."""
    from bayesrepair.bayes.builders.graph import make_graph

    found = _group(trace, "posterior")
    if not found:
        raise DataError(
            f"Expected what pymc.sample returned, with its posterior; got {type(trace).__name__}."
        )
    with compat.building():
        graph = make_graph(model, priors, "user")
    for name in [*priors, *(name for name in graph.outputs if name not in model.reported)]:
        if name not in found:
            raise DataError(
                f"The trace has no draws of {name}. Give the process and priors that you gave to "
                "bayesrepair.build, and keep all of its variables when you sample."
            )
    for name in priors:
        shape = model.reported.shape_of(model.reported[name])
        if found[name].shape[2:] != shape:
            raise DataError(
                f"In the trace {name} has the shape {found[name].shape[2:]}, but this process needs {shape}. "
                "Give the fleet and the process that you gave to bayesrepair.build."
            )
    chains = found[next(iter(priors))].shape[:2]
    p = {
        name: np.array(found[name], float).reshape(-1, *found[name].shape[2:])
        for name in graph.outputs
        if name in found
    }
    _check_same_model(model, p, trace)
    unused = {item.name for item in model.spellings} - priors.keys()
    p = model.complete(graph.finish({name: x for name, x in p.items() if name not in unused}, rng))
    values = {name: p[name].reshape(*chains, *p[name].shape[1:]) for name in model.reported}
    added = {
        name: x for name, x in found.items() if name not in graph.model.named_vars and not name.endswith("__")
    }
    recorded = _group(trace, "sample_stats")
    statistics = {name: recorded[name] for name in _STATISTICS if name in recorded}
    return values, added, {"diverging": np.zeros(chains, dtype=bool)} | statistics


def varying_columns(arrays: Params) -> list[np.ndarray]:
    """Return the draws (chain, draw) of the scalars that are not constant; of very many, an even sample."""
    columns = [
        column
        for x in arrays.values()
        for column in np.moveaxis(x.reshape(*x.shape[:2], -1).astype(float), 2, 0)
        if np.ptp(column) > 0
    ]
    return columns[:: len(columns) // _MOST_CHECKED + 1]
