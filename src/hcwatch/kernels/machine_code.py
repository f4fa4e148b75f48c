"""The cache of compiled kernels. It uses private parts of numba, whose version pyproject.toml therefore bounds."""

import hashlib
import pickle
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import IndexDataCacheFile
from numba.core.runtime import rtsys

from hcwatch.files import cache_folder, source_hash
from hcwatch.locks import locked

_LONGEST_WAIT_SECONDS = 90  # several times the slowest compilation


def machine_code_folder() -> Path:
    """Keyed by all kernel sources, because numba misses a change to a callee in another file."""
    return cache_folder() / "kernels" / f"{source_hash('kernels')}-numba{numba.__version__}"


class _CheckedFiles(IndexDataCacheFile):
    """Numba's index and data files, where anything damaged counts as absent and is compiled again.

    An entry carries a checksum, and its own key, since writers that race can leave the index pointing at another's.
    """

    def _load_index(self) -> dict:
        try:
            return dict(super()._load_index())
        except Exception:  # a damaged pickle can raise anything
            return {}

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            checksum, entry = super().load(key)
            if checksum == hashlib.sha256(entry).digest():
                saved_key, code = pickle.loads(entry)
                if saved_key == key:
                    return code
        return None

    def save(self, key: Any, data: Any) -> None:
        entry = self._dump((key, data))
        with suppress(OSError):  # a full disk costs only the next start's time
            super().save(key, (hashlib.sha256(entry).digest(), entry))


class _Compiler:
    """One process compiles while the others wait for its code. Without a lock they all compile, which is safe."""

    def __init__(self) -> None:
        self._is_compiling = False

    def compile(self, compile_or_load: Any, signature: Any) -> Any:
        if self._is_compiling:  # a kernel that another kernel calls
            return compile_or_load(signature)
        with locked(machine_code_folder() / "lock", _LONGEST_WAIT_SECONDS):
            self._is_compiling = True
            try:
                return compile_or_load(signature)
            finally:
                self._is_compiling = False


_COMPILER = _Compiler()


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """As numba's own, but without importing all that it could compile, which takes longer than a small job."""
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


def keep_machine_code(dispatcher: Any) -> None:
    """Make a jitted function save its machine code in our cache folder, and load it from there."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(machine_code_folder())
    try:
        dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = users_folder
    dispatcher._cache._cache_file.__class__ = _CheckedFiles
    dispatcher._cache.load_overload = partial(_load, dispatcher._cache)
    compile_or_load = dispatcher.compile
    dispatcher.compile = lambda signature: _COMPILER.compile(compile_or_load, signature)
