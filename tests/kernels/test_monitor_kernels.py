"""The monitor's kernels against plain NumPy, and the baseline that they serve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from hcwatch.kernels import excursions, jumps, levels, panels, whitening
from hcwatch.monitor.in_control.baseline import fit_baseline

SEEDS = st.integers(0, 999)


def rows_with_gaps(seed, share=0.1):
    random = np.random.default_rng(seed)
    rows = random.standard_normal((60, 16)).astype(np.float32) * 2
    rows[random.random(rows.shape) < share] = np.nan
    return rows


def widened(array):
    """Repeated over more than one tile of streams."""
    return np.tile(array, whitening.TILE // 16 + 1)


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
    rows, weights, widest = map(widened, (rows, weights, np.full(16, 1.1, np.float32)))
    whitening.whiten(rows, weights, widest, np.zeros_like(weights), np.zeros_like(weights))
    np.testing.assert_allclose(rows, widened(expected), atol=1e-5)


@given(SEEDS, st.integers(0, 3))
def test_colour(seed, order):
    rows, weights = rows_with_gaps(seed, 0), lag_weights(seed, order)
    expected = [signal.lfilter([1], [1, *-own], column) for own, column in zip(weights.T, rows.T, strict=True)]
    whitening.colour(rows, weights, np.zeros_like(weights))
    np.testing.assert_allclose(rows.T, expected, atol=1e-5)


@given(SEEDS, st.sampled_from([(0, np.inf), (0.02, np.inf), (0.01, 5)]))
def test_follow_volatility(seed, memory):
    (gain, count), residuals, deviations = memory, rows_with_gaps(seed), rows_with_gaps(seed + 1)
    expected = np.zeros((2, *residuals.shape))
    for k in range(16):
        variance, lagging, seen, previous = 1.0, 1.0, count, 0.0
        for step, value in enumerate(residuals[:, k]):
            expected[:, step, k] = (value, deviations[step, k]) / np.sqrt(np.maximum((variance, lagging), 2))
            if not np.isnan(value):
                term = min((value - previous) ** 2 / 2, whitening.VOLATILITY_CAP * max(variance, 2))
                lagging += (variance - lagging) / whitening.VOLATILITY_LAG
                seen, previous = seen + 1, value
                variance += max(gain, 1 / seen) * (term - variance)
    volatility = whitening.Volatility(*(np.full(16, each, np.float32) for each in (1, 1, 2, gain, count, 0)))
    whitening.follow_volatility(residuals, deviations, volatility)
    np.testing.assert_allclose([residuals, deviations], expected, atol=1e-4)


@given(SEEDS, st.sampled_from([3, 8, 200]))
def test_normal_scores(seed, freedom):
    rows, of_variance = rows_with_gaps(seed), np.arange(16) % 2
    squares = (freedom - 0.5) * np.log1p(rows.astype(float) ** 2 / (freedom - 2))
    scores = np.where(of_variance, np.cbrt(squares), np.sign(rows) * np.sqrt(squares))
    exact = stats.norm.isf(stats.t.sf(abs(rows) * np.sqrt(freedom / (freedom - 2)), freedom))
    np.testing.assert_allclose(np.sqrt(squares), exact, rtol=0.15 / freedom)  # Wallace's error within 7 deviations
    shape = whitening.ScoreTransform(*np.array(np.broadcast_arrays(freedom, of_variance, 0.5, 2), np.float32))
    whitening.normal_scores(rows, shape)
    # Near 0 float32 resolves a square to 1e-7 times the freedom, and its cube root to 0.03.
    np.testing.assert_allclose(rows, np.nan_to_num((scores - 0.5) / 2), atol=0.015)
    np.testing.assert_allclose(rows[squares > 0.1], ((scores - 0.5) / 2)[squares > 0.1], atol=1e-4)


@given(SEEDS, st.integers(0, 2), st.sampled_from([(0, np.inf), (0.1, np.inf), (0.05, 3)]))
def test_levels_and_cycles(seed, n_cycles, memory):
    (gain, count), values, paused = memory, rows_with_gaps(seed).astype(float), np.arange(16) % 5 == 0
    bins = np.column_stack([np.arange(60) % 4, 4 + np.arange(60) % 7])[:, :n_cycles].copy()
    profiles, gains = np.random.default_rng(seed).standard_normal((11, 16)), np.full((n_cycles, 16), 0.2)
    expected, learnt, value, seen = [], profiles.copy(), np.ones(16), np.full(16, float(count))
    for row, own_bins in zip(values, bins, strict=True):
        value += 0.01
        expected.append(row - learnt[own_bins].sum(axis=0) - value)
        learns = ~paused & ~np.isnan(row)
        cut, seen = np.where(learns, np.clip(expected[-1], -1.5, 1.5), 0), seen + learns
        value += np.maximum(gain, 1 / seen) * cut
        learnt[own_bins] += gains * cut
    level, found = levels.Level(*(np.full(16, each, float) for each in (1, 0.01, gain, count, 1.5))), values * 0
    if n_cycles:
        levels.follow_cycles(values, profiles, gains, bins, level, paused, found)
    else:
        levels.follow_level(values, level, paused, found)
    for ours, theirs in [(found, expected), (level.value, value), (profiles, learnt)]:
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@given(SEEDS)
def test_panels(seed):
    random, rows = np.random.default_rng(seed), rows_with_gaps(seed, 0.2).astype(float)
    streams, members = random.integers(16, size=12), random.integers(16, size=(12, 4))
    weights = random.standard_normal((12, 4)) * (np.arange(4) < random.integers(5, size=(12, 1)))
    expected = rows[:, streams] - np.where(weights != 0, weights * rows[:, members], 0).sum(axis=2)
    expected[:, ~weights.any(axis=1)] = np.nan
    residuals, medians = np.zeros((60, 12)), np.zeros((60, 4))
    panels.less_panels(rows, streams, members, weights, residuals)
    panels.median_of_panels(residuals, medians)
    np.testing.assert_allclose(residuals, expected, atol=1e-12)
    middle = np.ma.median(np.ma.masked_invalid(expected).reshape(60, 4, 3), axis=2).filled(np.nan)
    np.testing.assert_allclose(medians, middle, atol=1e-12)


@given(SEEDS, st.integers(-6, 6), st.sampled_from([0.1, 0.5]))
def test_lasting_excursions_and_their_tails(seed, shift, shape):
    rows, longest = rows_with_gaps(seed) + np.float32(shift), excursions.LONG
    expected = np.full((3, 60, 16), -np.inf)
    for k, column in enumerate(rows.T):
        present = ~np.isnan(column)
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(column[present], (longest - 1, 0)), longest)
        for target, length in zip(expected, excursions.LENGTHS, strict=True):
            target[present, k] = np.maximum(windows[:, -length:].min(axis=1), -windows[:, -length:].max(axis=1))
    found = np.zeros(expected.shape, np.float32)
    excursions.lasting_excursions(rows, np.zeros((longest - 1, 16), np.float32), found)
    np.testing.assert_array_equal(found, expected)

    foot, knee, scale, penalty = (np.linspace(low, low + 1, 16, dtype=np.float32) for low in (1, 3, 0.5, 0))
    at_knees, neglogp = np.array([2.0, 5.0, 9.0]), abs(rows_with_gaps(seed + 1, 0))
    below_knee = np.clip((expected - foot) / (knee - foot), 0, 1) * (at_knees[:, None, None] - penalty)
    largest = np.maximum(neglogp, (below_knee - stats.genpareto.logsf(expected, shape, knee, scale)).max(axis=0))
    tails = tuple(excursions.Tail(*map(widened, (foot, knee, scale)), each, shape) for each in at_knees.tolist())
    neglogp, recent = widened(neglogp), widened(np.zeros((longest - 1, 16), np.float32))
    excursions.raise_to_tails(widened(rows), recent, tails, widened(penalty), neglogp)
    np.testing.assert_allclose(neglogp, widened(largest), atol=1e-4)


@given(SEEDS, st.floats(0, 6), st.integers(1, 59))
def test_swings_and_roughness_and_their_tails(seed, swing, cut):
    rows = rows_with_gaps(seed) + np.float32(swing * (-1) ** np.arange(60))[:, np.newaxis]
    usual = jumps.UsualJumps(*(np.linspace(low, low + 1, 16, dtype=np.float32) for low in (0.2, 1, 0)))
    expected, weight = np.full((2, 60, 16), -np.inf), 1 / jumps.ROUGHNESS_MEMORY
    for k, column in enumerate(rows.T):
        present = ~np.isnan(column)
        steps = np.diff(column[present], prepend=0)
        turned = np.pad(steps * (-1) ** np.arange(len(steps)), (jumps.SWINGS - 1, 0))
        windows = np.lib.stride_tricks.sliding_window_view(turned, jumps.SWINGS)
        expected[0, present, k] = np.maximum(windows.min(axis=1), -windows.max(axis=1))
        terms = np.log2(1 + (steps * usual.per_unit[k]) ** 2) - usual.roughness[k]
        roughness = signal.lfilter([weight], [1, weight - 1], terms)
        expected[1, present, k] = np.maximum(roughness, -roughness * usual.fall_weight[k])
    found = np.zeros(expected.shape, np.float32)
    jumps.swings_and_roughness(rows, usual, np.zeros((jumps.N_CARRIED, 16), np.float32), found)
    np.testing.assert_allclose(found, expected, atol=1e-4)

    foot, knee, scale, penalty = (np.linspace(low, low + 0.5, 16, dtype=np.float32) for low in (0, 0.6, 0.5, 0))
    at_knees, neglogp = np.array([2.0, 5.0]), abs(rows_with_gaps(seed + 1, 0))
    below_knee = np.clip((expected - foot) / (knee - foot), 0, 1) * (at_knees[:, None, None] - penalty)
    largest = np.maximum(neglogp, (below_knee - stats.genpareto.logsf(expected, 0.1, knee, scale)).max(axis=0))
    tails = tuple(excursions.Tail(*map(widened, (foot, knee, scale)), each, 0.1) for each in at_knees.tolist())
    neglogp, carried = widened(neglogp), widened(np.zeros((jumps.N_CARRIED, 16), np.float32))
    for part in (slice(cut), slice(cut, None)):
        own = jumps.UsualJumps(*map(widened, usual))
        jumps.raise_to_jumps(widened(rows[part]), own, carried, tails, widened(penalty), neglogp[part])
    np.testing.assert_allclose(neglogp, widened(largest), atol=1e-3)


@pytest.mark.parametrize("weights", [[], [0.7], [0.5, 0, -0.3]])
def test_the_baseline_finds_the_order_and_whitens(weights):
    random, count = np.random.default_rng(1), 3000
    values = 100 + 7 * signal.lfilter([1], [1, *np.negative(weights)], random.standard_normal((2 * count, 32)), axis=0)
    baseline = fit_baseline(values[:count], np.full(32, "mean"))
    assert np.median(np.count_nonzero(baseline.autoregression.weights, axis=0)) == len(weights)
    standard, scores = np.zeros((2, count, 32), np.float32)
    baseline.whiten(values[count:], np.zeros(32, bool), standard, scores)
    baseline.transform.advance(scores)
    error = np.sqrt(2 / scores.size)  # of the training and of the fresh rows
    assert abs(scores.mean()) < 4 * error
    assert abs(scores.std() - 1) < 4 * error
    for lag in (1, 2, 3):
        assert abs((scores[lag:] * scores[:-lag]).mean()) < 4 * error
