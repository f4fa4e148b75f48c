"""The latest rows, kept to describe a change once it is found."""

from typing import Any

import numpy as np


class History:
    """Rings indexed by row number."""

    def __init__(self, size: int, n_streams: int, next_row: int) -> None:
        self.size, self.next_row = size, next_row
        self.values = np.zeros((size, n_streams))
        self.scores = np.zeros((size, n_streams), np.float32)
        self.times: list[Any] = [None] * size

    def last(self, count: int) -> np.ndarray:
        """The places of the latest rows, oldest first."""
        return np.arange(self.next_row - min(count, self.size), self.next_row) % self.size

    def extend(self, values: np.ndarray, scores: np.ndarray, times: list[Any]) -> None:
        self.next_row += len(values)
        places = self.last(len(values))
        self.values[places], self.scores[places] = values[-len(places) :], scores[-len(places) :]
        for place, time in zip(places.tolist(), times[-len(places) :], strict=True):
            self.times[place] = time
