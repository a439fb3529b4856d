"""The parameters and the level of any model whose systems differ."""

import math
from collections.abc import Iterable
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesrepair.bayes.builders.graph import Graph
from bayesrepair.bayes.builders.level import guess_level
from bayesrepair.bayes.builders.shared_breaks import BY_NODE, SharedBreaks
from bayesrepair.bayes.resolve import spelling_of
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors.distributions import HalfNormal

_STRIDE = 0.7  # the sampler's step for a spread, in multiples of its prior's sigma


def _spread(graph: Graph, name: str) -> Any:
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


def variables(graph: Graph, items: Iterable[Parameter], breaks: SharedBreaks | None) -> dict[str, Any]:
    """Add parameters. Unknown breaks get an axis of nodes, which then leads every term."""
    names = [item.name for item in items if not (breaks and item.name == "tau")]
    p = {
        name: _spread(graph, name) if name in ("level_cv", "beta_spread") else graph.variable(name)
        for name in names
    }
    if breaks:
        p["cuts"] = graph.data("cuts", breaks.cells.centre[breaks.kept] / breaks.scale)[:, None, :]
    return p


def add_level(
    model: ScaledModel, graph: Graph, p: dict[str, Any], exposure: Any, breaks: SharedBreaks | None
) -> Any:
    """Add the level, given the whole fleet's exposure. Return log `m_ref`, at each node if there are any."""
    log_total = pt.log(exposure if breaks else exposure.sum())
    log_age = graph.data("log_ref_age", math.log(model.ref_age))

    def line(name: str) -> tuple[Any, Any]:
        return model.spelling_line(name, p, log_total, log_age, BY_NODE)

    if breaks:
        name = spelling_of(model, graph.priors)
        assert name is not None
        a, b = line(name)
        return a + b * pt.log(graph.variable(name, guess_level(model, graph, name)))
    width = None
    if "level_cv" in p:
        # The more the systems differ, the less a few of them say about the fleet's level: a funnel. The
        # 1/4 stands for the prior, which holds the level within a few factors of e whatever the spread.
        counts = graph.data("count_variance", 1 / (graph.fleet.n_failures + 0.5))
        variance = counts + p["level_cv"] ** 2 / graph.data("n_systems", float(graph.fleet.n_systems))
        width = (1 / variance + 1 / 4) ** -0.5
    log_m = graph.level(line, lambda name: guess_level(model, graph, name), width)
    if graph.purpose == "user":
        for item in model.spellings:
            if item.name not in graph.priors:
                a, b = line(item.name)
                graph.record(item.name, pt.exp((log_m - a) / b))
    return log_m
