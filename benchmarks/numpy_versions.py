"""What a careful user would write in NumPy: the yardsticks of the speed benchmark.

Each takes steps of observations, shaped trials by streams, and yields the statistic of each trial. They work in
place where they can, sort scores before looking up P-values, and batch trials when N is small.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from hcwatch.kernels.elementary import ONE_BITS
from hcwatch.kernels.lookup import CELL_SHIFT, NODES

Steps = Iterable[np.ndarray]


def draws(n_trials: int, n_streams: int, n_steps: int) -> Iterator[np.ndarray]:
    generator, out = np.random.default_rng(1), np.empty((n_trials, n_streams))
    for _ in range(n_steps):
        yield generator.standard_normal(out=out)


def cusum(steps: Steps, shift: float) -> Iterator[np.ndarray]:
    score = None
    for observations in steps:
        if score is None:
            score = np.zeros(observations.shape)
        score += observations
        score -= shift / 2
        yield np.maximum(score, 0, out=score)


def counts(n_trials: int, n_streams: int, n_steps: int, rates: np.ndarray | float) -> Iterator[np.ndarray]:
    generator = np.random.default_rng(1)
    for _ in range(n_steps):
        yield generator.poisson(rates, (n_trials, n_streams))


def poisson_cusum(steps: Steps, rates: np.ndarray | float, ratio: float) -> Iterator[np.ndarray]:
    """The score 4 Y."""
    score, slope, offset = None, 4 * math.log(ratio), 4 * rates * (ratio - 1)
    for observations in steps:
        if score is None:
            score, scratch = np.zeros((2, *observations.shape))
        score += np.multiply(observations, slope, out=scratch)
        score -= offset
        yield np.maximum(score, 0, out=score)


def wlcusum(steps: Steps, window: int) -> Iterator[np.ndarray]:
    """The score sqrt(w Y), from a running sum and a ring of the last observations."""
    for step, observations in enumerate(steps):
        if step == 0:
            ring = np.zeros((window, *observations.shape))
            window_sum, level, scratch = np.zeros((3, *observations.shape))
        np.multiply(window_sum, -0.5 / window, out=scratch)
        scratch += observations
        scratch *= window_sum
        level += scratch
        np.maximum(level, 0, out=level)
        window_sum += observations
        window_sum -= ring[step % window]
        ring[step % window] = observations
        yield np.sqrt(level, out=scratch)


def _neglogp(scores: np.ndarray, table: np.ndarray, step: int) -> np.ndarray:
    return np.where(scores > 0, np.interp(scores, NODES, table[min(step, len(table) - 1)]), 0)


def hc_of_sorted(neglogp: np.ndarray, n: int) -> np.ndarray:
    """From the largest fifth of n streams' -log P, in falling order."""
    p = np.exp(-neglogp)
    with np.errstate(divide="ignore"):
        return math.sqrt(n) * ((np.arange(1, n // 5 + 1) / n - p) / np.sqrt(p * (1 - p))).max(axis=1)


def hc(scores: Steps, table: np.ndarray) -> Iterator[np.ndarray]:
    for step, score in enumerate(scores):
        n = score.shape[1]
        yield hc_of_sorted(_neglogp(np.sort(score, axis=1)[:, : -(n // 5) - 1 : -1], table, step), n)


def hc_by_law(scores: Steps, table: np.ndarray, row_at: np.ndarray, laws: np.ndarray) -> Iterator[np.ndarray]:
    """For counts, whose P-value is that of the node below the score. Nodes are evenly spaced in a float32's bits."""
    firsts = laws * len(NODES) - (ONE_BITS >> CELL_SHIFT)
    for step, score in enumerate(scores):
        n, row = score.shape[1], table[row_at[min(step, len(row_at) - 1)]]
        cells = np.minimum(score + 1, NODES[-2], dtype=np.float32).view(np.int32) >> CELL_SHIFT
        yield hc_of_sorted(np.sort(row[cells + firsts], axis=1)[:, : -(n // 5) - 1 : -1].astype(float), n)


def seven(scores: Steps, table: np.ndarray) -> Iterator[np.ndarray]:
    """hc, hc_2008, berk_jones, logp_min, logp_sum, ssbh and chen_chan from one sort."""
    for step, score in enumerate(scores):
        n = score.shape[1]
        neglogp = _neglogp(np.sort(score, axis=1)[:, ::-1], table, step)
        all_p, all_shares = np.exp(-neglogp), np.arange(1, n + 1) / n
        p, share = all_p[:, : n // 5], all_shares[: n // 5]
        weight1 = math.log(n) / n
        weight2 = math.sqrt(math.log(2e4) / math.log(math.log(2e4)) / (n * math.log(n)))
        mixture = weight1 * (1 / (all_p * (2 + neglogp) ** 2) - 0.5) + weight2 * (1 / np.sqrt(all_p) - 2)
        with np.errstate(divide="ignore"):
            divergence = share * np.log(share / p) + (1 - share) * np.log((1 - share) / (1 - p))
            statistics = [
                math.sqrt(n) * ((share - p) / np.sqrt(p * (1 - p))).max(axis=1),
                math.sqrt(n) * ((share - p) / np.sqrt(share * (1 - share))).max(axis=1),
                n * np.where(p < share, divergence, 0).max(axis=1),
                neglogp[:, 0],
                neglogp.sum(axis=1),
                -(all_p / all_shares).min(axis=1),
                np.log1p(mixture).sum(axis=1),
            ]
        yield np.column_stack(statistics)


def _window_scores(steps: Steps, window: int) -> Iterator[np.ndarray]:
    """W for each window length so far, from a ring of running sums: lengths by streams, for one trial."""
    for step, (observations,) in enumerate(steps):
        if step == 0:
            ring, scores = np.zeros((2, window, len(observations)))
            running = np.zeros(len(observations))
        ring[step % window] = running
        running += observations
        seen = min(step + 1, window)
        np.subtract(running, ring[:seen], out=scores[:seen])
        scores[:seen] *= ((step - np.arange(seen)) % window + 1.0)[:, np.newaxis] ** -0.5
        yield scores[:seen]


def glr(steps: Steps, window: int) -> Iterator[np.ndarray]:
    for scores in _window_scores(steps, window):
        yield np.abs(scores, out=scores).max(axis=0, keepdims=True)


def xs_and_chan(steps: Steps, window: int) -> Iterator[np.ndarray]:
    for scores in _window_scores(steps, window):
        p0 = scores.shape[1] ** -0.5
        growth = np.exp(np.maximum(scores, 0) ** 2 / 4)
        xs = np.log(1 - p0 + p0 * growth**2).sum(axis=1)
        chan = np.log(1 - p0 + p0 * 2 * (math.sqrt(2) - 1) * growth).sum(axis=1)
        yield np.array([[xs.max(), chan.max()]])


def cws(steps: Steps) -> Iterator[np.ndarray]:
    """Tails of equal length share one vector of sums. One trial."""
    for step, (observations,) in enumerate(steps):
        n = len(observations)
        if step == 0:
            sizes = 1 / np.sqrt(2.0 ** np.arange(int(math.log2(n)) + 2) * math.log2(2 * n))
            scales = np.concatenate([sizes, -sizes])[:, np.newaxis]
            diagonal, home = np.zeros((len(scales), n)), np.zeros((len(scales), n), int)
            sums, lengths = np.zeros((1, n)), np.zeros(1)
        diagonal = np.maximum(diagonal + scales * (observations - scales / 2), 0)
        home[diagonal == 0] = len(sums)
        sums, lengths = np.vstack([sums + observations, np.zeros(n)]), np.append(lengths + 1, 0)
        alive = np.bincount(home.ravel(), minlength=len(sums)) > 0
        sums, lengths, home = sums[alive], lengths[alive], (np.cumsum(alive) - 1)[home]
        squares = sums**2 / np.maximum(lengths, 1)[:, np.newaxis]
        own, level = squares[home, np.arange(n)], 2 * math.log(n)
        dense = squares.sum(axis=1)[home] - own
        sparse = (squares * (squares > level)).sum(axis=1)[home] - own * (own > level)
        yield np.array([[diagonal.max(), dense.max(), sparse.max()]])
