"""What the families of counts share: exact draws from alias tables."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from hcwatch.kernels.family_draws import WORD_BITS, AliasTables, fill_alias_tables, fill_counts
from hcwatch.kernels.lanes import padded
from hcwatch.sources.block import Block
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.draws import frozen_random, generator_words
from hcwatch.sources.families.base import Family, Filler

TABLED_NATS = 18.0  # by Chernoff's bound, either tail beyond a table has a chance below exp(-this)
MOST_ENTRIES = 2**23  # of all tables together. Beyond that NumPy draws the counts, about 20 times as slowly
_RESOLVED_NATS = 60.0
_ENTRIES_AT_A_TIME = 2**18


def _whole_weights(masses: np.ndarray) -> np.ndarray:
    """In units of 2^-32, rounded down, and so far that the escape is never negative."""
    return np.floor(masses * (2.0**WORD_BITS - 1)).astype(np.int64)


class CountFamily(Family):
    """A table holds each chance rounded down to a multiple of 2^-32. What that leaves, and the far tails, make up the
    chance of an escape. The rare draw that escapes is made from that remainder in double precision."""

    is_discrete = True
    support: ClassVar = 0, math.inf, "whole numbers from 0"
    past_the_bottom = "push the rate below 0"

    def counts_within(self, nats: float) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest count, for each stream or one for all."""
        low, high = (self.mean_after(self.log_ratios(ChangeSize(side * math.sqrt(2 * nats)))) for side in (-1, 1))
        return np.floor(low), np.ceil(high)

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray]:
        """The least count of each table, and its bits."""
        least, largest = self.counts_within(TABLED_NATS)
        return least, np.maximum(np.ceil(np.log2(largest - least + 2)), 2).astype(np.int64)

    @property
    def is_tabled(self) -> bool:
        return np.sum(2.0 ** self._layout[1]) <= MOST_ENTRIES

    def _weights(self, streams: np.ndarray, n_columns: int) -> np.ndarray:
        """Columns by streams."""
        edges = self._layout[0][streams] + np.arange(n_columns)[:, np.newaxis]
        weights = _whole_weights(self.of_streams(streams).masses_between(edges))
        return np.vstack([2**WORD_BITS - weights.sum(axis=0), weights])

    @cached_property
    def _tables(self) -> AliasTables:
        least, bits = self._layout
        sizes = np.append(2**bits, 4)  # the last table is the padding's, and always gives 0
        ends, weights = np.cumsum(sizes), np.zeros(sizes.sum(), np.int64)
        weights[-3] = 2**WORD_BITS
        for size in np.unique(sizes[:-1]).tolist():
            alike = np.flatnonzero(sizes[:-1] == size)
            for streams in np.array_split(alike, min(math.ceil(len(alike) * size / _ENTRIES_AT_A_TIME), len(alike))):
                weights[ends[streams] - size + np.arange(size)[:, np.newaxis]] = self._weights(streams, size)
        entries = np.empty(2 * len(weights), np.float32)
        fill_alias_tables(weights, ends, np.empty(sizes.max(), np.int64), entries)
        table_of = np.full(padded(self.n_streams), len(bits))
        table_of[: self.n_streams] = np.arange(len(bits))
        firsts, spare_bits = 2 * (ends - sizes)[table_of], WORD_BITS - np.append(bits, 2)[table_of]
        return AliasTables(entries, firsts.astype(np.uint32), spare_bits.astype(np.uint32), self.padded(least))

    def _escaped(self, stream: int, random: np.random.RandomState) -> float:
        table = np.array([stream if len(self._layout[0]) > 1 else 0])
        (first,), (bits,), own = self._layout[0][table], self._layout[1][table], self.of_streams(table)
        (least,), (largest,) = own.counts_within(_RESOLVED_NATS)
        counts = np.arange(least, max(largest, first + 2**bits) + 2)
        masses = own.masses_between(counts)
        is_tabled = (counts[:-1] >= first) & (counts[:-1] < first + 2**bits - 1)
        remainders = np.cumsum(masses - is_tabled * _whole_weights(masses) / 2**WORD_BITS)
        return counts[np.searchsorted(remainders, random.random_sample() * remainders[-1], side="right")]

    def filler(self, label: str) -> Filler:
        words, random = generator_words(label), frozen_random(f"{label}/escapes")

        def from_tables(block: Block) -> None:
            rows, tables = block.observations, self._tables
            if fill_counts(words, rows, tables):
                for step, stream in np.argwhere(rows < tables.least).tolist():
                    rows[step, stream] = self._escaped(stream, random())

        def from_numpy(block: Block) -> None:
            rows = block.observations[:, : self.n_streams]
            rows[:] = self.changed(rows, np.zeros(1), random())

        return from_tables if self.is_tabled else from_numpy
