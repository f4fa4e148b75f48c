"""The latest rows, kept to describe a change once it is found."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hcwatch.monitor.in_control.model import Seen

_FEWEST_ROWS = 32


@dataclass
class History:
    """Rings indexed by row number. `deviations` and `normal_scores` have one for each view."""

    next_row: int
    times: list[Any]
    values: np.ndarray
    adjusted: np.ndarray  # the values on the scale of their kind, less their cycles; kept only if there are peers
    deviations: list[np.ndarray]
    normal_scores: list[np.ndarray]

    @classmethod
    def empty(cls, window: int, widths: list[int], next_row: int) -> Self:
        size = max(2 * window, _FEWEST_ROWS)  # twice the window, to hold the level before a change too
        deviations = [np.full((size, width), np.nan) for width in widths]
        scores = [np.zeros((size, width), np.float32) for width in widths]
        values, adjusted = (np.full((size, width), np.nan) for width in (widths[0], widths[0] * (len(widths) > 1)))
        return cls(next_row, [None] * size, values, adjusted, deviations, scores)

    def last(self, count: int) -> np.ndarray:
        """The places of the latest rows, oldest first."""
        return np.arange(self.next_row - min(count, len(self.times)), self.next_row) % len(self.times)

    def extend(self, times: list[Any], values: np.ndarray, seen: Seen, scores: list[np.ndarray]) -> None:
        self.next_row += len(values)
        places = self.last(len(values))
        rings = [self.values, self.adjusted, *self.deviations, *self.normal_scores]
        for ring, rows in zip(rings, [values, seen.adjusted, *seen.deviations, *scores], strict=True):
            ring[places] = rows[-len(places) :, : ring.shape[1]]
        for place, time in zip(places.tolist(), times[-len(places) :], strict=True):
            self.times[place] = time
