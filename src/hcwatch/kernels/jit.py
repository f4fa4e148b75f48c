"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

from hcwatch.errors import InputError
from hcwatch.kernels import compiler
from hcwatch.kernels.machine_code import keep_machine_code

if vars(numba.config)["DISABLE_JIT"]:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but hcwatch's kernels use vector types that exist only in compiled code. Unset it."
    )

# Kernels never allocate, so they run without numba's reference counts and a row view costs nothing.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep its machine code.

    It may return numbers and plain tuples of them. To return a named tuple numba runs Python code, and crashes if
    that raises KeyboardInterrupt, as it does after any Ctrl-C during the kernel.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    if not compiler.is_serving:
        keep_machine_code(dispatcher)
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)
