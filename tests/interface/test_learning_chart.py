"""The README's chart, on streams of which it knows nothing."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hcwatch

KEYS = {"n_streams": 20, "filter": "learnt", "training": 300, "target_arl": 300, "null_horizon": 300}
KEYS |= {"null_trials": 400, "validation_trials": 0}
LAWS = {
    "lognormal": lambda random, shape: random.lognormal(size=shape),
    "Poisson": lambda random, shape: random.poisson(0.2, shape),
    "gauge": lambda random, shape: np.round(random.standard_normal(shape) / 4),
    "spikes": lambda random, shape: random.standard_normal(shape) + 50 * (random.random(shape) < 0.001),
    "constant": lambda random, shape: np.zeros(shape),
}


def mixed(random, shape):
    return np.hstack([law(random, (shape[0], 4)) for law in LAWS.values()])


@pytest.fixture(scope="module")
def chart():
    return hcwatch.calibrate("multiscale", **KEYS)


def with_a_factor(seed):
    random = np.random.default_rng(seed)
    return 100 + 5 * random.standard_t(5, (500, 20)) + 4 * random.standard_normal((500, 1))


@pytest.mark.parametrize("law", [mixed, *list(LAWS.values())[:4]], ids=["mixed", *list(LAWS)[:4]])
def test_it_keeps_its_arl_on_any_independent_streams(chart, law):
    random, lengths = np.random.default_rng(1), []
    for _ in range(60):
        chart.reset()
        lengths.append(chart.update(law(random, (5000, 20))).row - 299)
    assert abs(np.log(np.mean(lengths) / 300)) < 3.5 * np.hypot(60**-0.5, chart.arl_se / 300)


@pytest.mark.parametrize("size", [-30, 30, -3000])
def test_it_names_streams_that_fall_as_it_does_those_that_rise(chart, size):
    rows = with_a_factor(2)
    rows[303:, [3, 7]] += size
    chart.reset()
    alarm = chart.update(rows)
    assert alarm.confirmed == [3, 7]
    assert {3, 7} <= set(alarm.streams)
    assert len(alarm.streams) <= 3  # the best guess promises no rate
    assert 303 <= alarm.row < 307


@pytest.mark.parametrize(
    "keys", [{"procedure": "multiscale", "direction": "up"}, {"procedure": "logp_sum", "assumed_shift": 0.3}]
)
def test_a_one_sided_chart_blames_no_stream_that_a_fall_lifted(keys):
    """A false alarm may blame any. They come once in 300 rows, and a fall makes them commoner."""
    chart, named = hcwatch.calibrate(**KEYS | keys | {"null_trials": 60}), []
    for seed in range(30):
        rows = with_a_factor(seed)
        rows[300:, [3, 7]] -= 15
        chart.reset()
        if alarm := chart.update(rows):
            named.append(set(alarm.streams))
    assert len(named) > 10
    assert np.mean([streams <= {3, 7} for streams in named]) > 0.8


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, dict])
def test_columns_are_matched_by_name(chart, frame):
    rows = with_a_factor(2) * np.geomspace(1, 1000, 20)
    chart.reset()
    expected, columns = chart.scan(rows).statistic[300:], {f"s{k}": rows[:, k] for k in range(20)}
    chart.reset()
    chart.update(frame({name: own[:300] for name, own in columns.items()}))
    np.testing.assert_array_equal(
        chart.scan(frame({name: columns[name][300:] for name in sorted(columns)})).statistic, expected
    )
    with pytest.raises(ValueError, match="lacks the columns 's0'"):
        chart.update(frame({name.replace("s0", "other"): own for name, own in columns.items()}))


@pytest.mark.parametrize("procedure", ["hotelling", "mewma", "pca_residual"])
def test_a_procedure_that_learns_takes_any_level(procedure):
    chart = hcwatch.calibrate(procedure, n_streams=20, training=300, threshold=70, validation_trials=0)
    rows = (with_a_factor(2) - 100) / 7
    rows[310:, 5] += 60
    expected = chart.scan(rows)
    for level in (1e5, 1e10):
        chart.reset()
        found = chart.scan(level + level * 1e-8 * rows)
        np.testing.assert_allclose(found.statistic, expected.statistic, rtol=1e-3)
        assert (found.alarms[0], found.alarms[0].confirmed) == (expected.alarms[0], expected.alarms[0].confirmed)
