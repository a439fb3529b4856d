"""Prior distributions. A plain number in place of a prior fixes the parameter."""

from bayesrepair.processes.priors.distributions import (
    Beta,
    Between,
    Fixed,
    Gamma,
    HalfNormal,
    LogNormal,
    Normal,
    Prior,
    Reference,
    Uniform,
)

__all__ = [
    "Beta",
    "Between",
    "Fixed",
    "Gamma",
    "HalfNormal",
    "LogNormal",
    "Normal",
    "Prior",
    "Reference",
    "Uniform",
]
