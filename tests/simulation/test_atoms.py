"""Statistics with atoms reach their target, by a lot at the atom."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import family, family_cusum, simulator

import hcwatch
from hcwatch.kernels.ties import below_its_ties, break_ties, fill_lots
from hcwatch.simulation.atoms import with_ties_broken
from hcwatch.sources.scenario import Scenario


@given(st.integers(-(2**63), 2**63 - 1), st.integers(0, 10**9))
def test_lots_are_splitmix64s(seed, start):
    words = np.uint64(seed % 2**64) + np.arange(start + 1, start + 9, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)]:
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    fill_lots(seed, start, lots := np.empty(8))
    np.testing.assert_array_equal(lots, (words >> np.uint64(11)) / 2**53)


@given(st.sampled_from([0.0, 3.0, -7e-9, 1e200]), st.floats(0.01, 1))
def test_a_value_falls_by_its_lot_and_stays_above_its_floor(value, lot):
    break_ties(values := np.array([[value, np.inf, -np.inf]]), np.array([lot]))
    assert value - values[0, 0] == pytest.approx(lot * (1e-9 * abs(value) + 1e-30), rel=1e-4, abs=0)
    assert below_its_ties(value) < values[0, 0]
    assert values[0, 1:].tolist() == [np.inf, -np.inf]


def test_lots_do_not_depend_on_blocks():
    whole = with_ties_broken(np.ones((5000, 1)), "a", 0)
    np.testing.assert_array_equal(whole[70:], with_ties_broken(np.ones((4930, 1)), "a", 70))
    assert stats.kstest((1 - whole.ravel()) * 1e9, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", ["hc", "logp_min", "berk_jones", "logp_sum"])
def test_a_floor_hides_no_tie(name):
    counts = family("bernoulli", p=0.01)
    null = simulator(Scenario(1, "null", 3, family=counts), [name], family_cusum(counts, 3, ratio=30.0))
    for trial in range(5):
        values = null.values(trial, np.arange(1, 3001))[0].ravel()
        highs = np.maximum.accumulate(np.r_[-np.inf, values])
        assert [row.time for row in null.records(trial, 3000)[0].rows] == (
            1 + np.flatnonzero(values > highs[:-1])
        ).tolist()


class Count:
    def __init__(self, n_streams):
        pass

    def update(self, observations, pvalues):
        return np.count_nonzero(observations > 1.5)


@pytest.mark.parametrize(
    ("keys", "draw"),
    [
        ({"procedure": Count}, lambda random, shape: random.standard_normal(shape)),
        (
            {"procedure": "hc", "family": {"name": "bernoulli", "p": 0.002}, "assumed_ratio": 300},
            lambda random, shape: random.random(shape) < 0.002,
        ),
    ],
)
def test_a_chart_has_its_target_on_numpys_rows(keys, draw):
    chart = hcwatch.calibrate(**keys, n_streams=8, target_arl=150, null_horizon=200, validation_trials=0)
    n_alarms = len(chart.scan(draw(np.random.default_rng(1), (60_000, 8))).alarms)
    assert abs(np.log(60_000 / n_alarms / 150)) < 3.5 * np.hypot(n_alarms**-0.5, chart.arl_se / 150)
