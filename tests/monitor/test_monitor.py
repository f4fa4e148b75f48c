"""The Monitor class: what it finds, what it accepts, and what it saves."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcwatch import Monitor
from hcwatch.errors import InputError
from hcwatch.monitor.options import OFFERED

NAMES = [f"s{k}" for k in range(12)]
QUICK = {"arl": 1000, "window": 30}


def noise(rows, seed=0, streams=12):
    return np.random.default_rng(seed).standard_normal((rows, streams))


def two_changes():
    rows = noise(400, 1)
    rows[60:, 3] += 4
    rows[250:, 8] -= 4
    return rows


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("state") / "monitor"
    Monitor(noise(400), names=NAMES, arl=20_000, window=30).save(path)
    return path


def test_each_lasting_change_gives_one_alarm_that_describes_it(saved):
    first, second = Monitor.load(saved).update(two_changes(), np.datetime64("2025-01-01") + np.arange(400))
    for alarm, start, stream, size in [(first, 60, "s3", 4), (second, 250, "s8", -4)]:
        assert start <= alarm.row < start + 10
        assert abs(alarm.start_row - start) <= 2
        assert alarm.time == str(np.datetime64("2025-01-01") + alarm.row)
        (change,) = alarm.changes
        assert (alarm.streams, change.direction) == ([stream], "up" if size > 0 else "down")
        assert abs(change.size - size) < 3.5 * change.size_se


def test_the_rate_of_false_alarms_holds_after_the_first():
    count = len(Monitor(noise(400), arl=500, window=30).update(noise(100_000, 1)))
    assert 100_000 / (3 * 500) < count - 2 * math.sqrt(count) < 100_000 / (0.7 * 500)


@given(cuts=st.lists(st.integers(0, 400), max_size=6))
def test_batching_and_saving_change_nothing(saved, tmp_path_factory, cuts):
    rows, path = two_changes(), tmp_path_factory.mktemp("state") / "later"
    rows[::7, 3] = np.nan
    monitor, alarms = Monitor.load(saved), []
    for part in np.split(rows, sorted(cuts)):
        alarms += monitor.update(part)
        monitor.save(path)
        monitor = Monitor.load(path)
    assert alarms == Monitor.load(saved).update(rows) != []


@pytest.mark.parametrize(("procedure", "statistic"), [*((name, "glr") for name in OFFERED), ("hc", "cusum")])
def test_every_procedure_finds_a_fall_row_by_row_as_in_a_batch(procedure, statistic, tmp_path):
    rows = noise(90, 2)
    rows[40:, :4] -= 3
    monitor = Monitor(noise(300), procedure=procedure, statistic=statistic, arl=500, window=20)
    monitor.update(rows[:20])
    monitor.save(tmp_path / "state")
    alarms, restored = monitor.update(rows[20:]), Monitor.load(tmp_path / "state")
    assert alarms == [alarm for row in rows[20:] for alarm in restored.update(row)]
    assert 40 <= alarms[0].row < 48
    assert alarms[0].streams[0] in "0123"


def test_containers_and_dtypes_agree(saved):
    rows = two_changes().round()
    expected = Monitor.load(saved).update(rows)
    frame = pl.DataFrame(rows, NAMES).with_columns(note=pl.lit("x")).select(["note", *NAMES[::-1]])
    forms = [rows.astype(np.int8), rows.astype(np.float16), np.asfortranarray(rows), rows.tolist(), frame]
    forms += [frame.to_pandas(), pd.DataFrame(rows, columns=NAMES).astype("Int64"), frame.to_dicts()]
    assert expected
    for form in forms:
        assert Monitor.load(saved).update(form) == expected


def test_a_state_of_format_1_opens_and_goes_on():
    # Saved by Monitor(noise(400), names=NAMES, arl=20_000, window=30) after the first 100 rows of two_changes().
    monitor = Monitor.load(Path(__file__).parents[1] / "stored" / "monitor-1.npz")
    (alarm,) = monitor.update(two_changes()[100:])
    assert (alarm.row, alarm.streams, alarm.start_row) == (251, ["s8"], 250)  # as the release that saved it goes on


def cycling_together():
    rows, steps = noise(1000, 2, 8), np.arange(1000)[:, np.newaxis]
    rows += 3 * np.sin(2 * np.pi * steps / 24) + 2 * noise(1000, 3, 1)
    rows[690:, 1] += 6
    rows[850:, 5] -= 4
    return rows


def test_a_state_of_format_2_opens_and_goes_on():
    # Trained on the first 600 rows of cycling_together(), and saved at row 700, while it held stream 1.
    monitor = Monitor.load(Path(__file__).parents[1] / "stored" / "monitor-2.npz")
    (alarm,) = monitor.update(cycling_together()[700:])
    assert (monitor.periods, alarm.streams, alarm.start_row) == ([24], ["5"], 850)


def test_a_damaged_state_is_named(saved, tmp_path):
    (tmp_path / "cut").write_bytes(saved.read_bytes()[:500])
    with pytest.raises(InputError, match="cut is damaged"):
        Monitor.load(tmp_path / "cut")


@pytest.mark.parametrize("kind", ["poisson", "variance", "pvalue"])
def test_kinds_of_stream(kind):
    random, rows = np.random.default_rng(3), noise(600, 3, 5)
    after = np.arange(600) >= 450
    rows[:, 2] = {
        "poisson": random.poisson(np.where(after, 4, 0.5)),
        "variance": rows[:, 2] * np.where(after, 4, 1),
        "pvalue": random.random(600) ** np.where(after, 8, 1),
    }[kind]
    alarm = Monitor(rows[:400], kinds={"2": kind}, first_row=400, **QUICK).update(rows[400:])[0]
    assert 450 <= alarm.row < 480
    assert (alarm.streams[0], alarm.changes[0].kind) == ("2", kind)


def test_missing_and_infinite_values_skip_a_stream(saved):
    rows = noise(100, 1)
    rows[10::2, 0], rows[20, 1] = np.nan, np.inf
    with pytest.warns(UserWarning, match="Infinite"):
        assert Monitor.load(saved).update(rows) == []


def test_warnings_about_training():
    rows = noise(100, streams=4)
    rows[:, 0] = 7
    rows[50:, 1] += 5
    with pytest.warns(UserWarning) as caught:
        monitor = Monitor(rows, arl=100)
    text = " ".join(str(each.message) for each in caught)
    assert monitor.streams == ["1", "2", "3"]
    assert all(part in text for part in ["constant in training): '0'", "short", "level moves in '1'"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Monitor(noise(400), **QUICK)


@pytest.mark.parametrize(
    ("training", "options", "message"),
    [
        (noise(5), {}, "at least 20"),
        (np.ones((50, 3)), {}, "no stream can be watched"),
        ([["a", "b"]] * 30, {}, "real numbers"),
        (noise(50), {"arl": math.nan}, "arl is nan"),
        (noise(50), {"arl": 1e12}, "arl is"),
        (noise(50), {"procedure": "hcc"}, "Did you mean 'hc'"),
        (noise(50), {"kinds": "poisson"}, "a count is a whole number"),
        (noise(50), {"kinds": {"x": "mean"}}, "not a stream"),
    ],
)
def test_refusals(training, options, message):
    with pytest.raises(InputError, match=message):
        Monitor(training, **options)


def test_a_refused_row_leaves_the_monitor_as_it_was(saved):
    monitor = Monitor.load(saved)
    with pytest.raises(InputError, match="a row has 3 values"):
        monitor.update([1, 2, 3])
    assert monitor.update(two_changes()) == Monitor.load(saved).update(two_changes())
