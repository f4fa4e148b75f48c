"""A procedure's alarms on a recording.

Its filter takes every row once. After an alarm the rest of the chain pauses for `rest` rows, and then begins afresh.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hcwatch.chain.chain import Chain, Tables
from hcwatch.chain.filters.registry import build_filter
from hcwatch.chain.procedures.multiscale.design import default_window, design_for
from hcwatch.chain.procedures.multiscale.naming import locate
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.reading.recorded_rows import RecordedRows
from hcwatch.simulation.atoms import with_ties_broken
from hcwatch.sources.block import Block, rows_for
from hcwatch.sources.recordings import AddedStep, with_a_step

REVISION = 1  # raise it when alarms on a recording come out differently
_FIRST_BLOCK = 16  # blocks double from here, so that little is computed in vain where alarms are frequent
_LARGEST_VALUE = 1e9  # squares and sums of such values still fit the kernels' 32-bit floats
_LEVELS_IN_A_DOUBLING = 8
LEVELS = range(-3 * _LEVELS_IN_A_DOUBLING, 60 * _LEVELS_IN_A_DOUBLING)


class RecordedAlarm(NamedTuple):
    row: int
    values: np.ndarray  # of the statistic's components
    stream: int | None  # the one that it names first, if that was asked for


def factor_at(level: int) -> float:
    return 2 ** (level / _LEVELS_IN_A_DOUBLING)


def moved(thresholds: np.ndarray, level: int) -> np.ndarray:
    """h times the level's factor f; where h is negative, h + (f - 1) |h|."""
    return thresholds + (factor_at(level) - 1) * np.abs(thresholds)


def without_gaps(rows: np.ndarray) -> np.ndarray:
    """A missing value becomes its stream's latest one; before the first value, that one; and else 0."""
    is_present = np.isfinite(rows)
    latest = np.maximum.accumulate(np.where(is_present, np.arange(len(rows))[:, np.newaxis], 0))
    return np.nan_to_num(np.take_along_axis(rows, np.maximum(latest, is_present.argmax(axis=0)), axis=0))


class RecordedRun:
    def __init__(self, rows: RecordedRows, procedure: ProcedureSpec, tables: Tables, rest: int) -> None:
        self._rows, self._spec, self._rest = rows, procedure, rest
        self._n_streams = n_streams = rows.training.shape[1]
        self._chain, self._block = Chain.of(n_streams, [replace(procedure, filter=None)], tables), Block(n_streams)
        (self._procedure,) = self._chain.procedures
        self._training = without_gaps(rows.training)
        if self._procedure.learns:
            self._chain.train(self._filtered(self._training))
        self._watched = self._ready(rows.watched)

    @np.errstate(over="ignore")
    def _filtered(self, rows: np.ndarray) -> np.ndarray:
        """By a filter that was just trained. They are padded."""
        precision = np.float32 if self._spec.filter else float
        out, together = aligned_zeros(len(rows), padded(self._n_streams), dtype=precision), rows_for(self._n_streams)
        if self._spec.filter is None:
            out[:, : self._n_streams] = rows
        else:
            stage = build_filter(self._spec.filter, self._n_streams)
            stage.train(self._training)
            for first in range(0, len(rows), together):
                out[first : first + together] = stage.of_rows(np.ascontiguousarray(rows[first : first + together]))
        return np.clip(out, -_LARGEST_VALUE, _LARGEST_VALUE, out=out)

    def _ready(self, watched: np.ndarray) -> np.ndarray:
        return self._filtered(without_gaps(np.vstack([self._training[-1:], watched]))[1:])

    def _named_first(self, step: int, since_the_start: np.ndarray) -> int:
        """By the procedure's own rule, or else by the least P-value, or else by multiscale's rule."""
        if (streams := self._procedure.blamed(step)) is not None:
            return int(streams[0])
        if self._spec.stream:
            return int(self._block.neglogp_at(step)[0, : self._n_streams].argmax())
        memory = self._procedure.memory or default_window(self._n_streams)
        latest = since_the_start[-memory:].astype(np.float32)
        if self._procedure.locates:
            change = self._procedure.locate(latest)
        else:
            change = locate(design_for(self._n_streams, memory, self._spec.sees_falls), latest[:, : self._n_streams])
        sizes = np.abs(latest[-change.length :].sum(axis=0))
        return int(max(change.streams.tolist() or range(self._n_streams), key=sizes.__getitem__))

    def _alarms_in(self, rows: np.ndarray, thresholds: np.ndarray, named_from: int) -> Iterator[RecordedAlarm]:
        block, began, row = self._block, 0, 0
        while row < len(rows):
            block.open(row - began, min(len(rows) - row, block.capacity, max(row - began, _FIRST_BLOCK)))
            block.observations[...] = rows[row : row + block.steps]
            block.unrounded = rows[row : row + block.steps, : self._n_streams]
            values = self._chain.update(block, thresholds)
            if self._spec.runs_users_code:
                values = with_ties_broken(values, "recording", row)
            exceeds = (values > thresholds).any(axis=1)
            if not exceeds.any():
                row += block.steps
                continue
            step = int(exceeds.argmax())
            row += step
            stream = self._named_first(step, rows[began : row + 1]) if row >= named_from else None
            yield RecordedAlarm(row, values[step].copy(), stream)
            began = row = row + 1 + self._rest

    def alarms(self, thresholds: np.ndarray) -> list[RecordedAlarm]:
        return list(self._alarms_in(self._watched, thresholds, len(self._watched)))

    def finding(self, step: AddedStep, size: float, thresholds: np.ndarray) -> int | None:
        """The row of the first alarm during the step that names its stream first."""
        rows = self._ready(np.vstack([self._rows.watched[: step.row], with_a_step(self._rows, step, size)]))
        return next(
            (each.row for each in self._alarms_in(rows, thresholds, step.row) if each.stream == step.stream), None
        )

    def at_every_level(self, thresholds: np.ndarray) -> Iterator[tuple[int, list[RecordedAlarm]]]:
        """The alarms at each of LEVELS at which they differ from those of the level below."""
        alarms: list[RecordedAlarm] | None = None
        for level in LEVELS:
            own = moved(thresholds, level)
            if alarms is None or not all((alarm.values > own).any() for alarm in alarms):
                alarms = self.alarms(own)
                yield level, alarms
