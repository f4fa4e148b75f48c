"""One alarm for one incident, changes of spread, and what the user says matters."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from monitoring import NAMES, document, lines, output, time_of
from scipy import stats

from hcwatch import Monitor
from hcwatch.errors import InputError
from hcwatch.monitor.calibration.check import Check

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRAINING = 600


def noise():
    return 100 + np.random.default_rng(5).standard_normal((1400, 6))


@pytest.fixture(scope="module")
def trained():
    return Monitor(noise()[:TRAINING], names=NAMES, first_row=TRAINING)


def watched(trained, rows):
    monitor = copy.deepcopy(trained)
    return monitor.update(rows[TRAINING:]), monitor.incidents


def test_an_echo_and_the_return_belong_to_the_incident_and_a_repeat_does_not(trained):
    rows = noise()
    for first, last in [(700, 718), (735, 750), (1100, 1118)]:
        rows[first:last, 2] -= 8
    alarms, (first, second) = watched(trained, rows)
    assert [(alarm.row // 10, alarm.streams) for alarm in alarms] == [(70, ["s2"]), (110, ["s2"])]
    assert abs(first.end_row - 750) <= 8
    assert abs(second.end_row - 1118) <= 8
    assert second.events[-1].role == "return"
    assert 6 < second.severity < 12


def test_an_unrelated_change_during_an_incident_is_an_alarm(trained):
    rows = noise()
    rows[700:800, 2] += 8
    rows[715:800, 4] -= 8
    alarms, incidents = watched(trained, rows)
    assert [alarm.streams for alarm in alarms] == [each.streams for each in incidents] == [["s2"], ["s4"]]


@pytest.mark.parametrize("change", ["oscillation", "wider", "narrower"])
def test_changes_that_leave_the_mean_are_found(trained, change):
    rows = noise()
    own = rows[800:1000, 1] - 100
    changed = {"oscillation": own + 2.5 * (-1) ** np.arange(200), "wider": 2 * own, "narrower": own / 10}
    rows[800:1000, 1] = 100 + changed[change]
    (alarm,) = watched(trained, rows)[0]
    assert (800 <= alarm.row < 870, alarm.streams) == (True, ["s1"])


@pytest.mark.parametrize(("least", "found"), [(None, 2), (6, 1), ("6%", 1), ("2 %", 2), ("20%", 0)])
def test_min_change_drops_small_changes(least, found):
    rows = noise()
    rows[700:, 0] += 3
    rows[1000:, 5] -= 10
    alarms = Monitor(rows[:TRAINING], min_change=least).update(rows[TRAINING:])
    assert [alarm.streams for alarm in alarms] == [["0"], ["5"]][2 - found :]


@pytest.mark.parametrize("least", [-1, "much", "nan", "5%%"])
def test_a_bad_min_change_is_refused(least):
    with pytest.raises(InputError, match="min_change is"):
        Monitor(noise()[:50], min_change=least)


def test_known_incidents_are_left_out_of_training_and_score_the_run(tmp_path):
    rows = noise()
    for first, stream in [(200, 0), (400, 0), (800, 0), (1000, 3)]:
        rows[first : first + 40, stream] += 6
    (tmp_path / "data.csv").write_text("".join(lines(rows)))
    spans = [(200, 239), (400, 439), (800, 839), (1200, 1209)]
    (tmp_path / "rows.csv").write_text("first_row,last_row\n" + "".join(f"{a},{b}\n" for a, b in spans))
    (tmp_path / "times.csv").write_text("start,end\n" + "".join(f"{time_of(a)},{time_of(b)}\n" for a, b in spans))
    words = [tmp_path / "data.csv", "--train", TRAINING, "--arl", 1000, "--incidents"]
    by_rows, by_times = (document(*words, tmp_path / name) for name in ("rows.csv", "times.csv"))
    assert by_rows["score"] == by_times["score"]
    score = by_rows["score"]
    assert (score["incidents"], score["found"], score["quiet_rows"]) == (2, 1, 800 - 70)
    assert score["false_alarms"] == len(by_rows["alarms"]) - 1 >= 1
    assert "s0" not in by_rows["hard_to_watch"]
    assert [each["row"] for each in by_rows["incidents"]] == [each["row"] for each in by_rows["alarms"]]
    assert f"--arl {score['suggested_arl']:.0f}" in output(*words, tmp_path / "rows.csv")


@given(st.integers(1, 10**5), st.integers(0, 50))
def test_the_check_gives_an_exact_interval_and_supports_no_excess(rows, alarms):
    check = Check.of(rows, alarms, 5000)
    assert stats.poisson.cdf(alarms, check.rate_high * rows) == pytest.approx(0.025)
    assert not alarms or stats.poisson.sf(alarms - 1, check.rate_low * rows) == pytest.approx(0.025)
    assert check.verdict != "supported" or alarms <= 2 * rows / 5000
    assert Check.of(5000, 6, 5000).verdict == "unruly"
