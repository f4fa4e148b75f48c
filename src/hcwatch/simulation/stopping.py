"""When a trial's statistic first exceeds its threshold, and the ends of that threshold's 95 % interval."""

from typing import NamedTuple

import numpy as np

from hcwatch.sources.block import Block

# A statistic may never reach the top of its threshold's interval. A trial waits for 10 times its length, or 1000 steps.
_WAIT_IN_LENGTHS, _LEAST_WAIT = 10, 1000
Interval = tuple[np.ndarray, np.ndarray]  # two thresholds, as times by components


class Stop(NamedTuple):
    """An alarm's time, or the last step if there was none, and -log P of all streams at an alarm."""

    time: int
    alarmed: bool
    neglogp: np.ndarray | None = None
    times_at_ends: tuple[int, int] | None = None  # of the threshold's interval


def _first_excess(values: np.ndarray, threshold: np.ndarray, block: Block) -> int | None:
    """The block's first step above the threshold."""
    if block.start + 1 >= len(threshold):
        exceeds = values > threshold[-1]
    else:
        exceeds = values > threshold.take(block.start + np.arange(block.steps), axis=0, mode="clip")
    return int(exceeds.argmax()) // exceeds.shape[1] if np.count_nonzero(exceeds) else None


class Climb:
    """One procedure's way past its threshold, and past the ends of that threshold's interval if it has one."""

    def __init__(self, threshold: np.ndarray, interval: Interval | None, last_time: int, keeps_pvalues: bool) -> None:
        self._ahead = [interval[0], threshold, interval[1]] if interval else [threshold]
        self._own, self._passed = int(bool(interval)), list[int]()
        self._last_time, self._keeps_pvalues = last_time, keeps_pvalues
        self._neglogp: np.ndarray | None = None

    def floor(self, block: Block) -> np.ndarray | None:
        return self._ahead[0][-1] if block.start + 1 >= len(self._ahead[0]) else None

    def goes_on_after(self, values: np.ndarray, block: Block) -> bool:
        while self._ahead and (step := _first_excess(values, self._ahead[0], block)) is not None:
            time = block.start + step + 1
            if len(self._passed) == self._own:
                self._last_time = min(self._last_time, time + max(_WAIT_IN_LENGTHS * time, _LEAST_WAIT))
                self._neglogp = block.neglogp[step, : block.n_streams].copy() if self._keeps_pvalues else None
            self._passed.append(min(time, self._last_time))
            del self._ahead[0]
        return bool(self._ahead) and block.start + block.steps < self._last_time

    @property
    def stop(self) -> Stop:
        times = self._passed + [self._last_time] * len(self._ahead)
        ends = (times[0], times[-1]) if self._own else None
        return Stop(times[self._own], len(self._passed) > self._own, self._neglogp, ends)
