"""When the statistic has crossed its threshold: which streams changed, and since when."""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.monitor.detection.history import History
from hcwatch.monitor.in_control.model import Model, View
from hcwatch.monitor.in_control.robust import filled
from hcwatch.monitor.rows.kinds import LEVEL_KINDS
from hcwatch.simulation.naming import benjamini_hochberg

_FALSE_DISCOVERY_RATE = 0.01
_PLAIN = -math.log(1e-3)  # the -log P of a stream that has plainly changed


class Suspects(NamedTuple):
    streams: np.ndarray  # the most extreme first
    against_peers: np.ndarray  # for each, whether it stands out more from its peers than from its own past
    length: int  # rows since the change began

    def only(self, kept: np.ndarray) -> "Suspects":
        return Suspects(self.streams[kept], self.against_peers[kept], self.length)


def rows_since_the_change(scores: np.ndarray) -> int:
    """The number of last rows over which these streams' scores, taken together, differ most from 0."""
    sums = np.cumsum(scores[::-1], axis=0, dtype=float)
    return int(np.argmax((sums**2).sum(axis=1) / np.arange(1, len(sums) + 1))) + 1


def by_stream(view: View, values: np.ndarray, n_streams: int) -> np.ndarray:
    """With 0 for the streams that the view lacks."""
    result = np.zeros((*values.shape[:-1], n_streams))
    result[..., view.streams] = values[..., : len(view.streams)]
    return result


def _signals(view: View, wanders: np.ndarray, deviations: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """What dates a change. Whitening leaves of a step in a wandering stream only its first row, so there it is the
    deviations."""
    wanders = wanders[view.streams] & np.isin(view.kinds, LEVEL_KINDS)
    fit = view.baseline.autoregression
    return np.where(
        wanders, filled(np.clip((deviations - fit.centre) / fit.scale, -1e6, 1e6)) / view.behaviour.calm, scores
    )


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
    signals, scores = [], []
    for view, deviations, own_scores in zip(model.views, history.deviations, history.normal_scores, strict=True):
        signals.append(
            by_stream(view, _signals(view, model.wanders, deviations[rows], own_scores[rows]), n_streams)[:, selected]
        )
    length = rows_since_the_change(np.where(against_peers[selected], signals[-1], signals[0]))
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
    return Suspects(named, against_peers[named], length)
