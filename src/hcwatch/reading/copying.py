"""Pickles that hold a user's code itself, and whose copies share nothing with the originals."""

import functools
import io
import pickle
import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from types import ModuleType
from typing import Any

import cloudpickle
import numba
from numba.core.dispatcher import Dispatcher

from hcwatch.reading.user_code import is_users_module

_CACHED = type(functools.cache(len))


def _jitted(function: Any, signatures: list | None, options: dict[str, Any]) -> Any:
    return numba.jit(signatures, **options)(function)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, paths: Sequence[str]) -> None:
        super().__init__(file)
        self._paths = paths

    def persistent_id(self, value: Any) -> str | None:
        return value if isinstance(value, str) and value in self._paths else None

    def reducer_override(self, value: Any) -> Any:
        """By default numba and cloudpickle give back the original, if it is in the process that loads the pickle.

        Machine code and cached values would also keep the globals of the time at which they were made.
        """
        if isinstance(value, _CACHED) and is_users_module(sys.modules.get(value.__module__)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, Dispatcher) and is_users_module(sys.modules.get(value.py_func.__module__)):
            signatures = None if value._can_compile else value.nopython_signatures  # type: ignore[attr-defined]
            return _jitted, (value.py_func, signatures, value.targetoptions | {"locals": value.locals})
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and "skeleton" in reduced[0].__name__:
            *definition, _tracking_id, extra = reduced[1]
            return reduced[0], (*definition, None, extra), *reduced[2:]
        return reduced


def pickled(value: Any, modules: Collection[ModuleType] = (), paths: Sequence[str] = ()) -> bytes:
    """With those modules' code as it is in memory, since a file may have been edited after its import.

    If `paths` are given, `unpickled` must be told what to put in their place.
    """
    with ExitStack() as registered:
        for module in modules:
            if module.__name__ in sys.modules.keys() - cloudpickle.list_registry_pickle_by_value() - {"__main__"}:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file := io.BytesIO(), paths).dump(value)
        return file.getvalue()


def unpickled(data: bytes, new_paths: Mapping[str, str]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, path: str) -> str:
            return new_paths[path]

    return Unpickler(io.BytesIO(data)).load()
