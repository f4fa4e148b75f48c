"""Noise resampled from a user's own data."""

from typing import Any

import numpy as np

from hcwatch.errors import InputError, printable
from hcwatch.reading.layout import Layout
from hcwatch.reading.recording import Recording, read_recording
from hcwatch.sources.block import Block, StepCost
from hcwatch.sources.draws import generator_words
from hcwatch.sources.noise.base import Noise
from hcwatch.state import Arrays

LayoutKeys = tuple[tuple[str, Any], ...]


def recording_of(file: str, layout: LayoutKeys) -> Recording:
    return read_recording(file, Layout(**dict(layout)))


class Replay(Noise):
    """The circular block bootstrap of whole rows, from the file's first N streams.

    Each stretch of `block` rows starts at a uniform row, and goes on at the top if it passes the end. A trial begins
    at a uniform place in its first stretch, so it is stationary from step 1. By default `block` is sqrt(rows).
    """

    revision = 1
    is_exchangeable = False
    has_unknown_memory = may_repeat_values = True

    def __init__(self, n_streams: int, file: str, layout: LayoutKeys, digest: str, block: int | None) -> None:
        super().__init__(n_streams)
        recording = recording_of(file, layout)
        n_rows, n_columns = recording.values.shape
        if recording.digest != digest:
            raise InputError(f"{printable(file)} changed after the run was planned. Run again.")
        if n_columns < n_streams:
            message = f"{printable(file)} has {n_columns:,} columns that can be used, and n_streams is {n_streams:,}."
            raise InputError(" ".join([message, *recording.notes]))
        self._rows, self._length = recording.values[:, :n_streams], block or round(n_rows**0.5)
        if n_rows < 2 * self._length:
            raise InputError(f"{printable(file)} has {n_rows:,} rows; block is {block:,}, which needs twice as many.")

    def _below(self, bound: int, count: int) -> np.ndarray:
        """From raw bits, which NumPy keeps the same in every version."""
        return (self._bits.random_raw(count) % np.uint64(bound)).astype(np.int64)

    def reseed(self, label: str) -> None:
        self._bits = np.random.PCG64(generator_words(label)[:4])

    def begin(self, label: str) -> None:
        self.reseed(label)
        self._used = self._below(self._length, 1)  # rows of the current stretch
        self._first_row = self._below(len(self._rows), 1)

    def fill(self, block: Block) -> None:
        stretch, place = np.divmod(self._used + np.arange(block.steps), self._length)
        first_rows = np.concatenate([self._first_row, self._below(len(self._rows), stretch[-1])])
        block.observations[:, : self.n_streams] = self._rows[(first_rows[stretch] + place) % len(self._rows)]
        self._used, self._first_row = place[-1:] + 1, first_rows[-1:]

    def state(self) -> Arrays:
        return {"used": self._used, "first_row": self._first_row}

    @classmethod
    def steps_to_see_all(cls, **parameters: Any) -> int:
        return len(recording_of(parameters["file"], parameters["layout"]).values)

    @classmethod
    def cost(cls, n_streams: int, **parameters: Any) -> StepCost:
        values = recording_of(parameters["file"], parameters["layout"]).values.size
        return StepCost(nanoseconds=0.7 + 30 / n_streams, bytes=100 + (2e8 + 32 * values) / n_streams)
