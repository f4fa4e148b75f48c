"""One trial's change: which streams it reaches, when, and by how much."""

from dataclasses import dataclass

import numpy as np

from hcwatch.sources.draws import uniforms

REVISION = 1  # raise it when shaped changes come out differently; their trials are then simulated again
TRANSIENT_REVISION = 1  # likewise, for changes that are undone


@dataclass(frozen=True)
class ChangeSize:
    """One of the two: a ratio of after over before, or the shift s whose Kullback-Leibler divergence is s^2 / 2."""

    shift: float | None = None
    ratio: float | None = None

    @property
    def is_a_fall(self) -> bool:
        return (self.shift or 0) < 0 or (self.ratio or 1) < 1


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
    """From its own start on, an affected stream is sigma times its noise, plus its shift.

    In a family, `shifts` are multiples of the log of the ratio that `size` stands for.
    """

    streams: slice | np.ndarray
    time: int
    sigma: float
    shifts: float | np.ndarray
    lags: int | np.ndarray = 0
    settling: int = 0  # from so many steps after the change time, every stream has all of its shift
    ramp: int = 0
    duration: int | None = None  # so many steps after the change time, every stream is as it was
    size: ChangeSize | None = None

    def rows_reached(self, start: int, steps: int) -> slice:
        """Of the steps after `start`, those at which the change lasts. It may be empty."""
        first = self.time - 1 - start
        last = steps if self.duration is None else min(first + self.duration, steps)
        return slice(max(first, 0), max(last, first, 0))

    def own_steps(self, start: int, rows: slice) -> np.ndarray:
        """Those rows by affected streams, or by one column for all: j at a stream's j-th changed step, and 0 before."""
        times = start + 1 + np.arange(rows.start, rows.stop)[:, np.newaxis]
        return np.maximum(times + 1 - self.time - self.lags, 0)

    def share_of_the_shift(self, own_steps: np.ndarray) -> np.ndarray:
        return np.minimum(own_steps / max(self.ramp, 1), 1)

    def apply(self, observations: np.ndarray, start: int) -> None:
        """To the noise of the steps after `start`."""
        rows = self.rows_reached(start, len(observations))
        if rows.start == rows.stop:
            return
        changed = observations[rows, self.streams]
        if start + rows.start + 1 - self.time >= self.settling:
            if self.sigma != 1:
                changed *= self.sigma
            changed += self.shifts
        else:
            own_steps = self.own_steps(start, rows)
            changed *= np.where(own_steps >= 1, self.sigma, 1).astype(np.float32)
            changed += self.shifts * self.share_of_the_shift(own_steps).astype(np.float32)
        if not isinstance(self.streams, slice):  # it was a copy
            observations[rows, self.streams] = changed
