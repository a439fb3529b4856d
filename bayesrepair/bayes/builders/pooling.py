"""The level and the likelihood of the one model, under each kind of pooling."""

import math
from functools import singledispatch
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import TENSOR, Graph
from bayesrepair.bayes.builders.level import add_level, add_likelihood
from bayesrepair.bayes.builders.shared_breaks import SharedBreaks
from bayesrepair.numerics.transforms import REAL
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.alike import Pooling
from bayesrepair.processes.pooling.groups import GroupPooling, log_spread, normal_site
from bayesrepair.processes.pooling.partial import PartialPooling, SystemTable
from bayesrepair.processes.pooling.unpooled import NoPooling
from bayesrepair.processes.priors.distributions import HalfNormal

# Few systems leave the level a long tail, and a spread near 0 a narrow neck. Short steps cross both.
SETTINGS = {"target_accept": 0.95, "tune": 1000}
_STRIDE = 0.7  # the sampler's step for a spread, in multiples of its prior's sigma


@singledispatch
def add_pooling(pooling: Pooling, graph: Graph, p: dict[str, Any], breaks: SharedBreaks | None) -> None:
    """Add the pooling's parameters, the level and the likelihood. `p` has all the other variables."""
    model = pooling.model
    folds = partition.whole(graph.fleet) if breaks else graph.folds()
    loglik, mean = add_likelihood(model, graph, p, folds)
    if breaks:
        breaks.observe(loglik, lambda draws: model.loglik(model.complete(draws)))
    else:
        graph.observe(folds, loglik, mean)


def add_spread(graph: Graph, name: str) -> Any:
    """Add a spread between systems, whose posterior often reaches down to 0.

    Its logarithm would then have a long tail on one side and a wall on the other. The integral of the normal
    distribution function gives it a normal tail near 0, and is linear far from it.
    """
    prior = graph.priors[name]
    if graph.purpose != "sampler" or not isinstance(prior, HalfNormal):
        return graph.variable(name)
    x = pm.Flat(f"{name}_free")
    slope = pt.erfc(-x / math.sqrt(2)) / 2
    size = x * slope + pt.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    pm.Potential(f"{name}_prior", pt.log(slope) - (_STRIDE * size) ** 2 / 2)
    return graph.record(name, graph.data(f"{name}_unit", _STRIDE * prior.sigma) * size)


def add_scores(graph: Graph, dim: str, centre: Any, spread: Any, site: tuple[Any, Any] | None) -> Any:
    """Add the standard normal scores of values centre + spread × score, one for each label of `dim`.

    The score itself suits a value of which the data say little, and the value one of which they say much.
    The score standardised by its approximate law given the data suits both. For that, `site` is the
    precision, and the precision times the mean, of a normal approximation to each value's likelihood.
    """
    options = {"dims": graph.dims(dim), "shape": (len(graph.bound.coords[dim]),)}
    if site is None:
        return pm.Normal(f"{dim}_score", **options)
    precision, shift = graph.arrays(site, f"{dim}_site") if isinstance(site[0], np.ndarray) else site
    variance = 1 / (1 + spread**2 * precision)
    score = spread * variance * (shift - precision * centre)
    score += pt.sqrt(variance) * pm.Flat(f"{dim}_residual", **options)
    pm.Potential(f"{dim}_score", (pt.log(variance) - score**2).sum() / 2)
    return score


def _beta_site(pooling: PartialPooling, d: SystemTable) -> tuple[np.ndarray, np.ndarray]:
    """Return a normal approximation to each system's likelihood of log β. It affects only the speed."""
    model, spread = pooling.model, 0.75
    guess = {item.name: float(item.range != REAL) for item in model.parameters}
    p = model.point(guess | {"beta_spread": spread, "n_expected": model.fleet.n_failures + 0.5})
    p |= model.reported.placeholder(item for item in model.derived if item.latent)
    for _ in range(3):
        mean, sd = pooling.scores(d, model.complete(p)).moments
        precision, shift = (x[0] for x in frailty.gaussian_site(mean, sd, spread))
        shift = shift + precision * np.log(p["beta"])
        p["beta"] = p["beta"] * np.exp(spread * np.average(mean[0], weights=precision + 1e-9))
    return precision, shift


def _own_betas(pooling: PartialPooling, graph: Graph, p: dict[str, Any], d: SystemTable) -> Any:
    """Add each system's β."""
    model, spread = pooling.model, p["beta_spread"]
    guided = graph.purpose == "sampler" and not frailty.has_segments(model.baseline)
    score = add_scores(graph, "system", pt.log(p["beta"]), spread, _beta_site(pooling, d) if guided else None)
    beta = frailty.scaled_beta(model.baseline, p["beta"], pt.exp(spread * score))
    return graph.record("system_beta", beta, model.reported["system_beta"].dims)


def _group_factors(graph: Graph, p: dict[str, Any], d: SystemTable, mean: Any) -> Any:
    """Add each group's factor. `mean` is each system's expected failures under a factor of 1."""
    size, spread, site = len(graph.bound.coords["group"]), log_spread(p["group_cv"], TENSOR), None
    if graph.purpose == "check":
        return graph.inputs.setdefault(
            "group_factor", pt.tensor("group_factor", shape=(size,), dtype="float64")
        )
    if graph.purpose == "sampler" and mean.ndim == 1:  # an unknown break adds an axis
        site = normal_site(d, p["level_cv"], mean, pt.zeros(size), TENSOR)
    score = add_scores(graph, "group", -(spread**2) / 2, spread, site)
    return graph.record("group_factor", pt.exp(spread * score - spread**2 / 2), ("group",))


def _level_width(graph: Graph, p: dict[str, Any]) -> Any:
    """Return about the spread of the log of the expected count.

    The more the systems differ, the less a few of them say about the fleet's level: a funnel. The 1/4 stands
    for the prior, which holds the level within a few factors of e whatever the spread.
    """
    counts = graph.data("count_variance", 1 / (graph.fleet.n_failures + 0.5))
    variance = counts + p["level_cv"] ** 2 / graph.data("n_systems", float(graph.fleet.n_systems))
    if "group_cv" in p:
        variance += pt.log1p(p["group_cv"] ** 2) / len(graph.bound.coords["group"])
    return (1 / variance + 1 / 4) ** -0.5


def _observe_systems(graph: Graph, loglik: Any, mean: Any, cv: Any = None) -> None:
    """Add the systems' likelihoods. With `cv`, predictive counts are those of systems with new levels."""
    folds = graph.folds()
    fold = None if len(folds) == 1 else graph.data("system_fold", folds.system)
    like = graph.data("fold_counts", folds.counts)
    loglik, total, squares = (TENSOR.group_sum(x, fold, like) for x in (loglik, mean, mean**2))
    graph.observe(folds, loglik, total, *([] if cv is None else [cv**2 * squares / total**2]))


@add_pooling.register
def _(pooling: PartialPooling, graph: Graph, p: dict[str, Any], breaks: SharedBreaks | None) -> None:
    pooling.require_systems()
    model, table = pooling.model, pooling.table()
    d, p = graph.arrays(table), dict(p)
    for item in pooling.parameters:
        p[item.name] = add_spread(graph, item.name) if item.role == "spread" else graph.variable(item.name)
    beta = _own_betas(pooling, graph, p, table) if "beta" in pooling.vary else None
    shape, exposure = model.shape_and_exposure(d.arrays, p, TENSOR, beta)
    typical = exposure
    if beta is not None:  # `n_expected` is stated at the fleet's β
        whole = graph.arrays(model.arrays(partition.whole(graph.fleet)), "fleet")
        typical = model.shape_and_exposure(whole, p, TENSOR)[1]
    width = _level_width(graph, p) if "level_cv" in p else None
    log_m = add_level(model, graph, p, typical, width)
    if isinstance(pooling, GroupPooling):
        p["group_factor"] = _group_factors(graph, p, d, pt.exp(log_m) * exposure)
    loglik, mean = pooling.system_loglik(d, p, log_m, shape, exposure, TENSOR)
    graph.take_care(**SETTINGS)

    def given_breaks(draws: Params) -> np.ndarray:
        return pooling.given_beta(table, model.complete(draws), draws.get("system_beta"))[0].sum(axis=1)

    if breaks:
        breaks.observe(loglik, lambda draws: in_chunks(given_breaks, draws, pooling.width(table)))
    else:
        _observe_systems(graph, loglik, mean, p.get("level_cv"))
    graph.afterwards(pooling.with_systems)


@add_pooling.register
def _(pooling: NoPooling, graph: Graph, p: dict[str, Any], breaks: SharedBreaks | None) -> None:
    model, counts = pooling.model, partition.by_system(graph.fleet).counts
    beta = graph.variable("system_beta") if "beta" in pooling.vary else None
    expected = graph.variable("system_n_expected", float(counts.mean() + 0.5))
    shape, exposure = model.shape_and_exposure(graph.arrays(model.system_arrays()), p, TENSOR, beta)
    loglik = graph.data("system_counts", counts) * pt.log(expected / exposure) + shape - expected
    graph.take_care(**SETTINGS)
    if breaks:
        breaks.observe(loglik, model.loglik)
        return
    _observe_systems(graph, loglik, expected)
    if graph.purpose == "user":
        graph.record("system_m_ref", expected / exposure, ("system",))
