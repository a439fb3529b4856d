"""Maximum likelihood for the renewal process."""

from functools import partial

import numpy as np

from bayesrepair.mle.estimate import Estimate, NoMaximum, maximum, require_failures
from bayesrepair.mle.estimators.level import checked_peak, level_of
from bayesrepair.mle.space import Space
from bayesrepair.numerics import newton
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params
from bayesrepair.processes.repair.renewal import RenewalModel


def _likelihood(model: RenewalModel, d: dict[str, np.ndarray], p: Params) -> np.ndarray:
    return model.evaluate(d, model.complete(p))[:, 0]


@maximum.register
def _(model: RenewalModel, fixed: Params) -> Estimate:
    d = model.arrays(partition.whole(model.fleet))
    likelihood = partial(_likelihood, model, d)
    start = {model.gaps.shape.name: np.ones(1), "n_gaps": np.array([float(model.fleet.n_failures)])} | fixed
    space = Space.of([*model.parameters, level_of(model, fixed)], model, start, list(fixed))
    if not len(space):
        return Estimate(space.base, likelihood)
    require_failures(model.fleet)
    if not fixed and d["gap"].min() > (1 - 1e-9) * np.r_[d["gap"], d["edge"]].max():
        raise NoMaximum(
            model.title,
            "no gap is longer than the shortest that ended in a failure, so the likelihood rises without "
            "limit as their spread shrinks",
        )
    peak = newton.maximise(space.function(likelihood), space.coordinates(start)[0])
    return Estimate(checked_peak(likelihood, space, peak, model.title), likelihood)
