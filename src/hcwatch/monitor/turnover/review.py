"""Newcomers are learnt and join the watch, streams that are gone leave it, and the threshold follows their number.

That happens only every REVIEW_ROWS watched rows, so it does not depend on how the rows come in batches.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hcwatch.errors import InputError, listed
from hcwatch.monitor.calibration.sample import as_residuals, sample_of
from hcwatch.monitor.calibration.threshold import Progress, calibrated
from hcwatch.monitor.in_control.diagnosis import hard_to_watch
from hcwatch.monitor.in_control.model import Learnt, learn
from hcwatch.monitor.rows.cohort import Cohort, cohort_of
from hcwatch.monitor.sensors.constants import Constants
from hcwatch.monitor.sensors.faults import Faults
from hcwatch.monitor.state import MonitorState
from hcwatch.monitor.turnover.newcomers import rows_to_learn
from hcwatch.monitor.turnover.splicing import spliced, spliced_watch

REVIEW_ROWS = 25
_ROWS_TO_RETIRE, _SILENCES_TO_RETIRE = 300, 2  # at least so many rows, and times the limit for reporting a silence
_PORTABLE_WITHIN = 1.2  # a factor in the number of streams
# With a scale from n rows, a deviation of z = 5 comes exp(z^4 / 4n) times as often. Shrinking by z^2 / 4n undoes that.
_SHRINKING = 5**2 / 4


def _rows_to_learn(state: MonitorState) -> int:
    return rows_to_learn(state.watch.model.training_rows, state.watch.model.periods)


def _rows_to_retire(state: MonitorState) -> np.ndarray:
    """For each column; infinite if it is not watched."""
    if state.faults is None:
        return np.zeros(0)
    return np.maximum(_SILENCES_TO_RETIRE * state.faults.gaps.limit, _ROWS_TO_RETIRE) - state.faults.gaps.length


def rows_to_review(state: MonitorState, has_idle_columns: bool) -> float:
    """The number of rows that may be watched before a stream can be due to join or leave."""
    soonest = _rows_to_retire(state).min(initial=math.inf)
    if has_idle_columns:
        soonest = min(soonest, _rows_to_learn(state) - state.newcomers.ages.max(initial=0))
    if math.isinf(soonest):
        return soonest
    seen = state.watch.rows_seen
    return REVIEW_ROWS * math.ceil((seen + max(soonest, 1)) / REVIEW_ROWS) - seen


def add_columns(state: MonitorState, names: list[str]) -> None:
    columns, count = state.columns, len(names)
    usual = np.pad(columns.usual, [(0, 0), (0, count)], constant_values=np.nan)
    state.columns = replace(columns, all_names=columns.all_names + names, usual=usual)
    if state.faults is not None:
        state.faults = spliced(
            [state.faults, Faults.never(count)], [np.arange(len(columns.all_names)), np.arange(count)]
        )


def _put_faults(state: MonitorState, columns: np.ndarray, faults: Faults) -> None:
    """The first entries of `faults` become those of these columns."""
    if state.faults is not None and len(columns):
        order = np.arange(len(state.columns.all_names))
        both = spliced([state.faults, faults], [order, np.arange(len(columns))])
        order[columns] = len(order) + np.arange(len(columns))
        state.faults = spliced([both], [order])


def _cohort_of_newcomers(state: MonitorState) -> tuple[Cohort, np.ndarray] | None:
    """Those that are due, by name and then their wholes, with the user's column of each."""
    newcomers, columns, count = state.newcomers, state.columns, _rows_to_learn(state)
    is_due = newcomers.ages >= count
    if not is_due.any():
        return None
    due = sorted(np.flatnonzero(is_due).tolist(), key=lambda k: columns.all_names[newcomers.columns[k]])
    own = newcomers.columns[due].tolist()
    wholes = {column: k for k, column in enumerate(state.wholes, len(is_due)) if column not in own}
    names = [columns.all_names[k] for k in [*own, *wholes]]
    declared = replace(columns.declared, unwatched=names[len(own) :])
    declared = replace(
        declared, shares={name: declared.shares[name] for name in names[: len(own)] if name in declared.shares}
    )
    matrix = np.ascontiguousarray(newcomers.values[-count:, [*due, *wholes.values()]])
    cohort = cohort_of(matrix, newcomers.placed.part(-count), names, True, declared)
    newcomers.keep(~is_due)
    return cohort, np.array([*own, *wholes])


def _learnt(state: MonitorState, cohort: Cohort) -> Learnt:
    """Each stream pays in its own scores for having had fewer rows than the threshold allows for."""
    watch, count = state.watch, len(cohort.rows.times)
    periods = watch.model.periods or state.periods_to_try
    learnt = learn(cohort.rows, cohort.columns.kinds, periods, watch.options, with_peers=False)
    level, full = learnt.model.level, watch.model.training_rows
    learnt.model.own.baseline.transform.width[...] *= 1 + _SHRINKING * (1 / count - 1 / full)
    if count < full:
        still = (level.gain == 0) & (cohort.columns.kinds != "pvalue")
        level.gain[still], level.seen[still] = 1 / full, count
    return learnt


def _welcome(state: MonitorState, cohort: Cohort, columns: np.ndarray) -> None:
    """All but the watch."""
    own, arl = cohort.columns, state.watch.options.arl
    n_own, learnt = len(own.all_names) - len(own.unwatched), np.concatenate([own.watched, cohort.constant])
    _put_faults(state, columns[:n_own], Faults.learn(cohort.sensed, own.watched, own.kinds, arl, len(state.active)))
    state.columns.usual[:, columns[learnt]] = own.usual[:, learnt]
    constants = replace(Constants.learn(cohort.sensed, cohort.constant), streams=columns[cohort.constant])
    if state.constants is not None:
        state.constants = spliced(
            [state.constants, constants], [np.arange(len(each.streams)) for each in (state.constants, constants)]
        )
    totals = replace(cohort.totals, columns=columns[cohort.totals.columns])
    stay = np.flatnonzero(~np.isin(state.totals.columns, columns[:n_own]))
    is_new = np.isin(cohort.totals.columns, [*learnt, *own.unwatched]) & ~np.isin(
        totals.columns, state.totals.columns[stay]
    )
    state.totals = spliced([state.totals, totals], [stay, np.flatnonzero(is_new)])
    names = [own.all_names[k] for k in learnt]
    state.retired = [name for name in state.retired if name not in names]


def _see_off(state: MonitorState, columns: np.ndarray) -> None:
    """All but the watch."""
    names = [state.columns.all_names[k] for k in columns]
    _put_faults(state, columns, Faults.never(max(len(columns), 1)))
    if state.constants is not None:
        state.constants = spliced([state.constants], [np.flatnonzero(~np.isin(state.constants.streams, columns))])
    is_needed = ~np.isin(state.totals.columns, columns) | np.isin(state.totals.columns, state.wholes)
    state.totals = spliced([state.totals], [np.flatnonzero(is_needed)])
    state.hard_to_watch = {name: reason for name, reason in state.hard_to_watch.items() if name not in names}
    state.retired += names
    history = state.watch.history
    state.incidents.let_go(names, history.next_row - 1, history.times[history.last(1)[0]])


def _can_watch(state: MonitorState, n_streams: int) -> bool:
    try:
        state.watch.options.check(n_streams)
    except InputError:
        return False
    return n_streams > 0


def set_the_threshold(state: MonitorState, progress: Progress) -> None:
    """For its present streams and options, from the training residuals that it has kept."""
    watch = state.watch
    residuals = [as_residuals(sample, watch.model.training_rows) for sample in state.samples]
    threshold = calibrated(Learnt(watch.model, residuals), watch.options, progress)
    watch.thresholds, state.relative_error = threshold.thresholds, float(threshold.relative_error)
    state.n_calibrated = len(state.columns.watched)


def _recalibrate(state: MonitorState, progress: Progress) -> None:
    watch, count = state.watch, len(state.columns.watched)
    within = _PORTABLE_WITHIN if watch.options.spec.stage_class.has_portable_threshold else 1
    if not 1 / within <= count / state.n_calibrated <= within:
        set_the_threshold(state, progress)


def _change_the_watch(
    state: MonitorState, staying: np.ndarray, joining: tuple[Cohort, np.ndarray] | None, progress: Progress
) -> list[np.ndarray]:
    columns, learnt = state.columns, _learnt(state, joining[0]) if joining else None
    state.watch, kept = spliced_watch(state.watch, staying, learnt.model if learnt else None)
    state.samples = [sample[:, own] for sample, own in zip(state.samples, kept, strict=False)]
    parts, chosen = [(columns.watched, columns.kinds, columns.moments)], [staying]
    if joining and learnt:
        new = joining[0].columns
        parts.append((joining[1][new.watched], new.kinds, new.moments))
        chosen.append(np.arange(len(new.watched)))
        state.samples[0] = np.hstack([state.samples[0], sample_of(learnt.residuals[0], len(state.samples[0]))])
        state.hard_to_watch |= hard_to_watch(joining[0].rows.raw, learnt.model, new.names)
    watched, kinds, moments = (spliced(each, chosen) for each in zip(*parts, strict=True))
    state.columns = replace(columns, watched=watched, kinds=kinds, moments=moments)
    _recalibrate(state, progress)
    return kept


def _tell(state: MonitorState, message: Callable[[str], str], columns: np.ndarray) -> None:
    if len(columns):
        names = listed(sorted(state.columns.all_names[k] for k in columns))
        warnings.warn(f"From row {state.watch.history.next_row}, {message(names)}.", stacklevel=5)


def regroup(state: MonitorState, progress: Progress, leaving: np.ndarray | None = None) -> list[np.ndarray] | None:
    """If the watch has changed, the former columns that remain of each view. Without `leaving`, it is a review."""
    joining = _cohort_of_newcomers(state) if leaving is None else None
    leaving = np.flatnonzero(_rows_to_retire(state) <= 0) if leaving is None else leaving
    if joining is None and not len(leaving):
        return None
    watched, n_new = state.columns.watched, len(joining[0].columns.watched) if joining else 0
    staying = np.flatnonzero(~np.isin(watched, leaving))
    if not _can_watch(state, len(staying) + n_new):
        staying, leaving = np.arange(len(watched)), leaving[:0]
    if joining and not _can_watch(state, len(staying) + n_new):
        _tell(state, lambda names: f"there is no room for {names} among the streams of the procedure", joining[1])
        joining, n_new = None, 0
    _see_off(state, leaving)
    _tell(state, lambda names: f"these streams are retired: {names}", leaving)
    if joining:
        cohort, columns = joining
        _welcome(state, cohort, columns)
        _tell(
            state,
            lambda names: f"these new streams are watched: {names}",
            columns[[*cohort.columns.watched, *cohort.constant]],
        )
    if len(staying) == len(watched) and not n_new:
        return None
    return _change_the_watch(state, staying, joining if n_new else None, progress)
