"""Kernels that run one after another, again and again, with no return to Python.

They are called at the addresses of their machine code, so a new sequence compiles only a short loop. That uses numba's
private calling convention.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from hcwatch.kernels.jit import kernel
from hcwatch.kernels.lanes import intrinsic

# Where a path is, and what is to be done before its next step.
CURSOR = np.dtype(
    [
        ("start", np.int64),  # steps so far
        ("phase", np.int64),  # parts of the next step so far, if steps are taken in parts
        ("steps_left", np.int64),  # of this move
        ("rung", np.int64),
        ("restore_from", np.int64),  # the slot of a kept state, or NO_SLOT
        ("keep_in", np.int64),
        ("needs_python", np.int64),
    ]
)
NO_SLOT = -1


class Stepping(NamedTuple):
    """What the kernels of one step share, beside a block of one row."""

    cursor: np.ndarray  # one CURSOR
    floor: np.ndarray  # for each component; values up to it need not be exact
    values: np.ndarray  # one step by components


class Call(NamedTuple):
    """Of a kernel that returns nothing."""

    kernel: Any
    arguments: tuple


def call(function: Any, *arguments: Any) -> Call:
    return Call(function, arguments)


def in_turn(*of_stages: list[Call] | None) -> list[Call] | None:
    """None if any stage has none."""
    return None if None in of_stages else [each for calls in of_stages for each in calls or ()]


@intrinsic
def _call_each(typing: Any, addresses: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for k, own in enumerate(arguments):
            function_type = context.call_conv.get_function_type(types.none, tuple(own))
            function = builder.inttoptr(builder.extract_value(values[0], k), function_type.as_pointer())
            given = cgutils.unpack_tuple(builder, builder.extract_value(values[1], k), len(own))
            status, _ = context.call_conv.call_function(builder, function, types.none, tuple(own), given)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)

    return types.none(addresses, arguments), emit


@intrinsic
def copy_bytes(typing: Any, target: Any, source: Any, count: Any) -> Any:
    """Between two addresses, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        there, here = (builder.inttoptr(each, ir.IntType(8).as_pointer()) for each in values[:2])
        cgutils.raw_memcpy(builder, there, here, values[2], 1)

    return types.none(types.int64, types.int64, types.int64), emit


@kernel
def _run(addresses: tuple, arguments: tuple, cursor: np.ndarray) -> None:
    cursor[0].needs_python = False
    while not cursor[0].needs_python:
        _call_each(addresses, arguments)


def _address_of(call: Call) -> int:
    signature = tuple(map(numba.typeof, call.arguments))
    call.kernel.compile(signature)
    code = call.kernel.overloads[signature]
    assert code.signature.return_type == types.none
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


class Program:
    def __init__(self, calls: Sequence[Call], cursor: np.ndarray) -> None:
        self._arguments = tuple(map(_address_of, calls)), tuple(call.arguments for call in calls), cursor

    def run(self) -> None:
        """The calls in turn, until one of them asks for Python."""
        _run(*self._arguments)
