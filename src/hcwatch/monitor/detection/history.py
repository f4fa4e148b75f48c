"""The latest rows, kept to describe a change once it is found."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from hcwatch.monitor.in_control.model import Model, Seen
from hcwatch.monitor.rows.cohort import Rows

_FEWEST_ROWS = 32


@dataclass
class History:
    """Rings indexed by row number. `deviations` and `normal_scores` have one for each view."""

    next_row: int
    times: list[Any]
    values: np.ndarray
    adjusted: np.ndarray  # the values on their scales, less their cycles; kept only if there are peers
    deviations: list[np.ndarray]
    normal_scores: list[np.ndarray]
    # These have no columns unless some stream needs them.
    spread: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    wholes: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def empty(cls, window: int, model: Model, next_row: int) -> Self:
        widths = [len(view.streams) for view in model.views]
        size = max(2 * window, _FEWEST_ROWS)  # twice the window, to hold the level before a change too
        deviations = [np.full((size, width), np.nan) for width in widths]
        scores = [np.zeros((size, width), np.float32) for width in widths]
        values, adjusted = (np.full((size, width), np.nan) for width in (widths[0], widths[0] * (len(widths) > 1)))
        spread = np.ones((size, widths[0] * (model.spread is not None)))
        wholes = np.full((size, widths[0] * ("share" in model.own.kinds)), np.nan)
        return cls(next_row, [None] * size, values, adjusted, deviations, scores, spread, wholes)

    def spread_of(self, places: np.ndarray, streams: np.ndarray | list[int]) -> np.ndarray:
        return self.spread[places][:, streams] if self.spread.size else np.ones((len(places), len(streams)))

    def wholes_of(self, places: np.ndarray, streams: np.ndarray | list[int]) -> np.ndarray:
        return self.wholes[places][:, streams] if self.wholes.size else np.ones((len(places), len(streams)))

    def last(self, count: int) -> np.ndarray:
        """The places of the latest rows, oldest first."""
        return np.arange(self.next_row - min(count, len(self.times)), self.next_row) % len(self.times)

    def extend(self, rows: Rows, seen: Seen, scores: list[np.ndarray]) -> None:
        self.next_row += len(rows.times)
        places = self.last(len(rows.times))
        rings = [self.values, self.adjusted, self.spread, self.wholes, *self.deviations, *self.normal_scores]
        news = [rows.raw, seen.adjusted, seen.spread, rows.wholes, *seen.deviations, *scores]
        for ring, new in zip(rings, news, strict=True):
            if ring.size and new is not None:
                ring[places] = new[-len(places) :, : ring.shape[1]]
        for place, time in zip(places.tolist(), rows.times[-len(places) :], strict=True):
            self.times[place] = time
