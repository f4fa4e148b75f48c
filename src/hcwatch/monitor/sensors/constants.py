"""Streams that were constant in training. They have no noise to judge by, so values off the constant are counted."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hcwatch.kernels.sensors import OffConstant, follow_moves
from hcwatch.monitor.alarms.alarm import Alarm, Change
from hcwatch.monitor.options import Options
from hcwatch.monitor.sensors.reports import Beginnings, mark_as_reported, no_reports_yet

VALUES_TO_MOVE = 10.0


@dataclass
class Constants:
    streams: np.ndarray  # indices among the user's columns
    moves: OffConstant
    beginnings: Beginnings

    @classmethod
    def learn(cls, training: np.ndarray, streams: np.ndarray) -> Self:
        rest, n_streams = np.fmax.reduce(training[:, streams]), len(streams)
        moves = OffConstant(
            rest=rest,
            net_count=np.zeros(n_streams),
            since=np.zeros(n_streams, int),
            values=np.zeros(n_streams, int),
            total=np.zeros(n_streams),
            squares=np.zeros(n_streams),
            latest=rest.copy(),
            repeats=np.zeros(n_streams, int),
            patience=no_reports_yet(n_streams),
        )
        return cls(streams, moves, Beginnings())

    def find_moves(
        self, rows: np.ndarray, first_row: int, times: list[Any], names: list[str], options: Options
    ) -> list[Alarm]:
        if not len(self.streams):
            return []
        moves, own, alarms, done = self.moves, np.ascontiguousarray(rows[:, self.streams]), [], 0
        while done < len(own):
            count = follow_moves(own[done:], first_row + done, VALUES_TO_MOVE, options.side, moves)
            self.beginnings.update(moves.since[moves.net_count > 0], first_row + done, times[done : done + count])
            done += count
            if len(due := np.flatnonzero(moves.patience.due)):
                row, changes = first_row + done - 1, [self._change(k, names[self.streams[k]]) for k in due.tolist()]
                alarms.append(self.beginnings.alarm(row, times[done - 1], int(moves.since[due].min()), changes))
                mark_as_reported(moves.patience, due, row, options.arl)
                moves.rest[due], moves.net_count[due], moves.patience.to_mend[due] = np.nan, 0, 0
        return alarms

    def _change(self, k: int, name: str) -> Change:
        moves = self.moves
        size = moves.total[k] / moves.values[k]
        variance = max(moves.squares[k] / moves.values[k] - size**2, 0)
        return Change.of(name, "mean", moves.rest[k], moves.rest[k] + size, (variance / (moves.values[k] - 1)) ** 0.5)
