"""The terms of the multiscale mixture, on a ring of running sums with a row for each recent step.

A term is a window length with one of four kinds of change: three shares of streams, whose strengths z double from one
to the next so that one exponential serves them all, and a shift of all streams. Logarithms are to base 2.
"""

import math
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import LN2, exp2, log2
from hcwatch.kernels.jit import inline, kernel
from hcwatch.kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    aligned_zeros,
    at_most,
    count,
    largest,
    load,
    maximum,
    padded,
    repeat,
    store,
    total,
)

MANY, SOME, FEW, ALL = range(4)  # the kinds of change
LARGEST_SHARE = 0.5  # so that a chunk's product cannot underflow, and an overflow stays visible to its end
_CHUNK = 64 * LANES  # streams whose factors share one logarithm
_CERTAIN_OVERFLOW = 40.0  # the fourth power of 2 to this is inf
_NEGLIGIBLE = -30.0


class Terms(NamedTuple):
    """A stream's factor is unchanged + changed * exp(z S), with exp(z S) + exp(-z S) in its place if `two_sided`."""

    lengths: np.ndarray
    strides: np.ndarray  # for each length, the steps from one computation of its terms to the next
    scales: np.ndarray  # for each length, what turns a window's sum into log2 exp(z S) at the least strength
    unchanged: np.ndarray  # for each share
    changed: np.ndarray
    two_sided: bool
    gain_of_all: float  # times a scale, it does the same for the sum over all streams
    offsets: np.ndarray  # added to each kind's logarithm


class Ring(NamedTuple):
    """The running sums up to time t are in row t modulo the number of rows."""

    sums: np.ndarray
    grand_sums: np.ndarray  # over all streams
    scratch: np.ndarray


def new_ring(rows: int, n_streams: int) -> Ring:
    return Ring(aligned_zeros(rows, padded(n_streams)), np.zeros(rows), aligned_zeros(_CHUNK))


@inline
def _exponent(now: np.ndarray, then: np.ndarray, i: int, scale: float) -> Lanes:
    return (load(now, i) - load(then, i)) * scale


@inline
def _store_growths(now: np.ndarray, then: np.ndarray, scale: float, two_sided: bool, growths: np.ndarray) -> None:
    """exp(z S), or exp(z S) + exp(-z S), at the least strength."""
    if two_sided:
        for i in range(0, len(now), LANES):
            rise = exp2(at_most(absolute(_exponent(now, then, i, scale)), _CERTAIN_OVERFLOW))
            store(growths, i, rise + 1.0 / rise)
    else:
        for i in range(0, len(now), LANES):
            store(growths, i, exp2(at_most(maximum(_exponent(now, then, i, scale), _NEGLIGIBLE), _CERTAIN_OVERFLOW)))


@inline
def _chunk_by_logs(now: np.ndarray, then: np.ndarray, scale: float, terms: Terms, kind: int) -> Lanes:
    """Each exponential is taken out of its logarithm, so nothing overflows."""
    logs = repeat(0.0)
    for i in range(0, len(now), LANES):
        exponent = _exponent(now, then, i, scale * (1 << kind))
        if terms.two_sided:
            exponent = absolute(exponent)
        taken_out = maximum(exponent, 0.0)
        inverse = exp2(0.0 - at_most(taken_out, 100.0))
        growth = exp2(maximum(exponent - taken_out, -60.0))
        if terms.two_sided:
            growth += inverse * inverse
        logs += taken_out + log2(inverse * terms.unchanged[kind] + growth * terms.changed[kind])
    return logs


@inline
def _chunk(now: np.ndarray, then: np.ndarray, scale: float, terms: Terms, growths: np.ndarray) -> tuple:
    """log2 of the product of these streams' factors, for each share.

    The exponentials have a loop of their own: in one loop, the CPU waits on the long chain of operations.
    """
    _store_growths(now, then, scale, terms.two_sided, growths)
    cross_term = np.float32(2.0 if terms.two_sided else 0.0)  # (g + 1/g)^2 = g^2 + 1/g^2 + 2
    unchanged = terms.unchanged[MANY], terms.unchanged[SOME], terms.unchanged[FEW]
    changed = terms.changed[MANY], terms.changed[SOME], terms.changed[FEW]
    many = some = few = repeat(1.0)
    for i in range(0, len(now), LANES):
        growth = load(growths, i)
        many *= growth * changed[MANY] + unchanged[MANY]
        growth = growth * growth - cross_term
        some *= growth * changed[SOME] + unchanged[SOME]
        growth = growth * growth - cross_term
        few *= growth * changed[FEW] + unchanged[FEW]
    if count(many + some + few > 1e38) == 0:
        return log2(many), log2(some), log2(few)
    return (
        _chunk_by_logs(now, then, scale, terms, MANY),
        _chunk_by_logs(now, then, scale, terms, SOME),
        _chunk_by_logs(now, then, scale, terms, FEW),
    )


@kernel
def renew_evidence(ring: Ring, time: int, terms: Terms, evidence: np.ndarray) -> None:
    """log2 of the likelihood ratios that are due at this time, kinds by lengths. Observations before step 1 are 0."""
    sums, now = ring.sums, time % len(ring.sums)
    for index in range(len(terms.lengths)):
        if time % terms.strides[index]:
            continue
        then, scale = max(time - terms.lengths[index], 0) % len(sums), terms.scales[index]
        many = some = few = repeat(0.0)
        for begin in range(0, sums.shape[1], _CHUNK):
            end = begin + _CHUNK
            logs = _chunk(sums[now][begin:end], sums[then][begin:end], scale, terms, ring.scratch)
            many, some, few = many + logs[MANY], some + logs[SOME], few + logs[FEW]
        evidence[MANY, index] = total(many) + terms.offsets[MANY]
        evidence[SOME, index] = total(some) + terms.offsets[SOME]
        evidence[FEW, index] = total(few) + terms.offsets[FEW]
        exponent = (ring.grand_sums[now] - ring.grand_sums[then]) * scale * terms.gain_of_all
        if terms.two_sided:
            exponent = abs(exponent) + math.log2(1 + 4.0 ** -abs(exponent))
        evidence[ALL, index] = exponent + terms.offsets[ALL]


@inline
def _append(row: np.ndarray, ring: Ring, time: int) -> None:
    """Once a lap the latest sums are taken from all rows, so that float32 never drifts."""
    sums, grand_sums = ring.sums, ring.grand_sums
    now, before = time % len(sums), (time - 1) % len(sums)
    of_all = repeat(0.0)
    for i in range(0, len(row), LANES):
        store(sums[now], i, load(sums[before], i) + load(row, i))
        of_all += load(row, i)
    grand_sums[now] = grand_sums[before] + total(of_all)
    if now == 0:
        for place in range(len(sums) - 1, -1, -1):
            grand_sums[place] -= grand_sums[0]
            for i in range(0, len(row), LANES):
                store(sums[place], i, load(sums[place], i) - load(sums[0], i))


@kernel
def advance_evidence(
    observations: np.ndarray, start: int, ring: Ring, terms: Terms, latest: np.ndarray, evidence: np.ndarray
) -> None:
    """Take in the steps after `start`, and copy the `latest` evidence, whose rows are padded, at each."""
    for step in range(len(observations)):
        _append(observations[step], ring, start + step + 1)
        renew_evidence(ring, start + step + 1, terms, latest)
        for kind in range(len(latest)):
            for i in range(0, latest.shape[1], LANES):
                store(evidence[step, kind], i, load(latest[kind], i))


@kernel
def log_weighted_sums(evidence: np.ndarray, log_weights: np.ndarray, values: np.ndarray) -> None:
    """For each row, the natural logarithm of the sum of 2^(evidence + log weight)."""
    for step in range(len(evidence)):
        row, highest, shares = evidence[step], repeat(-math.inf), repeat(0.0)
        for i in range(0, len(row), LANES):
            highest = maximum(highest, load(row, i) + load(log_weights, i))
        peak = largest(highest)
        for i in range(0, len(row), LANES):
            shares += exp2(maximum(load(row, i) + load(log_weights, i) - peak, -100.0))
        values[step, 0] = LN2 * peak + math.log(total(shares))
