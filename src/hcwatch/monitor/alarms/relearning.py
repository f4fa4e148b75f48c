"""What the model learns from an episode: a new level and scale, the former ones again, a drift, or more caution."""

import numpy as np

from hcwatch.monitor.alarms.episodes import Episodes, Former, noise_variance
from hcwatch.monitor.alarms.expected import follow_a_ratio, in_proportion
from hcwatch.monitor.alarms.suspects import Suspects
from hcwatch.monitor.detection.history import History
from hcwatch.monitor.in_control.model import Model, View
from hcwatch.monitor.in_control.robust import filled, known, mean, median

_DRIFT_MEMORY = 64
_RELAPSES = 3  # an irregular record counts as the first
_DISTRUST = 1.25
_PENALTY = 0.3  # for each episode; it halves every `arl` rows
_MOST_ROWS_RELEARNT = 1e5  # float32 could not add a smaller share of a new value
_ROUGHER = 2  # a variance that grew by less, with a change of the level, is taken to be as it was


def grow_cautious(model: Model, episodes: Episodes, suspects: Suspects) -> None:
    """After the suspects are held."""
    streams = suspects.streams
    for view in model.views:
        view.penalty[np.flatnonzero(np.isin(view.streams, streams))] += _PENALTY
    _distrust(model, episodes, streams[episodes.gradual[streams]])


def _distrust(model: Model, episodes: Episodes, streams: np.ndarray) -> None:
    """A stream that keeps changing gradually wanders more than training showed, and pays for it from now on."""
    episodes.relapses[streams] += 1
    restless = streams[episodes.relapses[streams] + model.own.behaviour.irregular[streams] >= _RELAPSES]
    model.level.gain[restless] = np.maximum(model.level.gain[restless], 1 / _DRIFT_MEMORY)
    for view in model.views:
        view.baseline.transform.width[np.flatnonzero(np.isin(view.streams, restless))] *= _DISTRUST


def relearn(model: Model, history: History, episodes: Episodes, streams: np.ndarray, rows: int) -> None:
    """From their last rows. A steady stream that is back from a large change gets the level that it had."""
    own, former, places = model.own, episodes.formers[0], history.last(rows)
    recent, away = history.deviations[0][places][:, streams], episodes.away[streams]
    step = filled(median((recent - own.baseline.autoregression.centre[streams]) * history.spread_of(places, streams)))
    had_moved = former.moved[streams] != 0
    by_ratio = in_proportion(model, streams) & (away | had_moved)
    # After a small change has passed, a part of it may still be there.
    passed = np.where(episodes.by_spread[streams], own.kinds[streams] != "variance", ~away & episodes.large[streams])
    restored = passed & ~by_ratio & ~model.wanders[streams] & (model.level.slope[streams] == 0)
    step[restored] = -former.moved[streams[restored]]
    for stream in streams[by_ratio].tolist():
        follow_a_ratio(model, history, stream, places)
    model.level.value[streams] += step * ~by_ratio
    former.moved[streams] += step
    _restart_level(model, streams[~restored], rows * 2 / np.pi)  # a median is worth fewer rows than a mean
    _restart_level(model, streams[restored & had_moved], model.training_rows)
    _follow_drift(model, episodes, streams, step * (away | ~had_moved), history.next_row - 1)
    episodes.level_at_release[streams] = model.level.value[streams]
    _relearn_scale(model, own, former, streams, recent, away, episodes.by_spread[streams])
    if model.peers is None:
        return
    view, former = model.views[1], episodes.formers[1]
    columns = np.flatnonzero(np.isin(view.streams, streams))
    recent, with_peers = history.deviations[1][places][:, columns], view.streams[columns]
    spread = history.spread_of(places, with_peers)
    former.moved[columns] += filled(median((recent - view.baseline.autoregression.centre[columns]) * spread))
    _relearn_scale(model, view, former, columns, recent, episodes.away[with_peers], episodes.by_spread[with_peers])
    model.peers.relearn(history.adjusted[places], np.isin(own.streams, streams[~restored | had_moved]))


def _follow_drift(model: Model, episodes: Episodes, streams: np.ndarray, step: np.ndarray, row: int) -> None:
    """A second gradual change in the same direction is a drift: the level gets a short memory, and its slope
    unless it is known to wander."""
    gradual = episodes.gradual[streams] & ~episodes.unreported[streams]
    drifts = gradual & (step * episodes.last_move[streams] > 0)
    turned = gradual & (step * model.level.slope[streams] < 0)
    model.level.slope[streams[turned]] = 0
    # A running mean lags a steady drift by half of the way.
    slope = 2 * step / np.maximum(row - episodes.released_at[streams], _DRIFT_MEMORY)
    model.level.slope[streams] += np.where(drifts & ~model.wanders[streams], slope, 0)
    model.level.gain[streams[drifts]] = np.maximum(model.level.gain[streams[drifts]], 1 / _DRIFT_MEMORY)
    episodes.last_move[streams] = step * gradual


def _slowest_gain(model: Model) -> float:
    return 1 / min(model.training_rows, _MOST_ROWS_RELEARNT)


def _restart_level(model: Model, columns: np.ndarray, count: float) -> None:
    """It becomes a running mean, of as many rows as training had, so its errors are those the threshold pays for."""
    model.level.seen[columns] = count
    model.level.gain[columns] = np.maximum(model.level.gain[columns], _slowest_gain(model))


def _relearn_scale(
    model: Model,
    view: View,
    former: Former,
    columns: np.ndarray,
    recent: np.ndarray,
    away: np.ndarray,
    by_spread: np.ndarray,
) -> None:
    """The variance is that of the recent rows for a stream whose noise has changed, and otherwise the former one."""
    volatility, before = view.baseline.volatility, noise_variance(view, columns)
    with np.errstate(over="ignore"):
        jumps = np.clip(np.diff(recent, axis=0) / view.baseline.autoregression.scale[columns], -1e6, 1e6)
    lately = np.where(known(jumps) > 2, filled(mean(jumps**2)) / view.behaviour.jitter[columns], before)
    is_new = away & (by_spread | (lately > _ROUGHER * former.variance[columns]))
    volatility.variance[columns] = volatility.lagging[columns] = np.where(is_new, lately, former.variance[columns])
    volatility.seen[columns] = np.maximum(volatility.seen[columns], model.training_rows)
    changed = columns[away | (view.kinds[columns] == "variance")]
    volatility.seen[changed] = len(recent)
    volatility.gain[changed] = np.maximum(volatility.gain[changed], _slowest_gain(model))
    if view.jumps:
        view.jumps.look_for_falls(columns[~away], True)
        view.jumps.look_for_falls(columns[away & by_spread], False)
