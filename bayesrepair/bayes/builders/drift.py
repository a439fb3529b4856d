"""The random walk of a drifting level, in the PyMC model."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph
from bayesrepair.bayes.laplace import engine as laplace
from bayesrepair.bayes.laplace.approximation import approximate
from bayesrepair.bayes.laplace.combined import combined_guide
from bayesrepair.bayes.laplace.density import DriftDensity
from bayesrepair.bayes.laplace.shear import Shear
from bayesrepair.bayes.prior_axis import FreeValue
from bayesrepair.processes.terms.drift_bins import Walk
from bayesrepair.processes.terms.drifting import Drift


def _coordinate(graph: Graph, axis: FreeValue, value: Any) -> Any:
    """Return what `Range.free` does, of a tensor."""
    value, name = pt.flatten(value)[axis.position], f"{axis.name}_{axis.position}"
    lower, upper = axis.range
    parts = [pt.log(value - graph.data(f"{name}_least", lower))] if math.isfinite(lower) else []
    parts += [-pt.log(graph.data(f"{name}_most", upper) - value)] if math.isfinite(upper) else []
    return sum(parts) if parts else value


def _times(graph: Graph, name: str, vector: Any, matrix: np.ndarray) -> Any:
    """Return vector @ matrix."""
    return TENSOR.weighted(graph.data(name, matrix.T), vector)


def _guided_sizes(graph: Graph, walk: Walk, p: dict[str, Any], variance: Any) -> Any:
    """Add the waves' sizes, standardised by their approximate law given the data and all other parameters.

    Scaled by their prior they would suit few failures, and unscaled many; this suits both. The change of
    variables is exact, so the approximation affects only the speed.
    """
    model: Any = graph.bound
    shear = None
    if laplace.applies(model):
        density = DriftDensity(model, graph.priors)
        nodes, shear = approximate(density), Shear(density)
        trend, guide = density.trend, nodes.guide(density, nodes.central)
    else:
        trend, guide = combined_guide(model, graph.priors, walk)
    coordinates = [_coordinate(graph, axis, p[axis.name]) for axis in trend.free]

    def line(name: str, intercept: np.ndarray, slopes: np.ndarray) -> Any:
        value = graph.data(name, intercept)
        if not coordinates:
            return value
        return value + _times(graph, f"{name}_slopes", pt.stack(coordinates), slopes)

    from_prior = _times(graph, "unknown", 1 / variance, guide.from_prior)
    factor = 1 / (graph.data("known", guide.from_data) + from_prior)
    residual = _times(graph, "wave_root", pm.Flat("wave_residual", shape=(len(walk),)), guide.root)
    y = factor * line("wave_mean", guide.mean, guide.slopes) + pt.sqrt(factor) * residual
    sizes = _times(graph, "wave_basis", y, guide.basis)
    if shear:
        intercept, slopes, moves = shear.about(guide)
        log_factor = _times(graph, "block_waves", sizes, walk.waves)
        departure = shear.log_expected(graph.arrays(shear.d, "block"), p, log_factor, TENSOR)
        departure -= line("block_intercept", intercept, slopes[: len(trend)])
        departure -= _times(graph, "tangent", sizes, slopes[len(trend) :])
        sizes += _times(graph, "block_moves", departure, moves)
    pm.Potential("wave_score", (pt.log(factor / variance) - sizes**2 / variance).sum() / 2)
    return sizes


def add_walk(drift: Drift, graph: Graph, p: dict[str, Any]) -> None:
    """Add the walk through the data, as `log_factor`. The rest of it is drawn afterwards."""
    sampling = graph.purpose == "sampler"
    # The unwatched ages cancel out, unless the level's prior is stated at the reference age, or β differs.
    cancels = "n_expected" in graph.priors and "beta_spread" not in graph.priors
    walk = drift.walk(from_new=not (sampling and cancels))
    variance = p["drift"] ** 2 * graph.data("wave_power", walk.power) + p["burst"] ** 2
    if sampling:
        sizes = _guided_sizes(graph, walk, p, variance)
    else:
        sizes = pt.sqrt(variance) * pm.Normal("wave_score", shape=(len(walk),))
    p["log_factor"] = graph.record("log_factor", _times(graph, "waves", sizes, walk.waves), ("bin",))
    # The data often cannot tell a walk from bursts, which bends the spreads' posterior into an L.
    graph.take_care(target_accept=0.95, tune=700)
    windows = graph.fleet._records.windows
    first, last = drift.across(windows.start, windows.end)
    if (windows.counted & (windows.failures > 0) & (first < last)).any():
        # A count that shares a bin with its neighbour leaves a curved ridge, which the shear cannot take out.
        graph.take_care(target_accept=0.99)
    graph.afterwards(lambda draws, rng: drift.extended(draws, walk, draws["log_factor"] @ walk.waves.T, rng))
