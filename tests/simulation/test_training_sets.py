"""The spread of the ARL over training sets, and guaranteed thresholds, where the truth is known."""

import numpy as np
import pytest
from scipy import stats

from hcwatch.simulation.calibration import NullRuns
from hcwatch.simulation.run_lengths import Lengths
from hcwatch.simulation.training_sets import ConditionalArls, calibrate_for_a_share, denoised

SETS, RUNS = 300, 20


@pytest.mark.parametrize("spread", [0, 0.2, 0.6])
def test_percentiles_leave_out_the_runs_own_noise(spread):
    """With 20 runs, that noise alone would put the 10th percentile a quarter too low."""
    random = np.random.default_rng(1)
    arls = 1000 * np.exp(spread * random.standard_normal(SETS))
    times = random.geometric(1 / np.repeat(arls, RUNS))
    found = ConditionalArls.of(Lengths(np.minimum(times, 3000), times <= 3000), RUNS, 3000)
    for share in (0.1, 0.5, 0.9):
        value, error = found.quantile(share)
        assert abs(value - np.quantile(arls, share)) < 3 * error < 0.3 * value


def test_the_scale_of_a_statistic_does_not_matter():
    random = np.random.default_rng(1)
    halves = 6 * random.standard_normal((SETS, 1)) + random.standard_normal((SETS, 2))
    estimates = np.column_stack([halves.mean(axis=1), halves])
    np.testing.assert_allclose(
        *(np.quantile(each, [0.1, 0.9]) for each in (np.log(denoised(np.exp(estimates))), denoised(estimates))),
        atol=0.1,
    )


def test_a_percentile_beyond_the_runs_is_not_given():
    times = np.random.default_rng(1).geometric(1 / np.repeat(np.geomspace(100, 1e7, SETS), RUNS))
    found = ConditionalArls.of(Lengths(np.minimum(times, 1000), times <= 1000), RUNS, 1000)
    assert found.quantile(0.9) is None
    assert found.quantile(0.1).value < 1000


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_a_guaranteed_threshold_is_that_quantile_of_the_sets_own(share):
    """A set's statistic is white noise about its own offset, so its threshold is that offset plus a normal quantile."""
    random, target = np.random.default_rng(2), 200
    offsets = 0.15 * random.standard_normal(SETS)
    values = np.repeat(offsets, RUNS)[:, None] + random.standard_normal((SETS * RUNS, target))
    trial, step = np.nonzero(values == np.maximum.accumulate(values, axis=1))
    runs = NullRuns(len(values), target, 0, trial, 0 * trial, step + 1, values[trial, step])
    result = calibrate_for_a_share(runs, RUNS, target, share)
    assert result.low[0] < np.quantile(offsets, share) + stats.norm.isf(1 / target) < result.high[0]
    assert result.high[0] - result.low[0] < 0.1
