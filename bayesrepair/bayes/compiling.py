"""A PyMC model's log density as machine code, compiled once for each structure.

The code is kept in memory and on disk under a hash of the model without its data. PyTensor's own key on disk
comes from the optimised graph, which takes a second to make and, before PyTensor 3, differs from run to run.
"""

import hashlib
import math
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target

from bayesrepair._common.code_cache import CodeCache
from bayesrepair.bayes import native
from bayesrepair.bayes.builders.graph import Graph
from bayesrepair.bayes.compat import load

_MOST_COMPILED = 32
_LAYOUT = 1  # of the functions' arguments and results; raise it when they change, to retire the files on disk
Data = dict[str, Any]  # a model's `pm.Data`, by name


@dataclass(frozen=True)
class _Code:
    """Numba's functions of a model's data and a flat, unconstrained point, and their wrappers for C."""

    density: Any
    outputs: Any
    c_density: Any
    c_record: Any


@dataclass(frozen=True)
class Compiled:
    """A model's code with its data. The chains begin at the point `start`, give or take `jitter`."""

    code: _Code
    arrays: list[np.ndarray]
    start: np.ndarray
    jitter: np.ndarray

    def outputs(self) -> tuple[np.ndarray, ...]:
        """Return the values of `graph.outputs` at the start."""
        return self.code.outputs.entry_point(*self.arrays, self.start)[1:]


_COMPILED: OrderedDict[str, _Code] = OrderedDict()


def _walk(outputs: list[Any], digest: Any, data: Data) -> None:
    """Feed a graph's operations and constants to `digest`, and collect its `pm.Data` in `data`."""
    index: dict[Any, int] = {}
    stack = list(outputs)
    while stack:
        variable = stack[-1]
        node = variable.owner
        waiting = [item for item in node.inputs if item not in index] if node else []
        if waiting:
            stack += waiting
            continue
        if stack.pop() in index:
            continue
        index[variable] = len(index)
        if node:
            digest.update(f"{node.op}{variable.index}{[index[item] for item in node.inputs]}".encode())
            if hasattr(node.op, "inner_outputs"):
                _walk(list(node.op.inner_outputs), digest, {})
        elif hasattr(variable, "get_value"):
            if variable.name:
                data[variable.name] = variable
        elif hasattr(variable, "data"):
            value = variable.data
            digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
        digest.update(f"{variable.name}{variable.type}".encode())


def _shape(variable: Any) -> tuple[int, ...]:
    static = variable.type.shape
    return static if None not in static else tuple(variable.shape.eval().tolist())


def _flat(values: dict[str, Any], default: float, shapes: dict[str, tuple[int, ...]]) -> np.ndarray:
    parts = [np.broadcast_to(values.get(name, default), shape) for name, shape in shapes.items()]
    return np.concatenate([part.ravel() for part in parts], dtype=float)


def _slot(key: str) -> CodeCache:
    """Return the place in PyTensor's cache folder for a key. Numba adds its own version and the processor."""
    versions = [load(name).__version__ for name in ("pymc", "pytensor")]
    name = hashlib.sha256(repr((key, versions, _LAYOUT)).encode()).hexdigest()
    make = load("pytensor.link.numba.cache").compile_numba_function_src
    return CodeCache(make("def bayesrepair(): pass", "bayesrepair", cache_key=name))


def _kept(key: str, build: Callable[[], Any], is_right: Callable[[Any], bool]) -> Any:
    """Return the code on disk if it is whole and right, or else compile it and put it there."""
    if not load("pytensor").config.numba__cache:
        return build()
    slot = _slot(key)
    code = slot.load_overload((), cpu_target.target_context)
    with suppress(Exception):  # code for another model may refuse these data
        if code and is_right(code):
            return code
    code = build()
    slot.save_overload((), code)
    return code


def _code(
    graph: Graph, key: str, shapes: dict[str, tuple[int, ...]], data: Data, trial: list[np.ndarray]
) -> _Code:
    """Compile a model, or load it and check it against PyTensor's interpreter at the `trial` arguments."""
    pytensor, model = load("pytensor"), graph.model
    values = [model.rvs_to_values[model[name]] for name in shapes]
    edges = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
    point = pytensor.tensor.tensor("point", shape=(edges[-1],), dtype="float64")
    inputs = {variable: variable.type(name) for name, variable in data.items()}
    parts = {
        value: point[start:end].reshape(shape) if shape else point[start]
        for value, shape, start, end in zip(values, shapes.values(), edges[:-1], edges[1:], strict=True)
    }
    outputs = model.replace_rvs_by_values([model[name] for name in graph.outputs])

    def function(results: list[Any], mode: Any) -> Any:
        results = pytensor.graph.clone_replace(results, parts | inputs)
        return load("pymc").pytensorf.compile(
            [*inputs.values(), point], results, mode=mode, on_unused_input="ignore"
        )

    def machine_code(results: list[Any]) -> Any:
        # PyTensor's own files save no time, and those from before 2.38.3 can run one another's code (Numba's
        # bug 10486). Under fast math, code from disk would round differently from fresh code.
        with pytensor.config.change_flags(numba__cache=False, numba__fastmath=False):
            dispatcher, signature = function(results, "NUMBA").vm.jit_fn, tuple(map(numba.typeof, trial))
            dispatcher.compile(signature)
        return dispatcher.overloads[signature]

    def flat(variables: list[Any]) -> Any:
        return pytensor.tensor.concatenate([item.ravel().astype("float64") for item in variables])

    def with_gradient() -> Any:
        # Differentiating the stabilised graph keeps gradients finite far out in the tails.
        stable = pytensor.graph.rewrite_graph(model.logp(), include=["canonicalize", "stabilize"])
        return machine_code([stable, flat(pytensor.grad(stable, values))])

    # The gradient needs no check: a wrong one slows NUTS, but cannot change what it converges to.
    def gives(result: Any) -> Callable[[Any], bool]:
        def is_right(code: Any) -> bool:
            with np.errstate(all="ignore"):
                (expected,) = function([result], pytensor.compile.Mode("py", None))(*trial)
            return np.allclose(code.entry_point(*trial)[0], expected, rtol=1e-9, atol=1e-7)

        return is_right

    density = _kept(f"density {key}", with_gradient, gives(model.logp()))
    record = _kept(f"outputs {key}", lambda: machine_code([flat(outputs), *outputs]), gives(flat(outputs)))
    return _Code(density, record, native.density_function(density), native.record_function(record))


def _identify(graph: Graph) -> tuple[str, dict[str, tuple[int, ...]], Data]:
    """Return a hash of the graph less its data, the shapes of its free variables, and its data."""
    model = graph.model
    shapes = {variable.name: _shape(variable) for variable in model.free_RVs}
    digest = hashlib.sha256(repr((shapes, graph.outputs)).encode())
    data: Data = {}
    _walk([*model.basic_RVs, *model.potentials, *(model[name] for name in graph.outputs)], digest, data)
    return digest.hexdigest(), shapes, data


def compile_graph(graph: Graph) -> Compiled:
    """Return the graph's model, which must have a free variable, as machine code."""
    key, shapes, data = _identify(graph)
    arrays = [np.array(variable.get_value(), order="C") for variable in data.values()]
    start, jitter = _flat(graph.starts, 0.0, shapes), _flat(graph.jitter, 0.5, shapes)
    if key not in _COMPILED:
        # Off the start, where zeros would hide whole terms.
        trial = start + jitter * np.sin(1 + np.arange(len(start)))
        _COMPILED[key] = _code(graph, key, shapes, data, [*arrays, trial])
        if len(_COMPILED) > _MOST_COMPILED:
            _COMPILED.popitem(last=False)
    _COMPILED.move_to_end(key)
    return Compiled(_COMPILED[key], arrays, start, jitter)
