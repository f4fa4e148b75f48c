"""Chen, Wang and Samworth (2022), in the form of their R package ocd."""

import math
from typing import Any, ClassVar

import numpy as np

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.tail_bounds import new_moves
from hcwatch.kernels.tails import BURST, FREE, Tails, cws_burst
from hcwatch.sources.block import Block, StepCost
from hcwatch.state import Arrays

_NO_FLOOR = np.full(3, -np.inf)
_FIRST_SLOTS = 4 * BURST


def _scales(n_streams: int, min_norm: float) -> np.ndarray:
    sizes = min_norm / np.sqrt(2.0 ** np.arange(int(math.log2(n_streams)) + 2) * math.log2(2 * n_streams))
    return np.concatenate([sizes, -sizes]).astype(np.float32)


class Cws(Procedure):
    """The three statistics of `cws_burst`, at the scales +-min_norm / sqrt(2^l log2(2N)), l = 0..floor(log2 N) + 1.

    Memory is 4 N bytes for each distinct tail: at most one a step, and one for each scale and stream.
    """

    title = "CWS"
    look = "#888888", "h"
    revision = 1
    components = ("diag", "dense", "sparse")
    defaults: ClassVar = {"min_norm": 1.0}
    reads_pvalues = False
    shared_pass = None
    most_monitored_streams = 500
    stretch = BURST

    def __init__(self, setting: Setting, min_norm: float) -> None:
        super().__init__(setting)
        self._scales = _scales(self.n_streams, min_norm)
        shape = len(self._scales), padded(self.n_streams)
        self._diagonal, self._slots = aligned_zeros(*shape), aligned_zeros(*shape, dtype=np.uint32)
        self._pool = aligned_zeros(_FIRST_SLOTS, shape[1])
        self._began = np.zeros(0, np.int64)
        self._moves = new_moves(shape[1])
        self._resize(_FIRST_SLOTS)

    def _resize(self, n_slots: int) -> None:
        kept = min(n_slots, len(self._began))
        if n_slots > len(self._pool):
            old, self._pool = self._pool, aligned_zeros(2 * n_slots, self._pool.shape[1])
            self._pool[:kept] = old[:kept]
        self._began = np.concatenate([self._began[:kept], np.full(n_slots - kept, FREE)])
        self._wanted, self._totals = np.zeros(n_slots, bool), aligned_zeros(BURST, 2, n_slots)

    def _begin(self) -> None:
        self._resize(_FIRST_SLOTS)
        for array in (self._diagonal, self._slots, self._pool[0], self._began[:1]):
            array.fill(0)
        self._began[1:] = FREE

    def _free_slots(self, needed: int) -> np.ndarray:
        if np.count_nonzero(self._began == FREE) < needed:
            self._resize(len(self._began) + _FIRST_SLOTS)
        return np.flatnonzero(self._began == FREE)[:needed]

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        if block.start == 0:
            self._begin()
        values = np.empty((block.steps, 3))
        floors = _NO_FLOOR if floor is None else floor
        for done in range(0, block.steps, BURST):
            rows, out = block.observations[done : done + BURST], values[done : done + BURST]
            latest, fresh = int(self._began.argmax()), self._free_slots(len(rows))
            tails, start = Tails(self._pool, self._began, self._slots, self._diagonal), block.start + done
            scratch = self._moves, self._wanted, self._totals
            cws_burst(rows, start, self.n_streams, self._scales, tails, latest, fresh, floors, *scratch, out)
            if floor is not None:
                floors = np.maximum(floors, out.max(axis=0))
        return values

    def state(self) -> Arrays:
        tails = self._pool[: len(self._began)]
        return {"diagonal": self._diagonal, "slots": self._slots, "began": self._began, "tails": tails}

    def restore(self, arrays: Arrays) -> None:
        self._resize(len(arrays["began"]))
        super().restore(arrays)

    @classmethod
    def objection(cls, n_streams: int, **parameters: Any) -> str | None:
        return "it compares each stream with the others, so it needs at least 2" if n_streams < 2 else None

    @classmethod
    def sees_falls(cls, **parameters: Any) -> bool:
        return True

    @classmethod
    def cost(cls, n_streams: int, steps: float, **parameters: Any) -> StepCost:
        n_scales = len(_scales(n_streams, 1.0))
        typical_tails = min(steps / 2 + BURST, 2 * n_streams)
        most_tails = min(steps, n_scales * n_streams) + _FIRST_SLOTS
        # While the pool grows, the old and the new copy are both in memory.
        return StepCost(
            nanoseconds=0.4 * n_scales + typical_tails * (0.07 + 3 / n_streams), bytes=8 * (n_scales + most_tails)
        )
