"""The same priors, with more or less weight on the earlier fleets that they were borrowed from."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from bayesrepair.bayes.resolve import Priors, each
from bayesrepair.processes.priors.borrowed import Borrowed

_WEIGHTS = (0.0, 0.2, 0.5, 0.8, 0.95, 1.0)


def _weighted(prior: Any, weight: float) -> Any:
    if isinstance(prior, tuple):
        return tuple(_weighted(item, weight) for item in prior)
    return replace(prior, weight=weight) if isinstance(prior, Borrowed) else prior


def reweighted(sets: Iterable[Priors]) -> dict[float, Priors]:
    """Return the first set that borrows, at each of a few weights and its own; nothing if none borrows."""
    for priors in sets:
        if own := {x.weight for prior in priors.values() for x in each(prior) if isinstance(x, Borrowed)}:
            return {
                weight: {name: _weighted(prior, weight) for name, prior in priors.items()}
                for weight in sorted({*_WEIGHTS, *own})
            }
    return {}
