"""The models of partial pooling and of no pooling."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph, add_process
from bayesrepair.bayes.builders.shared_breaks import BY_NODE, SharedBreaks, has_unknown_breaks
from bayesrepair.bayes.builders.varying import add_level, variables
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks
from bayesrepair.processes.parameter import REAL
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.hierarchical import HierarchicalModel
from bayesrepair.processes.pooling.unpooled import UnpooledModel

# Few systems leave the level a long tail, and a spread near 0 a narrow neck. Short steps cross both.
SETTINGS = {"target_accept": 0.95, "tune": 1000}


def _evidence(
    model: HierarchicalModel, graph: Graph, d: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return a normal approximation to each system's likelihood of log β. It affects only the speed."""
    fleet, spread = graph.fleet, 0.75
    guess = {item.name: float(item.range != REAL) for item in model.parameters}
    guess |= {"beta_spread": spread, "n_expected": fleet.n_failures + 0.5}
    p = model.point(guess)
    for _ in range(3):
        mean, sd = model.scores(d, model.complete(p)).moments
        precision, pull = (x[0] for x in frailty.gaussian_site(mean, sd, spread))
        pull = pull + precision * np.log(p["beta"])
        p["beta"] = p["beta"] * np.exp(spread * np.average(mean[0], weights=precision + 1e-9))
    return precision, pull


def _own_betas(model: HierarchicalModel, graph: Graph, p: dict[str, Any], d: dict[str, np.ndarray]) -> Any:
    """Add each system's β, through the standard normal score of its logarithm."""
    spread, options = p["beta_spread"], {"dims": graph.dims("system"), "shape": (graph.fleet.n_systems,)}
    if graph.purpose == "sampler" and not frailty.has_segments(model.shape):
        # The score itself suits a system with few failures, and log β one with many. The score,
        # standardised by its approximate law given the data, suits both.
        precision, pull = map(graph.data, ("precision", "pull"), _evidence(model, graph, d))
        variance = 1 / (1 + spread**2 * precision)
        score = spread * variance * (pull - precision * pt.log(p["beta"]))
        score += pt.sqrt(variance) * pm.Flat("system_residual", **options)
        pm.Potential("system_score", (pt.log(variance) - score**2).sum() / 2)
    else:
        score = pm.Normal("system_score", **options)
    beta = frailty.scaled_beta(model.shape, p["beta"], pt.exp(spread * score))
    return graph.record("system_beta", beta, model.reported["system_beta"].dims)


def _log_likelihood(value: Any, loglik: Any, mean: Any, dispersion: Any) -> Any:
    return loglik + 0 * value


def _draw_counts(loglik: Any, mean: Any, dispersion: Any, rng: Any = None, size: Any = None) -> Any:
    mean = np.broadcast_to(mean, size or np.shape(mean))
    return rng.poisson(np.fmin(frailty.draw_gamma(mean, dispersion, rng), 1e18))


def _observe(graph: Graph, loglik: Any, mean: Any, cv: Any = None) -> None:
    """Add the systems' likelihoods. With `cv`, predictive counts are those of systems with new levels."""
    folds = graph.folds()
    fold = None if len(folds) == 1 else graph.data("system_fold", folds.system)
    like = graph.data("fold_counts", folds.counts)
    loglik, total, squares = (TENSOR.group_sum(x, fold, like) for x in (loglik, mean, mean**2))
    if cv is None or graph.purpose != "user":
        graph.observe(folds, loglik, total)
        return
    graph.model.add_coord("unit", folds.labels)
    pm.CustomDist(
        "failures",
        loglik,
        total,
        cv**2 * squares / total**2,
        logp=_log_likelihood,
        random=_draw_counts,
        observed=folds.counts.astype("int64"),
        dims="unit",
        dtype="int64",
    )


@add_process.register
def add_hierarchical(model: HierarchicalModel, graph: Graph) -> None:
    """Add the top-level parameters, each system's β, and the likelihood with their levels integrated out."""
    fleet = graph.fleet
    model.require_systems()
    breaks = SharedBreaks(graph, model.shape) if has_unknown_breaks(graph) else None
    arrays = model.system_data()
    d, p = graph.arrays(arrays), variables(graph, model.parameters, breaks)
    beta = _own_betas(model, graph, p, arrays) if "beta" in model.process.vary else None
    whole = model.arrays(partition.whole(fleet))
    whole = {name: graph.data(f"fleet_{name}", array) for name, array in whole.items()}
    log_m = add_level(model, graph, p, model.terms(whole, p, BY_NODE)[1], breaks)
    loglik, mean = model.system_loglik(d, p, log_m, beta, BY_NODE)
    graph.settings |= SETTINGS
    graph.finish = lambda draws, rng: model.with_systems(draws, rng)

    def given_breaks(draws: Params) -> np.ndarray:
        complete = model.complete(draws)
        return model.given_beta(arrays, complete, draws.get("system_beta"))[0].sum(axis=1)

    if breaks:
        breaks.observe(loglik, lambda draws: in_chunks(given_breaks, draws, model.width(arrays)))
    else:
        _observe(graph, loglik, mean, p.get("level_cv"))


@add_process.register
def add_unpooled(model: UnpooledModel, graph: Graph) -> None:
    """Add the shared parameters, each system's own, and the likelihood."""
    breaks = SharedBreaks(graph, model.shape) if has_unknown_breaks(graph) else None
    arrays = model.system_arrays()
    d, p = graph.arrays(arrays), variables(graph, model.shared, breaks)
    beta = graph.variable("system_beta") if "beta" in model.process.vary else None
    expected = graph.variable("system_n_expected", float(arrays["counts"].mean() + 0.5))
    shape, exposure = model.system_terms(d, p, beta, BY_NODE)
    loglik = d["counts"] * pt.log(expected / exposure) + shape - expected
    graph.settings |= SETTINGS
    if breaks:
        breaks.observe(loglik, lambda draws: model.loglik(draws))
        return
    _observe(graph, loglik, expected)
    if graph.purpose == "user":
        graph.record("system_m_ref", expected / exposure, ("system",))
