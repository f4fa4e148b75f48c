"""Stops at the ends of a threshold's interval, and quantiles of run lengths."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import simulator

from hcwatch.simulation.run_lengths import Lengths
from hcwatch.sources.scenario import Scenario


@given(st.integers(0, 50), st.floats(2, 9), st.floats(0, 2))
def test_one_pass_gives_the_stops_of_three(trial, threshold, width):
    runs = simulator(Scenario(1, "test", 20, 2, shift=0.7, change_time=30), ["logp_min"])
    low, own, high = (np.array([[threshold + side * width]]) for side in (-1, 0, 1))
    (stop,) = runs.stops(trial, 60, [own], intervals=[(low, high)])
    plain = [runs.stops(trial, 60, [each])[0] for each in (low, own, high)]
    assert stop[:2] == plain[1][:2]
    assert stop.times_at_ends == (plain[0].time, plain[2].time)


@given(
    st.lists(st.tuples(st.integers(1, 30), st.booleans()), min_size=1, max_size=40), st.sampled_from([0.1, 0.5, 0.9])
)
def test_quantiles_are_those_of_scipys_kaplan_meier_curve(runs, share):
    time, alarmed = map(np.array, zip(*runs, strict=True))
    curve = stats.ecdf(stats.CensoredData.right_censored(time, ~alarmed)).cdf
    reached = curve.quantiles[curve.probabilities >= share - 1e-12]
    np.testing.assert_equal(Lengths(time, alarmed).quantile(share)[0], reached[0] if len(reached) else math.nan)


def test_a_quantiles_error_is_its_scatter():
    samples = np.ceil(np.random.default_rng(1).exponential(1000, (400, 300))).astype(int)
    values, errors = np.array([Lengths(np.minimum(each, 1200), each <= 1200).quantile(0.5) for each in samples]).T
    assert abs(values.mean() - 1000 * math.log(2)) < 3.5 * values.std() / 20
    assert errors.mean() == pytest.approx(values.std(), rel=3.5 / math.sqrt(2 * 400))
