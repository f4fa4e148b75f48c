"""The course that a stream is expected to take: its cycles and its level."""

from typing import NamedTuple

import numpy as np

from hcwatch.kernels.levels import Level, follow_level
from hcwatch.monitor.in_control.cycles import CycleFit, Cycles
from hcwatch.monitor.in_control.level import fit_level
from hcwatch.monitor.in_control.periods import fit_cycles, on_grid
from hcwatch.monitor.in_control.spread import closed_hours


class Course(NamedTuple):
    fits: list[CycleFit]
    cyclic: np.ndarray  # for each stream
    closed: Cycles | None
    adjusted: np.ndarray  # the values less their cycles
    level: Level  # as it stands after them
    deviations: np.ndarray

    @property
    def periods(self) -> list[float]:
        return [fit.period for fit in self.fits]

    @property
    def varies(self) -> np.ndarray:
        return self.cyclic | (self.level.gain > 0)


def fit_course(
    raw: np.ndarray, values: np.ndarray, positions: np.ndarray, may_move: np.ndarray, periods: list[float] | None
) -> Course:
    """`values` are `raw` on their scales. `periods` is None to search for them."""
    first, nobody = int(positions.min()), np.zeros(len(may_move), bool)
    grid = on_grid(np.where(may_move, values, np.nan), positions - first)
    fits = fit_cycles(grid, periods, first)
    cyclic, closed = np.any([nobody, *(fit.streams for fit in fits)], axis=0), None
    if fits:
        values = np.where(cyclic, values - (grid - fits[-1].rest)[positions - first], values)
        if closed := closed_hours(raw, positions, fits):
            values[(closed.at(positions) > 0) & (raw == 0)] = np.nan
    level, deviations = fit_level(values, may_move), np.empty_like(values)
    follow_level(values, level, nobody, deviations)
    return Course(fits, cyclic, closed, values, level, deviations)
