"""The monitor's ARL on fresh null data: a small run of benchmarks/false_alarms.py."""

import math

import pytest
from false_alarms import NULLS, measure
from scipy import stats

from hcwatch.monitor.calibration import bootstrap, threshold


@pytest.mark.slow
@pytest.mark.parametrize("null", NULLS)
def test_the_realised_arl_is_within_its_error_of_the_target(null, monkeypatch, tmp_path):
    """The error is across training sets. Each has 20 runs, which alone would fix its ARL to 28 %.

    Its threshold is simulated with less effort than by default, which adds 10 % to that.
    """
    monkeypatch.setattr(threshold, "_MOST_ALARMS", 100)
    monkeypatch.setattr(threshold, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(bootstrap, "_MOST_REFITS", 40)
    target, n_trainings = 500, 24
    ((arl, error),) = measure(null, target, n_trainings, n_runs=20, changes=())
    assert error / arl < 2 * 0.28 / math.sqrt(n_trainings)
    assert abs(math.log(arl / target)) < stats.t.isf(2.5e-3, n_trainings - 1) * error / arl
