"""A calibrated procedure that watches the user's own rows."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hcwatch.chain.chain import Chain, Tables
from hcwatch.chain.diagnosis.posterior import Diagnosis, rows_to_keep
from hcwatch.chain.filters.transforms.scaling import Scaling
from hcwatch.chain.procedures.hc import suspects
from hcwatch.chain.procedures.multiscale.design import default_window, design_for
from hcwatch.chain.procedures.multiscale.naming import fall_behind_a_rise, locate
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.scoring import Scoring, normal_scoring
from hcwatch.errors import InputError
from hcwatch.interface.chart_alarm import ChartAlarm
from hcwatch.interface.chart_training import ChartTraining
from hcwatch.interface.latest_rows import LatestRows
from hcwatch.kernels.lanes import aligned_zeros
from hcwatch.monitor.rows.matrices import as_matrix, names_in
from hcwatch.reading.copying import pickled, unpickled
from hcwatch.reading.objects import PackedFile
from hcwatch.simulation.atoms import with_ties_broken
from hcwatch.sources.block import Block
from hcwatch.sources.families.base import Family
from hcwatch.sources.families.mix import parts_of
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.state import State, copy_of
from hcwatch.study.jobs.behaviour import CodeBehaviour

_LARGEST_VALUE = 1e9  # squares and sums of such values still fit the kernels' 32-bit floats
_LARGEST_RAW_VALUE = 1e100  # a filter scales in 64 bits
_FIRST_BLOCK = 8  # blocks double from here, so that little is computed in vain where alarms are frequent


class ChartScan(NamedTuple):
    """Every alarm in the rows, and the statistic at each row: rows by components, of which only CWS has several.

    At a training row the statistic is 0, or 1 below a threshold that is not above 0.
    """

    alarms: list[ChartAlarm]
    statistic: np.ndarray


@dataclass(frozen=True)
class ChartDesign:
    label: str
    n_streams: int
    procedure: ProcedureSpec
    tables: Tables
    thresholds: np.ndarray  # times by components; the last row holds from then on
    threshold_se: float | None
    arl: float | None
    arl_se: float | None
    family: FamilySpec | None = None
    training: int = 0
    ties: str | None = None  # the label that seeds their breaking, if its statistic may have atoms
    users_code: tuple[CodeBehaviour, ...] = ()  # as it was when the threshold was set


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else float(value)


class Chart:
    """A procedure and its threshold. `calibrate` and `Results.chart` make one.

    It runs the chain that the study simulated, so its streams must be like the study's: by default independent, with
    mean 0 and variance 1 until the change. With a `family` they are its raw values, such as counts.

    With `training=m` and a `filter`, streams may have any level and scale. The first m rows train the filter, raise no
    alarm, and count as rows. A stream that is constant in them is watched only by `ranks` and `learnt`. A missing
    value is refused; `Monitor` takes those.

    Rows are an array, a list or a data frame, with a column for each stream. They may come in batches of any size.
    The first rows that have column names fix the order of the streams, and later ones are matched to it by name.
    `copy.deepcopy` gives a chart that goes on from the same state, and so does a pickle in another process.

    >>> import numpy as np
    >>> import hcwatch
    >>> chart = hcwatch.calibrate("hc", n_streams=20, assumed_shift=1, target_arl=1000)
    >>> rows = np.random.RandomState(1).standard_normal((100, 20))
    >>> rows[50:, [3, 7]] += 2
    >>> chart.update(rows[:50]) is None
    True
    >>> alarm = chart.update(rows[50:])
    >>> 50 <= alarm.row < 60 and set(alarm.streams) <= {3, 7}
    True
    """

    def __init__(self, design: ChartDesign) -> None:
        self._design, self._block = design, Block(design.n_streams)
        self._chain = Chain.of(design.n_streams, [replace(design.procedure, filter=None)], design.tables)
        (self._procedure,) = self._chain.procedures
        # Without P-values, streams are named from the latest rows.
        self._memory = 0 if design.procedure.stream else self._procedure.memory or default_window(design.n_streams)
        self._parts = parts_of(design.family, design.n_streams) if design.family else []
        self._training = ChartTraining(design.procedure.filter, self.n_streams, design.training, self._procedure.learns)
        # Without a filter or a family, a procedure that learns takes rows of any level and scale.
        self._learns_the_scale = (
            self._procedure.learns and design.training > 1 and not (design.procedure.filter or design.family)
        )
        self.reset()

    @property
    def n_streams(self) -> int:
        """The number of columns in a row."""
        return self._design.n_streams

    @property
    def threshold(self) -> float | tuple[float, ...]:
        """An alarm is raised when the statistic exceeds it. CWS has three. Of a sequence, this is the last value."""
        levels = self._design.thresholds[-1].tolist()
        return levels[0] if len(levels) == 1 else tuple(levels)

    @property
    def threshold_se(self) -> float:
        """The Monte Carlo standard error of the (first) threshold; NaN if that was given."""
        return _or_nan(self._design.threshold_se)

    @property
    def arl(self) -> float:
        """The average run length: the mean number of rows to a false alarm, as measured on fresh simulated runs.

        With `validation_trials=0` it is what the calibration's own runs gave. It is NaN if no run measured it.
        """
        return _or_nan(self._design.arl)

    @property
    def arl_se(self) -> float:
        """The standard error of `arl`."""
        return _or_nan(self._design.arl_se)

    def reset(self) -> None:
        """Forget all rows, the training rows too. The next one is row 0."""
        self._training.reset()
        self._scaling: Scaling | None = None  # of the rows from which streams are named
        self._names: list[str] | None = None
        self._n_rows = 0
        self._first_alarm: ChartAlarm | None = None
        self._restart()

    def update(self, rows: Any) -> ChartAlarm | None:
        """Watch one row or several. Return the first alarm since the reset, or None if there has been none."""
        matrix = self._past_the_training(rows)
        end = self._n_rows + len(matrix)
        while self._n_rows < end and not self._first_alarm:
            self._watch_a_block(matrix[self._n_rows - end :], is_exact=False)
        self._n_rows = end
        return self._first_alarm

    def scan(self, rows: Any) -> ChartScan:
        """Watch all the rows, and begin afresh after each alarm. Return those alarms, and the statistic at each row."""
        before, matrix, lowest = self._n_rows, self._past_the_training(rows), self._design.thresholds.min(axis=0)
        alarms, statistics = [], [np.tile(np.where(lowest > 0, 0, lowest - 1), (self._n_rows - before, 1))]
        end = self._n_rows + len(matrix)
        while self._n_rows < end:
            values, alarm = self._watch_a_block(matrix[self._n_rows - end :], is_exact=True)
            statistics.append(values)
            alarms += [alarm] if alarm else []
        return ChartScan(alarms, np.concatenate(statistics))

    def _restart(self) -> None:
        self._steps, self._latest_rows = 0, LatestRows(max(self._memory, rows_to_keep(self.n_streams)))

    def _past_the_training(self, rows: Any) -> np.ndarray:
        """The rows to watch. Those that went into training are counted."""
        given, had_learnt = self._checked(rows), self._training.filtered is not None
        matrix = self._training.rows_to_watch(given)
        if not had_learnt:
            self._teach_the_procedure()
        self._n_rows += len(given) - len(matrix)
        return matrix

    def _teach_the_procedure(self) -> None:
        if (learnt := self._training.filtered) is not None:
            rows = aligned_zeros(len(learnt), self._block.width, dtype=float if self._learns_the_scale else np.float32)
            rows[:, : self.n_streams] = learnt
            self._chain.train(rows)
            self._scaling = Scaling.of_moments(learnt) if self._learns_the_scale else None

    def _checked(self, rows: Any) -> np.ndarray:
        """All are checked before any is watched."""
        matrix = as_matrix(rows, self._names, "rows")
        if matrix.ndim < 2:
            matrix = matrix.reshape(-1, 1 if self.n_streams == 1 else matrix.size or self.n_streams)
        if matrix.shape[1] != self.n_streams:
            raise InputError(f"rows has {matrix.shape[1]:,} columns; this chart is for {self.n_streams:,} streams.")
        largest, takes = _LARGEST_VALUE, "the family's values" if self._parts else "standardised values"
        if self._design.procedure.filter or (self._learns_the_scale and not self._design.procedure.stream):
            largest, takes = _LARGEST_RAW_VALUE, "values that are not missing"
        if not (is_usable := np.abs(matrix) <= largest).all():
            row, column = np.argwhere(~is_usable)[0]
            raise InputError(
                f"rows has {matrix[row, column]:g} in row {row}, column {column}. A chart takes {takes}, "
                f"of size at most {largest:g}; Monitor takes raw and missing ones."
            )
        for spec, streams, family in self._parts:
            if isinstance(family, Family) and not (is_usable := family.admits(matrix[:, streams])).all():
                row, column = np.argwhere(~is_usable)[0] + [0, streams.start]
                takes = f"{spec.name} streams take {family.support[2]}"
                raise InputError(f"rows has {matrix[row, column]:g} in row {row}, column {column}; {takes}.")
        if self.n_streams > 1:  # the labels of a single stream's series are those of its rows
            self._names = self._names or names_in(rows)
        return matrix

    def _watch_a_block(self, rows: np.ndarray, is_exact: bool) -> tuple[np.ndarray, ChartAlarm | None]:
        """It takes the first of the rows, up to an alarm at most, and returns the statistic at those."""
        block, thresholds = self._block, self._design.thresholds
        block.open(self._steps, min(len(rows), block.capacity, max(self._steps, _FIRST_BLOCK)))
        observations = block.observations  # before any scoring
        block.unrounded = given = rows[: block.steps]
        observations[:, : self.n_streams] = np.clip(given, -_LARGEST_VALUE, _LARGEST_VALUE) if self._scaling else given
        floor = None if is_exact or block.start + 1 < len(thresholds) else thresholds[-1]
        values = self._chain.update(block, floor)
        if self._design.ties:
            values = with_ties_broken(values, self._design.ties, self._n_rows)
        exceeds = (values > thresholds.take(block.start + np.arange(block.steps), axis=0, mode="clip")).any(axis=1)
        taken = int(exceeds.argmax()) + 1 if exceeds.any() else block.steps
        self._n_rows, self._steps = self._n_rows + taken, self._steps + taken
        self._latest_rows.add(self._scaling.of_rows(given[:taken]) if self._scaling else observations[:taken])
        if not exceeds.any():
            return values, None
        alarm = ChartAlarm._of(self._n_rows - 1, self._suspects(taken - 1).tolist(), self._diagnosis())
        self._first_alarm = self._first_alarm or alarm
        self._restart()
        return values[:taken], alarm

    @cached_property
    def _normal_scoring(self) -> Scoring | None:
        """Kept between alarms, since a user's family is sampled for its moments."""
        return normal_scoring(None if self._design.procedure.filter else self._design.family, self.n_streams)

    def _last_rows(self, count: int) -> np.ndarray:
        """Aligned for the kernels."""
        latest = self._latest_rows.last(count)
        rows = aligned_zeros(*latest.shape)
        rows[:] = latest
        return rows

    def _last_normal_scores(self, count: int) -> np.ndarray:
        rows = self._last_rows(count)
        return (self._normal_scoring.of_rows(rows) if self._normal_scoring else rows)[:, : self.n_streams]

    def _diagnosis(self) -> Diagnosis:
        """A chart begins afresh after an alarm, so the change is taken to have come since the last one."""
        procedure, rows = self._design.procedure, self._latest_rows.last(rows_to_keep(self.n_streams))
        family = None if procedure.filter else self._design.family
        return Diagnosis(rows[:, : self.n_streams], self._steps, procedure.may_see_falls, family)

    def _suspects(self, step: int) -> np.ndarray:
        """By the procedure's own rule if it has one. Otherwise by HC's on its P-values, or else by multiscale's."""
        spec = self._design.procedure
        if (streams := self._procedure.blamed(step)) is not None:
            return np.sort(streams)
        if spec.sees_mixed_streams and (not spec.sees_falls or (spec.filter and spec.filter.is_for_a_fall)):
            window = self._memory or default_window(self.n_streams)
            if (streams := fall_behind_a_rise(self._last_normal_scores(window), window)) is not None:
                return streams
        if not self._memory:
            neglogp = self._block.neglogp_at(step)[0, : self.n_streams]
            return suspects(neglogp, self._procedure.select(neglogp))
        if self._procedure.locates:
            return self._procedure.locate(self._chain.as_scored_for(0, self._last_rows(self._memory))).streams
        design = design_for(self.n_streams, self._memory, spec.may_see_falls)
        return locate(design, self._last_normal_scores(self._memory)).streams

    def _state(self) -> dict[str, Any]:
        chain: State = copy_of(self._chain.state()) if self._steps else {}
        names = "_n_rows", "_first_alarm", "_steps", "_names", "_training", "_latest_rows"
        return {"chain": chain, "own": {name: vars(self)[name] for name in names}}

    @classmethod
    def _resumed(cls, design: ChartDesign, state: Callable[[], dict[str, Any]]) -> Self:
        """The kernels need their arrays aligned, so a new chain takes over the state."""
        for behaviour in design.users_code:
            behaviour.require_unchanged("after this chart was calibrated", "Calibrate it again.")
        chart, saved = cls(design), state()
        chart._chain.restore(saved["chain"])
        vars(chart).update(saved["own"])
        chart._teach_the_procedure()
        return chart

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self._resumed(self._design, lambda: copy.deepcopy(self._state(), memo))

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def __reduce__(self) -> tuple[Any, ...]:
        files = {each.use.file: PackedFile.of(each.use.file) for each in self._design.users_code}
        return _unpickled, (files, pickled(self._design, paths=list(files)), pickled(self._state(), paths=list(files)))

    def __repr__(self) -> str:
        levels = ", ".join(f"{level:.4g}" for level in self._design.thresholds[-1])
        arl = f"ARL {self.arl:,.0f} ± {self.arl_se:,.0f}" if math.isfinite(self.arl) else "ARL not measured"
        return f"<Chart of {self._design.label} on {self.n_streams:,} streams: threshold {levels}, {arl}>"


def _unpickled(files: dict[str, PackedFile], design: bytes, state: bytes) -> Chart:
    paths = {path: file.unpacked() for path, file in files.items()}
    return Chart._resumed(unpickled(design, paths), lambda: unpickled(state, paths))
