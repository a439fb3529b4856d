"""Maximum likelihood for `ByMode`, with each mode's share and β integrated out and then estimated."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from bayesrepair.mle.estimate import Estimate, Limit, maximum, require_failures
from bayesrepair.mle.estimators.hierarchical import SpreadSearch, no_spread
from bayesrepair.processes.draws import Params
from bayesrepair.processes.modes.by_mode import BETA_ERROR, ByModeModel
from bayesrepair.processes.modes.by_system import SystemModesModel
from bayesrepair.processes.pooling.partial import ERRORS

_ALIKE = {"beta_spread": "the modes' β", "mode_cv": "the modes' shares", "level_cv": "the systems"}


def _limit(model: ByModeModel, best: Params, top: Limit, name: str, index: int, z: float) -> float | None:
    """A mode's own limits are those of its law given the estimates, as in empirical Bayes."""
    if name == "mode_beta":
        mean, sd = model.log_beta_moments(best)
        return math.exp(mean[0, index] + z * sd[0, index])
    if name == "mode_share" and not model.whole_systems:
        weights = model.share_weights(best)[0]
        return float(special.betaincinv(weights[index], weights.sum() - weights[index], special.ndtr(z)))
    return math.nan if name in ("mode_share", "mode_m_ref") else top(name, index, z)


@maximum.register
def _(model: ByModeModel, fixed: Params) -> Estimate:
    require_failures(model.fleet)
    start = {"n_expected": np.array([float(model.fleet.n_failures)])}
    spreads = {"mode_cv": (max(model.record.best_cv, 0.1),)}
    if model.shaped:
        precision, weighted_mean = model.record.site
        start["beta"] = np.exp([weighted_mean.sum() / (precision.sum() + 1)])
        spreads["beta_spread"] = (0.3,)
    latent: tuple[str, ...] = (BETA_ERROR,) if model.shaped else ()
    if isinstance(model, SystemModesModel):
        model.pooling.require_systems()
        spreads["level_cv"] = (0.7,)
        latent += (ERRORS["m_ref"],)
    items = [*model.parameters, *model.spellings]
    found = SpreadSearch(model, model.loglik, items, fixed).peak(start, spreads)
    assert found.limit is not None
    notes = tuple(no_spread(name, _ALIKE[name]) for name in found.held)
    return replace(found, notes=notes, limit=partial(_limit, model, found.params, found.limit), latent=latent)
