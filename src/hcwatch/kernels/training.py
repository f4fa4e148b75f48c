"""What is estimated from training rows, for each stream. Rows are padded, and NaN marks a missing value."""

import math

import numpy as np

from hcwatch.kernels.elementary import LN2, scaled_log2
from hcwatch.kernels.jit import kernel
from hcwatch.kernels.lanes import LANES, load, maximum, minimum, repeat, store, where

LARGEST_REFLECTION, FEWEST_PAIRS = 0.9999, 10
ROWS_IN_A_SUM = 512  # partial sums of so many terms keep 32 bits precise


@kernel
def burg(rows: np.ndarray, errors: np.ndarray, reflections: np.ndarray, pairs: np.ndarray) -> None:
    """Burg's reflection coefficients 2 sum(f b) / sum(f^2 + b^2), order by order, and the pairs behind each.

    f and b are the errors of the forward and backward forecasts. `errors` has room for them: 2 by LANES times the rows.
    """
    forward, backward = errors[0], errors[1]
    for i in range(0, rows.shape[1], LANES):
        for step in range(len(rows)):
            store(forward, step * LANES, load(rows[step], i))
            store(backward, step * LANES, load(rows[step], i))
        for order in range(len(reflections)):
            lag = (order + 1) * LANES
            end = len(rows) * LANES - lag
            # Sums of (f + b)^2 and (f - b)^2 keep 1 - |reflection| precise.
            together = apart = seen = repeat(0.0)
            for first in range(0, end, ROWS_IN_A_SUM * LANES):
                plus = minus = repeat(0.0)
                for place in range(first, min(first + ROWS_IN_A_SUM * LANES, end), LANES):
                    f, b = load(forward, place + lag), load(backward, place)
                    present = f + b > -math.inf
                    plus += where(present, (f + b) * (f + b), 0.0)
                    minus += where(present, (f - b) * (f - b), 0.0)
                    seen = where(present, seen + 1.0, seen)
                together, apart = together + plus, apart + minus
            reflection = (together - apart) / (together + apart + 1e-30)
            reflection = minimum(maximum(reflection, -LARGEST_REFLECTION), LARGEST_REFLECTION)
            reflection = where(seen > FEWEST_PAIRS - 0.5, reflection, 0.0)
            store(reflections[order], i, reflection)
            store(pairs[order], i, seen)
            for place in range(0, end, LANES):
                f, b = load(forward, place + lag), load(backward, place)
                store(forward, place + lag, f - reflection * b)
                store(backward, place, b - reflection * f)


@kernel
def add_student_logs(rows: np.ndarray, freedoms: np.ndarray, sums: np.ndarray) -> None:
    """To each stream's sum for each of the degrees of freedom v, add log(1 + x^2 / (v - 2)) of its values x."""
    for k in range(len(freedoms)):
        own, factor = sums[k], 1 / (freedoms[k] - 2)
        for step in range(len(rows)):
            row = rows[step]
            for i in range(0, len(row), LANES):
                value = load(row, i)
                square = where(value > -math.inf, value * value, 0.0)
                store(own, i, load(own, i) + scaled_log2(square * factor + 1.0, LN2))
