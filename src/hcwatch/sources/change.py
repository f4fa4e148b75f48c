"""One trial's change: which streams it reaches, when, and by how much."""

from dataclasses import dataclass

import numpy as np

from hcwatch.sources.draws import uniforms

REVISION = 1  # raise it when shaped changes come out differently; their trials are then simulated again


@dataclass(frozen=True)
class Shape:
    """How a change departs from one equal, abrupt rise of all affected streams."""

    signs: str = "up"  # or mixed: each stream rises or falls, with equal chances
    shift_spread: float = 0.0  # a stream's shift is uniform within this share of the given one, either way
    stagger: int = 0  # one stream changes at the change time, and each other 0 to so many steps later
    ramp: int = 0  # at its j-th changed step, a stream has min(j / ramp, 1) of its shift

    def shifts(self, shift: float, affected: int, label: str) -> np.ndarray:
        """Of each affected stream."""
        sizes = shift * (1 + self.shift_spread * (2 * uniforms(f"{label}/sizes", affected) - 1))
        if self.signs == "mixed":
            sizes[uniforms(f"{label}/signs", affected) < 0.5] *= -1
        return sizes

    def lags(self, affected: int, label: str) -> np.ndarray:
        """The steps by which each affected stream changes after the change time."""
        lags = (uniforms(f"{label}/lags", affected) * (self.stagger + 1)).astype(np.int64)
        lags[:1] = 0
        return lags


@dataclass(frozen=True)
class TrueChange:
    """From its own start on, an affected stream is sigma times its noise, plus its shift."""

    streams: slice | np.ndarray
    time: int
    sigma: float
    shifts: float | np.ndarray
    lags: int | np.ndarray = 0
    settling: int = 0  # from so many steps after the change time, every stream has all of its shift
    ramp: int = 0

    def apply(self, observations: np.ndarray, start: int) -> None:
        """To the noise of the steps after `start`."""
        first = max(self.time - 1 - start, 0)
        if first >= len(observations):
            return
        changed, since = observations[first:, self.streams], start + first + 1 - self.time
        if since >= self.settling:
            if self.sigma != 1:
                changed *= self.sigma
            changed += self.shifts
        else:
            own_steps = since + 1 + np.arange(len(changed))[:, np.newaxis] - self.lags
            changed *= np.where(own_steps >= 1, self.sigma, 1).astype(np.float32)
            changed += self.shifts * np.clip(own_steps / max(self.ramp, 1), 0, 1).astype(np.float32)
        if not isinstance(self.streams, slice):  # it was a copy
            observations[first:, self.streams] = changed
