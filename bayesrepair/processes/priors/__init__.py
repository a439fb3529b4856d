"""Prior distributions. A plain number in place of a prior fixes the parameter."""

from bayesrepair.processes.priors.distributions import (
    Beta,
    Between,
    Fixed,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    Prior,
    Reference,
    StudentT,
    Uniform,
    Weibull,
)

__all__ = [
    "Beta",
    "Between",
    "Fixed",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "Normal",
    "Prior",
    "Reference",
    "StudentT",
    "Uniform",
    "Weibull",
]
