"""The model of failure modes that borrow from one another."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph, add_process
from bayesrepair.bayes.builders.pooling import SETTINGS, add_scores
from bayesrepair.processes.modes import mode_shares
from bayesrepair.processes.modes.by_mode import ByModeModel


def _log_betas(model: ByModeModel, graph: Graph) -> Any:
    """Add each mode's β, through the standard normal score of its logarithm."""
    if not model.shaped:
        return graph.data("log_beta", np.zeros(len(model.modes)))
    centre, spread = pt.log(graph.variable("beta")), graph.variable("beta_spread")
    score = add_scores(
        graph, "mode", centre, spread, model.record.site if graph.purpose == "sampler" else None
    )
    graph.record("mode_beta", pt.exp(centre + spread * score), ("mode",))
    return centre + spread * score


@add_process.register
def add_by_mode(model: ByModeModel, graph: Graph) -> None:
    """Add the parameters and the likelihood. The sampler's model has the shares integrated out."""
    d, log_beta = graph.arrays(model.record.arrays), _log_betas(model, graph)
    alpha = mode_shares.concentration(graph.variable("mode_cv"))
    count = graph.variable("n_expected", model.fleet.n_failures + 0.5)
    graph.settings |= SETTINGS
    graph.finish = model.with_systems
    folds = graph.folds()
    if graph.purpose != "user":
        shapes = mode_shares.shape_terms(d, log_beta, TENSOR).sum()
        loglik = (
            graph.data("constant", model.record.constant)
            + shapes
            + mode_shares.share_term(d["counts"], alpha, TENSOR)
        )
        graph.observe(folds, loglik + d["counts"].sum() * pt.log(count) - count, count)
        return
    share = pm.Dirichlet("mode_share", alpha * np.ones(len(model.modes)), dims=graph.dims("mode"))
    graph.outputs.append("mode_share")
    log_level = pt.log(count * share) - mode_shares.log_exposure(d["table"], log_beta, TENSOR)
    by_fold = graph.arrays(model.record.fold_arrays(folds))
    graph.observe(folds, *mode_shares.fold_terms(by_fold, log_level, pt.exp(log_beta), TENSOR))
