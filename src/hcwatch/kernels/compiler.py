"""A process that compiles kernels for one target. LLVM cannot be interrupted, but a process can be ended."""

import atexit
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from numba.core.serialize import dumps

from hcwatch.files import source_hash
from hcwatch.kernels.targets import Target
from hcwatch.notices import say

_IDLE_SECONDS = 20  # after which it ends, and frees the compiler's memory
_SECONDS_OF_SILENCE = 20
_CLOCK_OVER_CPU_TIME = 2  # how much longer it may take by the clock, on a busy machine
_CRASHES = (signal.SIGABRT, signal.SIGBUS, signal.SIGILL, signal.SIGSEGV)
_START = "import sys; sys.path[:] = sys.argv[3:]; from hcwatch.kernels.compiler import serve; serve(*sys.argv[1:3])"
is_serving = False  # true in the process that only compiles, where kernels are plain numba functions


class Compilation(NamedTuple):
    module: str
    kernel: str
    signature: Any
    seconds: float  # of CPU time, at most
    sources: str  # the hash of the kernels' sources, as the asking process has them


class TargetFailed(Exception):
    """LLVM did not finish, or crashed. The message says which."""


class Compiler:
    """It starts when it is first asked, and again whenever it has ended."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._target: Target | None = None
        self._pipes: list[Connection] = []
        # As it is now, before users' folders come first, whose files could hide a library's.
        self._path = [str(Path(folder).absolute()) for folder in sys.path]
        atexit.register(self._stop)
        os.register_at_fork(after_in_child=self._let_go)

    def _start(self, target: Target) -> None:
        self._stop()
        (requests, asking), (answers, answering) = os.pipe(), os.pipe()
        # With the requests' other end held open, asking a process that has ended raises no SIGPIPE.
        self._pipes = [Connection(asking), Connection(answers), Connection(requests)]
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, str(requests), str(answering), *self._path],
                env=os.environ | target.environment | {"OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=(requests, answering),
            )
        finally:
            os.close(answering)
        self._target = target

    def _let_go(self) -> None:
        for pipe in self._pipes:
            pipe.close()
        self._process, self._target, self._pipes = None, None, []

    def _stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        self._let_go()

    def _answer(self, request: Compilation) -> bytes | None:
        """None if the process ended without one."""
        asking, answers, _ = self._pipes
        overrun = TargetFailed(f"did not finish in {request.seconds:g} s")
        asking.send_bytes(dumps(request))
        waited = 0  # counted, since a clock would run on while the machine sleeps
        while not answers.poll(1):
            waited += 1
            if waited == _SECONDS_OF_SILENCE:
                say(f"Still compiling {request.kernel}. After {request.seconds:g} s a safer target is tried.")
            if waited > _CLOCK_OVER_CPU_TIME * request.seconds + _SECONDS_OF_SILENCE:
                raise overrun
        with suppress(EOFError, OSError):
            return answers.recv_bytes()
        assert self._process
        ended_by = -self._process.wait()
        if ended_by == signal.SIGPROF:
            raise overrun
        if ended_by in _CRASHES:
            raise TargetFailed(f"crashed ({signal.strsignal(ended_by)})")
        return None

    def compile(self, target: Target, request: Compilation) -> Any:
        """The machine code, as numba stores it. None if no process can be had, or if it cannot meet the request."""
        for _ in range(2):  # it may have ended while idle
            answer = None
            try:
                if self._target != target:
                    self._start(target)
                answer = self._answer(request)
            except OSError:
                return None
            finally:
                if answer is None:
                    self._stop()
            if answer is not None:
                return pickle.loads(answer)
        return None


def _compiled(request: Compilation) -> Any:
    if request.sources != source_hash("kernels"):
        return None
    kernel = getattr(import_module(request.module), request.kernel)
    # The system ends this process when the time is up, even inside LLVM and even if its parent was killed.
    signal.setitimer(signal.ITIMER_PROF, request.seconds)
    try:
        kernel.compile(request.signature)
        return kernel.overloads[request.signature]._reduce()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def serve(requests_descriptor: str, answers_descriptor: str) -> None:
    """The compiling process. It ends when its parent does."""
    global is_serving
    is_serving = True
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    requests, answers = Connection(int(requests_descriptor)), Connection(int(answers_descriptor))
    while requests.poll(_IDLE_SECONDS):
        request = requests.recv_bytes()
        try:
            answer = dumps(_compiled(pickle.loads(request)))
        except Exception:  # such as wrong types; the parent then tries, and gets the error itself
            answer = dumps(None)
        answers.send_bytes(answer)
