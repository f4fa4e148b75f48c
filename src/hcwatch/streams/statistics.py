"""CUSUM and window-limited GLR, advanced a block of steps at a time.

Both give scores in units of the noise: GLR's Y itself, and CUSUM's Y / shift.
"""

from collections.abc import Iterator

import numpy as np

from hcwatch.kernels.cusum import advance_cusum
from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.windows import append_sums, glr_scores, rebase
from hcwatch.streams.spec import StreamSpec


class Cusum:
    def __init__(self, n_streams: int, shift: float) -> None:
        self.shift = float(shift)
        self.latest = aligned_zeros(padded(n_streams))

    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        """Write the scores of the steps after `start`; a start of 0 begins afresh."""
        if start == 0:
            self.latest.fill(0)
        advance_cusum(observations, self.shift, self.latest, scores)

    def arrays(self) -> list[np.ndarray]:
        return [self.latest]


class WindowSums:
    """Each stream's recent running sums, laid out for the window kernels."""

    STRETCH = 31  # steps between rebasings; fixed, so that results do not depend on how steps are batched

    def __init__(self, n_streams: int, window: int) -> None:
        self.span = padded(window)
        lengths = np.arange(self.span, 0, -1)
        self.scales = aligned_zeros(self.span)
        self.scales[:] = np.where(lengths <= window, lengths**-0.5, 0)
        self.history = aligned_zeros(n_streams, self.span + self.STRETCH + 1)

    def extend(self, observations: np.ndarray, start: int) -> Iterator[tuple[slice, int]]:
        """Take in the steps after `start`; yield each stretch of them with the position before it."""
        if start == 0:
            self.history[:, self.span] = 0
        done = 0
        while done < len(observations):
            used = (start + done) % self.STRETCH
            if used == 0 and start + done > 0:
                rebase(self.history, self.span)
            steps = slice(done, min(done + self.STRETCH - used, len(observations)))
            append_sums(observations[steps], self.history, self.span + used)
            yield steps, self.span + used
            done = steps.stop


class Glr:
    def __init__(self, n_streams: int, window: int, two_sided: bool) -> None:
        self.sums = WindowSums(n_streams, window)
        self.two_sided = two_sided

    def advance(self, observations: np.ndarray, start: int, scores: np.ndarray) -> None:
        """Write the scores of the steps after `start`; a start of 0 begins afresh."""
        sums = self.sums
        for steps, position in sums.extend(observations, start):
            glr_scores(sums.history, position, start + steps.start, sums.scales, self.two_sided, scores[steps])

    def arrays(self) -> list[np.ndarray]:
        return [self.sums.history]


def stream_statistic(spec: StreamSpec, n_streams: int) -> Cusum | Glr:
    if spec.shift is not None:
        return Cusum(n_streams, spec.shift)
    assert spec.window is not None
    return Glr(n_streams, spec.window, spec.two_sided)
