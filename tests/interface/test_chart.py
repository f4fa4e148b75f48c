"""A chart runs the study's chain on the user's rows."""

import copy
import math
import pickle
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import STAGES, trial_data

import hcwatch
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.scenario import Scenario

N = 20
KEYS = {"n_streams": N, "n_affected": 3, "shift": 1, "target_arl": 200, "null_trials": 60, "null_horizon": 400}
KEYS |= {"validation_trials": 0, "table_paths": 1e4, "window": 30}


class Ewma:
    def __init__(self, n_streams):
        self.means = np.zeros(n_streams)

    def update(self, observations):
        self.means += 0.3 * (observations - self.means)
        return self.means


class LargestEwma(Ewma):
    def update(self, observations, pvalues):
        return super().update(observations).max()


CASES = {name: name for name in STAGES} | {
    "glr": {"name": "hc", "statistic": "glr"},
    "wlcusum": {"name": "hc", "statistic": "wlcusum"},
    "own statistic": {"name": "hc", "statistic": Ewma},
    "own detector": LargestEwma,
    "sequence": {"name": "logp_min", "threshold": [30] * 70 + [8]},
}


@cache
def calibrated(case):
    return hcwatch.calibrate(CASES[case], **KEYS)


def chart_for(case):
    return copy.deepcopy(calibrated(case))


def changed_rows(seed=1):
    rows = np.random.default_rng(seed).standard_normal((150, N))
    rows[20:, [2, 5, 11]] += 2
    return rows


@pytest.mark.parametrize("case", CASES)
def test_it_alarms_where_a_trial_does(case):
    chart = chart_for(case)
    design = chart._design
    simulator = Simulator(Scenario(1, "test", N, 3, shift=1.0, change_time=40), [design.procedure], design.tables)
    for trial in range(8):
        (stop,) = simulator.stops(trial, 300, [design.thresholds])
        rows = trial_data(Simulator(simulator.scenario, []), trial, 300)
        chart.reset()
        alarm = chart.update(rows)
        assert (alarm and alarm.row + 1) == (stop.time if stop.alarmed else None)
        chart.reset()
        scan = chart.scan(rows)
        assert scan.alarms[:1] == ([alarm] if alarm else [])
        (values,) = simulator.values(trial, np.arange(1, stop.time + 1))
        np.testing.assert_allclose(scan.statistic[: stop.time], values, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("case", [case for case in CASES if case != "sequence"])
def test_it_names_changed_streams(case):
    rows = np.zeros((60, N))
    rows[20:, [2, 5, 11]] = 4
    alarm = chart_for(case).update(rows)
    assert 20 <= alarm.row < 40
    assert alarm.streams == [2, 5, 11]


@given(st.sampled_from(sorted(CASES)), st.lists(st.integers(0, 150), max_size=6), st.integers(0, 9))
def test_batches_and_copies_change_nothing(case, cuts, seed):
    rows, chart, updated = changed_rows(seed), chart_for(case), chart_for(case)
    whole, scans = chart_for(case).scan(rows), []
    for batch in np.split(rows, sorted(cuts)):
        scans.append(chart.scan(batch))
        first = updated.update(batch)
        chart, updated = pickle.loads(pickle.dumps(chart)), copy.deepcopy(updated)
    assert [alarm for scan in scans for alarm in scan.alarms] == whole.alarms
    assert first == (whole.alarms[0] if whole.alarms else None)
    np.testing.assert_allclose(np.vstack([scan.statistic for scan in scans]), whole.statistic, rtol=1e-5, atol=1e-5)


def test_rows_come_in_any_form_and_the_first_alarm_stays_until_a_reset():
    rows, chart = changed_rows(), chart_for("hc")
    expected = chart.update(rows)
    assert chart.update(np.zeros(N)) == expected
    for form in (rows.tolist(), pl.DataFrame(rows), pl.DataFrame(rows).to_pandas(), np.asfortranarray(rows)):
        chart.reset()
        assert chart.update(form) == expected
    chart.reset()
    assert [chart.update(row) for row in rows[: expected.row + 1]] == [None] * expected.row + [expected]


def test_the_arl_holds_on_numpys_own_draws():
    chart = hcwatch.calibrate("hc", n_streams=N, assumed_shift=1, target_arl=100, null_horizon=400)
    alarms = chart.scan(np.random.default_rng(1).standard_normal((50_000, N))).alarms
    lengths = np.diff([-1, *(alarm.row for alarm in alarms)])
    error = math.hypot(lengths.std() / math.sqrt(len(lengths)), chart.arl_se)
    assert error < 8
    assert abs(lengths.mean() - chart.arl) < 3.5 * error


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (np.zeros((3, N + 1)), "rows has 21 columns; this chart is for 20 streams"),
        (np.zeros(5), "rows has 5 columns"),
        (np.zeros((2, 2, N)), "3 dimensions"),
        ([[9] * N, [0] * (N - 1) + [np.nan]], "rows has nan in row 1, column 19"),
        ([np.inf] * N, "rows has inf in row 0"),
        ([["a"] * N], "must hold real numbers"),
    ],
)
def test_bad_rows_are_refused_whole(rows, message):
    chart = chart_for("hc")
    with pytest.raises(ValueError, match=message):
        chart.update(rows)
    assert chart.update(changed_rows()) == chart_for("hc").update(changed_rows())


@pytest.mark.parametrize("case", CASES)
def test_the_largest_values_raise_an_alarm(case):
    rows = np.zeros((3, N))
    rows[0, :9], rows[1:, 9:] = -1e9, 1e9
    scan = chart_for(case).scan(rows)
    assert scan.alarms
    assert not np.isnan(scan.statistic).any()


def test_a_given_threshold_is_measured_and_one_stream_takes_a_vector():
    chart = hcwatch.calibrate("mei", threshold=3, n_streams=1, assumed_shift=1, null_horizon=1000)
    assert (chart.threshold, math.isnan(chart.threshold_se)) == (3, True)
    # Siegmund's approximation for Page's CUSUM, which is good to 1 % here.
    assert abs(chart.arl - 2 * (math.exp(4.166) - 5.166)) < 3.5 * chart.arl_se
    assert chart.update([0, 2, 2, 1, 0]) == (3, [0])
