"""Reading items from the store, however their trials were split into jobs."""

import dataclasses
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.simulation.calibration import NullRuns, units_for, warm_up_of
from hcwatch.simulation.following import FollowedRuns
from hcwatch.simulation.run_lengths import Lengths
from hcwatch.simulation.splitting.estimate import SplitRuns
from hcwatch.study.items import Need, NullLaw, RecordingRun, Run, Sample, Survivors, Threshold, item_and_count
from hcwatch.study.revisions.keys import Keys
from hcwatch.study.store.contents import (
    NOT_TAKEN,
    OPTIONAL_COLUMNS,
    Contents,
    Exceedances,
    LateHighs,
    Passages,
    RecordedAlarms,
    RunLengths,
    Stops,
    TableEntries,
    Thresholds,
    Values,
)
from hcwatch.study.store.footers import StoredJob
from hcwatch.study.store.layout import Segment, Sources
from hcwatch.study.store.parquet import read_columns

C = TypeVar("C", bound=Contents)


class Reader:
    """Items from the segments that the plan chose, in the order of trials."""

    def __init__(self, results: Path, sources: Sources, keys: Keys) -> None:
        self._sources, self._keys = sources, keys
        self._columns = lru_cache(maxsize=4)(lambda path: read_columns(results / path))
        self._tables: dict[StreamSpec, PValueTable] = {}
        self._footer = cache(lambda path: StoredJob.at(results / path))

    def footer(self, path: str) -> StoredJob:
        return self._footer(path)

    def _rows(self, key: str, segment: Segment) -> np.ndarray:
        """Which rows of its job hold the segment."""
        parts = enumerate(self.footer(segment.path).parts)
        index = next(index for index, part in parts if part.key == key and part.first <= segment.first < part.last)
        columns = self._columns(segment.path)
        return (columns["part"] == index) & (columns["trial"] >= segment.first) & (columns["trial"] < segment.last)

    def _read(self, contents: type[C], need: Need) -> C:
        item, n_trials = item_and_count(need)
        key = self._keys.of(item)
        pieces: dict[str, list[np.ndarray]] = {field.name: [] for field in dataclasses.fields(contents)}
        for segment in self._sources[key]:
            if segment.first < n_trials:
                rows = self._rows(key, segment._replace(last=min(segment.last, n_trials)))
                columns = self._columns(segment.path)
                for name, own in pieces.items():
                    if name in OPTIONAL_COLUMNS and name not in columns:
                        own.append(np.full(np.count_nonzero(rows), NOT_TAKEN, np.int32))
                    else:
                        own.append(columns[name][rows])
        return contents(**{name: np.concatenate(own) for name, own in pieces.items()})  # type: ignore[return-value]

    def tables(self, streams: Sequence[StreamSpec]) -> dict[StreamSpec, PValueTable]:
        """The last ones are kept, since a job's batches mostly share them."""
        self._tables = {stream: table for stream, table in self._tables.items() if stream in streams}
        for stream in streams:
            if stream not in self._tables:
                self._tables[stream] = self._read(TableEntries, NullLaw(stream)).table
        return self._tables

    def tables_of(self, runs: Sequence[Run | RecordingRun]) -> dict[StreamSpec, PValueTable]:
        return self.tables([run.procedure.stream for run in runs if run.procedure.stream])

    def table(self, stream: StreamSpec) -> PValueTable:
        return self.tables([stream])[stream]

    def thresholds(self, threshold: Threshold) -> Thresholds:
        return self._read(Thresholds, threshold)

    def threshold_by_time(self, item: Run | Survivors | RecordingRun) -> np.ndarray:
        """The one at which its trials stop: times by components."""
        return self.thresholds(item.calibrated).threshold[np.newaxis] if item.calibrated else np.array(item.given)

    def note(self, threshold: Threshold) -> str:
        """What its calibration had to say; often nothing."""
        key = self._keys.of(threshold)
        return self.footer(self._sources[key][0].path).notes.get(key, "")

    def stops(self, sample: Sample) -> Stops:
        return self._read(Stops, sample)

    def values(self, sample: Sample) -> Values:
        return self._read(Values, sample)

    def exceedances(self, sample: Sample) -> Exceedances:
        return self._read(Exceedances, sample)

    def recorded_alarms(self, run: RecordingRun) -> RecordedAlarms:
        return self._read(RecordedAlarms, run)

    def records(self, sample: Sample) -> NullRuns:
        """The record highs, which give each trial's stopping time at any threshold."""
        run, highs = sample.run, self._read(Values, sample)
        return NullRuns(sample.n_trials, run.last_time, warm_up_of(run.procedure, run.scenario.noise), **vars(highs))

    def lengths(self, sample: Sample, thresholds: np.ndarray) -> Lengths:
        """Of null runs: from record highs at these thresholds, or from stops at their own."""
        if sample.run.mode == "records":
            return Lengths.of(self.records(sample).stopping_times(thresholds), sample.run.last_time)
        return self.stops(sample).lengths

    def followed_lengths(self, survivors: Survivors) -> Lengths:
        """Of runs that were followed at one threshold."""
        stored = self._read(RunLengths, survivors)
        return Lengths(stored.time.astype(np.int64), stored.alarmed > 0)

    def followed_to(self, survivors: Survivors) -> int | None:
        """The longest of the runs that were followed for a target, unless that could not be done."""
        late = self._read(LateHighs, survivors)
        return None if np.isnan(late.level[0]) else int(late.time.max())

    def followed_runs(self, survivors: Survivors, runs: NullRuns) -> FollowedRuns | None:
        """The survivors' own null runs as they were followed for a target, unless that could not be done."""
        assert survivors.target_arl
        late = self._read(LateHighs, survivors)
        if np.isnan(late.level[0]):
            return None
        followed = FollowedRuns(runs, late.time[: runs.n_trials], units_for(runs, survivors.target_arl), late.level[0])
        return followed.with_highs(list(zip(late.run, late.component, late.time, late.value, strict=True)))

    def split_runs(self, sample: Sample) -> SplitRuns:
        """The weighted records of splitting, which give the law of the run length at any threshold."""
        run, rows = sample.run, self._read(Passages, sample)
        assert run.effort
        n_components = len(run.procedure.stage_class.components)
        return SplitRuns(
            n_repeats=sample.n_trials,
            effort=run.effort,
            repeat=rows.trial[::n_components],
            time=rows.time[::n_components],
            weight=rows.weight[::n_components],
            is_original=rows.is_original[::n_components],
            before=rows.before.reshape(-1, n_components),
            after=rows.value.reshape(-1, n_components),
        )
