"""The cache of compiled kernels. It uses private parts of numba, whose version pyproject.toml therefore bounds."""

import hashlib
import math
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from hcwatch.errors import InputError
from hcwatch.files import cache_folder, read_text_if_any, source_hash, write_text
from hcwatch.interrupts import interrupts_deferred
from hcwatch.kernels.compiler import Compilation, Compiler, TargetFailed
from hcwatch.kernels.targets import own_target, targets_to_try
from hcwatch.locks import Lock, locked
from hcwatch.notices import say, warn

LIMIT_VARIABLE = "HCWATCH_COMPILE_SECONDS"
_DEFAULT_LIMIT_SECONDS = 60  # several times the slowest compilation
_WAIT_OVER_LIMIT = 1.5  # time for another process to overrun, and then to compile for a safer target


def machine_code_folder() -> Path:
    """Keyed by all kernel sources, because numba misses a change to a callee in another file, and by the CPU."""
    return cache_folder() / "kernels" / f"{source_hash('kernels')}-numba{numba.__version__}" / own_target().kind


def _limit_seconds() -> float:
    given = os.environ.get(LIMIT_VARIABLE) or _DEFAULT_LIMIT_SECONDS
    with suppress(ValueError):
        if 0 < float(given) <= 1e6:
            return float(given)
    raise InputError(f"{LIMIT_VARIABLE} is {given!r}; it must be a number of seconds above 0, and at most 1e6.")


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


class _Compilations:
    """What one process's compilations share: the compiler, the targets that failed, and its patience with others."""

    def __init__(self) -> None:
        self._compiler = Compiler()
        self._n_failed = 0  # of `targets_to_try`
        self._waits_for_others = True

    @contextmanager
    def turn_at(self, lock: Path) -> Iterator[None]:
        """One process compiles a kernel while the others wait for its code. It is safe for all to compile."""
        with ExitStack() as held:
            if held.enter_context(locked(lock)) is Lock.BUSY and self._waits_for_others:
                held.close()
                seconds = _WAIT_OVER_LIMIT * _limit_seconds()
                say(f"Another process is compiling kernels. Waiting for it, for at most {seconds:g} s.")
                self._waits_for_others = held.enter_context(locked(lock, seconds)) is not Lock.BUSY
            yield

    def machine_code(self, function: Any, signature: Any) -> Any:
        """For the first target that has not failed on this kind of CPU. None if it must be compiled in this process."""
        targets, record = targets_to_try(), machine_code_folder() / "failed_targets"
        with suppress(ValueError):
            self._n_failed = max(self._n_failed, min(int(read_text_if_any(record)), len(targets) - 1))
        say(f"Compiling kernels for this CPU ({own_target().cpu}). Each takes a few seconds, and is then kept.")
        while True:
            # The limit doubles for each safer target, in case the machine is merely slow.
            target, seconds = targets[self._n_failed], math.ldexp(_limit_seconds(), self._n_failed)
            request = Compilation(function.__module__, function.__name__, signature, seconds, source_hash("kernels"))
            try:
                return self._compiler.compile(target, request)
            except TargetFailed as failure:
                cause = f"kernel {function.__name__} for {target.cpu} {failure}"
            if target == targets[-1]:
                raise OSError(f"compiling the {cause}, and no target is safer. For more time, set {LIMIT_VARIABLE}.")
            self._n_failed += 1
            with suppress(OSError):
                write_text(record, str(self._n_failed))
            warn(
                f"Compiling the {cause}. Kernels are now compiled for {targets[self._n_failed].cpu}, and may run more "
                f"slowly. To try {own_target().cpu} again, delete {record.parent}."
            )


_COMPILATIONS = _Compilations()


class _MachineCode(NullCache):
    """One kernel's cache, and its compiler, as a numba dispatcher calls them. Loading takes no lock."""

    def __init__(self, dispatcher: Any) -> None:
        self._function, self._context = dispatcher.py_func, dispatcher.targetctx
        self._compile_here = dispatcher._compiler.compile
        module = self._function.__module__.rpartition(".")[2]
        name = f"{module}.{self._function.__name__}.{sys.implementation.cache_tag}{sys.abiflags}"
        self._files = _CheckedFiles(str(machine_code_folder()), name, source_stamp=None)
        self._lock = machine_code_folder() / f"{name}.lock"

    def _rebuilt(self, code: Any) -> Any:
        """As numba's own, but without importing all that it could compile, which takes longer than a small job."""
        with interrupts_deferred():  # LLVM calls back into Python, where an interrupt is lost, or crashes it
            rtsys.initialize(self._context)
            return CompileResult._rebuild(self._context, *code)

    def load_overload(self, signature: Any, context: Any) -> Any:
        code = self._files.load(signature)
        return code and self._rebuilt(code)

    def compile(self, signature: Any, return_type: Any) -> Any:
        with _COMPILATIONS.turn_at(self._lock):
            code = self._files.load(signature)
            if code is None and (code := _COMPILATIONS.machine_code(self._function, signature)):
                self._files.save(signature, code)
        if code is None:
            with interrupts_deferred():
                result = self._compile_here(signature, return_type)
            self._files.save(signature, result._reduce())
            return result
        result = self._rebuilt(code)
        self._context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


def keep_machine_code(dispatcher: Any) -> None:
    """Make a jitted function load its machine code from our cache folder, and have it compiled under a time limit."""
    machine_code = _MachineCode(dispatcher)
    dispatcher._cache, dispatcher._compiler.compile = machine_code, machine_code.compile
