"""Processes and sets of priors written as text, such as ``piecewise(n_breaks=1)``."""

import ast
import inspect
import re
from collections.abc import Mapping
from typing import Any

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.processes.process import Process, from_dict, registry


def _key(name: str) -> str:
    """Accept a process's key or its class name, in any case."""
    for key, kind in registry().items():
        if name.lower().replace("_", "") in (key.replace("_", ""), kind.__name__.lower()):
            return key
    if name.lower() == "outlook":
        raise DataError(
            "The outlook can be no part of another process or comparison. "
            "Write --process outlook, or test it against processes with: bayesrepair backtest."
        )
    raise unknown("process", name, [*registry(), "outlook"])


def _read(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return {"true": True, "false": False, "none": None}.get(node.id.lower(), node.id)
    if isinstance(node, ast.List | ast.Tuple):
        return [_read(item) for item in node.elts]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        key = _key(node.func.id)
        positional = [
            item.name
            for item in inspect.signature(registry()[key]).parameters.values()
            if item.kind is not item.KEYWORD_ONLY
        ]
        options = dict(zip(positional[: len(node.args)], map(_read, node.args), strict=True))
        return {"name": key} | options | {item.arg: _read(item.value) for item in node.keywords}
    return ast.literal_eval(node)


def as_value(value: Any) -> Any:
    """Read "true" and "false" as a covariate's values, and leave any other as it is."""
    return {"true": True, "false": False}.get(str(value).lower(), value)


def names_outlook(value: str | Mapping[str, Any] | None) -> bool:
    """Say whether a process, as it was written, is the outlook."""
    name = value.get("name") if isinstance(value, Mapping) else value
    return isinstance(name, str) and bool(re.fullmatch(r"\s*outlook\s*(\(.*\))?\s*", name, re.I | re.S))


def outlook_options(value: str | Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the options of ``outlook(covariates=all, size=length)``, or of an analysis file's table."""
    if not names_outlook(value):
        return {}
    options: dict[Any, Any] = dict(value) if isinstance(value, Mapping) else {"name": value}
    text = options.pop("name").strip()
    if "(" in text:
        try:
            call = ast.parse(text, mode="eval").body
            if not isinstance(call, ast.Call) or call.args:
                raise ValueError
            options |= {item.arg: _read(item.value) for item in call.keywords}
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise DataError(
                f"Cannot read {text!r}. Write it like outlook(covariates=all, size=length) or "
                "outlook(covariates=[site, 'pipe material'])."
            ) from None
    for name in options.keys() - {"covariates", "size"}:
        raise unknown("option of the outlook", name, ["covariates", "size"])
    return options


def as_process(value: str | Mapping[str, Any]) -> Process:
    """Make a process from its name, a call with literal options, or an analysis file's table."""
    description: Any = value
    if isinstance(value, str):
        # Hyphens may stand for underscores in a name, but not inside quotes.
        text = re.sub(
            r"""("[^"]*"|'[^']*')|(?<=[A-Za-z])-(?=[A-Za-z])""", lambda found: found[1] or "_", value.strip()
        )
        try:
            description = _read(ast.parse(text, mode="eval").body)
        except DataError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            description = None
        if isinstance(description, str):
            description = {"name": description}
        if not isinstance(description, dict):
            raise DataError(
                f"Cannot read {value!r} as a process. Write it like power_law or piecewise(n_breaks=1)."
            )
    options = dict(description, name=_key(str(description.get("name", "power_law"))))
    if isinstance(options.get("process"), str | Mapping):
        options["process"] = as_process(options["process"])._described()
    return from_dict(options)


def as_priors(name: str, text: str) -> dict[str, str] | str:
    """Read ``beta ~ Between(1, 3); m_ref ~ 4``, which is how priors are printed, or a standard set's name."""
    if "~" not in text and "(" not in text:
        return text.strip()
    parts = [part.partition("~") for part in text.split(";") if part.strip()]
    priors = {parameter.strip(): prior for parameter, tilde, prior in parts if tilde}
    if len(priors) < len(parts):
        raise DataError(
            f"Cannot read the priors named {name!r}. Name each parameter once, like "
            f"'beta ~ Between(1, 3); m_ref ~ Gamma(4, 1)'; got {text!r}."
        )
    return priors
