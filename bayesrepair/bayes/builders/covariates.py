"""The model of a process with covariates. It is the generic one, unless there are unknown breaks."""

import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import Graph, add_process
from bayesrepair.bayes.builders.level import add_level_process
from bayesrepair.bayes.builders.shared_breaks import BY_NODE, SharedBreaks, has_unknown_breaks
from bayesrepair.bayes.builders.varying import add_level, variables
from bayesrepair.processes import folds as partition
from bayesrepair.processes.terms.covariates import WithCovariatesModel


@add_process.register
def add_covariates(model: WithCovariatesModel, graph: Graph) -> None:
    """Add the shape, the effects, the level and the likelihood."""
    # A category with no failure meets a wall on one side, which long steps run into.
    graph.settings["target_accept"] = 0.9
    if not has_unknown_breaks(graph):
        add_level_process(model, graph)
        if graph.purpose == "user" and model.coding:
            ratio = pt.exp(graph.model["effect"] / graph.data("sds", model.sds))
            graph.record("rate_ratio", ratio, ("covariate",))
        return
    fleet, breaks = graph.fleet, SharedBreaks(graph, model.shape)
    d = graph.arrays(model.arrays(partition.whole(fleet)))
    p = variables(graph, model.parameters, breaks)
    shape, exposure = model.terms(d, p, BY_NODE)
    log_m = add_level(model, graph, p, exposure, breaks)
    breaks.observe(
        d["counts"] * log_m + shape - pt.exp(log_m) * exposure,
        lambda draws: model.loglik(model.complete(draws)),
    )
