"""The PyMC model of a piecewise process, with unknown breaks summed out.

The likelihood jumps as a break crosses a failure, so NUTS cannot move one. The model sums over cells of
breaks instead. A normal variable that the likelihood ignores then picks a cell by its conditional
probability, which makes `tau` a deterministic that is joint with the other draws.
"""

import math
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesrepair.bayes.breaks.cells import Cells, divide
from bayesrepair.bayes.breaks.moves import Proposal
from bayesrepair.bayes.breaks.target import BreakPosterior
from bayesrepair.bayes.builders.graph import TENSOR, Graph, add_process
from bayesrepair.bayes.builders.level import add_level_process
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood
from bayesrepair.processes.baselines.piecewise import PiecewiseModel
from bayesrepair.processes.draws import Params
from bayesrepair.processes.ops import finite_log
from bayesrepair.processes.priors.distributions import Reference

# For each unknown break. The sampler needs few, because its draws are corrected afterwards.
_MOST_NODES = {"sampler": 64, "user": 1500}
_NODES_BY_COUNTS = 40  # each counted window costs this share of a node's work, at every node


def _node_arrays(data: BreakLikelihood, cuts: np.ndarray) -> dict[str, np.ndarray]:
    """Return what the likelihood needs of the data, for breaks in u at each node: (nodes, changes).

    With λ = 1, every exponent is linear in v = (β, log β, log step). Its coefficients are worked out here,
    a row for each segment and node, which leaves a small graph that compiles in about half the time.

    `shape`, `level`, `at_cuts`, `count_end` and `count_ratio` are such coefficients: of the shape term, of
    each segment's log λ, of log λ u^β on both sides of each break, and of each counted window's two ends.
    The systems `watched` at each break and `leaving` at each edge weigh those into the exposure, and `start`
    and `end` place each segment in the running sum over the edges.
    """
    changes, jump = cuts.shape[1], data.model.process.join == "jump"
    identity = np.eye(2 * (changes + 1) + (changes if jump else 0))[:, None]
    beta, log_beta, log_step = np.split(identity, [changes + 1, 2 * (changes + 1)])
    log_cuts = np.log(cuts.T)[..., None]
    change = (beta[:-1] - beta[1:]) * log_cuts + (log_step + log_beta[:-1] - log_beta[1:] if jump else 0)
    level = np.cumsum(np.pad(change, ((1, 0), (0, 0), (0, 0))), axis=0)
    exact, log_sum = np.stack(data.exact_failures(list(cuts.T)), axis=1)[..., None]
    # By an age u, a system has accumulated u^β if it is still watched, and edge^β if it has left.
    at_risk = np.r_[data.at_risk, 0]
    ends = np.vstack([np.zeros(len(cuts)), cuts.T, np.full(len(cuts), data.edges[-1])])
    edge = np.searchsorted(data.edges, ends, side="right") - 1
    row = np.arange(changes + 1)[:, None] * len(data.edges)
    at_cuts = [level[side] + beta[side] * log_cuts for side in (slice(-1), slice(1, None))]
    d = {
        "shape": (exact * (level + log_beta) + log_sum * beta).sum(axis=0),
        "level": level.reshape(-1, len(identity)),
        "at_cuts": np.concatenate(at_cuts).reshape(-1, len(identity)),
        "watched": np.r_[at_risk[edge[1:-1]], -at_risk[edge[1:-1]]].ravel(),
        "log_edges": finite_log(data.edges),
        "leaving": -np.diff(np.r_[0, at_risk]),
        "start": (row + edge[:-1]).ravel(),
        "end": (row + edge[1:]).ravel(),
    }
    if len(data.count):
        low, high = (
            finite_log(np.clip(age[:, None], ends[:-1, None], ends[1:, None]))[..., None] * beta[:, None]
            for age in (data.count_start, data.count_end)
        )
        exponents = {"count_end": level[:, None] + high, "count_ratio": low - high}
        d |= {name: value.reshape(-1, len(identity)) for name, value in exponents.items()}
        d["count"] = data.count
    return d


def _node_terms(d: dict[str, Any], p: dict[str, Any], changes: int) -> tuple[Any, Any]:
    """Return the shape term s, less a constant, and the log exposure g at each node, for λ = 1."""
    v = pt.concatenate([p["beta"], *map(pt.log, p.values())])

    def total(values: Any, parts: int) -> Any:
        return values.reshape((parts, -1)).sum(axis=0)

    left = pt.cumsum(d["leaving"] * pt.exp(p["beta"][:, None] * d["log_edges"]), axis=1).ravel()
    exposure = total(pt.exp(pt.dot(d["level"], v)) * (left[d["end"]] - left[d["start"]]), changes + 1)
    exposure += total(d["watched"] * pt.exp(pt.dot(d["at_cuts"], v)), 2 * changes)
    shape = pt.dot(d["shape"], v)
    if "count" in d:
        rise = total(-pt.exp(pt.dot(d["count_end"], v)) * pt.expm1(pt.dot(d["count_ratio"], v)), changes + 1)
        shape += pt.dot(d["count"], pt.log(rise).reshape((d["count"].shape[0], -1)))
    return shape, pt.log(exposure)


def _level(graph: Graph, target: BreakPosterior, best: Params, line: Any) -> tuple[Any, Any]:
    """Add the level. Return log `n_expected`, and any log prior density that differs by node."""
    name, prior = target.level
    a, b = line(name)
    if not target.by_count or graph.purpose == "user":
        return a + b * pt.log(graph.variable(name, float(best[name][0]))), 0.0
    graph.starts["log_count"] = math.log(best["n_expected"][0])
    log_count = pm.Flat("log_count")
    graph.record("n_expected", pt.exp(log_count))
    log_level, density = (log_count - a) / b, -pt.log(pt.abs(b))
    if not isinstance(prior, Reference):
        density += graph.log_prior_of_log(name, log_level)
    return log_count, density


def sum_out(graph: Graph, cells: Cells, kept: np.ndarray, log_joint: Any) -> Any:
    """Add the likelihood, summed over the `kept` cells. Draw one by its probability, and return its position.

    The sampler records that as `node`. A user's model has breaks `tau`, evenly spread within the cell.
    """
    peak = disconnected_grad(log_joint.max())
    pm.Potential("failures", peak + pt.log(pt.exp(log_joint - peak).sum()))
    so_far = pt.cumsum(pt.exp(log_joint - log_joint.max()))
    share = pt.erfc(-pm.Normal("tau_cell") / math.sqrt(2)) / 2
    node = (so_far[:-1] < share * so_far[-1]).sum()
    if graph.purpose == "sampler":
        graph.record("node", node.astype("float64"))
    else:
        within = pm.Uniform("tau_within", dims=graph.dims("change"))
        low, width = graph.data("low", cells.low[kept]), graph.data("width", cells.width[kept])
        graph.record("tau", pt.sort(low[node] + width[node] * within), ("change",))
    return node


def _finish(cells: Cells, kept: np.ndarray, draws: Params, rng: np.random.Generator) -> Params:
    """Free the breaks from their nodes, and let each draw cross to modes that its chain did not visit."""
    target = cells.target
    p = draws | {"tau": cells.scatter(kept[draws["node"].astype(int)], rng)}
    if cells.unknown:
        proposal = Proposal(cells)
        state = proposal.settle(proposal.weigh(target.coordinates(p), p["tau"]), rng)[0]
        p |= target.params(state.x, state.tau)
    return target.with_levels(p)


def _uneven(cells: Cells) -> bool:
    """Say whether a β is tight under some likely breaks and loose under others, which needs short steps."""
    share, log_spread = np.exp(cells.log_share), np.log(np.linalg.norm(cells.peaks.root, axis=2))
    return bool((share @ (log_spread - share @ log_spread) ** 2 > 0.15**2).any())


def _start_at(graph: Graph, target: BreakPosterior, x: np.ndarray) -> None:
    """Start the chains at these coordinates, which are also PyMC's unconstrained ones."""
    for (name, j, _, _), value in zip(target.plain.free, x, strict=False):
        if isinstance(graph.priors[name], tuple):
            graph.starts[f"{name}_{j + 1}"] = value
        elif name != target.level[0]:
            graph.starts[name] = np.append(graph.starts[name] if j else [], value)


@add_process.register
def _(model: PiecewiseModel, graph: Graph) -> None:
    known_to_user = model.process.breaks and graph.purpose == "user"
    if graph.purpose == "check" or model.process.join == "restart" or known_to_user:
        add_level_process(model, graph)
        return
    fleet, data = graph.fleet, BreakLikelihood.of(model)
    target = BreakPosterior(data, graph.priors)
    cells = divide(target, fine=graph.purpose == "user")
    most = _MOST_NODES[graph.purpose] * _NODES_BY_COUNTS // (_NODES_BY_COUNTS + len(data.count))
    kept, log_weight = cells.nodes(max(most, 32) * model.changes)
    top = [int(cells.log_share.argmax())]
    best = {"n_expected": np.array([fleet.n_failures + 0.5])} if "n_expected" in graph.priors else {}
    best = model.complete(best | target.params(cells.peaks.x[top], cells.centre[top]))

    cuts = cells.centre[kept] / model.ref_age
    d = graph.arrays(_node_arrays(data, cuts))
    p: dict[str, Any] = {name: graph.variable(name) for name in ("beta", "step") if name in graph.priors}
    _start_at(graph, target, cells.peaks.x[top[0]])
    shape, log_total = _node_terms(d, p, model.changes)
    log_ref_age = graph.data("log_ref_age", math.log(model.ref_age))

    @cache
    def with_cuts() -> dict[str, Any]:
        return p | {"cuts": graph.data("cuts", cuts)}

    def line(name: str) -> tuple[Any, Any]:
        """Return a and b such that the log of the expected count is a + b log(level)."""
        if name == "n_expected":
            return 0.0, 1.0
        if name in ("m_ref", "mtbf"):
            a, b = model.spelling_line(name, with_cuts(), log_total, log_ref_age, TENSOR)
            return log_total + model.first_power(with_cuts(), TENSOR)[1] + a, b
        return log_total + p["beta"][0] * log_ref_age, (1.0 if name == "lam" else -p["beta"][0])

    log_count, density = _level(graph, target, best, line)
    n = graph.data("failures", float(fleet.n_failures))
    log_joint = graph.data("log_weight", log_weight + data.constant - data.log_sums[-1]) + density
    log_joint += shape + n * (log_count - log_total) - pt.exp(log_count)
    node = sum_out(graph, cells, kept, log_joint)

    if graph.purpose == "sampler":
        graph.afterwards(lambda draws, rng: _finish(cells, kept, draws, rng))
        if _uneven(cells):
            graph.settings["target_accept"] = 0.9 if len(cells.unknown) == 1 else 0.97
        return
    for level in model.spellings:
        if level.name not in graph.priors:
            a, b = line(level.name)
            graph.record(level.name, pt.exp((log_count - a) / b + pt.zeros_like(log_joint))[node])
