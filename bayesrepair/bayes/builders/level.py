"""The model of any process that is a level times a shape."""

import math

import numpy as np
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph, add_process
from bayesrepair.bayes.resolve import each, shape_of
from bayesrepair.processes.level import LevelProcess
from bayesrepair.processes.priors import Reference


def guess_level(process: LevelProcess, graph: Graph, name: str) -> float:
    """Return the level that gives about the observed count, with the shape at its prior median."""
    count = graph.fleet.n_failures + 0.5
    if name == "n_expected":
        return count
    point = {"n_expected": np.array([count])}
    for item in process._parameters():
        medians = [
            1.0 if prior == Reference() else float(prior._quantile(np.array(0.5)))
            for prior in each(graph.priors[item.name])
        ]
        point[item.name] = np.full((1, *shape_of(item, process, graph.fleet)), medians)
    return float(process._complete(point, graph.fleet)[name][0])


@add_process.register
def add_level_process(process: LevelProcess, graph: Graph) -> None:
    """Add the shape parameters, the level and the likelihood."""
    units = graph.units()
    d = graph.arrays(process._arrays(graph.fleet, units))
    p = {item.name: graph.variable(item.name) for item in process._parameters()}
    shape, exposure = process._terms(d, p, TENSOR)
    log_total, log_age = pt.log(exposure.sum()), graph.data("log_ref_age", math.log(process._scale))

    def line(name: str) -> tuple[pt.TensorVariable, pt.TensorVariable]:
        return process._level_line(name, p, log_total, log_age, TENSOR)

    log_m = graph.level(line, lambda name: guess_level(process, graph, name))
    mean = pt.exp(log_m) * exposure
    graph.observe(units, d["counts"] * log_m + shape - mean, mean)
    if graph.purpose == "user":
        for item in process._levels():
            if item.name not in graph.priors:
                a, b = line(item.name)
                graph.record(item.name, pt.exp((log_m - a) / b))
