"""When the statistic has crossed its threshold: which streams changed, and since when."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.monitor.detection.history import History
from hcwatch.monitor.in_control.behaviour import CALM_ROWS
from hcwatch.monitor.in_control.model import Model, View
from hcwatch.monitor.in_control.robust import filled
from hcwatch.monitor.rows.kinds import LEVEL_KINDS
from hcwatch.simulation.naming import benjamini_hochberg

_FALSE_DISCOVERY_RATE = 0.01
_PLAIN = -math.log(1e-3)  # the -log P of a stream that has plainly changed
_FAR_OUT = 2  # times a calm deviation


class Suspects(NamedTuple):
    streams: np.ndarray  # the most extreme first
    against_peers: np.ndarray  # for each, whether it stands out more from its peers than from its own past
    length: int  # rows since the change began
    by_spread: np.ndarray  # for each, whether it is the size of its noise that changed, and not its level

    def only(self, kept: np.ndarray) -> "Suspects":
        return Suspects(self.streams[kept], self.against_peers[kept], self.length, self.by_spread[kept])


def rows_since_the_change(scores: np.ndarray) -> int:
    """The number of last rows over which these streams' scores, taken together, differ most from 0."""
    sums = np.cumsum(scores[::-1], axis=0, dtype=float)
    return int(np.argmax((sums**2).sum(axis=1) / np.arange(1, len(sums) + 1))) + 1


def by_stream(view: View, values: np.ndarray, n_streams: int) -> np.ndarray:
    """With 0 for the streams that the view lacks."""
    result = np.zeros((*values.shape[:-1], n_streams))
    result[..., view.streams] = values[..., : len(view.streams)]
    return result


def _by_spread(view: View, neglogp: np.ndarray) -> np.ndarray:
    """Whether each column owes its -log P to its jumps."""
    if view.jumps is None:
        return np.zeros(len(view.streams), bool)
    return view.jumps.neglogp() - view.penalty[: len(view.streams)] > np.maximum(neglogp[: len(view.streams)] - 0.01, 0)


def _rows_of_an_excursion(deviations: np.ndarray) -> int:
    """The number of last rows that are nearer to the latest deviations than to 0, by Page's CUSUM run backwards."""
    latest = deviations[-1] if np.abs(deviations[-1]).max() > _FAR_OUT else deviations[-CALM_ROWS:].mean(axis=0)
    return int(np.argmax(np.cumsum((deviations - latest / 2)[::-1] @ latest))) + 1


def _length(model: Model, history: History, selected: Suspects) -> int:
    """Whitening leaves of a step in a wandering stream only its first row, and an irregular stream's scores hide how
    far out it is. There the deviations date the change, and for the spread the terms of the roughness do."""
    places, leader = history.last(len(history.times)), selected.streams[0]
    scores, over_calm = np.zeros((2, len(places), len(selected.streams)))
    for k, view in enumerate(model.views):
        chosen, fit = np.flatnonzero(selected.against_peers == k), view.baseline.autoregression
        columns = np.searchsorted(view.streams, selected.streams[chosen])
        standard = np.clip(((history.deviations[k][places] - fit.centre) / fit.scale)[:, columns], -1e6, 1e6)
        scores[:, chosen] = history.normal_scores[k][places][:, columns]
        over_calm[:, chosen] = filled(standard) / view.behaviour.calm[columns]
        if view.jumps and selected.by_spread[0] and selected.against_peers[0] == k:
            jumps = np.diff(standard[:, 0], prepend=np.nan) * view.jumps.usual.per_unit[columns[0]]
            return rows_since_the_change(
                filled(np.log2(1 + jumps**2) - view.jumps.usual.roughness[columns[0]])[:, None]
            )
    is_far_out = model.own.behaviour.irregular[leader] and abs(over_calm[-1, 0]) > _FAR_OUT
    if model.own.kinds[leader] in LEVEL_KINDS and (model.wanders[leader] or is_far_out):
        return _rows_of_an_excursion(over_calm)
    return rows_since_the_change(scores)


def _alike(named: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Add the streams that more likely than not changed as the named ones did, given the share that is named."""
    while len(named) > 1:
        size, share = np.median(sizes[named]), len(named) / (len(sizes) + 1)
        log_odds = math.log(share / (1 - share) / 2) + size * sizes - size**2 / 2
        wider = np.union1d(named, np.flatnonzero((log_odds > 0) & (sizes > 1)))
        if len(wider) == len(named):
            break
        named = wider
    return named


def _not_explained(model: Model, named: np.ndarray, neglogp: np.ndarray, own_sizes: np.ndarray) -> np.ndarray:
    """Drop the streams that stand out from their peers only because a more extreme stream is among those."""
    assert model.peers is not None
    own, against_peers = neglogp
    peers, everyone = model.peers, np.arange(len(own))

    def swayed_by(marked: np.ndarray) -> np.ndarray:
        return by_stream(model.views[1], peers.swayed_by(marked), len(own)) > 0

    culprits = np.isin(everyone, named) & (own_sizes > 3)
    is_calm = (against_peers > own) & (own_sizes < 2.5)
    # A peer's outage can stand out more in its neighbour's gap than in its own past.
    leader = named[~(is_calm & swayed_by(culprits & (own > _PLAIN)))[named]][0]
    by_leader = swayed_by(everyone == leader) & (against_peers < against_peers[leader] / 2)
    explained = is_calm & (swayed_by(culprits) | by_leader)
    explained[leader] = False
    return named[~explained[named]]


def find_suspects(
    model: Model, history: History, latest: list[np.ndarray], selected: np.ndarray, held: np.ndarray, side: int
) -> Suspects:
    """`latest` is each view's -log P at the crossing, and `selected` the procedure's choice, which dates the change.

    Once it is dated, a test of just the rows since then finds streams that a search over all dates cannot.
    """
    from scipy import special

    n_streams, rows = len(held), history.last(len(history.times))
    neglogp = np.array([by_stream(view, own, n_streams) for view, own in zip(model.views, latest, strict=True)])
    against_peers = neglogp[-1] > neglogp[0]
    of_views = [
        by_stream(view, _by_spread(view, own), n_streams) for view, own in zip(model.views, latest, strict=True)
    ]
    by_spread, scores = np.where(against_peers, of_views[-1], of_views[0]) > 0, []
    selected = selected[np.argsort(-neglogp.max(axis=0)[selected], kind="stable")]
    length = _length(model, history, Suspects(selected, against_peers[selected], 0, by_spread[selected]))
    for view, own_scores in zip(model.views, history.normal_scores, strict=True):
        scores.append(by_stream(view, own_scores[rows[-length:]].sum(axis=0, dtype=float), n_streams))
    rises_only = (model.own.kinds == "pvalue") | (side != 0)
    scores = [np.where(rises_only, np.maximum(own, 0), own) for own in scores]
    own_sizes = np.abs(scores[0]) / math.sqrt(length)
    sizes = own_sizes
    if against_peers[neglogp.max(axis=0).argmax()]:
        sizes = own_sizes.copy()
        sizes[model.views[1].streams] = np.abs(scores[1][model.views[1].streams]) / math.sqrt(length)
    since = -special.log_ndtr(-sizes) - math.log(2)
    either = np.maximum(neglogp.max(axis=0), since) - math.log(2)
    named = _alike(np.union1d(selected, benjamini_hochberg(either, _FALSE_DISCOVERY_RATE)), sizes)
    named = named[~held[named]]
    named = named[np.argsort(-neglogp.sum(axis=0)[named], kind="stable")]
    if model.peers is not None and len(named):
        named = _not_explained(model, named, neglogp, own_sizes)
    return Suspects(named, against_peers[named], length, by_spread[named])
