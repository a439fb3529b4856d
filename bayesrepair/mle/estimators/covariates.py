"""Maximum likelihood with covariates."""

from dataclasses import replace

import numpy as np

from bayesrepair.mle.estimate import Estimate, maximum
from bayesrepair.mle.estimators.level import search
from bayesrepair.processes.draws import Params
from bayesrepair.processes.terms.covariates import WithCovariatesModel

HELD = (
    "The break is held at its estimate for the fleet taken as one, so every interval is somewhat too narrow."
)


@maximum.register
def _(model: WithCovariatesModel, fixed: Params) -> Estimate:
    if model.breaks is None or (tau := model.breaks.name) in fixed:
        return search(model, fixed)
    none = {
        item.name: np.zeros((1, *model.shape_of(item))) for item in model.parameters if item.role == "effect"
    }
    pooled = maximum(model.inner, {name: x for name, x in fixed.items() if name not in none})
    start = pooled.params | none
    found = search(model, fixed | {tau: start[tau]}, start)
    return replace(found, held=(tau,), notes=(*found.notes, HELD))
