"""A monitor saved in format 1, which has lists of unnamed arrays and no cycles, peers or behaviour.

It keeps its baseline, threshold and running statistics, so its next alarm comes at the row it would have come at,
unless it was saved while blind after an alarm. From that alarm on, only named streams are relearnt.
"""

from typing import Any

import numpy as np

from hcwatch.chain.filters.transforms.autoregression import Autoregression
from hcwatch.chain.filters.transforms.student import StudentScores
from hcwatch.kernels.levels import Level
from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.calibration.check import Check
from hcwatch.monitor.in_control.baseline import Baseline, steady_volatility
from hcwatch.monitor.in_control.behaviour import Behaviour
from hcwatch.monitor.in_control.cycles import Cycles
from hcwatch.monitor.in_control.level import REACH
from hcwatch.monitor.in_control.model import Model, View
from hcwatch.monitor.in_control.scales import Scales
from hcwatch.monitor.options import Options
from hcwatch.monitor.rows.columns import Columns, Moments
from hcwatch.monitor.rows.timeline import Timeline
from hcwatch.monitor.saved.format_4 import name_the_chains_state
from hcwatch.monitor.state import MonitorState

_BLIND_ROWS = 15


def _model(
    columns: Columns, training_rows: int, baseline: list[np.ndarray], past: np.ndarray, doubt: np.ndarray
) -> Model:
    level, scale, weights, widest, shape = baseline
    n_streams, zeros = len(level), np.zeros(len(level))
    size = np.where(np.isin(columns.kinds, ("mean", "variance")), columns.moments.deviation / scale, 1)
    autoregression = Autoregression(zeros.copy(), scale, weights, widest, past, doubt)
    view = View.starting(
        streams=np.arange(n_streams),
        kinds=columns.kinds,
        baseline=Baseline(autoregression, steady_volatility(columns.kinds), StudentScores(*shape)),
        behaviour=Behaviour.of_normal_noise(size, jitter=2 * size**2 * (1 - columns.moments.memory)),
    )
    steady = Level(level, slope=zeros.copy(), gain=zeros.copy(), seen=zeros + np.inf, reach=REACH * size * scale)
    wanders = np.zeros(n_streams, bool)
    return Model(training_rows, Cycles.of([], zeros), steady, wanders, np.array([level, level]), None, [view])


def _keep_what_was_relearnt(watch: Watch, learnt: np.ndarray) -> None:
    """`learnt` is the count, mean and variance of each stream's residuals since the last alarm."""
    view, training_rows = watch.model.own, watch.model.training_rows
    fit, volatility, n_streams = view.baseline.autoregression, view.baseline.volatility, len(view.streams)
    count, mean, variance = learnt[:, :n_streams]
    blind = count < _BLIND_ROWS
    learning = np.flatnonzero(~blind & (count < training_rows))
    # A level that moves by m moves the residuals by m (1 - the sum of the weights).
    move = np.where(blind, 0, mean / np.maximum(1 - fit.weights.sum(axis=0)[:n_streams], 1e-3))
    watch.model.level.value[:] += move * fit.scale
    fit.past[:, :n_streams] -= move
    volatility.variance[:n_streams] = volatility.lagging[:n_streams] = np.where(blind, 1, variance)
    for running in (watch.model.level, volatility):
        running.seen[learning], running.gain[learning] = count[learning], 1 / training_rows
    episodes = watch.episodes
    episodes.held[blind], episodes.away[blind], episodes.named_at[blind] = True, True, watch.history.next_row - 1


def from_format_1(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> MonitorState:
    groups = {name: [arrays[f"{name}.{k}"] for k in range(count)] for name, count in header["groups"].items()}
    watched, kinds, moments = groups["streams"]
    thresholds, relative_error, table = groups["threshold"]
    values, scores, restarted_at, named_at, past, doubt, learnt, restarted, *statistics = groups["running"]
    options, row = Options(**header["options"]), header["row"]
    columns = Columns(header["names"], header["named"], watched, kinds, Moments(*moments))
    model = _model(columns, header["training_rows"], groups["baseline"], past, doubt)

    watch = Watch.starting(options, model, table, thresholds, row)
    watch.episodes.named_at, watch.episodes.released_at = named_at, restarted_at
    if restarted[0]:
        _keep_what_was_relearnt(watch, learnt)
    watch.rows_seen = header["elapsed"]
    name_the_chains_state(watch, [statistics], groups["detector"], header["elapsed"])
    history, count = watch.history, min(len(values), header["elapsed"])
    old, new = np.arange(row - count, row) % len(values), history.last(count)
    history.values[new], history.normal_scores[0][new] = values[old], scores[old]
    history.deviations[0][new] = Scales.of_kinds(kinds, columns.moments.rate)(values[old]) - model.level.value
    for source, target in zip(old.tolist(), new.tolist(), strict=True):
        history.times[target] = header["times"][source]
    return MonitorState(columns, Timeline(), watch, float(relative_error), {}, Check.of(0, 0, options.arl))
