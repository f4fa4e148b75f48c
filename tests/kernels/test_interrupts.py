"""Ctrl-C raises KeyboardInterrupt, whether a kernel is loading or running, and kernels work afterwards."""

import signal
import subprocess
import sys
import typing
from concurrent.futures import ThreadPoolExecutor

import pytest
from targets.compile_all import all_kernels

from hcwatch.interrupts import interrupts_deferred

# A timer on CPU time stands in for the key, so that most interrupts arrive inside the kernel.
WHILE_RUNNING = """
import signal, numpy as np, hcwatch
chart = hcwatch.calibrate("hc", n_streams=20, assumed_shift=1, threshold=50, validation_trials=0, progress=False)
rows = np.random.default_rng(1).normal(size=(2000, 20))
chart.update(rows)
signal.signal(signal.SIGVTALRM, signal.default_int_handler)
for attempt in range(100):
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.002)
        while True:
            chart.reset()
            chart.update(rows)
    except KeyboardInterrupt:
        print("interrupted")
"""
WHILE_LOADING = """
import signal, numpy as np
from llvmlite.binding import ExecutionEngine
from hcwatch.kernels.ranked import shell_sort

find_module = ExecutionEngine._find_module_ptr
def interrupted(*arguments):  # LLVM calls this back
    signal.raise_signal(signal.SIGINT)
    return find_module(*arguments)

values = np.array([2, 1], "f4")
ExecutionEngine._find_module_ptr = interrupted
try:
    shell_sort(values)
except KeyboardInterrupt:
    print("interrupted", values)
ExecutionEngine._find_module_ptr = find_module
shell_sort(values)
print(values)
"""


def printed_by(code):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert run.returncode == 0, run.stderr
    return run.stdout.splitlines()


def test_an_interrupt_while_a_kernel_runs():
    assert printed_by(WHILE_RUNNING) == ["interrupted"] * 100


def test_an_interrupt_while_a_kernel_loads():
    assert printed_by(WHILE_LOADING) == ["interrupted [2. 1.]", "[1. 2.]"]


def test_kernels_return_what_needs_no_python_code_to_build():
    for name, kernel in all_kernels().items():
        returned = typing.get_type_hints(kernel.py_func)["return"]
        parts = typing.get_args(returned) if typing.get_origin(returned) is tuple else [returned]
        assert set(parts) <= {type(None), bool, int, float}, name


@pytest.fixture
def handler_restored():
    handler = signal.getsignal(signal.SIGINT)
    yield
    signal.signal(signal.SIGINT, handler)


def test_a_programs_own_handler_hears_a_deferred_interrupt_and_is_put_back(handler_restored):
    heard = []
    signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    with interrupts_deferred():
        signal.raise_signal(signal.SIGINT)
        assert heard == []
    signal.raise_signal(signal.SIGINT)
    assert heard == [signal.SIGINT] * 2


def test_an_ignored_interrupt_stays_ignored(handler_restored):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with interrupts_deferred():
        assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN


def test_other_threads_leave_the_handler_alone():
    def handler_inside():
        with interrupts_deferred():
            return signal.getsignal(signal.SIGINT)

    with ThreadPoolExecutor() as threads:
        assert threads.submit(handler_inside).result() is signal.getsignal(signal.SIGINT)
