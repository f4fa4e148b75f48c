"""The bounds that spare wide rows most of their work leave every record and every alarm as it is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CUSUM, GLR, WLCUSUM, simulator

from hcwatch.kernels.lanes import LANES, aligned_zeros
from hcwatch.kernels.tallies import N_BINS, UPPER_EDGES, tally_scores
from hcwatch.simulation.trials import RecordHighs
from hcwatch.sources.scenario import Scenario

SCREENED = ["hc", "logp_min", "ssbh"]
TALLIED = [*SCREENED, "hc_2008", "berk_jones", "logp_sum", "chen_chan", "adaptive"]


def assert_the_records_are_exact(trial, steps):
    for found, values in zip(trial.records(0, steps), trial.values(0, np.arange(1, steps + 1)), strict=True):
        expected = RecordHighs(values.shape[1])
        expected.add(values, 0)
        assert sorted(found.rows) == sorted(expected.rows)


@given(st.integers(0, 99), st.sampled_from([0.01, 1.0, 500.0]))
def test_tallies(seed, scale):
    scores = np.maximum(np.random.default_rng(seed).normal(0, scale, (3, 5 * LANES)), 0).astype(np.float32)
    tallies = np.ones((3, N_BINS), np.float32)
    tally_scores(scores, aligned_zeros(6 * LANES), np.zeros(N_BINS, np.int32), tallies)
    bins = np.where(scores > 0, np.searchsorted(UPPER_EDGES[:-1] + 1, scores + 1, side="right"), 0)
    np.testing.assert_array_equal(tallies[:, 1:], (bins[:, :, None] >= np.arange(1, N_BINS)).sum(axis=1))


@settings(max_examples=12)
@given(
    st.sampled_from([(SCREENED, 257), (SCREENED, 17_000), (TALLIED, 2001)]),
    st.sampled_from([CUSUM, GLR, WLCUSUM]),
    st.sampled_from([(1, 0.0), (1, 40.0), (200, 0.3)]),
    st.integers(0, 99),
)
def test_records_of_wide_rows(size, stream, change, seed):
    (names, n_streams), (n_affected, shift) = size, change
    scenario = Scenario(seed, "test", n_streams, n_affected, shift=shift, change_time=330)
    assert_the_records_are_exact(simulator(scenario, names, stream), 400)


@pytest.mark.parametrize(("n_affected", "shift"), [(1, 0.0), (2, 0.4), (60, 0.1)])
def test_records_of_cws_with_long_tails(n_affected, shift):
    scenario = Scenario(1, "test", 60, n_affected, shift=shift, change_time=900)
    trial, floor = simulator(scenario, ["cws"]), np.array([[np.inf, 110.0, 35.0]])
    assert_the_records_are_exact(trial, 1500)
    exceeds = (trial.values(0, np.arange(1, 1501))[0] > floor).any(axis=1)
    assert trial.stops(0, 1500, [floor])[0].time == (exceeds.argmax() + 1 if exceeds.any() else 1500)
