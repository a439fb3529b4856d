"""The model of failure modes that borrow from one another."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph, add_process
from bayesrepair.bayes.builders.pooling import SETTINGS, add_scores, add_spread
from bayesrepair.processes.modes import mode_shares
from bayesrepair.processes.modes.by_mode import ByModeModel
from bayesrepair.processes.modes.by_system import SystemModesModel


def _log_betas(model: ByModeModel, graph: Graph) -> Any:
    """Add each mode's β, through the standard normal score of its logarithm."""
    if not model.shaped:
        return graph.data("log_beta", np.zeros(len(model.modes)))
    centre, spread = pt.log(graph.variable("beta")), graph.variable("beta_spread")
    site = model.record.site if graph.purpose == "sampler" else None
    score = add_scores(graph, "mode", centre, spread, site)
    graph.record("mode_beta", pt.exp(centre + spread * score), ("mode",))
    return centre + spread * score


def _plain_shares(model: ByModeModel, graph: Graph, alpha: Any) -> Any:
    graph.outputs.append("mode_share")
    return pm.Dirichlet("mode_share", alpha * np.ones(len(model.modes)), dims=graph.dims("mode"))


@add_process.register
def add_by_mode(model: ByModeModel, graph: Graph) -> None:
    """Add the parameters and the likelihood. The sampler's model has the shares integrated out."""
    d, log_beta = graph.arrays(model.record.arrays), _log_betas(model, graph)
    alpha = mode_shares.concentration(graph.variable("mode_cv"))
    count = graph.variable("n_expected", model.fleet.n_failures + 0.5)
    graph.take_care(**SETTINGS)
    graph.afterwards(model.with_systems)
    folds = graph.folds()
    if graph.purpose != "user":
        shapes = mode_shares.shape_terms(d, log_beta, TENSOR).sum()
        shares = mode_shares.share_term(d["counts"], alpha, TENSOR)
        loglik = graph.data("constant", model.record.constant) + shapes + shares
        graph.observe(folds, loglik + d["counts"].sum() * pt.log(count) - count, count)
        return
    share = _plain_shares(model, graph, alpha)
    log_level = pt.log(count * share) - mode_shares.log_exposure(d["table"], log_beta, TENSOR)
    by_fold = graph.arrays(model.record.fold_arrays(folds))
    graph.observe(folds, *mode_shares.fold_terms(by_fold, log_level, pt.exp(log_beta), TENSOR))


def _log_shares(model: SystemModesModel, graph: Graph, alpha: Any, cv: Any) -> Any:
    """Add the modes' Dirichlet shares, which the systems' levels keep from being integrated out.

    The sampler moves their logarithms, standardised by their approximate law given the data. Those have one
    direction too many, which changes no share and is given a normal law.
    """
    size = len(model.modes)
    if graph.purpose != "sampler":
        return pt.log(_plain_shares(model, graph, alpha))
    seen = graph.data("mode_seen", model.record.counts + 0.5)
    from_data = 1 / (1 / seen + cv**2 / graph.data("n_systems", float(model.fleet.n_systems)))
    precision = alpha + from_data  # of each log share
    offset = pm.Flat("share_residual", shape=(size,)) / pt.sqrt(precision)
    x = pt.log(precision / (alpha + from_data * seen.mean() / seen)) + offset
    log_share = x - pt.logsumexp(x)
    dirichlet = alpha * log_share.sum() + pt.gammaln(size * alpha) - size * pt.gammaln(alpha)
    spare = pt.log(precision.sum()) - (precision * offset).sum() ** 2 / precision.sum()
    pm.Potential("mode_share_prior", dirichlet + (spare - pt.log(precision).sum()) / 2)
    graph.record("mode_share", pt.exp(log_share), ("mode",))
    return log_share


@add_process.register
def add_system_modes(model: SystemModesModel, graph: Graph) -> None:
    """Add the parameters and the likelihood, with each system's levels integrated out."""
    model.pooling.require_systems()
    d, cells = graph.arrays(model.record.arrays), graph.arrays(model.cells, "cells")
    cv = add_spread(graph, "level_cv")
    log_beta, count = _log_betas(model, graph), graph.variable("n_expected", model.fleet.n_failures + 0.5)
    alpha = mode_shares.concentration(add_spread(graph, "mode_cv"))
    log_count = pt.log(count) + _log_shares(model, graph, alpha, cv)
    log_level = log_count - mode_shares.log_exposure(d["table"], log_beta, TENSOR)
    means = pt.exp(log_level)[:, None] * cells.exposure(pt.exp(log_beta), TENSOR)
    gain, folds = cells.over_poisson(means, cv, TENSOR), graph.folds()
    graph.take_care(**SETTINGS)
    graph.afterwards(model.with_systems)
    if graph.purpose != "user":
        modes = mode_shares.shape_terms(d, log_beta, TENSOR) + d["counts"] * log_count
        poisson = graph.data("constant", model.record.constant) + modes.sum() - means.sum()
        graph.observe(folds, poisson + gain.sum(), count)
        return
    by_fold, fold = graph.arrays(model.record.fold_arrays(folds)), graph.data("system_fold", folds.system)
    poisson, mean = mode_shares.fold_terms(by_fold, log_level, pt.exp(log_beta), TENSOR)
    gain, squares = (TENSOR.group_sum(x, fold, by_fold["constant"]) for x in (gain, (means**2).sum(axis=0)))
    graph.observe(folds, poisson + gain, mean, cv**2 * squares / mean**2)
