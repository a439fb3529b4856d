"""The model of any process that is a level times a shape."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph, add_process
from bayesrepair.bayes.resolve import each
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Reference


def guess_level(model: ScaledModel, graph: Graph, name: str) -> float:
    """Return the level that gives about the observed count, with the shape at its prior median."""
    count = graph.fleet.n_failures + 0.5
    if name == "n_expected":
        return count
    point = {"n_expected": np.array([count])} | model.placeholder(x for x in model.derived if x.latent)
    for item in model.parameters:
        medians = [
            1.0 if prior == Reference() else float(prior_math.quantile(prior, np.array(0.5)))
            for prior in each(graph.priors[item.name])
        ]
        point[item.name] = np.full((1, *model.shape_of(item)), medians)
    return float(model.complete(point)[name][0])


@add_process.register
def add_level_process(model: ScaledModel, graph: Graph) -> None:
    """Add the shape parameters, the level and the likelihood."""
    add_scaled(model, graph, {item.name: graph.variable(item.name) for item in model.parameters})


def add_scaled(model: ScaledModel, graph: Graph, p: dict[str, Any]) -> None:
    """Add the level and the likelihood, given all that shapes the rate."""
    folds = graph.folds()
    d = graph.arrays(model.arrays(folds))
    shape, exposure = model.terms(d, p, TENSOR)
    log_total, log_age = pt.log(exposure.sum()), graph.data("log_ref_age", math.log(model.ref_age))

    def line(name: str) -> tuple[pt.TensorVariable, pt.TensorVariable]:
        return model.spelling_line(name, p, log_total, log_age, TENSOR)

    log_m = graph.level(line, lambda name: guess_level(model, graph, name))
    mean = pt.exp(log_m) * exposure
    graph.observe(folds, d["counts"] * log_m + shape - mean, mean)
    if graph.purpose == "user":
        for item in model.spellings:
            if item.name not in graph.priors:
                a, b = line(item.name)
                graph.record(item.name, pt.exp((log_m - a) / b))
