"""Priors from and to the forms that users and files give them in."""

import ast
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.processes import priors
from bayesrepair.processes.priors.borrowed import Borrowed
from bayesrepair.processes.priors.distributions import Prior
from bayesrepair.processes.priors.foreign import from_preliz, from_pymc

_FAMILIES = {name: getattr(priors, name) for name in priors.__all__ if name != "Prior"} | {
    "Borrowed": Borrowed
}


def _make(family: str, *arguments: Any, **keywords: Any) -> Prior:
    spellings = {name.lower(): kind for name, kind in _FAMILIES.items()}
    if family.lower() not in spellings:
        raise unknown("prior", family, _FAMILIES)
    try:
        return spellings[family.lower()](*arguments, **keywords)
    except TypeError as error:
        raise DataError(f"{str(error).replace('.__init__()', '')}.") from None


def _parse(text: str) -> Any:
    """Read text such as ``LogNormal(0, 0.75)``. Only literals are evaluated, so it can run no code."""

    def read(node: ast.expr) -> Any:
        if isinstance(node, ast.List):
            return [read(item) for item in node.elts]
        if isinstance(node, ast.Name):
            return _make(node.id)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            keywords = {str(item.arg): ast.literal_eval(item.value) for item in node.keywords}
            return _make(node.func.id, *map(ast.literal_eval, node.args), **keywords)
        return float(ast.literal_eval(node))

    try:
        return read(ast.parse(text.strip(), mode="eval").body)
    except DataError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise DataError(
            f"Cannot read {text!r} as a prior. Write it like LogNormal(0, 0.75) or Between(1, 3)."
        ) from None


def as_prior(value: Any) -> Prior | tuple[Prior, ...]:
    """Accept a prior, a number, text, a stored mapping, a PyMC or PreliZ distribution, or a list of them."""
    if isinstance(value, Prior):
        return value
    if isinstance(value, np.ndarray):
        return as_prior(value.tolist())
    if isinstance(value, str):
        return as_prior(_parse(value))
    if isinstance(value, Real) and not isinstance(value, bool):
        return priors.Fixed(float(value))
    if isinstance(value, Mapping) and "family" in value:
        return _make(str(value["family"]), **{key: item for key, item in value.items() if key != "family"})
    if isinstance(value, list | tuple):
        items = [as_prior(item) for item in value]
        flat = tuple(item for item in items if isinstance(item, Prior))
        if flat and len(flat) == len(items):
            return flat
    elif type(value).__module__.startswith("preliz"):
        return from_preliz(value)
    elif type(value).__module__.startswith(("pytensor", "pymc")):
        return from_pymc(value)
    raise DataError(f"{value!r} is not a prior. Use one from bayesrepair.priors, such as LogNormal(0, 0.75).")


def stored(prior: Prior | tuple[Prior, ...]) -> Any:
    """Return the JSON form, which `as_prior` reads back without loss."""
    if isinstance(prior, tuple):
        return [stored(item) for item in prior]
    return {"family": type(prior).__name__} | prior._arguments()
