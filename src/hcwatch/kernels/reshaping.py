"""Towards a normal law, for streams whose noise swells together. In place, on padded rows."""

import math

import numpy as np

from hcwatch.kernels.jit import kernel
from hcwatch.kernels.lanes import LANES, load, repeat, store, total, where


@kernel
def divide_by_common_scale(rows: np.ndarray, members: np.ndarray, n_members: int, freedom: float) -> None:
    """The n columns whose `members` are 1, times sqrt((v + n) / (v - 2 + the sum of their squares))."""
    for step in range(len(rows)):
        row, squares = rows[step], repeat(0.0)
        for i in range(0, len(row), LANES):
            squares += load(row, i) * load(row, i) * load(members, i)
        factor = math.sqrt((freedom + n_members) / (freedom - 2 + total(squares)))
        for i in range(0, len(row), LANES):
            store(row, i, where(load(members, i) > 0.0, load(row, i) * factor, load(row, i)))
