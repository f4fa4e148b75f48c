"""Noise that depends on the level: growth, shares, counts and running totals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from live_metrics import ARL, CASES, WATCHED, measure
from monitoring import alarms, lines
from scipy.stats import poisson

from hcwatch import Monitor
from hcwatch.errors import InputError
from hcwatch.monitor.in_control.scales import Scales
from hcwatch.monitor.rows.totals import Totals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"arl": 1000, "window": 20, "first_row": 500}
HOURS = np.arange(1000)[:, np.newaxis] + np.zeros(3)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_promise_holds_and_the_change_is_found_in_its_direction(name):
    rate, delay, _ = measure(CASES[name], seed=0)
    due = WATCHED / ARL
    assert rate * due <= poisson.ppf(0.999, due)
    assert delay < 50


@pytest.mark.parametrize("rate", [45, 2])
def test_a_fall_of_counts_with_a_cycle_is_a_fall_from_that_hours_rate(rate):
    is_open = (HOURS % 24 >= 8) & (HOURS % 24 < 18)
    rates = rate * is_open * np.where((HOURS >= 728) & (np.arange(3) == 1), 0.5 if rate > 2 else 0, 1)
    counts = np.random.default_rng(0).poisson(rates)
    found = Monitor(counts[:500], kinds="poisson", **QUICK | {"window": 100}).update(counts[500:])
    (change,) = (change for alarm in found for change in alarm.changes if change.kind == "poisson")
    assert (change.stream, change.direction) == ("1", "down")
    assert abs(change.before - rate) < 3.5 * (rate / 20) ** 0.5  # it was learnt from 20 days


def test_growth_gets_logarithms_and_an_additive_cycle_does_not():
    noise, day = np.random.default_rng(0).standard_normal(HOURS.shape), np.sin(2 * np.pi * HOURS / 24)
    rows = np.hstack([np.exp(HOURS / 400 + day / 2 + noise / 30), 20 + 10 * day + noise[::-1]])
    rows[900:, 0] = 0
    monitor = Monitor(rows[:500], **QUICK)
    assert monitor._state.watch.model.scales.forms.tolist() == ["log"] * 3 + ["linear"] * 3
    (change,) = monitor.update(rows[500:])[0].changes
    assert (change.stream, change.after) == ("0", 0)
    assert change.before == pytest.approx(np.exp(900 / 400), rel=3.5 / 30)


def test_quiet_hours_are_magnified_unless_the_stream_has_spikes_in_them():
    random = np.random.default_rng(0)
    rows = random.standard_normal(HOURS.shape) * np.where(HOURS % 24 < 8, 5, 1)
    rows[:, 2] += 10 * (random.random(len(rows)) < 0.03)
    spread = Monitor(rows, period=24, **QUICK)._state.watch.model.spread
    assert spread.profiles.any(axis=0).tolist() == [True, True, False]


def test_a_share_is_judged_by_its_whole_which_need_not_be_watched(tmp_path):
    random = np.random.default_rng(0)
    requests = random.poisson(np.where(HOURS[:, 0] % 24 < 6, 2, 1000) * np.where(HOURS[:, 0] < 600, 1, 5))
    failed = random.binomial(requests, np.where(HOURS[:, 0] < 900, 0.02, 0.04))
    rows = np.column_stack([failed, requests, random.random(1000)])
    (tmp_path / "data.csv").write_text("".join(lines(rows, names=["failed", "req/s", "x"])))
    words = ["--train", 500, "--arl", 2000, "--window", 20, "--share", "failed/req/s", "--exclude", "req/s"]
    (alarm,) = alarms(tmp_path / "data.csv", *words, "--report", tmp_path / "page.html")
    (change,) = alarm["changes"]
    assert (alarm["row"], change["stream"], change["kind"]) == (900, "failed", "share")
    assert abs(change["before"] - 0.02) < 3.5 * (0.02 / requests[:500].sum()) ** 0.5
    assert abs(change["after"] - 0.04) < 3.5 * (0.04 / 5000) ** 0.5


def test_a_value_that_its_kind_forbids_is_refused_or_skipped():
    counts = np.random.default_rng(0).poisson(5, (100, 2))
    with pytest.raises(InputError, match="between 0 and its whole"):
        Monitor(counts, share="0/1")
    with pytest.raises(InputError, match="PART/WHOLE"):
        Monitor(counts, share="0/2")
    with pytest.warns(UserWarning, match="Skipped a cell: '1' is -1000 in row 0"):
        assert Monitor(counts, kinds="poisson", arl=100, strict=False).update([5, -1000]) == []


def test_totals_are_recognised_and_neither_a_reset_nor_a_gap_is_an_alarm():
    totals = np.random.default_rng(0).poisson(np.where((HOURS >= 900) & (np.arange(3) == 2), 200, 100)).cumsum(axis=0)
    totals = totals.astype(float)
    totals[300:, 0] -= totals[299, 0]
    totals[600:] -= totals[599]
    totals[650, 1], totals[700:705, 2] = 0, np.nan
    kept = np.setdiff1d(np.arange(500, 1000), np.arange(800, 830))
    (alarm,) = Monitor(totals[:500], times=range(500), **QUICK).update(totals[kept], kept)
    (change,) = alarm.changes
    assert (alarm.time, change.stream, change.kind) == (900, "2", "counter")
    assert abs(change.before - 100) < 3.5 * (100 / 500) ** 0.5


@given(st.lists(st.sampled_from([np.nan, 0, 1, 5, 9]), min_size=1, max_size=30), st.integers(0, 30))
def test_increments_are_those_of_a_plain_loop_in_any_batches(values, cut):
    expected, last, fell = [], (np.nan, -9), False
    for row, value in enumerate(values):
        expected.append(value - last[0] if value >= last[0] and row == last[1] + 1 and not fell else np.nan)
        if not np.isnan(value):
            last, fell = (value, row), value < last[0]
    rows, moments = np.array(values, float)[:, np.newaxis], np.arange(len(values), dtype=float)
    totals = Totals.starting(np.array([0]), rows[:0], moments[:0])
    parts = [totals.increments(rows[part], moments[part]) for part in (slice(cut), slice(cut, None))]
    np.testing.assert_array_equal(np.vstack(parts)[:, 0], expected)


@given(st.sampled_from(["root", "log", "anscombe", "deviance", "share"]), st.floats(0, 1), st.sampled_from([0, 0.3]))
def test_each_scale_has_its_inverse(form, value, dispersion):
    raw, wholes = np.array([[value * (1 if form == "share" else 500)]]), np.array([[40.0]])
    scales = Scales(np.array([form]), np.array([0.2]), np.array([dispersion]))
    np.testing.assert_allclose(scales.inverse(scales(raw, wholes), wholes), raw, rtol=1e-6, atol=1e-6)
