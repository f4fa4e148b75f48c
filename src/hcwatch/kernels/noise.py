"""Noise that is not independent and normal, on padded rows. Padding stays 0."""

import math

import numpy as np

from hcwatch.kernels.jit import kernel
from hcwatch.kernels.lanes import LANES, load, repeat, store, total


@kernel
def autoregress(rows: np.ndarray, start: int, phis: np.ndarray, scales: np.ndarray, latest: np.ndarray) -> None:
    """Turn each stream's e into x_t = phi x_{t-1} + scale e_t, with x_1 = e_1. `latest` carries x on."""
    previous = latest
    for step in range(len(rows)):
        row = rows[step]
        if start + step:
            for i in range(0, len(row), LANES):
                store(row, i, load(previous, i) * load(phis, i) + load(row, i) * load(scales, i))
        previous = row
    for i in range(0, len(latest), LANES):
        store(latest, i, load(previous, i))


@kernel
def equicorrelate(rows: np.ndarray, n_streams: int, rho: float) -> None:
    """Turn each row of normals e, whose mean is m, into sqrt(1 - rho) (e - m) + sqrt(1 + (N - 1) rho) m."""
    own = math.sqrt(1 - rho)
    of_the_sum = (math.sqrt(1 + (n_streams - 1) * rho) - own) / n_streams
    for step in range(len(rows)):
        row, sums = rows[step], repeat(0.0)
        for i in range(0, len(row), LANES):
            sums += load(row, i)
        common = of_the_sum * total(sums)
        for i in range(0, len(row), LANES):
            store(row, i, load(row, i) * own + common)
        for i in range(n_streams, len(row)):
            row[i] = 0.0
