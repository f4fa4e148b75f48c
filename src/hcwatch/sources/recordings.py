"""Where a recording's rows come from, and the steps that are added to them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hcwatch.errors import InputError, printable
from hcwatch.reading.layout import Layout
from hcwatch.reading.recorded_rows import RecordedRows, read_rows
from hcwatch.sources.example_recording import example_recording
from hcwatch.sources.noise.replay import LayoutKeys

STEP_ROWS = 30
_OFF_THE_MEDIAN = 0.3


@dataclass(frozen=True)
class RecordingSource:
    """Files, or else the seed of the simulated example."""

    train: str | int = 0
    watch: str = ""
    labels: str | None = None
    layout: LayoutKeys = ()
    example: int | None = None

    def read(self) -> RecordedRows:
        if self.example is not None:
            return example_recording(self.example)
        return read_rows(self.train, self.watch, self.labels, Layout(**dict(self.layout)))


@dataclass(frozen=True)
class RecordingSpec:
    """A recording is known by its digest, wherever its files lie."""

    source: RecordingSource
    digest: str
    n_streams: int
    n_training: int
    n_watched: int

    def read(self) -> RecordedRows:
        rows = self.source.read()
        if rows.digest != self.digest:
            files = " or ".join(
                printable(each) for each in (self.source.train, self.source.watch) if isinstance(each, str)
            )
            raise InputError(f"{files} changed after the run was planned. Run again.")
        return rows


class AddedStep(NamedTuple):
    row: int  # among the watched ones
    stream: int


def steppable_streams(training: np.ndarray) -> list[int]:
    """Those that are off their median in over 30 % of the training rows. In others a deviation means little."""
    present = [column[np.isfinite(column)] for column in training.T]
    off = [np.count_nonzero(own != np.median(own)) if len(own) else 0 for own in present]
    return np.flatnonzero(np.array(off) > _OFF_THE_MEDIAN * len(training)).tolist()


def with_a_step(rows: RecordedRows, step: AddedStep, size: float) -> np.ndarray:
    """STEP_ROWS watched rows from the step on, with so many training deviations added to its stream."""
    stepped = rows.watched[step.row : step.row + STEP_ROWS].copy()
    stepped[:, step.stream] += size * np.nanstd(rows.training[:, step.stream])
    return stepped
