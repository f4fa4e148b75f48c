"""Rows are placed by their own time stamps."""

import copy
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from hcwatch import Monitor
from hcwatch.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOURS = pd.date_range("2025-03-03", periods=1000, freq="h", tz="Europe/Berlin")  # clocks go forward at row 650
QUICK = {"arl": 1000, "window": 20, "first_row": 400}


def office(times=HOURS):
    """Stream 1 rises at row 900."""
    rows = np.random.default_rng(0).standard_normal((len(times), 3))
    rows += 30 * np.array((times.hour >= 9) & (times.hour < 17))[:, np.newaxis]
    rows[900:, 1] += 8
    return pd.DataFrame(rows, times, list("abc"))


def is_the_change_alone(alarms, slack=0):
    return [(alarm.streams, 900 - slack <= alarm.row < 905 + slack) for alarm in alarms] == [(["b"], True)]


@pytest.fixture(scope="module")
def monitor():
    return Monitor(office()[:400], **QUICK)


@pytest.mark.parametrize(
    ("stamps", "zone"),
    [
        (HOURS, None),
        (HOURS.tz_localize(None), None),
        (HOURS.tz_convert("UTC"), "Europe/Berlin"),
        (HOURS.as_unit("ms").asi8, "europe/berlin"),
    ],
    ids=["offsets", "local", "UTC", "epoch"],
)
def test_cycles_follow_the_local_clock(stamps, zone):
    frame = office().set_axis(stamps)
    own = Monitor(frame[:400], timezone=zone, period="1d", **QUICK | {"arl": "1000h"})
    assert is_the_change_alone(own.update(frame[400:]))


def test_a_frames_rows_one_by_one_are_the_frame(monitor):
    later, own = office()[880:], copy.deepcopy(monitor)
    (alarm,) = (alarm for _, row in later.iterrows() for alarm in own.update(row))
    assert [alarm] == copy.deepcopy(monitor).update(later)
    assert alarm.time.startswith("2025-04-09T1")


def untidy(frame, first):
    """Every 37 rows, an extra row or a late one, with the values of the row before."""
    extra = frame[first::74].set_axis(frame.index[first::74] + timedelta(minutes=31))
    late = np.isin(np.arange(len(frame)), np.arange(first + 37, len(frame), 74))
    return pd.concat([frame.set_axis(frame.index + late.astype(int) * pd.Timedelta(minutes=40)), extra]).sort_index()


def test_extra_and_late_rows_shift_no_cycle(monitor):
    frame = untidy(office(), 8)
    assert is_the_change_alone(copy.deepcopy(monitor).update(frame[HOURS[400] :]), slack=10)
    assert Monitor(frame[:400], **QUICK).periods == monitor.periods == [24]


def test_working_days_have_a_week():
    days = pd.bdate_range("2020-01-06", periods=400)
    rows = np.random.default_rng(0).standard_normal((400, 3)) + 10 * np.array(days.day_of_week == 0)[:, np.newaxis]
    assert Monitor(pd.DataFrame(rows, days), **QUICK).periods == [7]


def test_readings_apart_are_gathered_and_the_newest_wait(tmp_path):
    frame = office()
    parts = [frame[[name]].set_axis(frame.index + timedelta(seconds=20 * k)) for k, name in enumerate(frame)]
    apart = pd.concat(parts).sort_index()
    own = Monitor(apart[:1200], wait=1, **QUICK)
    alarms = own.update(apart[1200:1501]) + own.update(apart[1501:1503] - 1000)
    own.save(tmp_path / "state")
    alarms += Monitor.load(tmp_path / "state").update(apart[1500:])
    assert own.periods == [24]
    assert is_the_change_alone(alarms)


def test_holidays_by_code_file_or_dates(tmp_path):
    days = pd.date_range("2022-01-03", periods=1000)
    rows = (
        100 + np.random.default_rng(0).standard_normal((1000, 3)) - 40 * np.array(days.day_of_week > 4)[:, np.newaxis]
    )
    closed = [date(year, month, day) for year in (2022, 2023, 2024) for month, day in [(1, 1), (10, 3), (12, 25)]]
    rows[np.isin(days.date, closed)] = 0
    rows[900:, 1] += 8
    frame = pd.DataFrame(rows, days, list("abc"))
    (tmp_path / "days.csv").write_text("day;name\n" + "".join(f"{day:%d.%m.%Y};Feiertag\n" for day in closed))
    for holidays in ["de-by", tmp_path / "days.csv", closed]:
        assert is_the_change_alone(Monitor(frame[:400], holidays=holidays, **QUICK).update(frame[400:]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timezone": "Mars/Olympus"}, "a name such as"),
        ({"holidays": "XX"}, "'XX', which is no file"),
        ({"holidays": "absent.txt"}, "No such file"),
        ({"every": 60}, "needs a unit"),
        ({"wait": 1.5}, "whole number of rows"),
        ({"holidays": "US", "times": range(400)}, "no rising dates"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        Monitor(office()[:400], **options)
