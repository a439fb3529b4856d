"""A model's log density as machine code, compiled once for each structure.

The code is kept in memory and on disk under a hash of the model without its data. PyTensor's own key on disk
comes from the optimised graph, which takes a second to make and, before PyTensor 3, differs from run to run.
This file and `native` use private parts of PyTensor, Numba and nutpie; `nuts` does without them if they fail.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target

from bayesrepair._common.code_cache import CodeCache
from bayesrepair.bayes import native
from bayesrepair.bayes.compat import load
from bayesrepair.bayes.flat_model import FlatModel

_MOST_COMPILED = 32
_LAYOUT = 2  # of the functions' arguments and results; raise it when they change, to retire the files on disk


@dataclass(frozen=True)
class Code:
    """Numba's functions of a model's data and a flat, unconstrained point, and their wrappers for C."""

    density: Any
    outputs: Any
    c_density: Any
    c_record: Any


_COMPILED: OrderedDict[str, Code] = OrderedDict()
_OPERATIONS: dict[str, Any] = {}  # Numba's function for each operation that any model has used


@contextmanager
def _sharing_operations() -> Iterator[None]:
    """Compile each distinct operation once in a process, and not at every place where a model uses it.

    PyTensor shares operations only through files that have no checksum. This uses its keys for those files.
    """
    dispatch = load("pytensor.link.numba.dispatch.basic")
    original = dispatch.numba_funcify_ensure_cache

    def shared(operation: Any, node: Any = None, **options: Any) -> tuple[Any, str | None]:
        function, key = dispatch.numba_funcify_and_cache_key(operation, node=node, **options)
        if key is None or node is None:
            return function, None
        key = f"{key} {operation} {[item.type for item in (*node.inputs, *node.outputs)]}"
        return _OPERATIONS.setdefault(key, function), key

    dispatch.numba_funcify_ensure_cache = shared
    try:
        yield
    finally:
        dispatch.numba_funcify_ensure_cache = original


def _slot(key: str) -> CodeCache:
    """Return the place in PyTensor's cache folder for a key. Numba adds its own version and the processor."""
    versions = [load(name).__version__ for name in ("pymc", "pytensor")]
    name = hashlib.sha256(repr((key, versions, _LAYOUT)).encode()).hexdigest()
    make = load("pytensor.link.numba.cache").compile_numba_function_src
    return CodeCache(make("def bayesrepair(): pass", "bayesrepair", cache_key=name))


def _kept(key: str, build: Callable[[], Any], is_right: Callable[[Any], bool]) -> Any:
    """Return the code on disk if it is whole and right, or else compile it and put it there."""
    slot = _slot(key) if load("pytensor").config.numba__cache else None
    code = slot and slot.load_overload((), cpu_target.target_context)
    with suppress(Exception):  # code for another model may refuse these data
        if code and is_right(code):
            return code
    code = build()
    if not is_right(code):
        raise RuntimeError("the compiled model and PyTensor's interpreter disagree")
    if slot:
        slot.save_overload((), code)
    return code


def _code(flat: FlatModel) -> Code:
    """Compile or load a model, and check it against PyTensor's interpreter at one point."""
    pytensor = load("pytensor")
    # Off the start, where zeros would hide whole terms.
    trial = [*flat.arrays, flat.start + flat.jitter * np.sin(1 + np.arange(len(flat.start)))]
    signature = tuple(map(numba.typeof, trial))

    def machine_code(results: list[Any]) -> Any:
        # Under fast math, code from disk would round differently from fresh code.
        with pytensor.config.change_flags(numba__cache=False, numba__fastmath=False), _sharing_operations():
            dispatcher = flat.function(results, "NUMBA").vm.jit_fn
            dispatcher.compile(signature)
        return dispatcher.overloads[signature]

    # The gradient needs no check: a wrong one slows NUTS, but cannot change what it converges to.
    def gives(result: Any) -> Callable[[Any], bool]:
        def is_right(code: Any) -> bool:
            with np.errstate(all="ignore"):
                (expected,) = flat.function([result], pytensor.compile.Mode("py", None))(*trial)
            close = np.isclose(code.entry_point(*trial)[0], expected, rtol=1e-7, atol=1e-6)
            return bool(np.all(close | ~np.isfinite(expected)))  # the interpreter's graph may overflow

        return is_right

    outputs = flat.outputs()
    density = _kept(f"density {flat.key}", lambda: machine_code(flat.density()), gives(flat.model.logp()))
    record = _kept(f"outputs {flat.key}", lambda: machine_code(outputs), gives(outputs[0]))
    return Code(density, record, native.density_function(density), native.record_function(record))


def compiled(flat: FlatModel) -> Code:
    """Return a model's machine code."""
    if flat.key not in _COMPILED:
        _COMPILED[flat.key] = _code(flat)
        if len(_COMPILED) > _MOST_COMPILED:
            _COMPILED.popitem(last=False)
    _COMPILED.move_to_end(flat.key)
    return _COMPILED[flat.key]
