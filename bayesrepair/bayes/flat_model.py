"""A PyMC model as a sampler sees it: functions of the data and of one flat, unconstrained point."""

import hashlib
import math
from typing import Any

import numpy as np

from bayesrepair.bayes.builders.graph import Graph
from bayesrepair.bayes.compat import load

Data = dict[str, Any]  # a model's `pm.Data`, by name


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


def _joined(variables: list[Any]) -> Any:
    return load("pytensor").tensor.concatenate([item.ravel().astype("float64") for item in variables])


def _with_plain_digamma(gradient: Any) -> Any:
    """Write the digamma function as its asymptotic series at x + 6, which is right to 1e-8.

    PyTensor 2 calls SciPy's through a pointer, and Numba cannot keep code that holds one on disk.
    """
    pytensor, series = load("pytensor"), {}
    for variable in pytensor.graph.ancestors([gradient]):
        if variable.owner and variable.owner.op == pytensor.tensor.psi:
            (x,) = variable.owner.inputs
            r = 1 / (x + 6)
            at_six_more = -pytensor.tensor.log(r) - r / 2 - r**2 / 12 + r**4 / 120 - r**6 / 252
            series[variable] = at_six_more - sum(1 / (x + i) for i in range(6))
    return pytensor.graph.graph_replace(gradient, series) if series else gradient


class FlatModel:
    """A graph's model, which must have a free variable.

    Attributes
    ----------
    key : str
        A hash of the model without its data. Models with one key can share their code.
    arrays : list of ndarray
        The data, in the order in which a `function` takes them.
    start, jitter : ndarray
        The chains begin at the point `start`, give or take `jitter`.
    """

    def __init__(self, graph: Graph) -> None:
        model = self.model = graph.model
        self._outputs = [model[name] for name in graph.outputs]
        self._shapes = {variable.name: _shape(variable) for variable in model.free_RVs}
        self._values = [model.rvs_to_values[variable] for variable in model.free_RVs]
        self._data: Data = {}
        digest = hashlib.sha256(repr((self._shapes, graph.outputs)).encode())
        _walk([*model.basic_RVs, *model.potentials, *self._outputs], digest, self._data)
        self.key = digest.hexdigest()
        self.arrays = [np.array(variable.get_value(), order="C") for variable in self._data.values()]
        self.start, self.jitter = self._point(graph.starts, 0.0), self._point(graph.jitter, 0.5)

    def _point(self, values: dict[str, Any], default: float) -> np.ndarray:
        parts = [np.broadcast_to(values.get(name, default), shape) for name, shape in self._shapes.items()]
        return np.concatenate([part.ravel() for part in parts], dtype=float)

    def initial_point(self, seed: int) -> np.ndarray:
        """Return where a chain begins."""
        return self.start + np.random.default_rng(seed).uniform(-self.jitter, self.jitter)

    def density(self) -> list[Any]:
        """Return the graphs of the log density and of its gradient."""
        pytensor = load("pytensor")
        # Differentiating the stabilised graph keeps gradients finite far out in the tails.
        stable = pytensor.graph.rewrite_graph(self.model.logp(), include=["canonicalize", "stabilize"])
        return [stable, _with_plain_digamma(_joined(pytensor.grad(stable, self._values)))]

    def outputs(self) -> list[Any]:
        """Return the graph of the vector to record for a draw, then those of its parts, `graph.outputs`."""
        parts = self.model.replace_rvs_by_values(self._outputs)
        return [_joined(parts), *parts]

    def function(self, results: list[Any], mode: Any) -> Any:
        """Compile graphs, in one of PyTensor's modes, to a function of ``(*arrays, point)``."""
        pytensor, shapes = load("pytensor"), self._shapes.values()
        edges = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        point = pytensor.tensor.tensor("point", shape=(edges[-1],), dtype="float64")
        inputs = {variable: variable.type(name) for name, variable in self._data.items()}
        parts = {
            value: point[start:end].reshape(shape) if shape else point[start]
            for value, shape, start, end in zip(self._values, shapes, edges[:-1], edges[1:], strict=True)
        }
        results = pytensor.graph.clone_replace(results, parts | inputs)
        return load("pymc").pytensorf.compile(
            [*inputs.values(), point], results, mode=mode, on_unused_input="ignore"
        )
