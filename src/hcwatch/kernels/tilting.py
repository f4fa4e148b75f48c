"""Copies of a null run of XS or Chan in which a few streams have another sum over one window.

Only those streams' terms are computed again. `sums[n, span + t]` is stream n's running sum after step t, and
`totals[t - 1]` has the base-2 logarithms of step t's window terms, laid out as in `mixtures`.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import LN2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import LANES, largest, load, store
from hcwatch.kernels.mixtures import QUARTER_LOG2E_ROOT, XS, tile_exact
from hcwatch.kernels.windows import TILE, first_lanes, scales_within


class NullRun(NamedTuple):
    sums: np.ndarray
    totals: np.ndarray
    highs: np.ndarray  # the largest statistic before each step, counted from 0
    scales: np.ndarray
    p0: float
    column: int


class Copies(NamedTuple):
    """Copy k ends at step times[k]. It redraws the entries from firsts[k] up to firsts[k + 1] of the last two."""

    times: np.ndarray
    lengths: np.ndarray  # of its window
    firsts: np.ndarray
    streams: np.ndarray
    standardised: np.ndarray  # their new W


@inline
def _gather(run: NullRun, copies: Copies, k: int, old: np.ndarray, new: np.ndarray) -> None:
    """The sums that the window's steps read. The change of a stream's sum is spread evenly over those steps."""
    span, length = len(run.scales), copies.lengths[k]
    for row in range(len(old)):
        entry = copies.firsts[k] + row
        source = run.sums[copies.streams[entry], copies.times[k] - length :]
        for i in range(span + length + 1):
            old[row, i] = new[row, i] = source[i]
        rise = (copies.standardised[entry] * math.sqrt(length) - (source[span + length] - source[span])) / length
        for step in range(1, length + 1):
            new[row, span + step] += step * rise


@inline
def _statistic(run: NullRun, old: np.ndarray, new: np.ndarray, time: int, step: int, totals: np.ndarray) -> float:
    """At that time, which is so many steps into the window. Its terms go into `totals`."""
    span, best = len(run.scales), -math.inf
    totals[:] = -math.inf
    for i in range(first_lanes(span, time), span, LANES):
        scale, own = scales_within(run.scales, i, time) * QUARTER_LOG2E_ROOT, load(run.totals[time - 1], i)
        for begin in range(0, len(old), TILE):
            xs_was, chan_was = tile_exact(old[begin : begin + TILE], span + step, step + i, scale, run.p0)
            xs, chan = tile_exact(new[begin : begin + TILE], span + step, step + i, scale, run.p0)
            own += xs - xs_was if run.column == XS else chan - chan_was
        store(totals, i, own)
        best = max(best, LN2 * largest(own))
    return best


@kernel
def records_of_copies(
    run: NullRun, copies: Copies, scratch: np.ndarray, totals: np.ndarray, before: np.ndarray, after: np.ndarray
) -> None:
    """Each copy's statistic at its last step, with its terms, and its largest before that.

    Steps are taken backwards, and only until one shows that the last is no record. `before` is then too low, but not
    below `after`. `totals` has a spare last row, and `scratch` is 2 by streams by sums.
    """
    for k in range(len(copies.times)):
        time, length, size = copies.times[k], copies.lengths[k], copies.firsts[k + 1] - copies.firsts[k]
        old, new = scratch[0][:size], scratch[1][:size]
        _gather(run, copies, k, old, new)
        before[k] = run.highs[time - length]
        for back in range(length):
            value = _statistic(run, old, new, time - back, length - back, totals[-1 if back else k])
            if back:
                before[k] = max(before[k], value)
            else:
                after[k] = value
            if before[k] >= after[k]:
                break
