"""The PyMC model of a baseline with any terms and any pooling."""

import pytensor.tensor as pt

from bayesrepair.bayes.builders.drift import add_walk
from bayesrepair.bayes.builders.graph import Graph, add_process
from bayesrepair.bayes.builders.pooling import add_pooling
from bayesrepair.bayes.builders.shared_breaks import SharedBreaks
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.terms.covariates import Covariates
from bayesrepair.processes.terms.drifting import Drift


@add_process.register
def add_intensity(model: IntensityModel, graph: Graph) -> None:
    """Add the baseline's and the terms' parameters. The pooling adds the rest."""
    breaks = None
    if model.reported.breaks and graph.purpose != "check":
        breaks = SharedBreaks(graph, model.baseline)
    summed_out = [model.reported.breaks] if breaks else []
    shared = [item for item in model.parameters if item not in (*model.pooling.parameters, *summed_out)]
    p = {item.name: graph.variable(item.name) for item in shared} | (breaks.nodes() if breaks else {})
    for term in model.terms:
        # A category or a month with no failure meets a wall on one side, which long steps run into.
        graph.take_care(target_accept=0.9)
        if isinstance(term, Drift):
            add_walk(term, graph, p)
        elif isinstance(term, Covariates) and term.regressors and graph.purpose == "user":
            graph.record("rate_ratio", pt.exp(p["effect"] / graph.data("sds", term.sds)), ("covariate",))
    add_pooling(model.pooling, graph, p, breaks)
