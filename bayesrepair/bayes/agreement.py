"""Whether the new data bear out the earlier fleets from which a prior was borrowed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesrepair._common.text import figure, percent
from bayesrepair.bayes.resolve import Priors, each, element
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.borrowed import Borrowed

_CONFLICT = np.log(1 / 3)  # of the Bayes factor for history, against the vague part


@dataclass(frozen=True)
class Agreement:
    """A sentence on one borrowed prior, with history's weight after the data."""

    parameter: str
    weight: float
    conflict: bool
    sentence: str


def _judged(label: str, prior: Borrowed, values: np.ndarray) -> Agreement:
    # A part's evidence, over the whole prior's, is the posterior mean of its density over the whole's.
    whole = prior_math.log_density(prior, values)
    history, vague = (
        special.logsumexp(prior_math.log_density(replace(prior, weight=share), values) - whole)
        for share in (1, 0)
    )
    weight = float(special.expit(special.logit(prior.weight) + history - vague))
    conflict = bool(prior.weight and history - vague < _CONFLICT)
    moved = f"History's weight goes from {100 * prior.weight:g}% to {percent(weight)}"
    if not conflict:
        return Agreement(
            label, weight, False, f"On {label}, the data do not contradict the earlier fleets. {moved}."
        )
    outcome = (
        moved if prior.weight < 1 else "History has all the weight, so it bends the answer: lower its weight"
    )
    sentence = (
        f"The data conflict with the earlier fleets: those put {label} near {figure(np.exp(prior.mu))}, and "
        f"this fit near {figure(np.median(values))}. {outcome}."
    )
    return Agreement(label, weight, True, sentence)


def agreements(model: Model, priors: Priors, p: Params) -> list[Agreement]:
    """Judge every borrowed prior."""
    return [
        _judged(label, prior, p[name].reshape(len(p[name]), -1)[:, j])
        for name, given in priors.items()
        if any(isinstance(item, Borrowed) for item in each(given))
        for j, label in enumerate(model.reported.labels(name))
        if isinstance(prior := element(given, j), Borrowed)
    ]
