"""A watch on some of its streams, and on those of another beside them.

What the monitor keeps of its streams is held in arrays whose last axis is the streams, so one rule splices most of it.
"""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hcwatch.kernels.excursions import Tail
from hcwatch.kernels.lanes import lanes_of
from hcwatch.kernels.panels import PANELS
from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.detection.history import History
from hcwatch.monitor.in_control.cycles import Cycles
from hcwatch.monitor.in_control.model import Model
from hcwatch.monitor.in_control.peers import Peers

T = TypeVar("T")


def spliced(parts: Sequence[T], kept: Sequence[np.ndarray], are_lanes: bool = False) -> T:
    """The kept streams of each part, side by side. What is not by stream is the first part's. If single-precision
    arrays `are_lanes`, they are padded again."""
    first: Any = parts[0]
    if isinstance(first, np.ndarray):
        pieces = [np.asarray(part)[..., streams] for part, streams in zip(parts, kept, strict=True)]
        if first.ndim == 2:  # an autoregression of lower order has no weight at the further lags
            pieces = [np.pad(each, [(0, max(map(len, pieces)) - len(each)), (0, 0)]) for each in pieces]
        whole: Any = np.ascontiguousarray(np.concatenate(pieces, axis=-1))
        return lanes_of(whole, whole[..., -1:]) if are_lanes and whole.dtype == np.float32 else whole  # type: ignore[return-value]
    if is_dataclass(first) or hasattr(first, "_fields"):
        names = getattr(first, "_fields", None) or [field.name for field in fields(first)]
        return type(first)(*(spliced([getattr(part, name) for part in parts], kept, are_lanes) for name in names))
    if isinstance(first, list) and first and hasattr(first[0], "_fields"):
        return [spliced(each, kept, are_lanes) for each in zip(*parts, strict=True)]  # type: ignore[return-value]
    return first


def _cycles(parts: list[Cycles | None], kept: list[np.ndarray]) -> Cycles | None:
    """A stream has a profile of 0 in the cycles of the other part."""
    width, start = sum(map(len, kept)), 0
    profiles: dict[tuple[float, int], np.ndarray] = {}
    gains: dict[tuple[float, int], np.ndarray] = {}
    for cycles, streams in zip(parts, kept, strict=True):
        columns, start = slice(start, start + len(streams)), start + len(streams)
        if cycles is not None:
            own = np.split(cycles.profiles, np.cumsum(cycles.sizes))
            for period, profile, gain in zip(cycles.periods.tolist(), own, cycles.gains, strict=False):
                key = period, len(profile)
                profiles.setdefault(key, np.zeros((len(profile), width)))[:, columns] += profile[:, streams]
                gains.setdefault(key, np.zeros(width))[columns] = gain[streams]
    if not profiles:
        return None
    fixed = Cycles.fixed([(period, profile) for (period, _), profile in profiles.items()])
    return replace(fixed, gains=np.array([*gains.values()]))


def _with_the_knee_of(tail: Tail, other: Tail) -> Tail:
    """The same generalised Pareto tail, from the point at which it has the other's -log P."""
    factor = np.float32(np.exp(tail.shape * (other.at_knee - tail.at_knee)))
    knee = tail.knee + tail.scale * max(factor - 1, 0) / np.float32(tail.shape)
    return tail._replace(knee=knee, scale=tail.scale * max(factor, 1), at_knee=other.at_knee)


def _remaining_peers(peers: Peers | None, kept: np.ndarray, n_streams: int) -> tuple[Peers | None, np.ndarray]:
    """A panel that loses a member is emptied. Also the columns of their view that remain."""
    if peers is None:
        return None, np.zeros(0, int)
    new_index = np.full(n_streams, -1)
    new_index[kept] = np.arange(len(kept))
    is_whole = ((new_index[peers.members] >= 0) | (peers.weights == 0)).all(axis=2, keepdims=True)
    weights = peers.weights * is_whole
    columns = np.flatnonzero((new_index[peers.streams] >= 0) & weights.any(axis=(1, 2)))
    if not len(columns):
        return None, columns
    level = spliced([peers.level], [(PANELS * columns[:, np.newaxis] + np.arange(PANELS)).ravel()])
    members = np.maximum(new_index[peers.members[columns]], 0)
    return Peers(new_index[peers.streams[columns]], members, weights[columns], level), columns


def _model(models: list[Model], kept: list[np.ndarray], peers: Peers | None, with_peers: np.ndarray) -> Model:
    first, width = models[0], sum(map(len, kept))
    for model in models[1:]:
        own = model.own
        own.behaviour.tails = [*map(_with_the_knee_of, own.behaviour.tails, first.own.behaviour.tails)]
        if own.jumps and first.own.jumps:
            own.jumps.tails = [*map(_with_the_knee_of, own.jumps.tails, first.own.jumps.tails)]
    views = [replace(spliced([model.own for model in models], kept, True), streams=np.arange(width))]
    if peers is not None:
        views.append(replace(spliced([first.views[1]], [with_peers], True), streams=peers.streams))
    cycles, spread, closed = (
        _cycles([getattr(model, name) for model in models], kept) for name in ("cycles", "spread", "closed")
    )
    by_stream = {
        name: spliced([getattr(model, name) for model in models], kept)
        for name in ("level", "wanders", "usual_range", "scales")
    }
    cycles = cycles or Cycles.of([], np.zeros(width))
    return replace(first, cycles=cycles, spread=spread, closed=closed, peers=peers, views=views, **by_stream)


def _history(
    histories: list[History], kept: list[np.ndarray], model: Model, with_peers: np.ndarray, window: int
) -> History:
    first = histories[0]
    history = replace(History.empty(window, model, first.next_row), times=first.times)
    for name in ("values", "adjusted", "spread", "wholes"):
        ring, former = getattr(history, name), getattr(first, name)
        if ring.size and former.size:
            ring[:, : len(kept[0])] = former[:, kept[0]]
    for name in ("deviations", "normal_scores"):
        for ring, former, columns in zip(
            getattr(history, name), getattr(first, name), [kept[0], with_peers], strict=False
        ):
            ring[:, : len(columns)] = former[:, columns]
    return history


class Spliced(NamedTuple):
    watch: Watch  # with no state of the chain
    kept: list[np.ndarray]  # the former columns of each view, which are now its first


def spliced_watch(watch: Watch, staying: np.ndarray, joining: Model | None) -> Spliced:
    """The streams that are `joining` come last, and have no peers."""
    watches, kept = [watch], [staying]
    if joining is not None:
        watches.append(Watch.starting(watch.options, joining, watch.table, watch.thresholds, watch.history.next_row))
        kept.append(joining.own.streams)
    peers, with_peers = _remaining_peers(watch.model.peers, staying, len(watch.model.own.kinds))
    model = _model([each.model for each in watches], kept, peers, with_peers)
    episodes = spliced([each.episodes for each in watches], kept)
    episodes.formers = [spliced([each.episodes.formers[0] for each in watches], kept)]
    if peers is not None:
        episodes.formers.append(spliced([watch.episodes.formers[1]], [with_peers]))
    episodes.against_peers &= np.isin(model.own.streams, peers.streams if peers else [])
    schedule = replace(watch.schedule, streams=spliced([each.schedule.streams for each in watches], kept))
    history = _history([each.history for each in watches], kept, model, with_peers, watch.options.window)
    changed = replace(watch, model=model, history=history, episodes=episodes, schedule=schedule, chain={})
    return Spliced(changed, [staying, with_peers][: len(model.views)])
