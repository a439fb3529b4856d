"""Independent draws of a piecewise process, from a quadrature over its breaks."""

import numpy as np
from scipy import special

from bayesrepair.bayes.breaks.cells import divide
from bayesrepair.bayes.breaks.moves import Proposal, WeightedDraws
from bayesrepair.bayes.breaks.target import BreakPosterior
from bayesrepair.bayes.exact.engine import NoQuadrature, draw
from bayesrepair.bayes.level import Level
from bayesrepair.bayes.resolve import Priors
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood
from bayesrepair.processes.baselines.piecewise import PiecewiseModel
from bayesrepair.processes.draws import Params

_POOL = 4  # proposals for each draw
_MOST_UNMOVED = 0.05


@draw.register
def _(model: PiecewiseModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    target = BreakPosterior(BreakLikelihood.of(model), priors)
    if name := target.plain.sharp_t(model.fleet.n_failures):
        raise NoQuadrature(
            f"with breaks it could miss a second mode, which the narrow t prior on {name} allows"
        )
    proposal = Proposal(divide(target))
    # Resampling alone would repeat some draws, so each then takes steps of its own.
    pool = proposal.draw(max(_POOL * size, 4000), rng)
    picked = rng.choice(len(pool.x), max(size, 500), p=special.softmax(pool.log_weight))
    state, unmoved = proposal.settle(WeightedDraws(*(array[picked] for array in pool)), rng)
    if unmoved > _MOST_UNMOVED:
        raise NoQuadrature("given the breaks, this posterior is too far from normal on the log scale")
    p = target.params(state.x[:size], state.tau[:size])
    if "n_expected" in priors:
        p["n_expected"] = Level.of_count(target.level[1], model.fleet.n_failures, size).draw(rng)
    return target.with_levels(p)
