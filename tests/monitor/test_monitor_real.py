"""The monitor on streams that misbehave as real ones do, with default options."""

import copy
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter, sawtooth

from hcwatch import Monitor
from hcwatch.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
T = np.arange(3000)[:, np.newaxis]


def noise(rows=3000, seed=0, streams=20):
    return np.random.default_rng(seed).standard_normal((rows, streams))


def trained(x, **options):
    return Monitor(x[:1000], first_row=1000, **options)


def watch(x, until=2400):
    """The noise of seed 0 has a chance alarm at row 2508."""
    return trained(x).update(x[1000:until])


@pytest.mark.slow
def test_a_nearly_constant_stream_is_reported_and_slows_no_other():
    x = noise()
    x[1500:, 3] += 2
    (without,) = watch(x)
    x[:, 0] = 0
    x[400, 0] = 1
    (alarm,) = watch(x)
    assert alarm.streams == ["3"]
    assert 1500 <= alarm.row <= without.row + 1
    with pytest.warns(UserWarning, match=r"Hard to watch \(nearly constant, with rare spikes\): '0'"):
        assert list(trained(x).hard_to_watch) == ["0"]


def test_a_change_just_after_an_alarm_is_reported():
    x = noise()
    x[1500:, 3] += 5
    x[1502:, 7] += 10
    alarms = watch(x)
    assert [name for alarm in alarms for name in alarm.streams] == ["3", "7"]
    assert 1500 <= alarms[0].row <= alarms[-1].row <= 1505


def test_a_burst_does_not_become_the_normal():
    x = noise()
    x[1500:1505] -= 5
    x[1580:, 7] += 10
    burst, step = watch(x)
    assert (burst.row, len(burst.streams)) == (1500, 20)
    assert step.streams == ["7"]
    assert 1580 <= step.row < 1585


@pytest.mark.parametrize(
    "shared", [3 * np.sin(2 * np.pi * T / 288), 3 * noise(seed=1, streams=1)], ids=["cycle", "factor"]
)
@pytest.mark.slow
def test_a_stream_that_leaves_what_all_share_is_named_alone(shared):
    x = noise() + shared
    x[1500:, 3] += 3
    (alarm,) = watch(x)
    assert alarm.streams == ["3"]
    assert 1500 <= alarm.row < 1520
    assert abs(alarm.changes[0].size - 3) < 3.5 * alarm.changes[0].size_se


def test_a_change_in_all_streams_is_found_despite_a_factor():
    x = noise() + 3 * noise(seed=1, streams=1)
    x[1500:] += 6
    first = watch(x)[0]
    assert 1500 <= first.row < 1520
    assert len(first.streams) >= 15


@pytest.mark.slow
def test_a_correlation_that_turns_is_found():
    x = noise()
    x[:, 1] = np.where(T[:, 0] < 1500, 0.9, -0.9) * x[:, 0] + np.sqrt(1 - 0.9**2) * x[:, 1]
    first = watch(x)[0]
    assert 1500 <= first.row < 1520
    assert set(first.streams[:2]) == {"0", "1"}


@pytest.mark.slow
def test_bursts_of_volatility_keep_the_promise():
    x = noise(21_000) * np.exp(0.7 * lfilter([0.14], [1, -0.99], noise(21_000, 1), axis=0))
    monitor = trained(x)
    assert len(monitor.update(x[1000:])) <= 10  # a Poisson count of mean 4 passes that once in 350 times


@pytest.mark.slow
def test_the_few_streams_with_bursts_of_volatility_are_named():
    x = noise(1000)
    x[:, :4] *= np.exp(lfilter([0.14], [1, -0.99], noise(1000, 1, streams=4), axis=0))
    hard = trained(x).hard_to_watch
    assert {name for name in hard if hard[name] == "bursts of volatility"} == set("0123")


@pytest.mark.slow
def test_each_large_wave_of_rare_counts_is_found_as_it_rises():
    weeks = np.arange(7 * 52)[:, np.newaxis]
    wave = np.exp(-(((weeks % 52 - 26) / 3) ** 2) / 2)
    x = np.random.default_rng(0).poisson(0.01 + 0.4 * wave + 4 * wave * (weeks >= 104) * (np.arange(120) < 24))
    rows = np.array([alarm.row for alarm in Monitor(x[:104], first_row=104).update(x[104:])])
    assert {row // 52 for row in rows if 17 <= row % 52 <= 26} == {2, 3, 4, 5, 6}
    assert np.all(abs(rows % 52 - 26) <= 9)


@pytest.mark.slow
def test_slow_drift_does_not_alarm_for_ever():
    x = noise(21_000)
    x[1500:, 3] += np.arange(19_500) / 300
    rows = [alarm.row for alarm in trained(x).update(x[1000:]) if "3" in alarm.streams]
    assert 1500 < rows[0] < 1800
    assert len(rows) <= 6


def test_an_event_that_returns_with_the_cycle_is_reported_twice_and_again_if_it_lasts():
    x = noise(4000) + 3 * np.sin(2 * np.pi * np.arange(4000)[:, np.newaxis] / 288)
    starts = 1200 + 288 * np.arange(8)
    x[starts, :5] += 12
    x[starts[-1] + 1 :, :5] += 12
    rows = [alarm.row for alarm in watch(x, 3400) if len(alarm.streams) >= 4]
    assert rows[:2] == [1200, 1488]
    assert starts[-1] < rows[2] <= starts[-1] + 12


@pytest.fixture(scope="module")
def hourly():
    """A day within a week and a shared factor; from row 1300, one change of each sort."""
    hours = np.arange(1700)[:, np.newaxis]
    x = noise(1700, 2, 6) + 2 * noise(1700, 3, 1) + 4 * np.sin(2 * np.pi * hours / 24) - 5 * (hours % 168 >= 120)
    x[:, 5] += np.cumsum(noise(1700, 4, 1)) / 3
    x[1300:, 2] += 8
    x[1400:1404] += 30
    x[1500:, 4] *= 5
    x[::11, 1] = np.nan
    return x, [datetime(2025, 1, 6) + timedelta(hours=hour) for hour in range(1700)]


@pytest.fixture(scope="module")
def hourly_monitor(hourly):
    x, times = hourly
    return trained(x, times=times[:1000], arl=2000)


@pytest.mark.slow
def test_a_day_within_a_week_is_found_or_given(hourly, hourly_monitor):
    x, times = hourly
    assert hourly_monitor.periods == [24, 168]
    for period in ["1d", timedelta(days=1), 24]:
        assert trained(x, times=times[:1000], arl=2000, period=period).periods == [24, 168]
    assert trained(x, arl=100, period="none").periods == trained(noise()).periods == []


@pytest.mark.parametrize(("shape", "period"), [(np.sin, 137.3), (sawtooth, 200)])
@pytest.mark.slow
def test_a_period_need_not_be_whole_nor_its_cycle_smooth(shape, period):
    x = noise() + 10 * shape(2 * np.pi * T / period)
    assert trained(x, arl=100).periods == [pytest.approx(period, abs=0.05)]


@pytest.mark.slow
def test_a_stream_that_turns_spiky_pays_for_it_alone():
    x = noise(7000)
    x[:, 0] = np.exp(x[:, 0])
    x[1100:5000:50, 0] += 2000
    x[5500:, 3] += 2
    alarms = trained(x).update(x[1000:5600])
    spikes = [alarm.row for alarm in alarms if alarm.streams[0] == "0"]
    assert spikes[0] == 1100
    assert len(spikes) < 20  # of 78
    assert any(5500 <= alarm.row < 5520 and alarm.streams == ["3"] for alarm in alarms)


def test_time_stamps_keep_the_cycle_in_step_across_a_gap(hourly, hourly_monitor):
    x, times = hourly
    first = copy.deepcopy(hourly_monitor).update(x[1060:], times[1060:])[0]
    assert first.streams == ["2"]
    assert 1300 <= first.row + 60 < 1310


@pytest.mark.parametrize(
    ("period", "message"),
    [("1d", "evenly spaced dates"), (600, "two cycles"), ("often", "number of rows"), (1, "from 2")],
)
def test_a_bad_period_is_refused(period, message):
    with pytest.raises(InputError, match=message):
        trained(noise(), period=period)


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(1000, 1700), max_size=8))
@pytest.mark.slow
def test_batching_and_saving_change_nothing_with_cycles_and_peers(hourly, hourly_monitor, tmp_path_factory, cuts):
    (x, times), path = hourly, tmp_path_factory.mktemp("state") / "later"
    monitor, alarms, edges = copy.deepcopy(hourly_monitor), [], [1000, *sorted([*cuts, 1305, 1401]), 1700]
    for start, stop in pairwise(edges):
        alarms += monitor.update(x[start:stop], times[start:stop])
        monitor.save(path)
        monitor = Monitor.load(path)
    assert alarms == copy.deepcopy(hourly_monitor).scan(x[1000:], times[1000:]).alarms
    assert len(alarms) >= 3


@pytest.mark.slow
def test_the_check_tells_enough_rows_from_too_few_and_from_unruly_ones():
    x = noise(1000)
    assert Monitor(x).check.verdict == "too few"
    enough = Monitor(x, arl=200).check
    assert (enough.verdict, enough.rows, enough.expected) == ("supported", 500, 2.5)
    for stream in range(8):
        x[520 + 60 * stream :, stream] += 8
    with pytest.warns(UserWarning, match="too unruly"):
        assert Monitor(x).check.alarms >= 6
