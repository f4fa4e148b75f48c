import math

import numpy as np
import plain
import pytest
from scipy import stats
from support import simulator, trial_data

from hcwatch.kernels.normals import fill_normals
from hcwatch.sources.draws import generator_words
from hcwatch.sources.scenario import Scenario


def draw(label, count):
    out = np.empty(count, np.float32)
    fill_normals(generator_words(label), out)
    return out


def test_matches_plain_xoshiro_and_box_muller():
    expected = plain.normals(generator_words("twin"), 4096)
    np.testing.assert_allclose(draw("twin", 4096), expected, atol=2e-5)


def test_moments():
    x = draw("moments", 2**23).astype(float)
    power = np.ones(len(x))
    for order in range(1, 7):
        power *= x
        mean, square = stats.norm.moment(order), stats.norm.moment(2 * order)
        assert abs(power.mean() - mean) < 4 * math.sqrt((square - mean**2) / len(x))


@pytest.mark.slow
def test_both_tails_to_five_and_a_half_sigma():
    words, out, far = generator_words("tails"), np.empty(2**18, np.float32), []
    batches = 2**14
    for _ in range(batches):
        fill_normals(words, out)
        far += [out[out > 4], out[out < -4]]
    far = np.concatenate(far)
    for level in (4, 4.5, 5, 5.5):
        expected = batches * len(out) * stats.norm.sf(level)
        for side in (far, -far):
            assert abs(np.count_nonzero(side > level) - expected) < 4 * math.sqrt(expected)


@pytest.mark.parametrize("transform", [np.asarray, np.square])
def test_lanes_and_successive_draws_are_uncorrelated(transform):
    rows = transform(draw("lanes", 2**22).reshape(-1, 64))
    correlations = np.corrcoef(rows.T)[np.triu_indices(64, 1)]
    assert stats.kstest(correlations * math.sqrt(len(rows)), "norm").pvalue > 1e-3
    assert abs(correlations).max() < 4.8 / math.sqrt(len(rows))


def test_trials_seeds_and_purposes_are_uncorrelated():
    scenarios = [Scenario(seed, purpose, 64) for seed in (1, 2) for purpose in ("null", "validation", "change")]
    rows = [trial_data(simulator(each, ["xs"]), trial, 300).ravel() for each in scenarios for trial in range(10)]
    correlations = np.corrcoef(rows)[np.triu_indices(len(rows), 1)]
    assert abs(correlations).max() < 4.8 / math.sqrt(64 * 300)


def test_draws_do_not_depend_on_the_blocks():
    null = simulator(Scenario(1, "null", 37), ["xs"])
    short = np.vstack([block.observations[:, :37].copy() for block in null.blocks(3, 2500, may_stop=True)])
    np.testing.assert_array_equal(short, trial_data(null, 3, 2500))
