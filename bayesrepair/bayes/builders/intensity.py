"""The PyMC model of a baseline with any terms and any pooling."""

from functools import singledispatch
from typing import Any

import pytensor.tensor as pt

from bayesrepair.bayes.builders.drift import add_walk
from bayesrepair.bayes.builders.graph import Graph, add_process
from bayesrepair.bayes.builders.pooling import add_pooling
from bayesrepair.bayes.builders.shared_breaks import SharedBreaks
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.terms.covariates import Covariates
from bayesrepair.processes.terms.drifting import Drift
from bayesrepair.processes.terms.term import Term


@singledispatch
def add_latent(term: Term, graph: Graph, p: dict[str, Any]) -> None:
    """Add to the variables `p` whatever a term needs beyond its parameters. Most need nothing."""


add_latent.register(Drift, add_walk)


@add_latent.register
def _(term: Covariates, graph: Graph, p: dict[str, Any]) -> None:
    if graph.purpose == "user" and term.regressors:
        graph.record("rate_ratio", pt.exp(p["effect"] / graph.data("sds", term.sds)), ("covariate",))


@add_process.register
def add_intensity(model: IntensityModel, graph: Graph) -> None:
    """Add the baseline's and the terms' parameters. The pooling adds the rest."""
    breaks = (
        SharedBreaks(graph, model.baseline) if model.reported.breaks and graph.purpose != "check" else None
    )
    summed_out = [model.reported.breaks] if breaks else []
    shared = [item for item in model.parameters if item not in (*model.pooling.parameters, *summed_out)]
    p = {item.name: graph.variable(item.name) for item in shared} | (breaks.nodes() if breaks else {})
    for term in model.terms:
        # A category or a month with no failure meets a wall on one side, which long steps run into.
        graph.take_care(target_accept=0.9)
        add_latent(term, graph, p)
    add_pooling(model.pooling, graph, p, breaks)
