"""The model of a drifting level."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph, add_process
from bayesrepair.bayes.builders.level import add_scaled
from bayesrepair.bayes.laplace.approximation import approximate
from bayesrepair.bayes.laplace.guide import Guide
from bayesrepair.bayes.laplace.shear import Shear
from bayesrepair.bayes.laplace.target import Axis, Target
from bayesrepair.processes.terms.drifting import DriftingModel

# The data often cannot tell a walk from bursts, which bends the spreads' posterior into an L.
SETTINGS = {"target_accept": 0.95, "tune": 700}


def _coordinate(graph: Graph, axis: Axis, value: Any) -> Any:
    """Return what `Range.free` does, of a tensor."""
    value, name = pt.flatten(value)[axis.index], f"{axis.name}_{axis.index}"
    lower, upper = axis.range
    parts = [pt.log(value - graph.data(f"{name}_least", lower))] if math.isfinite(lower) else []
    parts += [-pt.log(graph.data(f"{name}_most", upper) - value)] if math.isfinite(upper) else []
    return sum(parts) if parts else value


def _times(graph: Graph, name: str, vector: Any, matrix: np.ndarray) -> Any:
    """Return vector @ matrix, with no call to BLAS, which compiled code may lack."""
    return (graph.data(name, matrix.T) * vector).sum(axis=1)


def _guided_sizes(graph: Graph, target: Target, p: dict[str, Any], variance: Any) -> Any:
    """Add the waves' sizes, standardised by their approximate law given the data and all other parameters.

    Scaled by their prior they would suit few failures, and unscaled many; this suits both. The change of
    variables is exact, so the approximation affects only the speed.
    """
    nodes, shear = approximate(target), Shear(target)
    guide = Guide.at(target, nodes, nodes.central)
    trend = [_coordinate(graph, axis, p[axis.name]) for axis in target.trend.axes]

    def line(name: str, height: np.ndarray, slopes: np.ndarray) -> Any:
        parts = (graph.data(f"{name}_slope_{i}", slopes[i]) * x for i, x in enumerate(trend))
        return sum(parts, graph.data(name, height))

    factor = 1 / (graph.data("known", guide.known) + _times(graph, "unknown", 1 / variance, guide.unknown))
    residual = _times(graph, "wave_root", pm.Flat("wave_residual", shape=(len(target.walk),)), guide.root)
    y = factor * line("wave_mean", guide.mean, guide.slopes) + pt.sqrt(factor) * residual
    sizes = _times(graph, "wave_basis", y, guide.basis)
    height, slopes, moves = shear.about(guide)
    d = {name: graph.data(f"block_{name}", array) for name, array in shear.d.items()}
    departure = shear.log_expected(d, p, _times(graph, "block_waves", sizes, target.walk.waves), TENSOR)
    departure -= line("block_height", height, slopes) + _times(graph, "tangent", sizes, slopes[len(trend) :])
    sizes += _times(graph, "block_moves", departure, moves)
    pm.Potential("wave_score", (pt.log(factor / variance) - sizes**2 / variance).sum() / 2)
    return sizes


@add_process.register
def add_drifting(model: DriftingModel, graph: Graph) -> None:
    """Add the trend, the spreads and the walk through the data. The rest of it is drawn afterwards."""
    target = Target(model, graph.priors) if graph.purpose == "sampler" else None
    walk = target.walk if target else model.walk(from_new=True)
    p = {item.name: graph.variable(item.name) for item in model.parameters}
    variance = p["drift"] ** 2 * graph.data("wave_power", walk.power) + p["burst"] ** 2
    if target:
        sizes = _guided_sizes(graph, target, p, variance)
    else:
        sizes = pt.sqrt(variance) * pm.Normal("wave_score", shape=(len(walk),))
    p["log_factor"] = graph.record("log_factor", _times(graph, "waves", sizes, walk.waves), ("bin",))
    add_scaled(model, graph, p)
    graph.settings |= SETTINGS
    if target and len(target.d["count"]):
        # A count that shares a bin with its neighbour leaves a bend that the shear cannot take out.
        graph.settings["target_accept"] = 0.99
    graph.finish = lambda draws, rng: model.extended(draws, walk, draws["log_factor"] @ walk.waves.T, rng)
