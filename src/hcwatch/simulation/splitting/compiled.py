"""A chain whose steps run without Python: its rows, drawn ahead, and its state as spans of memory."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.copies import take_row
from hcwatch.kernels.programs import Call, call
from hcwatch.state import State

MOST_STREAMS = 2000  # with more, a step takes longer than its Python, and blocks have faster kernels


def spans_of(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """The address and the bytes of each."""
    spans = []
    for array in arrays:
        assert array.flags.c_contiguous
        spans.append((array.ctypes.data, array.nbytes))
    return np.array(spans, np.int64).reshape(-1, 2)


def arrays_in(state: State) -> list[np.ndarray]:
    return [array for arrays in state.values() for array in arrays.values()]


class RowPool:
    """Rows that do not depend on the past, so that any path may take the next."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self._used = rows, np.full(1, len(rows))

    @property
    def is_empty(self) -> bool:
        return self._used[0] == len(self.rows)

    def mark_full(self) -> None:
        self._used[0] = 0

    def into(self, row: np.ndarray, cursor: np.ndarray, in_pairs: bool = False) -> Call:
        return call(take_row, cursor, self.rows, self._used, in_pairs, row)


class CompiledSteps(NamedTuple):
    calls: Sequence[Call]  # of one step, which end with its values
    state: Sequence[np.ndarray]
    refill: Callable[[], None]  # its pools, if they are empty
