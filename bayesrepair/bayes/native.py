"""C functions through which nutpie calls compiled models without Python.

A Numba function that names another is linked with it and optimised afresh, which takes longer than compiling
the model did. These call the model by its address, so they compile in a moment whatever its size.
"""

import itertools
import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_VECTOR, _WORDS = types.CPointer(types.float64), types.CPointer(types.intp)


def describe(arrays: list[np.ndarray]) -> np.ndarray:
    """Return where the arrays lie, for the last argument of the C functions. The caller keeps them alive."""
    return np.array([word for a in arrays for word in (a.ctypes.data, *a.shape, *a.strides)], dtype=np.intp)


def _caller(code: Any) -> Any:
    """Return a Numba function of (words, point) that runs compiled code on the described data."""
    returns, kinds = code.signature.return_type, code.signature.args
    address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        words = (builder.load(cgutils.gep(builder, arguments[0], i)) for i in itertools.count())
        arrays = []
        for kind in kinds[:-1]:
            array = context.make_array(kind)(context, builder)
            context.populate_array(
                array,
                data=builder.inttoptr(next(words), array.data.type),
                shape=list(itertools.islice(words, kind.ndim)),
                strides=list(itertools.islice(words, kind.ndim)),
                itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
                meminfo=None,
            )
            arrays.append(array._getvalue())
        convention = context.call_conv
        function = builder.inttoptr(
            context.get_constant(types.uintp, address),
            convention.get_function_type(returns, kinds).as_pointer(),
        )
        status, result = convention.call_function(builder, function, returns, kinds, [*arrays, arguments[1]])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return intrinsic(lambda _, words, point: (returns(_WORDS, kinds[-1]), generate))


def density_function(code: Any) -> Any:
    """Wrap code that returns a log density and its gradient. To nutpie, a positive status is a divergence."""
    call = _caller(code)

    @numba.cfunc(types.int64(types.intp, _VECTOR, _VECTOR, _VECTOR, _WORDS))
    def density(size: int, point: Any, gradient: Any, logp: Any, words: Any) -> int:
        try:
            value, derivatives = call(words, numba.carray(point, size))
        except Exception:
            return 1
        logp[0] = value.item()
        finite = math.isfinite(logp[0])
        for i in range(size):
            gradient[i] = derivatives[i]
            finite &= math.isfinite(derivatives[i])
        return 0 if finite else 3

    return density


def record_function(code: Any) -> Any:
    """Wrap code whose first result is the vector to record for a draw."""
    call = _caller(code)

    @numba.cfunc(types.int64(types.intp, types.intp, _VECTOR, _VECTOR, _WORDS))
    def record(size: int, width: int, point: Any, out: Any, words: Any) -> int:
        try:
            values = call(words, numba.carray(point, size))[0]
        except Exception:
            return -2
        if values.size != width:
            return -1
        for i in range(width):
            out[i] = values[i]
        return 0

    return record
