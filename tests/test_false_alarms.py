"""The monitor's ARL on fresh null data: a small run of benchmarks/false_alarms.py."""

import pytest
from false_alarms import NULLS, measure


@pytest.mark.parametrize("null", NULLS)
def test_the_realised_arl_is_near_its_target(null):
    ((arl, error),) = measure(null, 500, n_trainings=6, n_runs=40, changes=())
    assert error < 0.25 * arl
    assert arl + 2 * error > 0.7 * 500
    assert arl - 2 * error < 3 * 500
