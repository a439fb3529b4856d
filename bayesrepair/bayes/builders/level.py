"""The model of any process that is a level times a shape."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph, add_process
from bayesrepair.bayes.resolve import each, level_prior
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Reference


def _guess_level(model: ScaledModel, graph: Graph, name: str) -> float:
    """Return the level that gives about the observed count, with the shape at its prior median."""
    count = graph.fleet.n_failures + 0.5
    if name == "n_expected":
        return count
    point = model.reported.placeholder(item for item in model.derived if item.latent)
    point["n_expected"] = np.array([count])
    for item in model.parameters:
        medians = [
            1.0 if prior == Reference() else float(prior_math.quantile(prior, np.array(0.5)))
            for prior in each(graph.priors[item.name])
        ]
        point[item.name] = np.full((1, *model.reported.shape_of(item)), medians)
    return float(model.complete(point)[name][0])


def add_level(model: ScaledModel, graph: Graph, p: dict[str, Any], exposure: Any, width: Any = None) -> Any:
    """Add the level, given every fold's exposure, and return log `m_ref`. `width` is as in `Graph.level`.

    Where unknown breaks are summed out, the exposure and the result have a row for each node.
    """
    by_node = exposure.ndim > 1
    log_total = pt.log(exposure.sum(axis=-1, keepdims=by_node))
    log_age = graph.data("log_ref_age", math.log(model.ref_age))

    def line(name: str) -> tuple[Any, Any]:
        return model.spelling_line(name, p, log_total, log_age, TENSOR)

    if by_node:
        name = level_prior(model, graph.priors)[0]
        a, b = line(name)
        return a + b * pt.log(graph.variable(name, _guess_level(model, graph, name)))
    log_m = graph.level(line, lambda name: _guess_level(model, graph, name), width)
    if graph.purpose == "user":
        for item in model.spellings:
            if item.name not in graph.priors:
                a, b = line(item.name)
                graph.record(item.name, pt.exp((log_m - a) / b))
    return log_m


def add_likelihood(model: ScaledModel, graph: Graph, p: dict[str, Any], folds: Folds) -> tuple[Any, Any]:
    """Add the level, given all that shapes the rate. Return each fold's log-likelihood and expected count."""
    shape, exposure = model.shape_and_exposure(graph.arrays(model.arrays(folds)), p, TENSOR)
    log_m = add_level(model, graph, p, exposure)
    mean = pt.exp(log_m) * exposure
    return graph.data("fold_counts", folds.counts) * log_m + shape - mean, mean


@add_process.register
def add_level_process(model: ScaledModel, graph: Graph) -> None:
    """Add the shape parameters, the level and the likelihood."""
    p, folds = {item.name: graph.variable(item.name) for item in model.parameters}, graph.folds()
    graph.observe(folds, *add_likelihood(model, graph, p, folds))
