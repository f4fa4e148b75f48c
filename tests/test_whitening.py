"""The monitor's kernels against plain NumPy, and the baseline that they serve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from hcwatch.kernels import whitening
from hcwatch.monitor.baseline import Scorer, fit_baseline

SEEDS = st.integers(0, 999)


def rows_with_gaps(seed, share=0.1):
    random = np.random.default_rng(seed)
    rows = random.standard_normal((60, 16)).astype(np.float32) * 2
    rows[random.random(rows.shape) < share] = np.nan
    return rows


def lag_weights(seed, order):
    return np.random.default_rng(seed).uniform(-0.3, 0.3, (order, 16)).astype(np.float32)


@given(SEEDS)
def test_standardise(seed):
    values, out = rows_with_gaps(seed).astype(float) + 1e12, np.zeros((60, 16), np.float32)
    values[0, :2] = np.inf, 1e300
    whitening.standardise(values, np.full(16, 1e12), np.full(16, 0.5), out)
    expected = np.where(np.isinf(values), np.nan, np.clip((values - 1e12) / 0.5, -1e6, 1e6))
    np.testing.assert_allclose(out, expected, rtol=1e-6)


@given(SEEDS, st.integers(0, 3))
def test_whiten(seed, order):
    rows, weights = rows_with_gaps(seed), lag_weights(seed, order)
    expected, past, doubt = [], np.zeros((order, 16)), np.zeros((order, 16))
    for row in rows:
        forecast = (weights * past).sum(axis=0)
        spread = np.minimum(np.hypot(1, (abs(weights) * doubt).sum(axis=0)), 1.1)
        expected.append((row - forecast) / spread)
        past = np.vstack([np.where(np.isnan(row), forecast, row), past])[:order]
        doubt = np.vstack([np.where(np.isnan(row), spread, 0), doubt])[:order]
    whitening.whiten(rows, weights, np.full(16, 1.1, np.float32), np.zeros_like(weights), np.zeros_like(weights))
    np.testing.assert_allclose(rows, expected, atol=1e-5)


@given(SEEDS, st.integers(0, 3))
def test_colour(seed, order):
    rows, weights = rows_with_gaps(seed, 0), lag_weights(seed, order)
    expected = [signal.lfilter([1], [1, *-own], column) for own, column in zip(weights.T, rows.T, strict=True)]
    whitening.colour(rows, weights, np.zeros_like(weights))
    np.testing.assert_allclose(rows.T, expected, atol=1e-5)


@given(SEEDS, st.integers(0, 3))
def test_relearn(seed, skipped):
    rows = rows_with_gaps(seed) + 5
    expected = np.full(rows.shape, np.nan)
    for column, target in zip(rows.T, expected.T, strict=True):
        used = np.flatnonzero(~np.isnan(column))[skipped:]
        for count in range(whitening.ROWS_TO_RELEARN, len(used)):
            earlier = column[used[: min(count, 30)]]
            deviation = max(earlier.std(ddof=1), 2) * np.sqrt(1 + 1 / len(earlier))
            target[used[count]] = (column[used[count]] - earlier.mean()) / deviation
    learnt = np.zeros((3, 16), np.float32)
    learnt[0] = -skipped
    whitening.relearn(rows, np.full(16, 4, np.float32), 30.0, learnt)
    np.testing.assert_allclose(rows, expected, atol=1e-4)


@given(SEEDS, st.sampled_from([3, 8, 200]))
def test_normal_scores(seed, freedom):
    rows, of_variance = rows_with_gaps(seed), np.arange(16) % 2
    squares = (freedom - 0.5) * np.log1p(rows.astype(float) ** 2 / (freedom - 2))
    scores = np.where(of_variance, np.cbrt(squares), np.sign(rows) * np.sqrt(squares))
    exact = stats.norm.isf(stats.t.sf(abs(rows) * np.sqrt(freedom / (freedom - 2)), freedom))
    np.testing.assert_allclose(np.sqrt(squares), exact, rtol=0.15 / freedom)  # Wallace's error within 7 deviations
    whitening.normal_scores(rows, np.array(np.broadcast_arrays(freedom, of_variance, 0.5, 2), np.float32))
    # Near 0 float32 resolves a square to 1e-7 times the freedom, and its cube root to 0.03.
    np.testing.assert_allclose(rows, np.nan_to_num((scores - 0.5) / 2), atol=0.015)
    np.testing.assert_allclose(rows[squares > 0.1], ((scores - 0.5) / 2)[squares > 0.1], atol=1e-4)


@pytest.mark.parametrize("weights", [[], [0.7], [0.5, 0, -0.3]])
def test_the_baseline_finds_the_order_and_whitens(weights):
    random, count = np.random.default_rng(1), 3000
    values = 100 + 7 * signal.lfilter([1], [1, *np.negative(weights)], random.standard_normal((2 * count, 32)), axis=0)
    baseline = fit_baseline(values[:count], np.full(32, "mean"))
    assert np.median(baseline.orders) == len(weights)
    scores = np.zeros((count, 32), np.float32)
    Scorer(baseline).score(values[count:], scores)
    error = np.sqrt(2 / scores.size)  # of the training and of the fresh rows
    assert abs(scores.mean()) < 4 * error
    assert abs(scores.std() - 1) < 4 * error
    for lag in (1, 2, 3):
        assert abs((scores[lag:] * scores[:-lag]).mean()) < 4 * error
