"""Each stream's recent running sums, laid out for the window kernels."""

from collections.abc import Iterator

import numpy as np

from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.kernels.windows import Windows, append_sums, rebase


class WindowSums:
    STRETCH = 31  # steps between rebasings; fixed, so that results do not depend on how steps are batched

    def __init__(self, n_streams: int, window: int) -> None:
        self.span = padded(window)
        lengths = np.arange(self.span, 0, -1)
        self.scales = aligned_zeros(self.span)
        self.scales[:] = np.where(lengths <= window, lengths**-0.5, 0)
        self.history = aligned_zeros(n_streams, self.span + self.STRETCH + 1)

    def extend(self, observations: np.ndarray, start: int) -> Iterator[tuple[slice, Windows]]:
        """Take in the steps after `start`; yield each stretch of them with the sums that it reads."""
        if start == 0:
            self.history[:, self.span] = 0
        done = 0
        while done < len(observations):
            used = (start + done) % self.STRETCH
            if used == 0 and start + done > 0:
                rebase(self.history, self.span)
            steps = slice(done, min(done + self.STRETCH - used, len(observations)))
            append_sums(observations[steps], self.history, self.span + used)
            yield steps, Windows(self.history, self.scales, position=self.span + used, start=start + done)
            done = steps.stop
