"""Maximum likelihood for a baseline with terms. Each kind of pooling registers an estimator of its own."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from bayesrepair._common.errors import EstimationError
from bayesrepair.mle.estimate import Estimate, maximum
from bayesrepair.mle.estimators.level import search
from bayesrepair.processes.draws import Params
from bayesrepair.processes.intensity import IntensityModel, term_of
from bayesrepair.processes.pooling.alike import Pooling
from bayesrepair.processes.terms.drifting import Drift

HELD = (
    "The break is held at its estimate for the fleet taken as one, so every interval is somewhat too narrow."
)


@singledispatch
def pooled_maximum(pooling: Pooling, fixed: Params) -> Estimate:
    """Return the estimate under a kind of pooling; by default, that of systems that are alike."""
    model = pooling.model
    if model.reported.breaks is None or (tau := model.reported.breaks.name) in fixed:
        return search(model, fixed)
    none = {
        item.name: np.zeros((1, *model.reported.shape_of(item)))
        for item in model.parameters
        if item.role == "effect"
    }
    pooled = maximum(model.baseline, {name: x for name, x in fixed.items() if name not in none})
    start = pooled.params | none
    found = search(model, fixed | {tau: start[tau]}, start)
    return replace(found, held=(tau,), notes=(*found.notes, HELD))


@maximum.register
def _(model: IntensityModel, fixed: Params) -> Estimate:
    if term_of(model, Drift):
        raise EstimationError(
            f"The {model.title} process has no maximum-likelihood estimate: the likeliest walk follows every "
            "accident of the record. Fit it with bayesrepair.fit(), and check that with predictive_check()."
        )
    return pooled_maximum(model.pooling, fixed)
