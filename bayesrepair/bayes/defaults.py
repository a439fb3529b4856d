"""The default prior of each parameter, by name. None of them depends on the time unit."""

from collections.abc import Callable
from typing import Any

from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.processes.priors import Gamma, HalfNormal, LogNormal, Normal, Prior, Uniform

# A prior, or a function of the bound process and the fleet that gives one.
DEFAULTS: dict[str, Prior | Callable[[Any, Fleet], Prior]] = {
    # Jeffreys' prior in effect. On this spelling of the level it leaves the shape's posterior alone,
    # where a vague prior on m_ref would invent wear-out under late entry.
    "n_expected": Gamma(0.5, 1e-6),
    "beta": LogNormal(0, 0.75),
    "step": LogNormal(0, 1),
    "tau": lambda process, fleet: Uniform(float(records_of(fleet).windows.start.min()), fleet.max_age),
    "q": Uniform(0, 1),
    "q_pm": Uniform(0, 1),
    "shape": LogNormal(0, 0.75),
    "sigma": LogNormal(0, 0.75),
    # Proper on the log scale: Jeffreys' tail would reward absurdly small shapes when failures are few.
    "n_gaps": LogNormal(1, 3),
    "level_cv": HalfNormal(1),
    "beta_spread": HalfNormal(0.3),
    "effect": Normal(0, 1),
    "system_n_expected": Gamma(0.5, 1e-6),
    "system_beta": LogNormal(0, 0.75),
    # The log rate's rise over the reference age, and its bends. A rise of 4 is a rate 55 times as high.
    "slope": Normal(0, 2.5),
    "bend": Normal(0, 1),
    "twist": Normal(0, 0.75),
    "share": Uniform(0, 1),
    "decay": LogNormal(2, 1),  # early defects mostly show in the first seventh of the reference age
}
