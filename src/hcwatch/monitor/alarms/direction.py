"""When only rises or only falls are wanted: the crossings that a change the other way has caused.

A fall lifts the residuals of the streams that have it as a peer, and whitening can turn its second row into a rise.
"""

import math

import numpy as np

from hcwatch.monitor.alarms.suspects import Suspects, by_stream
from hcwatch.monitor.detection.history import History
from hcwatch.monitor.in_control.model import Model
from hcwatch.monitor.in_control.robust import filled, mean
from hcwatch.monitor.rows.kinds import LEVEL_KINDS

_STANDS_OUT = 2.5  # standard errors


def _went_the_other_way(model: Model, history: History, suspects: Suspects, side: int) -> np.ndarray:
    places, n_streams = history.last(suspects.length), len(model.own.kinds)
    sizes = [
        by_stream(view, filled(mean(deviations[places]) - view.baseline.autoregression.centre), n_streams)
        for view, deviations in zip(model.views, history.deviations, strict=True)
    ]
    size = np.where(suspects.against_peers, sizes[-1][suspects.streams], sizes[0][suspects.streams])
    return (side * size <= 0) & np.isin(model.own.kinds[suspects.streams], LEVEL_KINDS)


def _peers_to_blame(model: Model, history: History, stream: int, length: int) -> np.ndarray:
    """The stream's peers that went the other way by more than it went this way, and so lifted its residual."""
    assert model.peers is not None
    own, against_peers = (
        by_stream(view, scores[history.last(length)].sum(axis=0), len(model.own.kinds)) / math.sqrt(length)
        for view, scores in zip(model.views, history.normal_scores, strict=True)
    )
    column = int(np.searchsorted(model.peers.streams, stream))
    blamed = np.zeros(len(own), bool)
    blamed[model.peers.members[column][model.peers.weights[column] != 0]] = True
    # A factor that moves all streams moves the peers too, but they then keep to their own peers.
    stands_out = np.where(against_peers == 0, -own > _STANDS_OUT, -against_peers > against_peers[stream] / 2)
    blamed &= (-own > own[stream]) & stands_out
    # One panel far astray leaves the larger of the other two as the median, which is a rise too.
    far_astray = -against_peers > against_peers[stream]
    return np.flatnonzero(blamed & (far_astray | model.peers.swayed_by(blamed)[column]))


def sift(model: Model, history: History, suspects: Suspects, side: int) -> tuple[Suspects, bool]:
    """The suspects to report, and True; or the streams that went the other way and caused the crossing, and False."""
    unwanted = _went_the_other_way(model, history, suspects, side)
    if unwanted[0]:
        return suspects.only(unwanted), False
    for k in np.flatnonzero(suspects.against_peers):
        blamed = _peers_to_blame(model, history, int(suspects.streams[k]), suspects.length)
        if len(blamed) and k == 0:
            assert model.peers is not None
            have_peers = np.isin(blamed, model.peers.streams)
            return Suspects(blamed, have_peers, suspects.length, np.zeros(len(blamed), bool)), False
        unwanted[k] |= len(blamed) > 0
    return suspects.only(~unwanted), True
