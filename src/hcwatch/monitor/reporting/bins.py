"""Consecutive rows in a fixed number of bins, which are merged in pairs whenever they run out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Summary(NamedTuple):
    """An array with an entry for each bin."""

    array: np.ndarray
    combine: np.ufunc
    empty: float


def bins_within(most_cells: int, n_streams: int, fewest: int, most: int) -> int:
    """Even, so that all have a partner."""
    return 2 * int(np.clip(most_cells // n_streams, fewest, most) // 2)


@dataclass
class Bins(ABC):
    rows_a_bin: int
    times: list[Any]  # of the first row of each bin that is in use

    @abstractmethod
    def _summaries(self) -> list[Summary]: ...

    def widen(self, names: list[str], n_columns: int, empty: float) -> None:
        """The arrays of these names get columns for streams that have appeared."""
        for name in names:
            if more := n_columns - (array := getattr(self, name)).shape[1]:
                setattr(self, name, np.pad(array, [(0, 0), (0, more)], constant_values=empty))

    def _merge(self) -> None:
        for array, combine, empty in self._summaries():
            half = len(array) // 2
            array[:half], array[half:] = combine(array[::2], array[1::2]), empty
        self.rows_a_bin, self.times = 2 * self.rows_a_bin, self.times[::2]

    def add(self, done: int, times: list[Any], *rows: np.ndarray) -> None:
        """The rows that follow `done` others, with an array for each of the summaries."""
        summaries = self._summaries()
        while done + len(times) > len(summaries[0].array) * self.rows_a_bin:
            self._merge()
        bins, starts = np.unique((done + np.arange(len(times))) // self.rows_a_bin, return_index=True)
        self.times += [times[start] for start in starts[bins >= len(self.times)]]
        for (array, combine, _), own in zip(summaries, rows, strict=True):
            array[bins] = combine(array[bins], combine.reduceat(own, starts))
