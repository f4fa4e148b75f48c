"""Noise models, shapes of change, and P-values under other noise."""

import math
from dataclasses import replace

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import CUSUM, GLR, STAGES, WLCUSUM, full_table, simulator, tables_of, trial_data

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.kernels.lookup import NODES, cells_of, count_cells
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.change import Shape
from hcwatch.sources.draws import generator_words
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.noise.replay import recording_of
from hcwatch.sources.scenario import Scenario


def spec(model, **parameters):
    return NoiseSpec(model, tuple(parameters.items()))


def replay_of(path, values, block=None):
    np.savetxt(path, values, delimiter=",")
    return spec("replay", file=str(path), layout=(), digest=recording_of(str(path), ()).digest, block=block)


def drawn(noise, n_streams, steps, trials=1, **change):
    """Trials by steps by streams."""
    own = Simulator(Scenario(1, "test", n_streams, noise=noise, **change), [])
    return np.array([trial_data(own, trial, steps) for trial in range(trials)], float)


def assert_mean(samples, expected):
    """Over the first axis, which is of independent trials."""
    error = samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) < 4 * error).all()


T5, AR, EQUAL = spec("student_t", df=5.0), spec("ar1", phi=0.5), spec("equicorrelated", rho=0.3)


@pytest.fixture(scope="module")
def noises(tmp_path_factory):
    folder = tmp_path_factory.mktemp("noise")
    values = plain.ar1(plain.equicorrelated(np.random.default_rng(0).standard_normal((400, 40)), 0.4), 0.6)
    (folder / "mine.py").write_text("def noise(rng, n):\n    while True:\n        yield rng.normal(size=(7, n))")
    return {
        "student_t": T5,
        "ar1": AR,
        "equicorrelated": EQUAL,
        "combined": spec("combined", df=5.0, phi=0.5, rho=0.3),
        "factors": spec("factors", count=3, phi=0.8, rho=0.8),
        "replay": replay_of(folder / "rows.csv", 100 + values * np.arange(1, 41)),
        "custom": spec("custom", file=str(folder / "mine.py"), digest=""),
    }


@given(st.integers(1, 70), st.floats(-0.999, 0.999), st.floats(0, 0.999), st.floats(2.001, 1e8))
def test_the_kernels_are_their_plain_versions(n_streams, phi, rho, df):
    (normals,) = drawn(None, n_streams, 2100)
    np.testing.assert_allclose(drawn(spec("ar1", phi=phi), n_streams, 2100)[0], plain.ar1(normals, phi), atol=2e-4)
    correlated = drawn(spec("equicorrelated", rho=rho), n_streams, 2100)[0]
    np.testing.assert_allclose(correlated, plain.equicorrelated(normals, rho), atol=1e-5)
    words, vectors = generator_words(Scenario(1, "test", n_streams).trial_label(0)), math.ceil(n_streams / 16)
    expected = plain.student_t(words, 30 * vectors, df).reshape(30, -1)[:, :n_streams]
    np.testing.assert_allclose(drawn(spec("student_t", df=df), n_streams, 30)[0], expected, rtol=1e-4, atol=2e-4)


def test_counting_cells_is_a_histogram_of_the_positive_scores():
    scores = np.maximum(np.random.default_rng(0).standard_cauchy((4, 320)), 0).astype(np.float32)
    counts = np.zeros((2, len(NODES)))
    count_cells(scores, np.zeros(300, int), np.array([0, -1, 1, 1]), counts.reshape(2, 1, -1))
    for row, own in zip(counts, [scores[0, :300], scores[2:, :300]], strict=True):
        np.testing.assert_array_equal(row, np.bincount(cells_of(own[own > 0]), minlength=len(NODES)))


@pytest.mark.parametrize(
    ("noise", "in_time", "across"),
    [
        (spec("student_t", df=9.0), 0, 0),
        (AR, 0.5, 0),
        (spec("ar1", phi=-0.9), -0.9, 0),
        (EQUAL, 0, 0.3),
        (spec("combined", df=9.0, phi=0.5, rho=0.3), 0.5, 0.3),
    ],
)
def test_moments_from_step_1(noise, in_time, across):
    x = drawn(noise, 21, 12, trials=3000)
    assert_mean(x.mean(axis=2), 0)
    assert_mean((x**2).mean(axis=2), 1)
    for lag in (1, 2):
        assert_mean((x[:, lag:] * x[:, :-lag]).mean(axis=2), in_time**lag)
    assert_mean((x.sum(axis=2) ** 2 - (x**2).sum(axis=2)) / (21 * 20), across)


def test_several_factors_have_unequal_loadings_and_each_stream_its_own_memory(noises):
    x = drawn(noises["factors"], 60, 2, trials=6000)
    assert_mean((x**2).mean(axis=2), 1)
    covariance = np.cov(x[:, 0].T)
    eigenvalues = np.linalg.eigvalsh(covariance)[::-1]
    assert eigenvalues[2] > 4 > 1.3 > eigenvalues[3]
    assert covariance.min() < -0.3
    assert np.ptp((x[:, 0] * x[:, 1]).mean(axis=0)) > 0.5


@pytest.mark.parametrize("df", [2.5, 5.0, 1e6])
def test_students_law_and_that_large_values_come_alone(df):
    (x,) = drawn(spec("student_t", df=df), 1000, 2000)
    law = stats.t(df, scale=math.sqrt(1 - 2 / df))
    levels = np.array([0, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 0.5])
    levels = np.concatenate([levels, 1 - levels[-2::-1]])
    counts, _ = np.histogram(x, law.ppf(levels))
    assert stats.chisquare(counts, np.diff(levels) * x.size).pvalue > 1e-3
    large = (np.abs(x) > law.isf(0.005)).ravel()
    for lag in (1, 16, 1000):
        assert abs(np.count_nonzero(large[lag:] & large[:-lag]) - 200) < 4 * math.sqrt(200)


def test_replay_has_whole_rows_in_stretches_and_the_files_moments_from_step_1(noises):
    rows = recording_of(dict(noises["replay"].parameters)["file"], ()).values[:, :21].astype(float)
    x = drawn(noises["replay"], 21, 25, trials=2000)
    index = {row.tobytes(): k for k, row in enumerate(rows)}
    places = np.array([[index[row.tobytes()] for row in trial] for trial in x])
    assert_mean(np.diff(places) % 400 == 1, 19 / 20 + 1 / 20 / 400)
    assert_mean(x[:, 0], 0)
    assert_mean(x[:, 0] ** 2, 1)
    assert_mean(x[:, :, 0] * x[:, :, 1], np.corrcoef(rows[:, :2].T)[0, 1])


@pytest.mark.parametrize("model", ["student_t", "ar1", "equicorrelated", "combined", "factors", "replay", "custom"])
@given(st.integers(3, 40), st.integers(1, 60), st.integers(1, 2300))
def test_a_trial_does_not_depend_on_its_blocks_or_on_earlier_trials(noises, model, n_streams, change_time, steps):
    shape = Shape("mixed", 0.5, 9, 14)
    scenario = Scenario(1, "change", n_streams, 3, None, 1.0, 1.5, change_time, noises[model], shape)
    other = simulator(scenario, ["xs"])
    trial_data(other, 0, 5)
    in_short_blocks = np.vstack([block.observations.copy() for block in other.blocks(1, steps, may_stop=True)])
    np.testing.assert_array_equal(in_short_blocks[:, :n_streams], trial_data(Simulator(scenario, []), 1, steps))
    assert not in_short_blocks[:, n_streams:].any()


def added(shape, noise=None, trials=400):
    """What a change of 2 in 10 of 20 streams at step 6 adds to the noise."""
    scenario, zeros = Scenario(1, "test", 20, 10, None, 2.0, 1.0, 6, noise, shape), np.zeros((trials, 40, 20))
    for trial, rows in enumerate(zeros):
        scenario.change(trial).apply(rows, 0)
    return zeros


def test_shapes():
    ramp = added(Shape(ramp=8), trials=1)[0]
    np.testing.assert_allclose(ramp[:, :10].T, [2 * np.clip((np.arange(1, 41) - 5) / 8, 0, 1)] * 10, atol=1e-3)
    assert not ramp[:, 10:].any()

    signs = added(Shape(signs="mixed"))[:, 5:, :10]
    assert set(np.unique(signs)) == {-2, 2}
    assert not np.ptp(signs, axis=1).any()
    assert_mean(signs[:, 0], 0)

    sizes = added(Shape(shift_spread=0.5))[:, 5, :10]
    assert stats.kstest(sizes.ravel(), stats.uniform(1, 2).cdf).pvalue > 1e-3

    starts = 1 + (added(Shape(stagger=4))[:, :, :10] > 0).argmax(axis=1)
    assert (starts.min(axis=1) == 6).all()
    assert stats.chisquare(np.bincount(starts[:, 1:].ravel() - 6, minlength=5)).pvalue > 1e-3
    assert starts.max() == 10


def test_where_streams_differ_any_of_them_may_change(noises):
    changed = added(None, noises["replay"])[:, 5] > 0
    assert (changed.sum(axis=1) == 10).all()
    assert_mean(changed, 0.5)


@pytest.mark.parametrize("stream", [replace(CUSUM, pvalues="monte_carlo", paths=50_000, seed=1), GLR, WLCUSUM])
def test_counted_pvalues_agree_with_importance_sampling_where_the_noise_is_normal(stream):
    counted, weighted = full_table(replace(stream, noise=spec("ar1", phi=0.0))), full_table(stream)
    for time in (2, 10, 60, 1000):
        error = np.hypot(counted.standard_error_at(time), weighted.standard_error_at(time))
        difference = counted.neglogp_at(time) - weighted.neglogp_at(time)
        assert np.nanmax(weighted.neglogp_at(time)[np.isfinite(error)]) > 5.5
        assert np.nanmax(np.abs(difference) / (error + 0.002)) < 5


def test_the_fitted_tail_follows_a_heavy_one():
    """On a window of one step, GLR is |x|."""
    table = full_table(replace(GLR, window=1, noise=T5))
    truth = -np.log(2 * stats.t.sf(NODES / math.sqrt(3 / 5), 5))
    beyond = np.isnan(table.standard_error[-1]) & (truth < 18)
    assert beyond.sum() > 30
    assert np.abs(table.neglogp[-1] - truth)[beyond].max() < 1  # a normal tail would be off by hundreds


@pytest.mark.parametrize("noise", [T5, AR])
def test_pvalues_are_valid_under_the_noise_of_their_table(noise):
    stream = replace(CUSUM, pvalues="monte_carlo", paths=50_000, seed=1, noise=noise)
    neglogp = trial_data(simulator(Scenario(2, "null", 40_000, noise=noise), ["hc"], stream), 0, 150, "neglogp")
    for level in (0.1, 0.003):
        error = math.sqrt(level * (1 / 40_000 + 1 / 50_000))
        assert np.abs((neglogp[[0, 9, 149]] >= -math.log(level)).mean(axis=1) - level).max() < 4 * error


@pytest.mark.parametrize("name", STAGES)
def test_no_procedure_is_thrown_by_wild_values(name, tmp_path):
    (tmp_path / "wild.py").write_text("def noise(rng, n):\n    while True:\n        yield rng.standard_cauchy(n) ** 3")
    told = {"shift": 1.0, "n_affected": 2.0} if name == "oracle" else {}
    scenario = Scenario(1, "null", 20, noise=spec("custom", file=str(tmp_path / "wild.py"), digest=""))
    wild = simulator(scenario, [name], **told)
    (values,), (highs,) = wild.values(0, np.arange(1, 301)), wild.records(0, 300)
    assert not np.isnan(values).any()
    assert np.isfinite(highs.floor).all()
    np.testing.assert_allclose(highs.floor, values.max(axis=0), rtol=1e-4)


def test_statistics_that_share_a_pass_give_what_each_does_alone():
    streams = [CUSUM, replace(CUSUM, shift=2.0), GLR]
    procedures = [ProcedureSpec.of(name, stream) for stream in streams for name in ("hc", "chen_chan", "adaptive")]
    scenario, tables = Scenario(1, "change", 50, 3, shift=1.0, change_time=30), tables_of(*streams)
    together, levels = Simulator(scenario, procedures, tables), [np.array([[9.0]])] * len(procedures)
    for trial in range(5):
        records, stops = together.records(trial, 200), together.stops(trial, 200, levels, keep_pvalues=True)
        for procedure, highs, stop in zip(procedures, records, stops, strict=True):
            alone = Simulator(scenario, [procedure], tables)
            assert alone.records(trial, 200)[0].rows == highs.rows
            np.testing.assert_equal(alone.stops(trial, 200, levels[:1], keep_pvalues=True)[0], stop)
