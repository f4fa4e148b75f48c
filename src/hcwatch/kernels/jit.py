"""How kernels are compiled and where their machine code is kept."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock

from hcwatch.files import cache_folder, source_hash

# Kernels never allocate, so they run without numba's reference counts and a row view costs nothing.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def machine_code_folder() -> Path:
    """Keyed by all kernel sources, because numba misses a change to a callee in another file."""
    return cache_folder() / "kernels" / f"{source_hash('kernels')}-numba{numba.__version__}"


@cache
def _compiler_lock() -> FileLock:
    return FileLock(machine_code_folder() / "lock")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep its machine code."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(machine_code_folder())
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = users_folder
    unlocked = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        """One process compiles and the others wait for its code; concurrent writers can corrupt the cache."""
        with _compiler_lock():
            return unlocked(signature)

    dispatcher.compile = compile_alone
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)
