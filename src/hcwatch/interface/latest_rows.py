"""The last rows that a chart watched, in memory that does not grow with their number."""

import numpy as np


class LatestRows:
    def __init__(self, most: int) -> None:
        self._most, self._count = most, 0
        self._blocks: list[np.ndarray] = []

    def add(self, rows: np.ndarray) -> None:
        self._blocks.append(rows[-self._most :].copy())
        self._count += len(self._blocks[-1])
        while self._count - len(self._blocks[0]) >= self._most:
            self._count -= len(self._blocks.pop(0))

    def last(self, count: int) -> np.ndarray:
        """Fewer, if there are no more."""
        return np.concatenate(self._blocks)[-count:]
