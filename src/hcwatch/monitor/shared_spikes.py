"""Spikes that strike many streams at once are one event, though a procedure counts each stream as evidence.

So their P-values are made larger until the training rows' own spikes would keep the promised rate of false alarms.
"""

import math

import numpy as np

from hcwatch.kernels.departures import Tail, raise_to_tail
from hcwatch.monitor.combiner import Combiner
from hcwatch.monitor.evidence import smallest_pvalues
from hcwatch.monitor.normal.model import Learnt
from hcwatch.monitor.normal.record import CALM_ROWS
from hcwatch.monitor.options import Options

_SHARE_OF_THE_PROMISE = 0.5
_STEP, _MOST = 0.25, 4.0  # of the discount on -log P


def _discounted(tail: Tail, discount: float) -> Tail:
    return tail._replace(at_knee=tail.at_knee - discount)


def _alarms(learnt: Learnt, discount: float, combiner: Combiner, thresholds: np.ndarray) -> int:
    """On the training rows, from spikes alone."""
    views, crossings = learnt.model.views, []
    for start in range(0, learnt.model.training_rows, combiner.capacity):
        spikes = [each[start : start + combiner.capacity] for each in learnt.spikes]
        of_views = [np.zeros_like(each) for each in spikes]
        for view, own, neglogp in zip(views, spikes, of_views, strict=True):
            raise_to_tail(own, _discounted(view.record.tails[0], discount), neglogp)
        neglogp = smallest_pvalues(views, of_views)
        statistic = combiner.statistic(neglogp, neglogp, start, thresholds)
        crossings += (start + np.flatnonzero((statistic > thresholds).any(axis=1))).tolist()
    return int(np.count_nonzero(np.diff(crossings, prepend=-math.inf) > CALM_ROWS))


def discount_shared_spikes(learnt: Learnt, options: Options, thresholds: np.ndarray) -> None:
    model, discount = learnt.model, 0.0
    combiner = Combiner(options, model.own.kinds)
    if not combiner.detector.reads_pvalues:
        return
    allowed = _SHARE_OF_THE_PROMISE * model.training_rows / options.arl
    while discount < _MOST and _alarms(learnt, discount, combiner, thresholds) > allowed:
        discount += _STEP
    for view in model.views:
        view.record.tails[0] = _discounted(view.record.tails[0], discount)
