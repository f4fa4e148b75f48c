"""An alarm, and the estimates of when the change began and how large it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Change:
    """`before` and `after` are means in the stream's own units, or standard deviations for the kind `variance`."""

    stream: str
    kind: str
    direction: str
    before: float
    after: float
    size: float
    size_se: float


@dataclass(frozen=True)
class Alarm:
    row: int
    time: Any
    streams: list[str]
    start_row: int
    start_time: Any
    changes: list[Change]


def rows_since_the_change(scores: np.ndarray) -> int:
    """The number of last rows over which these streams' scores, taken together, differ most from 0."""
    sums = np.cumsum(scores[::-1], axis=0, dtype=float)
    return int(np.argmax((sums**2).sum(axis=1) / np.arange(1, len(sums) + 1))) + 1


def describe_change(
    stream: str, kind: str, recent: np.ndarray, level: float, deviation: float, memory: float
) -> Change:
    """`memory` is the lag-one autocorrelation, which makes the recent values count as fewer."""
    count = max(len(recent) * (1 - memory) / (1 + memory), 1)
    if kind == "variance":
        before, after = deviation, float(np.sqrt(np.mean((recent - level) ** 2)))
        error = after / (2 * count) ** 0.5
    else:
        before, after = level, float(recent.mean())
        error = (max(deviation**2, after) ** 0.5 if kind == "poisson" else deviation) / count**0.5
    return Change(stream, kind, "up" if after > before else "down", before, after, after - before, error)
