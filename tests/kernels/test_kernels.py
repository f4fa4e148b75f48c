"""Each kernel against its twin, and screening against the plain computation."""

import os
import platform
import subprocess
import sys
from dataclasses import replace

import numba
import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from llvmlite.binding import get_host_cpu_features
from support import CUSUM, GLR, STAGES, WLCUSUM, simulator, table_of, trial_data

from hcwatch.chain.procedures import adaptive
from hcwatch.chain.procedures.multiscale.design import design_for
from hcwatch.chain.procedures.oracle import oracle_window
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels import elementary
from hcwatch.kernels.lanes import LANES, load, store
from hcwatch.kernels.lookup import NODES
from hcwatch.kernels.passage import add_passages
from hcwatch.kernels.wlcusum import Tilt, advance_tilted, advance_wlcusum, new_recursion
from hcwatch.sources.draws import generator_words
from hcwatch.sources.scenario import Scenario

ON_PVALUES = ["hc", "hc_2008", "berk_jones", "logp_min", "logp_sum", "ssbh", "chen_chan"]


@st.composite
def scenarios(draw, most_streams=300, largest_shift=3.0):
    n_streams = draw(st.integers(8, most_streams))
    change = draw(st.integers(1, n_streams)), None, draw(st.floats(0, largest_shift))
    return Scenario(
        draw(st.integers(0, 99)), "test", n_streams, *change, draw(st.floats(0.5, 2)), draw(st.integers(1, 90))
    )


def all_values(simulator, steps):
    return simulator.values(0, np.arange(1, steps + 1))


def on_lanes(function, x):
    @numba.njit
    def apply(x, out):
        for i in range(0, len(x), LANES):
            store(out, i, function(load(x, i)))

    out = np.empty_like(x)
    apply(x, out)
    return out


def test_elementary_functions_meet_their_stated_errors():
    x = np.linspace(-125, 125, 2**20, dtype=np.float32)
    np.testing.assert_allclose(on_lanes(elementary.exp2, x), np.exp2(x.astype(float)), rtol=1e-5)
    x = np.concatenate([np.exp2(x), np.linspace(0.5, 2, 2**20, dtype=np.float32)])
    np.testing.assert_allclose(on_lanes(elementary.log2, x), np.log2(x.astype(float)), rtol=1e-6)
    x, both = np.linspace(-0.5, 0.5, 2**16, dtype=np.float32), elementary.sine_cosine
    np.testing.assert_allclose(on_lanes(numba.njit(lambda v: both(v)[0]), x), np.sin(np.pi * x), atol=1e-6)
    np.testing.assert_allclose(on_lanes(numba.njit(lambda v: both(v)[1]), x), np.cos(np.pi * x), atol=1e-6)


@given(scenarios())
def test_cusum_and_lookup(scenario):
    trial = simulator(scenario, ["hc"])
    scores = trial_data(trial, 0, 200, "scores")
    np.testing.assert_allclose(scores, plain.cusum_scores(trial_data(trial, 0, 200), 1.0), rtol=1e-5, atol=1e-4)
    expected = plain.neglogp(scores, table_of(CUSUM))
    np.testing.assert_allclose(trial_data(trial, 0, 200, "neglogp"), expected, rtol=1e-5, atol=1e-6)


@given(scenarios(80), st.integers(1, 70), st.booleans())
def test_glr(scenario, window, two_sided):
    trial = simulator(scenario, ["hc"], StreamSpec("glr", "asymptotic", None, window, two_sided))
    trial.records(1, 50)  # leaves sums behind that the next trial must not see
    expected = plain.glr_scores(trial_data(trial, 0, 130), window, two_sided)
    np.testing.assert_allclose(trial_data(trial, 0, 130, "scores"), expected, rtol=1e-4, atol=2e-4)


def test_window_sums_do_not_drift():
    trial = simulator(Scenario(1, "test", 4, 4, shift=5.0), ["hc"], GLR)
    expected = plain.glr_scores(trial_data(trial, 0, 200_000)[-100:], 30, True)
    np.testing.assert_allclose(trial_data(trial, 0, 200_000, "scores")[-50:], expected[-50:], atol=1e-4)


@given(scenarios(80, 30.0), st.integers(1, 70))
def test_wlcusum(scenario, window):
    trial = simulator(scenario, ["hc"], StreamSpec("wlcusum", "asymptotic", window=window))
    trial.records(1, 90)  # leaves sums behind that the next trial must not see
    expected = plain.wlcusum(trial_data(trial, 0, 230), window)
    np.testing.assert_allclose(trial_data(trial, 0, 230, "scores") ** 2 / window, expected, rtol=1e-4, atol=1e-4)
    # In the short blocks of a trial that may stop.
    neglogp = np.vstack([each.neglogp[:, : each.n_streams].copy() for each in trial.blocks(0, 230, may_stop=True)])
    np.testing.assert_allclose(neglogp[expected < 1e4], expected[expected < 1e4], rtol=1e-3, atol=1e-4)


def test_wlcusums_window_sum_does_not_drift():
    x = np.zeros((200_100, 16), np.float32)
    x[:200_000] = np.random.default_rng(1).normal(1000, 1, (200_000, 16))
    state = new_recursion(16, 30)
    advance_wlcusum(x, 0, state, np.empty_like(x))
    assert not np.any(state.this_lap + state.last_lap - state.lap_sums[200_100 % 30])


@pytest.mark.parametrize("window", [1, 7, 50])
def test_tilted_paths(window):
    follows, drift = np.arange(32) % 2, np.linspace(-1, 1, 32)
    tilt = Tilt(*np.array([follows, drift, np.zeros(32), np.zeros(32)], np.float32))
    words, state = generator_words("paths"), new_recursion(32, window)
    for start, stop in [(0, 9), (9, 9), (9, 30)]:
        advance_tilted(words, start, stop, state, tilt, np.zeros(32, np.float32))
    x, theta = plain.tilted(plain.normals(generator_words("paths"), 30 * 32).reshape(30, 32), window, follows, drift)
    expected = plain.wlcusum(x, window)[-1], (theta * x - theta**2 / 2).sum(axis=0), (x - theta).sum(axis=0)
    np.testing.assert_allclose([state.level / window, tilt.increments, tilt.residuals], expected, rtol=1e-4, atol=1e-3)


@given(scenarios(), st.sampled_from([CUSUM, GLR, WLCUSUM]))
def test_procedures_on_pvalues(scenario, stream):
    trial = simulator(scenario, [*ON_PVALUES, "adaptive"], stream)
    neglogp = plain.neglogp(trial_data(trial, 0, 100, "scores"), table_of(stream))
    *values, mixture = all_values(trial, 100)
    for name, value in zip(ON_PVALUES, values, strict=True):
        atol = 2e-3 if name == "chen_chan" else 1e-6
        np.testing.assert_allclose(value[:, 0], getattr(plain, name)(neglogp), rtol=1e-5, atol=atol, err_msg=name)
    if stream != GLR:
        shares = adaptive.shares(scenario.n_streams, adaptive.SHARES_TIMES_ROOT_N)
        expected = plain.adaptive(neglogp, table_of(stream), shares, adaptive.LOG_WEIGHTS)
        np.testing.assert_allclose(mixture[:, 0], expected, rtol=1e-5, atol=2e-3)


@given(scenarios(70, 40.0), st.integers(1, 70), st.sampled_from([None, 0.01, 1.0]))
def test_xs_and_chan_at_any_shift(scenario, window, p0):
    trial = simulator(scenario, ["xs", "chan"], window=window, p0=p0)
    for name, value in zip(["xs", "chan"], all_values(trial, 110), strict=True):
        expected = getattr(plain, name)(trial_data(trial, 0, 110), window, p0)
        np.testing.assert_allclose(value[:, 0], expected, rtol=1e-4, atol=2e-3)


@given(scenarios(1200, 100.0), st.integers(1, 150), st.sampled_from(["up", "both"]), st.sampled_from([1, -1, 0.02]))
def test_multiscale_at_any_shift(scenario, window, direction, factor):
    scenario = replace(scenario, shift=factor * scenario.shift)
    trial = simulator(scenario, ["multiscale"], window=window, direction=direction)
    trial.records(1, 50)  # leaves sums behind that the next trial must not see
    expected = plain.multiscale(trial_data(trial, 0, 170), design_for(scenario.n_streams, window, direction == "both"))
    np.testing.assert_allclose(all_values(trial, 170)[0][:, 0], expected, rtol=1e-4, atol=1e-2)


@given(scenarios(), st.floats(0.05, 3), st.sampled_from([None, 1, 5, 8]))
def test_mei(scenario, shift, top):
    trial = simulator(scenario, ["mei"], shift=shift, top=top)
    trial.records(1, 50)
    expected = plain.mei(trial_data(trial, 0, 120), shift, top)
    np.testing.assert_allclose(all_values(trial, 120)[0][:, 0], expected, rtol=1e-5, atol=1e-3)


@given(st.integers(2, 150), st.floats(0.01, 1), st.floats(0.4, 1.2))
def test_oracle(n_streams, share, shift):
    n_affected = max(1, round(share * n_streams))
    scenario = Scenario(1, "test", n_streams, n_affected, shift=shift, change_time=90)
    trial = simulator(scenario, ["oracle"], shift=shift, n_affected=n_affected)
    expected = plain.oracle(trial_data(trial, 0, 100), shift, n_affected, oracle_window(n_streams, shift, n_affected))
    # At the first steps, the change times not yet reached stand for the first one.
    np.testing.assert_allclose(all_values(trial, 100)[0][:, 0], expected, rtol=1e-4, atol=5e-3)


@pytest.mark.parametrize("scenario", [Scenario(1, "test", 2), Scenario(2, "test", 21, 3, None, -0.7, 1.0, 150)])
def test_cws(scenario):
    trial = simulator(scenario, ["cws"])
    trial.records(1, 400)
    np.testing.assert_allclose(all_values(trial, 200)[0], plain.cws(trial_data(trial, 0, 200)), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("two_sided", [False, True])
def test_passages(two_sided):
    drifts = np.linspace(0, 2, 16, dtype=np.float32)
    boundary = np.column_stack([0.2 * np.arange(1, 13), np.arange(1, 13) ** -0.5, np.full(12, 4.0)])
    moments = np.zeros((2, 12, len(NODES)))
    add_passages(generator_words("walks"), 64, drifts, boundary, two_sided, np.zeros(1024, np.float32), moments)
    expected = plain.passage_weights(plain.normals(generator_words("walks"), 1024), 64, drifts, boundary, two_sided)
    np.testing.assert_allclose(np.cumsum(moments[0, :, ::-1], axis=1)[:, ::-1], expected, rtol=1e-3, atol=1e-9)


@given(scenarios(600, 1.0), st.sampled_from([CUSUM, GLR, WLCUSUM]), st.floats(0.3, 1))
def test_screening_keeps_records_and_stopping_times(scenario, stream, quantile):
    names = [name for name in STAGES if name != "oracle"]
    trial = simulator(scenario, names, stream)
    exact = all_values(trial, 250)
    for name, values, highs in zip(names, exact, trial.records(0, 250), strict=True):
        before = np.vstack([np.full(values.shape[1], -np.inf), np.maximum.accumulate(values)[:-1]])
        expected = [(k, t + 1, values[t, k]) for t, k in zip(*np.nonzero(values > before), strict=True)]
        assert sorted(highs.rows) == sorted(expected), name
    levels = [np.quantile(values, quantile, axis=0, method="lower", keepdims=True) for values in exact]
    for name, values, level, stop in zip(names, exact, levels, trial.stops(0, 250, levels), strict=True):
        above = (values > level).any(axis=1)
        assert stop[:2] == ((above.argmax() + 1, True) if above.any() else (250, False)), name


@pytest.mark.parametrize("names", [["xs", "chan"], ["hc", "hc_2008", "berk_jones"]])
def test_screening_at_large_n(names):
    trial = simulator(Scenario(1, "test", 5000), names, WLCUSUM)
    for values, highs in zip(all_values(trial, 300), trial.records(0, 300), strict=True):
        assert [row[2] for row in highs.rows] == np.unique(np.maximum.accumulate(values[values != -np.inf])).tolist()


def test_a_threshold_sequence_holds_its_last_value():
    trial = simulator(Scenario(1, "test", 50), ["hc", "xs"])
    for index, values in enumerate(all_values(trial, 400)):
        sequence = np.linspace(100, np.median(values), 57)[:, None]
        padded = np.vstack([sequence, np.full((343, 1), sequence[-1])])
        assert trial.stops(0, 400, [sequence] * 2)[index].time == (values > padded).argmax() + 1


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64" or "NUMBA_CPU_NAME" in os.environ, reason="x86 targets")
@pytest.mark.parametrize(("cpu", "features"), [("haswell", "+avx2,+fma"), ("x86-64", "")])
def test_kernels_without_avx512(cpu, features):
    host = get_host_cpu_features()
    if cpu == "haswell" and host.get("avx2") and not host.get("avx512f"):
        pytest.skip("the other tests ran on AVX2")
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", __file__]
    command += [__file__.replace("test_kernels.py", f"test_{name}_kernels.py") for name in ("family", "filter")]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:]
