"""The default engine: the PyMC model, sampled by nutpie."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np

from bayesrepair._common.errors import EstimationError
from bayesrepair.bayes import native
from bayesrepair.bayes.builders.graph import make_graph
from bayesrepair.bayes.compat import load, quiet
from bayesrepair.bayes.compiling import Compiled, compile_graph
from bayesrepair.bayes.resolve import Priors
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.model import Model

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "step_size": "step_size",
    "tree_depth": "depth",
    "n_steps": "n_steps",
}


@contextmanager
def _building() -> Iterator[None]:
    # Only Numba's code is run at length, so a C compiler would add nothing but waiting.
    with quiet(), load("pytensor").config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def _run(compiled: Compiled, width: int, **options: Any) -> tuple[list[Any], list[Any]]:
    """Return nutpie's tables of outputs, `width` numbers a draw, and of statistics: one of each a chain."""
    start, jitter = compiled.start, compiled.jitter
    kind = load("nutpie.compile_pymc").CompiledPyMCModel
    # Its other fields serve only nutpie's own compiler, and differ between releases.
    model = kind(
        **dict.fromkeys(field.name for field in fields(kind))
        | {
            "compiled_logp_func": compiled.code.c_density,
            "compiled_expand_func": compiled.code.c_record,
            "initial_point_func": lambda seed: start + np.random.default_rng(seed).uniform(-jitter, jitter),
            "user_data": native.describe(compiled.arrays),
            "shared_data": compiled,  # a cancelled sampler's threads may outlive this call
            "n_expanded": width,
            "shape_info": (["outputs"], None, [(width,)]),
            "_n_dim": len(start),
        }
    )
    # Not blocking, because nutpie would answer Ctrl-C with a part of the draws.
    sampler = load("nutpie").sample(model, blocking=False, return_raw_trace=True, **options)
    try:
        return sampler.wait().get_arrow_trace()
    except RuntimeError as error:
        if "initialization" not in str(error):
            raise
        raise EstimationError(
            "The sampler found no place to start: the priors and the data may rule each other out. "
            f"Check the priors and their time unit. ({str(error).splitlines()[0]})"
        ) from None
    except KeyboardInterrupt:
        sampler.cancel()
        raise


def _column(tables: list[Any], name: str, draws: int) -> np.ndarray:
    """Return a column's values after tuning, flat within each chain."""
    columns = [load("pyarrow").array(table.column(name))[-draws:] for table in tables]
    flat = [column.flatten() if hasattr(column, "flatten") else column for column in columns]
    return np.stack([column.to_numpy(zero_copy_only=False) for column in flat])


def sample(
    model: Model,
    priors: Priors,
    draws: int,
    chains: int,
    rng: np.random.Generator,
    *,
    progress: bool,
    **settings: Any,
) -> tuple[Params, dict[str, np.ndarray]]:
    """Return the draws, chains run together, and the sampler's statistics (chain, draw)."""
    with _building():
        graph = make_graph(model, priors, "sampler")
        if not graph.model.free_RVs:
            fixed = {name: graph.model[name].eval()[None].repeat(chains * draws, 0) for name in graph.outputs}
            return graph.finish(fixed, rng), {}
        compiled = compile_graph(graph)
    # With few failures the log of the level has a long tail on one side and a wall on the other.
    accept = 0.98 if not model.fleet.n_failures else 0.92 if model.fleet.n_failures < 6 else 0.8
    asked = {name: value for name, value in settings.items() if value is not None}
    options = {"tune": 500, "target_accept": accept} | graph.settings | asked
    seed = int(rng.integers(2**62))
    examples = compiled.outputs()
    edges = np.cumsum([example.size for example in examples])
    tables, statistics = _run(
        compiled, int(edges[-1]), draws=draws, chains=chains, seed=seed, progress_bar=progress, **options
    )
    parts = np.split(_column(tables, "outputs", draws).reshape(chains * draws, -1), edges[:-1], axis=1)
    recorded = {
        name: part.reshape(len(part), *example.shape).astype(example.dtype)
        for name, part, example in zip(graph.outputs, parts, examples, strict=True)
    }
    return (
        graph.finish(recorded, rng),
        {ours: _column(statistics, theirs, draws) for ours, theirs in _STATISTICS.items()},
    )


def model_loglik(model: Model, priors: Priors, points: Params) -> np.ndarray | None:
    """Evaluate the PyMC model's log-likelihood at points; None if it also depends on latent variables."""
    with _building():
        graph = make_graph(model, priors, "check")
        if graph.model.free_RVs or graph.loglik is None:
            return None
        function = load("pytensor").function(
            list(graph.inputs.values()), graph.loglik, on_unused_input="ignore"
        )
        return np.array(
            [function(*(points[name][i] for name in graph.inputs)) for i in range(n_draws(points))]
        )
