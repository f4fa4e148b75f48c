"""Streams that appear after training, and streams that are gone for good."""

import copy
import math

import numpy as np
import pandas as pd
import pytest
from live_metrics import measure_turnover
from monitoring import STORED

from hcwatch import Monitor
from hcwatch.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"arl": 1000, "window": 20, "first_row": 300}


def fleet():
    """b leaves, and a peer of theirs with it. A counter, a constant and a stream with memory appear."""
    random, hours = np.random.default_rng(0), np.arange(1200)
    rows = random.standard_normal((1200, 7)) + 3 * np.sin(2 * np.pi * hours / 24)[:, np.newaxis]
    rows[:, :4] += 2 * random.standard_normal((1200, 1))
    frame = pd.DataFrame(rows, columns=[*"abcd", "total", "flag", "slow"])
    frame["total"] = random.poisson(np.where(hours < 1000, 100, 200)).cumsum()
    frame["flag"] = hours >= 1050
    frame["slow"] += pd.Series(random.standard_normal(1200)).ewm(alpha=0.3).mean() * 5 + 20 * (hours >= 1100)
    frame.loc[1150:, "a"] += 8
    frame = frame.astype(float)
    frame.loc[400:, "b"] = frame.loc[:410, ["total", "flag"]] = frame.loc[:530, "slow"] = np.nan
    return frame


@pytest.fixture(scope="module")
def monitor():
    return Monitor(fleet()[:300].dropna(axis=1), **QUICK)


def test_newcomers_are_learnt_and_watched_and_a_gone_stream_is_retired(monitor):
    own = copy.deepcopy(monitor)
    with pytest.warns(UserWarning, match="From row 700, these streams are retired: 'b'"):
        alarms = own.update(fleet()[300:])
    assert [alarm.streams[0] for alarm in alarms] == ["b", "total", "flag", "slow", "a"]
    assert own.streams == ["a", "c", "d", "total", "slow"]
    assert own.threshold != monitor.threshold


def test_neither_batching_nor_saving_nor_absent_keys_change_that(monitor, tmp_path):
    own, alarms = copy.deepcopy(monitor), []
    records = [
        {name: value for name, value in row.items() if not math.isnan(value)}
        for row in fleet()[300:].to_dict("records")
    ]
    for start in range(0, 900, 113):
        alarms += own.update(records[start : start + 113])
        own.save(tmp_path / "state")
        own = Monitor.load(tmp_path / "state")
    assert alarms == copy.deepcopy(monitor).update(fleet()[300:])


def test_the_other_streams_scores_go_on_untouched(monitor):
    def scores(frame):
        own = copy.deepcopy(monitor)
        own.update(frame)
        return own._state.watch.history.normal_scores[0][:, :4], own._engine._watcher.statistics

    frame = fleet().assign(b=np.random.default_rng(1).normal(0, 1, 1200) + fleet()["c"] / 2)[300:860]
    (with_them, their_sums), (without, sums) = scores(frame), scores(frame[list("abcd")])
    np.testing.assert_array_equal(with_them, without)
    for name, array in sums.items():
        np.testing.assert_array_equal(their_sums[name][:4], array[:4])


def test_the_first_row_tells_a_column_that_was_left_out_or_forgotten(monitor):
    own = copy.deepcopy(monitor)
    with pytest.raises(InputError, match="lacks the columns 'd'"):
        own.update(fleet()[300:310][list("abc")])
    own.update(fleet()[300:700][list("abcd")].assign(label=np.arange(400) % 7))
    assert "label" not in own._state.columns.all_names


@pytest.mark.parametrize("name", ["monitor-1", "monitor-2", "monitor-5", "monitors-4/multiscale", "monitors-4/cws"])
@pytest.mark.slow
def test_a_state_of_an_earlier_format_takes_a_newcomer(name):
    own = Monitor.load(STORED / f"{name}.npz")
    own._state.rename(names := list(own._state.columns.all_names))
    rows = pd.DataFrame(np.random.default_rng(0).standard_normal((500, len(names) + 1)), columns=[*names, "new"])
    rows.loc[0, "new"] = np.nan
    rows.loc[450:, "new"] += 8
    assert any(alarm.streams[0] == "new" for alarm in own.update(rows))


@pytest.mark.slow
@pytest.mark.parametrize(("first", "later"), [(8, 40), (40, 8)])
def test_the_promised_rate_holds_as_the_number_of_streams_changes(first, later):
    rates = [measure_turnover(first, later, seed) for seed in range(4)]
    error = 3 * math.sqrt(1 / (4 * 3.6))  # of a Poisson count, with 3.6 alarms due in each run
    assert 1 - error < np.mean(rates) < 1 + error
