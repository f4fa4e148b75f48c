"""Rows and states on their way into a step of splitting.

A state is a list of spans, each the address and the size in bytes of an array. A kept state has them end to end.
"""

import math

import numpy as np

from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, load, store
from hcwatch.kernels.programs import NO_SLOT, copy_bytes


@inline
def _keep(spans: np.ndarray, place: int) -> None:
    for k in range(len(spans)):
        copy_bytes(place, spans[k, 0], spans[k, 1])
        place += spans[k, 1]


@inline
def _restore(spans: np.ndarray, place: int) -> None:
    for k in range(len(spans)):
        copy_bytes(spans[k, 0], place, spans[k, 1])
        place += spans[k, 1]


@kernel
def keep_or_restore(cursor: np.ndarray, spans: np.ndarray, slots: np.ndarray) -> None:
    """As the cursor asks. `slots` has the addresses of the kept states."""
    now = cursor[0]
    if now.restore_from != NO_SLOT:
        _restore(spans, slots[now.restore_from])
    if now.keep_in != NO_SLOT:
        _keep(spans, slots[now.keep_in])


@kernel
def around_a_part(cursor: np.ndarray, n_parts: int, spans: np.ndarray, spare: np.ndarray, is_after: bool) -> None:
    """Only the last part of a step may change the state."""
    if cursor[0].phase < n_parts - 1:
        if is_after:
            _restore(spans, np.int64(spare.ctypes.data))
        else:
            _keep(spans, np.int64(spare.ctypes.data))


@kernel
def copy_row(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(0, source.shape[1], LANES):
        store(target[0], i, load(source[0], i))


@kernel
def take_row(cursor: np.ndarray, pool: np.ndarray, used: np.ndarray, in_pairs: bool, row: np.ndarray) -> None:
    """The next of the pool. With `in_pairs`, a move leaves out the rest of its last pair, as a block's draws do."""
    copy_row(pool[used[0] : used[0] + 1], row)
    used[0] += 1
    if in_pairs and cursor[0].steps_left == 1:
        used[0] += used[0] % 2
    if used[0] == len(pool):
        cursor[0].needs_python = True


@kernel
def add_a_part(cursor: np.ndarray, sums: np.ndarray, row: np.ndarray) -> None:
    """Replace the j-th part e_j of a normal row by (e_1 + ... + e_j) / sqrt(j), which has the law of a whole row."""
    phase = cursor[0].phase
    if phase == 0:
        sums[:] = 0.0
    for i in range(0, len(sums), LANES):
        so_far = load(sums, i) + load(row[0], i)
        store(sums, i, so_far)
        store(row[0], i, so_far * (1 / math.sqrt(phase + 1)))
