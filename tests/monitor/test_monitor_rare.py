"""The monitor's threshold where false alarms are too rare to count."""

import math
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import stats

from hcwatch import Monitor
from hcwatch.chain.statistics.either_way import stationary_table
from hcwatch.kernels.programs import CURSOR, Stepping
from hcwatch.monitor.calibration import bootstrap, threshold
from hcwatch.monitor.in_control.model import learn
from hcwatch.monitor.options import Options
from hcwatch.monitor.rows.cohort import Rows

ROWS = np.random.default_rng(1).standard_normal((600, 6))
SECONDS = [datetime(2024, 1, 1) + timedelta(seconds=row) for row in range(len(ROWS))]


def learnt_from(x, options):
    rows = Rows(x, x[:, :0], np.arange(len(x)), np.zeros(len(x), int), SECONDS[: len(x)])
    return learn(rows, np.full(x.shape[1], "mean"), [], options)


def test_simulated_rows_have_tails_that_short_training_never_showed():
    # Uniform noise is given normal quantiles, of which 200 ranks alone would reach 2.81.
    learnt = learnt_from(np.random.default_rng(1).random((200, 20)), Options(window=20))
    (drawn,) = bootstrap._Resampling(learnt, seed=1).deviations(20_000)
    expected = 2 * stats.norm.sf(3.3) * drawn.size
    assert abs(np.count_nonzero(np.abs(drawn) > 3.3) - expected) < 4 * math.sqrt(expected)


@pytest.mark.parametrize(
    ("keys", "common"), [({}, 0), ({"statistic": "cusum"}, 2), ({"direction": "down", "procedure": "logp_sum"}, 2)]
)
def test_compiled_steps_are_those_of_the_chain(keys, common):
    """What the streams have in common gives them peers, and so a second view."""
    options, floor = Options(window=20, **keys), np.full(1, -np.inf)
    learnt = learnt_from(ROWS + common * np.random.default_rng(2).standard_normal((len(ROWS), 1)), options)
    table = stationary_table(options.stream, both_ways=not options.side)
    plain, compiled = (bootstrap.Bootstrap(learnt, options, table, n_runs=1) for _ in range(2))
    stepping = Stepping(np.zeros(1, CURSOR), floor, np.zeros((1, 1)))
    steps = compiled.compiled_run(stepping)
    steps.refill()
    assert len(learnt.model.views) == 1 + bool(common)
    for time in range(80):
        stepping.cursor["start"] = time
        for kernel, arguments in steps.calls:
            kernel(*arguments)
        np.testing.assert_allclose(stepping.values, plain.advance(time, 1, None), rtol=1e-4, atol=1e-4)


@pytest.mark.slow
def test_splitting_agrees_with_counting():
    options = Options(window=20, arl=3000)
    learnt = learnt_from(ROWS, options)
    split, counted = (
        way(learnt, options, stationary_table(options.stream, both_ways=True), lambda done, total: None)
        for way in (threshold.by_splitting, threshold.by_counting)
    )
    # HC's threshold grows as the root of the ARL.
    error = math.hypot(*(each.arl.se / each.arl.value for each in (split, counted))) / 2
    assert error < 0.1
    assert abs(math.log(split.thresholds[0] / counted.thresholds[0])) < stats.t.isf(5e-4, 29) * error


@pytest.mark.filterwarnings("ignore:The simulation fixes")
@pytest.mark.slow
def test_one_false_alarm_a_year(monkeypatch, tmp_path):
    monkeypatch.setattr(threshold, "cache_folder", lambda: tmp_path)
    with pytest.warns(UserWarning, match="600 training rows are too few to vouch for one false alarm in 31,557,600"):
        monitor = Monitor(ROWS, arl="1y", times=SECONDS, statistic="cusum")
    assert monitor.threshold[0] > 10 * Monitor(ROWS, arl=1000, statistic="cusum").threshold[0]
    later = np.random.default_rng(2).standard_normal((20_000, 6))
    later[19_900:, 2] += 2
    assert [(alarm.streams, alarm.row // 100) for alarm in monitor.update(later)] == [(["2"], 199)]


@pytest.mark.parametrize(
    ("arl", "times", "message"),
    [
        ("30d", None, "needs training rows with rising dates"),
        ("soon", SECONDS, "a number of rows, or a time"),
        ("0d", SECONDS, "a number of rows, or a time"),
        (timedelta(seconds=1), SECONDS, "arl is 1 rows"),
        ("1000y", SECONDS, "it must be from 2 to"),
    ],
)
def test_a_time_that_will_not_do(arl, times, message):
    with pytest.raises(ValueError, match=message):
        Monitor(ROWS, arl=arl, times=times)
