"""Silent and stuck sensors, constants that move, and one direction."""

import copy
import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcwatch import Monitor
from hcwatch.errors import InputError
from hcwatch.kernels.sensors import LEAK, VALUES_TO_MEND, Gaps, Holds, OffConstant, follow_faults, follow_moves
from hcwatch.monitor.options import SENSORS_SHARE
from hcwatch.monitor.sensors.limits import limits, longest_streaks
from hcwatch.monitor.sensors.reports import no_reports_yet

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"arl": 2000, "window": 20, "first_row": 500}


def noise():
    return np.random.default_rng(4).standard_normal((1100, 6))


@pytest.fixture(scope="module")
def clean():
    return Monitor(noise()[:500], **QUICK)


def naming(stream, alarms):
    return [alarm for alarm in alarms if str(stream) in alarm.streams]


@pytest.mark.parametrize(("value", "kind"), [(0.1, "stuck"), (np.nan, "silent")])
def test_a_fault_is_reported_once_and_again_after_a_mend(clean, value, kind):
    rows = noise()
    rows[600:800, 3] = rows[900:, 3] = value
    found = naming(3, copy.deepcopy(clean).update(rows[500:]))
    assert [(alarm.start_row, alarm.changes[0].kind) for alarm in found] == [(600, kind), (900, kind)]
    assert all(alarm.row < alarm.start_row + 50 for alarm in found)


def test_sensors_that_fail_together_share_an_alarm(clean):
    rows = noise()
    rows[600:] = np.nan
    (alarm,) = copy.deepcopy(clean).update(rows[500:])
    assert sorted(alarm.streams) == clean.streams


def test_sensors_are_judged_by_their_own_history():
    rows, random = noise(), np.random.default_rng(2)
    rows[:, 0] = np.repeat(rows[:, 0], random.geometric(1 / 8, 1100))[:1100]
    rows[np.arange(1100) % 100 >= 60, 1] = np.nan
    rows[:700, 2], rows[550, 2] = 0, 1
    monitor = Monitor(rows[:500], **QUICK)
    found = monitor.update(rows[500:])
    assert {change.kind for alarm in found for change in alarm.changes} == {"mean"}
    (moved,) = naming(2, found)
    assert moved.start_row == 700 < moved.row < 750
    rows[:, 0], rows[:, 1] = 0.1, np.nan
    kinds = {(change.stream, change.kind) for alarm in monitor.update(rows) for change in alarm.changes}
    assert kinds >= {("0", "stuck"), ("1", "silent")}


@pytest.mark.parametrize("missing", [0.1, 0.5, 0.9])
def test_random_gaps_keep_within_their_share_of_false_alarms(missing):
    n_sensors, n_rows, rate = 2000, 1000, SENSORS_SHARE / 5000 / 40
    gaps = np.random.default_rng(3).random((n_sensors, n_rows)) < missing
    lengths = limits(np.array([*map(longest_streaks, gaps)]), np.full(n_sensors, n_rows), rate)
    rates = (1 - missing) * missing**lengths
    assert rates.mean() < rate + 3 * rates.std() / np.sqrt(n_sensors)


@pytest.mark.parametrize(("direction", "expected"), [("up", ["0"]), ("down", ["1"]), ("both", ["0", "1"])])
def test_a_direction_hides_changes_the_other_way(direction, expected):
    rows = noise()[:900]
    rows[600:, 0] += 5
    rows[750:, 1] -= 5
    found = Monitor(rows[:500], direction=direction, **QUICK).update(rows[500:])
    assert [alarm.streams[0] for alarm in found if alarm.streams[0] in "01"] == expected


def test_kinds_may_be_a_list():
    rows, kinds = noise()[:500], ["mean", "variance"] * 3
    assert Monitor(rows, kinds=kinds, **QUICK).threshold == pytest.approx(
        Monitor(rows, kinds=dict(zip("012345", kinds, strict=True)), **QUICK).threshold
    )
    with pytest.raises(InputError, match="2 kinds"):
        Monitor(rows, kinds=kinds[:2])


def test_numpys_warnings_do_not_reach_the_user():
    rows = noise()
    rows[:, 0], rows[:490, 1], rows[:, 2] = np.nan, np.nan, 1e-300 * rows[:, 2]
    rows[600:, 3], rows[700, 4], rows[800:, 5] = 1e308, -np.inf, 1e200 * rows[800:, 5]
    with warnings.catch_warnings(record=True, action="always") as caught:
        Monitor(rows[:500], **QUICK).scan(rows[500:])
    assert {warning.category for warning in caught} == {UserWarning}


def run_lengths(marked):
    """At each row, of the run of marked rows that ends there."""
    steps = np.arange(1, len(marked) + 1)
    return steps - np.maximum.accumulate(np.where(marked, 0, steps))


cells = st.lists(st.sampled_from([np.nan, np.nan, 0.0, 0.0, 0.0, 1.0, 5.0]), min_size=1, max_size=60).map(np.array)


@given(cells, st.integers(2, 5))
def test_the_kernel_for_faults_against_numpy(column, limit):
    one, present = np.ones(1), ~np.isnan(column)
    repeats = np.zeros(len(column), int)
    repeats[present] = run_lengths(np.diff(column[present], prepend=np.nan) == 0)
    is_due = np.maximum(run_lengths(~present), repeats) >= limit
    gaps = Gaps(np.zeros(1, int), limit * one, no_reports_yet(1))
    longest, hold_limit, (since, length) = np.ones((2, 1), int), np.full((2, 1), float(limit)), np.zeros((2, 1), int)
    holds = Holds(np.nan * one, since, length, np.nan * one, hold_limit, longest, -one, one, no_reports_yet(1))
    usable = np.empty((len(column), 1))
    count = follow_faults(column[:, np.newaxis].copy(), 0, gaps, holds, usable)
    assert count == (is_due.argmax() + 1 if is_due.any() else len(column))
    np.testing.assert_array_equal(usable[:count, 0], np.where((repeats > 1) & (column <= 1), np.nan, column)[:count])


@given(cells, st.integers(2, VALUES_TO_MEND))
def test_the_kernel_for_moves_against_numpy(column, limit):
    steps = np.where(np.isnan(column), 0, np.where(column != 0, 1, -LEAK))
    scores = np.array([*itertools.accumulate(steps, lambda score, step: max(score + step, 0), initial=0)][1:])
    (rest, score, total, squares, latest), (since, values, repeats) = np.zeros((5, 1)), np.zeros((3, 1), int)
    moves = OffConstant(rest, score, since, values, total, squares, latest, repeats, no_reports_yet(1))
    count = follow_moves(column[:, np.newaxis].copy(), 0, float(limit), 0, moves)
    assert count == ((scores >= limit).argmax() + 1 if scores.max() >= limit else len(column))
    assert score[0] == pytest.approx(scores[count - 1])
    assert score[0] == 0 or total[0] == np.nansum(column[since[0] : count])
