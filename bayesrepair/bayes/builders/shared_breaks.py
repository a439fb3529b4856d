"""Unknown breaks in a piecewise process whose systems differ. All systems share them.

As for the plain piecewise process, the model sums over cells of breaks. The cells come from the fleet taken
as one, and are flattened so that they also cover where this model's breaks may lie.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayesrepair.bayes.breaks.cells import divide
from bayesrepair.bayes.breaks.target import BreakPosterior
from bayesrepair.bayes.builders.graph import Graph
from bayesrepair.bayes.builders.piecewise import sum_out
from bayesrepair.bayes.resolve import resolve
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood
from bayesrepair.processes.draws import Params, n_draws

_NODES = 64  # for each unknown break; every one costs a pass over the data in each gradient
_MOVES = 20


class SharedBreaks:
    """The nodes over which a model sums its breaks."""

    def __init__(self, graph: Graph, baseline: Any) -> None:
        given = {x.name: graph.priors[x.name] for x in baseline.parameters if x.name in graph.priors}
        self.graph, self.scale = graph, baseline.ref_age
        self.cells = divide(BreakPosterior(BreakLikelihood.of(baseline), resolve(baseline, given)))
        self.kept, self.log_weight = self.cells.nodes(_NODES * baseline.changes)

    def nodes(self) -> dict[str, Any]:
        """Return the breaks at each node, to stand among the parameters. That axis then leads every array."""
        return {"cuts": self.graph.data("cuts", self.cells.centre[self.kept] / self.scale)[:, None, :]}

    def observe(self, loglik: Any, given_breaks: Callable[[Params], np.ndarray]) -> None:
        """Add the likelihood, from its terms (nodes, rows). `given_breaks` is the same for draws in NumPy."""
        graph = self.graph
        sum_out(graph, self.cells, self.kept, graph.data("log_weight", self.log_weight) + loglik.sum(axis=-1))
        if graph.purpose == "sampler":
            graph.settings |= {"target_accept": 0.9, "tune": 500}
            graph.afterwards(lambda draws, rng: self._free(draws, given_breaks, rng))

    def _free(
        self, p: Params, given_breaks: Callable[[Params], np.ndarray], rng: np.random.Generator
    ) -> Params:
        """Move the breaks off their nodes, by Metropolis steps under the exact likelihood.

        A proposal picks a cell, by a flattened posterior mixed with the prior, and a place within it. Its
        weight is the posterior's log density over the proposal's.
        """
        cells, cell = self.cells, self.kept[p["node"].astype(int)]
        log_chance = np.logaddexp(
            special.log_softmax(cells.log_share / 2), math.log(0.1) + special.log_softmax(cells.log_prior)
        )

        def draw(cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            tau = cells.scatter(cell, rng)
            with np.errstate(all="ignore"):
                density = given_breaks(p | {"tau": tau}) + cells.target.log_tau_prior(tau)
            return tau, np.nan_to_num(density + cells.log_volume[cell] - log_chance[cell], nan=-1e300)

        tau, weight = draw(cell)
        for _ in range(_MOVES):
            other, other_weight = draw(rng.choice(len(log_chance), n_draws(p), p=special.softmax(log_chance)))
            move = other_weight + rng.exponential(size=len(weight)) > weight
            tau[move], weight[move] = other[move], other_weight[move]
        return p | {"tau": tau}
