"""Hotelling's T^2, MEWMA and the PCA residual against plain NumPy and their known laws."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import hcwatch
from hcwatch.chain.chain import Chain
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.errors import InputError
from hcwatch.kernels.lanes import lanes_of
from hcwatch.sources.block import Block

NAMES = ["hotelling", "mewma", "pca_residual"]


def correlated(seed, n_rows, n_streams):
    random = np.random.default_rng(seed)
    rows = random.standard_normal((n_rows, n_streams)) + random.standard_normal((n_rows, 1))
    return (3 + rows * random.uniform(0.5, 2, n_streams)).astype(np.float32)


def plain(name, training, rows):
    training, rows = training.astype(float), rows.astype(float)
    z, correlations = (rows - training.mean(axis=0)) / training.std(axis=0, ddof=1), np.corrcoef(training.T)
    if name == "pca_residual":
        _, variances, components = np.linalg.svd(correlations)
        count = min(np.argmax(np.cumsum(variances) >= 0.9 * variances.sum()) + 1, len(variances) - 1)
        return np.square(z - z @ components[:count].T @ components[:count]).sum(axis=1)
    if name == "mewma":
        z = signal.lfilter([0.1], [1, -0.9], z, axis=0) * np.sqrt(1.9 / 0.1)
    return (z * np.linalg.solve(correlations, z.T).T).sum(axis=1)


def statistic(name, training, rows, cut=0):
    n_streams = rows.shape[1]
    chain, block, parts = Chain.of(n_streams, [ProcedureSpec.of(name)]), Block(n_streams), []
    chain.train(lanes_of(training))
    for start, part in [(0, rows[:cut]), (cut, rows[cut:])][not cut :]:
        block.open(start, len(part))
        block.observations[:, :n_streams] = part
        parts.append(chain.update(block, None)[:, 0])
    return np.concatenate(parts), chain.procedures[0]


@pytest.mark.parametrize("name", NAMES)
@given(seed=st.integers(0, 999), n_streams=st.integers(2, 40), cut=st.integers(0, 29))
def test_against_numpy(name, seed, n_streams, cut):
    training, rows = np.split(correlated(seed, 130, n_streams), [100])
    np.testing.assert_allclose(statistic(name, training, rows, cut)[0], plain(name, training, rows), 1e-3, 1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_a_constant_stream_and_a_copy_do_no_harm_and_the_changed_stream_is_named(name):
    training, rows = np.split(correlated(0, 330, 12), [300])
    rows[20:, 4] += 25
    widened = [np.column_stack([each, each[:, 0], np.ones(len(each))]) for each in (training, rows)]
    values, procedure = statistic(name, *widened)
    assert 3 * values[:20].max() < values[-1]
    assert procedure.blamed(29)[0] == 4


def test_thresholds_agree_with_the_laws_of_t_squared():
    """Known parameters give a chi-squared law. With 30 training rows the threshold must be far higher."""
    known, learnt = (
        hcwatch.calibrate("hotelling", n_streams=5, target_arl=100, null_horizon=400, validation_trials=0, **keys)
        for keys in ({}, {"training": 30})
    )
    assert abs(known.threshold - stats.chi2.isf(0.01, 5)) < 4 * known.threshold_se
    assert learnt.threshold > known.threshold + 4 * np.hypot(known.threshold_se, learnt.threshold_se)


@pytest.mark.parametrize("keys", [{}, {"filter": "standardise"}])
def test_a_chart_learns_from_its_first_rows_and_can_be_copied(keys):
    chart = hcwatch.calibrate("mewma", n_streams=6, training=100, threshold=60, validation_trials=0, **keys)
    rows = correlated(1, 160, 6)
    rows[150:, 2] += 10
    before = np.concatenate([chart.scan(part).statistic for part in (rows[:70], rows[70:120])])
    np.testing.assert_allclose(before[100:, 0], plain("mewma", rows[:100], rows[100:120]), 1e-3)
    alarms = [each.update(rows[120:]) for each in (copy.deepcopy(chart), pickle.loads(pickle.dumps(chart)), chart)]
    assert alarms[0] == alarms[1] == alarms[2]
    assert (150 <= alarms[0].row < 155, alarms[0].streams) == (True, [2])


@pytest.mark.parametrize(
    ("procedure", "keys", "message"),
    [
        ("monitor", {"training": 100}, "use hcwatch.Monitor"),
        ("monitor", {}, "monitor needs at least 20 training rows"),
        ({"name": "monitor", "filter": "ranks"}, {"training": 100}, "its own filter and threshold"),
        ({"name": "hotelling", "smoothing": 0.2}, {}, "does not apply to hotelling"),
        ("hotelling", {"training": 100, "n_streams": 5000}, "can learn at most 2,000"),
    ],
)
def test_refusals(procedure, keys, message):
    with pytest.raises(InputError, match=message):
        hcwatch.calibrate(procedure, **{"n_streams": 5} | keys)
