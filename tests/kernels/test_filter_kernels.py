"""The filters' kernels against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from hcwatch.chain.filters.ranks import Ranks
from hcwatch.chain.filters.transforms.autoregression import lag_weights, partial_autocorrelations
from hcwatch.chain.filters.transforms.student import FREEDOMS, log_likelihoods
from hcwatch.kernels import factors, noise, reshaping, self_starting, sequential_ranks, whitening
from hcwatch.kernels.lanes import lanes_of

SEEDS = st.integers(0, 999)


def normal_rows(seed, steps=60, n_streams=16):
    return lanes_of(np.random.default_rng(seed).standard_normal((steps, n_streams)))


def with_gaps(rows, share):
    return np.where(np.random.default_rng(0).random(rows.shape) < share, np.nan, rows)


@given(SEEDS, st.sampled_from([0, 0.05]))
def test_burg(seed, share):
    rows = with_gaps(np.cumsum(normal_rows(seed, 600), axis=0) / 30 + normal_rows(seed + 1, 600), share)
    found = partial_autocorrelations(rows, 16, 4)
    forward = backward = rows.astype(float)
    for reflection, pairs in zip(*found, strict=True):
        forward, backward = forward[1:], backward[:-1]
        expected = 2 * np.nansum(forward * backward, axis=0) / np.nansum(forward**2 + backward**2, axis=0)
        np.testing.assert_allclose(reflection, expected, atol=1e-5)
        np.testing.assert_array_equal(pairs, np.isfinite(forward + backward).sum(axis=0))
        forward, backward = forward - expected * backward, backward - expected * forward


def test_lag_weights_follow_levinson():
    partial = np.array([[0.5, 0.5], [-0.2, 0], [0, 0]])
    np.testing.assert_allclose(lag_weights(partial), [[0.6, 0.5], [-0.2, 0]])


@given(SEEDS, st.sampled_from([0, 0.1]))
def test_student_likelihoods(seed, share):
    rows, freedoms = with_gaps(2 * normal_rows(seed, 700), share), FREEDOMS.astype(float)[:, None, None]
    expected = np.nansum(stats.t.logpdf(rows, freedoms, scale=np.sqrt(1 - 2 / freedoms)) + np.log(np.pi) / 2, axis=1)
    np.testing.assert_allclose(log_likelihoods(rows, 16), expected, atol=0.02)


@given(SEEDS, st.sampled_from([10, 1000, 900_000, 2 * 10**6]))
def test_self_start(seed, n_earlier):
    rows, n = normal_rows(seed), min(n_earlier, self_starting.MOST_ROWS_LEARNT)
    rows[5, 0] = 1e5
    mean, squares, expected = np.full(16, 0.1), np.full(16, n - 1.0), []
    for row in rows.astype(float):
        t = (row - mean) / np.sqrt(squares / (n - 1) * (n + 1) / n)
        expected.append(np.sign(t) * np.sqrt((n - 1.5) * np.log1p(t**2 / (n - 1))))
        tame = abs(t) < 4
        exact = stats.norm.ppf(stats.t.cdf(t[tame], n - 1))
        np.testing.assert_allclose(expected[-1][tame], exact, atol=2 / n**2 + 1e-8)
        if n < self_starting.MOST_ROWS_LEARNT:
            bound = self_starting.WILD * np.sqrt(squares / (n - 1))
            error = np.clip(row - mean, -bound, bound)
            mean, squares, n = mean + error / (n + 1), squares + error**2 * n / (n + 1), n + 1
    start = min(n_earlier, self_starting.MOST_ROWS_LEARNT) - 1
    self_starting.self_start(rows, n_earlier, np.full(16, 0.1, np.float32), np.full(16, start, np.float32))
    np.testing.assert_allclose(rows, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("n_training", "decimals"), [(10, 3), (120, 3), (120, 0)])
def test_ranks(n_training, decimals):
    rows = np.random.default_rng(1).exponential(size=(400, 18)).round(decimals)
    stage = Ranks(18)
    stage.new_rng = lambda: np.random.default_rng(2)
    stage.train(rows[:n_training])
    quantiles = stats.norm.cdf(np.linspace(-2.4, 2.4, sequential_ranks.CUTS))
    cuts, counts = np.sort(rows[:n_training], axis=0)[(quantiles * n_training).astype(int)], []
    for n in range(n_training, len(rows)):
        earlier, value, kept = np.sort(rows[:n], axis=0), rows[n], sequential_ranks.EXTREMES
        is_extreme = np.minimum(np.arange(n), np.arange(n)[::-1])[:, None] < kept
        # A value below the innermost of the lowest, or above that of the highest, has an exact rank.
        is_low, is_high = value < earlier[min(kept, n) - 1], value > earlier[-min(kept, n)]
        below = np.where(cuts < value, cuts, -np.inf).max(axis=0)
        above = np.where(cuts > value, cuts, np.inf).min(axis=0)
        is_exact = is_low | is_high | (cuts == value).any(axis=0) | (n < kept)
        lowest = is_extreme & (np.arange(n)[:, None] < kept)
        highest = is_extreme & (np.arange(n)[:, None] >= n - kept)
        smaller = (earlier < value) & (is_exact | (earlier <= below) | lowest)
        larger = (earlier > value) & (is_exact | (earlier >= above) | highest)
        counts.append((smaller.sum(axis=0), larger.sum(axis=0), np.full(18, n)))
    smaller, larger, n = np.swapaxes(counts, 0, 1)
    lots = stage.new_rng().random((len(n), 32), np.float32)[:, :18]
    expected = stats.norm.ppf((smaller + lots * (n + 1 - smaller - larger)) / (n + 1))
    np.testing.assert_allclose(stage.of_rows(rows[n_training:])[:, :18], expected, atol=5e-4)


@given(SEEDS, st.integers(1, 3), st.booleans())
def test_factors_are_split_by_recursive_least_squares(seed, n_factors, has_a_past):
    rows, weights = normal_rows(seed, 70, 15) / 2, normal_rows(seed + 1, n_factors, 15) / 2
    scores, expected = rows.astype(float) @ weights.T, np.zeros((30, 32))
    past = signal.lfilter([0, 1], [1, -0.4], scores, axis=0)[:, : n_factors * has_a_past]
    both, forecast = np.hstack([scores, past]), np.full((n_factors, past.shape[1]), 0.2)
    for n in range(40, 70):
        inverse = np.linalg.inv(both[:n].T @ both[:n])
        residual = rows[n] - both[n] @ inverse @ both[:n].T @ rows[:n]
        expected[n - 40, :15] = residual[:15] / np.sqrt(1 + both[n] @ inverse @ both[n])
        expected[n - 40, 15 : 15 + n_factors] = scores[n] - forecast @ past[n]
    inverse, wide = np.linalg.inv(both[:40].T @ both[:40]), np.zeros((30, 32), np.float32)
    loadings = lanes_of(inverse @ both[:40].T @ rows[:40])
    regression = factors.Regression(weights, loadings, inverse, past[40].copy(), 0.4, forecast)
    factors.split_factors(rows[40:], 15, 40, regression, np.zeros((2, len(inverse))), wide)
    np.testing.assert_allclose(wide, expected, atol=1e-4)
    own = lanes_of(np.linspace(0.5, 1, 15))
    factors.join_factors(wide, 15, own, weights, rows[40:])
    np.testing.assert_allclose(
        rows[40:], expected[:, :16] * own + expected[:, 15 : 15 + n_factors] @ weights, atol=1e-4
    )


@given(SEEDS, st.sampled_from([-30, 1e4]))
def test_a_factors_score_leaves_out_streams_that_are_far_off(seed, size):
    row, wide = normal_rows(seed, 1, 16) / 2 + 3, np.zeros((1, 32), np.float32)
    row[0, :2] += size
    score, weights = row[0, 2:].mean(), np.full((1, 16), 1 / 16, np.float32)
    expected = np.r_[row[0] - score, score]
    regression = factors.Regression(weights, 16 * weights, np.zeros((1, 1)), np.zeros(0), 0.0, np.zeros((1, 0)))
    factors.split_factors(row, 16, 100, regression, np.zeros((2, 1)), wide)
    np.testing.assert_allclose(wide[0, :17], expected, atol=0.02)


@given(SEEDS)
def test_rescaling_and_reshaping(seed):
    rows, (middles, above) = normal_rows(seed), abs(normal_rows(seed + 1, 2))
    members = (np.arange(16) < 11).astype(np.float32)
    common = np.sqrt((6 + 11) / (6 - 2 + rows**2 @ members))[:, None]
    for kernel, arguments, expected in [
        (whitening.rescale, (middles, above), (rows - middles) * above),
        (reshaping.divide_by_common_scale, (members, 11, 6.0), rows * np.where(members, common, 1)),
    ]:
        kernel(own := rows.copy(), *arguments)
        np.testing.assert_allclose(own, expected, atol=1e-5)


@given(SEEDS)
def test_each_stream_has_its_own_autoregression(seed):
    rows, (phis, scales) = normal_rows(seed), np.tanh(normal_rows(seed + 1, 2))
    expected, latest = rows.astype(float), np.zeros(16, np.float32)
    for step in range(1, len(rows)):
        expected[step] = phis * expected[step - 1] + scales * rows[step]
    for part, start in [(rows[:25], 0), (rows[25:], 25)]:
        noise.autoregress(part, start, phis, scales, latest)
    np.testing.assert_allclose(rows, expected, atol=1e-4)
