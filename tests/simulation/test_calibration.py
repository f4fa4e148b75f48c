import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import null_runs, simulator, trial_data

from hcwatch.errors import InputError
from hcwatch.simulation.calibration import NullRuns, calibrate, estimate_arl, exponential_fit, too_few_runs
from hcwatch.simulation.early_alarms import early_alarms
from hcwatch.sources.scenario import Scenario


@pytest.mark.parametrize("early_share", [0, 0.3])
def test_estimate_and_its_error_under_censoring_and_early_alarms(early_share):
    generator = np.random.default_rng(1)
    truth = early_share * 50 + (1 - early_share) * 3000
    scores = []
    for _ in range(400):
        times = np.where(generator.uniform(size=2000) < early_share, 50, generator.geometric(1 / 3000, 2000))
        arl = estimate_arl(np.where(times > 1500, np.inf, times), 1500, 100)
        scores.append((arl.value - truth) / arl.se)
    assert abs(np.mean(scores)) < 4 / math.sqrt(400)
    assert abs(np.std(scores) - 1) < 4 / math.sqrt(800)


@pytest.mark.parametrize(("n_runs", "arl"), [(5, 5000), (40, 3), (3000, 5000)])
def test_exponential_runs_have_their_share_of_early_alarms_and_are_seldom_flagged(n_runs, arl):
    generator = np.random.default_rng(1)
    found = [early_alarms(generator.geometric(1 / arl, n_runs), 10**6, arl) for _ in range(1000)]
    shares = [each.share for each in found]
    assert abs(np.mean(shares) - found[0].exponential) < 4 * stats.sem(shares)
    assert sum(each.is_excessive for each in found) <= stats.binom(1000, 1e-3).isf(1e-3)


def test_early_alarms_are_flagged_only_far_above_the_exponential_share():
    def with_share(share, horizon=10**6):
        return early_alarms(np.where(np.arange(10_000) < share * 10_000, 250, np.inf), horizon, 5000)

    assert with_share(0.15) == pytest.approx((250, 0.15, 0.00357, 0.0488, True), rel=1e-3)
    assert not with_share(0.08).is_excessive
    assert with_share(0.15, horizon=100)[:2] == (100, 0)


def test_least_squares_fit_tells_exponential_from_not():
    generator = np.random.default_rng(2)
    fitted, r_squared = exponential_fit(generator.exponential(1000, 20_000), 2000)
    assert fitted == pytest.approx(1000, rel=4 / math.sqrt(10_000))
    assert r_squared > 0.999
    assert exponential_fit(generator.uniform(900, 1100, 20_000), 2000)[1] < 0.5


@pytest.mark.parametrize("target", [3, 30, 3000])
def test_calibration_holds_on_fresh_runs(target):
    calibration = calibrate(null_runs(["hc"], 20, 1500, 1000)["hc"], target)
    fresh = simulator(Scenario(1, "validation", 20), ["hc"])
    times = np.array([fresh.stops(k, 10**6, [calibration.thresholds[None]])[0].time for k in range(1500)])
    assert abs(times.mean() - target) < 3.5 * math.hypot(calibration.arl.se, stats.sem(times))
    assert calibration.low <= calibration.thresholds <= calibration.high


@given(st.integers(1, 50), st.integers(10, 1000), st.floats(1e4, 1e6))
def test_the_advised_number_of_runs_is_enough(n_trials, horizon, target):
    advised = int(too_few_runs(n_trials, horizon, target).split("At least ")[1].split()[0])
    assert too_few_runs(advised, horizon, target) is None
    assert too_few_runs(advised - 1, horizon, target) is not None


def test_too_few_runs_is_an_error():
    with pytest.raises(InputError, match="runs would do"):
        calibrate(null_runs(["hc"], 20, 10, 100)["hc"], 5000)


def test_a_statistic_that_cannot_meet_the_target_gets_a_note():
    ones = np.ones(100, int)
    assert "No threshold" in calibrate(NullRuns(100, 100, 0, np.arange(100), 0 * ones, ones, 1.0 * ones), 50).note


def test_bernoulli_affected_sets_are_conditioned_on_one():
    scenario = Scenario(1, "change", 200, beta=0.9, shift=1.0)
    counts = np.array([scenario.affected(trial) for trial in range(20_000)])
    law = stats.binom(200, 200**-0.9)
    expected = np.append(law.pmf([1, 2, 3, 4]), law.sf(4)) / law.sf(0) * len(counts)
    assert counts.min() == 1
    assert stats.chisquare(np.bincount(np.minimum(counts, 5))[1:], expected).pvalue > 1e-3


def test_the_change_has_its_time_mean_and_deviation():
    data = trial_data(simulator(Scenario(1, "change", 4000, 2000, None, 0.7, 2.0, 6), ["xs"]), 0, 8)
    for part, mean, sigma in [(data[4], 0, 1), (data[5, :2000], 0.7, 2), (data[5:, 2000:], 0, 1)]:
        assert stats.kstest(part.ravel(), stats.norm(mean, sigma).cdf).pvalue > 1e-3
