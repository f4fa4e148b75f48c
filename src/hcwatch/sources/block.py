"""A run of consecutive steps of all streams: a source fills it, and the stages of a chain read and write it."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.lanes import LANES, aligned_zeros, padded
from hcwatch.kernels.lookup import NODES, look_up
from hcwatch.kernels.tallies import N_BINS, tally_scores

# For scores that are -log P already.
IDENTITY_TABLE = NODES.astype(np.float32)[np.newaxis]
_BLOCK_VALUES = 320_000  # enough to hide the Python around a kernel, and still inside the last cache
_MAX_ROWS = 2048
_TALLIED_STREAMS, _TALLIED_STEPS = 2000, 12  # with fewer of either, tallies cost more than they save
_SERIALS = itertools.count()  # by which procedures that share work tell one filling of a block from all others


class StepCost(NamedTuple):
    """The time of one stream's step, and the memory of one stream."""

    nanoseconds: float
    bytes: float


def rows_for(n_streams: int, multiple: int = 2, stretched: float = 1) -> int:
    """A good length for a block, times `stretched`. It is even, since the generator fills rows in pairs."""
    return max(int(stretched * min(_BLOCK_VALUES // padded(n_streams), _MAX_ROWS)) // multiple, 1) * multiple


class Block:
    """Reusable buffers. Rows are steps; they are float32 and padded with zeros to a whole number of lanes."""

    def __init__(self, n_streams: int, table: np.ndarray = IDENTITY_TABLE, rows: int | None = None) -> None:
        self.n_streams = n_streams
        self.table = table
        self.width = padded(n_streams)
        self.capacity = rows or rows_for(n_streams)
        self._buffers = [aligned_zeros(self.capacity, self.width) for _ in range(3)]
        self.raw_scores = np.empty((0, n_streams))  # of a statistic whose scale a float32 may not hold
        self.open(0, 0)

    def open(self, start: int, steps: int) -> None:
        """Stand for the `steps` steps after the first `start`. A start of 0 tells stages to begin afresh."""
        self.start, self.steps = start, steps
        self.observations = self._buffers[0][:steps]
        self.scores = self._buffers[1][:steps]
        # In double precision and not padded, where they are a user's own. A level may dwarf its noise.
        self.unrounded: np.ndarray | None = None
        self.serial = next(_SERIALS)
        self._neglogp: np.ndarray | None = None
        self.tallies: np.ndarray | None = None

    def make_room_for_scores(self, in_place: bool) -> None:
        """For another statistic's. In place of the observations they save a pass over memory."""
        self._neglogp = self.tallies = None
        self.scores = self.observations if in_place else self._buffers[1][: self.steps]

    @property
    def precise_rows(self) -> np.ndarray:
        """The observations without their padding, as precise as they are known."""
        return self.observations[:, : self.n_streams] if self.unrounded is None else self.unrounded

    def whole_pairs(self) -> np.ndarray:
        """The observations, flat and rounded up to an even number of rows, as the generator fills them."""
        return self._buffers[0][: self.steps + self.steps % 2].reshape(-1)

    @cached_property
    def _for_tallies(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return aligned_zeros(self.width + LANES), np.zeros(N_BINS, np.int32), aligned_zeros(self.capacity, N_BINS)

    def tally(self) -> None:
        """Set `tallies` as `tally_scores` does, if the block is large enough for that to pay."""
        if self.tallies is None and self.n_streams >= _TALLIED_STREAMS and self.steps >= _TALLIED_STEPS:
            bins, counts, tallies = self._for_tallies
            self.tallies = tallies[: self.steps]
            tally_scores(self.scores, bins, counts, self.tallies)

    def neglogp_at(self, step: int) -> np.ndarray:
        """One row of `neglogp`, as a matrix, without looking up the others."""
        if self._neglogp is not None or self.table is IDENTITY_TABLE:
            return self.neglogp[step : step + 1]
        look_up(self.scores[step : step + 1], self.table, self.start + step, self._buffers[2][:1])
        return self._buffers[2][:1]

    @property
    def neglogp(self) -> np.ndarray:
        """-log P of every score, looked up once and only if some procedure asks."""
        if self.table is IDENTITY_TABLE:
            return self.scores
        if self._neglogp is None:
            self._neglogp = self._buffers[2][: self.steps]
            look_up(self.scores, self.table, self.start, self._neglogp)
        return self._neglogp
