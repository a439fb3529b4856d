"""The model of a renewal process."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph, add_process
from bayesrepair.bayes.resolve import each, level_prior
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.repair.renewal import RenewalModel
from bayesrepair.processes.repair.spells import Spells

_FEW_FAILURES = 10


def _standardised(model: RenewalModel, graph: Graph, k: Any) -> Any:
    """Add `n_gaps` under its prior, by way of the standard score of one log gap.

    With few failures the scale and the shape form a funnel, on which NUTS diverges. The score of the
    longest gap is about as well known at every shape.
    """
    fleet = graph.fleet
    few = fleet.n_failures < _FEW_FAILURES
    gap = Spells.of(fleet).length.max() if few else fleet.exposure / fleet.n_failures
    spread = 1 / k if model.process.distribution == "weibull" else k
    graph.starts["score"] = math.log((fleet.n_failures + 0.5) * gap / fleet.exposure)
    # With no failure only the prior bounds long lives, so on that side the score keeps the prior's scale.
    score, tail = pm.Flat("score"), graph.data("tail", 0.0 if fleet.n_failures else 2.0)
    log_fill = graph.data("log_fill", math.log(fleet.exposure / gap))
    log_count = log_fill + spread * score - tail * pt.softplus(-score)
    log_jacobian = pt.log(spread + tail * pt.sigmoid(-score))
    pm.Potential("n_gaps_prior", graph.log_prior_of_log("n_gaps", log_count) + log_jacobian)
    return graph.record("n_gaps", pt.exp(log_count))


@add_process.register
def _(model: RenewalModel, graph: Graph) -> None:
    fleet, folds, shape = graph.fleet, graph.folds(), model.gaps.shape.name
    name = level_prior(model, graph.priors)[0]
    if fleet.n_failures < _FEW_FAILURES:
        # The level then has a long tail on one side and a wall on the other.
        graph.settings["target_accept"] = 0.99
    median = prior_math.quantile(each(graph.priors[shape])[0], np.array([0.5]))
    guess = model.complete({shape: median, "n_gaps": np.array([fleet.n_failures + 0.5])})
    p = {shape: graph.variable(shape)}
    vague = graph.priors.get("n_gaps") == model.reported["n_gaps"].prior
    if graph.purpose == "sampler" and vague and model.process.distribution != "gamma":
        p[name] = _standardised(model, graph, p[shape])
    else:
        p[name] = graph.variable(name, float(guess[name][0]))
    log_exposure = graph.data("log_exposure", math.log(fleet.exposure))
    log_scale = model.log_scale(name, p, log_exposure, TENSOR)
    d = graph.arrays(model.arrays(folds))
    time = graph.data("time", np.bincount(folds.window, folds.windows.end - folds.windows.start, len(folds)))
    mean = time * pt.exp(-log_scale - model.gaps.log_mean(p[shape], TENSOR))
    graph.observe(folds, model.terms(d, p[shape], log_scale, TENSOR), mean)
    if graph.purpose == "user":
        for item in model.spellings:
            if item.name != name:
                graph.record(item.name, model.spell(item.name, p[shape], log_scale, log_exposure, TENSOR))
