"""Distributions of PyMC and PreliZ, turned into the package's own, which every engine and file can take."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.processes import priors
from bayesrepair.processes.priors.distributions import Prior

# Each family's name in both libraries, with the name of its random variable in PyTensor, our form of it,
# and PreliZ's attributes in the order of that form's arguments.
_FAMILIES: dict[str, tuple[str, Callable[..., Prior], str]] = {
    "Beta": ("beta", priors.Beta, "alpha beta"),
    "Cauchy": ("cauchy", lambda mu, sigma: priors.StudentT(1, mu, sigma), "alpha beta"),
    "Exponential": ("exponential", lambda rate: priors.Gamma(1, rate), "lam"),
    "Gamma": ("gamma", priors.Gamma, "alpha beta"),
    "HalfCauchy": ("halfcauchy", lambda sigma: priors.StudentT(1, 0, sigma, lower=0), "beta"),
    "HalfNormal": ("halfnormal", priors.HalfNormal, "sigma"),
    "HalfStudentT": ("halfstudentt", lambda nu, sigma: priors.StudentT(nu, 0, sigma, lower=0), "nu sigma"),
    "InverseGamma": ("invgamma", priors.InverseGamma, "alpha beta"),
    "LogNormal": ("lognormal", priors.LogNormal, "mu sigma"),
    "Normal": ("normal", priors.Normal, "mu sigma"),
    "StudentT": ("t", priors.StudentT, "nu mu sigma"),
    "TruncatedNormal": ("truncated_normal", priors.Normal, "mu sigma lower upper"),
    "Uniform": ("uniform", priors.Uniform, "lower upper"),
    "Weibull": ("weibull", priors.Weibull, "alpha beta"),
}
_BY_VARIABLE = {name: make for name, make, _ in _FAMILIES.values()}
_EXTEND = "For any other prior, extend the model that bayesrepair.build returns."


def _each(make: Callable[..., Prior], arguments: list[Any], digits: int = 17) -> Prior | tuple[Prior, ...]:
    """Return a prior or, for arrays of arguments, one for each element. They are rounded to `digits`."""
    found = tuple(make(*(float(f"{x:.{digits}g}") for x in each)) for each in np.broadcast(*arguments))
    return found if len(found) > 1 else found[0]


def from_preliz(value: Any) -> Prior | tuple[Prior, ...]:
    """Return the prior that a PreliZ distribution stands for."""
    family = type(value).__name__
    if family not in _FAMILIES:
        raise unknown("PreliZ distribution", family, _FAMILIES)
    _, make, names = _FAMILIES[family]
    arguments: list[Any] = [getattr(value, name, None) for name in names.split()]
    if any(argument is None for argument in arguments):
        raise DataError(f"The PreliZ {family} has no parameters yet. Give them, or fit them first.")
    return _each(make, arguments)


def _is_random(variable: Any) -> bool:
    node = variable.owner
    return node is not None and (hasattr(node.op, "dist_params") or any(map(_is_random, node.inputs)))


def from_pymc(value: Any) -> Prior | tuple[Prior, ...]:
    """Return the prior that ``pm.Gamma.dist(3, 2)`` stands for."""
    node, limits = getattr(value, "owner", None), []
    base = getattr(getattr(node, "op", None), "base_rv_op", None)  # of a `pm.Truncated`
    if node and base and base.name == "t":
        node, limits = base.make_node(*node.inputs[:-2]), node.inputs[-2:]
    if not (node and hasattr(node.op, "dist_params") and node.op.name in _BY_VARIABLE):
        raise DataError(
            f"Of PyMC's distributions, written like pm.Gamma.dist(3, 2), these can be priors: "
            f"{', '.join(_FAMILIES)}, and a Truncated StudentT. {_EXTEND}"
        )
    name, variables = node.op.name, [*node.op.dist_params(node), *limits]
    if any(map(_is_random, variables)):
        raise DataError(f"The arguments of a PyMC prior must be numbers, not random variables. {_EXTEND}")
    arguments = [np.asarray(x.eval(mode="FAST_COMPILE"), dtype=float) for x in variables]
    if name in ("gamma", "exponential"):  # PyTensor keeps their scale
        arguments[-1] = 1 / arguments[-1]
    if name == "halfnormal":  # its location, which is 0
        del arguments[0]
    # PyTensor may have taken a reciprocal in single precision, which would leave 3 as 2.9999999.
    digits = 6 if any(x.dtype == "float32" and x.owner for x in variables) else 15
    return _each(_BY_VARIABLE[name], arguments, digits)
