"""The default engine: the PyMC model, sampled by nutpie."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.notes import warn
from bayesrepair.bayes.builders.graph import make_graph
from bayesrepair.bayes.compat import building, load, quiet
from bayesrepair.bayes.flat_model import FlatModel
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
_FAILURES: set[str] = set()  # the keys of the models whose machine code failed


class _Run(NamedTuple):
    """What nutpie recorded after tuning."""

    examples: list[np.ndarray]  # a value of each of `graph.outputs`, which gives its shape and type
    outputs: np.ndarray  # (chain, draw, ...): all of them, flat and joined
    statistics: dict[str, np.ndarray]  # (chain, draw)


def _trace(model: Any, **options: Any) -> Any:
    """Run nutpie."""
    # Not blocking, because nutpie would answer Ctrl-C with a part of the draws.
    sampler = load("nutpie").sample(model, blocking=False, **options)
    try:
        return sampler.wait()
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


def _run_machine_code(flat: FlatModel, draws: int, **options: Any) -> _Run:
    """Sample with no Python in the loop. This rests on private parts of nutpie, Numba and PyTensor."""
    from bayesrepair.bayes import compiling, native

    with building():
        code = compiling.compiled(flat)
    joined, *examples = code.outputs.entry_point(*flat.arrays, flat.start)
    kind = load("nutpie.compile_pymc").CompiledPyMCModel
    # Its other fields serve only nutpie's own compiler, and differ between releases.
    model = kind(
        **dict.fromkeys(field.name for field in fields(kind))
        | {
            "compiled_logp_func": code.c_density,
            "compiled_expand_func": code.c_record,
            "initial_point_func": flat.initial_point,
            "user_data": native.describe(flat.arrays),
            "shared_data": (code, flat),  # a cancelled sampler's threads may outlive this call
            "n_expanded": joined.size,
            "shape_info": (["outputs"], None, [joined.shape]),
            "_n_dim": len(flat.start),
        }
    )
    outputs, statistics = _trace(model, draws=draws, return_raw_trace=True, **options).get_arrow_trace()
    named = {ours: _column(statistics, theirs, draws) for ours, theirs in _STATISTICS.items()}
    return _Run(examples, _column(outputs, "outputs", draws), named)


def _run_python(flat: FlatModel, **options: Any) -> _Run:
    """Sample through public calls alone, and without Numba. Every step passes through Python."""
    pytensor = load("pytensor")
    # Fused operations are quick in C, but Python would run them one number at a time.
    optimiser = "fast_run" if pytensor.config.cxx else "fast_compile"
    with quiet(), pytensor.config.change_flags(floatX="float64"):
        mode = pytensor.compile.Mode("cvm" if pytensor.config.cxx else "vm", optimiser)
        density, outputs = flat.function(flat.density(), mode), flat.function(flat.outputs(), mode)

    @np.errstate(all="ignore")  # to nutpie, a value that is not finite is a divergence
    def log_density(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(*flat.arrays, point)
        return float(value), gradient

    record = np.errstate(all="ignore")(lambda point: outputs(*flat.arrays, point))
    joined, *examples = record(flat.start)
    model = load("nutpie.compiled_pyfunc").from_pyfunc(
        len(flat.start),
        lambda: log_density,
        lambda *_: lambda point: {"outputs": record(point)[0]},
        [joined.dtype],
        [joined.shape],
        ["outputs"],
        make_initial_point_fn=flat.initial_point,
    )
    trace = _trace(model, cores=1, **options)  # one chain at a time: PyTensor's functions are not for threads
    named = {ours: trace["sample_stats"][theirs].to_numpy() for ours, theirs in _STATISTICS.items()}
    return _Run(examples, trace["posterior"]["outputs"].to_numpy(), named)


def _run(flat: FlatModel, **options: Any) -> _Run:
    """Sample by machine code if that works, and warn the first time that it does not."""
    if flat.key not in _FAILURES:
        try:
            return _run_machine_code(flat, **options)
        except (DataError, EstimationError, MemoryError):
            raise
        except Exception as error:  # a private part that has changed can raise anything
            if not _FAILURES:
                reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]
                warn(
                    f"NUTS could not use compiled code ({reason}), so it takes a slower way to the same "
                    "posterior. Check that NUMBA_DISABLE_JIT is not set, and upgrade bayesrepair.",
                    stacklevel=4,
                )
            _FAILURES.add(flat.key)
    return _run_python(flat, **options)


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
    """Return the draws, chains run together, and the statistics (chain, draw). `settings` are nutpie's."""
    with building():
        graph = make_graph(model, priors, "sampler")
        if not graph.model.free_RVs:
            fixed = {name: graph.model[name].eval()[None].repeat(chains * draws, 0) for name in graph.outputs}
            return graph.finish(fixed, rng), {}
        flat = FlatModel(graph)
    # With few failures the log of the level has a long tail on one side and a wall on the other.
    accept = 0.98 if not model.fleet.n_failures else 0.92 if model.fleet.n_failures < 6 else 0.8
    options = {"tune": 500, "target_accept": accept} | graph.settings | settings
    run = _run(
        flat, draws=draws, chains=chains, seed=int(rng.integers(2**62)), progress_bar=progress, **options
    )
    edges = np.cumsum([example.size for example in run.examples])
    parts = np.split(run.outputs.reshape(chains * draws, -1), edges[:-1], axis=1)
    recorded = {
        name: part.reshape(len(part), *example.shape).astype(example.dtype)
        for name, part, example in zip(graph.outputs, parts, run.examples, strict=True)
    }
    return graph.finish(recorded, rng), run.statistics


def model_loglik(model: Model, priors: Priors, points: Params) -> np.ndarray | None:
    """Evaluate the PyMC model's log-likelihood at points; None if it also depends on latent variables."""
    with building():
        graph = make_graph(model, priors, "check")
        if graph.model.free_RVs or graph.loglik is None:
            return None
        function = load("pytensor").function(
            list(graph.inputs.values()), graph.loglik, on_unused_input="ignore"
        )
        return np.array(
            [function(*(points[name][i] for name in graph.inputs)) for i in range(n_draws(points))]
        )
