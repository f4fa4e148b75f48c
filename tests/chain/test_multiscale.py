"""The multiscale mixture: its rule, its delays beside the oracle's, and the change that it names."""

import math

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import simulator, trial_data

from hcwatch import Monitor
from hcwatch.chain.procedures.base import Setting
from hcwatch.chain.procedures.multiscale.design import default_window, design_for, window_lengths
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.simulation.calibration import NullRuns, calibrate, warm_up_of
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.block import Block
from hcwatch.sources.scenario import Scenario


def detector(n_streams, **parameters):
    return ProcedureSpec.of("multiscale", **parameters).build(Setting(n_streams))


def statistic(own, x, start=0):
    block = Block(x.shape[1], rows=len(x))
    block.open(start, len(x))
    block.observations[:, : x.shape[1]] = x
    return own.update(block, None)[:, 0]


@pytest.mark.parametrize("n_streams", [1, 7, 100, 10_000, 10**7])
@pytest.mark.parametrize("two_sided", [False, True])
def test_each_share_is_just_detectable_at_its_strength(n_streams, two_sided):
    design = design_for(n_streams, default_window(n_streams), two_sided)
    assert np.exp(design.log_weights).sum() == pytest.approx(1)
    for z, p in zip(design.strengths, design.shares, strict=True):

        def integrand(s, z=z, p=p):
            excess = p * ((math.cosh(z * s) if two_sided else math.exp(z * s)) * math.exp(-(z**2) / 2) - 1)
            return n_streams * stats.norm.pdf(s) * ((1 + excess) * math.log1p(excess) - excess)

        nats = integrate.quad(integrand, -20, 20, points=[-z, 0, z])[0]
        assert nats == pytest.approx(10, rel=1e-3) or (p == 0.5 and nats < 10)


@given(st.integers(1, 5000))
def test_lengths_run_from_one_step_to_the_window(window):
    lengths = window_lengths(window)
    assert (lengths[0], lengths[-1]) == (1, window)
    assert np.all(np.diff(lengths) > 0)
    assert np.all(np.diff(lengths) <= 1 + 0.2 * lengths[:-1])


@given(st.integers(1, 40), st.sampled_from(["up", "both"]), st.lists(st.integers(1, 299), unique=True, max_size=8))
def test_any_split_into_blocks_and_any_restart_from_the_state_gives_the_same_bits(n_streams, direction, cuts):
    x = np.random.default_rng(n_streams).standard_normal((300, n_streams))
    x[200:, 0] += 30
    parts, state = [], None
    for start, rows in zip([0, *sorted(cuts)], np.split(x, sorted(cuts)), strict=True):
        own = detector(n_streams, window=70, direction=direction)
        if state:
            own.restore(state)
        parts.append(statistic(own, rows, start))
        state = own.state()
    assert np.array_equal(np.concatenate(parts), statistic(detector(n_streams, window=70, direction=direction), x))


def test_both_directions_are_alike_and_up_is_blind_to_falls():
    x = np.random.default_rng(1).standard_normal((100, 30))
    x[50:, :5] -= 2
    both = statistic(detector(30, direction="both"), x)
    np.testing.assert_allclose(statistic(detector(30, direction="both"), -x), both, rtol=1e-6)
    assert statistic(detector(30), x).max() < 8 < 100 < both[-1]


def test_its_sums_do_not_drift():
    x = np.random.default_rng(1).standard_normal((100_100, 4)).astype(np.float32)
    x[:100_000] += 100
    expected = plain.multiscale(x[-100:], design_for(4, 20, False))
    np.testing.assert_allclose(statistic(detector(4, window=20), x)[-50:], expected[-50:], atol=1e-3)


def test_the_recent_observations_of_a_trial_are_those_that_it_drew():
    trial = simulator(Scenario(1, "test", 3000, 5, shift=2.0, change_time=150), ["multiscale"])
    x = trial_data(trial, 3, 333)
    for time, steps in [(333, 120), (7, 50), (213, 1)]:
        assert np.array_equal(trial.recent(3, time, steps)[:, :3000], x[:time][-steps:])


@pytest.mark.parametrize(
    ("affected", "shift", "length"), [(1, 8, 27), (10, 8, 1), (60, 5, 9), (200, 5, 3), (3, 100, 41)]
)
@pytest.mark.parametrize("direction", ["up", "both"])
def test_a_clear_change_is_named_and_dated_exactly(affected, shift, length, direction):
    x = np.random.default_rng(affected).standard_normal((300, 200)).astype(np.float32)
    signs = (-1) ** np.arange(affected) if direction == "both" else 1
    x[-length:, :affected] += shift * signs
    change = detector(200, direction=direction).locate(x)
    assert (change.streams.tolist(), change.length) == (list(range(affected)), length)


def threshold(procedure, n_streams, target):
    null = Simulator(Scenario(1, "null", n_streams), [procedure])
    rows = np.array([(trial, *row) for trial in range(300) for row in null.records(trial, 1500)[0].rows])
    runs = NullRuns(300, 1500, warm_up_of(procedure), *rows[:, :3].T.astype(int), rows[:, 3])
    return calibrate(runs, target).thresholds[np.newaxis]


def test_a_late_change_is_found_nearly_as_fast_as_by_the_oracle():
    """A small version of config/multiscale.yaml. Its ARL is lower, which widens the gap to the oracle."""
    ours = ProcedureSpec.of("multiscale", window=128)
    our_level = threshold(ours, 32, 2000)
    for affected, shift in [(1, 1.0), (4, 2.0), (8, 0.7), (32, 0.5)]:
        oracle = ProcedureSpec.of("oracle", shift=shift, n_affected=affected)
        changed = Simulator(Scenario(1, "change", 32, affected, shift=shift, change_time=101), [ours, oracle])
        levels = [our_level, threshold(oracle, 32, 2000)]
        delays = np.array([[stop.time - 100 for stop in changed.stops(trial, 500, levels)] for trial in range(500)])
        delays = delays[(delays > 0).all(axis=1)]
        excess = delays[:, 0] - 1.25 * delays[:, 1]
        assert excess.mean() < 3.5 * excess.std() / math.sqrt(len(excess)), (affected, shift)


@pytest.mark.parametrize("procedure", ["multiscale", "mei"])
@pytest.mark.slow
def test_the_monitor_names_a_fall_but_not_in_pvalues(procedure):
    x = np.random.default_rng(2).standard_normal((700, 8))
    x[600:, [2, 5]] -= 2
    monitor = Monitor(x[:500], procedure=procedure, arl=1000)
    monitor.update(x[500:611])
    # Stream 7 rises by chance just before, so it may be the one that opens the incident.
    assert {"2", "5"} <= {stream for each in monitor.incidents if each.row >= 100 for stream in each.streams}
    x[:, [2, 5]] = stats.norm.sf(x[:, [2, 5]])
    kinds = {"2": "pvalue", "5": "pvalue"}
    assert not Monitor(x[:500], procedure=procedure, arl=1000, kinds=kinds).update(x[500:625])
