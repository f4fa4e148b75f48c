"""The keys of one entry in `recordings`, and what planning reads in its files."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from hcwatch.errors import InputError, counted, printable
from hcwatch.files import digest
from hcwatch.reading.incidents import NOT_AMONG, name_of_recording, read_incidents
from hcwatch.reading.recorded_rows import LEAST_TRAINING, RecordedRows
from hcwatch.sources.recordings import RecordingSource, RecordingSpec, steppable_streams
from hcwatch.study.config.entries import Text
from hcwatch.study.config.layout import LayoutSection
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.values import LIST, KeyProblem, Name, number

_MOST_TRAINING = 10**6


def _file_or_rows(value: Any) -> str | int:
    """Digits are rows, unless a file has that name."""
    if isinstance(value, Path) or (
        isinstance(value, str) and value and (not value.isdecimal() or Path(value).exists())
    ):
        return str(value)
    rows = int(value) if isinstance(value, str) and value else value
    if isinstance(rows, int | float) and LEAST_TRAINING <= rows <= _MOST_TRAINING and rows == int(rows):
        return int(rows)
    raise ValueError(f"is {value!r:.80}; it must be a file, or from {LEAST_TRAINING} to {_MOST_TRAINING:,} rows.")


class RecordingFacts(NamedTuple):
    """They are kept with the results, which can then be summarised without the files."""

    digest: str
    n_streams: int
    n_training: int
    n_watched: int
    first_row: int  # the number of the first watched row in its file
    scored: list[int]  # the first row that is scored, and the one after the last; these count among the watched rows
    incidents: list[list[int]]  # the first and the last row of each, likewise
    steppable: list[int]
    notes: list[str]

    @property
    def n_scored(self) -> int:
        return self.scored[1] - self.scored[0]

    @property
    def scored_incidents(self) -> np.ndarray:
        """Those that reach into the scored rows, cut to those rows and counted from their first."""
        spans = np.array(self.incidents, int).reshape(-1, 2) - self.scored[0]
        return spans[(spans[:, 1] >= 0) & (spans[:, 0] < self.n_scored)].clip(0, self.n_scored - 1)


class RecordingEntry(LayoutSection):
    train: Annotated[Any, PlainValidator(_file_or_rows)] = None
    watch: Text | None = None
    incidents: Text | None = None
    labels: Text | None = None
    example: Annotated[int, number(0, 2**32, whole=True)] | None = None
    name: Name | None = None
    set: Name | None = None
    scored_rows: Annotated[tuple[Annotated[int, number(0, 10**9, whole=True)], ...], LIST] | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.example is not None:
            if idle := self.model_fields_set - {"example", "name", "set", "scored_rows"}:
                raise KeyProblem(min(idle), "does not go with example, which is simulated.")
        elif not self.watch:
            raise KeyProblem("watch", "is missing; it is the file whose rows are watched.")
        elif self.train is None:
            raise KeyProblem("train", "is missing; give a file, or the number of the watched file's first rows.")
        elif self.incidents and self.labels:
            raise KeyProblem("labels", "is given, and so is incidents; give only one of them.")
        if self.scored_rows and (len(self.scored_rows) != 2 or self.scored_rows[0] > self.scored_rows[1]):
            raise KeyProblem("scored_rows", f"is {list(self.scored_rows)}; it must be a first and a last row.")
        return self

    @property
    def title(self) -> str:
        return self.name or (printable(name_of_recording(self.watch)) if self.watch else f"example {self.example}")

    @property
    def source(self) -> RecordingSource:
        return RecordingSource(self.train or 0, self.watch or "", self.labels, self.layout, self.example)

    def _listed_incidents(self, rows: RecordedRows, notes: list[str]) -> np.ndarray:
        """By their rows in the watched file."""
        if not self.incidents:
            return np.zeros((0, 2), int) if rows.labelled is None else rows.labelled
        names = [*filter(None, [self.name]), name_of_recording(self.watch or "")]
        known, name = read_incidents(self.incidents, names, self.date_order), printable(self.incidents)
        times = rows.watched_times or [None] * len(rows.watched)
        before = (rows.training_times or [None] * rows.first_row) if rows.first_row else []
        try:
            spans = known.among(before + times, 0)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        notes += [f"{name}: {note}" for note in known.notes]
        if outside := int(np.count_nonzero(spans[:, 0] == NOT_AMONG)):
            notes.append(
                f"{name}: Left out, as they are not among the rows of {self.title}: {counted(outside, 'incident')}."
            )
        return spans[spans[:, 0] != NOT_AMONG]

    def _scored(self, rows: RecordedRows) -> list[int]:
        start, end = rows.first_row, rows.first_row + len(rows.watched)
        first, last = self.scored_rows or (start, end)
        if first >= end or last < start:
            raise InputError(f"scored_rows is {[first, last]}, and rows {start:,} to {end - 1:,} are watched.")
        return [max(first, start) - start, min(last + 1, end) - start]

    def _read(self) -> RecordingFacts:
        rows = self.source.read()
        (n_training, n_streams), notes = rows.training.shape, list(rows.notes)
        if n_training > _MOST_TRAINING:
            raise InputError(f"{printable(self.train)} has {n_training:,} rows; the limit is {_MOST_TRAINING:,}.")
        if not (np.fmax.reduce(rows.training) > np.fmin.reduce(rows.training)).any():
            raise InputError(f"no stream of {self.title} varies in the training rows.")
        incidents = sorted((self._listed_incidents(rows, notes) - rows.first_row).tolist())
        if missing := int(np.isnan(rows.training).sum() + np.isnan(rows.watched).sum()):
            notes.append(
                f"{self.title} lacks {counted(missing, 'value')}. The monitor allows for that; other procedures are "
                "given the stream's latest value."
            )
        return RecordingFacts(
            digest=rows.digest,
            n_streams=n_streams,
            n_training=n_training,
            n_watched=len(rows.watched),
            first_row=rows.first_row,
            scored=self._scored(rows),
            incidents=incidents,
            steppable=steppable_streams(rows.training),
            notes=notes,
        )

    def facts(self, plugins: Plugins) -> RecordingFacts:
        """Its files are read once in a plan."""
        key = self._key
        if key not in plugins.data:
            plugins.data[key] = self._read()
        return RecordingFacts(*plugins.data[key])

    @property
    def _key(self) -> str:
        return digest(self.model_dump(exclude_none=True))

    def spec(self, plugins: Plugins) -> RecordingSpec:
        facts = self.facts(plugins)
        return RecordingSpec(self.source, facts.digest, facts.n_streams, facts.n_training, facts.n_watched)
